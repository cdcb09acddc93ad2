"""Real populations: the true values against statsmodels, the counting by hand, and the notebook."""

import json
import re
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import anova_lm

import ijse
from ijse.report.results import public_data
from supplement import coverage, populations_report, true_values
from supplement.populations import performance

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def schools():
    return public_data("mlmRev/Hsb82").iloc[:1500]


@pytest.fixture(scope="module")
def notebook():
    """The notebook's variables after a short run on large samples, with what it ``exported``."""
    cells = json.loads((ROOT / "notebooks/populations.ipynb").read_text(encoding="utf-8"))["cells"]
    exported = {}
    names = {"__name__": "__main__", "exported": exported}
    with warnings.catch_warnings(action="ignore", category=ijse.IJSEWarning):
        for cell in (cell for cell in cells if cell["cell_type"] == "code"):
            exec("".join(cell["source"]), names)
            if "parameters" in cell["metadata"].get("tags", ()):
                names |= {"row_counts": 20_000, "cluster_counts": 400, "replications": 10}
                names |= {"n_draws": 200, "jobs": 1}
                names["export"] = lambda found, tables: exported.update(found)
    return names


def test_regression_values_are_those_of_statsmodels(schools):
    found = true_values.regression(schools, "mAch", ["ses", "meanses"])
    fit = smf.ols("mAch ~ ses + meanses", schools).fit()
    squares = anova_lm(fit, typ=2)["sum_sq"]
    scaled = smf.ols(
        "mAch ~ ses + meanses", schools[["mAch", "ses", "meanses"]].apply(stats.zscore)
    )
    assert found["r2"] == pytest.approx(fit.rsquared)
    assert found["meanses"] == pytest.approx(fit.params["meanses"])
    assert found["std[ses]"] == pytest.approx(scaled.fit().params["ses"])
    assert found["partial_eta2[ses]"] == pytest.approx(squares["ses"] / (squares["ses"] + fit.ssr))


def test_eta_squared_is_the_r_squared_of_the_groups(schools):
    r2 = smf.ols("mAch ~ C(school)", schools).fit().rsquared
    assert true_values.anova(schools, "mAch", "school")["eta2"] == pytest.approx(r2)


@pytest.mark.parametrize("serial", [False, True])
def test_the_indirect_paths_add_up_to_the_total_less_the_direct_effect(notebook, serial):
    data = notebook["big_five"](public_data("psych/bfi")).dropna().set_axis([*"axmyo"], axis=1)
    found = true_values.mediation(data, "x", ["a", "m"], "y", serial)
    total, a, m, y = (
        smf.ols(formula, data).fit().params
        for formula in ("y ~ x", "a ~ x", "m ~ x + a", "y ~ x + a + m")
    )
    assert found["indirect"] == pytest.approx(total["x"] - y["x"])
    assert found.get("indirect[a -> m]", 0) == pytest.approx(serial * a["x"] * m["a"] * y["m"])


def test_random_intercept_values_are_maximum_likelihood(schools):
    fit = smf.mixedlm("mAch ~ ses", schools, groups="school").fit(reml=False, gtol=1e-8)
    fixed, cluster = fit.predict(schools).var(ddof=0), fit.cov_re.iloc[0, 0]
    total = fixed + cluster + fit.scale
    expected = {
        "icc": cluster / (cluster + fit.scale),
        "r2_marginal": fixed / total,
        "r2_conditional": (fixed + cluster) / total,
        "ses": fit.params["ses"],
    }
    found = true_values.multilevel(schools, "mAch", "school", ["ses"])
    assert found == pytest.approx(expected, rel=1e-4)


def test_reversed_items_are_scored_the_right_way_round(notebook):
    items = pd.DataFrame([{f"{trait}{k}": 6 for trait in "ACENO" for k in range(1, 6)}])
    assert notebook["big_five"](items).iloc[0].tolist() == [5, 4, 4, 6, 4]


@pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")
def test_the_study_keeps_the_credible_interval_and_the_warning(notebook, schools):
    result = ijse.anova(schools.iloc[:40], y="mAch", group="sx", rng=1)
    kept = pd.DataFrame(notebook["IntervalStudy"].record(result))
    ends = result.draws.quantile([0.025, 0.975]).T
    np.testing.assert_allclose(kept[["credible_lower", "credible_upper"]], ends)
    assert kept["warned"].tolist() == [1, 1]  # too few rows


def test_coverage_and_width_of_normal_estimates():
    """The estimates are N(0, 1). The three intervals take their SE to be 1/3, 1 and 2."""
    z = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    labels = {"population": "p", "unit": "rows", "size": 9, "functional": "f", "label": "f"}
    ends = {"lower": z - 3.92, "upper": z + 3.92, "ijse": 1}
    ends |= {"credible_lower": z - 1.96 / 3, "credible_upper": z + 1.96 / 3}
    fits = pd.DataFrame(labels | ends | {"estimate": z, "truth": 0})
    failed = pd.DataFrame([labels | {"truth": 0}])
    found = performance(pd.concat([fits, failed]))
    assert found["method"].tolist() == ["posterior", "normal", "calibrated"]
    assert found["samples"].tolist() == [2000] * 3
    np.testing.assert_allclose(found["coverage"], [0.486, 0.95, 1], atol=0.001)
    np.testing.assert_allclose(found["width"], [1 / 3, 1, 2], rtol=0.005)


@pytest.mark.parametrize("samples", [2, 20, 300, 1000])
def test_an_exact_interval_is_seldom_judged_wrong(samples):
    hits = np.arange(samples + 1)
    chance, shares = stats.binom.pmf(hits, samples, 0.95), pd.Series(hits / samples)
    short, wide = coverage.falls_short(shares, samples), coverage.overshoots(shares, samples)
    assert chance[short].sum() <= 1 / 40 < chance[: short.sum() + 1].sum()
    assert chance[wide].sum() <= 1 / 40 < chance[samples - wide.sum() :].sum()


@pytest.mark.parametrize(
    ("short", "key", "words"),
    [
        ("method == 'normal'", "verdict", "coverage more often than"),
        ("method != 'calibrated'", "verdict", "no more often than"),
        ("method != 'calibrated'", "default_verdict", "never fell short"),
        ("method != 'calibrated' or size == 50", "default_verdict", "less often than either"),
        ("method != 'posterior'", "default_verdict", "at least as often"),
        ("unit == 'rows'", "enough_default", "12 schools were enough"),
        ("size == 50", "enough_default", "12 schools. More schools were no guarantee"),
        ("size == 12", "enough_default", "12 schools were not always enough"),
        ("size == 50", "enough_normal", "still fall short with 50"),
        ("size == 12", "enough_normal", "held up with 50 schools, but not always with fewer"),
        ("unit == 'rows'", "enough_normal", "every number of schools"),
        ("size == 50", "enough_people", "at any of the sizes was 80%"),
        ("size == 12", "enough_people", "12 people were not always enough"),
        ("size == 50", "enough_people", "More people were no guarantee"),
        ("unit == 'clusters'", "enough_people", "12 people were enough"),
    ],
)
def test_each_verdict_follows_the_cases_that_are_short(short, key, words):
    levels = {"method": coverage.INTERVAL_NAMES, "unit": ["rows", "clusters"], "size": [50, 12]}
    results = pd.DataFrame(product(*levels.values()), columns=list(levels))
    results["short"] = results.eval(short)
    results["coverage"] = np.where(results["short"], 0.8, 0.95)
    assert words in populations_report.verdicts(results, 300)[key]


def test_the_notebook_finds_the_true_values_in_large_samples_and_fills_its_chapter(notebook):
    values = notebook["exported"]
    fits = notebook["replicates"].eval("z = (estimate - truth) / ijse")
    assert fits.groupby(["population", "functional"])["z"].mean().abs().max() < 4 / np.sqrt(10)
    chapter = (ROOT / "chapters/populations.qmd").read_text(encoding="utf-8")
    assert set(re.findall(r"var populations\.(\w+)", chapter)) <= set(values)
    assert "too few samples" in values["verdict"]
    assert not any(re.search(r"\bnan\b|–", text) for text in values.values())
