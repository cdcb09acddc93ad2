"""The tables, the figure, the numbers and the verdicts of the chapter on real populations."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ijse.report import figures
from ijse.report.labels import select
from ijse.report.markdown import (
    Markdown,
    and_list,
    fixed,
    markdown_table,
    percent,
    points,
    span,
    two_places,
)
from supplement.coverage import (
    BAND_COLOUR,
    BAND_KEY,
    INTERVAL_NAMES,
    INTERVAL_STYLES,
    chance_band,
    chance_in_words,
    falls_short,
    marked,
    overshoots,
    table_of_cases,
    too_rough,
    with_error,
)
from supplement.populations import CASE

TOP = 10  # how many of the largest wages the chapter speaks of
UNITS = {"rows": "people", "clusters": "schools"}


def judged(results: pd.DataFrame) -> pd.DataFrame:
    """Add whether each coverage is ``short`` of the range of chance, or ``over`` it."""
    coverage, samples = results["coverage"], results["samples"]
    return results.assign(short=falls_short(coverage, samples), over=overshoots(coverage, samples))


def _size(row: pd.Series) -> str:
    return f"{row['size']:,}\N{NO-BREAK SPACE}{UNITS[row['unit']]}"


def _coverage(row: pd.Series) -> str:
    return with_error(row["coverage"], row["coverage_mcse"])


def _labels(row: pd.Series) -> dict[str, str]:
    return {"Population": row["population"], "Quantity": row["label"], "Sample": _size(row)}


def _summary(rows: pd.DataFrame) -> dict[str, str]:
    """One interval's record over some cases."""
    return {
        "Interval": INTERVAL_NAMES[rows["method"].iloc[0]],
        "Short cases": f"{rows['short'].sum()} of {len(rows)}",
        "Median coverage": points(rows["coverage"].median()),
        "Lowest coverage": _coverage(rows.iloc[rows["coverage"].argmin()]),
        "Median width": two_places(rows["width"].median()),
    }


def targets(populations: Mapping[str, Any], results: pd.DataFrame) -> Markdown:
    """Each population's size, and the values that the intervals should hold."""
    table = []
    for _, row in results.drop_duplicates(["population", "functional"]).iterrows():
        population = populations[row["population"]]
        size = f"{len(population.data):,} people"
        if population.cluster:
            size += f" in {population.data[population.cluster].nunique():,} schools"
        table.append((row["population"], size, row["label"], fixed(row["truth"], 3)))
    columns = ["Population", "Size", "Quantity", "True value"]
    return markdown_table(pd.DataFrame(table, columns=columns), group=2)


def overall(results: pd.DataFrame) -> Markdown:
    """Each interval's record over all the cases."""
    table = [_summary(rows) for _, rows in results.groupby("method", sort=False)]
    return markdown_table(pd.DataFrame(table))


def by_size(results: pd.DataFrame, unit: str) -> Markdown:
    """Each interval's record at each size, where this unit is sampled."""
    groups = select(results, unit=unit).groupby(["size", "method"], sort=False)
    table = [{"Sample": _size(rows.iloc[0])} | _summary(rows) for _, rows in groups]
    return markdown_table(pd.DataFrame(table), group=1)


def flagged(results: pd.DataFrame, flag: str) -> Markdown:
    """The cases in which the default is "short", or "over", the furthest from 95% first."""
    default = select(results, method="calibrated")
    rows = default[default[flag]].sort_values("coverage", ascending=flag == "short", kind="stable")
    table = [
        _labels(row) | {"Coverage": _coverage(row), "Width": two_places(row["width"])}
        for _, row in rows.iterrows()
    ]
    return table_of_cases(table)


def by_case(results: pd.DataFrame, unit: str) -> Markdown:
    """The three intervals' coverage in each case that samples this unit."""
    table = []
    for _, case in select(results, unit=unit).groupby(CASE, sort=False):
        line = _labels(case.iloc[0])
        for row in case.itertuples():
            line[INTERVAL_NAMES[row.method]] = marked(row.coverage, row.coverage_mcse, row.samples)
        line["Default's width"] = two_places(select(case, method="calibrated")["width"].item())
        table.append(line)
    return markdown_table(pd.DataFrame(table), group=2)


def long_tail(results: pd.DataFrame, replicates: pd.DataFrame, wages: pd.Series) -> Markdown:
    """How the largest wages bear on R² at each size."""
    table = []
    r2 = select(results, method="calibrated", functional="r2", unit="rows")
    for size, rows in r2.groupby("size"):
        default = rows.set_index("population")
        fits = select(replicates, population="Wages", functional="r2", size=size)
        missed = fits.query("upper < truth or truth < lower")
        line = {
            "People": f"{size:,}",
            f"Chance of none of the top {TOP}": percent((1 - TOP / len(wages)) ** size),
            "Median R²": two_places(fits["estimate"].median()),
            "Coverage": _coverage(default.loc["Wages"]),
            "Misses with a warning": f"{missed['warned'].sum():,.0f} of {len(missed):,}",
            "Coverage for log wages": _coverage(default.loc["Log wages"]),
        }
        table.append(line)
    return markdown_table(pd.DataFrame(table))


