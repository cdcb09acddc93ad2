"""What ``ijse reproduce`` prints and writes."""

import subprocess
import sys
from functools import partial

import pandas as pd
import pytest

from ijse.report import reproduce as module
from ijse.report.published import published
from ijse.report.reproduce import reproduce
from ijse.simulation import run


@pytest.fixture
def short_chains(monkeypatch):
    short = {"n_draws": 50, "burn_in": 10, "n_boot": 3, "boot_draws": 10, "boot_burn_in": 5}
    designs = {name: partial(design, **short) for name, design in module.DESIGN_OF.items()}
    monkeypatch.setattr(module, "DESIGN_OF", designs)


def test_everything_is_written_and_a_short_run_is_compared(tmp_path, capsys, short_chains):
    reproduce([], tmp_path, replications=3, jobs=1)
    printed = capsys.readouterr().out
    assert printed.isascii()
    assert " of 147 published figures agree" in printed

    summary, paper = pd.read_csv(tmp_path / "summary.csv"), published()
    assert list(summary.columns[:11]) == list(paper.columns)
    assert summary.iloc[:, :5].equals(paper.iloc[:, :5])
    assert len(pd.read_csv(tmp_path / "replicates.csv")) == 3 * 24
    assert [file.read_bytes()[1:4] for file in tmp_path.glob("*.png")] == [b"PNG"] * 10
    assert not list(tmp_path.glob("*.partial"))


def test_a_rerun_resumes_and_holds_only_the_study_asked_for(tmp_path, short_chains):
    reproduce(["icc"], tmp_path, replications=3, jobs=1)
    first = (tmp_path / "summary.csv").read_bytes()
    assert set(pd.read_csv(tmp_path / "replicates.csv")["study"]) == {"icc"}
    reproduce(["icc"], tmp_path, replications=3, jobs=1)
    assert (tmp_path / "summary.csv").read_bytes() == first  # run times too, so nothing was redone


def test_the_papers_design_is_compared(tmp_path, capsys, monkeypatch, short_chains):
    small = run(module.DESIGN_OF["anova"](replications=3), jobs=1, progress=False)
    monkeypatch.undo()
    monkeypatch.setattr(
        module, "run", lambda study, **_: type(small)(study, small.replicates, small.summary)
    )
    reproduce(["anova"], tmp_path, seed=7)
    assert " of 21 published figures agree" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("studies", "options", "message"),
    [
        (["mediation", "anvoa"], {}, "one of 'mediation', 'anova'.*got 'anvoa'"),
        ([], {"replications": 1}, "replications"),
        ([], {"seed": -1}, "seed"),
        ([], {"jobs": 0}, "jobs"),
    ],
)
def test_bad_arguments_stop_before_anything_is_made(tmp_path, studies, options, message):
    with pytest.raises(ValueError, match=message):
        reproduce(studies, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_file_is_not_taken_for_a_folder(tmp_path):
    (tmp_path / "out").write_text("mine", encoding="utf-8")
    with pytest.raises(ValueError, match="out must be a folder"):
        reproduce([], tmp_path / "out")
    assert (tmp_path / "out").read_text(encoding="utf-8") == "mine"


def test_neither_ipython_nor_pyplot_is_loaded():
    code = "import sys, ijse.report.reproduce\n"
    code += "print({'IPython', 'matplotlib.pyplot'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
