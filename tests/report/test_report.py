"""Numbers become the right text, and judgements follow the numbers."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ijse
from ijse.report import figures, findings, tables
from ijse.report.contrasts import judge, terms
from ijse.report.markdown import fixed, markdown_table, significant, span
from ijse.simulation import AnovaStudy, CustomStudy, MediationStudy, Outcome, run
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
        replicates.append(pd.DataFrame(labels | cell | {"replication": range(300)}))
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
        (3.21e12, 2.9e12, "3.2e12 (2.9e12)"),
        (math.nan, math.nan, "–"),
    ],
)
def test_digits_stop_where_the_error_starts(value, error, text):
    (found,) = tables.with_errors(pd.DataFrame({"x": [value], "x_mcse": error}), "x")
    assert found.replace("\N{NO-BREAK SPACE}", " ") == text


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
        "1.000",
        "0.500",
        "−0.500",
        "−50",
    ]


def printed_numbers(table, column):
    """The figure that opens each cell of a column, carried down where a group leaves it out."""
    header, _, *rows = (line.strip("|").split("|") for line in table.splitlines())
    place = [name.strip() for name in header].index(column)
    cells = pd.Series([row[place].replace("−", "-").strip() or None for row in rows])
    return cells.ffill().str.split().str[0].astype(float)


@pytest.mark.parametrize("outlier", [None, 9.7, 130.0])
def test_every_row_adds_up_and_keeps_its_digits_however_wild_the_benchmark(outlier):
    found = outcome(0.0781, 0.147, 0.1514, outlier=outlier)
    table = tables.performance(found, "eta2")
    benchmark, mean, bias = (printed_numbers(table, c) for c in ("Benchmark", "Mean SE", "Bias"))
    np.testing.assert_allclose(mean - benchmark, bias, atol=1e-12)
    np.testing.assert_allclose(benchmark, found.summary["se_mc"], rtol=0.05)
    np.testing.assert_allclose(mean, found.summary["mean_se"], rtol=0.05)


def test_an_error_too_small_for_its_column_is_not_inflated():
    rows = pd.DataFrame({"x": [0.23, 0.47, 0.41], "x_mcse": [0.028, 0.13, 0.14]})
    assert tables.with_errors(rows, "x")[0].split() == ["0.2", "(<0.1)"]


def test_the_control_is_tabulated_only_if_it_was_run():
    wrong = outcome(0.5)
    assert "Not run" in tables.normal_control(wrong, "eta2")
    summary = pd.concat([wrong.summary, outcome(1.0).summary.assign(dgp="normal")])
    table = tables.normal_control(Outcome(wrong.study, None, summary), "eta2")
    assert list(printed_numbers(table, "Mean SE")) == [1.0] * 6


def test_an_unknown_functional_is_named():
    with pytest.raises(ValueError, match=r"functional must be one of \['eta2'\], got 'eta'"):
        tables.performance(outcome(), "eta")


@pytest.mark.parametrize(
    ("means", "said"),
    [
        ((0.5, 0.7), "too seldom. The IJSE's intervals covered more often, but still too seldom."),
        ((0.5, 1), "too seldom. The IJSE's intervals covered more often, and came within"),
        (
            (0.8, 0.5),
            "The IJSE's intervals covered less often than the posterior SD's, and too seldom.",
        ),
        ((2, 1), "should. The IJSE's intervals covered less often than the posterior SD's, but"),
        ((1, 1), "of 95% coverage. The IJSE's intervals were not clearly different, and came"),
        ((0.5, 1.5), "The posterior SD was too small: its relative error was −50.0%"),
        ((0.5, 1.5), "The IJSE was too large: its relative error was +50.0%"),
        ((0.5, 1.01), "The IJSE was within Monte Carlo error of the benchmark, at +1.0%"),
    ],
)
def test_the_verdict_follows_the_results(means, said):
    assert said in findings.in_words(outcome(*means), "eta2")


def test_an_ijse_that_equals_a_short_posterior_sd_is_no_repair():
    found = outcome(0.5)
    found.replicates["ijse"] = found.replicates["post_sd"]
    assert "covered too seldom, and were not clearly different" in findings.in_words(found, "eta2")


def test_nothing_is_measured_against_a_benchmark_that_does_not_settle():
    rows = outcome(0.5, 0.8).replicates.assign(functional="indirect")
    wild, tame = (Outcome(MediationStudy(kappa_y=kappa), rows, rows) for kappa in (0.3, 0))
    assert "%" not in findings.in_words(wild, "indirect")
    assert "−50.0%" in findings.in_words(tame, "indirect")


def test_each_functional_is_listed_with_its_own_error():
    errors = {"icc": 0.6, "r2_marginal": 0.9}
    rows = pd.concat(outcome(se).replicates.assign(functional=f) for f, se in errors.items())
    text = findings.ordering(Outcome(None, rows, rows))
    assert re.search(r"−40\.0%\s\S+ for the ICC and −10\.0%\s\S+ for the marginal", text)


def test_a_study_of_the_readers_own_is_put_in_words():
    def process(rng, size):
        return pd.DataFrame({"arm": np.arange(size) % 2, "y": rng.standard_normal(size)})

    def analysis(data, rng):
        if rng.random() < 0.2:
            raise ValueError("no fit")
        return ijse.anova(data, y="y", group="arm", n_draws=200, rng=rng)

    study = CustomStudy({"flat": process}, analysis, sizes=60, replications=20)
    with pytest.warns(ijse.IJSEWarning, match="fits failed"):
        found = run(study, jobs=1, progress=False)
    covered = found.summary.query("functional == 'eta2' and method == 'ijse'")["coverage"].item()
    assert re.search(rf"{covered:.1%}\s\S+ with the IJSE", findings.in_words(found, "eta2"))
    assert "for omega2" in findings.ordering(found)
    assert findings.variables(found, "custom")["eta2_errors"] == findings.in_words(found, "eta2")
    assert findings.data(found, "custom")["departures"] == {}


def skewed(rng, size=1, replications=300):
    """Means of small lognormal samples, with their usual SE and a noisier copy of it."""
    samples = rng.lognormal(0, 0.5, (replications, 20))
    se = stats.sem(samples, axis=1)
    numbers = {"estimate": samples.mean(axis=1), "post_sd": se}
    numbers["ijse"] = se * rng.uniform(0.8, 1.2, replications)
    return pd.DataFrame({"size": size, "replication": range(replications)} | numbers)


@pytest.mark.parametrize("measure", ["rel_err", "coverage"])
def test_terms_give_the_tables_figures_and_errors(measure):
    rows = skewed(np.random.default_rng(0))
    table, found = measures(rows["estimate"], rows["ijse"]), judge(terms(rows, "ijse", measure))
    assert found.value == pytest.approx(table[measure])
    assert found.mcse == pytest.approx(table[f"{measure}_mcse"], rel=0.01)


def test_about_one_false_difference_in_twenty():
    rng, signs = np.random.default_rng(0), []
    for _ in range(100):
        rows = pd.concat([skewed(rng, size, 100) for size in (1, 2)])
        ij, post = terms(rows, "ijse"), terms(rows, "post_sd")
        signs += [judge(ij - post).sign, judge(post, change=True).sign]
    low, high = stats.binom.interval(0.99, len(signs), 0.05)
    assert low <= np.count_nonzero(signs) <= high


def test_a_short_run_with_no_misses_is_not_said_to_overcover():
    rows = skewed(np.random.default_rng(0), replications=20).assign(ijse=100)
    assert judge(terms(rows, "ijse", "coverage"), nominal=0.95).sign == 0


def test_one_wild_data_set_does_not_squash_the_plots():
    wild = outcome(outlier=1e9)
    for figure in (figures.boxes(wild, "anova"), figures.agreement(wild, "anova")):
        low, high = figure.axes[0].get_ylim()
        assert 0.5 < low < 0.9 < 1.1 < high < 2
        assert figure.axes[0].texts, "what is off the scale must be mentioned"
