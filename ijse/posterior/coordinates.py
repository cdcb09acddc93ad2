"""Lining up the draws and cluster IDs of an ArviZ fit by their xarray coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import listing
from ijse.posterior.arrays import reordered
from ijse.posterior.units import Pointwise
from ijse.posterior.variable import are_positions, as_text

SAMPLE = ("chain", "draw")


def lined_up(array: Any, dim: str, wanted: pd.Index, what: str, other: str) -> Any:
    """Select the labels `wanted`, which may be fewer if the fit was thinned or subset."""
    labels = array.get_index(dim)
    if labels.equals(wanted):
        return array
    # Fewer elements numbered from 0 may be any subset, numbered afresh.
    renumbered = len(wanted) < len(labels) and are_positions(wanted)
    if dim in array.indexes and labels.is_unique and wanted.isin(labels).all() and not renumbered:
        return array.isel({dim: labels.get_indexer(wanted)})
    raise ValueError(
        f"{what} does not line up with {other} along {dim!r}: it has {len(labels)} elements "
        f"({listing(labels, 3)}) against {len(wanted)} ({listing(wanted, 3)}). Take both from the "
        "same fit, and subset them alike."
    )


def cluster_ids(
    cluster: Any, groups: Mapping[str, Any], arrays: list[Any], units: Pointwise
) -> Any:
    """Give one ID for each unit, in the units' order."""
    if isinstance(cluster, pd.DataFrame) and cluster.shape[1] == 1:
        cluster = cluster.iloc[:, 0]
    if isinstance(cluster, pd.Series) and units.labels is not None:
        # A model that names no rows numbers them as they came, whatever the DataFrame's index.
        if reordered(cluster.index, units.labels) and not are_positions(units.labels):
            cluster = cluster.loc[units.labels]
        return cluster.set_axis(units.labels) if len(cluster) == len(units.labels) else cluster
    if isinstance(cluster, str):
        name, found = cluster, dict[str, Any]()
        for group in ("posterior", "observed_data", "constant_data", "log_likelihood"):
            data = groups.get(group)
            if data is not None:
                keys = data.coords if group in ("posterior", "log_likelihood") else data.variables
                found |= {str(key): data[key] for key in keys if key not in SAMPLE}
        found |= {str(key): a[key] for a in arrays for key in getattr(a, "coords", ())}
        if name not in found:
            raise ValueError(
                f"cluster: the fit has no coordinate or constant_data variable {name!r} (it has "
                f"{listing(key for key in found if key not in SAMPLE)}). Pass the IDs themselves, "
                "such as a column of the data."
            )
        return _per_unit(found[name], units)
    return _per_unit(cluster, units) if hasattr(cluster, "dims") else cluster


def _per_unit(ids: Any, units: Pointwise) -> np.ndarray:
    if units.dims:
        return _spread_over(ids, {units.dims[0]: units.labels}, rename=True)
    alone = len(units.terms) == 1
    return np.concatenate([_spread_over(ids, term.dims, rename=alone) for term in units.terms])


def _spread_over(ids: Any, dims: Mapping[str, pd.Index], rename: bool) -> np.ndarray:
    """Repeat the IDs over the dimensions they lack, by name, and flatten them."""
    if rename and ids.ndim == len(dims) == 1 and str(ids.dims[0]).endswith("_dim_0"):
        # A model without dims gets a differently named dimension for each variable.
        ((dim, labels),) = dims.items()
        if len(ids) == len(labels):
            return ids.to_numpy()
    if not ids.dims or not set(ids.dims) <= set(dims):
        raise ValueError(
            f"cluster: {ids.name!r} runs over {listing(ids.dims)} ({ids.size} values), but the "
            f"units run over {listing(dims)}. Pass one ID for each unit."
        )
    for dim in ids.dims:
        ids = lined_up(ids, dim, dims[dim], f"cluster: {ids.name!r}", "the log-likelihood")
    return ids.variable.set_dims({dim: len(labels) for dim, labels in dims.items()}).values.ravel()


def to_labels(name: str, ids: np.ndarray, posterior: Any) -> Any:
    """Turn the model's own index, as in ``u[school]``, into the labels that it points at."""
    codes = pd.Index(ids).unique()
    if ids.dtype.kind not in "iuf" or len(codes) < 2:
        return ids
    start = int("stan" in str(posterior.attrs.get("inference_library", "")))
    if not are_positions(codes.sort_values(), start):
        return ids
    sized = [
        posterior.get_index(dim)
        for dim, size in posterior.sizes.items()
        if size == len(codes) and dim not in SAMPLE
    ]
    if not sized or not all(labels.equals(sized[0]) for labels in sized):
        return ids
    if set(as_text(sized[0])) == set(as_text(codes)) and not are_positions(sized[0], start):
        raise ValueError(
            f"cluster: {name!r} could hold either positions along {sized[0].name!r} or its labels "
            f"({listing(sized[0], 4)}). Pass each unit's label as an array."
        )
    return sized[0][ids.astype(int) - start]
