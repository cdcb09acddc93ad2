"""Draws, log-likelihoods and cluster IDs in the forms people hold them, checked and lined up."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import check_finite, listing
from ijse.posterior.variable import are_positions

MIN_DRAWS = 4  # a chain: R-hat needs a variance from each half
BOOKKEEPING = (".chain", "chain", ".iteration", ".draw", "draw")


def without_bookkeeping(table: Any) -> Any:
    """A table less the columns in which R and ArviZ number the chains and draws."""
    if not isinstance(table, pd.DataFrame):
        return table
    counters = [
        name
        for name in BOOKKEEPING
        if name in table.columns.to_flat_index()
        and table[name].to_numpy().dtype.kind in "iuf"
        and (table[name].to_numpy() % 1 == 0).all()
    ]
    return table.drop(columns=counters) if counters else table


def labels_of(values: Any) -> pd.Index | None:
    """The labels along the last axis of a DataFrame or an xarray, if it has any."""
    if isinstance(values, pd.DataFrame):
        return values.columns
    return values.indexes.get(values.dims[-1]) if getattr(values, "dims", ()) else None


def real_array(values: Any, name: str) -> np.ndarray:
    """A view of ``values`` as real numbers, with masked and missing entries as NaN."""
    try:
        if np.ma.isMaskedArray(values) and not np.iscomplexobj(values):
            return np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array).astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a rectangular array of numbers ({error})") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype.name}")
    return array


def log_lik_blocks(log_lik: Any, draws: Any) -> tuple[tuple[int, ...], Iterator[Any]]:
    """The shape of the log-likelihood's draw axes, and its blocks of units."""
    whole = hasattr(log_lik, "__array__")
    if isinstance(log_lik, list | tuple) and log_lik:
        # Nested lists are one matrix, and so is one (draws, n) array for each chain.
        first = real_array(log_lik[0], "log_lik")
        by_chain = (len(log_lik), *first.shape[:1])
        shapes = [real_array(value, "draws").shape[:2] for value in _named(draws).values()]
        whole = first.ndim < 2 or (first.ndim == 2 and len(log_lik) > 1 and by_chain in shapes)
    elif not whole and (isinstance(log_lik, str | Mapping) or not isinstance(log_lik, Iterable)):
        raise TypeError(
            "log_lik must be an array of shape (draws, n) or (chains, draws, n), or an iterable "
            f"of such blocks of units; got {type(log_lik).__name__}"
        )
    blocks = iter([log_lik] if whole else log_lik)
    head = next(blocks, None)
    if head is None:
        raise ValueError("log_lik is empty; a generator can be read only once, so make a new one")
    shape = real_array(head, "log_lik").shape
    if len(shape) not in (2, 3):
        raise ValueError(
            f"log_lik has shape {shape}, but must be (draws, n) or (chains, draws, n), with one "
            "value for every draw and observation, not their sum"
        )
    if len(shape) == 2 and shape[0] <= 32 < shape[1]:
        shapes = [real_array(value, "draws").shape for value in _named(draws).values()]
        if shape in shapes:
            raise ValueError(
                f"log_lik has the shape of the draws, {shape}, so it looks summed over "
                "observations. It needs a value for each: (chains, draws, n)"
            )
    return shape[:-1], map(without_bookkeeping, itertools.chain([head], blocks))


def check_same_order(draws: Any, log_lik: Any, axes: tuple[int, ...]) -> None:
    """Refuse draws whose own labels show that they are not in the log-likelihood's order."""
    indexes = [
        table.index
        for table in [*_named(draws).values(), log_lik]
        if isinstance(table, pd.Series | pd.DataFrame)
    ]
    if any(reordered(indexes[0], index) for index in indexes[1:]):
        raise ValueError("draws and log_lik have their rows in different orders; sort them alike")
    if len(axes) == 2 and _chains_in_frame(draws) is None:
        raise ValueError(
            "draws has its chains interleaved or of unequal length, unlike log_lik; sort its rows "
            "by chain and then by draw"
        )


