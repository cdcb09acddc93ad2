"""Numbers and rows that can be analysed, but are not what they seem: codes, copies, summaries."""

import re
import warnings
from collections.abc import Collection, Iterable
from typing import Any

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
_MOST = 12  # rows in a block of summaries
_SURE = 1e-4  # Rows are left out when real cases would match as well with at most this chance.
_ODD = 1e-3  # the chance given to a label unlike all the others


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
    """Give the reader's notes and warnings, and those on `used` rows that a program has marked."""
    learnt = data.attrs.get("ijse", {})
    notes, doubts = [*learnt.get("notes", ())], [*learnt.get("doubts", ())]
    header, weight = enumerate(data.columns.tolist()), learnt.get("weight")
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


def find_summaries(frame: pd.DataFrame) -> tuple[int, list[str]]:
    """Give the number of rows above the summaries at a table's foot, and doubts about others."""
    n, start = len(frame), frame.iloc[:50, :30].apply(pd.to_numeric, errors="coerce")
    numeric = np.flatnonzero(start.count().to_numpy() > frame.iloc[:50, :30].count().to_numpy() / 2)
    if n < 4 or not len(numeric):
        return n, []
    values = np.array(frame.iloc[:, numeric].apply(pd.to_numeric, errors="coerce").astype(float))

    def chance(start: int, stop: int) -> float:
        odd = _unlike(frame.iloc[max(0, start - 100) : stop, :2], stop - start)
        # A long table is worth a pass only for one row, or for rows that stand out.
        worth = odd[0] or (stop - start - 1) * values[:start].size < 500_000
        return _chance(values[:start], values[start:stop], odd) if worth else np.inf

    blocks = {start: chance(start, n) for start in range(n - 1, max(2, n - _MOST - 1), -1)}
    end = min(blocks, key=blocks.__getitem__) if min(blocks.values()) < _SURE else n
    # The first subtotal is near the sum, or the mean, of all the rows above it.
    head = pd.DataFrame(values[: min(end - 1, 300)])
    sums, means = head.expanding(3).sum().shift(), head.expanding(3).mean().shift()
    near = (np.isclose(sums, head, 1e-3) | np.isclose(means, head, 5e-3)).mean(axis=1) >= 0.5
    suspects = [i for i in np.flatnonzero(near)[:9].tolist() if chance(i, i + 1) < _ODD / 2]
    suspects += [n - 1] if end == n and blocks[n - 1] < 10 * _SURE else []
    advice = "looks like a subtotal or other summary, yet it is read as a case. If so, delete it."
    return end, [f"The file's {name_rows(frame.index, [i])} {advice}" for i in suspects[:1]]


@np.errstate(all="ignore")
def summary_rows(data: pd.DataFrame, columns: Iterable[Any], used: np.ndarray) -> list[str]:
    """Warn of summaries that are `used` as cases, in a table that another program has read."""
    last = np.arange(max(3, len(data) - _MOST), len(data) if len(data) < 50_000 else 0)
    # The first is a sum, mean or count of each of the `columns`, which is quick to rule out.
    for values in (c for c in columns if isinstance(c, np.ndarray) and c.dtype.kind in "iuf"):
        if len(last):
            sums, counts = np.nancumsum(values)[last - 1], np.cumsum(values == values)[last - 1]
            last = last[(abs(values[last] - [sums, sums / counts, counts]) < 0.051).any(axis=0)]
    if not (len(last) and (rows := used & (np.arange(len(data)) >= find_summaries(data)[0])).any()):
        return []
    where = name_rows(data.index, rows)
    return [f"Totals, means or other summaries seem to be analysed as cases: delete {where}."]


def _unlike(labels: pd.DataFrame, k: int) -> np.ndarray:
    """Tell which of the last k rows begin unlike the others: with a word among IDs, say."""
    odd = np.zeros(k, bool)
    for column in labels.astype(object).where(labels.notna(), "").to_numpy().T:
        forms = [re.sub(r"-?\d[\d.e+-]*", "0", clean(cell)) for cell in column]
        usual = set(forms[:-k])
        if len(usual) <= max(1, (len(forms) - k) / 3):
            # A word that recurs may be a small group's label, but not under numbers.
            last, mixed = forms[-k:], usual != {"0"}
            usual |= {f for f in last if forms.count(f) > 1 and ("0" in f or (f and mixed))}
            odd |= [form not in usual for form in last]
    return odd


def _chance(above: np.ndarray, rows: np.ndarray, odd: np.ndarray) -> float:
    """Give the chance that cases would match the statistics of those above as well as these do."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        count, sd = np.isfinite(above).sum(axis=0), np.nanstd(above, axis=0, ddof=1)
        total, low, high = np.nansum(above, 0), np.nanmin(above, 0), np.nanmax(above, 0)
        moments = [total, total / count, sd, sd**2, sd / count**0.5, sd * (1 - 1 / count) ** 0.5]
        statistics = np.array([*moments, count, low, high, np.nanmedian(above[:50_000], 0)])
        found, whole = 1.0, ~(above[:5000] % 1 > 0).any(axis=0)
        for row, unlike in zip(rows, odd, strict=True):
            # A value matches if it does so to as many digits as it has.
            exact = [np.isclose(row.round(d), row, 1e-12, 0) for d in range(9)]
            unit = np.fmax(0.1 ** np.argmax([*exact, np.isfinite(row)], axis=0), 1e-9 * abs(row))
            hits, filled = abs(statistics - row) < 0.999 * unit, np.isfinite(row)
            # So do fractions under whole numbers, which may be the means of one group.
            hits = np.vstack([hits, (row % 1 > 0) & whole & (filled.sum() > 1)])
            # One that many cases have is no evidence, and cases often tie with an extreme.
            share = (above == row).mean(axis=0)
            luck = np.clip(2 * unit / (np.fmax(high, row) - np.fmin(low, row)), share, 1)
            rare = filled & (share < 0.02)
            fits = (hits.sum(1) > filled.sum() / 2) & (hits[:, rare].sum(1) >= 0.6 * rare.sum())
            each = np.where(hits & rare & fits[:, None], luck, 1).prod(axis=1)
            best = each.min() if unlike else each[: len(moments)].min()
            if not (unlike or fits.any()):
                return np.inf
            found *= (best * _ODD if best < 1 else 0.5) if unlike else best if best < 1e-3 else 1
    return found
