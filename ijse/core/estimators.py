"""The point estimate that is taken from the draws: their mean, or one of their quantiles.

A unit moves a posterior mean by Cov(g, L_i). It moves the quantile q by -Cov(1{g <= q}, L_i) over
the posterior density at q. That is the same formula with another function of the draws in place
of g, so the IJ needs nothing new but that function.

One step at q would be noisy, so it is averaged over a band of nearby quantiles, evenly on the
scale of normal scores. The average is exact for any change in the posterior's centre and spread.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from ijse.core.checks import listing
from ijse.core.influence import N_STRETCHES

BAND = 0.5  # its half-width in normal scores: for the median, from the 31st to the 69th percentile
LEAST_BEYOND = 5  # draws, without which nothing is known of the density at a quantile
MOST_TIED = 0.1  # of the draws, at a quantile's own value; any more and it has no density


@dataclass(frozen=True)
class Estimator:
    """The posterior mean. ``draws`` are (functionals, draws), except that `of` takes any shape."""

    @property
    def words(self) -> str:
        """What the estimates are."""
        return "posterior means"

    @property
    def notes(self) -> list[str]:
        return []

    def value_of(self, quantity: str) -> str:
        """What a sentence should call a quantity's estimate."""
        return quantity

    def of(self, draws: np.ndarray) -> np.ndarray:
        return draws.mean(axis=-1)

    def centre(self, draws: np.ndarray) -> np.ndarray:
        """The value that every interval must hold."""
        return self.of(draws)

    def scale(self, draws: np.ndarray) -> np.ndarray:
        """The estimate's standard error if the model were true."""
        return draws.std(axis=-1, ddof=1)

    def for_jackknife(self, draws: np.ndarray, names: list[str]) -> np.ndarray:
        """Rows whose posterior means move as the estimates do. The last are the draws themselves.

        Joint tests always rest on those, because a sum of quantiles is not the sum's quantile.
        """
        return draws

    def noise(self, draws: np.ndarray) -> np.ndarray:
        """The relative Monte Carlo error that making those rows adds to an IJSE."""
        return np.zeros(len(draws))


@dataclass(frozen=True)
class Quantile(Estimator):
    probability: float

    @property
    def words(self) -> str:
        if self.probability == 0.5:
            return "posterior medians"
        return f"posterior {self.probability:g} quantiles"

    @property
    def notes(self) -> list[str]:
        if self.probability == 0.5:
            return [f"The estimates are {self.words}."]
        return [
            f"The estimates are {self.words}, and their SEs say how far those would vary between "
            "samples. The interval and p are still for the quantity itself."
        ]

    def value_of(self, quantity: str) -> str:
        if self.probability == 0.5:
            return quantity
        return f"posterior {self.probability:g} quantile of the {quantity}"

    def of(self, draws: np.ndarray) -> np.ndarray:
        return np.quantile(draws, self.probability, axis=-1)

    def centre(self, draws: np.ndarray) -> np.ndarray:
        return np.median(draws, axis=-1)

    def scale(self, draws: np.ndarray) -> np.ndarray:
        """The quantiles' slope in their normal scores, which long tails do not disturb."""
        scores, weights = self._band(draws.shape[-1])
        return np.diff(np.sort(draws)) @ (weights * _normal_density(scores))

    def for_jackknife(self, draws: np.ndarray, names: list[str]) -> np.ndarray:
        self._check(draws, names)
        _, weights = self._band(draws.shape[1])
        order = np.argsort(draws)
        gaps = np.diff(np.take_along_axis(draws, order, axis=1))
        # A gap between neighbouring draws is one over the density there, and is that step's height.
        steps = np.zeros_like(draws)
        np.put_along_axis(steps, order[:, 1:], np.cumsum(gaps * weights, axis=1), axis=1)
        return np.vstack([steps, draws])

    def noise(self, draws: np.ndarray) -> np.ndarray:
        """The density is as uncertain as the share of draws in the band, stretch by stretch."""
        _, weights = self._band(draws.shape[1])
        ranks = np.argsort(np.argsort(draws))
        counted = np.append(weights, 0)[ranks]
        stretches = np.array_split(counted, min(N_STRETCHES, draws.shape[1]), axis=1)
        shares = np.array([stretch.mean(axis=1) for stretch in stretches])
        return shares.std(axis=0, ddof=1) / np.sqrt(len(shares))

    def _band(self, n_draws: int) -> tuple[np.ndarray, np.ndarray]:
        """The normal score of each gap between the sorted draws, and its weight."""
        scores = special.ndtri(np.arange(1, n_draws) / n_draws)
        inside = np.abs(scores - special.ndtri(self.probability)) <= BAND
        weights = inside / _normal_density(scores)
        return scores, weights * n_draws / weights.sum()

    def _check(self, draws: np.ndarray, names: list[str]) -> None:
        needed = round(LEAST_BEYOND / min(self.probability, 1 - self.probability))
        if draws.shape[1] < needed:
            raise ValueError(
                f"estimate={self.probability:g} is too far in the tail for {draws.shape[1]:,} "
                f"draws. It needs {needed:,} at the very least, and is steady with {40 * needed:,}."
            )
        nearest = np.quantile(draws, self.probability, axis=1, method="nearest", keepdims=True)
        tied = np.mean(draws == nearest, axis=1)
        lumpy = (tied > max(MOST_TIED, 1 / draws.shape[1])) & (tied < 1)
        if lumpy.any():
            raise ValueError(
                f"estimate: the draws of {listing(np.array(names)[lumpy])} take few values, as an "
                "indicator's do, so a quantile of them has no standard error. Leave those "
                "functionals out, or take the mean."
            )


MEAN = Estimator()


def read_estimator(estimate: Any) -> Estimator:
    """The ``estimate`` argument of an analysis."""
    if isinstance(estimate, str) and estimate in ("mean", "median"):
        return MEAN if estimate == "mean" else Quantile(0.5)
    if isinstance(estimate, Real) and 0 < float(estimate) < 1:
        return Quantile(float(estimate))
    raise ValueError(
        "estimate must be 'mean', 'median', or a number between 0 and 1 for that quantile of the "
        f"posterior, such as 0.975; got {estimate!r}"
    )


def _normal_density(scores: np.ndarray) -> np.ndarray:
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
