"""The notebooks of the chapter on other models, by their own code."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from supplement import other_models

ROOT = Path(__file__).parents[2]
SHORT_CHAINS = {"n_draws": 300, "burn_in": 100}
TINY_STUDY = {"replications": 10, "jobs": 1}


def run(name, **parameters):
    """A notebook's variables, with those that it exported as ``exported``."""
    text = (ROOT / f"notebooks/{name}.ipynb").read_text(encoding="utf-8")
    found = {"__name__": "__main__"}
    parameters["export"] = lambda variables, **_: found.update(exported=variables)
    for cell in json.loads(text)["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), found)
        if "parameters" in cell["metadata"].get("tags", ()):
            found.update(parameters)
    chapter = (ROOT / "chapters/other-models.qmd").read_text(encoding="utf-8")
    assert set(re.findall(rf"var {name}\.(\w+)", chapter)) <= set(found["exported"])
    return found


@pytest.fixture(autouse=True)
def at_the_root(monkeypatch):
    monkeypatch.chdir(ROOT)


@pytest.fixture(scope="module")
def engel():
    return run("quantile-regression", quantiles=[0.25, 0.5], n_chains=8)


@pytest.mark.parametrize(("tau", "slope", "se"), [(0.25, 0.4741, 0.0355), (0.5, 0.5602, 0.0345)])
def test_engels_slopes_match_quantreg(engel, tau, slope, se):
    """The values are from R's quantreg::rq, with 1,000 bootstrap samples."""
    row = engel["fits"][tau].summary().loc["income"]
    assert row["estimate"] == pytest.approx(slope, abs=0.35 * se)
    assert row["ijse"] == pytest.approx(se, rel=0.25)


@pytest.mark.parametrize("tau", [0.25, 0.5])
def test_the_sampler_and_its_ijse_match_quadrature(engel, tau):
    y = engel["data"]["foodexp"].to_numpy()
    x = engel["data"]["income"].to_numpy()
    grid = np.meshgrid(np.linspace(510, 690, 91), np.linspace(0.37, 0.66, 59))
    height, slope = (axis.ravel() for axis in grid)
    residuals = y - height[:, None] - slope[:, None] * (x - x.mean())
    loss = np.maximum(tau * residuals, (tau - 1) * residuals)
    # With the scale integrated out, the posterior is the total loss to the power of -n.
    total = loss.sum(axis=1, keepdims=True)
    posterior = (total.ravel() / total.min()) ** -len(y)
    posterior /= posterior.sum()
    mean = posterior @ slope
    moves = (posterior * (slope - mean)) @ (-np.log(total) - len(y) * loss / total)

    row = engel["fits"][tau].summary().loc["income"]
    assert row["estimate"] == pytest.approx(mean, abs=0.001)
    assert row["post_sd"] == pytest.approx(np.sqrt(posterior @ (slope - mean) ** 2), rel=0.04)
    assert row["ijse"] == pytest.approx(np.sqrt(len(y) * moves.var()), abs=3.5 * row["ijse_mcse"])


@pytest.fixture
def analyse(survey, tmp_path):
    """Runs the notebook on a file of the survey, with any columns changed."""

    def on_file(changes=(), **parameters):
        survey.assign(**dict(changes)).to_csv(tmp_path / "study.csv", index=False)
        roles = {"y_column": "y", "predictor_columns": "x, arm", "quantiles": 0.5}
        given = {"data_file": str(tmp_path / "study.csv"), **roles, **SHORT_CHAINS, **parameters}
        return run("quantile-regression", **given)

    return on_file


def test_a_file_with_gaps_text_and_clusters(analyse, survey):
    gappy = survey["y"].mask(np.arange(len(survey)) < 7, -99)
    found = analyse({"y": gappy}, cluster_column="site", file_options={"missing": [-99]})
    fit = found["fits"][0.5]
    kept = survey.iloc[7:]
    assert (fit.n_obs, fit.n_units) == (len(kept), kept["site"].nunique())
    assert set(fit.influence.index) == set(kept["site"])
    assert "Dropped 7 of" in found["exported"]["data"]

    peer = sm.QuantReg.from_formula("y ~ x + arm", kept).fit(q=0.5).params
    rows = fit.summary().loc[["x", "arm[b]", "arm[c]"]]
    gaps = rows["estimate"] - peer[["x", "arm[T.b]", "arm[T.c]"]].to_numpy()
    assert (gaps.abs() < 0.5 * rows["ijse"]).all()


def test_units_and_origins_do_not_matter(analyse, survey):
    plain = analyse()["fits"][0.5].summary().loc["x"]
    changes = {"x": 1.7e9 + 1e3 * survey["x"], "y": 1e-9 * survey["y"]}
    scaled = 1e12 * analyse(changes)["fits"][0.5].summary().loc["x"]
    assert scaled["estimate"] == pytest.approx(plain["estimate"], abs=0.3 * plain["post_sd"])
    assert scaled["post_sd"] == pytest.approx(plain["post_sd"], rel=0.2)


def test_only_an_outcome_with_many_ties_is_warned_of(analyse, survey):
    assert "tied value" in analyse({"y": (survey["y"] / 10).round()})["exported"]["data"]
    assert "Warning" not in analyse({"y": survey["y"].round(1)})["exported"]["data"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"data_file": None}, "data_file is not"),
        ({"y_column": None}, "Set y_column.*The file has: x, m"),
        ({"y_column": "arm", "predictor_columns": "x"}, "column 'arm'"),
        ({"predictor_columns": "x, amr"}, "amr"),
        ({"quantiles": "0.5, 90"}, "quantiles must be between 0 and 1"),
        ({"quantiles": "median"}, "quantiles must be between 0 and 1"),
        ({"changes": {"x": 1}}, "'x' is constant"),
    ],
)
def test_bad_input_is_refused_by_name(analyse, parameters, message):
    with pytest.raises(ValueError, match=message):
        analyse(**parameters)


