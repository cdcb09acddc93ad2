"""Read SPSS and Stata files, whose numeric codes may carry labels."""

from collections import Counter
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat
from pyreadstat._readstat_parser import PyreadstatError  # Exported only by later versions.

from ijse.data.cells import clean
from ijse.data.files import layout


def read_labelled(
    path: Path,
    program: str,
    wanted: Sequence[Hashable] | None,
    *,
    encoding: str | None,
    missing: Sequence[str],
    value_labels: bool,
) -> pd.DataFrame:
    """Read a file of `program`, "SPSS" or "Stata", with its missing codes made NaN."""
    read: Any = pyreadstat.read_sav if program == "SPSS" else pyreadstat.read_dta
    try:
        names = read(str(path), metadataonly=True, encoding=encoding)[1].column_names
        chosen = [names[j] for j in layout.positions(names, wanted) or range(len(names))]
        frame, meta = read(str(path), usecols=chosen, encoding=encoding)
    except (pyreadstat.ReadstatError, PyreadstatError, UnicodeError) as error:
        raise ValueError(
            f"this is not a readable {program} file ({error}). Save it again, or give its "
            "encoding if it is an old file."
        ) from error
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")

    described = {}
    for name in frame.columns:
        column = frame[name]
        if column.dtype == object and pd.api.types.infer_dtype(column) == "integer":
            # Stata's integers with gaps; those beyond 2**53 cannot occur in its long type.
            column = column.astype(float)
        numeric = column.dtype.kind in "iuf"
        codes = pd.to_numeric(pd.Series(missing, dtype=object), errors="coerce")
        frame[name] = column = column.mask(column.isin(codes if numeric else missing))
        labels = meta.variable_value_labels.get(name, {}) if value_labels else {}
        values = column.dropna().unique() if labels else []
        labels = {
            code: clean(labels[code]) for code in sorted(values) if clean(labels.get(code, ""))
        }
        if not labels:
            continue
        repeats = Counter(labels.values())
        labels = {
            code: text if repeats[text] == 1 else f"{text} ({clean(code)})"
            for code, text in labels.items()
        }
        if numeric:
            described[name] = {"labels": {float(code): text for code, text in labels.items()}}
        # Codes that all have labels are categories. SPSS's "scale" is no evidence against
        # that, because it is also what a variable is when nobody has set its measure.
        measure = meta.variable_measure.get(name)
        named = len(labels) == len(values) or (
            measure == "nominal" and 2 * len(labels) > len(values)
        )
        if not numeric or named:
            levels = sorted(values)
            texts = [labels.get(code, clean(code)) for code in levels]
            if len(set(texts)) == len(texts):
                frame[name] = pd.Categorical(column, levels).rename_categories(texts)
    frame.attrs["ijse"] = {"notes": [], "columns": described}
    return frame
