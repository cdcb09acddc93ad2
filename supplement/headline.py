"""The book's finding, in two sentences and one figure. Run as a module, it saves the figure."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

from ijse.core.style import LABELS
from ijse.report import figures
from ijse.report.contrasts import NOMINAL
from ijse.report.findings import quoted
from ijse.report.labels import FUNCTIONALS, size_symbol
from ijse.report.markdown import and_list, percent
from ijse.simulation import Outcome
from supplement.runs import Case, cases, on_null_effects, read_outcomes

_STYLES = {method: figures.method_style(method) for method in LABELS}
_ROWS = FUNCTIONALS | {
    "indirect": "Indirect effect",
    "indirect_std": "Standardized\nindirect effect",
    "eta2": "ANOVA η²",
    "icc": "Intraclass\ncorrelation",
}
_PANELS = {False: "When the model is right", True: "When it is wrong"}

_FAULT = (
    "When the model was wrong, 95% intervals built on the posterior standard deviation held their "
    "target only {post} of the time. That was the worst case, for {name}."
)
_NO_FAULT = (
    "When the model was wrong, 95% intervals built on the posterior standard deviation did "
    "not clearly cover too seldom. Their lowest coverage was {post}, for {name}. The "
    "infinitesimal jackknife's lowest was {least}, for {least_name}."
)
_AVERAGED = "We judge each of the paper's studies by its average over the sample sizes."
# By whether the IJSE helped any quantity, harmed any, and did neither to any.
_MIXED = (
    "Under a wrong model, the IJSE brought coverage nearer to 95% for at least one quantity, and "
    "took it further away for at least one."
)
_HARM = (
    "Under a wrong model, the IJSE brought no quantity's coverage clearly nearer to 95%, and took "
    "at least one further away."
)
_EFFECTS = {
    (True, False, False): "Under a wrong model, the IJSE brought coverage nearer to 95% for every "
    "quantity that we can judge.",
    (True, False, True): "Under a wrong model, the IJSE brought coverage nearer to 95% for some "
    "quantities, and neither clearly helped nor harmed the rest.",
    (False, False, True): "Under a wrong model, the IJSE neither clearly helped nor clearly "
    "harmed the coverage of any quantity that we can judge.",
    (True, True, False): _MIXED,
    (True, True, True): _MIXED,
    (False, True, False): _HARM,
    (False, True, True): _HARM,
}
# By the sign of the IJSE's coverage less the posterior SD's.
_REPAIR = {
    1: "The infinitesimal jackknife raised it to {ij} with no refit, where the bootstrap needed "
    "{refits} refits for its {boot}.",
    0: "The infinitesimal jackknife made no clear difference there: it gave {ij} with no refit, "
    "and the bootstrap {boot} with {refits} refits.",
    -1: "The infinitesimal jackknife lowered it to {ij}, and the bootstrap gave {boot} with "
    "{refits} refits.",
}


def finding(outcomes: Mapping[str, Outcome]) -> dict[str, str]:
    """Say what goes wrong under the misspecified processes, what mends it, and what remains."""
    every = cases(*outcomes.values())
    wrong = [case for case in every if case.dgp == "misspecified" and case.settles]
    right = [case for case in every if case.dgp != "misspecified"]
    effects = [_effect(case) for case in wrong]

    opening = _opening(wrong, effects)
    if any("misspecified" not in set(each.replicates["dgp"]) for each in outcomes.values()):
        judged = and_list(case.name for case in wrong)
        opening = f"This run of the four studies has a wrong model only for {judged}. {opening}"
    remains = [
        _AVERAGED,
        on_null_effects({name: each.study for name, each in outcomes.items()}),
        _EFFECTS[1 in effects, -1 in effects, 0 in effects],
        _shortfall(wrong),
        _under_a_right_model(right),
    ]
    return {"finding": opening, "remains": " ".join(filter(None, remains))}


def _lowest(among: Sequence[Case], method: str) -> Case:
    return min(among, key=lambda case: case.coverage(method).value)


def _opening(wrong: Sequence[Case], effects: Sequence[int]) -> str:
    worst = _lowest(wrong, "post_sd")
    least = _lowest(wrong, "ijse")
    sentences = _NO_FAULT
    if any(case.coverage("post_sd").sign < 0 for case in wrong):
        sentences = f"{_FAULT} {_REPAIR[worst.gain().sign]}"
        if _effect(worst) > 0 and sum(effects) < 0:
            sentences += " But the jackknife harmed the coverage of more quantities than it helped."
    return sentences.format(
        name=worst.name,
        post=percent(worst.coverage("post_sd").value),
        ij=percent(worst.coverage("ijse").value),
        boot=percent(worst.coverage("bootstrap").value),
        least=percent(least.coverage("ijse").value),
        least_name=least.name,
        refits=f"{worst.study.n_boot:,}",
    )


def _under_a_right_model(right: Sequence[Case]) -> str:
    failing = [case for case in right if case.coverage("ijse").sign < 0]
    if not failing:
        return ""
    lowest = _lowest(failing, "ijse")
    return (
        "Even a right model was no guarantee: there the IJSE's worst case was "
        f"{quoted(lowest.coverage('ijse'))}, for {lowest.name}."
    )


def _effect(case: Case) -> int:
    """1 if the IJSE clearly lessened a fault in coverage, −1 if it made or worsened one, or 0."""
    if not case.gain().sign:
        return 0
    before, after = (case.coverage(method) for method in ("post_sd", "ijse"))
    if abs(after.value - NOMINAL) < abs(before.value - NOMINAL):
        return abs(before.sign)
    return -abs(after.sign)


def _shortfall(wrong: Sequence[Case]) -> str:
    short = [case.coverage("ijse").sign < 0 for case in wrong]
    if all(short):
        verdict = "Its own 95% intervals covered too seldom for every quantity that we can judge."
    elif any(short):
        verdict = "Its own 95% intervals covered too seldom for some quantities, but not for all."
    else:
        verdict = "Its own 95% intervals did not clearly cover too seldom for any of them."
    lowest = _lowest(wrong, "ijse")
    return (
        f"{verdict} The IJSE's own worst case was {quoted(lowest.coverage('ijse'))}, for "
        f"{lowest.name}. The number in parentheses is its Monte Carlo error."
    )


def coverage_by_functional(outcomes: Mapping[str, Outcome]) -> figures.Picture:
    """Plot each method's coverage, averaged over sizes, under a right model and a wrong one."""
    figure, grid = figures.panels(1, 2, 4.4, left=1.25, gap=0.1, sharex=True, sharey=True)
    lowest = 88.0  # the axis reaches at least this far down
    drawn = {(c.dgp == "misspecified", c.functional): c for c in cases(*outcomes.values())}
    for (wrong, title), axes in zip(_PANELS.items(), grid[0], strict=True):
        axes.grid(False)
        axes.axvline(100 * NOMINAL, color=figures.INK, linestyle="--", linewidth=1)
        axes.set_title(title, fontsize=11)
        axes.set_xlabel("Coverage of 95% intervals (%)")
        for row, functional in enumerate(_ROWS):
            axes.axhspan(row - 0.5, row + 0.5, color="0.96" if row % 2 else "white", zorder=0)
            case = drawn.get((wrong, functional))
            if case is None or not case.settles:
                note = "Not run" if case is None else "No finite variance"
                where = axes.get_yaxis_transform()
                axes.text(0.04, row, note, transform=where, va="center", color="0.4", size=9)
                continue
            for offset, (method, style) in zip((-0.24, 0, 0.24), _STYLES.items(), strict=True):
                value, error, _ = case.coverage(method)
                axes.errorbar(100 * value, row + offset, xerr=200 * error, elinewidth=1, **style)
                lowest = min(lowest, 100 * value - 200 * error)
    grid[0, 0].set(xlim=(lowest - 2, 100.5), ylim=(len(_ROWS) - 0.5, -0.5))
    grid[0, 0].set_yticks(range(len(_ROWS)), _ROWS.values())
    figures.legend(figure, {LABELS[m]: style | {"ls": ""} for m, style in _STYLES.items()})
    return figure


