"""The complete rows of a user's columns, as numbers, dummies or group codes."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import check_clusters, listing, require_memory
from ijse.data.cells import clean, rows, tidy, to_number

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?")
# Amounts and dates as people write them: not readable as they stand, yet not categories either.
_QUANTITY = re.compile(
    r"[-+($€£¥ ]*\d[\d.,'’ ]*[-%$€£¥) ]*"
    r"|(\d{1,4}([-/.])\w{1,3}\2\d{1,4}|\d\d? \w{3,9}\.? \d{4}|\w{3,9}\.? \d\d?, \d{4})( .*)?"
)


class Sample:
    """The complete rows of the columns in use, handed out in the form that a model needs.

    Attributes
    ----------
    index : Index
        The caller's labels of the complete rows.
    n_dropped : int
        How many rows had a missing value in a column in use.
    notes : list of str
        What a reader of the results should know. It grows as columns are asked for.
    doubts : list of str
        Warnings about the data, which grow likewise.
    few_valued : dict
        The predictors of a few whole numbers that were given one slope, with those numbers.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        taken: Mapping[int, tuple[str, Hashable]],
        cluster: list[Hashable],
        categorical: set[Hashable],
        reference: Mapping[Hashable, Any],
    ) -> None:
        # What read_data learnt about the file and its columns: value labels, notes and doubts.
        learnt = data.attrs.get("ijse", {})
        self.notes: list[str] = list(learnt.get("notes", []))
        self.doubts: list[str] = list(learnt.get("doubts", []))
        self.few_valued: dict[Hashable, list[int]] = {}
        self._cluster, self._reference = cluster, reference
        self._categorical = categorical | set(reference)
        self._declared = set(self._categorical)
        self._titles = {name: f"{role}: column {name!r}" for role, name in taken.values()}
        described = learnt.get("columns", {})
        self._about = {name: described.get(data.columns[j], {}) for j, (_, name) in taken.items()}

        columns, gaps = {}, {}
        complete = np.ones(len(data), bool)
        for position, (_, name) in taken.items():
            column = data.iloc[:, position]
            if isinstance(column.dtype, pd.CategoricalDtype):
                self._declared.add(name)
            try:
                columns[name] = column = tidy(column)
            except TypeError as error:
                raise TypeError(f"{self._titles[name]} must hold one value per row.") from error
            # Nullable and Arrow floats can hold a NaN that isna() does not count.
            gap = np.isnan(_floats(column)) if column.dtype.kind == "f" else column.isna().values
            if gap.any():
                gaps[name] = int(gap.sum())
                complete &= ~gap
            if "note" in self._about[name]:
                self._note(self._about[name]["note"])

        counts = ", ".join(f"{name}: {count:,}" for name, count in gaps.items())
        if not complete.any():
            cause = f"Missing values among {len(data):,} rows: {counts}. Leave out the emptiest."
            raise ValueError(f"data: no complete rows. {cause if gaps else 'The table is empty.'}")
        self.n_dropped = len(data) - int(complete.sum())
        self.index: pd.Index = data.index[complete] if gaps else data.index
        if gaps:
            self._note(
                f"Dropped {self.n_dropped:,} of {len(data):,} rows as incomplete ({counts})."
            )
        self._gaps, self._whole = gaps, columns
        self._columns = {
            name: pd.Series(column.array[complete] if gaps else column.array, copy=False)
            for name, column in columns.items()
        }

    def numeric(self, name: Hashable) -> np.ndarray:
        """Give a column as finite float64 values, which must not be written to."""
        column, title = self._columns[name], self._titles[name]
        if name in self._categorical:
            raise ValueError(f"{title} must be numeric, so it cannot be listed as categorical.")
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
        if isinstance(column.dtype, pd.CategoricalDtype):
            values = self._from_text(name)
        elif column.dtype.kind in "mM":
            values = self._days(name, column)
        else:
            values = _floats(column)
        self._check_finite(name, values)
        labels = self._about[name].get("labels", {})
        if shown := [f"{code:g} = {text}" for code, text in labels.items() if code in values]:
            self._note(f"{name} is used as a number ({', '.join(shown[:12])}).")
        values = values.view()
        values.flags.writeable = False  # It may be the caller's own memory.
        return values

    def predictor(self, name: Hashable) -> pd.DataFrame:
        """Give a numeric column as it is, and a categorical one as treatment dummies."""
        if name not in self._declared and not self._holds_words(name):
            values = self.numeric(name)
            if "labels" in self._about[name]:
                self._note(f"{name} has one slope. List it as categorical if its codes are names.")
            elif not (values[:50] % 1).any():
                found = np.unique(values)
                if 3 <= len(found) <= 7 and not (found % 1).any():
                    self.few_valued[name] = [int(value) for value in found]
            return pd.DataFrame({str(name): values}, copy=False)
        codes, levels = self._levels(name)
        n, k, title = len(codes), len(levels), self._titles[name]
        if k == 1:
            raise ValueError(
                f"{title} is constant: it is {clean(levels[0])!r} in all {n:,} complete rows. "
                "Leave it out or use another column."
            )
        if k > max(2, min(n / 2, max(20, n / 5), 500)):
            raise ValueError(
                f"{title} has {k:,} different values in {n:,} rows ({listing(levels, 3)}), so it "
                "looks like an ID, not a categorical predictor. Leave it out, give it as the "
                "cluster, or merge its categories."
            )
        require_memory(9 * n * k, f"{title}, with {k} categories,", "merge some of them.")
        base = self._base(name, levels)
        self._note(f"{name}: the reference level is {clean(levels[base])}.")
        if k > 2 and "labels" in self._about[name] and name not in self._categorical:
            self._note(
                f"{name} has value labels, so it is categorical. For a slope, use "
                "--no-value-labels, or value_labels=False in read_data."
            )
        others = np.delete(np.arange(k), base)
        names = [f"{name}[{clean(levels[j])}]" for j in others]
        return pd.DataFrame((others[:, None] == codes).T.astype(float), columns=names, copy=False)

    def factor(self, name: Hashable) -> tuple[np.ndarray, pd.Index]:
        """Give group or cluster IDs as codes from 0 to K - 1, with the K labels in order."""
        codes, levels = self._levels(name)
        if name not in self._declared and levels.dtype == object:
            sizes = np.bincount(codes)
            numbers = np.array([not np.isnan(to_number(clean(level))) for level in levels])
            # "placebo" beside doses of 10 and 20 is a group, and "12b" is an ID. A rare word
            # among numeric codes is a slip.
            if numbers.any() and sizes[~numbers].sum() <= max(1, 0.05 * len(codes)):
                words = np.array([not re.search(r"\d", clean(level)) for level in levels])
                stray = words & ~numbers & (sizes <= np.median(sizes[numbers]) / 2)
                if stray.any():
                    remedy = "If it is a real label, put a letter before the numeric ones."
                    raise self._stray(name, codes, levels, stray, remedy)
        return codes, levels.rename(name)

    def clusters(self) -> tuple[np.ndarray | None, pd.Index]:
        """Give the rows' cluster codes, if any, and the labels of the independent units."""
        if not self._cluster:
            return None, self.index
        codes, labels = self.factor(self._cluster[0])
        for name in self._cluster[1:]:
            inner, within = self.factor(name)
            codes, pairs = pd.factorize(codes * len(within) + inner, sort=True)
            both = zip(labels[pairs // len(within)], within[pairs % len(within)], strict=True)
            labels = pd.Index([f"{a}/{b}" for a, b in both], name=f"{labels.name}/{name}")
        if 1 < len(labels) == len(codes) and self._gaps:
            self._blame_gaps()
        check_clusters(len(codes), len(labels))
        return codes, labels

    def _blame_gaps(self) -> None:
        """Refuse singletons that are what is left of clusters with gaps in their other rows."""
        name = max(self._gaps, key=self._gaps.__getitem__)
        ids = pd.DataFrame({j: self._whole[part].array for j, part in enumerate(self._cluster)})
        if ids.dropna().duplicated().any() or (
            name in self._cluster and self._gaps[name] >= len(self.index)
        ):
            raise ValueError(
                f"{self._titles[name]} is missing in {self._gaps[name]:,} of {len(ids):,} rows, "
                "and dropping the incomplete rows leaves one row in each cluster (all singletons). "
                "If a value is written once for a whole cluster, copy it to the cluster's other "
                "rows."
            )

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _coded(self, name: Hashable) -> tuple[np.ndarray, pd.Index]:
        """Code the values in use, in an order that does not depend on that of the rows."""
        codes, levels = pd.factorize(self._columns[name], sort=True)
        if isinstance(levels, pd.CategoricalIndex):
            levels = levels.categories[levels.codes]
        return codes, levels

    def _levels(self, name: Hashable) -> tuple[np.ndarray, pd.Index]:
        codes, levels = self._coded(name)
        if levels.dtype.kind == "f":
            values = _floats(levels)
            self._check_finite(name, values[codes])
            if abs(values).max() > 2**53:
                raise ValueError(
                    f"{self._titles[name]} holds IDs such as {abs(values).max():.6g}, too long for "
                    "floating point to tell apart. Store them as text."
                )
            if (values % 1 == 0).all():
                levels = pd.Index(values.astype(np.int64))
        if levels.dtype == object:
            self._check_spellings(name, codes, [clean(level) for level in levels])
        elif labels := self._about[name].get("labels"):
            levels = pd.Index([labels.get(level, clean(level)) for level in levels], dtype=object)
        return codes, levels

    def _check_spellings(self, name: Hashable, codes: np.ndarray, texts: list[str]) -> None:
        """Refuse "Control" beside "control"; only mention IDs and genotypes that look alike."""
        alike: dict[Any, int] = {}
        for j, text in enumerate(texts):
            number = to_number(text)
            key = number if abs(number) < 2**53 else text.casefold().rstrip(".")
            if (i := alike.setdefault(key, j)) == j:
                continue
            if len(text) > 2 and key != number and len(texts) <= 50 and name not in self._declared:
                rare, usual = sorted((i, j), key=lambda k: np.count_nonzero(codes == k))
                raise ValueError(
                    f"{self._titles[name]} has both {texts[usual]!r} and {texts[rare]!r} (in "
                    f"{rows(self.index, codes == rare)}). Spell them alike or, if they are "
                    "different categories, give them clearly different labels."
                )
            self._note(f"{name}: {texts[i]!r} and {text!r} count as different labels.")
            return

    def _holds_words(self, name: Hashable) -> bool:
        """Tell categories from numbers or dates, even those with a few words among them."""
        if not isinstance(self._columns[name].dtype, pd.CategoricalDtype):
            return False
        codes, levels = self._coded(name)
        texts = [clean(level) for level in levels]
        words = np.array([np.isnan(to_number(t)) and not _QUANTITY.fullmatch(t) for t in texts])
        return bool(words[codes].mean() > 0.5 and words.mean() >= 0.5)

    def _from_text(self, name: Hashable) -> np.ndarray:
        codes, levels = self._coded(name)
        texts, about = [clean(level) for level in levels], self._about[name]
        if "doubt" in about:
            raise ValueError(f"{self._titles[name]} {about['doubt']}")
        if all(_ISO_DATE.fullmatch(text) for text in texts):
            dates = pd.to_datetime(pd.Series(texts), format="ISO8601", utc=True, errors="coerce")
            values = self._days(name, dates)
        else:
            known = {text: code for code, text in about.get("labels", {}).items()}
            values = np.array([known.get(text, to_number(text)) for text in texts], float)
        if np.isnan(values).all():
            raise ValueError(
                f"{self._titles[name]} must be numeric but holds text, such as {texts[codes[0]]!r} "
                f"in {rows(self.index[:1], np.array([True]))}. Recode it as plain numbers (dates "
                "as YYYY-MM-DD) or, if it is a predictor, list it as categorical."
            )
        if np.isnan(values).any():
            remedy = "If the column is a predictor with categories, list it as categorical."
            raise self._stray(name, codes, levels, np.isnan(values), remedy)
        return values[codes]

    def _days(self, name: Hashable, column: pd.Series) -> np.ndarray:
        self._note(f"{name} is measured in days.")
        if column.dtype.kind == "M":
            column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC").as_unit("s")
        return _floats(column.dt.total_seconds()) / 86400

    def _stray(
        self, name: Hashable, codes: np.ndarray, levels: pd.Index, bad: np.ndarray, remedy: str
    ) -> ValueError:
        words = listing((clean(level)[:40] for level in levels[bad]), 3)
        return ValueError(
            f"{self._titles[name]} has text among its numbers: {words} in "
            f"{rows(self.index, bad[codes])}. Correct it, or mark it as missing (--missing, or "
            f"missing= in read_data). {remedy}"
        )

    def _check_finite(self, name: Hashable, values: np.ndarray) -> None:
        if (infinite := np.isinf(values)).any():
            raise ValueError(
                f"{self._titles[name]} is infinite in {rows(self.index, infinite)}. Correct such "
                "non-finite values or make them missing."
            )

    def _base(self, name: Hashable, levels: pd.Index) -> int:
        """Find the reference level, which may be given as text, as a number or by its code."""
        if name not in self._reference:
            return 0
        wanted, texts = clean(self._reference[name]), [clean(level) for level in levels]
        number = to_number(wanted)
        label = self._about[name].get("labels", {}).get(number)
        for matches in (
            [text == wanted for text in texts],
            [text == label or to_number(text) == number for text in texts],
        ):
            if sum(matches) == 1:
                return matches.index(True)
        raise ValueError(
            f"reference: {wanted!r} is not a level of {name!r} in the complete rows. "
            f"Choose one of {listing(texts, 12)}."
        )


def _floats(column: pd.Series | pd.Index) -> np.ndarray:
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy(float)
    return column.to_numpy(float, na_value=np.nan)
