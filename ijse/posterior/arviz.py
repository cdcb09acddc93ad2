"""Fits from PyMC, Bambi, NumPyro and other samplers, as ArviZ holds them.

Neither ArviZ nor xarray is imported for a fit in memory: InferenceData and DataTree both give
their groups by key, and that is all that is asked of them.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import listing, several
from ijse.core.result import Result
from ijse.data.cells import clean
from ijse.posterior.fit import NO_LOG_LIK, analyse_fit
from ijse.posterior.pointwise import Pointwise, find_units
from ijse.posterior.variable import Variable, are_positions, look_up, pick, reordered

SAMPLE = ("chain", "draw")
_ADVICE = {
    "bambi": "Pass idata, after idata = model.fit(); model.compute_log_likelihood(idata).",
    "pymc": "Pass idata, after idata = pm.sample(); pm.compute_log_likelihood(idata).",
    "cmdstanpy": 'Pass az.from_cmdstanpy(fit, log_likelihood="log_lik").',
}


def from_arviz(
    idata: Any,
    functionals: str | Sequence[str] | Mapping[str, Callable[[Any], Any] | str] | None = None,
    *,
    log_lik: Any = None,
    cluster: Any = None,
    units: str | None = None,
    cluster_log_lik: Any = None,
    random_effects: Mapping[str, Any] | None = None,
    effects: str | Sequence[str] | None = None,
    likelihood: str = "marginal",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    estimate: str | float = "mean",
    debias: bool = False,
    level: float = 0.95,
) -> Result:
    """Compute IJ standard errors for a fit in ArviZ's format.

    A mixed model needs `cluster`. Unless Bambi or brms named its effects, declare them too.

    Parameters
    ----------
    idata : InferenceData, DataTree, NumPyro MCMC or path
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
    cluster_log_lik : str, list of str, DataArray or callable, optional
        The log-density of random effects of any distribution: names, draws, or a function of the
        posterior Dataset. It is matched to the clusters by label.
    random_effects : mapping, optional
        Normal effects, as ``{"u": "sd"}``, ``{"u": ("mean", "sd")}`` or ``{"u": (0, "sd",
        "correlation")}``. A covariance matrix or its Cholesky factor may stand for the SD, and a
        number for a name. ``{}`` says that there are none.
    effects : str or list of str, optional
        The effects whose density is in `cluster_log_lik`, or else in the ``log_prior`` group.
    likelihood : {"marginal", "joint"}
        Integrate the effects out, or keep them as the paper's Algorithm 2 does.
    bounds : mapping, optional
        The ``(low, high)`` limits of a functional, which its interval respects.
    estimate : "mean", "median" or float
        What to take from each posterior: its mean, its median, or its quantile at this probability.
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
    with ExitStack() as stack:  # a file stays open while it is read
        if isinstance(idata, str | os.PathLike):
            idata = stack.enter_context(_open(Path(idata)))
        groups = _groups(idata)
        draws = _with_chain(groups["posterior"], "idata: the posterior").transpose(*SAMPLE, ...)
        posterior = _numeric_variables(draws)
        priors = dict(groups.get("log_prior", {}))
        pointwise = dict(groups.get("log_likelihood", {}))

        # PyMC's log_prior holds each variable's log-density under that variable's own name.
        if cluster_log_lik is None and random_effects is None:
            cluster_log_lik = [name for name in _variable_names(effects) if name in priors] or None
        named = _variable_names(cluster_log_lik)
        if effects is None and named and set(named) <= set(priors):
            effects = named
        densities = _densities(cluster_log_lik, {**draws, **pointwise, **priors}, draws)

        if log_lik is None:
            log_lik = _default_log_lik([name for name in pointwise if name not in named], draws)
        arrays = _log_lik_arrays(log_lik, {**draws, **pointwise})
        layout = find_units([_variable(n, x, draws, "log_lik") for n, x in arrays.items()], units)

        ids = _cluster_ids(cluster, groups, list(arrays.values()), layout)
        is_index = isinstance(cluster, str) and cluster in groups.get("constant_data", ())
        if is_index and (random_effects or densities is not None):
            ids = _to_labels(cluster, ids, draws)
        return analyse_fit(
            posterior,
            layout,
            _functionals(functionals, draws, posterior),
            cluster=ids,
            cluster_log_lik=densities,
            random_effects=random_effects,
            effects=effects,
            likelihood=likelihood,
            log_prior={n: _variable(n, x, draws, "log_prior") for n, x in priors.items()},
            bounds=bounds,
            estimate=estimate,
            debias=debias,
            level=level,
        )


