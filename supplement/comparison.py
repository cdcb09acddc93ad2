"""The executed study notebooks set against the paper: the comparison chapter's contents."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from ijse.core.style import COLOURS, LABELS
from ijse.report import figures
from ijse.report.labels import CELL, FUNCTIONALS, IN_PROSE, STUDIES, size_symbol
from ijse.report.markdown import Markdown, fixed, listing, markdown_table, with_error
from ijse.report.notebook import read_export
from ijse.report.published import ROUNDING, compare, published, tally, unsettled
from supplement import claims

_ROWS = {"benchmark": "Benchmark", **LABELS}
_MEASURES = {"se_mc": "SE", "mean_se": "SE", "coverage": "coverage"}


class Comparison:
    """The studies in a folder of executed notebooks. Those with another design are left out."""

    def __init__(self, results: str | os.PathLike) -> None:
        if not isinstance(results, str | os.PathLike):
            raise TypeError(f"results must be the path of a folder, got {results!r}.")
        data = {name: read_export(Path(results, f"{name}.ipynb"))["data"] for name in STUDIES}
        self.departures = {name: own["departures"] for name, own in data.items()}
        self.compared = [name for name in STUDIES if not self.departures[name]]
        summary, contrasts, literal = (
            pd.DataFrame(row for name in self.compared for row in data[name][part])
            for part in ("summary", "contrasts", "literal")
        )
        if not self.compared:  # keep the columns
            summary = published().iloc[:0].assign(**{f"{m}_mcse": 0.0 for m in ROUNDING})
        self.summary = summary
        self.figures = compare(summary)
        self.claims = claims.check(summary, contrasts, literal)

    def overview(self) -> Markdown:
        """Count the verdicts in each study."""
        rows = []
        for name, title in STUDIES.items():
            verdicts = self.figures.loc[self.figures["study"] == name, "verdict"]
            counts = {
                heading: (verdicts == verdict).sum() if name in self.compared else np.nan
                for heading, verdict in (
                    ("Agree", "agrees"),
                    ("Differ", "differs"),
                    ("Set aside", "set aside"),
                )
            }
            design = "The paper's" if name in self.compared else "Changed, so not compared"
            rows.append({"Study": title, "Design": design} | counts)
        return markdown_table(pd.DataFrame(rows, dtype=object))

    def cells(self, functional: str, dgp: str = "misspecified") -> Markdown:
        """Tabulate the published and regenerated figures for one functional."""
        rows = self.figures.query("functional == @functional and dgp == @dgp")
        if rows.empty:
            return markdown_table(pd.DataFrame({"Not compared": ["This run has another design."]}))
        table = []
        for size in rows["size"].unique():
            for method, label in _ROWS.items():
                own = rows[(rows["size"] == size) & (rows["method"] == method)]
                line = {size_symbol(rows): size, "Source of SE": label}
                for figure in own.itertuples():
                    heading, scale, decimals = "SE", 1, 3
                    if figure.measure == "coverage":
                        heading, scale, decimals = "% covered", 100, 0
                    line[f"{heading}, paper"] = fixed(scale * figure.published, decimals)
                    line[f"{heading}, ours"] = with_error(scale * figure.ours, scale * figure.mcse)
                differing = own.loc[own["verdict"] == "differs", "measure"].map(_MEASURES)
                verdict = f"**Differs in {listing(differing)}**" if len(differing) else None
                table.append(line | {"Verdict": verdict or own["verdict"].iloc[0].capitalize()})
        frame = pd.DataFrame(table).fillna("")
        return markdown_table(frame[[*frame.columns.drop("Verdict"), "Verdict"]], group=1)

    def claims_about(self, topic: str) -> Markdown:
        """Tabulate the claims about "errors", "agreement", "order" or "speed"."""
        rows = self.claims[self.claims["topic"] == topic]
        table = {
            "The paper's claim": rows["claim"],
            "Its own tables": rows["paper"].where(rows["consistent"], rows["paper"] + " †"),
            "This run": rows["ours"],
            "Verdict": rows["verdict"],
        }
        return markdown_table(pd.DataFrame(table))

    def distances(self) -> figures.Picture:
        """Plot how far each regenerated figure is from the published one."""
        figure, grid = figures.panels(1, 3, 4.2, left=1.85, sharex=True, sharey=True)
        rows = self.figures[self.figures["verdict"] != "set aside"]
        lines = list(rows.groupby(["dgp", "functional"], sort=False))
        styles = {
            method: {"color": COLOURS.get(method, figures.INK), "marker": marker, "ls": "", "ms": 4}
            for method, marker in zip(_ROWS, "Dos^", strict=True)
        }
        offsets = dict(zip(_ROWS, (0, -0.2, 0, 0.2), strict=True))
        reach = 1.15 * max([1.2, *rows["distance"].abs()])
        titles = {"se_mc": "Benchmark", "mean_se": "Mean SE", "coverage": "Coverage"}
        for (measure, title), axes in zip(titles.items(), grid[0], strict=True):
            axes.axvspan(-1, 1, color="0.93", zorder=0)
            axes.axvline(0, color="0.7", linewidth=0.8)
            axes.set_title(title, fontsize=10)
            for position, (_, line) in enumerate(lines):
                for method, own in line[line["measure"] == measure].groupby("method"):
                    heights = np.full(len(own), position + offsets[method])
                    axes.plot(own["distance"], heights, **styles[method])
        labels = [FUNCTIONALS[f] + (", correct model" * (d == "correct")) for (d, f), _ in lines]
        grid[0, 0].set(xlim=(-reach, reach), ylim=(max(len(lines), 1) - 0.4, -0.6))
        grid[0, 0].set_yticks(range(len(lines)), labels)
        grid[0, 1].set_xlabel("Ours minus published, as a multiple of the allowance")
        if not lines:
            grid[0, 1].text(0, 0, "Not compared", ha="center", backgroundcolor="white")
        figures.legend(figure, {_ROWS[method]: style for method, style in styles.items()})
        return figure

    def variables(self) -> dict[str, str]:
        """Return the sentences that the chapter quotes."""
        return {
            "verdict": self.verdict(),
            "conclusion": self._conclusion(),
            "largest": self._largest(),
            "claims": self._claims(),
        }

    def verdict(self) -> Markdown:
        """Say what was compared, and with what result."""
        if not self.compared:
            return Markdown(
                "No study in this run has the paper's design, so nothing is compared with the "
                "published results."
            )
        text = f"In this run, {tally(self.figures)}".replace(" ab,", " *ab*,")
        if changed := [f"`{name}`" for name in STUDIES if name not in self.compared]:
            text += f" The count leaves out {listing(changed)}, where the design was changed."
        return Markdown(text)

    def _largest(self) -> str:
        rows = self.figures[self.figures["verdict"] != "set aside"]
        if rows.empty:
            return "In this run it has nothing to show."
        worst = rows.loc[[rows["distance"].abs().idxmax()]]
        row = worst.iloc[0]
        what = {"se_mc": "benchmark", "mean_se": "mean SE", "coverage": "coverage"}[row["measure"]]
        method = f" ({LABELS[row['method']]})" if row["method"] in LABELS else ""
        return (
            f"The largest is {fixed(abs(row['distance']), 2)} times its allowance. It is in the "
            f"{what}{method} for {IN_PROSE[row['functional']]}, under the {row['dgp']} process "
            f"with *{size_symbol(worst)}* = {row['size']:,}."
        )

    def _conclusion(self) -> str:
        rows = self.summary[(self.summary["dgp"] == "misspecified") & ~unsettled(self.summary)]
        if rows.empty:
            return "To compare a study, build the book with that study's default parameters."
        errors = rows.pivot(index=CELL, columns="method", values="rel_err")
        post, ij, boot = (errors[method] for method in LABELS)
        short, nearer, still_short = (
            "all" if cases.all() else cases.sum() or "none"
            for cases in (post < 0, ij.abs() < post.abs(), ij < 0)
        )
        return (
            "The paper concludes that under a wrong model the posterior SD is too small, and that "
            f"the IJSE does about as well as the bootstrap. This run has {len(errors)} such cases "
            f"to compare, each a functional at one size. The posterior SD fell short of the "
            f"benchmark in {short} of them. The IJSE came nearer in {nearer}, and was itself short "
            f"in {still_short}. Its relative error differed from the bootstrap's by at most "
            f"{fixed(100 * (ij - boot).abs().max(), 0)} percentage points."
        )

    def _claims(self) -> str:
        verdicts = self.claims.loc[self.claims["topic"] != "speed", "verdict"]
        checked = verdicts[verdicts != "Not compared"]
        if checked.empty:
            return "No claim could be checked on this run."
        holds, near, fails = ((checked == v).sum() for v in ("Holds", "Within error", "Fails"))
        return (
            f"Of the {len(checked)} statistical claims checked on this run, {holds} held as "
            f"stated, {near} missed by no more than Monte Carlo error allows, and "
            f"{fails or 'none'} failed."
        )
