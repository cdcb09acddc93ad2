"""The evidence on a claim, from the paper's tables or from a run, and the verdict that it gives.

Both sources become one kind of table. A run has a row for each data set and functional, and the
paper has one for each cell. In either, the mean of a column over a cell's rows is a figure:

- ``post_error``, ``ijse_error`` and ``boot_error`` give the relative errors, ``*_cover`` the
  coverages, and ``*_time`` the seconds;
- ``correlation`` gives that of the IJSE with the bootstrap's SE;
- ``apart`` gives the share of data sets whose IJSE is not within 10% of their posterior SD, and
  ``*_cover_if_near`` and ``*_cover_if_apart`` give the coverages on either side of that line.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ijse.report.contrasts import terms
from ijse.report.labels import CELL, FUNCTIONALS, size_symbol
from ijse.report.published import SAMPLING, USUAL_ERRORS, comparable, published, unsettled
from ijse.simulation.design import Study
from ijse.simulation.performance import Z_95
from supplement.claims import Claim

HOLDS = "Holds"
WITHIN_ERROR = "Within error"
FAILS = "Fails"
DIFFERS = "Ours differs"
SET_ASIDE = "Set aside"
NOT_TESTED = "Not tested"

NEAR = 0.10  # how near the IJSE must be to the posterior SD for the two to agree
FEWEST = 30  # data sets on one side of that line, for their coverage to count
PREFIXES = {"post_sd": "post", "ijse": "ijse", "bootstrap": "boot"}
UNPUBLISHED = [
    "correlation",
    "apart",
    "post_cover_if_near",
    "post_cover_if_apart",
    "ijse_cover_if_apart",
]


class Judged(NamedTuple):
    """The range of a claim's figures, and the verdict. The rest is about the least favourable."""

    verdict: str
    least: float = math.nan
    most: float = math.nan
    se: float = math.nan
    miss: float = math.nan  # how far it is outside the bounds; negative if inside
    where: str = ""


def from_paper() -> pd.DataFrame:
    """The published figures, and an empty row for each cell of our controls."""
    measures = {"rel_err": "error", "coverage": "cover", "seconds": "time"}
    wide = published().pivot(index=CELL, columns="method", values=list(measures))
    wide.columns = [f"{PREFIXES[method]}_{measures[name]}" for name, method in wide.columns]
    rows = wide.reset_index()
    controls = rows.loc[rows["study"] != "mediation", CELL].assign(dgp="normal")
    rows = pd.concat([rows, controls], ignore_index=True)
    return rows.assign(**dict.fromkeys(UNPUBLISHED, math.nan), both_runs=1.0)


def from_run(study: Study, replicates: pd.DataFrame, times: pd.DataFrame) -> list[pd.DataFrame]:
    """A table for each cell that can test a claim: one run as the paper's was, or more often."""
    shorter = study.replications < type(study).replications
    if shorter or not study.departures.keys().isdisjoint(SAMPLING):
        return []
    cells = []
    for (_, dgp, size, _), fits in comparable(study, replicates).groupby(CELL):
        rows = fits[[*CELL, "both_runs"]].assign(**_figures(fits))
        for method, prefix in PREFIXES.items():
            timed = (times["dgp"] == dgp) & (times["size"] == size) & (times["method"] == method)
            rows[f"{prefix}_time"] = times.loc[timed, "seconds"].astype(float).mean()
        cells.append(rows)
    return cells


def _figures(fits: pd.DataFrame) -> dict[str, np.ndarray]:
    """Split each figure of one cell into terms that average to it, and vary as it does."""
    columns = {}
    for method, prefix in PREFIXES.items():
        columns[f"{prefix}_error"] = terms(fits, method)
        columns[f"{prefix}_cover"] = terms(fits, method, "coverage")
    columns["correlation"] = _correlation_terms(fits["ijse"], fits["bootstrap"])

    apart = (fits["ijse"] / fits["post_sd"] - 1).abs() > NEAR
    off_target = (fits["estimate"] - fits["estimate"].mean()).abs()
    post_covers = off_target <= Z_95 * fits["post_sd"]
    ijse_covers = off_target <= Z_95 * fits["ijse"]
    columns["apart"] = apart
    columns["post_cover_if_near"] = post_covers.where(~apart)
    columns["post_cover_if_apart"] = post_covers.where(apart)
    columns["ijse_cover_if_apart"] = ijse_covers.where(apart)
    return {name: values.to_numpy(dtype=float) for name, values in columns.items()}


