"""The README, the manual and the chapters: examples run, links lead somewhere, names are real."""

import inspect
import re
import shlex
import shutil
import textwrap
from contextlib import redirect_stdout
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import ijse
from ijse import cli
from ijse.report.labels import STUDIES
from scripts.parameters import declared
from scripts.project import Book

ROOT = Path(__file__).parent.parent
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [*MANUAL, *sorted(ROOT.glob("*.qmd")), *sorted(ROOT.glob("chapters/*.qmd"))]

FENCE = re.compile(r"^( *)``` *\{?\.?(\w*).*?\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"\s*(?:\$ )?(?:\S*python3? -m |\S*/)?((?:ijse|papermill) .*)")
TINY = {"replications": 3, "n_draws": 200, "n_boot": 4, "boot_draws": 50, "jobs": 1, "reruns": 3}


def name(page):
    return page.relative_to(ROOT).as_posix()


def read(page):
    return page.read_text(encoding="utf-8")


def examples(text):
    """Python blocks, padded so that a traceback gives the page's line, and commands, in order."""
    for fence in FENCE.finditer(text):
        language, body = fence[2], textwrap.dedent(fence[3])
        if language in ("python", "py"):
            yield "python", "\n" * text.count("\n", 0, fence.start(3)) + body
            continue
        for line in body.replace("\\\n", " ").splitlines():
            # Outside a shell block, a line with flags is a command unless it is a synopsis.
            real = language in ("sh", "bash", "shell") or (" -" in line and " [" not in line)
            if real and (command := COMMAND.match(line)):
                yield "command", shlex.split(command[1], comments=True)


def own_examples(page):
    """A chapter's Python needs its embedded cells, so tests/scripts/test_paste.py runs that."""
    found = examples(read(page))
    return [(kind, example) for kind, example in found if page in MANUAL or kind == "command"]


def needs_pymc(example):
    return bool(re.search(r"\b(pm|bmb)\.", str(example)))


@pytest.fixture
def scheduler():
    """A real Dask scheduler and worker, on this machine's loopback interface."""
    import distributed

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    # A worker limits its process to one BLAS thread, and here that process is ours.
    with (
        threadpool_limits(1),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=local,
        ) as cluster,
    ):
        yield cluster.scheduler_address


def run_command(words, request):
    output = words[words.index(">") + 1] if ">" in words else "stdout.txt"
    words = words[: min([len(words), *(words.index(end) for end in ">|" if end in words)])]
    addresses = [i + 1 for i, word in enumerate(words) if word in ("--scheduler", "scheduler")]
    others = " ".join(word for i, word in enumerate(words) if i not in addresses)
    assert not re.search(r"://|scheduler\s*[=:]", others), "this address cannot be replaced"
    for i in addresses:
        words[i] = request.getfixturevalue("scheduler")

    program, *arguments = words
    with open(output, "w", encoding="utf-8") as stream, redirect_stdout(stream):
        if program == "papermill":
            run_papermill(arguments)
        else:
            assert cli.main(shrunk(arguments)) == 0, shlex.join(words)


def shrunk(arguments):
    """Make a reproduction small. Of two values for a flag, the last counts."""
    if arguments[0] != "reproduce":
        return arguments
    study = [] if STUDIES.keys() & arguments else ["anova"]
    return ["reproduce", *study, *arguments[1:], "--replications", "3", "--jobs", "1"]


def run_papermill(arguments):
    from papermill.cli import papermill

    shutil.copytree(ROOT / "notebooks", "notebooks", dirs_exist_ok=True)
    source = next(word for word in arguments if word.endswith(".ipynb"))
    takes = declared(Path(source))
    sizes = [word for key in TINY if key in takes for word in ("-p", key, str(TINY[key]))]
    with pytest.raises(SystemExit) as stop:
        papermill.main([*arguments, *sizes, "--no-progress-bar"])
    assert stop.value.code == 0


@pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")
@pytest.mark.parametrize(
    ("page", "with_pymc"),
    [
        pytest.param(
            page, pymc, marks=[pytest.mark.samplers] * pymc, id=name(page) + "-pymc" * pymc
        )
        for page in PAGES
        for pymc in sorted({needs_pymc(example) for _, example in own_examples(page)})
    ],
)
def test_examples_run(page, with_pymc, survey, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    survey.rename(columns={"y": "mood", "x": "age"}).to_csv("study.csv")  # the reader's own file
    plt.switch_backend("agg")
    request.addfinalizer(lambda: plt.close("all"))
    namespace = {"__name__": "__main__"}
    for kind, example in own_examples(page):
        if needs_pymc(example) != with_pymc:
            continue
        if kind == "command":
            run_command(example, request)
        else:
            assert not re.search(r"://|scheduler\s*=\s*[\"']", example), (
                "an example needs a network"
            )
            exec(compile(example, page, "exec"), namespace)


def test_examples_are_found_however_they_are_written():
    page = (
        "- item\n\n  ```python\n  x = 1\n  ```\n\n"
        "```sh\nmake book\n.venv/bin/ijse anova 'a b.csv' \\\n  --y y  # why\n```\n"
        "```text\nijse 0.1.0\nijse reproduce [STUDY] --out DIR\nijse reproduce --out big\n```\n"
    )
    assert list(examples(page)) == [
        ("python", "\n\n\nx = 1\n"),
        ("command", ["ijse", "anova", "a b.csv", "--y", "y"]),
        ("command", ["ijse", "reproduce", "--out", "big"]),
    ]


def anchors(page):
    """The fragments of a page's headings: their labels, or else what GitHub makes of them."""
    found = []
    for heading in re.findall(r"^#+ (.*)", FENCE.sub("", read(page)), re.MULTILINE):
        made = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        found += re.findall(r"\{#([\w-]+)", heading) or [made]
    return found


def links(page):
    """Each link to a file of the project, as that file and the fragment."""
    for link in re.findall(r"\]\((?!\w+:|/)([^)\s]+)\)", FENCE.sub("", read(page))):
        path, _, fragment = unquote(link).partition("#")
        yield (page.parent / path).resolve() if path else page, fragment


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_resolve(page):
    for target, fragment in links(page):
        assert target.exists()
        assert not fragment or fragment in anchors(target)


def test_the_books_links_stay_in_it_and_have_one_target_in_the_pdf():
    pages = [(ROOT / chapter.path).resolve() for chapter in Book(ROOT).chapters]
    everywhere = [anchor for page in pages for anchor in anchors(page)]
    for page in pages:
        assert not re.search(r"`docs/[\w-]+\.md`", read(page)), "name a guide by a link"
        for target, fragment in links(page):
            assert target in pages
            assert not fragment or everywhere.count(fragment) == 1, fragment


def test_files_named_in_the_text_exist():
    pattern = r"`((?:docs|notebooks|chapters)/[a-z0-9-]+\.\w+)`"
    named = {(name(page), path) for page in PAGES for path in re.findall(pattern, read(page))}
    assert named
    assert not {(page, path) for page, path in named if not (ROOT / path).exists()}


def test_make_targets_exist():
    targets = set(re.findall(r"^([a-z][\w-]*):(?!=)", read(ROOT / "Makefile"), re.MULTILINE))
    named = set()
    for text in map(read, PAGES):
        code = [fence[3] for fence in FENCE.finditer(text) if fence[2] != "python"]
        code += re.findall(r"`([^`]+)`", FENCE.sub("", text))
        named |= set(re.findall(r"(?:^|&& )make\s+([a-z][\w-]*)", "\n".join(code), re.MULTILINE))
    assert {"book", "test"} <= named <= targets


def signature(path):
    """The signature of ``ijse.function`` or ``Result.method``, without annotations or self."""
    owner, attribute = path.split(".")
    function = getattr(ijse if owner == "ijse" else ijse.Result, attribute)
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature(
        [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    )


PUBLIC = [f"ijse.{key}" for key in ijse.__all__ if inspect.isfunction(getattr(ijse, key))]
PUBLIC += [f"Result.{k}" for k, it in vars(ijse.Result).items() if k[0] != "_" and callable(it)]


def test_reference_is_complete_and_equal_to_the_code():
    text = read(ROOT / "docs/api.md")
    shown = [" ".join(fence[3].split()) for fence in FENCE.finditer(text) if fence[2] == "text"]
    assert sorted(shown) == sorted(f"{path}{signature(path)}" for path in PUBLIC)
    assert all(f"`{key}`" in text for key in ijse.__all__)

    data = pd.DataFrame({"y": range(60), "g": [0] * 30 + [1] * 30})
    result = ijse.anova(data, y="y", group="g", n_boot=2, rng=0)
    wanted = {key for path in PUBLIC for key in signature(path).parameters}
    wanted |= {key for key in dir(result) if key[0] != "_" and not callable(getattr(result, key))}
    first_cells = " ".join(re.findall(r"^\| ([^|]*)\|", text, re.MULTILINE))
    assert wanted <= set(re.findall(r"`(\w+)`", first_cells))

    display = (
        read(ROOT / "docs/own-data.md").partition("| In `summary()` |")[2].partition("\n\n")[0]
    )
    assert set(re.findall(r"`(\w+)`", display)) >= set(result.summary())
