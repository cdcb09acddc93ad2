"""The tables, figure and verdicts of the chapter on other models and samplers."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.style import SERIES
from ijse.report import figures
from ijse.report.markdown import Markdown, fixed, markdown_table, significant
from ijse.report.notebook import from_root
from ijse.report.tables import INTERVALS, with_errors
from ijse.simulation import Outcome, robust_spread
from ijse.simulation.performance import proportion
from supplement.coverage import LEVEL

MUCH_STEADIER = 1.5  # the ratio of two estimates' sampling SDs
CLOSE = 0.1  # an SE's relative error

# By whether the posterior SD's interval fell short anywhere, and whether the default did.
QUANTILE_VERDICTS = {
    (True, False): (
        "The posterior SD's interval can cover too seldom. The default interval did not fall short."
    ),
    (True, True): (
        "The posterior SD's interval can cover too seldom, and the default interval also fell "
        "short in at least one case."
    ),
    (False, True): (
        "The default interval fell short in at least one case, though intervals from the "
        "posterior SD did not."
    ),
    (False, False): (
        "Neither the posterior SD's interval nor the default interval fell short in this run."
    ),
}
# By whether the default interval fell short anywhere for the model's target, and for the truth.
PROBABILITY_VERDICTS = {
    (False, True): (
        "The default interval covered the probability that the model aims at, but not always the "
        "true probability."
    ),
    (True, True): (
        "The default interval fell short in at least one case for the probability that the model "
        "aims at, and also for the true probability."
    ),
    (True, False): (
        "The default interval fell short in at least one case for the probability that the model "
        "aims at, though not for the true probability."
    ),
    (False, False): (
        "The default interval did not fall short in this run, for the probability that the model "
        "aims at or for the true one."
    ),
}
# By whether ± 1.96 IJSE about the median fell short anywhere, and whether the default did.
MEDIAN_VERDICTS = {
    (True, False): (
        "The median ± 1.96 IJSE can cover too seldom. The default interval did not fall short."
    ),
    (True, True): (
        "The median ± 1.96 IJSE can cover too seldom, and the default interval also fell short in "
        "at least one case."
    ),
    (False, True): (
        "The default interval fell short in at least one case, though the median ± 1.96 IJSE did "
        "not."
    ),
    (False, False): (
        "Neither the median ± 1.96 IJSE nor the default interval fell short in this run."
    ),
}


def run_cells(notebook: str, labels: list[str]) -> dict[str, Any]:
    """Give what another notebook's cells define, so that a study tests the code readers run."""
    cells = json.loads(Path(from_root(notebook)).read_text(encoding="utf-8"))["cells"]
    by_first_line = {
        cell["source"][0].strip(): "".join(cell["source"]) for cell in cells if cell["source"]
    }
    defined = {"__name__": "__main__"}  # so that its functions travel to workers whole
    for label in labels:
        if f"#| label: {label}" not in by_first_line:
            raise ValueError(f"{notebook} has no cell labelled {label!r}.")
        exec(by_first_line[f"#| label: {label}"], defined)
    return defined


def measures_of(outcome: Outcome, functionals: list[str]) -> pd.DataFrame:
    """The summary's rows for these functionals, where enough fits succeeded to give any."""
    rows = outcome.summary[outcome.summary["functional"].isin(functionals)].dropna(subset="se_mc")
    if rows.empty:
        raise ValueError(f"Too few fits succeeded. {outcome.failures['message'].iloc[0]}")
    return rows


def of_method(rows: pd.DataFrame, method: str) -> pd.DataFrame:
    return rows[rows["method"] == method].reset_index(drop=True)


def is_short(rows: pd.DataFrame) -> bool:
    """Whether any coverage is more than two Monte Carlo errors below 95%."""
    return bool((rows["coverage_truth"] + 2 * rows["coverage_truth_mcse"] < LEVEL).any())


def covered(rows: pd.DataFrame) -> list[str]:
    return with_errors(rows, "coverage_truth", 100)


def coverage_in_words(row: pd.Series) -> str:
    share = fixed(100 * row["coverage_truth"], 1)
    return f"{share}% (Monte Carlo error {fixed(100 * row['coverage_truth_mcse'], 1)})"


