"""Stacked imputations and the choice of estimate, from the commands and the your-data notebook."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ijse
from ijse.cli import main
from ijse.report import results
from scripts.parameters import declared

YOUR_DATA = Path(__file__).parents[1] / "notebooks/your-data.ipynb"
MODELS = {
    "mediation --x x --m m --y y": {"x": "x", "m": "m", "y": "y"},
    "anova --y m --group arm": {"y": "m", "group": "arm"},
    "regression --y y --predictors m": {"y": "y", "predictors": "m"},
    "multilevel --y m --cluster site": {"y": "m", "cluster": "site"},
}


@pytest.fixture
def stack(tmp_path, monkeypatch):
    """The original data with 30 gaps, and then three imputations."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(7)
    data = pd.DataFrame(rng.normal(size=(120, 3)).round(3), columns=["x", "m", "y"])
    data = data.assign(arm=np.arange(120) % 3, site=np.arange(120) // 2)
    gaps = data.index < 30
    fills = [np.nan, *rng.normal(size=(3, 120)).round(3)]
    copies = [data.assign(m=data["m"].mask(gaps, fill), imp=k) for k, fill in enumerate(fills)]
    stack = pd.concat(copies, ignore_index=True)
    stack.to_csv("stack.csv", index=False)
    return stack


@pytest.fixture
def command(capsys):
    """Gives a command's JSON, or else its error."""

    def run(line):
        status = main(f"{line} --seed 3 --format json".split())
        out, error = capsys.readouterr()
        return error if status else json.loads(out)

    return run


def summary(document):
    return pd.DataFrame(document["summary"]).set_index("functional").astype(float)


def test_the_column_of_cases_is_not_taken_for_that_of_imputations(stack, command):
    stack.assign(case=stack.index % 120).to_csv("stack.csv", index=False)
    error = command("mediation stack.csv --x x --m m --y y --imputation case")
    assert "column 'case' parts the table into 119 data sets" in error
    assert "whole copies of the data, not cases or groups" in error


def test_waves_of_a_panel_are_not_pooled_in_silence(stack, command):
    line = "regression stack.csv --y y --predictors x --imputation imp"
    assert "in common" not in str(command(line)["warnings"])
    new_scores = np.random.default_rng(1).normal(size=len(stack))
    stack.assign(y=new_scores).to_csv("stack.csv", index=False)
    assert "almost no value of 'y' in common" in str(command(line)["warnings"])


def by_hand(stack, analysis, **options):
    rng = np.random.default_rng(3)
    copies = stack[stack["imp"] > 0].groupby("imp")
    return ijse.pool([analysis(copy, rng=rng, **options) for _, copy in copies])


@pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")
@pytest.mark.parametrize("line", MODELS)
def test_each_command_pools_all_but_the_original(stack, command, line):
    found = command(f"{line} --imputation imp stack.csv")
    expected = by_hand(stack, getattr(ijse, line.split()[0]), **MODELS[line])
    assert_allclose(summary(found), expected.summary())
    assert (found["format_version"], found["n_imputations"], found["n_obs"]) == (1, 3, 120)
    assert found["notes"][0].startswith("Left out imputation 0 (120 rows)")
    assert "number them from 1" not in found["notes"][0]


@pytest.mark.parametrize("saved", ["spss.sav", "stata.dta", "labels.csv"])
def test_other_programs_files(stack, command, saved):
    labels = {"Imputation_": {0: "Original data"}}
    spss = stack.rename(columns={"imp": "Imputation_"})
    pyreadstat.write_sav(spss, "spss.sav", variable_value_labels=labels)
    pyreadstat.write_dta(spss, "stata.dta")
    spss.astype({"Imputation_": object}).replace(labels).to_csv("labels.csv", index=False)

    expected = command("regression stack.csv --y y --predictors m --imputation imp")
    line = f"regression {saved} --y y --predictors m"
    found = command(f"{line} --imputation imputation_")
    assert_frame_equal(summary(found), summary(expected))
    assert found["warnings"] == []
    [warning] = command(line)["warnings"]
    assert "ijse.pool" in warning
    assert "--imputation Imputation_" in warning


def test_each_imputation_has_draws_of_its_own(stack):
    stack[stack["imp"] > 0].to_csv("stack.csv", index=False)
    parameters = {"data_file": Path("stack.csv").resolve(), "analysis": "regression"}
    parameters |= {"y_column": "y", "predictor_columns": "x", "imputation_column": "imp"}
    result, _ = results.analyse(declared(YOUR_DATA) | parameters)
    by_imputation = result.draws["x"].to_numpy().reshape(3, -1)  # of the same data: x has no gaps
    assert np.abs(np.corrcoef(by_imputation) - np.eye(3)).max() < 0.1
    assert not any("Left out" in note for note in result.notes)


def test_the_notebook_pools_medians(stack, run_notebook):
    parameters = {"data_file": str(Path("stack.csv").resolve()), "seed": 3}
    parameters |= {"x_column": "x", "m_columns": "m", "y_column": "y"}
    parameters |= {"imputation_column": "imp", "point_estimate": "median"}
    shown = run_notebook(YOUR_DATA, parameters)
    expected = by_hand(stack, ijse.mediation, x="x", m="m", y="y", estimate="median")
    assert shown["tbl-your-data"] == results.table(expected)
    assert "3 imputations" in shown["heading"]
    assert "posterior medians. Results from 3 imputed data sets" in shown["sentence"]


def test_a_manuscripts_tests_name_the_pooled_method(stack, capsys):
    line = "anova stack.csv --y m --group arm --imputation imp --test --format markdown"
    assert main(line.split()) == 0
    assert "Li, Raghunathan, and Rubin" in capsys.readouterr().out


def test_imputations_of_only_the_incomplete_cases_draw_a_warning(stack, command):
    stack[(stack["imp"] == 0) | (stack.index % 120 < 30)].to_csv("mlong.csv", index=False)
    found = command("regression mlong.csv --y y --predictors m --imputation imp")
    assert "mi convert flong" in found["warnings"][0]


def test_a_complete_number_0_is_left_out_with_advice(stack, command):
    stack[stack["imp"] > 0].eval("imp = imp - 1").to_csv("python.csv", index=False)
    found = command("regression python.csv --y y --predictors m --imputation imp")
    assert found["n_imputations"] == 2
    assert "number them from 1" in found["notes"][0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.drop(columns="imp"), "imputation: there is no column 'imp'"),
        (lambda t: t[t["imp"] < 2], "at least two imputed data sets.*it has 1"),
        (lambda t: t.assign(imp=t["imp"].mask(t.index == 5)), "'imp' is empty in line 7"),
        (lambda t: t.assign(m=t["m"].mask(t["imp"] == 3, 1)), "In imputation 3: .*'m'"),
    ],
)
def test_a_faulty_stack_is_refused(stack, command, change, cause):
    change(stack).to_csv("faulty.csv", index=False)
    error = command("regression faulty.csv --y y --predictors m --imputation imp")
    assert re.search(cause, error)


