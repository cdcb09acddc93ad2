"""The real-data and your-data notebooks, and the machinery that they share."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import papermill
import pypandoc
import pytest
from pandas.testing import assert_frame_equal

import ijse
from ijse.report import results
from ijse.report.markdown import escape
from ijse.report.your_data import to_list
from scripts.parameters import declared
from supplement.exports import read_export

ROOT = Path(__file__).parents[2]
YOUR_DATA = ROOT / "notebooks/your-data.ipynb"
ROLES = {"x_column": "arm", "m_columns": "sleep, hours", "y_column": 2024}


def quoted(name):
    text = (ROOT / f"chapters/{name}.qmd").read_text(encoding="utf-8")
    return set(re.findall(rf"var {name}\.(\w+)", text))


@pytest.fixture(scope="module")
def real():
    """The notebook's variables, with its own seed and draws but fewer refits."""
    cells = json.loads((ROOT / "notebooks/real-data.ipynb").read_text(encoding="utf-8"))["cells"]
    namespace = {}
    for cell in cells:
        if cell["cell_type"] == "code":
            with warnings.catch_warnings():
                exec("".join(cell["source"]), namespace)
        if "parameters" in cell["metadata"].get("tags", ()):
            namespace["n_boot"] = 200
            namespace["export"] = lambda found, *_, **__: namespace.update(variables=found)
    return namespace


def test_real_data_match_lavaan_lm_and_lme4(real):
    peers = real["peers"]
    assert len(peers) == 15
    assert ((peers["estimate"] - peers["Its estimate"]).abs() < 0.35 * peers["Its SE"]).all()
    np.testing.assert_allclose(peers["ijse"], peers["Its SE"], rtol=0.12)


def test_real_data_match_the_bootstrap(real):
    # 200 refits have a Monte Carlo error of 5%, and this is the worst of 39 comparisons.
    np.testing.assert_allclose(real["summary"]["ijse"], real["summary"]["bootstrap"], rtol=0.2)


def test_ignoring_schools_hides_the_design_effect(real):
    assert real["ratio"]["HSB, sector (students)", "eta2"] == pytest.approx(1, abs=0.1)
    assert real["ratio"]["HSB, sector (schools)", "eta2"] > 2


def test_influence_predicts_the_refits(real):
    np.testing.assert_allclose(real["predicted"], real["refitted"], rtol=0.15)


def test_real_data_exports_what_its_chapter_quotes(real):
    assert set(real["variables"]) == quoted("real-data")


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    arm = rng.choice(["drug", "placebo"], 300)
    sleep = (arm == "drug") + rng.normal(size=300)
    columns = {"arm": arm, "sleep, hours": sleep, "2024": sleep + rng.normal(size=300)}
    columns |= {"age at entry": rng.integers(20, 60, 300), "site": rng.integers(1, 4, 300)}
    columns |= {"total": rng.normal(size=300), "ward": np.repeat(np.arange(60), 5)}
    return pd.DataFrame(columns).round(3)


@pytest.fixture
def analyse(study, tmp_path):
    study.to_csv(tmp_path / "study.csv", index=False)
    defaults = declared(YOUR_DATA) | {"data_file": str(tmp_path / "study.csv")}
    return lambda **parameters: results.analyse(defaults | parameters)[0]


def test_papermill_gives_the_functions_result(study, tmp_path):
    saved = study.copy()
    saved.loc[:2, "age at entry"] = -99
    saved.to_csv(tmp_path / "my study.csv", sep=";", decimal=",", index=False)
    parameters = ROLES | {  # each as `-p` would pass it
        "data_file": "my study.csv",
        "covariate_columns": "age at entry, site",
        "categorical_columns": "site",
        "reference_levels": "arm=placebo, site=2",
        "file_missing": -99,
        "interval_level": 0.9,
        "n_boot": 10,
        "seed": 7,
    }
    done = papermill.execute_notebook(
        YOUR_DATA, tmp_path / "out.ipynb", parameters, cwd=tmp_path, progress_bar=False
    )
    exported = read_export(tmp_path / "out.ipynb")
    expected = ijse.mediation(
        study[3:],
        x="arm",
        m="sleep, hours",
        y="2024",
        covariates=["age at entry", "site"],
        reference={"arm": "placebo", "site": 2},
        level=0.9,
        n_boot=10,
        rng=7,
    ).summary()
    summary = pd.DataFrame(exported["data"]["summary"]).set_index("functional")
    assert_frame_equal(summary, expected, check_like=True)

    words = exported["variables"]
    assert set(words) == {"source", "heading", "remarks", "sentence"}
    assert "my study.csv" in words["source"]
    assert "Dropped 3 of 300" in words["remarks"]
    estimate, se = expected.loc["indirect", ["estimate", "ijse"]]
    assert f"was {estimate:.2f}, *SE* = {se:.2f}, 90% CI" in words["sentence"]
    outputs = {cell.source.partition("\n")[0]: cell.get("outputs") for cell in done.cells}
    [table], [figure] = outputs["#| label: tbl-your-data"], outputs["#| label: fig-your-data"]
    assert "Bootstrap" in table.data["text/markdown"]
    assert "image/png" in figure.data


