"""Run a reader's code again, to see whether a stored block still holds and whether a seed does."""

from collections import defaultdict
from typing import Any

import numpy as np

from ijse.simulation.runner.blocks import Arrays, Block, Replayable
from ijse.simulation.runner.store import Stored
from ijse.simulation.runner.workers import Workers

_MESSAGES = ("failure", "warning")
_NOT_RESULTS = {"digest", "seconds", "stray", "stray_fit", *_MESSAGES}
_ROUNDING = 1e-9  # the relative difference that is no change

Replication = tuple[Block, int]  # a block, and a row of it


def compute_block(block: Block) -> Arrays:
    """Compute a block. In the first of a reader's task, see if the seed fixes the numbers."""
    arrays = block.compute()
    if not isinstance(block.task, Replayable):
        return arrays
    for name in "stray", "stray_fit":
        arrays[name] = np.zeros(block.task.block_size, bool)
    if block.number == 0:
        _mark_stray(block, arrays)
    return arrays


def _mark_stray(block: Block, arrays: Arrays) -> None:
    """Set ``stray`` if data and numbers differ a second time, or ``stray_fit`` if numbers alone do.

    Every row is marked, since a short run keeps only the first few.
    """
    other_data = arrays["digest"] != block.redraw()
    fitted = arrays["failure"] == ""
    # Other data alone would prove nothing: a data set may carry the time of its making.
    rows = np.flatnonzero(fitted & other_data).tolist() or [int(fitted.argmax())]
    for row in rows:
        if not _same_numbers(_refit((block, row)), arrays, row):
            arrays["stray" if other_data[row] else "stray_fit"][:] = True
            return


def differs_here(block: Block, arrays: Arrays) -> bool:
    """Whether this process draws other data than the block's worker did, and gets other numbers."""
    if not isinstance(block.task, Replayable) or block.number > 0 or arrays["stray"].any():
        return False
    rows = np.flatnonzero(arrays["digest"] != block.redraw()).tolist()
    return bool(rows) and not _same_numbers(_refit((block, rows[0])), arrays, rows[0])


def still_true(found: dict[Block, Stored], workers: Workers) -> dict[Block, Stored]:
    """Of some stored blocks, those that computing would give again, as far as a replay shows."""
    replayable = {block: found[block] for block in found if isinstance(block.task, Replayable)}
    same_data = _with_same_data(replayable, workers)
    outdated_runs = _runs_with_other_fits(same_data, workers)
    confirmed = {block for block in same_data if found[block].run not in outdated_runs}
    return {
        block: stored
        for block, stored in found.items()
        if block in confirmed or block not in replayable
    }


def _with_same_data(found: dict[Block, Stored], workers: Workers) -> dict[Block, Stored]:
    """Draw every data set again. A block with no digests cannot be vouched for."""
    digests = dict(workers.results(Block.redraw, list(found)))
    return {
        block: stored
        for block, stored in found.items()
        if digests[block] == list(stored.arrays.get("digest", ()))
    }


def _runs_with_other_fits(found: dict[Block, Stored], workers: Workers) -> set[str]:
    """Fit a few data sets again, from each run's share of each task.

    One run's blocks had one analysis, so a single difference tells against them all. It says
    nothing of another run's blocks, and nor does agreement.
    """
    shares: dict[tuple[str, int], list[Replication]] = defaultdict(list)
    for block, stored in found.items():
        shares[stored.run, block.position] += [(block, row) for row in range(block.task.block_size)]
    chosen = []
    for share in shares.values():
        chosen += _spot_checks(share, found)
    outdated = set()
    for (block, row), again in workers.results(_refit, chosen):
        arrays, run = found[block]
        same_messages = all(again[kind] == arrays[kind][row] for kind in _MESSAGES)
        if not (same_messages and _same_numbers(again, arrays, row)):
            outdated.add(run)
    return outdated


def _spot_checks(share: list[Replication], found: dict[Block, Stored]) -> list[Replication]:
    """The first, middle and last, and the first to fail or warn, which a reader may have mended."""
    chosen = [share[0], share[len(share) // 2], share[-1]]
    for kind in _MESSAGES:
        troubled = [(block, row) for block, row in share if found[block].arrays[kind][row]]
        chosen += troubled[:1]
    return list(dict.fromkeys(chosen))


def _refit(replication: Replication) -> dict[str, Any]:
    block, row = replication
    return block.task.refit(block.rng(), row)


def _same_numbers(again: dict[str, Any], arrays: Arrays, row: int) -> bool:
    """Whether a replication that was run again agrees with its row. What either lacks is NaN."""
    before = {name: values[row] for name, values in arrays.items()}
    for name in (before.keys() | again.keys()) - _NOT_RESULTS:
        if not _same_value(before.get(name, np.nan), again.get(name, np.nan)):
            return False
    return True


def _same_value(before: Any, again: Any) -> bool:
    if isinstance(before, str):  # a study's own `record` may keep a text
        return before == str(again)
    before, again = np.array([before, again], float)
    return np.allclose(before, again, rtol=_ROUNDING, atol=0, equal_nan=True)
