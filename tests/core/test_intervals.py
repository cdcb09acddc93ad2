"""What every interval must satisfy, and the cases that have a closed form."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import ijse
from ijse.core import intervals

pytestmark = pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")

Z = np.random.default_rng(0).permutation(special.ndtri((np.arange(2000) + 0.5) / 2000))


def fit(draws, y, **options):
    """Functionals of a mean whose posterior is exactly normal, with the SD that sd(y) = 1 gives."""
    y = y - y.mean()
    return ijse.from_draws(draws, -0.5 * (y - Z[:, None] / np.sqrt(len(y))) ** 2, **options)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.99])
def test_a_normal_mean_gets_students_interval(level):
    y = np.tile([-3.0, 3.0], 6)
    result = fit(Z / np.sqrt(12), y, level=level)
    # 2,000 evenly spaced quantiles are within 1% of the normal's own out to the 99% level.
    expected = stats.t.interval(level, 11, scale=stats.sem(y))
    assert_allclose(result.confint().loc["g"], expected, rtol=0.01)
    assert_allclose(result.confint(), result.summary()[["lower", "upper"]])


def test_the_normal_and_posterior_methods():
    result = fit(np.exp(Z), np.linspace(-3, 3, 60))
    row = result.summary().loc["g"]
    normal = stats.norm.interval(0.9, row["estimate"], row["ijse"])
    assert_allclose(result.confint(0.9, "normal").loc["g"], normal)
    assert_allclose(result.confint(0.9, "posterior").loc["g"], np.quantile(np.exp(Z), [0.05, 0.95]))


def test_degrees_of_freedom_follow_the_kurtosis():
    influence = np.random.default_rng(1).laplace(size=(1, 500))
    influence -= influence.mean()
    expected = 2 * 500 / (stats.kurtosis(influence[0], fisher=False) - 1)
    for scale in (1, 1e-100, 1e100):
        assert_allclose(intervals.degrees_of_freedom(scale * influence), expected)
    assert_allclose(intervals.degrees_of_freedom(np.eye(1, 500)), 2, rtol=0.01)


def with_sd(sd, n):
    """Evenly spread values, whose light tails cost no degrees of freedom."""
    return sd * stats.zscore(np.arange(n), ddof=1)


def test_heavy_tails_cost_the_interval_its_degrees_of_freedom():
    y = np.append(with_sd(2, 58), [-20, 20])
    df = 2 * 60 / (stats.kurtosis(y, fisher=False) - 1)
    expected = stats.t.interval(0.95, df, scale=stats.sem(y))
    assert_allclose(fit(Z / np.sqrt(60), y).confint().loc["g"], expected, rtol=0.01)


def test_p_is_the_t_tests():
    y = with_sd(3, 12) + 2.5
    row = fit(y.mean() + Z / np.sqrt(12), y).summary().loc["g"]
    assert row["p"] == pytest.approx(stats.ttest_1samp(y, 0).pvalue, rel=0.03)
    assert (row["ijse_adjusted"], row["df"]) == pytest.approx((stats.sem(y), 11), rel=0.01)


def test_a_true_model_keeps_the_skew_of_its_posterior():
    ends = fit(np.exp(Z / 2), with_sd(1, 400)).confint().loc["g"]
    assert_allclose(ends, stats.lognorm.interval(0.95, 0.5), rtol=0.03)


def test_an_se_that_is_small_by_chance_leaves_the_credible_interval():
    ends = fit(Z / np.sqrt(20), with_sd(0.88, 20)).confint().loc["g"]
    assert_allclose(ends, stats.norm.interval(0.95, scale=20**-0.5), rtol=0.005)


def test_an_se_that_is_far_smaller_brings_the_floor_down_to_its_upper_limit():
    y = with_sd(0.2, 20)
    upper_limit = stats.sem(y) * np.sqrt(19 / stats.chi2.ppf(0.2, 19))
    ends = fit(Z / np.sqrt(20), y).confint().loc["g"]
    assert_allclose(ends, stats.norm.interval(0.95, scale=upper_limit), rtol=0.01)


@pytest.mark.parametrize("shape", [stats.gamma(20), stats.t(4)], ids=["skewed", "long-tailed"])
def test_for_misshapen_draws_the_floor_comes_a_third_of_the_way_down(shape):
    draws = shape.ppf(stats.norm.cdf(Z))
    result = fit(draws, with_sd(0.2, 20))
    row = result.summary().loc["g"]
    upper_limit = row["ijse_adjusted"] * np.sqrt(19 / stats.chi2.ppf(0.2, 19))
    expected = np.ptp(shape.interval(0.95)) * np.cbrt(upper_limit / shape.std())
    assert row["upper"] - row["lower"] == pytest.approx(expected, rel=0.05)


def test_an_sd_that_a_few_draws_blow_up_does_not_narrow_the_interval():
    result = fit(stats.cauchy.ppf(stats.norm.cdf(Z)), with_sd(1, 400))
    row = result.summary().loc["g"]
    assert row["ijse_adjusted"] < row["post_sd"] / 2
    assert row[["lower", "upper"]].tolist() == pytest.approx(stats.cauchy.interval(0.95), rel=0.05)


def test_an_interval_holds_its_estimate_though_the_credible_one_does_not():
    result = fit(np.exp(2 * Z), with_sd(1, 400))
    assert result.confint(0.5, "posterior").loc["g", "upper"] < np.exp(2 * Z).mean()
    assert result.confint(0.5).loc["g", "upper"] == pytest.approx(np.exp(2 * Z).mean())


def one_way(n_groups, size, between):
    """Data whose groups explain exactly ``between`` times what chance would, so that F is that."""
    errors = np.random.default_rng(0).normal(size=(n_groups, size))
    errors -= errors.mean(axis=1, keepdims=True)
    errors /= np.sqrt(errors.var(axis=1, ddof=1).mean())
    means = special.ndtri((np.arange(n_groups) + 0.5) / n_groups)
    y = errors + stats.zscore(means, ddof=1)[:, None] * np.sqrt(between / size)
    return pd.DataFrame({"y": y.ravel(), "group": np.repeat(np.arange(n_groups), size)})


def test_near_zero_an_iccs_small_se_does_not_shorten_its_interval_much():
    """With F at 1, the IJSE is half of the posterior SD. Searle's interval is exact."""
    ratio = 1 / stats.f.ppf(0.025, 39, 360)
    result = ijse.multilevel(one_way(40, 10, 1), y="y", cluster="group", rng=1)
    assert result.confint().loc["icc", "upper"] == pytest.approx((ratio - 1) / (ratio + 9), rel=0.2)


