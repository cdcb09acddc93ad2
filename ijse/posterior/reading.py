"""One pass over a log-likelihood, which yields its covariance parts and checks as it goes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ijse.core.checks import listing, require_memory
from ijse.core.influence import Stretches
from ijse.posterior import arrays


@dataclass
class Reading:
    """Iterate over it for each block's parts. `total` gains the sum over units at each draw."""

    name: str
    blocks: Iterable[Any]
    known: pd.Index | None  # the units' labels, if the blocks need not tell
    stretches: Stretches
    layouts: set[tuple[int, ...]]
    total: np.ndarray
    watch: Callable[[np.ndarray, int], None] | None = None
    n_read: int = 0
    _columns: list[pd.Index] = field(default_factory=list)

    def labels(self) -> pd.Index:
        given = self.given_labels()
        return pd.RangeIndex(self.n_read) if given is None else given

    def given_labels(self) -> pd.Index | None:
        if self.known is not None:
            return self.known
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
                parts = self.stretches.covariance_parts(some, self.total)
                # NaN and infinity in a column reach its mean, and through that every part.
                bad.extend(self.n_read + np.flatnonzero(~np.isfinite(parts[0, 0])))
                varies = varies or _varies(some)
                if self.watch and not bad:
                    self.watch(some, self.n_read)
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

    def by_cluster(self, codes: np.ndarray, n_clusters: int) -> np.ndarray:
        """Covariance is linear, so a cluster's parts are the sums of its observations' parts."""
        shape = (len(self.stretches.shares), self.stretches.n_functionals)
        require_memory(
            24 * shape[0] * shape[1] * n_clusters,
            f"{shape[1]:,} functionals for {n_clusters:,} clusters",
            "choose fewer functionals",
        )
        sums = np.zeros((n_clusters, np.prod(shape)))
        for parts in self:
            width, end = parts.shape[2], self.n_read
            if end <= len(codes):
                present, rows = np.unique(codes[end - width : end], return_inverse=True)
                members = sparse.csr_array((np.ones(width), (rows, np.arange(width))))
                sums[present] += members @ parts.reshape(-1, width).T
        if self.n_read != len(codes):
            raise ValueError(
                f"cluster has {len(codes):,} IDs but log_lik has {self.n_read:,} observations. "
                "Give one ID for each, in the same order, leaving out rows that the model dropped"
            )
        return np.ascontiguousarray(sums.T).reshape(*shape, n_clusters)


def _varies(log_lik: np.ndarray) -> bool:
    """Whether any draw differs from the first. Nearly always the second does."""
    draws = (log_lik[index] for index in np.ndindex(log_lik.shape[:-1]))
    first = next(draws)
    return any((draw != first).any() for draw in draws)
