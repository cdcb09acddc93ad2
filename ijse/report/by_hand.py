"""One replication that a notebook computed by hand, beside the package's for the same data."""

import numpy as np
import pandas as pd

from ijse.core.style import LABELS
from ijse.report.labels import FUNCTIONALS
from ijse.report.markdown import Markdown, decimals_for, fixed, markdown_table
from ijse.simulation.design import Study
from ijse.simulation.recipe import Dataset

REPEATS = 40
_FIGURES = {"estimate": "Estimate", **LABELS}


def beside_package(
    by_hand: pd.DataFrame, study: Study, data: Dataset, rng: np.random.Generator
) -> pd.DataFrame:
    """Fit one data set 40 times as `run` would, and set the results beside those found by hand.

    Parameters
    ----------
    by_hand : DataFrame
        A row for each functional, with ``estimate``, ``post_sd``, ``ijse`` and ``bootstrap``.
    study : MediationStudy, AnovaStudy or MultilevelStudy
        Supplies the prior and the numbers of draws and resamples.
    data : dict of arrays
        What the study's process returns.
    rng : Generator
        For the package's draws and resamples.

    Returns
    -------
    DataFrame
        A row for each ``functional`` and ``figure``: ``by_hand``, ``package`` (the mean of the
        fits), ``mcse`` (of the difference between the two) and ``gap`` (the difference over it).
    """
    recipe = study.cells[0].settings
    fits = recipe.fit_block([data] * REPEATS, rng)
    names = [functional.name for functional in recipe.functionals]
    rows = []
    for name, own in by_hand.iterrows():
        for figure in _FIGURES:
            repeats = fits[figure][:, names.index(name)]
            # One fit by hand is as noisy as one of the package's, whose mean adds a little.
            mcse = repeats.std(ddof=1) * np.sqrt(1 + 1 / REPEATS)
            rows.append((name, figure, own[figure], repeats.mean(), mcse))
    both = pd.DataFrame(rows, columns=["functional", "figure", "by_hand", "package", "mcse"])
    return both.assign(gap=(both["by_hand"] - both["package"]) / both["mcse"])


def gap_table(both: pd.DataFrame) -> Markdown:
    """Tabulate what `beside_package` returns."""
    rows = []
    for row in both.itertuples():
        decimals = decimals_for(row.mcse) + 1
        rows.append(
            {
                "Functional": FUNCTIONALS[row.functional],
                "Result": _FIGURES[row.figure],
                "By hand": fixed(row.by_hand, decimals),
                "Package": fixed(row.package, decimals),
                "Monte Carlo error": fixed(row.mcse, decimals),
                "Gap, in errors": fixed(row.gap, 1, signed=True),
            }
        )
    return markdown_table(pd.DataFrame(rows), group=1)


def gap_verdict(both: pd.DataFrame) -> Markdown:
    """Say whether the two agree."""
    gaps = both["gap"].abs()
    if (gaps <= 2).all():
        return Markdown("**The package agrees: every figure is within two Monte Carlo errors.**")
    if (gaps <= 3).all():
        by_chance = 1 - 0.95 ** len(gaps)
        return Markdown(
            "**The package agrees, as far as chance lets us tell.** The largest gap is "
            f"{gaps.max():.1f} Monte Carlo errors, and for this check we allow three. With a "
            f"limit of two, chance would fail about {by_chance:.0%} of tables like this."
        )
    return Markdown(
        "**Not every figure is within three Monte Carlo errors of the package's.** That is rare "
        "by chance, unless the draws or resamples are few. If another seed gives it too, one of "
        "the two is wrong."
    )
