"""Confidence intervals from one fit. The book's calibration chapter derives and tests them.

``draws`` is (F, T) for F functionals; ``bounds`` and every interval are (F, 2).
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special


def _quantiles(draws: np.ndarray, *levels: float) -> np.ndarray:
    """`np.quantile` by row, (levels, F). For a few thousand draws a sort is much faster."""
    ordered, ranks = np.sort(draws).T, np.multiply(levels, draws.shape[1] - 1)
    below, above = ordered[np.floor(ranks).astype(int)], ordered[np.ceil(ranks).astype(int)]
    return below + (ranks % 1)[:, np.newaxis] * (above - below)


def credible(draws: np.ndarray, level: float) -> np.ndarray:
    """The equal-tailed posterior interval."""
    return _quantiles(draws, (1 - level) / 2, (1 + level) / 2).T


def degrees_of_freedom(influence: np.ndarray) -> np.ndarray:
    """Satterthwaite's 2 V^2 / Var(V) for the IJ variance V, which is a mean of n squares.

    It is 2n / (kurtosis - 1): about n for normal influence values, and 2 when one unit is all.
    """
    n = influence.shape[1]
    squares = (influence / np.abs(influence).max(axis=1, keepdims=True, initial=1e-300)) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):  # squares that do not vary give n - 1
        return np.fmin(2 * n * squares.mean(axis=1) ** 2 / squares.var(axis=1), n - 1)


def stretched(draws: np.ndarray, se: np.ndarray, df: np.ndarray, level: float) -> np.ndarray:
    """The credible interval, stretched about the median from z posterior SDs to t IJSEs.

    It keeps the posterior's skew. It is never shrunk: an IJSE below the posterior SD is more often
    a sample that missed the tails than a process that has none.
    """
    p = (1 + level) / 2
    lower, median, upper = _quantiles(draws, 1 - p, 0.5, p)
    sd = np.where(upper > lower, draws.std(axis=1, ddof=1), 1)
    factor = special.stdtrit(df, p) * se / (special.ndtri(p) * sd)
    return (median + np.maximum(factor, 1) * (np.array([lower, upper]) - median)).T


def stabilised(estimate: float, half_width: float, low: float, high: float) -> np.ndarray:
    """``estimate`` ± ``half_width``, taken on the scale on which a bounded quantity's SE is steady.

    An SE shrinks near a bound, so an estimate that falls too near one also looks too precise. With
    a variance proportional to the distance from each bound, the steady scale is the arcsine root,
    or the square root for a single bound.
    """
    signs = np.array([-1, 1])
    if np.isfinite(low) and np.isfinite(high):
        angle = np.arcsin(np.sqrt((estimate - low) / (high - low)))
        angles = angle + signs * half_width / ((high - low) * np.sin(2 * angle))
        return low + (high - low) * np.sin(np.clip(angles, 0, np.pi / 2)) ** 2
    bound, inward = (low, 1) if np.isfinite(low) else (high, -1)
    root = np.sqrt(abs(estimate - bound))
    return bound + inward * np.maximum(root + inward * signs * half_width / (2 * root), 0) ** 2


def calibrated(
    draws: np.ndarray,
    se: np.ndarray,
    df: np.ndarray,
    bounds: np.ndarray,
    bias: np.ndarray | float,
    level: float,
) -> np.ndarray:
    """The default: `stretched`, widened to `stabilised` if bounded, and downward by any bias."""
    ends = stretched(draws, se, df, level)
    estimate = draws.mean(axis=1)
    half_width = special.stdtrit(df, (1 + level) / 2) * np.maximum(se, draws.std(axis=1, ddof=1))
    for f, (low, high) in enumerate(bounds):
        held = [*ends[f], estimate[f]]
        if low < estimate[f] < high and (low > -np.inf or high < np.inf):
            held.extend(stabilised(estimate[f], half_width[f], low, high))
        # Draws that are mostly one value, as an indicator's are, have no shape to lend.
        row = draws[f]
        if (row[1:] == row[:-1]).any() and 2 * np.sum(row == np.median(row)) >= len(row):
            held.extend([estimate[f] - half_width[f], estimate[f] + half_width[f]])
        ends[f] = min(held), max(held)
    ends[:, 0] -= bias
    return np.clip(ends, bounds[:, :1], bounds[:, 1:])


def bounds_of(names: Sequence[str], bounds: Mapping[str, tuple[float, float]]) -> np.ndarray:
    return np.array([bounds.get(name, (-np.inf, np.inf)) for name in names], dtype=float)
