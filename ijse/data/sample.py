"""The complete rows of a user's columns, as numbers, dummies or group codes."""

import re
import shlex
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import check_clusters, listing, require_memory
from ijse.data.cells import DATE, NUMERIC, clean, name_rows, scale_point, tidy, to_number
from ijse.data.suspects import doubt_rows, missing_codes, note_filter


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
            gap = np.isnan(_floats(column)) if column.dtype.kind == "f" else pd.isna(column)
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
            name: cells[complete] if gaps else cells for name, cells in columns.items()
        }
        self.doubts += doubt_rows(data, complete)
        self.notes += note_filter(data, complete)

    def numeric(self, name: Hashable) -> np.ndarray:
        """Give a column as finite float64 values, which must not be written to."""
        column, title = self._columns[name], self._titles[name]
        if name in self._categorical:
            raise ValueError(f"{title} must be numeric, so it cannot be listed as categorical.")
        if "doubt" in self._about[name]:
            raise ValueError(f"{title} {self._about[name]['doubt']}")
        if isinstance(column, pd.Categorical):
            values = self._from_text(name)
        else:
            values = self._days(name, column) if column.dtype.kind in "mM" else _floats(column)
        labels = self._about[name].get("labels", {})
        self._check_numbers(name, values, labels)
        if shown := [f"{code:g} = {text}" for code, text in labels.items() if code in values]:
            shown[5:-5] = ["..."] if len(shown) > 11 else shown[5:-5]
            self._note(f"{name} is used as a number ({', '.join(shown)}).")
        values = values.view()
        values.flags.writeable = False  # It may be the caller's own memory.
        return values

    def predictor(self, name: Hashable) -> dict[str, np.ndarray]:
        """Give a numeric column as it is, and a categorical one as treatment dummies."""
        if name not in self._declared and not self._holds_words(name):
            values = self.numeric(name)
            if "labels" in self._about[name]:
                self._note(f"{name} has one slope. List it as categorical if its codes are names.")
            elif not (values[:50] % 1).any():
                found = np.unique(values)
                if 3 <= len(found) <= 7 and not (found % 1).any():
                    self.few_valued[name] = [int(value) for value in found]
            return {str(name): values}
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
        return {f"{name}[{clean(levels[j])}]": 1.0 * (codes == j) for j in range(k) if j != base}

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
        ids = pd.DataFrame({j: self._whole[part] for j, part in enumerate(self._cluster)})
        if ids.dropna().duplicated().any() or (
            name in self._cluster and self._gaps[name] >= len(self.index)
        ):
            raise ValueError(
                f"{self._titles[name]} is missing in {self._gaps[name]:,} of {len(ids):,} rows, "
                "and dropping the incomplete rows leaves one row in each cluster (all singletons). "
                "If a value is written once for a whole cluster, copy it to the cluster's other "
                "rows."
            )

    def _note(self, text: str, doubt: bool = False) -> None:
        if text not in (said := self.doubts if doubt else self.notes):
            said.append(text)

    def _coded(self, name: Hashable) -> tuple[np.ndarray, pd.Index]:
        """Code the values in use, in an order that does not depend on that of the rows."""
        codes, levels = pd.factorize(self._columns[name], sort=True)
        if isinstance(levels, pd.Categorical):
            return codes, levels.categories[levels.codes]
        return codes, pd.Index(levels)

    def _levels(self, name: Hashable) -> tuple[np.ndarray, pd.Index]:
        codes, levels = self._coded(name)
        known = {text: code for code, text in self._about[name].get("labels", {}).items()}
        if levels.dtype.kind in "iuf" or known:
            values = _floats(
                levels.map(lambda v: known.get(v, float(to_number(clean(v))))) if known else levels
            )
            self._check_numbers(name, values[codes], {})
        if levels.dtype.kind == "f":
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
        """Warn of "Control" beside "control", which may yet be two groups, as RR and Rr are."""
        alike: dict[Any, int] = {}
        for j, text in enumerate(texts):
            number = to_number(text)
            key = number if abs(number) < 2**53 else text.casefold().rstrip(".")
            if (i := alike.setdefault(key, j)) != j:
                rare, usual = sorted((i, j), key=lambda k: np.count_nonzero(codes == k))
                self._note(
                    f"{name}: {texts[usual]!r} and {texts[rare]!r} (in "
                    f"{name_rows(self.index, codes == rare)}) count as different labels. If they "
                    "are the same, spell them alike.",
                    doubt=key != number and len(texts) <= 50,
                )
                return

    def _holds_words(self, name: Hashable) -> bool:
        """Tell categories from numbers or dates, even those with a few words among them."""
        if not isinstance(self._columns[name], pd.Categorical):
            return False
        codes, levels = self._coded(name)
        texts = [clean(level) for level in levels]
        words = np.isnan([*map(to_number, texts)])
        words &= [not (NUMERIC.fullmatch(text) or DATE.fullmatch(text)) for text in texts]
        mostly = words[codes].mean() > 0.5 and words.mean() >= 0.5
        return bool(words.all() or (mostly and not _scale(texts)))

    def _from_text(self, name: Hashable) -> np.ndarray:
        codes, levels = self._coded(name)
        texts, about = [clean(level) for level in levels], self._about[name]
        if any(dated := [bool(DATE.fullmatch(text)) for text in texts]) and np.mean(dated) > 0.5:
            dates = pd.Index(texts).where(dated)
            values = self._days(
                name, pd.to_datetime(dates, format="mixed", utc=True, errors="coerce")
            )
        else:
            if "labels" not in about and (scale := _scale(texts)):
                self._about[name] = about = about | {"labels": scale}
            known = {text: code for code, text in about.get("labels", {}).items()}
            values = np.array([known.get(text, to_number(text)) for text in texts], float)
        if np.isnan(values).all():
            raise ValueError(
                f"{self._titles[name]} must be numeric but holds text, such as {texts[codes[0]]!r} "
                f"in {name_rows(self.index, [0])}. Recode it as plain numbers (dates as "
                "YYYY-MM-DD) or, if it is a predictor, list it as categorical."
            )
        if np.isnan(values).any():
            remedy = "If the column is a predictor with categories, list it as categorical."
            raise self._stray(name, codes, levels, np.isnan(values), remedy)
        return values[codes]

    def _days(self, name: Hashable, times: Any) -> np.ndarray:
        self._note(f"{name} is measured in days.")
        times = pd.Series(times)
        if times.dtype.kind == "M":
            times = pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC").as_unit("s")
        return _floats(times.dt.total_seconds()) / 86400

    def _stray(
        self, name: Hashable, codes: np.ndarray, levels: pd.Index, bad: np.ndarray, remedy: str
    ) -> ValueError:
        words = listing((clean(level)[:40] for level in levels[bad]), 3)
        return ValueError(
            f"{self._titles[name]} has text among its numbers: {words} in "
            f"{name_rows(self.index, bad[codes])}. Correct it, or mark it as missing (--missing, "
            f"or missing= in read_data). {remedy}"
        )

    def _check_numbers(self, name: Hashable, values: np.ndarray, labels: dict[float, str]) -> None:
        if (infinite := np.isinf(values)).any():
            raise ValueError(
                f"{self._titles[name]} is infinite in {name_rows(self.index, infinite)}. Correct "
                "such non-finite values or make them missing."
            )
        if codes := missing_codes(values, labels):
            coded, texts = np.isin(values, codes), [clean(float(code)) for code in codes]
            flags = shlex.join(f"{name}={text}" for text in texts)
            self._note(
                f"Column {name!r} has {' and '.join(texts)} in {name_rows(self.index, coded)}, far "
                f"from its other values ({values[~coded].min():g} to {values[~coded].max():g}). "
                "If that is a code for a missing answer, the results are wrong: use --missing "
                f"{flags}, or missing={{{name!r}: [{', '.join(texts)}]}} in read_data.",
                doubt=True,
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


def _scale(texts: list[str]) -> dict[float, str]:
    """Give the labelled points, such as "1 = never", if the answers are those of a rating scale."""
    labelled = {text: point for text in texts if not np.isnan(point := scale_point(text))}
    points = [labelled.get(text, to_number(text)) for text in texts]
    # Without a sign such as "=", the words may be a unit, as in "2 hours" among minutes.
    short = len(labelled) < len(texts) and np.ptp(points) <= 10
    plain = short or all(re.search(r"[=(:)]|.[-–.]", text) for text in labelled)
    whole = all(point.is_integer() for point in points) and len(set(points)) == len(points)
    return {point: text for text, point in labelled.items() if plain and whole}


def _floats(column: Any) -> np.ndarray:
    if isinstance(column.dtype, np.dtype):
        return np.asarray(column, float)
    return column.to_numpy(float, na_value=np.nan)
