"""One fit of any model: its functionals, their IJ, and the bootstrap to compare it with."""

import sys
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from tqdm import tqdm

from ijse.core.checks import listing
from ijse.core.influence import BLOCK, Jackknife, Stretches, jackknife
from ijse.models.base import Draws, Model, Parts

OfDraws = Callable[[Mapping[str, np.ndarray]], np.ndarray]
Functionals = Mapping[str, OfDraws]

STEP = 0.01  # relative, for a functional's slope in a statistic; wide enough to smooth an indicator
PATIENCE = 2  # seconds before a bootstrap shows its progress


class Fit:
    """Posterior draws of a model's functionals, with the user's ``extra`` ones after them."""

    def __init__(
        self, model: Model, n_draws: int, rng: np.random.Generator, extra: Functionals | None = None
    ) -> None:
        self.model, self.rng = model, rng
        self.extra = {str(name): function for name, function in (extra or {}).items()}
        self.totals = whole_sample(model)
        self.posterior = model.sample(self.totals, n_draws, rng)
        self.parameters = model.parameters(self.totals, self.posterior)
        self.reported = model.functionals(self.parameters)
        values = self._with_extra(self.parameters, self.reported)
        self.names, self.draws = list(values), np.vstack(list(values.values()))

    def _with_extra(self, parameters: Draws, values: Draws) -> Draws:
        known, values = parameters | values, dict(values)
        for name, function in self.extra.items():
            if name in values:
                raise ValueError(f"functionals: {name!r} is already reported; choose another name")
            values[name] = _apply(name, function, known)
        return values

    def bias(self) -> np.ndarray:
        """The upward bias of each estimate that the model knows to have one, and otherwise zero.

        Averaging a convex g over the posterior lifts it above g at the posterior mean. Sampling
        error in that mean, of about the same spread, lifts it as much again.
        """
        bias = np.zeros(len(self.names))
        if not self.model.biased:
            return bias
        mean = {name: draws.mean(axis=-1, keepdims=True) for name, draws in self.posterior.items()}
        at_mean = self.model.functionals(self.model.parameters(self.totals, mean))
        for name in self.model.biased:
            row = self.names.index(name)
            bias[row] = max(0, 2 * (self.draws[row].mean() - at_mean[name].item()))
        return bias

    def jackknife(self) -> Jackknife:
        """The IJ, with units in the model's order."""
        stretches = Stretches(self.draws)
        parts = self.model.covariance_parts(self.posterior, stretches, self.rng)
        return jackknife(self._with_statistics(parts, stretches.shares), stretches.shares)

    def _with_statistics(self, blocks: Parts, shares: np.ndarray) -> Parts:
        """Add what the likelihood cannot show: a unit also moves sample statistics such as sd(x).

        By the chain rule that is the statistic's own influence times the functional's slope in it.
        """
        derivatives, start = self.model.statistics(self.posterior), 0
        slopes = np.reshape([self._slopes(name) for name in derivatives], (-1, len(self.names))).T
        by_unit = np.reshape(list(derivatives.values()), (len(derivatives), len(self.model.units)))
        for parts in blocks:
            added = slopes @ by_unit[:, start : (start := start + parts.shape[2])]
            for part, share in zip(parts, shares, strict=True):
                part += share * added
            yield parts

    def _slopes(self, statistic: str) -> np.ndarray:
        """The mean slope of each functional in a sample statistic."""
        value, ends = self.parameters[statistic], []
        for k in 1 + STEP, 1 - STEP:
            parameters = self.parameters | {statistic: value * k}
            moved = self.reported | self.model.moved_by(statistic, parameters)
            ends.append(self._with_extra(parameters, moved).values())
        rises = [0 if up is down else (up - down).sum() for up, down in zip(*ends, strict=True)]
        if not np.isfinite(rises).all():
            raise ValueError(f"functionals must stay finite when {statistic} changes by {STEP:.0%}")
        return np.divide(rises, 2 * STEP * value.sum())

    def refits(self, n_boot: int, n_draws: int) -> np.ndarray:
        """Estimates (functionals, n_boot) from resampled units; NaN where a resample has none."""
        model, estimates = self.model, []
        limit = 100 * self.draws.std(axis=1, keepdims=True)
        off = not (sys.stderr and sys.stderr.isatty())
        with tqdm(desc="Bootstrap", total=n_boot, delay=PATIENCE, leave=False, disable=off) as bar:
            for totals in resamples(model, n_boot, n_draws, self.rng):
                parameters = model.parameters(totals, model.sample(totals, n_draws, self.rng))
                values = self._with_extra(parameters, model.functionals(parameters))
                draws = np.stack(list(values.values()))
                # Without some rare category, a resample's posterior for it is the vague prior.
                vague = (draws.std(axis=2) > limit) & (limit > 0)
                estimates.append(np.where(vague, np.nan, draws.mean(axis=2)))
                bar.update(len(totals))
        return np.hstack(estimates)


def whole_sample(model: Model) -> np.ndarray:
    return model.totals(np.ones((1, len(model.units))))


def resamples(
    model: Model, n_boot: int, n_draws: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Sufficient statistics of bootstrap resamples, in batches small enough to fit together."""
    n = len(model.units)
    batch = max(1, BLOCK // max(n, model.n_parameters * max(n_draws, model.n_parameters)))
    for first in range(0, n_boot, batch):
        size = min(batch, n_boot - first)
        picks = rng.integers(n, size=(size, n)) + n * np.arange(size)[:, np.newaxis]
        counts = np.bincount(picks.ravel(), minlength=size * n).reshape(size, n)
        yield model.totals(counts.astype(float))


class _Parameters(dict[str, np.ndarray]):
    def __missing__(self, key: str) -> np.ndarray:
        raise ValueError(f"functionals: no parameter {key!r}; there are {listing(self, 30)}")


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
