"""The calibration chapter's numbers and judgements, computed so that they hold for any run."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np
import pandas as pd

from ijse.report.labels import select
from ijse.report.markdown import fixed, listing, percent, span
from supplement.calibration import Calibration
from supplement.calibration_report import MODELS, NAMES, NO_MEAN, size_label

FLOOR, WIDEST, WIDEST_IF_CORRECT, SE_TOLERANCE = 0.90, 1.4, 1.2, 0.10


def variables(results: Calibration) -> dict[str, str]:
    """Every value that the chapter quotes."""
    study = results.study
    normal, default = (select(results.intervals, rule=rule) for rule in ("normal", "calibrated"))
    papers, others = default[default["paper"]], default[~default["paper"]]
    targets = default.dropna(subset="of_truth")
    eta2 = {
        rule: select(results.intervals, paper=True, functional="eta2", rule=rule).iloc[0]
        for rule in ("normal", "stretched", "calibrated")
    }
    omega2 = select(papers, functional="omega2").iloc[0]
    wild, steady = default.query(NO_MEAN), results.intervals.query(f"paper and not {NO_MEAN}")
    errors = select(results.standard_errors, recipe="ijse", correct=True)
    many = select(results.likelihoods, process="Many clusters")
    too_wide = default["width"] > np.where(default["correct"], WIDEST_IF_CORRECT, WIDEST)

    return {
        **{
            name: f"{value:,}"
            for name, value in asdict(study).items()
            if not isinstance(value, tuple)
        },
        "coverage_mcse": fixed(100 * np.sqrt(0.95 * 0.05 / study.replications), 1),
        "normal_paper": span(select(steady, rule="normal")["of_mean"], percent),
        "default_paper": span(select(steady, rule="calibrated")["of_mean"], percent),
        "ab_of_mean": listing(wild["of_mean"].map(percent)),
        "ab_of_median": span(wild["of_median"], percent),
        "ab_means": listing(wild["mean"].map(_two)),
        "ab_truth": _two(wild["truth"].iloc[0]),
        "ab_largest": fixed(max(wild["largest"], key=abs), 1),
        "default_others": span(others["of_mean"], percent),
        "normal_truth": span(normal["of_truth"].dropna(), percent),
        "default_truth": span(targets["of_truth"], percent),
        "width_paper": span(papers["width"], _two),
        "width_correct": span(papers.loc[papers["correct"], "width"], _two),
        "eta2_size": f"{eta2['normal']['size']:,}",
        **{f"eta2_{rule}": percent(row["of_truth"]) for rule, row in eta2.items()},
        "omega2_calibrated": percent(omega2["of_truth"]),
        "joint": span(select(many, recipe="joint")["ratio"], _two),
        "debiased": span(select(many, recipe="debiased")["ratio"], _two),
        "conditional": span(select(results.likelihoods, recipe="conditional")["ratio"], _two),
        "mcse_ratio": span(results.chains["ratio"], _two),
        "short_of_mean": _cases(default[default["of_mean"] < FLOOR], "of_mean", _one_decimal),
        "short_of_truth": _cases(targets[targets["of_truth"] < FLOOR], "of_truth", _one_decimal),
        "too_wide": _cases(default[too_wide], "width", _two),
        "off_target": _cases(errors[abs(errors["ratio"] - 1) > SE_TOLERANCE], "ratio", _two),
    }


def _two(value: float) -> str:
    return fixed(value, 2)


def _one_decimal(share: float) -> str:
    return fixed(100 * share, 1) + "%"


def _cases(rows: pd.DataFrame, column: str, write: Callable[[float], str], most: int = 8) -> str:
    """The cells in ``rows`` as a phrase, to follow a colon."""
    if rows.empty:
        return "none in this run"
    cases = []
    for (model, process, _), cell in rows.groupby(["model", "process", "size"], sort=False):
        values = listing(cell["functional"].map(NAMES) + " " + cell[column].map(write))
        cases.append(f"{values} ({MODELS[model]}, {process.lower()}, {size_label(cell.iloc[0])})")
    more = [f"and {len(cases) - most} more"] if len(cases) > most else []
    return "; ".join(cases[:most] + more)
