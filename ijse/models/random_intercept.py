"""Independent draws from the random-intercept posterior, for clusters of any sizes.

Given the ratio r = tau2 / s2 the model is a conjugate regression, by generalised least squares.
The coefficients and s2 therefore integrate out and leave a density in log r alone, which is
inverted on a grid. No chain is run, so nothing can fail to mix.

The priors are the paper's inverse gammas on s2 and tau2, and the flat limit of its normal prior on
the coefficients. A vanishing ridge only keeps a resample that lacks a category solvable.
"""

from typing import NamedTuple

import numpy as np

from ijse.core.influence import BLOCK
from ijse.models.base import Draws, Prior, cholesky

# The grid closes in on where the density is within exp(-DEPTH) of its peak: about 6.3 SDs either
# way for a normal, so 256 points are 0.05 SDs apart and add 0.04% to the variance.
GRID, DEPTH = 256, 20.0


class Scatter(NamedTuple):
    """Sufficient statistics in z = (1, x, y), for one or more fits."""

    sizes: np.ndarray  # (G,), the distinct sizes of cluster
    within: np.ndarray  # (fits, d, d), scatter about the cluster means
    between: np.ndarray  # (fits, G, d, d), the sum of mean mean' over the clusters of each size


def draw(scatter: Scatter, prior: Prior, n_draws: int, rng: np.random.Generator) -> Draws:
    sizes, within, between = scatter
    n_fits, p = len(within), within.shape[-1] - 1
    coef, s2, tau2 = np.empty((p, n_fits, n_draws)), *np.empty((2, n_fits, n_draws))
    step = max(1, BLOCK // within[0].size)
    for fit in range(n_fits):
        given = _GivenRatio(sizes, within[fit], between[fit], prior)
        ratio = np.exp(given.draw_log_ratio(n_draws, rng))
        for start in range(0, n_draws, step):
            some = slice(start, start + step)
            coef[:, fit, some], s2[fit, some] = given.draw(ratio[some], rng)
        tau2[fit] = ratio * s2[fit]
    return {"coef": coef, "var_residual": s2, "var_cluster": tau2}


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
        ratio = np.exp(log_ratio)
        log_pivots = np.log(np.einsum("tjj->tj", self.factor(ratio)))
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
            grid = np.linspace(
                grid[max(inside[0] - 1, 0)], grid[min(inside[-1] + 1, GRID - 1)], GRID
            )
        density = np.exp(log_density - log_density.max())
        cdf = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
        return np.interp(rng.random(n_draws), cdf / cdf[-1], grid)

    def draw(self, ratio: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients (p, draws) and s2, one draw for each value of ``ratio``."""
        factor = self.factor(ratio).transpose(1, 2, 0)
        s2 = factor[-1, -1] ** 2 / 2 / rng.standard_gamma(self.shape, len(ratio))
        coef = factor[-1, :-1] + np.sqrt(s2) * rng.standard_normal((self.p, len(ratio)))
        for j in reversed(range(self.p)):  # back-substitution in L_xx' coef, for all draws at once
            coef[j] /= factor[j, j]
            coef[:j] -= factor[j, :j] * coef[j]
        return coef, s2


def effects(
    residual: np.ndarray,
    sizes: np.ndarray,
    s2: np.ndarray,
    tau2: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Random effects (draws, clusters) given the parameters and the clusters' mean residuals."""
    from_data = sizes / s2[:, np.newaxis]
    variance = 1 / (from_data + 1 / tau2[:, np.newaxis])
    return variance * from_data * residual + np.sqrt(variance) * rng.standard_normal(residual.shape)
