"""What every interval must satisfy, and the cases that have a closed form."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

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


def test_a_small_ijse_leaves_the_credible_interval_as_it_is():
    result = fit(np.exp(Z), np.linspace(-0.5, 0.5, 200))
    assert_allclose(result.confint(), result.confint(method="posterior"))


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
def test_intervals_nest_hold_the_credible_one_and_respect_bounds(centre, spread, misfit, n):
    g = centre + spread * Z
    draws = {"free": g**3, "share": special.expit(g), "rate": np.exp(g), "loss": -np.exp(g)}
    draws |= {"likely": Z > -2, "toss-up": Z > 0.3}
    bounds = {"share": (0, 1), "rate": (0, None), "loss": (None, 0)}
    result = fit(draws, misfit * np.random.default_rng(n).standard_t(4, n), bounds=bounds)
    inner = None
    for level in (0.1, 0.5, 0.8, 0.95, 0.99):
        ends = result.confint(level)
        for other in (result.confint(level, "posterior"), ends if inner is None else inner):
            assert ((ends - other) * [-1, 1] >= -1e-9).all(axis=None)
        assert ends.loc["share"].between(0, 1).all()
        assert ends.loc["rate", "lower"] >= 0
        assert_allclose(ends.loc["loss"], -ends.loc["rate"][::-1], atol=1e-9)
        inner = ends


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
