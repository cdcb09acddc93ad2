"""Files of draws: netCDF from ArviZ, CSV from CmdStan, and tables exported from R."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import listing
from ijse.core.result import Result
from ijse.data import cells
from ijse.data.files.reader import read_data
from ijse.posterior.arviz import from_arviz
from ijse.posterior.fit import NO_LOG_LIK, analyse_fit, select
from ijse.posterior.hierarchy import check_density
from ijse.posterior.stan import is_stan_csv, read_stan_csv
from ijse.posterior.units import find_units
from ijse.posterior.variable import Variable, are_positions, look_up

FilePath = str | os.PathLike[str]

# As written by posterior and by CmdStanPy, and as people name them.
_CHAIN = (".chain", "chain__", "chain")
_ORDER = (".iteration", "iter__", "iteration", ".draw", "draw__", "draw")
# A column of row names, as write.csv leaves it and as pandas and readr read it back.
_ROW_NAMES = re.compile(r"column 1|Unnamed: 0|\.\.\.1")
# beta[2,1]; Stan's beta.2.1; and beta.2.1. from R's make.names.
_ELEMENT = re.compile(r"([^\[]+)\[(.+)\]|(.+?)\.(\d+(?:\.\d+)*)\.?")


def from_files(
    paths: FilePath | Sequence[FilePath],
    *,
    variables: str | Sequence[str] | None = None,
    cluster: FilePath | None = None,
    log_lik: str | Sequence[str] | None = None,
    units: str | None = None,
    cluster_log_lik: str | None = None,
    random_effects: Mapping[str, Any] | None = None,
    debias: bool = False,
    level: float = 0.95,
) -> Result:
    """Compute IJ standard errors from saved draws, as ``ijse draws`` does.

    Parameters
    ----------
    paths : path or list of paths
        One netCDF file; CmdStan's CSV files, one for each chain; or tables with a row for each
        draw and the columns ``log_lik[1]``, ``log_lik[2]``, ...
    variables : str or list of str, optional
        The variables or elements to report.
    cluster : path, optional
        A file with one ID for each unit. With netCDF, also a name as in `ijse.from_arviz`.
    log_lik, units, cluster_log_lik, random_effects, debias, level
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
    options: dict[str, Any] = {"random_effects": random_effects, "debias": debias, "level": level}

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

    posterior = _variables(*_read_chains(files))
    if not log_lik and "log_lik" not in posterior:
        raise ValueError(f"{NO_LOG_LIK} The variables found are {listing(posterior)}.")
    terms = [_gapless(look_up(name, posterior, "log_lik")) for name in _list(log_lik or "log_lik")]
    layout = find_units(terms, units)
    chosen = density = None
    if cluster_log_lik is not None:
        density = look_up(cluster_log_lik, posterior, "cluster_log_lik")
        check_density(cluster_log_lik)
    if variables is not None:
        names = [name if name in posterior else _bracketed(name) for name in _list(variables)]
        chosen = select(names, posterior, "variables")
    return analyse_fit(
        posterior,
        layout,
        chosen,
        cluster=None if cluster is None else Path(cluster),
        cluster_log_lik=density,
        **options,
    )


def _list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() == ".nc" or file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def _read_chains(files: list[Path]) -> tuple[list[str], np.ndarray]:
    """Give the column names and their draws as (chains, draws, columns)."""
    chains: list[tuple[str, pd.DataFrame]] = []
    for file in files:
        table = read_stan_csv(file) if is_stan_csv(file) else read_data(file)
        chains += _split(table, file.name)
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
    known = name in (*_CHAIN, *_ORDER, "lprior")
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


def _parse(name: str) -> tuple[str, tuple[str, ...]]:
    """Split a column's name into the variable and the element's labels."""
    match = _ELEMENT.fullmatch(name)
    if match is None:
        return name, ()
    if match[1]:
        return match[1], tuple(label.strip() for label in match[2].split(","))
    return match[3], tuple(match[4].split("."))


def _bracketed(name: str) -> str:
    stem, cell = _parse(name)
    return f"{stem}[{','.join(cell)}]" if cell else name


def _variables(names: list[str], values: np.ndarray) -> dict[str, Variable]:
    """Gather columns into arrays by their indices, whatever their order in the file."""
    members: dict[str, list[tuple[tuple[str, ...], int]]] = defaultdict(list)
    for column, name in enumerate(names):
        stem, cell = _parse(name)
        members[stem].append((cell, column))
    variables: dict[str, Variable] = {}
    for stem, found in members.items():
        indices, columns = zip(*found, strict=True)
        if indices == ((),) or not all(indices):
            variables |= {names[c]: Variable(names[c], values[:, :, c], {}) for c in columns}
            continue
        if len(set(indices)) < len(indices):
            raise ValueError(f"Two columns hold the same element of {stem!r}. Remove one.")
        axes = [_labels(along) for along in zip(*indices, strict=False)]
        shape = [len(axis.unique()) for axis in axes]
        if len(set(map(len, indices))) > 1 or math.prod(shape) != len(indices):
            axes, shape = [pd.Index(map(",".join, indices))], [len(indices)]  # not a full grid
        codes, labels = zip(*(a.factorize(sort=a.dtype.kind == "i") for a in axes), strict=True)
        order = np.array(columns)[np.lexsort(codes[::-1])]
        part = slice(order[0], order[-1] + 1) if np.all(np.diff(order) == 1) else order
        dims = {f"{stem}_dim_{i}": along for i, along in enumerate(labels)}
        variables[stem] = Variable(stem, values[..., part].reshape(*values.shape[:2], *shape), dims)
    return variables


def _labels(texts: Sequence[str]) -> pd.Index:
    whole = all(re.fullmatch(r"0|[1-9][0-9]{0,17}", text) for text in texts)
    return pd.Index([int(text) for text in texts] if whole else texts)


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
