"""Numbers and rows that can be analysed, but that are probably not what they seem."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from ijse.data.cells import clean, name_rows

# The columns by which SPSS, SAS, mice and Stata number their imputations.
_IMPUTATION = ("Imputation_", "_Imputation_", ".imp", "_mi_m", "_mj")
_QUALTRICS = {"ResponseId", "ResponseID", "StartDate", "Finished", "Progress"}
# Qualtrics' codes and words for the response types that no respondent gave.
_TRIAL = re.compile(r"1|2|8|9|12|17|.*(preview|test|spam).*", re.I)
TELLING = {*_IMPUTATION, *_QUALTRICS, "Status", "DistributionChannel", "V1", "V7", "filter_$"}
_CODE = re.compile(r"-[1-9]|[789]|-?(([6-9])\2+(\.\2+)?|9+[5-8]|9\.9+)")


def missing_codes(values: np.ndarray, labelled: Collection[float] = ()) -> list[float]:
    """Find values that are shaped like missing codes and stand apart at an end of a column."""

    def shaped(value: float) -> bool:
        return bool(_CODE.fullmatch(clean(round(float(value), 4))))

    if not (shaped(values.min()) or shaped(values.max())):
        return []
    levels, counts = np.unique(values, return_counts=True)
    ends = [next((v for v in side if not shaped(v)), np.nan) for side in (levels, levels[::-1])]
    if np.isnan(ends[0]) or len(levels) < 3:
        return []
    found = []
    for sign, (inner, outer) in (1, ends), (-1, ends[::-1]):
        line, ties = sign * levels[::sign], counts[::sign]
        if line[-1] in (7, 8) or -10 < line[-1] < 0:
            continue  # Codes of one digit run up to 9.
        start = int(np.searchsorted(line, sign * inner))
        for i in range(int(np.searchsorted(line, sign * outer)) + 1, len(line)):
            gap, steps = line[i] - line[i - 1], np.diff(line[start:i])[-5:]
            step = np.median(steps) if len(steps) else 1
            # One value must lie further out than the rest are wide. Ties, a label, or being the
            # only negative number make a smaller gap enough.
            weight = 8 if sign * line[i] in labelled else np.clip(ties[i:].sum() / 1.5, 1, 8)
            far = gap * weight > line[i - 1] - line[start] or (
                sign < 0 and line[i - 1] <= 0 < line[i]
            )
            if far and (gap > 3 * step or (step == 1 and gap >= 2)):
                found += list(sign * line[i:])
                break
    return sorted(found)


def doubt_rows(data: pd.DataFrame, used: np.ndarray) -> Iterator[str]:
    """Warn of rows, among those `used`, that a survey tool or a statistics program has marked."""
    names = [name for name in data.columns.drop_duplicates(keep=False) if isinstance(name, str)]

    def marked(name: str, pattern: re.Pattern[str]) -> np.ndarray:
        codes, levels = pd.factorize(data[name] if name in names else np.full(len(data), np.nan))
        return np.array([*(bool(pattern.fullmatch(clean(v))) for v in levels), False])[codes] & used

    for name in set(_IMPUTATION).intersection(names):
        if (copies := data[name][used].nunique()) > 1:
            yield (
                f"Column {name!r} numbers stacked imputations: {data[name].value_counts().max():,} "
                f"cases appear up to {copies} times each, so the standard errors are too small. "
                "Analyse each imputation alone and pool the results by Rubin's rules."
            )
    status = "Status" if _QUALTRICS.intersection(names) - {"StartDate", "Progress"} else ""
    if "V7" in names and "V1" in names and clean(data["V1"].iloc[0]).startswith("R_"):
        status = "V7"  # Older exports number their first ten columns.
    for name in [name for name in (status, "DistributionChannel") if name in names]:
        if (trial := marked(name, _TRIAL)).any():
            yield (
                f"Column {name!r} marks {trial.sum():,} responses as Qualtrics previews, tests or "
                f"spam ({name_rows(data.index, trial)}), yet they are analysed. Delete those rows."
            )
            break
    weight = data.attrs.get("ijse", {}).get("weight")
    if weight in names and (data[weight][used] != 1).any():
        yield (
            f"The file is weighted by {weight!r}, so that its {len(data):,} rows stand for "
            f"{data[weight].clip(lower=0).sum():,.6g} cases, but each row is counted once here. If "
            "the weights are counts, repeat each row that many times. Other weights cannot be used."
        )


def note_filter(data: pd.DataFrame, used: np.ndarray) -> Iterator[str]:
    """Mention the rows that SPSS's Select Cases left out when it was last used."""
    if list(data.columns).count("filter_$") == 1:
        out = np.array([clean(v) not in ("1", "Selected") for v in data["filter_$"]])
        if (out & used).any():
            yield (
                f"The saved SPSS filter 'filter_$' keeps {(~out).sum():,} of {len(out):,} rows, "
                f"but the others are analysed too ({name_rows(data.index, out & used)}). To leave "
                "them out, delete the unselected cases."
            )
