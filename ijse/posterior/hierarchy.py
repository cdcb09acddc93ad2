"""The random-effect term that samplers leave out of the log-likelihood they export.

A cluster brings to the posterior both its rows, given its effect, and the density of that effect.
Reweighting the cluster must reweight both, or what it says about the effects' mean and SD is lost.

The checks here rest on one fact. If K effects are normal with SD σ, then given the effects
Q = Σ (u − mean)² / σ² is close to χ² on K degrees of freedom over the posterior, however the data
arose, as long as the prior of σ is weak beside K effects.
"""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ijse.core.checks import listing
from ijse.posterior.variable import Variable, are_positions, as_text, look_up

_OTHERWISE = "For any other distribution, give its log-density as cluster_log_lik."
_CORRELATION = re.compile(r"(?i)(^|[_.])(cor|corr|rho|omega|lkj|chol|l)($|[_.\d])")
# Bambi's 1|g[a], brms's r_g[a,Intercept] and rstanarm's b[(Intercept) g:a].
_EFFECT_NAME = re.compile(r".*\|.*\[.*\]|r_.+\[.+,\D.*\]|b\[.+ .+:.+\]")
_DENSITY_NAME = re.compile(r"(?i)log|lik|dens|lpdf|(^|_)(lp|ll)($|_)")


def by_cluster(term: Variable, ids: pd.Index, argument: str) -> np.ndarray:
    """Give a log-density as (chains, draws, clusters), matched to the distinct `ids` by label."""
    wanted = as_text(ids)
    dims = [dim for dim, labels in term.dims.items() if len(labels) == len(ids)]
    matches = [dim for dim in dims if set(as_text(term.dims[dim])) == set(wanted)]
    if len(matches) == 1:
        labels = as_text(term.dims[matches[0]])
        return term.along(matches[0])[:, :, labels.get_indexer(wanted)]
    if len(dims) != 1:
        raise ValueError(
            f"{argument}: {term.name!r} must have one dimension that runs over the {len(ids)} "
            f"clusters, but a draw of it has shape {term.data.shape[2:]}. If the effects are "
            "nested in the clusters, sum their log-density by cluster and give that as "
            "cluster_log_lik."
        )
    labels = term.dims[dims[0]]
    remedy = "the labels that the model was given"
    for start in (0, 1):
        if are_positions(labels, start):
            remedy = f"the index by which the model picked each row's effect, counted from {start}"
    raise ValueError(
        f"{argument}: {term.name!r} is labelled {listing(labels, 4)}, but the clusters are "
        f"{listing(ids, 4)}, so they cannot be matched. Pass as cluster {remedy}."
    )


def normal_density(name: str, scale: Any, posterior: Mapping[str, Variable]) -> Variable:
    """Give the log-density of the effects `name`, whose `scale` is an SD or a pair (mean, SD)."""
    effects = look_up(name, posterior, "random_effects")
    if not effects.long_dims:
        raise ValueError(
            f"random_effects: {name!r} has one value a draw, not one for each cluster. "
            "Write {effects: their SD}."
        )
    # Bambi's effects are independent even when a term has several columns.
    if len(effects.long_dims) > 1 and "|" not in name:
        raise ValueError(
            f"random_effects: {name!r} holds several effects for each cluster, which may be "
            "correlated. Give their joint log-density as cluster_log_lik."
        )
    pair = tuple(scale) if isinstance(scale, tuple | list) else (0.0, scale)
    if len(pair) != 2:
        raise ValueError(f"random_effects: give {name!r} an SD or a pair (mean, SD).")
    mean, sd = (_parameter(value, effects, posterior) for value in pair)
    if not np.all(sd > 0):
        raise ValueError(f"random_effects: {pair[1]!r} is not always positive, so it is no SD.")
    z = (np.asarray(effects.data) - mean) / sd

    draws = z.reshape(-1, effects.size)
    if _misfit(draws):
        raise ValueError(
            f"random_effects: the draws of {name!r} do not behave like normal effects with mean "
            f"{pair[0]!r} and SD {pair[1]!r} (standardised, their mean square is "
            f"{np.mean(draws**2):.3g}). Give an SD, not a variance or precision; give 1 for the "
            f"unscaled effects of a non-centred model; give (mean, SD) if they have a mean. "
            f"{_OTHERWISE}"
        )
    if centre := _forgotten_mean(draws, sd, posterior):
        raise ValueError(
            f"random_effects: the effects {name!r} appear to be centred on {centre!r}. "
            f"Write {{{name!r}: ({centre!r}, {pair[1]!r})}}. {_OTHERWISE}"
        )
    return Variable(name, -(z**2) / 2 - np.log(sd * np.sqrt(2 * np.pi)), effects.dims)


def check_independent(names: list[str], posterior: Mapping[str, Variable]) -> None:
    """Refuse to treat several effects as independent when the model has a correlation."""
    correlations = [name for name in posterior if _CORRELATION.search(name) and name not in names]
    if len(names) > 1 and correlations:
        raise ValueError(
            f"random_effects treats {listing(names)} as independent, but the fit has "
            f"{listing(correlations)}, which looks like their correlation. Give their joint "
            "log-density as cluster_log_lik."
        )


