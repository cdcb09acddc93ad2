"""Read a file's column of cells as numbers, truth values or labels, without losing anything."""

import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ijse.data.cells import GAPS, MISSING, NUMBER, clean, name_rows, scale_point, to_number
from ijse.data.files.layout import Grid
from ijse.data.files.options import UNMATCHED, Reading

_OTHER = {".": ",", ",": "."}
_SPELLING = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+"
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}})"  # India groups by lakh and crore.
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.A,
    )
    for mark, other in _OTHER.items()
}
_UNIT = re.compile(r"^([+-]?)([$€£¥]) ?|() ?([$€£¥%])$")
_PLAIN = re.compile(r"(?:-?(?:0|[1-9]\d{0,14})(?:\.\d+)?)?", re.A)
_FIX = "set the decimal mark with --decimal, or decimal= in read_data."
_TICKS = "For a predictor use --categorical (categorical=). If these are numbers,"


def read_values(grid: Grid, reading: Reading, n_rows: int) -> pd.DataFrame:
    """Give the first rows as a table, with any note or doubt about a column in its `attrs`."""
    names = [name or f"column {j + 1}" for j, name in enumerate(grid.names)]
    conventions, read = _Conventions(grid, reading, n_rows), {}
    common, own = reading.codes(names, conventions.usual)
    for j, cells in ((j, cells[:n_rows]) for j, cells in grid.columns.items()):
        values, about = read[j] = conventions.read(cells, common + own[j])
        if own[j] and (pd.isna(values) == pd.isna(conventions.read(cells, common)[0])).all():
            about["note"] = UNMATCHED
    kept = {j: values for j, (values, _) in read.items() if grid.names[j] or pd.notna(values).any()}
    frame = pd.DataFrame(kept, index=grid.index[:n_rows], copy=False)
    frame.attrs["ijse"] = {"columns": {names[j]: about for j, (_, about) in read.items() if about}}
    return frame.set_axis([names[j] for j in kept], axis="columns")


class _Conventions:
    """What the user said, and what the rest of the file shows, about how values are written."""

    def __init__(self, grid: Grid, reading: Reading, n_rows: int) -> None:
        self.grid, self.decimal, self.not_missing = grid, reading.decimal, reading.not_missing
        self.marks, self.writes_na = set[str](), False
        for column in zip(*grid.head[:n_rows], strict=True):
            texts = [_bare(clean(cell)) for cell in set(column) if isinstance(cell, str)]
            if sum(map(_is_number, texts)) > sum(t.lower() not in MISSING for t in texts) / 2:
                self.marks |= set() if _are_ticks(texts, False) else set(decimal_marks(texts))
                self.writes_na |= "NA" in texts
        # The mark that is presumed where a column shows none, and whether that is beyond doubt.
        shown = "".join(self.marks) if len(self.marks) == 1 else None
        customary = {",": ".", ";": ","}.get(grid.sep or "")
        self.usual = self.decimal or shown or customary
        self.sure = bool(shown and customary in (None, shown))

    def read(self, cells: np.ndarray, missing: list[str]) -> tuple[Any, dict[str, str]]:
        """Give a column's values, and any note or doubt for the analysis that uses it."""
        declared = [float(text) for text in missing if NUMBER.fullmatch(text)]
        if cells.dtype != object:
            return np.where(np.isin(cells, declared), np.nan, cells), {}
        codes, levels = pd.factorize(cells, use_na_sentinel=False)
        plain = all(isinstance(level, str) and _PLAIN.fullmatch(level) for level in levels)
        if plain and (self.usual == "." or not any("." in level for level in levels)):
            texts, about = levels.tolist(), {}  # The common case, with nothing to clean or judge.
            numbers = np.where(levels == "", "nan", levels).astype(float)
        else:
            texts = [clean(level) if level == level else "" for level in levels]
            if missing:
                texts = ["" if t in missing or scale_point(t) in declared else t for t in texts]
            gaps = [text.lower() in MISSING and text not in self.not_missing for text in texts]
            if sum(_is_number(_bare(t)) for t in texts) < max(1, (len(texts) - sum(gaps)) / 2):
                return self._labels(codes, texts)
            texts = ["" if gap else text for text, gap in zip(texts, gaps, strict=True)]
            if not self.decimal and _are_ticks(texts, "." in self.marks and self.grid.sep != ";"):
                example = self._example(texts, codes, texts.index(max(texts, key=len)))
                doubt = f"seems to list ticked options, such as {example}. {_TICKS} {_FIX}"
                return _spelt(codes, texts), {"doubt": doubt}
            # A workbook's own numbers have no decimal mark to judge.
            typed = [i for i, level in enumerate(levels) if isinstance(level, str) and texts[i]]
            about = self._respell(texts, typed, codes)
            numbers = np.array([float(t) if NUMBER.fullmatch(t) else np.nan for t in texts])
        for i in np.flatnonzero(np.isin(numbers, declared)):
            texts[i], numbers[i] = "", np.nan
        words = any(texts[i] for i in np.flatnonzero(np.isnan(numbers)))
        if words or "doubt" in about or _spelling_matters(texts, numbers, plain):
            return _spelt(codes, texts), about
        whole = (abs(numbers) < 2**53).all() and (numbers % 1 == 0).all()
        return numbers.astype(np.int64 if whole else float)[codes], about

    def _example(self, texts: list[str], codes: np.ndarray, i: int) -> str:
        return f"{texts[i]!r} in {name_rows(self.grid.index, [np.argmax(codes == i)])}"

    def _labels(self, codes: np.ndarray, texts: list[str]) -> tuple[Any, dict[str, str]]:
        about, gaps = {}, GAPS.intersection(texts).difference(self.not_missing)
        labels = [text for text in texts if text and text not in gaps]
        if labels and all(text.lower() in ("true", "false") for text in labels):
            truth = np.array([to_number(text) for text in texts])[codes]
            return truth if np.isnan(truth).any() else truth.astype(bool), {}
        # Beside EU and APAC, NA is a region, unless the file's numbers use it for a gap.
        initials = sum(bool(re.fullmatch("[A-Z]{2,5}", text)) for text in labels)
        among_initials = initials >= max(1, len(labels) / 2) and not self.writes_na
        if "NA" in gaps and (self.grid.quoted_na or among_initials):
            gaps -= {"NA"}
            about["note"] = "'NA' is read as a label; give it as missing if it is a gap."
        elif gaps and labels:
            about["note"] = f"{' and '.join(map(repr, sorted(gaps)))} is read as missing."
        return _spelt(codes, ["" if text in gaps else text for text in texts]), about

    def _respell(self, texts: list[str], typed: list[int], codes: np.ndarray) -> dict[str, str]:
        """Rewrite numbers in place with a decimal point and no grouping, or give the doubt."""
        units = {match[2] or match[4] for i in typed if (match := _UNIT.search(texts[i]))}
        # "5%" among plain numbers might be 5 or 0.05, so it is left to be reported as a stray.
        strip = len(units) == 1 and not ("%" in units and any(map(_is_number, texts)))
        bare = {i: _bare(texts[i]) if strip else texts[i] for i in typed}
        bare = {i: text for i, text in bare.items() if _is_number(text)}
        about, shown = {}, decimal_marks(bare.values())
        mark = self.decimal or max(shown, key=shown.__getitem__, default=self.usual or ".")
        unsure = [] if self.decimal or shown else [i for i in bare if {".", ","} & set(bare[i])]
        grouped = [i for i in unsure if _OTHER[mark] in bare[i]]
        # Whole numbers among many of three decimals, and none of one or two, suggest thousands.
        if not self.usual and (self.marks or 10 <= len(unsure) < len(bare)):
            grouped = unsure
        if grouped and not self.sure:
            cause = "where the mark may be a decimal one or may group thousands"
            return {"doubt": f"has {self._example(texts, codes, grouped[0])}, {cause}: {_FIX}"}
        if grouped:
            about["note"] = f"the mark in {texts[grouped[0]]!r} groups thousands."
        table = str.maketrans(mark, ".", _OTHER[mark] + " '’")
        for i, text in bare.items():
            if not _SPELLING[mark].fullmatch(text):
                cause = f"{self._example(texts, codes, i)}, though its decimal mark is {mark!r}"
                return {"doubt": f"has {cause}. Write all its numbers alike."}
            texts[i] = text.translate(table)
            if strip and "%" in units:
                texts[i] = str(Decimal(texts[i]).scaleb(-2))
                about["note"] = "percentages are read as fractions, so 50% is 0.5."
        return about


