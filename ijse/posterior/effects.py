"""Random effects and their distribution, as a caller declares them."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ijse.posterior.variable import Variable, as_text, look_up, pick

_OTHERWISE = "For any other distribution, give effects and their log-density as cluster_log_lik."


@dataclass
class Effects:
    """The effects of one grouping factor. An axis of length 1 stands for all levels or terms."""

    name: str
    labels: pd.Index
    values: np.ndarray  # (levels, terms, draws), as are `mean` and `sd`
    mean: np.ndarray
    sd: np.ndarray
    root: np.ndarray | None = None  # the correlation's Cholesky factor, (terms, terms, draws)
    normal: bool = True  # if not, their density is given, and `mean` and `sd` are estimates
    sources: list[str] = field(default_factory=list)  # the variables that hold them
    owner: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # each level's cluster

    @classmethod
    def of_any_kind(
        cls, name: str, labels: pd.Index, values: np.ndarray, **known: Any
    ) -> "Effects":
        """Take the mean and SD from the levels themselves, at each draw."""
        some = values[:200].astype(float)
        mean, sd = some.mean(axis=0, keepdims=True), some.std(axis=0, keepdims=True)
        if len(values) < 10 or not sd.all():
            mean, sd = np.zeros_like(mean), np.ones_like(sd) * (some.std() or 1)
        return cls(name, labels, values, mean, sd, normal=False, **known)

    def __str__(self) -> str:
        n_levels, n_terms, _ = self.values.shape
        kind = "independent" if self.root is None else "correlated"
        terms = f", {n_terms} {kind} terms" * (n_terms > 1 and self.normal)
        return f"{self.name!r} ({n_levels:,} levels{terms})"

    def standardised(
        self, levels: np.ndarray, draws: slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give u, and z and s such that a term, given those before it, is its mean plus s z."""
        run = slice(levels[0], levels[-1] + 1) if np.all(np.diff(levels) == 1) else levels
        u = np.ascontiguousarray(self.values[run, :, draws], dtype=float)
        mean, sd = (x[run if len(x) > 1 else slice(1), :, draws] for x in (self.mean, self.sd))
        z = u - mean
        z *= 1 / sd
        if self.root is None:
            return u, z, sd
        root = self.root[..., draws]
        for j in range(1, z.shape[1]):
            z[:, j] -= np.einsum("lit,it->lt", z[:, :j], root[j, :j])
            z[:, j] /= root[j, j]
        return u, z, sd * np.einsum("jjt->jt", root)


def keyed(values: np.ndarray, ids: pd.Index) -> list[Effects]:
    """Read (clusters, terms, draws). Terms that some clusters lack, as padding, are nested ones."""
    real = np.ptp(values[..., :100], axis=2) > 0
    common = real.all(axis=0)
    owner, term = np.nonzero(real & ~common)
    pieces = [
        (np.arange(len(ids)), values if common.all() else values[:, common]),
        (owner, values[owner, term][:, np.newaxis]),
    ]
    if not real.any():
        raise ValueError("effects is the same at every draw, or is not finite; give their draws.")
    return [Effects.of_any_kind("effects", ids[k], x, owner=k) for k, x in pieces if x.size]


def matched(labels: pd.Index, ids: pd.Index | None) -> np.ndarray | None:
    """Give each label's place among the IDs, if the two name the same things."""
    if ids is None or len(labels) != len(ids):
        return None
    if labels.equals(ids):
        return np.arange(len(ids))
    # For a blank brms writes "." and rstanarm "_", after the term and the factor.
    for pattern in ("^$", r"[\s._]", r"^\S+ [^:]+:|[\s._]"):
        these, those = (as_text(x).str.replace(pattern, "", regex=True) for x in (labels, ids))
        if those.is_unique and set(these) == set(those):
            return those.get_indexer(these)
    return None


def level_dim(variable: Variable, ids: pd.Index | None, argument: str) -> str:
    """Name the dimension that runs over the groups."""
    if not variable.long_dims:
        raise ValueError(
            f"{argument}: {variable.name!r} has one value a draw, not one for each cluster."
            + " Write {effects: their SD}." * (argument == "random_effects")
        )

    def claim(dim: str) -> tuple[bool, bool, int]:
        labels = variable.dims[dim]
        return dim.endswith("__factor_dim"), matched(labels, ids) is not None, len(labels)

    return max(variable.long_dims, key=claim) if variable.long_dims[1:] else variable.long_dims[0]


