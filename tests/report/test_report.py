"""Numbers become the right text, and judgements follow the numbers."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from ijse.report import figures, findings, tables, tails
from ijse.report.contrasts import contrasts
from ijse.report.markdown import fixed, markdown_table, significant, span, with_error
from ijse.simulation import AnovaStudy, MediationStudy, MultilevelStudy, Outcome
from ijse.simulation.performance import measures


def outcome(post_sd=1.0, ijse=1.0, bootstrap=1.0, sizes=(200, 400), outlier=None):
    """Estimates with an SD of exactly 1, and SEs that average exactly what is asked."""
    rng, replicates, summary = np.random.default_rng(0), [], []
    for size in sizes:
        labels = {"study": "anova", "dgp": "misspecified", "size": size, "functional": "eta2"}
        cell = {"estimate": stats.zscore(rng.normal(size=300), ddof=1)}
        for method, mean in {"post_sd": post_sd, "ijse": ijse, "bootstrap": bootstrap}.items():
            cell[method] = mean * (1 + 0.1 * stats.zscore(rng.normal(size=300)))
        if outlier:
            for values in cell.values():
                values[0] = outlier
        replicates.append(pd.DataFrame(labels | cell))
        for method in ("post_sd", "ijse", "bootstrap"):
            found = measures(cell["estimate"], cell[method])
            summary.append(labels | {"method": method, "seconds": 0.01} | found)
    return Outcome(
        AnovaStudy(sizes=sizes), pd.concat(replicates, ignore_index=True), pd.DataFrame(summary)
    )


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.05432, 0.0021, "0.054 (0.002)"),
        (0.05432, 0.00097, "0.054 (0.001)"),
        (-61.7, 12.2, "−62 (12)"),
        (-0.0002, 0.003, "0.000 (0.003)"),
        (3.21e12, 2.9e12, "3.2e12 (3e12)"),
        (math.nan, 1, "–"),
    ],
)
def test_digits_stop_where_the_error_starts(value, error, text):
    assert with_error(value, error).replace("\N{NO-BREAK SPACE}", " ") == text


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e30, 1e30).filter(lambda value: abs(value) > 1e-30))
def test_two_significant_digits_read_back_within_five_per_cent(value):
    text = significant(value).replace("−", "-").replace(",", "")
    assert float(text) == pytest.approx(value, rel=0.05)


def test_a_range_whose_ends_look_alike_is_one_number():
    assert span([0.31, 0.29, math.nan], lambda value: fixed(value, 1)) == "0.3"
    assert span([0.31, -0.29], lambda value: fixed(value, 1)) == "−0.3 to 0.3"


def test_a_grouped_value_returns_when_the_group_above_it_changes():
    frame = pd.DataFrame({"a": ["x", "x", "y"], "b": [1, 1, 1], "c": ["p|q", "r", "s"]})
    assert markdown_table(frame, group=2).splitlines()[2:] == [
        r"| x   |   1 | p\|q |",
        r"|     |     | r    |",
        r"| y   |   1 | s    |",
    ]


def test_each_measure_lands_in_its_column():
    header, _, row, *_ = tables.performance(outcome(post_sd=0.5), "eta2").splitlines()
    cells = {
        k.strip(): v.split()[:1]
        for k, v in zip(*(r.split("|") for r in (header, row)), strict=True)
    }
    assert [cells[name][0] for name in ("N", "Benchmark", "Mean SE", "Bias", "Rel. error, %")] == [
        "200",
        "1.00",
        "0.500",
        "−0.50",
        "−50",
    ]


def test_an_unknown_functional_is_named():
    with pytest.raises(ValueError, match=r"functional must be one of \['eta2'\], got 'eta'"):
        tables.performance(outcome(), "eta")


@pytest.mark.parametrize(
    ("means", "said", "unsaid"),
    [
        (
            (0.5, 0.8, 1),
            "posterior SD was too small by 50%. The IJSE was too small by 20%",
            "large",
        ),
        ((0.5, 0.8, 1), "made up about 60%", "bootstrap was too"),
        ((1.5, 1, 1), "posterior SD was too large by 50%", "shortfall"),
        ((0.8, 0.5, 1), "IJSE was too small by 50%", "made up"),
        ((0.99, 1.01, 1), "none of the three methods could be told", "too"),
    ],
)
def test_sentences_follow_the_results(means, said, unsaid):
    text = findings.in_words(outcome(*means), "eta2")
    assert said in text
    assert unsaid not in text


def test_one_size_gives_no_trend_and_is_not_called_the_papers_design():
    found = findings.variables(outcome(sizes=(200,)), "anova")
    assert "one size" in found["eta2_trend"]
    assert found["design"] == "This run departs from the paper's design in `sizes`."


def test_contrasts_match_their_definitions():
    rows = outcome(0.5, 0.8, 0.9, sizes=(200,)).replicates
    found = contrasts(rows).iloc[0]
    assert (found["gain"], found["gap"]) == pytest.approx((0.3, -0.1))
    assert found["correlation"] == pytest.approx(stats.pearsonr(rows.ijse, rows.bootstrap)[0])
    assert found["correlation_mcse"] == pytest.approx(1 / math.sqrt(300), rel=0.15)


def test_one_wild_data_set_does_not_squash_the_plots():
    wild = outcome(outlier=1e9)
    for figure in (figures.boxes(wild, "anova"), figures.agreement(wild, "anova")):
        low, high = figure.axes[0].get_ylim()
        assert 0.5 < low < 0.9 < 1.1 < high < 2
        assert figure.axes[0].texts, "what is off the scale must be mentioned"


@pytest.mark.parametrize(
    ("kappa_m", "kappa_y"), [(0.45, 0.3), (0, 0.3), (0, 0.8), (0.45, 0), (-0.3, 0.9), (-0.3, 0.5)]
)
def test_the_share_with_infinite_variance_matches_direct_integration(kappa_m, kappa_y):
    x = np.linspace(-8, 8, 16001)
    laplace = stats.laplace(scale=np.exp(kappa_m * np.abs(x)) / math.sqrt(2))
    # The integrand of E exp(2 kappa_y |M|) either dies away or does not.
    near, far = (2 * kappa_y * m + laplace.logpdf(m) for m in (1, 2))
    share = integrate.trapezoid(stats.norm.pdf(x) * (far >= near), x)
    study = MediationStudy(kappa_m=kappa_m, kappa_y=kappa_y)
    assert tails.unbounded_share(study) == pytest.approx(share, abs=1e-3)
    assert tails.has_finite_variance(study) == (share == 0)


def test_the_multilevel_variance_is_infinite_for_any_positive_lambda():
    assert "no finite variance" in tails.sentence(MultilevelStudy(nu=1000, lambda_=0.01))
    assert "has a finite variance" in tails.sentence(MultilevelStudy(lambda_=0))
    assert "has a finite variance" in tails.sentence(MultilevelStudy(variance_between=0))
