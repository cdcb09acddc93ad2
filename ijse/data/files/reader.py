"""Read a data file as its author saved it."""

import gzip
import os
import tempfile
import zipfile
import zlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ijse.core.checks import listing, require_memory
from ijse.data.cells import name_rows
from ijse.data.files.delimited import read_delimited
from ijse.data.files.labelled import read_labelled, read_parquet
from ijse.data.files.layout import Grid
from ijse.data.files.options import Reading
from ijse.data.files.summaries import find_summaries
from ijse.data.files.values import Conventions

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TABLES = {".csv", ".tsv", ".dat", ".xlsx", ".xls", ".ods", ".sav", ".zsav", ".dta", ".parquet"}
_OTHER_FORMATS = {".sas7bdat", ".xpt", ".por", ".rds", ".rda", ".rdata", ".json"}
_DAMAGED = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError)


def read_data(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    missing: Iterable[Any] | Mapping[Any, Any] = (),
    not_missing: Iterable[str] = (),
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, OpenDocument, SPSS, Stata or Parquet file, or a zip of one.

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
    header : int or False, optional
        The line or row of the column names, from 1. With False they are V1, V2 and so on.
    missing : sequence or mapping, optional
        More values that mean missing: ``[-99, "refused"]`` in any column, ``{"pay": [9]}`` in one.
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
    options = sep, decimal, encoding, sheet, header, missing, not_missing, value_labels
    return read_columns(path, (), *options)


def read_columns(
    path: str | os.PathLike[str], wanted: Sequence[Hashable], *options: Any, **named: Any
) -> pd.DataFrame:
    """Do as `read_data`, but perhaps leave out columns that are not wanted."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the path of a file, not a {type(path).__name__}.")
    if "://" in str(path):
        raise ValueError(f"{path}: only local files are read. Download it first.")
    reading = Reading(wanted, *options, **named)
    try:
        return _read_file(Path(path).expanduser(), reading)
    except (ValueError, *_DAMAGED) as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error.__cause__


def _read_file(file: Path, reading: Reading, zipped: bool = False) -> pd.DataFrame:
    if file.suffix.lower() in _OTHER_FORMATS:
        raise ValueError("this is not a CSV, Excel, ODS, SPSS or Stata file. Save it as one.")
    data = file.read_bytes()
    if not zipped and data.startswith(_ZIP) and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive, tempfile.TemporaryDirectory() as folder:
            if member := _only_table(archive):
                return _read_file(Path(archive.extract(member, folder)), reading, zipped=True)
    if data.startswith((_ZIP, _XLS)):
        from ijse.data.files.workbooks import read_workbook

        return _to_frame(read_workbook(data, reading), reading)
    if reading.sheet is not None:
        raise ValueError("this is not a workbook, so it has no sheet to choose.")
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return read_parquet(file, reading)
    if data.startswith((b"$FL2", b"$FL3")):
        return read_labelled(file, "SPSS", reading)
    # Before version 13, a Stata file began with its format number and byte order.
    old = file.suffix.lower() == ".dta" and data[1:2] in (b"\x01", b"\x02")
    if old or data.startswith(b"<stata_dta>"):
        return read_labelled(file, "Stata", reading)
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    return _to_frame(read_delimited(data, reading), reading)


def _only_table(archive: zipfile.ZipFile) -> str | None:
    """Name the table in a zip archive, unless the archive is itself a workbook."""
    names = [name for name in archive.namelist() if not Path(name).name.startswith((".", "~$"))]
    if {"[Content_Types].xml", "content.xml"}.intersection(names):
        return None
    tables = [name for name in names if Path(name).suffix.lower() in _TABLES]
    tables = tables or [name for name in names if name.lower().endswith(".txt")]
    if len(tables) != 1:
        found = f"{len(tables)} tables among {listing(tables or names) or 'its files'}"
        raise ValueError(f"this zip archive holds {found}. Unpack it, and name the one to read.")
    require_memory(3 * archive.getinfo(tables[0]).file_size, tables[0], "take a part of it.")
    return tables[0]


def _to_frame(grid: Grid, reading: Reading) -> pd.DataFrame:
    """Read the cells as values, and read them again if the last rows turn out to be summaries."""
    names = [name or f"column {j + 1}" for j, name in enumerate(grid.names)]
    codes, described = reading.codes(names), {}

    def convert(end: int, codes: list[list[str]]) -> pd.DataFrame:
        conventions, columns = Conventions(grid, reading, end), {}
        for j, cells in grid.columns.items():
            values, described[names[j]] = conventions.read(names[j], cells[:end], codes[j])
            if grid.names[j] or not pd.isna(values).all():
                columns[j] = values
        frame = pd.DataFrame(columns, index=grid.index[:end], copy=False)
        return frame.set_axis([names[j] for j in columns], axis="columns")

    frame = convert(len(grid.index), codes)
    end, doubts = find_summaries(frame)
    if end == len(frame) and any(codes):  # A spreadsheet's mean may have counted the codes.
        end = find_summaries(convert(end, [[] for _ in codes]))[0]
    if end < len(frame):
        where = name_rows(grid.index, range(end, len(frame)))
        grid.notes.append(f"Skipped {where} of the file: totals, means or other summaries.")
    if end < len(frame) or any(codes):
        frame = convert(end, codes)
    described = {name: about for name, about in described.items() if about}
    frame.attrs["ijse"] = {"notes": grid.notes, "doubts": doubts, "columns": described}
    return frame
