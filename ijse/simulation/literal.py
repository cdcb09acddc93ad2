"""One replication exactly as the paper describes it: Gibbs chains, a full matrix, a refit loop."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from ijse.models import literal
from ijse.models.base import Prior
from ijse.simulation.fits import Dataset, Settings

# The functionals' draws, and a function that builds the (draws, units) log-likelihood if asked.
Posterior = tuple[np.ndarray, Callable[[], np.ndarray]]
Chain = tuple[Prior, int, int, np.random.Generator]  # prior, draws, burn-in, generator


def mediation(data: Dataset, chain: Chain) -> Posterior:
    x, m, y = data["x"], data["m"], data["y"]
    design_y = np.column_stack([np.ones(len(x)), x, m])
    design_m = np.column_stack([np.ones(len(x)), x])
    coef_m, var_m = literal.regression(m, design_m, *chain)
    coef_y, var_y = literal.regression(y, design_y, *chain)
    a, c_prime, b = coef_m[:, 1], coef_y[:, 1], coef_y[:, 2]
    sd_y = np.sqrt((c_prime + a * b) ** 2 + b**2 * var_m + var_y)

    def log_lik() -> np.ndarray:
        of_m = literal.log_normal(m, coef_m @ design_m.T, var_m[:, None])
        return of_m + literal.log_normal(y, coef_y @ design_y.T, var_y[:, None])

    return np.array([a * b, a * b / sd_y]), log_lik


def anova(data: Dataset, chain: Chain) -> Posterior:
    coding = np.eye(data["group"].max() + 1)
    coding[:, 0] = 1
    design = coding[data["group"]]
    coef, variance = literal.regression(data["y"], design, *chain)
    between = np.var(coef @ coding.T, axis=1)

    def log_lik() -> np.ndarray:
        return literal.log_normal(data["y"], coef @ design.T, variance[:, None])

    return np.array([between / (between + variance)]), log_lik


def multilevel(data: Dataset, chain: Chain) -> Posterior:
    x, y, cluster = data["x"], data["y"], data["cluster"]
    mu, beta, s2, tau2, u = literal.random_intercept(y, x, cluster, *chain).values()
    fixed = beta**2 * np.var(x)
    total = fixed + tau2 + s2

    def log_lik() -> np.ndarray:
        rows = literal.log_normal(y, mu[:, None] + np.outer(beta, x) + u[:, cluster], s2[:, None])
        by_cluster = rows.reshape(*u.shape, -1).sum(axis=2)
        return literal.log_normal(u, 0.0, tau2[:, None]) + by_cluster

    return np.array([tau2 / (tau2 + s2), fixed / total, (fixed + tau2) / total]), log_lik


def resample(data: Dataset, rng: np.random.Generator) -> Dataset:
    """Rows, or whole clusters under new IDs, drawn with replacement."""
    n = len(data["y"])
    n_units = data["cluster"][-1] + 1 if "cluster" in data else n
    rows = np.arange(n).reshape(n_units, -1)[rng.integers(n_units, size=n_units)].ravel()
    return {name: values if name == "cluster" else values[rows] for name, values in data.items()}


def fit(
    model: str, data: Dataset, settings: Settings, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """What `fits.fit_block` gives, for one data set."""
    sample = {"mediation": mediation, "anova": anova, "multilevel": multilevel}[model]
    start = perf_counter()
    draws, log_lik = sample(data, (settings.prior, settings.n_draws, settings.burn_in, rng))
    fitted = perf_counter()

    ijse = literal.ijse(draws, log_lik())
    jackknifed = perf_counter()

    chain = (settings.prior, settings.boot_draws, settings.boot_burn_in, rng)
    refits = [sample(resample(data, rng), chain)[0].mean(axis=1) for _ in range(settings.n_boot)]
    extra = [0, jackknifed - fitted, perf_counter() - jackknifed]
    return {
        "estimate": draws.mean(axis=1),
        "post_sd": draws.std(axis=1, ddof=1),
        "ijse": ijse,
        "bootstrap": np.std(refits, axis=0, ddof=1),
        "seconds": fitted - start + np.array(extra),
    }
