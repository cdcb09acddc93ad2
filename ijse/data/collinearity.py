"""Refuse a set of columns from which a regression cannot be estimated."""

from collections.abc import Mapping

import numpy as np

from ijse.core.checks import listing

# The share of a column's spread that the earlier columns must leave unexplained. Its square is
# what survives in a matrix of cross-products, so little precision is left below this.
_TOLERANCE = 1e-6
_ROUNDING = 8 * np.finfo(float).eps


def check_collinear(columns: Mapping[str, np.ndarray]) -> None:
    """Refuse a column that is constant, or a linear function of those before it.

    An intercept is implied. The verdict does not depend on the columns' units or origins.
    """
    names, x = list(columns), np.array(list(columns.values()), float)
    p, n = x.shape
    if n < p + 2:
        cause = f"too few complete rows ({n}) for {listing(names, 12)}, which need {p + 2}"
        raise ValueError(f"data: {cause}. Use fewer predictors or more rows.")
    low, high = x.min(axis=1), x.max(axis=1)
    span, noise = high - low, _ROUNDING * np.maximum(abs(low), abs(high))
    for j in np.flatnonzero(span <= noise).tolist():
        cause = f"is constant: it is {low[j]:g} in all {n:,} complete rows"
        raise ValueError(f"Column {names[j]!r} {cause}. Leave it out or use another column.")
    x = (x - low[:, None]) / span[:, None]
    x -= x.mean(axis=1, keepdims=True)
    # In the QR factor of the centred columns, R[j, j] is what the earlier ones leave of column j.
    r = np.linalg.qr(x.T, mode="r")
    r /= (norms := np.linalg.norm(r, axis=0))
    # A column far from its origin carries rounding error that is large beside its spread.
    noise = noise / span * np.sqrt(n) / norms
    for j in range(1, p):
        weights = abs(np.linalg.solve(r[:j, :j], r[:j, j]))
        floor = max(_TOLERANCE, noise[j] + weights @ noise[:j])
        if abs(r[j, j]) <= floor:
            parents = np.flatnonzero(weights >= min(10 * floor, weights.max()))
            raise ValueError(
                f"Column {names[j]!r} is collinear with {listing(names[k] for k in parents)}"
                ": it is a linear function of them in the complete rows. Leave one of them out."
            )
