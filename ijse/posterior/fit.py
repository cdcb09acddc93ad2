"""From a fit's labelled variables to a Result: the part that all the readers share."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import listing
from ijse.core.result import Result
from ijse.posterior import hierarchy
from ijse.posterior.arrays import cluster_codes
from ijse.posterior.draws import from_arrays
from ijse.posterior.ids import read_ids
from ijse.posterior.units import Units
from ijse.posterior.variable import Variable, look_up

NO_LOG_LIK = (
    "log_lik: the fit holds no pointwise log-likelihood. In PyMC call "
    "pm.compute_log_likelihood(idata); in Bambi, model.compute_log_likelihood(idata); for NumPyro, "
    "az.from_numpyro(mcmc, log_likelihood=True); in Stan, fill a vector log_lik in generated "
    "quantities; for brms and rstanarm, save log_lik(fit) beside the draws as log_lik[1], "
    "log_lik[2], ... If it is there under another name, give that as log_lik."
)


def analyse_fit(
    posterior: Mapping[str, Variable],
    units: Units,
    functionals: Mapping[str, Variable] | None,
    *,
    cluster: Any,
    cluster_log_lik: Any,
    random_effects: Mapping[str, Any] | None,
    bounds: Mapping[str, Any] | None = None,
    debias: bool,
    level: float,
) -> Result:
    """Add the random-effect term, or warn that it is missing, and run the estimator.

    `cluster_log_lik` is a Variable, or anything that `from_draws` takes.
    """
    if random_effects is not None and not isinstance(random_effects, Mapping):
        raise TypeError('random_effects must map effects to their SD, as in {"u": "sigma_u"}.')
    used = [term.name for term in units.terms] + [getattr(cluster_log_lik, "name", None)]
    posterior = {name: variable for name, variable in posterior.items() if name not in used}
    notes: list[str] = []
    if isinstance(cluster, Path):
        cluster, notes = read_ids(cluster, len(units.labels))
    ids = _distinct(cluster, units)
    effects = dict(random_effects or {})
    n_obs = {term.size for term in units.terms}
    if not units.repeated:
        n_obs.add(len(units.labels))

    doubts = []
    if len(units.terms) > 1 or units.repeated:
        how = "as different units" if units.dims is None else "summed within each unit"
        notes.append(f"Log-likelihood: {listing(t.name for t in units.terms)}, {how}.")
    suspects = hierarchy.likely_effects(posterior, None if ids is None else len(ids), n_obs)
    listed = [look_up(name, posterior, "random_effects") for name in effects]
    missed = [name for name in suspects if not hierarchy.is_copy(posterior[name], listed)]
    # An empty random_effects is the caller's word that there are none.
    if missed and cluster_log_lik is None and (random_effects is None or effects):
        doubts.append(_hierarchy_doubt(missed, posterior, grouped=ids is not None))

    if functionals is None:
        lengths = n_obs | {len(units.labels)}
        functionals = _parameters(posterior, lengths, [*suspects, *effects], notes)

    log_lik = units.blocks()
    density = _density(posterior, effects, cluster_log_lik, ids, units)
    if effects:
        notes.append(f"Includes the normal density of {listing(effects)}.")
    if cluster is not None and ids is not None:
        if density is not None:
            cluster_log_lik = dict(zip(ids, np.moveaxis(density, 2, 0), strict=True))
        elif random_effects is not None and cluster_log_lik is None:
            cluster_log_lik = dict.fromkeys(ids, np.zeros(units.terms[0].data.shape[:2]))
    elif density is not None:
        log_lik, cluster_log_lik = _with_density(log_lik, density), None

    draws = {name: column for v in functionals.values() for name, column in _columns(v).items()}
    return from_arrays(
        draws,
        log_lik,
        unit_labels=units.labels,
        cluster=cluster,
        cluster_log_lik=cluster_log_lik,
        bounds=bounds,
        debias=debias,
        level=level,
        notes=notes,
        doubts=doubts,
    )


def select(names: Sequence[str], posterior: Mapping[str, Variable], argument: str) -> dict:
    """Pick whole variables, or single elements such as ``beta[age]``, by name."""
    chosen = {}
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"{argument} must hold variable names, not a {type(name).__name__}.")
        stem = name.partition("[")[0]
        if name in posterior or stem not in posterior:
            chosen[name] = look_up(name, posterior, argument)
        else:
            chosen[name] = Variable(name, look_up(name, _columns(posterior[stem]), argument), {})
    return chosen


def _columns(variable: Variable) -> dict[str, np.ndarray]:
    names = variable.element_names()
    if len(set(names)) < len(names):
        raise ValueError(f"functionals: {variable.name!r} has a repeated label; make them unique.")
    return dict(zip(names, np.moveaxis(variable.flat(), 2, 0), strict=True))


def _parameters(
    posterior: Mapping[str, Variable], lengths: set[int], effects: list[str], notes: list[str]
) -> dict[str, Variable]:
    """Choose what to report by default: all but constants and what belongs to a single unit."""
    chosen, left_out = {}, []
    for name, variable in posterior.items():
        if name in effects or lengths & {variable.size, *map(len, variable.dims.values())}:
            left_out.append(name)
            continue
        columns = _columns(variable)
        varying = [key for key, column in columns.items() if np.any(column != column[0, 0])]
        if len(varying) == len(columns):
            chosen[name] = variable
        else:
            chosen |= {key: Variable(key, columns[key], {}) for key in varying}
            left_out += [key for key in columns if key not in chosen]
    if not chosen:
        raise ValueError(
            f"The fit has no parameter to report by default (it holds {listing(posterior)}). "
            "Name the variables to report."
        )
    if left_out:
        notes.append(f"Not shown (constant, or one for each unit or group): {listing(left_out)}.")
    return chosen


def _distinct(cluster: Any, units: Units) -> pd.Index | None:
    """Give the groups that may each have a random effect: the clusters, or else summed units."""
    if cluster is None:
        return units.labels if units.repeated else None
    codes, ids = cluster_codes(cluster, None)
    if len(codes) != len(units.labels):
        raise ValueError(
            f"cluster has {len(codes):,} IDs but the log-likelihood has {len(units.labels):,} "
            "units. Give one ID for each, leaving out any rows that the model dropped."
        )
    return ids


def _density(
    posterior: Mapping[str, Variable],
    effects: Mapping[str, Any],
    given: Any,
    ids: pd.Index | None,
    units: Units,
) -> np.ndarray | None:
    """Sum the random-effect terms as (chains, draws, groups)."""
    if effects and given is not None:
        raise ValueError(
            "Give random_effects or cluster_log_lik, not both: put the log-density of all the "
            "effects in cluster_log_lik."
        )
    ids = units.labels if ids is None else ids
    if isinstance(given, Variable):
        return hierarchy.by_cluster(given, ids, "cluster_log_lik")
    hierarchy.check_independent(list(effects), posterior)
    terms = [hierarchy.normal_density(name, scale, posterior) for name, scale in effects.items()]
    parts = [hierarchy.by_cluster(term, ids, "random_effects") for term in terms]
    return np.sum(parts, axis=0) if parts else None


def _with_density(blocks: Iterator[np.ndarray], density: np.ndarray) -> Iterator[np.ndarray]:
    start = 0
    for block in blocks:
        yield block + density[:, :, start : start + block.shape[2]]
        start += block.shape[2]


def _hierarchy_doubt(suspects: list[str], posterior: Mapping[str, Variable], grouped: bool) -> str:
    pairs = {s: f"{s}_sigma" for s in suspects if f"{s}_sigma" in posterior}
    example = pairs or {suspects[0]: "its SD"}
    return (
        f"The model looks hierarchical ({listing(suspects, 4)}). If so, these standard errors are "
        "wrong: the log-likelihood lacks the density of the random effects"
        + ("" if grouped else ", and rows of one group are treated as independent")
        + f". Pass {'' if grouped else 'cluster and '}random_effects={example!r} with every "
        "effect listed, or their log-density as cluster_log_lik. If the model has no random "
        "effects, pass random_effects={}."
    )
