"""A reader's own study: known answers, failed fits, mistakes, and samples from real data."""

import random

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import ijse
from ijse.report import figures, tables
from ijse.simulation import CustomStudy, read_block, resample, run


def results(study, **options):
    return run(study, **{"jobs": 1, "progress": False} | options)


def arms(rng, size):
    arm = np.arange(size) % 2
    return pd.DataFrame({"arm": arm, "y": arm + rng.standard_normal(size)})


def one_way(data, rng, **options):
    return ijse.anova(data, y="y", group="arm", n_draws=200, rng=rng, **options)


def small(analysis=one_way, **options):
    return CustomStudy({"arms": arms}, analysis, **{"sizes": 30, "replications": 12} | options)


def test_a_model_that_is_too_sure_covers_as_theory_says(too_sure):
    rows = results(too_sure(replications=600), jobs=2).summary.set_index("method")
    narrow = 2 * stats.norm.cdf(1.96 / 3) - 1
    expected = pd.Series({"post_sd": narrow, "ijse": 0.95, "interval": 0.95})
    assert narrow == pytest.approx(0.49, abs=0.005)
    for measure, known in [("coverage_truth", expected), ("coverage", expected)]:
        assert (abs(rows[measure] - known) < 3 * rows[f"{measure}_mcse"]).all()
    assert np.allclose(rows["power"], 1 - rows["coverage_truth"])
    assert rows["coverage_truth_mcse"]["post_sd"] == pytest.approx(0.5 / 600**0.5, rel=0.02)
    assert np.allclose(rows["width"], 3.92 * np.array([1, 3, 3]) / 200**0.5, rtol=0.03)


def test_workers_and_other_cells_change_no_number(too_sure):
    one = results(too_sure(replications=15)).replicates
    two = results(too_sure(replications=25, sizes=[50, 200]), jobs=2).replicates
    part = two.query("size == 200 and replication <= 15").reset_index(drop=True)
    assert_frame_equal(part, one, check_exact=True)
    assert ",".join(one) == (
        "study,dgp,size,replication,functional,estimate,post_sd,ijse,lower,upper,ijse_adjusted,df,p"
    )


def test_the_bootstrap_appears_only_if_asked_and_has_its_table_and_figures():
    plain, with_refits = results(small()), results(small(lambda d, r: one_way(d, r, n_boot=5)))
    assert set(plain.summary["method"]) == {"post_sd", "ijse", "interval"}
    assert set(with_refits.summary["method"]) == {"post_sd", "ijse", "bootstrap", "interval"}
    assert_frame_equal(with_refits.replicates.drop(columns="bootstrap"), plain.replicates)
    assert plain.summary["coverage_truth"].isna().all()
    for outcome, rows in [(plain, 3), (with_refits, 4)]:
        for table in (tables.performance, tables.planning):
            text = table(outcome, "eta2")
            assert len(text.splitlines()) == 2 + rows
            assert "nan" not in text
        assert len(figures.boxes(outcome).axes[0].patches) == rows - 1
    assert len(figures.planning(plain, "eta2").axes[0].containers) == 3
    assert len(figures.agreement(with_refits).axes) == 2
    with pytest.raises(ValueError, match="n_boot"):
        figures.agreement(plain)


def picky(data, rng):
    if data["y"][0] > 0:
        raise RuntimeError(f"no fit at {data['y'][0]}")
    return one_way(data, rng)


@pytest.mark.parametrize("jobs", [1, 2])
def test_failed_fits_are_counted_and_stay_so_in_a_store(jobs, tmp_path):
    whole = results(small(replications=25)).replicates
    for _ in range(2):
        with pytest.warns(ijse.IJSEWarning, match=r"of 25 fits failed.*RuntimeError: no") as caught:
            outcome = results(small(picky, replications=25), jobs=jobs, store=tmp_path)
        lost = outcome.replicates["estimate"].isna()
        ((count, message),) = outcome.failures[["count", "message"]].to_numpy()
        assert 0 < count == lost.sum() / 2 < 25
        assert (outcome.summary["failed"] == count).all()
        assert [message in str(each.message) for each in caught] == [True]
        assert_frame_equal(outcome.replicates[~lost], whole[~lost])
    assert "Failed" in tables.planning(outcome, "eta2")
    assert read_block(next(tmp_path.glob("*/*.npz")))[1]["failure"].shape == (10,)


