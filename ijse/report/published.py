"""The paper's tables, and ours set against them.

``published.csv`` transcribes Tables 1 to 4 of Luo, N. and Ji, F. (2026), "Robust standard errors
for Bayesian posterior functionals via the infinitesimal jackknife", arXiv:2604.03398.
"""

from pathlib import Path

import pandas as pd

from ijse.report.labels import CELL
from ijse.simulation.design import Study

# A replication's numbers depend on these too, but only through the noise of the computation.
SAMPLING = ("n_draws", "burn_in", "n_boot", "boot_draws", "boot_burn_in")
# "Within Monte Carlo error" means within the first of these many SEs. Among a hundred comparisons
# chance alone takes some beyond it, so a figure is said to differ only beyond the second.
USUAL_ERRORS = 2
MANY_ERRORS = 3
BEYOND_BY_CHANCE = 0.0455  # the share of a normal distribution that lies beyond two SDs
# Half a unit in the last digit that the paper prints.
ROUNDING = {"se_mc": 0.0005, "mean_se": 0.0005, "coverage": 0.005}


def published() -> pd.DataFrame:
    """Return the paper's results, with the columns of a summary but no Monte Carlo SEs."""
    return pd.read_csv(Path(__file__).with_suffix(".csv"))


def unsettled(rows: pd.DataFrame) -> pd.Series:
    """Mark the rows whose estimate has no finite variance in the paper's design."""
    return (rows["dgp"] == "misspecified") & (rows["functional"] == "indirect")


def comparable(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows whose constants, prior and size are the paper's, and add ``both_runs``.

    That factor turns our Monte Carlo SE into the SE of the difference between the paper's run and
    ours. The paper's SE is taken to be ours, scaled to the paper's number of replications.
    """
    free = [name for name in (*SAMPLING, "seed", "dgps") if hasattr(study, name)]
    paper = type(study)(**{name: getattr(study, name) for name in free})
    same = {(cell.dgp, cell.size) for cell in study.cells if cell in paper.cells}
    kept = rows.loc[[pair in same for pair in zip(rows["dgp"], rows["size"], strict=True)]]
    return kept.assign(both_runs=(1 + study.replications / paper.replications) ** 0.5)


def compare(summary: pd.DataFrame) -> pd.DataFrame:
    """Set each benchmark, mean SE and coverage beside its published value, where it has one.

    Parameters
    ----------
    summary : DataFrame
        Results from `comparable`.

    Returns
    -------
    DataFrame
        A row for each figure, with the cell's labels and these columns:

        - ``method``, which is "benchmark" for ``se_mc``, since the methods share it;
        - ``allowance``: three times ``se_difference``, plus the paper's rounding;
        - ``measure``, ``published``, ``ours``, and our ``mcse``;
        - ``distance``: ours less the published figure, over the allowance;
        - ``verdict``: "agrees" within the allowance, "differs" beyond it, or "set aside";
        - ``se_difference``: the SE of the difference between the two runs;
        - ``errors_apart``: that difference, less what rounding explains, over its SE;
        - ``multiplier``: three times ``se_difference``, over ``mcse``.
    """
    both = summary.merge(published(), on=[*CELL, "method"], suffixes=("", "_published"))
    parts = []
    for measure, rounding in ROUNDING.items():
        rows = both
        if measure == "se_mc":
            rows = both.drop_duplicates(CELL).assign(method="benchmark")
        difference = rows[measure] - rows[f"{measure}_published"]
        se = rows["both_runs"] * rows[f"{measure}_mcse"]
        allowance = MANY_ERRORS * se + rounding
        verdict = (difference.abs() <= allowance).map({True: "agrees", False: "differs"})
        part = rows[[*CELL, "method"]].assign(
            allowance=allowance,
            measure=measure,
            published=rows[f"{measure}_published"],
            ours=rows[measure],
            mcse=rows[f"{measure}_mcse"],
            distance=difference / allowance,
            verdict=verdict.mask(unsettled(rows), "set aside"),
            se_difference=se,
            errors_apart=(difference - difference.clip(-rounding, rounding)) / se,
            multiplier=MANY_ERRORS * rows["both_runs"],
        )
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def tally(figures: pd.DataFrame) -> str:
    """Say how many of the figures from `compare` agree."""
    judged = figures[figures["verdict"] != "set aside"]
    agree = (judged["verdict"] == "agrees").sum()
    close = (judged["errors_apart"].abs() <= USUAL_ERRORS).sum()
    text = (
        f"{agree} of {len(judged)} published figures agree with ours within three standard errors "
        f"of the difference, and {close} within two. Chance alone would leave up to about "
        f"{BEYOND_BY_CHANCE * len(judged):.0f} beyond two."
    )
    if aside := len(figures) - len(judged):
        text += f" Another {aside}, for the misspecified ab, are set aside."
    return text