def declared(
    name: str, given: Any, posterior: Mapping[str, Variable], ids: pd.Index | None
) -> Effects:
    """Read an entry of `random_effects`: a scale, (mean, scale) or (mean, SD, correlation)."""
    variable = look_up(name, posterior, "random_effects")
    dim = level_dim(variable, ids, "random_effects")
    values = variable.by_level(dim)
    parts: list[Any] = list(given) if isinstance(given, tuple | list) else [0.0, given]
    if len(parts) not in (2, 3):
        raise ValueError(
            f"random_effects: give {name!r} an SD, (mean, SD) or (mean, SD, correlation)."
        )
    mean, sd, *rest = (_parameter(part, dim, values.shape, posterior) for part in parts)
    n_terms, root = values.shape[1], None
    if rest:
        root = _correlation_root(_square(rest[0], n_terms, parts[2]), parts[2])
    elif sd.shape[1] > n_terms > 1:
        covariance = _square(sd, n_terms, parts[1])
        sd, root = sd_and_root(covariance, parts[1])
    for part, array in zip(parts, (mean, sd), strict=False):
        if array.shape[1] not in (1, n_terms):
            raise ValueError(
                f"random_effects: {part!r} has {array.shape[1]} elements, which do not fit the "
                f"dimensions of {name!r}, {variable.data.shape[2:]}. {_OTHERWISE}"
            )
    if not np.all(sd > 0):
        raise ValueError(f"random_effects: {parts[1]!r} is not always positive, so it is no SD.")
    return Effects(name, variable.dims[dim], values, mean, sd, root, sources=[name])


def sd_and_root(covariance: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Split draws of a covariance matrix, (draws, terms, terms), as `Effects` holds it."""
    sd = np.sqrt(np.abs(np.einsum("tjj->jt", covariance)))
    return sd[None], _correlation_root(covariance, name)


def _correlation_root(covariance: np.ndarray, name: str) -> np.ndarray:
    sd = np.sqrt(np.maximum(np.einsum("tjj->tj", covariance), 1e-300))
    correlation = covariance / sd[:, None] / sd[..., None]
    least = np.linalg.eigvalsh(np.nan_to_num(correlation))[:, :1, None]
    if least.min() < -0.01 or not np.allclose(correlation, correlation.swapaxes(1, 2), atol=1e-3):
        raise ValueError(
            f"random_effects: {name!r} is no covariance or correlation matrix, nor the lower "
            "Cholesky factor of one."
        )
    # The digits that a file drops can take a correlation just past 1.
    ridge = np.maximum(1e-8 - least, 0)
    root = np.linalg.cholesky((correlation + ridge * np.eye(sd.shape[1])) / (1 + ridge))
    return root.transpose(1, 2, 0)


def _square(elements: np.ndarray, size: int, name: str) -> np.ndarray:
    """Read a matrix, its Cholesky factor (whole, or packed by rows) or one correlation."""
    flat = elements[0].T
    if flat.shape[1] == 1:
        return np.where(np.eye(size), 1, flat[..., None])
    if flat.shape[1] == size * (size + 1) // 2:
        matrix = np.zeros((len(flat), size, size))
        matrix[:, np.tri(size, dtype=bool)] = flat
    elif flat.shape[1] == size**2:
        matrix = flat.reshape(-1, size, size)
    else:
        raise ValueError(f"random_effects: {name!r} is not {size} by {size}. {_OTHERWISE}")
    return matrix if np.triu(matrix, 1).any() else matrix @ matrix.swapaxes(1, 2)


def _parameter(
    value: Any, dim: str, shape: tuple[int, ...], posterior: Mapping[str, Variable]
) -> np.ndarray:
    """Give a number, or the variable of this name, as (1 or levels, elements, draws)."""
    if not (isinstance(value, str) and value in posterior):
        with contextlib.suppress(TypeError, ValueError):
            return np.full((1, 1, shape[2]), float(value))
    if not isinstance(value, str):
        raise TypeError(
            f"random_effects: a mean or SD must be a variable's name or a number. {_OTHERWISE}"
        )
    variable = pick(value, posterior, "random_effects")
    alike = [d for d in variable.dims if len(variable.dims[d]) == shape[0] != shape[1]]
    along = dim if dim in variable.dims else alike[0] if alike else None
    return variable.by_level(along).astype(float)
