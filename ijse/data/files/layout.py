"""Where the table lies among the titles, units, totals and notes that people put round it."""

import re
import textwrap
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ijse.data.cells import MISSING, clean, locate, to_number

HEAD = 300  # How many rows at each end of a file are inspected.
_NUMERIC = re.compile(r"[-+($€£¥ ]*[.,]?\d[\d.,'’ ]*(e[-+]?\d+)?[-%$€£¥) ]*", re.I)
_SUMMARY = re.compile(
    r"((grand |sub-?|overall )?totals?|sum(me|a)?|totale|totaal|gesamt|mean|average|mittelwert"
    r"|moyenne|median|sd|std\.? ?dev\.?|min(imum)?|max(imum)?|count|n|итого|合计|合計)"
    r"( ?\(.*\))?:?",
    re.I,
)

Rows = Sequence[Sequence[str]]


@dataclass
class Grid:
    """The cells of a table, before they are read as numbers or labels."""

    names: list[str]
    columns: dict[int, np.ndarray]  # by position: numbers, or objects as the file has them
    index: pd.Index  # the file's own line or row numbers
    head: Sequence[Sequence[Any]]  # the first rows of every column, as evidence of conventions
    sep: str | None = None
    quoted_na: bool = False  # the file marks "NA" as text
    notes: list[str] = field(default_factory=list)


def is_numeric(text: str) -> bool:
    """Tell whether a cell is a number in anybody's spelling."""
    return bool(_NUMERIC.fullmatch(text))


def find_header(
    rows: Rows, wanted: Sequence[Hashable] | None, given: int | None
) -> tuple[int, int]:
    """Give the positions of the column names and of the first row of data."""
    filled = [i for i, row in enumerate(rows) if any(row)]
    if not filled:
        raise ValueError("the file is empty.")
    table = _pad(rows)
    body = [table[i] for i in filled[len(filled) // 3 :]]
    numeric = _numeric_columns(body)

    def kinds(i: int) -> tuple[int, int]:
        cells = [table[i][j] for j in numeric if table[i][j].lower() not in MISSING]
        numbers = sum(map(is_numeric, cells))
        return numbers, len(cells) - numbers

    header = given
    names = {clean(name) for name in wanted or ()}
    if header is None and len(names) > 1:
        header = next((i for i in filled if names <= set(rows[i])), None)
    if header is None:
        usual = np.median([sum(map(bool, row)) for row in body])
        wide = [i for i in filled if sum(map(bool, rows[i])) > usual / 2]
        # Rows that have words where the data have numbers compete with the first wide row.
        candidates, run = wide[:1], 0
        for i in wide[1:]:
            numbers, words = kinds(i)
            run = run + 1 if numbers else 0
            if run == 3:
                break
            if words and not numbers:
                candidates.append(i)

        def merit(i: int) -> tuple[int, ...]:
            aside = rows[i][0].startswith("#") or rows[i][0].endswith(":")
            distinct = len(set(rows[i][1:]) - {""})
            return distinct, not aside, -kinds(i)[0], i - filled.index(i), -i

        header = max(candidates, key=merit)

    # Units, or a survey's question texts, may follow. A row with one stray word is still data.
    start = header + 1
    for i in [i for i in filled if i > header][:3]:
        numbers, words = kinds(i)
        others = [(j, cell) for j, cell in enumerate(table[i]) if cell and j not in numeric]
        if numbers or words < 2 or any(_recurs(table, j, cell) for j, cell in others):
            break
        start = i + 1
    return header, start


def find_footer(rows: Rows) -> int:
    """Give the position, among the last rows of a table, at which totals and notes begin."""
    end = len(rows)
    if all(sum(map(bool, row)) < 2 for row in rows):
        return end  # In a single column nothing tells a note from a label.
    table = _pad(rows)
    numeric = _numeric_columns(table)
    usual = np.median([len(row) for row in rows if any(row)] or [0])
    sure = end
    while end > 1:
        cells = [(j, cell) for j, cell in enumerate(rows[end - 1]) if cell]
        if not cells:
            sure = end = end - 1
            continue
        j, first = cells[0]
        if is_numeric(first) or first.lower() in MISSING or _recurs(table, j, first):
            break
        short = len(rows[end - 1]) < usual
        if len(cells) > 1 and _SUMMARY.fullmatch(first):
            # "SD" and "Max" may also be the last in a column of states or first names.
            unlabelled = any(
                k not in numeric and not cell and all(row[k] for row in table[: end - 1])
                for k, cell in enumerate(table[end - 1])
            )
            if len(first) > 3 or first.lower() == "sum" or j in numeric or unlabelled:
                sure = end - 1
        elif any(is_numeric(cell) for _, cell in cells):
            break
        elif (len(cells) == 1 and (short or j in numeric)) or (
            " " in first and (short or len(cells) == 1)
        ):
            sure = end - 1
        elif not numeric:
            break
        end -= 1  # Rows without numbers are notes only if a gap or a total lies above them.
    return sure


def check_subtotals(head: Sequence[Sequence[Any]], index: pd.Index) -> None:
    """Refuse a table in which a row called a total adds up the rows above it."""
    for i, row in enumerate(head):
        if any(isinstance(cell, str) and "total" in cell.lower() for cell in row[:3]):
            texts = _pad(spelt(head[: i + 1]))
            values = np.array([[to_number(t.replace(",", ".")) for t in row] for row in texts])
            above = np.where(np.isfinite(values[:-1]), values[:-1], 0)
            adds_up = np.isclose(above.sum(axis=0), values[-1], rtol=1e-6, atol=0)
            if (adds_up & (np.count_nonzero(above, axis=0) > 2)).any():
                raise ValueError(
                    f"{index.name} {index[i]} is a subtotal, not an observation. Remove all such "
                    "rows."
                )
            return


def column_names(header: Sequence[str], width: int) -> list[str]:
    """Name every column, those with an empty heading by their position."""
    padded = [*header, *[""] * width][:width]
    return [name or unnamed(j) for j, name in enumerate(padded)]


def unnamed(position: int) -> str:
    return f"column {position + 1}"


def positions(names: Sequence[str], wanted: Sequence[Hashable] | None) -> list[int] | None:
    """Find the wanted columns; None if all are wanted or one cannot be found."""
    try:
        return sorted({locate(name, names, "") for name in wanted or ()}) or None
    except ValueError:
        return None


def skipped(word: str, numbers: Iterable[int], rows: Rows) -> list[str]:
    """Say which rows below the column names were not read as data."""
    left = [(number, row) for number, row in zip(numbers, rows, strict=True) if any(row)]
    if not left:
        return []
    first, last = left[0][0], left[-1][0]
    where = f"{word} {first}" if first == last else f"{word}s {first} to {last}"
    text = textwrap.shorten(" ".join(left[0][1]), 36, placeholder=" ...")
    return [f"Skipped {where} of the file as not data ({text!r})."]


def spelt(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    return [[clean(cell) for cell in row] for row in rows]


def _pad(rows: Rows) -> list[list[str]]:
    width = max(map(len, rows))
    return [[*row, *[""] * (width - len(row))] for row in rows]


def _numeric_columns(table: Rows) -> set[int]:
    numeric = set()
    for j, column in enumerate(zip(*table, strict=True)):
        cells = [cell for cell in column if cell.lower() not in MISSING]
        if sum(map(is_numeric, cells)) > len(cells) / 2:
            numeric.add(j)
    return numeric


def _recurs(table: Rows, j: int, cell: str) -> bool:
    return sum(row[j] == cell for row in table) > 1
