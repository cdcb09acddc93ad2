"""A block of replications: the unit that is seeded, sent to a worker and stored."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

Arrays = dict[str, np.ndarray]


class Task(Protocol):
    """A frozen dataclass whose fields, `seed` among them, decide its results.

    It may also have a ``block_size`` (20 by default) and an ``identity``: the values that tell its
    random stream from other tasks' (by default every field but ``seed`` and ``settings``).
    """

    @property
    def seed(self) -> int: ...

    def compute(self, rng: np.random.Generator, n: int) -> Arrays:
        """Run `n` replications and return arrays with one row for each."""


def digest(value: Any) -> str:
    """A hash of plain data that, unlike `hash`, is the same in every process."""
    return hashlib.sha256(to_json(value).encode()).hexdigest()


def to_json(value: Any) -> str:
    """Plain data as JSON, in one fixed form."""
    return json.dumps(value, sort_keys=True, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"A task's fields must be numbers, text or collections of them, got {value!r}.")


def digest_source(files: Iterable[Path]) -> str:
    """A hash of source files, whatever their order, folder and line endings."""
    return digest(sorted(file.read_text(encoding="utf-8") for file in files))


def _computing_files() -> list[Path]:
    package = Path(__file__).parents[1]
    patterns = ("[!.]*.py", "core/[!.]*.py", "models/**/[!.]*.py", "simulation/**/[!.]*.py")
    return [file for pattern in patterns for file in package.glob(pattern) if file.stem != "cli"]


# Read on import, so that it describes the code in memory even if the files are edited later.
CODE = {
    "ijse source": digest_source(_computing_files())[:16],
    "numpy": np.__version__,
    "scipy": scipy.__version__,
}


def require_same_code(code: dict[str, str]) -> None:
    """On a worker, refuse to compute for a process that runs other code."""
    if differences := [f"{k} {CODE.get(k)}, not {v}" for k, v in code.items() if CODE.get(k) != v]:
        raise ValueError(
            f"A worker has {'; '.join(differences)}, so its numbers could differ. Install the same "
            "versions everywhere, and after editing ijse restart Python and any Dask workers."
        )


def parameters_of(task: Any) -> dict[str, Any]:
    """A task's fields as plain data."""
    return asdict(task)


def block_size(task: Task) -> int:
    """The number of replications in each of a task's blocks."""
    return getattr(task, "block_size", 20)


@dataclass(frozen=True)
class Block:
    """Block `number`, from 0, of the task at `position` in a run."""

    task: Task
    position: int
    number: int

    def rng(self) -> np.random.Generator:
        """The block's own stream, which owes nothing to the rest of the run."""
        fields = parameters_of(self.task)
        default = {name: fields[name] for name in fields.keys() - {"seed", "settings"}}
        cell = [type(self.task).__name__, getattr(self.task, "identity", default)]
        key = (int(digest(cell)[:32], 16), self.number)
        # Random numbers are most of a study's cost, and SFC64 is NumPy's fastest generator.
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(self.task.seed, spawn_key=key))
        )

    def compute(self, code: dict[str, str]) -> tuple["Block", Arrays]:
        """Compute the whole block, even if the run needs less: a longer run then begins alike."""
        require_same_code(code)
        # Threaded BLAS splits a sum by the number of threads, which changes its last bits. The
        # limit stays on, since lifting it would affect a block running in another thread.
        threadpool_limits(1)
        # Freeing one large array makes glibc keep smaller ones' memory, not fault it in each time.
        np.empty(4_000_000)
        n = block_size(self.task)
        arrays = {k: np.asarray(v) for k, v in self.task.compute(self.rng(), n).items()}
        for name, values in arrays.items():
            if values.shape[:1] != (n,) or values.dtype.kind not in "biuf":
                raise ValueError(
                    f"{type(self.task).__name__}.compute must return numbers in {n} rows, "
                    f"but {name!r} has shape {values.shape} and type {values.dtype}."
                )
        return self, arrays
