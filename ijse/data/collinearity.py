"""Columns that are functions of others: sums, which no regression can part, and products."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from ijse.core.checks import listing

# The share of a column's spread that the earlier columns must leave unexplained. Its square is
# what survives in a matrix of cross-products, so little precision is left below this.
_TOLERANCE = 1e-6
_ROUNDING = 8 * np.finfo(float).eps
_ROWS = 1000  # A product is sought in about this many rows.
# Saved to a few digits, a product is exact only to this share of the variance its factors leave.
_LEFT = 1e-3


def check_collinear(columns: Mapping[str, np.ndarray], rows: str = "complete rows") -> None:
    """Refuse a column that is constant, or a linear function of those before it.

    An intercept is implied. The verdict does not depend on the columns' units or origins.
    """
    names = list(columns)
    x = np.array(list(columns.values()), float)
    p, n = x.shape
    if n < p + 2:
        raise ValueError(
            f"data: too few {rows} ({n}) for {listing(names, 12)}, which need {p + 2}. "
            "Use fewer predictors or more rows."
        )
    low = x.min(axis=1)
    high = x.max(axis=1)
    span = high - low
    noise = _ROUNDING * np.maximum(abs(low), abs(high))
    if (span <= noise).any():
        j = int(np.argmax(span <= noise))
        raise ValueError(
            f"Column {names[j]!r} is constant: it is {low[j]:g} in all {n:,} {rows}. "
            "Leave it out or use another column."
        )
    x -= low[:, None]
    x /= span[:, None]
    x -= x.mean(axis=1, keepdims=True)
    # In the QR factor of the centred columns, R[j, j] is what the earlier ones leave of column j.
    r = np.linalg.qr(x.T, mode="r")
    norms = np.linalg.norm(r, axis=0)
    r /= norms
    # A column far from its origin carries rounding error that is large beside its spread.
    noise *= np.sqrt(n) / span / norms
    for j in range(1, p):
        weights = abs(np.linalg.solve(r[:j, :j], r[:j, j]))
        floor = max(_TOLERANCE, noise[j] + weights @ noise[:j])
        if abs(r[j, j]) <= floor:
            parents = np.flatnonzero(weights >= min(10 * floor, weights.max()))
            raise ValueError(
                f"Column {names[j]!r} is collinear with {listing(names[k] for k in parents)}"
                f": it is a linear function of them in the {rows}. Leave one of them out."
            )


def find_product(
    suspects: Mapping[str, np.ndarray],
    firsts: Mapping[str, np.ndarray],
    seconds: Mapping[str, np.ndarray],
) -> tuple[str, str, str] | None:
    """The names of a suspect and of two columns that it is the product of, centred or not."""
    if not suspects:
        return None
    n_rows = len(next(iter(suspects.values())))
    rows = slice(None, None, max(1, n_rows // _ROWS))
    values = np.transpose([column[rows] for column in suspects.values()])
    values = values - values.mean(axis=0)
    spread = np.sum(values**2, axis=0)
    for first, second in product(firsts, seconds):
        a = _standardised(firsts[first][rows])
        b = _standardised(seconds[second][rows])
        terms = np.transpose([np.ones(len(a)), a, b, a * b])
        without = _unexplained(values, terms[:, :3])
        left = _unexplained(values, terms)
        found = (left < _LEFT * without) & (without > _TOLERANCE**2 * spread)
        if found.any() and n_rows >= 10:
            return list(suspects)[found.argmax()], first, second
    return None


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() or 1)


def _unexplained(values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    fitted = terms @ np.linalg.lstsq(terms, values, rcond=None)[0]
    return np.sum((values - fitted) ** 2, axis=0)
