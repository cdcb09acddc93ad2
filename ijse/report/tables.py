"""A study's results as Markdown tables."""

import numpy as np
import pandas as pd

from ijse.core.style import LABELS
from ijse.report.labels import process, select, size_symbol
from ijse.report.markdown import Markdown, decimals_for, escape, fixed, markdown_table, significant
from ijse.simulation import Outcome, robust_spread
from ijse.simulation.design import Study

INTERVALS = {
    "post_sd": "± 1.96 posterior SD",
    "ijse": "± 1.96 IJSE",
    "bootstrap": "± 1.96 bootstrap SE",
    "interval": "Default interval",
}


def with_errors(
    rows: pd.DataFrame, measure: str, scale: float = 1, signed: bool = False
) -> list[str]:
    """Write a measure with its Monte Carlo SE, to the digits that a typical row supports."""
    errors = scale * rows[f"{measure}_mcse"]
    return _in_parentheses(scale * rows[measure], errors, _supported_decimals(errors), signed)


def _in_parentheses(
    values: pd.Series, errors: pd.Series, decimals: int, signed: bool = False
) -> list[str]:
    pairs = zip(values, errors, strict=True)
    return [with_error(value, error, decimals, signed=signed) for value, error in pairs]


def with_error(value: float, error: float, decimals: int, *, signed: bool = False) -> str:
    """Write one figure, with its Monte Carlo SE in parentheses."""
    cell = _figure(value, decimals, signed)
    if not np.isfinite(error):
        return cell
    shown = _figure(error, decimals)
    if round(error, decimals) == 0:
        shown = f"<{_figure(0.1**decimals, decimals)}"
    # A no-break space keeps the pair on one line in a narrow column.
    return f"{cell}\N{NO-BREAK SPACE}({shown})"


def _supported_decimals(errors: pd.Series) -> int:
    return decimals_for(errors.dropna().median())


def _figure(value: float, decimals: int, signed: bool = False) -> str:
    # A heavy tail can give a figure of any size.
    wild = decimals > 7 or abs(value) >= 1e5
    return significant(value) if wild else fixed(value, decimals, signed=signed)


def _alike(values: pd.Series) -> list[str]:
    """Write a column with one precision, which gives its smallest two significant digits."""
    return [_figure(value, decimals_for(values.min() / 10)) for value in values]


def performance(outcome: Outcome, functional: str, dgp: str | None = None) -> Markdown:
    """Tabulate the paper's measures for one functional, with Monte Carlo SEs in parentheses."""
    rows = select(outcome.summary, functional=functional, dgp=process(outcome, dgp))
    # Three columns share their digits, so that every row adds up as it is printed. The smallest
    # mean SE keeps two, however uncertain the benchmark is, and needs no more than three.
    fewest = decimals_for(rows["mean_se"].min() / 10)
    for_benchmark = _supported_decimals(rows["se_mc_mcse"]) + 1
    decimals = fewest + 1 if for_benchmark > fewest else fewest
    benchmark = rows["se_mc"].round(decimals)
    mean_se = rows["mean_se"].round(decimals)
    table = {
        size_symbol(rows): rows["size"],
        "Benchmark": _in_parentheses(benchmark, rows["se_mc_mcse"], decimals),
        "Method": rows["method"].map(INTERVALS | LABELS),
        "Mean SE": _in_parentheses(mean_se, rows["mean_se_mcse"], decimals),
        # Its error is left to the next column, so that the table fits the page.
        "Bias": [_figure(bias, decimals, signed=True) for bias in mean_se - benchmark],
        "Rel. error, %": with_errors(rows, "rel_err", 100, signed=True),
        "% covered": with_errors(rows, "coverage", 100),
    }
    return markdown_table(pd.DataFrame(table), group=2)


def normal_control(outcome: Outcome, functional: str) -> Markdown:
    """Tabulate `performance` under the normal process, or say that it was not run."""
    if "normal" in set(outcome.summary["dgp"]):
        return performance(outcome, functional, "normal")
    return markdown_table(pd.DataFrame({"Not run": ['Put `"normal"` among the `dgps`.']}))


