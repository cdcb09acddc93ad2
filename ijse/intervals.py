"""Confidence intervals from one fit. ``draws`` is (F, T); every interval is (F, 2)."""

import numpy as np
from scipy import special


def normal(estimate: np.ndarray, se: np.ndarray, level: float) -> np.ndarray:
    """The paper's interval: the estimate plus and minus z standard errors."""
    half_width = special.ndtri((1 + level) / 2) * se
    return np.column_stack([estimate - half_width, estimate + half_width])


def credible(draws: np.ndarray, level: float) -> np.ndarray:
    """The equal-tailed posterior interval."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=1).T


def degrees_of_freedom(influence: np.ndarray) -> np.ndarray:
    n = influence.shape[1]
    squares = influence**2
    with np.errstate(invalid="ignore", divide="ignore"):
        df = 2 * n * squares.mean(axis=1) ** 2 / squares.var(axis=1)
    return np.fmin(df, n - 1)


def calibrated(
    draws: np.ndarray, se: np.ndarray, df: np.ndarray, bounds: np.ndarray, level: float
) -> np.ndarray:
    p = (1 + level) / 2
    with np.errstate(invalid="ignore", divide="ignore"):
        factor = np.fmax(1, special.stdtrit(df, p) * se / special.ndtri(p) / draws.std(1, ddof=1))
    centre = np.median(draws, axis=1)[:, None]
    ends = centre + factor[:, None] * (credible(draws, level) - centre)
    return np.clip(ends, bounds[:, :1], bounds[:, 1:])
