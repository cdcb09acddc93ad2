"""Numbers become the right text, and judgements follow the numbers."""

import math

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
        "1.00",
        "0.500",
        "−0.50",
        "−50",
    ]


def test_an_unknown_functional_is_named():
    with pytest.raises(ValueError, match=r"functional must be one of \['eta2'\], got 'eta'"):
        tables.performance(outcome(), "eta")


@pytest.mark.parametrize(
    ("means", "said"),
    [
        ((0.5, 0.8), "The posterior SD was 50% too small. The IJSE cut that to 20%."),
        ((0.5, 0.5), "The posterior SD was 50% too small, and the IJSE was no different."),
        ((0.8, 0.5), "The posterior SD was 20% too small. The IJSE was 50% too small."),
        ((0.8, 1.2), "The posterior SD was 20% too small. The IJSE was 20% too large."),
        ((1.5, 1), "was 50% too large. The IJSE could not be told from the benchmark (0%)."),
        ((0.99, 1.01), "Neither the posterior SD nor the IJSE could be told from the benchmark."),
    ],
)
def test_the_verdict_follows_the_results(means, said):
    assert f"{said}**" in findings.in_words(outcome(*means), "eta2")


def test_nothing_is_measured_against_a_benchmark_that_does_not_settle():
    rows = outcome(0.5, 0.8).replicates.assign(functional="indirect")
    wild, tame = (Outcome(MediationStudy(kappa_y=kappa), rows, rows) for kappa in (0.3, 0))
    assert "%" not in findings.in_words(wild, "indirect")
    assert "50% too small" in findings.in_words(tame, "indirect")


def test_only_functionals_that_noise_cannot_swap_are_ranked():
    errors = {"icc": 0.6, "r2_conditional": 0.602, "r2_marginal": 0.9}
    rows = pd.concat(outcome(se).replicates.assign(functional=f) for f, se in errors.items())
    rows["post_sd"] += np.random.default_rng(1).normal(0, 0.1, len(rows))
    text = findings.ordering(Outcome(None, rows, rows))
    assert text.count("than for the marginal") == text.count("worse") == 2
    assert "cannot rank" in text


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
    assert f"{covered:.0%} with the IJSE." in findings.in_words(found, "eta2")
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
