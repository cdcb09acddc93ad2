"""The Python on each page runs when a reader pastes it, and leaves the reader's files alone."""

import json
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

from scripts.paste import chapters, data_files, main, paste, run_as_script, visible_python
from scripts.project import Book, BuildError
from scripts.results import Results

ROOT = Path(__file__).parents[2]
BOOK = Book(ROOT, "quick")


@pytest.fixture(params=chapters(BOOK), ids=lambda chapter: chapter.path)
def chapter(request):
    return request.param


@pytest.fixture
def blocks(chapter):
    assert (BOOK.output / chapter.page).is_file(), "build the quick book: make test-paste"
    return visible_python(chapter, Results(BOOK, {}))


@pytest.mark.paste
def test_the_code_that_is_tried_is_the_code_on_the_page(chapter, blocks):
    page = BeautifulSoup((BOOK.output / chapter.page).read_text(encoding="utf-8"), "html.parser")
    shown = [code.get_text().strip() for code in page.select("main pre > code.python")]
    assert [block.strip() for block in blocks] == shown


@pytest.mark.paste
def test_page_runs_at_a_prompt_in_an_empty_folder(blocks):
    paste(blocks, ROOT)


@pytest.mark.paste
def test_page_runs_as_a_script_and_spares_a_readers_files(blocks):
    run_as_script(blocks, ROOT, data_files(BOOK))


def test_the_names_of_a_readers_files_are_found():
    assert {"study.csv", "pilot.csv"} <= data_files(BOOK)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (["x = 1", "x + y"], r"(?s)NameError.*Block 2 is:\nx \+ y"),
        (["%run -m ijse"], "SyntaxError"),
        (["from supplement import mixed"], "supplement is not installed"),
        (["import scripts.build"], "scripts is not installed"),
        (["open('pyproject.toml')"], "FileNotFoundError"),
        (["print(__file__)"], "NameError"),
        (["raise SystemExit", "x = 1"], "Block 1"),
    ],
)
def test_code_that_a_reader_could_not_run_fails(code, message):
    with pytest.raises(BuildError, match=message):
        paste(code, ROOT)


@pytest.mark.parametrize("code", ["open('study.csv', 'w')", "import os; os.remove('study.csv')"])
def test_code_that_harms_a_readers_file_fails(code):
    with pytest.raises(BuildError, match=r"a reader's study\.csv\.$"):
        run_as_script([code], ROOT, {"pilot.csv", "study.csv"})


def test_one_page_is_checked_with_its_quick_parameters_and_without_its_hidden_cells(
    tmp_path, capsys
):
    def cell(source, *tags):
        empty = {"cell_type": "code", "execution_count": None, "outputs": []}
        return empty | {"source": source, "metadata": {"tags": tags}}

    listing = "Markdown('````python\\ndouble = 2 * size\\n````')"
    cells = [
        cell("size = 100", "parameters"),
        cell(f"#| label: listing\n#| echo: false\nfrom IPython.display import Markdown\n{listing}"),
        cell("#| label: folded\n#| code-fold: true\nmore = size + 1"),
    ]
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    notebook = {"cells": cells, "metadata": {"kernelspec": kernel}}
    embeds = [
        f"{{{{< embed results/toy.ipynb#{label} >}}}}\n\n"
        for label in ("parameters", "listing", "folded")
    ]
    page = "".join(embeds) + "- A list\n\n  ```python\n  assert (double, more) == (6, 4)\n  ```\n"
    files = {
        "_quarto.yml": "book: {chapters: [index.qmd]}",
        "_quarto-quick.yml": "{}",
        "parameters.yml": "quick: {all: {size: 3}}",
        "pyproject.toml": (ROOT / "pyproject.toml").read_text(encoding="utf-8"),
        "notebooks/toy.ipynb": json.dumps(notebook | {"nbformat": 4, "nbformat_minor": 4}),
        "index.qmd": page,
    }
    (tmp_path / "notebooks").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert main(["index.qmd"], tmp_path) == 0
    assert "blocks: 4" in capsys.readouterr().out

    (tmp_path / "index.qmd").write_text(page + "\n```python\nMarkdown\n```\n", encoding="utf-8")
    assert main(["index.qmd"], tmp_path) == 1
    assert "NameError: name 'Markdown'" in capsys.readouterr().err
