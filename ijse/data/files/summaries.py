"""Recognise rows of means, SDs and totals by their values, whatever they are called."""

import re
import warnings

import numpy as np
import pandas as pd

from ijse.data.cells import clean, name_rows

_MOST = 12  # rows in a block of summaries
_SURE = 1e-4  # Rows are left out when real cases would match as well with at most this chance.
_ODD = 1e-3  # the chance given to a label unlike all the others


def find_summaries(frame: pd.DataFrame) -> tuple[int, list[str]]:
    """Give the number of rows above the summaries at a table's foot, and doubts about others."""
    n, start = len(frame), frame.iloc[:50, :30].apply(pd.to_numeric, errors="coerce")
    numeric = np.flatnonzero(start.count().to_numpy() > frame.iloc[:50, :30].count().to_numpy() / 2)
    if n < 4 or not len(numeric):
        return n, []
    values = frame.iloc[:, numeric].apply(pd.to_numeric, errors="coerce").to_numpy(float)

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


def _unlike(labels: pd.DataFrame, k: int) -> np.ndarray:
    """Tell which of the last k rows begin unlike the others: with a word among IDs, say."""
    odd = np.zeros(k, bool)
    for column in labels.to_numpy(object).T:
        forms = ["" if pd.isna(c) else re.sub(r"-?\d[\d.e+-]*", "0", clean(c)) for c in column]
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
