"""How the methods stand to each other. They share data sets, so each contrast is paired."""

import numpy as np
import pandas as pd

from ijse.report.labels import CELL
from ijse.simulation.performance import measures


def contrasts(replicates: pd.DataFrame) -> pd.DataFrame:
    """Compare the IJSE with the other two methods, for each cell and functional.

    Returns
    -------
    DataFrame
        The cell's labels; ``correlation``, of the IJSE with the bootstrap over data sets; ``gap``,
        the IJSE's relative error less the bootstrap's; ``gain``, the same less the posterior SD's;
        and the Monte Carlo SE of each as ``*_mcse``.
    """
    rows = []
    for labels, cell in replicates.groupby(CELL, sort=False):
        row: dict = dict(zip(CELL, labels, strict=True))
        row["correlation"], row["correlation_mcse"] = _correlation(cell["ijse"], cell["bootstrap"])
        for name, other in (("gap", "bootstrap"), ("gain", "post_sd")):
            # A difference of relative errors is a mean over the benchmark, as is 1 + rel_err.
            found = measures(cell["estimate"], cell["ijse"] - cell[other])
            row[name], row[f"{name}_mcse"] = 1 + found["rel_err"], found["rel_err_mcse"]
        rows.append(row)
    return pd.DataFrame(rows)


def _correlation(first: pd.Series, second: pd.Series) -> tuple[float, float]:
    """Pearson's r, with a standard error from its influence function and not from normality."""
    x, y = ((values - values.mean()) / values.std(ddof=0) for values in (first, second))
    r = (x * y).mean()
    return r, (x * y - r * (x**2 + y**2) / 2).std() / np.sqrt(len(x))
