"""The verdicts that open the study chapters' sections, each answering its own question."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtri

from ijse.report import findings
from ijse.report.contrasts import judge, terms
from ijse.report.findings import METHOD_NAMES
from ijse.report.labels import process
from ijse.report.markdown import Markdown, fixed, listing, percent, significant, span
from ijse.simulation import Outcome, robust_spread
from ijse.simulation.design import Study
from supplement import tails
from supplement.runs import Case, cases


def chapter_variables(outcomes: Mapping[str, Outcome]) -> dict[str, str]:
    """Return every sentence of this module that the chapters quote."""
    every = cases(*outcomes.values())
    main = {
        case.functional: case
        for outcome in outcomes.values()
        for case in cases(outcome)
        if case.dgp == process(outcome, None)
    }
    right = [case for case in every if case.dgp == "correct"]
    found = {f"{name}_design": design_note(outcome.study) for name, outcome in outcomes.items()}
    found |= {f"{name}_agreement": agreement(case) for name, case in main.items()}
    for name in "eta2", "icc":
        found[f"{name}_control"] = control([case for case in every if case.functional == name])
    for name in "mediation", "icc":
        found[f"{name}_tails"] = tails.sentence(outcomes[name].study)
    return found | {
        "correct": calibration(right, "With a correct model"),
        "correct_noise": noise(right[0]),
        "indirect_std": repair(main["indirect_std"]),
        "indirect_std_trend": trend(main["indirect_std"]),
        "indirect": raw_effect(main["indirect"]),
        "indirect_spread": extremes(main["indirect"]),
        "bootstrap_noise": bootstrap_noise(outcomes["mediation"].study),
        "eta2": overstatement(main["eta2"]),
        "eta2_trend": trend(main["eta2"]),
        "icc": by_clusters(main["icc"]),
        "icc_misses": misses(main["icc"]),
    }


def design_note(study: Study) -> str:
    """Say how the run stands to the paper's design."""
    changed, dgps = study.departures, getattr(study, "dgps", ())
    if "normal" in dgps:
        del changed["dgps"]
    text = "This run has the paper's design"
    if changed:
        text = f"This run departs from the paper in {listing(f'`{name}`' for name in changed)}"
    if dgps == ("normal",):
        return f"{text}, but has only the normal process: **its working model is true throughout.**"
    return text + ", and adds a control with normal errors" * ("normal" in dgps) + "."


def calibration(own: Sequence[Case], opening: str) -> str:
    """How near do all three methods come, where theory says that they should all be right?"""
    errors = [(name, case.error(method)) for method, name in METHOD_NAMES.items() for case in own]
    farthest = percent(np.ceil(100 * max(abs(error.value) for _, error in errors)) / 100)
    covered = [case.coverage(method) for method in METHOD_NAMES for case in own]
    text = f"**{opening}, no method could be told from the benchmark.** All came within {farthest}."
    if off := dict.fromkeys(f"the {name}" for name, error in errors if error.sign):
        text = (
            f"**{opening}, all three methods came within {farthest} of the benchmark.** For "
            f"{listing(off)} the gap was more than Monte Carlo error."
        )
    return f"{text} Their 95% intervals covered {span([c.value for c in covered], percent)}."


def control(own: Sequence[Case]) -> str:
    """What happens to the same functional when the errors are normal?"""
    normal = [case for case in own if case.dgp == "normal"]
    if not normal:
        return 'This run has no control. To add one, put `"normal"` among the `dgps`.'
    fewest = normal[0].at(size := normal[0].sizes[0])
    text = calibration(normal, "With normal errors")
    if (covered := fewest.coverage("ijse")).sign < 0:
        text += (
            f" At {fewest.size_label(size)} the IJSE's covered only {percent(covered.value)}, and "
            "there the model is not to blame."
        )
    return text


def noise(case: Case) -> str:
    """How far does the IJSE stray from the posterior SD by chance alone?"""
    ends = dict.fromkeys([case.sizes[0], case.sizes[-1]])
    ranges = [f"{_middle(case.at(n), 'post_sd')} at {case.size_label(n)}" for n in ends]
    return (
        f"In nine data sets of ten, the IJSE of {case.name} over its posterior SD was "
        f"{', and '.join(ranges)}."
    )


def repair(case: Case) -> str:
    """How much coverage does the IJSE win back?"""
    post, ij, gain = case.coverage("post_sd"), case.coverage("ijse"), case.gain()
    before = f"covered {'only ' * (post.sign < 0)}{percent(post.value)} of the time"
    after = {
        1: f"The IJSE raised that to {percent(ij.value)}",
        0: f"The IJSE made no difference ({percent(ij.value)})",
        -1: f"The IJSE lowered that to {percent(ij.value)}",
    }[gain.sign]
    return (
        f"**For {case.name}, 95% intervals from the posterior SD {before}. {after}"
        f"{', which is still too low' * (ij.sign < 0 < gain.sign)}.** The bootstrap's covered "
        f"{percent(case.coverage('bootstrap').value)}. {findings.verdict(case.rows)}"
    )


