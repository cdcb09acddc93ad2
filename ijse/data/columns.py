"""From a user's table to the complete rows of the columns that a model uses."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from ijse.data.cells import locate, several
from ijse.data.files.reader import read_columns
from ijse.data.sample import Sample


def take_sample(
    data: Any,
    roles: Mapping[str, Sequence[Hashable]],
    *,
    cluster: Hashable | Sequence[Hashable] = None,
    categorical: Any = (),
    reference: Mapping[Any, Any] | None = None,
) -> Sample:
    """Take the rows of `data` that are complete in every column named in `roles`.

    Parameters
    ----------
    data : DataFrame or path
        The table, from pandas, polars or Arrow. It is never changed.
    roles : mapping
        From an argument's name, which messages quote, to the columns given for it.
    cluster : column name or list of them, optional
        The columns whose values together tell one cluster from another.
    categorical : sequence
        Columns of numeric codes to treat as categories.
    reference : mapping, optional
        From a column to its reference level. This also makes the column categorical.
    """
    if not isinstance(reference, Mapping | None):
        raise TypeError("reference must map each column to a level, as in {'arm': 'control'}.")
    categorical, reference = several(categorical), reference or {}
    used = [(role, name) for role, names in roles.items() for name in names]
    one = isinstance(cluster, tuple) and cluster in list(getattr(data, "columns", ()))
    parts = several(cluster) if isinstance(cluster, list | tuple | None) and not one else [cluster]
    used += [("cluster", name) for name in parts]
    for role, name in used:
        if not pd.api.types.is_hashable(name):
            raise TypeError(f"{role} takes column names, not a {type(name).__name__}.")
    if isinstance(data, str | os.PathLike):
        data = read_columns(data, [*(name for _, name in used), *categorical, *reference])
    data = data if isinstance(data, pd.DataFrame) else _as_pandas(data)

    header, taken = data.columns.tolist(), dict[int, tuple[str, Hashable]]()
    for role, name in used:
        if name is not None and name in data.index.names and name not in header:
            raise ValueError(f"{role}: {name!r} is the index, not a column. Use reset_index().")
        given = role, name
        first = taken.setdefault(locate(name, header, role), given)
        # Classes numbered within schools leave the school free to be a predictor.
        if first is not given and not (role == "cluster" != first[0] and len(parts) > 1):
            where = f"twice in {role}" if first[0] == role else f"as both {first[0]} and {role}"
            raise ValueError(f"Column {name!r} is given {where}. A column can have only one role.")

    def in_model(name: Hashable, argument: str) -> Hashable:
        if (position := locate(name, header, argument)) not in taken:
            raise ValueError(f"{argument}: {name!r} is not in the model. Add it as a predictor.")
        return taken[position][1]

    clusters = [in_model(name, "cluster") for name in parts]
    bases = {in_model(name, "reference"): level for name, level in reference.items()}
    return Sample(data, taken, clusters, {in_model(c, "categorical") for c in categorical}, bases)


def _as_pandas(data: Any) -> pd.DataFrame:
    library = type(data).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(data, "column_names"):
        return data.to_pandas()
    if library == "polars" and hasattr(data, "lazy"):
        # Column by column, because polars' own conversion needs pyarrow.
        frame = pd.DataFrame((table := data.lazy().collect()).to_dict(as_series=False))
        enums = {name: kind for name, kind in table.schema.items() if type(kind).__name__ == "Enum"}
        return frame.astype({n: pd.CategoricalDtype([*e.categories]) for n, e in enums.items()})
    kinds = "a pandas or polars DataFrame, an Arrow table or a file's path"
    raise TypeError(f"data must be {kinds}, not a {type(data).__name__}. Try pandas.DataFrame.")
