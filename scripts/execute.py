"""Execute the book's notebooks with papermill, unless the stored result is of the same inputs."""

import json
import logging
import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from . import provenance
from .parameters import LOGISTICS, SHARED_SECTION, declared, overrides
from .project import Book, BuildError

# These start first, so that no core is left to finish one of them alone.
SLOWEST = (
    *("designs", "icc", "calibration", "populations", "missing", "mixed", "agreement"),
    *("mediation", "quantile-coverage", "anova", "posterior-quantiles"),
)
# A state of a tqdm bar, which starts with a carriage return and ends in its clock and rate.
PROGRESS = re.compile(r"\r[^\r\n]*\[[\d:]+[<,][^\r\n]*\] *\n?")


class _Inputs:
    """What each notebook is run with, and a key to all that its result depends on."""

    def __init__(self, book: Book) -> None:
        self.book = book
        self.values = overrides(book)
        self.defaults = {name: declared(path) for name, path in book.notebooks.items()}
        self.libraries = provenance.digest(provenance.versions(book.root), provenance.hardware())
        self.source = provenance.source_digest(book.root), provenance.file_digest(Path(__file__))
        # Some notebooks read the results of all the others.
        self.readers = [name for name in self.defaults if "results" in self.defaults[name]]
        self.others = [name for name in self.defaults if name not in self.readers]

    def parameters(self, name: str, **more: int) -> dict[str, Any]:
        """The build's own values, where the notebook takes them, under those of parameters.yml."""
        folder = self.book.results.relative_to(self.book.root).as_posix()
        # The package keys its stored blocks by parameters and source; the folder adds the rest.
        store: str | None = f"{folder}/store/{self.libraries[:12]}"
        # Storing a quick run's blocks costs more than it saves, unless two notebooks share them.
        if self.book.profile == "quick" and name not in SHARED_SECTION:
            store = None
        offered = {"results": folder, "store": store, **more}
        taken = {key: value for key, value in offered.items() if key in self.defaults[name]}
        return taken | self.values[name]

    def key(self, name: str) -> str:
        book = self.book
        given = self.parameters(name)
        files = [book.notebooks[name], *_named_files(book.root, self.defaults[name] | given)]
        if name in self.readers:
            files += [book.executed(other) for other in self.others]
        return provenance.digest(
            self.source,
            self.libraries,
            # As text, because the order of a mapping can matter to a notebook.
            {key: repr(value) for key, value in given.items() if key not in LOGISTICS},
            [provenance.file_digest(path) for path in files if path.is_file()],
        )


def execute_all(book: Book, skipped: Collection[str] = ()) -> None:
    """Bring the executed notebooks in `book.results` up to date."""
    inputs = _Inputs(book)

    def run(name: str, jobs: int) -> None:
        _execute(book, name, inputs.parameters(name, jobs=jobs), inputs.key(name))

    book.results.mkdir(parents=True, exist_ok=True)
    for names in inputs.others, inputs.readers:
        wanted = [name for name in names if name not in skipped]
        stale = [name for name in wanted if _stored_key(book.executed(name)) != inputs.key(name)]
        # Start-up is most of a quick notebook's time, so there each core can take one.
        _side_by_side(stale, len(stale) if book.profile == "quick" else 2, run)


def _cores() -> int:
    import joblib  # which, unlike os.cpu_count, heeds a container's limits

    return joblib.cpu_count()


