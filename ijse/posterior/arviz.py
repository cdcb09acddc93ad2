"""Fits from PyMC, Bambi, NumPyro and other samplers, as ArviZ holds them.

Neither ArviZ nor xarray is imported for a fit in memory: InferenceData and DataTree both give
their groups by key, and that is all that is asked of them.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import listing
from ijse.core.result import Result
from ijse.posterior.coordinates import SAMPLE, cluster_ids, lined_up, to_labels
from ijse.posterior.fit import NO_LOG_LIK, analyse_fit
from ijse.posterior.units import find_units
from ijse.posterior.variable import Variable, as_list, look_up, pick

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
        draws = _with_chain(groups["posterior"], "idata: the posterior").transpose(*SAMPLE, ...)
        posterior = {
            str(name): _variable(str(name), array, draws, "idata")
            for name, array in draws.data_vars.items()
            if "draw" in array.dims and array.dtype.kind in "biuf"
        }

        priors = groups["log_prior"].data_vars if "log_prior" in groups else {}
        if cluster_log_lik is None and effects is not None and random_effects is None:
            cluster_log_lik = [name for name in as_list(effects) if name in priors] or None
        named = [name for name in as_list(cluster_log_lik) if isinstance(name, str)]
        if effects is None and named and all(name in priors for name in named):
            effects = named

        arrays = _log_lik_arrays(groups, log_lik, named)
        terms = [_variable(name, array, draws, "log_lik") for name, array in arrays.items()]
        layout = find_units(terms, units)

        ids = cluster_ids(cluster, groups, list(arrays.values()), layout)
        data = groups["constant_data"].data_vars if "constant_data" in groups else ()
        hierarchical = random_effects or cluster_log_lik is not None
        if hierarchical and isinstance(cluster, str) and cluster in data:
            ids = to_labels(cluster, ids, draws)

        if named:
            found = {name: _named(name, groups, "cluster_log_lik") for name in named}
            cluster_log_lik = [_variable(n, x, draws, "cluster_log_lik") for n, x in found.items()]
            posterior = {n: v for n, v in posterior.items() if n not in named or n in priors}
        elif callable(cluster_log_lik) or hasattr(cluster_log_lik, "dims"):
            density = cluster_log_lik(draws) if callable(cluster_log_lik) else cluster_log_lik
            cluster_log_lik = [_variable("the log-density", density, draws, "cluster_log_lik")]

        return analyse_fit(
            posterior,
            layout,
            _functionals(functionals, draws, posterior),
            cluster=ids,
            cluster_log_lik=cluster_log_lik,
            random_effects=random_effects,
            effects=effects,
            likelihood=likelihood,
            log_prior={n: _variable(n, x, draws, "log_prior") for n, x in priors.items()}
            | {n: v for n, v in posterior.items() if n == "lprior"},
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
        array, shape = np.asarray(array), tuple(draws.sizes[dim] for dim in SAMPLE)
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
    for dim in SAMPLE:
        array = lined_up(array, dim, draws.get_index(dim), what, "the posterior")
    array = array.transpose(*SAMPLE, ...)
    return Variable(name, array.variable, {str(d): array.get_index(d) for d in array.dims[2:]})


def _named(name: str, groups: Mapping[str, Any], argument: str) -> Any:
    """Find a log-density. PyMC's log_prior reuses the parameters' names, and wins over them."""
    order = ["posterior", "log_likelihood"] + ["log_prior"] * (argument == "cluster_log_lik")
    found = {str(n): a for g in order if g in groups for n, a in groups[g].data_vars.items()}
    return look_up(name, found, argument)


def _log_lik_arrays(
    groups: Mapping[str, Any], log_lik: Any, densities: list[str]
) -> dict[str, Any]:
    if log_lik is None:
        stored = groups["log_likelihood"].data_vars if "log_likelihood" in groups else ()
        log_lik = [name for name in stored if name not in densities]
        log_lik = log_lik or ["log_lik"] * ("log_lik" in groups["posterior"])
        if not log_lik:
            raise ValueError(NO_LOG_LIK)
    names = as_list(log_lik)
    if all(isinstance(name, str) for name in names):
        if not names:
            raise ValueError("log_lik is empty. Name a variable, or leave it out to use them all.")
        return {name: _named(name, groups, "log_lik") for name in names}
    return {"log_lik": log_lik}


def _functionals(
    functionals: Any, draws: Any, posterior: Mapping[str, Variable]
) -> dict[str, np.ndarray] | None:
    if functionals is None:
        return None
    if not isinstance(functionals, Iterable):
        raise TypeError('functionals must be names, or named functions as in {"ratio": function}.')
    if not isinstance(functionals, Mapping):
        names = [functionals] if isinstance(functionals, str) else functionals
        functionals = {name: pick(name, posterior, "functionals").name for name in names}
    chosen: dict[str, np.ndarray] = {}
    for name, rule in functionals.items():
        if isinstance(rule, str):
            source = pick(rule, posterior, "functionals")
            chosen |= Variable(name, source.data, source.dims).columns()
        else:
            values = rule(draws) if callable(rule) else rule
            chosen |= _variable(name, values, draws, "functionals").columns()
    return chosen
