"""Decode a CSV or TSV file, and split it into cells.

pandas' parser is fast but pads short rows and forgets line numbers. So each row's fields are
counted first, and pandas is given only the rows that are known to be data.
"""

import codecs
import csv
import io
import json
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ijse.data.cells import GAPS, NUMERIC, name_rows
from ijse.data.files.layout import HEAD, Grid, find_table
from ijse.data.files.options import Reading
from ijse.data.files.values import decimal_marks

# Before 3.1, pandas' default parser could be wrong in a number's last digits.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}
_SMALL = 200_000  # Up to this many cells, all are read as text; unused ones show up summary rows.
_PIECE = 2**18  # bytes that stay in the processor's cache
_UNCLOSED = "opens a quotation mark that swallows the rows below it. Close or remove it."
NO_TABLE = "this is not a CSV, Excel, ODS, SPSS, Stata or Parquet file. Save it as one."
# What Excel, SPSS and R write on Windows round the world, and on older Macs.
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)]
_CODE_PAGES += ["gb18030", "mac_roman"]
# Western text has its accented letters in ones and twos, and never uses these bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81-\x83\x86-\x90\x98\x9b\x9d\x9f]")
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


def read_delimited(data: bytes, reading: Reading) -> Grid:
    """Find the table in the bytes of a text file."""
    data, notes = _to_utf8(data, reading.encoding)
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=\n)', data, re.I):
        data = data[declared.end() :]
    sep = reading.sep or (declared[1].decode() if declared else _find_separator(data))
    if sep == " ":
        data = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", data))
    named_na = b'"' in data and b"N" in data and b'"NA"' in data
    if quoted_na := named_na and bool(re.search(rb"(?m)\d$|[\n,;\t ]-?[\d.]+[,;\t ]", data)):
        # R quotes the label "NA" and leaves a missing value bare.
        bare = rb'("[^"]*")|(?<![^%b\n])NA(?![^%b\n])' % ((re.escape(sep.encode()),) * 2)
        data = re.sub(bare, lambda match: match[1] or b'""', data)

    records = _Records(data, sep)
    grid = find_table(records.split, records.lines, records.used(), records.widths.max(), reading)
    records.check(grid)
    small = len(grid.index) * len(grid.names) <= _SMALL
    chosen = range(len(grid.names)) if small else reading.needed(grid.names)
    marks = {j: None if small else _measured([row[j] for row in grid.head]) for j in chosen}
    mark = reading.decimal or max(".,", key=list(marks.values()).count)
    grid.columns = records.parse(grid, [*marks], [j for j in marks if marks[j] == mark], mark)
    grid.notes[:0], grid.sep, grid.quoted_na = notes, sep, quoted_na
    return grid


def _to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """Recode a file, and give a note if its encoding had to be guessed."""
    notes = []
    # Without a byte-order mark, UTF-16 shows as a zero byte beside a line's end.
    marked = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    sign = json.detect_encoding(data if marked else data[(i := data.find(b"\n") // 2 * 2) : i + 2])
    encoding = encoding or (None if sign == "utf-8" else sign)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise ValueError(f"encoding {encoding!r} is unknown. Try utf-8 or cp1252.") from None
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ValueError(f"line {line} is not valid {encoding}. Try another.") from None
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:65536])) > len(data[:65536]) / 100:
        raise ValueError(NO_TABLE)
    if not data.isascii() and len(utf8 := data.decode("utf-8", "ignore").encode()) < len(data):
        text, encoding = _guess_text(data, utf8)
        data, notes = text.encode(), [f"The file is not UTF-8 and was read as {encoding}."]
    data = data.removeprefix(codecs.BOM_UTF8).replace(b"\x1a", b"").replace(b"\0", b"")
    if b"\r" in data:
        data = re.sub(rb"\r(?!\n)", b"\n", data).replace(b"\r", b"")
    return data if data.endswith(b"\n") else data + b"\n", notes


