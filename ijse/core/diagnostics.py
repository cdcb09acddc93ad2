"""Reasons to doubt an IJSE, each with its threshold and its remedy."""

from contextvars import ContextVar

import numpy as np
import pandas as pd
from scipy import special

from ijse.core.checks import listing
from ijse.core.influence import Jackknife

MAX_RHAT = 1.05
MAX_INFLATION = 0.05  # of the IJSE, by Monte Carlo noise
MAX_MCSE = 0.10  # relative to the IJSE
MIN_UNITS = 50  # the paper finds 40 clusters too few
MIN_PER_LEVEL = 5  # independent units at each level of a categorical predictor
MAX_SHARE = 1 / 3  # of the IJ variance, from one unit

# While this is set a result keeps its warnings but does not raise them. Unlike a warnings filter,
# it is safe among threads.
MUTED: ContextVar[bool] = ContextVar("muted", default=False)


class IJSEWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""


def rhat(chains: np.ndarray) -> float:
    """Rank-normalised, folded, split R-hat of (chains, draws), after Vehtari et al. (2021)."""
    half = chains.shape[1] // 2
    split = np.vstack([chains[:, :half], chains[:, -half:]])
    worst = 1.0
    for values in (split, np.abs(split - np.median(split))):
        ranks = pd.Series(values.ravel()).rank().to_numpy().reshape(values.shape)
        z = special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))
        if np.ptp(z) > 0:
            within = max(z.var(axis=1, ddof=1).mean(), 1e-12)  # chains can be stuck apart
            worst = max(worst, np.sqrt(1 - 1 / half + z.mean(axis=1).var(ddof=1) / within))
    return float(worst)


def unmixed(draws: np.ndarray, n_chains: int, names: pd.Index) -> list[str]:
    values = np.array([rhat(row.reshape(n_chains, -1)) for row in draws])
    if values.max() <= MAX_RHAT:
        return []
    return [
        f"The chains have not mixed for {listing(names[values > MAX_RHAT])}: R-hat reaches "
        f"{values.max():.2f}, above {MAX_RHAT}. Run them longer or reparameterise the model "
        "before using any of these numbers."
    ]


def too_few_draws(
    ij: Jackknife, names: np.ndarray, debiased: np.ndarray, debias: bool, judged: np.ndarray
) -> list[str]:
    """Doubts about the ``judged`` IJSEs. ``debiased`` marks those with the noise taken out."""
    n_units = ij.influence.shape[1]
    se = np.sqrt(ij.variance) * judged
    clean = np.sqrt(np.maximum(ij.variance - np.diag(ij.noise), 0))
    swamped = (se > 3 * clean) & ~debiased
    inflated = (se > (1 + MAX_INFLATION) * clean) & ~debiased & ~swamped
    unsteady = np.where(debiased, ij.mcse_debiased > MAX_MCSE * clean, ij.mcse > MAX_MCSE * se)
    unsteady &= judged & ~(swamped | inflated)

    doubts = []
    if swamped.any():
        doubts.append(
            f"The IJSE of {listing(names[swamped])} is nearly all Monte Carlo noise"
            + (", and debias=True left nothing, so the plain value is shown" if debias else "")
            + f". There are far too few draws for {n_units:,} units, or the log-likelihood does "
            "not come from the same draws in the same order."
        )
    if inflated.any():
        doubts.append(
            f"Too few draws for {n_units:,} units: Monte Carlo noise inflates the IJSE of "
            f"{listing(names[inflated])} by up to {(se[inflated] / clean[inflated]).max() - 1:.0%} "
            f"(the limit is {MAX_INFLATION:.0%}). Use debias=True, or take more draws."
        )
    if unsteady.any():
        doubts.append(
            f"Too few draws: the Monte Carlo error of the IJSE of {listing(names[unsteady])} is "
            f"over {MAX_MCSE:.0%} of it. Take more draws."
        )
    return doubts


def too_few_units(
    influence: np.ndarray, names: np.ndarray, units: pd.Index, noun: str
) -> list[str]:
    doubts = []
    if len(units) < MIN_UNITS:
        doubts.append(
            f"Only {len(units)} {noun}s: with fewer than {MIN_UNITS} the IJSE is noisy and tends "
            "to be too small. Report the interval, which allows for this, rather than the "
            "estimate plus or minus two IJSEs."
        )
    largest = np.abs(influence).argmax(axis=1)
    total = np.einsum("fi,fi->f", influence, influence)
    share = influence[np.arange(len(names)), largest] ** 2 / np.where(total > 0, total, 1)
    # Influence values are like products of normals, whose tail is exponential. So by chance the
    # largest of n, over all functionals, reaches about this many SDs in a few samples of 100.
    reach = np.log(25 * influence.size)
    if share.max() > (limit := max(MAX_SHARE, reach**2 / (reach**2 + len(units)))):
        worst = share.argmax()
        others = [name for name in names[share > limit] if name != names[worst]]
        doubts.append(
            f"One {noun} dominates: {listing([units[largest[worst]]])} supplies "
            f"{share[worst]:.0%} of the IJ variance of {names[worst]!r} (the limit is "
            f"{limit:.0%}{'; also passed for ' + listing(others) if others else ''}). "
            f"Check that {noun} for errors, and report the fit with and without it."
        )
    return doubts


def thin_levels(name: str, levels: np.ndarray | None, cluster: np.ndarray | None) -> list[str]:
    """A level's mean is fitted to its own units, so few of them leave the IJ little to measure."""
    if levels is None:
        return []
    if cluster is not None:
        width = levels.max() + 1
        levels = pd.unique(cluster * width + levels) % width
    fewest = np.bincount(levels).min()
    if fewest >= MIN_PER_LEVEL:
        return []
    noun = "observation" if cluster is None else "cluster"
    return [
        f"A level of {name!r} occurs in only {fewest} {noun}{'s' * int(fewest > 1)}. With fewer "
        f"than {MIN_PER_LEVEL}, the IJSE of a contrast with that level can be far too small. "
        "Merge rare levels, or report the posterior SD where it is larger."
    ]
