"""A study's verdicts. Each is a whole written sentence, which the run chooses and gives numbers."""

import math
from typing import Any

import pandas as pd

from ijse.report import tables
from ijse.report.contrasts import (
    NOMINAL,
    Finding,
    coverage_gain,
    hidden_sizes,
    judge,
    mean_coverage,
    terms,
)
from ijse.report.labels import IN_PROSE, process, select, size_symbol
from ijse.report.markdown import Markdown, and_list, escape, fixed, significant, span
from ijse.simulation import MediationStudy, Outcome

METHOD_NAMES = {"post_sd": "posterior SD", "ijse": "IJSE", "bootstrap": "bootstrap SE"}

# A key is the sign of a `Finding`. Here it is that of the coverage less 95%.
_POSTERIOR_COVERED = {
    -1: "The posterior SD's 95% intervals covered too seldom.",
    0: "The posterior SD's intervals came within Monte Carlo error of 95% coverage.",
    1: "The posterior SD's 95% intervals covered more often than they should.",
}
# The IJSE's coverage less the posterior SD's, and then less 95%.
_IJSE_COVERED = {
    (1, -1): "The IJSE's intervals covered more often, but still too seldom.",
    (1, 0): "The IJSE's intervals covered more often, and came within Monte Carlo error of 95%.",
    (1, 1): "The IJSE's intervals covered more often, and more often than they should.",
    (0, -1): "The IJSE's intervals covered too seldom, and were not clearly different from the "
    "posterior SD's.",
    (0, 0): "The IJSE's intervals were not clearly different, and came within Monte Carlo error "
    "of 95%.",
    (0, 1): "The IJSE's intervals covered more often than they should, and were not clearly "
    "different from the posterior SD's.",
    (-1, -1): "The IJSE's intervals covered less often than the posterior SD's, and too seldom.",
    (-1, 0): "The IJSE's intervals covered less often than the posterior SD's, but came within "
    "Monte Carlo error of 95%.",
    (-1, 1): "The IJSE's intervals covered less often, but still more often than they should.",
}
_RELATIVE_ERROR = {
    -1: "The {method} was too small: its relative error was {error}.",
    0: "The {method} was within Monte Carlo error of the benchmark, at {error}.",
    1: "The {method} was too large: its relative error was {error}.",
}
_NOT_AT_EVERY_SIZE = {
    "coverage": "The averages hide an exception in coverage.",
    "rel_err": "The averages hide an exception in relative error.",
}
# Of one size, by the measure and the sign of its `Finding` there.
_AT_ONE_SIZE = {
    ("coverage", -1): "At {size} the {method}'s intervals covered too seldom, at {figure}.",
    ("coverage", 1): "At {size} the {method}'s intervals covered too often, at {figure}.",
    ("rel_err", -1): "At {size} the {method} was too small, at {figure}.",
    ("rel_err", 1): "At {size} the {method} was too large, at {figure}.",
}


def settles(study: object, functional: str, dgp: str) -> bool:
    """Whether the estimate has a variance for its benchmark to approach. The book derives this."""
    if not isinstance(study, MediationStudy) or (functional, dgp) != ("indirect", "misspecified"):
        return True
    return study.kappa_y <= 0 or (study.kappa_m <= 0 and math.sqrt(2) * study.kappa_y < 1)


def quoted(found: Finding, *, signed: bool = False) -> str:
    """Write a share as a percentage, with its Monte Carlo SE in parentheses."""
    value = fixed(100 * found.value, 1, signed=signed)
    return f"{value}%\N{NO-BREAK SPACE}({fixed(100 * found.mcse, 1)})"


def in_points(gain: Finding) -> str:
    """Write a difference of coverages, with the digits to set it against twice its error."""
    decimals = 2 if 0 < gain.mcse < 0.01 else 1
    value = fixed(100 * gain.value, decimals, signed=True)
    return f"{value} points\N{NO-BREAK SPACE}({fixed(100 * gain.mcse, decimals)})"


