"""Build the book: with Quarto if it is installed, and otherwise with Pandoc."""

import argparse
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Collection, Sequence
from contextlib import chdir
from pathlib import Path

from . import notebook_pages, pandoc_edition
from .check import check_pages
from .execute import execute_all
from .project import Book, BuildError
from .provenance import build_variables
from .results import Results, stage

ROOT = Path(__file__).resolve().parent.parent
OLDEST_QUARTO = (1, 7)
GET_QUARTO = "Install Quarto 1.7 or later from https://quarto.org/docs/get-started/"


def find_quarto(folder: str | None = None) -> tuple[str, str] | None:
    """Give the path and version of a working Quarto that is recent enough."""
    if path := shutil.which("quarto", path=folder):
        version = subprocess.run([path, "--version"], capture_output=True, text=True).stdout.strip()
        if tuple(map(int, re.findall(r"\d+", version))) >= OLDEST_QUARTO:
            return path, version
    return None


def prepare(book: Book, engine: str, skipped: Collection[str] = ()) -> Results:
    """Run the notebooks, and make sure that they provide all that the chapters quote."""
    with chdir(book.root):
        execute_all(book, skipped)
    results = Results(book, build_variables(book, engine), skipped)
    results.check()
    if not skipped:
        results.write_variables()
    return results


def quarto_hook(root: Path, step: str) -> None:
    profiles = re.split(r"[ ,]+", os.environ.get("QUARTO_PROFILE", ""))
    book = Book(root, "quick" if "quick" in profiles else "full")
    if step == "pre-render":
        quarto = find_quarto(os.environ.get("QUARTO_BIN_PATH"))
        prepare(book, f"Quarto {quarto[1]}" if quarto else "Quarto")
        stage(book)
        return
    stage(Book(root))
    notebook_pages.publish(book, root / os.environ.get("QUARTO_PROJECT_OUTPUT_DIR", book.output))
    # After a render of one chapter, its links to the others may rightly lead nowhere.
    if os.environ.get("QUARTO_PROJECT_RENDER_ALL"):
        check_pages(root / os.environ["QUARTO_PROJECT_OUTPUT_DIR"])


def build(book: Book, engine: str) -> None:
    quarto = None if engine == "pandoc" else find_quarto()
    if engine == "quarto" and not quarto:
        raise BuildError(f"Quarto was not found. {GET_QUARTO}")
    try:
        if quarto:
            # The pre-render script does this too, but Quarto adds a stack trace to its errors.
            prepare(book, f"Quarto {quarto[1]}")
            command = [quarto[0], "render", "--profile", book.profile]
            environment = os.environ | {"QUARTO_PYTHON": sys.executable}
            if subprocess.call(command, cwd=book.root, env=environment):
                raise BuildError("Quarto failed: see its messages above.")
        else:
            pandoc_edition.render(prepare(book, f"Pandoc {pandoc_edition.version()}"))
            notebook_pages.publish(book, book.output)
            check_pages(book.output)
            print(f"This is the plain Pandoc edition. For the Quarto edition: {GET_QUARTO}")
    finally:
        stage(Book(book.root))
    print(f"Open {(book.output / 'index.html').as_uri()}")


def draft(book: Book, only: Sequence[str]) -> None:
    """Run some notebooks, and write Pandoc's pages with what is stored of the others."""
    if unknown := set(only) - set(book.notebooks):
        known = ", ".join(book.notebooks)
        raise BuildError(f"No chapter quotes {', '.join(sorted(unknown))}. Choose from: {known}.")
    pandoc_edition.render(prepare(book, "Pandoc, as a draft", set(book.notebooks) - set(only)))
    notebook_pages.publish(book, book.output)
    try:
        check_pages(book.output)
    except BuildError as error:
        print(f"A whole build would stop on these, unless a skipped notebook mends them:\n{error}")
    print(f"This is a draft: only {', '.join(only) or 'the text'} is sure to be up to date.")
    print(f"Open {(book.output / 'index.html').as_uri()}")


def main(arguments: Sequence[str] | None = None, root: Path = ROOT) -> int:
    parser = argparse.ArgumentParser(prog="python -m scripts.build", description=__doc__)
    parser.add_argument("--profile", choices=["full", "quick"], default="full")
    parser.add_argument("--engine", choices=["auto", "quarto", "pandoc"], default="auto")
    parser.add_argument(
        "--only", nargs="*", metavar="NOTEBOOK", help="run no others, and make a draft with Pandoc"
    )
    parser.add_argument("--hook", choices=["pre-render", "post-render"], help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    try:
        if options.hook:
            quarto_hook(root, options.hook)
        elif options.only is not None:
            draft(Book(root, options.profile), options.only)
        else:
            build(Book(root, options.profile), options.engine)
    except (BuildError, OSError) as error:
        print(f"The book was not built.\n{error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Build again to carry on.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
