"""The four models on a user's own data."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import combinations
from math import prod
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ijse.core import diagnostics
from ijse.core.checks import check_choice, check_clusters, check_flag, listing, require_memory
from ijse.core.result import Result
from ijse.data.columns import Sample, check_independent, select
from ijse.models.anova import Anova
from ijse.models.estimation import Options, estimate
from ijse.models.fitting import Functionals
from ijse.models.mediation import Mediation
from ijse.models.multilevel import Multilevel
from ijse.models.regression import Design, Regression

Data: TypeAlias = pd.DataFrame | str | PathLike[str]
Names = Hashable | Sequence[Hashable]
Seed = int | np.random.Generator | np.random.SeedSequence | None


def mediation(
    data: Data,
    *,
    x: Hashable,
    m: Names,
    y: Hashable,
    covariates: Names = (),
    serial: bool = False,
    cluster: Hashable = None,
    categorical: Names = (),
    reference: Mapping[Any, Any] | None = None,
    functionals: Functionals | None = None,
    n_draws: int = 4000,
    n_boot: int = 0,
    level: float = 0.95,
    debias: bool = False,
    rng: Seed = None,
) -> Result:
    """Linear mediation, with robust standard errors.

    Reports ``indirect`` (ab), ``indirect_std`` (ab sd(x) / sd(y)), ``direct`` and ``total``. With
    several mediators the first two are sums, and each mediator's own follow as ``indirect[name]``
    and ``indirect_std[name]``, and in a serial model each longer path as ``indirect[m1 -> m2]``.
    A treatment with over two levels gets one set for each contrast.

    Parameters
    ----------
    data : DataFrame or path
        Rows with a missing value in any column used are dropped, and counted in the display.
    x : column name
        The treatment: numeric, or categorical and compared with its reference level.
    m : column name, or list of them
        The mediator, or several.
    y : column name
        The outcome.
    covariates : list of column names
        Numeric or categorical. They enter every equation.
    serial : bool
        Let each mediator affect those after it in ``m``. Otherwise they are parallel.
    cluster : column name, optional
        IDs of the independent units, when rows are not independent.
    categorical : list of column names
        Predictors whose numbers are codes for categories. Text is categorical anyway.
    reference : mapping, optional
        A categorical predictor's name to its reference level. The default is the first level.
    functionals : mapping, optional
        Name to function, for further quantities. Each function gets a mapping of draws, with the
        reported quantities and ``a``, ``b``, ``c_prime``, ``slope[covariate]``, ``sigma_m``,
        ``sigma_y``, ``sd_x``, ``sd_y`` and, if serial, ``d[m1 -> m2]``. It returns one value for each draw.
    n_draws : int
        Posterior draws. They are exact and independent, so there is no burn-in.
    n_boot : int
        Bootstrap refits, for a ``bootstrap`` column to set beside the IJSE.
    level : float
        Level of the intervals.
    debias : bool
        Remove the Monte Carlo noise that inflates the IJSE when there are few draws.
    rng : int or numpy.random.Generator, optional
        Give a seed to get the same numbers every time.

    Returns
    -------
    Result

    Examples
    --------
    >>> import ijse, numpy as np, pandas as pd
    >>> x, e1, e2 = np.random.default_rng(1).normal(size=(3, 500))
    >>> data = pd.DataFrame({"dose": x, "sleep": x + e1, "mood": 0.5 * (x + e1) + e2})
    >>> result = ijse.mediation(data, x="dose", m="sleep", y="mood", rng=1)
    >>> list(result.summary().index)
    ['indirect', 'indirect_std', 'direct', 'total']
    """
    options = Options(functionals, n_draws, n_boot, level, debias, rng)
    mediators, covariates = _several(m), _several(covariates)
    if not mediators:
        raise ValueError("m must name at least one mediator")
    if check_flag("serial", serial):
        if isinstance(m, set | frozenset):
            raise TypeError("m must be a list when serial=True, since a set has no order")
        n_paths = 2.0 ** min(len(mediators), 100) - 1
        what = f"m: the {n_paths:,.0f} paths through {len(mediators)} serial mediators"
        require_memory(64 * n_paths * (options.n_draws + 3 * n_paths), what, "use fewer mediators")
    roles = {"x": [x], "m": mediators, "y": [y], "covariates": covariates}
    sample, codes, units = _sample(data, roles, cluster, categorical, reference)

    treatment = sample.predictor(x)
    responses = [pd.DataFrame({str(name): sample.numeric(name)}) for name in [*mediators, y]]
    adjusters = [sample.predictor(name) for name in covariates]
    check_independent(_join([*adjusters, treatment, *responses]))
    model = Mediation(
        _arrays([treatment]),
        _arrays(responses[:-1]),
        sample.numeric(y),
        _arrays(adjusters),
        serial=serial,
        cluster=codes,
    )
    kind, joint = (" (serial)", " -> ") if serial else (" (parallel)" * (len(mediators) > 1), ", ")
    route = f"{x} -> {joint.join(map(str, mediators))} -> {y}"
    title = f"Mediation{kind}: {route}{_adjusted(covariates)}"
    doubts = diagnostics.thin_levels(str(x), _levels(treatment), codes)
    return estimate(model, options, title=title, units=units, notes=sample.notes, doubts=doubts)


def anova(
    data: Data,
    *,
    y: Hashable,
    group: Hashable,
    weights: str = "observed",
    cluster: Hashable = None,
    functionals: Functionals | None = None,
    n_draws: int = 4000,
    n_boot: int = 0,
    level: float = 0.95,
    debias: bool = False,
    rng: Seed = None,
) -> Result:
    """Effect sizes for a one-way design, with robust standard errors.

    Reports ``eta2``, the share of variance between groups, and ``omega2``, the same share with the
    upward bias of ``eta2`` taken out. Like the classical ω², it can be negative.

    Parameters
    ----------
    data : DataFrame or path
    y, group : column name
        The outcome, and the groups as labels or codes.
    weights : {"observed", "equal"}
        Weight the group means by their shares of the sample, which then count as estimated; or
        equally, as the paper does.
    functionals : mapping, optional
        As in `mediation`. The draws are ``mean[label]``, ``sigma``, ``var_between``, and
        ``var_noise``, the part of ``var_between`` that is expected from error in the means.
    cluster, n_draws, n_boot, level, debias, rng
        As in `mediation`.

    Returns
    -------
    Result
    """
    options = Options(functionals, n_draws, n_boot, level, debias, rng)
    check_choice("weights", weights, ("observed", "equal"))
    sample, codes, units = _sample(data, {"y": [y], "group": [group]}, cluster)

    outcome, (groups, labels) = sample.numeric(y), sample.factor(group)
    if len(labels) < 2:
        raise ValueError(f"group: column {group!r} is constant; at least two groups are needed")
    if len(labels) > len(outcome) / 2:
        raise ValueError(
            f"group: column {group!r} has {len(labels):,} different values in {len(outcome):,} "
            f"rows ({listing(labels, 3)}), so it looks like an ID or a measurement, not groups"
        )
    check_independent(pd.DataFrame({str(y): outcome}))
    model = Anova(outcome, groups, list(labels), weights=weights, cluster=codes)
    title = f"One-way ANOVA: {y} by {group}, {len(labels):,} groups with {weights} weights"
    doubts = diagnostics.thin_levels(str(group), groups, codes)
    if codes is not None:
        sample.notes.append(
            "omega2 removes the bias that independent rows would give. If groups were assigned by "
            "cluster, some upward bias remains."
        )
    return estimate(model, options, title=title, units=units, notes=sample.notes, doubts=doubts)


def regression(
    data: Data,
    *,
    y: Hashable,
    predictors: Names,
    interactions: Sequence[Sequence[Hashable]] = (),
    cluster: Hashable = None,
    categorical: Names = (),
    reference: Mapping[Any, Any] | None = None,
    functionals: Functionals | None = None,
    n_draws: int = 4000,
    n_boot: int = 0,
    level: float = 0.95,
    debias: bool = False,
    rng: Seed = None,
) -> Result:
    """Linear regression, factorial ANOVA, ANCOVA and moderation, with robust standard errors.

    Reports ``r2``, each slope under its own name, ``std[name]`` for each numeric predictor outside
    an interaction, and ``partial_eta2[term]`` by type II sums of squares.

    Parameters
    ----------
    data : DataFrame or path
    y : column name
        The outcome.
    predictors : list of column names
        Numeric or categorical. A categorical predictor is one term.
    interactions : list of tuples of predictors
        ``[("a", "b")]`` adds the term ``a:b``. One of three or more brings all those within it.
    functionals : mapping, optional
        As in `mediation`. The draws are ``intercept``, ``slope[name]``, ``sigma``, ``sd[name]``,
        ``var_fixed`` and ``var_term[term]``, the variance that a term adds to the fitted values.
    cluster, categorical, reference, n_draws, n_boot, level, debias, rng
        As in `mediation`.

    Returns
    -------
    Result

    Examples
    --------
    >>> import ijse, numpy as np, pandas as pd
    >>> a, b, e = np.random.default_rng(1).normal(size=(3, 500))
    >>> data = pd.DataFrame({"a": a, "b": b, "y": a + b + a * b + e})
    >>> fit = ijse.regression(data, y="y", predictors=["a", "b"], interactions=[("a", "b")], rng=1)
    >>> list(fit.summary().index)
    ['r2', 'a', 'b', 'a:b', 'partial_eta2[a]', 'partial_eta2[b]', 'partial_eta2[a:b]']
    """
    options = Options(functionals, n_draws, n_boot, level, debias, rng)
    predictors = _several(predictors)
    if not predictors:
        raise ValueError("predictors must name at least one column")
    roles = {"y": [y], "predictors": predictors}
    sample, codes, units = _sample(data, roles, cluster, categorical, reference)
    terms = _terms(predictors, interactions, sample.notes)

    outcome, frames = sample.numeric(y), {name: sample.predictor(name) for name in predictors}
    labels = [":".join(map(str, term)) for term in terms]
    n_slopes = sum(prod(frames[name].shape[1] for name in term) for term in terms)
    if len(outcome) < n_slopes + 3:
        raise ValueError(
            f"data: too few complete rows ({len(outcome):,}) for the {n_slopes:,} slopes of "
            f"{listing(labels, 12)}, which need {n_slopes + 3:,}. Use fewer terms or more rows."
        )
    require_memory(24 * n_slopes * len(outcome), f"{n_slopes:,} slopes", "use fewer terms")
    factors = {k: sample.factor(k) for k in predictors if _levels(frames[k]) is not None}
    doubts = []
    for term in dict.fromkeys(tuple(k for k in term if k in factors) for term in terms):
        if term:
            cells = _filled_cells({name: factors[name] for name in term})
            doubts += diagnostics.thin_levels(":".join(map(str, term)), cells, codes)

    named = [tuple(map(str, term)) for term in terms]
    design = Design({str(name): _arrays([frame]) for name, frame in frames.items()}, named)
    columns = zip([*design.names, str(y)], [*design.columns, outcome], strict=True)
    check_independent(_join([pd.DataFrame({k: values}, copy=False) for k, values in columns]))
    moderated = {name for term in named if len(term) > 1 for name in term}
    alone = [str(k) for k in predictors if str(k) in frames[k] and str(k) not in moderated]
    model = Regression(outcome, design, alone, cluster=codes)
    sample.notes.append(
        "partial_eta2 uses type II sums of squares: each term after all that do not contain it."
    )
    if moderated:
        sample.notes.append(
            "The slope of a predictor in an interaction is its slope where the others in that "
            "interaction are 0, or at their reference level."
        )
    title = f"Regression: {y} on {', '.join(labels)}"
    return estimate(model, options, title=title, units=units, notes=sample.notes, doubts=doubts)


def multilevel(
    data: Data,
    *,
    y: Hashable,
    cluster: Hashable,
    covariates: Names = (),
    likelihood: str = "marginal",
    categorical: Names = (),
    reference: Mapping[Any, Any] | None = None,
    functionals: Functionals | None = None,
    n_draws: int = 4000,
    n_boot: int = 0,
    level: float = 0.95,
    debias: bool = False,
    rng: Seed = None,
) -> Result:
    """A random-intercept model, with cluster-robust standard errors.

    Reports ``icc``, Nakagawa and Schielzeth's ``r2_marginal`` and ``r2_conditional``, and each
    covariate's slope under its own name.

    Parameters
    ----------
    data : DataFrame or path
    y, cluster : column name
        The outcome, and the cluster IDs. Clusters may differ in size, and some may be singletons.
    covariates : list of column names
        Numeric or categorical, at either level.
    likelihood : {"marginal", "joint"}
        A cluster's log-likelihood, with the random effect integrated out; or, as in the paper,
        joint with it. The joint one overstates the SE when clusters are many or unequal.
    functionals : mapping, optional
        As in `mediation`. The draws are ``intercept``, ``slope[covariate]``, ``var_fixed``,
        ``var_cluster`` and ``var_residual``.
    categorical, reference, n_draws, n_boot, level, debias, rng
        As in `mediation`.

    Returns
    -------
    Result
    """
    options = Options(functionals, n_draws, n_boot, level, debias, rng)
    check_choice("likelihood", likelihood, ("marginal", "joint"))
    covariates = _several(covariates)
    roles = {"y": [y], "covariates": covariates}
    sample, codes, units = _sample(data, roles, cluster, categorical, reference)
    if codes is None:
        raise TypeError("cluster must name the column of cluster IDs")

    outcome, predictors = sample.numeric(y), [sample.predictor(name) for name in covariates]
    check_independent(_join([*predictors, pd.DataFrame({str(y): outcome})]))
    model = Multilevel(outcome, codes, _arrays(predictors), likelihood=likelihood)
    title = f"Random intercepts: {y} within {cluster}{_adjusted(covariates)}"
    doubts = [
        doubt
        for name, columns in zip(covariates, predictors, strict=True)
        for doubt in diagnostics.thin_levels(str(name), _levels(columns), codes)
    ]
    if likelihood == "joint" and len(model.sizes) > 1:
        doubts.append(
            "The clusters differ in size, so the joint likelihood overstates the IJSE of the "
            "variance shares. Use the marginal likelihood."
        )
    return estimate(model, options, title=title, units=units, notes=sample.notes, doubts=doubts)


def _sample(
    data: Data,
    roles: Mapping[str, Sequence[Hashable]],
    cluster: Hashable,
    categorical: Names = (),
    reference: Mapping[Any, Any] | None = None,
) -> tuple[Sample, np.ndarray | None, pd.Index]:
    """The complete rows, their cluster codes if any, and the labels of the independent units."""
    roles = {**roles, "cluster": [] if cluster is None else [cluster]}
    sample = select(data, roles, categorical=_several(categorical), reference=reference)
    if cluster is None:
        return sample, None, sample.index
    codes, labels = sample.factor(cluster)
    check_clusters(len(codes), len(labels))
    return sample, codes, labels


def _terms(predictors: list[Any], interactions: Any, notes: list[str]) -> list[tuple[Any, ...]]:
    """The predictors and then their interactions, each once, from the lowest order up."""
    given = [_several(names) for names in _several(interactions)]
    terms = {frozenset([name]): (name,) for name in predictors}
    for names in given:
        if len(names) < 2 or any(names.count(name) > 1 for name in names):
            raise ValueError(
                "interactions must each name two or more different predictors, as in "
                f"[('a', 'b')]; got {listing(names) or 'none'}. For a square, add a column."
            )
        if strangers := [name for name in names if name not in predictors]:
            raise ValueError(
                f"interactions: {':'.join(map(str, names))} has {listing(strangers)}, which must "
                f"also be among the predictors ({listing(predictors, 12)})."
            )
        terms.setdefault(frozenset(names), tuple(names))
    # Without its parts, what an interaction means would depend on how its predictors are coded.
    for names in given:
        for part in (part for k in range(2, len(names)) for part in combinations(names, k)):
            terms.setdefault(frozenset(part), part)
    if added := list(terms.values())[len(predictors) + len(set(map(frozenset, given))) :]:
        parts = ", ".join(":".join(map(str, part)) for part in added)
        notes.append(f"Added {parts}: an interaction needs the lower-order ones within it.")
    return sorted(terms.values(), key=len)


def _filled_cells(factors: Mapping[Hashable, tuple[np.ndarray, pd.Index]]) -> np.ndarray:
    """Codes for the combinations of the factors' levels, all of which must occur."""
    codes, levels = zip(*factors.values(), strict=True)
    shape = tuple(map(len, levels))
    cells = np.ravel_multi_index(codes, shape)
    empty = np.argwhere(np.bincount(cells, minlength=prod(shape)).reshape(shape) == 0)
    if len(empty):
        cell = [f"{name} = {own[k]}" for name, own, k in zip(factors, levels, empty[0], strict=True)]
        raise ValueError(
            f"interactions: {':'.join(map(str, factors))} has {len(empty):,} of its "
            f"{prod(shape):,} cells empty: no complete row has {' and '.join(cell)}. Merge or "
            "leave out levels, or leave out the interaction."
        )
    return cells


def _several(names: Names) -> list[Any]:
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def _join(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame(_arrays(frames), copy=False)


def _arrays(frames: Sequence[pd.DataFrame]) -> dict[str, np.ndarray]:
    columns = {name: column.to_numpy() for frame in frames for name, column in frame.items()}
    if len(columns) < sum(frame.shape[1] for frame in frames):
        raise ValueError("Two columns of the model would be shown under one name; rename one")
    return columns


def _levels(predictor: pd.DataFrame) -> np.ndarray | None:
    """Codes for the levels of a categorical or two-valued predictor."""
    values = predictor.to_numpy()
    if values.shape[1] > 1:
        return (values @ np.arange(1, values.shape[1] + 1)).astype(np.intp)
    highest = values[:, 0] == values.max()
    return highest.astype(np.intp) if (highest | (values[:, 0] == values.min())).all() else None


def _adjusted(covariates: Sequence[Hashable]) -> str:
    return f", adjusted for {', '.join(map(str, covariates))}" if covariates else ""
