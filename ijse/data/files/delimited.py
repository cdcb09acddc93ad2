"""Split a CSV or TSV file into cells.

pandas' parser is fast but pads short rows and forgets line numbers. So the csv module first
counts each row's fields, and pandas is given only the rows that are known to be data.
"""

import csv
import io
import re
import warnings
from collections.abc import Hashable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import listing
from ijse.data.cells import GAPS
from ijse.data.files import layout
from ijse.data.files.decoding import to_utf8
from ijse.data.files.layout import HEAD, Grid

# Before 3.1, pandas' default parser could be wrong in a number's last digits.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}
_WHOLE = re.compile(r"-?\d{1,15}")


def read_delimited(
    data: bytes,
    wanted: Sequence[Hashable] | None,
    *,
    sep: str | None,
    decimal: str | None,
    encoding: str | None,
    header: int | None,
) -> Grid:
    """Find the table in the bytes of a text file."""
    data, notes = to_utf8(data, encoding)
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=\n)', data, re.I):
        sep, data = sep or declared[1].decode(), data[declared.end() :]
    sep = sep or _find_separator(data)
    if sep == " ":
        data = re.sub(rb"(?m)^ +| +$", b"", data.replace(b"\t", b" "))
    quoted_na = b'"NA"' in data and bool(re.search(rb"(?m)[\d]$|[\n,;\t ]-?[\d.]+[,;\t ]", data))
    if quoted_na:
        # R quotes the label "NA" and leaves a missing value bare.
        bare = rb'("[^"]*")|(?<![^%b\n])NA(?![^%b\n])' % ((re.escape(sep.encode()),) * 2)
        data = re.sub(bare, lambda match: match[1] or b'""', data)

    limit = csv.field_size_limit(2**31 - 1)
    try:
        file = _File(data, sep)
        grid = file.table(wanted, decimal, header)
    finally:
        csv.field_size_limit(limit)
    grid.notes[:0] = notes
    grid.quoted_na = quoted_na
    return grid