def _numeric_variables(draws: Any) -> dict[str, Variable]:
    return {
        str(name): _variable(str(name), array, draws, "idata")
        for name, array in draws.data_vars.items()
        if "draw" in array.dims and array.dtype.kind in "biuf"
    }


def _default_log_lik(in_group: list[str], draws: Any) -> list[str]:
    """Stan's generated quantity stays in the posterior, unless ArviZ was told to move it."""
    if not in_group and "log_lik" in draws:
        return ["log_lik"]
    return in_group


def _variable_names(given: Any) -> list[str]:
    """Give the names in an argument, or none if it holds the draws themselves."""
    items = several(given) if isinstance(given, str | list | tuple) else []
    return items if all(isinstance(item, str) for item in items) else []


def _densities(given: Any, stored: dict[str, Any], draws: Any) -> Any:
    """Give `cluster_log_lik` as variables, unless it is plain draws that are keyed by cluster."""
    argument = "cluster_log_lik"
    if names := _variable_names(given):
        return [_variable(name, look_up(name, stored, argument), draws, argument) for name in names]
    if callable(given):
        return [_variable("the log-density", given(draws), draws, argument)]
    if hasattr(given, "dims"):
        return [_variable("the log-density", given, draws, argument)]
    return given


def _log_lik_arrays(log_lik: Any, stored: dict[str, Any]) -> dict[str, Any]:
    if isinstance(log_lik, list | tuple) and not log_lik:
        raise ValueError(NO_LOG_LIK)
    if names := _variable_names(log_lik):
        return {name: look_up(name, stored, "log_lik") for name in names}
    return {"log_lik": log_lik}


def _groups(idata: Any) -> dict[str, Any]:
    library = type(idata).__module__.partition(".")[0]
    if library == "numpyro" and hasattr(idata, "get_samples"):
        import arviz

        idata = arviz.from_numpyro(idata, log_likelihood=True)
    if hasattr(idata, "children"):
        groups = {name: node.to_dataset() for name, node in idata.children.items()}
    elif type(idata).__name__ == "InferenceData":
        groups = {name: idata[name] for name in idata.groups()}
    else:
        raise TypeError(
            f"idata must be an InferenceData, a DataTree or a netCDF file's path, not a "
            f"{type(idata).__name__}. {_ADVICE.get(library, 'Give arrays to ijse.from_draws.')}"
        )
    if "posterior" not in groups:
        raise ValueError(f"idata has no posterior group, only {listing(groups)}.")
    return groups


def _open(path: Path) -> Any:
    try:
        import h5netcdf  # noqa: F401
        import h5py  # noqa: F401
        from xarray import open_datatree
    except ImportError as error:
        raise ImportError('netCDF needs the netcdf extra: pip install ".[netcdf]"') from error
    try:
        return open_datatree(path, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise ValueError(f"{path} is no file, or not a whole netCDF-4 file.") from error


def _with_chain(data: Any, what: str) -> Any:
    if "draw" not in data.dims:
        raise ValueError(f"{what} needs 'chain' and 'draw'. Do not stack or average over them.")
    return data if "chain" in data.dims else data.expand_dims("chain")


def _variable(name: str, array: Any, draws: Any, argument: str) -> Variable:
    """Line an array up with the posterior's draws, by label if it has any."""
    what = f"{argument}: {name!r}"
    if not hasattr(array, "dims"):
        array = np.asarray(array)
        shape = (draws.sizes["chain"], draws.sizes["draw"])
        if array.shape[:2] != shape:
            raise ValueError(f"{what} has shape {array.shape}, but must start with {shape}.")
        dims = {f"{name}_dim_{i}": pd.RangeIndex(n) for i, n in enumerate(array.shape[2:])}
        return Variable(name, array, dims)
    if hasattr(array, "data_vars"):
        raise TypeError(f"{what} is a whole Dataset. Pick one of its variables.")
    array = _with_chain(array, what)
    for dim in SAMPLE:
        array = _lined_up(array, dim, draws.get_index(dim), what, "the posterior")
    array = array.transpose(*SAMPLE, ...)
    return Variable(name, array.variable, {str(d): array.get_index(d) for d in array.dims[2:]})


def _functionals(wanted: Any, draws: Any, posterior: dict[str, Variable]) -> dict[str, Any] | None:
    if wanted is None:
        return None
    if callable(wanted):
        raise TypeError('functionals must be names, or named functions as in {"ratio": function}.')
    rules = wanted if isinstance(wanted, Mapping) else {name: name for name in several(wanted)}
    chosen: dict[str, np.ndarray] = {}
    for name, rule in rules.items():
        if isinstance(rule, str) or rule is name:
            source = pick(rule, posterior, "functionals")
        else:
            source = _variable(name, rule(draws) if callable(rule) else rule, draws, "functionals")
        chosen |= Variable(name, source.data, source.dims).columns()
    return chosen


def _lined_up(array: Any, dim: str, wanted: pd.Index, what: str, other: str) -> Any:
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
        f"({listing(labels, 3)}) against {len(wanted)} ({listing(wanted, 3)}). Subset them alike."
    )


