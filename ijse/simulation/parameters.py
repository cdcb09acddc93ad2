"""Checks for parameters that arrive from a notebook, a YAML file or a command line."""

import ast
import contextlib
import sys
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any


def number(name: str, value: Any, *, above: float | None = None) -> float:
    """Return `value` as a finite float, or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, Real):
        hint = " (in YAML, write 1e6 as 1.0e+6)" if isinstance(value, str) else ""
        raise TypeError(f"{name} must be a number, got {type(value).__name__} {value!r}{hint}.")
    if not abs(value if isinstance(value, int) else float(value)) <= sys.float_info.max:
        raise ValueError(f"{name} must be a finite number, got {value}.")
    if above is not None and float(value) <= above:
        raise ValueError(f"{name} must be greater than {above}, got {value}.")
    return float(value)


def whole_number(name: str, value: Any, *, minimum: int) -> int:
    """Return `value` as an int no smaller than `minimum`, or say what is wrong with it."""
    if not number(name, value).is_integer() or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value}.")
    return int(value)


def sizes(value: Any, *, minimum: int, name: str = "sizes") -> tuple[int, ...]:
    """Return the sizes in increasing order, from one size, several, or text such as "[40, 80]"."""
    if isinstance(value, str):
        with contextlib.suppress(ValueError, TypeError, SyntaxError):
            value = ast.literal_eval(value.strip())
    if isinstance(value, str | bytes | Mapping):
        raise TypeError(f"{name} must be a number or a list such as [200, 400], got {value!r}.")
    if hasattr(value, "tolist"):
        value = value.tolist()
    listed = value if isinstance(value, Iterable) else [value]
    found = sorted(whole_number(f"each of {name}", size, minimum=minimum) for size in listed)
    if not found:
        raise ValueError(f"{name} is empty; give at least one size.")
    if len(set(found)) < len(found):
        raise ValueError(f"{name} repeats a value in {found}; give each size once.")
    return tuple(found)
