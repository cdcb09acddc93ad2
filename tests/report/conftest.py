"""Two ways to run a chapter's notebook: as the page shows it, and whole."""

import json
import re

import pytest

from ijse.report.notebook import MIME_TYPE


@pytest.fixture(scope="session")
def run_shown_code():
    """Runs the code that a chapter shows, in the chapter's order, and returns its variables."""

    def run(notebook, chapter, parameters):
        sources = {}
        for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
            source = "".join(cell["source"])
            labels = re.findall(r"#\| label: (.*)", source) + cell["metadata"].get("tags", [])
            if "#| echo: false" not in source:
                sources |= dict.fromkeys(labels, source)
        namespace = {"__name__": "__main__"}
        for label in re.findall(rf"{re.escape(notebook.name)}#([\w-]+)", chapter):
            exec(sources.get(label, ""), namespace)
            if label == "parameters":
                namespace |= parameters
        return namespace

    return run


@pytest.fixture
def run_for_exports(run_notebook, monkeypatch):
    """Runs a whole notebook, and returns its variables and its exhibits."""

    def run(notebook, **parameters):
        shown = []
        monkeypatch.setattr("IPython.display.display", lambda bundle, raw: shown.append(bundle))
        exhibits = run_notebook(notebook, parameters)
        return shown[-1][MIME_TYPE]["variables"], exhibits

    return run
