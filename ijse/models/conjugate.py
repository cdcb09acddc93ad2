"""Exact draws from the conjugate regression posterior."""

import numpy as np

from ijse.models.base import Prior, cholesky


def draw(
    gram: np.ndarray, prior: Prior, n_draws: int, rng: np.random.Generator, intercept: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Independent draws of the coefficients (p, fits, draws) and the variance (fits, draws).

    ``gram`` is (fits, p + 1, p + 1), the cross-products of [X, y] with the intercept first. Under
    beta | s2 ~ N(0, tau2 s2 I) and s2 ~ IG(a, b), and with V = (X'X + I / tau2)^-1 and m = V X'y,

        s2 | y ~ IG(a + n / 2, b + (y'y - m' V^-1 m) / 2),    beta | s2, y ~ N(m, s2 V).

    This is the distribution to which the paper's Gibbs sampler converges. With ``intercept=False``
    the slopes and the variance are still exact, but the intercept is only its mean given them.
    """
    n_fits, p = len(gram), gram.shape[-1] - 1
    # One Cholesky factor L holds it all: V = (L_xx L_xx')^-1, m = L_xx^-T L_yx, and L_yy^2 is twice
    # the posterior rate.
    factor = cholesky(gram + np.diag([1 / prior.variance] * p + [2 * prior.rate]))
    root = np.linalg.inv(factor[:, :p, :p]).transpose(0, 2, 1)

    variance = np.empty((n_fits, n_draws))
    for n, row in zip(gram[:, 0, 0], variance, strict=True):  # NumPy is faster with one shape
        rng.standard_gamma(prior.shape + max(n - p * prior.flat, 1) / 2, out=row)
    np.divide(factor[:, p, p:] ** 2 / 2, variance, out=variance)

    # The root is upper triangular, so the first normal reaches the intercept alone.
    whitened, coef = np.zeros((p, n_fits, n_draws)), np.empty((p, n_fits, n_draws))
    noise = rng.standard_normal(out=whitened if intercept else whitened[1:])
    noise *= np.sqrt(variance)
    whitened += factor[:, p, :p].T[:, :, np.newaxis]
    np.matmul(root, whitened.transpose(1, 0, 2), out=coef.transpose(1, 0, 2))
    return coef, variance


def residual_variances(gram: np.ndarray) -> np.ndarray:
    """The least-squares residual variance of each column given those before it."""
    return np.diag(cholesky(gram)) ** 2 / gram[0, 0]
