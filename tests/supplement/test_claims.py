"""The verdicts on the paper's claims, for its own tables and for runs whose answer is known."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ijse.simulation import AnovaStudy
from supplement import claims, evidence
from supplement.claims import CLAIMS, ETA2, Claim
from supplement.claims_report import ClaimsReport
from supplement.evidence import Judged

PAPER = evidence.from_paper()
SIZES = (200, 400, 600)


@pytest.fixture(scope="module")
def no_run():
    return ClaimsReport([])


def replicates(sizes=SIZES):
    """Estimates with an SD of exactly 1, and unrelated SEs that average 0.5, 0.8 and 0.9."""
    estimate, *noise = stats.zscore(np.random.default_rng(0).normal(size=(4, 300)), 1, ddof=1)
    ses = np.array([[0.5], [0.8], [0.9]]) * (1 + 0.1 * np.array(noise))
    labels = {"study": "anova", "dgp": "misspecified", "functional": "eta2", "estimate": estimate}
    cell = pd.DataFrame(labels | dict(zip(["post_sd", "ijse", "bootstrap"], ses, strict=True)))
    return pd.concat(cell.assign(size=n, replication=range(300)) for n in sizes)


def cells_of(rows, **changes):
    seconds = {"post_sd": 1, "ijse": 2, "bootstrap": 60}
    times = [("misspecified", size, *pair) for size in SIZES for pair in seconds.items()]
    times = pd.DataFrame(times, columns=["dgp", "size", "method", "seconds"])
    return evidence.from_run(AnovaStudy(**changes), rows, times)


def judged(claim, rows=None):
    run = pd.concat(cells_of(replicates() if rows is None else rows), ignore_index=True)
    return evidence.on_run(claim, run, PAPER)


def test_the_papers_tables_contradict_the_claims_that_the_chapter_says(no_run):
    failing = no_run.frame().query("paper_verdict == 'Fails'")
    ranges = failing[["paper_least", "paper_most"]].round(2).to_numpy().tolist()
    # From Tables 1 to 4, by hand.
    assert ranges == [
        [-0.06, 0.01],  # the IJSE's coverage less the bootstrap's: 73% against 79%
        [-0.10, 0.32],  # less the posterior SD's: 73% against 83%
        [-0.04, 0.35],  # the bootstrap's less the posterior SD's: 79% against 83%
        [-0.34, -0.19],  # the IJSE's relative error for ab/sd(Y)
        [1.62, 3.73],  # 0.13 s over 0.08 s, and 0.41 s over 0.11 s
        [-0.23, -0.23],  # ab/sd(Y) at -59% on average, and the ICC at -36%
        [0.87, 0.91],  # coverage of the conditional R²
        [7.29, 18.0],  # the saving in mediation: 2.99 s over 0.41 s, and 2.34 s over 0.13 s
        [7.29, 26.78],  # and in all studies, against about 60
    ]


def test_with_no_run_nothing_is_tested_and_the_page_says_so(no_run):
    assert set(no_run.frame()["verdict"]) == {"Not tested"}
    assert "cannot test" in no_run.on_the_main_finding()
    assert no_run.on_the_wider_claims().endswith("in its own tables.")
    assert no_run.lists().count("\n- ") == len(claims.GENERAL) + len(claims.ORDER)
    for topic, listed in CLAIMS.items():
        assert no_run.table(topic).count("Not tested") == len(listed)


@pytest.mark.parametrize(
    ("failing", "finding", "wider"),
    [
        ([], "finding holds", "in its own tables."),
        ([claims.TOO_SMALL], "does not bear out", "in its own tables."),
        ([claims.HARMLESS], "finding holds", "in its own tables."),
        ([claims.AGREEMENT_IS_SAFE], "finding holds", "and in this run agreement"),
        ([claims.HARMLESS, claims.AGREEMENT_IS_SAFE], "finding holds", "wrong or right"),
    ],
)
def test_the_summary_says_only_what_the_verdicts_do(no_run, monkeypatch, failing, finding, wider):
    verdicts = {claim: Judged("Fails" if claim in failing else "Holds") for claim in no_run.ours}
    monkeypatch.setattr(no_run, "ours", verdicts)
    assert finding in no_run.on_the_main_finding()
    assert wider in no_run.on_the_wider_claims()


@pytest.mark.parametrize(
    ("figure", "value"),
    [("post_error", -0.5), (claims.ERROR_GAIN, 0.3), (claims.ERROR_GAP, -0.1), (claims.SAVING, 30)],
)
def test_a_figure_matches_its_definition(figure, value):
    found = judged(Claim("", ETA2, figure, low=0))
    assert (found.least, found.most) == pytest.approx((value, value))


def test_a_correlation_is_pearsons_with_its_error():
    rows = replicates()
    found = judged(Claim("", ETA2, "correlation", low=0, measure="r"))
    assert found.least == pytest.approx(stats.pearsonr(rows.ijse, rows.bootstrap)[0])
    assert found.se == pytest.approx(1 / math.sqrt(300), rel=0.15)


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [(-0.1, "Holds"), (0.1, "Within error"), (1.9, "Within error"), (2.1, "Fails")],
)
def test_a_claim_fails_beyond_two_errors(errors, verdict):
    rows = replicates([200])
    # The SE of a mean of 300 paired differences, with the benchmark's share by the delta method.
    terms = rows["ijse"] - rows["post_sd"] - 0.3 * rows["estimate"] ** 2 / 2
    claim = Claim("", ETA2, claims.ERROR_GAIN, low=0.3 + errors * terms.sem(), measure="gain")
    assert judged(claim).verdict == verdict


def test_a_number_from_the_papers_run_has_that_runs_error_too():
    ours_alone = judged(Claim("", ETA2, "post_error", low=0, measure="error"))
    quoted = judged(Claim("", ETA2, "post_error", low=0))
    assert quoted.se == pytest.approx(math.sqrt(2) * ours_alone.se)
    assert (ours_alone.verdict, quoted.verdict) == ("Fails", "Ours differs")


def test_one_size_is_set_against_another():
    rows = replicates()
    rows.loc[rows["size"] == 600, "post_sd"] *= 0.8
    change = Claim(
        "", f"{ETA2} and size == 600", "post_error", high=0, less=f"{ETA2} and size < 600"
    )
    assert judged(change, rows).least == pytest.approx(-0.1)


@pytest.mark.parametrize(("near", "verdict"), [(9, "Not tested"), (10, "Fails")])
def test_the_rule_is_judged_on_the_data_sets_that_agree(near, verdict):
    # In each of three sizes the two SEs agree only in the data sets that are farthest off.
    rows = replicates()
    farthest = rows.groupby("size")["estimate"].rank(ascending=False) <= near
    rows["ijse"] = rows["post_sd"] * np.where(farthest, 1.09, 1.11)
    found = judged(Claim("", ETA2, "post_cover_if_near", 0.93, measure="c", pooled=True), rows)
    assert found.verdict == verdict
    assert verdict == "Not tested" or found.most == 0


@pytest.mark.parametrize(
    ("changes", "cells"),
    [
        ({"replications": 1000, "seed": 9}, 3),
        ({"replications": 299}, 0),
        ({"n_boot": 20}, 0),
        ({"delta": 0}, 0),
        ({"sizes": [200, 400]}, 2),
    ],
)
def test_only_the_papers_design_at_its_length_is_evidence(changes, cells):
    assert len(cells_of(replicates(), **changes)) == cells


def test_a_claim_needs_every_cell_that_it_speaks_of():
    two_sizes = replicates([200, 400])
    assert judged(Claim("", ETA2, "post_error", high=0), two_sizes).verdict == "Not tested"
    assert judged(claims.TOO_SMALL).verdict == "Not tested"
    assert judged(claims.HARMLESS).verdict == "Not tested"


def test_a_claim_about_the_raw_indirect_effect_is_set_aside():
    claim = Claim("", claims.RAW, "post_error", high=0)
    assert evidence.on_run(claim, PAPER, PAPER).verdict == "Set aside"
