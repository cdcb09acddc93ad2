"""The gaps in the columns in use: which cost a row its place, and what to say of them."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ijse.core.checks import listing
from ijse.data.column import Column

MANY_DROPPED = 0.05  # of the rows, beyond which it is worth saying how to keep them
IMPUTE = (
    "impute the gaps several times, analyse each data set, and combine the results with ijse.pool "
    "or --imputation"
)
MODEL_THEM = "use incomplete='model', or --incomplete model"


class Missing:
    """The gaps of ``columns``. A row can do without those of the ``spared`` ones.

    ``described`` are the model's own columns, of which a row must have at least one.
    """

    def __init__(
        self,
        columns: Mapping[Hashable, Column],
        spared: Collection[Hashable],
        described: Collection[Hashable],
    ) -> None:
        gaps = {name: np.asarray(pd.isna(column.values)) for name, column in columns.items()}
        self.counts = {name: int(own.sum()) for name, own in gaps.items() if own.any()}
        self.kept = [name for name in self.counts if name in spared and not gaps[name].all()]
        self.usable = np.ones(len(next(iter(gaps.values()))), bool)
        causes = []
        for name, count in self.counts.items():
            if name not in self.kept:
                self.usable &= ~gaps[name]
                causes.append(f"{name}: {count:,}")
        blank = np.all([gaps[name] for name in described], axis=0)
        if (blank & self.usable).any():
            causes.append(f"no value at all: {blank.sum():,}")
        self.usable &= ~blank
        # Nothing can bring back a row with no values, or one that lacks its cluster or weight.
        lost = [blank, *(own for name, own in gaps.items() if name not in described)]
        self._n_worth_keeping = np.sum(~self.usable & ~np.any(lost, axis=0))
        self.n_dropped = int(np.sum(~self.usable))
        self._causes = ", ".join(causes)
        self._unspared: list[Column] = []
        if spared:
            lacking = [name for name in self.counts if name in described]
            self._unspared = [columns[name] for name in lacking if name not in spared]

    def check(self, remedy: str) -> None:
        """Refuse a table that has no usable row."""
        if self.usable.any():
            return
        cause = "The table is empty."
        if self.counts:
            cause = f"Missing values among {len(self.usable):,} rows: {self._causes}. "
            cause += "Leave out the emptiest"
            cause += "." if max(self.counts.values()) == len(self.usable) else f", or {remedy}."
        raise ValueError(f"data: no complete rows. {cause}")

    def note(self, remedy: str) -> str:
        """What was dropped, and if that is much, what to do instead."""
        n_rows = len(self.usable)
        note = f"Dropped {self.n_dropped:,} of {n_rows:,} rows as incomplete ({self._causes})."
        if self._unspared:
            names = listing(column.name for column in self._unspared)
            note += f" Only gaps in numbers can be modelled, not those in {names}."
        if any(column.labels and not column.listed for column in self._unspared):
            note += (
                " To use labelled codes as numbers, give --no-value-labels, or value_labels=False "
                "in read_data, and list any true categories as categorical."
            )
        if self._n_worth_keeping > MANY_DROPPED * n_rows:
            note += f" That can lose precision, and bias the estimates. To keep them, {remedy}."
        return note


def has_categories(column: Column) -> bool:
    """Whether a predictor is categorical, to judge by the values that it has."""
    seen = ~pd.isna(column.values)
    return replace(column, values=column.values[seen]).is_categorical()


def with_stand_ins(column: Column, seen: np.ndarray) -> Column:
    """The column with its middle value in the gaps, so that it can be read as any other is."""
    if not seen.any():
        raise ValueError(f"{column.title} has no value in any row that is used. Leave it out.")
    rows = np.flatnonzero(seen)
    codes, _ = replace(column, values=column.values[rows]).coded
    middle = rows[np.argsort(codes)[len(rows) // 2]]
    return replace(column, values=column.values[np.where(seen, np.arange(len(seen)), middle)])