@pytest.mark.parametrize(("text", "probability"), [("median", 0.5), ("0.9", 0.9)])
def test_the_estimate_is_chosen_on_the_command_line(stack, command, text, probability):
    found = command(f"regression stack.csv --y y --predictors x --estimate {text}")
    draws = ijse.regression(stack[["x", "y"]], y="y", predictors="x", rng=3).draws
    assert_allclose(summary(found)["estimate"], draws.quantile(probability))

    y = stack["y"].to_numpy()[:120]
    mu = np.random.default_rng(0).normal(y.mean(), 120**-0.5, 500)
    log_lik = pd.DataFrame(-0.5 * (y - mu[:, None]) ** 2, columns=np.arange(1, 121))
    log_lik.add_prefix("log_lik.").assign(mu=mu).to_csv("draws.csv", index=False)
    found = command(f"draws draws.csv --estimate {text}")
    assert_allclose(summary(found)["estimate"], np.quantile(mu, probability))
    assert "estimate must be" in command("draws draws.csv --estimate mode")


def test_rows_with_gaps_are_modelled_from_the_command_and_the_notebook(stack, command):
    original = stack[stack["imp"] == 0]
    original.to_csv("gaps.csv", index=False)
    expected = ijse.mediation(original, x="x", m="m", y="y", incomplete="model", rng=3).summary()
    found = command("mediation gaps.csv --x x --m m --y y --incomplete model")
    assert found["n_obs"] == 120
    assert_allclose(summary(found), expected)

    parameters = {"data_file": Path("gaps.csv").resolve(), "incomplete_rows": "model", "seed": 3}
    parameters |= {"x_column": "x", "m_columns": "m", "y_column": "y"}
    assert_allclose(results.analyse(declared(YOUR_DATA) | parameters)[0].summary(), expected)
    assert "pool" in command("anova gaps.csv --y m --group arm --incomplete model")


def test_copies_numbered_by_hand_draw_the_warning_and_a_flag_of_that_name_does_not(survey):
    stacked = pd.concat(survey.assign(imputation=number) for number in (1, 2, 3))
    with pytest.warns(ijse.DataWarning, match="stacked imputations"):
        ijse.regression(stacked, y="y", predictors="w")
    flagged = survey.assign(imputation=survey["x"] > 3)
    assert not ijse.regression(flagged, y="y", predictors="w", rng=1).warnings
