"""The chapter on missing and mismeasured data: its processes, its targets and its verdicts."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

ROOT = Path(__file__).parents[2]
NOTEBOOK = ROOT / "notebooks" / "missing.ipynb"
CHAPTER = (ROOT / "chapters" / "missing.qmd").read_text(encoding="utf-8")
TINY = {"replications": 2, "imputations": 2, "huge_size": 10_000, "n_draws": 500, "jobs": 1}
TINY |= {"reliabilities": [0.6]}


@pytest.fixture(scope="module")
def page(run_shown_code):
    larger = {"huge_size": 200_000, "c_prime": 0.2}
    return run_shown_code(NOTEBOOK, CHAPTER, TINY | larger)


@pytest.fixture
def exported(run_for_exports):
    return partial(run_for_exports, NOTEBOOK, **TINY)


@pytest.mark.parametrize(("errors", "skew"), [("Normal", 0), ("Unequal", 0), ("Skewed", 2)])
def test_the_errors_have_the_stated_moments(page, errors, skew):
    rng = np.random.default_rng(1)
    drawn = page["draw_errors"](rng, rng.normal(size=400_000), errors)
    assert [drawn.mean(), drawn.var()] == pytest.approx([0, 1], abs=0.02)
    assert stats.skew(drawn) == pytest.approx(skew, abs=0.07)


def test_an_imputed_value_follows_the_posterior_predictive_t(page):
    rng = np.random.default_rng(1)
    data = page["people"](rng, 9, "Normal")
    data.loc[0] = [3, np.nan, -3]  # far out, where the line's own uncertainty counts most
    design = np.column_stack([np.ones(9), data["x"], data["y"]])
    slopes, (squares,), *_ = np.linalg.lstsq(design[1:], data["m"][1:])
    leverage = np.sum((design[0] @ np.linalg.pinv(design[1:])) ** 2)
    predictive = stats.t(5, design[0] @ slopes, np.sqrt(squares / 5 * (1 + leverage)))

    copies = np.array([page["impute"](data, rng)["m"] for _ in range(1500)])
    assert stats.kstest(copies[:, 0], predictive.cdf).pvalue > 0.001
    assert (copies[:, 1:] == data["m"].to_numpy()[1:]).all()


def test_the_targets_that_theory_guarantees_are_the_true_value(page):
    for (errors, gaps, analysis), target in page["targets"].items():
        if analysis == "Complete cases":
            guaranteed = gaps == "Given x"
        else:
            guaranteed = errors == "Normal" and gaps != "Not at random"
        if guaranteed or gaps == "Completely at random":
            assert target == pytest.approx(0.25, abs=0.01), (errors, gaps, analysis)


def test_complete_cases_given_y_have_the_target_of_pearsons_selection_formula(page):
    cov = np.array([[1, 0.5, 0.45], [0.5, 1.25, 0.725], [0.45, 0.725, 1.4525]])  # of x, m and y
    cut = stats.norm.ppf(0.7)
    lost = 1 - stats.truncnorm(-np.inf, cut).var()
    kept = cov - lost * np.outer(cov[2], cov[2]) / (cov[2, 2] + page["luck"] ** 2)
    expected = kept[0, 1] / kept[0, 0] * np.linalg.solve(kept[:2, :2], kept[:2, 2])[1]
    found = page["targets"]["Normal", "Given y", "Complete cases"]
    assert found == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize(("errors", "gaps"), [("Skewed", "Given y"), ("Unequal", "Not at random")])
def test_each_analysis_finds_its_target_even_where_that_is_wrong(page, errors, gaps):
    rng = np.random.default_rng(2)
    data = page["with_gaps"](rng, 40_000, errors, gaps)
    assert data["m"].isna().mean() == pytest.approx(0.3)
    for analysis, result in page["three_ways"](data, rng).items():
        found = result.summary().loc["indirect"]
        target = page["targets"][errors, gaps, analysis]
        assert found["estimate"] == pytest.approx(target, abs=3.5 * found["ijse"]), analysis
        assert not found["lower"] < 0.25 < found["upper"], analysis


def test_the_attenuated_targets_are_those_of_least_squares(page):
    x, m, y = page["mismeasured"](np.random.default_rng(1), 400_000, 0.6).to_numpy().T
    (direct, b), *_ = np.linalg.lstsq(np.column_stack([x, m]), y)
    assert 1.25 / m.var() == pytest.approx(0.6, abs=0.005)
    found = {"indirect": x @ m / (x @ x) * b, "direct": direct}
    assert found == pytest.approx(page["attenuated"](0.6), abs=0.008)


def test_large_samples_give_the_three_findings(exported):
    variables, _ = exported(size=2000, replications=8, huge_size=50_000)
    assert "keeping incomplete rows beat dropping them" in variables["keeping"]
    assert "can mislead" in variables["skewed"]
    assert "hides part" in variables["measurement"]


def test_with_no_effects_nothing_is_found_and_the_chapter_gets_all_it_quotes(exported):
    variables, exhibits = exported(a=0, b=0, replications=4, reliabilities="[1, 0.5]")
    assert "did not clearly beat" in variables["keeping"]
    assert "could not show" in variables["skewed"]
    assert "no clear harm" in variables["measurement"]
    for key in re.findall(r"var missing\.(\w+)", CHAPTER):
        assert not re.search(r"^$|\bnan\b", variables[key]), key
    assert exhibits["fig-missing"].png().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("key", "value"),
    [("share_missing", 30), ("reliabilities", 80), ("reliabilities", "high"), ("imputations", 1)],
)
def test_an_impossible_parameter_is_named(exported, key, value):
    with pytest.raises(ValueError, match=key):
        exported(**{key: value})
