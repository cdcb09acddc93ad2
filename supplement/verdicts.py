"""What the study chapters quote: whole written sentences, chosen by the run, and its numbers.

Where sentences are kept in a dictionary, the key is the sign of a `Finding`.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtri

from ijse.report import findings
from ijse.report.contrasts import hidden_sizes, judge, terms
from ijse.report.findings import in_points, quoted
from ijse.report.labels import process, select
from ijse.report.markdown import Markdown, and_list, percent, significant, span, two_places
from ijse.simulation import Outcome, robust_spread
from ijse.simulation.design import Study
from supplement import tails
from supplement.runs import Case, cases, on_null_effects

_BOOTSTRAP_COVERED = {
    -1: "The bootstrap's intervals covered less often than the IJSE's.",
    0: "The bootstrap's intervals did not clearly cover more or less often than the IJSE's.",
    1: "The bootstrap's intervals covered more often than the IJSE's.",
}
_ALL_THREE = {
    -1: "All three standard errors were too small.",
    0: "All three standard errors were within Monte Carlo error of the benchmark.",
    1: "All three standard errors were too large.",
}
_CONDITIONAL_WORSE = {
    -1: "The posterior SD was nearer to its benchmark for the conditional *R*² than for the "
    "marginal one.",
    0: "The posterior SD was not clearly nearer to its benchmark, or further, for the conditional "
    "*R*² than for the marginal one.",
    1: "The posterior SD was further from its benchmark for the conditional *R*² than for the "
    "marginal one.",
}


def chapter_variables(outcomes: Mapping[str, Outcome]) -> dict[str, str]:
    """Return all that the chapters quote. A name that is only a functional's is of its coverage."""
    found = {}
    main: dict[str, Case] = {}
    for name, outcome in outcomes.items():
        notes = design_note(outcome.study), on_null_effects({name: outcome.study})
        found[f"{name}_design"] = " ".join(notes).strip()
        main |= {case.functional: case for case in cases(outcome) if case.dgp == process(outcome)}
    for functional in "indirect_std", "eta2", "icc", "r2_marginal", "r2_conditional":
        found[functional] = findings.on_coverage(main[functional].rows)
        found[f"{functional}_errors"] = errors(main[functional].rows)
        found[f"{functional}_rival"] = rival(main[functional])
    for functional, case in main.items():
        found[f"{functional}_agreement"] = ratios(case, "bootstrap")
    for name in "anova", "icc", "r2":
        for case in cases(outcomes[name]):
            found[f"{case.functional}_control"] = control(outcomes[name], case.functional)
    for name in "mediation", "icc", "r2":
        found[f"{name}_tails"] = tails.sentence(outcomes[name].study)
    mediation = outcomes["mediation"]
    correct = {case.functional: case for case in cases(mediation) if case.dgp == "correct"}
    icc = main["icc"]
    return found | {
        "indirect_correct": judged(mediation, "indirect", "correct"),
        "indirect_std_correct": judged(mediation, "indirect_std", "correct"),
        "correct_noise": ratios(correct["indirect"], "post_sd"),
        "indirect_std_trend": trend(main["indirect_std"]),
        "indirect": raw_effect(main["indirect"]),
        "indirect_spread": extremes(main["indirect"]),
        "resamples": f"{mediation.study.n_boot:,}",
        "bootstrap_noise": bootstrap_noise(mediation.study),
        "eta2_trend": trend(main["eta2"]),
        "icc_fewest": findings.on_coverage(icc.at(min(icc.sizes)).rows),
        "icc_most": findings.on_coverage(icc.at(max(icc.sizes)).rows),
        "icc_misses": misses(icc),
        "r2": which_r2(main["r2_marginal"], main["r2_conditional"]),
    }


def design_note(study: Study) -> str:
    """Say how the run stands to the paper's design."""
    changed = [f"`{name}`" for name in study.departures if name != "dgps"]
    design = "This run follows the paper's design."
    if changed:
        design = f"This run departs from the paper in {and_list(changed)}."
    dgps = getattr(study, "dgps", ())
    sentences = [design]
    if dgps == ("normal",):
        sentences = [design] if changed else []
        sentences.append(
            "**This run has only our normal process and not the paper's, so its model is true "
            "throughout.** Every result from the study is for that process."
        )
    elif "normal" in dgps:
        sentences.append(
            "It adds a control with normal errors. Results are for the misspecified process "
            "unless they say otherwise."
        )
    return " ".join(sentences)


def errors(rows: pd.DataFrame) -> str:
    """How did the mean SEs stand to the benchmark? One verdict serves if all three share it."""
    post, ij, boot = (judge(terms(rows, method)) for method in ("post_sd", "ijse", "bootstrap"))
    if not post.sign == ij.sign == boot.sign:
        return findings.on_errors(rows)
    return (
        f"{_ALL_THREE[post.sign]} The relative error was {quoted(post, signed=True)} for the "
        f"posterior SD, {quoted(ij, signed=True)} for the IJSE and {quoted(boot, signed=True)} "
        f"for the bootstrap.{findings.caveat(rows, 'rel_err')}"
    )


def judged(outcome: Outcome, functional: str, dgp: str) -> str:
    """How often did the intervals cover, and how large were the standard errors?"""
    rows = select(outcome.replicates, functional=functional, dgp=dgp)
    return f"{findings.on_coverage(rows)} {errors(rows)}"


