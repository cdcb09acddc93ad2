"""What the chapters on coverage share: the intervals' names, and a verdict on each coverage."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ijse.core.style import COLOURS
from ijse.report.figures import INK
from ijse.report.markdown import MISSING, Markdown, fixed, markdown_table, points, span

LEVEL = 0.95
CHANCE = 0.025  # of calling an exact interval short, at most; and the same of calling it too wide

# By the names that `Result.confint` gives them.
INTERVAL_NAMES = {
    "posterior": "Credible",
    "normal": "±\N{NO-BREAK SPACE}1.96 IJSE",
    "calibrated": "Default",
}
INTERVAL_STYLES: dict[str, dict[str, Any]] = {
    "posterior": {"color": COLOURS["post_sd"], "marker": "o"},
    "normal": {"color": COLOURS["ijse"], "marker": "s"},
    "calibrated": {"color": INK, "marker": "D"},
}
BAND_COLOUR = "0.88"
BAND_KEY = {"Range of chance": {"color": BAND_COLOUR, "lw": 8}}


def chance_range(samples: Any) -> tuple[Any, Any]:
    """The lowest and highest coverage that chance gives an exact interval, by the binomial."""
    low, high = stats.binom.interval(1 - 2 * CHANCE, samples, LEVEL)
    return low / samples, high / samples


def chance_band(samples: int) -> np.ndarray:
    """The same in per cent, as the figures shade it."""
    return np.multiply(100, chance_range(samples))


def chance_in_words(samples: int) -> str:
    return span(chance_range(samples), lambda share: fixed(100 * share, 1) + "%")


def falls_short(coverage: pd.Series, samples: Any) -> pd.Series:
    return coverage < chance_range(samples)[0]


def overshoots(coverage: pd.Series, samples: Any) -> pd.Series:
    return coverage > chance_range(samples)[1]


def too_rough(samples: int) -> bool:
    """Whether a run is so short that a coverage under 90% could be put down to chance."""
    return chance_range(samples)[0] < 0.9


def with_error(coverage: float, mcse: float) -> str:
    """Write a coverage in per cent, with its Monte Carlo SE."""
    if np.isnan(coverage):
        return MISSING
    return f"{points(coverage)}\N{NO-BREAK SPACE}({fixed(100 * mcse, 1)})"


def marked(coverage: float, mcse: float, samples: int) -> str:
    """The same, with an arrow if it is outside the range of chance."""
    low, high = chance_range(samples)
    if np.isnan(coverage) or low <= coverage <= high:
        return with_error(coverage, mcse)
    arrow = "↓" if coverage < low else "↑"
    return f"{with_error(coverage, mcse)}\N{NO-BREAK SPACE}{arrow}"


def table_of_cases(lines: list[dict[str, str]]) -> Markdown:
    """A table of the cases that meet some condition, of which there may be none."""
    return markdown_table(pd.DataFrame(lines or [{"Cases": "None in this run"}]))
