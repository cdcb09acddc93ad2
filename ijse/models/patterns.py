"""The normal likelihood of rows with gaps, which needs only each pattern's cross-products.

A pattern is a set of columns that some rows lack. Write a row as z, with zeros in its gaps M, and
let K be the precision matrix of the columns. With the gaps integrated out, the row adds

    (log |K| - log |K_MM| - z' (K - K_.M K_MM^-1 K_M.) z) / 2,

and given what was seen, the gaps have the mean -K_MM^-1 K_M. z and the covariance K_MM^-1. Every
row shares log |K|, which is left to the caller. The last axis of K runs over draws or chains.
"""

from collections.abc import Iterator

import numpy as np

from ijse.core.influence import BLOCK, Stretches
from ijse.core.leverage import members
from ijse.models.rows import Rows, by_unit


class Patterns:
    """``z`` (columns, rows) in the order of ``rows``, of which only what is ``seen`` counts."""

    def __init__(self, z: np.ndarray, seen: np.ndarray, rows: Rows) -> None:
        self.rows = rows
        self.z = np.where(seen, z, 0)
        keys = np.ascontiguousarray(np.packbits(seen, axis=0).T)
        keys = keys.view(f"V{keys.shape[1]}")[:, 0]  # one key sorts faster than a row of flags
        _, examples, pattern = np.unique(keys, return_index=True, return_inverse=True)
        self.lacks = ~seen[:, examples].T  # (patterns, columns)
        ends = np.cumsum(np.bincount(pattern))
        self.members = np.split(np.argsort(pattern, kind="stable"), ends[:-1])  # each one's rows

    def grams(self, counts: np.ndarray) -> np.ndarray:
        """The cross-products (fits, patterns, d, d) when each unit is taken ``counts`` times."""
        weights = self.rows.resampled(counts)
        grams = np.empty((len(counts), len(self.lacks), len(self.z), len(self.z)))
        for pattern, own in enumerate(self.members):
            z = self.z[:, own]
            for fit, weight in enumerate(weights):
                grams[fit, pattern] = (z * weight[own]) @ z.T
        return grams

    def covariance_parts(
        self, precision: np.ndarray, log_determinant: np.ndarray, stretches: Stretches
    ) -> Iterator[np.ndarray]:
        """`Stretches.covariance_parts` of the units' weighted log-likelihood, block by block."""
        shape = len(stretches.shares), stretches.n_functionals
        kept = []  # for each pattern, the parts of its features or, if those are fewer, of its rows
        for pattern, own in enumerate(self.members):
            coefficients = _coefficients(precision, log_determinant, self.lacks[pattern])
            if len(own) <= len(coefficients):
                coefficients = self._features(pattern, own).T @ coefficients
            kept.append(stretches.covariance_parts(coefficients.T).reshape(-1, len(coefficients)))

        rows_in_unit = self.rows.n_rows // self.rows.n_units
        for block in self.rows.blocks(rows_in_unit * max(len(kept[0]), len(self.z) ** 2)):
            rows = self.rows.of(block)
            parts = np.empty((rows.stop - rows.start, len(kept[0])))
            for pattern, own in enumerate(self.members):
                some = slice(*np.searchsorted(own, [rows.start, rows.stop]))
                if len(own) == kept[pattern].shape[1]:
                    parts[own[some] - rows.start] = kept[pattern][:, some].T
                elif some.start < some.stop:
                    features = self._features(pattern, own[some])
                    parts[own[some] - rows.start] = features.T @ kept[pattern].T
            yield by_unit(parts.T, self.rows.sizes[block]).reshape(*shape, -1)

    def _features(self, pattern: int, rows: np.ndarray) -> np.ndarray:
        """The weighted products of each pair of columns that these rows have."""
        z = self.z[np.ix_(~self.lacks[pattern], rows)]
        first, second = np.triu_indices(len(z))
        return z[first] * z[second] * self.rows.weights[rows]


def _coefficients(
    precision: np.ndarray, log_determinant: np.ndarray, lacks: np.ndarray
) -> np.ndarray:
    """What multiplies each feature (features, draws) in the log-likelihood of one pattern."""
    gaps = np.flatnonzero(lacks)
    seen = np.flatnonzero(~lacks)
    inverse, of_gaps = _inverted(precision[np.ix_(gaps, gaps)][np.newaxis])
    across = precision[np.ix_(gaps, seen)]
    slopes = np.einsum("abt,bdt->adt", inverse[0], across)
    first, second = np.triu_indices(len(seen))
    coefficients = -precision[seen[first], seen[second]]
    for own, other in zip(across, slopes, strict=True):
        coefficients += own[first] * other[second]
    coefficients[first == second] /= 2
    coefficients[0] += (log_determinant - of_gaps[0]) / 2  # the first column is of ones
    return coefficients


