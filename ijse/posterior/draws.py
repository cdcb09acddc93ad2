"""IJ standard errors from any sampler's draws."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.result import Result
from ijse.posterior.fit import Bounds, analyse_fit
from ijse.posterior.pointwise import Pointwise
from ijse.posterior.variable import Variable, gather, labels_of, real_array, reordered

BOOKKEEPING = (".chain", "chain", ".iteration", ".draw", "draw")
MOST_CHAINS = 32  # an axis any longer is taken to run over draws
SHAPES = "(draws, n) or (chains, draws, n), with a value for each observation, or blocks of those"


def from_draws(
    draws: Any,
    log_lik: Any,
    *,
    cluster: Any = None,
    cluster_log_lik: Any = None,
    effects: Any = None,
    bounds: Bounds | None = None,
    estimate: str | float = "mean",
    debias: bool = False,
    level: float = 0.95,
) -> Result:
    """Robust standard errors for the estimates of any model, from one run of its sampler.

    A mixed model needs `cluster`, and also `effects` and `cluster_log_lik` unless `draws` holds the
    effects as brms, rstanarm or Bambi names them.

    Parameters
    ----------
    draws : mapping, DataFrame or array
        Draws of each functional, of shape ``(draws,)`` or ``(chains, draws)``. Further axes make
        a vector of functionals.
    log_lik : array, DataFrame or iterable of them
        Each observation's log-likelihood at the same draws, of shape ``(draws, n)`` or
        ``(chains, draws, n)``. It may be memory-mapped, or come as successive blocks of
        observations, and is read once. A DataFrame's columns label the observations.
    cluster : sequence, optional
        One ID for each observation. Clusters are then the independent units.
    cluster_log_lik : mapping, DataFrame or array, optional
        The log-density of each cluster's random effects at every draw, keyed by cluster ID. An
        array with one column for each cluster will do when the IDs are 0 to K - 1 or 1 to K.
    effects : mapping, DataFrame or array, optional
        The draws of those effects, ``(draws, clusters[, terms])``, keyed in the same way. With
        them the likelihood is the marginal one, and without them the joint one.
    bounds : mapping, optional
        Name to ``(low, high)``, with None for no bound, for the interval to respect.
    estimate : "mean", "median" or float
        What to take from each posterior: its mean, its median, or its quantile at this probability.
    debias : bool
        Remove the Monte Carlo noise that inflates the IJSE when there are few draws for the
        number of parameters.
    level : float
        Level of the intervals.

    Returns
    -------
    Result

    Examples
    --------
    A model that takes the SD to be 1 when it is 3 understates the SE of the mean threefold:

    >>> import ijse, numpy as np
    >>> rng = np.random.default_rng(1)
    >>> y = rng.normal(0, 3, size=400)
    >>> mu = rng.normal(y.mean(), 1 / np.sqrt(400), size=4000)
    >>> result = ijse.from_draws({"mu": mu}, -0.5 * (y - mu[:, None]) ** 2)
    >>> row = result.summary().loc["mu"]
    >>> round(row["ijse"] / row["post_sd"])
    3
    """
    log_lik = _without_bookkeeping(log_lik)
    axes, blocks = _log_lik_blocks(log_lik, draws)
    names, values = _stack_draws(draws, axes)
    tables = [log_lik, *(values for _, values in _by_name(draws))]
    rows = [x.index for x in tables if isinstance(x, pd.Series | pd.DataFrame)]
    if any(reordered(rows[0], index) for index in rows[1:]):
        raise ValueError("draws and log_lik have their rows in different orders; sort them alike")
    labels = labels_of(log_lik)
    if labels is None and hasattr(log_lik, "__array__"):
        labels = pd.RangeIndex(np.shape(log_lik)[-1])
    if cluster is None and cluster_log_lik is not None and effects is None:
        raise ValueError("cluster_log_lik needs cluster, or effects if each row has its own")
    return analyse_fit(
        gather(names, values),
        Pointwise(blocks, labels),
        dict(zip(names, values.reshape(-1, len(names)).T, strict=True)),
        cluster=cluster,
        cluster_log_lik=cluster_log_lik,
        effects=effects,
        bounds=bounds,
        estimate=estimate,
        debias=debias,
        level=level,
    )


def _without_bookkeeping(table: Any) -> Any:
    """A table less the columns in which R and ArviZ number the chains and draws."""
    if not isinstance(table, pd.DataFrame):
        return table
    found = {n: table[n].to_numpy() for n in BOOKKEEPING if n in table.columns.to_flat_index()}
    counters = [name for name, x in found.items() if x.dtype.kind in "iuf" and not (x % 1).any()]
    return table.drop(columns=counters) if counters else table


def _by_name(draws: Any) -> list[tuple[Any, Any]]:
    if isinstance(draws, pd.DataFrame | Mapping):
        return list(_without_bookkeeping(draws).items())
    return [(getattr(draws, "name", None) or "g", draws)]


def _log_lik_blocks(log_lik: Any, draws: Any) -> tuple[tuple[int, ...], Iterator[Any]]:
    """The shape of the log-likelihood's draw axes, and its blocks of units."""
    shapes = [real_array(values, f"draws of {name!r}").shape for name, values in _by_name(draws)]
    whole = _is_one_matrix(log_lik, shapes)
    blocks = iter([log_lik] if whole else log_lik)
    head = next(blocks, None)
    if head is None:
        raise ValueError("log_lik is empty; a generator can be read only once, so make a new one")
    array = real_array(head, "log_lik")
    shape = array.shape
    like_chains = shape in shapes and len(shape) == 2 and shape[0] <= MOST_CHAINS < shape[1]
    if len(shape) not in (2, 3) or like_chains:
        raise ValueError(f"log_lik has shape {shape}, as if summed, but must be {SHAPES}")
    # A square matrix's shape hides its orientation. But units differ from each other far more than
    # the mean over units differs from draw to draw.
    square = whole and shape == (shape[0], shape[0]) and np.isfinite(array).all()
    if square and array.mean(axis=1).var() > 100 * array.mean(axis=0).var() > 0:
        raise ValueError("log_lik looks transposed: its rows differ as units do. Pass log_lik.T")
    return shape[:-1], map(_without_bookkeeping, itertools.chain([head], blocks))


