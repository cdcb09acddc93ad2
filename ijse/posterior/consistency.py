"""Is the supplied log-likelihood the posterior's own?

Let L be its sum over units, and z a parameter's normal scores over the draws. If L is all of the
posterior but a weak prior, it falls away from its peak as −z²/2, whether or not the model is right.
So the *pull* Cov(L, z) is near 0, the *share* −Cov(L, z²) is near 1, and twice the variance of L
counts the parameters.

That holds for parameters, and what we are given may be any functional. A ratio or an indicator has
a share near 0, and a sum of squares near its null has a pull towards zero. Those that could be of
such a kind are held to wider limits.
"""

import numpy as np
from scipy import special

from ijse.core.checks import listing
from ijse.core.influence import Stretches
from ijse.posterior.marginal import regressors, residuals
from ijse.posterior.mixed_model import MixedModel

MAX_PULL = 1.0
MAX_PULL_OF_ANY = 8.0  # of a sum of 128 squares
SHARES = (0.7, 1.5)
SCALES = (0.8, 1.25)
MAX_SHARE_OF_ANY = 3.0  # a difference of sums of squares reaches 2
MARGIN = 3.5  # Monte Carlo errors


def doubts(sums: np.ndarray, model: MixedModel, cuts: Stretches, n_rows: int) -> list[str]:
    """Warn if L does not fit the draws. `sums` has its parts: the rows' and the effects' terms."""
    priors = [v for name, v in model.log_prior.items() if name in (*model.shared, "lprior")]
    log_priors = (np.nan_to_num(v.by_level(None)[0].sum(axis=0), neginf=0) for v in priors)
    if not model.names or not (finding := _mismatch([*sums, *log_priors], model, cuts, n_rows)):
        return []
    may_be_prior = not (priors or finding.startswith("its scale"))
    such = f", such as {listing(model.by_row, 3)}," * bool(model.by_row)
    effects = f"random effects{such} are left out (pass random_effects, and any cluster)"
    if model.n_effects:
        effects = "the random effects do not have the declared mean, SD or density"
    return [
        f"The log-likelihood does not look like this posterior's own: {finding}. If it is not, "
        "these standard errors are wrong. Likely causes: rows or terms are missing, such as those "
        "in a Potential or target += (add them); it is scaled or averaged (give each unit's own); "
        "it was computed at other parameters or predictors (use the model's)"
        + ("." if model.has_none else f"; {effects}.")
        + " A strong prior shows in the same way, and does no harm." * may_be_prior
    ]


def _mismatch(sums: list, model: MixedModel, cuts: Stretches, n_rows: int) -> str | None:
    draws, names, n_effects = model.theta, model.names, model.n_effects
    if n_effects and model.effects and model.likelihood == "marginal":
        # The effects' terms cancel the rows' dependence on them, so the rows' scale lies between
        # r ratio and ratio / r, the slopes of two regressions. Heavy tails lower both, as r does.
        rows, added = residuals(np.array(sums[:2]), regressors(draws))
        r, ratio = -np.corrcoef(rows, added)[0, 1], rows.std() / added.std()
        if r < -0.3 or r * ratio > SCALES[1] or ratio < SCALES[0] * r**2:
            return f"its scale is {np.sign(r) * ratio:.2g} times what the random effects imply"
    n_clusters = len(model.ids) or n_rows
    n_units = n_clusters if n_effects else n_rows
    n_draws = draws.shape[1]
    order = np.argsort(draws, axis=1)
    ranked = np.take_along_axis(draws, order, axis=1)
    scores = special.ndtri((np.arange(n_draws) + 0.5) / n_draws)
    scores /= scores.std()
    z = scores[np.argsort(order, axis=1)]
    total = np.sum([part - part.mean() for part in sums], axis=0)
    pull, share = z @ total / n_draws, -(z**2) @ total / n_draws
    rest = total - pull[:, None] * z + share[:, None] * (z**2 - 1) / 2
    parts = np.add.reduceat([rest * z, rest * (z**2 - 1)], cuts.edges[:-1], axis=2) / n_draws
    pull_error, share_error = MARGIN * np.sqrt((parts**2).sum(axis=2))
    n_parameters = 2 * rest.var(axis=1).min() + 1

    mean, sd = draws.mean(axis=1), draws.std(axis=1)
    normal = (ranked - mean[:, None]) @ scores / n_draws > 0.99 * sd
    near_zero = (ranked[:, 0] * ranked[:, -1] > 0) & (abs(mean) < MAX_PULL_OF_ANY * sd)
    regular = normal & ~(near_zero & (pull * np.sign(mean) < -0.4))
    # The other parameters spread as a scale parameter grows, which lowers L and so pulls on it.
    limit = np.where(regular, MAX_PULL, MAX_PULL_OF_ANY) + n_parameters / np.sqrt(2 * n_units)
    excess = abs(pull) - pull_error - limit
    least, most = share - share_error - 4 * n_effects / n_draws, share + share_error

    if least.max() > MAX_SHARE_OF_ANY or (regular.any() and np.median(least[regular]) > SHARES[1]):
        i = least.argmax()
    elif excess.max() > 0:
        i = excess.argmax()
        return f"it pulls {names[i]!r} {abs(pull[i]):.1f} posterior SDs away from its estimate"
    elif n_effects:  # the error of the fitted density lowers the shares
        return None
    elif total.std() < 0.3 or (regular.any() and most[regular].max() < SHARES[0]):
        i = np.where(regular, share, share - 9).argmax()
    else:
        # Random effects are no more than the rows, and take a parameter's precision away from L.
        unseen = (n_parameters - 1.5 * model.n_shared) * (n_parameters < 2 * n_rows)
        allowed = max(30, n_clusters / 2) if model.grouped else np.inf
        if unseen > (8 if (most[regular] < SHARES[0]).any() else allowed):
            return f"it depends on about {n_parameters:.0f} parameters, most of them unseen"
        return None
    return f"it accounts for {share[i]:z.0%} of the posterior precision of {names[i]!r}"
