"""The comparison with the paper, tried on the paper's own figures and on altered copies."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ijse.report.labels import CELL, STUDIES
from ijse.report.notebook import MIME_TYPE
from ijse.report.published import comparable, compare, published, tally
from ijse.simulation import AnovaStudy, MediationStudy
from supplement.claims import against_others
from supplement.comparison import Comparison


def copy_of_paper():
    errors = {"se_mc": 0.001, "mean_se": 0.001, "rel_err": 0.01, "coverage": 0.01}
    errors = {f"{name}_mcse": error for name, error in errors.items()}
    return published().assign(allowance=3 * math.sqrt(2), **errors)


def comparison(folder, summary, changed=(), correlation=0.95, **everywhere):
    for name in STUDIES:
        rows = summary[summary["study"] == name]
        pairs = rows[CELL].drop_duplicates().assign(gap=0.0, gain=0.1, correlation=correlation)
        pairs = pairs.assign(gap_mcse=0.01, gain_mcse=0.01, correlation_mcse=0.01)
        data = {
            "departures": {"prior_shape": 1} if name in changed else everywhere,
            "summary": rows.to_dict("records"),
            "contrasts": pairs.to_dict("records"),
            "literal": rows.dropna(subset="seconds").to_dict("records"),
        }
        output = {"data": {MIME_TYPE: {"variables": {}, "data": data}}}
        text = json.dumps({"cells": [{"outputs": [output]}]})
        (folder / f"{name}.ipynb").write_text(text, encoding="utf-8")
    return Comparison(folder)


def test_the_published_columns_agree_with_each_other():
    paper = published()
    assert len(paper) == 72
    assert (paper["mean_se"] - paper["se_mc"] - paper["bias"]).abs().max() < 0.0015


def test_each_figure_is_counted_once():
    # 24 pairs of functional and cell, 3 set aside; a benchmark, 3 mean SEs and 3 coverages each.
    assert tally(compare(copy_of_paper())).startswith("147 of 147")
    assert "Another 21" in tally(compare(copy_of_paper()))


@pytest.mark.parametrize(("step", "differing"), [(0.99, 0), (1.01, 63), (-1.01, 63)])
def test_the_allowance_is_three_root_two_errors_plus_rounding(step, differing):
    ours = copy_of_paper()
    ours["mean_se"] += step * (3 * math.sqrt(2) * 0.001 + 0.0005)
    assert (compare(ours)["verdict"] == "differs").sum() == differing


def test_a_miss_is_shown_in_its_row(tmp_path):
    ours = copy_of_paper()
    ours.loc[ours.eval("study == 'anova' and size == 400 and method == 'ijse'"), "coverage"] = 0.5
    found = comparison(tmp_path, ours)
    (row,) = [line for line in found.cells("eta2").splitlines() if "Differs in coverage" in line]
    assert row.replace("|", " ").split()[:7] == [
        "IJSE",
        "0.042",
        "0.042",
        "(0.001)",
        "90",
        "50",
        "(1)",
    ]
    assert "146 of 147" in found.verdict()
    assert "coverage (IJSE) for η²" in found.variables()["largest"]
    assert len(found.distances().axes[2].lines) == 1 + 7 * 3


def test_three_claims_disagree_with_the_papers_own_tables(tmp_path):
    claims = comparison(tmp_path, copy_of_paper()).claims
    assert list(claims.loc[~claims["consistent"], "paper"]) == ["87% to 91%", "7 to 18", "7 to 27"]


@pytest.mark.parametrize(
    ("correlation", "verdict"), [(0.94, "Holds"), (0.91, "Within error"), (0.85, "Fails")]
)
def test_a_claims_verdict_follows_the_run(tmp_path, correlation, verdict):
    claims = comparison(tmp_path, copy_of_paper(), correlation=correlation).claims
    assert claims.loc[claims["claim"].str.contains("above 0.93"), "verdict"].item() == verdict


@pytest.mark.parametrize("kept", STUDIES)
def test_a_changed_study_is_left_out(tmp_path, kept):
    found = comparison(tmp_path, copy_of_paper(), changed=set(STUDIES) - {kept})
    assert set(found.figures["study"]) == {kept}
    assert "leaves out" in found.variables()["verdict"]
    verdicts = found.claims.set_index("claim")["verdict"]
    assert (
        verdicts["Wrong model: the posterior SD is always too small (ab aside)"] == "Not compared"
    )
    assert (verdicts["η²: the IJSE covers 89% to 92%"] == "Holds") == (kept == "anova")


@pytest.mark.parametrize(
    ("design", "changes", "cells"),
    [
        (AnovaStudy, {"replications": 1000, "seed": 5, "n_boot": 20}, 3),
        (AnovaStudy, {"sizes": [100, 400], "dgps": ["misspecified", "normal"]}, 1),
        (AnovaStudy, {"dgps": "normal"}, 0),
        (AnovaStudy, {"nu": 30}, 0),
        (AnovaStudy, {"prior_variance": 1}, 0),
        (MediationStudy, {"nu": 30}, 3),  # the correct process has no nu
    ],
)
def test_a_cell_is_compared_if_its_process_prior_and_size_are_the_papers(design, changes, cells):
    study = design(**changes)
    rows = pd.DataFrame({"dgp": cell.dgp, "size": cell.size} for cell in study.cells)
    assert len(comparable(study, rows)) == cells


def test_more_replications_do_not_shrink_the_papers_share_of_the_allowance():
    # One replication has an SD of 1, so a mean of R has an SE of 1 / sqrt(R).
    rows = pd.DataFrame({"dgp": ["misspecified"], "size": [200]})
    allowance = comparable(AnovaStudy(replications=1200), rows)["allowance"].item()
    assert allowance / math.sqrt(1200) == pytest.approx(3 * math.sqrt(1 / 1200 + 1 / 300))


def test_fewer_resamples_leave_out_only_the_claims_that_depend_on_them(tmp_path):
    found = comparison(tmp_path, copy_of_paper(), n_boot=20)
    verdicts = found.claims.groupby("topic")["verdict"].agg(set)
    assert verdicts["speed"] == verdicts["agreement"] == {"Not compared"}
    assert verdicts["order"] == {"Holds", "Set aside"}
    assert "147 of 147" in found.verdict()
    assert "`n_boot`" in found.variables()["lengths"]


def test_coverages_that_all_lean_one_way_are_pointed_out(tmp_path):
    ours = copy_of_paper()
    assert "no functional" in comparison(tmp_path, ours).variables()["leaning"]
    ours.loc[ours["study"] == "anova", "coverage"] -= 0.02
    assert comparison(tmp_path, ours).variables()["leaning"] == (
        "All 9 of our coverages for η² lie below the published ones. The mean gap is 2.0 points, "
        "with a standard error of about 0.8."
    )


def three_methods():
    """Estimates with an SD of exactly 1, and unrelated SEs that average 0.5, 0.8 and 0.9."""
    estimate, *noise = stats.zscore(np.random.default_rng(0).normal(size=(4, 300)), 1, ddof=1)
    ses = np.array([[0.5], [0.8], [0.9]]) * (1 + 0.1 * np.array(noise))
    labels = {"study": "anova", "dgp": "misspecified", "functional": "eta2", "estimate": estimate}
    cell = pd.DataFrame(labels | dict(zip(["post_sd", "ijse", "bootstrap"], ses, strict=True)))
    return pd.concat(cell.assign(size=n, replication=range(300)) for n in (200, 400, 600))


def test_contrasts_match_their_definitions():
    rows = three_methods()
    found = against_others(rows).iloc[0]
    assert (found["gain"], found["gap"]) == pytest.approx((0.3, -0.1))
    assert found["correlation"] == pytest.approx(stats.pearsonr(rows.ijse, rows.bootstrap)[0])
    assert found["correlation_mcse"] == pytest.approx(1 / math.sqrt(300), rel=0.15)


def test_contrasts_come_from_the_replicates_where_a_notebook_exports_them(tmp_path):
    comparison(tmp_path, copy_of_paper())
    notebook = json.loads((path := tmp_path / "anova.ipynb").read_text(encoding="utf-8"))
    exported = notebook["cells"][0]["outputs"][0]["data"][MIME_TYPE]
    del exported["data"]["contrasts"]
    for tables, gap in ({}, "–"), ({"replicates": three_methods().to_csv()}, "−10"):
        exported["tables"] = tables
        path.write_text(json.dumps(notebook), encoding="utf-8")
        assert Comparison(tmp_path).claims.set_index("claim")["ours"]["η²: within 5 points"] == gap


def test_a_missing_or_unfinished_notebook_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"no executed notebook at .*mediation\.ipynb"):
        Comparison(tmp_path)
    (tmp_path / "mediation.ipynb").write_text('{"cells": []}', encoding="utf-8")
    with pytest.raises(ValueError, match="not been run to its end"):
        Comparison(tmp_path)
