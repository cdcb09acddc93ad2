"""What the display says was computed, only where it applies; and a bootstrap's progress."""

import io

import numpy as np
import pandas as pd
import pytest

import ijse
from ijse.models import fitting

pytestmark = pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")

MODELS = {
    "mediation": lambda data, **more: ijse.mediation(data, x="x", m="m", y="y", rng=1, **more),
    "anova": lambda data: ijse.anova(data, y="y", group="arm", rng=1),
    "regression": lambda data, **more: ijse.regression(data, y="y", predictors="x", rng=1, **more),
    "multilevel": lambda data, **more: ijse.multilevel(
        data, y="y", cluster="site", covariates="x", rng=1, **more
    ),
}


def shown(result):
    return " ".join(repr(result).split())


def test_the_icc_and_eta2_are_named(survey):
    assert "ICC(1), for single rows" in shown(ijse.multilevel(survey, y="y", cluster="site"))
    assert "the adjusted ICC(1)" in shown(MODELS["multilevel"](survey))
    assert "not a partial eta squared" in shown(MODELS["anova"](survey))


@pytest.mark.parametrize("model", MODELS)
def test_a_binary_outcome_is_said_to_be_fitted_as_linear(survey, model):
    assert "logistic" not in shown(MODELS[model](survey))
    text = shown(MODELS[model](survey.assign(y=(survey["y"] > 10).astype(int))))
    assert "y has two values and is fitted as linear" in text
    assert "logistic" in text and "from_arviz" in text


@pytest.mark.parametrize("model", ["mediation", "regression", "multilevel"])
def test_a_few_whole_numbers_are_said_to_be_taken_as_a_number(survey, model):
    coded = survey.assign(x=pd.factorize(survey["arm"])[0] + 1)
    assert "Taken as a number, with one slope: x (1 to 3)" in shown(MODELS[model](coded))
    assert "as a number" not in shown(MODELS[model](coded, categorical="x"))
    assert "as a number" not in shown(MODELS[model](survey))
    assert "as a number" not in shown(MODELS[model](coded.assign(x=coded["x"] % 2)))


@pytest.mark.parametrize(
    ("model", "between", "name"),
    [("multilevel", "site", "icc"), ("anova", "arm", "eta2"), ("regression", "x", "r2")],
)
def test_a_variance_at_zero_is_called_that(model, between, name):
    rng, site = np.random.default_rng(0), np.repeat(np.arange(200), 30)
    data = pd.DataFrame({"site": site, "arm": site % 2, "x": np.arange(6000) % 2})
    y = pd.Series(rng.normal(size=6000))
    y -= y.groupby(data[between]).transform("mean")
    text = shown(MODELS[model](data.assign(y=y)))
    assert f"A variance at zero, or too near it to tell: {name!r}" in text
    assert "more draws" not in text and "few draws" not in text
    assert "at zero" not in shown(MODELS[model](data.assign(y=y + data["arm"] + data["x"])))


def test_a_null_term_is_no_sign_that_the_model_is_wrong():
    x, z, error = np.random.default_rng(1).normal(size=(3, 2000))
    error -= z * (z @ error) / (z @ z)
    data = pd.DataFrame({"x": x, "z": z, "y": 0.3 * x + error})
    result = ijse.regression(data, y="y", predictors=["x", "z"], rng=1)
    null = result.summary().loc["partial_eta2[z]"]
    assert null["ijse"] < null["post_sd"] / 2
    assert "no clear gap" in repr(result)
    assert "too near it to tell: 'partial_eta2[z]'" in result.notes[-1]


def test_two_variances_at_zero_leave_the_conditional_r2_there():
    site, y = np.repeat(np.arange(100), 6), np.random.default_rng(0).normal(size=(100, 6))
    y = (y - y.mean(axis=0) - y.mean(axis=1, keepdims=True)).ravel()
    data = pd.DataFrame({"site": site, "x": np.arange(600) % 2, "y": y})
    result = ijse.multilevel(data, y="y", cluster="site", covariates="x", rng=1)
    assert "tell: 'icc', 'r2_marginal', 'r2_conditional'." in result.notes[-1]


def test_too_few_draws_are_still_called_that(survey):
    assert "more draws" in shown(MODELS["regression"](survey, n_draws=48))


@pytest.mark.parametrize(
    ("terminal", "patience", "bar"), [(True, 0, True), (True, 600, False), (False, 0, False)]
)
def test_a_long_bootstrap_shows_progress_on_a_terminal(
    survey, monkeypatch, terminal, patience, bar
):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(fitting, "PATIENCE", patience)
    MODELS["mediation"](survey, n_boot=20)
    assert ("Bootstrap" in stream.getvalue()) == bar


def test_an_interaction_may_be_spelt_as_the_display_does(survey):
    def fit(*interactions):
        return ijse.regression(
            survey, y="y", predictors=["x", "m"], interactions=interactions, rng=1
        ).summary()

    assert fit("x:m").equals(fit(("x", "m")))
    assert fit(["x:m"]).equals(fit(("x", "m")))


def test_a_case_dominates_beyond_what_normal_data_give():
    def alarms(outlier):
        rng, count = np.random.default_rng(0), 0
        for _ in range(40):
            data = pd.DataFrame(rng.normal(size=(60, 4)), columns=list("abcy"))
            data["y"] += 0.5 * data["a"] + 0.3 * data["b"] + outlier * (data.index == 7)
            fit = ijse.regression(data, y="y", predictors=list("abc"), n_draws=500, rng=1)
            count += any("dominates" in warning for warning in fit.warnings)
        return count

    assert alarms(0) <= 4  # A fixed limit of a third gave about half.
    assert alarms(30) >= 36
