"""Robust standard errors for Bayesian fits by the infinitesimal jackknife.

The names below and those that `ijse.simulation` exports are stable. All else is internal.
"""

from ijse.analysis.recipes import anova, mediation, multilevel, regression
from ijse.core.doubts import (
    ConvergenceWarning,
    DataWarning,
    FewUnitsWarning,
    HeavyTailWarning,
    IJSEWarning,
    ModelWarning,
    MonteCarloWarning,
)
from ijse.core.pooling import pool
from ijse.core.result import Result
from ijse.data.files.reader import read_data
from ijse.posterior.arviz import from_arviz
from ijse.posterior.draws import from_draws

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "FewUnitsWarning",
    "HeavyTailWarning",
    "IJSEWarning",
    "ModelWarning",
    "MonteCarloWarning",
    "Result",
    "anova",
    "from_arviz",
    "from_draws",
    "mediation",
    "multilevel",
    "pool",
    "read_data",
    "regression",
]
__version__ = "0.3.0"
