"""Rubin's rules: one set of numbers from those of m imputed data sets.

With U the mean of the m variances, and B the variance among the m estimates, the mean of the
estimates has the variance T = U + (1 + 1/m) B. The fraction of missing information is 1 - U/T.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ijse.core import wald
from ijse.core.estimates import Estimates
from ijse.core.intervals import Calibrated, calibrated

# In the interval's shape, the posteriors' centres scatter by at most this part of their spread.
MOST_SCATTER = 1 / 3

Fits = Sequence[tuple[wald.Hypotheses, Estimates]]  # one for each imputation


def between(estimates: np.ndarray) -> np.ndarray:
    """(1 + 1/m) B as a matrix, from (m, quantities)."""
    m = len(estimates)
    shifted = estimates - estimates[0]  # so that equal estimates give exactly zero
    return (1 + 1 / m) * np.atleast_2d(np.cov(shifted, rowvar=False))


def barnard_rubin(m: int, fmi: np.ndarray, complete_df: np.ndarray, q: int = 1) -> np.ndarray:
    """The degrees of freedom of T for q quantities, given those that complete data would have.

    One part is for having only m imputations, and one for the size of the observed data. The
    second falls to zero as ``fmi`` nears 1. Like any result's degrees of freedom, these stop at 1.
    """
    observed_df = complete_df * (1 - fmi) * (complete_df + 1) / (complete_df + 3)
    return np.maximum(observed_df / (1 + observed_df * _inverse_imputation_df(m, fmi, q)), 1)


def _inverse_imputation_df(m: int, fmi: np.ndarray, q: int) -> np.ndarray:
    """One over Rubin's degrees of freedom for one quantity, or Li, Raghunathan and Rubin's."""
    t = q * (m - 1)
    if q == 1 or t <= 4:
        return 2 * fmi**2 / (t * (1 + 1 / q))
    return fmi**2 / (4 * fmi**2 + (t - 4) * (1 - 2 * (1 - fmi) / t) ** 2)


def combine(fits: Fits) -> Estimates:
    """Pool the estimates of the same functionals. The units are those of the first."""
    parts = [part for _, part in fits]
    first = parts[0]
    m = len(parts)
    added_cov = between(np.array([part.estimate for part in parts]))
    added = np.diag(added_cov)
    cov = _average([part.cov for part in parts]) + added_cov
    se = _total_error([part.interval.se[:, 0] for part in parts], added)
    fmi = _fraction(added, se**2)
    df = barnard_rubin(m, fmi, _average([part.interval.df[:, 0] for part in parts]))

    draws = _equally_many(parts)
    ijse_mcse = _error_of_total(parts, added, np.sqrt(np.diag(cov)))
    bootstraps = [part.bootstrap for part in parts if part.bootstrap is not None]
    influence = _mean_influence(parts)
    return Estimates(
        names=first.names,
        units=first.units,
        n_obs=first.n_obs,
        draws=np.hstack(draws),
        estimator=first.estimator,
        influence=influence,
        influence_on_means=influence,  # a joint test goes back to each imputation's own
        cov=cov,
        ijse_mcse=ijse_mcse,
        debiased=np.all([part.debiased for part in parts], axis=0),
        deflation=_average([part.deflation for part in parts]),
        se_noise=_fraction(ijse_mcse, np.sqrt(np.diag(cov))),
        design_df=_average([part.design_df for part in parts]),
        self_fitted=first.self_fitted,
        interval=_pooled_interval(parts, draws, se, df, added, _pooled_bias(fits)),
        prior_bound=any(part.prior_bound for part in parts),
        bootstrap=_total_error(bootstraps, added) if len(bootstraps) == m else None,
        n_imputations=m,
        fmi=fmi,
    )


def _average(values: Sequence[np.ndarray]) -> np.ndarray:
    return sum(values[1:], values[0]) / len(values)


def _fraction(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, np.zeros_like(part), where=whole > 0)


def _total_error(errors: Sequence[np.ndarray], added: np.ndarray) -> np.ndarray:
    """The root of T, from the m standard errors and (1 + 1/m) B."""
    return np.sqrt(_average([error**2 for error in errors]) + added)


def _error_of_total(parts: Sequence[Estimates], added: np.ndarray, ijse: np.ndarray) -> np.ndarray:
    """The pooled IJSE's Monte Carlo error: how far other imputations and draws would move it."""
    m = len(parts)
    from_draws = _average([(2 * part.ijse * part.ijse_mcse) ** 2 for part in parts])
    from_both = np.var([part.ijse**2 for part in parts], axis=0, ddof=1)
    of_within = np.maximum(from_draws, from_both) / m
    of_between = 2 * added**2 / (m - 1)
    return _fraction(np.sqrt(of_within + of_between), 2 * ijse)


