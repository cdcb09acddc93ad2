"""IJ standard errors from any sampler's draws."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ijse.core import diagnostics
from ijse.core.checks import check_flag, check_level, listing, require_memory
from ijse.core.influence import Stretches, jackknife
from ijse.core.result import Result
from ijse.posterior import arrays

Bounds = Mapping[str, tuple[float | None, float | None]]

RANDOM_EFFECTS = (
    "If the model has random effects for these clusters, a log-likelihood conditional on them "
    "gives wrong SEs: add their log-density with cluster_log_lik, or integrate them out."
)


def from_draws(
    draws: Any,
    log_lik: Any,
    *,
    cluster: Any = None,
    cluster_log_lik: Any = None,
    bounds: Bounds | None = None,
    debias: bool = False,
    level: float = 0.95,
) -> Result:
    """Robust standard errors for the posterior means of any model, from one run of its sampler.

    .. warning:: In a hierarchical model, the log-likelihood that PyMC, brms and Stan export is
       conditional on the random effects and gives wrong standard errors. Pass their log-density
       as ``cluster_log_lik``, or pass a marginal log-likelihood with one column for each cluster.

    Parameters
    ----------
    draws : mapping, DataFrame or array
        Draws of each functional, of shape ``(draws,)`` or ``(chains, draws)``. Further axes make
        a vector of functionals.
    log_lik : array, DataFrame or iterable of them
        Each observation's log-likelihood at the same draws, of shape ``(draws, n)`` or
        ``(chains, draws, n)``. It may be memory-mapped, or come as successive blocks of
        observations, and is read once. A DataFrame's columns label the observations.
    cluster : sequence, optional
        One ID for each observation. Clusters are then the independent units.
    cluster_log_lik : mapping, DataFrame or array, optional
        The log-density of each cluster's random effects at every draw, keyed by cluster ID. An
        array with one column for each cluster will do when the IDs are 0 to K - 1 or 1 to K.
    bounds : mapping, optional
        Name to ``(low, high)``, with None for no bound, for the interval to respect.
    debias : bool
        Remove the Monte Carlo noise that inflates the IJSE when there are few draws for the
        number of parameters.
    level : float
        Level of the intervals.

    Returns
    -------
    Result

    Examples
    --------
    A model that takes the SD to be 1 when it is 3 understates the SE of the mean threefold:

    >>> import ijse, numpy as np
    >>> rng = np.random.default_rng(1)
    >>> y = rng.normal(0, 3, size=400)
    >>> mu = rng.normal(y.mean(), 1 / np.sqrt(400), size=4000)
    >>> result = ijse.from_draws({"mu": mu}, -0.5 * (y - mu[:, None]) ** 2)
    >>> row = result.summary().loc["mu"]
    >>> round(row["ijse"] / row["post_sd"])
    3
    """
    return from_arrays(
        draws,
        log_lik,
        cluster=cluster,
        cluster_log_lik=cluster_log_lik,
        bounds=bounds,
        debias=debias,
        level=level,
    )


def from_arrays(
    draws: Any,
    log_lik: Any,
    *,
    cluster: Any = None,
    cluster_log_lik: Any = None,
    bounds: Bounds | None = None,
    debias: bool = False,
    level: float = 0.95,
    unit_labels: Any = None,
    notes: Sequence[str] = (),
    doubts: Sequence[str] = (),
) -> Result:
    """`from_draws`, with what a reader of files knows besides: labels, notes and doubts."""
    level, debias = check_level(level), check_flag("debias", debias)
    log_lik = arrays.without_bookkeeping(log_lik)
    axes, blocks = arrays.log_lik_blocks(log_lik, draws)
    names, values, n_chains = arrays.stack_draws(draws, axes)
    limits = _limits(bounds, names, values)
    labels = None if unit_labels is None else pd.Index(unit_labels)
    arrays.check_same_order(draws, log_lik, axes)
    if hasattr(log_lik, "__array__"):
        arrays.check_orientation(arrays.real_array(log_lik, "log_lik"))

    stretches = Stretches(values, n_chains)
    layouts = {(stretches.n_draws,), (n_chains, stretches.n_draws // n_chains)}
    reader = _Reader(blocks, stretches, layouts, labels, "log_lik")
    if cluster is None:
        if cluster_log_lik is not None:
            raise ValueError("cluster_log_lik needs cluster, the ID of each observation")
        ij = jackknife(reader, stretches.shares)
        units = reader.labels()
    else:
        codes, units = arrays.cluster_codes(cluster)
        parts = _sum_by_cluster(reader, codes, stretches)
        arrays.check_cluster_order(cluster, reader.given_labels())
        if cluster_log_lik is not None:
            density = arrays.by_cluster(cluster_log_lik, units, layouts)
            extra = _Reader(iter([density]), stretches, layouts, units, "cluster_log_lik")
            parts += np.concatenate(list(extra), axis=2)
        elif not doubts and len(units) in Counter(n.partition("[")[0] for n in names).values():
            doubts = [f"A vector in draws has one element for each cluster. {RANDOM_EFFECTS}"]
        elif not doubts:
            notes = [*notes, RANDOM_EFFECTS]
        ij = jackknife([parts], stretches.shares)

    return Result(
        values,
        ij,
        names=names,
        units=units,
        n_obs=reader.n_read,
        bounds=limits,
        level=level,
        debias=debias,
        title="Infinitesimal jackknife",
        notes=notes,
        doubts=[*diagnostics.unmixed(values, n_chains, pd.Index(names)), *doubts],
    )


class _Reader:
    """One pass over a log-likelihood, which yields its covariance parts and checks as it goes."""

    def __init__(
        self,
        blocks: Iterator[Any],
        stretches: Stretches,
        layouts: set[tuple[int, ...]],
        labels: pd.Index | None,
        name: str,
    ) -> None:
        self.blocks, self.stretches, self.layouts, self.name = blocks, stretches, layouts, name
        self._labels, self._columns = labels, list[pd.Index]()
        self.n_read = 0

    def labels(self) -> pd.Index:
        given = self.given_labels()
        return pd.RangeIndex(self.n_read) if given is None else given

    def given_labels(self) -> pd.Index | None:
        if self._labels is not None:
            return self._labels
        if sum(map(len, self._columns)) == self.n_read:
            joined = self._columns[0].append(self._columns[1:])
            if len(self._columns) == 1 or joined.is_unique:
                return joined
        return None

    def __iter__(self) -> Iterator[np.ndarray]:
        bad: list[int] = []
        varies = False
        step, count = self.stretches.block_size, self.stretches.n_functionals
        for given in self.blocks:
            block = arrays.real_array(given, self.name)
            if block.shape[:-1] not in self.layouts:
                raise ValueError(
                    f"a block of {self.name} has shape {block.shape}; each block needs all "
                    f"{self.stretches.n_draws:,} draws, for some of the units"
                )
            if block.dtype == bool:
                raise TypeError(f"{self.name} must hold log-densities, not True and False")
            if (columns := arrays.labels_of(given)) is not None:
                self._columns.append(columns)
            require_memory(
                32 * count * (block.shape[-1] + count),
                f"{count:,} functionals for {block.shape[-1]:,} units",
                "choose fewer functionals",
            )
            for start in range(0, block.shape[-1], step):
                some = block[..., start : start + step]
                parts = self.stretches.covariance_parts(some)
                # NaN and infinity in a column reach its mean, and through that every part.
                bad.extend(self.n_read + np.flatnonzero(~np.isfinite(parts[0, 0])))
                varies = varies or _varies(some)
                self.n_read += some.shape[-1]
                yield np.zeros_like(parts) if bad else parts
        if bad:
            raise ValueError(
                f"{self.name} is not finite (NaN or infinite) for units "
                f"{listing(self.labels()[bad])}. Check their data, and that the model allows them"
            )
        if self.n_read < 2:
            raise ValueError(f"{self.name} needs at least two units; it has {self.n_read}")
        if not varies and self.name == "log_lik":
            raise ValueError("log_lik is the same at every draw; evaluate it at each one")


def _varies(log_lik: np.ndarray) -> bool:
    """Whether any draw differs from the first. Nearly always the second does."""
    draws = (log_lik[index] for index in np.ndindex(log_lik.shape[:-1]))
    first = next(draws)
    return any((draw != first).any() for draw in draws)


def _sum_by_cluster(reader: _Reader, codes: np.ndarray, stretches: Stretches) -> np.ndarray:
    """Covariance is linear, so a cluster's parts are the sums of its observations' parts."""
    shape = (len(stretches.shares), stretches.n_functionals)
    n_clusters = codes.max() + 1
    require_memory(
        24 * np.prod(shape) * n_clusters,
        f"{shape[1]:,} functionals for {n_clusters:,} clusters",
        "choose fewer functionals",
    )
    sums = np.zeros((n_clusters, np.prod(shape)))
    for parts in reader:
        width = parts.shape[2]
        if reader.n_read <= len(codes):
            present, rows = np.unique(
                codes[reader.n_read - width : reader.n_read], return_inverse=True
            )
            members = sparse.csr_array((np.ones(width), (rows, np.arange(width))))
            sums[present] += members @ parts.reshape(-1, width).T
    if reader.n_read != len(codes):
        raise ValueError(
            f"cluster has {len(codes):,} IDs but log_lik has {reader.n_read:,} observations; give "
            "one ID for each, in the same order"
        )
    return np.ascontiguousarray(sums.T).reshape(*shape, n_clusters)


def _limits(
    bounds: Bounds | None, names: list[str], draws: np.ndarray
) -> dict[str, tuple[float, float]]:
    """Checked bounds by functional. A vector's name covers all its elements."""
    if not isinstance(bounds, Mapping | None):
        raise TypeError("bounds must be a mapping from a functional's name to (low, high)")
    limits: dict[str, tuple[float, float]] = {}
    for key, pair in (bounds or {}).items():
        rows = [i for i, name in enumerate(names) if str(key) in (name, name.partition("[")[0])]
        if not rows:
            raise ValueError(f"bounds names {key!r}, but the functionals are {listing(names, 20)}")
        try:
            first, second = pair
            low = -np.inf if first is None else float(first)
            high = np.inf if second is None else float(second)
        except (TypeError, ValueError):
            raise TypeError(f"bounds for {key!r} must be (low, high); got {pair!r}") from None
        if not low < high or draws[rows].min() < low or draws[rows].max() > high:
            raise ValueError(
                f"bounds for {key!r} are {pair!r}, but its draws run from "
                f"{draws[rows].min():.4g} to {draws[rows].max():.4g}; they must lie within"
            )
        limits |= {names[i]: (low, high) for i in rows}
    return limits
