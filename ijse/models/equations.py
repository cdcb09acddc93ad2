"""Conjugate regressions in a row: what mediation and regression have in common."""

from collections.abc import Iterator, Sequence

import numpy as np

from ijse.core.influence import Stretches
from ijse.models import base, conjugate
from ijse.models.base import Draws, Model, Prior


class Equations(Model):
    """Each of the last ``n_responses`` columns is regressed on all before it."""

    def __init__(
        self,
        columns: Sequence[np.ndarray],
        n_responses: int,
        cluster: np.ndarray | None,
        prior: Prior | None = None,
        paper: bool = False,
    ) -> None:
        super().__init__(columns, cluster, paper)
        size, prior = len(self.z), prior or Prior()
        self.n_fixed = size - n_responses  # the columns that are not modelled
        self.responses = range(self.n_fixed, size)
        self.n_features, self.n_parameters = size * (size + 1) // 2, size * n_responses
        self.priors = dict.fromkeys(self.responses, prior)
        if not paper:
            # The least-squares residual variance of each column, given those before it.
            residual = np.diag(base.cholesky(self.z @ self.z.T)) ** 2 / self.units.n_rows
            self.priors = {j: prior.rescaled(residual[j], self.z) for j in self.responses}

    def features(self, block: slice) -> np.ndarray:
        z = self.z[:, self.units.rows_of(block)]
        return np.vstack([self.units.total(rows, block) for rows in base.products(z)])

    def totals(self, counts: np.ndarray) -> np.ndarray:
        if self.wide:
            return base.packed_grams(self.z, np.repeat(counts, self.units.sizes, axis=1))
        blocks = self.units.blocks(self.n_features)
        return np.sum([counts[:, block] @ self.features(block).T for block in blocks], axis=0)

    def sample(
        self, totals: np.ndarray, n_draws: int, rng: np.random.Generator, intercept: bool = True
    ) -> Draws:
        gram = base.symmetric(totals, len(self.z))
        posterior = {}
        for j, prior in self.priors.items():
            posterior[f"coef{j}"], posterior[f"var{j}"] = conjugate.draw(
                gram[:, : j + 1, : j + 1], prior, n_draws, rng, intercept
            )
        return posterior

    def fixed_covariance(self, totals: np.ndarray) -> np.ndarray:
        """(fits, p, p), of the columns that are not modelled."""
        gram = base.symmetric(totals, len(self.z))
        return base.covariance(gram[:, : self.n_fixed, : self.n_fixed])

    def sd(self, cov: np.ndarray, j: int, n_draws: int) -> np.ndarray:
        """Column j's SD as (fits, draws); NaN in a resample that holds one of its values alone."""
        variance = cov[:, j - 1, j - 1 : j]
        sd = self.scale[j] * np.sqrt(np.where(variance > 1e-12, variance, np.nan))
        return np.broadcast_to(sd, (len(cov), n_draws))

    def influence_of_sd(self, j: int) -> np.ndarray:
        # An SD moves by the change in its square over twice itself. The columns have SD 1.
        return self.scale[j] * self.units.influence_of_mean(self.z[j] ** 2) / 2

    def covariance_parts(
        self, posterior: Draws, stretches: Stretches, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        # With these, w . z is an equation's residual over its SD.
        w = np.zeros((len(self.responses), len(self.z), stretches.n_draws))
        log_sd = np.zeros(stretches.n_draws)
        for j, own in zip(self.responses, w, strict=True):
            own[j] = 1 / np.sqrt(posterior[f"var{j}"][0])
            own[:j] = -posterior[f"coef{j}"][:, 0] * own[j]
            log_sd -= np.log(own[j])

        if self.wide:
            for block in self.units.blocks(stretches.n_draws):
                z = self.z[:, self.units.rows_of(block)]
                log_lik = np.outer(-log_sd, self.units.sizes[block])
                for own in w:
                    log_lik -= self.units.squares(own, z, block) / 2
                yield stretches.covariance_parts(log_lik)
            return
        coefficients = base.quadratic_coefficients(w)
        coefficients[0] -= log_sd  # the first feature counts rows
        parts = stretches.covariance_parts(coefficients.T)
        flat = parts.reshape(-1, self.n_features)
        for block in self.units.blocks(max(flat.shape)):
            yield (flat @ self.features(block)).reshape(*parts.shape[:2], -1)