def trend(case: Case) -> str:
    """Does more data mend the posterior SD?"""
    if len(case.sizes) == 1:
        return "This run has one size, so it cannot show what more data would change."
    ends = [case.at(size) for size in (case.sizes[0], case.sizes[-1])]
    first, last = (end.error("post_sd") for end in ends)
    change = judge(terms(case.rows, "post_sd"), change=True)
    if not (first.sign or last.sign):
        lead = "The posterior SD had no clear error at the smallest size or at the largest"
    elif not change.sign:
        lead = "More data made no difference to the posterior SD's error"
    else:
        worse = abs(last.value) > abs(first.value)
        lead = f"More data made the posterior SD {'worse' if worse else 'better'}"
    post, ij = (
        " and ".join(percent(end.error(method).value, signed=True) for end in ends)
        for method in ("post_sd", "ijse")
    )
    moved = "differ" if judge(terms(case.rows, "ijse"), change=True).sign else "are no different"
    return (
        f"**{lead}.** At {listing(case.size_label(end.sizes[0]) for end in ends)} its relative "
        f"errors were {post}. The IJSE's were {ij}, which {moved}."
    )


def raw_effect(case: Case) -> str:
    """What can be said of ab, whose benchmark may not exist?"""
    if case.settles:
        return f"**{findings.verdict(case.rows)}** {findings.coverage(case.rows)}"
    ratio = (case.rows["ijse"] / case.rows["post_sd"]).median()
    return (
        f"**In the median data set, the IJSE of {case.name} was {fixed(ratio, 1)} times its "
        "posterior SD. How far either lies from the true standard error, this design cannot say.**"
    )


def benchmark_box(outcome: Outcome) -> Markdown:
    """A warning if the benchmark for ab measures nothing, and otherwise a note."""
    kind, advice = "note", "So has the estimate of *ab*, and its benchmark will settle."
    if not tails.has_finite_variance(outcome.study):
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


def overstatement(case: Case) -> str:
    """How much precision does the posterior SD claim that the study does not have?"""
    text, post = f"**{findings.verdict(case.rows)}**", case.error("post_sd")
    if post.sign < 0:
        text += (
            " An author who reports the posterior SD claims the precision of a study "
            f"{significant((1 + post.value) ** -2)} times as large."
        )
    return f"{text} {findings.coverage(case.rows)}"


def by_clusters(case: Case) -> str:
    """With how many clusters does the IJSE's interval beat the posterior SD's?"""
    words = {-1: "less often than", 0: "no differently from", 1: "more often than"}
    signs = {size: case.at(size).gain().sign for size in case.sizes}
    clauses = [
        f"{words[sign]} {'them' if position else 'those from the posterior SD'} with "
        f"{listing(f'{size:,}' for size in signs if signs[size] == sign)} clusters"
        for position, sign in enumerate(dict.fromkeys(signs.values()))
    ]
    covered = [case.at(size).coverage(method) for size in signs for method in METHOD_NAMES]
    best = percent(max(own.value for own in covered))
    reach = (
        f"Over the methods and sizes, coverage was {span([own.value for own in covered], percent)}."
    )
    if all(own.sign < 0 for own in covered):
        reach = f"No method reached 95% at any size: the best was {best}."
    return (
        f"**Intervals from the IJSE covered {listing(clauses)}.** "
        f"{reach} {findings.verdict(case.rows)}"
    )


def misses(case: Case) -> str:
    """On which side of their target do the IJSE's intervals miss?"""
    rows = case.rows
    distance = rows["estimate"] - rows.groupby("size")["estimate"].transform("mean")
    missed = distance[distance.abs() > 1.96 * rows["ijse"]]
    return (
        f"In this run {len(missed):,} of the IJSE's {len(rows):,} intervals missed: "
        f"{(missed < 0).sum():,} lay below the target and {(missed > 0).sum():,} above."
    )


def agreement(case: Case) -> str:
    """Would the IJSE and the bootstrap tell the same story about one data set?"""
    rows = case.rows.set_index(["size", "replication"])
    # On the log scale, which has a mean however heavy the tails.
    ratio = judge(np.log(rows["ijse"] / rows["bootstrap"]))
    gap = percent(abs(np.expm1(ratio.value)))
    gap = "under 1%" if gap == "0%" else gap
    typical = "Neither tended to be the larger"
    if ratio.sign:
        typical = f"Typically it was the {'smaller' if ratio.sign < 0 else 'larger'}, by {gap}"
    return (
        f"**For {case.name}, the IJSE was {_middle(case, 'bootstrap')} times the bootstrap's "
        f"standard error in nine data sets of ten.** {typical}."
    )


def bootstrap_noise(study: Study) -> str:
    """The middle 90% of an exact SE over one from `n_boot` normal estimates."""
    freedom = study.n_boot - 1
    return span(np.sqrt(freedom / chdtri(freedom, [0.05, 0.95])), lambda ratio: fixed(ratio, 2))


def _middle(case: Case, other: str) -> str:
    """The middle 90% of the IJSE over another method's SE."""
    ratios = case.rows["ijse"] / case.rows[other]
    return span(ratios.quantile([0.05, 0.95]), lambda ratio: fixed(ratio, 2))
