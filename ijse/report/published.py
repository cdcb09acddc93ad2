"""The paper's tables, and ours set against them.

``published.csv`` transcribes Tables 1 to 4 of Luo, N. and Ji, F. (2026), "Robust standard errors
for Bayesian posterior functionals via the infinitesimal jackknife", arXiv:2604.03398.
"""

import math
from importlib import resources

import pandas as pd

from ijse.report.labels import CELL

# Three SEs of the difference between two independent runs, in units of one run's Monte Carlo SE.
ALLOWANCE = 3 * math.sqrt(2)
# Half a unit in the last digit that the paper prints.
ROUNDING = {"se_mc": 0.0005, "mean_se": 0.0005, "coverage": 0.005}


def published() -> pd.DataFrame:
    """Return the paper's results, with the columns of a summary but no Monte Carlo SEs."""
    with resources.files(__package__).joinpath("published.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)


def unsettled(rows: pd.DataFrame) -> pd.Series:
    """Mark the rows whose estimate has no finite variance in the paper's design."""
    return (rows["dgp"] == "misspecified") & (rows["functional"] == "indirect")


def compare(summary: pd.DataFrame) -> pd.DataFrame:
    """Set each benchmark, mean SE and coverage beside its published value.

    Parameters
    ----------
    summary : DataFrame
        Results of studies that have the paper's design.

    Returns
    -------
    DataFrame
        A row for each figure: the cell's labels, ``method`` ("benchmark" for ``se_mc``, which the
        methods share), ``measure``, ``published``, ``ours``, ``mcse``, ``distance`` (the difference
        over the allowance for it) and ``verdict`` ("agrees", "differs" or "set aside").
    """
    both = summary.merge(published(), on=[*CELL, "method"], suffixes=("", "_published"))
    parts = []
    for measure, rounding in ROUNDING.items():
        rows = both.drop_duplicates(CELL).assign(method="benchmark") if measure == "se_mc" else both
        paper, ours, mcse = (rows[measure + suffix] for suffix in ("_published", "", "_mcse"))
        distance = (ours - paper) / (ALLOWANCE * mcse + rounding)
        parts.append(
            rows[[*CELL, "method"]].assign(
                measure=measure, published=paper, ours=ours, mcse=mcse, distance=distance
            )
        )
    figures = pd.concat(parts, ignore_index=True)
    verdict = (figures["distance"].abs() <= 1).map({True: "agrees", False: "differs"})
    return figures.assign(verdict=verdict.mask(unsettled(figures), "set aside"))


def tally(figures: pd.DataFrame) -> str:
    """Say how many of the figures from `compare` agree."""
    counts = figures["verdict"].value_counts()
    agree, aside = counts.get("agrees", 0), counts.get("set aside", 0)
    total = len(figures) - aside
    text = f"{agree} of {total} published figures agree with ours within Monte Carlo error."
    if aside:
        text += f" Another {aside}, for the misspecified ab, are set aside."
    return text
