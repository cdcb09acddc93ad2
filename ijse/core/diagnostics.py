"""Reasons to doubt an IJSE, each with its threshold and its remedy."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ijse.core.checks import listing
from ijse.core.doubts import (
    ConvergenceWarning,
    FewUnitsWarning,
    HeavyTailWarning,
    IJSEWarning,
    ModelWarning,
    MonteCarloWarning,
)
from ijse.core.estimates import Estimates
from ijse.core.estimators import MEAN
from ijse.core.influence import Jackknife
from ijse.core.intervals import instability

MAX_RHAT = 1.05
MAX_INFLATION = 0.05  # of the IJSE, by Monte Carlo noise
MAX_MCSE = 0.10  # relative to the IJSE
MIN_UNITS = 50  # the paper finds 40 clusters too few
MIN_DF = 4  # below which Tipton (2015) finds Satterthwaite's approximation unreliable
MAX_SHARE = 1 / 3  # of the IJ variance, from one unit
MAX_GROWTH = 1.2  # of an IJSE, when its units are merged into larger ones
MAX_STRETCH = 1.25  # of the credible interval, beyond which the scale of the stretching shows


@dataclass(frozen=True)
class Judgement:
    doubts: list[IJSEWarning]
    notes: list[str]
    guides: np.ndarray  # for each functional, whether its IJSE is a guide to its error


def diagnose(
    estimates: Estimates,
    ij: Jackknife,
    *,
    debias: bool,
    level: float,
    own: Collection[str],
    at_zero: Collection[str] = (),
) -> Judgement:
    """What to say of any fit's numbers. ``own`` names the functionals that the user defined."""
    ij = ij.rows(slice(len(estimates.names)))
    long_tailed = instability(estimates.interval.ordered) == 1
    unstable = long_tailed & (estimates.estimator == MEAN)
    self_fitted = np.asarray(estimates.self_fitted.any(axis=1))
    # Where the IJSE is no guide, neither its noise nor its largest part is worth a warning.
    guides = ~(unstable | self_fitted | [name in at_zero for name in estimates.names])
    guides &= not estimates.prior_bound
    doubts = [
        *_unstable_means(estimates.names[unstable]),
        *_no_residual(estimates, self_fitted),
        *_too_few_draws(estimates, ij, debias, guides),
        *_too_few_units(estimates, guides),
        # Among influence values that are largely noise, one may stand out by chance.
        *_dominant_unit(estimates, guides & ~_inflated(ij)),
    ]
    notes = [
        *estimates.estimator.notes,
        *_long_tails(estimates.names[long_tailed & ~unstable]),
        *_transforms(estimates, own, level),
        *_never_negative(estimates, own),
    ]
    if debias:
        notes.append("Monte Carlo inflation is removed from the IJSE.")
    return Judgement(doubts, notes, guides)


def rhat(chains: np.ndarray) -> float:
    """Rank-normalised, folded, split R-hat of (chains, draws), after Vehtari et al. (2021)."""
    half = chains.shape[1] // 2
    split = np.vstack([chains[:, :half], chains[:, -half:]])
    worst = 1.0
    for values in (split, np.abs(split - np.median(split))):
        _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
        ranks = np.cumsum(ties) - (ties - 1) / 2
        z = special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[position].reshape(values.shape)
        if np.ptp(z) > 0:
            within = max(z.var(axis=1, ddof=1).mean(), 1e-12)  # chains can be stuck apart
            worst = max(worst, np.sqrt(1 - 1 / half + z.mean(axis=1).var(ddof=1) / within))
    return float(worst)


def unmixed(draws: np.ndarray, n_chains: int, names: pd.Index) -> list[IJSEWarning]:
    values = np.array([rhat(row.reshape(n_chains, -1)) for row in draws])
    if values.max() <= MAX_RHAT:
        return []
    message = (
        f"The chains have not mixed for {listing(names[values > MAX_RHAT])}: R-hat reaches "
        f"{values.max():.2f}, above {MAX_RHAT}. Run them longer or reparameterise the model "
        "before using any of these numbers."
    )
    return [ConvergenceWarning(message)]


