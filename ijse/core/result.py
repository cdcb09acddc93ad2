"""What every analysis returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from ijse.core import apa, display, intervals
from ijse.core.checks import check_choice, check_level, listing, several
from ijse.core.doubts import IJSEWarning
from ijse.core.entries import Entry
from ijse.core.estimates import Estimates
from ijse.core.markup import MARKUPS, TEXT, Markup
from ijse.core.wald import Testable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class Result:
    """Estimates with their posterior SDs, IJ standard errors, intervals and p-values.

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

    _title: str
    _estimates: Estimates
    _hypotheses: Testable
    level: float
    notes: tuple[str, ...]
    _doubts: tuple[IJSEWarning, ...]
    _guides: np.ndarray  # for each row, whether its IJSE is a guide to its error
    _described: Sequence[Entry] = ()  # the rows to show; by default the estimates, by name
    _details: Sequence[str] = ()  # what a paper should say of this model

    # What follows is made when asked for: on small data it would be much of an analysis's cost.
    @cached_property
    def n_obs(self) -> int:
        return self._estimates.n_obs

    @cached_property
    def n_units(self) -> int:
        return len(self._estimates.units)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return tuple(map(str, self._doubts))

    @cached_property
    def _entries(self) -> dict[str, Entry]:
        entries = self._described or map(Entry, self._estimates.names)
        return {entry.name: entry for entry in entries}

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(list(self._entries), name="functional")

    @cached_property
    def _sources(self) -> np.ndarray:
        """For each row, which of the estimates it shows."""
        names = [entry.exponential_of or name for name, entry in self._entries.items()]
        places = {name: j for j, name in enumerate(self._estimates.names)}
        return np.array([places[name] for name in names])

    @cached_property
    def _exponential(self) -> np.ndarray:
        return np.array([entry.exponential_of is not None for entry in self._entries.values()])

    def _values(self, values: np.ndarray) -> np.ndarray:
        """Values of the estimates, along the last axis, as values of the rows."""
        shown = values[..., self._sources]
        with np.errstate(over="ignore"):
            return np.exp(shown, out=shown, where=self._exponential)

    def _errors(self, errors: np.ndarray) -> np.ndarray:
        """The same for errors. By the delta method an exponential multiplies them by itself."""
        slopes = np.where(self._exponential, self._values(self._estimates.estimate), 1)
        with np.errstate(over="ignore", invalid="ignore"):
            return errors[..., self._sources] * slopes

    @cached_property
    def cov(self) -> pd.DataFrame:
        values = self._errors(self._errors(self._estimates.cov).T)
        return pd.DataFrame(values, self._index, self._index)

    @cached_property
    def influence(self) -> pd.DataFrame:
        values = self._errors(self._estimates.influence.T)
        return pd.DataFrame(values, self._estimates.units, self._index)

    @cached_property
    def draws(self) -> pd.DataFrame:
        return pd.DataFrame(self._values(self._estimates.draws.T), columns=self._index)

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        estimates = self._estimates
        interval = estimates.interval
        lower, upper = self._values(interval.at(self.level))
        columns = {
            "estimate": self._values(estimates.estimate),
            "post_sd": self._errors(interval.post_sd[:, 0]),
            "ijse": self._errors(estimates.ijse),
            "ijse_mcse": self._errors(estimates.ijse_mcse),
            "lower": lower,
            "upper": upper,
        }
        if estimates.bootstrap is not None:
            columns["bootstrap"] = self._errors(estimates.bootstrap)
        columns["ijse_adjusted"] = self._errors(interval.se[:, 0])
        columns["df"] = interval.df[self._sources, 0]
        columns["p"] = np.where(self._exponential, np.nan, interval.p_values()[self._sources])
        if estimates.fmi is not None:
            columns["fmi"] = estimates.fmi[self._sources]
        return columns

    def summary(self) -> pd.DataFrame:
        """One row for each functional.

        The columns are ``estimate`` (by default the posterior mean), ``post_sd``, ``ijse``,
        ``ijse_mcse`` (the Monte Carlo error of ``ijse``), ``lower`` and ``upper`` (the calibrated
        interval), ``bootstrap`` when refits were asked for, ``ijse_adjusted`` (corrected for
        leverage), its ``df``, and ``p``: the least alpha at which the interval leaves out zero.
        A pooled result also has ``fmi``, the fraction of missing information.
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
        interval = self._estimates.interval
        if method == "calibrated":
            ends = interval.at(level)
        elif method == "normal":
            z = special.ndtri((1 + level) / 2)
            ends = self._estimates.estimate + np.outer([-z, z], self._estimates.ijse)
        else:
            tail = np.full_like(interval.se, (1 - level) / 2)
            ends = intervals.credible(np.sort(self._estimates.draws), tail)[..., 0]
        return pd.DataFrame(self._values(ends).T, self._index.copy(), ["lower", "upper"])

    def test(self, names: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Robust F tests, as columns ``F``, ``df1``, ``df2`` and ``p``.

        Parameters
        ----------
        names : str or list of str, optional
            A term, such as a categorical predictor; a share of variance, such as ``"r2"``, for the
            slopes behind it; or a list of rows, to test that all are zero. By default each term
            gets a test of its own.
        """
        return self._hypotheses.table(self._estimates, names)

    def table(self, format: str = "markdown", rows: str | Sequence[str] | None = None) -> str:
        """A table for a manuscript in APA style, with a note on the method and the units.

        Parameters
        ----------
        format : {"markdown", "latex", "html"}
            The HTML pastes into Word from a browser. The LaTeX needs no package.
        rows : str or list of str, optional
            The rows of `summary` to show, in order. By default, all.
        """
        return self._table(rows, MARKUPS[check_choice("format", format, tuple(MARKUPS))])

    def sentence(self, row: str | Sequence[str]) -> str:
        """A row in words, in APA style, and then the method and the units. It is plain text.

        Parameters
        ----------
        row : str or list of str
            A row of `summary`. Several get a sentence each, and share the one on the method.
        """
        return self._sentences(several(row), TEXT)

    def _table(self, rows: str | Sequence[str] | None, markup: Markup) -> str:
        names = list(self._entries) if rows is None else several(rows)
        return apa.results_table(
            self._statements("rows", names), self.level, self._method(), markup
        )

    def _sentences(self, rows: Sequence[str], markup: Markup) -> str:
        statements = self._statements("row", rows)
        return apa.sentences(
            statements, self._estimates.estimator, self.level, self._method(), markup
        )

    def _method(self) -> str:
        return apa.method(self._estimates.estimator.words, self.n_obs, self.n_units, self._details)

    def _statements(self, argument: str, names: Sequence[str]) -> list[apa.Statement]:
        unknown = [name for name in names if name not in self._entries]
        if unknown or not names:
            raise ValueError(
                f"{argument} must be among {listing(self._entries, 20)}; "
                f"got {listing(unknown) or 'none'}"
            )
        summary = self.summary()
        summary["p"] = self._estimates.interval.p_values()[self._sources]  # a ratio's is against 1
        at_most_one = pd.Series(self._estimates.interval.bounds[self._sources, 1] == 1, self._index)
        return [apa.statement(self._entries[k], summary.loc[k], at_most_one[k]) for k in names]

    def plot(self, functionals: str | Sequence[str] | None = None) -> "Figure":
        """A matplotlib figure of the standard errors and the most influential units.

        It shows the named functionals, or else the first six. But a fit with ``compare`` or
        ``moderator`` shows by default its means or conditional effects, with their intervals.
        """
        from ijse.core import plot

        points = {name: entry.point for name, entry in self._entries.items() if entry.point}
        if points and functionals is None:
            return plot.profile(self.summary(), points, self.level)
        return plot.errors(self.summary(), self.influence, self._estimates.noun, functionals)

    def _page(self) -> display.Page:
        return display.Page(
            title=self._title,
            counts=display.counts(self._estimates),
            table=display.rounded(self.summary(), self.level),
            remarks=[
                *display.verdict(self._estimates, self._guides, self._doubts),
                *display.unsteady_limits(self._estimates, self._guides, self.level),
                *self.notes,
            ],
            warnings=self.warnings,
        )

    def __repr__(self) -> str:
        return self._page().as_text()

    def _repr_html_(self) -> str:
        return self._page().as_html()