def _is_one_matrix(log_lik: Any, shapes: list[tuple[int, ...]]) -> bool:
    """Tell a whole log-likelihood from blocks of one, given the shapes of the draws."""
    if hasattr(log_lik, "__array__"):
        return True
    if isinstance(log_lik, str | Mapping) or not isinstance(log_lik, Iterable):
        raise TypeError(f"log_lik must be {SHAPES}; got {type(log_lik).__name__}")
    if not (isinstance(log_lik, list | tuple) and log_lik):
        return False
    # Nested lists are one matrix, and so is one (draws, n) array for each chain.
    first = real_array(log_lik[0], "log_lik")
    by_chain = any(shape[:2] == (len(log_lik), *first.shape[:1]) for shape in shapes)
    return first.ndim < 2 or (first.ndim == 2 and len(log_lik) > 1 and by_chain)


def _stack_draws(draws: Any, axes: tuple[int, ...]) -> tuple[list[str], np.ndarray]:
    """Give names and (chains, draws, functionals). log_lik's `axes` tell chains from vectors."""
    n_draws = prod(axes)
    names: list[str] = []
    rows = []
    layouts = {axes} if len(axes) == 2 else set()
    for name, values in _by_name(draws):
        array = real_array(values, f"draws of {name!r}")
        leading = 1
        if array.shape[:2] in layouts or (array.shape[:1] != (n_draws,) and array.ndim > 1):
            layouts.add(array.shape[:2])
            leading = 2
        if array.ndim == 0 or prod(array.shape[:leading]) != n_draws or len(layouts) > 1:
            raise ValueError(
                f"draws of {name!r} has shape {array.shape}, which does not match the draws {axes} "
                "of log_lik and the rest. If one is transposed, put chains first and units last"
            )
        dims = {str(i): pd.RangeIndex(n) for i, n in enumerate(array.shape[leading:])}
        variable = Variable(str(name), array, dims)
        names += variable.element_names()
        rows.append(array.reshape(n_draws, variable.size))
    if not names:
        raise ValueError("draws is empty; give at least one functional")
    in_frame = _chains_in_frame(draws)
    if len(axes) == 2 and in_frame is None:
        raise ValueError("draws has its chains interleaved or unequal; sort it by chain and draw")
    n_chains = layouts.pop()[0] if layouts else in_frame or 1
    length = n_draws // max(n_chains, 1)
    if 0 < length < n_chains and length <= MOST_CHAINS:
        raise ValueError(f"draws looks transposed: it has {n_chains:,} chains of {length} draws")
    return names, np.hstack(rows, dtype=float).reshape(n_chains, length, len(names))


def _chains_in_frame(draws: Any) -> int | None:
    """How many chains a table's labels show, or None if they are not equal runs of rows."""
    if not isinstance(draws, pd.DataFrame | pd.Series):
        return 1
    for name in ".chain", "chain":
        if name in draws or name in draws.index.names:
            chain = draws[name] if name in draws else draws.index.get_level_values(name)
            codes, labels = pd.factorize(chain)
            runs = np.repeat(np.arange(len(labels)), len(codes) // max(len(labels), 1))
            return len(labels) if np.array_equal(codes, runs) else None
    return 1
