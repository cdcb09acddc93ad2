"""Signs in the draws of random effects that are undeclared, or declared as what they are not.

They rest on one fact. If K effects are normal with SD σ, then given the effects
Q = Σ (u − mean)² / σ² is close to χ² on K degrees of freedom over the posterior, however the data
arose, as long as the prior of σ is weak beside K effects. So Q is independent of the effects too.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import special

from ijse.posterior.effects import Effects, level_dim
from ijse.posterior.formats import EFFECT_NAME
from ijse.posterior.marginal import regressors, residuals, thinning, unit_length
from ijse.posterior.variable import Posterior, Variable

SMALL = 36  # elements of a variable that may hold the effects' SDs or covariances


def likely_effects(posterior: Posterior, counts: set[int]) -> list[str]:
    """Name the variables that look like random effects, or have one of these `counts` of them."""
    positive, found = _elements(posterior, above=0), []
    for name, variable in posterior.items():
        if lengths := {len(variable.dims[dim]) for dim in variable.long_dims}:
            # A short vector would match one of many scales by chance.
            scales = [sd for key, sd in positive.items() if key in posterior or max(lengths) > 9]
            named = EFFECT_NAME.fullmatch(variable.element_names()[0])
            if named or counts & lengths or _is_shrunk(variable, scales):
                found.append(name)
    return found


def is_copy(variable: Variable, effects: Sequence[Effects]) -> bool:
    """Say whether a draw of the variable is a linear function of the same draw of `effects`."""
    draw = variable.by_level(level_dim(variable, None, "idata"))[..., -1]
    design = [each.values[..., -1] for each in effects if len(each.values) == len(draw)]
    left = residuals(draw.T, basis := regressors(np.hstack([0 * draw, *design]).T))
    return bool(1 < len(basis) < len(draw) and np.all(left.std(axis=1) <= 1e-3 * draw.std(axis=0)))


def likely_sd(u: np.ndarray, posterior: Posterior, own: np.ndarray | None = None) -> str | int:
    """Name the SD of `u`, thinned and about zero: 1 if unscaled, and 0 if `own` or none fits."""
    k, u = u[..., 0].size, np.nan_to_num(u, posinf=0, neginf=0)
    spread = np.log(np.einsum("ljt,ljt->t", u, u, dtype=float) / max(k - 1, 1) + 1e-300) / 2
    if own is not None and _misfit(np.log(own) - spread, 2 * k, spread) < 2.5:
        return 0
    sds = _elements(posterior, above=0)
    ranked = ((_misfit(np.log(x) - spread, 2 * k, spread), name) for name, x in sds.items())
    return min([(1.5, ""), *ranked])[1] or int(_misfit(spread, 2 * k) < 1.5)


def is_density(values: np.ndarray) -> bool:
    """A log-density has a ceiling and a long lower tail, where effects lie about zero."""
    x = values[:200, 0, thinning(values.shape[2])]
    return bool(abs(x.mean()) > x.std() / 5 or np.mean((x - x.mean()) ** 3) < -0.5 * x.std() ** 3)


def misdeclared(effects: Effects, posterior: Posterior) -> tuple[str, str] | None:
    """Give a sign that the effects are dependent or lack their declared law, and the remedy."""
    k, n_terms, n_draws = effects.values.shape
    u = effects.values[..., few := thinning(n_draws)]
    if k > 1 and np.any(u.sum(axis=0, dtype=float).var(axis=1) < 0.02 * u.var(axis=2).sum(axis=0)):
        fault = "sum to zero, so clusters are not independent and the intercept holds their mean"
        return fault, "Fit the model with ordinary, independent effects."
    if not effects.normal:
        return None
    z, sd = effects.standardised(np.arange(k), few, float)[1:]
    squares = np.einsum("ljt,ljt->jt", z, z)
    remedy = "Give an SD, not a variance or precision, and 1 for a non-centred model's effects."
    # A strong prior also parts an SD from its effects, so another must be found that fits them.
    for j, own in enumerate(effects.sd[0, :, few] if posterior and len(effects.sd) == 1 else ()):
        terms = [j] if effects.sd.shape[1] > 1 else slice(None)
        rival = likely_sd((u - effects.mean[..., few])[:, terms], posterior, own)
        if rival and (rival != 1 or np.ptp(own)):
            return f"appear to have the SD {rival!r}, not the declared SD", remedy
    if max(_log_variance(q, k) for q in squares) > 2.5:
        return "do not seem to have the declared SD", remedy
    # Given the effects, a mean or correlation of theirs lies about its value among the levels.
    moments = [(z.mean(axis=0)[j] * s, s, "mean") for j, s in enumerate(sd[0]) if len(sd) == 1]
    if effects.root is None and n_terms > 1:
        r = np.sum(z[:, 0] * z[:, 1], axis=0) / np.sqrt(squares[0] * squares[1])
        moments.append((r, 1 - r**2, "correlation"))
    for (name, values), (moment, scale, what) in product(_elements(posterior).items(), moments):
        if _misfit((values - moment) / scale, k, moment) < 1:
            remedy = "Declare them as (mean, SD), or as (mean, SD, correlation)."
            return f"appear to have the {what} {name!r}", remedy
    return None


def _misfit(gap: np.ndarray, precision: int, moment: np.ndarray | None = None) -> float:
    """Give under 1 if `gap` has mean 0 and this precision, and is independent of `moment`."""
    mean, sd = np.sqrt(precision) * np.array([gap.mean(), gap.std() + 1e-12])
    r = 0 if moment is None else unit_length(gap - gap.mean()) @ unit_length(moment - moment.mean())
    return max(abs(mean) / 0.5, abs(np.log(sd) / np.log(1.25)), abs(r) / 0.2)


def _log_variance(squares: np.ndarray, k: int) -> float:
    """Give the variance of log Q over the draws, as a multiple of that of a log χ²."""
    return np.var(np.log(squares + np.finfo(float).tiny)) / special.polygamma(1, k / 2)


def _is_shrunk(variable: Variable, scales: list[np.ndarray]) -> bool:
    """Say whether a column's spread follows an SD or variance as that of random effects would."""
    values = variable.by_level(level_dim(variable, None, "idata"), slice(5000))
    if (k := len(values)) < 5:
        return False
    variances = [1, *(sd**2 for sd in scales), *(v for v in scales if k > 9)]
    with np.errstate(invalid="ignore"):  # a prediction may be infinite
        spreads = values[:, :SMALL, thinning(values.shape[2])].var(axis=0)
    candidates = (k * spread / variance for spread in spreads for variance in variances)
    return any(abs(q.mean() - k) < 3 + k / 20 and 0.6 < _log_variance(q, k) < 2 for q in candidates)


def _elements(posterior: Posterior, above: float = -np.inf) -> dict[str, np.ndarray]:
    small = (item for v in posterior.values() if v.size <= SMALL for item in v.columns().items())
    return {name: draws[thinning(len(draws))] for name, draws in small if draws.min() > above}
