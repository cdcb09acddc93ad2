"""The calibration study: its truths, that it tests what users get, and its report."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ijse
from ijse.models.fitting import Fit
from ijse.simulation import run
from supplement import calibration_report as report
from supplement import processes, scenarios, trials
from supplement.calibration import CalibrationStudy, candidates
from supplement.calibration_findings import against_one, against_simpler, against_the_papers
from supplement.scenarios import Scenario, model_of

pytestmark = pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")

ROOT = Path(__file__).parents[2]
STUDY = CalibrationStudy()
WITH_TRUTH = {
    (s.model, s.label): s
    for s in [*STUDY.small, *STUDY.with_statistics]
    if s.paper != "misspecified"
}


@pytest.mark.parametrize("skew", [0.3, 0.8])
def test_skewed_is_a_standardised_lognormal(skew):
    law = stats.lognorm(skew)
    values = processes.skewed(np.random.default_rng(1), 5, skew)
    raw = np.exp(skew * np.random.default_rng(1).standard_normal(5))
    np.testing.assert_allclose(values, (raw - law.mean()) / law.std())


@pytest.mark.parametrize("key", WITH_TRUTH, ids=" ".join)
def test_a_huge_sample_finds_the_stated_truth(key):
    small = WITH_TRUTH[key]
    size = 20_000 if small.model == "multilevel" else 100_000
    rng = np.random.default_rng(1)
    found = pd.DataFrame(trials.default_interval(model_of(small.draw(rng, size)), rng, 500))
    assert (abs(found["estimate"] - pd.Series(small.truth)) < 4 * found["ijse"]).all()


def test_the_papers_eta_squared_by_hand():
    (first, *_) = [s for s in scenarios.papers() if s.model == "anova"]
    within = (2 * np.exp(0.56) + 2 * np.exp(0.28) + 1) / 5
    assert first.truth["eta2"] == pytest.approx(0.32 / (0.32 + within))


@pytest.mark.parametrize(
    ("model", "constants", "roles"),
    [
        ("anova", {"delta": 0.4, "unequal": True}, {"group": "group"}),
        ("mediation", {"a": 1, "b": 1, "predictor_skew": 0.8}, {"x": "x", "m": "m"}),
        (
            "multilevel",
            {"icc": 0.3, "slope": 1, "size_spread": 1},
            {"cluster": "cluster", "covariates": "x"},
        ),
    ],
)
def test_the_study_tests_the_intervals_that_users_get(model, constants, roles):
    constants = constants | {"error_skew": 0.8}
    fitted = model_of(Scenario(model, "Skewed", 100, constants).draw(np.random.default_rng(2), 100))
    found = pd.DataFrame(trials.default_interval(fitted, np.random.default_rng(3), 1001))

    data = pd.DataFrame(getattr(processes, model)(np.random.default_rng(2), 100, **constants))
    result = getattr(ijse, model)(data, y="y", **roles, n_draws=1001, rng=3)
    for name in found.index:
        fit = found.loc[[name]]
        ends = {rule: values[:, 0] for rule, values in candidates(fit, name).items()}
        for method in "calibrated", "normal", "posterior":
            np.testing.assert_allclose(ends[method], result.confint(method=method).loc[name], 1e-7)
        lower, upper = ends["calibrated"] + [-1e-9, 1e-9]
        assert lower <= ends["stretched"][0] < ends["stretched"][1] <= upper


def test_holding_the_statistics_fixed_is_the_papers_recipe():
    model = model_of(STUDY.with_statistics[0].draw(np.random.default_rng(2), 100))
    found = trials.standard_errors(model, np.random.default_rng(3), 500)
    model.statistics = lambda posterior: {}  # the paper takes them as known
    papers = Fit(model, 500, np.random.default_rng(3)).jackknife().variance
    assert list(found["fixed"].values()) == pytest.approx(np.sqrt(papers[:2]))
    assert found["ijse"]["indirect_std"] > found["fixed"]["indirect_std"]


@pytest.mark.parametrize(
    ("ratios", "words"),
    [
        ([0.81, 1.19], "is within"),
        ([0.79], "That differs"),
        ([0.79, 1.21], "Each of those"),
        ([0.79, 1], "Some of those"),
    ],
)
def test_a_ratio_differs_from_one_only_beyond_two_errors(ratios, words):
    assert words in against_one(pd.DataFrame({"ratio": ratios, "ratio_mcse": 0.1}))


@pytest.mark.parametrize(
    ("default", "verdict", "simpler"),
    [
        (0, "never fell short", "Both simpler"),
        (3, "less often", "no more often"),
        (5, "at least as often", "no more often"),
    ],
)
def test_the_verdicts_follow_the_counts_of_short_cases(default, verdict, simpler):
    short = {"calibrated": default, "normal": 5, "logit": 3, "stretched": 4}
    assert verdict in against_the_papers(short)
    assert simpler in against_simpler(short)


def test_the_bias_of_eta_squared_is_twice_the_textbook_one():
    """Under the null, least squares has mean (J - 1) / (N - 1)."""
    model = model_of(
        Scenario("anova", "Null", 1000, {"delta": 0}).draw(np.random.default_rng(1), 1000)
    )
    assert Fit(model, 20_000, np.random.default_rng(1)).bias() == pytest.approx(
        [2 * 4 / 999, 0], rel=0.05
    )


@pytest.fixture(scope="module")
def notebook():
    """The notebook's variables after a short run, with what it ``exported``."""
    cells = json.loads((ROOT / "notebooks/calibration.ipynb").read_text(encoding="utf-8"))["cells"]
    exported = {}
    names = {"__name__": "__main__", "exported": exported}
    with warnings.catch_warnings(action="ignore", category=ijse.IJSEWarning):
        for cell in (cell for cell in cells if cell["cell_type"] == "code"):
            exec("".join(cell["source"]), names)
            if "parameters" in cell["metadata"].get("tags", ()):
                names |= {"replications": 20, "slow_replications": 2, "chains": 3, "n_draws": 100}
                names |= {"many_rows": 200, "many_clusters": 100, "unequal_clusters": 50, "jobs": 1}
                names["export"] = lambda found, tables: exported.update(found)
    return names


