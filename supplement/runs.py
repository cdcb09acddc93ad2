"""The four studies as their executed notebooks left them, and the evidence that each holds."""

import io
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ijse.report.contrasts import Finding, coverage_gain, judge, mean_coverage, terms
from ijse.report.findings import settles
from ijse.report.labels import DESIGN_OF, IN_PROSE, STUDIES, select, size_symbol
from ijse.report.markdown import and_list
from ijse.simulation import Outcome
from ijse.simulation.design import Study
from supplement.exports import read_export

# Each study's quantity whose theory fails at zero, and the sets of constants that put it there.
_ZEROS = {
    "mediation": (
        "the indirect effect",
        [["a_correct", "b_correct"], ["a_misspecified", "b_misspecified"]],
    ),
    "anova": (IN_PROSE["eta2"], [["delta"]]),
    "icc": (IN_PROSE["icc"], [["variance_between"]]),
    "r2": (IN_PROSE["r2_marginal"], [["slope"]]),
}


def on_null_effects(studies: Mapping[str, Study]) -> str:
    """A caution that names any quantities which are zero in these studies, or else nothing."""
    zero = []
    for name, study in studies.items():
        if name not in _ZEROS:
            continue
        quantity, sets = _ZEROS[name]
        if any(all(getattr(study, each, None) == 0 for each in constants) for constants in sets):
            zero.append(quantity)
    if not zero:
        return ""
    return (
        f"**This run has a true value of zero for {and_list(zero)}, and at zero the theory of all "
        "three standard errors fails.** There they can be too large or too small even under a "
        "right model, and an interval can cover too often."
    )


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
