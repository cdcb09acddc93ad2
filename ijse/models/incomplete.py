"""A normal regression or mediation model, fitted to rows that have gaps.

Its equations are already a chain, in which each column is regressed on all before it. Put the
complete predictors first, and add an equation for each predictor that has gaps. The columns are
then jointly normal given the complete predictors, and a row's likelihood is the density of what
was seen of it. This is the likelihood of FIML, and assumes that values are missing at random.

What the model reports depends on the data only through their cross-products. Each draw implies
its own, so each is handed to the model as a fit of its own.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from ijse.core.checks import listing
from ijse.core.doubts import ConvergenceWarning, IJSEWarning
from ijse.core.entries import Entry
from ijse.core.influence import Parts, Stretches
from ijse.models.base import Model, Terms
from ijse.models.comparison import Comparison
from ijse.models.equation import System
from ijse.models.gaussian import cholesky
from ijse.models.hamiltonian import mixing_doubts
from ijse.models.information import Factor
from ijse.models.joint_normal import JointNormal, precision_of
from ijse.models.patterns import Likelihood, Patterns
from ijse.models.quantities import Draws, slope_key

SHIFT = 1e-6  # of the complete predictors' whitened moments, to find a parameter's slope in them
MATRICES_HELD = 3  # for each draw, as `Model.n_features` counts


class Incomplete(Model):
    """``model`` has additive `Normal` equations, whose gaps hold any stand-in values.

    ``names`` and ``seen`` (columns, rows) are for its last equation's columns and response. The
    totals are each pattern's cross-products. The posterior has, for the k modelled columns among d,
    "coef" (k, d, fits, draws), with zeros for the later columns, and "variance" (k, fits, draws).
    """

    def __init__(self, model: System, names: Sequence[str], seen: np.ndarray) -> None:
        self.model = model
        self.rows = model.rows
        self.quantities = model.quantities
        seen = np.vstack([np.ones(self.rows.n_rows, bool), seen[:, self.rows.order]])
        given = np.asarray(seen.all(axis=1))
        given[-len(model.equations) :] = False
        self.n_given = int(given.sum())
        order = np.argsort(~given, kind="stable")
        self._places = np.argsort(order)  # of the model's columns, among these
        self.names = np.array(["", *names])[order][self.n_given :]  # of the modelled columns
        self.seen = seen[order]
        self.patterns = Patterns(model.equations[-1].z[order], self.seen, self.rows)
        self._modelled = range(self.n_given, len(order))
        self.n_parameters = sum(self._modelled) + len(self._modelled)

    @property
    def n_features(self) -> int:
        return MATRICES_HELD * len(self.seen) ** 2

    def entries(self) -> list[Entry]:
        return self.model.entries()

    def hypotheses(self, posterior: Draws) -> tuple[Terms, Terms]:
        return self.model.hypotheses(self._by_equation(posterior))

    def totals(self, counts: np.ndarray) -> np.ndarray:
        return self.patterns.grams(counts)

    def check_rank(self) -> None:
        """Refuse a column that those before it give exactly."""
        (grams,) = self.totals(np.ones((1, self.rows.n_units)))
        exact = self._posterior(grams).exact
        if exact.any():
            raise ValueError(
                f"Column {str(self.names[exact][0])!r} is a linear function of the other columns "
                "in the rows that have them all. Either they are collinear, or too few rows have "
                "them all. Leave one out."
            )

    def _posterior(self, grams: np.ndarray) -> JointNormal:
        return JointNormal(Likelihood(self.patterns.lacks, grams), self.n_given)

    def sample(
        self, totals: np.ndarray, n_draws: int, rng: Generator, intercept: bool = True
    ) -> Draws:
        roots = np.full((len(totals), n_draws, len(self.names), len(self.seen)), np.nan)
        for fit, posterior in enumerate(map(self._posterior, totals)):
            if not posterior.exact.any():  # as a resample of few rows may be
                roots[fit] = posterior.draw(n_draws, rng)
        roots = roots.transpose(2, 3, 0, 1)
        diagonal = np.arange(len(roots)), self._modelled
        inverse_sds = roots[diagonal]
        coef = -roots / inverse_sds[:, np.newaxis]
        coef[diagonal] = 0
        return {"coef": coef, "variance": inverse_sds**-2}

    def parameters(self, totals: np.ndarray, posterior: Draws) -> Draws:
        given = slice(self.n_given)
        moments = totals[:, :, given, given].sum(axis=1)
        return self._parameters(moments / moments[:, :1, :1], posterior)

    def _parameters(self, of_given: np.ndarray, posterior: Draws) -> Draws:
        """For each fit's mean products of the complete predictors, and each of its draws."""
        k, n_fits, n_draws = posterior["variance"].shape
        d = len(self.seen)
        as_fits = {
            "coef": posterior["coef"].reshape(k, d, -1, 1),
            "variance": posterior["variance"].reshape(k, -1, 1),
        }
        moments = np.zeros((n_fits * n_draws, d, d))
        moments[:, : self.n_given, : self.n_given] = np.repeat(of_given, n_draws, axis=0)
        for row, j in enumerate(self._modelled):
            coef = as_fits["coef"][row, :j, :, 0].T
            variance = as_fits["variance"][row, :, 0]
            with_earlier = np.einsum("tab,tb->ta", moments[:, :j, :j], coef)
            moments[:, j, :j] = with_earlier
            moments[:, :j, j] = with_earlier
            moments[:, j, j] = np.einsum("ta,ta->t", coef, with_earlier) + variance
        moments = moments[:, self._places[:, np.newaxis], self._places]
        totals = [moments[:, : len(each.z), : len(each.z)] for each in self.model.equations]
        found = self.model.parameters(totals, self._by_equation(as_fits))
        return {name: values.reshape(n_fits, n_draws) for name, values in found.items()}

    def _by_equation(self, posterior: Draws) -> list[Draws]:
        """The posterior of the model's own equations, which are the last."""
        equations = self.model.equations
        return [
            {
                "coef": posterior["coef"][j, self._places[: len(equations[j].x)]],
                "variance": posterior["variance"][j],
            }
            for j in range(-len(equations), 0)
        ]

    def covariance_parts(
        self, posterior: Draws, stretches: Stretches, rng: Generator
    ) -> Iterator[Parts]:
        variance = posterior["variance"][:, 0]
        roots = -posterior["coef"][:, :, 0]
        roots[np.arange(len(roots)), self._modelled] = 1
        roots /= np.sqrt(variance)[:, np.newaxis]
        precision = precision_of(roots.transpose(2, 0, 1))
        return self.patterns.covariance_parts(precision, -np.log(variance).sum(axis=0), stretches)

    def information(self, posterior: Draws) -> list[Factor]:
        """A row informs the equation of each column that it has, with its gaps as predicted.

        That is exact if each row's gaps come after all that it has, and otherwise leaves out what
        a later column tells of an earlier one's equation.
        """
        z = self.patterns.z.copy()
        unit = self.rows.unit
        factors = []
        for row, j in enumerate(self._modelled):
            coef = posterior["coef"][row, :j, 0]
            variance = posterior["variance"][row]
            columns = self.rows.rooted(z[:j] * self.seen[j])
            factors.append(Factor.whitened(coef, columns, unit))
            factors.append(Factor.whitened(np.log(variance), columns[:1], unit))
            z[j] = np.where(self.seen[j], z[j], coef.mean(axis=1) @ z[:j])
        return factors

    def statistics(self, posterior: Draws) -> dict[str, np.ndarray]:
        """The likelihood takes the complete predictors as given, but a unit moves their moments."""
        if self.n_given == 1:
            return {}
        given = self.patterns.z[: self.n_given]
        weighted = self.rows.rooted(given)
        factor = cholesky(weighted @ weighted.T / self.rows.n_rows)
        first, second = np.triu_indices(self.n_given)
        shifts = np.einsum("af,bf->fab", factor[:, first], factor[:, second])
        shifts = (shifts + shifts.swapaxes(1, 2)) / 2
        shifts[0] = 0  # the mean square of the ones cannot move, so this fit is the baseline
        at_mean = self.at_mean(posterior)
        copies = {name: np.repeat(value, len(shifts), axis=-2) for name, value in at_mean.items()}
        shifted = self._parameters(factor @ factor.T + SHIFT * shifts, copies)

        white = np.linalg.solve(factor, given)
        influence = {}
        for name, values in shifted.items():
            if not np.allclose(values, values[0], rtol=1e-12, atol=0):
                slopes = np.zeros_like(factor)
                slopes[first, second] = (values - values[0])[:, 0] / SHIFT
                slopes += np.triu(slopes, 1)  # a product of two columns stands twice in a matrix
                influence[name] = self.rows.influence_of_mean(np.sum(slopes @ white * white, 0))
        return influence

    def doubts(self, posterior: Draws) -> list[IJSEWarning]:
        unmixed = []
        for j, name in enumerate(self.names):
            coef = posterior["coef"][j, : self.n_given + j, 0]
            draws = np.vstack([coef, np.log(posterior["variance"][j])])
            if mixing_doubts(draws, np.arange(len(draws))):
                unmixed.append(name)
        if not unmixed:
            return []
        message = (
            f"The chains have not mixed for the model of {listing(unmixed)}, so these numbers may "
            "be far off. Too few rows have enough of the columns together. Leave out the columns "
            "with the most gaps."
        )
        return [ConvergenceWarning(message)]


class ComparisonOfMoments(Comparison):
    """For an additive normal equation, which needs only the columns' means and not the rows."""

    def parameters(self, moments: np.ndarray, posterior: Draws) -> Draws:
        equation = self.equation
        coef = posterior["coef"]
        averages = {}
        for name, held in self._held(np.ones(equation.rows.n_units)).items():
            means = moments[:, 0, :-1].T.copy()
            for column, value in held.items():
                j = 1 + equation.design.names.index(column)
                means[j] = (value - equation.centre[j]) / equation.scale[j]
            averages[name] = equation.mean(np.einsum("pf,pft->ft", means, coef))
            if not held:
                averages[name] = equation.parameters(posterior)[slope_key(self.compare.name)]
        return averages
