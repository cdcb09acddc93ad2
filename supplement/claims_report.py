"""The verdicts on the paper's claims, as lists, tables and two sentences."""

import math
from collections.abc import Callable
from functools import partial

import pandas as pd

from ijse.report.markdown import MISSING, Markdown, fixed, markdown_table, percent, points, span
from supplement import claims, evidence
from supplement.claims import CLAIMS, Claim
from supplement.evidence import FAILS, HOLDS, NOT_TESTED, SET_ASIDE, WITHIN_ERROR, Judged

_HEADINGS = {
    HOLDS: "These claims hold in this run.",
    WITHIN_ERROR: "This run misses these, but by no more than Monte Carlo error.",
    FAILS: "These claims do not hold in this run.",
    SET_ASIDE: "We set this aside, because no run can test it.",
    NOT_TESTED: "This run cannot test these, because it is too short, or lacks one of the "
    "paper's own processes and sizes that they need.",
}


class ClaimsReport:
    """Every claim, judged on the paper's tables and on cells from `evidence.from_run`."""

    def __init__(self, cells: list[pd.DataFrame]) -> None:
        paper = evidence.from_paper()
        run = pd.concat(cells, ignore_index=True) if cells else paper.iloc[:0]
        every = [claim for listed in CLAIMS.values() for claim in listed]
        self.paper = {claim: evidence.on_paper(claim, paper) for claim in every}
        self.ours = {claim: evidence.on_run(claim, run, paper) for claim in every}

    def on_the_main_finding(self) -> str:
        """Say whether the posterior SD was too small, and the IJSE like the bootstrap."""
        verdicts = self._verdicts(claims.TOO_SMALL, claims.LIKE_THE_BOOTSTRAP)
        if FAILS in verdicts:
            return "This run does not bear out the paper's main finding in every setting."
        if NOT_TESTED in verdicts:
            return (
                "This run cannot test the paper's main finding. That needs the paper's processes, "
                "sizes, draws and resamples, and no fewer replications."
            )
        return (
            "The paper's main finding holds: with a wrong model the posterior SD is too small, "
            "and the IJSE stays close to the bootstrap."
        )

    def on_the_wider_claims(self) -> str:
        """Name the three claims that bear most on practice, as far as the evidence allows."""
        # The paper's own tables refute the first, whatever the run.
        if self._verdicts(claims.HARMLESS, claims.AGREEMENT_IS_SAFE) == {FAILS}:
            return (
                "Some of the paper's wider claims do not hold: at some sample sizes the IJSE can "
                "cover less often than the posterior SD, whether the model is wrong or right, and "
                "agreement between the two does not make the posterior SD safe."
            )
        if self._verdicts(claims.AGREEMENT_IS_SAFE) == {FAILS}:
            return (
                "Some of the paper's wider claims do not hold: in its own tables the IJSE can "
                "cover less often than the posterior SD, and in this run agreement between the "
                "two does not make the posterior SD safe."
            )
        return (
            "The paper's claim that the IJSE always covers better than the posterior SD does not "
            "hold in its own tables."
        )

    def _verdicts(self, *chosen: Claim) -> set[str]:
        return {self.ours[claim].verdict for claim in chosen}

    def lists(self) -> Markdown:
        """List the general claims under their verdicts."""
        parts = []
        for verdict, heading in _HEADINGS.items():
            own = [c for c in claims.GENERAL + claims.ORDER if self.ours[c].verdict == verdict]
            bullets = [f"- {claim.text}{self._dagger(claim)}" for claim in own]
            if bullets:
                parts += [f"**{heading}**", "\n".join(bullets)]
        return Markdown("\n\n".join(parts))

    def _dagger(self, claim: Claim) -> str:
        return "\N{NO-BREAK SPACE}†" if self.paper[claim].verdict == FAILS else ""

    def table(self, topic: str) -> Markdown:
        """Tabulate the evidence on one of the lists in `CLAIMS`."""
        rows = []
        for claim in CLAIMS[topic]:
            write = _writer(claim)
            paper = self.paper[claim]
            ours = self.ours[claim]
            name = claim.text if claim.quoted else f"**{claim.text}** {claim.measure}"
            rows.append(
                {
                    "Claim and bound": f"{name}: {_bound(claim, write)}",
                    "Paper's tables": span([paper.least, paper.most], write) + self._dagger(claim),
                    "This run": span([ours.least, ours.most], write) + _error(claim, ours),
                    "Verdict": _verdict(ours),
                }
            )
        return markdown_table(pd.DataFrame(rows))

    def frame(self) -> pd.DataFrame:
        """A row for each claim, with unrounded figures."""
        rows = []
        for topic, listed in CLAIMS.items():
            for claim in listed:
                row: dict = {"topic": topic, "claim": claim.text, "measure": claim.measure}
                row |= {"low": claim.low, "high": claim.high}
                for field in ("verdict", "least", "most"):
                    row[f"paper_{field}"] = getattr(self.paper[claim], field)
                rows.append(row | self.ours[claim]._asdict())
        return pd.DataFrame(rows)


def _writer(claim: Claim) -> Callable[[float], str]:
    """How to print a claim's figures. A difference of two percentages is in points."""
    if claim.timed:
        return partial(fixed, decimals=0 if claim.figures == claims.SAVING else 2)
    if claim.figures == "correlation":
        return partial(fixed, decimals=2)
    if claim.less or " - " in claim.figures:
        return partial(points, signed=True)
    return partial(percent, signed="_error" in claim.figures)


def _bound(claim: Claim, write: Callable[[float], str]) -> str:
    if math.isinf(claim.high):
        return f"at least {write(claim.low)}"
    if math.isinf(claim.low):
        return f"at most {write(claim.high)}"
    return span([claim.low, claim.high], write)


def _error(claim: Claim, judged: Judged) -> str:
    is_correlation = claim.figures == "correlation"
    text = fixed(judged.se, 2) if is_correlation else fixed(100 * judged.se, 1)
    return "" if text == MISSING else f" ({text})"


def _verdict(judged: Judged) -> str:
    """The verdict, and for a miss beyond Monte Carlo error, its size and its place."""
    if judged.verdict not in (FAILS, evidence.DIFFERS):
        return judged.verdict
    if not judged.se > 0:
        return f"**{judged.verdict}**"
    miss = fixed(judged.miss / judged.se, 1)
    return f"**{judged.verdict}**: {miss} SEs past the bound ({judged.where})"
