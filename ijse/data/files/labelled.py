"""Read SPSS and Stata files, whose codes may carry labels."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from ijse.data.cells import clean, to_number
from ijse.data.files.options import UNMATCHED, Reading


def read_labelled(path: Path, data: bytes, reading: Reading) -> pd.DataFrame:
    """Read the file whose bytes are `data`, with its missing codes made NaN."""
    import pyreadstat
    from pyreadstat._readstat_parser import PyreadstatError  # Exported only by later versions.

    program = "SPSS" if data.startswith(b"$FL") else "Stata"

    def read(**options: Any) -> Any:
        reader: Any = pyreadstat.read_sav if program == "SPSS" else pyreadstat.read_dta
        try:
            return reader(str(path), encoding=reading.encoding, **options)
        except (pyreadstat.ReadstatError, PyreadstatError, UnicodeError) as error:
            remedy = "Save it again, or give its encoding if it is an old file."
            raise ValueError(f"it is not a readable {program} file ({error}). {remedy}") from error

    meta = read(metadataonly=True)[1]
    names, formats = meta.column_names, meta.original_variable_types
    weight = _case_weight(data, formats) if program == "SPSS" else None
    chosen = {names[j] for j in reading.needed(names)} | {weight} - {None}
    frame = read(usecols=list(chosen), disable_datetime_conversion=True)[0]
    described = defaultdict(dict, blank_codes(frame, names, reading, meta.variable_value_labels))
    for name in frame:
        if re.match(r"[AEJS]?DATE|D?TIME|YMDHMS|%-?[td]", formats[name] or ""):
            try:
                frame[name] = read(usecols=[name])[0][name].array
            except (OverflowError, ValueError):
                row = frame[name].astype(float).abs().argmax() + 1
                described[name]["doubt"] = f"has an impossible date in row {row}. Correct it."
        elif frame[name].dtype == object and pd.api.types.infer_dtype(frame[name]) == "integer":
            # Stata's integers with gaps; those beyond 2**53 cannot occur in its long type.
            frame[name] = frame[name].astype(float)
    for name, labels in meta.variable_value_labels.items() if reading.value_labels else ():
        if name in frame and name != weight:
            nominal = meta.variable_measure.get(name) == "nominal"
            frame[name], described[name]["labels"] = _label(frame[name], labels, nominal)
    frame.attrs["ijse"] = {"columns": dict(described), "weight": weight}
    return frame


def blank_codes(frame: pd.DataFrame, names: list[str], reading: Reading, labels: dict) -> dict:
    """Count a typed table's rows from 1, blank missing codes or labels, and give any notes."""
    frame.index, notes = pd.RangeIndex(1, len(frame) + 1, name="row"), {}
    common, own = reading.codes(names, reading.decimal)
    for j, name in enumerate(names):
        if (codes := common + own[j]) and name in frame:
            meant = [code for code, text in labels.get(name, {}).items() if clean(text) in codes]
            coded = frame[name].isin([*codes, *meant, *map(to_number, codes)]) & frame[name].notna()
            frame[name] = frame[name].mask(coded)
            notes[name] = {"note": UNMATCHED} if own[j] and not coded.any() else {}
    return notes


def _label(column: pd.Series, labels: dict[Any, str], nominal: bool) -> tuple[Any, dict]:
    """Give a column as categories if its codes are names, and the labels of its numeric codes."""
    levels, numeric = sorted(column.dropna().unique()), column.dtype.kind in "iuf"
    labels = {code: text for code in levels if (text := clean(labels.get(code, "")))}
    repeats = Counter(labels.values())
    labels |= {c: f"{text} ({clean(c)})" for c, text in labels.items() if repeats[text] > 1}
    # Codes that all have labels are categories. SPSS's "scale" is no evidence against that,
    # because it is also what a variable is when nobody has set its measure.
    named = not numeric or len(labels) == len(levels) or (nominal and 2 * len(labels) > len(levels))
    texts = [labels.get(code, clean(code)) for code in levels]
    if labels and named and len(set(texts)) == len(texts):
        column = pd.Categorical(column, levels).rename_categories(texts)
    return column, {float(code): text for code, text in labels.items() if numeric}


def _case_weight(data: bytes, formats: dict[str, str]) -> str | None:
    """Name the variable that an SPSS file is weighted by, which pyreadstat does not.

    The header gives its place, from 1, among a case's 8-byte slots (PSPP's "System File Format").
    """
    place = int.from_bytes(data[76:80], "little" if data[64] else "big")
    for name, form in formats.items():
        width = int(text[1]) if (text := re.fullmatch(r"A(\d+)", form or "")) else 8
        full = (width - 1) // 252 if width > 255 else 0  # Long text comes in parts of 32 slots.
        if (place := place - 32 * full + (252 * full - width) // 8) == 0:
            return name
    return None
