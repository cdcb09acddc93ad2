"""The four models on a user's own data."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ijse.analysis import columns, gaps, remarks
from ijse.analysis.columns import linear_response, merged
from ijse.analysis.elsewhere import BAMBI, with_pointers
from ijse.analysis.procedure import Options, fit_and_judge
from ijse.core.checks import check_choice, check_flag, listing, require_memory, several
from ijse.core.doubts import ModelWarning
from ijse.core.result import Result
from ijse.data.collinearity import check_collinear
from ijse.data.sample import Sample
from ijse.models.anova import Anova
from ijse.models.comparison import Comparison
from ijse.models.equation import Equation
from ijse.models.fitting import Functionals
from ijse.models.incomplete import ComparisonOfMoments
from ijse.models.levels import Levels
from ijse.models.logistic import Logistic
from ijse.models.mediation import Mediation
from ijse.models.moderation import STAGES, ModeratedMediation, Moderator
from ijse.models.multilevel import Multilevel
from ijse.models.normal import Normal
from ijse.models.paths import PathNames
from ijse.models.regression import LinearRegression, Regression
from ijse.models.rows import Rows
from ijse.models.terms import spell

Data: TypeAlias = Any  # a pandas, polars or Arrow table, or the path of a file
Names = Hashable | Sequence[Hashable]
Seed = int | np.random.Generator | np.random.SeedSequence | None

FAMILIES: dict[str, Any] = {"normal": Normal, "logistic": Logistic}


@with_pointers
def mediation(
    data: Data,
    *,
    x: Hashable,
    m: Names,
    y: Hashable,
    covariates: Names = (),
    serial: bool = False,
    moderator: Hashable = None,
    moderates: str | Sequence[str] = ("a",),
    cluster: Names = None,
    sampling_weights: Hashable = None,
    incomplete: str = "drop",
    categorical: Names = (),
    reference: Mapping[Any, Any] | None = None,
    functionals: Functionals | None = None,
    estimate: str | float = "mean",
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
    A treatment with over two levels gets one set for each contrast. The paths ``a`` and ``b`` come
    last. With a moderator it reports ``index``, and the effects and paths at its levels.

    Parameters
    ----------
    data : DataFrame or path
        From pandas, polars or Arrow.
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
    moderator : column name, optional
        A column on which some paths depend. They are given at each of its levels, or at its mean
        and one SD either side. It enters only the equations that it moderates, unless it is also
        among the covariates.
    moderates : {"a", "b", "direct"}, or list of them
        The paths that depend on the moderator.
    cluster : column name or list of them, optional
        IDs of the independent units, when rows are not independent. Give the school and the
        class, say, if classes are numbered within schools.
    sampling_weights : column name, optional
        How many of the population each row stands for, on any scale. Rows with a zero or missing
        weight are dropped.
    incomplete : {"drop", "model"}
        Drop each row that lacks a value, and count them in the display. Or keep those that lack
        only numbers, taking the columns to be jointly normal and the gaps to be missing at random.
    categorical : list of column names
        Predictors whose numbers are codes for categories. Text is categorical anyway.
    reference : mapping, optional
        A categorical predictor's name to its reference level. The default is the first level.
    functionals : mapping, optional
        Name to function, for further quantities. Each function gets a mapping of draws, with the
        reported quantities and ``a``, ``b``, ``c_prime``, ``slope[covariate]``, ``sigma_m``,
        ``sigma_y``, ``sd_x``, ``sd_y`` and, if serial, ``d[m1 -> m2]``. It returns one value for
        each draw.
    estimate : "mean", "median" or float
        What to take from each posterior: its mean, its median, or its quantile at this
        probability. The median suits a ratio, such as the proportion mediated.
    n_draws : int
        Posterior draws. There is no burn-in to set.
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
    ['indirect', 'indirect_std', 'direct', 'total', 'a', 'b']
    """
    options = Options(functionals, estimate, n_draws, n_boot, level, debias, rng)
    mediators = several(m)
    covariates = several(covariates)
    if not mediators:
        raise ValueError("m must name at least one mediator")
    stages = _read_stages(moderator, moderates, check_flag("serial", serial))
    if serial:
        _check_serial(m, options.n_draws)
    others = [name for name in covariates if name != moderator]
    roles = {"x": [x], "m": mediators, "y": [y], "covariates": others}
    if stages:
        roles["moderator"] = [moderator]
    policy = gaps.read_incomplete(incomplete, {"a moderator": stages})
    sample = Sample(data, roles, cluster, categorical, reference, sampling_weights, policy)

    treatment = sample.predictor(x)
    through = merged(*({str(name): linear_response(sample, name)} for name in mediators))
    outcome = linear_response(sample, y)
    adjusters = merged(*map(sample.predictor, others))
    moderating = sample.predictor(moderator) if stages else {}
    every = merged(adjusters, treatment, moderating, through, {str(y): outcome})
    check_collinear(every)
    doubts = remarks.products_of_mediators(through, adjusters, treatment, moderating)

    rows = _rows_of(sample)
    labels = columns.read_words(sample, {x: treatment, moderator: moderating}).dummies
    names = PathNames(list(treatment), list(through), str(y), labels)
    title = _mediation_title(x, list(through), y, serial) + _adjusted(covariates)
    paths = treatment, through, outcome, adjusters
    if not stages:
        model = Mediation(*paths, serial=serial, rows=rows, names=names)
        if sample.seen:
            return gaps.fit_with_gaps(model, every, options, sample, title, doubts)
        return fit_and_judge(model, options, sample, title, doubts)

    if "a" in stages or "direct" in stages:
        columns.check_cells(sample, {x: treatment, moderator: moderating}, [(x, moderator)])
    levels = columns.read_levels(sample, moderator, moderating, rows)
    moderation = Moderator(levels, stages, is_covariate=moderator in covariates)
    moderated = ModeratedMediation(*paths, moderation, rows=rows, names=names)
    columns.check_equations(moderated.equations, {**through, str(y): outcome})
    sample.notes += remarks.of_moderation(moderated)
    title += f", with {moderator} moderating {' and '.join(stages)}"
    return fit_and_judge(moderated, options, sample, title, doubts)


