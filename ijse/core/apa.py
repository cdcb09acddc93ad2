"""A result for a manuscript, in the style of the American Psychological Association."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ijse.core import display
from ijse.core.entries import Entry
from ijse.core.estimators import Estimator
from ijse.core.markup import Markup

# APA style asks for two decimals. Beyond this standard error they would be noise.
LARGE_SE = 10
# A number is written to the second digit of its scale, so these scales give so many decimals.
TWO_DECIMALS = 0.1
THREE_DECIMALS = 0.01


@dataclass(frozen=True)
class Statement:
    """One row's numbers, as text."""

    entry: Entry
    estimate: str
    se: str
    interval: str
    p: str  # empty if there is none


def statement(entry: Entry, row: pd.Series, at_most_one: bool) -> Statement:
    """From a row of `Result.summary`. A number that cannot pass 1 has no zero before its point."""
    scale = min((se for se in row[["post_sd", "ijse_adjusted"]] if se > 0), default=0)
    if scale < LARGE_SE or entry.exponential_of:
        scale = min(scale, TWO_DECIMALS)
    if at_most_one and scale < THREE_DECIMALS:  # beyond which one digit of the SE is enough
        scale = min(10 * scale, THREE_DECIMALS)

    def written(column: str) -> str:
        text = display.number(row[column], scale)
        sign = "−" if text.startswith("-") else ""
        text = text.removeprefix("-")
        return sign + (text.removeprefix("0") if at_most_one and "." in text else text)

    interval = f"[{written('lower')}, {written('upper')}]"
    p = _p(row["p"]) if entry.tested else ""
    return Statement(entry, written("estimate"), written("ijse_adjusted"), interval, p)


def _p(p: float) -> str:
    if np.isnan(p):
        return ""
    if p < 0.001:
        return "< .001"
    return "> .999" if p > 0.999 else f"{p:.3f}".removeprefix("0")


def method(estimates: str, n_obs: int, n_units: int, details: Sequence[str]) -> str:
    """How the numbers were got. ``details`` are sentences about this model."""
    units = f"the {n_obs:,} observations"
    if n_units < n_obs:
        units = f"the {n_units:,} clusters ({n_obs:,} observations)"
    sentences = [
        f"Estimates are {estimates}.",
        *details,
        "Standard errors are from the infinitesimal jackknife (Giordano & Broderick, 2023), "
        f"adjusted for leverage, with {units} as the independent units.",
        "Confidence intervals rest on them and on the shape of the posterior, as computed by the "
        "Python package ijse.",
    ]
    return " ".join(sentences)


def results_table(statements: Sequence[Statement], level: float, note: str, markup: Markup) -> str:
    italic = markup.italic.format
    header = ["Quantity", "Estimate", italic("SE"), markup.escape(_ci(level)), italic("p")]
    rows = []
    for each in statements:
        cells = each.entry.in_table(), each.estimate, each.se, each.interval, each.p
        rows.append([markup.escape(cell) for cell in cells])
    return markup.table(header, rows, markup.escape(note))


def sentences(
    statements: Sequence[Statement], estimator: Estimator, level: float, note: str, markup: Markup
) -> str:
    """A sentence for each statement, and then the note."""
    escape = markup.escape
    italic = markup.italic.format
    written = []
    for each in statements:
        clauses = [
            escape(f"The {estimator.value_of(each.entry.in_sentence())} was {each.estimate}"),
            f"{italic('SE')} = {escape(each.se)}",
            escape(f"{_ci(level)} {each.interval}"),
        ]
        if each.p:
            relation = "" if each.p.startswith(("<", ">")) else "= "
            clauses.append(f"{italic('p')} {escape(relation + each.p)}")
        written.append(", ".join(clauses) + ".")
    return " ".join([*written, escape(note)])


def tests_table(found: pd.DataFrame, note: str, markup: Markup) -> str:
    """`Result.test` as a table."""
    cells = display.rounded_tests(found)
    cells["p"] = found["p"].map(_p)
    header = ["Term", *map(markup.italic.format, cells.columns)]
    rows = [[markup.escape(cell) for cell in row] for row in cells.itertuples()]
    return markup.table(header, rows, note)


def _ci(level: float) -> str:
    return f"{100 * level:.4g}% CI"
