"""Cheap tasks for the runner's tests, in a module that worker processes can import."""

import os
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_info

from ijse.simulation.runner.schedule import run_blocks

PYTHONPATH = os.pathsep.join([str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")])


@dataclass(frozen=True)
class Toy:
    """Draws normals. With a `log` folder it leaves a file there for each block that it starts, and
    from the fifth block on it waits for as long as that folder has a file named ``hold``."""

    size: int = 3
    seed: int = 1
    scale: float = 1.0
    log: str | None = None
    block_size: int = 5

    @property
    def identity(self):
        return self.size

    def compute(self, rng, n):
        if self.log:
            late = len(started(self.log)) >= 4
            Path(self.log, f"{os.getpid()}.{uuid.uuid4().hex}.{'late' if late else 'go'}").touch()
            wait_until(lambda: not (late and Path(self.log, "hold").exists()))
        threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
        return {"x": self.scale * rng.normal(size=(n, self.size)), "threads": np.full(n, threads)}


def started(log, state="*"):
    """The process ID behind each block started so far."""
    return [int(path.name.partition(".")[0]) for path in Path(log).glob(f"*.*.{state}")]


def draws(task, replications=60, **options):
    return run_blocks([task], replications, **{"jobs": 1, "progress": False} | options)[0]["x"]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the condition was never met"
        time.sleep(0.02)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def python(*arguments, path=PYTHONPATH, **options):
    """Start Python in a process group of its own, and leave nothing of it running."""
    with psutil.Popen(
        [sys.executable, *arguments],
        env=os.environ | {"PYTHONPATH": path},
        start_new_session=True,
        **{"stderr": subprocess.PIPE, "encoding": "utf-8"} | options,
    ) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    member.kill()
