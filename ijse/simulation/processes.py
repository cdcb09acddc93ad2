"""The four data-generating processes of Luo and Ji (2026).

Each takes a generator, a size and the paper's constants, and returns one data set as a
dictionary of flat arrays. The constants' values live in :mod:`ijse.simulation.studies`.
"""

import numpy as np

Dataset = dict[str, np.ndarray]


def mediation_correct(
    rng: np.random.Generator,
    size: int,
    *,
    a: float,
    b: float,
    c_prime: float,
    intercept_m: float,
    intercept_y: float,
    variance_m: float,
    variance_y: float,
) -> Dataset:
    """Draw `size` rows of ``x``, ``m`` and ``y`` from the Gaussian working model itself."""
    x = rng.standard_normal(size)
    m = intercept_m + a * x + np.sqrt(variance_m) * rng.standard_normal(size)
    y = intercept_y + c_prime * x + b * m + np.sqrt(variance_y) * rng.standard_normal(size)
    return {"x": x, "m": m, "y": y}


def mediation_misspecified(
    rng: np.random.Generator,
    size: int,
    *,
    a: float,
    b: float,
    c_prime: float,
    intercept_m: float,
    intercept_y: float,
    kappa_m: float,
    kappa_y: float,
    nu: float,
) -> Dataset:
    """Draw `size` rows of ``x``, ``m`` and ``y`` whose errors have heavy tails and unequal SDs."""
    x = rng.standard_normal(size)
    m = intercept_m + a * x + np.exp(kappa_m * np.abs(x)) * _unit_laplace(rng, size)
    y = intercept_y + c_prime * x + b * m + np.exp(kappa_y * np.abs(m)) * _unit_t(rng, nu, size)
    return {"x": x, "m": m, "y": y}


def anova(
    rng: np.random.Generator, size: int, *, n_groups: int, delta: float, gamma: float, nu: float
) -> Dataset:
    """Draw `size` rows of ``group`` and ``y`` in equal groups, the outer ones more dispersed."""
    group = np.repeat(np.arange(n_groups), size // n_groups)
    mean = delta * (group + 1 - (n_groups + 1) / 2)
    y = mean + np.exp(gamma * np.abs(mean)) * _unit_t(rng, nu, size)
    return {"group": group, "y": y}


def multilevel(
    rng: np.random.Generator,
    size: int,
    *,
    cluster_size: int,
    intercept: float,
    slope: float,
    variance_between: float,
    variance_within: float,
    lambda_: float,
    nu: float,
) -> Dataset:
    """Draw ``cluster``, ``x`` and ``y`` for `size` clusters, the outlying ones more dispersed."""
    cluster = np.repeat(np.arange(size), cluster_size)
    x = rng.standard_normal(cluster.size)
    u = np.sqrt(variance_between) * _unit_t(rng, nu, size)[cluster]
    error = np.sqrt(variance_within) * np.exp(lambda_ * np.abs(u)) * _unit_laplace(rng, x.size)
    return {"cluster": cluster, "x": x, "y": intercept + slope * x + u + error}


def _unit_t(rng: np.random.Generator, nu: float, size: int) -> np.ndarray:
    """Student's t, scaled to variance 1."""
    return rng.standard_t(nu, size) * np.sqrt((nu - 2) / nu)


def _unit_laplace(rng: np.random.Generator, size: int) -> np.ndarray:
    """Laplace, scaled to variance 1."""
    return rng.laplace(size=size) / np.sqrt(2)
