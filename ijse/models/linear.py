"""A linear predictor: its columns on the model's scale, its coefficients, and its terms' parts.

A term's type II part is what it adds to the fitted values X beta, beyond the terms that do not
contain it. Order the columns as those terms, the term itself, and the terms that contain it, and
let X'X / n = L L'. The elements of L' beta are then the fitted values' coordinates along
orthonormal directions. The term is absent when its own are zero, and the sum of their squares is
the variance that it adds.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod

import numpy as np

from ijse.core.estimates import Estimates
from ijse.core.wald import ZeroRows
from ijse.models.base import Terms
from ijse.models.gaussian import cholesky
from ijse.models.quantities import Draws, Quantity, slope_key, total
from ijse.models.rows import Rows
from ijse.models.terms import Design, Term, spell


class LinearPredictor:
    """``x`` (p, rows) is a row of ones and then the design's columns, standardised.

    A posterior's "coef" (p, fits, draws) multiplies it, and in the data's units the predictor is
    ``origin + unit * (coef . x)``. A normal ``response`` is standardised too, and sets those two.
    ``z`` is ``x`` and then any such response. The paper's models do not ``standardise``.
    """

    def __init__(
        self,
        design: Design,
        rows: Rows,
        response: np.ndarray | None = None,
        standardise: bool = True,
    ) -> None:
        self.design = design
        self.rows = rows
        columns = design.columns()
        p = 1 + len(columns)
        if response is not None:
            columns.append(response)
        table = rows.table(columns, standardise)
        self.z = table.z
        self.x = table.z[:p]
        self.centre = table.centre[:p]
        self.scale = table.scale[:p]
        self.origin = 0.0 if response is None else table.centre[p]
        self.unit = 1.0 if response is None else table.scale[p]

    @cached_property
    def moments(self) -> np.ndarray:
        """The weighted means of the products of the rows of ``z``."""
        z = self.rows.rooted(self.z)
        return z @ z.T / self.rows.n_rows

    @cached_property
    def to_users(self) -> np.ndarray:
        """The matrix from "coef" to the coefficients of the columns as the user has them."""
        unscaling = np.diag(self.unit / self.scale)
        unscaling[0, 1:] = -self.unit * self.centre[1:] / self.scale[1:]
        return self.design.uncentring() @ unscaling

    def parameters(self, posterior: Draws) -> Draws:
        """The intercept and the slopes, in the data's units."""
        intercept, *slopes = np.tensordot(self.to_users, posterior["coef"], 1)
        keys = map(slope_key, self.design.names)
        return {"intercept": self.origin + intercept, **dict(zip(keys, slopes, strict=True))}

    def slope_rows(self, others: Iterable[Quantity], noun: str = "") -> list[Quantity]:
        """Each slope under its column's name, or its parameter's if that means something else.

        ``noun`` is what a slope is called, if it is not on the outcome's own scale.
        """
        taken = {"intercept", *map(slope_key, self.design.names)}
        for other in others:
            taken.update([other.name, *other.uses])
        slopes = []
        for column, label in zip(self.design.names, self.design.labels(), strict=True):
            key = slope_key(column)
            name = key if column in taken else column
            words = f"{noun or 'coefficient'} for {label}"
            title = "" if noun else label
            slopes.append(Quantity(name, [key], words=words, title=title, headline=True))
        return slopes

    def slope(self, parameters: Draws, column: str, held: Mapping[str, np.ndarray]) -> np.ndarray:
        """The slope in a predictor's column, where those that multiply it are ``held``."""
        terms = []
        for name, factors in zip(self.design.names, self.design.factors, strict=True):
            if column in factors:
                others = prod(held[factor] for factor in factors if factor != column)
                terms.append(parameters[slope_key(name)] * others)
        return total(*terms)

    def x_at(self, held: Mapping[str, float]) -> np.ndarray:
        """What ``x`` would be if every row had these values of some predictors' columns."""
        plain = self.rows.table(self.design.columns(held), standardise=False).z
        return (plain - self.centre[:, np.newaxis]) / self.scale[:, np.newaxis]

    def type_two(self, term: Term, cov: np.ndarray | None = None) -> "TypeTwo":
        """A term's part, given the columns' covariances (fits, ...), by default the sample's."""
        if cov is None:
            cov = self.moments[np.newaxis, 1 : len(self.x), 1 : len(self.x)]
        before, own, after = self.design.around(term)
        order = np.array([*before, *own, *after])
        factor = cholesky(cov[:, order[:, np.newaxis], order])
        return TypeTwo(order, factor, slice(len(before), len(before) + len(own)))

    def hypotheses(self, slopes: Sequence[str]) -> Terms:
        """Each term's type II hypothesis, given the names of the slopes' rows."""
        return {spell(term): partial(self._absent, term, slopes) for term in self.design.terms}

    def _absent(
        self, term: Term, slopes: Sequence[str], estimates: Estimates
    ) -> tuple[np.ndarray, np.ndarray]:
        part = self.type_two(term)
        weights = part.contrasts() @ self._from_users
        # In units of the term's own slopes, which mean the same in every imputed data set.
        weights = np.linalg.solve(weights[:, part.order[part.own]], weights)
        return ZeroRows(slopes, weights)(estimates)

    @cached_property
    def _from_users(self) -> np.ndarray:
        return np.linalg.inv(self.to_users[1:, 1:])


@dataclass(frozen=True)
class TypeTwo:
    """One term's part in the fitted values. Slopes are those of ``x``, without the intercept."""

    order: np.ndarray  # of the columns
    factor: np.ndarray  # L, (fits, p, p)
    own: slice  # the term's place in that order

    def variance(self, slopes: np.ndarray) -> np.ndarray:
        """At each draw of ``slopes`` (p, fits, draws)."""
        later = slice(self.own.start, None)  # L' is upper triangular, so no others count
        upper = self.factor[:, later, self.own].swapaxes(1, 2)
        along = upper @ slopes[self.order[later]].swapaxes(0, 1)
        return np.einsum("bqt,bqt->bt", along, along)

    def contrasts(self) -> np.ndarray:
        """The matrix that takes the slopes of a single fit to the term's own coordinates."""
        return self.factor[0][np.argsort(self.order), self.own].T

    def unexplained(self, slopes: np.ndarray) -> np.ndarray:
        """The slopes (2, p) of what is left of the fitted values before the term, and after it."""
        factor = self.factor[0]
        left = np.arange(len(slopes))[:, np.newaxis] >= [self.own.start, self.own.stop]
        along = (slopes[self.order] @ factor)[:, np.newaxis] * left
        return np.linalg.solve(factor.T, along)[np.argsort(self.order)].T
