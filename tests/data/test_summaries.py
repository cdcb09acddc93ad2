import re

import numpy as np
import pandas as pd
import pytest

import ijse

BLOCKS = {
    "mean and SE": {"Mean": "mean", "SE": "sem"},
    "initials": {"M": "mean", "SD": "std"},
    "Finnish": {"Keskiarvo": "mean", "Keskihajonta": "std", "Lukumäärä": "count"},
    "Japanese": {"平均": "mean"},
    "total": {"Razem": "sum"},
    "no labels": {"": "mean", " ": "std"},
    "many": {name: name for name in ("count", "mean", "std", "min", "median", "max")},
    "one unknown": {"Mean": "mean", "Skew": "skew", "SD": "std"},
}


def with_foot(frame, block, digits, gap=0, label="id", columns=("m", "y", "age")):
    rows = [{}] * gap + [
        {label: name, **frame[list(columns)].agg(statistic).round(digits)}
        for name, statistic in block.items()
    ]
    return pd.concat([frame.astype(object), pd.DataFrame(rows, dtype=object)], ignore_index=True)


@pytest.mark.parametrize("name", BLOCKS)
@pytest.mark.parametrize(
    ("suffix", "digits", "gap", "label"),
    [("csv", 2, 0, "id"), ("xlsx", 12, 1, "id"), ("csv", 1, 0, "arm"), ("tsv", 3, 2, "arm")],
)
def test_summaries_under_the_data_are_skipped(trial, save, name, suffix, digits, gap, label):
    frame = ijse.read_data(save(with_foot(trial, BLOCKS[name], digits, gap, label), suffix))
    assert frame.to_numpy().tolist() == trial.to_numpy().tolist()
    assert "Skipped" in frame.attrs["ijse"]["notes"][0]


def test_summaries_of_scores_leave_the_clean_result(save, mediate, assert_same):
    scores = pd.DataFrame(np.random.default_rng(3).normal(100, 15, (60, 3)).round())
    scores = scores.set_axis(["arm", "m", "y"], axis=1).assign(id=[f"P{i}" for i in range(60)])
    foot = with_foot(scores, BLOCKS["initials"], 2, columns=["arm", "m", "y"])
    assert_same(mediate(save(foot, sep=";", decimal=",")), scores)


def test_the_means_of_each_group_at_the_foot(trial, save):
    means = trial.groupby("arm")[["m", "y", "age"]].mean().round(2).rename_axis("id").reset_index()
    assert len(ijse.read_data(save(pd.concat([trial, means])))) == 60


def test_a_mean_that_counted_the_missing_codes(trial, save):
    trial.loc[4, "m"] = 999
    path = save(with_foot(trial, BLOCKS["initials"], 2))
    assert ijse.read_data(path, missing=[999])["m"].count() == 59


@pytest.mark.parametrize("seed", range(20))
def test_a_typical_last_case_is_a_case(save, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(1, 6, (rng.integers(6, 60), 4)), columns=list("abcd"))
    frame.loc[len(frame)] = frame.mean().round().astype(int)
    frame.insert(0, "who", [*(f"{chr(97 + i % 26)}{'x' * i}" for i in frame.index[1:]), "Max"])
    back = ijse.read_data(save(frame))
    assert len(back) == len(frame)
    assert not back.attrs["ijse"]["doubts"]


@pytest.mark.parametrize("visits", [[1, 2, 1, 4, 3], [1, 2, 1, 3, 7]])
def test_a_group_called_total(save, visits):
    surgery = ["partial"] * 3 + ["total"] * 2
    frame = pd.DataFrame({"id": range(1, 6), "surgery": surgery, "visits": visits})
    assert ijse.read_data(save(frame))["surgery"].tolist() == surgery


def test_means_under_each_group_draw_a_warning(trial, save, mediate):
    parts = [with_foot(part, {"Moyenne": "mean"}, 2) for _, part in trial.groupby("arm")]
    result = mediate(save(pd.concat(parts)), x="age")
    assert "line 32 looks like a subtotal" in result.warnings[0]


@pytest.mark.parametrize("gap", [0, 1])
def test_each_groups_summaries_under_one_label(trial, save, gap):
    groups = trial.groupby("arm")[["m", "y", "age"]]
    foot = [groups.agg(name).round(2).reset_index().assign(id=name) for name in ("mean", "std")]
    path = save(pd.concat([trial, pd.DataFrame([{}] * gap), *foot]).drop(columns="site"), "xlsx")
    assert len(ijse.read_data(path)) == 60


@pytest.mark.parametrize("name", BLOCKS)
@pytest.mark.parametrize("digits", [1, 12])
def test_summaries_in_a_dataframe_draw_a_warning(trial, save, mediate, name, digits):
    frame = pd.read_excel(save(with_foot(trial, BLOCKS[name], digits), "xlsx"), engine="openpyxl")
    result = mediate(frame, x="age")
    assert result.n_obs == len(frame)
    assert re.search("other summaries.*delete rows? 60", result.warnings[0])
    assert "summaries" not in str(mediate(frame).warnings)  # They have no arm, so are dropped.
    assert "summaries" not in str(mediate(trial, x="age").warnings)


def test_summaries_added_in_pandas_beside_columns_of_any_kind(trial, mediate):
    frame = trial[["m", "y", "age"]].astype(float)
    frame.loc["mean"] = frame.mean()
    frame.insert(0, "tags", [[i, 1] for i in range(61)])
    frame.insert(0, "arm", pd.Categorical(["a", "b"] * 30 + [None]))
    frame["kids"] = pd.array([None, 1] * 30 + [None], "Int64")
    assert "delete row 'mean'" in mediate(frame, x="age").warnings[0]
