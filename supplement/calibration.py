"""The calibration study: do the default intervals cover, and do the remedies work?"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ijse.core.checks import check_count, check_number, require_memory
from ijse.core.influence import N_STRETCHES
from ijse.report.labels import select
from ijse.simulation import run
from ijse.simulation.design import check_sizes
from ijse.simulation.performance import measures, method_measures
from ijse.simulation.recipe import Dataset
from supplement import trials
from supplement.coverage import LEVEL
from supplement.scenarios import Scenario, model_of, papers

Cell = tuple[dict[str, Any], pd.DataFrame]  # the labels and the replicates of one functional
KEYS = ["model", "process", "size", "functional"]  # the labels that tell the cells apart
PROPORTIONS = ("eta2", "icc", "r2_marginal", "r2_conditional")  # these lie between 0 and 1
MANY_CLUSTERS = "Many clusters"  # the label of the large cells whose clusters are of one size
_NORMAL_CLUSTERS = {"icc": 0.15, "slope": 0.35}
_BYTES_FOR_AN_EFFECT = 5 * 8  # room for five arrays of floats, each of draws by clusters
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
            name: check_count(name, getattr(self, name), least) for name, least in _AT_LEAST.items()
        }
        checked["many_clusters"] = check_sizes(self.many_clusters, 10, "many_clusters")
        for name in ("skew", "size_spread"):
            checked[name] = check_number(name, getattr(self, name), above=0)
            if checked[name] > 2:
                raise ValueError(f"{name} is an SD on the log scale and must be at most 2.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        require_memory(
            _BYTES_FOR_AN_EFFECT * self.n_draws * max(*self.many_clusters, self.unequal_clusters),
            "The draws of the random effects",
            "lower n_draws, many_clusters or unequal_clusters.",
        )

    def _skewed_predictor(self, rows: int, clusters: int) -> list[Scenario]:
        label = "Strong skewed predictor"
        skew = {"predictor_skew": self.skew}
        return [
            Scenario("mediation", label, rows, {"a": 1, "b": 1, **skew}),
            Scenario("multilevel", label, clusters, {"icc": 0.3, "slope": 1, **skew}),
        ]

    def _skewed_mediation(self) -> Scenario:
        constants = {"a": 0.3, "b": 0.3, "error_skew": self.skew}
        return Scenario("mediation", "Skewed errors", self.rows, constants)

    def _unequal_clusters(self, clusters: int) -> Scenario:
        constants = {"icc": 0.3, "slope": 0.35, "size_spread": self.size_spread}
        return Scenario("multilevel", "Unequal clusters", clusters, constants)

    @property
    def small(self) -> list[Scenario]:
        """Where intervals are tested: the paper's cells, and other processes at small sizes."""
        n, k = self.rows, self.clusters
        skew = {"error_skew": self.skew}
        mediation, multilevel = self._skewed_predictor(n, k)
        return [
            *papers(),
            self._skewed_mediation(),
            mediation,
            Scenario("anova", "Normal", n, {"delta": 0.4}),
            Scenario("anova", "Normal, weak effect", n, {"delta": 0.1}),
            Scenario("anova", "Skewed errors", n, {"delta": 0.4, **skew}),
            Scenario(
                "anova", "Unequal groups", n, {"delta": 0.4, "unequal": True, "unequal_sds": True}
            ),
            Scenario("multilevel", "Normal", k, _NORMAL_CLUSTERS),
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
        return [
            *(
                Scenario("multilevel", MANY_CLUSTERS, k, _NORMAL_CLUSTERS)
                for k in self.many_clusters
            ),
            self._unequal_clusters(self.unequal_clusters),
        ]

    @property
    def repeated(self) -> list[Scenario]:
        """Where one data set is fitted again and again."""
        return [
            self._skewed_mediation(),
            *(
                Scenario("multilevel", "Normal", k, _NORMAL_CLUSTERS)
                for k in (self.clusters, self.unequal_clusters)
            ),
        ]


@dataclass(frozen=True)
class Calibration:
    """The results, as long tables. Each ``ratio`` has its Monte Carlo SE in ``ratio_mcse``."""

    study: CalibrationStudy
    replicates: pd.DataFrame  # of the cells where intervals are tested
    intervals: pd.DataFrame  # by rule: coverage of each target, and width
    standard_errors: pd.DataFrame  # by recipe: mean SE over the SD of the estimates
    likelihoods: pd.DataFrame  # by recipe: mean SE over the marginal likelihood's, on the same data
    chains: pd.DataFrame  # mean reported Monte Carlo error over the spread between runs


def calibrate(study: CalibrationStudy, **where: Any) -> Calibration:
    """Run the study. ``where`` takes `run`'s ``jobs``, ``scheduler`` and ``store``."""
    trial = partial(_trial, study, where)
    small = trial(trials.default_interval, study.small, study.replications)
    large = trial(trials.standard_errors, study.with_statistics + study.large, study.replications)
    likelihoods = trial(trials.likelihoods, study.large, study.slow_replications)
    with warnings.catch_warnings():  # this process repeats one data set on purpose
        warnings.filterwarnings("ignore", ".* did not all come from rng")
        same = partial(_one_data_set, study.seed)
        repeated = trial(trials.rerun, study.repeated, study.chains, same)

    replicates = pd.concat(
        rows.assign(study=labels["model"], dgp=labels["process"]) for labels, rows in small
    )
    return Calibration(
        study,
        replicates=replicates,
        intervals=_table(_interval_rows, small),
        standard_errors=_table(_se_rows, large + small).drop_duplicates([*KEYS, "recipe"]),
        likelihoods=_table(_likelihood_rows, likelihoods),
        chains=_table(_chain_rows, repeated),
    )


def _analysed(
    analysis: Callable, n_draws: int, data: Dataset, rng: np.random.Generator
) -> trials.Record:
    return analysis(model_of(data), rng, n_draws)


def _trial(
    study: CalibrationStudy,
    where: dict[str, Any],
    analysis: Callable,
    scenarios: list[Scenario],
    count: int,
    process: Callable = Scenario.draw,
) -> list[Cell]:
    """Run an analysis on `count` data sets from each scenario."""
    by_size = {}
    for size in {scenario.size for scenario in scenarios}:
        design = trials.Trial(
            {each.name: partial(process, each) for each in scenarios if each.size == size},
            partial(_analysed, analysis, study.n_draws),
            sizes=size,
            replications=count,
            seed=study.seed,
        )
        outcome = run(design, **where)
        if len(outcome.failures):
            raise ValueError(f"A calibration fit failed: {outcome.failures['message'][0]}")
        by_size[size] = outcome.replicates

    cells = []
    for scenario in scenarios:
        own = select(by_size[scenario.size], dgp=scenario.name)
        for name, rows in own.groupby("functional", sort=False):
            labels = {
                "model": scenario.model,
                "process": scenario.label,
                "size": scenario.size,
                "paper": scenario.paper is not None,
                "correct": scenario.correct,
                "statistics": scenario in study.with_statistics,
                "functional": name,
                "truth": scenario.truth[name],
            }
            cells.append((labels, rows))
    return cells


def _table(measure: Callable, cells: list[Cell]) -> pd.DataFrame:
    return pd.DataFrame(labels | row for labels, rows in cells for row in measure(rows, labels))


def _one_data_set(seed: int, scenario: Scenario, _: np.random.Generator, size: int) -> Any:
    return scenario.draw(np.random.default_rng(seed), size)


def candidates(fits: pd.DataFrame, functional: str) -> dict[str, np.ndarray]:
    """Five intervals for each fit, as (2, fits)."""
    estimate, median = fits[["estimate", "median"]].to_numpy().T
    z = special.ndtri((1 + LEVEL) / 2)
    signs = np.array([[-1], [1]])
    sd, se, half_width = fits[["post_sd", "ijse", "half_width"]].to_numpy().T

    credible = fits[["credible_lower", "credible_upper"]].to_numpy().T
    stretched = median + (credible - median) * half_width / (z * sd)
    logit = estimate + signs * half_width
    if functional in PROPORTIONS:
        step = half_width / (estimate * (1 - estimate))
        logit = special.expit(special.logit(estimate) + signs * step)
    return {
        "posterior": credible,
        "normal": estimate + signs * z * se,
        "logit": logit,
        "stretched": np.clip(stretched, 0, 1) if functional in PROPORTIONS else stretched,
        "calibrated": fits[["lower", "upper"]].to_numpy().T,
    }


def _interval_rows(rows: pd.DataFrame, labels: dict[str, Any]) -> Iterator[dict[str, Any]]:
    estimates = rows["estimate"].to_numpy()
    median = np.median(estimates)
    ends = candidates(rows, labels["functional"])
    for rule, (lower, upper) in ends.items():
        fits = {"estimate": estimates, "lower": lower, "upper": upper}
        found = method_measures(fits, "interval", labels["truth"])
        yield {
            "rule": rule,
            "width": np.median((upper - lower) / np.ptp(ends["normal"], axis=0)),
            "of_truth": found.get("coverage_truth", np.nan),
            "of_truth_mcse": found.get("coverage_truth_mcse", np.nan),
            "of_mean": found["coverage"],
            "of_mean_mcse": found["coverage_mcse"],
            "of_median": np.mean((lower <= median) & (median <= upper)),
        }


def _over_spread(values: pd.Series, errors: pd.Series) -> dict[str, float]:
    found = measures(values, errors)
    return {"ratio": 1 + found["rel_err"], "ratio_mcse": found["rel_err_mcse"]}


def _se_rows(rows: pd.DataFrame, _: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for recipe in rows.columns.intersection(["post_sd", "fixed", "ijse"]):
        yield {"recipe": recipe, **_over_spread(rows["estimate"], rows[recipe])}


def _likelihood_rows(rows: pd.DataFrame, _: dict[str, Any]) -> Iterator[dict[str, Any]]:
    marginal = rows["marginal"]
    for recipe in ("joint", "debiased", "conditional"):
        ratio = rows[recipe].mean() / marginal.mean()
        mcse = (rows[recipe] - ratio * marginal).sem() / marginal.mean()
        yield {"recipe": recipe, "ratio": ratio, "ratio_mcse": mcse}


def _chain_rows(rows: pd.DataFrame, _: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for recipe in ("plain", "debiased"):
        se = rows[recipe]
        reported = rows[f"{recipe}_mcse"]
        shares = {"spread": se.std() / se.mean(), "reported": reported.mean() / se.mean()}
        yield {"debias": recipe == "debiased", **shares, **_over_spread(se, reported)}
