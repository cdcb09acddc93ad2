"""``incomplete="model"``: when rows with gaps can be kept, and what to say of them."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from ijse.analysis.columns import has_levels
from ijse.analysis.gap_bias import signs_of_bias
from ijse.analysis.procedure import Options, fit_and_judge
from ijse.core.checks import check_choice, listing
from ijse.core.doubts import FewUnitsWarning, IJSEWarning, ModelWarning
from ijse.core.result import Result
from ijse.data.collinearity import check_collinear, find_product
from ijse.data.missing import IMPUTE
from ijse.data.sample import Sample
from ijse.models.equation import System
from ijse.models.incomplete import Incomplete
from ijse.models.terms import Columns

FEW_TOGETHER = 10  # rows that have both of two columns


def read_incomplete(incomplete: Any, obstacles: Mapping[str, Any]) -> str:
    """Sample's ``gaps``. ``obstacles`` are the options, used or not, that rule the model out."""
    check_choice("incomplete", incomplete, ("drop", "model"))
    in_use = [words for words, used in obstacles.items() if used]
    if incomplete == "model" and in_use:
        raise ValueError(
            f"incomplete='model' takes the columns to be jointly normal, which rules out "
            f"{in_use[0]}. Instead {IMPUTE}."
        )
    if incomplete == "model":
        return "keep"
    return "drop" if in_use else "could keep"


def fit_with_gaps(
    model: System,
    columns: Columns,
    options: Options,
    sample: Sample,
    title: str,
    doubts: Sequence[IJSEWarning] = (),
    details: Sequence[str] = (),
) -> Result:
    """`fit_and_judge` for rows with gaps. ``columns`` are the last equation's, and the outcome."""
    names = list(columns)
    everywhere = np.ones(len(sample.index), bool)
    by_name = {str(name): own for name, own in sample.seen.items()}
    seen = np.array([by_name.get(name, everywhere) for name in names])
    predictors = names[: -len(model.equations)]
    complete = {name: columns[name] for name in predictors if name not in by_name}
    doubts = [*doubts, *_check_pairs(by_name, columns), *_products(by_name, columns)]
    for name, own in by_name.items():
        _check_column(name, own, columns, complete)

    incomplete = Incomplete(model, names, seen)
    incomplete.check_rank()
    doubts += signs_of_bias(columns, by_name, names[len(predictors) :], sample)
    sample.notes.append(_kept(sample))
    sample.notes.append(
        "The gaps are taken to be missing at random: whether a value is missing may depend on what "
        "was seen of its row, but not on the value itself. The columns are modelled as jointly "
        "normal. The standard errors do not need that, but the estimates do, unless the gaps are "
        "purely by chance: skewed errors or curved relations can bias them badly."
    )
    binary = [name for name in predictors if name in by_name and has_levels({"": columns[name]})]
    if binary:
        sample.notes.append(f"Modelled as normal, though it has two values: {listing(binary)}.")
    return fit_and_judge(
        incomplete, options, sample, title, doubts, [*details, _for_a_paper(sample)]
    )


def _complete_rows(seen: Mapping[Any, np.ndarray]) -> np.ndarray:
    return np.all(list(seen.values()), axis=0)


def _for_a_paper(sample: Sample) -> str:
    n_kept = np.sum(~_complete_rows(sample.seen))
    return (
        f"Of {n_kept + sample.n_dropped:,} incomplete observations, {n_kept:,} could be kept by "
        "the full-information likelihood, which takes the variables to be jointly normal and the "
        "values to be missing at random."
    )


def _kept(sample: Sample) -> str:
    n_rows = len(sample.index)
    n_complete = _complete_rows(sample.seen).sum()
    counts = {name: np.sum(~seen) for name, seen in sample.seen.items()}
    listed = ", ".join(f"{name}: {count:,}" for name, count in counts.items())
    n_values = n_rows * sample.n_columns
    return (
        f"Used {n_rows:,} rows, of which {n_complete:,} are complete. They have "
        f"{n_values - sum(counts.values()):,} of their {n_values:,} values (missing in {listed})."
    )


def _products(seen: Mapping[str, np.ndarray], columns: Columns) -> list[IJSEWarning]:
    """Warn of a square or an interaction that was made by hand, from a column with gaps."""
    rows = _complete_rows(seen)
    *others, _ = columns
    there = {name: columns[name][rows] for name in others}
    lacking = {name: values for name, values in there.items() if name in seen}
    if rows.sum() < FEW_TOGETHER or not (found := find_product(there, lacking, there)):
        return []
    product, first, second = found
    what = f"square of {first!r}" if first == second else f"product of {first!r} and {second!r}"
    message = (
        f"Column {product!r} is the {what}, so they cannot be jointly normal, and modelling "
        f"their gaps can bias the estimates badly. Instead {IMPUTE}. The imputation model must "
        "know of the product."
    )
    return [ModelWarning(message)]


def _check_pairs(seen: Mapping[str, np.ndarray], columns: Columns) -> list[IJSEWarning]:
    """Refuse two columns whose relation no rows show, and warn of two that few rows have."""
    counts = {repr(name): own.sum() for name, own in seen.items()}
    for first, second in permutations(seen, 2):
        values = columns[first][seen[first] & seen[second]]
        pair = f"{first!r} and {second!r}"
        if not len(values):
            raise ValueError(
                f"Columns {pair} are never seen together: no row has both, so nothing shows how "
                "they are related. Leave one of them out."
            )
        if np.ptp(values) == 0:
            raise ValueError(
                f"In every row that has both {pair} ({len(values):,} in all), {first!r} is "
                f"{values[0]:g}, so nothing shows how they are related. Leave one of them out."
            )
        counts[f"both {pair}"] = len(values)
    rarest = min(counts, key=lambda name: counts[name])
    if counts[rarest] >= FEW_TOGETHER:
        return []
    message = (
        f"Only {counts[rarest]} rows have {rarest}. The results rest on those few, and on the "
        "normal model, so their standard errors may be too small."
    )
    return [FewUnitsWarning(message)]


def _check_column(name: str, seen: np.ndarray, columns: Columns, complete: Columns) -> None:
    """Refuse a column whose rows are too few, or leave out some level of a complete predictor."""
    if seen.sum() < len(columns) + 2:
        raise ValueError(
            f"Column {name!r} has a value in only {seen.sum():,} rows, and a model of "
            f"{len(columns):,} columns needs {len(columns) + 2:,}. Use fewer columns."
        )
    there = {other: values[seen] for other, values in {**complete, name: columns[name]}.items()}
    try:
        check_collinear(there, f"rows that have {name!r}")
    except ValueError as error:
        hint = f"If {name!r} is missing for the whole of a category, drop that category's rows."
        raise ValueError(f"{error} {hint}") from None