def _correlation_terms(first: pd.Series, second: pd.Series) -> pd.Series:
    """Pearson's r plus each pair's influence on it, which gives an SE that needs no normality."""
    x = (first - first.mean()) / first.std(ddof=0)
    y = (second - second.mean()) / second.std(ddof=0)
    r = (x * y).mean()
    return r + x * y - r * (x**2 + y**2) / 2


def on_paper(claim: Claim, paper: pd.DataFrame) -> Judged:
    """Judge the published figures as they are printed, since they come with no errors."""
    found = _measure(claim, paper)
    if found.empty or found["value"].isna().any():
        return Judged(NOT_TESTED)
    verdict = HOLDS if found["miss"].max() <= 0 else FAILS
    return Judged(verdict, found["value"].min(), found["value"].max())


def on_run(claim: Claim, run: pd.DataFrame, paper: pd.DataFrame) -> Judged:
    """Judge a run's figures, if it has every cell that the claim speaks of."""
    spoken_of = _evaluate(paper, f"({claim.cells}) or ({claim.less or claim.cells})")
    needed = paper.loc[spoken_of, CELL]
    if len(needed.merge(run[CELL].drop_duplicates())) < len(needed):
        return Judged(NOT_TESTED)
    found = _measure(claim, run)
    if found.empty or found["value"].isna().any():
        return Judged(NOT_TESTED)
    if claim.timed:
        found["se"] = math.nan
        worst = found.loc[found["miss"].idxmax()]
    else:
        worst = found.loc[(found["miss"] / found["se"]).fillna(0).idxmax()]

    if unsettled(needed).any():
        verdict = SET_ASIDE
    elif worst["miss"] <= 0:
        verdict = HOLDS
    elif worst["miss"] <= USUAL_ERRORS * worst["se"]:
        verdict = WITHIN_ERROR
    else:
        verdict = DIFFERS if claim.quoted else FAILS
    values = found["value"]
    return Judged(verdict, values.min(), values.max(), worst["se"], worst["miss"], _where(worst))


def _where(figure: pd.Series) -> str:
    label = FUNCTIONALS[figure["functional"]]
    if "size" not in figure:
        return label
    return f"{label}, {size_symbol(figure.to_frame().T)} = {figure['size']:,}"


def _measure(claim: Claim, rows: pd.DataFrame) -> pd.DataFrame:
    """Each figure that a claim bounds: its ``value``, its ``se``, and its ``miss``."""
    own = rows[_evaluate(rows, claim.cells)]
    parts = []
    for figure in claim.figures.split(", "):
        found = _averages(claim, own, figure)
        if claim.less:
            other = _averages(claim, rows[_evaluate(rows, claim.less)], figure)
            # One functional is set against each; several are matched by name.
            against = other.iloc[0] if len(other) == 1 else other.reindex(found.index)
            found["value"] -= against["value"]
            # Functionals of one fit err together, so this errs on the side of the claim.
            found["se"] = np.hypot(found["se"], against["se"])
        parts.append(found.reset_index())
    found = pd.concat(parts, ignore_index=True)
    outside = np.maximum(claim.low - found["value"], found["value"] - claim.high)
    # Rounded, because a coverage can fall exactly on a bound.
    return found.assign(miss=(outside - _rounding(claim)).round(12))


def _averages(claim: Claim, rows: pd.DataFrame, figure: str) -> pd.DataFrame:
    by = ["functional"] if claim.pooled or claim.less else CELL
    groups = rows[[*CELL, "both_runs"]].assign(term=_evaluate(rows, figure)).groupby(by)
    se = groups["term"].sem()
    if claim.quoted:  # the bounds then have Monte Carlo error too
        se *= groups["both_runs"].first()
    found = pd.DataFrame({"value": groups["term"].mean(), "se": se})
    if "_if_" in figure:
        return found[groups["term"].count() >= FEWEST]
    return found


def _evaluate(rows: pd.DataFrame, expression: str) -> pd.Series:
    """`DataFrame.eval`, which is slow to prepare the columns that an expression does not name."""
    named = {name: rows[name] for name in rows.columns if name in expression}
    return pd.eval(expression, resolvers=[named])


def _rounding(claim: Claim) -> float:
    """Half a unit of the last digit in a bound that the paper prints."""
    if not claim.quoted:
        return 0
    return 0.5 if claim.timed else 0.005