def _named(draws: Any) -> dict[Any, Any]:
    if isinstance(draws, pd.DataFrame):
        if draws.columns.has_duplicates:
            repeated = draws.columns[draws.columns.duplicated()]
            raise ValueError(f"draws has more than one column named {listing(repeated)}")
        return dict(without_bookkeeping(draws).items())
    if isinstance(draws, Mapping):
        return dict(draws)
    return {getattr(draws, "name", None) or "g": draws}


def stack_draws(draws: Any, axes: tuple[int, ...]) -> tuple[list[str], np.ndarray, int]:
    """Names, a (functionals, draws) matrix and the number of chains.

    ``axes`` is the shape of the log-likelihood's draw axes, which tells a chain axis from the axis
    of a vector.
    """
    n_draws = prod(axes)
    names: list[str] = []
    rows = []
    layouts = {axes} if len(axes) == 2 else set()
    for name, values in _named(draws).items():
        array = real_array(values, f"draws of {name!r}")
        if array.shape[:2] in layouts or (array.shape[:1] != (n_draws,) and array.ndim > 1):
            layouts.add(array.shape[:2])
            leading = 2
        else:
            leading = 1
        if array.ndim == 0 or prod(array.shape[:leading]) != n_draws or len(layouts) > 1:
            raise ValueError(
                f"draws of {name!r} has shape {array.shape}, which does not match the "
                f"{' × '.join(map(str, axes))} draws in log_lik and any other functionals. Both "
                "need (draws, ...) or (chains, draws, ...); if one is transposed, put the draws "
                "first and the units last"
            )
        cells = list(np.ndindex(array.shape[leading:]))
        names += [f"{name}[{','.join(map(str, cell))}]" if cell else str(name) for cell in cells]
        rows.append(array.reshape(n_draws, len(cells)).T)
    if not names:
        raise ValueError("draws is empty; give at least one functional")
    if len(set(names)) < len(names):
        raise ValueError("draws gives two functionals the same name; rename one")

    n_chains = layouts.pop()[0] if layouts else _chains_in_frame(draws) or 1
    length = n_draws // max(n_chains, 1)
    if n_chains > length > 0 and length <= 32:
        raise ValueError(
            f"draws has {n_chains:,} chains of {length} draws, so it looks transposed; the order "
            "of the axes is (chains, draws)"
        )
    if length < MIN_DRAWS:
        raise ValueError(f"draws has {length} draws a chain; take several hundred or more")
    matrix = np.ascontiguousarray(np.vstack(rows), dtype=float)
    check_finite(names, matrix, "draws")
    return names, matrix, n_chains


