"""The paper's heavy-tailed errors, each with mean 0 and variance 1."""

import numpy as np


def unit_t(rng: np.random.Generator, nu: float, size: int) -> np.ndarray:
    """Student's t, scaled to variance 1."""
    return rng.standard_t(nu, size) * np.sqrt((nu - 2) / nu)


def unit_laplace(rng: np.random.Generator, size: int) -> np.ndarray:
    """Laplace, scaled to variance 1."""
    return rng.laplace(size=size) / np.sqrt(2)
