"""The infinitesimal jackknife for posterior means (Giordano and Broderick; Luo and Ji).

With T draws of a functional g and of each unit's log-likelihood L_i, for n units,

    I_i    = n Cov(L_i, g),  centred over units,
    IJSE^2 = sum_i I_i^2 / (n (n - 1)).

Each covariance is a sum over draws. We take that sum stretch by stretch along the chains. The
parts add up to the formula above, and their disagreement measures its Monte Carlo error.

Shapes: ``draws`` is (F, T) for F functionals, chain after chain; ``parts`` is (S, F, units) for S
stretches.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

# Enough stretches to know a Monte Carlo error to about 15%, and few enough that in a chain worth
# reporting each is much longer than the autocorrelation.
N_STRETCHES = 24
# Units are taken in blocks of about this many numbers, so working arrays stay small.
BLOCK = 2**20
# About this many numbers stay in the processor's cache.
CACHE = 2**18

# Is shown each piece of a log-likelihood, (draws, units), with the number of its first draw.
Reader = Callable[[int, np.ndarray], None]


class Stretches:
    """Centred draws of the functionals, cut into nearly independent stretches."""

    def __init__(self, draws: np.ndarray, n_chains: int = 1, count: int = N_STRETCHES) -> None:
        self.n_functionals, self.n_draws = draws.shape
        self.layouts = {(self.n_draws,), (n_chains, self.n_draws // n_chains)}  # of the draw axes
        if n_chains <= count:  # cut every chain into equal pieces
            count = min(n_chains * -(-count // n_chains), self.n_draws)
            self.edges = np.arange(count + 1) * self.n_draws // count
        else:  # group whole chains
            first_chain = np.arange(count + 1) * n_chains // count
            self.edges = first_chain * (self.n_draws // n_chains)
        self.shares = np.diff(self.edges) / self.n_draws
        self.block_size = max(256, BLOCK // (count * (self.n_functionals + 1)))  # units at a time

        # A last row of 1/T collects each unit's mean log-likelihood in the same product.
        self._weights = np.full((self.n_functionals + 1, self.n_draws), 1 / self.n_draws)
        centred = self._weights[:-1]
        np.subtract(draws, draws[:, :1], out=centred)  # so that a constant centres to exactly zero
        centred -= centred.mean(axis=1, keepdims=True)
        centred /= self.n_draws - 1
        self._sums = np.add.reduceat(self._weights[:-1], self.edges[:-1], axis=1).T

    def covariance_parts(self, log_lik: np.ndarray, also: Reader | None = None) -> np.ndarray:
        """Each stretch's part of Cov(L_i, g), reading ``log_lik`` once and never copying it whole.

        ``log_lik`` is (T, units) or (chains, draws, units), of any real type. ``also`` gets to
        read each piece while it is at hand.
        """
        chains = log_lik if log_lik.ndim == 3 else log_lik[np.newaxis]
        # So few rows at a time that they are still in the processor's cache for ``also``.
        step = min(256, max(32, CACHE // (chains.shape[2] + 1)))
        length = chains.shape[1]
        products = np.zeros((len(self.shares), self.n_functionals + 1, chains.shape[2]))
        with np.errstate(invalid="ignore", over="ignore"):  # the caller names non-finite units
            for product, (start, stop) in zip(products, pairwise(self.edges), strict=True):
                while start < stop:
                    chain, first = divmod(start, length)
                    rows = chains[chain, first : first + min(stop - start, step)]
                    rows = rows.astype(float, copy=False)
                    product += self._weights[:, start : start + len(rows)] @ rows
                    if also is not None:
                        also(start, rows)
                    start += len(rows)
            # Centred g sums to zero, so the whole covariance does not need L_i centred. Its parts
            # do, and subtracting mean(L_i) times each stretch's sum of g is the same thing.
            parts = products[:, :-1]
            mean_log_lik = products[:, -1].sum(axis=0)
            parts -= self._sums[..., np.newaxis] * mean_log_lik
        return parts


@dataclass(frozen=True)
class Product:
    """Parts that are ``coefficients`` (S, F, k) times ``features`` (k, units), left as factors."""

    coefficients: np.ndarray
    features: np.ndarray


Parts = np.ndarray | Product


def multiplied_out(parts: Parts) -> np.ndarray:
    if isinstance(parts, Product):
        return np.tensordot(parts.coefficients, parts.features, 1)
    return parts


def sum_of_parts(terms: Sequence[Parts]) -> Parts:
    """The sum of several parts for the same units."""
    products = [term for term in terms if isinstance(term, Product)]
    if len(products) < len(terms):
        first, *others = map(multiplied_out, terms)
        return sum(others, first)
    coefficients = np.dstack([product.coefficients for product in products])
    return Product(coefficients, np.vstack([product.features for product in products]))


def count_units(parts: Parts) -> int:
    return (parts.features if isinstance(parts, Product) else parts).shape[-1]


def _condensed(parts: Parts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The parts' sums over stretches and over units, and an array with their inner products.

    If features' = QR, the k columns of R' have the inner products that all the units have. So a
    product of few features need never be multiplied out.
    """
    if isinstance(parts, Product):
        coefficients, features = parts.coefficients, parts.features
        if len(features) < min(coefficients[..., 0].size, features.shape[1]):
            root = np.asarray(np.linalg.qr(features.T, mode="r"))
            covariances = coefficients.sum(axis=0) @ features
            return covariances, coefficients @ features.sum(axis=1), coefficients @ root.T
    parts = multiplied_out(parts)
    return parts.sum(axis=0), parts.sum(axis=2), parts


