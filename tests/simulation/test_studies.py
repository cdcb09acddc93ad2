"""Study designs: what they accept, what they refuse, and the tables that they give."""

from dataclasses import fields, replace
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ijse.simulation import AnovaStudy, MediationStudy, MultilevelStudy, run
from ijse.simulation.design import Study
from ijse.simulation.recipe import Recipe

STUDIES = [MediationStudy, AnovaStudy, MultilevelStudy]
QUICK = {"n_draws": 100, "burn_in": 10, "n_boot": 20, "boot_draws": 10, "boot_burn_in": 5}
LABELS = ["study", "dgp", "size", "functional"]


def quick(kind, **changes):
    return kind(**{"sizes": 20, "replications": 5} | QUICK | changes)


def results(study, **options):
    return run(study, **{"jobs": 1, "progress": False} | options)


@pytest.mark.parametrize("given", [200, 200.0, "200", "[200]", " (200,) ", np.array([200])])
def test_one_size_in_any_form(given):
    assert MediationStudy(sizes=given).sizes == (200,)


@pytest.mark.parametrize("given", ["[200, 400]", "400,200", [400, 200], range(200, 401, 200)])
def test_several_sizes_in_any_form(given):
    assert MediationStudy(sizes=given) == MediationStudy(sizes=(200, 400))


@pytest.mark.parametrize("given", ["normal, misspecified", "['misspecified', 'normal']"])
def test_processes_in_any_form(given):
    assert AnovaStudy(dgps=given).dgps == ("misspecified", "normal")


@pytest.mark.parametrize(("kind", "size"), [(AnovaStudy, 400), (MultilevelStudy, 200)])
def test_the_three_ses_agree_under_the_normal_process(kind, size):
    chains = {"n_draws": 2000, "burn_in": 100, "boot_draws": 200, "boot_burn_in": 50}
    study = kind(dgps="normal", sizes=size, replications=20, n_boot=40, **chains)
    means = results(study).replicates.groupby("functional")[["post_sd", "ijse", "bootstrap"]].mean()
    assert np.allclose(means.div(means["post_sd"], axis=0), 1, atol=0.1)


def test_departures():
    assert [kind(seed=9, nu=3, n_draws=3e3).departures for kind in STUDIES] == [{}] * 3
    assert AnovaStudy(sizes="[600, 200, 400]").departures == {}
    assert AnovaStudy(sizes=50, gamma=0).departures == {"sizes": (50,), "gamma": 0}


@pytest.mark.parametrize("kind", STUDIES)
def test_every_field_refuses_what_is_not_a_number(kind):
    for field in fields(kind):
        for value in (True, np.True_, "many", None, np.nan, np.inf, 10**400, 1j):
            with pytest.raises((TypeError, ValueError), match=field.name):
                kind(**{field.name: value})


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        *[(kind, "nu", 2) for kind in STUDIES],
        *[(kind, "sizes", 10**14) for kind in STUDIES],
        *[(AnovaStudy, name, 10**14) for name in ("replications", "n_draws", "n_boot")],
        *[(AnovaStudy, "sizes", v) for v in (201, 5, [], [200, 200], "[200", 200.5, [[200]])],
        *[(AnovaStudy, name, 1) for name in ("replications", "n_draws", "n_boot", "n_groups")],
        *[(AnovaStudy, name, -1) for name in ("seed", "burn_in", "boot_burn_in")],
        *[(AnovaStudy, name, 0) for name in ("prior_variance", "prior_shape", "prior_rate")],
        (AnovaStudy, "n_groups", 7),
        (AnovaStudy, "boot_draws", 0),
        (AnovaStudy, "replications", 2.5),
        (MediationStudy, "sizes", 4),
        (MediationStudy, "variance_m", 0),
        (MultilevelStudy, "sizes", 3),
        (MultilevelStudy, "cluster_size", 1),
        (MultilevelStudy, "cluster_size", 10**14),
        (MultilevelStudy, "variance_between", -0.1),
    ],
)
def test_an_impossible_value_is_named(kind, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        kind(**{name: value})


def test_run_wants_a_design_and_not_its_class():
    with pytest.raises(TypeError, match=r"MediationStudy\(\)"):
        run(MediationStudy)


@pytest.mark.parametrize("kind", STUDIES)
def test_every_constant_reaches_the_data(kind):
    def data(study):
        return [cell.generate(np.random.default_rng(1))["y"].tolist() for cell in study.cells]

    study, shared = kind(sizes=60), {"dgps", *(field.name for field in fields(Study))}
    for name in {field.name for field in fields(kind)} - shared:
        assert data(replace(study, **{name: getattr(study, name) + 1})) != data(study), name


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (MediationStudy, "kappa_y", 500),
        (MediationStudy, "a_correct", 1e200),
        (MediationStudy, "intercept_y", 1e30),
        (AnovaStudy, "gamma", 600),
        (MultilevelStudy, "lambda_", 1000),
        (MultilevelStudy, "variance_within", 1e308),
    ],
)
def test_constants_that_overflow_give_an_error(kind, name, value):
    with pytest.raises(ValueError, match=f"{name.removesuffix('_correct')}=.* less extreme"):
        results(quick(kind, **{name: value}))


