"""One fit of any model: its functionals' draws, their IJ and their bootstrap."""

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.random import Generator
from tqdm import tqdm

from ijse.core import checks
from ijse.core.estimates import Estimates, compute
from ijse.core.estimators import MEAN, Estimator
from ijse.core.influence import (
    BLOCK,
    Jackknife,
    Parts,
    Product,
    Stretches,
    count_units,
    jackknife,
    sum_of_parts,
)
from ijse.models.base import Model, Totals
from ijse.models.information import Information
from ijse.models.quantities import Draws, evaluate, ingredients

OfDraws = Callable[[Mapping[str, np.ndarray]], np.ndarray]
Functionals = Mapping[str, OfDraws]

STEP = 0.01  # relative, for a functional's slope in a statistic; wide enough to smooth an indicator
PATIENCE = 2  # seconds before a bootstrap shows its progress
VAGUE = 100  # a resample whose posterior is this many times wider has only the prior to go by


class Fit:
    """Posterior draws of a model's functionals, with the user's ``extra`` ones after them."""

    def __init__(
        self,
        model: Model,
        n_draws: int,
        rng: Generator,
        extra: Functionals | None = None,
        estimator: Estimator = MEAN,
    ) -> None:
        self.model = model
        self.estimator = estimator
        self.rng = rng
        self.extra = {str(name): function for name, function in (extra or {}).items()}
        replaced = [each for each in model.quantities.values() if each.name in self.extra]
        for quantity in replaced:
            if quantity.optional:
                del model.quantities[quantity.name]
        for name in self.extra.keys() & {entry.name for entry in model.entries()}:
            raise ValueError(f"functionals: {name!r} is already reported; choose another name")
        self.totals = whole_sample(model)
        self.posterior = model.sample(self.totals, n_draws, rng)
        self.parameters = model.parameters(self.totals, self.posterior)
        self.reported = model.functionals(self.parameters)
        values = self.reported | self._of_user(self.parameters | self.reported)
        self.names = list(values)
        self.draws = np.vstack(list(values.values()))

    def _of_user(self, known: Draws) -> Draws:
        return {name: _apply(name, function, known) for name, function in self.extra.items()}

    @cached_property
    def _moving(self) -> np.ndarray:
        return self.estimator.for_jackknife(self.draws, self.names)

    def curvature(self) -> Information:
        return Information(self.model.information(self.posterior), self.model.rows.position)

    def jackknife(self) -> Jackknife:
        """The IJ, with units in the caller's order."""
        stretches = Stretches(self._moving)
        parts = self.model.covariance_parts(self.posterior, stretches, self.rng)
        ij = jackknife(self.with_statistics(parts, stretches.shares), stretches.shares)
        return replace(ij, influence=ij.influence[:, self.model.rows.position])

    def estimates(
        self,
        ij: Jackknife,
        curvature: Information,
        units: pd.Index,
        debias: bool = False,
        prior_bound: bool = False,
    ) -> Estimates:
        return compute(
            self._moving,
            ij,
            curvature,
            names=self.names,
            units=units,
            n_obs=self.model.rows.n_rows,
            bounds={name: quantity.bounds for name, quantity in self.model.quantities.items()},
            debias=debias,
            bias=self.bias(),
            prior_bound=prior_bound,
            estimator=self.estimator,
        )

    def bias(self) -> np.ndarray:
        """The upward bias of each estimate that the model knows to have one, and otherwise zero.

        Averaging a convex g over the posterior lifts it above g at the posterior mean. Sampling
        error in that mean lifts it as much again, or with weights by Kish's design effect more.
        """
        model = self.model
        bias = np.zeros(len(self.names))
        biased = [quantity.biased for quantity in model.quantities.values()]
        if not any(biased):
            return bias
        at_mean = model.functionals(model.parameters(self.totals, model.at_mean(self.posterior)))
        design_effect = model.rows.mean(model.rows.weights)
        for row in np.flatnonzero(biased):
            lift = self.draws[row].mean() - at_mean[self.names[row]].item()
            bias[row] = max(0, (1 + design_effect) * lift)
        return bias

    def with_statistics(self, blocks: Iterator[Parts], shares: np.ndarray) -> Iterator[Parts]:
        """Add what the likelihood cannot show: a unit also moves sample statistics such as sd(x).

        By the chain rule that is the statistic's own influence times the functional's slope in it.
        """
        derivatives = self.model.statistics(self.posterior)
        if not derivatives:
            yield from blocks
            return
        quantities = self.model.quantities
        depends = {name: ingredients(quantities, name, self.parameters) for name in quantities}
        slopes = [self._slopes(statistic, depends) for statistic in derivatives]
        coefficients = np.multiply.outer(shares, np.transpose(slopes))
        by_unit = np.array(list(derivatives.values()))
        start = 0
        for parts in blocks:
            stop = start + count_units(parts)
            yield sum_of_parts([parts, Product(coefficients, by_unit[:, start:stop])])
            start = stop

    def _slopes(self, statistic: str, depends: Mapping[str, set[str]]) -> list[float]:
        """The slope in a sample statistic of each row that the IJ is taken of."""
        moving = [name for name, used in depends.items() if statistic in used]
        still = self.parameters | self.reported
        for name in set(moving) - self.parameters.keys():
            del still[name]
        value = self.parameters[statistic]
        step = STEP * np.abs(value)
        ends = []
        for end in value + step, value - step:
            known = still | {statistic: end}
            moved = evaluate(self.model.quantities, moving, known)
            ends.append(moved | self._of_user(known | moved))
        up, down = ends
        run = 2 * step.mean() or 1
        slopes = []
        for estimator in dict.fromkeys([self.estimator, MEAN]):
            rises = {name: estimator.of(up[name][0]) - estimator.of(down[name][0]) for name in up}
            slopes += [rises.get(name, 0) / run for name in self.names]
        if not np.isfinite(slopes).all():
            raise ValueError(f"functionals must stay finite when {statistic} changes by {STEP:.0%}")
        return slopes

    def refits(self, n_boot: int, n_draws: int) -> np.ndarray:
        """Estimates (functionals, n_boot) from resampled units; NaN where a resample has none."""
        model = self.model
        limit = VAGUE * self.estimator.scale(self.draws)[:, np.newaxis]
        quiet = not (sys.stderr and sys.stderr.isatty())
        progress = tqdm(desc="Bootstrap", total=n_boot, delay=PATIENCE, leave=False, disable=quiet)
        estimates = []
        with progress:
            for totals in resamples(model, n_boot, n_draws, self.rng):
                parameters = model.parameters(totals, model.sample(totals, n_draws, self.rng))
                values = model.functionals(parameters)
                values |= self._of_user(parameters | values)
                draws = np.stack(list(values.values()))
                # Without some rare category, a resample's posterior for it is the vague prior.
                vague = (self.estimator.scale(draws) > limit) & (limit > 0)
                estimates.append(np.where(vague, np.nan, self.estimator.of(draws)))
                progress.update(draws.shape[1])
        return np.hstack(estimates)