@pytest.mark.parametrize(
    "text", ["site,total", "site total", "[site, total]", "['site', 'total']", '["site","total"]']
)
def test_a_list_may_come_as_text(analyse, text):
    result = analyse(**ROLES, covariate_columns=text)
    assert results.heading(result).startswith(
        "**Mediation: arm → sleep, hours → 2024, adjusted for site, total.**"
    )


@pytest.mark.parametrize(
    "terms",
    ["arm:total, arm : age at entry", [["arm", "total"], "arm:age at entry"]],
    ids=["text", "lists"],
)
def test_regression_with_interactions_and_clusters_within_sites(analyse, study, terms):
    result = analyse(
        analysis="regression",
        y_column=2024,
        predictor_columns="arm, total, age at entry",
        interaction_terms=terms,
        cluster_column="site, ward",
    )
    expected = ijse.regression(
        study,
        y="2024",
        predictors=["arm", "total", "age at entry"],
        interactions=[("arm", "total"), ("arm", "age at entry")],
        cluster=["site", "ward"],
        rng=1,
    )
    assert result.n_units == len(study.groupby(["site", "ward"]))
    assert_frame_equal(result.summary(), expected.summary())
    assert results.worded(result)[:3] == [
        "R²",
        "arm (placebo vs. drug) where total = 0 and age at entry = 0",
        "total where arm = drug",
    ]


@pytest.mark.parametrize("missing", ["V5=3", "[V5 = 3]", ["V5=3"], {"V5": [3]}, {"V5": 3}])
def test_no_header_a_code_for_one_column_and_a_cluster_of_two(study, tmp_path, missing):
    study.to_csv(tmp_path / "bare.csv", header=False, index=False)
    parameters = {"data_file": tmp_path / "bare.csv", "file_header": False, "analysis": "anova"}
    parameters |= {"y_column": "V3", "group_column": "V1", "cluster_column": "V5, V7"}
    result, _ = results.analyse(declared(YOUR_DATA) | parameters | {"file_missing": missing})
    kept = study[study["site"] != 3]  # ward 3 stays
    expected = ijse.anova(kept, y="2024", group="arm", cluster=["site", "ward"], rng=1)
    assert_frame_equal(result.summary(), expected.summary())


def test_serial_mediators(analyse):
    result = analyse(**ROLES | {"m_columns": ["total", "sleep, hours"]}, serial_mediators=True)
    assert "Indirect effect through total and then sleep, hours" in results.worded(result)


def test_a_copy_that_lacks_the_newer_parameters_still_runs():
    newer = {"predictor_columns", "interaction_terms", "serial_mediators"}
    older = {key: value for key, value in declared(YOUR_DATA).items() if key not in newer}
    assert results.analyse(older)[0].n_obs == 899


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_papermill_can_inspect_every_parameter(path):
    assert set(papermill.inspect_notebook(path)) == set(declared(path))


def test_a_quoted_name_keeps_its_comma():
    assert to_list('"a, b", c') == to_list("['a, b', 'c']") == ["a, b", "c"]


