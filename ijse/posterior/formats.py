"""Random effects under the names that Bambi, brms and rstanarm give them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from ijse.posterior.effects import Effects, declared, sd_and_root
from ijse.posterior.variable import Posterior

# Bambi's 1|g[a], brms's r_g[a,Intercept] and rstanarm's b[(Intercept) g:a].
EFFECT_NAME = re.compile(r"(?!.*_sigma\[).*\|.*\[.*\]|r_.+\[.+,\D.*\]|b\[.+ .+:.+\]")
_Draws = dict[str, np.ndarray]
_Table = dict[str, dict[str, str]]  # a factor's column names, by term and level


def recognise(posterior: Posterior) -> dict[str, list[Effects]]:
    """Give the normal effects that each package's names describe in full."""
    from_r = (v for name, v in posterior.items() if re.match(r"(r|sd|cor|df)_|(b|Sigma)$", name))
    columns = {name: draws for variable in from_r for name, draws in variable.columns().items()}
    found = {"Bambi": _bambi(posterior), "brms": _brms(columns), "rstanarm": _rstanarm(columns)}
    return {package: effects for package, each in found.items() if (effects := list(each))}


def _bambi(posterior: Posterior) -> Iterator[Effects]:
    """``x|g`` has the SD ``x|g_sigma``. Any other hyperparameter means another distribution."""
    for name in posterior:
        others = {key[len(name) :] for key in posterior if "|" in name and key.startswith(name)}
        if "_sigma" in others and not others & {"_mu", "_nu", "_alpha"}:
            yield declared(name, f"{name}_sigma", posterior, None)


def _brms(columns: _Draws) -> Iterator[Effects]:
    """``r_g__part[level,x]`` has ``sd_g__part_x``, and ``cor_g__x__z`` if it is correlated."""
    tables: dict[str, _Table] = defaultdict(lambda: defaultdict(dict))
    for key in columns:
        if match := re.fullmatch(r"r_([^\[]+?)(?:__([^\[]+))?\[(.+),(.+)\]", key):
            factor, part, level, term = match.groups()
            tables[factor][f"{part}_{term}" if part else term][level] = key
    for factor, table in tables.items():
        sd = {term: columns[key] for term in table if (key := f"sd_{factor}__{term}") in columns}
        if len(sd) == len(table) and f"df_{factor}" not in columns:  # which marks Student's t
            pairs = [columns.get(f"cor_{factor}__{a}__{b}", a == b) for a, b in product(sd, sd)]
            cells = [r * sd[a] * sd[b] for r, (a, b) in zip(pairs, product(sd, sd), strict=True)]
            yield _assemble(factor, table, columns, cells)


def _rstanarm(columns: _Draws) -> Iterator[Effects]:
    """``b[x g:level]`` has the variance ``Sigma[g:x,x]``, and covariances ``Sigma[g:z,x]``."""
    variances = [m.groups() for k in columns if (m := re.fullmatch(r"Sigma\[(.+?):(.+),\2\]", k))]
    tables: dict[str, _Table] = defaultdict(lambda: defaultdict(dict))
    for key in columns:
        heads = {head: (g, x) for g, x in variances if key.startswith(head := f"b[{x} {g}:")}
        if heads and "_NEW_" not in key:
            # The effects of school:class begin as those of school do, so the longer name wins.
            factor, term = heads[head := max(heads, key=len)]
            tables[factor][term][key[len(head) : -1]] = key
    for factor, table in tables.items():
        cells = [columns.get(f"Sigma[{factor}:{a},{b}]", 0) for a, b in product(table, table)]
        yield _assemble(factor, table, columns, cells)


def _assemble(factor: str, table: _Table, columns: _Draws, cells: list) -> Effects:
    """`cells` runs over the covariance matrix, and has each covariance on one side only."""
    levels, size = next(iter(table.values())), len(table)
    if any(keys.keys() != levels.keys() for keys in table.values()):
        raise ValueError(f"The effects of {factor!r} lack some levels for some terms. Export all.")
    values = np.array([[columns[keys[level]] for keys in table.values()] for level in levels])
    half = np.stack(np.broadcast_arrays(*cells), axis=1).reshape(-1, size, size)
    sd, root = sd_and_root(np.where(half, half, half.swapaxes(1, 2)), factor)
    sources = [*{key.partition("[")[0] for keys in table.values() for key in keys.values()}]
    correlation = root if half[:, ~np.eye(size, dtype=bool)].any() else None
    return Effects(factor, pd.Index(levels), values, 0 * sd, sd, correlation, sources=sources)
