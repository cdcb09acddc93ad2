"""The calibration study's own processes. Each draws one data set, as a dict of columns."""

import numpy as np

N_GROUPS = 5
CLUSTER_SIZE = 5
# Unequal groups: their expected shares, and error SDs that are largest where data are fewest.
SHARES = np.array([0.4, 0.3, 0.15, 0.1, 0.05])
ERROR_SDS = np.linspace(0.6, 1.8, N_GROUPS)


def skewed(rng: np.random.Generator, size: int, skew: float) -> np.ndarray:
    """Lognormal with log-scale SD ``skew``, set to mean 0 and variance 1. Zero gives a normal."""
    z = rng.standard_normal(size)
    return np.expm1(skew * z - skew**2 / 2) / np.sqrt(np.expm1(skew**2)) if skew else z


def mediation(
    rng: np.random.Generator,
    size: int,
    *,
    a: float,
    b: float,
    error_skew: float = 0,
    predictor_skew: float = 0,
) -> dict[str, np.ndarray]:
    x = skewed(rng, size, predictor_skew)
    m = a * x + skewed(rng, size, error_skew)
    return {"x": x, "m": m, "y": b * m + skewed(rng, size, error_skew)}


def anova(
    rng: np.random.Generator,
    size: int,
    *,
    delta: float,
    error_skew: float = 0,
    unequal: bool = False,
    unequal_sds: bool = False,
) -> dict[str, np.ndarray]:
    group = np.arange(size) % N_GROUPS
    if unequal:  # sampled, apart from one row in each group so that none is empty
        group[N_GROUPS:] = rng.choice(N_GROUPS, size - N_GROUPS, p=SHARES)
    errors = skewed(rng, size, error_skew) * (ERROR_SDS[group] if unequal_sds else 1)
    return {"group": group, "y": delta * group + errors}


def multilevel(
    rng: np.random.Generator,
    size: int,
    *,
    icc: float,
    slope: float,
    error_skew: float = 0,
    predictor_skew: float = 0,
    size_spread: float = 0,
) -> dict[str, np.ndarray]:
    """Cluster sizes are lognormal with log-scale SD ``size_spread``, and five on average."""
    relative = np.exp(size_spread * rng.standard_normal(size) - size_spread**2 / 2)
    cluster = np.repeat(
        np.arange(size), np.maximum(1, np.rint(CLUSTER_SIZE * relative).astype(int))
    )
    x = skewed(rng, len(cluster), predictor_skew)
    u = np.sqrt(icc) * skewed(rng, size, error_skew)
    y = slope * x + u[cluster] + np.sqrt(1 - icc) * skewed(rng, len(cluster), error_skew)
    return {"cluster": cluster, "x": x, "y": y}
