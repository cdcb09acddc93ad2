"""Real populations: how often does an interval from a small sample hold the population's value?"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ijse.simulation import Outcome
from ijse.simulation.performance import proportion
from supplement import true_values

CASE = ["population", "unit", "size", "functional"]


def gather(populations: Mapping[str, Any], outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    """A row for each sample and judged functional, with its true value. A failed fit has NaN."""
    targets = []
    for label, population in populations.items():
        truth = getattr(true_values, population.model.__name__)(population.data, **population.roles)
        unit = "clusters" if population.cluster else "rows"
        for name, shown in population.judge.items():
            targets.append((label, unit, name, shown, float(truth[name])))
    table = pd.DataFrame(targets, columns=["population", "unit", "functional", "label", "truth"])
    rows = pd.concat(outcome.replicates for outcome in outcomes.values()).drop(columns="study")
    return table.merge(rows.rename(columns={"dgp": "population"}))


def performance(replicates: pd.DataFrame) -> pd.DataFrame:
    """A row for each case and interval, over the samples that could be fitted.

    ``width`` is the median width over that of the middle 95% of the estimates.
    """
    rows = []
    for _, case in replicates.dropna(subset="estimate").groupby(CASE, sort=False):
        if len(case) < 2:
            continue
        estimate = case["estimate"].to_numpy()
        truth = case["truth"].to_numpy()
        spread = np.ptp(np.quantile(estimate, [0.025, 0.975]))
        ends = {
            "posterior": case[["credible_lower", "credible_upper"]].to_numpy().T,
            "normal": estimate + np.outer([-1.96, 1.96], case["ijse"]),
            "calibrated": case[["lower", "upper"]].to_numpy().T,
        }
        labels = case.iloc[0][[*CASE, "label", "truth"]].to_dict() | {"samples": len(case)}
        for method, (lower, upper) in ends.items():
            coverage, mcse = proportion((lower <= truth) & (truth <= upper))
            found = {"method": method, "coverage": coverage, "coverage_mcse": mcse}
            rows.append(labels | found | {"width": np.median(upper - lower) / spread})
    return pd.DataFrame(rows)