def alike_within(
    column: str, groups: np.ndarray, estimates: Estimates, judged: np.ndarray
) -> list[IJSEWarning]:
    """Warn if units that share a value of ``column``, coded as ``groups``, have like influence.

    For independent units a group's squared total is about the sum of its squares, so the ratio of
    the two, each summed over the groups, is near a chi-square over its degrees of freedom.
    """
    worst = MAX_GROWTH**2
    name = None
    for own, influence in zip(estimates.names[judged], estimates.influence[judged], strict=True):
        expected = np.bincount(groups, influence**2)
        if not expected.any():
            continue
        ratio = np.sum(np.bincount(groups, influence) ** 2) / expected.sum()
        df = 1 / np.sum((expected / expected.sum()) ** 2)
        if ratio > worst and special.chdtrc(df, df * ratio) < 0.005 / judged.sum():
            worst, name = ratio, own
    if name is None:
        return []
    message = (
        f"Clusters with the same {column!r} are alike, so they are not independent: with "
        f"{column!r} alone as the cluster, the IJSE of {name!r} would be {worst**0.5:.1f} times "
        "as large. Use that as the cluster. If two crossed columns both matter, no one choice "
        "serves, and you need two-way clustering, as in R's sandwich::vcovCL."
    )
    return [ModelWarning(message)]


def _unstable_means(names: np.ndarray) -> list[IJSEWarning]:
    if not len(names):
        return []
    message = (
        f"The posterior of {listing(names)} has very long tails, as a ratio has when its "
        "denominator can be near zero. Its mean and standard errors are not stable, and more draws "
        "may not help. Use the posterior median: estimate='median', or --estimate median."
    )
    return [HeavyTailWarning(message)]


def _long_tails(names: np.ndarray) -> list[str]:
    """For a quantile, which they do not disturb."""
    if not len(names):
        return []
    return [
        f"The posterior of {listing(names)} has very long tails, as a ratio has when its "
        "denominator can be near zero. Go by the interval, which may be far wider than the SE "
        "suggests. Its posterior SD and its F test mean nothing."
    ]


def _no_residual(estimates: Estimates, rows: np.ndarray) -> list[IJSEWarning]:
    """Warn of units whose leverage is 1."""
    if not rows.any():
        return []
    units = estimates.self_fitted.any(axis=0)
    noun = estimates.noun
    remedy = "Merge a rare level with another, or leave out a predictor that marks one row."
    if noun == "cluster":
        remedy = (
            "State that assumption, which a multilevel model makes too. Only more clusters can "
            "judge the effect without it."
        )
    message = (
        f"The adjusted SE of {listing(estimates.names[rows])} is not robust. The fit passes "
        f"through {noun} {listing(estimates.units[units], 3)} (a leverage of 1), which leaves no "
        f"residual to measure, so the IJSE is far too small. The adjusted SE and the interval "
        f"assume that any such {noun} varies as the others do. {remedy}"
    )
    return [FewUnitsWarning(message)]


def _inflated(ij: Jackknife) -> np.ndarray:
    """Whether Monte Carlo noise adds too much to each plain IJSE."""
    return ij.variance > (1 + MAX_INFLATION) ** 2 * (ij.variance - np.diag(ij.noise))


def _too_few_draws(
    estimates: Estimates, ij: Jackknife, debias: bool, judged: np.ndarray
) -> list[IJSEWarning]:
    names = estimates.names
    debiased = estimates.debiased
    n_units = len(estimates.units)
    se = np.sqrt(ij.variance) * judged
    clean = np.sqrt(np.maximum(ij.variance - np.diag(ij.noise), 0))
    swamped = (se > 3 * clean) & ~debiased
    inflated = _inflated(ij) & judged & ~debiased & ~swamped
    unsteady = estimates.ijse_mcse > MAX_MCSE * estimates.ijse
    unsteady &= judged & ~(swamped | inflated)

    messages = []
    if swamped.any():
        messages.append(
            f"The IJSE of {listing(names[swamped])} is nearly all Monte Carlo noise"
            + (", and debias=True left nothing, so the plain value is shown" if debias else "")
            + f". There are far too few draws for {n_units:,} units, or the log-likelihood does "
            "not come from the same draws in the same order."
        )
    if inflated.any():
        messages.append(
            f"Too few draws for {n_units:,} units: Monte Carlo noise inflates the IJSE of "
            f"{listing(names[inflated])} by up to {(se[inflated] / clean[inflated]).max() - 1:.0%} "
            f"(the limit is {MAX_INFLATION:.0%}). Use debias=True, or take more draws."
        )
    if unsteady.any():
        messages.append(
            f"Too few draws: the Monte Carlo error of the IJSE of {listing(names[unsteady])} is "
            f"over {MAX_MCSE:.0%} of it. Take more draws."
        )
    return [MonteCarloWarning(message) for message in messages]