def test_a_study_whose_every_fit_fails_says_why():
    with pytest.warns(ijse.IJSEWarning, match="12 of 12 fits failed.*ZeroDivisionError"):
        outcome = results(small(lambda data, rng: 1 / 0))
    assert outcome.summary.empty
    with pytest.raises(ValueError, match="Every fit"):
        figures.boxes(outcome)
    with pytest.raises(ValueError, match="Every fit"):
        tables.planning(outcome, "eta2")


HELD, FROZEN = np.random.default_rng(3), stats.t(5)
STRAYS = {
    "a generator of its own": lambda rng, size: arms(rng, size).assign(y=HELD.normal(size=size)),
    "no seed": lambda rng, size: arms(np.random.default_rng(), size),
    "pandas": lambda rng, size: arms(rng, 2 * size).sample(size),
    "SciPy": lambda rng, size: arms(rng, size).assign(y=FROZEN.rvs(size)),
    "Python": lambda rng, size: arms(rng, size + random.randrange(9)),
}


def seeds_the_global_generator(rng, size):
    np.random.seed(rng.integers(2**31))  # noqa: NPY002
    return arms(rng, size).assign(y=FROZEN.rvs(size, random_state=np.random.mtrand._rand))


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_process_that_ignores_rng_is_noticed(jobs):
    others = {
        "a fixed seed": lambda rng, size: arms(np.random.default_rng(1), size),
        "passed on": lambda rng, n: arms(rng, n).assign(y=FROZEN.rvs(n, random_state=rng)),
        "spawned": lambda rng, n: arms(rng.spawn(1)[0], n),
        "seeded from rng": seeds_the_global_generator,
    }
    with pytest.warns(ijse.IJSEWarning, match="did not all come from rng") as caught:
        results(CustomStudy(STRAYS | others, one_way, sizes=30, replications=2), jobs=jobs)
    unsteady, fixed = (str(each.message) for each in caught)
    assert unsteady.startswith(f"For {', '.join(map(repr, STRAYS))}, random")
    assert "the process gave other data from the same seed" in unsteady
    assert fixed.startswith("For 'a fixed seed', random")
    assert "the same data from every seed" in fixed


@pytest.mark.parametrize("replications", [2, 10])
def test_a_short_run_is_warned_by_the_data_sets_that_it_does_not_keep(replications):
    seen = []

    def steady_at_first(rng, size):
        data = arms(rng, size)
        seen.append(data["y"][0])
        if data["y"][0] in seen[:2]:
            return data
        return data.assign(y=data["y"] + len(seen) * data["arm"])

    study = CustomStudy({"late": steady_at_first}, one_way, sizes=30, replications=replications)
    with pytest.warns(ijse.IJSEWarning, match="the process gave other data from the same seed"):
        results(study)


def test_an_analysis_that_ignores_rng_is_noticed(tmp_path):
    for _ in range(2):
        with pytest.warns(ijse.IJSEWarning, match="the analysis gave other numbers") as caught:
            results(small(lambda data, rng: one_way(data, None)), store=tmp_path)
        assert len(caught) == 1


def test_a_table_says_where_coverage_is_not_of_the_truth():
    processes, truth = {"known": arms, "unknown": arms}, {"known": {"eta2": 0.99}}
    study = CustomStudy(processes, one_way, sizes=30, replications=10, truth=truth)
    coverage = tables.interval_rows(results(study), "eta2").groupby("dgp")["coverage"].max()
    assert coverage["known"] == 0
    assert coverage["unknown (coverage of the mean estimate)"] > 0.5


