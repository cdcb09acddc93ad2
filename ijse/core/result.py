"""What every analysis returns."""

import inspect
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from ijse.core import diagnostics, display, intervals
from ijse.core.checks import check_choice, check_level
from ijse.core.influence import Jackknife

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """Estimates with their posterior SDs, IJ standard errors and intervals.

    The analysis functions return one; it is not meant to be built by hand.

    Attributes
    ----------
    cov : DataFrame
        IJ covariance of the estimates. Its diagonal is the square of ``ijse``.
    influence : DataFrame
        Units by functionals. Leaving a unit out moves an estimate by about ``-influence/n_units``.
    draws : DataFrame
        Posterior draws by functionals, chain after chain.
    n_obs, n_units : int
        Observations used, and the independent units (observations or clusters) that they form.
    level : float
        The level of ``lower`` and ``upper`` in `summary`.
    notes, warnings : tuple of str
        What was done to the data, and the reasons to doubt the result.
    """

    def __init__(
        self,
        draws: np.ndarray,
        ij: Jackknife,
        *,
        names: Sequence[str],
        units: pd.Index,
        n_obs: int,
        bounds: Mapping[str, tuple[float, float]],
        level: float,
        debias: bool,
        title: str,
        bias: np.ndarray | float = 0.0,
        at_zero: Sequence[str] = (),
        bootstrap: np.ndarray | None = None,
        notes: Sequence[str] = (),
        doubts: Sequence[str] = (),
    ) -> None:
        # A variance that the correction would wipe out is left alone, with a warning.
        debiased = debias & ij.correctable
        self._cov = ij.cov - ij.noise * np.outer(debiased, debiased)
        self._names, self._units, self._influence = np.array(names, object), units, ij.influence
        self.n_obs, self.n_units, self.level = n_obs, len(units), level
        self._title, self._noun = title, "cluster" if len(units) < n_obs else "observation"

        self._draws, self._df = draws, intervals.degrees_of_freedom(ij.influence)
        se, limits = np.sqrt(np.diag(self._cov)), intervals.bounds_of(names, bounds)
        self._calibrated = partial(intervals.calibrated, draws, se, self._df, limits, bias)
        lower, upper = self._calibrated(level).T
        self._columns = {
            "estimate": draws.mean(axis=1),
            "post_sd": (draws - draws[:, :1]).std(axis=1, ddof=1),
            "ijse": se,
            "ijse_mcse": np.where(debiased, ij.mcse_debiased, ij.mcse),
            "lower": lower,
            "upper": upper,
        }
        if bootstrap is not None:
            self._columns["bootstrap"] = bootstrap

        self.notes = (*notes, *["Monte Carlo inflation is removed from the IJSE."] * debias)
        # At zero the IJSE vanishes, so noise is most of it with any number of draws.
        self._judged = np.array([name not in at_zero for name in names])
        self.warnings = (
            *doubts,
            *diagnostics.too_few_draws(ij, self._names, debiased, debias, self._judged),
            *diagnostics.too_few_units(ij.influence, self._names, units, self._noun),
        )
        for message in () if diagnostics.MUTED.get() else self.warnings:
            warnings.warn(message, diagnostics.IJSEWarning, stacklevel=_callers_level())

    # The tables are made when asked for: on small data they would be much of an analysis's cost.
    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(list(self._names), name="functional")

    @cached_property
    def cov(self) -> pd.DataFrame:
        return pd.DataFrame(self._cov, index=self._index, columns=self._index)

    @cached_property
    def influence(self) -> pd.DataFrame:
        return pd.DataFrame(self._influence.T, index=self._units, columns=self._index, copy=False)

    @cached_property
    def draws(self) -> pd.DataFrame:
        return pd.DataFrame(self._draws.T, columns=self._index, copy=True)

    def summary(self) -> pd.DataFrame:
        """One row for each functional.

        The columns are ``estimate`` (the posterior mean), ``post_sd``, ``ijse``, ``ijse_mcse``
        (the Monte Carlo error of ``ijse``), ``lower`` and ``upper`` (the calibrated interval), and
        ``bootstrap`` when refits were asked for.
        """
        values = np.transpose(list(self._columns.values()))
        return pd.DataFrame(values, self._index.copy(), list(self._columns))

    def confint(self, level: float | None = None, method: str = "calibrated") -> pd.DataFrame:
        """Intervals, as columns ``lower`` and ``upper``.

        Parameters
        ----------
        level : float, optional
            By default, the level of the fit.
        method : {"calibrated", "normal", "posterior"}
            The interval of `summary`; the paper's estimate ± z IJSE; or the equal-tailed credible
            interval, which takes the model at its word.
        """
        level = self.level if level is None else check_level(level)
        check_choice("method", method, ("calibrated", "normal", "posterior"))
        if method == "calibrated":
            ends = self._calibrated(level)
        elif method == "normal":
            z = special.ndtri((1 + level) / 2)
            ends = (self._columns["estimate"] + np.outer([-z, z], self._columns["ijse"])).T
        else:
            ends = intervals.credible(self._draws, level)
        return pd.DataFrame(ends, self._index.copy(), ["lower", "upper"])

    def plot(self, functionals: str | Sequence[str] | None = None) -> "Figure":
        """The standard errors side by side, and the most influential units.

        Shows the named functionals, or else the first six, and returns the matplotlib figure.
        """
        from ijse.core.plot import plot

        return plot(self.summary(), self.influence, self._noun, functionals)

    def _counts(self) -> str:
        clusters = f" in {self.n_units:,} clusters" * (self.n_units < self.n_obs)
        return f"{self.n_obs:,} observations{clusters}; {self._draws.shape[1]:,} posterior draws"

    def _remarks(self) -> list[str]:
        rows = self._judged | ~self._judged.any()  # at zero the two SEs differ under any model
        usable = not any("are wrong" in warning for warning in self.warnings)
        return [*[display.verdict(self.summary()[rows], self._df[rows])] * usable, *self.notes]

    def __repr__(self) -> str:
        table = display.rounded(self.summary(), self.level).to_string()
        lines = [*self._remarks(), *(f"Warning: {warning}" for warning in self.warnings)]
        wrapped = [textwrap.fill(line, 88, subsequent_indent="  ") for line in lines]
        return "\n".join([self._title, self._counts(), "", table, "", *wrapped])

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            table = display.rounded(self.summary(), self.level).to_html(border=0)
        lines = [escape(note) for note in self._remarks()]
        lines += [f"<strong>Warning:</strong> {escape(warning)}" for warning in self.warnings]
        heading = f"<p><strong>{escape(self._title)}</strong><br>{self._counts()}</p>"
        # MathJax skips these classes, and nothing pairs dollar signs in different elements.
        page = f"{heading}{table}<p>{'<br>'.join(lines)}</p>".replace("$", "<span>$</span>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{page}</div>'


def _callers_level() -> int:
    """The ``stacklevel`` of the first frame outside the package: the user's own line."""
    package, frame, level = Path(__file__).parents[1], inspect.currentframe(), 0
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    return level
