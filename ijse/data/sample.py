"""The usable rows of the columns that an analysis uses, and their clusters."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import check_clusters, several
from ijse.data.cells import clean, locate, name_rows
from ijse.data.column import Column, tidy
from ijse.data.files.reader import read_columns
from ijse.data.missing import IMPUTE, MODEL_THEM, Missing, has_categories, with_stand_ins
from ijse.data.summaries import summary_rows
from ijse.data.suspects import marked_rows

# The roles that a column can have while it is also the cluster.
PREDICTORS = ("x", "predictors", "covariates", "moderator")
WEIGHTS = "sampling_weights"  # a role that goes with any other


class Sample:
    """The usable rows of the columns in use, handed out in the form that a model needs.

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
    weights : column name, optional
        Sampling weights. A row whose weight is zero is dropped.
    gaps : {"drop", "could keep", "keep"}
        Whether to keep the rows that lack a number, and if not, whether the model could.

    Attributes
    ----------
    index : Index
        The caller's labels of the rows in use.
    n_columns : int
        How many columns the model itself uses.
    n_dropped : int
        How many rows were dropped for their missing values.
    seen : dict
        For each column whose gaps were kept, which rows have a value. The column is handed out
        with one of its own values standing in the gaps.
    codes, units : ndarray or None, and Index
        The rows' clusters from 0, if there are any, and the labels of the independent units.
    weights : ndarray or None
        The rows' sampling weights, which are all positive.
    cluster_columns : dict
        If several columns name the clusters, each one's codes for the clusters.
    notes, doubts : list of str
        What a reader of the results should know, and warnings. They grow as columns are asked for.
    few_valued : dict
        The predictors of a few whole numbers that were given one slope, with those numbers.
    """

    def __init__(
        self,
        data: Any,
        roles: Mapping[str, Sequence[Hashable]],
        cluster: Hashable | Sequence[Hashable] = None,
        categorical: Any = (),
        reference: Mapping[Any, Any] | None = None,
        weights: Hashable = None,
        gaps: str = "drop",
    ) -> None:
        if not isinstance(reference, Mapping | None):
            raise TypeError("reference must map each column to a level, as in {'arm': 'control'}.")
        categorical = several(categorical)
        reference = reference or {}
        cluster_names = _cluster_names(cluster, data)
        given = [(role, name) for role, names in roles.items() for name in names]
        given += [("cluster", name) for name in cluster_names]
        if weights is not None:
            given.append((WEIGHTS, weights))
        for role, name in given:
            if not pd.api.types.is_hashable(name):
                raise TypeError(f"{role} takes column names, not a {type(name).__name__}.")
        data = _as_pandas(data, [name for _, name in given] + [*categorical, *reference])

        places = _Places(data, given, len(cluster_names))
        self._reference = {
            places.name(key, "reference"): clean(base) for key, base in reference.items()
        }
        listed = {places.name(key, "categorical") for key in categorical}.union(self._reference)
        self._cluster_names = [places.name(key, "cluster") for key in cluster_names]

        # What read_data learnt about the file, if the table came from one.
        learnt = data.attrs.get("ijse", {})
        self.notes: list[str] = list(learnt.get("notes", ()))
        self.doubts: list[str] = list(learnt.get("doubts", ()))
        self.few_valued: dict[Hashable, list[int]] = {}
        self._columns: dict[Hashable, Column] = {}
        for position, (role, name) in places.taken.items():
            self._add_column(places.series(position), role, name, name in listed, learnt)
        self._choose_rows(places, weights, gaps)

        self.codes: np.ndarray | None = None
        self.units = self.index
        self.cluster_columns: dict[str, np.ndarray] = {}
        if cluster_names:
            self._code_clusters()

    def numeric(self, name: Hashable) -> np.ndarray:
        """Give a column as finite float64 values, which must not be written to."""
        return self._columns[name].numeric()

    def predictor(self, name: Hashable) -> dict[str, np.ndarray]:
        """Give a numeric column as it is, and a categorical one as treatment dummies."""
        column = self._columns[name]
        is_cluster = self._cluster_names == [name]
        if column.is_categorical():
            return column.dummies(self._reference.get(name), is_cluster)
        values = column.numeric()
        if column.labels or is_cluster:
            self.notes.append(f"{name} has one slope. List it as categorical for groups.")
        elif not (values[:50] % 1).any():  # A glance saves sorting a column of measurements.
            levels = np.unique(values)
            if 3 <= len(levels) <= 7 and not (levels % 1).any():
                self.few_valued[name] = [int(level) for level in levels]
        return {str(name): values}

    def factor(self, name: Hashable) -> tuple[np.ndarray, pd.Index]:
        """Give group or cluster IDs as codes from 0 to K - 1, with the K labels in order."""
        return self._columns[name].factor()

    def count_values(self, name: Hashable) -> int:
        """Count a column's different values."""
        return len(self._columns[name].texts)

    def check_levels(self, name: Hashable, levels: pd.Index, most: float) -> None:
        """Refuse categories that cannot be compared: one alone, or over `most`."""
        self._columns[name].check_levels(levels, most)

    def _add_column(
        self, series: pd.Series, role: str, name: Hashable, listed: bool, learnt: dict
    ) -> None:
        title = f"{role}: column {name!r}"
        try:
            values = tidy(series)
        except TypeError as error:
            raise TypeError(f"{title} must hold one value per row.") from error
        about = learnt.get("columns", {}).get(series.name, {})
        if "note" in about:
            self.notes.append(f"{name}: {about['note']}")
        self._columns[name] = Column(
            name,
            title,
            values,
            series.index,
            listed=listed,
            declared=listed or isinstance(series.dtype, pd.CategoricalDtype),
            labels=about.get("labels", {}),
            doubt=about.get("doubt"),
            notes=self.notes,
            doubts=self.doubts,
        )

    def _choose_rows(self, places: "_Places", weights: Hashable, gaps: str) -> None:
        taken = places.taken.values()
        roles = {name: role for role, name in taken if role not in ("cluster", WEIGHTS)}
        self.n_columns = len(roles)
        weight_names = [] if weights is None else [places.name(weights, WEIGHTS)]
        spared = self._spared(roles, weight_names) if gaps == "keep" else []
        missing = Missing(self._columns, spared, roles)
        remedy = MODEL_THEM if gaps == "could keep" else IMPUTE
        self._keep_usable_rows(places.data, missing, remedy, weighted=bool(weight_names))
        self.weights = self._read_weights(*weight_names) if weight_names else None
        self.seen: dict[Hashable, np.ndarray] = {}
        for name in missing.kept:
            self._stand_in(name)

    def _spared(self, roles: Mapping[Hashable, str], weight_names: list) -> list[Hashable]:
        """The columns that a row can do without: the model's own, if they are used as numbers."""
        return [
            name
            for name, role in roles.items()
            if name not in [*self._cluster_names, *weight_names]
            and not (role in PREDICTORS and has_categories(self._columns[name]))
        ]

    def _keep_usable_rows(
        self, data: pd.DataFrame, missing: Missing, remedy: str, weighted: bool
    ) -> None:
        """Drop the rows whose gaps rule them out, and remark on any others that are not cases."""
        missing.check(remedy)
        usable = missing.usable
        notes, doubts = marked_rows(data, usable, weighted)
        self.notes += notes
        self.doubts += doubts
        self.doubts += summary_rows(data, [own.values for own in self._columns.values()], usable)
        self._gaps = missing.counts
        self.n_dropped = missing.n_dropped
        self.index: pd.Index = data.index
        if self.n_dropped:
            self.notes.append(missing.note(remedy))
            self._keep(usable)

    def _stand_in(self, name: Hashable) -> None:
        column = self._columns[name]
        seen = np.asarray(~pd.isna(column.values))
        if not seen.all():
            self.seen[name] = seen
            self._columns[name] = with_stand_ins(column, seen)

    def _keep(self, rows: np.ndarray) -> None:
        self.index = self.index[rows]
        for name, column in self._columns.items():
            self._columns[name] = replace(column, values=column.values[rows], index=self.index)

    def _read_weights(self, name: Hashable) -> np.ndarray:
        weights = self.numeric(name)
        if (weights < 0).any():
            raise ValueError(
                f"{WEIGHTS}: column {name!r} is negative in {name_rows(self.index, weights < 0)}. "
                "Correct those weights, or make them missing."
            )
        used = weights > 0
        if not used.any():
            raise ValueError(f"{WEIGHTS}: column {name!r} is zero in every complete row.")
        if not used.all():
            self.notes.append(f"Dropped {np.sum(~used):,} rows whose weight is zero.")
            self._keep(used)
        relative = weights[used] / weights.max()
        effective = relative.sum() ** 2 / np.sum(relative**2)
        self.notes.append(
            f"Weighted by {name}, which leaves an effective sample size of {effective:,.0f} by "
            "Kish's rule. The posterior SD makes no allowance for that, so ignore it. If the "
            "weights count identical cases, repeat each row that many times instead."
        )
        return relative

    def _code_clusters(self) -> None:
        """Take each combination of the cluster columns' values for one independent unit."""
        names = self._cluster_names
        codes, units = self.factor(names[0])
        for name in names[1:]:
            inner_codes, inner = self.factor(name)
            codes, pairs = pd.factorize(codes * len(inner) + inner_codes, sort=True)
            both = zip(units[pairs // len(inner)], inner[pairs % len(inner)], strict=True)
            units = pd.Index([f"{a}/{b}" for a, b in both], name=f"{units.name}/{name}")
        # With a fifth of the rows dropped, the gaps are a likelier cause than the IDs.
        if 1 < len(units) == len(codes) <= 4 * self.n_dropped:
            name, count = max(self._gaps.items(), key=lambda gap: gap[1])
            raise ValueError(
                f"{self._columns[name].title} is missing in {count:,} of "
                f"{len(codes) + self.n_dropped:,} rows, and the complete rows are one to a cluster "
                "(all singletons). If a value is written once for a whole cluster, copy it to the "
                "cluster's other rows."
            )
        check_clusters(len(codes), len(units))
        self.codes = codes
        self.units = units
        if len(names) > 1:
            self.notes.append(
                f"Each combination of {' and '.join(map(str, names))} is taken as one independent "
                "cluster. This is not two-way clustering."
            )
            _, first_rows = np.unique(codes, return_index=True)
            for name in names:
                self.cluster_columns[str(name)] = self._columns[name].coded[0][first_rows]


class _Places:
    """Where in the table each column in use is, with the role and name it was first given under."""

    def __init__(self, data: pd.DataFrame, given: list, n_cluster_columns: int) -> None:
        self.data = data
        self.header = data.columns.tolist()
        self.taken: dict[int, tuple[str, Hashable]] = {}
        for role, name in given:
            if name is not None and name not in self.header and name in data.index.names:
                raise ValueError(f"{role}: {name!r} is the index, not a column. Use reset_index().")
            position = locate(name, self.header, role)
            if position not in self.taken:
                self.taken[position] = role, name
                continue
            first, _ = self.taken[position]
            if first == role:
                raise ValueError(f"Column {name!r} is given twice in {role}. Give it once.")
            # Classes numbered within schools leave the school free for any role.
            free = first in PREDICTORS or n_cluster_columns > 1
            if role != WEIGHTS and not (free and role == "cluster"):
                raise ValueError(
                    f"Column {name!r} is given as both {first} and {role}. "
                    "It can have only one role."
                )

    def series(self, position: int) -> pd.Series:
        label = self.header[position]
        if isinstance(label, str) and self.data.columns.is_unique:
            return self.data[label]  # in half the time of iloc
        return self.data.iloc[:, position]

    def name(self, spelling: Hashable, argument: str) -> Hashable:
        """Give the name under which the model knows a column that another argument mentions."""
        position = locate(spelling, self.header, argument)
        if position not in self.taken:
            raise ValueError(
                f"{argument}: {spelling!r} is not in the model. Add it as a predictor."
            )
        return self.taken[position][1]


def _cluster_names(cluster: Any, data: Any) -> list[Any]:
    if isinstance(cluster, tuple) and cluster in list(getattr(data, "columns", ())):
        return [cluster]  # one column of a MultiIndex
    return several(cluster) if isinstance(cluster, list | tuple | None) else [cluster]


def _as_pandas(data: Any, wanted: list[Hashable]) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        return read_columns(data, wanted)
    library = type(data).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(data, "column_names"):
        return data.to_pandas()
    if library == "polars" and hasattr(data, "lazy"):
        table = data.lazy().collect()
        # Column by column, because polars' own conversion needs pyarrow.
        frame = pd.DataFrame(table.to_dict(as_series=False))
        for name, kind in table.schema.items():
            if type(kind).__name__ == "Enum":
                frame[name] = pd.Categorical(frame[name], list(kind.categories))
        return frame
    raise TypeError(
        "data must be a pandas or polars DataFrame, an Arrow table or a file's path, "
        f"not a {type(data).__name__}. Try pandas.DataFrame."
    )
