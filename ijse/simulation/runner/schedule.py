"""Run replications in blocks, with the same numbers however the work is spread or interrupted."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import closing

import joblib
import numpy as np
from tqdm import tqdm

from ijse.core.checks import check_count, require_memory
from ijse.simulation.runner import workers
from ijse.simulation.runner.blocks import CODE, Arrays, Block, Task
from ijse.simulation.runner.store import Store


def run_blocks(
    tasks: Sequence[Task],
    replications: int,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    store: str | os.PathLike | None = None,
    progress: bool = True,
    label: str | None = None,
    check: Callable[[Block, Arrays], None] | None = None,
) -> list[Arrays]:
    """Replicate each task, block by block.

    Parameters
    ----------
    tasks : sequence of Task
        What to replicate.
    replications : int
        Replications of each task.
    jobs, scheduler, store, progress
        As in :func:`run`.
    label : str, optional
        The progress bar's title.
    check : callable, optional
        Sees each block as it arrives, stored or new, and may raise to stop the run.

    Returns
    -------
    list of dict
        For each task in turn, its arrays with `replications` rows. An array that only some blocks
        have is NaN in the rows of the others.
    """
    replications = check_count("replications", replications, 1)
    jobs = joblib.cpu_count() if jobs in (None, -1) else check_count("jobs", jobs, 1)
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler):
        raise TypeError(f"scheduler must be an address such as tcp://host:8786, got {scheduler!r}.")
    _require_room(16 * len(tasks), replications)
    saved = None if store is None else Store(store, tasks)

    results = [_Rows(replications) for _ in tasks]

    def keep(block: Block, arrays: Arrays) -> int:
        if check:
            check(block, arrays)
        return results[block.position].place(block, arrays)

    missing, reused = [], 0
    for position, task in enumerate(tasks):
        for number in range(-(-replications // task.block_size)):
            block = Block(task, position, number)
            if saved and (arrays := saved.load(block)) is not None:
                reused += keep(block, arrays)
            else:
                missing.append(block)
    # Every task's first block comes first, so that a mistake in any of them shows early.
    missing.sort(key=lambda block: (block.number, -block.position))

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
            bar.update(keep(block, arrays))
    return [rows.arrays() for rows in results]


class _Rows:
    """One task's results, filled by blocks that arrive in any order."""

    def __init__(self, replications: int) -> None:
        self._replications = replications
        self._arrays: Arrays = {}
        self._first: dict[str, tuple[int, int]] = {}  # where each name is first met

    def place(self, block: Block, arrays: Arrays) -> int:
        """Copy a block into its rows, and return how many it filled."""
        start = block.number * block.task.block_size
        count = min(block.task.block_size, self._replications - start)
        for i, (name, values) in enumerate(arrays.items()):
            if name not in self._arrays:
                _require_room(8 * values[0].size, self._replications)
                kind = object if values.dtype.kind == "U" else float
                self._arrays[name] = np.full((self._replications, *values.shape[1:]), np.nan, kind)
            self._arrays[name][start : start + count] = values[:count]
            self._first[name] = min(self._first.get(name, (start, i)), (start, i))
        return count

    def arrays(self) -> Arrays:
        return {
            name: self._arrays[name] for name in sorted(self._first, key=self._first.__getitem__)
        }


def _require_room(bytes_each: int, replications: int) -> None:
    what = f"The results of {replications:,} replications"
    require_memory(float(bytes_each) * replications, what, "lower replications.")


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
