"""Where the table lies among the titles, question texts and notes that people put round it."""

import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ijse.data.cells import MISSING, NUMERIC, clean, name_rows, to_number
from ijse.data.files.options import Reading

HEAD = 300  # How many rows at each end of a file are inspected.
_QUALTRICS = {"StartDate", "ResponseId", "ResponseID", "V10"}
_IMPORT_ID = re.compile(r"""\{\W*ImportId""")
_SURVEYMONKEY = {"Response", "Open-Ended Response"}
_BLANK = MISSING | {"*"}  # Mplus writes a gap as a star.
_UNNAMED = "The first row is data, so the columns are V1, V2 and so on. If not, use --header."
_NUMBERED = "The column names are numbers. If they are data, use --no-header (header=False)."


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


def find_table(fetch: Callable, index: pd.Index, used: Any, width: int, reading: Reading) -> Grid:
    """Pick names and data from the rows of `fetch(start, stop)` that `used` marks as not empty."""

    def spell(start: int, stop: int) -> list[list[str]]:
        return [[*map(clean, row), *[""] * (width - len(row))] for row in fetch(start, stop)]

    if not used.any():
        raise ValueError("the file is empty.")
    first, last = np.flatnonzero(used)[[0, -1]]
    given = int(index.searchsorted(reading.header)) if reading.header else None
    if (given or 0) > last:
        raise ValueError(f"header is {index.name} {reading.header}, but the file ends before that.")
    inspected = max(30, min(HEAD, 3000 // width))
    head = spell(0, min(last + 1, max(first, given or 0) + inspected))
    names, below, start, notes = _Head(head).read(reading, given)
    tail = max(start, last + 1 - inspected)
    stop = tail + _find_footer(spell(tail, last + 1))
    keep = used.copy()
    keep[:start] = keep[stop:] = False
    if not keep.any():
        raise ValueError("there are no rows of data below the column names.")
    if len(left := below + np.flatnonzero((used & ~keep)[below:])):
        text = textwrap.shorten(" ".join(spell(left[0], left[0] + 1)[0]), 40, placeholder="...")
        notes.append(f"Skipped {name_rows(index, left)} of the file as not data ({text!r}).")
    return Grid(names, keep, index[keep], list(compress(head, keep)), notes)


class _Head:
    """The first rows of a file, judged by how they differ from the data further down."""

    def __init__(self, rows: list[list[str]]) -> None:
        self.rows, self.filled = rows, [i for i, row in enumerate(rows) if any(row)] or [0]
        lower = [rows[i] for i in self.filled[len(self.filled) // 3 :]]
        self.body = [row for row in lower if any(map(NUMERIC.fullmatch, row))] or lower
        self.numeric = _numeric_columns(self.body)

    def read(self, reading: Reading, given: int | None) -> tuple[list[str], int, int, list]:
        """Give the column names, the row below them, the first row of data, and any notes."""
        top, asked = self._best() if given is None else given, set(map(clean, reading.wanted))
        if given is None and len(asked) > 1 and not reading.find(self._joined(top)):
            given = next((i for i in [top, *self.filled] if asked <= set(self.rows[i])), None)
            top = top if given is None else given
        if reading.header is False or (given is None and self._is_data(top)):
            width = max(j + 1 for row in self.body for j, cell in enumerate(row) if cell or not j)
            notes = [] if reading.header is False else [_UNNAMED]
            return [f"V{j + 1}" for j in range(width)], top, top, notes
        if names := self._joined(top):
            return names, top + 2, top + 2, []
        numbers, words = self._count(top)
        notes = [_NUMBERED] if numbers > words and given is None else []

        lower = [i for i in self.filled if i > top][:3]
        # Units, or a survey's question texts, may follow. A row with one stray word is still data.
        start, enough = top + 1, 1 if _QUALTRICS.intersection(self.rows[top]) else 2
        for i in lower:
            numbers, words = self._count(i)
            if words < max(enough, 5 * numbers) or any(self._familiar(i)):
                break
            start = i + 1
        ids = [i + 1 for i in lower if any(map(_IMPORT_ID.match, self.rows[i]))]
        return self.rows[top], top + 1, max([start, *ids]), notes

    def _best(self) -> int:
        """Choose among the first wide row and those that have words where the data have numbers."""
        rows, usual = self.rows, np.median([sum(map(bool, row)) for row in self.body])
        wide = [i for i in self.filled if sum(map(bool, rows[i])) > usual / 2] or self.filled
        numbers, words = zip(*map(self._count, wide), strict=True)
        # The names are above the first three rows running that have numbers.
        end = next((k for k in range(1, len(wide)) if all(numbers[k : k + 3])), len(wide))
        candidates = [wide[k] for k in range(end) if not k or (words[k] and not numbers[k])]

        def merit(i: int) -> tuple[float, ...]:
            aside = rows[i][0].startswith("#") or rows[i][0].endswith(":")
            distinct = np.inf if _QUALTRICS.intersection(rows[i]) else len(set(rows[i][1:]) - {""})
            return distinct, not aside, -self._count(i)[0], i - self.filled.index(i), -i

        best = max(candidates, key=merit)
        return best - 1 if best and self._joined(best - 1) else best

    def _joined(self, top: int) -> list[str]:
        """Name columns by two rows if they are like SurveyMonkey's: questions above their items."""
        if top + 1 not in self.filled or sum(map(bool, self.rows[top])) < 2:
            return []
        (upper, lower), (numbers, words) = self.rows[top : top + 2], self._count(top + 1)
        spanned = [bool(item and not above) for above, item in zip(upper, lower, strict=True)]
        under_id = upper[0] and not lower[0] and all(row[0] for row in self.body if row != lower)
        worded = words and not numbers and (under_id or not _QUALTRICS.intersection(upper))
        marked = _SURVEYMONKEY.intersection(lower)
        if not ((marked and (under_id or worded)) or (any(spanned) and under_id and worded)):
            return []
        names, question = upper.copy(), ""
        for j, item in enumerate(lower):
            question = upper[j] or question
            if any(spanned[j : j + 2]) and item not in {"", *_SURVEYMONKEY}:
                names[j] = f"{question} - {item}" if (upper + lower).count(item) > 1 else item
        return names

    def _is_data(self, i: int) -> bool:
        """Tell a first case from column names, even from names that are years or doses."""
        (numbers, words), familiar = self._count(i), self._familiar(i)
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
        cells = [self.rows[i][j] for j in self.numeric if self.rows[i][j].lower() not in _BLANK]
        numbers = sum(bool(NUMERIC.fullmatch(cell)) for cell in cells)
        return numbers, len(cells) - numbers

    def _familiar(self, i: int) -> list[bool]:
        """Tell, for each column whose labels recur, whether this row has one of them."""
        others = [row for row in self.rows[i + 1 :] if any(map(NUMERIC.fullmatch, row))]
        cells = {j: cell for j, cell in enumerate(self.rows[i]) if cell and j not in self.numeric}
        labels = {j: [row[j] for row in others or self.rows[i + 1 :] if row[j]] for j in cells}
        return [cells[j] in own for j, own in labels.items() if len({cells[j], *own}) <= len(own)]


def _find_footer(rows: list[list[str]]) -> int:
    """Give the position, among the last rows of a table, at which notes begin."""
    sure, numeric = len(rows), _numeric_columns(rows)
    if all(sum(map(bool, row)) < 2 for row in rows):
        return sure  # In a single column nothing tells a note from a label.
    for i in range(len(rows) - 1, 0, -1):
        if not (cells := [(j, cell) for j, cell in enumerate(rows[i]) if cell]):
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


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    columns = ([c for c in cells if c.lower() not in MISSING] for cells in zip(*rows, strict=True))
    found = ([bool(NUMERIC.fullmatch(cell)) for cell in cells] for cells in columns)
    return [j for j, numbers in enumerate(found) if sum(numbers) > len(numbers) / 2]
