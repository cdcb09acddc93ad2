"""A cluster's marginal log-likelihood from the draws alone.

For any value of a cluster's effects u, with θ the parameters that clusters share,

    log p(y | θ) = log p(y | u, θ) + log p(u | θ) − log p(u | θ, y).

Samplers export the first term, and the paper's joint likelihood adds the second. For the third we
fit a normal density q to the draws. Given θ, the sum's mean is then the marginal log-likelihood
plus KL(p ‖ q), which is flat in θ to first order where q fits.

Regressing u on θ gives such a q, but a poor one when an SD may be near zero, since the spread of u
then follows the SD. So we take each effect in turn, given those before it. Let s be its SD in the
model, z its standard score, and c the precision that the data add. Were the data normal,

    w = (z + s (c u + a linear function of the earlier effects)) / √(1 + c s²)

would have a variance of 1 at every θ. It is w that we regress on θ. With residuals r, whose
covariance over the draws is V,  −log q = ½ r′ V⁻¹ r − Σ log(√(1 + c s²) / s).

Arrays have the draws on their last axis.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations_with_replacement, islice, product

import numpy as np
import pandas as pd

from ijse.posterior.effects import Effects

BATCH = 2**16  # numbers at a time, so that working arrays stay in the processor's cache
DRAWS_PER_EFFECT = 20  # of a cluster, for V to be trusted


def thinning(n_draws: int, wanted: int = 400) -> slice:
    """Pick enough draws to judge a variance or a correlation roughly."""
    return slice(None, None, max(1, n_draws // wanted))


def regressors(shared: np.ndarray) -> np.ndarray:
    """Give orthonormal rows that span a constant and the rows of `shared`."""
    rows = np.vstack([np.ones(shared.shape[1]), shared - shared.mean(axis=1, keepdims=True)])
    _, sizes, basis = np.linalg.svd(unit_length(rows), full_matrices=False)
    return basis[sizes > 1e-5]


def unit_length(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-150)


def residuals(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    rows = values.reshape(-1, values.shape[-1])
    fitted = (rows @ basis.T) @ basis
    return np.subtract(rows, fitted, out=fitted).reshape(values.shape)


def longest(effects: Sequence[Effects]) -> int:
    """Count the effects of the cluster that has most."""
    owners = [np.repeat(each.owner, each.values.shape[1]) for each in effects]
    return int(np.bincount(np.concatenate(owners)).max())


def cluster_terms(
    effects: Sequence[Effects], shared: np.ndarray, n_clusters: int, marginal: bool
) -> np.ndarray:
    """Give log p(u | θ) of the normal effects, less log q if `marginal`, as (clusters, draws)."""
    n_draws = shared.shape[1]
    if not all(each.normal and np.ptp(each.sd, axis=2).all() for each in effects):
        shared = _with_products(shared)
    basis = regressors(shared)
    few = thinning(n_draws, max(300 * longest(effects), 10 * len(basis)))
    rough = regressors(shared[:, few])
    # A residual is smaller where θ is unusual, by that draw's leverage.
    room = np.maximum(1 - np.einsum("pt,pt->t", basis, basis), 0.1)
    weight = room.mean() / room / 2

    terms = np.zeros((n_clusters, n_draws))
    for clusters, members in _batches(effects, n_clusters, n_draws):
        total, pieces = np.zeros((len(clusters), n_draws)), []
        for each, levels in members:
            u, z, s = each.standardised(levels, slice(None))
            if each.normal:
                total -= _squares(z.reshape(len(clusters), -1, n_draws)) / 2
            if each.normal != marginal:  # log s is in both densities, and otherwise cancels
                log_s = np.broadcast_to(np.log(s), z.shape).reshape(len(clusters), -1, n_draws)
                total += log_s.sum(axis=1) * (1 if marginal else -1)
            pieces.append((u, z, s))
        if marginal:
            w, gain = _even(_vectors(pieces, len(clusters)), few, rough)
            r = residuals(w, basis)
            total += _squares(_times(_whitener(r, 1e-4), r)) * weight - np.log(gain).sum(axis=1)
        terms[clusters] = total
    return terms


def _even(vectors: Sequence[np.ndarray], few: slice, rough: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give w and √(1 + c s²), with c and the linear function from a few of the draws."""
    u, z, s = vectors
    r = residuals(s[..., few] * z[..., few], rough)
    size, count = r.shape[1:]
    prior = np.mean(s[..., few] ** 2, axis=2, keepdims=True)
    root = _whitener(r, 1e-8 * prior)
    diagonal = np.einsum("kdd->kd", root)[..., None]
    unbiased = 1 - (len(rough) + np.arange(size)[:, None]) / count
    c = np.maximum(diagonal**2 * unbiased - 1 / prior, 0)
    w = _times(np.tril(diagonal * root, -1) + c * np.eye(size), u - u.mean(axis=2, keepdims=True))
    gain = c * s**2
    gain += 1
    w *= s
    w += z
    w /= np.sqrt(gain, out=gain)
    return w, gain


