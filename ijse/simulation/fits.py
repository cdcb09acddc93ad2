"""The paper's recipe applied to simulated data sets: a posterior SD, an IJSE and a bootstrap SE.

`fit_block` is what the studies run. `literal.fit` does the same with no shortcuts.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from ijse.core.influence import Stretches, jackknife
from ijse.models import five_block
from ijse.models.anova import Anova
from ijse.models.base import Draws, Model, Prior
from ijse.models.fitting import resamples, whole_sample
from ijse.models.mediation import Mediation
from ijse.models.multilevel import Multilevel

Dataset = Mapping[str, np.ndarray]

FUNCTIONALS = {
    "mediation": ("indirect", "indirect_std"),
    "anova": ("eta2",),
    "multilevel": ("icc", "r2_marginal", "r2_conditional"),
}
CHAIN_DRAWS = 2**21  # kept at a time, over all the Gibbs chains that advance together


@dataclass(frozen=True)
class Settings:
    n_draws: int
    burn_in: int
    n_boot: int
    boot_draws: int
    boot_burn_in: int
    prior_variance: float = 1e6
    prior_shape: float = 0.01
    prior_rate: float = 0.01

    @property
    def prior(self) -> Prior:
        return Prior(self.prior_variance, self.prior_shape, self.prior_rate)


def paper_model(kind: str, data: Dataset, prior: Prior) -> Model:
    if kind == "mediation":
        return Mediation({"x": data["x"]}, {"m": data["m"]}, data["y"], prior=prior, paper=True)
    if kind == "anova":
        labels = range(data["group"].max() + 1)
        return Anova(data["y"], data["group"], labels, weights="equal", prior=prior, paper=True)
    return Multilevel(data["y"], data["cluster"], {"x": data["x"]}, prior=prior, paper=True)


def fit_block(
    model: str, datasets: Sequence[Dataset], settings: Settings, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """``estimate``, ``post_sd``, ``ijse`` and ``bootstrap``, each (data sets, functionals).

    ``seconds`` is the block's time for each of the three methods, all including the one fit.
    """
    start = perf_counter()
    models = [paper_model(model, data, settings.prior) for data in datasets]
    batches = [(each, whole_sample(each)) for each in models]
    draws, ijse, in_ij = [], [], 0.0
    for each, totals, posterior in _sample(batches, settings.n_draws, settings.burn_in, rng):
        draws.append(_functionals(model, each, totals, posterior)[:, 0])
        before = perf_counter()
        ijse.append(_ijse(each, posterior, draws[-1], rng))
        in_ij += perf_counter() - before
    fitted = perf_counter()

    batches = [
        (each, totals)
        for each in models
        for totals in resamples(each, settings.n_boot, settings.boot_draws, rng)
    ]
    means = [
        _functionals(model, *refit).mean(axis=2)
        for refit in _sample(
            batches, settings.boot_draws, settings.boot_burn_in, rng, intercept=False
        )
    ]
    refits = np.hstack(means).reshape(-1, len(models), settings.n_boot)
    # A resample that lacks a whole group has no eta squared, and is left out.
    bootstrap = np.ma.masked_invalid(refits).std(axis=2, ddof=1).filled(np.nan).T

    in_fit = fitted - start - in_ij
    return {
        "estimate": np.mean(draws, axis=2),
        "post_sd": np.std(draws, axis=2, ddof=1),
        "ijse": np.array(ijse),
        "bootstrap": bootstrap,
        "seconds": in_fit + np.array([0, in_ij, perf_counter() - fitted]),
    }


def _sample(
    batches: Sequence[tuple[Model, np.ndarray]],
    n_draws: int,
    burn_in: int,
    rng: np.random.Generator,
    intercept: bool = True,
) -> Iterator[tuple[Model, np.ndarray, Draws]]:
    """Each batch of sufficient statistics with its posterior, by the paper's sampler."""
    first = batches[0][0]
    if not isinstance(first, Multilevel):
        for model, totals in batches:
            yield model, totals, model.sample(totals, n_draws, rng, intercept)
        return
    step = max(1, CHAIN_DRAWS // (n_draws * len(batches[0][1])))
    for start in range(0, len(batches), step):
        together = batches[start : start + step]
        scatter = first.scatter(np.concatenate([totals for _, totals in together]))
        chains, done = five_block.run(scatter, first.prior, n_draws, burn_in, rng), 0
        for model, totals in together:
            own = slice(done, done := done + len(totals))
            yield model, totals, {name: draws[..., own, :] for name, draws in chains.items()}


def _functionals(kind: str, model: Model, totals: np.ndarray, posterior: Draws) -> np.ndarray:
    values = model.functionals(model.parameters(totals, posterior))
    return np.stack([values[name] for name in FUNCTIONALS[kind]])


def _ijse(
    model: Model, posterior: Draws, draws: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    stretches = Stretches(draws)
    if isinstance(model, Multilevel):
        u = five_block.effects(model.means, posterior, rng)
        parts = model.joint_parts(posterior, stretches, lambda block, _: u[:, block])
    else:
        parts = model.covariance_parts(posterior, stretches, rng)
    return np.sqrt(jackknife(parts, stretches.shares).variance)


def fit_literal(
    model: str, dataset: Dataset, settings: Settings, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """`fit_block` for one data set, by the literal algorithms."""
    from ijse.simulation import literal

    return literal.fit(model, dataset, settings, rng)
