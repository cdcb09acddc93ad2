"""Refuse a set of columns from which a regression cannot be estimated."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import qr, solve_triangular

from ijse.core.checks import listing

# The share of a column's spread that the earlier columns must leave unexplained. Its square is
# what survives in a matrix of cross-products, so little precision is left below this.
_TOLERANCE = 1e-6
_ROUNDING = 8 * np.finfo(float).eps


def check_collinear(columns: Mapping[str, np.ndarray]) -> None:
    """Refuse a column that is constant, or a linear function of those before it.

    An intercept is implied. The verdict does not depend on the columns' units or origins.
    """
    names, arrays = list(columns), list(columns.values())
    n, p = len(arrays[0]), len(arrays)
    if n < p + 2:
        raise ValueError(
            f"data: too few complete rows ({n}) for a model with {p} columns, which needs at "
            f"least {p + 2}. Use fewer predictors or more rows."
        )
    low, high = np.array([(array.min(), array.max()) for array in arrays]).T
    span, noise = high - low, _ROUNDING * np.maximum(abs(low), abs(high))
    for j in np.flatnonzero(span <= noise).tolist():
        raise ValueError(
            f"Column {names[j]!r} is constant: it is {low[j]:g} in all {n:,} complete rows. "
            "Leave it out or use another column."
        )

    # QR of [1, columns], a block of rows at a time. Below the intercept's row, R is the factor
    # of the centred columns, and R[j, j] is what the earlier ones leave of column j.
    r = np.empty((0, p + 1))
    step = max(8192, 4 * p)
    for start in range(0, n, step):
        block = (np.column_stack([array[start : start + step] for array in arrays]) - low) / span
        r = qr(np.vstack([r, np.insert(block, 0, 1.0, axis=1)]), mode="r")[0][: p + 1]
    norms = np.linalg.norm(r[1:, 1:], axis=0)
    r = r[1:, 1:] / norms
    # A column far from its origin carries rounding error that is large beside its spread.
    noise = noise / span * np.sqrt(n) / norms
    for j in range(1, p):
        weights = abs(solve_triangular(r[:j, :j], r[:j, j]))
        floor = max(_TOLERANCE, noise[j] + weights @ noise[:j])
        if abs(r[j, j]) <= floor:
            parents = np.flatnonzero(weights >= min(10 * floor, weights.max()))
            raise ValueError(
                f"Column {names[j]!r} is collinear with {listing(names[k] for k in parents)}"
                ": it is a linear function of them in the complete rows. Leave one of them out."
            )
