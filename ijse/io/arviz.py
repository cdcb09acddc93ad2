"""Fits from PyMC, Bambi, NumPyro and other samplers, as ArviZ holds them.

Neither ArviZ nor xarray is imported for a fit in memory: InferenceData and DataTree both give
their groups by key, and that is all that is asked of them.
"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ijse.arrays import reordered
from ijse.checks import listing
from ijse.io.fit import NO_LOG_LIK, analyse_fit, select
from ijse.io.units import Units, find_units
from ijse.io.variable import Variable, are_positions, as_text, look_up
from ijse.result import Result

_SAMPLE = ("chain", "draw")


def from_arviz(
    idata: Any,
    functionals: str | Sequence[str] | Mapping[str, Callable[[Any], Any] | str] | None = None,
    *,
    log_lik: Any = None,
    cluster: Any = None,
    units: str | None = None,
    cluster_log_lik: Any = None,
    random_effects: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    debias: bool = False,
    level: float = 0.95,
) -> Result:
    """Compute IJ standard errors for a fit in ArviZ's format.

    A hierarchical model needs `cluster` and also `random_effects` or `cluster_log_lik`. The
    log-likelihood that samplers export is conditional on the random effects, and alone it gives
    wrong standard errors.

    Parameters
    ----------
    idata : InferenceData, DataTree or path
        The fit, or a netCDF file of it (which needs the ``netcdf`` extra).
    functionals : str, list of str or mapping, optional
        Names of variables or elements (``"beta[age]"``), or a mapping from a name of your choice
        to a function of the posterior Dataset. By default, every variable but constants, random
        effects and those with one element for each unit.
    log_lik : str, list of str or DataArray, optional
        The pointwise log-likelihood. By default, all of the ``log_likelihood`` group.
    cluster : array_like, str or pathlib.Path, optional
        One ID for each unit, the name of a coordinate or ``constant_data`` variable, or a file.
    units : str, optional
        Needed when the log-likelihood has several variables or observation dimensions.
        ``"same"`` adds variables measured on the same units. ``"different"`` makes every element
        of every variable a unit. A dimension's name sums over everything but that dimension.
    cluster_log_lik : str, DataArray or callable, optional
        The log-density of each cluster's random effects: a variable's name, its draws, or a
        function of the posterior Dataset. It is matched to the clusters by label.
    random_effects : mapping, optional
        Independent normal effects, as ``{"u": "sigma_u"}``, or ``{"u": ("mu", "sigma_u")}`` when
        their mean is not zero. A number may stand for a name. ``{}`` says that there are none.
    bounds : mapping, optional
        The ``(low, high)`` limits of a functional, which its interval respects.
    debias : bool, default False
        Remove the Monte Carlo inflation of the IJ variance.
    level : float, default 0.95
        The level of the intervals.

    Returns
    -------
    Result

    See Also
    --------
    from_draws : The same for plain arrays.
    """
    with _groups(idata) as groups:
        draws = _with_chain(groups["posterior"], "idata: the posterior").transpose(*_SAMPLE, ...)
        posterior = {str(n): _variable(str(n), draws[n], draws, "idata") for n in draws.data_vars}

        arrays = _log_lik_arrays(groups, log_lik, cluster_log_lik)
        terms = [_variable(name, array, draws, "log_lik") for name, array in arrays.items()]
        layout = find_units(terms, units)

        if isinstance(cluster_log_lik, str):
            density = _named(cluster_log_lik, groups, "cluster_log_lik")
            cluster_log_lik = _variable(cluster_log_lik, density, draws, "cluster_log_lik")
        elif callable(cluster_log_lik) or hasattr(cluster_log_lik, "dims"):
            density = cluster_log_lik(draws) if callable(cluster_log_lik) else cluster_log_lik
            cluster_log_lik = _variable("the log-density", density, draws, "cluster_log_lik")

        return analyse_fit(
            posterior,
            layout,
            _functionals(functionals, draws, posterior),
            cluster=_cluster_ids(cluster, groups, list(arrays.values()), layout),
            cluster_log_lik=cluster_log_lik,
            random_effects=random_effects,
            bounds=bounds,
            debias=debias,
            level=level,
        )


@contextmanager
def _groups(idata: Any) -> Iterator[dict[str, Any]]:
    """Give the fit's groups as Datasets, keeping a file open while they are read."""
    if isinstance(idata, str | os.PathLike):
        with _open(Path(idata)) as tree, _groups(tree) as groups:
            yield groups
        return
    if hasattr(idata, "children"):
        groups = {name: node.to_dataset() for name, node in idata.children.items()}
    elif type(idata).__name__ == "InferenceData":
        groups = {name: idata[name] for name in idata.groups()}
    else:
        raise TypeError(
            f"idata must be an InferenceData, a DataTree or a netCDF file's path, not a "
            f"{type(idata).__name__}. Convert a fit with az.from_numpyro or az.from_cmdstanpy, or "
            "give arrays to ijse.from_draws."
        )
    if "posterior" not in groups:
        raise ValueError(
            f"idata has no posterior group (it has {listing(groups)}). Pass the whole fit."
        )
    yield groups


def _open(path: Path) -> Any:
    if not path.is_file():
        raise ValueError(f"idata: there is no file {str(path)!r}.")
    try:
        import h5netcdf  # noqa: F401
        import h5py  # noqa: F401
        from xarray import open_datatree
    except ImportError as error:
        raise ImportError(
            'Reading netCDF needs the netcdf extra: pip install ".[netcdf]"'
        ) from error
    try:
        return open_datatree(path, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{path.name} is not a whole netCDF-4 file. Save the fit again with to_netcdf()."
        ) from error