def test_the_lower_limit_of_eta_squared_is_near_the_noncentral_fs():
    """Thirty groups add about 0.09 to the posterior mean."""
    shift = optimize.brentq(lambda nc: stats.ncf.sf(5, 29, 570, nc) - 0.025, 0.1, 500)
    result = ijse.anova(one_way(30, 20, 5), y="y", group="group", rng=1)
    assert result.confint().loc["eta2", "lower"] == pytest.approx(shift / (shift + 600), abs=0.015)


def test_a_proportion_reaches_the_textbook_arcsine_limit():
    y = np.tile([0, 0.24], 20)
    share = 0.12 + 0.01 * Z
    log_lik = stats.norm.logpdf(y, share[:, None], 0.01 * np.sqrt(40))
    upper = ijse.from_draws(share, log_lik, bounds={"g": (0, 1)}).confint().loc["g", "upper"]
    step = stats.t.ppf(0.975, 39) * stats.sem(y) / (2 * np.sqrt(0.12 * 0.88))
    assert upper == pytest.approx(np.sin(np.arcsin(np.sqrt(0.12)) + step) ** 2, rel=0.003)


def test_stabilised_intervals_are_the_textbook_ones_for_a_proportion_and_a_count():
    p, n, z = 0.2, 50, 1.96
    angular = np.sin(np.arcsin(np.sqrt(p)) + np.array([-z, z]) / (2 * np.sqrt(n))) ** 2
    half_width = z * np.sqrt(p * (1 - p) / n)
    assert_allclose(intervals.stabilised(p, half_width, 0, 1), angular)
    assert_allclose(intervals.stabilised(3 + 2 * p, 2 * half_width, 3, 5), 3 + 2 * angular)
    root = (3 + np.array([-z, z]) / 2) ** 2
    assert_allclose(intervals.stabilised(9, 3 * z, 0, np.inf), root)
    assert_allclose(intervals.stabilised(-9, 3 * z, -np.inf, 0), -root[::-1])


