"""More exact mixed fits, beside the book's: correlated slopes, counts, and a meta-analysis."""

import numpy as np
from scipy import special

from supplement.mixed import GRID, LOG_WEIGHTS, ExactFit, sample_marginal


def slopes(sizes, sds, rho, n_draws, rng):
    """A normal model with correlated intercepts and slopes, for errors with heavy tails."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    design = np.column_stack([np.ones(len(cluster)), rng.normal(0.5, 1, len(cluster))])
    b = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], len(sizes)) * sds + [5, 1]
    y = (design * b[cluster]).sum(axis=1) + rng.standard_t(6, len(cluster))
    sums = [np.bincount(cluster, v) for v in (design[:, 1], design[:, 1] ** 2, y, design[:, 1] * y)]
    (sx, sxx, sy, sxy), syy = sums, np.bincount(cluster, y**2)

    def given(theta):
        """The precision P and linear term h of the whitened effects, and the marginal."""
        b0, b1, s0, s1, angle, sigma = theta.T[..., None]
        r, q = s1 * np.tanh(angle), s1 / np.cosh(angle)  # the Cholesky factor is [[s0, 0], [r, q]]
        e, ex = sy - b0 * sizes - b1 * sx, sxy - b0 * sx - b1 * sxx
        squares = (syy - b0 * (sy + e) - b1 * (sxy + ex)) / sigma**2
        p00 = 1 + (s0**2 * sizes + 2 * s0 * r * sx + r**2 * sxx) / sigma**2
        p01, p11 = q * (s0 * sx + r * sxx) / sigma**2, 1 + q**2 * sxx / sigma**2
        h0, h1 = (s0 * e + r * ex) / sigma**2, q * ex / sigma**2
        h0, p00 = h0 - p01 * h1 / p11, p00 - p01**2 / p11
        deviance = squares - h0**2 / p00 - h1**2 / p11 + np.log(p00 * p11)
        return p00, p01, p11, h0, h1, -deviance / 2 - sizes * np.log(sigma)

    def with_uniform_correlation(theta):
        return np.column_stack([given(theta)[-1], -2 * np.log(np.cosh(theta[:, 4]))])

    theta = sample_marginal(with_uniform_correlation, [5, 1, *sds, 0, 1], [2, 3, 5], n_draws, rng)
    p00, p01, p11, h0, h1, marginal = given(theta)
    z0 = rng.normal(h0 / p00, p00**-0.5)
    z1 = rng.normal((h1 - p01 * z0) / p11, p11**-0.5)
    b0, b1, s0, s1, angle, sigma = theta.T[..., None]
    u = np.stack([s0 * z0, s1 * (np.tanh(angle) * z0 + z1 / np.cosh(angle))], axis=2)
    fitted = b0 + u[:, cluster, 0] + (b1 + u[:, cluster, 1]) * design[:, 1]
    theta[:, 4] = np.tanh(theta[:, 4])
    return ExactFit(
        dict(zip(["b0", "b1", "sd0", "sd1", "rho", "sigma"], theta.T, strict=True)),
        {"u": u},
        {"u": (0, "sd", "rho")},
        cluster,
        -np.log(sigma) - ((y - fitted) / sigma) ** 2 / 2,
        marginal,
    )


def counts(n_clusters, size, mean, sd, n_draws, rng):
    """A Poisson model with normal intercepts, for effects that are skewed."""
    y = rng.poisson(
        np.exp(mean + sd * (rng.gamma(4, 0.5, (n_clusters, 1)) - 2)), (n_clusters, size)
    )
    totals, kind = np.unique(y.sum(axis=1), return_inverse=True)

    def on_grid(theta):
        eta = np.minimum(theta[:, :1] + theta[:, 1:] * GRID, 30)[:, None]
        return totals[:, None] * eta + (LOG_WEIGHTS - size * np.exp(eta))

    def marginal(theta):
        return special.logsumexp(on_grid(theta), axis=2)[:, kind]

    theta = sample_marginal(marginal, [mean, sd], [1], n_draws, rng)
    cdf = special.softmax(on_grid(theta), axis=2).cumsum(axis=2)
    z = np.column_stack([GRID[(cdf[:, j] < rng.random((n_draws, 1))).sum(axis=1)] for j in kind])
    eta = (theta[:, :1] + theta[:, 1:] * z)[..., None]
    return ExactFit(
        {"intercept": theta[:, 0], "sd": theta[:, 1]},
        {"u": theta[:, 1:] * z},
        {"u": "sd"},
        np.repeat(np.arange(n_clusters), size),
        (y * eta - np.exp(eta)).reshape(n_draws, -1),
        marginal(theta),
    )


def meta_analysis(errors, sd, n_draws, rng):
    """One latent value for each row, whose sampling SDs are known."""
    y = rng.normal(1, np.hypot(sd, errors))

    def marginal(theta):
        variance = theta[:, 1:] ** 2 + errors**2
        return -(np.log(variance) + (y - theta[:, :1]) ** 2 / variance) / 2

    theta = sample_marginal(marginal, [1, sd], [1], n_draws, rng)
    mu, tau = theta.T[..., None]
    reliability = tau**2 / (tau**2 + errors**2)
    u = rng.normal(reliability * (y - mu), np.sqrt(reliability) * errors)
    return ExactFit(
        {"intercept": theta[:, 0], "sd": theta[:, 1]},
        {"u": u},
        {"u": "sd"},
        np.arange(len(y)),
        -(((y - mu - u) / errors) ** 2) / 2,
        marginal(theta),
    )
