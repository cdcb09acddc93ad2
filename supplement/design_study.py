"""The default interval beside Bell and McCaffrey's CR2, in designs with few effective units."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import ijse
from ijse.simulation import run
from ijse.simulation.performance import proportion
from supplement import linear_fits
from supplement.coverage import LEVEL
from supplement.designs import DESIGNS, DataSet
from supplement.trials import Record, Trial


def every_interval(data: DataSet, rng: Generator, n_draws: int) -> Record:
    """The first slope's interval by each route."""
    sandwich = linear_fits.cr2(data)
    ends = {"cr2": stats.t.interval(LEVEL, sandwich.df, sandwich.estimate, sandwich.se)}

    draws, log_lik = linear_fits.sample(data, n_draws, rng)
    result = ijse.from_draws(draws, log_lik, cluster=data.unit if data.clustered else None)
    ends["from_draws"] = result.confint().loc["b[1]"]
    ends["normal"] = result.confint(method="normal").loc["b[1]"]
    ends["posterior"] = result.confint(method="posterior").loc["b[1]"]

    if data.family == "normal":
        table = pd.DataFrame(data.predictors).add_prefix("x")
        result = ijse.regression(
            table.assign(y=data.outcome, unit=data.unit),
            y="y",
            predictors=list(table),
            cluster="unit" if data.clustered else None,
            n_draws=n_draws,
            rng=rng,
        )
        ends["regression"] = result.confint().loc["x0"]
    table = pd.DataFrame({route: tuple(each) for route, each in ends.items()}, ["lower", "upper"]).T
    return table.assign(estimate=table.mean(axis=1)).to_dict()


def _draw(design: Callable[[Generator], DataSet], rng: Generator, _: int) -> DataSet:
    return design(rng)


def simulate(
    names: Sequence[str], replications: int, n_draws: int, seed: int, **where: Any
) -> pd.DataFrame:
    """A row for each design, sample and route. ``where`` goes to `run`."""
    study = Trial(
        {name: partial(_draw, DESIGNS[name]) for name in names},
        partial(every_interval, n_draws=n_draws),
        sizes=1,  # each design has its own
        replications=replications,
        seed=seed,
    )
    outcome = run(study, **where)
    if len(outcome.failures):
        raise ValueError(f"A fit failed: {outcome.failures['message'][0]}")
    rows = outcome.replicates.rename(columns={"dgp": "design", "functional": "route"})
    rows = rows.sort_values("design", key=lambda column: column.map(names.index), kind="stable")
    return rows[["design", "route", "replication", "lower", "upper"]]


def against_cr2(replicates: pd.DataFrame) -> pd.DataFrame:
    """For each design and route, the coverage of zero and the median width over CR2's."""
    rows = []
    for design, own in replicates.groupby("design", sort=False):
        ends = own.pivot(index="replication", columns="route")
        widths = ends["upper"] - ends["lower"]
        covered = (ends["lower"] <= 0) & (ends["upper"] >= 0)
        for route in widths:
            width = np.median(widths[route] / widths["cr2"])
            rows.append((design, route, *proportion(covered[route].to_numpy()), width))
    return pd.DataFrame(rows, columns=["design", "route", "coverage", "coverage_mcse", "width"])
