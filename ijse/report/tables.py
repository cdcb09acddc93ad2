"""A study's results as Markdown tables."""

import pandas as pd

from ijse.core.style import LABELS
from ijse.report.labels import select, size_symbol
from ijse.report.markdown import Markdown, markdown_table, significant, with_error
from ijse.simulation import Outcome, robust_spread


def performance(outcome: Outcome, functional: str, dgp: str = "misspecified") -> Markdown:
    """Tabulate the paper's measures for one functional, with Monte Carlo SEs in parentheses."""
    rows = select(outcome.summary, functional=functional, dgp=dgp)

    def column(measure: str, scale: float = 1, signed: bool = False) -> list[str]:
        pairs = scale * rows[[measure, f"{measure}_mcse"]].to_numpy()
        return [with_error(value, error, signed=signed) for value, error in pairs]

    table = {
        size_symbol(rows): rows["size"],
        "Benchmark": column("se_mc"),
        "Method": rows["method"].map(LABELS),
        "Mean SE": column("mean_se"),
        # Its error is left to the next column, so that the table fits the page.
        "Bias": [text.split()[0] for text in column("bias", signed=True)],
        "Rel. error, %": column("rel_err", 100, signed=True),
        "% covered": column("coverage", 100),
    }
    return markdown_table(pd.DataFrame(table), group=2)


def spread(outcome: Outcome, functional: str, dgp: str = "misspecified") -> Markdown:
    """Set the benchmark beside summaries that a few extreme data sets cannot move."""
    rows, table = select(outcome.replicates, functional=functional, dgp=dgp), []
    for size, cell in rows.groupby("size"):
        estimates = cell["estimate"]
        farthest = (estimates - estimates.median()).abs().idxmax()
        figures = {
            "Benchmark": estimates.std(),
            "Farthest left out": estimates.drop(farthest).std(),
            "Robust spread": robust_spread(estimates),
            **{label: cell[method].median() for method, label in LABELS.items()},
        }
        table.append({size_symbol(rows): size} | {k: significant(v) for k, v in figures.items()})
    return markdown_table(pd.DataFrame(table))


def seconds(rows: pd.DataFrame) -> pd.DataFrame:
    """Lay out mean seconds with a row for each process and size and a column for each method."""
    return rows.pivot_table("seconds", ["dgp", "size"], "method")[list(LABELS)]


def timings(outcome: Outcome, literal: pd.DataFrame | None = None) -> dict[str, pd.DataFrame]:
    """Return the `seconds` of the literal algorithms, if they were timed, and of the fast paths."""
    found = {"Literal algorithms": literal, "Fast paths": outcome.summary}
    return {code: seconds(rows) for code, rows in found.items() if rows is not None}


def run_times(outcome: Outcome, literal: pd.DataFrame | None = None) -> Markdown:
    """Tabulate milliseconds for one data set, and the bootstrap's time over the IJSE's."""
    times = pd.concat(timings(outcome, literal), names=["code"]).reset_index()
    table = {
        "Code": times["code"],
        "Process": times["dgp"].str.capitalize(),
        size_symbol(outcome.summary): times["size"],
        **{label: (1000 * times[method]).map(significant) for method, label in LABELS.items()},
        "Ratio": (times["bootstrap"] / times["ijse"]).map(significant),
    }
    if times["dgp"].nunique() == 1:
        del table["Process"]
    return markdown_table(pd.DataFrame(table), group=len(table) - len(LABELS) - 2)
