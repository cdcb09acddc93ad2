"""The notice on a study that was run with another design than its prose describes."""

from pathlib import Path

import pytest

from scripts import changes
from scripts.parameters import declared, overrides
from scripts.project import Book

ROOT = Path(__file__).parents[2]
ANOVA = declared(ROOT / "notebooks/anova.ipynb")


def test_the_stock_book_changes_no_design():
    book = Book(ROOT, "full")
    for name, given in overrides(book).items():
        assert changes.changed(declared(book.notebooks[name]), given) == [], name


@pytest.mark.parametrize(
    ("given", "names"),
    [
        ({"delta": 0, "sizes": [25]}, ["delta", "sizes"]),
        ({"dgps": ["normal"]}, ["dgps"]),
        ({"dgps": "normal"}, ["dgps"]),
        ({"dgps": ["normal", "misspecified"]}, []),
        ({"nu": 3, "seed": 7, "replications": 5000, "jobs": 8}, []),
    ],
)
def test_only_another_question_is_a_change(given, names):
    assert changes.changed(ANOVA, given) == names


def test_a_readers_own_file_is_no_change():
    defaults = declared(ROOT / "notebooks/your-data.ipynb")
    assert changes.changed(defaults, {"data_file": "mine.csv", "y_column": "y"}) == []


def test_the_notices_name_what_changed():
    assert changes.notice([]) == ""
    assert "changes `delta`, `nu`." in changes.notice(["delta", "nu"])
    assert changes.overview({"anova": []}) == ""
    assert "design of `icc`." in changes.overview({"anova": [], "icc": ["sizes"]})