def _guess_text(data: bytes, utf8: bytes) -> tuple[str, str]:
    """Decode a file that is not all UTF-8, given the part of it that is."""
    accented = len(utf8.decode()) - len(utf8.decode("ascii", "ignore"))
    if accented < len(data) - len(utf8) and _NOT_WESTERN.search(data):
        from charset_normalizer import from_bytes

        # Columns of digits would drown the evidence, so only the words are judged.
        words = re.split(rb"[,;\t\r\n\"]", data[:2_000_000])
        sample = b" ".join(dict.fromkeys(word for word in words if not word.isascii()))
        for match in from_bytes(sample, cp_isolation=_CODE_PAGES):
            with suppress(UnicodeDecodeError):
                return data.decode(match.encoding), match.encoding
    # Valid UTF-8 is kept, so that a label stays one label in a file edited on two systems.
    return data.decode("utf-8", "surrogateescape").translate(_WESTERN), "cp1252"


def _find_separator(data: bytes) -> str:
    """Take the first separator that splits most lines and sets numbers free."""
    sample = data[:1_000_000].decode("utf-8", "ignore")
    sample = re.sub(r'"([^"]*)"', lambda m: "0" if NUMERIC.fullmatch(m[1]) else "x", sample)
    lines = [line.strip(" ") for line in sample.split("\n", HEAD)[:HEAD] if line.strip()]
    lines = lines[len(lines) // 3 :]
    # The comma comes late because it may be the decimal mark. Beside a letter it is none, and then
    # blanks are parts of labels.
    worded = sum(bool(re.search(r"[^\d\s],|,[^\d]|[;|]", line)) for line in lines) > len(lines) / 2
    for sep in "\t;|," if worded else "\t;|, ":
        split = [line.split(sep) for line in lines if sep in line]
        numeric = sum(any(NUMERIC.fullmatch(cell.strip()) for cell in row) for row in split)
        if len(split) > len(lines) / 2 and numeric > len(split) / 4:
            return sep
    return max(",;\t|", key=lambda sep: sum(sep in line for line in lines))


def _measured(cells: list[str]) -> str | None:
    """Give the decimal mark of measurements, which pandas may read as they need no judging."""
    places = [len(match[1]) for cell in cells if (match := re.search(r"[.,](\d+)", cell))]
    # Only its spelling tells the ID 1.10 from 1.1.
    ids = 1 in places and any(re.search(r"[.,]\d+0$", cell) for cell in cells)
    marks = list(decimal_marks(cells))
    fine = sum(n > 1 for n in places) > len(cells) / 2
    return marks[0] if fine and len(marks) == 1 and not ids else None


class _Records:
    """The records of a file: where each starts and how many fields it has."""

    def __init__(self, data: bytes, sep: str) -> None:
        self.data, self.sep, self.raw = data, sep, np.frombuffer(data, np.uint8)
        breaks, quotes = (np.concatenate([*self._positions(mark)]) for mark in '\n"')
        if len(quotes) % 2 or not np.isin(self.raw[quotes[::2] - 1], [10, 34, ord(sep)]).all():
            # Not all are a field's own. One in the middle of a field is an ordinary character.
            fields = re.finditer(rb'(?<![^%b\n]) *"(?:[^"]|"")*+' % re.escape(sep.encode()), data)
            quotes = np.array([match.span() for match in fields], np.int64).ravel()
        ends = np.flatnonzero(np.searchsorted(quotes, breaks, "right") % 2 == 0)
        if len(data) in quotes[-1:]:
            raise ValueError(f"line {ends.max(initial=-1) + 2} {_UNCLOSED}")
        self.starts, self.heights = np.append(0, breaks[ends] + 1), np.diff(ends, prepend=-1)
        self.lines = pd.Index(ends + 2 - self.heights, name="line")
        # Count the separators before each record's start, less those between quotes.
        marks, total = np.append(self.starts, quotes), 0
        order, before = np.argsort(marks, kind="stable"), np.empty_like(marks)
        pieces = np.split(order, np.searchsorted(marks[order], range(_PIECE, len(data), _PIECE)))
        for seps, own in zip(self._positions(sep), pieces, strict=True):
            before[own], total = total + np.searchsorted(seps, marks[own]), total + len(seps)
        quoted = np.append(0, np.diff(before[len(self.starts) :])[::2].cumsum())
        pairs = np.searchsorted(quotes, self.starts) // 2
        self.widths = np.diff(before[: len(self.starts)] - quoted[pairs]) + 1

    def _positions(self, mark: str) -> Iterator[np.ndarray]:
        for start in range(0, len(self.raw), _PIECE):
            yield start + np.flatnonzero(self.raw[start : start + _PIECE] == ord(mark))

    def _bytes(self, start: Any, stop: Any) -> bytes:
        return self.data[self.starts[start] : self.starts[stop]]

    def split(self, start: int | np.integer, stop: int | np.integer) -> list[list[str]]:
        limit = csv.field_size_limit(2**31 - 1)
        try:
            text = io.StringIO(self._bytes(start, stop).decode(), newline="\n")
            return list(csv.reader(text, delimiter=self.sep, skipinitialspace=True))
        finally:
            csv.field_size_limit(limit)

    def used(self) -> np.ndarray:
        filler = f' \t\n"{self.sep}'.encode()
        probes = self.raw[self.starts[:-1] + np.outer([0, 1, 2], np.diff(self.starts)) // 3]
        used: Any = ~np.isin(probes, list(filler)).all(axis=0)
        for i in np.flatnonzero(~used).tolist():
            used[i] = bool(self._bytes(i, i + 1).strip(filler))
        return used

    def check(self, grid: Grid) -> None:
        """Fit the names to the rows, pass over comments, and refuse cells that may have slid."""
        keep, widths, sep, first = grid.keep, self.widths, self.sep.encode(), grid.keep.argmax()
        named = max(j for j, name in enumerate(["-", *grid.names]) if name)
        above = widths[:first][widths[:first] >= named]
        width = int(above[-1] if len(above) and grid.names[0] != "V1" else named)
        grid.names = grid.names[:width]
        # R's write.table gives its row names no heading. Unquoted, between commas, the extra field
        # might instead be the half of a number after a decimal comma.
        labelled = (widths[keep] == width + 1).all() and any(row[width] for row in grid.head)
        quoted = sep != b"," or self._bytes(first, first + 1).startswith(b'"')
        if labelled and quoted and len({row[0] for row in grid.head}) == len(grid.head):
            grid.names, width, named = ["", *grid.names], width + 1, named + 1
        for i in np.flatnonzero(keep & (self.heights > 1)):
            counts = [line.count(sep) for line in self._bytes(i, i + 1).splitlines()]
            if counts.count(width - 1) >= max(2, 0.8 * len(counts)):
                raise ValueError(f"line {self.lines[i]} {_UNCLOSED}")
        short = np.flatnonzero(keep & (widths < named))
        keep[short] = [self._bytes(i, i + 1).lstrip(b'" ')[:1] != b"#" for i in short]
        keep[first] |= not keep.any()  # Comments alone are refused as short rows.
        usual, short = np.bincount(widths[keep]).argmax(), short[keep[short]]
        # Some programs leave off every row's empty last cells; then no row ends in a separator.
        trimmed = len(short) > 2 and sep != b" " and sep + b"\n" not in self._bytes(first, -1)
        for i in np.flatnonzero(keep & ((widths > width) | ((widths < named) & (not trimmed)))):
            # An empty extra field may be an empty last cell, pushed along by one.
            pushed = widths[i] > usual and sep + b"\n" in self._bytes(max(0, int(i) - HEAD), i)
            if pushed or widths[i] < named or "".join(self.split(i, i + 1)[0][width:]).strip():
                raise ValueError(
                    f"line {self.lines[i]} has {widths[i]} fields where the header has "
                    f"{width}, with {self.sep!r} as the separator. Complete a short row, put "
                    "quotes round a cell that holds the separator, or set sep or header."
                )
        if trimmed:
            grid.notes.append(f"The last cells of {name_rows(self.lines, short)} are missing.")
        grid.index = self.lines[keep]

    def parse(self, grid: Grid, chosen: list[int], numeric: list[int], mark: str) -> dict:
        """Give the chosen columns as text, but for those `numeric` that hold only numbers."""
        header = self.sep.join(map(str, range(max(self.widths.max(), len(grid.names)))))
        first, last = np.flatnonzero(grid.keep)[[0, -1]]
        body = memoryview(self.data)[self.starts[first] : self.starts[last + 1]]
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                io.BytesIO(f"{header}\n".encode() + body),
                sep=self.sep,
                decimal=mark,
                usecols=chosen,
                dtype={str(j): object for j in set(chosen) - set(numeric)},
                na_values={str(j): ["", *GAPS] for j in numeric},
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                **_EXACT,
            )
        columns = {j: frame[str(j)].to_numpy()[grid.keep[first : last + 1]] for j in chosen}
        again = [j for j in numeric if columns[j].dtype.kind != "f"]
        return columns | self.parse(grid, again, [], ".") if again else columns
