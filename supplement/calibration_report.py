"""The calibration study's tables and figure."""

import numpy as np
import pandas as pd

from ijse.core.style import LABELS
from ijse.report import figures
from ijse.report.labels import FUNCTIONALS, select
from ijse.report.markdown import Markdown, fixed, markdown_table, points, two_places
from supplement.calibration import KEYS, MANY_CLUSTERS, Calibration
from supplement.coverage import (
    BAND_COLOUR,
    BAND_KEY,
    INTERVAL_NAMES,
    INTERVAL_STYLES,
    chance_band,
    falls_short,
    marked,
    table_of_cases,
    with_error,
)

NAMES = {**FUNCTIONALS, "omega2": "ω²"}
MODELS = {"mediation": "Mediation", "anova": "ANOVA", "multilevel": "Multilevel"}
RULES = INTERVAL_NAMES | {"logit": "Logit", "stretched": "Stretched"}
RECIPES = {"joint": "Joint", "debiased": "Joint, debiased", "conditional": "Conditional, debiased"}
# The misspecified ab has no mean, so coverage of its mean estimate says little about an interval.
NO_MEAN = "(paper and not correct and functional == 'indirect')"
# The large cases, and the functionals, that show what a sample statistic adds.
SAMPLED = "statistics and functional not in ('indirect', 'icc', 'omega2')"
SE_TOLERANCE = 0.10  # under a correct model, the chapter lists an IJSE that is further off


def _process(row: pd.Series) -> str:
    return f"{MODELS[row['model']]}, {row['process'].lower()}"


def _size(row: pd.Series) -> str:
    symbol = "K" if row["model"] == "multilevel" else "N"
    return f"{symbol} = {row['size']:,}".replace(" ", "\N{NO-BREAK SPACE}")


def _wide(rows: pd.DataFrame, by: str) -> list[tuple[pd.Series, pd.DataFrame]]:
    """Each case's first row, and its rows indexed by ``by``, in the design's order."""
    return [(case.iloc[0], case.set_index(by)) for _, case in rows.groupby(KEYS, sort=False)]


def _labels(row: pd.Series) -> dict[str, str]:
    return {
        "Process": _process(row),
        "Size": _size(row),
        "Quantity": NAMES[row["functional"]],
    }


def _ratio(row: pd.Series, digits: int = 2) -> str:
    return f"{fixed(row['ratio'], digits)}\N{NO-BREAK SPACE}({fixed(row['ratio_mcse'], digits)})"


def off_target(ratios: pd.DataFrame) -> pd.Series:
    """Whether each ratio is more than two Monte Carlo SEs from 1."""
    return abs(ratios["ratio"] - 1) > 2 * ratios["ratio_mcse"]


def _lowest(rows: pd.DataFrame, column: str) -> str:
    row = rows.loc[rows[column].idxmin()]
    return with_error(row[column], row[f"{column}_mcse"])


def rules(results: Calibration) -> Markdown:
    """Each candidate's coverage and width over all the cases."""
    table = []
    for rule, rows in results.intervals.groupby("rule", sort=False):
        of_truth = rows["of_truth"].dropna()
        short = falls_short(of_truth, results.study.replications)
        table.append(
            {
                "Interval": RULES[rule],
                "Short cases": f"{short.sum()} of {len(short)}",
                "Median coverage": points(of_truth.median()),
                "Lowest coverage": _lowest(rows, "of_truth"),
                "Lowest, of the mean estimate": _lowest(rows.query(f"not {NO_MEAN}"), "of_mean"),
                "Median width": two_places(rows["width"].median()),
                "Greatest width": two_places(rows["width"].max()),
            }
        )
    return markdown_table(pd.DataFrame(table))


def coverage(results: Calibration, *, paper: bool) -> Markdown:
    """Both coverages of the normal and the default interval, and the default's relative width."""
    count = results.study.replications
    table = []
    for row, by_rule in _wide(select(results.intervals, paper=paper), "rule"):
        line = _labels(row)
        compared = list(by_rule.loc[["normal", "calibrated"]].itertuples())
        for own in compared:
            line[f"True value: {RULES[own.Index]}"] = marked(own.of_truth, own.of_truth_mcse, count)
        for own in compared:
            line[f"Mean: {RULES[own.Index]}"] = with_error(own.of_mean, own.of_mean_mcse)
        table.append(line | {"Width": two_places(by_rule.loc["calibrated", "width"])})
    return markdown_table(pd.DataFrame(table), group=2)


