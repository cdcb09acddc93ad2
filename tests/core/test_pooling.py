"""Results from imputed data sets, pooled: against mice and mitml, theory, and one result alone."""

import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import ijse

pytestmark = pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")


def imputed(rng, y, predictors, n_gaps):
    """The first values of y, drawn afresh from a normal regression's posterior given the rest."""
    x = np.column_stack([np.ones(len(y)), predictors])
    seen = x[n_gaps:]
    slopes, [squares], *_ = np.linalg.lstsq(seen, y[n_gaps:], rcond=None)
    sd = np.sqrt(squares / rng.chisquare(len(seen) - x.shape[1]))
    root = np.linalg.cholesky(np.linalg.inv(seen.T @ seen))
    slopes += sd * root @ rng.normal(size=len(slopes))
    return np.concatenate([x[:n_gaps] @ slopes + sd * rng.normal(size=n_gaps), y[n_gaps:]])


def stacked_copies(n=300, m=6):
    """A third of y is imputed. As in a stacked file, each copy has row labels of its own."""
    rng = np.random.default_rng(19)
    arm = np.arange(n) % 3
    x = rng.normal(size=n)
    y = 0.5 * x + 0.3 * arm + rng.normal(size=n)
    predictors = np.column_stack([x, arm == 1, arm == 2])
    fixed = {"x": x, "arm": np.array(["a", "b", "c"])[arm], "site": np.arange(n) // 5}
    fixed["z"] = 0.15 * y + rng.normal(size=n)
    return [
        pd.DataFrame({"y": imputed(rng, y, predictors, n // 3), **fixed}, k * n + np.arange(n))
        for k in range(m)
    ]


@pytest.fixture(scope="module")
def copies():
    return stacked_copies()


def regress(copy, rng=0, **options):
    return ijse.regression(copy, y="y", predictors=["x", "arm"], rng=rng, **options)


@pytest.fixture(scope="module")
def fits(copies):
    return [regress(copy, rng=k, n_boot=20) for k, copy in enumerate(copies)]


def of_a_mean(y, rng, sd=1.0, n_draws=1000, **options):
    """The mean of y, by a model that takes its SD to be ``sd``."""
    mean = rng.normal(y.mean(), sd / np.sqrt(len(y)), n_draws)
    return ijse.from_draws({"mean": mean}, -0.5 * ((y - mean[:, None]) / sd) ** 2, **options)


@pytest.mark.parametrize(("complete_df", "df"), [(22, 8.69689133941), (497, 25.7303913952)])
def test_the_rules_are_those_of_mice(complete_df, df):
    # mice 3.15.0: pool.scalar(Q, U, n = complete_df + 3, k = 3), where Q and U are the slope of bmi
    # and its variance in lm(chl ~ bmi + age), for five imputations of its data set nhanes.
    slopes = [5.0868, 6.6274, 6.7786, 7.3835, 6.3232]
    variances = [1.2977, 0.7867, 1.9696, 2.0571, 1.0255]
    rng = np.random.default_rng(0)
    fit = of_a_mean(rng.normal(size=25), rng)
    results = []
    for slope, variance in zip(slopes, variances, strict=True):
        given = {"estimate": slope, "se": np.sqrt(variance), "df": complete_df}
        columns = {name: np.full((1, 1), value, float) for name, value in given.items()}
        interval = replace(fit._estimates.interval, **columns)
        results.append(replace(fit, _estimates=replace(fit._estimates, interval=interval)))

    row = ijse.pool(results).summary().loc["mean"]
    expected = [6.4399, np.sqrt(2.29274602), df, 0.606329358518 / 1.606329358518]
    assert_allclose(row[["estimate", "ijse_adjusted", "df", "fmi"]], expected, rtol=1e-9)


def test_a_regression_agrees_with_lm_pooled_by_mice_and_mitml(copies):
    # In R, lm(y ~ x + arm) on each copy, with HC2 covariances. mice 3.15.0's pool.scalar gave the
    # slope of x and its SE, and mitml 0.4-4's D1, with df.com = 296, the test of arm.
    pooled = ijse.pool(regress(copy, rng=k, n_draws=20_000) for k, copy in enumerate(copies))
    slope = pooled.summary().loc["x"]
    assert slope["estimate"] == pytest.approx(0.440329, abs=0.001)
    assert slope["ijse_adjusted"] == pytest.approx(0.117363, rel=0.03)
    half_width = stats.t.ppf(0.975, slope["df"]) * slope["ijse_adjusted"]
    assert_allclose(slope[["lower", "upper"]] - 0.440329, [-half_width, half_width], rtol=0.05)
    test = pooled.test().loc["arm"]
    assert test["df1"] == 2
    assert test["F"] == pytest.approx(6.70429, rel=0.05)
    assert test["df2"] == pytest.approx(24.2694, rel=0.1)


def test_every_standard_error_follows_the_rule(fits):
    pooled = ijse.pool(fits)
    summaries = pd.concat(fit.summary() for fit in fits).groupby("functional", sort=False)
    added = 7 / 6 * summaries["estimate"].var()
    for column in "ijse", "ijse_adjusted", "bootstrap":
        within = summaries[column].apply(lambda errors: np.mean(errors**2))
        assert_allclose(pooled.summary()[column] ** 2, within + added)

    estimates = np.array([fit.summary()["estimate"] for fit in fits])
    assert_allclose(pooled.cov, sum(fit.cov for fit in fits) / 6 + 7 / 6 * np.cov(estimates.T))
    normal = pooled.confint(method="normal")
    assert_allclose(normal["upper"] - normal["lower"], 2 * 1.96 * pooled.summary()["ijse"], 1e-4)


def test_the_draws_and_the_credible_interval_are_the_mixtures(fits):
    pooled = ijse.pool(fits)
    draws = pd.concat([fit.draws for fit in fits], ignore_index=True)
    assert_frame_equal(pooled.draws, draws)
    assert_allclose(pooled.summary()["post_sd"], draws.std())
    assert_allclose(pooled.confint(0.9, "posterior"), draws.quantile([0.05, 0.95]).T)


ANALYSES = {
    "mediation": lambda data, **more: ijse.mediation(data, x="x", m="y", y="z", **more),
    "moderation": lambda data, **more: ijse.mediation(
        data, x="arm", m="y", y="z", moderator="x", **more
    ),
    "anova": lambda data, **more: ijse.anova(data, y="y", group="arm", **more),
    "multilevel": lambda data, **more: ijse.multilevel(
        data, y="y", cluster="site", covariates=["x", "arm"], **more
    ),
    "logistic": lambda data, **more: regress(
        data.assign(y=data["y"] > 0), family="logistic", compare="arm", **more
    ),
    "median": lambda data, **more: ijse.mediation(
        data,
        x="x",
        m="y",
        y="z",
        functionals={"share": lambda p: p["indirect"] / p["total"]},
        estimate="median",
        **more,
    ),
}


@pytest.fixture(scope="module", params=ANALYSES)
def of_each_model(request, copies):
    analysis = ANALYSES[request.param]
    return [analysis(copy, rng=k, n_draws=1000) for k, copy in enumerate(copies[:3])]


def test_copies_of_one_result_give_it_back(of_each_model):
    one = of_each_model[0]
    pooled = ijse.pool([one] * 4)
    found = pooled.summary()
    expected = one.summary()
    same = ["estimate", "post_sd", "ijse", "ijse_adjusted"]
    assert_allclose(found[same], expected[same], rtol=1e-3)
    assert (found["fmi"] == 0).all()
    # Barnard and Rubin's formula costs up to two degrees of freedom, even with nothing missing.
    assert_allclose(found["df"], expected["df"] * (expected["df"] + 1) / (expected["df"] + 3))
    moved = (found[["lower", "upper"]] - expected[["lower", "upper"]]).abs().max(axis=1)
    assert (moved < 0.03 * (expected["upper"] - expected["lower"])).all()
    assert_allclose(pooled.test()["F"], one.test()["F"])
    assert_frame_equal(pooled.influence, one.influence)
    assert pooled.warnings == one.warnings
    assert set(one.notes) < set(pooled.notes)


def test_the_whole_result_works_for_each_model(of_each_model):
    pooled = ijse.pool(of_each_model)
    summary = pooled.summary()
    assert "3 imputations" in str(pooled)
    assert "3 imputations" in pooled._repr_html_()
    for text in pooled.table(), pooled.sentence(summary.index[0]):
        assert "3 imputed data sets were pooled by Rubin" in text
    assert list(pooled.test().index) == list(of_each_model[0].test().index)
    assert pooled.test()["p"].between(0, 1).all()
    plt.close(pooled.plot())

    for name, p in summary["p"][summary["p"].between(1e-9, 0.9)].items():
        assert pooled.confint(1 - 0.99 * p).loc[name].prod() < 0
        assert pooled.confint(1 - 1.01 * p).loc[name].prod() > 0

    stored = pickle.loads(pickle.dumps(pooled))
    assert_frame_equal(stored.summary(), summary)
    assert_frame_equal(stored.test(), pooled.test())


def test_an_odds_ratio_is_pooled_as_its_slope(copies):
    results = [ANALYSES["logistic"](copy, rng=1, n_draws=500) for copy in copies[:3]]
    summary = ijse.pool(results).summary()
    slope = np.mean([result.summary().loc["x", "estimate"] for result in results])
    assert summary.loc["odds_ratio[x]", "estimate"] == pytest.approx(np.exp(slope))
    ends = ["lower", "upper"]
    assert_allclose(summary.loc["odds_ratio[x]", ends], np.exp(summary.loc["x", ends]))


def test_the_interval_keeps_skew_and_bounds():
    rng = np.random.default_rng(2)
    results = []
    for _ in range(10):
        y = imputed(rng, np.tile([-1.0, 1.2], 50), np.empty((100, 0)), 20)
        mean = rng.normal(y.mean(), 0.1, 2000)
        draws = {"mean": mean, "ratio": np.exp(4 * mean), "square": mean**2}
        log_lik = -0.5 * (y - mean[:, None]) ** 2
        results.append(ijse.from_draws(draws, log_lik, bounds={"square": (0, None)}))
    summary = ijse.pool(results).summary()
    lean = (summary["upper"] - summary["estimate"]) / (summary["estimate"] - summary["lower"])
    assert lean["mean"] == pytest.approx(1, abs=0.1)
    assert lean["ratio"] > 1.5
    assert summary.loc["square", "lower"] == 0
    assert np.isnan(summary.loc["square", "p"])


def test_posteriors_that_are_far_too_narrow_still_give_rubins_interval():
    rng = np.random.default_rng(3)
    y = rng.normal(size=100)
    results = [of_a_mean(imputed(rng, y, np.empty((100, 0)), 50), rng, sd=0.05) for _ in range(5)]
    row = ijse.pool(results).summary().loc["mean"]
    half_width = stats.t.ppf(0.975, row["df"]) * row["ijse_adjusted"]
    reach = row[["lower", "upper"]] - row["estimate"]
    assert_allclose(reach, [-half_width, half_width], rtol=0.08)


def test_under_the_null_the_test_keeps_its_size_and_the_shares_hold_zero():
    rng = np.random.default_rng(4)
    group = np.arange(120) % 12
    found = []
    for _ in range(100):
        y = rng.normal(size=120)
        tables = (
            pd.DataFrame({"y": imputed(rng, y, np.eye(12)[group, 1:], 48), "g": group})
            for _ in range(4)
        )
        pooled = ijse.pool(ijse.anova(t, y="y", group="g", n_draws=200, rng=rng) for t in tables)
        found.append([pooled.test().loc["g", "p"], *pooled.summary()["lower"]])
    p, *lower_limits = np.transpose(found)
    most = stats.binom.ppf(0.999, 100, 0.05)
    assert np.sum(p < 0.05) <= most
    assert 0.35 < p.mean() < 0.7
    assert np.sum(np.array(lower_limits) > 0, axis=1).max() <= most


def test_a_test_of_one_row_is_the_square_of_its_t(fits):
    pooled = ijse.pool(fits)
    row = pooled.summary().loc["x"]
    f = pooled.test(["x"])["F"].item()
    assert f == pytest.approx((row["estimate"] / row["ijse_adjusted"]) ** 2)
    with pytest.raises(ValueError, match="no term or row 'w'"):
        pooled.test("w")


def test_units_are_matched_by_label_or_else_by_position(copies, fits):
    expected = sum(fit.influence.to_numpy() for fit in fits) / 6
    influence = ijse.pool(fits).influence
    assert list(influence.index) == list(copies[0].index)
    assert_allclose(influence, expected)

    shuffled = regress(copies[0].sample(frac=1, random_state=0))
    expected = (fits[0].influence + shuffled.influence.loc[copies[0].index]) / 2
    assert_frame_equal(ijse.pool([fits[0], shuffled]).influence, expected)


def test_the_incomplete_data_among_the_imputations_draw_a_warning(copies, fits):
    original = copies[0].assign(y=copies[0]["y"].mask(copies[0].index < 100))
    with pytest.warns(ijse.DataWarning, match=r"from 200 observations \(number 1\) to 300.*number"):
        pooled = ijse.pool([regress(original), *fits])
    assert (pooled.n_obs, len(pooled.influence)) == (300, 300)
    assert "Settle the warnings" in str(pooled)
    assert "bootstrap" not in pooled.summary()
    assert any("bootstrap is left out" in note for note in pooled.notes)


def test_results_with_more_draws_count_no_more():
    rng = np.random.default_rng(5)
    y = rng.normal(size=100)
    pooled = ijse.pool([of_a_mean(y, rng, n_draws=500), of_a_mean(y + 1, rng, n_draws=5000)])
    assert len(pooled.draws) == 1000
    assert pooled.draws["mean"].mean() == pytest.approx(y.mean() + 0.5, abs=0.02)


def test_too_few_imputations_draw_advice(fits):
    pooled = ijse.pool(fits)
    needed = round(100 * pooled.summary()["fmi"].max())
    assert f"Take about {needed} or more" in pooled.notes[0]
    assert "Another set of imputations" in str(pooled)
    assert "Take about" not in ijse.pool(fits * 20).notes[0]
    assert "the same data set" not in pooled.notes[0]
    assert "the same data set" in ijse.pool(fits[:1] * 5).notes[0]


def test_like_warnings_are_given_once_and_keep_their_kind(copies):
    tables = [copy.copy() for copy in copies]
    for k, table in enumerate(tables):
        table.iloc[:3, :2] = -99  # in two columns, and in rows whose labels differ
        table.iloc[0, 0] = -99 if k else 0
    results = [regress(table, n_draws=1000) for table in tables]
    with pytest.warns(ijse.DataWarning) as caught:
        pooled = ijse.pool(results)
    assert [str(each.message) for each in caught] == list(pooled.warnings)
    codes = [warning for warning in pooled.warnings if "-99" in warning]
    assert len(codes) == 2
    assert all("imputation 1. Much the same in 5 more" in warning for warning in codes)

    pooled = ijse.pool([regress(copies[0], n_draws=1000), results[1]])
    assert "imputation 2 only" in pooled.warnings[0]


def test_remarks_that_differ_in_their_rows_and_asides_are_one(fits):
    remarks = ["Row 7 rules 'x' (limit 40%).", "Row 19 rules 'r2' (limit 38%; also 'x', 'std[x]')."]
    told = [replace(fit, notes=(note,)) for fit, note in zip(fits[:2], remarks, strict=True)]
    [note] = ijse.pool(told).notes[1:]
    assert note.startswith(remarks[0])
    assert note.endswith("Much the same in 1 more, in some also for 'r2', 'std[x]'.)")


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda data: regress(data, level=0.9), "level: number 1 has 0.95, and number 2 has 0.9"),
        (lambda data: regress(data, estimate="median"), "estimate: .*means.*medians"),
        (lambda data: regress(data, cluster="site"), "units: .*observations.*clusters"),
        (lambda data: regress(data.assign(w=2.0), sampling_weights="w"), "method: .*weighted"),
        (lambda data: regress(data[data["arm"] != "c"]), r"number 1 has 'arm\[c\]', and number 2"),
        (lambda data: regress(data, compare="arm"), r"same quantities: number 2 has 'mean\[a\]'"),
        (lambda data: ijse.regression(data, y="z", predictors=["x", "arm"]), "model: .*z on x"),
        (lambda data: ijse.pool([regress(data)] * 2), "number 2 is already pooled"),
    ],
)
def test_results_of_another_analysis_are_refused(copies, fits, other, cause):
    with pytest.raises(ValueError, match=cause):
        ijse.pool([fits[0], other(copies[1])])


def test_other_bounds_are_refused():
    rng = np.random.default_rng(6)
    y = rng.normal(5, 1, 100)
    with pytest.raises(ValueError, match="differ in bounds"):
        ijse.pool([of_a_mean(y, rng), of_a_mean(y, rng, bounds={"mean": (0, None)})])


def test_anything_but_several_results_is_refused(copies, fits):
    for too_few in [], fits[:1]:
        with pytest.raises(ValueError, match=f"at least two.*got {len(too_few)}"):
            ijse.pool(too_few)
    for one in fits[0], copies[0], None:
        with pytest.raises(TypeError, match=f"must be a list.*got one {type(one).__name__}"):
            ijse.pool(one)
    with pytest.raises(TypeError, match="number 2 is of type DataFrame"):
        ijse.pool([fits[0], fits[1].summary()])
