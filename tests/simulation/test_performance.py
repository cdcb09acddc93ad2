"""The measures against their definitions, and their Monte Carlo SEs against repeated studies."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ijse.simulation import robust_spread
from ijse.simulation.performance import MEASURES, measures


def test_a_worked_example():
    # The mean is 4, so the deviations are −3, −1, 0 and 4; the first interval falls just short.
    found = measures([1, 3, 4, 8], [1.53, 0.52, 0.95, 3.0])
    sd = (26 / 3) ** 0.5
    assert [found[name] for name in MEASURES] == pytest.approx(
        [sd, 1.5, 1.5 - sd, 1.5 / sd - 1, 0.75]
    )
    assert found["mean_se_mcse"] == pytest.approx(stats.sem([1.53, 0.52, 0.95, 3.0]))


def test_normal_estimates_give_the_textbook_errors():
    n = 200_000
    found = measures(np.random.default_rng(1).normal(size=n), np.ones(n))
    assert found["se_mc_mcse"] == pytest.approx((2 * (n - 1)) ** -0.5, rel=0.02)
    assert found["coverage_mcse"] == pytest.approx((0.95 * 0.05 / n) ** 0.5, rel=0.02)


def scale_mixture(rng, n):
    """Kurtosis 8, and an SE that is large just when the estimate strays."""
    scale = rng.choice([1, 4], size=n, p=[0.85, 0.15])
    estimates = scale * rng.normal(size=n)
    return estimates, 0.5 + 0.7 * abs(estimates) * rng.uniform(size=n)


def skewed(rng, n):
    """Like an ICC: low estimates have small SEs, so the misses are all on one side."""
    estimates = rng.gamma(2, size=n)
    return estimates, 0.35 * estimates * rng.uniform(0.8, 1.2, size=n)


@pytest.mark.parametrize("process", [scale_mixture, skewed])
def test_each_mcse_matches_the_spread_over_repeated_studies(process):
    rng = np.random.default_rng(1)
    studies = pd.DataFrame(measures(*process(rng, 400)) for _ in range(2000))
    for name in MEASURES:
        claimed = np.sqrt(np.mean(studies[f"{name}_mcse"] ** 2))
        assert claimed == pytest.approx(studies[name].std(), rel=0.1), name
    assert studies["se_mc"].mean() / np.sqrt(2 * 399) < 0.7 * studies["se_mc"].std()


@pytest.mark.parametrize(("se", "coverage"), [(1e-9, 0), (1e9, 1)])
@pytest.mark.parametrize("n", [2, 300])
def test_no_measure_claims_to_be_exact(se, coverage, n):
    rng = np.random.default_rng(1)
    found = measures(rng.normal(size=n), se * rng.uniform(1, 2, size=n))
    assert found["coverage"] == coverage
    assert found["coverage_mcse"] > 0.9 / (n + 4)
    assert found["se_mc_mcse"] > 0.5 * found["se_mc"] / n**0.5


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_measures_follow_the_units(unit):
    estimates, se = skewed(np.random.default_rng(1), 50)
    plain, scaled = measures(estimates, se), measures(unit * (estimates + 9), unit * se)
    for name, value in plain.items():
        factor = 1 if name.startswith(("rel_err", "coverage")) else unit
        assert scaled[name] / factor == pytest.approx(value)


def test_robust_spread():
    levels = np.linspace(0, 1, 20_001)[1:-1]
    assert robust_spread(stats.norm(scale=3).ppf(levels)) == pytest.approx(3, rel=1e-3)
    assert robust_spread(stats.cauchy.ppf(levels)) == pytest.approx(2 / 1.349, rel=1e-3)


@pytest.mark.parametrize(
    ("estimates", "se", "message"),
    [
        ([1], [1], "2 or more"),
        ([1, np.nan], [1, 1], "estimates"),
        ([1, 2], [1, np.inf], "standard_errors"),
        ([1, 2], [1, 1, 1], "3 values for 2"),
        ([1, 1], [1, 1], "SD of 0"),
    ],
)
def test_unusable_replicates_are_refused(estimates, se, message):
    with pytest.raises(ValueError, match=message):
        measures(estimates, se)
