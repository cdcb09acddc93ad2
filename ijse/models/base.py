"""What a model provides, and the pieces that Gaussian models share.

A Gaussian log-likelihood is an inner product, L_i = <coefficients(theta), features(data_i)>. The
features therefore serve twice. Their weighted totals are the sufficient statistics of any
bootstrap resample; and Cov(L_i, g) = <Cov(coefficients, g), features_i>, which needs no
draws-by-units matrix. But there is a feature for each pair of columns, so a wide model does
better to take its residuals as they come.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from ijse.core.influence import BLOCK, Stretches

# Named arrays of draws. The last two axes are (fits, draws), for one fit or many resamples.
Draws = dict[str, np.ndarray]


@dataclass(frozen=True)
class Prior:
    """The paper's priors: normal for coefficients, inverse gamma for variances."""

    variance: float = 1e6
    shape: float = 0.01
    rate: float = 0.01
    # The paper's beta ~ N(0, variance s2 I) counts each coefficient as one more observation of s2,
    # however large the variance, so that s2 tends to SSE / n. A flat prior gives SSE / (n - p).
    flat: bool = False

    def rescaled(self, residual: float, z: np.ndarray) -> "Prior":
        """Priors in the data's own units, and flat in the coefficients: vague for any data.

        ``residual`` is the error variance, and ``z`` holds the standardised columns. The least
        variance of a combination of them bounds how large a coefficient can be against that error.
        """
        spread = max(np.linalg.eigvalsh(z @ z.T / z.shape[1])[0], 1e-14)
        return Prior(self.variance / min(spread, residual), self.shape, self.rate * residual, True)