@pytest.mark.parametrize(
    ("analysis", "first", "units"),
    [
        ("mediation", "The indirect effect was", "899 observations"),
        ("anova", "The effect size η² was", "4,147 observations"),
        ("regression", "The coefficient for age where sex = Female was", "4,147 observations"),
        ("multilevel", "The ICC was", "160 clusters"),
    ],
)
def test_each_analysis_has_an_example(analyse, analysis, first, units):
    sentence = results.sentence(analyse(data_file=None, analysis=analysis))
    assert sentence.startswith(first)
    assert f"with the {units}" in sentence


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "needs x_column"),
        (ROLES | {"analysis": "medation"}, "analysis must be"),
        (ROLES | {"group_column": "site"}, "group_column has no part.*covariate_columns"),
        ({"analysis": "regression", "y_column": 2024}, "needs predictor_columns"),
        (ROLES | {"interaction_terms": "arm:site"}, "interaction_terms has no part"),
        (ROLES | {"serial_mediators": "no"}, "serial"),
        (ROLES | {"group_weights": "equal"}, "group_weights has no part"),
        (ROLES | {"reference_levels": "placebo"}, "reference_levels: write COLUMN=LEVEL"),
        (ROLES | {"covariate_columns": "site, totl"}, "'totl'.*'total'"),
        (ROLES | {"file_value_labels": "no"}, "file_value_labels"),
        (ROLES | {"debias_ijse": "no"}, "debias"),
        ({"data_file": None, "file_sep": ";"}, "file_sep is set, but data_file is not"),
        ({"data_file": None, "y_column": "mood"}, "y_column is set, but data_file is not"),
    ],
)
def test_a_slip_is_named(analyse, parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        analyse(**parameters)


def test_a_covariate_is_not_taken_for_a_functional(analyse):
    roles = {"y_column": 2024, "cluster_column": "ward", "covariate_columns": "total"}
    assert "\n| total " in results.table(analyse(analysis="multilevel", **roles))


def test_warnings_are_shown(study):
    with pytest.warns(ijse.IJSEWarning):
        result = ijse.anova(study[:30], y="2024", group="arm", rng=0)
    assert "**Warning:** Only 30 observations" in results.remarks(result)


def test_labels_stay_text():
    text = r"a <b>x</b> *y* _z_ $1$ @who [l](u) {{< var v >}} \n `c` ~s~ ^t^ &amp; a_b | x--y"
    document = json.loads(pypandoc.convert_text(escape(text), "json", "markdown"))
    [paragraph] = document["blocks"]
    # MathJax looks for mathematics in the page itself, one run of text at a time.
    alone = [part["c"][1][0] for part in paragraph["c"] if part["t"] == "Span"]
    assert [part["c"] for part in alone] == ["$", "$", "\\"]
    parts = [part["c"][1][0] if part["t"] == "Span" else part for part in paragraph["c"]]
    assert {part["t"] for part in parts} == {"Str", "Space"}
    assert "".join(part.get("c", " ") for part in parts) == text


def test_book_wide_settings_reach_only_the_parameters_meant():
    others = {
        key for path in set(ROOT.glob("notebooks/*.ipynb")) - {YOUR_DATA} for key in declared(path)
    }
    # Other notebooks that read a reader's file have these, in the same sense.
    roles = {"data_file", "x_column", "y_column", "predictor_columns", "categorical_columns"}
    roles |= {"cluster_column", "debias_ijse"}
    assert others & set(declared(YOUR_DATA)) - roles == {"seed", "n_draws", "n_boot"}


@pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")
def test_the_sentence_for_a_trial_reports_the_treatment(analyse, study):
    roles = {"analysis": "regression", "y_column": 2024, "predictor_columns": "total, arm"}
    result = analyse(**roles, compare_column="arm", sampling_weights_column="site")
    expected = ijse.regression(
        study, y="2024", predictors=["total", "arm"], compare="arm", sampling_weights="site", rng=1
    )
    assert_frame_equal(result.summary(), expected.summary())
    assert results.sentence(result).startswith("The difference in mean 2024 by arm (placebo vs.")
    assert results.sentence(result, "r2").startswith("The R² was")
    assert expected.table("latex", ["total"]) in results.manuscript_table(result, "total", "latex")
    assert results.effects(result).format == "png"


def test_a_moderator_and_a_family(analyse):
    moderated = analyse(**ROLES, moderator_column="age at entry", moderated_paths="b, direct")
    assert "direct[age at entry=mean]" in moderated.summary().index
    roles = {"analysis": "regression", "y_column": "arm", "predictor_columns": "total"}
    assert "odds ratio" in results.sentence(analyse(**roles, outcome_family="logistic"))
