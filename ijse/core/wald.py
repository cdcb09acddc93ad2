"""Joint tests that several quantities are zero, by Pustejovsky and Tipton's approximation.

The Wald statistic Q uses the covariance that is corrected for leverage. Taking that for a Wishart
on eta degrees of freedom makes Q Hotelling's, so that with q quantities

    F = Q (eta - q + 1) / (eta q)    has q and eta - q + 1 degrees of freedom.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import linalg, special

from ijse.core import leverage
from ijse.core.checks import listing, require_memory
from ijse.core.doubts import FewUnitsWarning, announce
from ijse.core.estimates import Estimates

COLUMNS = ["F", "df1", "df2", "p"]
Test = tuple[float, int, float, float]  # those columns
# A term gives the draws (q, T) and influence values (q, units) of what is zero without it.
Term = Callable[[Estimates], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class ZeroRows:
    """The term that some reported rows are zero or, with ``weights``, some sums of them."""

    names: Sequence[str]
    weights: np.ndarray | None = None

    def __call__(self, estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
        rows = pd.Index(estimates.names).get_indexer(self.names)
        draws = estimates.draws[rows]
        influence = estimates.influence_on_means[rows] * estimates.deflation[rows, np.newaxis]
        if self.weights is None:
            return draws, influence
        return self.weights @ draws, self.weights @ influence


@dataclass(frozen=True)
class Moments:
    """The estimates of q quantities, their robust covariance, and its degrees of freedom."""

    mean: np.ndarray
    cov: np.ndarray
    eta: float

    @property
    def df2(self) -> float:
        return self.eta - len(self.mean) + 1

    @property
    def f(self) -> float:
        wald = self.mean @ np.linalg.solve(self.cov, self.mean)
        return wald * self.df2 / (self.eta * len(self.mean))


class Testable(ABC):
    """The joint tests of a result: of one fit, or of several pooled."""

    terms: Mapping[str, Term]
    words: ClassVar[str]  # how a paper names them

    @abstractmethod
    def tests(self, estimates: Estimates, names: Any) -> dict[str, Test]:
        """Those that ``names`` asks for, by label."""

    def table(self, estimates: Estimates, names: Any) -> pd.DataFrame:
        """`Result.test`."""
        found = self.tests(estimates, names)
        index = pd.Index(list(found), name="term")
        table = pd.DataFrame(list(found.values()), index, COLUMNS, dtype=float)
        if len(untested := table.index[table["p"].isna()]):
            message = (
                f"There is no test of {listing(untested)}: too few {estimates.noun}s tell of that "
                "many quantities at once, or some are functions of the others. Test fewer at a "
                "time, or merge rare levels."
            )
            announce([FewUnitsWarning(message)])
        return table.astype({"df1": int})


@dataclass(frozen=True)
class Hypotheses(Testable):
    """What a fit can test: its ``terms``, and the term behind each of its variance ``shares``."""

    curvature: leverage.Curvature
    terms: Mapping[str, Term]
    shares: Mapping[str, Term] = field(default_factory=dict)

    words = "Robust F tests by the approximation of Pustejovsky and Tipton (2018)."

    def tests(self, estimates: Estimates, names: Any) -> dict[str, Test]:
        chosen = self.choose(estimates, names)
        return {label: self.hotelling(estimates, terms) for label, terms in chosen.items()}

    def hotelling(self, estimates: Estimates, terms: Sequence[Term]) -> Test:
        """The test of all of these terms together."""
        draws, influence = evaluated(terms, estimates)
        basis = basis_of(draws)
        q = len(basis)
        moments = self.moments(estimates, basis @ draws, basis @ influence)
        if moments is None:
            return np.nan, q, np.nan, np.nan
        return moments.f, q, moments.df2, special.fdtrc(q, moments.df2, moments.f)

    def moments(
        self, estimates: Estimates, draws: np.ndarray, influence: np.ndarray
    ) -> Moments | None:
        """Of quantities in a `basis_of` their draws; None if too few units tell of them."""
        q = len(draws)
        if not 0 < q < min(influence.shape[1], leverage.N_BUNDLES):
            return None
        size = leverage.N_BUNDLES * q * len(self.curvature.z)
        require_memory(64 * size, f"A test of {q:,} quantities", "test fewer at a time")

        slopes = self.curvature.slopes(draws)
        correction = leverage.adjust(self.curvature, slopes[np.newaxis], influence[np.newaxis])
        cov = correction.cov[0]
        if estimates.prior_bound:
            cov = _no_less_than(cov, np.atleast_2d(np.cov(draws, ddof=0)))
        moments = Moments(draws.mean(axis=1), cov, correction.df[0])
        if moments.df2 <= 0 or not correction.measured[0] or np.linalg.matrix_rank(cov) < q:
            return None
        return moments

    def choose(self, estimates: Estimates, names: Any) -> dict[str, list[Term]]:
        """The tests to make, by label."""
        if names is None:
            return {name: [term] for name, term in self.terms.items()}
        signed = estimates.names[estimates.interval.signed]
        rows: dict[str, Term] = {name: ZeroRows([name]) for name in signed}
        if pd.api.types.is_list_like(names):
            wanted = [str(name) for name in names]
            known = {**self.terms, **rows, **self.shares}
        else:
            wanted = [str(names)]
            known = {**rows, **self.terms, **self.shares}
        if not wanted:
            raise ValueError("names is empty; give a term or some rows, or None for every term")
        for name in (name for name in wanted if name not in known):
            if name in estimates.names:
                raise ValueError(
                    f"names: {name!r} has a bound at or beyond zero, and no slopes stand behind "
                    "it, so this test does not apply. Read its interval."
                )
            raise ValueError(f"names: no term or row {name!r}; there are {listing(known, 20)}")
        return {", ".join(wanted): [known[name] for name in wanted]}


def evaluated(terms: Sequence[Term], estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
    """The draws and influence values of several terms together."""
    draws, influence = zip(*(term(estimates) for term in terms), strict=True)
    return np.vstack(draws), np.vstack(influence)


def basis_of(draws: np.ndarray) -> np.ndarray:
    """The matrix that takes the rows to uncorrelated ones, of which none restates the others."""
    distinct = _distinct_signs(draws)
    return _standardiser(draws[distinct]) @ np.eye(len(draws))[distinct]


def _no_less_than(cov: np.ndarray, least: np.ndarray) -> np.ndarray:
    """A covariance raised to ``least`` in any direction in which it falls short."""
    spreads, axes = linalg.eigh(cov, least)
    back = least @ axes
    return (back * np.maximum(spreads, 1)) @ back.T


def _distinct_signs(draws: np.ndarray) -> list[int]:
    """The rows, less any that crosses zero just where an earlier one does, and so restates it."""
    firsts: dict[bytes | int, int] = {}
    for row, signs in enumerate(np.sign(draws) == np.sign(draws[:, :1])):
        firsts.setdefault(row if signs.all() else signs.tobytes(), row)
    return list(firsts.values())


def _standardiser(draws: np.ndarray) -> np.ndarray:
    """The matrix that makes the draws uncorrelated, less any that are sums of the others."""
    centred = draws - draws[:, :1]
    centred -= centred.mean(axis=1, keepdims=True)
    sds = centred.std(axis=1)
    centred /= np.where(sds > 0, sds, 1)[:, np.newaxis] * np.sqrt(draws.shape[1])
    axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    kept = lengths > 1e-6
    return (axes[:, kept] / lengths[kept]).T / np.where(sds > 0, sds, 1)
