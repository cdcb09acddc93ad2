"""Compute blocks on this machine's cores or on a Dask cluster, yielding each as it finishes."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from itertools import islice
from typing import Any

import joblib
import psutil
from threadpoolctl import threadpool_limits

from ijse.simulation.blocks import CODE, Arrays, Block, require_same_code

Finished = Generator[tuple[Block, Arrays], None, None]


def on_cores(blocks: Sequence[Block], jobs: int, code: dict[str, str]) -> Finished:
    """Compute blocks in `jobs` processes that must run `code`, or in this one if that will do."""
    if jobs == 1 or len(blocks) <= 1:
        with threadpool_limits(1):  # for the sake of restoring the caller's limits
            yield from (block.compute(code) for block in blocks)
        return
    results = joblib.Parallel(
        jobs,
        backend="loky",
        return_as="generator_unordered",
        batch_size=1,
        initializer=_follow_parent,
        initargs=(os.getpid(),),
    )(joblib.delayed(block.compute)(code) for block in blocks)
    try:
        for result in results:  # noqa: UP028 (`yield from` would close it before the filter is on)
            yield result
    finally:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # "tasks were cancelled": we know
            results.close()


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
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, or leave "
            "scheduler out to use this machine's cores."
        ) from error
    with client:
        _threads(client, address)
        try:
            client.run(require_same_code, CODE)
        except ImportError as error:
            raise ImportError(
                f"A worker of scheduler {address} cannot import ijse ({error}). Install the same "
                "version on the scheduler and on every worker."
            ) from error
        waiting, running = iter(blocks), set()
        while True:
            # Two blocks a thread keep workers busy; asking each time lets new workers join in.
            room = max(2 * _threads(client, address) - len(running), 0)
            running |= {client.submit(b.compute, CODE, pure=False) for b in islice(waiting, room)}
            if not running:
                return
            with contextlib.suppress(TimeoutError):
                for future in distributed.wait(running, 1, return_when="FIRST_COMPLETED").done:
                    yield future.result(timeout=1)
                    running.remove(future)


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
