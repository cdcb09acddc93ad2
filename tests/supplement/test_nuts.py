"""The NUTS notebook's measures, and a tiny run of the notebook itself."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("numpyro")

from ijse.simulation.performance import method_measures
from supplement import nuts

NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "nuts.ipynb"


def test_measures_recover_known_values():
    rng = np.random.default_rng(0)
    estimate = rng.normal(3, 2, 4000)
    fits = {"estimate": estimate, "post_sd": np.ones(4000), "ijse": np.full(4000, 2.0)}
    fits |= {"lower": estimate, "upper": estimate + 99}
    rows = [{"method": m, **method_measures(fits, m, 3)} for m in ("post_sd", "ijse", "interval")]
    truth = nuts.against_truth(pd.DataFrame(rows))

    runs = pd.DataFrame({"ijse": rng.normal(2, 0.1, 4000), "ijse_mcse": 0.1})
    runs = runs.assign(sampler=["NUTS", "exact"] * 2000, replication=np.arange(4000) // 2)
    found = [*truth.values(), *nuts.against_exact(runs).values()]
    found += nuts.against_reruns(runs).values()
    expected = [2, 0.5, 1, 0.673, 0.95, 0.5, 1.0025, 1, 5, 1]
    for (value, error), known in zip(found, expected, strict=True):
        assert abs(value - known) < 3.5 * error < 0.1 * known


@pytest.mark.samplers
def test_a_tiny_run_of_the_notebook():
    papermill = pytest.importorskip("papermill")
    options = {"replications": 8, "reruns": 3, "n_chains": 1, "n_draws": 2000}
    executed = papermill.execute_notebook(NOTEBOOK, None, options, progress_bar=False)
    outputs = [out.get("data", {}) for cell in executed.cells for out in cell.get("outputs", ())]
    tables = [out["text/markdown"].splitlines()[2:] for out in outputs if "text/markdown" in out]
    assert [len(table) for table in tables] == [4, 8, 6, 5]
    # The NumPyro model and the exact sampler share no code, yet must give one IJSE.
    ratios = [float(line.split("|")[3].split()[0]) for line in tables[0]]
    assert ratios == pytest.approx([1] * 4, abs=0.1)


@pytest.mark.samplers
@pytest.mark.parametrize(("name", "value"), [("replicatons", 5), ("dispersion", 0)])
def test_a_bad_parameter_stops_the_notebook(name, value):
    papermill = pytest.importorskip("papermill")
    with pytest.raises(papermill.PapermillExecutionError, match=f"ValueError.*{name}"):
        papermill.execute_notebook(NOTEBOOK, None, {name: value}, progress_bar=False)