def _chains_in_frame(draws: Any) -> int | None:
    """How many chains a table's labels show, or None if they are not equal runs of rows."""
    if isinstance(draws, pd.DataFrame | pd.Series):
        table = draws.index.to_frame(index=False).assign(
            **{name: draws[name].to_numpy() for name in BOOKKEEPING[:2] if name in draws}
        )
        for name in table.columns.intersection(BOOKKEEPING[:2]):
            codes, labels = pd.factorize(table[name])
            runs = np.repeat(np.arange(len(labels)), len(codes) // max(len(labels), 1))
            return len(labels) if np.array_equal(codes, runs) else None
    return 1


def is_constant(draws: np.ndarray) -> bool:
    """Whether the draws differ by rounding alone, as on the diagonal of a correlation matrix."""
    return bool(np.ptp(draws) <= 1e-5 * abs(draws[0]) and len(np.unique(draws)) <= 20)


def check_orientation(log_lik: np.ndarray) -> None:
    """Catch a square matrix with its units down the rows, which its shape cannot give away.

    Units differ from each other far more than the mean over units differs from draw to draw.
    """
    if log_lik.ndim == 2 and log_lik.shape[0] == log_lik.shape[1]:
        with np.errstate(invalid="ignore"):
            by_row, by_column = log_lik.mean(axis=1).var(), log_lik.mean(axis=0).var()
        if by_row > 100 * by_column > 0:
            raise ValueError(
                "log_lik looks transposed: its rows differ as units do and its columns as draws "
                "do. Pass log_lik.T, so that the shape is (draws, n)"
            )


def cluster_codes(cluster: Any) -> tuple[np.ndarray, pd.Index]:
    """Codes 0 to K - 1 for the observations, and the K labels."""
    if isinstance(cluster, pd.MultiIndex):
        cluster = cluster.to_flat_index()
    if isinstance(cluster, np.ndarray) and cluster.shape[1:] == (1,):
        cluster = cluster[:, 0]
    if isinstance(cluster, pd.DataFrame) and cluster.shape[1] == 1:
        cluster = cluster.iloc[:, 0]
    if np.ma.isMaskedArray(cluster):
        cluster = cluster.tolist()
    try:
        if isinstance(cluster, str | Mapping | set) or not hasattr(cluster, "__len__"):
            raise ValueError
        ids = pd.Series(np.asarray(cluster) if hasattr(cluster, "dims") else cluster)
    except (TypeError, ValueError):
        raise TypeError("cluster must be a sequence of one ID for each column of log_lik") from None
    missing = ids.isna().to_numpy() | ids.isin([""]).to_numpy()
    if missing.any():
        raise ValueError(
            f"cluster is missing at positions {listing(np.flatnonzero(missing))}, counting from 0. "
            "Give each such observation an ID, its own if it belongs to no cluster"
        )
    codes, labels = pd.factorize(ids, sort=True)
    return codes, pd.Index(labels, name=ids.name)


def check_cluster_order(cluster: Any, columns: pd.Index | None) -> None:
    """IDs go by position. If their labels say otherwise, either reading could be wrong."""
    index = cluster.index if isinstance(cluster, pd.Series | pd.DataFrame) else labels_of(cluster)
    if index is not None and columns is not None and reordered(index, columns):
        raise ValueError(
            "cluster and the columns of log_lik have the same labels in different orders. To match "
            "them by label pass cluster.loc[labels]; to match by position, cluster.to_numpy()"
        )


def reordered(these: pd.Index, those: pd.Index) -> bool:
    """Whether two indexes hold the same distinct labels in different orders."""
    same_labels = len(these) == len(those) and these.is_unique and those.is_unique
    return same_labels and not these.equals(those) and bool(these.isin(those).all())


def by_cluster(values: Any, ids: pd.Index, axes: set[tuple[int, ...]], name: str) -> np.ndarray:
    """Give draws that are keyed by cluster as (clusters, terms, draws), in the order of `ids`.

    A cluster with fewer terms than another is padded with zeros.
    """
    n_draws = prod(next(iter(axes)))

    def after_draws(given: Any, clusters: tuple[int, ...] = ()) -> np.ndarray:
        array = real_array(given, name)
        for lead in sorted(axes, key=len, reverse=True):
            if array.shape[: len(lead) + len(clusters)] == lead + clusters:
                return array.reshape(n_draws, *clusters, -1)
        raise ValueError(
            f"{name} has shape {array.shape}, but needs the draws of log_lik and then one column "
            f"for each of the {len(ids):,} clusters"
        )

    keys = values.columns if isinstance(values, pd.DataFrame) else None
    for dim in getattr(values, "indexes", ()):
        if ids.isin(values.indexes[dim]).all() and dim not in ("chain", "draw", "sample"):
            keys = values.indexes[dim]
    if keys is not None:
        values = dict(zip(keys, after_draws(values, (len(keys),)).swapaxes(0, 1), strict=True))
    if isinstance(values, Mapping):
        if lacking := [label for label in ids if label not in values]:
            raise ValueError(
                f"{name} has nothing for cluster {listing(lacking)}; its keys ({listing(values)}) "
                "must be the IDs in cluster"
            )
        vectors = [after_draws(values[label]).T for label in ids]
        padded = np.zeros((len(ids), max(map(len, vectors)), n_draws))
        for row, vector in zip(padded, vectors, strict=True):
            row[: len(vector)] = vector
        return padded
    if labels_of(values) is not None or not (are_positions(ids) or are_positions(ids, 1)):
        raise ValueError(
            f"{name} has no labels that are the cluster IDs, and those are not 0 to K - 1 or 1 to "
            "K, so its columns cannot be matched; pass a DataFrame or a mapping keyed by ID"
        )
    return after_draws(values, (len(ids),)).transpose(1, 2, 0)
