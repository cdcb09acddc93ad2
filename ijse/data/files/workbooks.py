"""Find the table in an Excel or OpenDocument workbook."""

import io
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ijse.core.checks import listing
from ijse.data.cells import locate
from ijse.data.files import layout
from ijse.data.files.layout import HEAD, Grid


def read_workbook(
    data: bytes, wanted: Sequence[Hashable] | None, *, sheet: str | int | None, header: int | None
) -> Grid:
    """Read the sheet that was asked for, or else the only one that holds the data."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None:
            return _read_sheet(book, _sheet_name(book.sheet_names, sheet), wanted, header)
        grids = {}
        for about in book.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
                try:
                    grids[about.name] = _read_sheet(book, about.name, wanted, header)
                except ValueError:
                    if len(book.sheet_names) == 1:
                        raise
    except CalamineError as error:
        raise ValueError(
            f"this is not a readable workbook ({error}). It may be damaged, protected by a "
            "password or a zip archive; save it again as .xlsx or .csv."
        ) from error
    if not grids:
        raise ValueError("no visible sheet has rows of data.")
    names = [name for name, grid in grids.items() if layout.positions(grid.names, wanted)]
    names = names or [name for name, grid in grids.items() if _holds_data(grid)] or list(grids)
    if len(names) > 1:
        raise ValueError(
            f"several sheets hold a table: {listing(names, 12)}. Choose one with "
            "--sheet, or sheet= in read_data."
        )
    if len(grids) > 1:
        grids[names[0]].notes.append(f"Read sheet {names[0]!r}.")
    return grids[names[0]]


def _sheet_name(names: list[str], sheet: str | int) -> str:
    try:
        return names[locate(sheet, names, "sheet")]
    except ValueError:
        raise ValueError(
            f"there is no sheet called {sheet!r}. Choose one of {listing(names, 12)}."
        ) from None


def _holds_data(grid: Grid) -> bool:
    numeric = sum(any(map(layout.is_numeric, row)) for row in layout.spelt(grid.head))
    return len(grid.names) > 1 and numeric > max(2, len(grid.head) / 2)


def _read_sheet(
    book: CalamineWorkbook, name: str, wanted: Sequence[Hashable] | None, header: int | None
) -> Grid:
    sheet = book.get_sheet_by_name(name)
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False) if sheet.height else []
    used = np.array([any(cell != "" and str(cell).strip() for cell in row) for row in rows], bool)
    last = int(np.flatnonzero(used).max(initial=-1)) + 1
    if header is not None and header > last:
        raise ValueError(f"header is row {header}, but sheet {name!r} ends before that.")
    head = layout.spelt(rows[: HEAD + (header or 0)])
    top, start = layout.find_header(head, wanted, None if header is None else header - 1)
    # A cell merged down several rows shows its value in all of them but stores it in the first.
    for (first, j), (final, _) in getattr(sheet, "merged_cell_ranges", None) or ():
        for row in rows[first + 1 : final + 1]:
            if first >= start and j < len(row):
                row[j] = rows[first][j]
            elif first == top - 1 and final == top and j < len(row):
                head[top][j] = head[first][j]
    tail_start = max(start, last - HEAD)
    tail = layout.spelt(rows[tail_start:last])
    stop = tail_start + layout.find_footer(tail)
    kept = start + np.flatnonzero(used[start:stop])
    if not len(kept):
        raise ValueError("there are no rows of data below the column names.")
    notes = layout.skipped("row", range(top + 2, start + 1), head[top + 1 : start])
    notes += layout.skipped("row", range(stop + 1, last + 1), tail[stop - tail_start :])
    body = [rows[i] for i in kept]
    return Grid(
        layout.column_names(head[top], len(body[0])),
        dict(enumerate(np.array(body, object).T)),
        pd.Index(kept + 1, name="row"),
        body[:HEAD],
        notes=notes,
    )
