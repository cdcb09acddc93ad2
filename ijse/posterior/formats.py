"""Random effects under the names that Bambi, brms and rstanarm give them."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ijse.posterior.effects import Effects, declared, sd_and_root
from ijse.posterior.variable import Variable

# Bambi's 1|g[a], brms's r_g[a,Intercept] and rstanarm's b[(Intercept) g:a].
EFFECT_NAME = re.compile(r"(?!.*_sigma\[).*\|.*\[.*\]|r_.+\[.+,\D.*\]|b\[.+ .+:.+\]")
_Table = dict[str, dict[str, np.ndarray]]  # the draws by term and level


def recognise(posterior: Mapping[str, Variable]) -> dict[str, list[Effects]]:
    """Give the normal effects that each package's names describe in full."""
    readers = {"Bambi": _bambi, "brms": _brms, "rstanarm": _rstanarm}
    return {name: found for name, read in readers.items() if (found := list(read(posterior)))}


def _bambi(posterior: Mapping[str, Variable]) -> Iterator[Effects]:
    """``x|g`` has the SD ``x|g_sigma``. Any other hyperparameter means another distribution."""
    factors = defaultdict(list)
    for name in posterior:
        others = {key[len(name) :] for key in posterior if "|" in name and key.startswith(name)}
        if "_sigma" in others and not others & {"_mu", "_nu", "_alpha"}:
            factors[name.rpartition("|")[2]].append(
                declared(name, f"{name}_sigma", posterior, None)
            )
    for factor, terms in factors.items():
        values = [each.values for each in terms]
        joined = np.concatenate(values, axis=1) if terms[1:] else values[0]
        sd = np.concatenate(
            [each.sd.repeat(each.values.shape[1] // each.sd.shape[1], 1) for each in terms], axis=1
        )
        sources = [each.name for each in terms]
        yield Effects(factor, terms[0].labels, joined, 0 * sd, sd, sources=sources)


def _brms(posterior: Mapping[str, Variable]) -> Iterator[Effects]:
    """``r_g__part[level,x]`` has ``sd_g__part_x``, and ``cor_g__x__z`` if it is correlated."""
    tables: dict[str, _Table] = defaultdict(lambda: defaultdict(dict))
    sources = defaultdict(list)
    for name, variable in posterior.items():
        if stem := re.fullmatch(r"r_(.+?)(?:__(.+))?", name):
            sources[stem[1]].append(name)
            for key, draws in variable.columns().items():
                level, _, term = key[len(name) + 1 : -1].rpartition(",")
                tables[stem[1]][f"{stem[2]}_{term}" if stem[2] else term][level] = draws
    scalars = {name: v.by_level(None)[0, 0] for name, v in posterior.items() if v.size == 1}
    for factor, table in tables.items():
        sd = {term: scalars[key] for term in table if (key := f"sd_{factor}__{term}") in scalars}
        if len(sd) == len(table) and f"df_{factor}" not in scalars:
            names = {(a, b): f"cor_{factor}__{a}__{b}" for a, b in itertools.product(sd, sd)}
            covariances = {
                (a, b): sd[a] * sd[b] * scalars.get(name, 1)
                for (a, b), name in names.items()
                if a == b or name in scalars
            }
            yield from _assemble(factor, table, covariances, sources[factor])


def _rstanarm(posterior: Mapping[str, Variable]) -> Iterator[Effects]:
    """``b[x g:level]`` has the variance ``Sigma[g:x,x]``, and covariances ``Sigma[g:z,x]``."""
    if not {"b", "Sigma"} <= set(posterior):
        return
    columns, sigma = posterior["b"].columns(), posterior["Sigma"].columns()
    tables: dict[str, _Table] = defaultdict(dict)
    variances = [m for key in sigma if (m := re.fullmatch(r"Sigma\[(.+?):(.+),\2\]", key))]
    # The effects of school:class begin as those of school do, so the longer name picks first.
    for factor, term in sorted((m.groups() for m in variances), key=lambda pair: -len(pair[0])):
        head = f"b[{term} {factor}:"
        own = {key[len(head) : -1]: columns.pop(key) for key in [*columns] if key.startswith(head)}
        if own := {level: draws for level, draws in own.items() if "_NEW_" not in level}:
            tables[factor][term] = own
    for factor, table in tables.items():
        names = {(a, b): f"Sigma[{factor}:{a},{b}]" for a, b in itertools.product(table, table)}
        covariances = {pair: sigma[name] for pair, name in names.items() if name in sigma}
        yield from _assemble(factor, table, covariances, ["b"])


def _assemble(
    factor: str, table: _Table, covariances: dict[tuple[str, str], np.ndarray], sources: list[str]
) -> Iterator[Effects]:
    terms, levels = list(table), next(iter(table.values()))
    if any(table[term].keys() != levels.keys() for term in terms):
        raise ValueError(f"The effects of {factor!r} lack some levels for some terms. Export all.")
    values = np.array([[table[term][level] for term in terms] for level in levels])
    matrix = np.zeros((values.shape[2], len(terms), len(terms)))
    for (a, b), draws in covariances.items():
        i, j = terms.index(a), terms.index(b)
        matrix[:, i, j] = matrix[:, j, i] = draws
    sd, root = sd_and_root(matrix, factor)
    correlation = root if len(covariances) > len(terms) else None
    yield Effects(factor, pd.Index(levels), values, 0 * sd, sd, correlation, sources=sources)
