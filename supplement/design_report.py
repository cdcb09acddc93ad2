"""The design study's table and figure, and the numbers that the book quotes from it."""

from typing import Any

import pandas as pd

from ijse.report import figures
from ijse.report.labels import select
from ijse.report.markdown import Markdown, markdown_table, percent, span, two_places
from supplement.coverage import (
    BAND_COLOUR,
    BAND_KEY,
    INTERVAL_NAMES,
    INTERVAL_STYLES,
    chance_band,
    chance_in_words,
    with_error,
)

CLOSE = 0.02  # mean coverages that differ by no more than this are about the same
ROUTES = {
    "cr2": "CR2",
    "regression": "Default, built in",
    "from_draws": "Default, from draws",
    "normal": INTERVAL_NAMES["normal"],
    "posterior": INTERVAL_NAMES["posterior"],
}
STYLES: dict[str, dict[str, Any]] = {
    "posterior": INTERVAL_STYLES["posterior"],
    "normal": INTERVAL_STYLES["normal"],
    "cr2": {"color": "0.45", "marker": "o", "mfc": "none", "markersize": 9},
    "from_draws": INTERVAL_STYLES["calibrated"],
}


def table(results: pd.DataFrame) -> Markdown:
    """Per cent coverage by design and route, and the default's width over CR2's."""
    lines = []
    for design, rows in results.groupby("design", sort=False):
        by_route = rows.set_index("route").reindex(list(ROUTES))
        line = {"Design": design}
        for row in by_route.itertuples():
            line[ROUTES[row.Index]] = with_error(row.coverage, row.coverage_mcse)
        lines.append(line | {"Width": two_places(by_route.loc["from_draws", "width"])})
    return markdown_table(pd.DataFrame(lines))


def figure(results: pd.DataFrame, replications: int) -> figures.Picture:
    """Each design's coverage, and its width over CR2's."""
    designs = list(results["design"].unique())
    height = 1.3 + 0.24 * len(designs)
    picture, ((coverage, width),) = figures.panels(1, 2, height, left=2.45, sharey=True)
    keys = {}
    for route, own in STYLES.items():
        style = {"linestyle": "", "markersize": 4.5} | own
        rows = results[results["route"] == route]
        positions = rows["design"].map(designs.index)
        coverage.plot(100 * rows["coverage"], positions, clip_on=False, **style)
        if route != "cr2":
            width.plot(rows["width"], positions, **style)
        keys[ROUTES[route]] = style

    coverage.axvspan(*chance_band(replications), color=BAND_COLOUR, lw=0)
    coverage.set_xlim(right=100)
    coverage.set_xlabel("Coverage (%)")
    coverage.set_yticks(range(len(designs)), designs)
    coverage.set_ylim(len(designs) - 0.5, -0.5)

    width.axvline(1, color="0.45", lw=1, zorder=1)
    width.set_xscale("log")
    width.set_xticks([0.25, 0.5, 1, 2], ["¼", "½", "1", "2"])
    width.minorticks_off()
    width.set_xlabel("Width over CR2's")
    figures.legend(picture, keys | BAND_KEY)
    return picture


def variables(results: pd.DataFrame, replications: int) -> dict[str, str]:
    """What the chapter quotes. Its default is the one from draws, which every design has."""
    coverage = results.pivot(index="design", columns="route", values="coverage")
    values = {
        "count": str(len(coverage)),
        "replications": f"{replications:,}",
        "chance": chance_in_words(replications),
        "width": span(select(results, route="from_draws")["width"], two_places),
        "verdict": verdict(coverage["from_draws"].mean() - coverage["cr2"].mean()),
    }
    return values | {f"{route}_mean": percent(coverage[route].mean()) for route in coverage}


def verdict(gain: float) -> str:
    """``gain`` is the default's mean coverage less CR2's."""
    if gain > CLOSE:
        return "For slopes that rest on few units, the default covered more often than CR2."
    if gain < -CLOSE:
        return "For slopes that rest on few units, the default covered less often than CR2."
    return "For slopes that rest on few units, the default covered about as often as CR2."
