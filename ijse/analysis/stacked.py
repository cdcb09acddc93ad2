"""A table that holds several imputed data sets, one under another, as the commands take it."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import check_count
from ijse.core.doubts import DataWarning, IJSEWarning, announce
from ijse.core.pooling import pool
from ijse.core.result import Result
from ijse.data.cells import caseless, locate, name_rows
from ijse.data.column import tidy

# How SPSS, Stata and mice mark the incomplete data, with SPSS's label for that number.
ORIGINAL = {"0", "original data"}
LEAST_SHARED = 0.05  # of the outcome's values, between two imputations


def analyse_stacked(
    analysis: Callable[..., Result],
    data: pd.DataFrame,
    imputation: Hashable,
    rng: int | None = None,
    **options: Any,
) -> Result:
    """Run the analysis on each of the copies that the column ``imputation`` numbers, and pool."""
    copies = _copies(data, imputation)
    originals = [copies.pop(label) for label in list(copies) if label in ORIGINAL]
    if len(copies) < 2:
        raise ValueError(
            f"imputation: column {imputation!r} must number at least two imputed data sets, "
            f"besides the original data, number 0; it has {len(copies)}."
        )

    # One stream runs through all the fits, so that each has draws of its own.
    stream = np.random.default_rng(None if rng is None else check_count("seed", rng, 0))
    most_rows = max(map(len, copies.values()))
    fits = []
    for label, copy in copies.items():
        try:
            fits.append(analysis(copy, rng=stream, **options))
        except ValueError as error:
            if len(copy) < max(len(copies), most_rows):
                raise ValueError(
                    f"imputation: column {imputation!r} parts the table into {len(copies):,} data "
                    f"sets, and number {label} has only {len(copy):,} rows. It should number whole "
                    f"copies of the data, not cases or groups. The fit said: {error}"
                ) from error
            if not fits:  # the fault is more likely the call's than this copy's
                raise
            raise ValueError(f"In imputation {label}: {error}") from error
    result = pool(fits)
    doubts = _nothing_shared(copies, imputation, options["y"])
    notes = result.notes
    if originals:
        doubts += _only_some_cases(originals[0], most_rows)
        notes = (_original_left_out(originals[0]), *notes)
    announce(doubts)
    return replace(result, notes=notes, _doubts=(*doubts, *result._doubts))


def _copies(data: pd.DataFrame, imputation: Hashable) -> dict[str, pd.DataFrame]:
    """The rows of each imputation, in the order of their numbers."""
    position = locate(imputation, data.columns.tolist(), "imputation")
    codes, labels = pd.factorize(tidy(data.iloc[:, position]), sort=True)
    if (codes < 0).any():
        raise ValueError(
            f"imputation: column {imputation!r} is empty in {name_rows(data.index, codes < 0)}. "
            "Give every row its imputation's number, and the original data 0."
        )
    return {caseless(labels[code]): copy for code, copy in data.groupby(codes)}


def _nothing_shared(
    copies: dict[str, pd.DataFrame], imputation: Hashable, outcome: Hashable
) -> list[IJSEWarning]:
    """Imputed copies all have the values that were seen. Years or people have their own."""
    first, second, *_ = copies.values()
    position = locate(outcome, first.columns.tolist(), "y")
    if first.iloc[:, position].isin(second.iloc[:, position]).mean() >= LEAST_SHARED:
        return []
    message = (
        f"The data sets that {imputation!r} numbers have almost no value of {outcome!r} in common. "
        "Unless the whole outcome was imputed, as plausible values are, they are not copies of one "
        "data set, and these results mean nothing. For repeated measures, use cluster instead."
    )
    return [DataWarning(message)]


def _original_left_out(original: pd.DataFrame) -> str:
    note = f"Left out imputation 0 ({len(original):,} rows), as the original, incomplete data."
    if original.notna().to_numpy().all():
        note += " If it is an imputed data set, number them from 1."
    return note


def _only_some_cases(original: pd.DataFrame, n_rows: int) -> list[IJSEWarning]:
    if len(original) <= n_rows:
        return []
    message = (
        f"The original data have {len(original):,} rows, but no imputation has over {n_rows:,}, "
        "and only those are analysed. Each imputation must hold the complete cases too. In Stata, "
        "run `mi convert flong` before you save the file."
    )
    return [DataWarning(message)]
