"""The study of designs in which few units matter."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from supplement import design_report, design_study, linear_fits
from supplement.designs import DESIGNS

NOTEBOOK = Path(__file__).parents[2] / "notebooks/designs.ipynb"


@pytest.mark.parametrize("name", ["3 rows against 27", "Counts, 40 pairs", "Binary, 60 pairs"])
def test_the_sampler_agrees_with_statsmodels(name):
    import statsmodels.api as sm

    data = DESIGNS[name](np.random.default_rng(0))
    family = {"normal": "Gaussian", "poisson": "Poisson", "logistic": "Binomial"}[data.family]
    fit = sm.GLM(data.outcome, data.design, getattr(sm.families, family)()).fit()
    slope = linear_fits.sample(data, 8000, np.random.default_rng(1))[0]["b"][:, 1]
    assert slope.mean() == pytest.approx(fit.params[1], abs=0.1 * fit.bse[1])
    assert slope.std() == pytest.approx(fit.bse[1], rel=0.06)


def test_cr2_on_pairs_is_the_paired_t():
    data = DESIGNS["10 pairs"](np.random.default_rng(0))
    differences = np.diff(data.outcome.reshape(-1, 2))[:, 0]
    found = linear_fits.cr2(data)
    assert (found.se, found.df) == pytest.approx((stats.sem(differences), 9))


def test_coverage_and_width_are_counted_sample_by_sample():
    rows = [
        ("cr2", 0, -1, 1),
        ("cr2", 1, 1, 5),
        ("from_draws", 0, -1, 2),
        ("from_draws", 1, -1, 5),
    ]
    replicates = pd.DataFrame(rows, columns=["route", "replication", "lower", "upper"])
    results = design_study.against_cr2(replicates.assign(design="one"))
    assert results[["coverage", "width"]].to_numpy().tolist() == [[0.5, 1], [1, 1.5]]
    cells = design_report.table(results).splitlines()[-1].replace("\xa0", " ").split("|")[1:-1]
    expected = ["one", "50 (50.0)", "–", "100 (19.2)", "–", "–", "1.50"]
    assert [cell.strip() for cell in cells] == expected


@pytest.mark.parametrize(("gain", "words"), [(-0.03, "less"), (0.01, "about as"), (0.03, "more")])
def test_the_verdict_follows_the_gain_over_cr2(gain, words):
    assert f"covered {words} often" in design_report.verdict(gain)


def test_the_notebook_runs_one_design_and_refuses_others(run_notebook, monkeypatch, capsys):
    monkeypatch.setattr("IPython.display.display", lambda bundle, raw: None)
    small = {"replications": 3, "n_draws": 500, "jobs": 1}
    exhibits = run_notebook(NOTEBOOK, small | {"design_names": "60 pairs"})
    assert len(exhibits["tbl-designs"].splitlines()) == 3
    assert "0.70 |  2.46" in exhibits["tbl-sleep"]  # as R's t.test gives
    *_, package, by_hand = capsys.readouterr().out.splitlines()
    assert float(by_hand.split()[-1]) == pytest.approx(float(package.split()[-2]), abs=0.002)
    with pytest.raises(ValueError, match=r"design_names.*'6 pairs'"):
        run_notebook(NOTEBOOK, small | {"design_names": ["6 pairs"]})
