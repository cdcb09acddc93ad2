"""Tables and sentences for a manuscript."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pypandoc
import pytest
from bs4 import BeautifulSoup

import ijse

pytestmark = pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")

NAMES = ["a_b", "50%", "<b>", "[x]*y*", "$a$ & #1", r"c\d|e--f", "~{g}^", "[h](i) @j"]


@pytest.fixture(scope="module")
def awkward():
    values = np.random.default_rng(0).normal(size=(200, 1 + len(NAMES)))
    data = pd.DataFrame(values, columns=["y", *NAMES])
    return ijse.regression(data, y="y", predictors=NAMES, rng=1)


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(1)
    arm = np.repeat(["control", "therapy"], 60)
    y = 0.9 * (arm == "therapy") + rng.normal(size=120)
    data = pd.DataFrame({"y": y, "arm": arm, "clinic": np.arange(120) // 2})
    return ijse.regression(data, y="y", predictors="arm", compare="arm", cluster="clinic", rng=1)


def cells(text, form):
    """The table as another program reads it."""
    html = text if form == "html" else pypandoc.convert_text(text, "html", form, ["--wrap=none"])
    rows = BeautifulSoup(html, "html.parser").find_all("tr")
    return [[cell.get_text().strip() for cell in row.find_all(["td", "th"])] for row in rows]


@pytest.mark.parametrize("form", ["markdown", "html"])
def test_names_stay_text(awkward, form):
    header, *rows = cells(awkward.table(form, NAMES), form)
    assert header == ["Quantity", "Estimate", "SE", "95% CI", "p"]
    assert [row[0] for row in rows] == NAMES


def test_names_are_escaped_for_latex(awkward):
    text = awkward.table("latex")
    assert text.isascii()
    for escaped in r"a\_b", r"50\%", r"\ensuremath{<}b", "{[}x]{*}y", r"\$a\$ \& \#1":
        assert escaped in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles_with_no_package(awkward, trial, tmp_path):
    body = "\n\n".join(each.table("latex") for each in (awkward, trial))
    document = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document)
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_the_numbers_are_the_summarys_in_apa_style(trial):
    summary = trial.summary()
    _, *rows = cells(trial.table("html"), "html")
    for (_, row), (_, *shown, _) in zip(summary.iterrows(), rows, strict=True):
        numbers = re.findall(r"-?[\d.]+", " ".join(shown).replace("−", "-"))
        expected = row[["estimate", "ijse_adjusted", "lower", "upper"]]
        assert list(map(float, numbers)) == pytest.approx(list(expected), abs=0.005)
    by_name = dict(zip(summary.index, rows, strict=True))
    assert by_name["r2"][1].startswith(".")
    assert by_name["d[therapy - control]"][2].startswith("0.")
    assert by_name["arm[therapy]"][0] == "arm (therapy vs. control)"
    assert by_name["arm[therapy]"][-1] == "< .001"
    assert by_name["mean[therapy]"][-1] == ""


def test_a_sentence_names_the_row_the_method_and_the_units(trial):
    row = trial.summary().loc["diff[therapy - control]"]
    text = trial.sentence("diff[therapy - control]")
    assert text.startswith(
        f"The difference in mean y by arm (therapy vs. control) was {row['estimate']:.2f}, "
        f"SE = {row['ijse_adjusted']:.2f}, 95% CI [{row['lower']:.2f}, {row['upper']:.2f}], "
        "p < .001."
    )
    for part in "infinitesimal jackknife", "60 clusters (120 observations)", "multiplicity":
        assert part in text
        assert part in trial.table()
    assert trial.sentence(["r2", "arm[therapy]"]).count("jackknife") == 1


def test_a_slope_in_an_interaction_and_an_adjusted_mean_say_what_they_are(survey):
    model = {"predictors": ["arm", "x", "w"], "interactions": ["arm:x"], "compare": "arm"}
    result = ijse.regression(survey, y="y", **model, rng=1)
    assert result.sentence("x").startswith("The coefficient for x where arm = a was")
    assert result.sentence("arm[b]").startswith("The coefficient for arm (b vs. a) where x = 0 was")
    assert result.sentence("w").startswith("The coefficient for w was")
    adjusted = r"The marginal mean y .* over the sample's values of x, w\."
    assert re.match(adjusted, result.sentence("mean[a]"))


def test_draws_of_ones_own_can_be_written_up():
    rng = np.random.default_rng(2)
    y = rng.normal(size=100)
    mean = rng.normal(y.mean(), 0.1, 1000)
    result = ijse.from_draws({"mu": mean}, -0.5 * (y - mean[:, None]) ** 2, level=0.9)
    assert re.match(r"The estimate of mu was .*, 90% CI .*, p = \.\d{3}\. ", result.sentence("mu"))


def test_refusals_list_the_choices(trial):
    with pytest.raises(ValueError, match="format must be one of 'markdown', 'latex', 'html'"):
        trial.table("word")
    with pytest.raises(ValueError, match=r"row must be among 'r2', .* got 'arm'"):
        trial.sentence("arm")
    with pytest.raises(ValueError, match="rows must be among"):
        trial.table(rows=[])