def _find_separator(data: bytes) -> str:
    """Take the first separator that splits most lines and sets numbers free."""
    sample = data[:4_000_000].decode("utf-8", "ignore")
    sample = re.sub(r'"([^"]*)"', lambda m: "0" if layout.is_numeric(m[1]) else "x", sample)
    lines = [line for line in sample.split("\n", HEAD)[:HEAD] if line.strip()]
    lines = lines[len(lines) // 3 :]
    # The comma comes late because it may be the decimal mark.
    for sep in "\t;|, ":
        split = [line.split(sep) for line in lines if sep in line.strip(" ")]
        numeric = sum(any(layout.is_numeric(cell.strip()) for cell in row) for row in split)
        if len(split) > len(lines) / 2 and numeric > len(split) / 4:
            return sep
    return max(",;\t|", key=lambda sep: sum(sep in line for line in lines))


class _File:
    """The records of a file: where each starts and how many fields it has."""

    def __init__(self, data: bytes, sep: str) -> None:
        self.data, self.sep = data, sep
        line_starts = np.append(0, np.flatnonzero(np.frombuffer(data, np.uint8) == 10) + 1)
        self.widths = np.fromiter(map(len, self._reader(data)), np.int32)
        lines = np.arange(len(line_starts))
        if len(self.widths) < len(lines) - 1:  # Some cells hold line breaks.
            reader = self._reader(data)
            lines = np.append(0, np.fromiter((reader.line_num for _ in reader), np.int64))
        self.lines, self.starts = lines + 1, line_starts[lines]

    def _reader(self, data: bytes) -> Any:
        text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
        return csv.reader(text, delimiter=self.sep, skipinitialspace=True)

    def _bytes(self, start: int, stop: int) -> bytes:
        return self.data[self.starts[start] : self.starts[min(stop, len(self.widths))]]

    def _rows(self, start: int, stop: int) -> list[list[str]]:
        return layout.spelt(list(islice(self._reader(self._bytes(start, stop)), stop - start)))

    def table(
        self, wanted: Sequence[Hashable] | None, decimal: str | None, line: int | None
    ) -> Grid:
        n = len(self.widths)
        blank = rb'\n(?=[ \t"%b]*\n)' % re.escape(self.sep.encode())
        offsets = np.array([match.end() for match in re.finditer(blank, self.data)], np.int64)
        empty = np.isin(self.starts[:n], offsets) & (np.diff(self.lines) == 1)
        last = int(np.flatnonzero(~empty)[-1]) + 1

        given = None if line is None else int(np.searchsorted(self.lines, line))
        if given is not None and given >= last:
            raise ValueError(f"header is line {line}, but the file ends before that.")
        inspected = max(30, min(HEAD, 50_000 // int(self.widths.max(initial=1))))
        head = self._rows(0, inspected + (given or 0))
        top, start = layout.find_header(head, wanted, given)
        tail_start = max(start, last - inspected)
        tail = self._rows(tail_start, last) if tail_start < last else []
        stop = tail_start + layout.find_footer(tail)
        notes = layout.skipped("line", self.lines[top + 1 : start], head[top + 1 : start])
        notes += layout.skipped("line", self.lines[stop:last], tail[stop - tail_start :])

        keep = ~empty
        keep[:start] = keep[stop:] = False
        if not keep.any():
            raise ValueError("there are no rows of data below the column names.")
        header = head[top]
        sample = [head[i] for i in np.flatnonzero(keep[: len(head)])]
        if self._has_row_names(header, sample, int(keep.argmax())):
            header = ["", *header]
        notes += self._check_rows(keep, header)
        names = layout.column_names(header, len(header))
        chosen = layout.positions(names, wanted) or list(range(len(names)))
        columns = self._parse(keep, chosen, sample, decimal)
        index = pd.Index(self.lines[:n][keep], name="line")
        return Grid(names, columns, index, sample, self.sep, notes=notes)

    def _has_row_names(self, header: list[str], sample: list[list[str]], first: int) -> bool:
        """Recognise R's write.table, which gives its row names no heading."""
        return (
            all(len(row) == len(header) + 1 for row in sample)
            and any(row[-1] for row in sample)
            and len({row[0] for row in sample}) == len(sample)
            # Otherwise the extra field might be the half of a number after a decimal comma.
            and (self.sep != "," or self._bytes(first, first + 1).startswith(b'"'))
        )

    def _check_rows(self, keep: np.ndarray, header: list[str]) -> list[str]:
        """Refuse rows whose cells may have slid into other columns, and unmark comments."""
        sep, width = self.sep.encode(), len(header)
        for i in np.flatnonzero(keep & (np.diff(self.lines) > 1)).tolist():
            counts = [line.count(sep) for line in self._bytes(i, i + 1).splitlines()]
            if counts.count(width - 1) >= max(2, 0.8 * len(counts)):
                raise ValueError(
                    f"line {self.lines[i]} opens a quotation mark that swallows the rows below "
                    "it. Close or remove it."
                )
        named = max(j for j, name in enumerate(["-", *header]) if name)
        usual = int(np.bincount(self.widths[keep]).argmax())
        short = []
        for i in np.flatnonzero(keep & (self.widths != width)).tolist():
            raw = self._bytes(i, i + 1)
            row = next(self._reader(raw))
            if not "".join(row).strip() or (raw.startswith(b"#") and len(row) < named):
                keep[i] = False
            elif len(row) < named:
                short.append(i)
            elif len(row) > width and ("".join(row[width:]).strip() or self._slid(i, row, usual)):
                raise self._ragged(i, width, "Put quotes round a cell that holds the separator")
        # Some programs leave off every row's empty last cells; then no row ends in a separator.
        if short and (len(short) < 3 or self.sep == " " or sep + b"\n" in self._body(keep)):
            raise self._ragged(short[0], width, "Complete the row or remove it")
        where = listing(self.lines[short])
        return [f"Lines {where} end early; their last cells count as missing."] if short else []

    def _slid(self, i: int, row: list[str], usual: int) -> bool:
        """Tell whether an empty extra field may be an empty last cell, pushed along by one."""
        return len(row) > usual and self.sep.encode() + b"\n" in self._bytes(max(0, i - HEAD), i)

    def _ragged(self, i: int, width: int, remedy: str) -> ValueError:
        return ValueError(
            f"line {self.lines[i]} has {self.widths[i]} fields where the header has {width}, with "
            f"{self.sep!r} as the separator. {remedy}, or set sep or header if they were misjudged."
        )

    def _body(self, keep: np.ndarray) -> bytes:
        edges = self.starts[np.flatnonzero(np.diff(keep, prepend=False, append=False))]
        view = memoryview(self.data)
        return b"".join([view[start:stop] for start, stop in edges.reshape(-1, 2)])

    def _parse(
        self, keep: np.ndarray, chosen: list[int], sample: list[list[str]], decimal: str | None
    ) -> dict[int, np.ndarray]:
        width = max(int(self.widths[keep].max()), chosen[-1] + 1)
        body = self.sep.join(map(str, range(width))).encode() + b"\n" + self._body(keep)

        def parse(positions: list[int], **options: Any) -> dict[int, np.ndarray]:
            if not positions:
                return {}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                frame = pd.read_csv(
                    io.BytesIO(body),
                    sep=self.sep,
                    usecols=positions,
                    index_col=False,
                    keep_default_na=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    **_EXACT,
                    **options,
                )
            return {j: frame[str(j)].to_numpy() for j in positions}

        # Only its spelling tells the ID 1.10 from 1.1, or 007 from 7. So pandas reads as numbers
        # just the columns in which spelling cannot matter, and hands over the others as text.
        cells = {j: [row[j] for row in sample if j < len(row)] for j in chosen}
        marks = [mark for mark in decimal or ".," if mark != self.sep] or [""]
        measured = {m: [j for j in chosen if m and _is_measured(cells[j], m)] for m in marks}
        mark = max(marks, key=lambda mark: len(measured[mark]))
        kinds = dict.fromkeys(measured[mark], "f")
        if not any(re.search(re.escape(c.encode()) + rb"0\d", body) for c in self.sep + '\n" '):
            kinds |= {j: "i" for j in chosen if all(map(_WHOLE.fullmatch, cells[j] or [""]))}
        try:
            columns = parse(
                chosen,
                dtype={str(j): object for j in chosen if j not in kinds},
                na_values={str(j): ["", *GAPS] for j in measured[mark]},
                decimal=mark or ".",
            )
        except pd.errors.ParserError:
            line = self.lines[np.flatnonzero(keep)[-1]]
            raise ValueError(f"line {line} opens a quotation mark that never closes.") from None
        again = [j for j, kind in kinds.items() if columns[j].dtype.kind != kind]
        return columns | parse(again, dtype=object)


def _is_measured(cells: list[str], mark: str) -> bool:
    """Recognise measurements by their long fractions or, with short ones, their minus signs."""
    other = "," if mark == "." else "."
    fractions = [cell.partition(mark)[2] for cell in cells if other not in cell]
    digits = [len(text) for text in fractions if text[:4].isdigit()]
    if sum(n >= 4 for n in digits) > len(cells) / 2:
        return True
    # Three digits alone might be a group of thousands.
    decisive = any(n != 3 for n in digits) and len(digits) > len(cells) / 2
    return decisive and any(cell.startswith("-") for cell in cells)
