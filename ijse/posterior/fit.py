"""From a fit's labelled variables to a Result: the part that all the readers share."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ijse.core import diagnostics
from ijse.core.checks import check_clusters, check_flag, check_level, listing
from ijse.core.influence import Stretches, jackknife
from ijse.core.result import Result
from ijse.posterior import arrays, consistency
from ijse.posterior.ids import read_ids
from ijse.posterior.mixed_model import MixedModel
from ijse.posterior.reading import Reading
from ijse.posterior.units import Pointwise
from ijse.posterior.variable import Variable

Bounds = Mapping[str, tuple[float | None, float | None]]

NO_LOG_LIK = (
    "log_lik: the fit holds no pointwise log-likelihood. In PyMC call "
    "pm.compute_log_likelihood(idata); in Bambi, model.compute_log_likelihood(idata); for NumPyro, "
    "az.from_numpyro(mcmc, log_likelihood=True); in Stan, fill a vector log_lik in generated "
    "quantities; for brms and rstanarm, save log_lik(fit) beside the draws as log_lik[1], "
    "log_lik[2], ... If it is there under another name, give that as log_lik."
)


def analyse_fit(
    posterior: Mapping[str, Variable],
    log_lik: Pointwise,
    functionals: Mapping[str, np.ndarray] | None,
    *,
    cluster: Any = None,
    log_prior: Mapping[str, Variable] | None = None,
    bounds: Bounds | None = None,
    debias: bool = False,
    level: float = 0.95,
    **declarations: Any,
) -> Result:
    """Run the estimator and its checks. `declarations` are those of a `MixedModel`."""
    level, debias = check_level(level), check_flag("debias", debias)
    n_chains, length = next(iter([*log_lik.terms, *posterior.values()])).data.shape[:2]
    layouts = {(n_chains * length,), (n_chains, length)}
    unwanted = [term.name for term in log_lik.terms]
    if log_lik.terms:  # a whole fit, not a caller's choice of functionals
        # PyMC stores the outcome y, with its gaps filled, beside y_unobserved; brms has Ymi.
        unwanted += [n for n in posterior if f"{n}_unobserved" in posterior]
        unwanted += [n for n in posterior if re.fullmatch(r".+_unobserved|Ymi(_.+)?|lprior", n)]
    notes, units, codes = list(log_lik.notes), log_lik.labels, None
    if isinstance(cluster, Path) and units is not None:
        cluster = read_ids(cluster, len(units), notes)
    if cluster is not None:
        codes, units = arrays.cluster_codes(cluster)
    parameters = {name: v for name, v in posterior.items() if name not in unwanted}
    mixed = MixedModel(parameters, log_lik, codes, units, layouts, **declarations)
    if codes is not None:  # one row to a cluster is no mistake when each has an effect
        check_clusters(len(codes) + bool(mixed.effects), len(pd.unique(codes)))

    if functionals is None:
        functionals = _defaults(posterior, mixed.shared, [t.name for t in log_lik.terms], notes)
    elif not log_lik.terms and mixed.package:
        sources = {name for each in mixed.effects for name in each.sources}
        functionals = {k: v for k, v in functionals.items() if k.partition("[")[0] not in sources}
    names, values, _ = arrays.stack_draws(
        {name: draws.reshape(n_chains, length) for name, draws in functionals.items()},
        (n_chains, length),
    )
    fixed = [arrays.is_constant(row) for row in values]
    values[fixed] = np.median(values[fixed], axis=1, keepdims=True)
    limits = _limits(bounds, names, values)

    stretches, total = Stretches(values, n_chains), np.zeros(n_chains * length)
    read = partial(Reading, stretches=stretches, layouts=layouts, total=total)
    known = log_lik.labels if log_lik.terms else None
    rows = read("log_lik", log_lik.blocks, known, watch=mixed.seen.watch)
    if units is None or (codes is None and not mixed.effects and not mixed.densities):
        ij, units = jackknife(rows, stretches.shares), rows.labels()
        list(mixed.terms(np.arange(len(units))))  # there are none, but there may be doubts
    else:
        codes = np.arange(len(units)) if codes is None else codes
        parts = rows.by_cluster(codes, len(units))
        arrays.check_cluster_order(cluster, rows.given_labels())
        for name, labels, term, owner in mixed.terms(codes):
            parts += read(name, [term.T], labels).by_cluster(owner, len(units))
        ij = jackknife([parts], stretches.shares)

    priors = [v for name, v in (log_prior or {}).items() if name in (*mixed.shared, "lprior")]
    total += sum(np.nan_to_num(v.by_level(None)[0].sum(axis=0), neginf=0) for v in priors)
    doubts = mixed.doubts or consistency.doubts(total, mixed, stretches, rows.n_read, bool(priors))
    return Result(
        values,
        ij,
        names=names,
        units=units,
        n_obs=rows.n_read,
        bounds=limits,
        level=level,
        debias=debias,
        title="Infinitesimal jackknife",
        notes=[*notes, *mixed.notes],
        doubts=[*diagnostics.unmixed(values, n_chains, pd.Index(names)), *doubts, *mixed.cautions],
    )


def _defaults(
    posterior: Mapping[str, Variable], shared: list[str], used: list[str], notes: list[str]
) -> dict[str, np.ndarray]:
    """Choose what to report: all but constants and what belongs to a single unit."""
    columns = {key: draws for name in shared for key, draws in posterior[name].columns().items()}
    chosen = {key: draws for key, draws in columns.items() if not arrays.is_constant(draws)}
    if not chosen:
        raise ValueError(
            f"The fit has no parameter to report by default (it holds {listing(posterior)}). "
            "Name the variables to report."
        )
    left_out = [name for name in posterior if name not in (*shared, *used, "lprior")]
    if left_out := left_out + [key for key in columns if key not in chosen]:
        notes.append(f"Not shown (constant, or one for each unit or group): {listing(left_out)}.")
    return chosen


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
