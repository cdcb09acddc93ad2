"""Read a file's column of cells as numbers, truth values or labels, without losing anything."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ijse.data.cells import GAPS, MISSING, NUMBER, clean, name_rows, scale_point, to_number
from ijse.data.files.layout import Grid
from ijse.data.files.options import Reading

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
_FIX = "Set the decimal mark with --decimal, or decimal= in read_data."
_TICKS = (
    "seems to list ticked options, such as {!r}, not numbers. List it as categorical or, if the "
    "comma is a decimal mark, say so with --decimal, or decimal= in read_data."
)


class Conventions:
    """What the user said, and what the rest of the file shows, about how values are written."""

    def __init__(self, grid: Grid, reading: Reading, n_rows: int) -> None:
        self.grid, self.decimal, self.not_missing = grid, reading.decimal, reading.not_missing
        self.marks: set[str] = set()
        self.writes_na = False
        for column in zip(*grid.head[:n_rows], strict=True):
            texts = [_bare(clean(cell)) for cell in set(column) if isinstance(cell, str)]
            if sum(map(_is_number, texts)) > sum(t.lower() not in MISSING for t in texts) / 2:
                self.marks |= set() if _are_ticks(texts, set()) else set(decimal_marks(texts))
                self.writes_na |= "NA" in texts

    def read(self, name: str, cells: np.ndarray, missing: list[str]) -> tuple[Any, dict[str, str]]:
        """Give a column's values, and any note or doubt for the analysis that uses it."""
        codes_missing = [float(text) for text in missing if NUMBER.fullmatch(text)]
        if cells.dtype != object:
            return np.where(np.isin(cells, codes_missing), np.nan, cells), {}
        codes, levels = pd.factorize(cells, use_na_sentinel=False)
        about: dict[str, str] = {}
        plain = all(isinstance(level, str) and _PLAIN.fullmatch(level) for level in levels)
        if plain and (self._point_is_decimal() or not any("." in level for level in levels)):
            texts = levels.tolist()  # The common case, with nothing to clean or to judge.
            numbers = np.where(levels == "", "nan", levels).astype(float)
        else:
            texts = [clean(level) if level == level else "" for level in levels]
            if missing:
                texts = [
                    "" if t in missing or scale_point(t) in codes_missing else t for t in texts
                ]
            gaps = [text.lower() in MISSING and text not in self.not_missing for text in texts]
            if sum(_is_number(_bare(t)) for t in texts) < max(1, (len(texts) - sum(gaps)) / 2):
                return self._labels(name, codes, texts)
            texts = ["" if gap else text for text, gap in zip(texts, gaps, strict=True)]
            if not self.decimal and _are_ticks(texts, self.marks):
                ticks = next(text for text in texts if "," in text)
                return _as_text(codes, texts), {"doubt": _TICKS.format(ticks)}
            # A workbook's own numbers have no decimal mark to judge.
            typed = [i for i, level in enumerate(levels) if isinstance(level, str) and texts[i]]
            about = self._respell(name, texts, typed, codes)
            numbers = np.array([float(t) if NUMBER.fullmatch(t) else np.nan for t in texts])
        for i in np.flatnonzero(np.isin(numbers, codes_missing)):
            texts[i], numbers[i] = "", np.nan
        words = any(texts[i] for i in np.flatnonzero(np.isnan(numbers)))
        if words or "doubt" in about or _spelling_matters(texts, numbers, plain):
            return _as_text(codes, texts), about
        if (abs(numbers) < 2**53).all() and (numbers % 1 == 0).all():
            numbers = numbers.astype(np.int64)
        return numbers[codes], about

    def _point_is_decimal(self) -> bool:
        if self.decimal:
            return self.decimal == "."
        return self.marks == {"."} or (not self.marks and self.grid.sep == ",")

    def _labels(self, name: str, codes: np.ndarray, texts: list[str]) -> tuple[Any, dict[str, str]]:
        about = {}
        gaps = GAPS.intersection(texts).difference(self.not_missing)
        labels = [text for text in texts if text and text not in gaps]
        if labels and all(text.lower() in ("true", "false") for text in labels):
            truth = np.array([to_number(text) for text in texts])[codes]
            return truth if np.isnan(truth).any() else truth.astype(bool), {}
        # Beside EU and APAC, NA is a region, unless the file's numbers use it for a gap.
        initials = sum(bool(re.fullmatch("[A-Z]{2,5}", text)) for text in labels)
        among_initials = initials >= max(1, len(labels) / 2) and not self.writes_na
        if "NA" in gaps and (self.grid.quoted_na or among_initials):
            gaps -= {"NA"}
            about["note"] = f"{name}: 'NA' is read as a label; give it as missing if it is a gap."
        elif gaps and labels:
            about["note"] = f"{name}: {' and '.join(map(repr, sorted(gaps)))} is read as missing."
        return _as_text(codes, ["" if text in gaps else text for text in texts]), about

    def _respell(
        self, name: str, texts: list[str], typed: list[int], codes: np.ndarray
    ) -> dict[str, str]:
        """Rewrite numbers in place with a decimal point and no grouping, or give the doubt."""
        units = {match[2] or match[4] for i in typed if (match := _UNIT.search(texts[i]))}
        # "5%" among plain numbers might be 5 or 0.05, so it is left to be reported as a stray.
        strip = len(units) == 1 and not ("%" in units and any(map(_is_number, texts)))
        bare = {i: _bare(texts[i]) if strip else texts[i] for i in typed}
        bare = {i: text for i, text in bare.items() if _is_number(text)}

        def example(i: int) -> str:
            return f"{texts[i]!r} in {name_rows(self.grid.index, [np.argmax(codes == i)])}"

        about = {}
        shown = decimal_marks(bare.values())
        mark = self.decimal or max(shown, key=lambda mark: shown[mark], default=None)
        if mark is None:
            unsure = [i for i, text in bare.items() if "." in text or "," in text]
            mark = self._settle([bare[i] for i in unsure], len(bare)) if unsure else "."
            if mark is None:
                cause = "where the mark may be a decimal one or may group thousands"
                return {"doubt": f"has {example(unsure[0])}, {cause}. {_FIX}"}
            if unsure and _OTHER[mark] in bare[unsure[0]]:
                about["note"] = f"{name}: the mark in {texts[unsure[0]]!r} groups thousands."
        for i, text in bare.items():
            if not _SPELLING[mark].fullmatch(text):
                cause = f"though its decimal mark is {mark!r}"
                return {"doubt": f"has {example(i)}, {cause}. Write all its numbers alike."}
        table = str.maketrans(mark, ".", _OTHER[mark] + " '’")
        for i, text in bare.items():
            texts[i] = text.translate(table)
            if strip and "%" in units:
                texts[i] = str(Decimal(texts[i]).scaleb(-2))
                about["note"] = f"{name}: percentages are read as fractions, so 50% is 0.5."
        return about

    def _settle(self, unsure: Sequence[str], n_numbers: int) -> str | None:
        """Choose the decimal mark of a column that has only the likes of 1,234 and 1.234."""
        written = {"." if "." in text else "," for text in unsure}
        customary = {",": ".", ";": ","}.get(self.grid.sep or "")
        if len(written) > 1 or len(self.marks) > 1:
            return customary if written == {customary} else None
        (mark,) = written
        if self.marks:
            (elsewhere,) = self.marks
            return elsewhere if elsewhere == mark or customary in (None, elsewhere) else None
        if customary:
            return mark if mark == customary else None
        # Whole numbers among many of three decimals, and none of one or two, suggest thousands.
        return "." if mark == "." and (len(unsure) == n_numbers or len(unsure) < 10) else None