def _with_chain(data: Any, what: str) -> Any:
    if "draw" not in data.dims:
        raise ValueError(
            f"{what} has the dimensions {listing(data.dims)}, but needs 'chain' and 'draw'. Do "
            "not stack them or average over them."
        )
    return data if "chain" in data.dims else data.expand_dims("chain")


def _variable(name: str, array: Any, draws: Any, argument: str) -> Variable:
    """Line an array up with the posterior's draws, by label if it has any."""
    what = f"{argument}: {name!r}"
    if not hasattr(array, "dims"):
        array, shape = np.asarray(array), tuple(draws.sizes[dim] for dim in _SAMPLE)
        if array.shape[:2] != shape:
            raise ValueError(
                f"{what} has shape {array.shape}, but must start with the posterior's chains and "
                f"draws, {shape}."
            )
        dims = {f"{name}_dim_{i}": pd.RangeIndex(n) for i, n in enumerate(array.shape[2:])}
        return Variable(name, array, dims)
    if hasattr(array, "data_vars"):
        raise TypeError(f"{what} is a whole Dataset. Pick one of its variables.")
    array = _with_chain(array, what)
    for dim in _SAMPLE:
        array = _lined_up(array, dim, draws.get_index(dim), what, "the posterior")
    array = array.transpose(*_SAMPLE, ...)
    return Variable(name, array.variable, {str(d): array.get_index(d) for d in array.dims[2:]})


def _lined_up(array: Any, dim: str, wanted: pd.Index, what: str, other: str) -> Any:
    """Select the labels `wanted`, which may be fewer if the fit was thinned or subset."""
    labels = array.get_index(dim)
    if labels.equals(wanted):
        return array
    if dim in array.indexes and labels.is_unique and wanted.isin(labels).all():
        return array.isel({dim: labels.get_indexer(wanted)})
    raise ValueError(
        f"{what} does not line up with {other} along {dim!r}: it has {len(labels)} elements "
        f"({listing(labels, 3)}) against {len(wanted)} ({listing(wanted, 3)}). Take both from the "
        "same fit, and subset them alike."
    )


def _named(name: str, groups: Mapping[str, Any], argument: str) -> Any:
    """Find a log-density. PyMC's log_prior reuses the parameters' names, and wins over them."""
    order = ["posterior", "log_likelihood"] + ["log_prior"] * (argument == "cluster_log_lik")
    found = {str(n): a for g in order if g in groups for n, a in groups[g].data_vars.items()}
    return look_up(name, found, argument)


def _log_lik_arrays(groups: Mapping[str, Any], log_lik: Any, density: Any) -> dict[str, Any]:
    if log_lik is None:
        stored = groups["log_likelihood"].data_vars if "log_likelihood" in groups else ()
        log_lik = [name for name in stored if not (isinstance(density, str) and name == density)]
        log_lik = log_lik or ["log_lik"] * ("log_lik" in groups["posterior"])
        if not log_lik:
            raise ValueError(NO_LOG_LIK)
    names = [log_lik] if isinstance(log_lik, str) else log_lik
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        if not names:
            raise ValueError("log_lik is empty. Name a variable, or leave it out to use them all.")
        return {name: _named(name, groups, "log_lik") for name in names}
    return {"log_lik": log_lik}


def _functionals(
    functionals: Any, draws: Any, posterior: Mapping[str, Variable]
) -> dict[str, Variable] | None:
    if functionals is None:
        return None
    if callable(functionals):
        raise TypeError('functionals: give the function a name, as in {"ratio": function}.')
    if not isinstance(functionals, Mapping):
        names = [functionals] if isinstance(functionals, str) else functionals
        return select(names, posterior, "functionals")
    chosen = {}
    for name, rule in functionals.items():
        if isinstance(rule, str):
            source = select([rule], posterior, "functionals")[rule]
            chosen[name] = Variable(name, source.data, source.dims)
        else:
            values = rule(draws) if callable(rule) else rule
            chosen[name] = _variable(name, values, draws, "functionals")
    return chosen


def _cluster_ids(cluster: Any, groups: Mapping[str, Any], arrays: list[Any], units: Units) -> Any:
    """Give one ID for each unit, in the units' order."""
    if isinstance(cluster, pd.DataFrame) and cluster.shape[1] == 1:
        cluster = cluster.iloc[:, 0]
    if isinstance(cluster, pd.Series):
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
                found |= {str(key): data[key] for key in keys if key not in _SAMPLE}
        found |= {str(key): a[key] for a in arrays for key in getattr(a, "coords", ())}
        if name not in found:
            raise ValueError(
                f"cluster: the fit has no coordinate or constant_data variable {name!r} (it has "
                f"{listing(key for key in found if key not in _SAMPLE)}). Pass the IDs themselves, "
                "such as a column of the data."
            )
        return _as_labels(name, _per_unit(found[name], units), groups["posterior"])
    return _per_unit(cluster, units) if hasattr(cluster, "dims") else cluster


def _per_unit(ids: Any, units: Units) -> np.ndarray:
    if units.dims is not None:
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
        ids = _lined_up(ids, dim, dims[dim], f"cluster: {ids.name!r}", "the log-likelihood")
    return ids.variable.set_dims({dim: len(labels) for dim, labels in dims.items()}).values.ravel()


def _as_labels(name: str, ids: np.ndarray, posterior: Any) -> Any:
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
        if size == len(codes) and dim not in _SAMPLE
    ]
    if not sized or not all(labels.equals(sized[0]) for labels in sized):
        return ids
    if set(as_text(sized[0])) == set(as_text(codes)) and not are_positions(sized[0], start):
        raise ValueError(
            f"cluster: {name!r} could hold either positions along {sized[0].name!r} or its labels "
            f"({listing(sized[0], 4)}). Pass each unit's label as an array."
        )
    return sized[0][ids.astype(int) - start]
