"""Compute blocks on this machine's cores or on a Dask cluster, yielding each as it finishes."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from itertools import islice
from typing import Any

import cloudpickle
import joblib
import psutil
from threadpoolctl import threadpool_limits

from ijse.simulation.runner.blocks import CODE, Arrays, Block

Finished = Generator[tuple[Block, Arrays], None, None]


def on_cores(blocks: Sequence[Block], jobs: int, code: dict[str, str]) -> Finished:
    """Compute blocks in `jobs` processes that must run `code`, or in this one if that will do."""
    if jobs == 1 or len(blocks) <= 1:
        with threadpool_limits(1):  # for the sake of restoring the caller's limits
            yield from ((block, block.compute(code)) for block in blocks)
        return
    _require_portable(blocks)
    options = {"initializer": _follow_parent, "initargs": (os.getpid(),)}
    parallel = joblib.Parallel(jobs, "loky", "generator_unordered", batch_size=1, **options)
    numbered = joblib.delayed(lambda i, block: (i, block.compute(code)))
    results = parallel(numbered(*pair) for pair in enumerate(blocks))
    try:
        for i, arrays in results:
            yield blocks[i], arrays
    except BrokenExecutor as error:
        raise ChildProcessError(
            "A worker process died, most often for want of memory. Run again with fewer jobs or "
            "smaller sizes; a store keeps the blocks already done."
        ) from error
    finally:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # "tasks were cancelled": we know
            results.close()


def _require_portable(blocks: Sequence[Block]) -> None:
    """Say what cannot be sent, before a worker is started."""
    try:
        cloudpickle.dumps([block.task for block in blocks])
    except Exception as error:
        raise TypeError(
            f"The study's functions cannot be sent to workers ({error}). Create that object inside "
            "the function that uses it, or run with jobs=1."
        ) from error


def _follow_parent(pid: int) -> None:
    """Leave Ctrl-C to the parent, and exit when it does: if killed, it cannot stop its workers."""

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            parent = psutil.Process(pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def on_cluster(blocks: Sequence[Block], address: str) -> Finished:
    """Compute blocks on the workers of a Dask scheduler, which redoes any that a lost one held."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError(
            'scheduler needs Dask. Install it from your clone of ijse: pip install ".[dask]"'
        ) from error
    _require_portable(blocks)
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, or leave "
            "scheduler out to use this machine's cores."
        ) from error
    with client:
        try:
            _threads(client, address)
            _check_workers(client, address)
            yield from _feed(client, address, iter(blocks))
        except Exception as error:
            # What Dask raises depends on the call that it was in when the scheduler went.
            lost = isinstance(error, OSError | CancelledError | distributed.KilledWorker)
            if isinstance(error, ConnectionError) or (client.status == "running" and not lost):
                raise
            raise ConnectionError(
                f"The cluster at {address} lost its scheduler, or worker after worker ({error}). "
                "Restart it and run again; a store keeps the blocks already done."
            ) from error


def _feed(client: Any, address: str, waiting: Iterator[Block]) -> Finished:
    running: dict[Any, Block] = {}
    while True:
        # Two blocks a thread keep workers busy; asking each time lets new workers join in.
        room = max(2 * _threads(client, address) - len(running), 0)
        running |= {client.submit(b.compute, CODE, pure=False): b for b in islice(waiting, room)}
        if not running:
            return
        time.sleep(0.02)
        for future in [future for future in running if future.done()]:
            # Fetching stalls if the worker has just died. The block then comes round again.
            with contextlib.suppress(TimeoutError):
                yield running[future], future.result(timeout=10)
                del running[future]


def _check_workers(client: Any, address: str) -> None:
    """Fail early on unsuitable workers. Each block checks again, for those that join later."""

    def check(code: dict[str, str]) -> None:  # nested, so that it can be sent where ijse is absent
        from ijse.simulation.runner.blocks import require_same_code

        require_same_code(code)

    try:
        client.run(check, CODE)
    except ImportError as error:
        raise ImportError(
            f"A worker of scheduler {address} cannot import ijse ({error}). Install the same "
            "version on the scheduler and on every worker."
        ) from error


def _threads(client: Any, address: str) -> int:
    """Count the cluster's threads, waiting for a worker as long as Dask waits for a connection."""
    from dask import config, utils

    patience = utils.parse_timedelta(config.get("distributed.comm.timeouts.connect"))
    deadline = time.monotonic() + patience
    while not (threads := sum(client.nthreads().values())):
        if time.monotonic() > deadline:
            raise ConnectionError(
                f"The scheduler at {address} has had no workers for {patience:g} s. "
                f"Start some with `dask worker {address}` and run again."
            )
        time.sleep(0.1)
    return threads
