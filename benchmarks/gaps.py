"""What it costs to keep the rows that have gaps."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import ijse
from benchmarks.measure import Line, cpu_seconds, peak_bytes

COVARIATES = [f"c{j}" for j in range(5)]
SHARE_MISSING = 0.2  # of each column, which gives most of the 255 possible patterns


def _complete(rng: np.random.Generator, n_rows: int) -> pd.DataFrame:
    columns = [*COVARIATES, "x", "m", "y"]
    values = rng.normal(size=(n_rows, len(columns))) + 0.7 * rng.normal(size=(n_rows, 1))
    return pd.DataFrame(values, columns=columns)


def cost() -> Iterator[Line]:
    """A mediation of 8 columns with gaps in each, on 5,000 rows and then on 50,000."""
    rng = np.random.default_rng(1)
    fit = partial(ijse.mediation, x="x", m="m", y="y", covariates=COVARIATES, rng=1)
    tables = [_complete(rng, n_rows) for n_rows in (5000, 50_000)]
    with_gaps = [table.mask(rng.random(table.shape) < SHARE_MISSING) for table in tables]
    fits = [partial(fit, table, incomplete="model") for table in with_gaps]
    complete, small, large = cpu_seconds(partial(fit, tables[0]), *fits)

    text = f"5,000 rows with gaps take {small:.2g} s, as {small / complete:.0f} complete fits do"
    yield Line(text, "at most 300", small <= 300 * complete)
    text = f"50,000 rows take {large:.2g} s, {large / small:.1f} times as long"
    yield Line(text, "at most 12", large <= 12 * small)
    peak = peak_bytes(fits[1])
    yield Line(f"  and {peak / 1e6:,.0f} MB beyond the data", "under 1 GB", peak < 1e9)