@dataclass(frozen=True)
class Jackknife:
    """Influence values and what follows from them."""

    influence: np.ndarray  # (F, units)
    cov: np.ndarray  # (F, F), of the estimates
    variance: np.ndarray  # (F,), its diagonal: the paper's formula
    noise: np.ndarray  # (F, F), what Monte Carlo error adds to the covariance on average
    mcse: np.ndarray  # (F,), Monte Carlo SE of sqrt(variance)
    mcse_debiased: np.ndarray  # (F,), the same with the noise removed

    @property
    def correctable(self) -> np.ndarray:
        """(F,), whether any variance is left once the noise is removed."""
        return self.variance > np.diag(self.noise)

    def rows(self, some: slice) -> "Jackknife":
        """The same for some of the functionals."""
        return Jackknife(
            influence=self.influence[some],
            cov=self.cov[some, some],
            variance=self.variance[some],
            noise=self.noise[some, some],
            mcse=self.mcse[some],
            mcse_debiased=self.mcse_debiased[some],
        )


def jackknife(blocks: Iterable[Parts], shares: np.ndarray) -> Jackknife:
    """The IJ from ``covariance_parts`` of successive blocks of units.

    ``shares`` is each stretch's share of the draws. Below, c_s is the vector over units of
    stretch s's parts, and c = sum_s c_s the vector of covariances.
    """
    covariances = []
    sums = with_total = with_self = within = np.zeros(())
    for block in blocks:
        c, over_units, parts = _condensed(block)
        covariances.append(c)
        sums = sums + over_units
        with_total = with_total + np.einsum("sfi,fi->sf", parts, parts.sum(axis=0))  # <c_s, c>
        within = within + np.tensordot(parts, parts, ([0, 2], [0, 2]))  # sum_s <c_s, c_s>, F by F
        with_self = with_self + np.einsum("sfi,sfi->sf", parts, parts)  # <c_s, c_s>

    influence = np.concatenate(covariances, axis=1)
    n = influence.shape[1]
    influence -= influence.mean(axis=1, keepdims=True)
    influence *= n
    cov = influence @ influence.T / (n * (n - 1))

    # Centre the inner products over units too, and put them on the scale of the variance.
    scale = n / (n - 1)
    with_total = scale * (with_total - sums * sums.sum(axis=0) / n)
    with_self = scale * (with_self - sums**2 / n)
    within = scale * (within - sums.T @ sums / n)

    # The variance is sum_{r,s} <c_r, c_s>. Monte Carlo noise in one stretch is independent of that
    # in another, so it inflates the terms with r = s alone. The others, scaled up, are unbiased.
    squares = shares @ shares
    debiased = (cov - within) / (1 - squares)

    # Both variances again with each stretch left out in turn, for their Monte Carlo errors.
    variance = np.diag(cov)
    share = shares[:, np.newaxis]
    all_terms = variance - 2 * with_total + with_self
    cross_terms = all_terms - (np.diag(within) - with_self)
    return Jackknife(
        influence=influence,
        cov=cov,
        variance=variance,
        noise=cov - debiased,
        mcse=_mcse(all_terms / (1 - share) ** 2),
        mcse_debiased=_mcse(cross_terms / ((1 - share) ** 2 - (squares - share**2))),
    )


def _mcse(variances: np.ndarray) -> np.ndarray:
    """Delete-one jackknife SE of a standard error, from its square without each stretch."""
    return np.sqrt(len(variances) - 1) * np.sqrt(np.maximum(variances, 0)).std(axis=0)
