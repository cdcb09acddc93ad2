"""Files of draws: netCDF from ArviZ, CSV from CmdStan, and tables exported from R."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import listing
from ijse.core.result import Result
from ijse.data import cells
from ijse.data.files.reader import read_data
from ijse.posterior.arviz import from_arviz
from ijse.posterior.fit import NO_LOG_LIK, analyse_fit
from ijse.posterior.stan import is_stan_csv, read_stan_csvs
from ijse.posterior.units import find_units
from ijse.posterior.variable import Variable, are_positions, as_list, gather, look_up, pick

FilePath = str | os.PathLike[str]

# As written by posterior and by CmdStanPy, and as people name them.
_CHAIN = (".chain", "chain__", "chain")
_ORDER = (".iteration", "iter__", "iteration", ".draw", "draw__", "draw")
# A column of row names, as write.csv leaves it and as pandas and readr read it back.
_ROW_NAMES = re.compile(r"column 1|Unnamed: 0|\.\.\.1")
# Stan's beta.2.1, and beta.2.1. from R's make.names.
_DOTTED = re.compile(r"([^\[]+?)\.(\d+(?:\.\d+)*)\.?")


def from_files(
    paths: FilePath | Sequence[FilePath],
    *,
    variables: str | Sequence[str] | None = None,
    cluster: FilePath | None = None,
    log_lik: str | Sequence[str] | None = None,
    units: str | None = None,
    cluster_log_lik: str | Sequence[str] | None = None,
    **options: Any,
) -> Result:
    """Compute IJ standard errors from saved draws, as ``ijse draws`` does.

    Parameters
    ----------
    paths : path or list of paths
        One netCDF file; CmdStan's CSV files, one for each chain and method; or tables with a row
        for each draw and the columns ``log_lik[1]``, ``log_lik[2]``, ...
    variables : str or list of str, optional
        The variables or elements to report.
    cluster : path, optional
        A file with one ID for each unit. With netCDF, also a name as in `ijse.from_arviz`.
    log_lik, units, cluster_log_lik, **options
        As in `ijse.from_arviz`, with variables given by name.

    Returns
    -------
    Result
    """
    files = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not files:
        raise ValueError("paths is empty. Give at least one file of draws.")
    for file in files:
        if not file.is_file():
            raise ValueError(f"There is no file {str(file)!r}. Check its name and folder.")

    if any(map(_is_netcdf, files)):
        if len(files) > 1:
            raise ValueError("A netCDF file holds a whole fit. Give one, and no other file.")
        is_file = cluster is not None and (Path(cluster).is_file() or Path(cluster).suffix)
        return from_arviz(
            files[0],
            variables,
            log_lik=log_lik,
            cluster=Path(cluster) if cluster is not None and is_file else cluster,
            units=units,
            cluster_log_lik=cluster_log_lik,
            **options,
        )

    names, values = _read_chains(files)
    # Beside beta[1], a name such as b_dose0.5 is no element.
    stems = {name.partition("[")[0] for name in names if "[" in name}
    spelt = {name: _bracketed(name, stems) for name in [*names, *as_list(variables)]}
    posterior = gather([spelt[name] for name in names], values)
    if not log_lik and "log_lik" not in posterior:
        raise ValueError(f"{NO_LOG_LIK} The variables found are {listing(posterior)}.")
    wanted = dict.fromkeys(as_list(log_lik or "log_lik"))
    terms = [_gapless(look_up(name, posterior, "log_lik")) for name in wanted]
    picked = [pick(spelt[name], posterior, "variables") for name in as_list(variables)]
    densities = [look_up(name, posterior, "cluster_log_lik") for name in as_list(cluster_log_lik)]
    return analyse_fit(
        {name: v for name, v in posterior.items() if name not in as_list(cluster_log_lik)},
        find_units(terms, units),
        {key: draws for v in picked for key, draws in v.columns().items()} or None,
        cluster=None if cluster is None else Path(cluster),
        cluster_log_lik=densities or None,
        log_prior={name: v for name, v in posterior.items() if name == "lprior"},
        **options,
    )


def _is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() == ".nc" or file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def _read_chains(files: list[Path]) -> tuple[list[str], np.ndarray]:
    """Give the column names and their draws as (chains, draws, columns)."""
    tables = read_stan_csvs([file for file in files if is_stan_csv(file)])
    tables += [(file.name, read_data(file)) for file in files if not is_stan_csv(file)]
    chains = [chain for name, table in tables for chain in _split(table, name)]
    first, names = chains[0][0], chains[0][1].columns
    values = np.empty((len(chains), *chains[0][1].shape))
    for i, (label, table) in enumerate(chains):
        if len(odd := names.symmetric_difference(table.columns)):
            raise ValueError(
                f"{first} and {label} differ in the columns {listing(odd)}. Give only chains of "
                "one model on one data set."
            )
        if len(table) != values.shape[1]:
            raise ValueError(
                f"{first} has {values.shape[1]:,} draws and {label} has {len(table):,}. Chains "
                "must be of one length; check that no file is cut short."
            )
        values[i] = table[names]
        for j in range(i):
            if np.array_equal(values[i, :10], values[j, :10]):
                raise ValueError(f"{label} repeats the draws of {chains[j][0]}. Give each once.")
    return list(names), values


def _split(table: pd.DataFrame, file_name: str) -> list[tuple[str, pd.DataFrame]]:
    """Give each chain of a table with its draws in order, less the columns that are no draws."""
    table = table.rename(columns=lambda n: n.lower() if n.lower() in _CHAIN + _ORDER else n)
    if ".log_weight" in table:
        raise ValueError(
            f"{file_name} holds weighted draws (.log_weight). Call posterior::resample_draws first."
        )
    names = [name for name in table if not _is_bookkeeping(name, table)]
    if len(set(names)) < len(names):
        repeated = table.columns[table.columns.duplicated()].unique()
        raise ValueError(f"{file_name} has two columns named {listing(repeated)}. Rename one.")
    keys = [next(n for n in g if n in table) for g in (_CHAIN, _ORDER) if set(g) & set(table)]
    chain = keys[0] if keys and keys[0] in _CHAIN else None
    table = _numbers(table, [name for name in names + keys if name != chain], file_name)
    if keys:
        if table[keys].isna().any(axis=None):
            where = cells.name_rows(table.index, table[keys].isna().any(axis=1).to_numpy())
            raise ValueError(f"{file_name}, {where}: {listing(keys)} must not be empty.")
        if keys[-1] != chain and (repeats := table.duplicated(keys).to_numpy()).any():
            raise ValueError(
                f"{file_name}, {cells.name_rows(table.index, repeats)}: the same {listing(keys)} "
                "as an earlier row. Each draw needs one row, and each chain its own .chain."
            )
        table = table.sort_values(keys, kind="stable")
    if chain is None:
        return [(file_name, table[names])]
    groups = table.groupby(chain, observed=True)
    return [(f"chain {label} of {file_name}", rows[names]) for label, rows in groups]


def _is_bookkeeping(name: str, table: pd.DataFrame) -> bool:
    if name == "X":  # read.csv's name for row names, but perhaps a parameter's
        return are_positions(pd.Index(table[name]).sort_values(), 1)
    known = name in (*_CHAIN, *_ORDER, "log-posterior")
    return known or name.endswith("__") or _ROW_NAMES.fullmatch(name) is not None


def _numbers(table: pd.DataFrame, names: list[str], file_name: str) -> pd.DataFrame:
    kinds = table.dtypes
    for name in (name for name in names if kinds[name].kind not in "biuf"):
        text = table[name].astype(object).fillna("").map(cells.clean)
        values = text.map(cells.to_number).astype(float)
        words = (values.isna() & ~text.str.lower().isin(cells.MISSING)).to_numpy()
        if words.any():
            raise ValueError(
                f"{file_name}, {cells.name_rows(table.index, words)}: column {name!r} holds "
                f"{text[words].iloc[0]!r}, which is not a number. Correct it, or remove the "
                "column: a table of draws has a row for each draw and numbers only."
            )
        table[name] = values
    return table


def _bracketed(name: str, stems: set[str]) -> str:
    match = _DOTTED.fullmatch(name)
    if match is None or (stems and match[1] not in stems):
        return name
    return f"{match[1]}[{match[2].replace('.', ',')}]"


def _gapless(term: Variable) -> Variable:
    """Refuse a log-likelihood that has lost columns, which would shrink every standard error."""
    for labels in term.dims.values():
        if labels.dtype.kind == "i" and not are_positions(labels, min(labels[0], 1)):
            lost = (i for i in range(1, len(labels) + 2) if i not in labels)
            raise ValueError(
                f"log_lik: {term.name!r} has no column for index {next(lost)}, though it goes on "
                f"to {labels[-1]}. Export every observation's column, numbered without gaps."
            )
    return term
