"""The four studies as their executed notebooks left them, and the evidence that each holds."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ijse.report.contrasts import Finding, coverage_gain, judge, mean_coverage, terms
from ijse.report.findings import settles
from ijse.report.labels import DESIGN_OF, IN_PROSE, STUDIES, select, size_symbol
from ijse.simulation import Outcome
from ijse.simulation.design import Study
from supplement.exports import read_export

NULL_EFFECT = (
    "**An effect is zero in this run, where the theory of all three standard errors fails.** They "
    "can then be too large or too small even under a right model, and an interval can cover too "
    "often, so do not put every fault down to the wrong model."
)


def has_null_effect(study: Study) -> bool:
    """Whether a share of variance is zero, or both paths of an indirect effect are."""
    together = [
        ["a_correct", "b_correct"],
        ["a_misspecified", "b_misspecified"],
        ["delta"],
        ["slope"],
        ["variance_between"],
    ]
    return any(all(getattr(study, name, None) == 0 for name in names) for names in together)


def read_study(
    results: str | os.PathLike, name: str
) -> tuple[Study, dict[str, Any], pd.DataFrame | None]:
    """Return the design that a notebook ran, but for its seed, its data, and any replicates."""
    if not isinstance(results, str | os.PathLike):
        raise TypeError(f"results must be the path of a folder, got {results!r}.")
    exported = read_export(Path(results, f"{name}.ipynb"))
    data = exported["data"]
    text = exported["tables"].get("replicates")
    replicates = None if text is None else pd.read_csv(io.StringIO(text))
    return DESIGN_OF[name](**data["departures"]), data, replicates


def read_outcomes(results: str | os.PathLike) -> dict[str, Outcome]:
    """Rebuild each study's outcome from a folder of executed notebooks."""
    outcomes = {}
    for name in STUDIES:
        study, data, replicates = read_study(results, name)
        if replicates is None:
            path = Path(results, f"{name}.ipynb")
            raise ValueError(f"{path} exports no replicates. Run `make book` to execute it afresh.")
        outcomes[name] = Outcome(study, replicates, pd.DataFrame(data["summary"]))
    return outcomes


@dataclass(frozen=True)
class Case:
    """One functional under one process. Its findings are averages over the sizes in `rows`."""

    study: Study
    dgp: str
    functional: str
    rows: pd.DataFrame

    @property
    def name(self) -> str:
        # The preface uses these names too, and has no symbols.
        is_raw = self.functional == "indirect"
        return "the raw indirect effect" if is_raw else IN_PROSE[self.functional]

    @property
    def settles(self) -> bool:
        return settles(self.study, self.functional, self.dgp)

    @property
    def sizes(self) -> list[int]:
        return self.rows["size"].unique().tolist()

    def at(self, size: int) -> "Case":
        return Case(self.study, self.dgp, self.functional, select(self.rows, size=size))

    def size_label(self, size: int) -> str:
        return f"*{size_symbol(self.rows)}*\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{size:,}"

    def error(self, method: str) -> Finding:
        """The relative error, signed against zero."""
        return judge(terms(self.rows, method))

    def coverage(self, method: str) -> Finding:
        """The coverage, signed against the nominal level."""
        return mean_coverage(self.rows, method)

    def gain(self, method: str = "ijse", over: str = "post_sd") -> Finding:
        """One method's coverage less another's."""
        return coverage_gain(self.rows, method, over=over)


def cases(*outcomes: Outcome) -> list[Case]:
    """Split outcomes by process and functional, in the order of the paper's tables."""
    return [
        Case(outcome.study, dgp, functional, rows)
        for outcome in outcomes
        for (dgp, functional), rows in outcome.replicates.groupby(["dgp", "functional"], sort=False)
    ]
