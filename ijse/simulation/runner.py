"""Run replications in blocks, with the same numbers however the work is spread or interrupted."""

import os
import sys
from collections.abc import Iterable
from contextlib import closing
from dataclasses import is_dataclass

import joblib
import numpy as np
from tqdm import tqdm

from ijse.core.checks import require_memory
from ijse.simulation import workers
from ijse.simulation.blocks import CODE, Arrays, Block, Task, block_size
from ijse.simulation.parameters import whole_number
from ijse.simulation.store import Store


def run_blocks(
    tasks: Iterable[Task],
    replications: int,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    store: str | os.PathLike | None = None,
    progress: bool = True,
    label: str | None = None,
) -> list[Arrays]:
    """Replicate each task, block by block.

    Parameters
    ----------
    tasks : iterable of Task
        Frozen dataclasses with a ``seed`` and a method ``compute(rng, n)`` that returns a
        dictionary of arrays, each with a row for each of `n` replications.
    replications : int
        Replications of each task.
    jobs, scheduler, store, progress
        As in :func:`run`.
    label : str, optional
        The progress bar's title.

    Returns
    -------
    list of dict
        For each task in turn, its arrays with `replications` rows.
    """
    tasks = [_checked(task) for task in tasks]
    replications = whole_number("replications", replications, minimum=1)
    jobs = joblib.cpu_count() if jobs in (None, -1) else whole_number("jobs", jobs, minimum=1)
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler):
        raise TypeError(f"scheduler must be an address such as tcp://host:8786, got {scheduler!r}.")
    _require_room(16 * len(tasks), replications)
    saved = None if store is None else Store(store, tasks)

    results: list[Arrays] = [{} for _ in tasks]
    missing, reused = [], 0
    for position, task in enumerate(tasks):
        for number in range(-(-replications // block_size(task))):
            block = Block(task, position, number)
            if saved and (arrays := saved.load(block)) is not None:
                reused += _place(block, arrays, results[position], replications)
            else:
                missing.append(block)

    if scheduler and missing:
        finished = workers.on_cluster(missing, scheduler)
    else:
        # Workers import ijse afresh. If it was edited after this process did so, their numbers
        # must not be stored under the old code's name.
        finished = workers.on_cores(missing, jobs, CODE if saved else {})
    with closing(finished), _bar(label, reused, len(tasks) * replications, progress) as bar:
        for block, arrays in finished:
            if saved:
                saved.save(block, arrays)
            bar.update(_place(block, arrays, results[block.position], replications))
    return results


def _checked(task: Task) -> Task:
    if isinstance(task, type) or not (is_dataclass(task) and hasattr(task, "compute")):
        raise TypeError(f"tasks must be dataclasses with a compute method, got {task!r}.")
    whole_number("seed", getattr(task, "seed", None), minimum=0)
    whole_number("block_size", block_size(task), minimum=1)
    return task


def _place(block: Block, arrays: Arrays, result: Arrays, replications: int) -> int:
    """Copy a block into its rows of the task's result, and return how many it filled."""
    if not result:
        _require_room(sum(values[:1].nbytes for values in arrays.values()), replications)
        for name, values in arrays.items():
            result[name] = np.empty((replications, *values.shape[1:]), values.dtype)
    if _layout(arrays) != _layout(result):
        raise ValueError(
            f"{type(block.task).__name__}.compute must return the same names, shapes and types "
            f"for every block, got {_layout(result)} and {_layout(arrays)}."
        )
    start = block.number * block_size(block.task)
    count = min(block_size(block.task), replications - start)
    for name, values in arrays.items():
        result[name][start : start + count] = values[:count]
    return count


def _require_room(bytes_each: int, replications: int) -> None:
    what = f"The results of {replications:,} replications"
    require_memory(float(bytes_each) * replications, what, "lower replications.")


def _layout(arrays: Arrays) -> dict[str, tuple]:
    return {name: (values.shape[1:], values.dtype.name) for name, values in arrays.items()}


def _bar(label: str | None, done: int, total: int, shown: bool) -> tqdm:
    """A text bar, which Jupyter redraws with no widget. In a log it updates twice a minute."""
    shown = shown and sys.stderr is not None
    watched = shown and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return tqdm(
        desc=label,
        initial=done,
        total=total,
        unit=" data sets",
        disable=not shown,
        mininterval=0.2 if watched else 30,
        miniters=1,
    )
