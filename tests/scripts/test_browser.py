"""The quick book, as Quarto built it, in Chromium: on a phone, a tablet and a laptop."""

import os
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from scripts.project import Book

pytestmark = pytest.mark.browser

BOOK = Book(Path(__file__).parents[2], "quick")
PAGES = [chapter.page for chapter in BOOK.chapters]
PAGES += [f"executed/{name}.html" for name in BOOK.notebooks]
WIDTHS = [390, 800, 1280]

# What is out of sight sideways: the page's edge, a table's or a printed result's last column, or
# an equation's number.
HIDDEN = """() => {
  const screen = document.documentElement.clientWidth;
  const cut = (box) => box.scrollWidth > box.clientWidth + 1;
  const beyond = (part) => part.getBoundingClientRect().right > screen + 1;
  const results = [...document.querySelectorAll("main .wide, main .printed pre")];
  const numbers = [...document.querySelectorAll("main [id^=eq-] > :last-child")];
  const faults = [...results.filter(cut), ...[...results, ...numbers].filter(beyond)];
  const names = faults.map((part) => part.closest("[id]")?.id + part.textContent.slice(0, 30));
  return document.documentElement.scrollWidth > screen ? ["the page", ...names] : names;
}"""


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="session")
def on_disk():
    assert (BOOK.output / "site_libs").is_dir(), (
        "build the quick book with Quarto: make test-browser"
    )
    return BOOK.output.as_uri()