def coverage_by_size(results: pd.DataFrame) -> figures.Picture:
    """A panel for each population, with a line for each functional and interval."""
    populations = results.groupby("population", sort=False)
    n_rows = math.ceil(populations.ngroups / 4)
    figure, grid = figures.panels(n_rows, 4, 0.9 + 2.6 * n_rows, left=0.6, gap=0.12, sharey=True)
    grid[0, 0].get_gridspec().update(hspace=0.42)
    figure.subplots_adjust()  # moves the panels to their new places
    for axes in grid.flat[populations.ngroups :]:
        axes.remove()
    for (label, rows), axes in zip(populations, grid.flat, strict=False):
        sizes = np.unique(rows["size"])
        axes.axhspan(*chance_band(rows["samples"].max()), color=BAND_COLOUR, lw=0)
        for (method, _), line in rows.groupby(["method", "functional"], sort=False):
            x = np.searchsorted(sizes, line["size"])
            y = 100 * line["coverage"]
            axes.plot(x, y, lw=1, ms=3.2, clip_on=False, **INTERVAL_STYLES[method])
        axes.set_xticks(range(len(sizes)), sizes)
        axes.set_xlim(-0.3, len(sizes) - 0.7)
        axes.set_xlabel(UNITS[rows["unit"].iloc[0]].capitalize(), fontsize=9)
        axes.set_title(label, fontsize=10)
    for axes in grid[:, 0]:
        axes.set_ylabel("Coverage (%)")
    grid[0, 0].set_ylim(top=100)
    keys = {INTERVAL_NAMES[method]: style | {"ms": 4} for method, style in INTERVAL_STYLES.items()}
    figures.legend(figure, keys | BAND_KEY)
    return figure


def numbers(results: pd.DataFrame, replications: int, wages: pd.Series) -> dict[str, str]:
    """The numbers that the book quotes."""
    default = select(results, method="calibrated")
    samples = default.drop_duplicates(["population", "size"])["samples"]
    squares = (wages - wages.mean()) ** 2
    r2 = select(default, population="Wages", functional="r2")
    values = {
        "cases": str(len(default)),
        "replications": f"{replications:,}",
        "samples": f"{len(samples) * replications:,}",
        "fitted": f"{samples.sum():,}",
        "chance": chance_in_words(replications),
        "calibrated_over": str(default["over"].sum()),
        "wages_top": str(TOP),
        "wages_rows": f"{len(wages):,}",
        "wages_share": percent(squares.nlargest(TOP).sum() / squares.sum()),
        "wages_truth": two_places(r2["truth"].iloc[0]),
    }
    for unit, rows in default.groupby("unit"):
        values[str(unit)] = span(rows["size"], "{:,}".format)
    for method, rows in results.groupby("method"):
        values[f"{method}_short"] = str(rows["short"].sum())
        values[f"{method}_median"] = percent(rows["coverage"].median())
        values[f"{method}_lowest"] = percent(rows["coverage"].min())
    return values


def verdicts(results: pd.DataFrame, replications: int) -> dict[str, str]:
    """The sentences that depend on the run."""
    if too_rough(replications):
        return {
            "verdict": "This run has too few samples to rank the three intervals.",
            "default_verdict": "A longer run is needed to judge the default interval.",
            "enough_default": "This run has too few samples to say how many schools are enough.",
            "enough_normal": "A longer run is needed to judge the estimate ± 1.96 IJSE.",
            "enough_people": "This run has too few samples to say how many people are enough.",
        }
    short = results.groupby("method")["short"].sum()
    return {
        "verdict": _normal_against_credible(short),
        "default_verdict": _default_against_both(short),
        "enough_default": _enough_for_default(results, "clusters", "schools"),
        "enough_normal": _schools_for_normal(_short_by_size(results, "normal", "clusters")),
        "enough_people": _enough_for_default(results, "rows", "people"),
    }


def _short_by_size(results: pd.DataFrame, method: str, unit: str) -> pd.Series:
    """Whether an interval is short in any case, at each size from the smallest up."""
    return select(results, method=method, unit=unit).groupby("size")["short"].any()


def _normal_against_credible(short: pd.Series) -> str:
    if short["normal"] > short["posterior"]:
        return (
            "In samples from real populations, the estimate ± 1.96 IJSE fell short of 95% "
            "coverage more often than the plain credible interval did."
        )
    return (
        "In samples from real populations, the estimate ± 1.96 IJSE fell short of 95% coverage "
        "no more often than the plain credible interval did."
    )


def _default_against_both(short: pd.Series) -> str:
    if short["calibrated"] == 0:
        return "The package's default interval never fell short."
    if short["calibrated"] < min(short["normal"], short["posterior"]):
        return "The package's default interval fell short less often than either."
    return "The package's default interval fell short at least as often as the better of those two."


def _enough_for_default(results: pd.DataFrame, unit: str, units: str) -> str:
    short = _short_by_size(results, "calibrated", unit)
    lowest = select(results, method="calibrated", unit=unit)["coverage"].min()
    fewest = short.index[0]
    if short[fewest]:
        return f"For the default interval, {fewest:,} {units} were not always enough."
    if short.any():
        return (
            f"The default interval held up with as few as {fewest:,} {units}. More {units} were "
            f"no guarantee: with {and_list(short.index[short])} it fell short at least once. "
            f"Its lowest coverage at any of the sizes was {percent(lowest)}."
        )
    return (
        f"For the default interval, {fewest:,} {units} were enough in these populations. We tried "
        f"no more than {short.index[-1]:,}, and a larger sample can cover less often."
    )


def _schools_for_normal(short: pd.Series) -> str:
    most = short.index[-1]
    if short[most]:
        return f"The estimate ± 1.96 IJSE could still fall short with {most:,} schools."
    if short.any():
        return f"The estimate ± 1.96 IJSE held up with {most:,} schools, but not always with fewer."
    return "The estimate ± 1.96 IJSE held up with every number of schools that we tried."
