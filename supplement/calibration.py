"""The calibration study: do the default intervals cover, and do the remedies work?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import require_memory
from ijse.core.influence import N_STRETCHES
from ijse.simulation import parameters
from ijse.simulation.blocks import Arrays
from ijse.simulation.performance import measures
from ijse.simulation.runner import run_blocks
from supplement import trials
from supplement.scenarios import Scenario, papers

_AT_LEAST = {
    "replications": 2,
    "slow_replications": 2,
    "chains": 2,
    "n_draws": 2 * N_STRETCHES,
    "seed": 0,
    "rows": 20,
    "clusters": 10,
    "many_rows": 50,
    "unequal_clusters": 10,
}


@dataclass(frozen=True, kw_only=True)
class CalibrationStudy:
    """The design. The calibration notebook says what each field is."""

    replications: int = 1000
    slow_replications: int = 10
    chains: int = 100
    n_draws: int = 2000
    seed: int = 1
    rows: int = 200
    clusters: int = 40
    many_rows: int = 2000
    many_clusters: tuple[int, ...] = (4000, 5000)
    unequal_clusters: int = 1000
    skew: float = 0.8
    size_spread: float = 1.2

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: parameters.whole_number(name, getattr(self, name), minimum=least)
            for name, least in _AT_LEAST.items()
        }
        checked["many_clusters"] = parameters.sizes(
            self.many_clusters, minimum=10, name="many_clusters"
        )
        for name in ("skew", "size_spread"):
            checked[name] = parameters.number(name, getattr(self, name), above=0)
            if checked[name] > 2:
                raise ValueError(f"{name} is an SD on the log scale and must be at most 2.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        require_memory(
            40.0 * self.n_draws * max(*self.many_clusters, self.unequal_clusters),
            "The draws of the random effects",
            "lower n_draws, many_clusters or unequal_clusters.",
        )

    def _skewed_predictor(self, rows: int, clusters: int) -> list[Scenario]:
        label, skew = "Strong skewed predictor", {"predictor_skew": self.skew}
        return [
            Scenario("mediation", label, rows, {"a": 1, "b": 1, **skew}),
            Scenario("multilevel", label, clusters, {"icc": 0.3, "slope": 1, **skew}),
        ]

    def _unequal_clusters(self, clusters: int) -> Scenario:
        constants = {"icc": 0.3, "slope": 0.35, "size_spread": self.size_spread}
        return Scenario("multilevel", "Unequal clusters", clusters, constants)

    @property
    def small(self) -> list[Scenario]:
        """Where intervals are tested: the paper's cells, and other processes at small sizes."""
        n, k, skew = self.rows, self.clusters, {"error_skew": self.skew}
        mediation, multilevel = self._skewed_predictor(n, k)
        return [
            *papers(),
            Scenario("mediation", "Skewed errors", n, {"a": 0.3, "b": 0.3, **skew}),
            mediation,
            Scenario("anova", "Normal", n, {"delta": 0.4}),
            Scenario("anova", "Normal, weak effect", n, {"delta": 0.1}),
            Scenario("anova", "Skewed errors", n, {"delta": 0.4, **skew}),
            Scenario(
                "anova", "Unequal groups", n, {"delta": 0.4, "unequal": True, "unequal_sds": True}
            ),
            Scenario("multilevel", "Normal", k, {"icc": 0.15, "slope": 0.35}),
            Scenario("multilevel", "Normal, weak clustering", k, {"icc": 0.05, "slope": 0.35}),
            Scenario("multilevel", "Skewed errors", k, {"icc": 0.3, "slope": 0.35, **skew}),
            multilevel,
            self._unequal_clusters(k),
        ]

    @property
    def with_statistics(self) -> list[Scenario]:
        """Where a sample statistic inside the functional matters."""
        return [
            *self._skewed_predictor(self.many_rows, self.many_rows // 5),
            Scenario(
                "anova",
                "Unequal groups, strong effect",
                self.many_rows,
                {"delta": 2, "unequal": True},
            ),
        ]

    @property
    def large(self) -> list[Scenario]:
        """Where the choice of cluster likelihood matters."""
        equal = {"icc": 0.15, "slope": 0.35}
        return [
            *(Scenario("multilevel", "Many clusters", k, equal) for k in self.many_clusters),
            self._unequal_clusters(self.unequal_clusters),
        ]

    @property
    def repeated(self) -> list[Scenario]:
        """Where one data set is fitted again and again."""
        return [
            Scenario(
                "mediation",
                "Skewed errors",
                self.rows,
                {"a": 0.3, "b": 0.3, "error_skew": self.skew},
            ),
            *(
                Scenario("multilevel", "Normal", k, {"icc": 0.15, "slope": 0.35})
                for k in (self.clusters, self.unequal_clusters)
            ),
        ]


@dataclass(frozen=True)
class Calibration:
    """The results, as long tables. Each ``ratio`` has its Monte Carlo SE in ``ratio_mcse``."""

    study: CalibrationStudy
    intervals: pd.DataFrame  # by rule: coverage of each target, and width
    standard_errors: pd.DataFrame  # by recipe: mean SE over the SD of the estimates
    likelihoods: pd.DataFrame  # by recipe: mean SE over the marginal likelihood's, on the same data
    chains: pd.DataFrame  # mean reported Monte Carlo error over the spread between runs


def calibrate(study: CalibrationStudy, **where: Any) -> Calibration:
    """Run the study. ``where`` takes `run`'s ``jobs``, ``scheduler`` and ``store``."""

    def run(task: type, scenarios: list[Scenario], count: int) -> list[tuple[Scenario, Arrays]]:
        tasks = [task(scenario, study.n_draws, study.seed) for scenario in scenarios]
        results = run_blocks(tasks, count, label=task.__name__, **where)
        return list(zip(scenarios, results, strict=True))

    small = run(trials.Intervals, study.small, study.replications)
    large = run(trials.Intervals, study.large, study.replications)
    statistics = run(trials.Statistics, study.with_statistics, study.replications)
    likelihoods = run(trials.Likelihoods, study.large, study.slow_replications)
    repeated = run(trials.Chains, study.repeated, study.chains)
    return Calibration(
        study,
        intervals=pd.DataFrame([row for cell in small for row in _interval_rows(*cell)]),
        standard_errors=pd.DataFrame(
            [row for cell in [*statistics, *small, *large] for row in _se_rows(*cell)]
        ).drop_duplicates(["model", "process", "size", "functional", "recipe"]),
        likelihoods=pd.DataFrame([row for cell in likelihoods for row in _likelihood_rows(*cell)]),
        chains=pd.DataFrame([row for cell in repeated for row in _chain_rows(*cell)]),
    )


def _row(scenario: Scenario, functional: str, **values: Any) -> dict[str, Any]:
    return {
        "model": scenario.model,
        "process": scenario.label,
        "size": scenario.size,
        "paper": scenario.paper is not None,
        "correct": scenario.correct,
        "functional": functional,
        **values,
    }


def _interval_rows(scenario: Scenario, found: Arrays) -> list[dict[str, Any]]:
    rows = []
    for f, (functional, truth) in enumerate(scenario.truth.items()):
        estimates, ends = found["estimate"][:, f], found["ends"][:, :, f]
        targets = {
            "of_mean": estimates.mean(),
            "of_median": np.median(estimates),
            "of_truth": truth,
        }
        centres = {"truth": truth, "mean": estimates.mean(), "largest": max(estimates, key=abs)}
        widths = np.diff(ends)[..., 0]
        normal = widths[:, trials.RULES.index("normal")]
        for r, rule in enumerate(trials.RULES):
            lower, upper = ends[:, r].T
            values = {"width": np.median(widths[:, r] / normal), **centres}
            for name, target in targets.items():
                covered = (lower <= target) & (target <= upper)
                values[name] = np.nan if np.isnan(target) else covered.mean()
            rows.append(_row(scenario, functional, rule=rule, **values))
    return rows


def _se_rows(scenario: Scenario, found: Arrays) -> list[dict[str, Any]]:
    rows = []
    for f, functional in enumerate(scenario.truth):
        for recipe in [name for name in ("post_sd", "fixed", "default") if name in found]:
            m = measures(found["estimate"][:, f], found[recipe][:, f])
            ratio = {"ratio": 1 + m["rel_err"], "ratio_mcse": m["rel_err_mcse"]}
            rows.append(_row(scenario, functional, recipe=recipe, **ratio))
    return rows


def _likelihood_rows(scenario: Scenario, found: Arrays) -> list[dict[str, Any]]:
    rows = []
    marginal = found["marginal"][:, 0]
    for recipe in ("joint", "debiased", "conditional"):
        se = found[recipe][:, 0]
        ratio = se.mean() / marginal.mean()
        mcse = (se - ratio * marginal).std(ddof=1) / marginal.mean() / np.sqrt(len(se))
        rows.append(_row(scenario, "icc", recipe=recipe, ratio=ratio, ratio_mcse=mcse))
    return rows


def _chain_rows(scenario: Scenario, found: Arrays) -> list[dict[str, Any]]:
    rows = []
    for j, debias in enumerate((False, True)):
        se, reported = found["se"][:, j], found["mcse"][:, j]
        m = measures(se, reported)
        values = {
            "spread": m["se_mc"] / se.mean(),
            "reported": m["mean_se"] / se.mean(),
            "ratio": 1 + m["rel_err"],
            "ratio_mcse": m["rel_err_mcse"],
        }
        rows.append(_row(scenario, next(iter(scenario.truth)), debias=debias, **values))
    return rows
