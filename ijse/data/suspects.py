"""Values and rows that are not what they seem: missing codes, copies and trial runs."""

import re
from collections.abc import Collection
from itertools import takewhile

import numpy as np
import pandas as pd

from ijse.data.cells import clean, name_rows

# The columns by which SPSS, SAS, mice and Stata number their imputations.
_IMPUTATION = {"Imputation_", "imputation_", "_Imputation_", ".imp", "_mi_m", "_mj"}
# Names that people choose. These could also flag the imputed cases, so the copies must be alike.
_BY_HAND = {"imputation", "Imputation", "imp"}
_IMPUTATION |= _BY_HAND
# Qualtrics' codes and words for the response types that no respondent gave.
_TRIAL = re.compile(r"1|2|8|9|12|17|.*(preview|test|spam).*", re.I)
# Its columns that hold them, each beside one that shows the file to be Qualtrics'.
_TYPES = [
    ("Status", "ResponseId"),
    ("Status", "ResponseID"),
    ("Status", "Finished"),
    ("V7", "V1"),
    ("DistributionChannel", "DistributionChannel"),
]
_FILTER = "filter_$"
# The columns that tell about the rows, and so are read even if no model uses them.
TELLING = _IMPUTATION.union(*_TYPES, [_FILTER])
# What people choose for a missing answer: -1, -100, 9, 88, 555, 998, 990, 99.9 and the like.
_CODE = re.compile(r"-[1-9]|-10+|[789]|-?(([6-9])\2+(\.\2+)?|(\d)\4\4+|9+[5-8]|99+0|9\.9+)")


def missing_codes(values: np.ndarray, labelled: Collection[float]) -> list[float]:
    """Find values that are shaped like missing codes and stand apart at an end of a column."""
    if not (_is_shaped(values.min()) or _is_shaped(values.max())):
        return []
    levels, ties = np.unique(values, return_counts=True)
    low = _codes_at_end(levels[::-1], ties[::-1], labelled, sign=-1)
    high = _codes_at_end(levels, ties, labelled, sign=1)
    return sorted(low + high)


def _is_shaped(value: float) -> bool:
    return bool(_CODE.fullmatch(clean(round(float(value), 4))))


def _codes_at_end(
    levels: np.ndarray, ties: np.ndarray, labelled: Collection[float], sign: int
) -> list[float]:
    """Give the codes at the end of `levels`, which rise if `sign` is 1 and fall if it is -1."""
    line = sign * levels  # rising
    # Those from `start` to `stop` are surely real values.
    start = len(list(takewhile(_is_shaped, levels)))
    stop = len(levels) - len(list(takewhile(_is_shaped, levels[::-1])))
    # Codes stand beside two other values at least. Those of one digit reach 8, and lie outwards.
    if stop - start < 2 or levels[-1] == 7 or -10 < line[-1] < 0:
        return []
    for i in range(stop, len(line)):
        top = line[i - 1]
        gap = line[i] - top
        width = top - line[start]
        steps = np.diff(line[start:i])[-5:]
        step = np.median(steps)
        if not (gap > 3 * step or (step == 1 and gap >= 2)):
            continue
        # One value must lie further out than the rest are wide. Ties or a label make up to an
        # eighth of that enough. An 8 at the end is too often a count or a dose.
        weight = 8 if levels[i] in labelled else np.clip(ties[i:].sum() / 1.5, 1, 8)
        far = gap * weight > width and levels[-1] != 8
        first_negative = levels[i] < 0 <= levels[i - 1]
        # Above a rating scale whose top is in common use, an unused point is gap enough.
        rated = line[start] in (0, 1) and len(steps) > 2 and width == i - 1
        above_scale = rated and line[-1] < 10 and ties[i - 1] > ties.sum() / 20 and weight > 2
        if far or first_negative or above_scale:
            return levels[i:].tolist()
    return []


def marked_rows(
    data: pd.DataFrame, used: np.ndarray, weighted: bool
) -> tuple[list[str], list[str]]:
    """Give notes and warnings on the `used` rows that a program has marked as no ordinary cases.

    ``weighted`` says that the caller has chosen weights, so that the file's own need no warning.
    """
    weight = data.attrs.get("ijse", {}).get("weight")
    marks = {
        name: data.iloc[:, j]
        for j, name in enumerate(data.columns.tolist())
        if name in TELLING or (weight and name == weight)
    }
    doubts = []
    for name in _IMPUTATION.intersection(marks):
        doubts += _stacked(marks[name], used)
    doubts += _trial_runs(marks, used)
    if weight in marks and not weighted:
        doubts += _weighted_cases(marks[weight], used)
    notes = _filtered(marks[_FILTER], used) if _FILTER in marks else []
    return notes, doubts


def _stacked(imputation: pd.Series, used: np.ndarray) -> list[str]:
    copies = imputation[used].nunique()
    sizes = imputation.value_counts()
    if copies < 2 or (imputation.name in _BY_HAND and (copies < 3 or sizes.nunique() > 1)):
        return []
    return [
        f"Column {imputation.name!r} numbers stacked imputations: "
        f"{sizes.max():,} cases appear up to {copies} times each, so the "
        "standard errors are too small. Analyse each imputation alone and give the results to "
        "ijse.pool, which applies Rubin's rules. A command does both with "
        f"--imputation {imputation.name}."
    ]


def _trial_runs(marks: dict[str, pd.Series], used: np.ndarray) -> list[str]:
    for name, witness in _TYPES:
        if name not in marks or witness not in marks:
            continue
        # Older exports number their first ten columns, as any table may.
        if witness == "V1" and not clean(marks["V1"].iloc[0]).startswith("R_"):
            continue
        column = marks[name]
        kinds = [kind for kind in column.unique() if _TRIAL.fullmatch(clean(kind))]
        trial = column.isin(kinds).to_numpy() & used
        if trial.any():
            return [
                f"Column {name!r} marks {trial.sum():,} responses as Qualtrics previews, tests "
                f"or spam ({name_rows(column.index, trial)}), yet they are analysed. Delete them."
            ]
    return []


def _weighted_cases(weights: pd.Series, used: np.ndarray) -> list[str]:
    if (weights[used] == 1).all():
        return []
    return [
        f"The file is weighted by {weights.name!r}, so that its {len(weights):,} rows stand for "
        f"{weights.clip(lower=0).sum():,.6g} cases, but each row is counted once here. If they "
        f"are sampling weights, use sampling_weights={weights.name!r}, or --sampling-weights. If "
        "they are counts, repeat each row that many times."
    ]


def _filtered(column: pd.Series, used: np.ndarray) -> list[str]:
    codes, _ = pd.factorize(column, sort=True)
    selected = codes == codes.max()
    others = used & ~selected
    if not others.any():
        return []
    return [
        f"The saved SPSS filter 'filter_$' keeps {selected.sum():,} of {len(column):,} rows, but "
        f"the others are analysed too ({name_rows(column.index, others)}). To leave them out, "
        "delete the unselected cases."
    ]