def _cluster_ids(cluster: Any, groups: dict[str, Any], arrays: list, units: Pointwise) -> Any:
    """Give one ID for each unit, in the units' order."""
    if isinstance(cluster, pd.DataFrame) and cluster.shape[1] == 1:
        cluster = cluster.iloc[:, 0]
    if isinstance(cluster, pd.Series) and units.labels is not None:
        # A model that names no rows numbers them as they came, whatever the DataFrame's index.
        if reordered(cluster.index, units.labels) and not are_positions(units.labels):
            cluster = cluster.loc[units.labels]
        return cluster.set_axis(units.labels) if len(cluster) == len(units.labels) else cluster
    if isinstance(cluster, str):
        cluster = _stored_ids(cluster, groups, arrays)
    if not hasattr(cluster, "dims"):
        return cluster
    grids = [{units.dims[0]: units.labels}] if units.dims else [term.dims for term in units.terms]
    return np.concatenate([_spread_over(cluster, dims, len(grids) == 1) for dims in grids])


def _stored_ids(name: str, groups: dict[str, Any], arrays: list) -> Any:
    """Find a variable of the data by its name, or a coordinate, which wins over it."""
    data = [groups[group] for group in ("observed_data", "constant_data") if group in groups]
    found: dict[str, Any] = {}
    for dataset in data:
        found.update(dataset)
    for holder in groups["posterior"], *data, groups.get("log_likelihood"), *arrays:
        found.update(getattr(holder, "coords", {}))
    if name not in found:
        raise ValueError(
            f"cluster: the fit has no coordinate or constant_data variable {name!r} (it has "
            f"{listing(key for key in found if key not in SAMPLE)}). Pass the IDs themselves."
        )
    return found[name]


def _spread_over(ids: Any, dims: Mapping[str, pd.Index], rename: bool) -> np.ndarray:
    """Repeat the IDs over the dimensions they lack, by name, and flatten them."""
    sizes = {dim: len(labels) for dim, labels in dims.items()}
    # A model without dims gets a differently named dimension for each variable.
    unnamed = ids.ndim == 1 and "_dim_0" in str(ids.dims[0])
    if rename and unnamed and ids.shape == tuple(sizes.values()):
        return ids.to_numpy()
    if not ids.dims or not set(ids.dims) <= set(dims):
        raise ValueError(f"cluster runs over {listing(ids.dims)}, the units over {listing(dims)}.")
    for dim in ids.dims:
        ids = _lined_up(ids, dim, dims[dim], f"cluster: {ids.name!r}", "the log-likelihood")
    return ids.variable.set_dims(sizes).values.ravel()


def _to_labels(name: str, ids: np.ndarray, posterior: Any) -> Any:
    """Turn the model's own index, as in ``u[school]``, into the labels that it points at."""
    codes = pd.Index(ids).unique()
    start = 1 if "stan" in str(posterior.attrs.get("inference_library", "")) else 0
    if ids.dtype.kind not in "iuf" or not are_positions(codes.sort_values(), start):
        return ids
    indexes = (posterior.get_index(dim) for dim in posterior.dims if dim not in SAMPLE)
    sized = [labels for labels in indexes if len(labels) == len(codes)]
    if not sized or not all(labels.equals(sized[0]) for labels in sized):
        return ids
    if set(map(clean, sized[0])) == set(map(clean, codes)) and not are_positions(sized[0], start):
        raise ValueError(
            f"cluster: {name!r} could hold either positions along {sized[0].name!r} or its labels "
            f"({listing(sized[0], 4)}). Pass each unit's label as an array."
        )
    return sized[0][ids.astype(int) - start]
