"""Find Quarto, run it, and tidy what it writes."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from .project import Book, BuildError

OLDEST = (1, 7)
OLDEST_FOR_PDF = (1, 9)  # the first to make a book with Typst
CHAPTER_LINK = re.compile(r'(?<=class="quarto-xref"><span>)(\d+)&nbsp; .*?(?=</span></a>)')


def how_to_get(oldest: tuple[int, int] = OLDEST) -> str:
    version = ".".join(map(str, oldest))
    return f"Install Quarto {version} or later from https://quarto.org/docs/get-started/"


@dataclass(frozen=True)
class Quarto:
    path: str
    version: str

    def is_at_least(self, oldest: tuple[int, int]) -> bool:
        return tuple(map(int, re.findall(r"\d+", self.version))) >= oldest

    def render(self, book: Book, *, pdf: bool = False) -> None:
        command = [self.path, "render", "--profile", book.profile]
        if pdf:
            command[-1] = f"pdf,{book.profile}"
            command += ["--to", "typst", "--output-dir", book.pdf.parent.name]
        environment = os.environ | {"QUARTO_PYTHON": sys.executable}
        if subprocess.call(command, cwd=book.root, env=environment):
            raise BuildError("Quarto failed: see its messages above.")


def find_quarto(folder: str | None = None) -> Quarto | None:
    """Find a Quarto that runs, in `folder` or else on the path."""
    if path := shutil.which("quarto", path=folder):
        answer = subprocess.run([path, "--version"], capture_output=True, text=True)
        if answer.returncode == 0:
            return Quarto(path, answer.stdout.strip())
    return None


def rename_figures(output: Path) -> None:
    """Drop the "..-" that starts the name of an embedded figure: static hosts skip such files.

    Quarto writes every figure of a notebook for each chapter that embeds any of its cells. Those
    that the chapter does not show are deleted.
    """
    for folder in list(output.rglob("*_files")):
        page = folder.with_name(folder.name.removesuffix("_files") + ".html")
        text = original = page.read_text(encoding="utf-8") if page.is_file() else ""
        for figure in list(folder.glob("figure-html/*results-*")):
            if f"/{figure.name}" in text:
                name = figure.name.partition("results-")[2]
                text = text.replace(f"/{figure.name}", f"/{name}")
                figure.replace(figure.with_name(name))
            else:
                figure.unlink()
        if text != original:
            page.write_text(text, encoding="utf-8")


def name_chapters(output: Path) -> None:
    """Write "Chapter 4" where a page with no number of its own has "4  Mediation"."""
    for page in output.rglob("*.html"):
        text, changes = CHAPTER_LINK.subn(r"Chapter&nbsp;\1", page.read_text(encoding="utf-8"))
        if changes:
            page.write_text(text, encoding="utf-8")
