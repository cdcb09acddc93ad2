"""Real populations: how often does an interval from a small sample hold the population's value?"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import ijse
from ijse.simulation import CustomStudy, Outcome
from ijse.simulation.performance import proportion
from supplement import true_values
from supplement.coverage import INTERVAL_NAMES

CELL = ["population", "unit", "size", "functional"]

# The psych package's scoring key. An item with a minus sign is reversed.
_KEY = {
    "agreeable": "-A1 A2 A3 A4 A5",
    "conscientious": "C1 C2 C3 -C4 -C5",
    "extraverted": "-E1 -E2 E3 E4 E5",
    "neurotic": "N1 N2 N3 N4 N5",
    "open": "O1 -O2 O3 O4 -O5",
}


def big_five(items: pd.DataFrame) -> pd.DataFrame:
    """Each trait's mean over its five items, from 1 to 6; NaN unless all five were answered."""
    return pd.DataFrame(
        {
            trait: sum(7 - items[k[1:]] if k[0] == "-" else items[k] for k in key.split()) / 5
            for trait, key in _KEY.items()
        }
    )


class Population:
    """A data set's complete rows, a call of ``model`` with ``roles``, and the functionals to judge.

    ``judge`` maps each functional to what the tables call it.
    """

    def __init__(
        self, data: pd.DataFrame, model: Callable, *, judge: Mapping[str, str], **roles: Any
    ) -> None:
        columns = [k for role in roles.values() if role is not True for k in np.ravel(role)]
        self.data = data[list(map(str, columns))].dropna().reset_index(drop=True)
        self.model, self.roles, self.judge = model, roles, dict(judge)
        self.cluster = roles.get("cluster")
        self.unit = "clusters" if self.cluster else "rows"
        values = getattr(true_values, model.__name__)(self.data, **roles)
        self.truth = {name: float(values[name]) for name in judge}

    def analysis(self, n_draws: int) -> Callable:
        """The call, as a `CustomStudy` takes it."""
        return partial(_call, self.model, self.roles | {"n_draws": n_draws})


def _call(model: Callable, arguments: dict, sample: pd.DataFrame, rng: Any) -> ijse.Result:
    return model(sample, **arguments, rng=rng)


class IntervalStudy(CustomStudy):
    """A study that also keeps each fit's credible interval, and whether it drew a warning."""

    @staticmethod
    def record(result: Any) -> dict[str, dict[str, float]]:
        kept = CustomStudy.record(result)
        ends = result.confint(method="posterior").to_numpy().T
        for end, values in zip(("lower", "upper"), ends, strict=True):
            kept[f"credible_{end}"] = dict(zip(kept["estimate"], values, strict=True))
        return kept | {"warned": dict.fromkeys(kept["estimate"], float(bool(result.warnings)))}


def gather(populations: Mapping[str, Population], outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """A row for each sample and judged functional, with its true value. A failed fit has NaN."""
    rows = pd.concat(outcome.replicates for outcome in outcomes).drop(columns="study")
    targets = pd.DataFrame(
        [
            (label, population.unit, name, shown, population.truth[name])
            for label, population in populations.items()
            for name, shown in population.judge.items()
        ],
        columns=["population", "unit", "functional", "label", "truth"],
    )
    return targets.merge(rows.rename(columns={"dgp": "population"}))


def performance(replicates: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell and interval, over the samples that could be fitted.

    ``width`` is the median width over that of the middle 95% of the estimates.
    """
    rows = []
    for _, cell in replicates.dropna(subset="estimate").groupby(CELL, sort=False):
        if len(cell) < 2:
            continue
        estimate, truth = cell["estimate"].to_numpy(), cell["truth"].to_numpy()
        spread = np.ptp(np.quantile(estimate, [0.025, 0.975]))
        ends = [
            cell[["credible_lower", "credible_upper"]].to_numpy().T,
            estimate + np.outer([-1.96, 1.96], cell["ijse"]),
            cell[["lower", "upper"]].to_numpy().T,
        ]
        labels = cell.iloc[0][[*CELL, "label", "truth"]].to_dict() | {"samples": len(cell)}
        for method, (lower, upper) in zip(INTERVAL_NAMES, ends, strict=True):
            coverage, mcse = proportion((lower <= truth) & (truth <= upper))
            found = {"method": method, "coverage": coverage, "coverage_mcse": mcse}
            rows.append(labels | found | {"width": np.median(upper - lower) / spread})
    return pd.DataFrame(rows)
