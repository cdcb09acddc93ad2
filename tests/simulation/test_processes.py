"""Solving each of the paper's equations for its error must give the distribution it names."""

import numpy as np
import pytest
from scipy import stats

from ijse.simulation import anova_study, mediation_study, multilevel_study

N = 60_000
PATHS = {"a": 0.7, "b": -0.4, "c_prime": 0.2, "intercept_m": 1.0, "intercept_y": -2.0}
UNIT_LAPLACE = stats.laplace(scale=0.5**0.5)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def unit_t(nu):
    return stats.t(nu, scale=1 / stats.t(nu).std())


def follows(values, distribution):
    return stats.kstest(values, distribution.cdf).pvalue > 1e-4


def errors(data):
    x, m, y = data["x"], data["m"], data["y"]
    return m - 1 - 0.7 * x, y + 2 - 0.2 * x + 0.4 * m


def test_mediation_correct(rng):
    data = mediation_study.correct(rng, N, **PATHS, variance_m=4, variance_y=9)
    of_m, of_y = errors(data)
    assert follows(data["x"], stats.norm())
    assert follows(of_m, stats.norm(scale=2))
    assert follows(of_y, stats.norm(scale=3))
    np.testing.assert_allclose(np.corrcoef([data["x"], of_m, of_y]), np.eye(3), atol=4 / N**0.5)


def test_mediation_misspecified(rng):
    data = mediation_study.misspecified(rng, N, **PATHS, kappa_m=0.45, kappa_y=0.3, nu=4)
    of_m, of_y = errors(data)
    assert follows(data["x"], stats.norm())
    assert follows(of_m / np.exp(0.45 * abs(data["x"])), UNIT_LAPLACE)
    assert follows(of_y / np.exp(0.3 * abs(data["m"])), unit_t(4))


@pytest.mark.parametrize("means", [[-0.8, -0.4, 0, 0.4, 0.8], [-0.6, -0.2, 0.2, 0.6]])
def test_anova(rng, means):
    data = anova_study.misspecified(rng, N, n_groups=len(means), delta=0.4, gamma=0.35, nu=3)
    for group, mean in enumerate(means):
        y = data["y"][data["group"] == group]
        assert len(y) == N / len(means)
        assert follows((y - mean) / np.exp(0.35 * abs(mean)), unit_t(3))


def test_multilevel():
    def draw(variance_within):
        constants = {"intercept": 1, "slope": 0.5, "variance_between": 0.3, "lambda_": 0.25}
        rng = np.random.default_rng(1)
        return multilevel_study.misspecified(
            rng, N // 4, cluster_size=4, variance_within=variance_within, nu=3, **constants
        )

    # The same stream with no error term lays the random intercepts bare.
    data, bare = draw(1.7), draw(0)
    u = bare["y"] - 1 - 0.5 * bare["x"]
    assert data["cluster"].tolist() == [row // 4 for row in range(N)]
    assert np.ptp(u.reshape(-1, 4), axis=1).max() < 1e-12
    assert follows(data["x"], stats.norm())
    assert follows(u[::4] / 0.3**0.5, unit_t(3))
    assert follows((data["y"] - bare["y"]) / 1.7**0.5 / np.exp(0.25 * abs(u)), UNIT_LAPLACE)


def test_the_normal_processes_are_exactly_normal(rng):
    data = anova_study.normal(rng, N, n_groups=3, delta=0.5)
    assert follows(data["y"] - 0.5 * (data["group"] - 1), stats.norm())

    constants = {"intercept": 1, "slope": 0.5, "variance_between": 0.3, "variance_within": 1.7}
    data = multilevel_study.normal(rng, N // 2, cluster_size=2, **constants)
    first, second = (data["y"] - 1 - 0.5 * data["x"]).reshape(-1, 2).T
    assert follows(first - second, stats.norm(scale=(2 * 1.7) ** 0.5))
    assert follows(first + second, stats.norm(scale=(4 * 0.3 + 2 * 1.7) ** 0.5))
