"""One `Result` from those of several imputed data sets."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ijse.core import rubin
from ijse.core.checks import listing
from ijse.core.doubts import DataWarning, IJSEWarning, announce
from ijse.core.estimates import Estimates
from ijse.core.result import Result
from ijse.core.wald import Hypotheses

# What may differ between two tellings of one remark: a list of quoted names and numbers.
_QUOTED = r"(?<!\w)(?:'[^']*'|\"[^\"]*\")"
_PARTICULAR = rf"(?:{_QUOTED}|-?\d(?:[\d.,]*\d)?(?:e[-+]?\d+)?)"
_PARTICULARS = re.compile(rf"{_PARTICULAR}(?:, {_PARTICULAR})*(?: and [\d,]+ more)?")
# A common rule asks for one imputation for each per cent of missing information.
IMPUTATIONS_PER_FMI = 100
LEAST_FMI = 0.005  # below which the results differ by little more than their draws make them


def pool(results: Iterable[Result]) -> Result:
    """Pool the results of one analysis of several imputed data sets, by Rubin's rules.

    Each estimate is the mean of the imputations' own. Its squared SE is the mean of theirs, plus
    what the estimates' variation adds. The degrees of freedom are Barnard and Rubin's. The summary
    gains ``fmi``, the fraction of missing information.

    Parameters
    ----------
    results : list of Result
        One for each imputed data set, from any of the six analyses. Leave out the original,
        incomplete data, which SPSS, Stata and mice number as imputation 0.

    Returns
    -------
    Result

    Examples
    --------
    >>> import ijse, numpy as np, pandas as pd
    >>> rng = np.random.default_rng(1)
    >>> data = pd.DataFrame(rng.normal(size=(200, 2)), columns=["x", "y"])
    >>> copies = [data.copy() for _ in range(20)]
    >>> for copy in copies:  # a stand-in for an imputation model
    ...     copy.loc[:39, "y"] = rng.normal(size=40)
    >>> fits = [ijse.regression(copy, y="y", predictors="x", rng=rng) for copy in copies]
    >>> bool(ijse.pool(fits).summary().loc["x", "fmi"] > 0.05)
    True
    """
    fits = _read_results(results)
    _check_alike(fits)
    fullest_first = sorted(fits, key=lambda fit: (-fit.n_units, -fit.n_obs))
    estimates = rubin.combine(list(map(_testable, fullest_first)))
    guides = np.all([fit._guides for fit in fits], axis=0)

    doubts = [*_unequal_samples(fits), *_merged_doubts(fits)]
    announce(doubts)
    notes = (
        _missing_information(estimates),
        *_left_out(fits, estimates),
        *_told_once([fit.notes for fit in fits], estimates.names).values(),
    )
    method = (
        f"Results from {len(fits):,} imputed data sets were pooled by Rubin's (1987) rules, with "
        "the degrees of freedom of Barnard and Rubin (1999)."
    )
    first = fits[0]
    entries = [
        replace(entry, tested=any(fit._entries[name].tested for fit in fits))
        for name, entry in first._entries.items()
    ]
    return Result(
        _title=first._title,
        _estimates=estimates,
        _hypotheses=rubin.PooledHypotheses(list(map(_testable, fits)), first._hypotheses.terms),
        level=first.level,
        notes=notes,
        _doubts=tuple(doubts),
        _guides=guides,
        _described=entries,
        _details=[*first._details, method],
    )


def _testable(fit: Result) -> tuple[Hypotheses, Estimates]:
    assert isinstance(fit._hypotheses, Hypotheses)  # for it has not been pooled
    return fit._hypotheses, fit._estimates


def _read_results(results: Any) -> list[Result]:
    wanted = "results must be a list with one Result for each imputed data set"
    if isinstance(results, Mapping):
        results = results.values()
    if isinstance(results, str | pd.DataFrame) or not np.iterable(results):
        raise TypeError(f"{wanted}; got one {type(results).__name__}")
    fits = list(results)
    for number, fit in enumerate(fits, 1):
        if not isinstance(fit, Result):
            raise TypeError(
                f"{wanted}, but number {number} is of type {type(fit).__name__}. Analyse each data "
                "set, and give what the analysis returns."
            )
        if fit._estimates.n_imputations:
            raise ValueError(
                f"results: number {number} is already pooled. Pool all the imputations' own "
                "results in one call."
            )
    if len(fits) < 2:
        raise ValueError(
            f"results must hold at least two, since the SE rests on how far they differ; got "
            f"{len(fits)}. Impute the data 20 times or more, and analyse each copy."
        )
    return fits


def _check_alike(fits: Sequence[Result]) -> None:
    """Refuse results that are not those of one analysis."""
    first, *others = fits
    expected = _in_common(first)
    for number, fit in enumerate(others, 2):
        for has, lacks, one, other in (1, number, first, fit), (number, 1, fit, first):
            if extra := [name for name in one._entries if name not in other._entries]:
                raise ValueError(
                    f"results do not report the same quantities: number {has} has "
                    f"{listing(extra)}, and number {lacks} does not. Run the same analysis on "
                    "each. If a rare category is absent from some imputations, merge it with "
                    "another."
                )
        for what, value in _in_common(fit).items():
            if value != expected[what]:
                raise ValueError(
                    f"results differ in {what}: number 1 has {expected[what]!r}, and number "
                    f"{number} has {value!r}. Run the same analysis on each imputed data set."
                )


def _in_common(fit: Result) -> dict[str, Any]:
    """What one analysis has in common, whatever its data."""
    estimates = fit._estimates
    bounds = zip(estimates.names, estimates.interval.bounds.tolist(), strict=True)
    return {
        "their model": fit._title,
        "the order of their rows": list(fit._entries),
        "level": fit.level,
        "estimate": estimates.estimator.words,
        "their independent units": f"{estimates.noun}s",
        "bounds": {name: tuple(ends) for name, ends in bounds if np.isfinite(ends).any()},
        "their method": _without_particulars(" ".join(fit._details)),
    }


def _unequal_samples(fits: Sequence[Result]) -> list[IJSEWarning]:
    """Imputed copies of one data set have the same rows, unless an imputed column chose them."""
    for noun, counts in {
        "observations": [fit.n_obs for fit in fits],
        "clusters": [fit.n_units for fit in fits],
    }.items():
        if min(counts) < max(counts):
            message = (
                f"The imputations have from {min(counts):,} {noun} (number "
                f"{np.argmin(counts) + 1}) to {max(counts):,}. If one is the original, incomplete "
                "data, which SPSS, Stata and mice number 0, leave it out. If the rows were chosen "
                "by an imputed column, Rubin's rules hold only roughly. The counts and the "
                "influence values are those of the largest."
            )
            return [DataWarning(message)]
    return []


def _missing_information(estimates: Estimates) -> str:
    assert estimates.fmi is not None
    m = estimates.n_imputations
    most = estimates.fmi.max()
    note = (
        f"Pooled by Rubin's rules. The fraction of missing information is at most {most:.2f}, for "
        f"{estimates.names[estimates.fmi.argmax()]!r}."
    )
    if most < LEAST_FMI:
        note += (
            " So the results hardly differ. That is right if these columns had almost no gaps. "
            "Otherwise the same data set was analysed each time, and the SEs are too small."
        )
    if m < (enough := round(IMPUTATIONS_PER_FMI * most)):
        note += (
            f" The intervals allow for having only {m} imputations, but another {m} would give "
            f"other numbers. Take about {enough} or more, one for each per cent."
        )
    return note


def _left_out(fits: Sequence[Result], pooled: Estimates) -> list[str]:
    """Notes on what only some of the results had."""
    notes = []
    if len(counts := {fit._estimates.draws.shape[1] for fit in fits}) > 1:
        notes.append(f"The draws are thinned to {min(counts):,} from each, so all count alike.")
    if pooled.bootstrap is None and any(fit._estimates.bootstrap is not None for fit in fits):
        notes.append("The bootstrap is left out, because only some of the results have one.")
    return notes


def _merged_doubts(fits: Sequence[Result]) -> list[IJSEWarning]:
    kinds = {str(doubt): type(doubt) for fit in fits for doubt in fit._doubts}
    merged = _told_once([fit.warnings for fit in fits], fits[0]._estimates.names)
    return [kinds[first](text) for first, text in merged.items()]


def _told_once(remarks_by_fit: Sequence[Sequence[str]], rows: Collection[str]) -> dict[str, str]:
    """Each remark once: its first telling, and the same with a word on the others."""
    tellings: dict[tuple[str, int], dict[int, str]] = defaultdict(dict)
    for number, remarks in enumerate(remarks_by_fit, 1):
        seen: Counter[str] = Counter()  # one result may say the same of two columns
        for remark in remarks:
            pattern = _without_particulars(remark)
            seen[pattern] += 1
            tellings[pattern, seen[pattern]][number] = remark

    merged = {}
    for told in tellings.values():
        first = next(iter(told.values()))
        merged[first] = first + _where_told(told, len(remarks_by_fit), rows)
    return merged


def _without_particulars(text: str) -> str:
    """What two tellings of one remark share: all but names, numbers and asides that hold them."""
    return re.sub(r"\([^()]*…[^()]*\)", "…", _PARTICULARS.sub("…", text))


def _where_told(told: Mapping[int, str], n_fits: int, rows: Collection[str]) -> str:
    (number, first), *others = told.items()
    if len(told) == n_fits and len(set(told.values())) == 1:
        return ""
    if not others:
        return f" (In imputation {number} only.)"
    text = " ".join(told.values())
    also = [name for name in rows if repr(name) in text and repr(name) not in first]
    besides = f", in some also for {listing(also)}" if also else ""
    return f" (From imputation {number}. Much the same in {len(others)} more{besides}.)"
