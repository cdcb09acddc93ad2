"""Differences that Monte Carlo error cannot explain. Methods share data sets, so each is paired."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

NOMINAL = 0.95
CLEAR_ERRORS = 2  # a figure within this many Monte Carlo SEs of a value is not told from it


class Finding(NamedTuple):
    """A figure, its Monte Carlo SE, and its sign: 0 if that error could explain the figure."""

    value: float
    mcse: float
    sign: int


def terms(replicates: pd.DataFrame, method: str, measure: str = "rel_err") -> pd.Series:
    """Split "rel_err" or "coverage", for one process and functional, over the replications.

    At each size the terms average to the measure, and vary as the delta method says that it does.
    They are indexed by size and replication, so subtracting two sets of terms pairs them.
    """
    rows = replicates.dropna(subset=["estimate", method]).set_index(["size", "replication"])

    def at_size(values: pd.Series, statistic: str = "mean") -> pd.Series:
        return values.groupby("size").transform(statistic)

    benchmark = at_size(rows["estimate"], "std").where(lambda sd: sd > 0)
    z = (rows["estimate"] - at_size(rows["estimate"])) / benchmark
    se = rows[method] / benchmark
    if measure == "rel_err":
        return se - 1 - at_size(se) * (z**2 - at_size(z**2)) / 2
    # The target is the mean estimate, itself uncertain. Coverage's slope in it is a difference.
    step = 2 / at_size(z, "size") ** 0.5
    below, at, above = ((z - target).abs() <= 1.96 * se for target in (-step, 0, step))
    return at + z * (at_size(above) - at_size(below)) / (2 * step)


def judge(parts: pd.Series, *, nominal: float = 0, change: bool = False) -> Finding:
    """Average some `terms` over the sizes, or with `change` take the smallest from the largest.

    For a coverage, the sign says on which side of the `nominal` level it lies.
    """
    cells = parts.dropna().groupby("size").agg(["mean", "var", "count"]).dropna()
    fewest = 2 if change else 1
    if len(cells) < fewest:
        return Finding(np.nan, np.nan, 0)
    weights = np.full(len(cells), 1 / len(cells))
    if change:
        weights = np.array([-1, *np.zeros(len(cells) - 2), 1])
    # A short run with no misses has no variance, and is no proof of too much coverage.
    variance = cells["var"].clip(lower=nominal * (1 - nominal)) / cells["count"]
    value = (weights * cells["mean"]).sum()
    mcse = (weights**2 * variance).sum() ** 0.5
    clear = abs(value - nominal) > CLEAR_ERRORS * mcse
    return Finding(value, mcse, int(np.sign(value - nominal)) if clear else 0)


def hidden_sizes(parts: pd.Series, *, nominal: float = 0) -> dict[Any, Finding]:
    """The sizes that are clearly on a side that the average over the sizes is not on."""
    told = {0, judge(parts, nominal=nominal).sign}
    by_size = {size: judge(own, nominal=nominal) for size, own in parts.groupby("size")}
    return {size: found for size, found in by_size.items() if found.sign not in told}


def mean_coverage(replicates: pd.DataFrame, method: str) -> Finding:
    """A method's coverage, averaged over the sizes and signed against 95%."""
    return judge(terms(replicates, method, "coverage"), nominal=NOMINAL)


def coverage_gain(replicates: pd.DataFrame, method: str, *, over: str) -> Finding:
    """One method's coverage less another's, averaged over the sizes."""
    return judge(terms(replicates, method, "coverage") - terms(replicates, over, "coverage"))
