"""From a model to a `Result`: the part that the own-data functions have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ijse.core import checks
from ijse.core.influence import N_STRETCHES
from ijse.core.result import Result
from ijse.data.sample import Sample
from ijse.models.base import Model
from ijse.models.fitting import Fit, Functionals

BOOT_DRAWS = 800  # for each refit, as in the paper


@dataclass
class Options:
    """The arguments that every model takes, checked before any data are read."""

    functionals: Functionals | None
    n_draws: int
    n_boot: int
    level: float
    debias: bool
    rng: Any

    def __post_init__(self) -> None:
        self.n_draws = checks.check_count("n_draws", self.n_draws, 2 * N_STRETCHES)
        self.n_boot = checks.check_count("n_boot", self.n_boot, 0)
        if self.n_boot == 1:
            raise ValueError("n_boot must be 0, for no bootstrap, or at least 2; got 1")
        self.level = checks.check_level(self.level)
        self.debias = checks.check_flag("debias", self.debias)
        extra = {} if self.functionals is None else self.functionals
        if not isinstance(extra, Mapping) or not all(map(callable, extra.values())):
            raise TypeError(
                "functionals must be a mapping from a name to a function of the parameter draws, "
                "such as {'ratio': lambda p: p['a'] / p['b']}"
            )
        try:
            self.rng = np.random.default_rng(self.rng)
        except (TypeError, ValueError) as error:
            message = f"rng (the seed) must be a whole number from 0 up, or a Generator: {error}"
            raise type(error)(message) from None


def estimate(model: Model, options: Options, sample: Sample, units: pd.Index, title: str) -> Result:
    """Fit the model, and pass on what ``sample`` has to say about the data."""
    held = 0 if model.wide else model.n_features
    per_draw = 2 * held + 8 * model.n_parameters + 40
    checks.require_memory(
        8 * per_draw * options.n_draws,
        f"n_draws={options.n_draws:,} for {model.n_parameters:,} parameters",
        "use fewer draws, covariates or categories",
    )
    fit = Fit(model, options.n_draws, options.rng, options.functionals)
    checks.check_finite(fit.names, fit.draws, "functionals")
    each = 2 * N_STRETCHES * (held + 262) + 2 * len(units) + 6 * len(fit.names) + options.n_boot
    checks.require_memory(
        8 * each * len(fit.names),
        f"{len(fit.names):,} functionals for {len(units):,} units with n_boot={options.n_boot:,}",
        "use fewer refits, covariates or categories",
    )
    ij = fit.jackknife()

    bootstrap = None
    if options.n_boot:
        refits = np.ma.masked_invalid(fit.refits(options.n_boot, BOOT_DRAWS))
        bootstrap = refits.std(axis=1, ddof=1).filled(np.nan)
        lost = np.ma.count_masked(refits, axis=1)
        if lost.any():
            sample.doubts.append(
                f"Up to {lost.max():,} of the {options.n_boot:,} bootstrap resamples could not "
                f"estimate {checks.listing(np.array(fit.names)[lost > 0])} and were left out, so "
                "that bootstrap SE may be too small. Merge rare categories."
            )
    if few := [f"{name} ({v[0]} to {v[-1]})" for name, v in sample.few_valued.items()]:
        sample.notes.append(
            f"Taken as a number, with one slope: {', '.join(few)}. If such values are codes for "
            "groups, list the column as categorical."
        )
    bias = fit.bias()
    all_bias = np.array(fit.names)[(bias > 0) & (bias >= fit.draws.mean(axis=1))].tolist()
    if at_zero := model.at_zero(all_bias, fit.totals, fit.posterior):
        sample.notes.append(
            f"A variance at zero, or too near it to tell: {checks.listing(at_zero)}. There the "
            "estimate runs high, and the IJSE is no guide to its error. Read the upper end of "
            "the interval as a limit."
        )
    return Result(
        fit.draws,
        replace(ij, influence=ij.influence[:, model.units.position]),
        names=fit.names,
        units=units,
        n_obs=model.units.n_rows,
        bounds=model.bounds,
        level=options.level,
        debias=options.debias,
        title=title,
        bias=bias,
        at_zero=at_zero,
        bootstrap=bootstrap,
        notes=sample.notes,
        doubts=sample.doubts,
    )
