"""Conjugate regressions in a row: what mediation and regression have in common."""

from collections.abc import Sequence

import numpy as np

from ijse.core.influence import Stretches
from ijse.models import base, conjugate
from ijse.models.base import Draws, Model, Parts, Prior


class Equations(Model):
    """Each of the last ``n_responses`` columns is regressed on all before it."""

    def __init__(
        self,
        columns: Sequence[np.ndarray],
        n_responses: int,
        cluster: np.ndarray | None,
        prior: Prior | None = None,
    ) -> None:
        super().__init__(columns, cluster, prior)
        size = len(self.z)
        self.n_fixed = size - n_responses  # the columns that are not modelled
        self.responses = range(self.n_fixed, size)
        self.n_parameters = size * n_responses
        self.priors = dict.fromkeys(self.responses, self.prior)
        if not self.paper:
            # The least-squares residual variance of each column, given those before it.
            residual = np.diag(base.cholesky(self.z @ self.z.T)) ** 2 / self.units.n_rows
            self.priors = {j: self.prior.rescaled(residual[j], self.z) for j in self.responses}

    def totals(self, counts: np.ndarray) -> np.ndarray:
        return base.grams(self.z, self.units.sizes, counts)

    def sample(
        self, totals: np.ndarray, n_draws: int, rng: np.random.Generator, intercept: bool = True
    ) -> Draws:
        posterior = {}
        for j, prior in self.priors.items():
            posterior[f"coef{j}"], posterior[f"var{j}"] = conjugate.draw(
                totals[:, : j + 1, : j + 1], prior, n_draws, rng, intercept
            )
        return posterior

    def sd(self, cov: np.ndarray, j: int, n_draws: int) -> np.ndarray:
        """Column j's SD as (fits, draws); NaN in a resample that holds one of its values alone."""
        variance = cov[:, j - 1, j - 1 : j]
        sd = self.scale[j] * np.sqrt(np.where(variance > 1e-12, variance, np.nan))
        return np.broadcast_to(sd, (len(cov), n_draws))

    def influence_of_sd(self, j: int) -> np.ndarray:
        # An SD moves by the change in its square over twice itself. The columns have SD 1.
        return self.scale[j] * self.units.influence_of_square(self.z[j]) / 2

    def covariance_parts(
        self, posterior: Draws, stretches: Stretches, rng: np.random.Generator
    ) -> Parts:
        equations = [(posterior[f"coef{j}"][:, 0], posterior[f"var{j}"][0]) for j in self.responses]
        for block in self.blocks(stretches):
            yield self.normal_parts(stretches, equations, self.z, self.units, block)
