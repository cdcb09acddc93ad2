"""Run the Python that a page shows, as a reader would who has the package but not this project."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path

from .build import ROOT
from .cells import Cell, fenced
from .execute import execute_all
from .parameters import declared
from .project import APPENDICES, EMBED, SHORTCODE, Book, BuildError, Chapter
from .results import Results

FENCE = re.compile(
    r"^(?P<fence> *`{3,}) *\{?\.?(?P<language>\w*)[^\n]*\n(?P<code>.*?)^(?P=fence) *$",
    re.MULTILINE | re.DOTALL,
)
DATA_FILE = re.compile(r"\w[\w-]*\.(?:csv|tsv|txt|xlsx?|sav|dta|nc|rds|parquet)\b")
READERS_DATA = b"A reader's only copy.\n"

# As at a prompt, `__main__` has no file, and each bare expression's value is shown.
PROMPT = """
def paste():
    import ast, json, sys, traceback
    for number, block in enumerate(json.load(sys.stdin), 1):
        name = f"<block {number}>"
        try:
            statements = ast.Interactive(ast.parse(block, name).body)
            exec(compile(statements, name, "single"), globals())
        except BaseException:
            traceback.print_exc()
            sys.exit(f"\\nBlock {number} is:\\n{block}")
globals().pop("paste")()
"""


def chapters(book: Book) -> list[Chapter]:
    """The preface and the chapters. The manual's examples are run by tests/test_docs.py."""
    return [chapter for chapter in book.chapters if chapter.part != APPENDICES]


def visible_python(chapter: Chapter, results: Results) -> list[str]:
    """The page's blocks of Python in order, folded ones included."""

    def expand(code: re.Match[str]) -> str:
        if code["kind"] == "var":
            return code[0]
        cell = results.resolve(code["kind"], code["target"])
        assert isinstance(cell, Cell)
        parts = [fenced(cell.code)] if cell.echo else []
        parts += [output.content for output in cell.outputs if output.mime == "text/markdown"]
        return "\n".join(["", *parts, ""])

    def fill(code: re.Match[str]) -> str:
        return str(results.resolve(code["kind"], code["target"]))

    fences = FENCE.finditer(SHORTCODE.sub(expand, chapter.text))
    blocks = [fence["code"] for fence in fences if fence["language"] in ("python", "py")]
    return [SHORTCODE.sub(fill, textwrap.dedent(block)) for block in blocks]


def data_files(book: Book) -> set[str]:
    """Every name that the book gives to a data file, and so that a reader's own may have."""
    texts = [chapter.text for chapter in book.chapters]
    for path in book.notebooks.values():
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        texts += ["".join(cell["source"]) for cell in cells]
    return {name for text in texts for name in DATA_FILE.findall(text)}


def paste(blocks: Sequence[str], root: Path) -> None:
    """Give the blocks, one at a time, to an interpreter in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        _python(["-c", PROMPT], Path(folder), root, json.dumps(list(blocks)))


def run_as_script(blocks: Sequence[str], root: Path, files: set[str]) -> None:
    """Run the blocks as one script with no guard, beside a reader's `files`, which must survive."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file in files:
            (folder / file).write_bytes(READERS_DATA)
        (folder / "pasted.py").write_text("\n".join(blocks), encoding="utf-8")
        _python(["pasted.py"], folder, root)
        lost = [file for file in sorted(files) if not _is_intact(folder / file)]
    if lost:
        raise BuildError(f"The code replaces or deletes a reader's {', '.join(lost)}.")


def _is_intact(path: Path) -> bool:
    return path.is_file() and path.read_bytes() == READERS_DATA


def _python(arguments: list[str], folder: Path, root: Path, typed: str = "") -> None:
    """Run a new interpreter, which can import nothing of the project but the package."""
    with tempfile.TemporaryDirectory() as screen:
        # An editable install puts the whole project on the path. These come before it, in a
        # study's workers too.
        for name in {path.parent.name for path in root.glob("*/*.py")} - {"ijse"}:
            refusal = f"raise ModuleNotFoundError('{name} is not installed with ijse')"
            Path(screen, f"{name}.py").write_text(refusal, encoding="utf-8")
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([screen, str(root)]),
            "PYTHONUTF8": "1",
            "MPLBACKEND": "agg",
        }
        finished = subprocess.run(
            [sys.executable, *arguments],
            input=typed,
            cwd=folder,
            env=environment,
            capture_output=True,
            encoding="utf-8",
        )
    if finished.returncode:
        raise BuildError(finished.stderr[-6000:])


def check(book: Book, path: str) -> int:
    """Bring one page's notebooks up to date, try its code both ways, and count its blocks."""
    pages = {chapter.path: chapter for chapter in chapters(book)}
    if path not in pages:
        raise BuildError(f"_quarto.yml lists no such chapter. Choose from: {', '.join(pages)}.")
    chapter = pages[path]
    embedded = {embed["notebook"] for embed in EMBED.finditer(chapter.text)}
    reads_the_others = any("results" in declared(book.notebooks[name]) for name in embedded)
    with chdir(book.root):
        execute_all(book, skipped=() if reads_the_others else set(book.notebooks) - embedded)
    blocks = visible_python(chapter, Results(book, {}))
    paste(blocks, book.root)
    run_as_script(blocks, book.root, data_files(book))
    return len(blocks)


def main(arguments: Sequence[str] | None = None, root: Path = ROOT) -> int:
    parser = argparse.ArgumentParser(prog="python -m scripts.paste", description=__doc__)
    parser.add_argument("page", help="such as chapters/anova.qmd; it runs at the quick book's size")
    page = Path(parser.parse_args(arguments).page).as_posix()
    try:
        count = check(Book(root, "quick"), page)
    except BuildError as error:
        print(f"{page} failed.\n{error}", file=sys.stderr)
        return 1
    print(f"{page}: all its Python runs (blocks: {count}).")
    return 0


if __name__ == "__main__":
    sys.exit(main())
