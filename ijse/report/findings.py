"""A study's results in words, for the book. Every judgement is computed, so none can go stale."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ijse.report import tables, tails
from ijse.report.contrasts import contrasts
from ijse.report.labels import IN_PROSE, select, size_symbol
from ijse.report.markdown import Markdown, fixed, listing, percent, significant, span
from ijse.simulation import MediationStudy, MultilevelStudy, Outcome, robust_spread
from ijse.simulation.design import Study

# An average relative error counts as an error when it is this many Monte Carlo SEs from zero.
CLEAR = 2

_NAMES = {"post_sd": "posterior SD", "ijse": "IJSE", "bootstrap": "bootstrap"}
_signed = partial(percent, signed=True)


def variables(outcome: Outcome, name: str, literal: pd.DataFrame | None = None) -> dict[str, str]:
    """Return the parameters and findings of study `name` that its chapter quotes."""
    study, summary = outcome.study, select(outcome.summary, study=name)
    # Quarto cannot look up a name that ends in an underscore, such as lambda_.
    found = {field.rstrip("_"): _constant(value) for field, value in asdict(study).items()}
    found["design"] = design_note(study)
    for (dgp, functional), rows in summary.groupby(["dgp", "functional"]):
        key = f"{functional}_correct" if dgp == "correct" else functional
        found[f"{key}_errors"] = _errors(rows)
        found[f"{key}_coverage"] = _coverage(rows)
        found[f"{key}_trend"] = _trend(rows)
        found[f"{key}_agreement"] = _agreement(
            select(outcome.replicates, dgp=dgp, functional=functional)
        )
    if literal is not None:
        found["speed"] = _speed(outcome, literal)
    if isinstance(study, MediationStudy | MultilevelStudy):
        found["tails"] = tails.sentence(study)
    if name == "mediation":
        found["spread"] = _spread(outcome)
    if name == "r2":
        found["ordering"] = ordering(outcome)
    return found


def data(outcome: Outcome, name: str, literal: pd.DataFrame | None = None) -> dict[str, Any]:
    """Return what the comparison with the paper needs from study `name`."""
    return {
        "departures": outcome.study.departures,
        "summary": select(outcome.summary, study=name),
        "contrasts": contrasts(select(outcome.replicates, study=name)),
        "literal": [] if literal is None else literal.assign(study=name),
    }


def in_words(outcome: Outcome, functional: str, dgp: str = "misspecified") -> Markdown:
    """Describe how each method did for one functional."""
    rows = select(outcome.summary, functional=functional, dgp=dgp)
    return Markdown(f"{_errors(rows)} {_coverage(rows)}")


def design_note(study: Study) -> str:
    """Say whether the study has the paper's design."""
    if not study.departures:
        return "This run has the paper's design."
    changed = listing(f"`{name}`" for name in study.departures)
    return f"This run departs from the paper's design in {changed}."


def ordering(outcome: Outcome) -> Markdown:
    """Rank the functionals by how far the posterior SD was from the benchmark."""
    rows = select(outcome.summary, method="post_sd", dgp="misspecified")
    errors = rows.groupby("functional")["rel_err"].mean().sort_values(key=abs)
    ranked = listing(f"{_signed(error)} for {IN_PROSE[name]}" for name, error in errors.items())
    return Markdown(f"From best to worst, the posterior SD's mean relative error was {ranked}.")


def _constant(value: Any) -> str:
    if isinstance(value, tuple):
        return listing(map(_constant, value))
    text = f"{value:,.12g}" if isinstance(value, float) else f"{value:,}"
    return text.replace("-", "−")


def _direction(rows: pd.DataFrame) -> int:
    """The sign of a method's average relative error, or 0 if Monte Carlo error could explain it."""
    # Sizes are simulated independently, so their variances add.
    total, error = rows["rel_err"].sum(), np.sqrt((rows["rel_err_mcse"] ** 2).sum())
    return int(np.sign(total)) if abs(total) > CLEAR * error else 0


