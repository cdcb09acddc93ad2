"""Find the table in an Excel or OpenDocument workbook."""

import io
import re
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import ParseError, fromstring
from zipfile import BadZipFile, ZipFile

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ijse.core.checks import listing
from ijse.data.cells import NUMERIC, clean, locate, name_rows
from ijse.data.files.layout import HEAD, Grid, find_table
from ijse.data.files.options import Reading


def read_workbook(data: bytes, reading: Reading) -> Grid:
    """Read the sheet that was asked for, or else the only one that holds the data."""
    grids = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {s.name: s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet}
        names = [name for name in sheets if sheets[name].visible == SheetVisibleEnum.Visible]
        if reading.sheet is not None:
            names = [[*sheets][locate(reading.sheet, [*sheets], "sheet", "sheet")]]
        for name in names:
            with suppress(*[ValueError] if len(names) > 1 else []):  # Others may hold the table.
                grids[name] = _read_sheet(book.get_sheet_by_name(name), reading)
    except CalamineError as error:
        remedy = "It may be damaged or protected by a password; save it again as .xlsx or .csv."
        raise ValueError(f"this is not a readable workbook ({error}). {remedy}") from error
    if not grids:
        raise ValueError("no visible sheet has rows of data.")
    names = [name for name, grid in grids.items() if reading.find(grid.names)]
    names = names or [name for name, grid in grids.items() if _holds_data(grid)] or list(grids)
    if len(names) > 1:
        remedy = "Choose one with --sheet, or sheet= in read_data."
        raise ValueError(f"several sheets hold a table: {listing(names, 12)}. {remedy}")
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
    body = np.array(rows, object)[grid.keep, : len(grid.names)]
    grid.head, grid.columns = body[:HEAD].tolist(), dict(enumerate(body.T))
    return grid


def _hidden_rows(data: bytes, name: str) -> list[int]:
    """Give the numbers of the hidden rows in a sheet of an .xlsx file, which calamine does not."""
    hidden = rb'<(?:\w+:)?row(?=[^>]* hidden="(?:1|true)")[^>]* r="(\d+)"'
    with suppress(BadZipFile, KeyError, ParseError), ZipFile(io.BytesIO(data)) as parts:
        book = fromstring(parts.read("xl/workbook.xml"))
        links = fromstring(parts.read("xl/_rels/workbook.xml.rels"))
        ids = {s.get("name"): v for s in book.iter() for k, v in s.items() if k.endswith("}id")}
        path = {link.get("Id"): link.attrib["Target"] for link in links}[ids[name]]
        return list(map(int, re.findall(hidden, parts.read(re.sub("^(/xl/)?", "xl/", path)))))
    return []