def short_cases(results: Calibration) -> Markdown:
    """The cases in which the default holds the pseudo-true value too seldom, worst first."""
    default = select(results.intervals, rule="calibrated").sort_values("of_truth", kind="stable")
    short = default[falls_short(default["of_truth"], results.study.replications)]
    table = [
        _labels(row) | {"Coverage": with_error(row["of_truth"], row["of_truth_mcse"])}
        for _, row in short.iterrows()
    ]
    return table_of_cases(table)


def wrong_errors(results: Calibration) -> Markdown:
    """The cases in which the model is correct and yet the IJSE is well off the true SE."""
    errors = select(results.standard_errors, recipe="ijse", correct=True)
    wrong = errors[off_target(errors) & (abs(errors["ratio"] - 1) > SE_TOLERANCE)]
    table = [_labels(row) | {"IJSE ÷ true SE": _ratio(row)} for _, row in wrong.iterrows()]
    return table_of_cases(table)


def coverage_figure(results: Calibration) -> figures.Picture:
    """Every case's coverage under the credible, the normal and the default interval."""
    colours = {rule: style["color"] for rule, style in INTERVAL_STYLES.items()}
    figure, (axes,) = figures.panels(1, 2, 4.0, sharey=True)
    titles = {"of_truth": "Of the true value", "of_mean": "Of the mean estimate"}
    for panel, (column, title) in zip(axes, titles.items(), strict=True):
        for position, (rule, colour) in enumerate(colours.items()):
            rows = select(results.intervals, rule=rule)
            x = position + np.linspace(-0.3, 0.3, len(rows))
            for paper, fill in ((True, colour), (False, "white")):
                shown = (rows["paper"] == paper).to_numpy()
                y = 100 * rows[column].to_numpy()[shown]
                panel.plot(x[shown], y, "o", markersize=4.5, mec=colour, mfc=fill, clip_on=False)
        panel.axhspan(*chance_band(results.study.replications), color=BAND_COLOUR, lw=0)
        panel.set_xticks(range(len(colours)), [RULES[rule] for rule in colours])
        panel.set_title(title, fontsize=10, pad=10)
    axes[0].set_ylabel("Coverage (%)")
    axes[0].set_ylim(top=100)
    dot = {"marker": "o", "linestyle": "", "color": figures.INK, "markersize": 4.5}
    keys = {"The paper's processes": dot, "Our processes": dot | {"mfc": "white"}}
    figures.legend(figure, keys | BAND_KEY)
    return figure


def likelihoods(results: Calibration) -> Markdown:
    """The default SE of the ICC over the true SE, and each other recipe's over the default."""
    errors = select(results.standard_errors, functional="icc", recipe="ijse")
    table = []
    for row, by_recipe in _wide(results.likelihoods, "recipe"):
        default = select(errors, process=row["process"], size=row["size"]).iloc[0]
        sizes = "equal" if row["process"] == MANY_CLUSTERS else "unequal"
        table.append(
            {
                "Clusters": f"{row['size']:,} {sizes}",
                "Marginal ÷ true SE": _ratio(default),
                **{name: _ratio(by_recipe.loc[recipe], 3) for recipe, name in RECIPES.items()},
            }
        )
    return markdown_table(pd.DataFrame(table))


def statistics(results: Calibration) -> Markdown:
    """Mean SE over true SE, with the sample statistics held fixed and with their influence."""
    columns = {"post_sd": LABELS["post_sd"], "fixed": "IJSE, fixed", "ijse": "IJSE, default"}
    table = [
        _labels(row) | {name: _ratio(by_recipe.loc[recipe]) for recipe, name in columns.items()}
        for row, by_recipe in _wide(results.standard_errors.query(SAMPLED), "recipe")
    ]
    return markdown_table(pd.DataFrame(table).drop(columns="Size"), group=1)


def chains(results: Calibration) -> Markdown:
    """The reported Monte Carlo error of the IJSE beside its real spread over runs."""
    samplers = {"mediation": "exact draws", "multilevel": "Gibbs chain"}
    table = [
        {
            "Fit": f"{NAMES[row['functional']]}, {_size(row)}, {samplers[row['model']]}",
            "Debiased": "yes" if row["debias"] else "no",
            "Real spread": fixed(100 * row["spread"], 1) + "%",
            "Reported": fixed(100 * row["reported"], 1) + "%",
            "Reported ÷ real": _ratio(row),
        }
        for _, row in results.chains.iterrows()
    ]
    return markdown_table(pd.DataFrame(table), group=1)
