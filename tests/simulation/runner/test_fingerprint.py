"""A store answers for a reader's functions only while nothing that they read has changed."""

import importlib
import sys
import threading

import numpy as np
import pytest
from toy_tasks import python

import ijse
from ijse.simulation import CustomStudy, run
from ijse.simulation.runner.fingerprint import Fingerprint

HEAD = "import functools, dataclasses, os, numpy as np, pandas as pd\nfrom scipy import stats\n"
# Each has a function f, whose value depends on what is put for KNOB.
CELLS = [
    "def f(): return KNOB",
    "k = KNOB\ndef f(): return k",
    "k = KNOB\ndef f(): return [k for _ in 'ab']",
    "k = KNOB\ndef g(): return k\ndef f(n=1): return g() if n else f(1)",
    "k = {'a': [KNOB]}\nf = lambda: k['a']",
    "k = {'a', 'b', KNOB}\nf = lambda: k",
    "k = np.zeros(10_000); k[5000] = KNOB\nf = lambda: k",
    "k = pd.DataFrame({'a': ['x', 'KNOB']})\nf = lambda: k",
    "k = KNOB\nf = lambda: pd.DataFrame({'a': [1]}).query('a > @k')",
    "k = stats.t(KNOB)\nf = lambda: k.mean()",
    "k = np.random.default_rng(KNOB)\nf = lambda: k.random()",
    "def f(a=KNOB): return a",
    "def f(*, a=KNOB): return a",
    "f = (lambda k: lambda: k)(KNOB)",
    "def f(): return f.k\nf.k = KNOB",
    "f = functools.partial(max, 0, KNOB)",
    "k = KNOB\n@functools.cache\ndef f(): return k",
    "k = KNOB\nf = np.vectorize(lambda: k)",
    "k = KNOB\n@np.errstate(all='ignore')\ndef f(): return k",
    "k = KNOB\nclass C:\n  @property\n  def p(self): return k\nf = lambda: C().p",
    "class B: k = KNOB\nclass C(B):\n  def m(self): return super().k\nf = C().m",
    "@dataclasses.dataclass\nclass C:\n  k: int = 0\n  def __call__(s): return s.k\nf = C(KNOB)",
    "k = [np.sin, np.cos][KNOB - 3]\nf = lambda: k(1)",
    "os.environ['knob_'] = 'KNOB'\nf = lambda: os.environ['knob_']",
]


def fingerprint(cell):
    exec(HEAD + cell, namespace := {"__name__": "__main__"})
    return Fingerprint(namespace["f"])


@pytest.mark.parametrize("cell", CELLS)
def test_a_change_is_seen_and_a_rerun_is_no_change(cell, monkeypatch):
    monkeypatch.setenv("knob_", "")
    first, changed = (fingerprint(cell.replace("KNOB", value)) for value in "34")
    again = fingerprint("unused = 1  # a comment\n\n" + cell.replace("KNOB", "3"))
    assert not first.doubt
    assert first.digest == again.digest != changed.digest


@pytest.mark.parametrize(
    "cell",
    [
        "f = lambda: globals()['k']",
        "f = lambda: eval('k')",
        "import sys\nf = lambda: float(sys.argv[1])",
        "import threading; lock = threading.Lock()\nf = lambda: lock",
        "def f():\n  import toy_tasks",
    ],
)
def test_what_cannot_be_followed_matches_nothing(cell):
    assert fingerprint(cell).doubt
    assert fingerprint(cell).digest != fingerprint(cell).digest


def mean_of(y, rng):
    mean = rng.normal(y.mean(), len(y) ** -0.5, 200)
    return ijse.from_draws({"mean": mean}, -0.5 * (y - mean[:, None]) ** 2)


def estimate(process, **options):
    study = CustomStudy({"own": process}, mean_of, sizes=100, replications=20)
    return round(run(study, progress=False, **options).replicates["estimate"].mean())


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_module_is_followed_through_edits_and_assignments(tmp_path, monkeypatch, jobs):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delitem(sys.modules, "readers_own", raising=False)
    source = "MEAN = 1\ndef process(rng, size): return rng.normal(MEAN, 1, size)"
    (tmp_path / "readers_own.py").write_text(source, encoding="utf-8")
    module, options = importlib.import_module("readers_own"), {"jobs": jobs, "store": tmp_path}

    def both():
        return {estimate(p, **options) for p in (module.process, lambda *a: module.process(*a))}

    assert both() == {1}
    module.MEAN = 2
    assert both() == {2}
    (tmp_path / "readers_own.py").write_text(source.replace("(MEAN", "(-MEAN"), encoding="utf-8")
    importlib.reload(module)
    assert both() == {-1}


def test_a_file_that_is_read_counts_and_a_log_does_not(tmp_path):
    log = tmp_path / "log.txt"
    log.touch()

    def process(rng, size):
        with open(log, "a", encoding="utf-8") as file:
            file.write(".")
        return rng.normal(np.loadtxt(tmp_path / "mean.txt"), 1, size)

    def found():
        return estimate(process, jobs=1, store=tmp_path / "store"), log.stat().st_size

    (tmp_path / "mean.txt").write_bytes(b"3")
    assert [found(), found()] == [(3, 20)] * 2
    (tmp_path / "mean.txt").write_bytes(b"14")
    assert [found(), found()] == [(14, 40)] * 2


def test_what_cannot_be_pickled_runs_here_unstored_and_is_not_sent(tmp_path):
    lock = threading.Lock()

    def process(rng, size):
        with lock:
            return rng.normal(5, 1, size)

    with pytest.warns(ijse.IJSEWarning, match="no telling when.*lock"):
        assert estimate(process, jobs=1, store=tmp_path) == 5
    assert not list(tmp_path.iterdir())
    with pytest.raises(TypeError, match=r"cannot be sent to workers.*jobs=1"):
        estimate(process, jobs=2)


def test_a_script_runs_on_workers_and_resumes_in_another_process(tmp_path):
    script = """
import dataclasses, functools, sys, pandas as pd, ijse
from ijse.simulation import CustomStudy, run
@dataclasses.dataclass
class Arms:
    names: frozenset
@functools.cache
def arms():
    return sorted(Arms(frozenset({"a", "b", "c"})).names)
def process(rng, size):
    return pd.DataFrame({"arm": arms() * size, "y": rng.normal(size=3 * size)})
def analysis(data, rng):
    return ijse.anova(data, y="y", group="arm", n_draws=100, rng=rng)
study = CustomStudy({"own": process}, analysis, sizes=20, replications=20)
outcome = run(study, jobs=int(sys.argv[1]), store="store", progress=False)
print(outcome.summary[["seconds", "failed"]].sum().tolist(), file=sys.stderr)
"""
    (tmp_path / "plan.py").write_text(script, encoding="utf-8")
    printed = []
    for jobs in "21":
        with python("plan.py", jobs, cwd=tmp_path) as process:
            printed.append(process.communicate()[1])
    assert printed[0] == printed[1]  # run times too, so nothing was redone
    assert printed[0].endswith(", 0.0]\n")
