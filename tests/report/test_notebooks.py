"""The study notebooks: their defaults, their guards, and what they give the chapters."""

import ast
import json
import re
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ijse.report.notebook import MIME_TYPE, _check_history, from_parameters, from_root
from ijse.simulation import AnovaStudy, MediationStudy, MultilevelStudy
from supplement.exports import read_export

papermill = pytest.importorskip("papermill")

ROOT = Path(__file__).parents[2]
DESIGNS = {
    "mediation": MediationStudy,
    "anova": AnovaStudy,
    "icc": MultilevelStudy,
    "r2": MultilevelStudy,
}
NAMES = [*DESIGNS, "comparison", "verdicts"]
# At 50 rows an ANOVA resample all but never lacks a group, so three of them are enough.
TINY = {"sizes": 50, "replications": 2, "n_draws": 30, "burn_in": 5, "n_boot": 3, "jobs": 1}
TINY |= {"boot_draws": 10, "boot_burn_in": 2, "store": None}


def path(name):
    return ROOT / "notebooks" / f"{name}.ipynb"


def code_cells(name):
    cells = json.loads(path(name).read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@pytest.mark.parametrize("name", NAMES)
def test_committed_without_outputs(name):
    assert not any(cell["outputs"] or cell["execution_count"] for cell in code_cells(name))


@pytest.mark.parametrize(("name", "design"), DESIGNS.items())
def test_papermill_sees_every_parameter_with_the_papers_default(name, design):
    found = papermill.inspect_notebook(str(path(name)))
    assert set(found) == {*asdict(design()), "jobs", "scheduler", "store"}
    assert all(parameter["help"] for parameter in found.values())
    defaults = {key: ast.literal_eval(parameter["default"]) for key, parameter in found.items()}
    assert from_parameters(design, defaults) == design()


def test_the_chapters_get_all_they_quote_from_the_smallest_run(tmp_path, monkeypatch, run_notebook):
    shown, exhibits, variables = [], {}, {}
    monkeypatch.setattr("IPython.display.display", lambda bundle, raw: shown.append(bundle))
    monkeypatch.chdir(tmp_path)
    for name in NAMES:
        exhibits[name] = run_notebook(path(name), TINY if name in DESIGNS else {"results": "."})
        notebook = {"cells": [{"outputs": [{"data": shown.pop()}]}]}
        Path(f"{name}.ipynb").write_text(json.dumps(notebook, allow_nan=False), encoding="utf-8")
        variables[name] = read_export(f"{name}.ipynb")["variables"]
    assert len(list(tmp_path.iterdir())) == len(NAMES), "a notebook with no store wrote a file"

    pages = ["index", *(f"chapters/{name}" for name in [*DESIGNS, "comparison", "discussion"])]
    text = "".join((ROOT / f"{page}.qmd").read_text(encoding="utf-8") for page in pages)
    for name, key in re.findall(r"\{\{< var (\w+)\.(\w+) >\}\}", text):
        if name in NAMES:
            assert not re.search(r"^$|\bnan\b|\binf\b", variables[name][key]), key
    for name, label in re.findall(r"results/(\w+)\.ipynb#((?:fig|tbl)-[\w-]+)", text):
        exhibit = exhibits[name][label]
        if label.startswith("fig-"):
            assert exhibit._repr_png_()[0].startswith(b"\x89PNG")
        else:
            assert exhibit._repr_markdown_().startswith("| ")
    assert "nothing is compared" in variables["comparison"]["verdict"]


def test_the_planner_finds_the_power_of_a_pilot_whose_answer_is_known(tmp_path, run_notebook):
    # With b all but certain, the interval excludes zero when it would for a: a two-sample test
    # with d = 0.5, whose power is 34% at 40 people and 94% at 200.
    rng = np.random.default_rng(3)
    arm = np.arange(4000) % 2
    noise = pd.Series(rng.normal(size=4000)).groupby(arm).transform(lambda e: e - e.mean())
    pilot = pd.DataFrame({"arm": np.where(arm, "treated", "control"), "sleep": arm / 2 + noise})
    pilot.assign(mood=pilot["sleep"] + rng.normal(0, 0.1, 4000)).to_csv(tmp_path / "pilot.csv")
    roles = {"x_column": "arm", "m_column": "sleep", "y_column": "mood"}
    design = {"sizes": [40, 200], "replications": 100, "jobs": 1}
    shown = run_notebook(
        path("your-study"), roles | design | {"pilot_file": tmp_path / "pilot.csv"}
    )

    answer = shown["answer"]._repr_markdown_().splitlines()[1]
    assert "Pilot: 200 people" in answer
    power, coverage = map(int, re.findall(r"in (\d+)%", answer))
    assert abs(power - 94) < 3 * 2.4
    assert abs(coverage - 95) < 3 * 2.2
    assert shown["fig-plan"].png().startswith(b"\x89PNG")


def test_under_papermill_each_exhibit_is_one_output(tmp_path):
    done = papermill.execute_notebook(path("r2"), tmp_path / "r2.ipynb", TINY, progress_bar=False)
    kinds = {"#| label: fig": "image/png", "#| label: tbl": "text/markdown", "export(": MIME_TYPE}
    for start, kind in kinds.items():
        shown = [cell.outputs for cell in done.cells if cell.source.startswith(start)]
        assert shown
        assert all([set(o.data) for o in outputs] == [{kind, "text/plain"}] for outputs in shown)
    assert read_export(tmp_path / "r2.ipynb")["data"]["departures"]["sizes"] == [50]


def test_papermill_stops_on_a_misspelt_parameter(tmp_path):
    parameters = TINY | {"replicatons": 5}
    with pytest.raises(papermill.PapermillExecutionError, match="Did you mean 'replications'"):
        papermill.execute_notebook(
            path("anova"), tmp_path / "a.ipynb", parameters, progress_bar=False
        )


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [("mediation", "nu", 2), ("anova", "sizes", 21), ("icc", "replications", 1)],
)
def test_an_impossible_parameter_is_named(name, key, value, run_notebook):
    with pytest.raises(ValueError, match=key):
        run_notebook(path(name), TINY | {key: value})


OWN, CHECK = "nu = 3\nseed: int = 1", "check_parameters()\nstudy = None"
GOOD, BAD = "# Parameters\nseed = 2", "# Parameters\nsede = 2"


@pytest.mark.parametrize(
    "history",
    [
        ["", OWN, CHECK],
        ["", OWN, CHECK, "x = 1", CHECK],
        ["", "def (", OWN, GOOD, CHECK],
        ["", OWN, BAD, CHECK, GOOD, CHECK],
        ["", OWN, BAD, CHECK, OWN, CHECK],
    ],
)
def test_sound_or_mended_parameters_pass(history):
    assert _check_history(history) is None


@pytest.mark.parametrize("rerun", [[], [CHECK], [BAD, CHECK], [OWN, BAD, CHECK]])
def test_rerunning_cells_does_not_hide_a_misspelling(rerun):
    with pytest.raises(ValueError, match=r"'sede'\. Did you mean 'seed'"):
        _check_history(["", OWN, BAD, CHECK, *rerun])


def test_jupyter_and_papermill_mean_the_same_store(monkeypatch):
    for folder in (ROOT, ROOT / "notebooks"):
        monkeypatch.chdir(folder)
        assert Path(from_root("results/blocks")).resolve() == ROOT.resolve() / "results" / "blocks"
        assert from_root(None) is None
