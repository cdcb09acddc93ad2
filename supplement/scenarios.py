"""The calibration study's scenarios: a process at one size, and its pseudo-true values."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ijse.models.anova import Anova
from ijse.models.base import Model
from ijse.models.mediation import Mediation
from ijse.models.multilevel import Multilevel
from ijse.models.rows import Rows
from ijse.models.terms import Design
from ijse.simulation import AnovaStudy, MediationStudy, MultilevelStudy
from ijse.simulation.design import DESIGNS, Cell
from ijse.simulation.recipe import Dataset
from supplement import processes
from supplement.processes import ERROR_SDS, N_GROUPS, SHARES


@dataclass(frozen=True)
class Scenario:
    """One process at one size. ``paper`` names the paper's process, if it is one of those."""

    model: str
    label: str
    size: int
    constants: dict[str, float]
    paper: str | None = None

    @property
    def name(self) -> str:
        return f"{self.model}: {self.label}"

    @property
    def correct(self) -> bool:
        """Whether the working model for the outcome holds."""
        if self.paper:
            return self.paper == "correct"
        return not (self.constants.get("error_skew") or self.constants.get("unequal_sds"))

    def draw(self, rng: np.random.Generator, size: int) -> Dataset:
        if self.paper:
            return _papers_cell(self.model, self.paper, size).generate(rng)
        return getattr(processes, self.model)(rng, size, **self.constants)

    @property
    def truth(self) -> dict[str, float]:
        """Each functional's pseudo-true value; NaN where the outcome's variance is infinite."""
        c = self.constants
        if self.model == "mediation":
            a, b = c["a"], c["b"]
            # The misspecified errors are symmetric, so ab is still the centre of the estimates.
            var_y = np.nan if self.paper == "misspecified" else (a * b) ** 2 + b**2 + 1
            return {"indirect": a * b, "indirect_std": a * b / np.sqrt(var_y)}
        if self.model == "anova":
            means = c["delta"] * (np.arange(N_GROUPS) - (N_GROUPS - 1) / 2)
            shares = SHARES if c.get("unequal") else np.full(N_GROUPS, 1 / N_GROUPS)
            sds = ERROR_SDS if c.get("unequal_sds") else np.exp(c.get("gamma", 0) * np.abs(means))
            between = shares @ (means - shares @ means) ** 2
            return dict.fromkeys(("eta2", "omega2"), between / (between + shares @ sds**2))
        icc = np.nan if self.paper else c["icc"]
        fixed = np.nan if self.paper else c["slope"] ** 2
        return {
            "icc": icc,
            "r2_marginal": fixed / (fixed + 1),
            "r2_conditional": (fixed + icc) / (fixed + 1),
        }


def model_of(data: Dataset) -> Model:
    """The model that the own-data functions would fit to a scenario's data."""
    if "m" in data:
        return Mediation({"x": data["x"]}, {"m": data["m"]}, data["y"])
    if "group" in data:
        return Anova(data["y"], data["group"], range(N_GROUPS))
    rows = Rows(len(data["y"]), data["cluster"])
    return Multilevel(data["y"], Design.additive({"x": data["x"]}), rows)


@cache
def _papers_cell(model: str, dgp: str, size: int) -> Cell:
    return next(cell for cell in DESIGNS[model](sizes=(size,)).cells if cell.dgp == dgp)


def papers() -> list[Scenario]:
    """Every cell of the paper's studies."""
    return [
        Scenario(cell.model, cell.dgp.capitalize(), cell.size, cell.constants, paper=cell.dgp)
        for study in (MediationStudy(), AnovaStudy(), MultilevelStudy())
        for cell in study.cells
    ]
