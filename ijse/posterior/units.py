"""Which log-likelihood terms belong to which independent unit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import listing
from ijse.posterior.variable import Variable

# Sums and reads from disk are made this many numbers at a time, so the whole is never copied.
BLOCK_SIZE = 2**22


@dataclass(frozen=True)
class Pointwise:
    """A log-likelihood that is yet to be read, in blocks of units."""

    blocks: Iterator[Any]
    labels: pd.Index | None  # unknown until they are read, for blocks from a caller
    lengths: set[int]  # those of a variable with one element for each observation
    terms: Sequence[Variable] = ()
    dims: Sequence[str] = ()  # each term's dimension of units; none if every element is a unit
    repeated: bool = False  # whether a unit sums several elements, as a person sums their items
    notes: Sequence[str] = ()


def find_units(terms: Sequence[Variable], units: str | None) -> Pointwise:
    """Apply the caller's `units` to the log-likelihood variables, refusing to guess."""
    if units is not None and not isinstance(units, str):
        raise TypeError('units must be "same", "different" or the name of a dimension.')
    sizes, note = {t.size for t in terms}, f"Log-likelihood: {listing(t.name for t in terms)}, "
    if units == "different":
        labels = pd.Index([name for term in terms for name in term.element_names()])
        notes = [f"{note}as different units."] * (len(terms) > 1)
        return Pointwise(_end_to_end(terms), labels, sizes | {len(labels)}, terms, notes=notes)
    for term in terms:
        if not term.long_dims:
            raise ValueError(
                f"log_lik: {term.name!r} has one value a draw, but the IJ needs one for each "
                "observation. Store the pointwise log-likelihood, not its sum."
            )
    shared = [dim for dim in terms[0].long_dims if all(dim in term.dims for term in terms)]
    if units in (None, "same"):
        _check_unambiguous(terms, units, shared)
        dims = [term.long_dims[0] for term in terms]
    elif units in shared:
        dims = [units] * len(terms)
    else:
        raise ValueError(
            'units must be "same", "different" or a dimension of every log-likelihood variable '
            f"({listing(shared)}), not {units!r}."
        )
    labels = terms[0].dims[dims[0]]
    for term, dim in zip(terms, dims, strict=True):
        if not term.dims[dim].equals(labels):
            raise ValueError(
                f"units={units!r}: {terms[0].name!r} has {len(labels)} observations "
                f"({listing(labels, 3)}) and {term.name!r} has {len(term.dims[dim])} "
                f"({listing(term.dims[dim], 3)}), and their labels do not agree one by one. Give "
                'both the same coordinate, or pass units="different" with a cluster ID for each '
                "observation of each variable."
            )
    repeated = any(len(term.long_dims) > 1 for term in terms)
    notes = [f"{note}summed within each unit."] * (len(terms) > 1 or repeated)
    lengths = sizes if repeated else sizes | {len(labels)}
    return Pointwise(
        _summed(terms, dims, len(labels)), labels, lengths, terms, dims, repeated, notes
    )


def _end_to_end(terms: Sequence[Variable]) -> Iterator[np.ndarray]:
    for term in terms:
        for part in _parts([term], term.data.shape[2]) if term.dims else [...]:
            block = np.asarray(term.data[:, :, part])
            yield block.reshape(*block.shape[:2], -1)


def _summed(terms: Sequence[Variable], dims: Sequence[str], length: int) -> Iterator[np.ndarray]:
    for part in _parts(terms, length):
        first, *others = (term.along(dim, part) for term, dim in zip(terms, dims, strict=True))
        yield sum(others, first.astype(float)) if others else first


def _check_unambiguous(terms: Sequence[Variable], units: str | None, shared: list[str]) -> None:
    for term in terms:
        if len(term.long_dims) > 1:
            sizes = ", ".join(f"{dim}: {len(term.dims[dim])}" for dim in term.long_dims)
            choices = " or ".join(f'units="{dim}"' for dim in shared)
            raise ValueError(
                f"units: the log-likelihood {term.name!r} has several observation dimensions "
                f"({sizes}). Name the one that runs over independent units, and the rest are "
                f"summed ({choices or 'every variable must have it'}); or pass "
                'units="different" if every element is a unit of its own.'
            )
    if len(terms) > 1 and units is None:
        raise ValueError(
            f"units: the fit has several observed variables ({listing(t.name for t in terms)}). "
            'Pass units="same" if they were measured on the same units, as mediator and outcome '
            'are, or units="different" if each comes from a sample of its own.'
        )


def _parts(terms: Sequence[Variable], length: int) -> Iterator[slice]:
    per_step = max(int(np.prod(term.data.shape)) for term in terms) // length
    step = max(1, BLOCK_SIZE // max(1, per_step))
    return (slice(start, start + step) for start in range(0, length, step))
