"""Independent draws from the random-intercept posterior, for clusters of any sizes.

Given the ratio r = tau2 / s2 the model is a conjugate regression, by generalised least squares.
The coefficients and s2 therefore integrate out and leave a density in log r alone, which is
inverted on a grid. No chain is run, so nothing can fail to mix.

The priors are the paper's inverse gammas on s2 and tau2, and the flat limit of its normal prior on
the coefficients. A vanishing ridge only keeps a resample that lacks a category solvable.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ijse.core.influence import BLOCK
from ijse.models.base import Draws, Prior, cholesky

# The grid closes in on where the density is within exp(-DEPTH) of its peak: about 6.3 SDs either
# way for a normal, so 256 points are 0.05 SDs apart and add 0.04% to the variance.
GRID, DEPTH = 256, 20.0
# What is computed from r is analytic within pi of the real line of log r. On a panel of width 2,
# each Chebyshev node therefore gains a factor of 6.4, and 14 nodes leave an error of 1e-11.
NODES = chebyshev.chebpts1(14)
_FROM_NODES = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))


class Scatter(NamedTuple):
    """Sufficient statistics in z = (1, x, y), for one or more fits."""

    sizes: np.ndarray  # (G,), the distinct sizes of cluster
    within: np.ndarray  # (fits, d, d), scatter about the cluster means
    between: np.ndarray  # (fits, G, d, d), the sum of mean mean' over the clusters of each size


def draw_exact(scatter: Scatter, prior: Prior, n_draws: int, rng: np.random.Generator) -> Draws:
    sizes, within, between = scatter
    n_fits, p = len(within), within.shape[-1] - 1
    coef, s2, tau2 = np.empty((p, n_fits, n_draws)), *np.empty((2, n_fits, n_draws))
    for fit in range(n_fits):
        given = _GivenRatio(sizes, within[fit], between[fit], prior)
        log_ratio = given.draw_log_ratio(n_draws, rng)
        coef[:, fit], s2[fit] = given.draw(log_ratio, rng)
        tau2[fit] = np.exp(log_ratio) * s2[fit]
    return {"coef": coef, "var_residual": s2, "var_cluster": tau2}


def fits_without_effects(scatter: Scatter, prior: Prior, ratio: float) -> bool:
    """Whether a restricted likelihood-ratio test at 5%, on one side, keeps r = 0 over ``ratio``."""
    flat = Prior(prior.variance, shape=0, rate=0)
    given = _GivenRatio(scatter.sizes, scatter.within[0], scatter.between[0], flat)
    at_zero, at_ratio = given.log_density(np.log([1e-12, ratio]))
    return 2 * (at_ratio - at_zero) < 1.645**2


class _GivenRatio:
    """One fit's posterior as a function of the ratio r."""

    def __init__(
        self, sizes: np.ndarray, within: np.ndarray, between: np.ndarray, prior: Prior
    ) -> None:
        self.sizes, self.within, self.between, self.prior = sizes, within, between, prior
        self.n_clusters, self.p = between[:, 0, 0], len(within) - 1
        # The shape of s2, which is in both variances' priors since tau2 = r s2.
        self.shape = 2 * prior.shape + max(sizes @ self.n_clusters - self.p, 1) / 2

    def factor(self, ratio: np.ndarray) -> np.ndarray:
        """Cholesky factors of the GLS cross-products with the priors added, as in `conjugate`."""
        gram = np.tensordot(self.sizes / (1 + np.outer(ratio, self.sizes)), self.between, 1)
        gram += self.within
        diagonal = np.einsum("tjj->tj", gram)
        diagonal[:, :-1] += 1 / (self.prior.variance * (1 + ratio[:, np.newaxis]))
        diagonal[:, -1] += 2 * self.prior.rate * (1 + 1 / ratio)
        return cholesky(gram)

    def log_density(self, log_ratio: np.ndarray) -> np.ndarray:
        ratio, step = np.exp(log_ratio), max(1, BLOCK // self.within.size)
        factors = map(self.factor, np.split(ratio, range(step, len(ratio), step)))
        log_pivots = np.vstack([np.log(np.einsum("tjj->tj", factor)) for factor in factors])
        return (
            -self.prior.shape * log_ratio
            - np.log1p(np.outer(ratio, self.sizes)) @ self.n_clusters / 2
            - log_pivots[:, :-1].sum(axis=1)
            - 2 * self.shape * log_pivots[:, -1]
        )

    def draw_log_ratio(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        grid = np.linspace(-30, 40, GRID)
        while True:
            log_density = self.log_density(grid)
            inside = np.flatnonzero(log_density > log_density.max() - DEPTH)
            if inside[-1] - inside[0] > 0.75 * GRID:
                break
            first, last = max(inside[0] - 1, 0), min(inside[-1] + 1, GRID - 1)
            grid = np.linspace(grid[first], grid[last], GRID)
        density = np.exp(log_density - log_density.max())
        cdf = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
        return np.interp(rng.random(n_draws), cdf / cdf[-1], grid)

    def transform(self, ratio: np.ndarray) -> np.ndarray:
        """Matrices that take (normals / sqrt(gamma), 1) to (coefficients, s2 times gamma)."""
        factor = self.factor(ratio)
        last = factor[:, -1:, -1:]  # its square is twice the rate of s2
        matrix = np.linalg.inv(factor).transpose(0, 2, 1) * last
        matrix[..., :-1] /= np.sqrt(2)
        matrix[..., -1] *= -1
        matrix[:, -1:, -1:] = last**2 / 2
        return matrix

    def draw(
        self, log_ratio: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients (p, draws) and s2, one draw for each value of ``log_ratio``.

        Interpolating `transform` saves a Cholesky factor at every draw.
        """
        gamma = rng.standard_gamma(self.shape, len(log_ratio))
        normals = rng.standard_normal((self.p, len(gamma)))
        values = np.vstack([normals / np.sqrt(gamma), np.ones(len(gamma))])
        centres = log_ratio.min() + 1 + (log_ratio - log_ratio.min()) // 2 * 2
        weights = _FROM_NODES.T @ chebyshev.chebvander(log_ratio - centres, len(NODES) - 1).T
        for centre in np.unique(centres):
            own = np.flatnonzero(centres == centre)
            noise = values.take(own, axis=1)
            matrices = self.transform(np.exp(centre + NODES))
            at_nodes = zip(weights.take(own, axis=1), matrices, strict=True)
            values[:, own] = sum(weight * (matrix @ noise) for weight, matrix in at_nodes)
        return values[:-1], values[-1] / gamma
