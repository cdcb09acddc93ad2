"""How well a standard error performs over replications, and how sure a study can be of that."""

import numpy as np
from numpy.typing import ArrayLike

MEASURES = ("se_mc", "mean_se", "bias", "rel_err", "coverage")


def measures(estimates: ArrayLike, standard_errors: ArrayLike) -> dict[str, float]:
    """Compute the paper's performance measures, each with its Monte Carlo standard error.

    Parameters
    ----------
    estimates, standard_errors : array_like
        One value for each replication.

    Returns
    -------
    dict
        ``se_mc`` (the estimates' SD), ``mean_se``, ``bias`` (their difference), ``rel_err`` (bias
        over ``se_mc``) and ``coverage`` (of the mean estimate, by estimate ± 1.96 SE); then the
        same names with ``_mcse``. The Monte Carlo SEs assume a finite fourth moment, not normality.
    """
    estimates = _replicates("estimates", estimates)
    standard_errors = _replicates("standard_errors", standard_errors)
    n = len(estimates)
    if len(standard_errors) != n:
        raise ValueError(f"standard_errors has {len(standard_errors)} values for {n} estimates.")
    se_mc, mean_se = estimates.std(ddof=1), standard_errors.mean()
    if not 0 < se_mc < np.inf:
        raise ValueError(f"estimates have an SD of {se_mc}, so no SE can be judged against it.")

    # Work in units of se_mc, where fourth powers cannot overflow.
    z, se, ratio = (estimates - estimates.mean()) / se_mc, standard_errors / se_mc, mean_se / se_mc

    def mcse(of_mean_se: float, of_se_mc: float) -> float:
        # The delta method for a measure with these two slopes. A replication moves mean_se by its
        # SE and se_mc by z²/2; summing the two before taking a variance keeps their correlation.
        # The last term completes Var(s²) = (μ₄ − σ⁴)/n + 2σ⁴/(n(n − 1)), which matters at small n.
        influence = of_mean_se * se + of_se_mc * z**2 / 2
        return np.sqrt(influence.var(ddof=1) / n + of_se_mc**2 / (2 * n * (n - 1)))

    coverage, coverage_mcse = _coverage(z, 1.96 * se)
    found = {
        "se_mc": se_mc,
        "mean_se": mean_se,
        "bias": mean_se - se_mc,
        "rel_err": ratio - 1,
        "coverage": coverage,
        "se_mc_mcse": se_mc * mcse(0, 1),
        "mean_se_mcse": se_mc * mcse(1, 0),
        "bias_mcse": se_mc * mcse(1, -1),
        "rel_err_mcse": mcse(1, -ratio),
        "coverage_mcse": coverage_mcse,
    }
    return {name: float(value) for name, value in found.items()}


def robust_spread(estimates: ArrayLike) -> float:
    """Return the interquartile range over 1.349, which for normal estimates is their SD.

    Unlike the SD, it settles as replications grow even if the estimates have no finite variance.

    Parameters
    ----------
    estimates : array_like
        One value for each replication.
    """
    lower, upper = np.quantile(_replicates("estimates", estimates), [0.25, 0.75])
    return float((upper - lower) / 1.349)


def _coverage(z: np.ndarray, half_width: np.ndarray) -> tuple[float, float]:
    """The share of intervals around standardised estimates that hold zero, and its error."""
    n = len(z)
    covered = np.abs(z) <= half_width
    # The target is the mean of these same estimates. With skewed estimates coverage has a slope
    # in the target, taken here over two of its standard errors, and the binomial SE is off.
    step = 2 / np.sqrt(n)
    above, below = (np.mean(np.abs(z - target) <= half_width) for target in (step, -step))
    variance = np.var(covered + z * (above - below) / (2 * step), ddof=1) / n
    # No misses in n tries is no proof of none: keep Agresti and Coull's variance for that case.
    floor = 2 * (n + 2) / (n + 4) ** 3
    return covered.mean(), np.sqrt(max(variance, floor))


def _replicates(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if array.ndim != 1 or array.size < 2 or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold one finite number for each of 2 or more replications.")
    return array