def coverage_by_size(outcome: Outcome) -> figures.Picture:
    """Plot coverage against size, in a panel for each process of a study with one functional."""
    own = cases(outcome)
    figure, grid = figures.panels(1, len(own), 3.6, sharey=True)
    for case, axes in zip(own, grid[0], strict=True):
        step = (case.sizes[-1] - case.sizes[0]) / 50
        axes.axhline(100 * NOMINAL, color=figures.INK, linestyle="--", linewidth=1)
        for offset, (method, style) in enumerate(_STYLES.items(), -1):
            found = [case.at(size).coverage(method) for size in case.sizes]
            places = [size + offset * step for size in case.sizes]
            values = [100 * each.value for each in found]
            errors = [200 * each.mcse for each in found]
            axes.errorbar(places, values, errors, elinewidth=1, **style)
        axes.set(xticks=case.sizes, xlabel=size_symbol(case.rows))
        axes.set_title(f"{case.dgp.capitalize()} process", fontsize=10)
    grid[0, 0].set_ylabel("Coverage of 95% intervals (%)")
    grid[0, 0].set_ylim(top=100.5)
    figures.legend(figure, {LABELS[method]: style for method, style in _STYLES.items()})
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m supplement.headline", description=__doc__)
    parser.add_argument("file", type=Path, help="the PNG file to write")
    parser.add_argument("--results", default="results/full", help="the executed notebooks' folder")
    options = parser.parse_args(arguments)
    try:
        outcomes = read_outcomes(options.results)
        options.file.write_bytes(coverage_by_functional(outcomes).png())
    except (ValueError, OSError) as error:
        parser.error(str(error))
    print(finding(outcomes)["finding"])


if __name__ == "__main__":
    main()