def whole_sample(model: Model) -> Totals:
    return model.totals(np.ones((1, model.rows.n_units)))


def resamples(model: Model, n_boot: int, n_draws: int, rng: Generator) -> Iterator[Totals]:
    """The totals of bootstrap resamples, in batches small enough to fit together."""
    n = model.rows.n_units
    batch = max(1, BLOCK // max(n, model.n_parameters * max(n_draws, model.n_parameters)))
    for first in range(0, n_boot, batch):
        size = min(batch, n_boot - first)
        picks = rng.integers(n, size=(size, n)) + n * np.arange(size)[:, np.newaxis]
        counts = np.bincount(picks.ravel(), minlength=size * n).reshape(size, n)
        yield model.totals(counts.astype(float))


class _Parameters(dict[str, np.ndarray]):
    def __missing__(self, key: str) -> np.ndarray:
        raise ValueError(f"functionals: no parameter {key!r}; there are {checks.listing(self, 30)}")


def _apply(name: str, function: OfDraws, known: Draws) -> np.ndarray:
    """Call a user's function on one fit at a time, with flat copies that it is free to change."""
    n_fits, n_draws = next(iter(known.values())).shape
    values = np.empty((n_fits, n_draws))
    for fit in range(n_fits):
        value = np.asarray(function(_Parameters({k: v[fit].copy() for k, v in known.items()})))
        if value.shape != (n_draws,) or value.dtype.kind not in "biuf":
            raise ValueError(
                f"functionals: {name!r} must return one real number for each draw, shape "
                f"({n_draws},); it returned {value.dtype.name} of shape {value.shape}"
            )
        values[fit] = value
    return values
