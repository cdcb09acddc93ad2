"""The default interval and its p-value. The book's calibration chapter derives and tests them.

``ordered`` is (F, T): each of F functionals' draws, sorted. ``tail`` is (F, k): the chances of a
miss on one side, for k intervals of each functional. Their limits are (2, F, k).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ijse.core.estimators import MEAN, Estimator
from ijse.core.influence import N_STRETCHES

# The chance that the true SE is above the upper limit that the floor takes for it.
DOUBT = 0.2
# For misshapen draws the floor stops short of that limit by this part of the way, on a log scale.
HELD_BACK = 2 / 3
# Up to the first of each pair the draws pass for normal, and from the second on they do not.
SKEWNESS = (0.15, 0.3)
EXCESS_KURTOSIS = (1.5, 3.0)
# The same for a stable mean, by the share of the variance in 1% of the draws. A normal's is 0.08.
IN_TAILS = (0.5, 0.75)
# Further out than this many draws from the end, the draws cannot tell the posterior's shape.
DRAWS_IN_TAIL = 20
# A p-value is sought by its normal quantile, up to where it would underflow. Each round
# of the search cuts the range into this many parts.
MAX_Z = 37.0
GRID = 24


def quantiles(ordered: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """`np.quantile` of each row, at that row's own ``levels`` (..., F, k)."""
    ranks = levels * (ordered.shape[1] - 1)
    rows = np.arange(len(ordered))[:, np.newaxis]
    below = ordered[rows, np.floor(ranks).astype(int)]
    above = ordered[rows, np.ceil(ranks).astype(int)]
    return below + (ranks % 1) * (above - below)


def credible(ordered: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """The equal-tailed posterior interval."""
    return quantiles(ordered, np.array([tail, 1 - tail]))


def degrees_of_freedom(scores: np.ndarray) -> np.ndarray:
    """Satterthwaite's 2 V^2 / Var(V) for a variance V that is the sum of n squared scores.

    It is 2n / (kurtosis - 1): about n for normal scores, and 2 when one unit is all.
    """
    n = scores.shape[1]
    squares = (scores / np.abs(scores).max(axis=1, keepdims=True, initial=1e-300)) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):  # squares that do not vary give n - 1
        return np.fmin(2 * n * squares.mean(axis=1) ** 2 / squares.var(axis=1), n - 1)


def misshapen(standardised: np.ndarray) -> np.ndarray:
    """How far each row's draws are from normal: 0 if they pass for it, rising smoothly to 1."""
    squares = standardised**2
    n_draws = squares.shape[1]
    skewness = np.abs(np.einsum("ft,ft->f", squares, standardised)) / n_draws
    excess_kurtosis = np.einsum("ft,ft->f", squares, squares) / n_draws - 3
    return np.maximum(
        np.interp(skewness, SKEWNESS, (0, 1)), np.interp(excess_kurtosis, EXCESS_KURTOSIS, (0, 1))
    )


