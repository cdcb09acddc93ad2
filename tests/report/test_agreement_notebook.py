"""The chapter on agreement: its formulas, its true values and its verdicts."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
NOTEBOOK = ROOT / "notebooks" / "agreement.ipynb"
CHAPTER = (ROOT / "chapters" / "agreement.qmd").read_text(encoding="utf-8")
TINY = {"formula_size": 50, "formula_replications": 2, "sizes": 50, "replications": 2}
TINY |= {"n_draws": 500, "jobs": 1}


@pytest.fixture(scope="module")
def page(run_shown_code):
    larger = {"formula_size": 4000, "formula_replications": 8, "n_draws": 4000}
    return run_shown_code(NOTEBOOK, CHAPTER, TINY | larger)


@pytest.fixture
def exported(run_for_exports):
    return partial(run_for_exports, NOTEBOOK, **TINY)


def least_squares(data):
    """The slope and the error variance, each with the SE that normal theory gives it."""
    x = data["x"].to_numpy(float)
    y = data["y"].to_numpy()
    centred = x - x.mean()
    slope = centred @ y / (centred @ centred)
    variance = np.var(y - slope * x, ddof=2)
    return {
        "x": (slope, np.sqrt(variance / (centred @ centred))),
        "variance": (variance, variance * np.sqrt(2 / len(y))),
    }


def test_each_formula_is_the_true_se_of_least_squares_over_its_textbook_se(page):
    rng = np.random.default_rng(1)
    replications = 1000
    for label, (process, quantity, formula) in page["cases"].items():
        fits = [least_squares(process(rng, 500))[quantity] for _ in range(replications)]
        estimates, textbook = np.transpose(fits)
        found = estimates.std() / textbook.mean()
        assert found == pytest.approx(formula, rel=3.5 / np.sqrt(2 * replications)), label


def test_the_package_finds_each_formula(page):
    fits = page["formula_outcome"].replicates.groupby(["dgp", "functional"])
    assert len(page["cases"]) == 10
    for label, (_, quantity, formula) in page["cases"].items():
        own = fits.get_group((label, quantity))
        assert (own["ijse"] / own["post_sd"]).mean() == pytest.approx(formula, rel=0.05), label


def test_the_true_values_are_those_of_a_huge_sample(page, monkeypatch):
    monkeypatch.setitem(page, "nu", 8)  # the same variance, which a sample can now pin down
    rng = np.random.default_rng(1)
    for label, process in page["processes"].items():
        data = process(rng, 1_000_000)
        if "group" in data:
            found = data.groupby("group")["y"].mean().var(ddof=0) / data["y"].var()
        else:
            found, _ = least_squares(data)["x"]
        assert found == pytest.approx(page["truth"][label], rel=0.03), label


def test_a_strategy_takes_its_first_interval_where_the_two_agree(page, monkeypatch):
    fits = pd.DataFrame({"agree": [True, False], "post_sd_width": [1, 2], "ijse_width": [3, 4]})
    monkeypatch.setitem(page, "fits", fits)
    assert page["chosen"]("width", "post_sd", "ijse").tolist() == [1, 4]


def test_heavy_tails_refute_the_rule_and_a_right_model_does_not(exported):
    heavy, _ = exported(sizes=200, replications=100)
    assert heavy["rule"].startswith("**Agreement is not safe.**")
    right, _ = exported(sizes=600, replications=30, nu=1000, gamma=0, spread=1)
    assert "could not show" in right["rule"]
    assert "good news" not in right["two_groups"]


def test_the_chapter_gets_all_it_quotes_when_no_data_set_agrees(exported):
    variables, exhibits = exported(tolerance=1e-9)
    assert "too seldom" in variables["rule"]
    for key in re.findall(r"var agreement\.(\w+)", CHAPTER):
        assert not re.search(r"^$|\bnan\b", variables[key]), key
    assert exhibits["fig-gap-rule"].png().startswith(b"\x89PNG")


@pytest.mark.parametrize(("key", "value"), [("nu", 2), ("icc", 1), ("tolerance", 0), ("sizes", 21)])
def test_an_impossible_parameter_is_named(exported, key, value):
    with pytest.raises(ValueError, match=key):
        exported(**{key: value})
