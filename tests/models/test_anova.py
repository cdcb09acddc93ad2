"""`anova` against the classical effect sizes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import ijse

pytestmark = pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")


def fit(data, **options):
    return ijse.anova(data, **{"y": "y", "group": "arm", "rng": 1, **options})


def groups(sizes, effect):
    rng, arm = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    means = effect * np.linspace(-1, 1, len(sizes))
    return pd.DataFrame({"arm": arm, "y": means[arm] + rng.normal(size=len(arm))})


def classical_omega2(data):
    total, n_groups = len(data) * data["y"].var(ddof=0), data["arm"].nunique()
    between = len(data) * data.groupby("arm")["y"].transform("mean").var(ddof=0)
    error = (total - between) / (len(data) - n_groups)
    return (between - (n_groups - 1) * error) / (total + error)


@pytest.mark.parametrize("effect", [0, 1])
@pytest.mark.parametrize(
    "sizes",
    [[40] * 5, [10, 30, 200], [5] * 150, [2] * 150],
    ids=["equal", "unequal", "many", "pairs"],
)
def test_omega2_is_the_classical_one(sizes, effect):
    data = groups(sizes, effect)
    summary = fit(data, n_draws=1000).summary()
    row = summary.loc["omega2"]
    assert row["estimate"] == pytest.approx(classical_omega2(data), abs=0.35 * row["post_sd"])
    assert row["estimate"] < summary.loc["eta2", "estimate"]


def test_weights_define_the_variance_between_groups():
    data = groups([20, 60, 400], 1)
    names = ["mean[0]", "mean[1]", "mean[2]", "sigma"]
    functionals = {name: lambda p, name=name: p[name] for name in names}
    for weights, shares in {"equal": None, "observed": [20, 60, 400]}.items():
        draws = fit(data, weights=weights, functionals=functionals).draws
        means = draws[names[:3]].to_numpy()
        deviations = means - np.average(means, 1, shares)[:, None]
        between = np.average(deviations**2, 1, shares)
        assert_allclose(draws["eta2"], between / (between + draws["sigma"] ** 2))


def test_a_contrast_has_welchs_se():
    data = groups([60, 300], 1)
    data["y"] *= np.where(data["arm"] == 0, 4, 1)
    gap = {"gap": lambda p: p["mean[1]"] - p["mean[0]"]}
    row = fit(data, functionals=gap, n_draws=20_000).summary().loc["gap"]
    welch = np.hypot(*(stats.sem(y, ddof=0) for _, y in data.groupby("arm")["y"]))
    assert row["ijse"] == pytest.approx(welch, abs=4 * row["ijse_mcse"])
    assert row["ijse"] > 1.5 * row["post_sd"]


@pytest.mark.parametrize("weights", ["observed", "equal"])
@pytest.mark.parametrize("cluster", [None, "site"])
def test_the_bootstrap_agrees_with_the_ijse(survey, weights, cluster):
    summary = fit(survey, weights=weights, cluster=cluster, n_boot=400).summary()
    mc_error = np.sqrt(1 / (2 * 400) + 2 / 4000)
    assert_allclose(summary["bootstrap"], summary["ijse"], rtol=4 * mc_error)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_and_origin_do_not_matter(survey, scale):
    before = survey.copy()
    old = fit(survey).summary()
    assert_frame_equal(survey, before)
    new = fit(survey.assign(y=scale * (survey["y"] + 1e5))).summary()
    assert_allclose(new, old, rtol=1e-6)


@pytest.mark.parametrize("effect", [1e3, 1e5])
def test_groups_far_apart_do_not_inflate_sigma(effect):
    data = groups([100] * 4, effect)
    row = fit(data, functionals={"sd": lambda p: p["sigma"]}).summary().loc["sd"]
    pooled = np.sqrt(data.groupby("arm")["y"].var().mean())
    assert row["estimate"] == pytest.approx(pooled, abs=0.35 * row["post_sd"])


def test_with_no_effect_the_interval_reaches_zero():
    ends = fit(groups([20] * 30, 0)).confint()
    assert ends.loc["eta2", "lower"] == 0
    assert ends.loc["omega2", "lower"] < 0 < ends.loc["omega2", "upper"]


def test_a_resample_that_lacks_a_group():
    data = groups([2, 100, 100], 1)
    observed, equal = (fit(data, weights=w, n_boot=100) for w in ("observed", "equal"))
    assert "resamples" not in "".join(observed.warnings)
    assert "resamples could not estimate 'eta2'" in "".join(equal.warnings)
    for summary in (observed.summary(), equal.summary()):
        assert (summary["bootstrap"] < 2 * summary[["ijse", "post_sd"]].max(axis=1)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "unequal"}, "weights.*'observed'"),
        ({"group": "one"}, "'one'.*constant"),
        ({"group": "x"}, "'x'.*ID or a measurement"),
        ({"y": "one"}, "'one'.*constant"),
        ({"y": "code"}, "constant within every group"),
        ({"cluster": "arm"}, "'arm'"),
    ],
)
def test_refusals_name_their_cause(survey, options, message):
    with pytest.raises(ValueError, match=message):
        fit(survey.assign(one=1, code=pd.factorize(survey["arm"])[0]), **options)
