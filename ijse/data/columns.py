"""From a user's table to the complete rows of the columns that a model uses."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ijse.data.cells import locate
from ijse.data.collinearity import check_independent
from ijse.data.files.reader import read_columns
from ijse.data.sample import Sample

__all__ = ["Sample", "check_independent", "select"]


def select(
    data: pd.DataFrame | str | os.PathLike[str],
    roles: Mapping[str, Sequence[Hashable]],
    *,
    categorical: Sequence[Hashable] = (),
    reference: Mapping[Any, Any] | None = None,
) -> Sample:
    """Take the rows of `data` that are complete in every column named in `roles`.

    Parameters
    ----------
    data : DataFrame or path
        The table. It is never changed.
    roles : mapping
        From an argument's name, which messages quote, to the columns given for it.
    categorical : sequence
        Columns of numeric codes to treat as categories.
    reference : mapping, optional
        From a column to its reference level. This also makes the column categorical.
    """
    if isinstance(categorical, str) or not np.iterable(categorical):
        categorical = [] if categorical is None else [categorical]
    if not isinstance(reference, Mapping | None):
        raise TypeError("reference must map each column to a level, as in {'arm': 'control'}.")
    reference = reference or {}
    used = [(role, name) for role, names in roles.items() for name in names]
    for role, name in used:
        if not pd.api.types.is_hashable(name):
            raise TypeError(f"{role} takes column names, not a {type(name).__name__}.")
    if isinstance(data, str | os.PathLike):
        data = read_columns(data, [*(name for _, name in used), *categorical, *reference])
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            f"data must be a pandas DataFrame or a file's path, not a {type(data).__name__}. "
            "Convert it with pandas.DataFrame(data) or data.to_pandas()."
        )

    header = list(data.columns)
    taken: dict[int, tuple[str, Hashable]] = {}
    for role, name in used:
        if name is not None and name in data.index.names and name not in header:
            raise ValueError(f"{role}: {name!r} is the index, not a column. Use reset_index().")
        position = locate(name, header, role)
        if position in taken:
            first = taken[position][0]
            where = f"twice in {role}" if first == role else f"as both {first} and {role}"
            raise ValueError(f"Column {name!r} is given {where}. A column can have only one role.")
        taken[position] = role, name

    def in_model(name: Hashable, argument: str) -> Hashable:
        position = locate(name, header, argument)
        if position not in taken:
            raise ValueError(f"{argument}: {name!r} is not in the model. Add it as a predictor.")
        return taken[position][1]

    return Sample(
        data,
        taken,
        {in_model(name, "categorical") for name in categorical},
        {in_model(name, "reference"): level for name, level in reference.items()},
    )