def fit_counts(*outcomes: Outcome) -> dict[str, str]:
    """How many fits there were, and how many failed or came with a warning."""
    counts = {
        "fits": sum(len(each.study.cells) * each.study.replications for each in outcomes),
        "failed": sum(each.failures["count"].sum() for each in outcomes),
        "warned": sum(each.doubts["count"].sum() for each in outcomes),
        "replications": outcomes[0].study.replications,
    }
    return {name: f"{count:,}" for name, count in counts.items()}


def quantile_table(rows: pd.DataFrame) -> Markdown:
    """Each SE against the slope's sampling SD, and each interval's coverage."""
    table = {
        "Quantile": rows["dgp"],
        "N": rows["size"],
        "Interval": rows["method"].map(INTERVALS),
        "Error of the SE, %": with_errors(rows, "rel_err", 100, signed=True),
        "% covered": covered(rows),
        "Width": with_errors(rows, "width"),
    }
    return markdown_table(pd.DataFrame(table), group=2)


def quantile_findings(rows: pd.DataFrame) -> dict[str, str]:
    """The verdict, and the case in which the posterior SD did worst."""
    posterior, plain, default = (of_method(rows, name) for name in ("post_sd", "ijse", "interval"))
    worst = posterior["coverage_truth"].idxmin()
    return {
        "verdict": QUANTILE_VERDICTS[is_short(posterior), is_short(default)],
        "quantile": posterior.loc[worst, "dgp"],
        "size": f"{posterior.loc[worst, 'size']:,}",
        "posterior": coverage_in_words(posterior.loc[worst]),
        "plain": coverage_in_words(plain.loc[worst]),
        "default": coverage_in_words(default.loc[worst]),
    }


def coverage_of(outcome: Outcome, values: Mapping[str, float]) -> pd.DataFrame:
    """How often the default interval held other values than those that the study was given."""
    rows = of_method(measures_of(outcome, list(values)), "interval")
    fits = outcome.replicates.dropna(subset="estimate").groupby(["functional", "size"])
    found = []
    for functional, size in zip(rows["functional"], rows["size"], strict=True):
        own = fits.get_group((functional, size))
        held = (own["lower"] <= values[functional]) & (values[functional] <= own["upper"])
        found.append(proportion(held.to_numpy()))
    coverage, error = np.transpose(found)
    return rows.assign(coverage_truth=coverage, coverage_truth_mcse=error)


def probability_table(
    outcome: Outcome, truth: Mapping[str, float], words: Mapping[str, str]
) -> Markdown:
    """Each interval's coverage of the model's target, and the default's of the truth."""
    rows = measures_of(outcome, list(truth))
    of_truth = coverage_of(outcome, truth)
    table = {
        "N": of_truth["size"],
        "Probability": of_truth["functional"].map(words),
        "Target: ± 1.96 posterior SD": covered(of_method(rows, "post_sd")),
        "Target: ± 1.96 IJSE": covered(of_method(rows, "ijse")),
        "Target: default": covered(of_method(rows, "interval")),
        "Truth: default": covered(of_truth),
    }
    return markdown_table(pd.DataFrame(table), group=1)


def probability_findings(
    outcome: Outcome, truth: Mapping[str, float], words: Mapping[str, str]
) -> dict[str, str]:
    """The verdict, and the case in which the true probability was held least often."""
    of_target = of_method(measures_of(outcome, list(truth)), "interval")
    of_truth = coverage_of(outcome, truth)
    worst = of_truth["coverage_truth"].idxmin()
    name = of_truth.loc[worst, "functional"]
    (target,) = outcome.study.truth.values()
    fits = outcome.replicates[outcome.replicates["functional"].isin(list(truth))]
    ratios = (fits["ijse"] / fits["post_sd"]).groupby([fits["functional"], fits["size"]]).median()
    return {
        "verdict": PROBABILITY_VERDICTS[is_short(of_target), is_short(of_truth)],
        "case": words[name].lower(),
        "size": f"{of_truth.loc[worst, 'size']:,}",
        "target": fixed(target[name], 2),
        "truth": fixed(truth[name], 2),
        "of_target": coverage_in_words(of_target.loc[worst]),
        "of_truth": coverage_in_words(of_truth.loc[worst]),
        "least_ratio": fixed(ratios.min(), 2),
        "most_ratio": fixed(ratios.max(), 2),
    }


