"""What the calibration study computes from each data set, as the analyses of a `CustomStudy`."""

from typing import Any

import numpy as np
from scipy import special

from ijse.core import intervals
from ijse.core.influence import Jackknife, Stretches, jackknife
from ijse.models import five_block
from ijse.models.base import Draws
from ijse.models.fitting import Fit, whole_sample
from ijse.models.multilevel import Multilevel
from ijse.simulation import CustomStudy

LEVEL, BURN_IN = 0.95, 500
RULES = ("posterior", "normal", "logit", "stretched", "calibrated")
# Stretches serve only the Monte Carlo error. Where that goes unused, take the fewest that work.
FEW = 3
# The functionals that are tested. A model reports its own among them.
TESTED = ("indirect", "indirect_std", "eta2", "omega2", "icc", "r2_marginal", "r2_conditional")

Record = dict[str, dict[str, float]]  # by column, then by functional


class Trial(CustomStudy):
    """A study of recipes that a `Result` does not offer: its analysis returns the numbers."""

    @staticmethod
    def record(result: Record) -> Record:
        return result


def _record(names: list[str], **columns: Any) -> Record:
    return {column: dict(zip(names, values, strict=True)) for column, values in columns.items()}


def _tested(fit: Fit) -> tuple[list[str], list[int]]:
    names = [name for name in TESTED if name in fit.names]
    return names, [fit.names.index(name) for name in names]


def candidates(model: Any, rng: np.random.Generator, n_draws: int) -> Record:
    """The own-data functions' estimate and SEs, and the ends of each candidate interval."""
    fit = Fit(model, n_draws, rng)
    names, rows = _tested(fit)
    draws, ij = fit.draws[rows], fit.jackknife(n_stretches=FEW)
    estimate, sd, se = draws.mean(axis=1), draws.std(axis=1, ddof=1), np.sqrt(ij.variance[rows])
    df = intervals.degrees_of_freedom(ij.influence[rows])
    bounds = intervals.bounds_of(names, model.bounds)
    ends = [
        intervals.credible(draws, LEVEL),
        intervals.wald(estimate, se, LEVEL),
        _logit(estimate, sd, se, df, bounds),
        np.clip(intervals.stretched(draws, se, df, LEVEL), bounds[:, :1], bounds[:, 1:]),
        intervals.calibrated(draws, se, df, bounds, fit.bias()[rows], LEVEL),
    ]
    columns = {"estimate": estimate, "post_sd": sd, "ijse": se}
    for rule, (lower, upper) in zip(RULES, np.transpose(ends, (0, 2, 1)), strict=True):
        columns |= {f"{rule}_lower": lower, f"{rule}_upper": upper}
    return _record(names, **columns)


def statistics(model: Any, rng: np.random.Generator, n_draws: int) -> Record:
    """The IJSE with and without the influence of the sample statistics in the functional."""
    fit = Fit(model, n_draws, rng)
    names, rows = _tested(fit)
    return _record(
        names,
        estimate=fit.draws[rows].mean(axis=1),
        post_sd=fit.draws[rows].std(axis=1, ddof=1),
        fixed=np.sqrt(fit.jackknife(statistics=False, n_stretches=FEW).variance[rows]),
        ijse=np.sqrt(fit.jackknife(n_stretches=FEW).variance[rows]),
    )


def likelihoods(model: Multilevel, rng: np.random.Generator, n_draws: int) -> Record:
    """The ICC's IJSE from the marginal, joint and conditional log-likelihoods of one posterior.

    Equal clusters get the paper's Gibbs chain, and unequal ones independent draws.
    """
    posterior = _posterior(model, n_draws, rng)
    stretches, u = Stretches(_icc(posterior)), _effects(model, posterior, rng)
    marginal = jackknife(model.covariance_parts(posterior, stretches, rng), stretches.shares)
    joint = _joint(model, posterior, stretches, u)
    conditional = _joint(model, posterior, stretches, u, conditional=True)
    return _record(
        ["icc"],
        marginal=np.sqrt(marginal.variance),
        joint=np.sqrt(joint.variance),
        debiased=_debiased(joint),
        conditional=_debiased(conditional),
    )


def rerun(model: Any, rng: np.random.Generator, n_draws: int) -> Record:
    """One run of the sampler: the IJSE and its reported Monte Carlo error, plain and debiased."""
    if isinstance(model, Multilevel):
        chain = _posterior(model, n_draws, rng)
        name, ij = "icc", _joint(model, chain, Stretches(_icc(chain)), _effects(model, chain, rng))
    else:
        name, ij = "indirect", Fit(model, n_draws, rng).jackknife()
    return _record(
        [name],
        plain=np.sqrt(ij.variance[:1]),
        plain_mcse=ij.mcse[:1],
        debiased=_debiased(ij)[:1],
        debiased_mcse=ij.mcse_debiased[:1],
    )


def _logit(
    estimate: np.ndarray, sd: np.ndarray, se: np.ndarray, df: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """A rival: ± t IJSEs, or z posterior SDs if that is more, on the logit scale for a share."""
    p = (1 + LEVEL) / 2
    offsets = np.outer(np.maximum(special.stdtrit(df, p) * se, special.ndtri(p) * sd), [-1, 1])
    ends = estimate[:, np.newaxis] + offsets
    share = np.isfinite(bounds).all(axis=1)
    centre = estimate[share, np.newaxis]
    ends[share] = special.expit(special.logit(centre) + offsets[share] / (centre * (1 - centre)))
    return ends


def _posterior(model: Multilevel, n_draws: int, rng: np.random.Generator) -> Draws:
    totals = whole_sample(model)
    if len(model.sizes) == 1:
        return five_block.run_chains(model.scatter(totals), model.prior, n_draws, BURN_IN, rng)
    return model.sample(totals, n_draws, rng)


def _effects(model: Multilevel, posterior: Draws, rng: np.random.Generator) -> np.ndarray:
    if len(model.sizes) == 1:
        return five_block.effects_of_chain(model.means, posterior, rng)
    residual = model.means[-1] - posterior["coef"][:, 0].T @ model.means[:-1]
    return model.effects(posterior, rng, slice(None), residual)


def _icc(posterior: Draws) -> np.ndarray:
    return posterior["var_cluster"] / (posterior["var_cluster"] + posterior["var_residual"])


def _joint(
    model: Multilevel,
    posterior: Draws,
    stretches: Stretches,
    u: np.ndarray,
    conditional: bool = False,
) -> Jackknife:
    parts = model.joint_parts(posterior, stretches, lambda block, _: u[:, block], conditional)
    return jackknife(parts, stretches.shares)


def _debiased(ij: Jackknife) -> np.ndarray:
    """As `Result` reports it, which keeps the plain variance if the correction leaves nothing."""
    return np.sqrt(ij.variance - np.diag(ij.noise) * ij.correctable)
