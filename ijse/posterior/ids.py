"""A file of cluster IDs, with or without a header.

Whether the first line is a header cannot be settled by the count alone: a header above too few
IDs, or no header above too many, would shift every ID by one row without a sign.
"""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from ijse.core.checks import listing
from ijse.data import cells
from ijse.data.files.decoding import to_utf8
from ijse.data.files.reader import read_data

_HEADER = re.compile(r"(?i)(cluster|group|subject|school|site)s?([ _.]?id)?|id|x|v1")
_NOT_TEXT = (".xlsx", ".xls", ".ods", ".sav", ".dta")


def read_ids(path: Path, n_units: int, notes: list[str]) -> list[str] | list[int]:
    """Read one ID for each of `n_units` units, and give a note if the header was in doubt."""
    if not path.is_file():
        raise ValueError(f"cluster: there is no file {str(path)!r}. Check its name and folder.")
    lines = _column(path)
    # A title may stand above the header.
    top = max(0, len(lines) - n_units - 1)
    worded = all(" " in line for line in lines[:top])
    if _is_header(lines[top:]) and (worded or _HEADER.fullmatch(lines[top])):
        lines = lines[top:]

    verdict = _is_header(lines)
    header = verdict is not False
    notes += [f"{lines[0]!r} is read as the header of {path.name}."] if verdict is None else []
    ids = lines[1:] if header else lines
    if len(ids) != n_units:
        reading = f"below the header {lines[0]!r}" if header else "and no header"
        raise ValueError(
            f"cluster: {path.name} has {len(ids):,} IDs {reading}, but the log-likelihood has "
            f'{n_units:,} units. Write "cluster" on the first line, then one ID for each unit, '
            "leaving out any rows that the model dropped."
        )
    if gaps := [i for i, text in enumerate(ids, start=1) if text.lower() in cells.MISSING]:
        raise ValueError(
            f"cluster: {path.name} has no ID for unit {listing(gaps)}, counting from 1 (it reads "
            f"{ids[gaps[0] - 1]!r}). Give each such unit an ID, its own if it has no cluster."
        )
    words = [text for text in ids if not np.isfinite(cells.to_number(text))]
    if 0 < len(words) <= len(ids) / 10 and (stray := _once(words)):
        raise ValueError(
            f"cluster: {path.name} has {stray[0]!r} for unit {ids.index(stray[0]) + 1}, among IDs "
            "that are numbers. Correct it, or give it a number of its own."
        )
    # 7 and 7.0 are one cluster, but 007 and 7, or 1.1 and 1.10, are two.
    if all(re.fullmatch(r"(0|-?[1-9][0-9]{0,17})(\.0+)?", text) for text in ids):
        return [int(text.partition(".")[0]) for text in ids]
    return ids


def _once(texts: list[str]) -> list[str]:
    return [text for text, count in Counter(texts).items() if count == 1]


def _is_header(lines: list[str]) -> bool | None:
    """Judge the first line; None if it could as well be a cluster of one."""
    if len(lines) < 2 or lines[0] in lines[1:] or not np.isnan(cells.to_number(lines[0])):
        return False
    first, *rest = (re.sub(r"\d+", "0", line) for line in lines)
    if _HEADER.fullmatch(lines[0]) or ("0" not in first and all("0" in line for line in rest)):
        return True
    return False if first in rest else None


def _column(path: Path) -> list[str]:
    """Give the file's one column, less blank lines, comments and R's row names."""
    if path.suffix.lower() in _NOT_TEXT:
        table = read_data(path).astype(object).fillna("")
        rows = [list(table.columns), *table.to_numpy().tolist()]
    else:
        text = to_utf8(path.read_bytes(), None)[0].decode()
        lines = re.sub(r"(?mi)^(# .*|\"?sep=.*)$", "", text).split("\n")
        lines = [line for line in lines if line.strip(" \t,;")]
        # write.table leaves a space between a quoted row name and its value.
        marks = {"\t": "\t", ";": ";", ",": ",", '" ': " "}
        usual = (m for m in marks if sum(m in line for line in lines) > len(lines) / 2)
        sep = marks[next(usual, "\t")]
        rows = list(csv.reader(lines, delimiter=sep, skipinitialspace=True))
    rows = [[cells.clean(cell) for cell in row] for row in rows]
    if len(rows) < 2:
        raise ValueError(f"cluster: {path.name} is empty. It needs one ID for each unit.")
    width = max(map(len, rows))
    if len(rows[0]) == 1 and all(len(row) == 2 and row[1] for row in rows[1:]):
        rows[0].insert(0, "")
    padded = ([*row, *[""] * width][:width] for row in rows)
    columns = [list(column) for column in zip(*padded, strict=True) if any(column)]
    if len(columns) == 2 and not columns[0][0] and len(set(columns[0])) == len(rows):
        del columns[0]
    if len(columns) != 1:
        raise ValueError(
            f"cluster: {path.name} has {len(columns)} columns. Save the IDs alone, one to a line, "
            "in quotes if they hold commas."
        )
    return columns[0]