def probability_figure(x: np.ndarray, true: np.ndarray, best: np.ndarray) -> figures.Picture:
    """The true probability along x, and the closest that the model can come."""
    figure, grid = figures.panels(1, 1, 3.4)
    styles: dict[str, dict] = {
        "True probability": {"color": SERIES[0]},
        "The model's target": {"color": SERIES[1], "linestyle": "--"},
    }
    for curve, style in zip((true, best), styles.values(), strict=True):
        grid[0, 0].plot(x, curve, **style)
    grid[0, 0].set(xlabel="Baseline score, x", ylabel="Probability if treated", ylim=(0, 1))
    figures.legend(figure, styles)
    return figure


def stacked(outcomes: Mapping[str, Outcome], functional: str) -> pd.DataFrame:
    """One functional's measures, with each run's label as ``summary``."""
    parts = [measures_of(own, [functional]).assign(summary=key) for key, own in outcomes.items()]
    return pd.concat(parts).sort_values("size", kind="stable", ignore_index=True)


def proportion_table(outcomes: Mapping[str, Outcome]) -> Markdown:
    """How far each estimate of the proportion mediated strays, and how its intervals cover."""
    rows = stacked(outcomes, "proportion")
    default = of_method(rows, "interval")
    fits = [
        outcomes[summary].replicates.query(f"functional == 'proportion' and size == {size}")
        for summary, size in zip(default["summary"], default["size"], strict=True)
    ]
    table = {
        "N": default["size"],
        "Estimate": default["summary"],
        "Sampling SD": default["se_mc"].map(significant),
        "Robust spread": [significant(robust_spread(own["estimate"].dropna())) for own in fits],
        "Typical IJSE": [significant(own["ijse"].median()) for own in fits],
        "% covered: ± 1.96 IJSE": covered(of_method(rows, "ijse")),
        "% covered: default": covered(default),
    }
    return markdown_table(pd.DataFrame(table), group=1)


def proportion_findings(outcomes: Mapping[str, Outcome]) -> dict[str, str]:
    """The verdicts on the mean against the median, with the figures at the smallest size."""
    by_mean = measures_of(outcomes["Mean"], ["proportion"]).sort_values("size")
    by_median = measures_of(outcomes["Median"], ["proportion"]).sort_values("size")
    plain = of_method(by_median, "ijse")
    default = of_method(by_median, "interval")
    mean_sd = by_mean["se_mc"].iloc[0]
    median_sd = by_median["se_mc"].iloc[0]
    steadiness = (
        "In this run the median of a proportion mediated was little or no steadier than the mean."
    )
    if mean_sd > MUCH_STEADIER * median_sd:
        steadiness = (
            "For a proportion mediated, the posterior median was much steadier than the mean."
        )
    return {
        "steadiness": steadiness,
        "verdict": MEDIAN_VERDICTS[is_short(plain), is_short(default)],
        "size": f"{default.loc[0, 'size']:,}",
        "mean_sd": significant(mean_sd),
        "median_sd": significant(median_sd),
        "about_mean": coverage_in_words(of_method(by_mean, "interval").loc[0]),
        "plain": coverage_in_words(plain.loc[0]),
        "default": coverage_in_words(default.loc[0]),
    }


def limit_table(rows: pd.DataFrame) -> Markdown:
    """The IJSE of each summary of the posterior, against that summary's sampling SD."""
    table = {
        "N": rows["size"],
        "Summary of the posterior": rows["summary"],
        "Sampling SD": with_errors(rows, "se_mc"),
        "Mean IJSE": with_errors(rows, "mean_se"),
        "Error of the IJSE, %": with_errors(rows, "rel_err", 100, signed=True),
    }
    return markdown_table(pd.DataFrame(table), group=1)


def limit_verdict(rows: pd.DataFrame) -> str:
    """Whether the IJSE of a posterior quantile matched its sampling SD at every size."""
    errors = rows["rel_err"].abs()
    if (errors <= CLOSE).all():
        return (
            f"The IJSE of a credible limit was, on average, within {CLOSE:.0%} of its sampling SD."
        )
    if (errors <= 2 * rows["rel_err_mcse"]).all():
        return "The IJSE of a credible limit matched its sampling SD, to within Monte Carlo error."
    return (
        f"The IJSE of a credible limit was a rough guide: its average was over {CLOSE:.0%} from "
        "the sampling SD in at least one case."
    )
