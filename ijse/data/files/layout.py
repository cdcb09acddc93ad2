"""Where the table lies among the titles, question texts and notes that people put round it."""

import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ijse.data.cells import MISSING, NUMERIC, clean, name_rows, to_number
from ijse.data.files.options import Reading

HEAD = 300  # How many rows at each end of a file are inspected.
_QUALTRICS = {"StartDate", "ResponseId", "ResponseID", "V10"}
_IMPORT_ID = re.compile(r"""\{\W*ImportId""")
_SURVEYMONKEY = {"Response", "Open-Ended Response"}

Cells: TypeAlias = list[list[str]]


@dataclass
class Grid:
    """The cells of a table, before they are read as numbers or labels."""

    names: list[str]
    keep: np.ndarray  # which of the file's rows are data
    index: pd.Index  # the file's own line or row numbers for those
    head: Sequence[Sequence[Any]]  # the first rows of every column, as evidence of conventions
    notes: list[str]
    columns: dict[int, np.ndarray] = field(default_factory=dict)  # by position
    sep: str | None = None
    quoted_na: bool = False  # the file marks "NA" as text


def find_table(
    fetch: Callable[[int, int], Sequence[Sequence[Any]]],
    index: pd.Index,
    used: np.ndarray,
    width: int,
    reading: Reading,
) -> Grid:
    """Name the columns, and pick the data from the rows that `used` marks as not empty."""

    def spell(start: int, stop: int) -> Cells:
        return [[*map(clean, row), *[""] * (width - len(row))] for row in fetch(start, stop)]

    if not used.any():
        raise ValueError("the file is empty.")
    first, last = np.flatnonzero(used)[[0, -1]]
    given = int(index.searchsorted(reading.header)) if reading.header else None
    if (given or 0) > last:
        raise ValueError(f"header is {index.name} {reading.header}, but the file ends before that.")
    inspected = max(30, min(HEAD, 3000 // width))
    head = spell(0, min(last + 1, max(first, given or 0) + inspected))
    names, below, start, note = _Head(head).read(reading, given)
    tail = max(start, last + 1 - inspected)
    stop = tail + _find_footer(spell(tail, last + 1))
    keep = used.copy()
    keep[:start] = keep[stop:] = False
    if not keep.any():
        raise ValueError("there are no rows of data below the column names.")
    notes = [note] if note else []
    for left in below + np.flatnonzero(used[below:start]), stop + np.flatnonzero(used[stop:]):
        if len(left):
            text = textwrap.shorten(" ".join(spell(left[0], left[0] + 1)[0]), 40, placeholder="...")
            notes.append(f"Skipped {name_rows(index, left)} of the file as not data ({text!r}).")
    return Grid(
        names, keep, index[keep], [head[i] for i in np.flatnonzero(keep[: len(head)])], notes
    )


class _Head:
    """The first rows of a file, judged by how they differ from the data further down."""

    def __init__(self, rows: Cells) -> None:
        self.rows, self.filled = rows, [i for i, row in enumerate(rows) if any(row)] or [0]
        lower = [rows[i] for i in self.filled[len(self.filled) // 3 :]]
        self.body = [row for row in lower if any(map(NUMERIC.fullmatch, row))] or lower
        self.numeric = _numeric_columns(self.body)

    def read(self, reading: Reading, given: int | None) -> tuple[list[str], int, int, str]:
        """Give the column names, the row below them, the first row of data, and any note."""
        top = self._best() if given is None else given
        lower = [i for i in self.filled if i > top][:3]
        if reading.header is False:
            return self._numbered(), top, top, ""
        if (
            lower
            and (names := self._joined(top, lower[0]))
            and (reading.find(names) or not reading.find(self.rows[top]))
        ):
            return names, lower[0] + 1, lower[0] + 1, ""
        note, asked = "", {clean(name) for name in reading.wanted}
        if given is None and len(asked) > 1:
            given = next((i for i in [top, *self.filled] if asked <= set(self.rows[i])), None)
        if given is not None:
            top, lower = given, [i for i in self.filled if i > given][:3]
        elif self._is_data(top):
            note = "The first row is data, so the columns are called V1, V2 and so on. If it holds "
            return self._numbered(), top, top, note + "names, give its line with --header."
        elif all(NUMERIC.fullmatch(cell) for cell in self.rows[top] if cell):
            note = "The column names are numbers. If they are data, use --no-header (header=False)."

        # Units, or a survey's question texts, may follow. A row with one stray word is still data.
        start, enough = top + 1, 1 if _QUALTRICS.intersection(self.rows[top]) else 2
        for i in lower:
            numbers, words = self._count(i)
            if words < max(enough, 5 * numbers) or any(self._familiar(i)):
                break
            start = i + 1
        ids = [i + 1 for i in lower if any(map(_IMPORT_ID.match, self.rows[i]))]
        return self.rows[top], top + 1, max([start, *ids]), note

    def _best(self) -> int:
        """Choose among the first wide row and those that have words where the data have numbers."""
        rows, usual = self.rows, np.median([sum(map(bool, row)) for row in self.body])
        wide = [i for i in self.filled if sum(map(bool, rows[i])) > usual / 2] or self.filled
        candidates, run = wide[:1], 0
        for i in wide[1:]:
            numbers, words = self._count(i)
            run = run + 1 if numbers else 0
            if run == 3:
                break
            if words and not numbers and not any(map(_IMPORT_ID.match, rows[i])):
                candidates.append(i)

        def merit(i: int) -> tuple[float, ...]:
            aside = rows[i][0].startswith("#") or rows[i][0].endswith(":")
            distinct = np.inf if _QUALTRICS.intersection(rows[i]) else len(set(rows[i][1:]) - {""})
            return distinct, not aside, -self._count(i)[0], i - self.filled.index(i), -i

        best = max(candidates, key=merit)
        return best - 1 if best and any(rows[best - 1]) and self._joined(best - 1, best) else best

    def _joined(self, top: int, below: int) -> list[str] | None:
        """Name columns by two rows, as SurveyMonkey does: each question, above its items."""
        upper, lower = self.rows[top], self.rows[below]
        numbers, words = self._count(below)
        spans = any(a and not b and c for a, b, c in zip(upper, upper[1:], lower[1:], strict=False))
        under_id = upper[0] and not lower[0] and all(row[0] for row in self.body if row != lower)
        shaped = spans and under_id and words and not numbers and sum(map(bool, upper)) > 1
        marked = _SURVEYMONKEY.intersection(lower) and (under_id or (words and not numbers))
        if not (shaped or (marked and not any(map(_IMPORT_ID.match, self.rows[below - 1])))):
            return None
        if _QUALTRICS.intersection(upper) and lower[0]:
            return None
        names, question = [], ""
        for above, item in zip(upper, lower, strict=True):
            question = above or question
            if not item or item in _SURVEYMONKEY:
                names.append(above)
            else:
                names.append(f"{question} - {item}" if (upper + lower).count(item) > 1 else item)
        return names

    def _is_data(self, i: int) -> bool:
        """Tell a first case from column names, even from names that are years or doses."""
        numbers, words = self._count(i)
        familiar = self._familiar(i)
        if words or not numbers:
            return not words and len(familiar) > 1 and all(familiar)
        if familiar:
            return any(familiar)
        cells = [[to_number(row[j]) for j in self.numeric] for row in (self.rows[i], *self.body)]
        first, rest = pd.Series(cells[0]), pd.DataFrame(cells[1:])
        apart = (first - rest.median()).abs() > 2 * (rest.max() - rest.min())
        steps = first.dropna().diff().dropna()
        regular = (len(steps) > 1 and steps.nunique() == 1) or first.between(1800, 2100).all()
        return not (first.is_unique and (apart.mean() > 0.5 or (regular and (steps > 0).all())))

    def _count(self, i: int) -> tuple[int, int]:
        """Count a row's numbers, and its words, in the numeric columns."""
        cells = [self.rows[i][j] for j in self.numeric if self.rows[i][j].lower() not in MISSING]
        numbers = sum(bool(NUMERIC.fullmatch(cell)) for cell in cells)
        return numbers, len(cells) - numbers

    def _familiar(self, i: int) -> list[bool]:
        """Tell, for each column whose labels recur, whether this row has one of them."""
        found = []
        for j, cell in enumerate(self.rows[i]):
            labels = [row[j] for row in self.body if row[j] and row is not self.rows[i]]
            if (
                cell
                and j not in self.numeric
                and (cell in labels or len(set(labels)) < len(labels))
            ):
                found.append(cell in labels)
        return found

    def _numbered(self) -> list[str]:
        width = max(j + 1 for row in self.body for j, cell in enumerate(row) if cell or not j)
        return [f"V{j + 1}" for j in range(width)]


def _find_footer(rows: Cells) -> int:
    """Give the position, among the last rows of a table, at which notes begin."""
    sure = len(rows)
    if all(sum(map(bool, row)) < 2 for row in rows):
        return sure  # In a single column nothing tells a note from a label.
    numeric = _numeric_columns(rows)
    for i in range(len(rows) - 1, 0, -1):
        cells = [(j, cell) for j, cell in enumerate(rows[i]) if cell]
        if not cells:
            sure = i  # Whatever is unlike the data, and lies below a gap, is a note.
            continue
        j, first = cells[0]
        labels = [row[j] for row in rows if row[j]]
        if NUMERIC.fullmatch(first) or first.lower() in MISSING or labels.count(first) > 1:
            break
        if len(cells) == 1 and (j in numeric or " " in first or len(set(labels)) < len(labels) / 2):
            sure = i
        elif j not in numeric and len(set(labels)) > len(labels) * 0.75:
            break  # A name among names.
    return sure


def _numeric_columns(rows: Cells) -> list[int]:
    numeric = []
    for j, column in enumerate(zip(*rows, strict=True)):
        cells = [cell for cell in column if cell.lower() not in MISSING]
        if sum(bool(NUMERIC.fullmatch(cell)) for cell in cells) > len(cells) / 2:
            numeric.append(j)
    return numeric