def test_the_fits_own_warnings_are_counted_and_not_shown(recwarn):
    outcome = results(small(sizes=8))
    assert outcome.doubts["count"].tolist() == [12]
    assert not recwarn


def test_a_functional_that_some_fits_lack():
    def analysis(data, rng):
        extra = {"sigma2": lambda p: p["sigma"] ** 2} if data["y"][0] > 0 else {}
        return one_way(data, rng, functionals=extra)

    with pytest.warns(ijse.IJSEWarning, match="Some fits did not report 'sigma2'"):
        failed = results(small(analysis)).summary.groupby("functional")["failed"].max()
    assert failed["eta2"] == 0 < failed["sigma2"] < 12


def test_mistakes_stop_a_study_at_once():
    calls = []

    def counted(data, rng):
        calls.append(1)
        return one_way(data, rng)

    with pytest.raises(TypeError, match="must return a Result, and it returned DataFrame"):
        results(small(lambda data, rng: counted(data, rng).summary(), replications=1000))
    assert len(calls) == 1
    with pytest.raises(ValueError, match=r"names 'eta',.*are 'eta2', 'omega2'"):
        results(small(counted, sizes=[20, 40], replications=1000, truth={"arms": {"eta": 0.2}}))
    assert len(calls) == 12  # a block, and one of its fits again
    with pytest.raises(TypeError, match=r"process\(rng, size\) for 'lame' at size 30"):
        results(CustomStudy({"lame": lambda rng: 1}, one_way, sizes=30))


@pytest.mark.parametrize(
    "wrong",
    [
        *[{"processes": value} for value in (arms, {}, {"a": 1}, {1: arms})],
        *[{"truth": value} for value in ({"eta2": 0.2}, {"arm": {}}, {"arms": {"eta2": "0"}}, 1)],
        *[{"analysis": "anova"}, {"sizes": 0}, {"replications": 1}, {"seed": -1}],
    ],
)
def test_an_impossible_design_is_named(wrong):
    with pytest.raises((TypeError, ValueError), match=next(iter(wrong))):
        CustomStudy(**{"processes": {"arms": arms}, "analysis": one_way, "sizes": 30} | wrong)


def test_resample_draws_rows_evenly_with_replacement(survey, tmp_path):
    survey.assign(row=range(len(survey))).to_csv(tmp_path / "pilot.csv", index=False)
    sample = resample(tmp_path / "pilot.csv")(np.random.default_rng(1), 20_000)
    assert np.allclose(sample["y"], survey["y"].to_numpy()[sample["row"].astype(int)])
    assert stats.chisquare(np.bincount(sample["row"], minlength=len(survey))).pvalue > 0.001


@pytest.mark.parametrize("cluster", ["site", ["arm", "site"]])
def test_resample_draws_whole_clusters_and_numbers_them_afresh(survey, cluster):
    before = survey.copy()
    sample = resample(survey, cluster)(np.random.default_rng(1), 300)
    whole = {tuple(rows) for _, rows in survey.groupby(cluster)["y"]}
    drawn = [tuple(rows) for _, rows in sample.groupby(cluster)["y"]]
    assert len(drawn) == 300 > len(set(drawn))
    assert set(drawn) <= whole
    assert_frame_equal(survey, before)


def test_resample_names_what_is_wrong(survey):
    with pytest.raises(ValueError, match="no column 'school'"):
        resample(survey, "school")
    with pytest.raises(ValueError, match="2 or more rows"):
        resample(survey[:1])
    gappy = survey.assign(site=survey["site"].mask(survey["w"] > 1))
    with pytest.warns(ijse.IJSEWarning, match="rows have no 'site'"):
        process = resample(gappy, "site")
    assert process(np.random.default_rng(1), 200)["w"].max() <= 1