def check_density(name: str) -> None:
    """Refuse a posterior variable as the log-density if it may be the effects themselves."""
    if not _DENSITY_NAME.search(name):
        raise ValueError(
            f"cluster_log_lik: {name!r} looks like the effects themselves, not their log-density. "
            "Use random_effects; or in PyMC call pm.stats.compute_log_prior(idata) first; or, if "
            "it is a log-density, put 'log' in its name."
        )


def likely_effects(
    posterior: Mapping[str, Variable], n_clusters: int | None, n_obs: set[int]
) -> list[str]:
    """Name the variables that look like random effects.

    Variables with a dimension whose length is in `n_obs` are fitted values or predictions.
    """
    scales = [np.ones(1)] + [sd for sd in _scalars(posterior).values() if np.all(sd > 0)]
    found = []
    for name, variable in posterior.items():
        lengths = {len(variable.dims[dim]) for dim in variable.long_dims}
        if not lengths or n_obs & {variable.size, *lengths}:
            continue
        named = _EFFECT_NAME.fullmatch(variable.element_names()[0]) and "_sigma" not in name
        if named or n_clusters in lengths or _is_shrunk(variable, scales):
            found.append(name)
    return found


def is_copy(variable: Variable, effects: list[Variable]) -> bool:
    """Say whether a draw of the variable is a linear function of the same draw of `effects`."""
    columns = [np.ravel(other.data[0, -1]) for other in effects if other.size == variable.size]
    if not columns:
        return False
    design, draw = np.column_stack([np.ones(variable.size), *columns]), variable.flat()[0, -1]
    fitted = design @ np.linalg.lstsq(design, draw, rcond=None)[0]
    return bool(np.std(draw - fitted) <= 1e-3 * np.std(draw))


def _parameter(value: Any, effects: Variable, posterior: Mapping[str, Variable]) -> np.ndarray:
    """Give a mean or SD, as a number or a variable's name, in a shape that fits the effects."""
    if not (isinstance(value, str) and value in posterior):
        with contextlib.suppress(TypeError, ValueError):
            return np.asarray(float(value))
    if not isinstance(value, str):
        raise TypeError(
            f"random_effects: a mean or SD must be a variable's name or a number. {_OTHERWISE}"
        )
    variable = look_up(value, posterior, "random_effects")
    if variable.long_dims != [dim for dim in effects.long_dims if dim in variable.dims]:
        raise ValueError(
            f"random_effects: {value!r} has the dimensions {listing(variable.long_dims)}, which "
            f"do not fit those of {effects.name!r} ({listing(effects.long_dims)}). {_OTHERWISE}"
        )
    shape = [len(variable.dims.get(dim, [0])) for dim in effects.dims]
    return np.asarray(variable.data).reshape(*variable.data.shape[:2], *shape)


def _spread(squares: np.ndarray, k: int) -> float:
    """Give the variance of log Q over the draws, as a multiple of that of a log χ²."""
    return np.var(np.log(squares + np.finfo(float).tiny)) / special.polygamma(1, k / 2)


def _misfit(z: np.ndarray) -> bool:
    """Say whether standardised effects (draws, K) are far from giving a χ² sum of squares."""
    k, squares = z.shape[1], np.sum(z**2, axis=1)
    # The prior of σ moves E[Q] by a few units. Dividing by σ once too often, as for unscaled
    # effects or a variance, multiplies Var[log Q] by about four even when σ is near one.
    return abs(squares.mean() - k) > 5 + k / 4 or _spread(squares, k) > 2.5


def _forgotten_mean(z: np.ndarray, sd: np.ndarray, posterior: Mapping[str, Variable]) -> str | None:
    """Name a scalar that behaves as the effects' mean would: N(ū, σ²/K) given the effects."""
    if sd.size not in (1, len(z)):
        return None
    average = z.mean(axis=1) * sd.ravel()
    for name, values in _scalars(posterior).items():
        gap = (values - average) / sd.ravel() * np.sqrt(z.shape[1])
        standard = abs(gap.mean()) < 0.3 and 0.8 < gap.std() < 1.25
        if standard and abs(np.corrcoef(gap, average)[0, 1]) < 0.2:
            return name
    return None


def _is_shrunk(variable: Variable, scales: list[np.ndarray]) -> bool:
    """Say whether a vector's spread follows one of `scales` as that of random effects would."""
    if len(variable.long_dims) != 1 or (k := variable.size) < 5:
        return False
    squares = k * variable.flat().reshape(-1, k).var(axis=1)
    candidates = (squares / sd**2 for sd in scales)
    return any(abs(q.mean() - k) < 3 + k / 20 and 0.6 < _spread(q, k) < 2 for q in candidates)


def _scalars(posterior: Mapping[str, Variable]) -> dict[str, np.ndarray]:
    return {name: v.flat().ravel() for name, v in posterior.items() if v.size == 1}
