"""The samplers on the page of the chapter on mixed models, and its verdicts."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ijse
from supplement import mixed, mixed_report

NOTEBOOK = Path(__file__).parents[2] / "notebooks/mixed.ipynb"
DRAWS = 20_000


@pytest.fixture(scope="module")
def page():
    """What the notebook defines before it runs its study."""
    namespace = {}
    for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        if "#| label: run" in source:
            break
        if cell["cell_type"] == "code":
            exec(source, namespace)
    namespace["coverage_draws"] = DRAWS
    return namespace


def assert_moments(draws, values, weights):
    """Independent draws have the mean and the SD of a posterior that is given on a grid."""
    mean = np.sum(weights * values)
    sd = np.sqrt(np.sum(weights * (values - mean) ** 2))
    assert draws.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(DRAWS))
    assert draws.std() == pytest.approx(sd, rel=0.04)


def test_the_normal_sampler_draws_from_the_multivariate_normal_posterior(page):
    rng = np.random.default_rng(1)
    data = page["continuous"](rng, 8, equal=False, normal=True)
    shared, u, conditional = page["fit_normal"](**data, rng=rng)

    cluster, y = data["cluster"], data["y"]
    grids = (np.arange(50) + 0.5) / 50, np.geomspace(0.4, 1.6, 30), np.linspace(-4, 4, 81)
    icc, sigma, mean = np.meshgrid(*grids, indexing="ij")
    together = cluster[:, None] == cluster
    heights = []
    first_effect = []
    for share in grids[0]:
        between = share / (1 - share) * together
        covariance = np.eye(len(y)) + between
        errors = y - grids[2][:, None]
        scaled = errors / grids[1][:, None, None]
        density = stats.multivariate_normal(cov=covariance).logpdf(scaled)
        heights.append(density - len(y) * np.log(grids[1])[:, None])
        first_effect.append([errors @ np.linalg.solve(covariance, between[0])])
    weights = special.softmax(heights)
    assert_moments(shared["mean"], mean, weights)
    assert_moments(shared["sigma"], sigma, weights)
    assert_moments(shared["tau"] ** 2 / (shared["tau"] ** 2 + shared["sigma"] ** 2), icc, weights)
    error = u[:, 0].std() / np.sqrt(DRAWS)
    assert u[:, 0].mean() == pytest.approx(np.sum(weights * first_effect), abs=4 * error)

    by_row = stats.norm.logpdf(y, shared["mean"] + u[:, cluster], shared["sigma"])
    constant = len(y) * np.log(2 * np.pi) / 2
    np.testing.assert_allclose(conditional.sum(axis=1), by_row.sum(axis=1) + constant, atol=1e-8)


@pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")
def test_the_logistic_sampler_and_its_correction_agree_with_quadrature(page):
    rng = np.random.default_rng(2)
    data = page["binary"](rng, 100)
    results = page["analysis"](data, rng)
    nodes, node_weights = special.roots_hermitenorm(80)

    def marginal(mean, tau):
        chance = special.expit(mean[..., None, None] + tau[..., None, None] * nodes)
        successes = np.arange(6)[:, None]
        by_count = (chance**successes * (1 - chance) ** (5 - successes)) @ node_weights
        return np.log(by_count)[..., data["successes"]]

    mean, tau = np.meshgrid(np.linspace(-2, 2, 41), np.linspace(0.5, 6, 56))
    weights = special.softmax(marginal(mean, tau).sum(axis=2))
    draws = results["corrected"].draws
    assert_moments(draws["mean"], mean, weights)
    assert_moments(draws["tau"], tau, weights)

    exact = ijse.from_draws(draws, marginal(*draws.to_numpy().T)).summary()["ijse"]
    np.testing.assert_allclose(results["corrected"].summary()["ijse"], exact, rtol=0.06)
    assert results["joint"].summary().loc["tau", "ijse"] < 0.8 * exact["tau"]


@pytest.mark.parametrize(
    ("low", "verdict"),
    [
        (("Equal, normal", "conditional mean", "ijse"), "conditional"),
        (("Binary", "joint tau", "ijse"), "joint"),
        (("Binary", "corrected tau", "interval"), "default"),
    ],
)
@pytest.mark.parametrize(("error", "short"), [(0.024, True), (0.026, False)])
def test_a_verdict_turns_at_two_monte_carlo_errors(low, verdict, error, short):
    truth = {"Equal, normal": {"mean": 0}, "Binary": {"tau": 1}}
    rows = [
        f"{way} {name}" for way in ("conditional", "joint", "corrected") for name in ("mean", "tau")
    ]
    index = pd.MultiIndex.from_product([truth, rows, ["post_sd", "ijse", "interval"]])
    coverage = pd.DataFrame(
        {"coverage_truth": 0.95, "coverage_truth_mcse": error}, index
    ).sort_index()
    coverage.loc[low, "coverage_truth"] = 0.9
    found = mixed_report.findings(coverage, truth)
    for name in "conditional", "joint", "default":
        assert found[f"{name}_verdict"] == mixed_report.VERDICTS[name, short and name == verdict]
    assert mixed_report.coverage_table(coverage, truth).count("*") == short


def test_the_conditional_likelihood_is_doubted_and_the_corrected_one_is_not():
    fit = mixed.logistic(110, 5, -0.5, 2.5, 1000, np.random.default_rng(3))
    doubted = {likelihood: warned for likelihood, *_, warned in mixed_report.against_exact(fit)}
    assert doubted["Conditional"]
    assert not doubted["Corrected"]
