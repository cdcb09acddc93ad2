"""Draws from the posterior of jointly normal columns with gaps, given some complete ones.

Each modelled column is regressed on all before it, under the priors of a `Normal` equation. Row j
of the *root* R is (-coefficients, 1) / sigma_j, so that the precision matrix is R'R.

Let L L' be the cross-products that the rows are expected to have, and G = R L. With no gaps the
elements of G would be independent: standard normal below the diagonal, and on it the root of a
chi-square (Bartlett's decomposition). With gaps they are still close to normal, so Hamiltonian
Monte Carlo draws them almost independently, however much is missing. Data augmentation would slow
down as gaps grow, and has no exact form for sampling weights.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ijse.models.base import Prior
from ijse.models.hamiltonian import Target, autocorrelations, run_hamiltonian
from ijse.models.patterns import Likelihood

MOST_ROUNDS = 2000  # of the EM algorithm, which only has to come near the mode
SETTLED = 1e-3  # posterior SDs moved in a round
RIDGE = 1e-13  # a rounding error's worth, so that a resample without some level can be factored
LEAST_RESIDUAL = 1e-7  # of a column's variance; with less unexplained, its gaps cannot be filled in
NUDGE = 1e-3  # posterior SDs, to find the curvature from the gradient
LEAST_CURVATURE = 1e-4  # as a share of what complete data would give
FURTHEST = 1000  # times the mode's G, beyond which the log-likelihood is lost in rounding error
# Chains whose successive draws correlate more than this are run again, and thinned.
MOST_CORRELATION = 0.4
MOST_THINNING = 8


class JointNormal:
    """The first ``n_given`` columns, of which the first is of ones, are not modelled."""

    def __init__(self, likelihood: Likelihood, n_given: int) -> None:
        self.likelihood = likelihood
        self.n_given = n_given
        d = len(likelihood.gram)
        own = np.arange(n_given, d)
        self._diagonal = own - n_given, own
        self._below = np.arange(d) < own[:, np.newaxis]
        self._ridge = RIDGE * likelihood.weight * np.eye(d)
        # A flat prior on j coefficients costs j degrees of freedom.
        self._df = np.maximum(likelihood.weight - own, 1) + 2 * Prior.shape
        self._whitener = self._find_mode()
        self.exact = self._exact(self._whitener)

    def _exact(self, whitener: np.ndarray) -> np.ndarray:
        """For each modelled column, whether those before it leave it no variance."""
        return LEAST_RESIDUAL * self._df * np.diag(whitener)[self.n_given :] ** 2 > 1

    def _find_mode(self) -> np.ndarray:
        """The inverse of L at the posterior's mode, by the EM algorithm."""
        whitener = np.eye(len(self._ridge)) / np.sqrt(self.likelihood.weight)
        for _ in range(MOST_ROUNDS):
            root = np.sqrt(self._df)[:, np.newaxis] * whitener[self.n_given :]
            gram = self.likelihood.expected_gram((root.T @ root)[..., np.newaxis])[..., 0]
            factor = np.linalg.cholesky(gram + self._ridge)
            moved = root @ factor
            moved[self._diagonal] -= np.sqrt(self._df)
            whitener = np.linalg.inv(factor)
            if np.abs(moved).max() < SETTLED or self._exact(whitener).any():
                break
        return np.tril(whitener)

    def draw(self, n_draws: int, rng: Generator) -> np.ndarray:
        """Draws of the root (draws, modelled columns, columns), chain after chain."""
        log_density = self._in_batches(self._log_density)
        gradient = self._in_batches(self._gradient)
        steps = NUDGE * np.eye(len(self._df) + self._below.sum())
        curvature = (gradient(-steps) - gradient(steps)) / (2 * NUDGE)
        values, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        spread = (axes / np.sqrt(np.maximum(np.abs(values), LEAST_CURVATURE))).T
        target = Target(
            lambda z: log_density(z @ spread), lambda z: gradient(z @ spread) @ spread.T
        )
        with np.errstate(divide="ignore", invalid="ignore"):  # a runaway trajectory is rejected
            points = run_hamiltonian(target, len(spread), n_draws, rng) @ spread
            if (thin := _steps_apart(points)) > 1:
                points = run_hamiltonian(target, len(spread), n_draws, rng, thin) @ spread
        return self._bartlett(points) @ self._whitener

    def _in_batches(self, of_points: Callable[[np.ndarray], np.ndarray]) -> Callable:
        def batched(points: np.ndarray) -> np.ndarray:
            step = self.likelihood.batch
            batches = (points[first : first + step] for first in range(0, len(points), step))
            return np.concatenate([of_points(batch) for batch in batches])

        return batched

    def _bartlett(self, points: np.ndarray) -> np.ndarray:
        """G, from points that hold the standardised logs of its diagonal, and then the rest."""
        k = len(self._df)
        g = np.zeros((len(points), k, len(self._whitener)))
        g[:, *self._diagonal] = np.sqrt(self._df) * np.exp(points[:, :k] / np.sqrt(2 * self._df))
        g[:, self._below] = points[:, k:]
        return g

    def _log_density(self, points: np.ndarray) -> np.ndarray:
        g = self._bartlett(points)
        diagonal = g[:, *self._diagonal]
        root = g @ self._whitener
        prior = Prior.rate * diagonal**2 @ (1 / self._df)
        prior += np.sum(root**2 @ self._ridge, axis=(1, 2)) / 2
        found = self.likelihood(precision_of(root)) + np.log(diagonal) @ self._df - prior
        near = np.abs(g).max(axis=(1, 2)) < FURTHEST * np.sqrt(self._df[0])
        return np.where(near, found, -np.inf)

    def _gradient(self, points: np.ndarray) -> np.ndarray:
        """By Fisher's identity, that of complete data which had the expected cross-products."""
        g = self._bartlett(points)
        diagonal = g[:, *self._diagonal]
        root = g @ self._whitener
        gram = self.likelihood.expected_gram(precision_of(root)).transpose(2, 0, 1) + self._ridge
        slopes = -root @ gram @ self._whitener.T
        of_logs = self._df + diagonal * slopes[:, *self._diagonal]
        of_logs -= 2 * Prior.rate * diagonal**2 / self._df
        return np.hstack([of_logs / np.sqrt(2 * self._df), slopes[:, self._below]])


def _steps_apart(points: np.ndarray) -> int:
    """How many transitions apart the draws must be to correlate little."""
    correlation = np.nan_to_num(autocorrelations(points.T).max(), nan=1)
    if correlation <= MOST_CORRELATION:
        return 1
    thin = 2 * np.log(MOST_CORRELATION) / np.log(min(correlation, 0.99))  # twice, to be sure
    return min(int(thin), MOST_THINNING)


def precision_of(roots: np.ndarray) -> np.ndarray:
    """R'R for each root, with the draws on the last axis."""
    return np.ascontiguousarray((roots.swapaxes(1, 2) @ roots).transpose(1, 2, 0))
