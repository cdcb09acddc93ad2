"""The arithmetic of the timings. No test here depends on how long anything takes."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from ijse.simulation import AnovaStudy, MediationStudy, MultilevelStudy
from ijse.simulation.recipe import Recipe
from ijse.simulation.timing import time_literal


@pytest.mark.parametrize(("n_boot", "expected"), [(100, 2 + 100 * 0.5), (2, 2 + 2 * 0.5)])
def test_only_the_refits_are_scaled(monkeypatch, n_boot, expected):
    fits = iter([1.0, 3.0])

    def fit_literal(settings, dataset, rng):
        assert settings.n_boot == min(3, n_boot)
        assert {pool["num_threads"] for pool in threadpool_info()} <= {1}
        return {"seconds": next(fits) + np.array([0, 0.25, 0.5 * settings.n_boot])}

    monkeypatch.setattr(Recipe, "fit_literal", fit_literal)
    assert time_literal(AnovaStudy(sizes=50, n_boot=n_boot)).to_numpy().tolist() == [
        ["misspecified", 50, "post_sd", 2],
        ["misspecified", 50, "ijse", 2.25],
        ["misspecified", 50, "bootstrap", expected],
    ]


@pytest.mark.parametrize("kind", [MediationStudy, AnovaStudy, MultilevelStudy])
def test_every_cell_and_method_is_timed(kind):
    study = kind(sizes=(20, 40), n_draws=20, burn_in=5, boot_draws=5, boot_burn_in=5)
    times = time_literal(study, replications=1)
    assert list(times) == ["dgp", "size", "method", "seconds"]
    assert len(times) == 3 * len(study.cells)
    assert (times["seconds"] > 0).all()


@pytest.mark.parametrize("options", [{"replications": 0}, {"refits": 1}])
def test_too_little_to_time(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        time_literal(AnovaStudy(), **options)