@pytest.fixture(scope="session")
def served(on_disk):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=BOOK.output)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(params=["served", "on_disk"])
def site(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert program, "install Chromium, or name its program in the variable CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def window(browser):
    """Opens a window of a given width. A failed request or script in it fails the test."""
    pages, faults = [], []

    def on_response(response):
        if response.status >= 400:
            faults.append(f"{response.status} {response.url}")

    def open_window(width):
        page = browser.new_page(viewport={"width": width, "height": 800}, has_touch=width < 600)
        page.set_default_timeout(15_000)
        page.on("response", on_response)
        page.on("requestfailed", lambda request: faults.append(f"failed {request.url}"))
        page.on("pageerror", lambda error: faults.append(f"{page.url}: {error}"))
        pages.append(page)
        return page

    yield open_window
    found = list(faults)
    for page in pages:
        page.close()
    assert not found


def in_view(page, selector):
    """Wait until the top of an element is in the window."""
    page.wait_for_function(
        """(selector) => {
          const top = document.querySelector(selector)?.getBoundingClientRect().top;
          return top > -5 && top < innerHeight;
        }""",
        arg=selector,
    )


@pytest.mark.parametrize("width", WIDTHS)
def test_no_page_scrolls_sideways_or_hides_a_result(window, served, width):
    page, hidden = window(width), {}
    for path in PAGES:
        page.goto(f"{served}/{path}")
        hidden[path] = page.evaluate(HIDDEN)
    assert {path: faults for path, faults in hidden.items() if faults} == {}


def test_every_page_opens_from_disk(window, on_disk):
    page = window(1280)
    for path in PAGES:
        page.goto(f"{on_disk}/{path}")
        assert page.locator("h1").count()


def test_a_folded_result_keeps_every_number(window, served):
    def numbers(width):
        page = window(width)
        page.goto(f"{served}/index.html")
        row = [line for line in page.inner_text(".printed").splitlines() if line.startswith("icc ")]
        return [word for line in row for word in line.split() if word[-1] in "0123456789],"]

    assert len(numbers(1280)) > 5
    assert numbers(390) == numbers(1280)


def test_folding_leaves_printed_sentences_whole(window, served):
    def last_paragraphs(width):
        page = window(width)
        page.goto(f"{served}/chapters/your-data.html")
        outputs = page.locator(".printed", has_text="Report each estimate").all_text_contents()
        return [text[text.index("Report each estimate") :] for text in outputs]

    assert last_paragraphs(390) == last_paragraphs(1280) != []


def search(page, words):
    """Type into the search box, and give the list of results."""
    if page.viewport_size["width"] < 992:
        page.click(".quarto-search-button")
    page.locator(".aa-Input").press_sequentially(words)
    page.wait_for_function("() => window.passages")
    page.wait_for_timeout(500)  # for the results of the last key
    return page.locator(".aa-Panel")


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize(
    ("words", "path", "passage"),
    [
        ("Table 5.2", "chapters/anova.html", "#tbl-anova"),
        ("sample size", "chapters/your-study.html", "h1.title"),
        ("measures paired", "docs/own-data.html", "#paired-and-repeated-measures > h2"),
    ],
)
def test_a_search_lands_on_its_passage(window, site, width, words, path, passage):
    page = window(width)
    page.goto(f"{site}/chapters/method.html")
    search(page, words)
    page.keyboard.press("Enter")
    page.wait_for_url(f"**/{path}*")
    in_view(page, passage)


def test_search_sees_neither_tex_nor_hidden_bibliographies(window, served):
    page = window(1280)
    page.goto(f"{served}/index.html")
    search(page, "influence")
    passages = page.evaluate("window.passages")
    assert not [each["href"] for each in passages if "\\frac" in each["text"]]
    cited = {each["href"] for each in passages if "Survey Methodology" in each["text"]}
    assert cited == {"chapters/references.html"}


def test_the_manual_and_the_package_are_a_click_away(window, site):
    page = window(1280)
    page.goto(f"{site}/chapters/your-data.html")
    wheel = page.get_by_role("link", name="Download the wheel").get_attribute("href")
    assert (BOOK.output / "package" / wheel.rpartition("/")[2]).is_file()
    page.get_by_role("link", name="the lines to type").click()
    in_view(page, "#pymc-and-bambi")
    assert "bmb.Model" in page.inner_text("#pymc-and-bambi")


def test_previews_from_another_folder_work_and_escape_closes_them(window, served):
    page = window(1280)
    page.goto(f"{served}/index.html")
    page.wait_for_timeout(200)
    addresses = []
    for link in page.locator("main a.quarto-xref").all():
        link.hover()
        preview = page.locator(".tippy-box[data-state=visible]")
        preview.locator(".tippy-content > *").first.wait_for()
        parts = preview.locator(":is([src], [href])")
        addresses += parts.evaluate_all("(parts) => parts.map((part) => part.src ?? part.href)")
        page.keyboard.press("Escape")
        preview.wait_for(state="detached")
    assert any("references.html" in address for address in addresses)
    assert [address for address in addresses if not page.request.get(address).ok] == []


def test_the_keyboard_can_skip_to_the_text_and_opens_no_preview(window, served):
    page = window(1280)
    page.goto(f"{served}/chapters/calibration.html")
    page.keyboard.press("Tab")
    assert page.locator(".skip-link:focus").bounding_box()["y"] >= 0
    page.keyboard.press("Enter")
    page.keyboard.press("Tab")
    assert page.locator("main :focus").count() == 1
    page.locator("main a.quarto-xref").first.focus()
    page.wait_for_timeout(500)
    assert not page.locator(".tippy-box").count()


def test_on_a_phone(window, site):
    page = window(390)
    page.goto(f"{site}/chapters/anova.html")
    button = page.locator(".code-copy-button").first.bounding_box()
    assert min(button["width"], button["height"]) >= 24

    page.tap("details.sections > summary")
    page.locator("details.sections a", has_text="Run time").tap()
    in_view(page, "#sec-anova-time")

    page.tap("#fig-anova img")
    assert page.locator("#fig-anova img").bounding_box()["width"] > 2 * 390
    assert page.evaluate(HIDDEN) == []

    page.evaluate("scrollTo({top: 0, behavior: 'instant'})")
    page.tap(".quarto-btn-toggle")
    page.locator("#quarto-sidebar.show").wait_for()
    menu = page.locator("#quarto-sidebar")
    assert menu.bounding_box()["width"] < 390
    assert menu.evaluate("(menu) => menu.scrollWidth <= menu.clientWidth")
    page.keyboard.press("Escape")
    menu.wait_for(state="hidden")


def test_a_notebooks_page_leads_back_to_its_chapter(window, site):
    page = window(1280)
    page.goto(f"{site}/executed/anova.html")
    page.get_by_role("link", name="The ANOVA effect size").click()
    page.wait_for_url("**/chapters/anova.html")
    page.click(".sidebar-title > a")
    assert page.inner_text("#preface > h1").strip() == "Preface"
