"""The warning about a wrong model for the gaps, against the estimate from before they were made."""

import numpy as np
import pandas as pd
import pytest

import ijse

pytestmark = pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")


def people(rng, size, *, skewed=False, bend=0.0, b=0.5):
    errors = rng.exponential(size=(2, size)) - 1 if skewed else rng.normal(size=(2, size))
    x = rng.normal(size=size)
    m = 0.5 * x + bend * x**2 + errors[0]
    return pd.DataFrame({"x": x, "m": m, "y": b * m + errors[1]})


def lose(data, column, cause, rng):
    reluctance = 0.5 * rng.normal(size=len(data)) + (data[cause] if cause else 0)
    return data.assign(**{column: data[column].mask(reluctance > np.quantile(reluctance, 0.7))})


def fit(data, **options):
    paths = {"x": "x", "m": "m", "y": "y"}
    return ijse.mediation(data, **paths, incomplete="model", n_draws=400, rng=1, **options)


def signs(result):
    return " ".join(text for text in result.warnings if text.startswith("The gaps in"))


@pytest.mark.parametrize(
    ("shape", "column", "cause", "sign"),
    [
        ({"skewed": True}, "m", "y", "differ in 'y', whose errors are skewed"),
        ({"bend": 0.5}, "m", "x", "'m' follows 'x' along a curve"),
        ({}, "m", "y", ""),
        ({"skewed": True}, "m", "x", ""),
        ({"skewed": True}, "m", None, ""),
        ({"skewed": True}, "y", "m", ""),
        ({"skewed": True, "b": 0}, "m", "y", ""),
        ({"bend": 0.5}, "m", None, ""),
    ],
)
def test_the_warning_comes_just_where_the_gaps_move_the_estimate(shape, column, cause, sign):
    rng = np.random.default_rng(1)
    moves = []
    warnings = []
    for _ in range(6):
        whole = people(rng, 2000, **shape)
        result = fit(lose(whole, column, cause, rng))
        row = result.summary().loc["indirect"]
        before = fit(whole).summary().loc["indirect", "estimate"]
        moves.append((row["estimate"] - before) / row["ijse"])
        warnings.append(signs(result))
    if sign:
        assert abs(np.mean(moves)) > 3
        assert all(sign in text for text in warnings)
    else:
        assert abs(np.mean(moves)) < 1
        assert sum(map(bool, warnings)) <= 1  # chance gives one in about 50 samples


def test_gaps_by_chance_draw_no_warning_however_skewed_the_outcome():
    rng = np.random.default_rng(1)
    warned = 0
    for _ in range(20):
        data = people(rng, 1000)
        data["y"] = 0.5 * data["m"] + rng.lognormal(size=1000) / 2
        warned += bool(signs(fit(lose(data, "m", None, rng))))
    assert warned <= 1


def test_adding_the_square_removes_the_bias_and_the_warning():
    rng = np.random.default_rng(1)
    data = lose(people(rng, 2000, bend=0.5), "m", "x", rng)
    result = fit(data.assign(square=data["x"] ** 2), covariates=["square"])
    row = result.summary().loc["indirect"]
    assert abs(row["estimate"] - 0.25) < 3 * row["ijse"]
    assert not signs(result)


def test_two_columns_that_go_missing_together_are_judged_by_the_rest():
    rng = np.random.default_rng(1)
    data = lose(people(rng, 500, skewed=True), "m", "y", rng)
    data["w"] = np.where(data["m"].isna(), np.nan, rng.normal(size=500))
    with pytest.warns(ijse.ModelWarning, match="gaps in 'm' .* differ in 'y'"):
        ijse.regression(data, y="y", predictors=["w", "x", "m"], incomplete="model", rng=1)


def test_copies_within_a_cluster_are_no_more_evidence():
    rng = np.random.default_rng(1)
    copied = [lose(people(rng, 100), "m", "y", rng).reset_index() for _ in range(6)]
    copied = [pd.concat([data] * 30, ignore_index=True) for data in copied]
    assert any(signs(fit(data)) for data in copied)
    assert not any(signs(fit(data, cluster="index")) for data in copied)


def test_skew_that_the_sampling_weights_undo_draws_no_warning():
    rng = np.random.default_rng(1)
    everyone = lose(people(rng, 6000), "m", "y", rng)
    everyone["weight"] = np.where(everyone["y"] < -0.5, 8.0, 1.0)
    sample = everyone[rng.random(6000) < 1 / everyone["weight"]]
    assert "skewed" in signs(fit(sample))
    assert not signs(fit(sample, sampling_weights="weight"))
