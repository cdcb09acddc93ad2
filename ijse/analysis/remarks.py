"""What an analysis should say of its columns, beyond what the numbers show.

Notes are for the display. Details are for the note under a paper's table.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ijse.analysis.columns import has_levels
from ijse.core.checks import listing
from ijse.core.doubts import IJSEWarning, ModelWarning
from ijse.data.collinearity import find_product
from ijse.data.sample import Sample
from ijse.models.comparison import Comparison
from ijse.models.equation import Equation
from ijse.models.levels import Categories, Levels, Spread
from ijse.models.moderation import ModeratedMediation
from ijse.models.normal import Normal
from ijse.models.terms import Columns, Design


def products_of_mediators(
    mediators: Columns, covariates: Columns, *others: Columns
) -> list[IJSEWarning]:
    """Warn of a covariate that is built from a mediator, and so is used to predict it."""
    partners = {name: values for group in others for name, values in group.items()}
    found = find_product(covariates, mediators, {**partners, **mediators, **covariates})
    if found is None:
        return []
    covariate, mediator, other = found
    message = (
        f"The covariate {covariate!r} is the product of the mediator {mediator!r} and {other!r}. "
        "Covariates also enter the mediator's own equation, so the paths and effects are wrong. "
        "Leave it out. For a moderator, use the arguments moderator and moderates. For an "
        "interaction of the treatment and the mediator, fit the model in Bambi or PyMC, and give "
        "the draws to from_arviz."
    )
    return [ModelWarning(message)]


def within_clusters(share: str, terms: Mapping[Any, Columns], codes: np.ndarray) -> list[str]:
    """Say what a share of variance means for the terms that vary within clusters."""
    _, first_rows = np.unique(codes, return_index=True)
    first = first_rows[codes]
    varying = [
        name for name, own in terms.items() if any((v != v[first]).any() for v in own.values())
    ]
    if not varying:
        return []
    return [
        f"{share} keeps the variance between clusters in its denominator. For a term that varies "
        f"within clusters ({listing(varying, 3)}) it is therefore smaller than the partial eta "
        "squared of a repeated-measures ANOVA."
    ]


def of_partial_eta2(sample: Sample, design: Design) -> list[str]:
    notes = [
        "partial_eta2 uses type II sums of squares: each term after all that do not contain it."
    ]
    of_cluster = design.predictors.get(sample.units.name)
    has_own_effects = of_cluster is not None and has_levels(of_cluster)
    if sample.codes is not None and not has_own_effects:
        notes += within_clusters("partial_eta2", design.predictors, sample.codes)
    return notes


def held_at(levels: Levels | None) -> list[str]:
    """Give the values behind the names of a number's three levels."""
    if not isinstance(levels, Spread):
        return []
    low, mean, high = (f"{levels.mean + side * levels.sd:.4g}" for side in levels.SIDES)
    note = f"{levels.name} is held at its mean ({mean}) and one SD either side ({low} and {high})."
    if levels.mean - levels.sd < levels.x.min() or levels.mean + levels.sd > levels.x.max():
        note += " One of those is beyond the range of the data."
    return [note]


def of_comparison(comparison: Comparison) -> list[str]:
    compare = comparison.compare
    what = f"each mean[...] is the {comparison.outcome}"
    if not isinstance(compare, Categories):
        what = f"diff[...] is the slope of the {comparison.outcome}"
    notes = [
        f"For {compare.name}, {what}, averaged over the sample's rows. The comparisons are not "
        "adjusted for multiplicity.",
        *held_at(comparison.by),
    ]
    by = comparison.by
    terms = [set(map(str, term)) for term in comparison.equation.design.terms]
    if by is not None and not any({compare.name, by.name} <= term for term in terms):
        notes.append(
            f"The model has no interaction of {compare.name} and {by.name}, so it takes the "
            "coefficients of each to be the same at every level of the other. Add one to let them "
            "differ."
        )
    return notes


def details_of_comparison(comparison: Comparison) -> list[str]:
    held = {comparison.compare.name, comparison.by and comparison.by.name}
    others = [str(name) for name in comparison.equation.design.predictors if str(name) not in held]
    sentences = ["Comparisons are not adjusted for multiplicity."]
    if others:
        averaged = ", ".join(others)
        sentences.insert(
            0, f"Marginal quantities are averaged over the sample's values of {averaged}."
        )
    if isinstance(comparison.equation, Normal) and isinstance(comparison.compare, Categories):
        sentences.append("A standardized difference is in units of the residual SD.")
    return sentences


def details_of_family(equation: Equation, family: str, modelled: str) -> list[str]:
    if isinstance(equation, Normal):
        return []
    sentences = [f"The model is a {family} regression for {modelled}.", equation.prior_words]
    if equation.ratio_words:
        sentences.append(f"Each {equation.ratio_words} is the exponential of its coefficient.")
    return sentences


def of_ratios(equation: Equation) -> list[str]:
    if not equation.ratio_words:
        return []
    return [
        f"Each {equation.ratio_words} is the exponential of its slope, as are its limits. Its p is "
        "the slope's."
    ]


def of_moderation(model: ModeratedMediation) -> list[str]:
    levels = model.levels
    notes = held_at(levels)
    if model.has_index and levels.name in levels.columns:
        notes.append(f"index is the change in the indirect effect for each unit of {levels.name}.")
    elif model.has_index:
        notes.append(
            f"index is the indirect effect at a level of {levels.name}, less that at its reference."
        )
    elif model.indirect_varies:
        notes.append(
            f"With both of its paths moderated, the indirect effect is not linear in "
            f"{levels.name}, so there is no index."
        )
    return notes
