"""An executed notebook, and all that it offers to the chapters."""

import ast
import json
import shlex
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from . import changes
from .cells import EXPORT, Cell, Output, fenced, read_cell
from .parameters import LOGISTICS, declared
from .project import BuildError

# The folder of the built book that holds the executed notebooks and their tables.
FOLDER = "executed"


class Executed:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.name = path.stem
        self.notebook = json.loads(path.read_text(encoding="utf-8"))
        self.code = [cell for cell in self.notebook["cells"] if cell["cell_type"] == "code"]

    def exported(self, part: str) -> dict[str, str]:
        """Give the "variables", or the "tables" as CSV, that the notebook passed to `export`."""
        outputs = (output.get("data", {}) for cell in self.code for output in cell["outputs"])
        exports = [data[EXPORT].get(part, {}) for data in outputs if EXPORT in data]
        return {key: value for export in exports for key, value in export.items()}

    @cached_property
    def tables(self) -> dict[str, str]:
        """File name to CSV text."""
        return {f"{self.name}-{key}.csv": text for key, text in self.exported("tables").items()}

    @cached_property
    def cells(self) -> dict[str, Cell]:
        """The cells that a chapter can embed, by label."""
        cells = {"notebook": self._box(), "parameters": self._parameters()}
        for cell in map(read_cell, self.code):
            if cell.label in cells:
                raise BuildError(f"the label {cell.label} is taken in notebooks/{self.path.name}")
            if cell.label:
                cells[cell.label] = cell
        return cells

    @cached_property
    def changed(self) -> list[str]:
        """The parameters by which this run asks another question than the defaults do."""
        return changes.changed(declared(self.path), self._given())

    def _given(self) -> dict[str, Any]:
        return self.notebook["metadata"]["papermill"]["parameters"]

    def _tagged(self, tag: str) -> str:
        cells = (cell for cell in self.code if tag in cell["metadata"].get("tags", ()))
        return "\n".join(read_cell(cell).code for cell in cells)

    def _parameters(self) -> Cell:
        """Join the defaults and the lines by which papermill overrode any of them."""
        injected = self._tagged("injected-parameters")
        lines = [
            ast.get_source_segment(injected, statement) or ""
            for statement in ast.parse(injected).body
            if isinstance(statement, ast.Assign)
            and ast.unparse(statement.targets[0]) not in LOGISTICS
        ]
        heading = ["", "# The values used for this book"] if lines else []
        code = "\n".join([self._tagged("parameters"), *heading, *lines])
        return Cell(code, [], {"label": "parameters"})

    def command(self) -> str:
        """Write the papermill line that gives this notebook's numbers again."""
        words = ["papermill", f"notebooks/{self.path.name}", f"my-{self.path.name}"]
        for key, value in self._given().items():
            if key in LOGISTICS:
                continue
            if isinstance(value, list | dict):
                text = yaml.safe_dump({key: value}, default_flow_style=True, sort_keys=False)
                words += ["-y", " ".join(line.strip() for line in text.splitlines())]
            elif isinstance(value, str):  # -p would turn the text "1" into a number
                words += ["-r", key, value]
            else:
                words += ["-p", key, str(value)]
        return shlex.join(words)

    def _box(self) -> Cell:
        stem = f"/{FOLDER}/{self.name}"
        links = [f"[read it]({stem}.html)", f"[download it]({stem}.ipynb){{download=''}}"]
        links += [
            f"[{key.replace('_', ' ')} as CSV]({stem}-{key}.csv){{download=''}}"
            for key in self.exported("tables")
        ]
        text = (
            f"{changes.notice(self.changed)}::: {{.notebook}}\n"
            f"**The notebook** `{self.path.name}`, as it ran for this book"
            f"[: {' · '.join(links)}]{{.files}}. To run it again, from the root of a clone:\n\n"
            f"{fenced(self.command(), 'sh')}\n:::"
        )
        return Cell("", [Output("text/markdown", text)], {"label": "notebook"})