@with_pointers
def anova(
    data: Data,
    *,
    y: Hashable,
    group: Hashable,
    weights: str = "observed",
    cluster: Names = None,
    sampling_weights: Hashable = None,
    functionals: Functionals | None = None,
    estimate: str | float = "mean",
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
    cluster, sampling_weights, estimate, n_draws, n_boot, level, debias, rng
        As in `mediation`.

    Returns
    -------
    Result
    """
    options = Options(functionals, estimate, n_draws, n_boot, level, debias, rng)
    if not isinstance(weights, str) or weights not in ("observed", "equal"):
        raise ValueError(
            f"weights must be one of 'observed', 'equal', for the groups; got {weights!r}. "
            "For a column of survey weights, use sampling_weights."
        )
    sample = Sample(data, {"y": [y], "group": [group]}, cluster, weights=sampling_weights)

    outcome = linear_response(sample, y)
    groups, labels = sample.factor(group)
    sample.check_levels(group, labels, len(outcome) / 2)
    check_collinear({str(y): outcome})
    model = Anova(
        outcome, groups, list(labels), name=str(group), weights=weights, rows=_rows_of(sample)
    )
    title = f"One-way ANOVA: {y} by {group}, {len(labels):,} groups with {weights} weights"
    sample.notes.append(
        "eta2 is a share of all the variance, not a partial eta squared. For those, in a design "
        "with more factors or with covariates, use regression."
    )
    sample.notes.append(
        "Near zero the interval and p of omega2 are cautious. To ask whether the groups differ, "
        "use the F test: result.test(), or --test on the command line."
    )
    if sample.codes is not None:
        sample.notes.append(
            "omega2 removes the bias that independent rows would give. If groups were assigned by "
            "cluster, some upward bias remains."
        )
        sample.notes += remarks.within_clusters("eta2", {str(group): {"": groups}}, sample.codes)
    return fit_and_judge(model, options, sample, title)


@with_pointers
def regression(
    data: Data,
    *,
    y: Hashable,
    predictors: Names,
    interactions: Sequence[Sequence[Hashable]] = (),
    family: str = "normal",
    compare: Hashable = None,
    by: Hashable = None,
    cluster: Names = None,
    sampling_weights: Hashable = None,
    incomplete: str = "drop",
    categorical: Names = (),
    reference: Mapping[Any, Any] | None = None,
    functionals: Functionals | None = None,
    estimate: str | float = "mean",
    n_draws: int = 4000,
    n_boot: int = 0,
    level: float = 0.95,
    debias: bool = False,
    rng: Seed = None,
) -> Result:
    """Linear or logistic regression, factorial ANOVA and moderation, with robust standard errors.

    Reports ``r2``, each slope under its own name, ``std[name]`` for each numeric predictor outside
    an interaction, and ``partial_eta2[term]`` by type II sums of squares. A logistic model reports
    the slopes in log odds, and ``odds_ratio[name]``.

    Parameters
    ----------
    data : DataFrame or path
    y : column name
        The outcome.
    predictors : list of column names
        Numeric or categorical. A categorical predictor is one term.
    interactions : list of tuples of predictors
        ``[("a", "b")]`` or ``["a:b"]`` adds that term. One of three or more brings those within it.
    family : {"normal", "logistic"}
        A logistic model takes an outcome with two values, and models the later one.
    compare : column name, optional
        A predictor. For categories, adds each level's ``mean[...]``, each pair's ``diff[...]`` and,
        in a normal model, Cohen's ``d[...]``. For a number, adds its average slope, ``diff[...]``.
        All are on the outcome's scale, and are not adjusted for multiplicity.
    by : column name, optional
        Another predictor, at each of whose levels to make the comparison. A number is held at its
        mean and one SD either side.
    functionals : mapping, optional
        As in `mediation`. The draws are ``intercept``, ``slope[name]``, ``sigma``, ``sd[name]``,
        ``var_fixed`` and ``var_term[term]``, the variance that a term adds to the fitted values.
    cluster, sampling_weights, incomplete, categorical, reference
        As in `mediation`.
    estimate, n_draws, n_boot, level, debias, rng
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
    options = Options(functionals, estimate, n_draws, n_boot, level, debias, rng)
    predictors = several(predictors)
    if not predictors:
        raise ValueError("predictors must name at least one column")
    if not isinstance(family, str) or family not in FAMILIES:
        raise ValueError(
            f"family must be one of {listing(FAMILIES)}; got {family!r}. For an outcome with two "
            f"values use 'logistic'. For other kinds, {BAMBI}."
        )
    _check_comparison(predictors, compare, by)
    roles = {"y": [y], "predictors": predictors}
    make = FAMILIES[family]
    obstacles = {
        f"a {family} model": make is not Normal,
        "interactions": several(interactions),
        "comparisons at each level of another predictor (by)": by is not None,
    }
    policy = gaps.read_incomplete(incomplete, obstacles)
    sample = Sample(data, roles, cluster, categorical, reference, sampling_weights, policy)

    outcome, modelled = columns.read_response(sample, y, make)
    # Only a normal model is undone by an outcome that its predictors give exactly.
    beside = {str(y): outcome} if make is Normal else {}
    design = columns.read_design(sample, predictors, interactions, beside)
    equation = make(outcome, design, _rows_of(sample))

    comparison = None
    details = remarks.details_of_family(equation, family, modelled)
    if compare is not None:
        comparison = _comparison(sample, equation, compare, by, modelled)
        sample.notes += remarks.of_comparison(comparison)
        details += remarks.details_of_comparison(comparison)

    title = f"{modelled} on {', '.join(map(spell, design.terms))}"
    if make is Normal:
        sample.notes += remarks.of_partial_eta2(sample, design)
        model: Regression = LinearRegression(equation, comparison)
        title = f"Regression: {title}"
    else:
        sample.notes += remarks.of_ratios(equation)
        model = Regression(equation, comparison)
        title = f"{family.capitalize()} regression: {title}"
    if sample.seen:
        every = merged(*design.predictors.values(), beside)
        return gaps.fit_with_gaps(model, every, options, sample, title, details=details)
    return fit_and_judge(model, options, sample, title, details=details)


@with_pointers
def multilevel(
    data: Data,
    *,
    y: Hashable,
    cluster: Names,
    covariates: Names = (),
    interactions: Sequence[Sequence[Hashable]] = (),
    likelihood: str = "marginal",
    categorical: Names = (),
    reference: Mapping[Any, Any] | None = None,
    functionals: Functionals | None = None,
    estimate: str | float = "mean",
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
    y : column name
        The outcome.
    cluster : column name, or list of them
        The cluster IDs. Clusters may differ in size, and some may be singletons.
    covariates : list of column names
        Numeric or categorical, at either level.
    interactions : list of tuples of covariates
        As in `regression`.
    likelihood : {"marginal", "joint"}
        A cluster's log-likelihood, with the random effect integrated out; or, as in the paper,
        joint with it. The joint one overstates the SE when clusters are many or unequal.
    functionals : mapping, optional
        As in `mediation`. The draws are ``intercept``, ``slope[covariate]``, ``var_fixed``,
        ``var_cluster`` and ``var_residual``.
    categorical, reference, estimate, n_draws, n_boot, level, debias, rng
        As in `mediation`.

    Returns
    -------
    Result
    """
    options = Options(functionals, estimate, n_draws, n_boot, level, debias, rng)
    check_choice("likelihood", likelihood, ("marginal", "joint"))
    covariates = several(covariates)
    roles = {"y": [y], "covariates": covariates}
    sample = Sample(data, roles, cluster, categorical, reference)
    if sample.codes is None:
        raise TypeError("cluster must name the column of cluster IDs")

    outcome = linear_response(sample, y)
    design = columns.read_design(sample, covariates, interactions, {str(y): outcome})
    model = Multilevel(outcome, design, _rows_of(sample), likelihood=likelihood)
    terms = [spell(term) for term in design.terms]
    title = f"Random intercepts: {y} within {sample.units.name}{_adjusted(terms)}"
    meaning = "ICC(1), for single rows: the share of the variance"
    if covariates:
        meaning = "the adjusted ICC(1): the share of the variance left by the covariates"
    sample.notes.append(f"icc is {meaning} that is between clusters.")
    doubts = []
    if likelihood == "joint" and len(model.sizes) > 1:
        message = (
            "The clusters differ in size, so the joint likelihood overstates the IJSE of the "
            "variance shares. Use the marginal likelihood."
        )
        doubts.append(ModelWarning(message))
    return fit_and_judge(model, options, sample, title, doubts)


def _rows_of(sample: Sample) -> Rows:
    return Rows(len(sample.index), sample.codes, sample.weights)


def _mediation_title(x: Hashable, mediators: list[str], y: Hashable, serial: bool) -> str:
    if serial:
        return f"Mediation (serial): {x} -> {' -> '.join(mediators)} -> {y}"
    kind = " (parallel)" if len(mediators) > 1 else ""
    return f"Mediation{kind}: {x} -> {', '.join(mediators)} -> {y}"


def _check_serial(m: Names, n_draws: int) -> None:
    if isinstance(m, set | frozenset):
        raise TypeError("m must be a list when serial=True, since a set has no order")
    n_mediators = len(several(m))
    n_paths = 2.0 ** min(n_mediators, 100) - 1
    what = f"m: the {n_paths:,.0f} paths through {n_mediators} serial mediators"
    require_memory(64 * n_paths * (n_draws + 3 * n_paths), what, "use fewer mediators")


def _read_stages(moderator: Hashable, moderates: Any, serial: bool) -> list[str]:
    """The paths that depend on the moderator; none if there is no moderator."""
    asked = [check_choice("moderates", stage, STAGES) for stage in several(moderates)]
    if moderator is None:
        if asked not in ([], ["a"]):
            raise ValueError("moderates has no effect without a moderator. Name its column too.")
        return []
    if isinstance(moderator, list | set):
        raise TypeError(f"moderator takes one column's name. For several moderators, {BAMBI}.")
    if serial:
        raise ValueError(f"A moderator needs parallel mediators. Leave out serial, or {BAMBI}.")
    if not asked:
        raise ValueError(f"moderates must name at least one of {listing(STAGES)}")
    return [stage for stage in STAGES if stage in asked]


def _comparison(
    sample: Sample, equation: Equation, compare: Hashable, by: Hashable, modelled: str
) -> Comparison:
    def levels(name: Hashable) -> Levels:
        return columns.read_levels(sample, name, equation.design.predictors[name], equation.rows)

    held = None if by is None else levels(by)
    make = ComparisonOfMoments if sample.seen else Comparison
    return make(equation, levels(compare), held, f"{equation.mean_words} {modelled}")


def _check_comparison(predictors: Sequence[Hashable], compare: Hashable, by: Hashable) -> None:
    if compare is None and by is not None:
        raise ValueError("by has no effect without compare. Name the predictor to compare too.")
    for argument, name in {"compare": compare, "by": by}.items():
        if name is not None and name not in predictors:
            raise ValueError(
                f"{argument} must name one of the predictors ({listing(predictors, 12)}); "
                f"got {name!r}"
            )
    if by is not None and by == compare:
        raise ValueError(f"by must name another predictor than compare; both are {by!r}")


def _adjusted(covariates: Sequence[Hashable]) -> str:
    return f", adjusted for {', '.join(map(str, covariates))}" if covariates else ""
