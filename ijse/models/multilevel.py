"""The random-intercept model: y = x . beta + u_k + e, with u_k ~ N(0, tau2) and e ~ N(0, s2).

With z = (1, x, y) and w = (-beta, 1), a row's residual is w . z. A cluster of n rows enters only
through the mean of z and the scatter W of z about that mean, and with u_k integrated out,

    2 L_k = -(n - 1) log s2 - w'Ww / s2 - log(s2 + n tau2) - n (w . mean)^2 / (s2 + n tau2).
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise

import numpy as np

from ijse.core.influence import Stretches
from ijse.models import base, random_intercept
from ijse.models.base import Draws, Model, Prior


class Multilevel(Model):
    """``cluster`` holds codes from 0, and ``likelihood`` is "marginal" or "joint"."""

    bounds = dict.fromkeys(("icc", "r2_marginal", "r2_conditional"), (0, 1))
    biased = ("r2_marginal", "r2_conditional")

    def __init__(
        self,
        y: np.ndarray,
        cluster: np.ndarray,
        covariates: Mapping[str, np.ndarray],
        *,
        likelihood: str = "marginal",
        prior: Prior | None = None,
        paper: bool = False,
    ) -> None:
        super().__init__([*covariates.values(), y], cluster, paper)
        self.names, self.likelihood, self.prior = [*covariates], likelihood, prior or Prior()
        self.n_features, self.n_parameters = len(self.z) * (len(self.z) + 1), len(self.z) + 1
        self.means = self.units.total(self.z) / self.units.sizes
        # Clusters of one size share their coefficients, so they are taken together.
        self.sizes = np.unique(self.units.sizes)
        if not paper:
            self.prior = self.prior.rescaled(self._within_variance(), self.z)

    def _deviations(self, block: slice) -> np.ndarray:
        means = np.repeat(self.means[:, block], self.units.sizes[block], axis=1)
        return np.subtract(self.z[:, self.units.rows_of(block)], means, out=means)

    def _within_variance(self) -> float:
        """The least-squares estimate of s2, in whose units the priors are vague."""
        z = self._deviations(slice(0, len(self.units)))[1:]
        scatter = z @ z.T
        spreads, axes = np.linalg.eigh(scatter[:-1, :-1])
        varies = spreads > 1e-13 * self.units.n_rows
        if (~varies).sum() + 1 >= len(self.units):
            raise ValueError(
                f"covariates: with the intercept, {(~varies).sum() + 1} columns are fixed within "
                f"clusters, and there are only {len(self.units)} clusters, so nothing is left to "
                "estimate the variance between them. Leave out some cluster-level covariates"
            )
        explained = (scatter[-1, :-1] @ axes[:, varies]) ** 2 / spreads[varies]
        residual = scatter[-1, -1] - explained.sum()
        if residual < 1e-10 * self.units.n_rows:
            raise ValueError(
                "y does not vary within clusters, beyond what the covariates explain, so the two "
                "variances cannot be told apart; is y measured on the cluster as a whole?"
            )
        return float(residual / max(self.units.n_rows - len(self.units) - varies.sum(), 1))

    def features(self, block: slice) -> np.ndarray:
        """The packed scatter W, and then the packed products of the cluster's means."""
        within = [self.units.total(rows, block) for rows in base.products(self._deviations(block))]
        return np.vstack([*within, *base.products(self.means[:, block])])

    def _by_size(self, block: slice) -> Iterator[tuple[int, slice]]:
        """The block's runs of clusters of one size: its place in ``sizes``, and theirs."""
        sizes = self.units.sizes[block]
        edges = [*np.searchsorted(sizes, self.sizes), len(sizes)]
        return ((g, slice(a, b)) for g, (a, b) in enumerate(pairwise(edges)) if a < b)

    def totals(self, counts: np.ndarray) -> np.ndarray:
        """(fits, sizes, features): the totals are kept apart by size of cluster."""
        totals = np.zeros((len(counts), len(self.sizes), self.n_features))
        if self.wide:
            for g, run in self._by_size(slice(None)):
                by_row = np.repeat(counts[:, run], self.sizes[g], axis=1)
                within = base.packed_grams(self._deviations(run), by_row)
                between = base.packed_grams(self.means[:, run], counts[:, run])
                totals[:, g] = np.hstack([within, between])
            return totals
        for block in self.units.blocks(self.n_features):
            taken, features = counts[:, block], self.features(block)
            for g, run in self._by_size(block):
                totals[:, g] += taken[:, run] @ features[:, run].T
        return totals

    def scatter(self, totals: np.ndarray) -> random_intercept.Scatter:
        within, between = (base.symmetric(part, len(self.z)) for part in np.split(totals, 2, -1))
        return random_intercept.Scatter(self.sizes, within.sum(axis=1), between)

    def sample(
        self, totals: np.ndarray, n_draws: int, rng: np.random.Generator, intercept: bool = True
    ) -> Draws:
        return random_intercept.draw_exact(self.scatter(totals), self.prior, n_draws, rng)

    def parameters(self, totals: np.ndarray, posterior: Draws) -> Draws:
        sizes, within, between = self.scatter(totals)
        gram = within + np.einsum("g,bgjk->bjk", sizes, between)
        cov = base.covariance(gram[:, :-1, :-1])
        unit, fixed = self.scale[-1], base.explained_variance(cov, posterior["coef"][1:])
        coef = posterior["coef"] * (unit / self.scale[:-1, np.newaxis, np.newaxis])
        return {
            "intercept": self.centre[-1] + coef[0] - np.tensordot(self.centre[1:-1], coef[1:], 1),
            **{f"slope[{name}]": slope for name, slope in zip(self.names, coef[1:], strict=True)},
            "var_fixed": unit**2 * np.maximum(fixed, 0),
            "var_cluster": unit**2 * posterior["var_cluster"],
            "var_residual": unit**2 * posterior["var_residual"],
        }

    def functionals(self, parameters: Draws) -> Draws:
        fixed, cluster = parameters["var_fixed"], parameters["var_cluster"]
        residual = parameters["var_residual"]
        values = {
            "icc": cluster / (cluster + residual),
            "r2_marginal": fixed / (fixed + cluster + residual),
            "r2_conditional": (fixed + cluster) / (fixed + cluster + residual),
        }
        return values | base.named_slopes(self.names, parameters, values)

    def at_zero(self, shares: list[str], totals: np.ndarray, posterior: Draws) -> list[str]:
        # The prior keeps tau2 off zero however much data there is, so ask the likelihood.
        ratio = np.median(posterior["var_cluster"] / posterior["var_residual"])
        if random_intercept.fits_without_effects(self.scatter(totals), self.prior, ratio):
            return ["icc", *shares] if self.names else ["icc", "r2_conditional"]
        return shares

    def _within_clusters(self, posterior: Draws) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """By block, -(n log s2 + w'Ww / s2) / 2 and the mean residuals, both (draws, clusters)."""
        s2 = posterior["var_residual"][0].copy()  # see `joint_parts`
        w = np.vstack([-posterior["coef"][:, 0], np.ones(len(s2))])
        scaled, per_row = w / np.sqrt(s2), -np.log(s2) / 2
        if not self.wide:
            coefficients = np.vstack([base.quadratic_coefficients(scaled[np.newaxis]), per_row]).T
        for block in self.units.blocks(4 * max(len(s2), self.n_features)):
            n = self.units.sizes[block]
            if self.wide:
                squares = self.units.squares(scaled, self._deviations(block), block)
                log_lik = np.outer(per_row, n) - squares / 2
            else:
                scatter = self.features(block)[: self.n_features // 2]
                log_lik = coefficients @ np.vstack([scatter, n])
            yield block, log_lik, w.T @ self.means[:, block]

    def covariance_parts(
        self, posterior: Draws, stretches: Stretches, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        s2, tau2 = posterior["var_residual"][0], posterior["var_cluster"][0]
        if self.likelihood == "joint":
            yield from self.joint_parts(posterior, stretches, partial(self.effects, posterior, rng))
            return
        # Cheaper than coefficients for each size, if they would outnumber the clusters.
        if self.wide or len(self.units) < len(self.sizes) * self.n_features:
            s2, tau2 = s2[:, np.newaxis], tau2[:, np.newaxis]
            for block, log_lik, residual in self._within_clusters(posterior):
                n = self.units.sizes[block]
                variance = s2 + n * tau2
                log_lik -= (np.log(variance / s2) + n * residual**2 / variance) / 2
                yield stretches.covariance_parts(log_lik)
            return
        w = np.vstack([-posterior["coef"][:, 0], np.ones(stretches.n_draws)])
        within = base.quadratic_coefficients((w / np.sqrt(s2))[np.newaxis])
        within_parts, log_s2 = stretches.covariance_parts(within.T), np.log(s2)
        for block in self.units.blocks(max(within_parts[..., 0].size, self.n_features)):
            scatter, means = np.split(self.features(block), 2)
            parts = within_parts @ scatter
            for g, run in self._by_size(block):
                n = self.sizes[g]
                variance = s2 + n * tau2
                between = within * (n * s2 / variance)
                between[0] -= ((n - 1) * log_s2 + np.log(variance)) / 2  # the feature is 1
                parts[..., run] += stretches.covariance_parts(between.T) @ means[:, run]
            yield parts

    def effects(
        self, posterior: Draws, rng: np.random.Generator, block: slice, residual: np.ndarray
    ) -> np.ndarray:
        """Draws of a block's random effects, given the parameters and its mean residuals."""
        from_data = self.units.sizes[block] / posterior["var_residual"].T
        variance = 1 / (from_data + 1 / posterior["var_cluster"].T)
        return rng.normal(variance * from_data * residual, np.sqrt(variance))

    def joint_parts(
        self,
        posterior: Draws,
        stretches: Stretches,
        effects: Callable[[slice, np.ndarray], np.ndarray],
        conditional: bool = False,
    ) -> Iterator[np.ndarray]:
        """The paper's cluster log-likelihood, log p(u_k) + sum_i log p(y_ik | u_k).

        ``effects`` gives the draws of u for a block of clusters, from their mean residuals; both
        are (draws, clusters). ``conditional`` leaves out log p(u_k), as most samplers' exports do.
        """
        # Copied, since the last bit of NumPy 1's log of a strided array depends on its address.
        s2, tau2 = posterior["var_residual"].T.copy(), posterior["var_cluster"].T.copy()
        for block, log_lik, residual in self._within_clusters(posterior):
            u = effects(block, residual)
            log_lik -= (residual - u) ** 2 * self.units.sizes[block] * (0.5 / s2)
            if not conditional:
                log_lik -= u**2 * (0.5 / tau2) + np.log(tau2) / 2
            yield stretches.covariance_parts(log_lik)

    def statistics(self, posterior: Draws) -> dict[str, np.ndarray]:
        if not self.names:
            return {}
        predicted = posterior["coef"][1:].mean(axis=(1, 2)) @ self.z[1:-1]
        squares = (predicted - predicted.mean()) ** 2
        return {"var_fixed": self.scale[-1] ** 2 * self.units.influence_of_mean(squares)}