def _bare(text: str) -> str:
    return _UNIT.sub(r"\1", text) if text[-1:] in "$€£¥%" or not text[:2].isdigit() else text


def _is_number(text: str) -> bool:
    return bool(_SPELLING["."].fullmatch(text) or _SPELLING[","].fullmatch(text))


def _are_ticks(texts: list[str], marks: set[str]) -> bool:
    """Tell lists of a question's options, such as 1,3, from numbers with a decimal comma."""
    if not all(re.fullmatch(r"([1-9]\d?(, ?[1-9]\d?)*|-\d+)?", text) for text in texts):
        return False
    lists = [[*map(int, text.split(","))] for text in texts if "," in text]
    options = {int(text) for text in texts if text.isdigit()}.union(*lists)
    if not lists or any(len(set(x)) < len(x) for x in lists) or max(options) > 1.5 * len(options):
        return False
    # Ratings in halves, such as 2,5 and 3,5, are in rising order too.
    rising = all(x == sorted(x) for x in lists) and {x[-1] for x in lists} != {5}
    return rising or marks == {"."} or max(map(len, lists)) > 2


def decimal_marks(texts: Iterable[str]) -> dict[str, int]:
    """Count the numbers that can be read with only one of the two decimal marks."""
    counts: dict[str, int] = {}
    for text in texts:
        point, comma = _SPELLING["."].fullmatch(text), _SPELLING[","].fullmatch(text)
        if bool(point) != bool(comma):
            mark = "." if point else ","
            counts[mark] = counts.get(mark, 0) + 1
    return counts


def _spelling_matters(texts: list[str], numbers: np.ndarray, plain: bool) -> bool:
    """Tell whether these may be IDs that would be merged or changed by becoming numbers."""
    if not plain and any(re.fullmatch(r"0\d+|\d{16,}", text) for text in texts):
        return True
    shared = pd.Series(numbers).duplicated(keep=False).to_numpy() & ~np.isnan(numbers)
    if not shared.any() or np.nanmin(numbers) < 0:
        return False
    spellings = {re.sub(r"\.0*$", "", texts[i]) for i in np.flatnonzero(shared)}
    return len(spellings) > len(np.unique(numbers[shared]))


def _as_text(codes: np.ndarray, texts: list[str]) -> np.ndarray:
    return np.array([text or None for text in texts], object)[codes]
