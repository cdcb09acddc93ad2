"""Linear mediation, as a sequence of conjugate regressions.

The columns are z = (1, covariates, treatments, mediators, y), and each mediator and y is regressed
on all the columns before it. Letting a mediator depend on earlier ones is only a way to give
parallel mediators correlated errors: the a paths come from the reduced form, which does not
depend on their order.
"""

from collections.abc import Iterator, Mapping
from functools import reduce

import numpy as np

from ijse.core.influence import Stretches
from ijse.models import base, conjugate
from ijse.models.base import Draws, Model, Prior, Units

Columns = Mapping[str, np.ndarray]


class Mediation(Model):
    """``paper=True`` fits the raw variables and takes Var(x) = 1 as known, as the paper does."""

    def __init__(
        self,
        x: Columns,
        m: Columns,
        y: np.ndarray,
        covariates: Columns | None = None,
        *,
        cluster: np.ndarray | None = None,
        prior: Prior | None = None,
        paper: bool = False,
    ) -> None:
        covariates, prior = covariates or {}, prior or Prior()
        self.units, self.paper = Units(len(y), cluster), paper
        self.names = ["intercept", *covariates, *x, *m, "y"]
        self.z = np.ones((len(self.names), len(y)))
        for j, column in enumerate([*covariates.values(), *x.values(), *m.values(), y], start=1):
            self.z[j] = column[self.units.rows]

        size = len(self.z)
        self.n_fixed = size - len(m) - 1  # the columns that are not modelled
        self.treatments = range(self.n_fixed - len(x), self.n_fixed)
        self.mediators = range(self.n_fixed, size - 1)
        self.responses = range(self.n_fixed, size)
        self.n_features = size * (size + 1) // 2
        self.n_parameters = size * len(self.responses)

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

    def _reduced_form(self, posterior: Draws) -> tuple[dict[int, np.ndarray], Draws]:
        """Each response's slopes on the fixed columns alone, and its variance about them."""
        slopes: dict[int, np.ndarray] = {}
        loadings: dict[int, dict[int, np.ndarray]] = {}  # of a response on earlier ones' errors
        variances = {}
        for j in self.responses:
            coef = posterior[f"coef{j}"]
            earlier = range(self.n_fixed, j)
            slopes[j] = sum((coef[k] * slopes[k] for k in earlier), coef[1 : self.n_fixed])
            loadings[j] = {
                i: sum((coef[k] * loadings[k][i] for k in range(i + 1, j)), coef[i])
                for i in earlier
            }
            variances[f"var{j}"] = sum(
                (loadings[j][i] ** 2 * posterior[f"var{i}"] for i in earlier), posterior[f"var{j}"]
            )
        return slopes, variances

    def _key(self, stem: str, x: int | None = None, m: int | None = None) -> str:
        """``stem``, with the treatment and the mediator in brackets where there are several."""
        labels = [self.names[x]] if x is not None and len(self.treatments) > 1 else []
        labels += [self.names[m]] if m is not None and len(self.mediators) > 1 else []
        return f"{stem}[{', '.join(labels)}]" if labels else stem

    def parameters(self, totals: np.ndarray, posterior: Draws) -> Draws:
        y, scale = len(self.z) - 1, self.scale
        coef = posterior[f"coef{y}"]
        slopes, variances = self._reduced_form(posterior)
        cov = base.covariance(base.unpack(totals, len(self.z))[:, : self.n_fixed, : self.n_fixed])
        if self.paper:
            cov = np.ones_like(cov)

        parameters = {}
        for x in self.treatments:
            # A resample can hold one level of a treatment alone, and then estimates nothing.
            var_x = np.where(cov[:, x - 1, x - 1 : x] > 1e-12, cov[:, x - 1, x - 1 : x], np.nan)
            parameters[self._key("sd_x", x)] = np.broadcast_to(
                scale[x] * np.sqrt(var_x), coef[x].shape
            )
            parameters[self._key("c_prime", x)] = coef[x] * (scale[y] / scale[x])
            for m in self.mediators:
                parameters[self._key("a", x, m)] = slopes[m][x - 1] * (scale[m] / scale[x])
        for m in self.mediators:
            parameters[self._key("b", m=m)] = coef[m] * (scale[y] / scale[m])
            parameters[self._key("sigma_m", m=m)] = scale[m] * np.sqrt(variances[f"var{m}"])
        for j in range(1, self.treatments.start):
            parameters[f"slope[{self.names[j]}]"] = coef[j] * (scale[y] / scale[j])
        parameters["sigma_y"] = scale[y] * np.sqrt(posterior[f"var{y}"])
        var_y = base.explained_variance(cov, slopes[y]) + variances[f"var{y}"]
        parameters["sd_y"] = scale[y] * np.sqrt(var_y)
        return parameters

    def functionals(self, parameters: Draws) -> Draws:
        values = {}
        for x in self.treatments:
            paths = {
                m: parameters[self._key("a", x, m)] * parameters[self._key("b", m=m)]
                for m in self.mediators
            }
            indirect, direct = reduce(np.add, paths.values()), parameters[self._key("c_prime", x)]
            to_standard = parameters[self._key("sd_x", x)] / parameters["sd_y"]
            values[self._key("indirect", x)] = indirect
            values[self._key("indirect_std", x)] = indirect * to_standard
            values[self._key("direct", x)] = direct
            values[self._key("total", x)] = indirect + direct
            if len(paths) > 1:
                for m, path in paths.items():
                    values[self._key("indirect", x, m)] = path
                    values[self._key("indirect_std", x, m)] = path * to_standard
        return values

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

    def statistics(self, posterior: Draws) -> dict[str, np.ndarray]:
        # An SD moves by the change in its square over twice itself. The columns have SD 1.
        influence = {
            self._key("sd_x", x): self.scale[x] * self.units.influence_of_mean(self.z[x] ** 2) / 2
            for x in self.treatments
        }
        y = len(self.z) - 1
        slopes = self._reduced_form(posterior)[0][y].mean(axis=(1, 2))
        predicted = slopes @ self.z[1 : self.n_fixed]
        influence["sd_y"] = self.scale[y] * self.units.influence_of_mean(predicted**2) / 2
        return influence