def on_coverage(rows: pd.DataFrame) -> str:
    """Say how often the intervals held the mean estimate, for one process and functional."""
    post = mean_coverage(rows, "post_sd")
    ij = mean_coverage(rows, "ijse")
    gain = coverage_gain(rows, "ijse", over="post_sd")
    sizes = rows["size"].unique()
    scope = "Averaged over the sizes"
    if len(sizes) == 1:
        scope = f"At *{size_symbol(rows)}* = {sizes[0]:,}"
    return (
        f"**{_POSTERIOR_COVERED[post.sign]} {_IJSE_COVERED[gain.sign, ij.sign]}** {scope}, "
        f"coverage was {quoted(post)} with the posterior SD and {quoted(ij)} with the IJSE, a "
        f"difference of {in_points(gain)}.{caveat(rows, 'coverage')}"
    )


def caveat(rows: pd.DataFrame, measure: str) -> str:
    """Sentences to follow a verdict on the average, for each size that alone would get another."""
    methods = rows.columns.intersection(list(METHOD_NAMES))
    nominal = 0.0
    if measure == "coverage":  # whose verdict says nothing of the bootstrap
        methods = methods.drop("bootstrap", errors="ignore")
        nominal = NOMINAL
    sentences = []
    for method in methods:
        parts = terms(rows, method, measure)
        for size, found in hidden_sizes(parts, nominal=nominal).items():
            sentences.append(
                _AT_ONE_SIZE[measure, found.sign].format(
                    size=f"*{size_symbol(rows)}* = {size:,}",
                    method=METHOD_NAMES[method],
                    figure=quoted(found, signed=measure == "rel_err"),
                )
            )
    return f" {_NOT_AT_EVERY_SIZE[measure]} {' '.join(sentences)}" if sentences else ""


def on_errors(rows: pd.DataFrame) -> str:
    """Say how each mean SE stood to the benchmark, for one process and functional."""
    sentences = []
    for method in rows.columns.intersection(list(METHOD_NAMES)):
        error = judge(terms(rows, method))
        sentence = _RELATIVE_ERROR[error.sign]
        figure = quoted(error, signed=True)
        sentences.append(sentence.format(method=METHOD_NAMES[method], error=figure))
    return " ".join(sentences) + caveat(rows, "rel_err")


def in_words(outcome: Outcome, functional: str, dgp: str | None = None) -> Markdown:
    """Describe how the methods did for one functional, on average over the sizes."""
    dgp = process(outcome, dgp)
    rows = select(outcome.replicates, functional=functional, dgp=dgp)
    if not settles(outcome.study, functional, dgp):
        return Markdown("This estimate has no finite variance, so its benchmark measures nothing.")
    if math.isnan(mean_coverage(rows, "ijse").value):
        return Markdown("Too few fits gave an estimate that varied for its errors to be judged.")
    return Markdown(f"{on_coverage(rows)} {on_errors(rows)} Parentheses hold Monte Carlo errors.")


def ordering(outcome: Outcome, dgp: str | None = None) -> Markdown:
    """List the posterior SD's relative error for each functional that has a benchmark."""
    dgp = process(outcome, dgp)
    errors = []
    for name, rows in select(outcome.replicates, dgp=dgp).groupby("functional"):
        if settles(outcome.study, name, dgp):
            figure = quoted(judge(terms(rows, "post_sd")), signed=True)
            errors.append(f"{figure} for {IN_PROSE.get(name, escape(name))}")
    return Markdown(
        f"Averaged over the sizes, the posterior SD's relative error was {and_list(errors)}."
    )


def variables(outcome: Outcome, name: str, literal: pd.DataFrame | None = None) -> dict[str, str]:
    """Return a verdict on each functional of study `name`, and on speed if it was timed."""
    found: dict[str, str] = {}
    groups = select(outcome.replicates, study=name).groupby(["dgp", "functional"])
    for (dgp, functional), _ in groups:
        key = functional if dgp == process(outcome) else f"{functional}_{dgp}"
        found[f"{key}_errors"] = in_words(outcome, functional, dgp)
    if literal is not None:
        times = tables.seconds(literal)
        boot = times["bootstrap"] / times["ijse"]
        extra = times["ijse"] / times["post_sd"]
        found["speed"] = (
            f"**The bootstrap took {span(boot, significant)} times as long as a fit with its "
            f"IJSE**, which took {span(extra, significant)} times as long as the fit alone."
        )
    return found


def data(outcome: Outcome, name: str, literal: pd.DataFrame | None = None) -> dict[str, Any]:
    """Return what the comparison with the paper needs from study `name`."""
    return {
        "departures": getattr(outcome.study, "departures", {}),
        "summary": select(outcome.summary, study=name),
        "literal": [] if literal is None else literal.assign(study=name),
    }