class Likelihood:
    """One fit's log-likelihood, from its patterns' ``grams``, less the term in log |K|."""

    def __init__(self, lacks: np.ndarray, grams: np.ndarray) -> None:
        self.gram = grams.sum(axis=0)
        self.weight = self.gram[0, 0]
        self._width = lacks.size * max(lacks.sum(axis=1).max(), 1)
        n_gaps = lacks.sum(axis=1)
        self._groups = [
            _Group(lacks[n_gaps == count], grams[n_gaps == count])
            for count in np.unique(n_gaps[n_gaps > 0])
        ]

    @property
    def batch(self) -> int:
        """How many precision matrices to take at a time."""
        return 1 + 4 * BLOCK // self._width

    def __call__(self, precision: np.ndarray) -> np.ndarray:
        as_if_zero = -np.tensordot(self.gram, precision) / 2
        return sum((group.log_lik(precision) for group in self._groups), as_if_zero)

    def expected_gram(self, precision: np.ndarray) -> np.ndarray:
        """The cross-products (d, d, chains) that the rows would have on average, gaps and all."""
        gram = np.repeat(self.gram[..., np.newaxis], precision.shape[2], axis=2)
        for group in self._groups:
            gram += group.expected_products(precision)
        return gram


class _Group:
    """Patterns with the same number of gaps, side by side.

    In subscripts, g is a pattern, a and b are its gaps, d is a column and c a chain.
    """

    def __init__(self, lacks: np.ndarray, grams: np.ndarray) -> None:
        n_patterns, d = lacks.shape
        self.gaps = np.nonzero(lacks)[1].reshape(n_patterns, -1)
        self.pairs = self.gaps[:, :, np.newaxis], self.gaps[:, np.newaxis]
        self.grams = grams[:, np.newaxis]
        self.weights = grams[:, 0, 0]
        self._to_columns = members(self.gaps.ravel(), d)
        self._to_pairs = members(np.ravel(d * self.pairs[0] + self.pairs[1]), d * d)

    def log_lik(self, precision: np.ndarray) -> np.ndarray:
        """What the gaps add, beyond what they would if they were zeros."""
        inverse, log_determinant = _inverted(precision[self.pairs])
        across = precision[self.gaps]
        squares = np.einsum("gadc,gbdc->gabc", self.grams @ across, across)
        return (np.einsum("gabc,gabc->c", inverse, squares) - self.weights @ log_determinant) / 2

    def expected_products(self, precision: np.ndarray) -> np.ndarray:
        """The expected cross-products in which a gap takes part."""
        inverse, _ = _inverted(precision[self.pairs])
        slopes = np.einsum("gabc,gbdc->gadc", -inverse, precision[self.gaps])
        with_seen = self.grams @ slopes
        with_gaps = np.einsum("gadc,gbdc->gabc", with_seen, slopes)
        with_gaps += self.weights.reshape(-1, 1, 1, 1) * inverse
        one_side = self._to_columns @ with_seen.reshape(self.gaps.size, -1)
        one_side = one_side.reshape(precision.shape)
        both_sides = self._to_pairs @ with_gaps.reshape(-1, precision.shape[2])
        return one_side + one_side.swapaxes(0, 1) + both_sides.reshape(precision.shape)


def _inverted(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses and log-determinants of (g, m, m, c), by Gauss-Jordan elimination in place.

    The matrices are tiny and very many, so LAPACK's cost for each would be most of a fit's.
    """
    log_determinant = np.zeros((len(matrices), matrices.shape[3]))
    for j in range(matrices.shape[1]):
        pivot = matrices[:, j, j].copy()
        column = matrices[:, :, j].copy()
        log_determinant += np.log(pivot)
        matrices[:, :, j] = 0
        matrices[:, j, j] = 1
        row = matrices[:, j] / pivot[:, np.newaxis]
        matrices -= column[:, :, np.newaxis] * row[:, np.newaxis]
        matrices[:, j] = row
    return matrices, log_determinant
