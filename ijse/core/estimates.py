"""The numbers of a result, computed from a fit's draws, its IJ and its curvature."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ijse.core import leverage
from ijse.core.estimators import MEAN, Estimator
from ijse.core.influence import BLOCK, Jackknife
from ijse.core.intervals import Calibrated, calibrated, degrees_of_freedom


@dataclass(frozen=True)
class Estimates:
    """F functionals, from T draws and n independent units. An unmarked array is (F,)."""

    names: np.ndarray
    units: pd.Index
    n_obs: int
    draws: np.ndarray  # (F, T)
    estimator: Estimator
    influence: np.ndarray  # (F, n)
    influence_on_means: np.ndarray  # (F, n), for joint tests; the same unless these are quantiles
    cov: np.ndarray  # (F, F)
    ijse_mcse: np.ndarray
    debiased: np.ndarray  # whether Monte Carlo noise was taken out of the IJSE
    deflation: np.ndarray  # the factor by which that shrank it
    se_noise: np.ndarray  # the adjusted SE's Monte Carlo error, relative to it
    design_df: np.ndarray  # the degrees of freedom if the model were true
    self_fitted: np.ndarray  # (F, n), whether a unit has a leverage of 1
    interval: Calibrated  # which holds the estimates, their adjusted SEs and degrees of freedom
    # Whether the prior holds some estimates in place. No unit then moves them, which does not make
    # them precise, so no error is taken to be less than the posterior's.
    prior_bound: bool
    bootstrap: np.ndarray | None = None
    n_imputations: int = 0  # if these are pooled
    fmi: np.ndarray | None = None  # and then the fraction of missing information

    @property
    def estimate(self) -> np.ndarray:
        return self.interval.estimate[:, 0]

    @property
    def ijse(self) -> np.ndarray:
        return np.sqrt(np.diag(self.cov))

    @property
    def noun(self) -> str:
        """What a unit is."""
        return "cluster" if len(self.units) < self.n_obs else "observation"


def compute(
    moving: np.ndarray,
    ij: Jackknife,
    curvature: leverage.Curvature,
    *,
    names: Sequence[str],
    units: pd.Index,
    n_obs: int,
    bounds: Mapping[str, tuple[float, float]],
    debias: bool,
    bias: np.ndarray | None = None,
    prior_bound: bool = False,
    estimator: Estimator = MEAN,
) -> Estimates:
    """``moving`` is what the estimator gave `for_jackknife`, and ``ij`` is the IJ of those rows."""
    own = slice(len(names))
    of_means = slice(-len(names), None)
    draws = moving[of_means]
    influence_on_means = ij.influence[of_means]
    ij = ij.rows(own)

    # A variance that debiasing would wipe out is left alone, with a warning.
    debiased = debias & ij.correctable
    cov = ij.cov - ij.noise * np.outer(debiased, debiased)
    deflation = np.sqrt(np.divide(np.diag(cov), ij.variance, np.ones(len(cov)), where=debiased))
    ijse = np.sqrt(np.diag(cov))
    ijse_mcse = np.where(debiased, ij.mcse_debiased, ij.mcse)
    ijse_mcse = np.hypot(ijse_mcse, ijse * estimator.noise(draws))

    se, design_df, df = np.zeros((3, len(names)))
    measured = np.zeros(len(names), bool)  # otherwise the SE is the model's own
    self_fitted = np.zeros(ij.influence.shape, bool)
    slopes = curvature.slopes(moving[own])
    for rows in _in_turns(slopes, len(units)):
        influence = ij.influence[rows] * deflation[rows, np.newaxis]
        correction = leverage.adjust(curvature, slopes[rows, np.newaxis], influence[:, np.newaxis])
        se[rows] = np.sqrt(correction.cov[:, 0, 0])
        design_df[rows] = correction.df
        measured[rows] = correction.measured
        self_fitted[rows] = correction.self_fitted
        # Heavy tails cost degrees of freedom too, and only the scores can show them.
        df[rows] = np.minimum(correction.df, degrees_of_freedom(correction.scores[:, 0]))
    measured &= ijse > 0
    df = np.where(measured, df, design_df)
    se_noise = np.divide(ijse_mcse, ijse, np.zeros(len(names)), where=measured)
    if prior_bound:
        se = np.maximum(se, estimator.scale(draws))

    limits = np.array([bounds.get(name, (-np.inf, np.inf)) for name in names], dtype=float)
    bias = np.zeros(len(names)) if bias is None else bias
    return Estimates(
        names=np.array(names, object),
        units=units,
        n_obs=n_obs,
        draws=draws,
        estimator=estimator,
        influence=ij.influence,
        influence_on_means=influence_on_means,
        cov=cov,
        ijse_mcse=ijse_mcse,
        debiased=debiased,
        deflation=deflation,
        se_noise=se_noise,
        design_df=design_df,
        self_fitted=self_fitted,
        interval=calibrated(draws, se, df, limits, bias, estimator),
        prior_bound=prior_bound,
    )


def _in_turns(slopes: np.ndarray, n_units: int) -> Iterator[np.ndarray]:
    """The functionals, a few at a time. Those of the sample alone, with no slopes, go apart."""
    step = 1 + BLOCK // (n_units + leverage.N_BUNDLES * slopes.shape[1])
    has_slopes = slopes.any(axis=1)
    for rows in np.flatnonzero(has_slopes), np.flatnonzero(~has_slopes):
        for first in range(0, len(rows), step):
            yield rows[first : first + step]