def instability(ordered: np.ndarray) -> np.ndarray:
    """How far a few draws at either end decide each posterior's mean and SD, from 0 to 1."""
    n_draws = ordered.shape[1]
    few = -(-n_draws // 200)
    if few == 1:
        return np.zeros(len(ordered))
    deviations = ordered - ordered.mean(axis=1, keepdims=True)
    in_tails = np.sum(deviations[:, :few] ** 2 + deviations[:, -few:] ** 2, axis=1)
    total = np.einsum("ft,ft->f", deviations, deviations)
    spread_out = ordered[:, n_draws // 4] < ordered[:, -n_draws // 4]  # unlike a rare indicator
    return spread_out * np.interp(in_tails / np.where(spread_out, total, 1), IN_TAILS, (0, 1))


def floor(sd: np.ndarray, se: np.ndarray, df: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The least standard error to allow: the posterior SD, unless the data rule that out.

    A small SE may mean only that the sample missed the tails, so the floor comes down no further
    than an upper limit for the true SE. It comes down less for `misshapen` draws: the SE of a
    product or a share shrinks along with its estimate, and so is weaker evidence.
    """
    upper_limit = se * np.sqrt(df / special.chdtri(df, 1 - DOUBT))
    held = HELD_BACK * shape
    return sd**held * np.minimum(sd, upper_limit) ** (1 - held)


def stretched(
    ordered: np.ndarray, sd: np.ndarray, half_width: np.ndarray, tail: np.ndarray
) -> np.ndarray:
    """The credible interval, scaled about the median from z posterior SDs to ``half_width``."""
    tail = np.clip(tail, min(0.025, DRAWS_IN_TAIL / ordered.shape[1]), 0.5 - 1e-9)
    median = quantiles(ordered, np.full_like(tail, 0.5))
    model_width = -special.ndtri(tail) * np.where(sd > 0, sd, 1)
    return median + (credible(ordered, tail) - median) * (half_width / model_width)


def stabilised(estimate: float, half_width: np.ndarray, low: float, high: float) -> np.ndarray:
    """``estimate`` ± ``half_width``, taken on the scale on which a bounded quantity's SE is steady.

    An SE shrinks near a bound, so an estimate that falls too near one also looks too precise. With
    a variance proportional to the distance from each bound, the steady scale is the arcsine root,
    or the square root for a single bound.
    """
    steps = np.multiply.outer([-1, 1], half_width)
    if np.isfinite(low) and np.isfinite(high):
        angle = np.arcsin(np.sqrt((estimate - low) / (high - low)))
        angles = angle + steps / ((high - low) * np.sin(2 * angle))
        return low + (high - low) * np.sin(np.clip(angles, 0, np.pi / 2)) ** 2
    bound, inward = (low, 1) if np.isfinite(low) else (high, -1)
    root = np.sqrt(abs(estimate - bound))
    return bound + inward * np.maximum(root + inward * steps / (2 * root), 0) ** 2


@dataclass(frozen=True)
class Calibrated:
    """What the default interval needs at any level. The vectors are (F, 1), and bounds (F, 2)."""

    ordered: np.ndarray
    estimate: np.ndarray
    centre: np.ndarray  # the estimate, or the median if that is some other quantile
    post_sd: np.ndarray
    sd: np.ndarray  # the estimate's SE if the model were true: for a mean, the posterior SD
    se: np.ndarray
    df: np.ndarray
    least_se: np.ndarray
    bias: np.ndarray
    bounds: np.ndarray
    flat: np.ndarray  # whether most of the draws have one value

    @property
    def signed(self) -> np.ndarray:
        """(F,), whether each functional can fall on either side of zero."""
        return (self.bounds[:, 0] < 0) & (self.bounds[:, 1] > 0)

    def half_width(self, tail: np.ndarray) -> np.ndarray:
        """Student's t times the SE, and at least the normal's z times the floor."""
        t = np.abs(special.stdtrit(self.df, tail))  # where it overflows, SciPy's sign is wrong
        return np.maximum(t * self.se, -special.ndtri(tail) * self.least_se)

    def limits(self, tail: np.ndarray) -> np.ndarray:
        """`stretched`, widened to `stabilised` if bounded, and downward by any bias."""
        half_width = self.half_width(tail)
        lower, upper = stretched(self.ordered, self.sd, half_width, tail)
        lower = np.minimum(lower, self.centre)
        upper = np.maximum(upper, self.centre)
        for f in np.flatnonzero(np.isfinite(self.bounds).any(axis=1)):
            low, high = self.bounds[f]
            if low < self.centre[f, 0] < high:
                steady = stabilised(self.centre[f, 0], half_width[f], low, high)
                lower[f] = np.minimum(lower[f], steady.min(axis=0))
                upper[f] = np.maximum(upper[f], steady.max(axis=0))
        if self.flat.any():  # as an indicator is, with no shape to lend
            lower = np.where(self.flat, np.minimum(lower, self.centre - half_width), lower)
            upper = np.where(self.flat, np.maximum(upper, self.centre + half_width), upper)
        return np.clip([lower - self.bias, upper], self.bounds[:, :1], self.bounds[:, 1:])

    def at(self, level: float) -> np.ndarray:
        """The lower and upper limits (2, F) at one level."""
        return self.limits(np.full_like(self.se, (1 - level) / 2))[..., 0]

    def p_values(self) -> np.ndarray:
        """The least alpha at which each interval leaves out zero; NaN if zero is out of bounds."""
        p = np.full(len(self.se), np.nan)
        if self.signed.any():
            rows = Calibrated(**{name: each[self.signed] for name, each in vars(self).items()})
            p[self.signed] = 2 * special.ndtr(-rows._last_z_without_zero())
        return p

    def _last_z_without_zero(self) -> np.ndarray:
        """Search a grid of normal quantiles, and then ever finer ones."""
        steps = np.arange(1, GRID)
        z = np.zeros_like(self.se)  # the largest at which zero is known to be left out
        step = MAX_Z / len(steps)
        while step > 1e-7:
            tail = special.ndtr(-np.minimum(z + step * steps, MAX_Z))
            with np.errstate(over="ignore", invalid="ignore"):  # an endless interval holds zero
                lower, upper = self.limits(tail)
            # Intervals are nested, so only those before the first that holds zero can count.
            without_zero = np.logical_and.accumulate((lower > 0) | (upper < 0), axis=1)
            z = z + step * without_zero.sum(axis=1, keepdims=True)
            step /= GRID
        return z[:, 0]


def calibrated(
    draws: np.ndarray,
    se: np.ndarray,
    df: np.ndarray,
    bounds: np.ndarray,
    bias: np.ndarray,
    estimator: Estimator = MEAN,
) -> Calibrated:
    """The default intervals of ``draws`` (F, T), from each row's adjusted SE and its ``df``."""
    z = draws - draws[:, :1]  # so that a constant has an SD of exactly zero
    z -= z.mean(axis=1, keepdims=True)
    post_sd = np.sqrt(np.einsum("ft,ft->f", z, z) / (draws.shape[1] - 1))
    z /= np.where(post_sd > 0, post_sd, 1)[:, np.newaxis]
    sd = post_sd if estimator == MEAN else estimator.scale(draws)
    ordered = np.sort(draws)
    least_se = floor(sd, se, df, misshapen(z))
    if estimator == MEAN:  # Beside an SD that a few draws blow up, a small SE is no evidence.
        least_se = np.maximum(least_se, instability(ordered) * sd)
    vectors = {
        "estimate": estimator.of(draws),
        "centre": estimator.centre(draws),
        "post_sd": post_sd,
        "sd": sd,
        "se": se,
        "df": df,
        "least_se": least_se,
        "bias": bias,
    }
    columns = {name: each[:, np.newaxis] for name, each in vectors.items()}
    median = ordered[:, [draws.shape[1] // 2]]
    flat = 2 * np.count_nonzero(ordered == median, axis=1, keepdims=True) >= draws.shape[1]
    return Calibrated(ordered=ordered, bounds=bounds, flat=flat, **columns)


def limit_errors(
    interval: Calibrated, draws: np.ndarray, noise: np.ndarray, level: float
) -> np.ndarray:
    """The Monte Carlo errors (2, F) of the limits, given the relative error ``noise`` of each SE.

    The other sources are the posterior's median and quantile. The share of draws below each varies
    between stretches of the chains, and the sorted draws turn that into a movement of the limit.
    """
    tail = np.full_like(interval.se, (1 - level) / 2)
    levels = np.array([tail, 1 - tail, np.full_like(tail, 0.5)])
    below = draws <= quantiles(interval.ordered, levels)
    stretches = np.array_split(below, min(N_STRETCHES, draws.shape[1]), axis=2)
    shares = np.array([stretch.mean(axis=2, keepdims=True) for stretch in stretches])
    step = np.minimum(levels, 1 - levels) / 4
    rise = quantiles(interval.ordered, levels + step) - quantiles(interval.ordered, levels - step)
    moves = (shares - levels) * rise / (2 * step)

    half_width = interval.half_width(tail)
    factor = half_width / (-special.ndtri(tail) * np.where(interval.sd > 0, interval.sd, 1))
    of_limits = factor * moves[:, :2] + (1 - factor) * moves[:, 2:]
    from_draws = of_limits.std(axis=0, ddof=1) / np.sqrt(len(stretches))
    rests_on_se = ~np.isclose(factor, 1)
    return np.hypot(from_draws, rests_on_se * half_width * noise[:, np.newaxis])[..., 0]