@pytest.mark.parametrize(
    "study",
    [
        quick(MediationStudy, sizes=5),
        quick(AnovaStudy, sizes=4, n_groups=2),
        quick(MultilevelStudy, sizes=4, cluster_size=2, variance_between=0),
    ],
    ids=lambda study: study.model,
)
def test_the_smallest_designs_run(study):
    least = {"replications": 2, "boot_draws": 1, "burn_in": 0, "boot_burn_in": 0}
    summary = results(replace(study, n_draws=2, **least)).summary
    assert np.isfinite(summary.select_dtypes("number")).all(axis=None)


def test_groups_too_small_to_resample():
    with pytest.raises(ValueError, match="Raise sizes or n_boot"):
        results(quick(AnovaStudy, sizes=40, n_groups=20, n_boot=2))


def test_the_tables_are_laid_out_as_published():
    with (files("ijse.report") / "published.csv").open(encoding="utf-8") as file:
        published = pd.read_csv(file, comment="#")
    outcomes = [results(kind(replications=3, **QUICK)) for kind in STUDIES]
    summary = pd.concat([outcome.summary for outcome in outcomes], ignore_index=True)
    replicates = pd.concat([outcome.replicates for outcome in outcomes])
    errors = [f"{name}_mcse" for name in published.columns[5:-1]]
    assert list(summary) == [*published, *errors]
    assert_frame_equal(summary.iloc[:, :5], published.iloc[:, :5])
    assert ",".join(replicates) == (
        "study,dgp,size,replication,functional,estimate,post_sd,ijse,bootstrap"
    )
    groups = replicates.groupby(LABELS)
    for row in summary.to_dict("records"):
        cell = groups.get_group(tuple(row[label] for label in LABELS))
        assert cell["replication"].tolist() == [1, 2, 3]
        assert row["se_mc"] == pytest.approx(cell["estimate"].std())
        assert row["mean_se"] == pytest.approx(cell[row["method"]].mean())
        assert row["seconds"] > 0


@pytest.mark.parametrize("kind", STUDIES)
def test_a_replication_is_the_same_in_any_run_that_holds_it(kind):
    small = results(quick(kind)).replicates
    large = results(quick(kind, sizes=(10, 20), replications=21)).replicates
    part = large.query("size == 20 and replication <= 5").reset_index(drop=True)
    assert_frame_equal(part, small, check_exact=True)
    assert not small["estimate"].isin(results(quick(kind, seed=2)).replicates["estimate"]).any()


def test_workers_do_not_change_a_study():
    study = quick(MultilevelStudy, replications=40)
    assert_frame_equal(
        results(study, jobs=2).replicates, results(study).replicates, check_exact=True
    )


def test_a_stored_study_needs_no_fit(tmp_path, monkeypatch):
    first = results(quick(AnovaStudy), store=tmp_path)
    monkeypatch.setattr(Recipe, "fit_block", None)
    again = results(quick(AnovaStudy), store=tmp_path)
    assert_frame_equal(again.summary, first.summary, check_exact=True)


def test_sampler_settings_leave_the_data_alone(monkeypatch):
    seen, fit_block = [], Recipe.fit_block

    def spy(recipe, datasets, rng):
        seen.append([data["y"].tolist() for data in datasets])
        return fit_block(recipe, datasets, rng)

    monkeypatch.setattr(Recipe, "fit_block", spy)
    for changes in ({}, {"n_draws": 150, "n_boot": 9, "prior_rate": 1}):
        results(quick(AnovaStudy, replications=40, **changes))
    assert seen[:2] == seen[2:]
    assert seen[0] != seen[1]
