"""A regression's terms, and the columns that they become."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations, product
from math import prod

import numpy as np
import pandas as pd

from ijse.core.checks import listing

Term = tuple[Hashable, ...]  # the predictors that are multiplied


def spell(term: Term) -> str:
    return ":".join(map(str, term))


def all_terms(predictors: Sequence[Hashable], interactions: Sequence[Term]) -> list[Term]:
    """The predictors, their interactions and those within them, from the lowest order up.

    Without its parts, what an interaction means would depend on how its predictors are coded.
    """
    for term in interactions:
        if len(term) < 2 or any(term.count(name) > 1 for name in term):
            raise ValueError(
                "interactions must each name two or more different predictors, as in "
                f"[('a', 'b')]; got {listing(term) or 'none'}. For a square, add a column."
            )
        if strangers := [name for name in term if name not in predictors]:
            raise ValueError(
                f"interactions: {spell(term)} has {listing(strangers)}, which must also be among "
                f"the predictors ({listing(predictors, 12)})."
            )
    parts = [part for t in interactions for k in range(2, len(t)) for part in combinations(t, k)]
    terms: dict[frozenset[Hashable], Term] = {}
    for term in [*zip(predictors), *interactions, *parts]:
        terms.setdefault(frozenset(term), term)
    if twice := {spell(term) for term in terms.values() if term[1:]}.intersection(predictors):
        raise ValueError(f"{listing(twice)} names both a column and an interaction; rename it")
    return sorted(terms.values(), key=len)


def filled_cells(factors: Mapping[Hashable, tuple[np.ndarray, pd.Index]]) -> np.ndarray:
    """Codes for the combinations of the factors' levels, all of which must occur."""
    codes, levels = zip(*factors.values(), strict=True)
    shape = tuple(map(len, levels))
    cells = np.asarray(np.ravel_multi_index(codes, shape))
    empty = np.argwhere(np.bincount(cells, minlength=prod(shape)).reshape(shape) == 0)
    if len(empty):
        cell = [
            f"{name} = {all_[k]}" for name, all_, k in zip(factors, levels, empty[0], strict=True)
        ]
        raise ValueError(
            f"interactions: {spell(tuple(factors))} has an empty cell ({len(empty):,} of "
            f"{prod(shape):,}): no complete row has {' and '.join(cell)}. Merge or leave out "
            "levels, or leave out the interaction."
        )
    return cells


class TermColumns:
    """The columns of `all_terms`, from each predictor's own columns: itself, or its dummies.

    Products are taken of centred columns, or a predictor far from zero would be all but collinear
    with its interactions. That changes the coefficients and not the model.
    """

    def __init__(
        self, predictors: Mapping[Hashable, Mapping[str, np.ndarray]], terms: Sequence[Term]
    ) -> None:
        plain = {name: values for own in predictors.values() for name, values in own.items()}
        multiplied = {name for term in terms if term[1:] for p in term for name in predictors[p]}
        centres = {name: plain[name].mean() for name in multiplied}
        plain |= {name: plain[name] - centre for name, centre in centres.items()}

        layout = [(t, names) for t in terms for names in product(*(predictors[p] for p in t))]
        self.terms, self.term_of = terms, [term for term, _ in layout]
        self.names = [spell(names) for _, names in layout]
        self.columns = [prod((plain[k] for k in ks[1:]), start=plain[ks[0]]) for _, ks in layout]

        # Multiplying out each product gives the coefficients of the columns as the user has them.
        place = {frozenset(names): j for j, (_, names) in enumerate([((), ()), *layout])}
        self.uncentre = np.eye(len(place))
        for (whole, j), (part, i) in product(place.items(), repeat=2):
            if part < whole:
                self.uncentre[i, j] = prod(-centres.get(name, 0) for name in sorted(whole - part))