def test_the_quantile_study_knows_its_true_slopes():
    found = run("quantile-coverage", quantiles="0.8", sizes=60, slope=0, n_draws=100, **TINY_STUDY)
    data, tau = found["processes"]["0.8"](np.random.default_rng(1), 100_000)
    line = 0.5 * stats.norm.ppf(tau) + found["truth"]["0.8"]["x"] * data["x"]
    below = (data["y"] < line).groupby(data["x"] > 1).mean()
    np.testing.assert_allclose(below, 0.8, atol=0.007)
    assert found["exported"]["failed"] == "0"


def test_the_logistic_models_target_is_its_fit_to_a_huge_sample():
    found = run("probabilities", sizes=80, n_draws=200, **TINY_STUDY)
    data = found["experiment"](np.random.default_rng(1), 200_000)
    peer = sm.Logit.from_formula("y ~ arm + x", data).fit(disp=False)
    assert (abs(peer.params - found["best"]) < 3.5 * peer.bse).all()
    assert found["target"]["mean[1]"] == pytest.approx(found["truth"]["mean[1]"])

    outcome = found["outcome"]
    again = other_models.coverage_of(outcome, found["target"])
    summary = other_models.measures_of(outcome, list(found["target"]))
    pd.testing.assert_frame_equal(again, other_models.of_method(summary, "interval"))
    assert not other_models.coverage_of(outcome, {"middle": 2})["coverage_truth"].any()


def test_the_three_summaries_meet_the_same_data_sets():
    found = run("posterior-quantiles", sizes=200, limit_draws=1000, **TINY_STUDY)
    fits = found["kept"].query("functional == 'indirect'")
    estimates = fits.pivot(index="replication", columns="summary", values="estimate")
    np.testing.assert_allclose(estimates["Mean"], estimates["Median"], atol=0.01)
    assert (estimates["Credible limit"] > estimates["Median"]).all()


def test_no_proportion_is_studied_without_a_total_effect():
    with pytest.raises(ValueError, match="total effect"):
        run("posterior-quantiles", a=0, direct=0)


@pytest.mark.parametrize(
    ("posterior", "default", "words"),
    [
        (0.80, 0.935, "The default interval did not"),
        (0.80, 0.925, "also fell short"),
        (0.99, 0.925, "posterior SD did not"),
        (0.935, 1.0, "Neither"),
    ],
)
def test_a_verdict_turns_at_two_monte_carlo_errors(posterior, default, words):
    coverages = {"post_sd": posterior, "ijse": 0.5, "interval": default}
    rows = pd.DataFrame(coverages.items(), columns=["method", "coverage_truth"])
    rows = rows.assign(dgp="0.5", size=100, coverage_truth_mcse=0.01)
    assert words in other_models.quantile_findings(rows)["verdict"]


@pytest.mark.parametrize(
    ("error", "mcse", "words"),
    [(-0.08, 0.01, "within 10%"), (0.3, 0.2, "Monte Carlo error"), (-0.3, 0.1, "rough guide")],
)
def test_the_verdict_on_a_credible_limit(error, mcse, words):
    rows = pd.DataFrame({"rel_err": [0, error], "rel_err_mcse": mcse})
    assert words in other_models.limit_verdict(rows)