def _too_few_units(estimates: Estimates, judged: np.ndarray) -> list[IJSEWarning]:
    n_units = len(estimates.units)
    noun = estimates.noun
    few = judged & (estimates.design_df < MIN_DF)
    if few.any():
        cause = (
            f"Only a few of the {n_units:,} {noun}s matter, as when few are treated or there are "
            "outliers"
        )
        if n_units <= 2 * MIN_DF:
            cause = f"Only {n_units} {noun}s"
        message = (
            f"{cause}. That leaves {estimates.design_df[few].min():.1f} degrees of freedom for "
            f"{listing(estimates.names[few])}. The interval and p allow for it, but only roughly "
            f"under {MIN_DF}."
        )
    elif n_units < MIN_UNITS:
        message = (
            f"Only {n_units} {noun}s: with fewer than {MIN_UNITS} a robust standard error is "
            "noisy. The interval and p allow for that; the estimate plus or minus two SEs does not."
        )
    else:
        return []
    return [FewUnitsWarning(message)]


def _dominant_unit(estimates: Estimates, judged: np.ndarray) -> list[IJSEWarning]:
    influence = estimates.influence
    names = estimates.names
    noun = estimates.noun
    largest = np.abs(influence).argmax(axis=1)
    total = np.einsum("fi,fi->f", influence, influence)
    share = influence[np.arange(len(names)), largest] ** 2 / np.where(total > 0, total, 1)
    # Influence values are like products of normals, whose tail is exponential. So by chance the
    # largest of n, over all functionals, reaches about this many SDs in a few samples of 100.
    reach = np.log(25 * influence.size)
    limit = max(MAX_SHARE, reach**2 / (reach**2 + len(estimates.units)))
    # Where the design leaves only a few units to speak, one of them is bound to be the loudest.
    dominated = judged & (share > limit) & (estimates.design_df >= MIN_DF)
    if not dominated.any():
        return []
    worst = np.argmax(share * dominated)
    others = [name for name in names[dominated] if name != names[worst]]
    also = f"; also exceeded for {listing(others)}" if others else ""
    message = (
        f"One {noun} dominates: {listing([estimates.units[largest[worst]]])} supplies "
        f"{share[worst]:.0%} of the IJ variance of {names[worst]!r} (the limit is "
        f"{limit:.0%}{also}). Check that {noun} for errors, and fit the model without it too."
    )
    return [FewUnitsWarning(message)]


def _transforms(estimates: Estimates, own: Collection[str], level: float) -> list[str]:
    """Explain why one of the user's functionals has limits out of step with another row's."""
    if not own:
        return []
    interval = estimates.interval
    tail = np.full_like(interval.se, (1 - level) / 2)
    far = interval.half_width(tail) > -MAX_STRETCH * special.ndtri(tail) * interval.sd
    sources: dict[bytes, int] = {}
    for f, draws in enumerate(estimates.draws[:, :100]):
        # Two rows whose draws rank alike, or in reverse, are functions of each other.
        rising = draws * np.sign(draws[-1] - draws[0])
        if len(np.unique(rising)) < 10:
            continue
        source = sources.setdefault(np.argsort(rising, kind="stable").tobytes(), f)
        if source == f or estimates.names[f] not in own or not far[f, 0]:
            continue
        if abs(np.corrcoef(estimates.draws[[source, f]])[0, 1]) < 0.995:
            name, other = estimates.names[[f, source]]
            return [
                f"{name!r} is a function of {other!r} alone, but each interval is widened on its "
                "own scale, so their limits need not correspond. For limits that do, apply the "
                f"function to those of {other!r}."
            ]
    return []


def _never_negative(estimates: Estimates, own: Collection[str]) -> list[str]:
    """Draws cannot tell a clear effect from a quantity whose null value is not zero."""
    interval = estimates.interval
    positive = estimates.names[interval.signed & (interval.ordered[:, 0] > 0)]
    if not (names := [name for name in positive if name in own]):
        return []
    return [
        f"p tests against zero. All draws are positive for {listing(names, 3)}: where that must "
        "be so, as for an SD or an odds ratio of your own, ignore p and read the interval."
    ]
