"""The check that a log-likelihood is the posterior's own, on exact posteriors."""

import numpy as np
import pytest
from test_arviz import tree

import ijse

pytestmark = pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")

T = 2000


def finding(result):
    return "".join(text for text in result.warnings if "posterior's own" in text)


def regression(rng, n=300, prior_precision=0.0):
    """A model that wrongly takes the errors to be normal with SD 1. The last two slopes are 0."""
    design = np.column_stack([np.ones(n), rng.normal(3, 1, (n, 3))])
    y = design @ [1, 0.5, 0, 0] + rng.standard_t(4, n) * design[:, 1] / 2
    cov = np.linalg.inv(design.T @ design + prior_precision * np.eye(4))
    b = rng.multivariate_normal(cov @ design.T @ y, cov, T)
    return b, design, y


def rows(b, design, y):
    return -((y - b @ design.T) ** 2) / 2


@pytest.mark.parametrize("seed", range(10))
def test_quiet_on_a_wrong_model_and_on_ratios_indicators_and_null_effects(seed):
    rng = np.random.default_rng(seed)
    b, design, y = regression(rng, rng.choice([30, 100, 1000]))
    functionals = {
        "b": b,
        "ratio": b[:, 1] / b[:, 2],
        "positive": b[:, 2] > np.median(b[:, 2]),
        "product": b[:, 2] * b[:, 3],
        "squares": (b[:, 2:] ** 2).sum(axis=1),
    }
    for draws in (functionals, *functionals.values()):
        assert not finding(ijse.from_draws(draws, rows(b, design, y)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ll: 10 * ll, "accounts for"),
        (lambda ll: -2 * ll, "accounts for"),
        (lambda ll: ll / ll.shape[1], "accounts for"),
        (lambda ll: ll[:, :100], "accounts for|pulls"),
    ],
    ids=["scaled", "a deviance", "averaged", "a third of the rows"],
)
def test_a_scaled_or_partial_log_likelihood(change, message):
    b, design, y = regression(np.random.default_rng(0))
    with pytest.warns(ijse.IJSEWarning, match=f"({message}).*missing.*scaled or averaged"):
        ijse.from_draws({"b": b}, change(rows(b, design, y)))


def test_a_log_likelihood_at_centred_predictors():
    b, design, y = regression(np.random.default_rng(0))
    centred = design - [0, 3, 3, 3]
    assert "other parameters or predictors" in finding(ijse.from_draws(b, rows(b, centred, y)))


def test_censored_rows_left_in_a_potential():
    rng = np.random.default_rng(0)
    time = np.minimum(rng.exponential(1, 500), 0.5)
    event = time < 0.5
    rate = rng.gamma(event.sum(), 1 / time.sum(), T)
    log_lik = event * np.log(rate[:, None]) - rate[:, None] * time
    assert not finding(ijse.from_draws({"rate": rate}, log_lik))
    assert "pulls 'rate'" in finding(ijse.from_draws({"rate": rate}, log_lik[:, event]))


def test_a_strong_prior_is_named_as_harmless_and_is_allowed_for_if_stored():
    b, design, y = regression(np.random.default_rng(0), prior_precision=3000)
    groups = {
        "posterior": {"b": (("term",), b[None])},
        "log_likelihood": {"y": (("obs",), rows(b, design, y)[None])},
    }
    assert "strong prior" in finding(ijse.from_arviz(tree(**groups)))
    log_prior = -1500 * b[None] ** 2
    assert not finding(ijse.from_arviz(tree(**groups, log_prior={"b": (("term",), log_prior)})))
    groups["posterior"]["lprior"] = ((), log_prior.sum(axis=2))
    assert not finding(ijse.from_arviz(tree(**groups)))
