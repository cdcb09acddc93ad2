"""Numbers and rows that can be analysed, but that are probably not what they seem."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ijse.data.cells import clean, name_rows

# The columns by which SPSS, SAS, mice and Stata number their imputations.
_IMPUTATION = {"Imputation_", "imputation_", "_Imputation_", ".imp", "_mi_m", "_mj"}
# Qualtrics' codes and words for the response types that no respondent gave.
_TRIAL = re.compile(r"1|2|8|9|12|17|.*(preview|test|spam).*", re.I)
# Its columns that hold them, each beside one that shows the file to be Qualtrics'.
_TYPES = ("Status", "ResponseId"), ("Status", "ResponseID"), ("Status", "Finished"), ("V7", "V1")
TELLING = _IMPUTATION.union(*_TYPES, ["DistributionChannel", "filter_$"])
_CODE = re.compile(r"-[1-9]|-10+|[789]|-?(([6-9])\2+(\.\2+)?|(\d)\4\4+|9+[5-8]|99+0|9\.9+)")


def missing_codes(values: np.ndarray, labelled: Collection[float] = ()) -> list[float]:
    """Find values that are shaped like missing codes and stand apart at an end of a column."""

    def shaped(value: float) -> bool:
        return bool(_CODE.fullmatch(clean(round(float(value), 4))))

    if not (shaped(values.min()) or shaped(values.max())):
        return []
    (levels, counts), found = np.unique(values, return_counts=True), []
    ends = [next((v for v in side if not shaped(v)), np.nan) for side in (levels, levels[::-1])]
    for sign, (inner, outer) in (1, ends), (-1, ends[::-1]):
        line, ties = sign * levels[::sign], counts[::sign]
        if not ends[0] < ends[1] or sign * line[-1] == 7 or -10 < line[-1] < 0:
            continue  # Codes stand beside two other values at least. Those of one digit reach 8.
        start = int(np.searchsorted(line, sign * inner))
        for i in range(int(np.searchsorted(line, sign * outer)) + 1, len(line)):
            gap, steps = line[i] - line[i - 1], np.diff(line[start:i])[-5:]
            step = np.median(steps) if len(steps) else 1
            # One value must lie further out than the rest are wide. Ties, a label, or being the
            # only negative number make a smaller gap enough.
            weight = 8 if sign * line[i] in labelled else np.clip(ties[i:].sum() / 1.5, 1, 8)
            negative = sign < 0 and line[i - 1] <= 0 < line[i]
            far = negative or (gap * weight > line[i - 1] - line[start] and sign * line[-1] != 8)
            # Above a rating scale whose top is in common use, an unused point is gap enough.
            rated = line[start] in (0, 1) and len(steps) > 2 and line[i - 1] - line[start] == i - 1
            far |= rated and line[-1] < 10 and ties[i - 1] > len(values) / 20 and weight > 2
            if far and (gap > 3 * step or (step == 1 and gap >= 2)):
                found += list(sign * line[i:])
                break
    return sorted(found)


def marked_rows(data: pd.DataFrame, used: np.ndarray) -> tuple[list[str], list[str]]:
    """Give notes and warnings on rows, among those `used`, that another program has marked."""
    weight, notes, doubts = data.attrs.get("ijse", {}).get("weight"), [], []
    header = enumerate(data.columns.tolist())
    told = {name: data.iloc[:, j] for j, name in header if name in TELLING or name == weight}
    for name in _IMPUTATION.intersection(told):
        if (copies := told[name][used].nunique()) > 1:
            doubts.append(
                f"Column {name!r} numbers stacked imputations: {told[name].value_counts().max():,} "
                f"cases appear up to {copies} times each, so the standard errors are too small. "
                "Analyse each imputation alone and pool the results by Rubin's rules."
            )
    if "V1" in told and not clean(told["V1"].iloc[0]).startswith("R_"):
        del told["V1"]  # Older exports number their first ten columns, as any table may.
    for name, witness in *_TYPES, ("DistributionChannel",) * 2:
        if name in told and witness in told:
            kinds = [kind for kind in told[name].unique() if _TRIAL.fullmatch(clean(kind))]
            if (trial := told[name].isin(kinds).to_numpy() & used).any():
                doubts.append(
                    f"Column {name!r} marks {trial.sum():,} responses as Qualtrics previews, tests "
                    f"or spam ({name_rows(data.index, trial)}), yet they are analysed. Delete them."
                )
                break
    if weight and weight in told and (told[weight][used] != 1).any():
        doubts.append(
            f"The file is weighted by {weight!r}, so that its {len(data):,} rows stand for "
            f"{told[weight].clip(lower=0).sum():,.6g} cases, but each row is counted once here. If "
            "the weights are counts, repeat each row that many times. Other weights cannot be used."
        )
    if "filter_$" in told:
        codes = pd.factorize(told["filter_$"], sort=True)[0]  # The highest code is "selected".
        if (out := used & (codes < codes.max())).any():
            notes.append(
                f"The saved SPSS filter 'filter_$' keeps {(codes == codes.max()).sum():,} of "
                f"{len(out):,} rows, but the others are analysed too "
                f"({name_rows(data.index, out)}). To leave them out, delete the unselected cases."
            )
    return notes, doubts
