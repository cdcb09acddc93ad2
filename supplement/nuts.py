"""Machinery of the ``nuts`` notebook: one compiled NUTS run, reused on many data sets."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ijse.core.diagnostics import IJSEWarning
from ijse.models import conjugate
from ijse.models.base import Prior
from ijse.posterior.draws import from_draws
from ijse.simulation import performance
from ijse.simulation.processes import Dataset

try:
    import jax
    from numpyro import infer
except ImportError as error:
    raise ImportError('The nuts notebook needs NumPyro: pip install ".[nuts]"') from error

Draws = dict[str, np.ndarray]
# For each data set, (chains, draws, ...) arrays and the number of divergent transitions.
Sampler = Callable[[Sequence[Dataset], np.random.Generator], Iterator[tuple[Draws, int]]]
Fit = Callable[[Sequence[Dataset], np.random.Generator], Iterator[pd.DataFrame]]

BATCH = 10  # data sets whose chains advance together, which spreads JAX's cost for each step


def nuts(model: Callable, *, n_chains: int, n_draws: int, warm_up: int) -> Sampler:
    """Make a sampler that runs NumPyro's NUTS, with a dense mass matrix, on the model."""

    def chain(key: jax.Array, data: Dataset) -> tuple[Draws, jax.Array]:
        kernel = infer.NUTS(model, dense_mass=True, init_strategy=infer.init_to_feasible)
        mcmc = infer.MCMC(kernel, num_warmup=warm_up, num_samples=n_draws, progress_bar=False)
        mcmc.run(key, **data)
        return mcmc.get_samples(), mcmc.get_extra_fields()["diverging"].sum()

    # The data are an argument and every batch has one shape, so this is compiled only once.
    run = jax.jit(jax.vmap(jax.vmap(chain, in_axes=(0, None))))

    def sample(datasets: Sequence[Dataset], rng: np.random.Generator) -> Iterator:
        for start in range(0, len(datasets), BATCH):
            batch = datasets[start : start + BATCH]
            padded = [batch[i % len(batch)] for i in range(BATCH)]
            stacked = {name: np.stack([data[name] for data in padded]) for name in batch[0]}
            keys = jax.random.split(jax.random.key(rng.integers(2**31)), (BATCH, n_chains))
            draws, divergences = jax.device_get(run(keys, stacked))
            for i in range(len(batch)):
                yield {name: values[i] for name, values in draws.items()}, divergences[i].sum()

    return sample


def exact_mediation(prior: Prior, *, n_chains: int, n_draws: int) -> Sampler:
    """Make a sampler of independent draws from the paper's two conjugate regressions."""

    def sample(data: Dataset, rng: np.random.Generator) -> Draws:
        z = np.stack([np.ones_like(data["x"]), data["x"], data["m"], data["y"]])
        draws = {}
        for name, size in ("m", 3), ("y", 4):
            gram = np.tile(z[:size] @ z[:size].T, (n_chains, 1, 1))
            coef, draws[f"var_{name}"] = conjugate.draw(gram, prior, n_draws, rng)
            draws[f"coef_{name}"] = np.moveaxis(coef, 0, -1)
        return draws

    return lambda datasets, rng: ((sample(data, rng), 0) for data in datasets)


def fitter(model: Callable, sampler: Sampler, functionals: Callable[[Draws], Draws]) -> Fit:
    """Make a function that fits data sets and gives the summary of each result."""

    @jax.jit
    def log_lik(draws: Draws, data: Dataset) -> jax.Array | int:
        return sum(
            infer.log_likelihood(model, draws, batch_ndims=2, parallel=True, **data).values()
        )

    def fit(datasets: Sequence[Dataset], rng: np.random.Generator) -> Iterator[pd.DataFrame]:
        for data, (draws, divergences) in zip(datasets, sampler(datasets, rng), strict=True):
            with warnings.catch_warnings():  # They are counted in the table instead.
                warnings.simplefilter("ignore", IJSEWarning)
                result = from_draws(functionals(draws), np.asarray(log_lik(draws, data)))
            extra = {"diverged": divergences > 0, "warned": bool(result.warnings)}
            yield result.summary().assign(**extra).reset_index()

    return fit


def replicate(
    fits: Mapping[str, Fit], datasets: Sequence[Dataset], rng: np.random.Generator
) -> pd.DataFrame:
    """Fit every data set with every sampler, giving one long table."""
    return pd.concat(
        summary.assign(sampler=name, replication=replication)
        for name, fit in fits.items()
        for replication, summary in enumerate(fit(datasets, rng))
    )


def against_truth(rows: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Measure one functional's replications; each measure comes with its Monte Carlo SE."""
    post_sd, ijse = (performance.measures(rows["estimate"], rows[se]) for se in ("post_sd", "ijse"))
    truth = rows["truth"]
    error = (rows["estimate"] - truth).abs()
    return {
        "Sampling SD": (ijse["se_mc"], ijse["se_mc_mcse"]),
        "PostSD / SD": (1 + post_sd["rel_err"], post_sd["rel_err_mcse"]),
        "IJSE / SD": (1 + ijse["rel_err"], ijse["rel_err_mcse"]),
        "Cover, ± 1.96 PostSD": _share(error <= 1.96 * rows["post_sd"]),
        "Cover, ± 1.96 IJSE": _share(error <= 1.96 * rows["ijse"]),
        "Cover, default": _share((rows["lower"] <= truth) & (truth <= rows["upper"])),
    }


def against_exact(rows: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Compare one functional's IJSEs under the two samplers, data set by data set."""
    wide = rows.pivot(index="replication", columns="sampler", values=["ijse", "ijse_mcse"])
    gap = wide["ijse", "NUTS"] - wide["ijse", "exact"]
    error = np.hypot(wide["ijse_mcse", "NUTS"], wide["ijse_mcse", "exact"])
    return {
        "IJSE, NUTS / exact": _mean(wide["ijse", "NUTS"] / wide["ijse", "exact"]),
        "Gap / its MC error, RMS": _root_mean_square(gap / error),
    }


def against_reruns(rows: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Compare ``ijse_mcse`` with the spread of the IJSE over runs on one data set."""
    found, ijse = performance.measures(rows["ijse"], rows["ijse_mcse"]), rows["ijse"].mean()
    return {
        "Spread of IJSE, %": (100 * found["se_mc"] / ijse, 100 * found["se_mc_mcse"] / ijse),
        "ijse_mcse / spread": (1 + found["rel_err"], found["rel_err_mcse"]),
    }


def _mean(values: pd.Series) -> tuple[float, float]:
    return values.mean(), values.sem()


def _root_mean_square(values: pd.Series) -> tuple[float, float]:
    mean, error = _mean(values**2)
    return mean**0.5, error / (2 * mean**0.5)


def _share(hits: pd.Series) -> tuple[float, float]:
    # Agresti and Coull's error, which is not zero when there are no misses.
    adjusted = (hits.sum() + 2) / (len(hits) + 4)
    return hits.mean(), np.sqrt(adjusted * (1 - adjusted) / (len(hits) + 4))
