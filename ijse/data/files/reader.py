"""Read a data file as its author saved it."""

import gzip
import os
import zlib
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ijse.data.cells import clean
from ijse.data.files import layout
from ijse.data.files.delimited import read_delimited
from ijse.data.files.values import Conventions

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = {".sas7bdat", ".xpt", ".por", ".rds", ".rda", ".rdata", ".parquet", ".json"}


def read_data(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    missing: Iterable[Any] = (),
    not_missing: Iterable[str] = (),
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, OpenDocument, SPSS or Stata file.

    The format, encoding, separator, decimal mark and place of the table are found from the file.
    The options are for the cases that a file leaves in doubt.

    Parameters
    ----------
    path : str or path
        A local file.
    sep : str, optional
        The one character between fields. ``" "`` stands for any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then group thousands.
    encoding : str, optional
        The text encoding, such as ``"cp1251"``.
    sheet : str, optional
        The name of a workbook's sheet. Needed when several hold a table.
    header : int, optional
        The line or row that holds the column names, counted from 1.
    missing : sequence, optional
        More values that mean missing in any column, such as ``[-99, "refused"]``.
    not_missing : sequence of str, optional
        Labels, such as ``"NA"``, that would otherwise be taken for missing values.
    value_labels : bool, default True
        Whether SPSS and Stata codes that have labels become categories.

    Returns
    -------
    DataFrame
        Indexed by the file's own line or row numbers. A column stays text if it has a word among
        its numbers, an uncertain decimal mark, or IDs such as 007 that a number would change. An
        analysis reports such a fault only when it uses the column.

    Raises
    ------
    ValueError
        If the file holds no table, or a row does not fit the header.
    OSError
        If the file cannot be opened.
    """
    return read_columns(
        path,
        None,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        header=header,
        missing=missing,
        not_missing=not_missing,
        value_labels=value_labels,
    )


def read_columns(
    path: str | os.PathLike[str],
    wanted: Sequence[Hashable] | None,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    missing: Iterable[Any] = (),
    not_missing: Iterable[str] = (),
    value_labels: bool = True,
) -> pd.DataFrame:
    """Do as `read_data` for the wanted columns, or for all if one of them is not in the file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the path of a file, not a {type(path).__name__}.")
    if "://" in str(path):
        raise ValueError(f"{path}: only local files are read. Download it first.")
    sep = {"tab": "\t", "\\t": "\t", "space": " "}.get(sep or "", sep)
    if sep is not None and (len(sep) != 1 or not sep.isascii() or sep.isalnum() or sep in '"\r\n'):
        raise ValueError(f"sep must be one character, such as ',' or ';', or 'tab'; got {sep!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ','; got {decimal!r}.")
    if header is not None and (not isinstance(header, int | np.integer) or header < 1):
        raise ValueError(f"header must be a line or row number, counted from 1; got {header!r}.")
    missing, not_missing = _texts(missing, "missing"), _texts(not_missing, "not_missing")

    file = Path(path).expanduser()
    with file.open("rb") as stream:
        data = stream.read(16)
        program = _program(data, file)
        if program is None:
            data += stream.read()
    try:
        if file.suffix.lower() in _OTHER_FORMATS:
            raise ValueError("this is not a CSV, Excel, ODS, SPSS or Stata file. Save it as one.")
        if sheet is not None and not data.startswith(_WORKBOOKS):
            raise ValueError("this is not a workbook, so it has no sheet to choose.")
        if program is not None:
            from ijse.data.files.labelled import read_labelled

            return read_labelled(
                file, program, wanted, encoding=encoding, missing=missing, value_labels=value_labels
            )
        if data.startswith(_WORKBOOKS):
            from ijse.data.files.workbooks import read_workbook

            grid = read_workbook(data, wanted, sheet=sheet, header=header)
        else:
            data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
            grid = read_delimited(
                data, wanted, sep=sep, decimal=decimal, encoding=encoding, header=header
            )
        layout.check_subtotals(grid.head, grid.index)
    except (ValueError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error.__cause__
    del data
    return _frame(grid, wanted, Conventions(grid, decimal, missing, not_missing))


def _texts(values: Any, argument: str) -> list[str]:
    if isinstance(values, dict):
        raise TypeError(f"{argument} must be a list of values, which applies to every column.")
    if isinstance(values, str) or not np.iterable(values):
        values = [] if values is None else [values]
    return [clean(value) for value in values]


def _program(start: bytes, file: Path) -> str | None:
    if start.startswith((b"$FL2", b"$FL3")):
        return "SPSS"
    # Before version 13, a Stata file began with its format number and byte order.
    old = file.suffix.lower() == ".dta" and start[1:2] in (b"\x01", b"\x02")
    return "Stata" if old or start.startswith(b"<stata_dta>") else None


def _frame(
    grid: layout.Grid, wanted: Sequence[Hashable] | None, conventions: Conventions
) -> pd.DataFrame:
    columns, described = {}, {}
    for j in layout.positions(grid.names, wanted) or list(grid.columns):
        name = grid.names[j]
        values, about = conventions.read(name, grid.columns.pop(j))
        if name != layout.unnamed(j) or not pd.isna(values).all():
            columns[j] = values
        if about:
            described[name] = about
    frame = pd.DataFrame(columns, index=grid.index, copy=False)
    frame.columns = pd.Index([grid.names[j] for j in columns])
    if sum(map(_ends_in_sum, columns.values())) >= 2:
        where = f"{frame.index.name} {frame.index[-1]}"
        grid.notes.append(f"Skipped {where} of the file, which holds the columns' totals.")
        frame = frame.iloc[:-1].copy()
    frame.attrs["ijse"] = {"notes": grid.notes, "columns": described}
    return frame


def _ends_in_sum(values: np.ndarray) -> bool:
    """Recognise a total whose row has no label, or one that we do not know."""
    if values.dtype.kind not in "if" or np.isinf(values).any():
        return False
    rest, last = values[:-1], values[-1]
    enough = np.count_nonzero(np.nan_to_num(rest)) >= 8
    return bool(enough and last not in rest and abs(np.nansum(rest) - last) < 1e-6 * abs(last))