class UnitLayout:
    """The independent units, rows or clusters, in order of size so that blocks are slices."""

    def __init__(self, n_rows: int, cluster: np.ndarray | None) -> None:
        self.n_rows, self.clustered = n_rows, cluster is not None
        self.rows: np.ndarray | slice = slice(None)  # the data's rows, unit by unit
        self.position: np.ndarray | slice = slice(None)  # where each of the caller's units went
        self.sizes = np.ones(n_rows, dtype=np.intp)
        if cluster is not None:
            sizes = np.bincount(cluster)
            self.position = np.argsort(np.argsort(sizes, kind="stable"))
            self.rows = np.argsort(self.position[cluster], kind="stable")
            self.sizes = np.sort(sizes)
        self.starts = np.concatenate([[0], np.cumsum(self.sizes)])

    def __len__(self) -> int:
        return len(self.sizes)

    def blocks(self, width: int) -> Iterator[slice]:
        """Slices of units small enough to hold ``width`` numbers for each."""
        edges = [*range(0, len(self), max(64, BLOCK // width)), len(self)]
        return (slice(start, stop) for start, stop in pairwise(edges))

    def rows_of(self, block: slice) -> slice:
        return slice(self.starts[block.start], self.starts[block.stop])

    def total(self, values: np.ndarray, block: slice | None = None) -> np.ndarray:
        """Sums by unit along the last axis, which runs over the block's rows."""
        if not self.clustered:
            return values
        starts = self.starts[:-1][block or slice(None)]
        return np.add.reduceat(values, starts - starts[0], axis=-1)

    def squares(self, w: np.ndarray, z: np.ndarray, block: slice) -> np.ndarray:
        """(draws, units): the sums of (w . z)^2, for ``w`` (d, draws) and the block's ``z``."""
        sums, step = np.empty((w.shape[1], block.stop - block.start)), 1 + BLOCK // z.shape[1]
        for first in range(0, len(sums), step):
            residuals = w[:, first : first + step].T @ z
            sums[first : first + step] = self.total(np.square(residuals, out=residuals), block)
        return sums

    def influence_of_mean(self, values: np.ndarray) -> np.ndarray:
        """The derivative of the mean of ``values`` over rows with respect to each unit's weight."""
        return self.total(values - values.mean()) / self.n_rows


class Model(ABC):
    """A model bound to one data set: ``z`` is a row of ones and then the columns, unit by unit.

    ``paper=True`` takes the columns as they stand. Otherwise they are standardised.
    """

    n_features: int
    n_parameters: int
    bounds: Mapping[str, tuple[float, float]] = {}
    # Functionals that square estimated means or slopes, and so count their error as signal.
    biased: tuple[str, ...] = ()

    def __init__(
        self, columns: Sequence[np.ndarray], cluster: np.ndarray | None, paper: bool
    ) -> None:
        size, self.units = len(columns) + 1, UnitLayout(len(columns[0]), cluster)
        self.z = np.ones((size, self.units.n_rows))
        self.centre, self.scale = np.zeros(size), np.ones(size)
        for j, column in enumerate(columns, start=1):
            self.z[j] = column[self.units.rows]
            if not paper:
                self.centre[j], self.scale[j] = self.z[j].mean(), self.z[j].std()
                self.z[j] = (self.z[j] - self.centre[j]) / self.scale[j]
        # Whether features cost more than residuals. Large units spread their cost over rows.
        self.wide = size > min(20 + self.units.n_rows / len(self.units), 80)

    @abstractmethod
    def totals(self, counts: np.ndarray) -> np.ndarray:
        """Sufficient statistics (fits, features) when each unit is taken ``counts`` times."""

    @abstractmethod
    def sample(
        self, totals: np.ndarray, n_draws: int, rng: np.random.Generator, intercept: bool = True
    ) -> Draws:
        """The posterior on the model's own scale, once for each row of ``totals``.

        ``intercept=False`` says that nothing will use the intercept, so it need not be drawn.
        """

    @abstractmethod
    def parameters(self, totals: np.ndarray, posterior: Draws) -> Draws:
        """What functionals may use, in the data's units, each of shape (fits, draws)."""

    @abstractmethod
    def functionals(self, parameters: Draws) -> Draws:
        """The quantities to report."""

    @abstractmethod
    def covariance_parts(
        self, posterior: Draws, stretches: Stretches, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """`Stretches.covariance_parts` of a single fit's log-likelihood, block by block."""

    @abstractmethod
    def statistics(self, posterior: Draws) -> dict[str, np.ndarray]:
        """Each parameter that holds a sample statistic: its derivative by each unit's weight."""

    def moved_by(self, statistic: str, parameters: Draws) -> Draws:
        """`functionals`, which may leave out those that do not use ``statistic``."""
        return self.functionals(parameters)

    def at_zero(self, shares: list[str], totals: np.ndarray, posterior: Draws) -> list[str]:
        """The variance shares that are at zero, given the `biased` ones that are all bias."""
        return shares


def named_slopes(names: Sequence[str], parameters: Draws, taken: Collection[str]) -> Draws:
    """Each slope under its column's name, or as ``slope[name]`` if that means something else."""
    taken = {*taken, *parameters}
    return {f"slope[{k}]" if k in taken else k: parameters[f"slope[{k}]"] for k in names}


def cholesky(gram: np.ndarray) -> np.ndarray:
    """Lower factors, with a rounding error's worth added if a resample is singular."""
    try:
        return np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return np.linalg.cholesky(gram * (1 + 1e-13 * np.eye(gram.shape[-1])))


def products(z: np.ndarray) -> Iterator[np.ndarray]:
    """z_j z_k for j <= k, one j at a time; stacked, they are a packed upper triangle."""
    return (z[j] * z[j:] for j in range(len(z)))


@cache
def _places(size: int) -> np.ndarray:
    """Where each element of a symmetric matrix is in its packed upper triangle."""
    index = np.zeros((size, size), dtype=np.intp)
    index[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(index, index.T)


def packed_grams(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The totals of `products`, once for each row of ``weights``. Quick when those are few."""
    upper = np.triu_indices(len(z))
    return np.array([((z * row) @ z.T)[upper] for row in weights])


def symmetric(packed: np.ndarray, size: int) -> np.ndarray:
    """Symmetric matrices from packed upper triangles along the last axis."""
    return packed[..., _places(size)]


def quadratic_coefficients(w: np.ndarray) -> np.ndarray:
    """Packed c with <c, products(z)> = -sum_e (w_e . z)^2 / 2, for ``w`` (equations, d, draws)."""
    size = w.shape[1]
    packed = np.empty((size * (size + 1) // 2, w.shape[2]))
    for j, first in enumerate(_places(size).diagonal()):
        np.einsum("et,ekt->kt", -w[:, j], w[:, j:], out=packed[first : first + size - j])
        packed[first] /= 2
    return packed


def covariance(gram: np.ndarray) -> np.ndarray:
    """Covariances (divisor n) of the columns after the intercept, from their Gram matrices."""
    moments = gram / gram[:, :1, :1]
    return moments[:, 1:, 1:] - moments[:, 1:, :1] * moments[:, :1, 1:]


def explained_variance(cov: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """b' cov b at each draw, for ``cov`` (fits, p, p) and ``slopes`` (p, fits, draws)."""
    slopes = slopes.transpose(1, 0, 2)
    return np.einsum("bpt,bpt->bt", cov @ slopes, slopes)
