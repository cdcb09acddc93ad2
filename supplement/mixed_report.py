"""The tables, figure and verdicts of the chapter on mixed models."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

import ijse
from ijse.core.style import COLOURS
from ijse.report import figures
from ijse.report.markdown import Markdown, fixed, markdown_table, span, two_places
from supplement.mixed import ExactFit

Truth = Mapping[str, Mapping[str, float]]  # by process and quantity

STYLES = {
    "Conditional": {"color": "0.45", "marker": "x"},
    "Joint": {"color": "#D55E00", "marker": "s", "mfc": "none"},
    "Corrected": {"color": COLOURS["ijse"], "marker": "o"},
}
NAMES = {
    "intercept": "Intercept",
    "treatment": "Treatment",
    "sd": "Person SD",
    "school_sd": "School SD",
    "class_sd": "Class SD",
    "sigma": "Pupil SD",
}
QUANTITIES = {"mean": "Mean", "tau": "SD between", "sigma": "SD within"}
# A column's heading, with its log-likelihood and its method.
INTERVALS = {
    "Posterior SD": ("corrected", "post_sd"),
    "Conditional": ("conditional", "ijse"),
    "Joint": ("joint", "ijse"),
    "Corrected": ("corrected", "ijse"),
    "Default": ("corrected", "interval"),
}
# By interval, and by whether it fell short.
VERDICTS = {
    ("conditional", True): "The log-likelihood that samplers export gave intervals that missed "
    "too often.",
    ("conditional", False): "This run shows no clear harm to the mean from the log-likelihood that "
    "samplers export.",
    ("joint", True): "The paper's remedy was not enough for a binary outcome.",
    ("joint", False): "This run shows no clear failure of the paper's remedy for the spread of a "
    "binary outcome.",
    ("default", True): "Even with the package's correction, its default interval fell short at "
    "least once.",
    ("default", False): "With the package's correction, its default interval had no clear "
    "shortfall.",
}


def ratios_by_parameter(results: pd.DataFrame) -> figures.Picture:
    """A panel for each model, a row for each parameter, and a mark for each fit."""
    figure, grid = figures.panels(1, 2, 3.4, left=0.9, gap=0.36, sharex=True)
    low = results["ratio"].min() / 1.5
    high = results["ratio"].max() * 1.5
    ticks = [tick for tick in 2.0 ** np.arange(-6, 5) if low < tick < high]
    for (model, rows), axes in zip(results.groupby("model", sort=False), grid.flat, strict=True):
        places, parameters = pd.factorize(rows["parameter"])
        axes.axvspan(0.9, 1.1, color="0.88", lw=0)
        for shift, (likelihood, style) in zip((-0.2, 0, 0.2), STYLES.items(), strict=True):
            own = (rows["likelihood"] == likelihood).to_numpy()
            axes.plot(rows["ratio"][own], places[own] + shift, ls="", ms=4, **style)
        axes.set_xscale("log")
        axes.set_xticks(ticks, [f"{x:g}" if x >= 1 else f"1/{1 / x:g}" for x in ticks])
        axes.minorticks_off()
        axes.set_yticks(range(len(parameters)), [NAMES[name] for name in parameters])
        axes.set_ylim(len(parameters) - 0.5, -0.5)
        axes.set_xlabel("IJSE over the exact IJSE", fontsize=9)
        axes.set_title(str(model), fontsize=10)
    figures.legend(figure, {name: style | {"ls": "", "ms": 5} for name, style in STYLES.items()})
    return figure


def against_exact(fit: ExactFit) -> Iterator[tuple[str, str, float, bool]]:
    """Yield a likelihood, a parameter, its IJSE over the exact one, and whether ijse warned."""
    effects, density = fit.by_cluster()
    conditional = pd.DataFrame(fit.conditional.T).groupby(fit.cluster).sum().to_numpy().T
    declared = {"cluster": fit.cluster, "cluster_log_lik": density, "effects": effects}
    # The first two say nothing of effects, so only the check on the log-likelihood can object.
    ways: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "Conditional": (fit.conditional, {"cluster": fit.cluster}),
        "Joint": (conditional + density, {}),
        "Corrected": (fit.conditional, declared),
    }
    exact, _ = _errors(fit.parameters, fit.marginal)
    for likelihood, (log_lik, options) in ways.items():
        errors, doubted = _errors(fit.parameters, log_lik, **options)
        for parameter, ratio in (errors / exact).items():
            yield likelihood, str(parameter), ratio, doubted


def _errors(*arrays: Any, **options: Any) -> tuple[pd.Series, bool]:
    """The IJSEs of `from_draws`, and whether it raised a `ModelWarning`."""
    with warnings.catch_warnings(record=True, action="always") as raised:
        result = ijse.from_draws(*arrays, **options)
    doubted = any(issubclass(each.category, ijse.ModelWarning) for each in raised or ())
    return result.summary()["ijse"], doubted


def exact_table(results: pd.DataFrame) -> Markdown:
    """A row for each likelihood: its range of ratios in each model, and the fits with a warning."""
    lines = []
    for likelihood, rows in results.groupby("likelihood", sort=False):
        line = {"Log-likelihood": likelihood}
        for model, ratios in rows.groupby("model", sort=False)["ratio"]:
            line[model] = span(ratios, two_places)
        warned = rows.groupby(["model", "data_set"])["doubted"].any()
        line["Fits with a warning"] = f"{warned.sum()} of {len(warned)}"
        lines.append(line)
    return markdown_table(pd.DataFrame(lines))


def _is_short(rate: pd.Series) -> bool:
    """Whether a coverage is below 95% by over two Monte Carlo SEs."""
    value, error = rate
    return value < 0.95 - 2 * error


def _written(rate: pd.Series, unit: str = "") -> str:
    value, error = rate
    return f"{fixed(100 * value, 1)}{unit}\N{NO-BREAK SPACE}({fixed(100 * error, 1)})"


def coverage_table(coverage: pd.DataFrame, truth: Truth) -> Markdown:
    """`coverage` holds a rate and its Monte Carlo SE, by process, functional and method."""
    lines = []
    for process, quantities in truth.items():
        for name in quantities:
            line = {"Process": process, "Quantity": QUANTITIES[name]}
            for heading, (way, method) in INTERVALS.items():
                rate = coverage.loc[process, f"{way} {name}", method]
                line[heading] = _written(rate) + (r"\*" if _is_short(rate) else "")
            lines.append(line)
    return markdown_table(pd.DataFrame(lines), group=1)


def _corrected(coverage: pd.DataFrame, truth: Truth, method: str) -> list[pd.Series]:
    """One interval's coverages with the corrected log-likelihood, from the lowest up."""
    rates = [
        coverage.loc[process, f"corrected {name}", method]
        for process, quantities in truth.items()
        for name in quantities
    ]
    return sorted(rates, key=lambda rate: rate["coverage_truth"])


def findings(coverage: pd.DataFrame, truth: Truth) -> dict[str, str]:
    """The chapter's three verdicts, and the coverage on which each rests."""
    conditional = coverage.loc["Equal, normal", "conditional mean", "ijse"]
    joint = coverage.loc["Binary", "joint tau", "ijse"]
    defaults = _corrected(coverage, truth, "interval")
    short = {
        "conditional": _is_short(conditional),
        "joint": _is_short(joint),
        "default": any(map(_is_short, defaults)),
    }
    verdicts = {f"{name}_verdict": VERDICTS[name, is_short] for name, is_short in short.items()}
    return verdicts | {
        "conditional_coverage": _written(conditional, "%"),
        "joint_coverage": _written(joint, "%"),
        "corrected_coverage": _written(coverage.loc["Binary", "corrected tau", "ijse"], "%"),
        "default_lowest": _written(defaults[0], "%"),
        "corrected_lowest": _written(_corrected(coverage, truth, "ijse")[0], "%"),
    }
