"""Robust standard errors for Bayesian fits by the infinitesimal jackknife."""

from ijse.diagnostics import IJSEWarning
from ijse.draws import from_draws
from ijse.result import Result

__all__ = ["IJSEWarning", "Result", "from_draws"]
__version__ = "0.1.0"
