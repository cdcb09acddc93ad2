"""What every analysis does with its model: fit it, judge the numbers, and make the `Result`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ijse.core import checks
from ijse.core.diagnostics import alike_within, diagnose
from ijse.core.doubts import DataWarning, FewUnitsWarning, IJSEWarning, SeparationWarning, announce
from ijse.core.entries import Entry
from ijse.core.estimates import Estimates
from ijse.core.estimators import read_estimator
from ijse.core.influence import N_STRETCHES
from ijse.core.result import Result
from ijse.core.wald import Hypotheses
from ijse.data.sample import Sample
from ijse.models.base import Model
from ijse.models.fitting import Fit

BOOT_DRAWS = 800  # for each refit, as in the paper
# About how many arrays of draws a fit holds at once: for each parameter, and besides.
ARRAYS_PER_PARAMETER = 8
OTHER_ARRAYS = 40
# The covariances of this many units are held at once, at the least.
UNITS_HELD = 262


class Options:
    """The arguments that every model takes, checked before any data are read."""

    def __init__(
        self,
        functionals: Any,
        estimate: Any,
        n_draws: int,
        n_boot: int,
        level: float,
        debias: bool,
        rng: Any,
    ) -> None:
        self.estimator = read_estimator(estimate)
        self.n_draws = checks.check_count("n_draws", n_draws, 2 * N_STRETCHES)
        self.n_boot = checks.check_count("n_boot", n_boot, 0)
        if self.n_boot == 1:
            raise ValueError("n_boot must be 0, for no bootstrap, or at least 2; got 1")
        self.level = checks.check_level(level)
        self.debias = checks.check_flag("debias", debias)
        self.functionals = {} if functionals is None else functionals
        is_mapping = isinstance(self.functionals, Mapping)
        if not is_mapping or not all(map(callable, self.functionals.values())):
            raise TypeError(
                "functionals must be a mapping from a name to a function of the parameter draws, "
                "such as {'ratio': lambda p: p['a'] / p['b']}"
            )
        try:
            self.rng = np.random.default_rng(rng)
        except (TypeError, ValueError) as error:
            message = f"rng (the seed) must be a whole number from 0 up, or a Generator: {error}"
            raise type(error)(message) from None


def fit_and_judge(
    model: Model,
    options: Options,
    sample: Sample,
    title: str,
    doubts: Sequence[IJSEWarning] = (),
    details: Sequence[str] = (),
) -> Result:
    """Fit the model, and pass on ``doubts`` about it and what ``sample`` says about the data.

    ``details`` are what a paper should say of the model, in the note under its table.
    """
    _check_memory(model, options)
    fit = Fit(model, options.n_draws, options.rng, options.functionals, options.estimator)
    checks.check_finite(fit.names, fit.draws, "functionals")
    ij = fit.jackknife()
    curvature = fit.curvature()
    of_model = model.doubts(fit.posterior)
    separated = any(isinstance(doubt, SeparationWarning) for doubt in of_model)
    estimates = fit.estimates(ij, curvature, sample.units, options.debias, separated)
    hypotheses = Hypotheses(curvature, *model.hypotheses(fit.posterior))

    of_data = dict.fromkeys(sample.doubts)  # A column may have been asked for twice.
    doubts = [*map(DataWarning, of_data), *doubts, *of_model]
    if options.n_boot:
        errors, lost = _bootstrap(fit, options.n_boot)
        estimates = replace(estimates, bootstrap=errors)
        doubts += lost

    at_zero = model.at_zero(_all_bias(estimates, hypotheses), fit.totals, fit.posterior)
    judgement = diagnose(
        estimates, ij, debias=options.debias, level=options.level, own=fit.extra, at_zero=at_zero
    )
    for name, groups in sample.cluster_columns.items():
        doubts += alike_within(name, groups, estimates, judgement.guides)
    doubts += judgement.doubts
    announce(doubts)

    notes = (
        *dict.fromkeys(sample.notes),
        *model.remarks(fit.totals),
        *_taken_as_numbers(sample),
        *_variances_at_zero(at_zero),
        *judgement.notes,
    )
    if model.rows.weighted:
        details = [*details, "Observations were weighted by their sampling weights."]
    return Result(
        _title=title,
        _estimates=estimates,
        _hypotheses=hypotheses,
        level=options.level,
        notes=notes,
        _doubts=tuple(doubts),
        _guides=judgement.guides,
        _described=[*model.entries(), *_own_entries(fit)],
        _details=details,
    )


def _own_entries(fit: Fit) -> list[Entry]:
    """The user's functionals. One that is always positive may be a ratio, whose null is 1."""
    own = fit.draws[len(fit.reported) :]
    return [
        Entry(name, tested=draws.min() <= 0) for name, draws in zip(fit.extra, own, strict=True)
    ]


def _check_memory(model: Model, options: Options) -> None:
    per_draw = 2 * model.n_features + ARRAYS_PER_PARAMETER * model.n_parameters + OTHER_ARRAYS
    checks.require_memory(
        8 * per_draw * options.n_draws,
        f"n_draws={options.n_draws:,} for {model.n_parameters:,} parameters",
        "use fewer draws, covariates or categories",
    )
    n_functionals = len(model.quantities) + len(options.functionals)
    n_units = model.rows.n_units
    parts = 2 * N_STRETCHES * (model.n_features + UNITS_HELD)
    covariances = 6 * n_functionals
    checks.require_memory(
        8 * n_functionals * (parts + 2 * n_units + covariances + options.n_boot),
        f"{n_functionals:,} functionals for {n_units:,} units with n_boot={options.n_boot:,}",
        "use fewer refits, covariates or categories",
    )


def _bootstrap(fit: Fit, n_boot: int) -> tuple[np.ndarray, list[IJSEWarning]]:
    """The bootstrap SEs, and a warning if some resamples gave no estimate."""
    refits = np.ma.masked_invalid(fit.refits(n_boot, BOOT_DRAWS))
    errors = refits.std(axis=1, ddof=1).filled(np.nan)
    lost = np.ma.count_masked(refits, axis=1)
    if not lost.any():
        return errors, []
    message = (
        f"Up to {lost.max():,} of the {n_boot:,} bootstrap resamples could not "
        f"estimate {checks.listing(np.array(fit.names)[lost > 0])} and were left out, so "
        "that bootstrap SE may be too small. Merge rare categories."
    )
    return errors, [FewUnitsWarning(message)]


def _all_bias(estimates: Estimates, hypotheses: Hypotheses) -> list[str]:
    """The shares of variance that are no more than their bias, unless a test finds their term.

    The bias is the working model's, which overstates it for a term that varies within clusters.
    """
    bias = estimates.interval.bias[:, 0]
    found = []
    for name in estimates.names[(bias > 0) & (bias >= estimates.interval.centre[:, 0])]:
        if estimates.noun == "cluster" and name in hypotheses.shares:
            *_, p = hypotheses.hotelling(estimates, [hypotheses.shares[name]])
            if p < 0.05:
                continue
        found.append(name)
    return found


def _taken_as_numbers(sample: Sample) -> list[str]:
    few = [f"{name} ({values[0]} to {values[-1]})" for name, values in sample.few_valued.items()]
    if not few:
        return []
    return [
        f"Taken as a number, with one slope: {', '.join(few)}. If such values are codes for "
        "groups, list the column as categorical."
    ]


def _variances_at_zero(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        f"A variance at zero, or too near it to tell: {checks.listing(names)}. There the "
        "estimate runs high, and the IJSE is no guide to its error. Read the upper end of "
        "the interval as a limit."
    ]
