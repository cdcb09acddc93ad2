"""Draws with named dimensions: the form in which every reader hands over a fit.

It holds the little of xarray that is needed here, so that CSV files can be read without it.
"""

import difflib
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import listing


@dataclass(frozen=True)
class Variable:
    """An array of shape (chains, draws, ...) and the labels along each trailing dimension."""

    name: str
    data: Any  # Anything that slices like an array; a netCDF variable stays on disk until used.
    dims: Mapping[str, pd.Index]

    @property
    def size(self) -> int:
        return math.prod(len(labels) for labels in self.dims.values())

    @property
    def long_dims(self) -> list[str]:
        """The dimensions with more than one element."""
        return [dim for dim, labels in self.dims.items() if len(labels) > 1]

    def along(self, dim: str, part: slice = slice(None)) -> np.ndarray:
        """Give part of one dimension as (chains, draws, part), summed over the others."""
        axis = 2 + list(self.dims).index(dim)
        block = np.moveaxis(np.asarray(self.data[(slice(None),) * axis + (part,)]), axis, 2)
        if block.ndim == 3:
            return block
        return block.sum(axis=tuple(range(3, block.ndim)), dtype=float)

    def flat(self) -> np.ndarray:
        """Give the draws as (chains, draws, elements)."""
        return np.asarray(self.data).reshape(*self.data.shape[:2], self.size)

    def element_names(self) -> list[str]:
        """Name each column of `flat`, as in ``beta[age]``."""
        if not self.dims:
            return [self.name]
        cells = itertools.product(*self.dims.values())
        return [f"{self.name}[{','.join(map(str, cell))}]" for cell in cells]


def look_up(name: str, variables: Mapping[str, Any], argument: str) -> Any:
    """Give the variable of this name, or an error that lists the near matches."""
    if name in variables:
        return variables[name]
    near = difflib.get_close_matches(str(name), list(variables))
    hint = f"Did you mean {listing(near)}?" if near else f"It has: {listing(variables, 12)}."
    raise ValueError(f"{argument}: the fit has no variable {name!r}. {hint}")


def as_text(labels: Iterable[Any]) -> pd.Index:
    """Spell labels so that 308, 308.0 and Bambi's "308" are one label."""
    return pd.Index(
        str(int(x)) if isinstance(x, float | np.floating) and x.is_integer() else str(x)
        for x in labels
    )


def are_positions(labels: pd.Index, start: int = 0) -> bool:
    """Say whether the labels only count the elements, as they do when a model names none."""
    return np.array_equal(labels, np.arange(start, start + len(labels)))
