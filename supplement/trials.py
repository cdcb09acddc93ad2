"""What the calibration study computes from each data set, as tasks for `run_blocks`."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ijse.core import intervals
from ijse.core.influence import Jackknife, Stretches, jackknife
from ijse.models import five_block, random_intercept
from ijse.models.base import Draws
from ijse.models.fitting import Fit, whole_sample
from ijse.models.multilevel import Multilevel
from ijse.simulation.blocks import Arrays
from supplement.scenarios import Scenario

LEVEL, BURN_IN = 0.95, 500
RULES = ("posterior", "normal", "logit", "stretched", "calibrated")
# Stretches serve only the Monte Carlo error. Where that goes unused, take the fewest that work.
FEW = 3


@dataclass(frozen=True)
class _Task:
    scenario: Scenario
    n_draws: int
    seed: int

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.scenario.model, self.scenario.label, self.scenario.size

    def compute(self, rng: np.random.Generator, n: int) -> Arrays:
        for_data, for_fits = rng.spawn(2)
        rows = [self.replicate(self.scenario.simulate(for_data), for_fits) for _ in range(n)]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def replicate(self, model: Any, rng: np.random.Generator) -> Arrays:
        raise NotImplementedError


class Intervals(_Task):
    """The own-data functions' estimate and SEs, and each candidate interval (rules, F, 2)."""

    def replicate(self, model: Any, rng: np.random.Generator) -> Arrays:
        fit = Fit(model, self.n_draws, rng)
        names = list(self.scenario.truth)
        rows = [fit.names.index(name) for name in names]
        draws, ij = fit.draws[rows], fit.jackknife(n_stretches=FEW)
        estimate, sd, se = draws.mean(axis=1), draws.std(axis=1, ddof=1), np.sqrt(ij.variance[rows])
        df = intervals.degrees_of_freedom(ij.influence[rows])
        bounds = intervals.bounds_of(names, model.bounds)
        ends = [
            intervals.credible(draws, LEVEL),
            intervals.normal(estimate, se, LEVEL),
            _logit(estimate, sd, se, df, bounds),
            np.clip(intervals.stretched(draws, se, df, LEVEL), bounds[:, :1], bounds[:, 1:]),
            intervals.calibrated(draws, se, df, bounds, fit.bias()[rows], LEVEL),
        ]
        return {"estimate": estimate, "post_sd": sd, "default": se, "ends": np.array(ends)}


class Statistics(_Task):
    """The IJSE with and without the influence of the sample statistics in the functional."""

    def replicate(self, model: Any, rng: np.random.Generator) -> Arrays:
        fit = Fit(model, self.n_draws, rng)
        rows = [fit.names.index(name) for name in self.scenario.truth]
        return {
            "estimate": fit.draws[rows].mean(axis=1),
            "post_sd": fit.draws[rows].std(axis=1, ddof=1),
            "fixed": np.sqrt(fit.jackknife(statistics=False, n_stretches=FEW).variance[rows]),
            "default": np.sqrt(fit.jackknife(n_stretches=FEW).variance[rows]),
        }


class Likelihoods(_Task):
    """The ICC's IJSE from the marginal, joint and conditional log-likelihoods of one posterior.

    Equal clusters get the paper's Gibbs chain, and unequal ones independent draws.
    """

    block_size: ClassVar[int] = 2

    def replicate(self, model: Any, rng: np.random.Generator) -> Arrays:
        (posterior,) = _posteriors(model, 1, self.n_draws, rng)
        stretches, u = Stretches(_icc(posterior)), _effects(model, posterior, rng)
        marginal = jackknife(model.covariance_parts(posterior, stretches, rng), stretches.shares)
        joint = _joint(model, posterior, stretches, u)
        conditional = _joint(model, posterior, stretches, u, conditional=True)
        return {
            "marginal": np.sqrt(marginal.variance),
            "joint": np.sqrt(joint.variance),
            "debiased": _debiased(joint),
            "conditional": _debiased(conditional),
        }


class Chains(_Task):
    """Repeated runs of the sampler on one data set: the IJSE and its reported Monte Carlo error."""

    def compute(self, rng: np.random.Generator, n: int) -> Arrays:
        model = self.scenario.simulate(np.random.default_rng(self.seed))
        if isinstance(model, Multilevel):
            runs = [
                _joint(model, chain, Stretches(_icc(chain)), _effects(model, chain, rng))
                for chain in _posteriors(model, n, self.n_draws, rng)
            ]
        else:
            runs = [Fit(model, self.n_draws, rng).jackknife() for _ in range(n)]
        return {
            "se": np.array([[np.sqrt(ij.variance[0]), _debiased(ij)[0]] for ij in runs]),
            "mcse": np.array([[ij.mcse[0], ij.mcse_debiased[0]] for ij in runs]),
        }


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


def _posteriors(model: Multilevel, n: int, n_draws: int, rng: np.random.Generator) -> list[Draws]:
    totals = np.repeat(whole_sample(model), n, axis=0)
    if len(model.sizes) == 1:
        runs = five_block.run(model.scatter(totals), model.prior, n_draws, BURN_IN, rng)
    else:
        runs = model.sample(totals, n_draws, rng)
    return [{name: draws[..., [i], :] for name, draws in runs.items()} for i in range(n)]


def _effects(model: Multilevel, posterior: Draws, rng: np.random.Generator) -> np.ndarray:
    if len(model.sizes) == 1:
        return five_block.effects(model.means, posterior, rng)
    residual = model.means[-1] - posterior["coef"][:, 0].T @ model.means[:-1]
    s2, tau2 = posterior["var_residual"][0], posterior["var_cluster"][0]
    return random_intercept.effects(residual, model.units.sizes, s2, tau2, rng)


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
