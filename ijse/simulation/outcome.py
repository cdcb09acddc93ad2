"""Run a study, and lay its results out as the paper does."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.diagnostics import IJSEWarning
from ijse.simulation.custom_study import CustomCell, CustomStudy
from ijse.simulation.design import Cell, Study
from ijse.simulation.performance import INTERVAL_MEASURES, MEASURES, custom_measures, measures
from ijse.simulation.recipe import METHODS
from ijse.simulation.runner.blocks import Arrays
from ijse.simulation.runner.schedule import run_blocks

_LABELS = ("study", "dgp", "size", "functional", "method")
_TALLY = ["dgp", "size", "count", "message"]


@dataclass(frozen=True, eq=False)
class Outcome:
    """The results of a study.

    Attributes
    ----------
    study : Study or CustomStudy
        The design that was run.
    replicates : DataFrame
        A row for each data set and functional: ``study``, ``dgp``, ``size``, ``replication``
        (from 1), ``functional``, ``estimate``, ``post_sd``, ``ijse`` and ``bootstrap``. A
        `CustomStudy` adds ``lower`` and ``upper``, has ``bootstrap`` only if the analysis asked
        for it, and holds NaN for a fit that failed.
    summary : DataFrame
        A row for each cell, functional and method: ``study``, ``dgp``, ``size``, ``functional``,
        ``method``, ``se_mc``, ``mean_se``, ``bias``, ``rel_err``, ``coverage``, ``seconds`` (the
        mean for a replication), then each statistical measure's Monte Carlo SE as ``*_mcse``. A
        `CustomStudy` adds the method "interval", the measures ``coverage_truth``, ``power`` and
        ``width``, and ``failed``: the data sets that gave no value, which no measure counts.
    failures, doubts : DataFrame
        A row for each cell of a `CustomStudy` in which fits raised an error, or came with a
        warning: ``dgp``, ``size``, their ``count``, and the first ``message``.
    """

    study: Any
    replicates: pd.DataFrame = field(repr=False)
    summary: pd.DataFrame = field(repr=False)
    failures: pd.DataFrame = field(repr=False, default_factory=lambda: pd.DataFrame(columns=_TALLY))
    doubts: pd.DataFrame = field(repr=False, default_factory=lambda: pd.DataFrame(columns=_TALLY))


def run(
    study: Study | CustomStudy,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    store: str | os.PathLike | None = None,
    progress: bool = True,
) -> Outcome:
    """Run every replication of a study.

    Parameters
    ----------
    study : MediationStudy, AnovaStudy, MultilevelStudy or CustomStudy
        The design. It alone decides the numbers; the other arguments decide how they are reached.
    jobs : int, optional
        Local worker processes; by default, or with -1, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then replace the local ones.
    store : path, optional
        A folder that keeps finished blocks of replications, so that a rerun skips them.
    progress : bool
        Whether to show a progress bar on standard error.

    Returns
    -------
    Outcome
    """
    if not isinstance(study, Study | CustomStudy):
        raise TypeError(f"study must be a design such as MediationStudy(), got {study!r}.")
    cells: list = study.cells
    results = run_blocks(
        cells,
        study.replications,
        jobs=jobs,
        scheduler=scheduler,
        store=store,
        progress=progress,
        label=study.model,
        check=getattr(study, "check_truth", None),
    )
    done = list(zip(cells, results, strict=True))
    if isinstance(study, CustomStudy):
        return _custom_outcome(study, done)
    series = [each for pair in done for each in _paper_series(*pair)]
    rows = [
        {**labels, "method": method, "seconds": seconds, **measures(own["estimate"], own[method])}
        for cell, arrays in done
        for method, seconds in zip(METHODS, arrays["seconds"].mean(axis=0), strict=True)
        for labels, own in _paper_series(cell, arrays)
    ]
    return Outcome(study, _replicates(series, study.replications), _summary(rows, MEASURES))


def _paper_series(cell: Cell, arrays: Arrays) -> Iterator[tuple[dict, Arrays]]:
    """Each functional's labels, and its columns of numbers."""
    for j, functional in enumerate(cell.settings.functionals):
        labels = functional.study, cell.dgp, cell.size, functional.name
        own = {column: arrays[column][:, j] for column in ("estimate", *METHODS)}
        yield dict(zip(_LABELS, labels, strict=False)), own


def _custom_outcome(study: CustomStudy, done: list[tuple[CustomCell, Arrays]]) -> Outcome:
    series, rows = [], []
    for cell, arrays in done:
        by_functional: dict[str, Arrays] = {}
        for key, values in arrays.items():
            column, slash, name = key.partition("/")
            if slash:
                by_functional.setdefault(name, {})[column] = values
        for name, own in by_functional.items():
            labels = dict(zip(_LABELS, (study.model, cell.dgp, cell.size, name), strict=False))
            series.append((labels, own))
            truth = (study.truth or {}).get(cell.dgp, {}).get(name, np.nan)
            methods = [method for method in METHODS if method in own]
            for method in methods + ["interval"] * ("lower" in own):
                found = custom_measures(own, method, truth)
                rows.append(
                    labels | found | {"method": method, "seconds": arrays["seconds"].mean()}
                )

    failures, doubts = _tally(done, "failure"), _tally(done, "warning")
    if len(failures):
        first = failures.iloc[0]
        warnings.warn(
            f"{failures['count'].sum():,} of {len(done) * study.replications:,} fits failed, and "
            "the measures leave them out; outcome.failures counts them by cell. The first, for "
            f"{first['dgp']!r} at size {first['size']}, raised {first['message']}",
            IJSEWarning,
            stacklevel=3,
        )
    summary = _summary(rows, (*MEASURES, *INTERVAL_MEASURES), "failed")
    return Outcome(study, _replicates(series, study.replications), summary, failures, doubts)


def _replicates(series: list[tuple[dict, Arrays]], count: int) -> pd.DataFrame:
    order = [*_LABELS[:3], "replication"]
    if not series:
        return pd.DataFrame(columns=[*order, "functional", "estimate", *METHODS[:2]])
    numbers = np.arange(1, count + 1)
    rows = pd.concat(
        pd.DataFrame(labels | own | {"replication": numbers}) for labels, own in series
    )
    rows.insert(3, "replication", rows.pop("replication"))
    return rows.sort_values(order, ignore_index=True)


def _summary(rows: list[dict], names: tuple[str, ...], *counts: str) -> pd.DataFrame:
    columns = [*_LABELS, *names, "seconds", *counts, *(f"{name}_mcse" for name in names)]
    return pd.DataFrame(rows, columns=columns).sort_values(
        "study", kind="stable", ignore_index=True
    )


def _tally(done: list[tuple[CustomCell, Arrays]], kind: str) -> pd.DataFrame:
    messages = [(cell, [text for text in arrays[kind] if text]) for cell, arrays in done]
    rows = [(cell.dgp, cell.size, len(texts), texts[0]) for cell, texts in messages if texts]
    return pd.DataFrame(rows, columns=_TALLY)
