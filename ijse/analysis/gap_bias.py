"""Signs that the normal model describes the gaps wrongly, which biases the estimates.

The model predicts a missing value from the rest of its row by a straight line. If the rows with
gaps are like the others, the best line will do. If they lie to one side, the truth must be a line.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ijse.core.doubts import IJSEWarning, ModelWarning
from ijse.data.sample import Sample
from ijse.models.terms import Columns

CLEAR = 2.58  # standard errors from zero, which chance reaches once in 100
# In simulations with gamma errors, a slope's bias in SEs was about half of `_skew`'s product.
MAX_SKEW_PRODUCT = 1.0
MAX_SHIFT = 2.0  # in SEs, of the combination of slopes that a curve would move the most
FEW_ROWS = 20  # seen rows, too few to show a shape

# A fault, and its remedy.
_SKEWED = (
    "whose errors are skewed",
    "Put {other} on a scale with less skew, such as its logarithm.",
)
_CURVED = (
    "and {name} follows {other} along a curve",
    "Add the square of {other} as a predictor if that column has no gaps. Otherwise impute with a "
    "model that has the square, and use ijse.pool.",
)


@dataclass(frozen=True)
class _Subset:
    """Some of the rows, with their columns, weights and independent units."""

    columns: Columns
    weights: np.ndarray
    units: np.ndarray

    def where(self, chosen: np.ndarray) -> "_Subset":
        columns = {name: values[chosen] for name, values in self.columns.items()}
        return _Subset(columns, self.weights[chosen], self.units[chosen])

    def mean(self, values: np.ndarray) -> float:
        return float(np.average(values, weights=self.weights))

    def line(
        self, values: np.ndarray, given: Sequence[str], fitted_to: np.ndarray | bool = True
    ) -> np.ndarray:
        """Every row's prediction, by least squares on the rows that are ``fitted_to``."""
        standard = [self.scaled(self.columns[name]) for name in given]
        design = np.column_stack([np.ones(len(values)), *standard])
        root = np.sqrt(self.weights) * fitted_to
        return design @ np.linalg.lstsq(design * root[:, None], values * root, rcond=None)[0]

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """With a mean of 0 and an SD of 1, unless they are constant."""
        centred = values - self.mean(values)
        return centred / (np.sqrt(self.mean(centred**2)) or 1)

    def errors(self, values: np.ndarray, given: Sequence[str]) -> np.ndarray:
        return self.scaled(values - self.line(values, given))

    def clear_mean(self, terms: np.ndarray) -> float:
        """The mean of the terms, or zero if chance could explain it."""
        totals = np.bincount(self.units, self.weights * terms)
        is_clear = abs(totals.sum()) > CLEAR * np.linalg.norm(totals)
        return self.mean(terms) if is_clear else 0.0


def signs_of_bias(
    columns: Columns, seen: Mapping[str, np.ndarray], responses: Sequence[str], sample: Sample
) -> list[IJSEWarning]:
    """Warn of the strongest sign, if it is past its limit. Causes come before their responses."""
    names = list(columns)
    n_rows = len(sample.index)
    weights = np.ones(n_rows) if sample.weights is None else sample.weights
    units = np.arange(n_rows) if sample.codes is None else sample.codes
    strengths = {}
    for name, own in seen.items():
        # Its gaps are predicted from the columns that most of those rows have.
        given = [other for other in names if other not in seen or seen[other][~own].mean() > 0.5]
        usable = np.ones(n_rows, bool)
        for other in seen.keys() & given:
            usable &= seen[other]
        rows = _Subset(columns, weights, units).where(usable)
        known = own[usable]
        if known.all() or known.sum() < FEW_ROWS + len(given):
            continue
        later = names[names.index(name) + 1 :]
        for other in given:
            if other in later and other in responses:
                strengths[name, other, _SKEWED] = _skew(rows, name, known, given, other)
            else:
                strengths[name, other, _CURVED] = _curve(rows, name, known, given, other)
    if max(strengths.values(), default=0) <= 1:
        return []
    return [_warning(*max(strengths, key=lambda sign: strengths[sign]))]


def _skew(
    rows: _Subset, name: str, known: np.ndarray, given: Sequence[str], response: str
) -> float:
    """The bias from a response's skewed errors, over its limit.

    Predicting backwards from such a response takes a curve. That curve is mostly where no value
    was seen, but the skew shows in every row.
    """
    others = [other for other in given if other != response]
    errors = rows.errors(rows.columns[response], others)
    selection = rows.clear_mean(errors * rows.errors(1.0 * known, others))
    # A bounded odd function, unlike the cube, is not swayed by a few values in symmetric tails.
    bounded = np.tanh(errors)
    lopsided = rows.clear_mean(bounded - rows.mean(1 - bounded**2) * errors)
    if not (selection and lopsided):
        return 0
    skewness = rows.mean(errors**3)
    both = rows.where(known)
    left, right = (both.errors(both.columns[each], others) for each in (name, response))
    link = both.clear_mean(left * right)
    return abs(selection * skewness * link) * np.sqrt(len(known)) / MAX_SKEW_PRODUCT


def _curve(rows: _Subset, name: str, known: np.ndarray, given: Sequence[str], other: str) -> float:
    """The bias from a bend along a column in which the gaps lie to one side, over its limit."""
    along = rows.scaled(rows.columns[other])
    if not rows.clear_mean(along * rows.scaled(1.0 * known)):
        return 0
    bend = along**2 - rows.line(along**2, given, known)
    there = rows.where(known)
    bend_variance = there.mean(bend[known] ** 2)
    if bend_variance < 1e-12:  # it has two values, or its square is in the model
        return 0
    errors = there.errors(there.columns[name], given)
    missed = ~known * bend * there.clear_mean(errors * bend[known]) / bend_variance
    return np.sqrt(len(known) * rows.mean(rows.line(missed, given) ** 2)) / MAX_SHIFT


def _warning(name: str, other: str, sign: tuple[str, str]) -> IJSEWarning:
    fault, remedy = (text.format(name=repr(name), other=repr(other)) for text in sign)
    return ModelWarning(
        f"The gaps in {name!r} may be modelled wrongly: the rows that lack it differ in {other!r}, "
        f"{fault}. That can bias the estimates, which no interval allows for. {remedy}"
    )