def _equally_many(parts: Sequence[Estimates]) -> list[np.ndarray]:
    """The draws of each, thinned to the fewest that any has, so that all count alike."""
    fewest = min(part.draws.shape[1] for part in parts)
    return [part.draws[:, np.arange(fewest) * part.draws.shape[1] // fewest] for part in parts]


def _pooled_interval(
    parts: Sequence[Estimates],
    draws: Sequence[np.ndarray],
    se: np.ndarray,
    df: np.ndarray,
    added: np.ndarray,
    bias: np.ndarray,
) -> Calibrated:
    """The default interval, in the shape of the mixture of the posteriors."""
    each = [part.interval for part in parts]
    centres = np.array([interval.centre for interval in each])
    centre = centres.mean(axis=0)

    # A few posteriors far apart make a lumpy mixture, whose tails are too short and whose skew is
    # mostly chance. So they are brought closer. That keeps the skew of each, and the skew that
    # comes of their widening along with their centres.
    spread = np.sqrt(_average([interval.sd**2 for interval in each]))
    scatter = centres.std(axis=0)
    closing = _fraction(np.maximum(scatter - MOST_SCATTER * spread, 0), scatter)
    shape = np.hstack(
        [own + closing * (centre - at) for own, at in zip(draws, centres, strict=True)]
    )

    least_se = _total_error([interval.least_se[:, 0] for interval in each], added)
    mixture = np.hstack(draws)
    return replace(
        calibrated(shape, se, df, each[0].bounds, bias, parts[0].estimator),
        estimate=_average([interval.estimate for interval in each]),
        centre=centre,
        post_sd=(mixture - mixture[:, :1]).std(axis=1, ddof=1, keepdims=True),
        least_se=least_se[:, np.newaxis],
        flat=np.any([interval.flat for interval in each], axis=0),
    )


def _pooled_bias(fits: Fits) -> np.ndarray:
    """The upward bias of each share of variance, which imputation adds to.

    Error in the slopes behind a share lifts it, in proportion to their variance. A result knows
    only the lift that complete data would give, and an adjusted share is free of only that much.
    """
    hypotheses, first = fits[0]
    own = _average([part.interval.bias[:, 0] for _, part in fits])
    terms = [hypotheses.shares.get(name) for name in first.names]
    bias = own.copy()
    for row in np.flatnonzero(own):
        if terms[row] is not None:
            same_slopes = [term is terms[row] for term in terms]
            bias[same_slopes] += own[row] * _added_variance(fits, first.names[row])
    return bias


def _added_variance(fits: Fits, share: str) -> float:
    """(1 + 1/m) B of the slopes behind a share, on average, over their posterior variance."""
    slopes = [hypotheses.shares[share](part)[0] for hypotheses, part in fits]
    means = np.array([draws.mean(axis=1) for draws in slopes])
    return float(np.diag(between(means @ wald.basis_of(slopes[0]).T)).mean())


def pooled_limit_errors(estimates: Estimates, level: float) -> np.ndarray:
    """The Monte Carlo errors (2, F) of the limits: the estimate's, B / m, with that of the SE."""
    assert estimates.fmi is not None
    interval = estimates.interval
    of_estimate = interval.se[:, 0] * np.sqrt(estimates.fmi / (estimates.n_imputations + 1))
    reach = np.abs(interval.at(level) - interval.centre[:, 0])
    return np.hypot(of_estimate, reach * estimates.se_noise)


def _mean_influence(parts: Sequence[Estimates]) -> np.ndarray:
    """Each unit's, over the imputations that have as many units as the first."""
    units = parts[0].units
    alike = [part for part in parts if len(part.units) == len(units)]
    return _average([part.influence[:, _places(units, part.units)] for part in alike])


def _places(units: pd.Index, among: pd.Index) -> np.ndarray:
    """Where the units are in another imputation: by label, or else, as in a stack, by position."""
    if units.is_unique and among.is_unique and units.isin(among).all():
        return among.get_indexer(units)
    return np.arange(len(units))


@dataclass(frozen=True)
class PooledHypotheses(wald.Testable):
    """Joint tests by the statistic D1 of Li, Raghunathan and Rubin.

    For q quantities, with r the mean of the eigenvalues of (1 + 1/m) B / U, it is the Wald
    statistic on the covariance (1 + r) U. That is then scaled as a single fit's is, in `wald`.
    Reiter's (2007) degrees of freedom are close to `barnard_rubin`'s, but fail with few clusters.
    """

    fits: Fits
    terms: Mapping[str, wald.Term]

    words = (
        "Robust F tests by the approximation of Pustejovsky and Tipton (2018), pooled over the "
        "imputations by the statistic of Li, Raghunathan, and Rubin (1991)."
    )

    def tests(self, estimates: Estimates, names: Any) -> dict[str, wald.Test]:
        chosen = [hypotheses.choose(part, names) for hypotheses, part in self.fits]
        return {label: self._d1([each[label] for each in chosen]) for label in chosen[0]}

    def _d1(self, terms_by_fit: Sequence[Sequence[wald.Term]]) -> wald.Test:
        basis = None
        found = []
        for (hypotheses, part), terms in zip(self.fits, terms_by_fit, strict=True):
            draws, influence = wald.evaluated(terms, part)
            if basis is None:
                basis = wald.basis_of(draws)
            moments = hypotheses.moments(part, basis @ draws, basis @ influence)
            if moments is None:
                return np.nan, len(basis), np.nan, np.nan
            found.append(moments)

        means = np.array([moments.mean for moments in found])
        m, q = means.shape
        within = _average([moments.cov for moments in found])
        r = np.trace(np.linalg.solve(within, between(means))) / q
        eta = float(np.mean([moments.eta for moments in found]))
        f = wald.Moments(means.mean(axis=0), (1 + r) * within, eta).f
        df2 = float(barnard_rubin(m, r / (1 + r), np.array(eta - q + 1), q))
        return f, q, df2, special.fdtrc(q, df2, f)