def interval_rows(outcome: Outcome, functional: str) -> pd.DataFrame:
    """A `CustomStudy`'s summary, with coverage of the truth wherever that is known."""
    if "power" not in outcome.summary:
        raise ValueError("Power and coverage of the truth are found for a CustomStudy only.")
    process(outcome)  # which says so if every fit failed
    rows = select(outcome.summary, functional=functional)
    truth = outcome.study.truth or {}
    known = rows["dgp"].isin([dgp for dgp, values in truth.items() if functional in values])
    return rows.assign(
        dgp=rows["dgp"].where(known, rows["dgp"] + " (coverage of the mean estimate)"),
        coverage=rows["coverage_truth"].where(known, rows["coverage"]),
        coverage_mcse=rows["coverage_truth_mcse"].where(known, rows["coverage_mcse"]),
    )


def planning(outcome: Outcome, functional: str) -> Markdown:
    """Tabulate each interval's coverage, power and width in a `CustomStudy`.

    Coverage is of the truth if the study gave one, and otherwise of the mean estimate.
    """
    rows = interval_rows(outcome, functional)
    table = {
        "Process": rows["dgp"].map(escape),
        "Size": rows["size"],
        "Interval": rows["method"].map(INTERVALS),
        "% covered": with_errors(rows, "coverage", 100),
        "Power, %": with_errors(rows, "power", 100),
        "Width": with_errors(rows, "width"),
    }
    if rows["failed"].any():
        table["Failed"] = rows["failed"]
    return markdown_table(pd.DataFrame(table), group=2)


def spread(outcome: Outcome, functional: str, dgp: str | None = None) -> Markdown:
    """Set the benchmark beside summaries that a few extreme data sets cannot move."""
    rows = select(outcome.replicates, functional=functional, dgp=process(outcome, dgp))
    table = {}
    for size, cell in rows.dropna(subset="estimate").groupby("size"):
        estimates = cell["estimate"]
        farthest = (estimates - estimates.median()).abs().idxmax()
        table[size] = {
            "Benchmark": estimates.std(),
            "Farthest left out": estimates.drop(farthest).std(),
            "Robust spread": robust_spread(estimates),
            **{label: cell[method].median() for method, label in LABELS.items() if method in cell},
        }
    figures = pd.DataFrame(table).T.apply(_alike)
    return markdown_table(figures.reset_index(names=size_symbol(rows)))


def seconds(rows: pd.DataFrame) -> pd.DataFrame:
    """Lay out mean seconds with a row for each process and size and a column for each method."""
    return rows.pivot_table("seconds", ["dgp", "size"], "method").filter(list(LABELS))


def timings(outcome: Outcome, literal: pd.DataFrame | None = None) -> dict[str, pd.DataFrame]:
    """Return the `seconds` of the literal algorithms, if they were timed, and of the fast paths."""
    found = {"Literal algorithms": literal, "Fast paths": outcome.summary}
    return {code: seconds(rows) for code, rows in found.items() if rows is not None}


def run_times(outcome: Outcome, literal: pd.DataFrame | None = None) -> Markdown:
    """Tabulate milliseconds for one data set, and the bootstrap's time over the IJSE's."""
    if not isinstance(outcome.study, Study):
        raise ValueError("A CustomStudy times the analysis whole; see seconds in outcome.summary.")
    times = pd.concat(timings(outcome, literal), names=["code"]).reset_index()
    groups = {"Version": times["code"]}
    if times["dgp"].nunique() > 1:
        groups["Process"] = times["dgp"].str.capitalize()
    table = {
        **groups,
        size_symbol(outcome.summary): times["size"],
        **{label: _alike(1000 * times[method]) for method, label in LABELS.items()},
        "Ratio": _alike(times["bootstrap"] / times["ijse"]),
    }
    return markdown_table(pd.DataFrame(table), group=len(groups))