def _with_products(shared: np.ndarray) -> np.ndarray:
    """Add regressors for effects that may be unscaled: those go as the others over an SD."""
    centred, positive = shared - shared.mean(axis=1, keepdims=True), shared[shared.min(axis=1) > 0]
    positive = positive[np.argsort(-np.log(positive).std(axis=1))]
    inverse = 1 / np.maximum(positive, np.median(positive, axis=1, keepdims=True) / 3)
    pairs = chain(product(inverse, [1, *centred]), combinations_with_replacement(centred, 2))
    return np.vstack([shared, *(a * b for a, b in islice(pairs, shared.shape[1] // 25))])


def _batches(
    effects: Sequence[Effects], n_clusters: int, n_draws: int
) -> Iterator[tuple[np.ndarray, list[tuple[Effects, np.ndarray]]]]:
    """Yield clusters that have equally many levels of each factor, and those levels."""
    orders = [np.argsort(each.owner, kind="stable") for each in effects]
    counts = np.array([np.bincount(each.owner, minlength=n_clusters) for each in effects])
    starts = counts.cumsum(axis=1) - counts
    stored = pd.unique(np.concatenate([each.owner for each in effects]))  # near in memory
    for sizes, alike in pd.DataFrame(counts.T).iloc[stored].groupby([*range(len(effects))]):
        width = np.dot(sizes, [each.values.shape[1] for each in effects])
        n_batches = min(len(alike), 1 + len(alike) * width * n_draws // BATCH)
        for some in np.array_split(alike.index.to_numpy(), n_batches):
            found = zip(effects, orders, starts[:, some, None], sizes, strict=True)
            yield some, [(e, order[at + np.arange(n)].ravel()) for e, order, at, n in found if n]


def _vectors(pieces: Sequence[tuple[np.ndarray, ...]], n_clusters: int) -> Sequence[np.ndarray]:
    """Join the factors' u, z and s, to give each cluster one vector: (clusters, effects, draws)."""
    if len(pieces) == 1 and len(pieces[0][0]) == n_clusters:
        return pieces[0]
    shape = (n_clusters, -1, pieces[0][0].shape[2])
    full = [[x.reshape(shape) for x in np.broadcast_arrays(*piece)] for piece in pieces]
    return [np.concatenate(same, axis=1) for same in zip(*full, strict=True)]


def _whitener(r: np.ndarray, floor: np.ndarray | float) -> np.ndarray:
    """Give the lower triangular W with W′W = V⁻¹. `floor` serves effects that do not vary."""
    v = r @ r.swapaxes(1, 2) / r.shape[2]
    return np.linalg.inv(np.linalg.cholesky(v + np.eye(r.shape[1]) * (floor + 1e-9 * v)))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return matrices * vectors if vectors.shape[1] == 1 else matrices @ vectors


def _squares(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("kdt,kdt->kt", vectors, vectors)