def _bare(text: str) -> str:
    return _UNIT.sub(r"\1", text) if text[-1:] in "$€£¥%" or not text[:2].isdigit() else text


def _is_number(text: str) -> bool:
    return bool(_SPELLING["."].fullmatch(text) or _SPELLING[","].fullmatch(text))


def _are_ticks(texts: list[str], pointed: bool) -> bool:
    """Tell lists of options, such as 1,3, from decimals. A `pointed` file writes those as 1.3."""
    if not all(re.fullmatch(r"([1-9]?\d(, ?[1-9]?\d)*|-\d+)?", text) for text in texts):
        return False
    lists = [[*map(int, text.split(","))] for text in texts if "," in text]
    options = {int(text) for text in texts if text.isdigit()}.union(*lists)
    dense = all(0 < option <= 1.5 * len(options) for option in options)
    # Ratings in halves, such as 2,5 and 3,5, are in rising order too.
    rising = all(x == sorted(set(x)) for x in lists) and {x[-1] for x in lists} != {5}
    return bool(lists) and (pointed or max(map(len, lists)) > 2 or (dense and rising))


def decimal_marks(texts: Iterable[str]) -> dict[str, int]:
    """Count the numbers that can be read with only one of the two decimal marks."""
    fits = ([mark for mark in _SPELLING if _SPELLING[mark].fullmatch(text)] for text in texts)
    return Counter(marks[0] for marks in fits if len(marks) == 1)


def _spelling_matters(texts: list[str], numbers: np.ndarray, plain: bool) -> bool:
    """Tell whether these may be IDs that would be merged or changed by becoming numbers."""
    if not plain and any(re.fullmatch(r"0\d+|\d{16,}", text) for text in texts):
        return True
    n_numbers = len(np.unique(numbers[numbers >= 0]))
    if n_numbers == np.isfinite(numbers).sum() or (numbers < 0).any():
        return False
    return len({re.sub(r"\.0*$", "", text) for text in texts if text}) > n_numbers


def _spelt(codes: np.ndarray, texts: list[str]) -> np.ndarray:
    return np.array([text or None for text in texts], object)[codes]
