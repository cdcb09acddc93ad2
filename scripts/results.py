"""Take variables, tables and figures out of the executed notebooks."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from .project import EMBED, SHORTCODE, Book, BuildError

MIME_TYPE = "application/vnd.ijse+json"
IMAGES = {"image/svg+xml": "svg", "image/png": "png", "image/jpeg": "jpg"}
CODE_OR_MATH = re.compile(r"(`+).*?\1|\\\$|(?P<math>\$\$.*?\$\$|\$[^$]*\$)", re.DOTALL)


@dataclass(frozen=True)
class Exhibit:
    """A table or a figure. An image's content is as a notebook holds it: base64, or SVG text."""

    label: str
    caption: str
    alt: str
    mime: str
    content: str
    width: int | None


class Results:
    """What the executed notebooks of one profile offer to the chapters."""

    def __init__(self, book: Book, build: dict[str, str]) -> None:
        self.book = book
        self.variables = {"build": build}
        self.cells: dict[str, list[dict[str, Any]]] = {}
        for name in book.notebooks:
            text = (book.results / f"{name}.ipynb").read_text(encoding="utf-8")
            self.cells[name] = [cell for cell in json.loads(text)["cells"] if "outputs" in cell]
            self.variables[name] = {}
            for output in (output for cell in self.cells[name] for output in cell["outputs"]):
                if export := output.get("data", {}).get(MIME_TYPE):
                    # Quarto drops a key that ends in an underscore, so lambda_ becomes lambda.
                    values = export["variables"]
                    self.variables[name] |= {key.rstrip("_"): values[key] for key in values}

    def resolve(self, kind: str, target: str) -> str | Exhibit:
        """Find what a shortcode stands for."""
        if kind == "var":
            notebook, _, name = target.rstrip("_").partition(".")
            if name not in self.variables.get(notebook, {}):
                raise BuildError("no notebook exports this variable")
            return self.variables[notebook][name]
        embed = EMBED.fullmatch(target)
        if kind != "embed" or not embed:
            raise BuildError(
                "use `var NAME.key` or `embed ../results/NAME.ipynb#fig-x` (or #tbl-x)"
            )
        for cell in self.cells.get(embed["notebook"], ()):
            options = _options(cell)
            if options.get("label") == embed["label"]:
                return _exhibit(options, cell["outputs"])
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


def _options(cell: dict[str, Any]) -> dict[str, Any]:
    lines = [line[3:] for line in "".join(cell["source"]).splitlines() if line.startswith("#| ")]
    try:
        return yaml.safe_load("\n".join(lines)) or {}
    except yaml.YAMLError:
        raise BuildError(f"the options from `#| {lines[0]}` on are not valid YAML") from None


def _exhibit(options: dict[str, Any], outputs: list[dict[str, Any]]) -> Exhibit:
    kind = options["label"][:3]
    for option in ["fig-cap", "fig-alt"] if kind == "fig" else ["tbl-cap"]:
        if not options.get(option):
            raise BuildError(f"the cell has no `#| {option}:`")
    if len(outputs) != 1:
        raise BuildError(f"the cell has {len(outputs)} outputs, not one")
    data = outputs[0].get("data", {})
    for mime in IMAGES if kind == "fig" else ["text/markdown"]:
        if mime in data:
            width = outputs[0]["metadata"].get(mime, {}).get("width")
            caption, alt = options[f"{kind}-cap"], options.get("fig-alt", "")
            return Exhibit(options["label"], caption, alt, mime, "".join(data[mime]), width)
    raise BuildError(f"the cell's output is not {'an image' if kind == 'fig' else 'Markdown'}")


def stage(book: Book) -> None:
    """Copy a profile's results to the one place where Quarto looks, or clear that place.

    `_variables.yml` is written last in a run, so without it there is no complete set to show.
    """
    complete = (book.results / "_variables.yml").is_file()
    copies = [book.root / "results" / f"{name}.ipynb" for name in book.notebooks]
    for copy in [*copies, book.root / "_variables.yml"]:
        source = book.results / copy.name
        if complete and source.is_file():
            _write(copy, _for_quarto(source) if copy.suffix == ".ipynb" else source.read_bytes())
        else:
            copy.unlink(missing_ok=True)


def _for_quarto(path: Path) -> bytes:
    """Put each option of a table or figure on one line: Quarto's embed garbles folded text."""
    notebook = json.loads(path.read_text(encoding="utf-8"))
    for cell in notebook["cells"]:
        if any(line.startswith("#| label:") for line in cell["source"]):
            options = [
                (name, " ".join(value.split()) if isinstance(value, str) else value)
                for name, value in _options(cell).items()
            ]
            lines = [f"#| {k}: {json.dumps(value, ensure_ascii=False)}\n" for k, value in options]
            cell["source"] = lines + [line for line in cell["source"] if not line.startswith("#|")]
    return json.dumps(notebook, indent=1).encode()


def _write(path: Path, content: bytes) -> None:
    # An untouched file does not set off a preview's file watcher.
    if not path.is_file() or path.read_bytes() != content:
        path.write_bytes(content)
