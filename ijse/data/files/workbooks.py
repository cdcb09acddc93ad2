"""Find the table in an Excel or OpenDocument workbook."""

import io
import re
import zipfile
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ijse.core.checks import listing
from ijse.data.cells import NUMERIC, clean, name_rows
from ijse.data.files.layout import HEAD, Grid, find_table
from ijse.data.files.options import Reading


def read_workbook(data: bytes, reading: Reading) -> Grid:
    """Read the sheet that was asked for, or else the only one that holds the data."""
    grids = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        shown = SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible
        names = [s.name for s in book.sheets_metadata if (s.typ, s.visible) == shown]
        if reading.sheet is not None:
            names = [book.sheet_names[j] for j in Reading([reading.sheet]).find(book.sheet_names)]
            if not names:
                choice = f"Choose one of {listing(book.sheet_names, 12)}."
                raise ValueError(f"there is no sheet called {reading.sheet!r}. {choice}")
        for name in names:
            try:
                grids[name] = _read_sheet(book.get_sheet_by_name(name), reading)
            except ValueError:
                if len(names) == 1:
                    raise
    except CalamineError as error:
        raise ValueError(
            f"this is not a readable workbook ({error}). It may be damaged or protected by a "
            "password; save it again as .xlsx or .csv."
        ) from error
    if not grids:
        raise ValueError("no visible sheet has rows of data.")
    names = [name for name, grid in grids.items() if reading.find(grid.names)]
    names = names or [name for name, grid in grids.items() if _holds_data(grid)] or list(grids)
    if len(names) > 1:
        raise ValueError(
            f"several sheets hold a table: {listing(names, 12)}. Choose one with "
            "--sheet, or sheet= in read_data."
        )
    grid = grids[names[0]]
    if len(grids) > 1:
        grid.notes.append(f"Read sheet {names[0]!r}.")
    if (hidden := grid.index.isin(_hidden_rows(data, names[0]))).any():
        grid.notes.append(
            f"The sheet's filter keeps {(~hidden).sum():,} of {len(hidden):,} rows, but the hidden "
            f"ones are read too ({name_rows(grid.index, hidden)}). To leave them out, copy the "
            "visible rows to a new file."
        )
    return grid


def _holds_data(grid: Grid) -> bool:
    numeric = sum(any(NUMERIC.fullmatch(clean(cell)) for cell in row) for row in grid.head)
    return len(grid.names) > 1 and numeric > max(2, len(grid.head) / 2)


def _read_sheet(sheet: Any, reading: Reading) -> Grid:
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False) if sheet.height else [[]]
    used = np.array([any(cell != "" and str(cell).strip() for cell in row) for row in rows])
    index = pd.RangeIndex(1, len(rows) + 1, name="row")
    # A cell merged down several rows shows its value in all of them but stores it in the first.
    grid = find_table(lambda start, stop: rows[start:stop], index, used, len(rows[0]), reading)
    for (first, j), (final, _) in getattr(sheet, "merged_cell_ranges", None) or ():
        if first < len(rows) and j < len(grid.names):
            for row in rows[first + 1 : final + 1] if grid.keep[first] else ():
                row[j] = rows[first][j]
            if not grid.keep[first] and final > first:
                grid.names[j] = grid.names[j] or clean(rows[first][j])
    body = [rows[i] for i in np.flatnonzero(grid.keep)]
    grid.head = body[:HEAD]
    grid.columns = dict(enumerate(np.array(body, object).T[: len(grid.names)]))
    return grid


def _hidden_rows(data: bytes, name: str) -> list[int]:
    """Give the numbers of the hidden rows in a sheet of an .xlsx file, which calamine does not."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as parts:
            book = ElementTree.fromstring(parts.read("xl/workbook.xml"))
            links = ElementTree.fromstring(parts.read("xl/_rels/workbook.xml.rels"))
            (sheet,) = (s for s in book.iterfind(".//{*}sheet") if s.get("name") == name)
            key = next(value for key, value in sheet.items() if key.endswith("}id"))
            target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
            cells = parts.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (zipfile.BadZipFile, KeyError, ValueError, StopIteration, ElementTree.ParseError):
        return []
    hidden = rb'<(?:\w+:)?row(?=[^>]* hidden="(?:1|true)")[^>]* r="(\d+)"'
    return list(map(int, re.findall(hidden, cells)))