def control(outcome: Outcome, functional: str) -> str:
    """What happens to the same functional when the errors are normal?"""
    if "normal" not in outcome.study.dgps:
        return "This run has no control."
    if "misspecified" not in outcome.study.dgps:
        return "This run has only the control, so these results are the ones above."
    return judged(outcome, functional, "normal")


def trend(case: Case) -> str:
    """Does more data mend the posterior SD?"""
    if len(case.sizes) == 1:
        return "This run has one size, so it cannot show what more data would change."
    smallest = min(case.sizes)
    largest = max(case.sizes)
    first = case.at(smallest).error("post_sd")
    last = case.at(largest).error("post_sd")
    if not judge(terms(case.rows, "post_sd"), change=True).sign:
        verdict = "More data made no clear difference to the posterior SD's relative error."
    elif first.sign * last.sign < 0:
        verdict = "With more data, the posterior SD's relative error changed its sign."
    elif abs(last.value) > abs(first.value):
        verdict = "More data made the posterior SD's relative error worse."
    else:
        verdict = "More data made the posterior SD's relative error smaller."
    return (
        f"**{verdict}** It was {quoted(first, signed=True)} at {case.size_label(smallest)}, and "
        f"{quoted(last, signed=True)} at {case.size_label(largest)}."
    )


def rival(case: Case) -> str:
    """Do the bootstrap's refits buy any coverage?"""
    gain = case.gain("bootstrap", "ijse")
    verdict = _BOOTSTRAP_COVERED[gain.sign]
    if case.coverage("bootstrap").sign > 0:
        verdict += " They covered more often than they should."
    return (
        f"**{verdict}** Averaged over the sizes, their coverage was "
        f"{quoted(case.coverage('bootstrap'))}, which differs from the IJSE's by "
        f"{in_points(gain)}."
    )


def which_r2(marginal: Case, conditional: Case) -> str:
    """For which R² is the posterior SD further from its benchmark?"""

    def distance(case: Case) -> pd.Series:
        return np.sign(case.error("post_sd").value) * terms(case.rows, "post_sd")

    gap = distance(conditional) - distance(marginal)
    found = judge(gap)
    verdict = (
        f"**{_CONDITIONAL_WORSE[found.sign]}** The first distance less the second was "
        f"{in_points(found)}."
    )
    if any(map(hidden_sizes, [gap, *(terms(c.rows, "post_sd") for c in (marginal, conditional))])):
        return f"{verdict} That is on average, and a single size can tell another story."
    return verdict


def ratios(case: Case, other: str) -> str:
    """How does the IJSE stand to another method's SE, data set by data set?"""
    ratio = case.rows["ijse"] / case.rows[other]
    low, median, high = map(two_places, ratio.quantile([0.05, 0.5, 0.95]))
    return (
        f"For {case.name}, the IJSE divided by the {findings.METHOD_NAMES[other]} had a median of "
        f"{median}, and the middle 90% of these ratios ran from {low} to {high}. The IJSE was the "
        f"larger in {(ratio > 1).sum():,} of the {len(ratio):,} data sets."
    )


def raw_effect(case: Case) -> str:
    """What can be said of ab, whose benchmark may not exist?"""
    if case.settles:
        return f"{findings.on_coverage(case.rows)} {errors(case.rows)}"
    return (
        "**This design cannot say how far any method lies from the true standard error of *ab*.** "
        f"It can only compare them. {ratios(case, 'post_sd')}"
    )


def benchmark_box(outcome: Outcome) -> Markdown:
    """A warning if the benchmark for ab measures nothing, and otherwise a note."""
    if tails.has_finite_variance(outcome.study):
        kind = "note"
        advice = "So has the estimate of *ab*, and its benchmark will settle."
    else:
        kind = "warning"
        advice = (
            "The next table is here to match the paper's. Its benchmarks, and all that is measured "
            "against them, are accidents of the seed."
        )
    return Markdown(f"::: {{.callout-{kind}}}\n{tails.sentence(outcome.study)} {advice}\n:::")


def extremes(case: Case) -> str:
    """How much of the benchmark is owed to one data set?"""
    estimates = case.rows.groupby("size")["estimate"]
    squares = (case.rows["estimate"] - estimates.transform("mean")).pow(2)
    shares = squares.groupby(case.rows["size"]).agg(lambda own: own.max() / own.sum())
    return (
        f"Across the sizes, the benchmark for {case.name} was {span(estimates.std(), significant)} "
        f"and the robust spread was {span(estimates.agg(robust_spread), significant)}. Of the "
        f"{case.study.replications:,} data sets at each size, the most extreme one supplied "
        f"{span(shares, percent)} of the estimates' variance."
    )


def misses(case: Case) -> str:
    """On which side of their target do the IJSE's intervals miss?"""
    rows = case.rows
    distance = rows["estimate"] - rows.groupby("size")["estimate"].transform("mean")
    missed = distance[distance.abs() > 1.96 * rows["ijse"]]
    return (
        f"**Of the IJSE's {len(rows):,} intervals, {(missed < 0).sum():,} lay wholly below the "
        f"mean estimate and {(missed > 0).sum():,} wholly above it.**"
    )


def bootstrap_noise(study: Study) -> str:
    """The middle 90% of an exact SE over one from `n_boot` normal estimates."""
    freedom = study.n_boot - 1
    return span(np.sqrt(freedom / chdtri(freedom, [0.05, 0.95])), two_places)
