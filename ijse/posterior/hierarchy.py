"""Signs in the draws of random effects that are undeclared, or declared as what they are not.

They rest on one fact. If K effects are normal with SD σ, then given the effects
Q = Σ (u − mean)² / σ² is close to χ² on K degrees of freedom over the posterior, however the data
arose, as long as the prior of σ is weak beside K effects.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import special

from ijse.posterior.effects import Effects, level_dim
from ijse.posterior.formats import EFFECT_NAME
from ijse.posterior.marginal import regressors, residuals, thinning
from ijse.posterior.variable import Posterior, Variable

SMALL = 36  # elements of a variable that may hold the effects' SDs or covariances


def likely_effects(posterior: Posterior, counts: set[int]) -> list[str]:
    """Name the variables that look like random effects, or have one of these `counts` of them."""
    positive = {name: v for name, v in _elements(posterior).items() if v.min() > 0}
    found = []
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
    left = residuals(draw.T, regressors(np.hstack([0 * draw, *design]).T))
    return bool(design and np.all(left.std(axis=1) <= 1e-3 * draw.std(axis=0)))


def is_density(values: np.ndarray) -> bool:
    """A log-density has a ceiling and a long lower tail, where effects lie about zero."""
    x = values[:200, 0, thinning(values.shape[2])]
    return bool(abs(x.mean()) > x.std() / 5 or np.mean((x - x.mean()) ** 3) < -0.5 * x.std() ** 3)


def misdeclared(effects: Effects, posterior: Posterior) -> tuple[str, str] | None:
    """Give a sign that the effects are dependent or lack their declared law, and the remedy."""
    k, n_terms, n_draws = effects.values.shape
    few = thinning(n_draws, 250)
    u = effects.values[..., few]
    if k > 1 and np.any(u.sum(axis=0, dtype=float).var(axis=1) < 0.02 * u.var(axis=2).sum(axis=0)):
        fault = "sum to zero, so clusters are not independent and the intercept holds their mean"
        return fault, "Fit the model with ordinary, independent effects."
    if not effects.normal:
        return None
    z, sd = effects.standardised(np.arange(k), few, float)[1:]
    squares = np.einsum("ljt,ljt->jt", z, z)
    if max(_log_variance(q, k) for q in squares) > 2.5:
        remedy = "Give an SD, not a variance or precision, and 1 for a non-centred model's effects."
        return "do not seem to have the declared SD", remedy
    # Given the effects, a mean or correlation of theirs lies about its value among the levels.
    moments = [(z.mean(axis=0)[j] * s, s, "mean") for j, s in enumerate(sd[0]) if len(sd) == 1]
    if effects.root is None and n_terms > 1:
        r = np.sum(z[:, 0] * z[:, 1], axis=0) / np.sqrt(squares[0] * squares[1])
        moments.append((r, 1 - r**2, "correlation"))
    for (name, values), (moment, scale, what) in product(_elements(posterior).items(), moments):
        gap = (values[few] - moment) / scale * np.sqrt(k)
        standard = abs(gap.mean()) < 0.5 and 0.8 < gap.std() < 1.25
        if standard and abs(np.corrcoef(gap, moment)[0, 1]) < 0.2:
            remedy = "Declare them as (mean, SD), or as (mean, SD, correlation)."
            return f"appear to have the {what} {name!r}", remedy
    return None


def _log_variance(squares: np.ndarray, k: int) -> float:
    """Give the variance of log Q over the draws, as a multiple of that of a log χ²."""
    return np.var(np.log(squares + np.finfo(float).tiny)) / special.polygamma(1, k / 2)


def _is_shrunk(variable: Variable, scales: list[np.ndarray]) -> bool:
    """Say whether a column's spread follows an SD or variance as that of random effects would."""
    values = variable.by_level(level_dim(variable, None, "idata"), slice(5000))
    few = thinning(values.shape[2])
    if (k := len(values)) < 5:
        return False
    variances = [1, *(sd[few] ** 2 for sd in scales), *(v[few] for v in scales if k > 9)]
    with np.errstate(invalid="ignore"):  # a prediction may be infinite
        spreads = values[:, :SMALL, few].var(axis=0)
    candidates = (k * spread / variance for spread in spreads for variance in variances)
    return any(abs(q.mean() - k) < 3 + k / 20 and 0.6 < _log_variance(q, k) < 2 for q in candidates)


def _elements(posterior: Posterior) -> dict[str, np.ndarray]:
    small = (variable for variable in posterior.values() if variable.size <= SMALL)
    return {name: draws for variable in small for name, draws in variable.columns().items()}