def _errors(rows: pd.DataFrame) -> str:
    methods = {method: select(rows, method=method) for method in _NAMES}
    if not any(map(_direction, methods.values())):
        return (
            "On average, none of the three methods could be told from the benchmark. Their "
            f"relative errors were {span(rows['rel_err'], _signed)}."
        )
    sentences = []
    for method, own in methods.items():
        errors, direction = own["rel_err"], _direction(own)
        word = "small" if direction < 0 else "large"
        if direction == 0:
            verdict = f"could not be told from the benchmark ({span(errors, _signed)})"
        elif (direction * errors > 0).all():
            verdict = f"was too {word} by {span(errors.abs(), percent)}"
        else:
            verdict = f"was too {word} on average ({span(errors, _signed)})"
        sentences.append(f"The {_NAMES[method]} {verdict}.")
    before, after = (methods[method]["rel_err"].mean() for method in ("post_sd", "ijse"))
    if _direction(methods["post_sd"]) < 0 and before < after < 0:
        share = fixed(round(100 * (1 - after / before), -1), 0)
        amount = {"0": "very little", "100": "nearly all"}.get(share, f"about {share}%")
        sentences.append(f"On average the IJSE made up {amount} of the posterior SD's shortfall.")
    return " ".join(sentences)


def _coverage(rows: pd.DataFrame) -> str:
    covered = listing(
        f"{span(select(rows, method=method)['coverage'], percent)} with the {name}"
        for method, name in _NAMES.items()
    )
    return f"Nominal 95% intervals covered {covered}."


def _trend(rows: pd.DataFrame) -> str:
    """Compare the smallest size with the largest."""
    errors = rows.pivot(index="size", columns="method", values="rel_err")
    if len(errors) == 1:
        return "This run has one size, so it cannot show what more data would change."
    symbol, first, last = f"*{size_symbol(rows)}*", errors.iloc[0], errors.iloc[-1]
    return (
        f"Between {symbol} = {first.name:,} and {symbol} = {last.name:,}, the posterior SD's "
        f"relative error went from {_signed(first['post_sd'])} to {_signed(last['post_sd'])}, and "
        f"the IJSE's from {_signed(first['ijse'])} to {_signed(last['ijse'])}."
    )


def _agreement(replicates: pd.DataFrame) -> str:
    found = contrasts(replicates)
    correlation = span(found["correlation"], partial(fixed, decimals=2))
    ratio = fixed((replicates["ijse"] / replicates["bootstrap"]).median(), 2)
    return (
        f"Over data sets of one size, the correlation of the IJSE with the bootstrap was "
        f"{correlation}. In the median data set the IJSE was {ratio} times the bootstrap's SE."
    )


def _speed(outcome: Outcome, literal: pd.DataFrame) -> str:
    slow, fast = tables.timings(outcome, literal).values()

    def ratio(times: pd.DataFrame, method: str, other: str) -> str:
        return span(times[method] / times[other], significant)

    return (
        f"With the literal algorithms, a fit with its IJSE took {ratio(slow, 'ijse', 'post_sd')} "
        f"times as long as the fit alone, and the bootstrap {ratio(slow, 'bootstrap', 'ijse')} "
        f"times as long as the fit with its IJSE. On the fast paths that second ratio was "
        f"{ratio(fast, 'bootstrap', 'ijse')}."
    )


def _spread(outcome: Outcome) -> str:
    rows = select(outcome.replicates, dgp="misspecified", functional="indirect")
    estimates = rows.groupby("size")["estimate"]
    squares = (rows["estimate"] - estimates.transform("mean")).pow(2).groupby(rows["size"])
    return (
        f"In this run the benchmark for *ab* was {span(estimates.std(), significant)} and the "
        f"robust spread was {span(estimates.agg(robust_spread), significant)}. Of the "
        f"{outcome.study.replications:,} data sets at each size, the most extreme one supplied "
        f"{span(squares.max() / squares.sum(), percent)} of the estimates' variance."
    )
