"""The edition for machines without Quarto. This expands shortcodes; its Lua twin does the rest."""

import base64
import json
import re
import shutil
import subprocess
from pathlib import Path
from types import ModuleType

from .project import SHORTCODE, BuildError, Chapter
from .results import IMAGES, Exhibit, Results

HERE = Path(__file__).resolve().parent
THEME = HERE.parent / "theme"


def _pypandoc() -> ModuleType:
    try:
        import pypandoc
    except ImportError:
        raise BuildError(
            'Neither Quarto nor Pandoc is here: run `pip install ".[book]"`.'
        ) from None
    return pypandoc


def version() -> str:
    return _pypandoc().get_pandoc_version()


def render(results: Results) -> None:
    book = results.book
    shutil.rmtree(book.output, ignore_errors=True)
    shutil.copytree(THEME, book.output / "theme", ignore=shutil.ignore_patterns("*.html", "*.scss"))
    (book.output / "figures").mkdir()
    pages = []
    for chapter in book.chapters:
        path = Path(chapter.path).with_suffix(".html")
        (book.output / path).parent.mkdir(exist_ok=True)
        up = "../" * (len(path.parts) - 1)
        text = _expand(chapter, results, up)
        pages.append({"path": path.as_posix(), "up": up, "part": chapter.part, "text": text})
    job = {
        "book": book.config["book"],
        "lang": book.config["lang"],
        "bibliography": str(book.root / book.config["bibliography"]),
        "template": (THEME / "pandoc.html").read_text(encoding="utf-8"),
        "pages": pages,
    }
    command = [_pypandoc().get_pandoc_path(), "lua", str(HERE / "pandoc_edition.lua")]
    if subprocess.run(command, input=json.dumps(job).encode(), cwd=book.output).returncode:
        raise BuildError("Pandoc failed: see its messages above.")


def _expand(chapter: Chapter, results: Results, up: str) -> str:
    def replace(code: re.Match[str]) -> str:
        found = results.resolve(code["kind"], code["target"])
        return found if isinstance(found, str) else _markdown(found, results.book.output, up)

    return SHORTCODE.sub(replace, chapter.text).replace("{{{<", "{{<").replace(">}}}", ">}}")


def _markdown(exhibit: Exhibit, output: Path, up: str) -> str:
    caption = " ".join(exhibit.caption.split())
    if exhibit.mime not in IMAGES:
        return f"\n{exhibit.content.strip()}\n\n: {caption} {{#{exhibit.label}}}\n"
    file = f"figures/{exhibit.label}.{IMAGES[exhibit.mime]}"
    content = exhibit.content.encode()
    (output / file).write_bytes(content if file.endswith(".svg") else base64.b64decode(content))
    alt = json.dumps(" ".join(exhibit.alt.split()), ensure_ascii=False)
    width = f" width={exhibit.width}" if exhibit.width else ""
    return f"\n![{caption}]({up}{file}){{#{exhibit.label} alt={alt}{width}}}\n"
