"""Each study's replication by hand, as its notebook has it, against the package."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ijse.report.by_hand import gap_verdict
from ijse.simulation import AnovaStudy, MediationStudy, MultilevelStudy

ROOT = Path(__file__).parents[2]
FIGURES = ["estimate", "post_sd", "ijse", "bootstrap"]
# The prior is strong and no constant is zero, so that a slip in any of them would show.
FIT = {"n_draws": 400, "burn_in": 30, "n_boot": 12, "boot_draws": 30, "boot_burn_in": 15}
FIT |= {"prior_variance": 0.2, "prior_shape": 3.0, "prior_rate": 2.0, "nu": 4.0}
PATHS = {"a_correct": 0.2, "b_correct": 0.4, "a_misspecified": 0.7, "b_misspecified": 0.6}
PATHS |= {"c_prime": 0.5, "intercept_m": 1, "intercept_y": -1, "variance_m": 2, "variance_y": 3}
CLUSTERS = MultilevelStudy(sizes=15, cluster_size=3, intercept=1, variance_between=1.5, **FIT)
STUDIES = {
    "mediation": MediationStudy(sizes=40, **PATHS, **FIT),
    "anova": AnovaStudy(sizes=40, n_groups=4, delta=0.8, **FIT),
    "icc": CLUSTERS,
    "r2": CLUSTERS,
}


def labelled_cells(name):
    cells = json.loads((ROOT / f"notebooks/{name}.ipynb").read_text(encoding="utf-8"))["cells"]
    sources = ["".join(cell["source"]) for cell in cells]
    return {found[1]: code for code in sources if (found := re.match(r"#\| label: (.*)", code))}


def run_cells(name, first, last, namespace):
    cells = labelled_cells(name)
    labels = list(cells)
    for label in labels[labels.index(first) : labels.index(last) + 1]:
        exec(cells[label], namespace)
    return namespace


@pytest.mark.parametrize("name", STUDIES)
def test_the_pages_processes_draw_the_packages_data(name):
    study = STUDIES[name]
    page = run_cells(name, "imports", "data", dict(vars(study)))
    (size,) = study.sizes
    for dgp, process in study.processes.items():
        theirs = process(np.random.default_rng(0), size, **study.constants(dgp))
        pd.testing.assert_frame_equal(
            pd.DataFrame(page[dgp](np.random.default_rng(0), size)), pd.DataFrame(theirs)
        )


@pytest.mark.parametrize("name", STUDIES)
def test_the_replication_by_hand_agrees_with_the_package(name, assert_same_means):
    """On one data set, the means of 25 runs by hand and 200 of the package's cannot be told apart.

    The limit is about four Monte Carlo errors: a false alarm 1 time in 1,000 over all the figures.
    """
    study = STUDIES[name]
    page = run_cells(name, "imports", "data", dict(vars(study)))
    by_hand = [run_cells(name, "sampler", "bootstrap", page)["by_hand"] for _ in range(25)]
    recipe = study.cells[0].settings
    fits = recipe.fit_block([page["data"]] * 200, np.random.default_rng(1))
    reported = [functional.name for functional in recipe.functionals]
    own = [reported.index(functional) for functional in by_hand[0].index]
    package = np.stack([fits[figure][:, own] for figure in FIGURES], axis=2)
    assert_same_means([each[FIGURES].to_numpy() for each in by_hand], package)


@pytest.mark.parametrize("name", STUDIES)
def test_the_page_measures_its_gaps_in_true_monte_carlo_errors(name):
    page = run_cells(name, "imports", "package", dict(vars(STUDIES[name])))
    assert page["study"] == STUDIES[name], "the code by hand overwrote a parameter"
    assert page["both"]["gap"].abs().max() < 4
    page["by_hand"]["post_sd"] *= 1.5
    wrong = run_cells(name, "package", "package", page)["both"]
    assert "Not every figure" in gap_verdict(wrong)


@pytest.mark.parametrize(
    ("gaps", "said"),
    [
        ([0.3, -1.9], "within two"),
        ([0.3, -2.4], "The largest gap is 2.4 Monte Carlo errors"),
        ([np.nan], "Not every"),
    ],
)
def test_the_verdict_names_the_number_of_errors(gaps, said):
    assert said in gap_verdict(pd.DataFrame({"gap": gaps}))


def test_r2_repeats_the_code_of_icc():
    icc = labelled_cells("icc")
    r2 = labelled_cells("r2")
    for label in "process-misspecified", "process-normal", "data", "sampler", "log-likelihood":
        assert r2[label] == icc[label]
