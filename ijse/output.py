"""How the ``ijse`` command writes a result: as a table, as CSV or JSON, or for a manuscript."""

import io
import json
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ijse.core import apa
from ijse.core.display import NO_TERMS, rounded_tests
from ijse.core.doubts import IJSEWarning
from ijse.core.markup import MARKUPS, TEXT
from ijse.core.result import Result

FORMS = ("table", "csv", "json", *MARKUPS)


@dataclass(frozen=True)
class Request:
    """What to write. ``to_test`` is None for no tests, and empty for a test of each term."""

    form: str
    to_test: Sequence[str] | None
    rows: Sequence[str] | None  # of a manuscript's table
    sentences: Sequence[str] | None  # the rows to put in words

    def __post_init__(self) -> None:
        if self.rows and self.form not in MARKUPS:
            raise ValueError("--rows is for a manuscript. Add --format markdown, latex or html.")
        if self.sentences and self.form == "csv":
            raise ValueError("A CSV file has no place for --sentence. Use another --format.")


def show(result: Result, request: Request) -> None:
    tests = None
    if request.to_test is not None:
        with warnings.catch_warnings(record=True, action="always") as caught:
            tests = result.test(request.to_test or None)
        doubts = [IJSEWarning(str(each.message)) for each in caught or ()]
        result = replace(result, _doubts=(*result._doubts, *doubts))
    markup = MARKUPS.get(request.form, TEXT)
    words = result._sentences(request.sentences, markup) if request.sentences else ""

    if request.form == "table":
        _write_table(result, tests, words)
    elif request.form == "json":
        _write_json(result, tests, words)
    elif request.form == "csv":
        _write_csv(result, tests)
    else:
        parts = [result.table(request.form, request.rows)]
        if tests is not None:
            note = result._hypotheses.words
            parts.append(apa.tests_table(tests, note, markup) if len(tests) else NO_TERMS)
        _write_file("\n\n".join([*parts, words]).rstrip() + "\n", result)


def say(message: str) -> None:
    """Write one line to the standard error stream."""
    print(" ".join(message.split()), file=sys.stderr)


def _write_table(result: Result, tests: pd.DataFrame | None, words: str) -> None:
    print(result)
    if tests is not None:
        print("\nRobust F tests\n")
        print(rounded_tests(tests).to_string() if len(tests) else NO_TERMS)
    if words:
        print(f"\n{words}")


def _write_json(result: Result, tests: pd.DataFrame | None, words: str) -> None:
    document: dict[str, Any] = {
        "format_version": 1,
        "n_obs": int(result.n_obs),
        "n_units": int(result.n_units),
        "level": result.level,
        "summary": _with_gaps(result.summary()).reset_index().to_dict("records"),
        "notes": result.notes,
        "warnings": result.warnings,
    }
    if n_imputations := result._estimates.n_imputations:
        document["n_imputations"] = n_imputations
    if tests is not None:
        document["tests"] = _with_gaps(tests).reset_index().to_dict("records")
    if words:
        document["sentence"] = words
    print(json.dumps(document, indent=2, allow_nan=False))


def _write_csv(result: Result, tests: pd.DataFrame | None) -> None:
    """One file holds one table, so the tests take the summary's place."""
    rows = _with_gaps(result.summary() if tests is None else tests)
    # A spreadsheet would run a name that starts like these as a formula.
    rows.index = rows.index.str.replace(r"^(?= *[-=+@\t\r])", "'", regex=True)
    _write_file(rows.to_csv(lineterminator="\n"), result)


def _write_file(text: str, result: Result) -> None:
    """Write what is meant to be saved, and keep the notes and warnings out of it."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # A saved file should not depend on the locale.
    sys.stdout.write(text)
    for note in result.notes:
        say(f"Note: {note}")
    for warning in result.warnings:
        say(f"Warning: {warning}")


def _with_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """None in place of NaN and infinity, which JSON lacks."""
    return table.astype(object).where(np.isfinite(table), None)
