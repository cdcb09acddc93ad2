"""From a fit's labelled variables to a Result: the part that all the readers share."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ijse.core import checks, diagnostics
from ijse.core.checks import listing
from ijse.core.doubts import ConvergenceWarning, IJSEWarning, ModelWarning, announce
from ijse.core.estimates import compute
from ijse.core.estimators import read_estimator
from ijse.core.influence import Stretches, jackknife
from ijse.core.leverage import N_BUNDLES, members
from ijse.core.result import Result
from ijse.core.wald import Hypotheses, ZeroRows
from ijse.posterior import clusters, consistency, formats
from ijse.posterior.curvature import Bundles, Measured
from ijse.posterior.mixed_model import MOST_SHARED, Declarations, MixedModel
from ijse.posterior.pointwise import Pointwise
from ijse.posterior.variable import Posterior, is_constant, real_array

MIN_DRAWS = 4  # a chain: R-hat needs a variance from each half
STEADY_RHAT = 1.01  # of one chain's two halves
Bounds = Mapping[str, tuple[float | None, float | None]]

NO_LOG_LIK = (
    "log_lik: the fit holds no pointwise log-likelihood. In PyMC call "
    "pm.compute_log_likelihood(idata); in Bambi, model.compute_log_likelihood(idata); for NumPyro, "
    "az.from_numpyro(mcmc, log_likelihood=True); in Stan, fill a vector log_lik in generated "
    "quantities; for brms and rstanarm, save log_lik(fit) beside the draws as log_lik[1], "
    "log_lik[2], ... If it is there under another name, give that as log_lik."
)


def analyse_fit(
    posterior: Posterior,
    log_lik: Pointwise,
    functionals: Mapping[str, np.ndarray] | None,
    *,
    cluster: Any = None,
    bounds: Bounds | None = None,
    estimate: Any = "mean",
    debias: bool = False,
    level: float = 0.95,
    **declarations: Any,
) -> Result:
    """Run the estimator and its checks. `declarations` are the fields of `Declarations`."""
    estimator = read_estimator(estimate)
    level = checks.check_level(level)
    debias = checks.check_flag("debias", debias)
    formats.refuse_approximate(posterior, "The fit")
    notes = log_lik.describe()
    if isinstance(cluster, Path) and log_lik.labels is not None:
        cluster = clusters.read_ids(cluster, len(log_lik.labels), notes)
    model = _model_of(posterior, log_lik, cluster, Declarations(**declarations))
    names, values = _reported(functionals, model, notes)
    limits = _limits(bounds, names, values)

    n_chains = model.axes[0]
    moving = estimator.for_jackknife(values, names)
    stretches = Stretches(moving, n_chains)
    codes = np.asarray(model.codes) if model.clustered else None
    bundles = Bundles(stretches.n_draws, codes, len(model.ids) or N_BUNDLES)
    parts: Iterable[np.ndarray] = log_lik.parts(stretches, bundles, model.seen.watch)
    added = np.zeros(stretches.n_draws)
    if model.clustered or model.effects or model.densities:
        sums = _cluster_sums(parts, np.asarray(model.codes), stretches)
        clusters.check_cluster_order(cluster, log_lik.columns)
        for owner, term in model.terms():
            np.add.at(sums.T, owner, stretches.covariance_parts(term.T, bundles.of_units(owner)).T)
            added += term.sum(axis=0, dtype=float)
        parts = [sums]
    ij = jackknife(parts, stretches.shares)

    units = model.ids if model.clustered else pd.Index(log_lik.labels)
    # A reported row may be a parameter that the fit does not hold under a name of its own.
    quantities = np.vstack([model.theta, values[:MOST_SHARED]])
    curvature = Measured(quantities, bundles.sums, len(units), estimated=bool(model.n_effects))
    estimates = compute(
        moving,
        ij,
        curvature,
        names=names,
        units=units,
        n_obs=log_lik.n_read,
        bounds=limits,
        debias=debias,
        estimator=estimator,
    )

    doubts = diagnostics.unmixed(values, n_chains, pd.Index(names))
    faults: list[IJSEWarning] = [ModelWarning(message) for message in model.doubts]
    if doubts and (apart := _steady_but_apart(values, n_chains, names)):
        doubts = apart
    elif not faults:
        rows = bundles.sums.sum(axis=1) - added
        faults, remarks = consistency.check_log_lik(
            rows, added, model, curvature, stretches, values
        )
        notes += remarks
    if not faults:
        notes += curvature.unseen()
    judgement = diagnostics.diagnose(estimates, ij, debias=debias, level=level, own=names)
    doubts += [*faults, *model.cautions, *judgement.doubts]
    announce(doubts)
    return Result(
        "Infinitesimal jackknife",
        estimates,
        Hypotheses(curvature, _by_variable(estimates.names[estimates.interval.signed])),
        level,
        (*notes, *model.notes, *judgement.notes),
        tuple(doubts),
        judgement.guides,
    )


def _model_of(
    posterior: Posterior, log_lik: Pointwise, cluster: Any, told: Declarations
) -> MixedModel:
    axes = [*log_lik.terms, *posterior.values()][0].data.shape[:2]
    if axes[1] < MIN_DRAWS:
        raise ValueError(f"draws has {axes[1]} draws a chain; take several hundred or more")
    if cluster is None:
        return MixedModel(posterior, log_lik, None, log_lik.labels, axes, told)
    codes, ids = clusters.cluster_codes(cluster)
    model = MixedModel(posterior, log_lik, codes, ids, axes, told)
    if len(ids) < 2 or not model.effects:  # a row to a cluster is no mistake if each has an effect
        checks.check_clusters(len(codes), len(ids))
    return model


def _reported(
    functionals: Mapping[str, np.ndarray] | None, model: MixedModel, notes: list[str]
) -> tuple[list[str], np.ndarray]:
    """Give the names and draws of the result's rows."""
    if functionals is None:
        functionals = _shared_parameters(model, notes)
    elif not model.log_lik.terms:  # arrays, which may be a whole table from R
        unwanted = formats.prior_draws(model.posterior)
        if model.package:
            unwanted += model.sources
        functionals = {k: x for k, x in functionals.items() if _variable_of(k) not in unwanted}
    if not functionals:
        raise ValueError(f"There is nothing to report. Name some of {listing(model.posterior)}.")
    names = list(functionals)
    values = real_array([*functionals.values()], "draws").astype(float)
    checks.check_finite(names, values, "draws")
    fixed = [is_constant(row) for row in values]
    values[fixed] = np.median(values[fixed], axis=1, keepdims=True)
    return names, values


