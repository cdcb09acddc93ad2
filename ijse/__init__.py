"""Robust standard errors for Bayesian fits by the infinitesimal jackknife."""

__version__ = "0.1.0"