def _side_by_side(names: list[str], lanes: int, run: Callable[[str, int], None]) -> None:
    """Run notebooks in lanes that share out the cores, so that one's serial part idles none."""
    if not names:
        return
    # Notebooks that share their fits take turns, so that the second finds them stored.
    rank = {name: position for position, name in enumerate(SLOWEST)}
    chains: dict[str, list[str]] = {}
    for name in sorted(names, key=lambda name: rank.get(name, len(rank))):
        chains.setdefault(SHARED_SECTION.get(name, name), []).append(name)
    lanes = min(lanes, len(chains), _cores())
    stop = threading.Event()

    def follow(chain: list[str]) -> None:
        try:
            for name in chain:
                if not stop.is_set():
                    run(name, _cores() // lanes)
        except BaseException:
            stop.set()
            raise

    with ThreadPoolExecutor(lanes) as pool:
        try:
            list(pool.map(follow, chains.values()))
        except KeyboardInterrupt:
            stop.set()
            _stop_kernels()
            raise


def _stop_kernels() -> None:
    """Kernels have sessions of their own, so Ctrl-C does not reach them."""
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if "ipykernel_launcher" in child.cmdline():
                child.kill()


def _named_files(root: Path, value: object) -> list[Path]:
    """Find the files that parameters point to, such as the reader's own data."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [path for item in value for path in _named_files(root, item)]
    if not isinstance(value, str):
        return []
    path = root / os.path.expanduser(value)
    return [path] if os.path.isfile(path) else []


def _stored_key(path: Path) -> str | None:
    try:
        return json.loads(path.read_text(encoding="utf-8"))["metadata"]["ijse"]["key"]
    except (OSError, ValueError, KeyError):
        return None


@cache
def _kernel_manager() -> type:
    import zmq
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    class OwnKernel(AsyncKernelManager):
        """With no folders to search, "python3" can only mean the running interpreter."""

        def __init__(self, **options: Any) -> None:
            super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
            if zmq.has("curve"):
                self.transport_encryption = "auto"
            # Keep out the user's IPython start-up files and plotting backend, and put the
            # source that was hashed ahead of any installed copy.
            self._profile = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
            assert self.kernel_spec
            self.kernel_spec.env = {
                "IPYTHONDIR": self._profile.name,
                "MPLBACKEND": "module://matplotlib_inline.backend_inline",
                "PYTHONPATH": os.getcwd(),
                # A study frees and takes the same large arrays again and again. Linux's allocator
                # would hand each back to the system, at a cost of a tenth of the time.
                "MALLOC_MMAP_THRESHOLD_": str(2**25),
                "MALLOC_TRIM_THRESHOLD_": str(2**28),
            }
            # A busy kernel logs the interrupt that precedes its shutdown as an error.
            self.kernel_spec.argv.append("--IPKernelApp.log_level=CRITICAL")

    return OwnKernel


def _without_progress(outputs: list[Any]) -> list[Any]:
    kept = []
    for output in outputs:
        if output.get("name") == "stderr":
            output["text"] = PROGRESS.sub("", output["text"])
            if not output["text"].strip():
                continue
        kept.append(output)
    return kept


def _warnings(notebook: Any) -> list[str]:
    """The warnings that a notebook printed, each once."""
    streams = (out.get("text", "") for cell in notebook.cells for out in cell.get("outputs", ()))
    return list(dict.fromkeys(re.findall(r"\w*Warning: .*", "\n".join(streams))))


def _execute(book: Book, name: str, parameters: dict[str, Any], key: str) -> None:
    # Imported here because a build that finds everything stored should not wait for them.
    # If it can, jsonschema spends seconds on a grammar of addresses, which no notebook needs.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    import nbformat
    import papermill
    from nbclient.exceptions import DeadKernelError

    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    print(f"Running notebooks/{name}.ipynb\n", end="", flush=True)
    started = time.perf_counter()
    (book.results / "_variables.yml").unlink(missing_ok=True)
    draft = book.results / f"{name}.unfinished.ipynb"
    try:
        notebook = papermill.execute_notebook(
            # Papermill records both paths, and the notebook is published.
            book.notebooks[name].relative_to(book.root),
            draft.relative_to(book.root),
            parameters,
            kernel_name="python3",
            kernel_manager_class=_kernel_manager(),
            progress_bar=False,
            request_save_on_cell_execute=False,
        )
    except papermill.PapermillExecutionError as error:
        raise BuildError(
            f"notebooks/{name}.ipynb failed with {error.ename}: {error.evalue}\n"
            f"The traceback is in {draft.relative_to(book.root)}."
        ) from None
    except DeadKernelError:
        raise BuildError(f"The kernel of notebooks/{name}.ipynb died. Out of memory?") from None

    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = _without_progress(cell.outputs)
    notebook.metadata["ijse"] = {"format": 1, "key": key}
    nbformat.write(notebook, draft)
    draft.replace(book.executed(name))
    for warning in _warnings(notebook):
        print(f"  {name}: {warning}")
    print(f"  {name} took {time.perf_counter() - started:.0f} s\n", end="", flush=True)
