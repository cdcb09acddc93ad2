"""The paper's three models on a user's own data."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ijse.core import diagnostics
from ijse.core.checks import check_choice, check_clusters, listing
from ijse.core.result import Result
from ijse.data.columns import Sample, check_independent, select
from ijse.models.anova import Anova
from ijse.models.estimation import Options, estimate
from ijse.models.fitting import Functionals
from ijse.models.mediation import Mediation
from ijse.models.multilevel import Multilevel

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
    and ``indirect_std[name]``. A treatment with over two levels gets one set for each contrast.

    Parameters
    ----------
    data : DataFrame or path
        Rows with a missing value in any column used are dropped, and counted in the display.
    x : column name
        The treatment: numeric, or categorical and compared with its reference level.
    m : column name, or list of them
        The mediator, or parallel mediators.
    y : column name
        The outcome.
    covariates : list of column names
        Numeric or categorical. They enter every equation.
    cluster : column name, optional
        IDs of the independent units, when rows are not independent.
    categorical : list of column names
        Predictors whose numbers are codes for categories. Text is categorical anyway.
    reference : mapping, optional
        A categorical predictor's name to its reference level. The default is the first level.
    functionals : mapping, optional
        Name to function, for further quantities. Each function gets a mapping of draws, with the
        reported quantities and ``a``, ``b``, ``c_prime``, ``slope[covariate]``, ``sigma_m``,
        ``sigma_y``, ``sd_x`` and ``sd_y``, and returns one value for each draw.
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
        cluster=codes,
    )
    title = f"Mediation: {x} -> {', '.join(map(str, mediators))} -> {y}{_adjusted(covariates)}"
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