def _shared_parameters(model: MixedModel, notes: list[str]) -> dict[str, np.ndarray]:
    """Give those that vary, and add a note of what else the fit holds."""
    posterior = model.posterior
    columns = {key: x for name in model.shared for key, x in posterior[name].columns().items()}
    varying = {key: draws for key, draws in columns.items() if not is_constant(draws)}
    expected = [*model.shared, *(term.name for term in model.log_lik.terms), "lprior"]
    hidden = [name for name in posterior if name not in expected]
    hidden += [key for key in columns if key not in varying]
    if hidden:
        kinds = "constant, drawn from the prior, or one for each unit or group"
        notes.append(f"Not shown ({kinds}): {listing(hidden)}.")
    return varying


def _steady_but_apart(values: np.ndarray, n_chains: int, names: list[str]) -> list[IJSEWarning]:
    """Warn if unmixed chains differ far more from each other than their own two halves do."""
    chains = values.reshape(len(values), n_chains, -1)
    rhats = np.array([diagnostics.rhat(each) for each in chains])
    within = np.mean([diagnostics.rhat(chain[np.newaxis]) for chain in chains[rhats.argmax()]])
    if within > STEADY_RHAT:
        return []
    message = (
        f"The chains have not mixed for {listing(compress(names, rhats > diagnostics.MAX_RHAT))}: "
        f"R-hat reaches {rhats.max():.2f}, though each chain is steady. Running them longer will "
        "not help, and these standard errors are wrong. If they were fitted to different imputed "
        "data sets, as by brms's brm_multiple, analyse each data set's fit alone and give the "
        "results to ijse.pool, which applies Rubin's rules. Otherwise the posterior has several "
        "modes, or a chain is stuck."
    )
    return [ConvergenceWarning(message)]


def _by_variable(names: Iterable[str]) -> dict[str, ZeroRows]:
    """Each variable is a term, with a vector's elements together."""
    elements = defaultdict(list)
    for name in names:
        elements[_variable_of(name)].append(name)
    return {variable: ZeroRows(own) for variable, own in elements.items()}


def _variable_of(element: str) -> str:
    """Samplers write the elements of ``beta`` as ``beta[age]``."""
    return element.partition("[")[0]


def _cluster_sums(blocks: Iterable[np.ndarray], codes: np.ndarray, cuts: Stretches) -> np.ndarray:
    """Covariance is linear, so a cluster's parts are the sums of its observations' parts."""
    n_clusters = int(codes.max()) + 1
    shape = (len(cuts.shares), cuts.n_functionals, n_clusters)
    work = f"{cuts.n_functionals:,} functionals for {n_clusters:,} clusters"
    checks.require_memory(24.0 * np.prod(shape), work, "choose fewer functionals")
    sums = np.zeros((n_clusters, shape[0] * shape[1]))
    end = 0
    for parts in blocks:
        width = parts.shape[2]
        end += width
        if end <= len(codes):  # otherwise go on, to count the observations
            present, rows = np.unique(codes[end - width : end], return_inverse=True)
            sums[present] += members(rows, len(present)) @ parts.reshape(-1, width).T
    if end != len(codes):
        counts = f"cluster has {len(codes):,} IDs but log_lik has {end:,} observations"
        raise ValueError(f"{counts}. Give one for each, leaving out rows that the model dropped")
    return np.ascontiguousarray(sums.T).reshape(shape)


def _limits(bounds: Any, names: list[str], draws: np.ndarray) -> dict[str, tuple[float, float]]:
    """Checked bounds by functional. A vector's name covers all its elements."""
    if not isinstance(bounds, Mapping | None):
        raise TypeError("bounds must be a mapping from a functional's name to (low, high)")
    limits: dict[str, tuple[float, float]] = {}
    for key, pair in (bounds or {}).items():
        rows = [i for i, name in enumerate(names) if str(key) in (name, _variable_of(name))]
        if not rows:
            raise ValueError(f"bounds names {key!r}, but the functionals are {listing(names, 20)}")
        try:
            low, high = pair
            low = -np.inf if low is None else float(low)
            high = np.inf if high is None else float(high)
        except (TypeError, ValueError):
            raise TypeError(f"bounds for {key!r} must be (low, high); got {pair!r}") from None
        if not low < high or draws[rows].min() < low or draws[rows].max() > high:
            span = f"{draws[rows].min():.4g} to {draws[rows].max():.4g}"
            raise ValueError(f"bounds for {key!r} are {pair!r}; its draws, {span}, must lie within")
        limits |= {names[i]: (low, high) for i in rows}
    return limits
