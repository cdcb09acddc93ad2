"""Execute the book's notebooks with papermill, unless the stored result is of the same inputs."""

import json
import logging
import os
import re
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

from . import provenance
from .parameters import declared, overrides
from .project import Book, BuildError

# These say where the work is done, and change no number.
LOGISTICS = {"jobs", "scheduler", "store"}


def execute_all(book: Book) -> None:
    """Bring the executed notebooks in `book.results` up to date."""
    values = overrides(book)
    defaults = {name: declared(path) for name, path in book.notebooks.items()}
    libraries = provenance.digest(provenance.versions(book.root), provenance.hardware())
    common = provenance.source_digest(book.root), provenance.file_digest(Path(__file__)), libraries
    folder = book.results.relative_to(book.root).as_posix()
    # The package keys its stored blocks by parameters and source; the folder adds the rest.
    supplied = {"results": folder, "store": f"{folder}/store/{libraries[:12]}"}
    readers = [name for name in defaults if "results" in defaults[name]]
    others = [name for name in defaults if name not in readers]

    def update(name: str) -> None:
        given = {key: supplied[key] for key in supplied if key in defaults[name]} | values[name]
        inputs = [book.notebooks[name], *_named_files(book.root, defaults[name] | given)]
        if name in readers:
            inputs += [book.results / f"{other}.ipynb" for other in others]
        key = provenance.digest(
            common,
            # As text, because the order of a mapping can matter to a notebook.
            {key: repr(value) for key, value in given.items() if key not in LOGISTICS},
            [provenance.file_digest(path) for path in inputs],
        )
        if _stored_key(book.results / f"{name}.ipynb") != key:
            _execute(book, name, given, key)

    book.results.mkdir(parents=True, exist_ok=True)
    if book.profile == "quick":
        # Start-up is most of a quick notebook's time, so run one on each core.
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(update, others))
    else:
        for name in others:
            update(name)
    for name in readers:
        update(name)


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
            }
            # A busy kernel logs the interrupt that precedes its shutdown as an error.
            self.kernel_spec.argv.append("--IPKernelApp.log_level=CRITICAL")

    return OwnKernel


def _execute(book: Book, name: str, parameters: dict[str, Any], key: str) -> None:
    # Imported here because a build that finds everything stored should not wait for them.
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
            book.notebooks[name],
            draft,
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

    notebook.metadata["ijse"] = {"format": 1, "key": key}
    nbformat.write(notebook, draft)
    draft.replace(book.results / f"{name}.ipynb")
    streams = (out.get("text", "") for cell in notebook.cells for out in cell.get("outputs", ()))
    for warning in dict.fromkeys(re.findall(r"\w*Warning: .*", "\n".join(streams))):
        print(f"  {name}: {warning}")
    print(f"  {name} took {time.perf_counter() - started:.0f} s\n", end="", flush=True)
