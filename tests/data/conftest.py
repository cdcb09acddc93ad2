import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import ijse


@pytest.fixture
def trial():
    """Sixty people in twelve sites, with a mediator and an outcome on seven-point scales."""
    rng = np.random.default_rng(11)
    treated = np.arange(60) % 2
    m = np.clip(np.rint(3.2 + 1.5 * treated + rng.normal(0, 1.3, 60)), 1, 7).astype(int)
    y = np.clip(np.rint(1.2 + 0.7 * m + rng.normal(0, 1.2, 60)), 1, 7).astype(int)
    return pd.DataFrame(
        {
            "id": np.arange(1, 61),
            "site": np.arange(60) // 5 + 1,
            "arm": np.where(treated, "treated", "control"),
            "m": m,
            "y": y,
            "age": rng.integers(18, 70, 60),
        }
    )


@pytest.fixture
def mediate():
    def mediate(data, x="arm", m="m", y="y", **options):
        with warnings.catch_warnings(action="ignore", category=ijse.IJSEWarning):
            return ijse.mediation(data, x=x, m=m, y=y, n_draws=200, rng=1, **options)

    return mediate


@pytest.fixture
def assert_same(mediate):
    def assert_same(result, clean):
        expected = mediate(clean)
        assert result.n_obs == expected.n_obs
        np.testing.assert_allclose(result.summary(), expected.summary(), rtol=1e-9)

    return assert_same


@pytest.fixture
def save(tmp_path):
    """Write a table, or a list of rows, in the format that a file name's ending gives."""

    def save(table, suffix="csv", **options):
        path, header = tmp_path / f"data.{suffix}", isinstance(table, pd.DataFrame)
        frame = table if header else pd.DataFrame(table, dtype=object)
        if suffix in ("sav", "dta"):
            getattr(pyreadstat, f"write_{suffix}")(frame, str(path), **options)
        elif suffix == "xlsx":
            frame.to_excel(path, index=False, header=header)
        else:
            tabs = {"sep": "\t", "encoding": "utf-16"} if suffix == "tsv" else {}
            frame.to_csv(path, index=False, header=header, **tabs | options)
        return path

    return save
