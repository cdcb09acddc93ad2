"""Find what the chapters quote in the executed notebooks, and hand it to Quarto."""

import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml

from . import changes
from .cells import IMAGES, Cell, Output, read_cell
from .executed import Executed
from .project import EMBED, SHORTCODE, Book, BuildError

CODE_OR_MATH = re.compile(r"(`+).*?\1|\\\$|(?P<math>\$\$.*?\$\$|\$[^$]*\$)", re.DOTALL)


class Results:
    """What the executed notebooks of one profile offer to the chapters.

    A draft leaves the `skipped` notebooks as they are, and shows "?" for what they lack.
    """

    def __init__(self, book: Book, build: dict[str, str], skipped: Collection[str] = ()) -> None:
        self.book = book
        self.skipped = skipped
        paths = (book.executed(name) for name in book.notebooks)
        self.executed = {path.stem: Executed(path) for path in paths if path.is_file()}
        changed = {name: notebook.changed for name, notebook in self.executed.items()}
        self.variables = {"build": build | {"changes": changes.overview(changed)}}
        for name, notebook in self.executed.items():
            # Quarto drops a key that ends in an underscore, so lambda_ becomes lambda.
            values = notebook.exported("variables")
            self.variables[name] = {key.rstrip("_"): values[key] for key in values}

    def resolve(self, kind: str, target: str) -> str | Cell:
        """Find what a shortcode stands for."""
        if kind == "var":
            name, _, key = target.rstrip("_").partition(".")
            if key in self.variables.get(name, {}):
                return self.variables[name][key]
            if name in self.skipped:
                return "?"
            raise BuildError("no notebook exports this variable")
        embed = EMBED.fullmatch(target)
        if kind != "embed" or not embed:
            raise BuildError("use `var NAME.key` or `embed ../results/NAME.ipynb#label`")
        name, label = embed["notebook"], embed["label"]
        if name in self.executed and (cell := self.executed[name].cells.get(label)):
            cell.check()
            return cell
        if name in self.skipped:
            return Cell("", [Output("text/markdown", f"[?]{{#{label} .skipped}}")])
        raise BuildError("no such notebook, or no cell with this label")

    def check(self) -> None:
        """Stop on any shortcode that cannot be resolved. Quarto would only warn of a variable."""
        problems = []
        for chapter in self.book.chapters:
            for code in SHORTCODE.finditer(chapter.text):
                try:
                    self.resolve(code["kind"], code["target"])
                except BuildError as error:
                    problems.append(f"{chapter.path}: {code[0]}: {error}")
            for span in CODE_OR_MATH.finditer(chapter.text):
                if SHORTCODE.search(span["math"] or ""):
                    remedy = "move the shortcode out of the math, where Quarto before 1.10 skips it"
                    problems.append(f"{chapter.path}: {span[0]}: {remedy}")
        if problems:
            raise BuildError("\n".join(problems))

    def write_variables(self) -> None:
        text = yaml.safe_dump(self.variables, allow_unicode=True, default_style='"', width=10**6)
        _write(self.book.results / "_variables.yml", text.encode())


def stage(book: Book) -> None:
    """Copy a profile's results to the one place where Quarto looks, or clear that place.

    `_variables.yml` is written last in a run, so without it there is no complete set to show.
    """
    variables = book.results / "_variables.yml"
    complete = variables.is_file()
    for source in map(book.executed, book.notebooks):
        copy = book.root / "results" / source.name
        if complete and source.is_file():
            _write(copy, _for_quarto(source))
        else:
            copy.unlink(missing_ok=True)
    if complete:
        _write(book.root / variables.name, variables.read_bytes())
    else:
        (book.root / variables.name).unlink(missing_ok=True)


def _for_quarto(path: Path) -> bytes:
    """Spell out for Quarto's embed what the Pandoc edition does with each cell."""
    executed = Executed(path)
    cells = [_code_cell(executed.cells[label]) for label in ("notebook", "parameters")]
    for original in executed.notebook["cells"]:
        if original["cell_type"] == "code" and (cell := read_cell(original)).label:
            cells.append(_code_cell(cell))
        else:
            cells.append(original)
    # Quarto takes the first cell whose id, label or tag is the name that it seeks.
    cells = [cell | {"id": f"cell-{number}"} for number, cell in enumerate(cells)]
    return json.dumps(executed.notebook | {"cells": cells}, indent=1).encode()


def _code_cell(cell: Cell) -> dict[str, Any]:
    options = cell.options | {"echo": cell.echo, "code-fold": cell.folded}
    lines = [f"#| {k}: {json.dumps(value, ensure_ascii=False)}\n" for k, value in options.items()]
    return {
        "cell_type": "code",
        "execution_count": None,
        "metadata": {},
        "source": lines + cell.code.splitlines(keepends=True),
        "outputs": [_display(output) for output in cell.outputs],
    }


def _display(output: Output) -> dict[str, Any]:
    if output.mime not in IMAGES:
        output = Output("text/markdown", output.markdown())
    return {
        "output_type": "display_data",
        "data": {output.mime: output.content.splitlines(keepends=True)},
        "metadata": {output.mime: {"width": output.width}} if output.width else {},
    }


def _write(path: Path, content: bytes) -> None:
    # An untouched file does not set off a preview's file watcher.
    if not path.is_file() or path.read_bytes() != content:
        path.write_bytes(content)
