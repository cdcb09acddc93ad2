"""The data, comparisons and notebook runner that several folders of tests share."""

import ast
import json
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ijse
from ijse.simulation import CustomStudy


@pytest.fixture
def survey():
    """Shuffled rows in 80 unequal, named clusters, with errors that no working model has."""
    rng = np.random.default_rng(20)
    cluster = rng.permutation(np.repeat(np.arange(80), rng.integers(1, 10, 80)))
    n = len(cluster)
    u, v, shared = rng.normal(size=(3, 80))[:, cluster]
    w = rng.normal(size=n)
    x = rng.normal(size=n) + 0.7 * shared + 0.3 * w
    spread = np.sqrt(0.3 + 0.5 * x**2)
    m = 0.6 * x + 0.3 * w + 0.6 * v + spread * rng.normal(size=n)
    m2 = -0.4 * x + 0.5 * (m - 0.6 * x) + rng.normal(size=n)
    y = 0.3 * x + 0.5 * m + 0.4 * m2 - 0.4 * w + u + spread * rng.normal(size=n)
    columns = {"x": 3 + 2 * x, "m": m / 2 - 1, "m2": m2, "y": 10 + 5 * y, "w": w}
    return pd.DataFrame(
        {
            **columns,
            "arm": np.array(["a", "b", "c"])[np.digitize(x + rng.normal(size=n), [-1, 0.3])],
            "site": [f"s{k}" for k in cluster],
        },
        index=[f"r{i}" for i in rng.permutation(n)],
    )


@pytest.fixture(scope="session")
def assert_same_means():
    """Compare two (independent replicates, statistics) arrays, with a false alarm 1 time in 1,000.

    This is Welch's test of each column, with Bonferroni's correction.
    """

    def check(these, those):
        these, those = (np.reshape(each, (len(each), -1)) for each in (these, those))
        test = stats.ttest_ind(these, those, equal_var=False)
        assert test.pvalue.min() > 0.001 / these.shape[1], f"t = {test.statistic.round(1)}"

    return check


@pytest.fixture(scope="session")
def too_sure():
    """Makes a study of the mean of 200 values with SD 3, by a model that takes it to be 1."""

    def process(rng, size):
        return rng.normal(0, 3, size)

    def analysis(y, rng):
        mean = rng.normal(y.mean(), len(y) ** -0.5, 1000)
        return ijse.from_draws({"mean": mean}, -0.5 * (y - mean[:, None]) ** 2)

    truth = {"wide": {"mean": 0}}
    return partial(CustomStudy, {"wide": process}, analysis, sizes=200, truth=truth)


@pytest.fixture(scope="session")
def run_notebook():
    """Runs a notebook without the cost of a kernel, and returns each cell's value by its label."""

    def run(path, parameters):
        namespace, values = {"__name__": "__main__"}, {}
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
            if cell["cell_type"] != "code":
                continue
            source = "".join(cell["source"])
            *body, last = ast.parse(source).body
            exec(ast.unparse(ast.Module(body, [])), namespace)
            value = (eval if isinstance(last, ast.Expr) else exec)(ast.unparse(last), namespace)
            values |= dict.fromkeys(re.findall(r"#\| label: (.*)", source), value)
            if "parameters" in cell["metadata"].get("tags", ()):
                namespace |= parameters
        return values

    return run