@pytest.fixture(scope="module")
def results(notebook):
    return notebook["results"]


def test_the_interval_by_hand_is_the_packages(notebook):
    np.testing.assert_allclose(notebook["by_hand"], notebook["fit"].confint().loc["icc"], 1e-4)


def test_the_case_on_the_page_gives_its_row_of_the_table(notebook, results):
    summary = run(notebook["one_case"], jobs=1, progress=False).summary
    again = summary.query("functional == 'eta2' and method == 'interval'").iloc[0]
    case = "model == 'anova' and process == 'Skewed errors' and functional == 'eta2'"
    row = results.intervals.query(f"{case} and rule == 'calibrated'").iloc[0]
    found = again[["coverage_truth", "coverage", "coverage_mcse"]].tolist()
    assert found == pytest.approx(row[["of_truth", "of_mean", "of_mean_mcse"]].tolist())
    assert notebook["one_case"].truth[notebook["label"]]["eta2"] == pytest.approx(row["truth"])


def test_the_default_never_covers_less_than_its_parts(results):
    by_rule = results.intervals.pivot(index=report.KEYS, columns="rule", values="of_mean")
    assert (by_rule["calibrated"] >= by_rule["stretched"]).all()


def test_the_report_has_all_that_the_book_quotes(notebook, results):
    book = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("chapters/*.qmd"))
    values = notebook["exported"]
    assert set(re.findall(r"var calibration\.(\w+)", book)) <= set(values)
    tables = [report.rules, report.short_cases, report.wrong_errors]
    tables += [report.likelihoods, report.statistics, report.chains]
    text = [*values.values(), *(table(results) for table in tables)]
    assert not any(re.search(r"\bnan\b", item) for item in text)
    assert report.coverage(results, paper=True).count("–") == 2 * (3 + 9)  # cases with no target
    assert report.coverage_figure(results).png().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "wrong",
    [{"replications": 1}, {"skew": 0}, {"size_spread": 9}, {"many_clusters": [3]}, {"n_draws": 5}],
)
def test_an_impossible_parameter_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        CalibrationStudy(**wrong)