@settings(max_examples=25, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.floats(-6, 6), st.floats(0.05, 2), st.floats(0.1, 8), st.integers(3, 80))
def test_intervals_nest_and_respect_bounds(centre, spread, misfit, n):
    g = centre + spread * Z
    draws = {"free": g**3, "share": special.expit(g), "rate": np.exp(g), "loss": -np.exp(g)}
    draws |= {"likely": Z > -2, "toss-up": Z > 0.3}
    bounds = {"share": (0, 1), "rate": (0, None), "loss": (None, 0)}
    result = fit(draws, misfit * np.random.default_rng(n).standard_t(4, n), bounds=bounds)
    inner = None
    for level in (0.1, 0.5, 0.8, 0.95, 0.99):
        ends = result.confint(level)
        if inner is not None:
            assert ((ends - inner) * [-1, 1] >= -1e-9).all(axis=None)
        assert ends.loc["share"].between(0, 1).all()
        assert ends.loc["rate", "lower"] >= 0
        assert_allclose(ends.loc["loss"], -ends.loc["rate"][::-1], atol=1e-9)
        inner = ends


@settings(max_examples=40, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.floats(-8, 8), st.floats(0.1, 8), st.integers(3, 80), st.floats(0.05, 0.9999))
def test_p_and_the_interval_never_disagree(centre, misfit, n, level):
    g = centre + Z
    draws = {"plain": g, "cubed": g**3, "skewed": np.expm1(g / 3), "sign": np.sign(g)}
    draws |= {"correlation": np.tanh(g / 4), "below one": -np.expm1(g / 3), "square": g**2}
    bounds = {"correlation": (-1, 1), "below one": (None, 1), "square": (0, None)}
    result = fit(draws, misfit * np.random.default_rng(n).standard_t(4, n), bounds=bounds)
    p = result.summary()["p"]
    assert np.isnan(p.pop("square"))
    for name in p.index:
        for alpha in 1 - level, 0.999 * p[name], 1.001 * p[name]:
            if 1e-9 < alpha < 1:
                lower, upper = result.confint(1 - alpha).loc[name]
                assert (lower > 0 or upper < 0) == (p[name] < alpha)


def test_bounds_on_a_vector_cover_its_elements():
    shares = special.expit(Z[:, None] + [-3, 3])
    ends = fit({"p": shares}, np.linspace(-20, 20, 30), bounds={"p": (0, 1)}).confint()
    assert (ends.loc["p[0]", "lower"], ends.loc["p[1]", "upper"]) == (0, 1)


def test_a_posterior_probability_near_one_has_an_interval_around_it():
    row = fit(Z > -2.1, np.linspace(-2, 2, 100)).summary().loc["g"]
    assert row["lower"] < row["estimate"] <= row["upper"]


def test_a_sample_statistic_has_an_interval_though_its_draws_are_constant(survey):
    result = ijse.mediation(
        survey, x="x", m="m", y="y", functionals={"sd": lambda p: p["sd_x"]}, rng=1
    )
    x, row = survey["x"].to_numpy(), result.summary().loc["sd"]
    assert row["ijse"] == pytest.approx(stats.sem((x - x.mean()) ** 2) / (2 * x.std()))
    assert row["upper"] - row["lower"] > 2 * 1.96 * row["ijse"]
    assert " inf)" not in repr(result)


def test_coverage_under_unequal_variances():
    rng, repeats, covered = np.random.default_rng(2), 120, []
    for _ in range(repeats):
        x, e1, e2 = rng.normal(size=(3, 200))
        m = 0.5 * x + np.abs(x) * e1
        data = pd.DataFrame({"x": x, "m": m, "y": 0.5 * m + np.abs(x) * e2})
        result = ijse.mediation(data, x="x", m="m", y="y", n_draws=500, rng=rng)
        ends = [result.confint(0.8, how).loc["indirect"] for how in ("calibrated", "posterior")]
        covered.append([lower < 0.25 < upper for lower, upper in ends])
    calibrated, posterior = np.sum(covered, axis=0)
    least, most = stats.binom.interval(0.999, repeats, 0.8)
    assert posterior < least <= calibrated <= most


@pytest.mark.parametrize("df", [1, 1.3, 2, 2.7, 4, 9, 30])
@pytest.mark.parametrize("t", [0.3, 1.5, 4])
def test_p_is_students_however_far_the_se_is_above_the_posterior_sd(df, t):
    draws = 200 * t + stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[np.newaxis]
    unbounded = np.array([[-np.inf, np.inf]])
    interval = intervals.calibrated(
        draws, np.array([200.0]), np.array([df]), unbounded, np.zeros(1)
    )
    assert stats.t.isf(interval.p_values()[0] / 2, df) == pytest.approx(t, rel=0.01)
