"""Exact draws from the conjugate regression posterior."""

import numpy as np

from ijse.models.base import Prior


def draw(
    gram: np.ndarray, prior: Prior, n_draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Independent draws of the coefficients (p, fits, draws) and the variance (fits, draws).

    ``gram`` is (fits, p + 1, p + 1), the cross-products of [X, y] with the intercept first. Under
    beta | s2 ~ N(0, tau2 s2 I) and s2 ~ IG(a, b), and with V = (X'X + I / tau2)^-1 and m = V X'y,

        s2 | y ~ IG(a + n / 2, b + (y'y - m' V^-1 m) / 2),    beta | s2, y ~ N(m, s2 V).

    This is the distribution to which the paper's Gibbs sampler converges.
    """
    n_fits, p = len(gram), gram.shape[-1] - 1
    # One Cholesky factor L holds it all: V = (L_xx L_xx')^-1, m = L_xx^-T L_yx, and L_yy^2 is twice
    # the posterior rate.
    factor = np.linalg.cholesky(gram + np.diag([1 / prior.variance] * p + [2 * prior.rate]))
    root = np.linalg.inv(factor[:, :p, :p]).transpose(0, 2, 1)

    shape, rate = prior.shape + gram[:, :1, 0] / 2, factor[:, p, p:] ** 2 / 2
    variance = rate / rng.standard_gamma(shape, (n_fits, n_draws))
    whitened = rng.standard_normal((n_fits, p, n_draws))
    whitened *= np.sqrt(variance)[:, np.newaxis]
    whitened += factor[:, p, :p, np.newaxis]
    return (root @ whitened).transpose(1, 0, 2), variance


def residual_variances(gram: np.ndarray) -> np.ndarray:
    """The least-squares residual variance of each column given those before it."""
    return np.diag(np.linalg.cholesky(gram)) ** 2 / gram[0, 0]
