"""The method chapter's code by hand agrees with the package, and with theory."""

import json
from pathlib import Path

import numpy as np
import pytest

from ijse.simulation import performance

NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "method.ipynb"
NAMES = {
    "Benchmark": "se_mc",
    "Mean SE": "mean_se",
    "Bias": "bias",
    "Relative error": "rel_err",
    "Coverage": "coverage",
}


@pytest.fixture(scope="module")
def page():
    """The names that the small study's cells leave behind."""
    cells = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
    names = {"np": np, "rng": np.random.default_rng(1), "replications": 300}
    for cell in cells:
        if cell["source"][0].strip() in ("#| label: measures", "#| label: small-study"):
            exec("".join(cell["source"]), names)
    return names


@pytest.mark.parametrize(("heading", "name"), NAMES.items())
def test_the_measures_by_hand_are_the_packages(page, heading, name):
    value, error = page["study"]["IJSE"][heading]
    found = performance.measures(page["variances"], page["ijses"])
    assert value == pytest.approx(found[name])
    assert error == pytest.approx(found[f"{name}_mcse"], rel=0.01)  # its term of order 1/R²


@pytest.mark.parametrize(("method", "ratio"), [("Posterior SD", (2 / 5) ** 0.5), ("IJSE", 1)])
def test_the_small_study_finds_what_a_kurtosis_of_six_implies(page, method, ratio):
    value, error = page["study"][method]["Relative error"]
    assert abs(value - (ratio - 1)) < 3 * error
