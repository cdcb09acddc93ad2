"""Run a study, and lay its results out as the paper does."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ijse.simulation.cells import METHODS, Cell
from ijse.simulation.fits import FUNCTIONALS
from ijse.simulation.performance import MEASURES, measures
from ijse.simulation.runner import run_blocks
from ijse.simulation.studies import Study, require_study

# The multilevel fits serve two of the paper's studies.
_STUDY_OF = {"icc": "icc", "r2_marginal": "r2", "r2_conditional": "r2"}
_LABELS = ("study", "dgp", "size", "functional", "method")


@dataclass(frozen=True, eq=False)
class Outcome:
    """The results of a study.

    Attributes
    ----------
    study : Study
        The design that was run.
    replicates : DataFrame
        A row for each data set and functional: ``study``, ``dgp``, ``size``, ``replication``
        (from 1), ``functional``, ``estimate``, ``post_sd``, ``ijse`` and ``bootstrap``.
    summary : DataFrame
        A row for each cell, functional and method: ``study``, ``dgp``, ``size``, ``functional``,
        ``method``, ``se_mc``, ``mean_se``, ``bias``, ``rel_err``, ``coverage``, ``seconds`` (the
        mean for a replication), then each statistical measure's Monte Carlo SE as ``*_mcse``.
    """

    study: Study
    replicates: pd.DataFrame = field(repr=False)
    summary: pd.DataFrame = field(repr=False)


def run(
    study: Study,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    store: str | os.PathLike | None = None,
    progress: bool = True,
) -> Outcome:
    """Run every replication of a study.

    Parameters
    ----------
    study : MediationStudy, AnovaStudy or MultilevelStudy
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
    cells = require_study(study).cells
    results = run_blocks(
        cells,
        study.replications,
        jobs=jobs,
        scheduler=scheduler,
        store=store,
        progress=progress,
        label=study.model,
    )
    done = list(zip(cells, results, strict=True))
    replicates = pd.concat(frame for pair in done for frame in _replicates(*pair))
    summary = pd.DataFrame(row for pair in done for row in _summary(*pair))
    return Outcome(
        study,
        replicates.sort_values(["study", "dgp", "size", "replication"], ignore_index=True),
        summary[[*_LABELS, *MEASURES, "seconds", *(f"{m}_mcse" for m in MEASURES)]].sort_values(
            "study", kind="stable", ignore_index=True
        ),
    )


def _functionals(cell: Cell) -> Iterator[tuple[int, str, dict]]:
    """Each functional's column in the results, its name, and the labels of its rows."""
    for column, name in enumerate(FUNCTIONALS[cell.model]):
        study = _STUDY_OF.get(name, cell.model)
        yield column, name, {"study": study, "dgp": cell.dgp, "size": cell.size}


def _replicates(cell: Cell, arrays: dict[str, np.ndarray]) -> Iterator[pd.DataFrame]:
    numbers = np.arange(1, len(arrays["estimate"]) + 1)
    for column, name, labels in _functionals(cell):
        values = {key: arrays[key][:, column] for key in ("estimate", *METHODS)}
        yield pd.DataFrame({**labels, "replication": numbers, "functional": name, **values})


def _summary(cell: Cell, arrays: dict[str, np.ndarray]) -> Iterator[dict]:
    for method, seconds in zip(METHODS, arrays["seconds"].mean(axis=0), strict=True):
        for column, name, labels in _functionals(cell):
            found = measures(arrays["estimate"][:, column], arrays[method][:, column])
            yield {**labels, "functional": name, "method": method, "seconds": seconds, **found}
