"""The comparison with the paper, tried on the paper's own figures and on altered copies."""

import json
import math

import pandas as pd
import pytest

from ijse.report.labels import STUDIES
from ijse.report.notebook import MIME_TYPE
from ijse.report.published import comparable, compare, published, tally
from ijse.simulation import AnovaStudy, MediationStudy
from supplement.comparison import Comparison


def copy_of_paper():
    errors = {"se_mc": 0.001, "mean_se": 0.001, "rel_err": 0.01, "coverage": 0.01}
    errors = {f"{name}_mcse": error for name, error in errors.items()}
    return published().assign(both_runs=math.sqrt(2), **errors)


def comparison(folder, summary, changed=(), **everywhere):
    for name in STUDIES:
        rows = summary[summary["study"] == name]
        data = {
            "departures": {"prior_shape": 1} if name in changed else everywhere,
            "summary": rows.to_dict("records"),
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


def test_the_allowance_column_is_in_the_units_of_the_figure():
    ours = copy_of_paper()
    ours["coverage"] += 0.04
    rows = compare(ours).query("measure == 'coverage'")
    assert rows["allowance"].tolist() == pytest.approx([3 * 0.01 * math.sqrt(2) + 0.005] * 72)
    assert rows["errors_apart"].tolist() == pytest.approx([3.5 / math.sqrt(2)] * 72)
    assert rows["multiplier"].tolist() == pytest.approx([3 * math.sqrt(2)] * 72)
    assert tally(compare(ours)).startswith("147 of 147")
    assert "and 84 within two" in tally(compare(ours))


def test_the_released_columns_keep_their_places():
    released = "study dgp size functional method allowance measure published ours mcse distance"
    assert list(compare(copy_of_paper()))[:12] == [*released.split(), "verdict"]


def test_a_miss_is_shown_in_its_row(tmp_path):
    ours = copy_of_paper()
    ours.loc[ours.eval("study == 'anova' and size == 400 and method == 'ijse'"), "coverage"] = 0.5
    found = comparison(tmp_path, ours)
    (row,) = [line for line in found.cells("eta2").splitlines() if "**" in line]
    assert " ".join(row.replace("|", " ").split()) == "IJSE 0.042 0.042 (0.001) 90 50 (1) **27.9**"
    assert "not all are within three" in found.verdict()
    assert len(found.distances().axes[2].lines) == 1 + 7 * 3


@pytest.mark.parametrize("kept", STUDIES)
def test_a_changed_study_is_left_out(tmp_path, kept):
    found = comparison(tmp_path, copy_of_paper(), changed=set(STUDIES) - {kept})
    assert set(found.figures["study"]) == {kept}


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
    in_print = published()[["dgp", "size"]].drop_duplicates()
    assert len(comparable(study, rows).merge(in_print)) == cells


def test_more_replications_do_not_shrink_the_papers_share_of_the_allowance():
    # One replication has an SD of 1, so a mean of R has an SE of 1 / sqrt(R).
    rows = pd.DataFrame({"dgp": ["misspecified"], "size": [200]})
    factor = comparable(AnovaStudy(replications=1200), rows)["both_runs"].item()
    assert factor / math.sqrt(1200) == pytest.approx(math.sqrt(1 / 1200 + 1 / 300))


def test_a_run_with_fewer_resamples_is_compared_and_says_so(tmp_path):
    variables = comparison(tmp_path, copy_of_paper(), n_boot=20).variables()
    assert "has 147 figures to compare" in variables["counts"]
    assert "up to about 7 beyond two" in variables["counts"]
    assert "resamples differ" in variables["lengths"]


def test_coverages_that_lean_one_way_are_averaged(tmp_path):
    ours = copy_of_paper()
    ours.loc[ours["study"] == "anova", "coverage"] -= 0.02
    table = comparison(tmp_path, ours).leaning()
    (row,) = [line for line in table.splitlines() if "η²" in line]
    assert "−2.0 (0.8)" in row  # three independent sizes, each with an SE of √2 points


def test_a_missing_or_unfinished_notebook_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"no executed notebook at .*mediation\.ipynb"):
        Comparison(tmp_path)
    (tmp_path / "mediation.ipynb").write_text('{"cells": []}', encoding="utf-8")
    with pytest.raises(ValueError, match="not been run to its end"):
        Comparison(tmp_path)
