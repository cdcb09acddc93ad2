"""Conjugate regressions in a row: what mediation and regression have in common."""

from collections.abc import Iterator, Sequence

import numpy as np

from ijse.core.influence import Stretches
from ijse.models import base, conjugate
from ijse.models.base import Draws, Model, Prior, Units


class Equations(Model):
    """With z = (1, columns), each of the last ``n_responses`` is regressed on all before it.

    ``paper=True`` fits the columns as they stand. Otherwise they are standardised.
    """

    def __init__(
        self,
        columns: Sequence[np.ndarray],
        n_responses: int,
        cluster: np.ndarray | None,
        prior: Prior | None = None,
        paper: bool = False,
    ) -> None:
        size, prior = len(columns) + 1, prior or Prior()
        self.units = Units(len(columns[0]), cluster)
        self.z = base.with_intercept(columns, self.units)
        self.n_fixed = size - n_responses  # the columns that are not modelled
        self.responses = range(self.n_fixed, size)
        self.n_features, self.n_parameters = size * (size + 1) // 2, size * n_responses

        self.centre, self.scale = np.zeros(size), np.ones(size)
        self.priors = dict.fromkeys(self.responses, prior)
        if not paper:
            self.centre[1:], self.scale[1:] = base.standardise(self.z[1:])
            residual = conjugate.residual_variances(self.z @ self.z.T)
            spread = base.least_variance(self.z)
            self.priors = {j: prior.rescaled(residual[j], spread) for j in self.responses}

    def features(self, block: slice) -> np.ndarray:
        z = self.z[:, self.units.rows_of(block)]
        return np.vstack([self.units.total(rows, block) for rows in base.products(z)])

    def sample(
        self, totals: np.ndarray, n_draws: int, rng: np.random.Generator, intercept: bool = True
    ) -> Draws:
        gram = base.unpack(totals, len(self.z))
        posterior = {}
        for j, prior in self.priors.items():
            posterior[f"coef{j}"], posterior[f"var{j}"] = conjugate.draw(
                gram[:, : j + 1, : j + 1], prior, n_draws, rng, intercept
            )
        return posterior

    def fixed_covariance(self, totals: np.ndarray) -> np.ndarray:
        """(fits, p, p), of the columns that are not modelled."""
        return base.covariance(base.unpack(totals, len(self.z))[:, : self.n_fixed, : self.n_fixed])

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
        coefficients = np.zeros((self.n_features, stretches.n_draws))
        for j in self.responses:
            w = np.zeros((len(self.z), stretches.n_draws))  # so that w . z is the residual
            w[:j], w[j] = -posterior[f"coef{j}"][:, 0], 1
            variance = posterior[f"var{j}"][0]
            coefficients += base.quadratic_coefficients(w, variance)
            coefficients[0] -= np.log(variance) / 2  # the first feature counts rows
        return self.inner_products(coefficients, stretches)
