"""The numbers that the calibration chapter quotes, and its verdicts."""

import pandas as pd

from ijse.report.labels import select
from ijse.report.markdown import percent, span, two_places
from supplement.calibration import MANY_CLUSTERS, Calibration
from supplement.calibration_report import NO_MEAN, SAMPLED, off_target
from supplement.coverage import chance_in_words, falls_short, overshoots, too_rough


def variables(results: Calibration) -> dict[str, str]:
    """Every value that the book quotes."""
    counts = ("replications", "slow_replications", "chains", "many_rows")
    design = {name: f"{getattr(results.study, name):,}" for name in counts}
    return design | _intervals(results) | _standard_errors(results)


def _intervals(results: Calibration) -> dict[str, str]:
    count = results.study.replications
    default = select(results.intervals, rule="calibrated")
    values = {
        "chance": chance_in_words(count),
        "cases": str(default["of_truth"].count()),
        "over": str(overshoots(default["of_truth"], count).sum()),
        "width": two_places(default["width"].median()),
        "width_correct": span(select(default, paper=True, correct=True)["width"], two_places),
        "ab_of_median": span(default.query(NO_MEAN)["of_median"], percent),
    }
    short = {}
    for rule, rows in results.intervals.groupby("rule"):
        short[rule] = falls_short(rows["of_truth"], count).sum()
        papers = select(rows, paper=True)
        values |= {
            f"{rule}_short": str(short[rule]),
            f"{rule}_median": percent(rows["of_truth"].median()),
            f"{rule}_eta2": percent(select(papers, functional="eta2")["of_truth"].iloc[0]),
            f"{rule}_icc": span(select(papers, functional="icc")["of_mean"], percent),
        }
    if too_rough(count):
        rough = "This run has too few data sets to rank the intervals."
        return values | {"verdict": rough, "simpler": rough}
    return values | {"verdict": against_the_papers(short), "simpler": against_simpler(short)}


def against_the_papers(short: dict[str, int]) -> str:
    """The verdict, from the number of cases in which each interval is short."""
    if short["calibrated"] >= short["normal"]:
        return "The default interval fell short at least as often as the estimate ± 1.96 IJSE did."
    if short["calibrated"] == 0:
        return "The default interval never fell short, and the estimate ± 1.96 IJSE did."
    return (
        "The default interval fell short of 95% less often than the estimate ± 1.96 IJSE did, "
        "but it is no guarantee."
    )


def against_simpler(short: dict[str, int]) -> str:
    if short["calibrated"] < min(short["stretched"], short["logit"]):
        return "Both simpler rules fell short more often than the default did."
    return "In this run a simpler rule fell short no more often than the default did."


def _standard_errors(results: Calibration) -> dict[str, str]:
    likelihoods = results.likelihoods
    many = likelihoods[likelihoods["process"] == MANY_CLUSTERS]
    unequal = likelihoods[likelihoods["process"] != MANY_CLUSTERS]
    sampled = results.standard_errors.query(SAMPLED)
    ratios = {
        "joint_many": select(many, recipe="joint"),
        "debiased_many": select(many, recipe="debiased"),
        "debiased_unequal": select(unequal, recipe="debiased"),
        "conditional": select(likelihoods, recipe="conditional"),
        "statistics_fixed": select(sampled, recipe="fixed"),
        "statistics_added": select(sampled, recipe="ijse"),
        "mcse": results.chains,
    }
    values = {}
    for name, rows in ratios.items():
        values[name] = span(rows["ratio"], two_places)
        values[f"{name}_verdict"] = against_one(rows)
    return values


def against_one(ratios: pd.DataFrame) -> str:
    """Whether Monte Carlo error accounts for some ratios that should be 1."""
    off = off_target(ratios)
    if off.all() and len(off) > 1:
        return "Each of those ratios differs from 1 by more than Monte Carlo error."
    if off.all():
        return "That differs from 1 by more than Monte Carlo error."
    if off.any():
        return "Some of those ratios differ from 1 by more than Monte Carlo error."
    return "That is within Monte Carlo error of 1."
