"""Robust standard errors for Bayesian fits by the infinitesimal jackknife.

The names below and those that `ijse.simulation` exports are stable. All else is internal.
"""

from ijse.analysis import anova, mediation, multilevel
from ijse.diagnostics import IJSEWarning
from ijse.draws import from_draws
from ijse.io.arviz import from_arviz
from ijse.io.tables import read_data
from ijse.result import Result

__all__ = [
    "IJSEWarning",
    "Result",
    "anova",
    "from_arviz",
    "from_draws",
    "mediation",
    "multilevel",
    "read_data",
]
__version__ = "0.1.0"
