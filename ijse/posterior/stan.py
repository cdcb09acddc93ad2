"""CmdStan's CSV output, as its User's Guide describes it: a chain a file, settings in comments."""

import math
import re
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from ijse.core.checks import listing

_SETTING = re.compile(r"^# *(\w+) *= *(.*?) *(?:\(Default\))? *$", re.MULTILINE)
_METHODS = ("sample", "sampling", "generate_quantities")  # RStan writes "sampling"


def _settings(path: Path) -> dict[str, str]:
    # Only the comments, which quote the user's own paths, can hold anything but ASCII.
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return dict(reversed(_SETTING.findall(file.read(2**14))))


def is_stan_csv(path: Path) -> bool:
    return bool({"stan_version_major", "num_samples"} & set(_settings(path)))


def read_stan_csvs(paths: list[Path]) -> list[tuple[str, pd.DataFrame]]:
    """Give each chain's name and draws, with the quantities that were generated from it."""
    sources = {p: _settings(p).get("fitted_params") for p in paths}
    fitted = {p: PureWindowsPath(name).name for p, name in sources.items() if name}  # / or \
    names = [path.name for path in paths if path not in fitted]
    if not (names and fitted):
        return [(path.name, _read_run(path)) for path in paths]
    by_name = sorted(set(names)) == sorted(fitted.values())  # else, in the order given
    order = sorted(fitted, key=lambda path: names.index(fitted[path]) if by_name else 0)
    chains, generated = [_read_run(p) for p in paths if p not in fitted], [*map(_read_run, order)]
    if [*map(len, chains)] != [*map(len, generated)]:
        raise ValueError(
            "Give one generate_quantities file for each sample file, with as many draws: "
            f"{listing(path.name for path in order)} do not pair with {listing(names)}."
        )
    return [
        (name, table.drop(columns=more.columns, errors="ignore").join(more))
        for name, table, more in zip(names, chains, generated, strict=True)
    ]


def _read_run(path: Path) -> pd.DataFrame:
    """Give the draws after the warm-up."""
    settings = _settings(path)
    method, thin = settings.get("method", "sample"), int(settings.get("thin", 1))
    if method not in _METHODS or settings.get("algorithm") == "fixed_param":
        source = "algorithm=fixed_param" if method in _METHODS else f"method={method}"
        raise ValueError(
            f"{path.name} is the output of {source}, but the IJ needs draws from the posterior "
            "itself. Run the model with method=sample."
        )
    # Stan keeps iterations 0, thin, 2 thin, ... of the warm-up and of the sample separately.
    n_warmup = math.ceil(int(settings.get("num_warmup", settings.get("warmup", 0))) / thin)
    n_warmup *= settings.get("save_warmup") in ("1", "true")
    names, rows = list[str](), list[np.ndarray]()
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for number, line in enumerate(file, start=1):
            where = f"{path.name}, line {number}"
            if line.startswith("# Adaptation terminated"):
                n_warmup = len(rows)
            elif line.startswith("#") or not line.strip():
                continue
            elif not names:
                names = line.strip().split(",")
            elif line.startswith(names[0]):
                raise ValueError(f"{where}, starts a second run. Give each chain's file apart.")
            # Without its line ending, the last number may have lost digits.
            elif line.count(",") + 1 != len(names) or not line.endswith("\n"):
                raise ValueError(f"{where}, is incomplete. The run stopped or is still going.")
            else:
                try:
                    rows.append(np.array(line.split(","), dtype=float))
                except ValueError as error:
                    raise ValueError(f"{where}: {error}. Use the file as Stan wrote it.") from None
    rows, expected = rows[n_warmup:], math.ceil(int(settings.get("num_samples", 0)) / thin)
    if len(rows) < max(expected, 1):
        raise ValueError(
            f"{path.name} has {len(rows):,} draws after the warm-up, but its header promises "
            f"{expected:,}. The run was cut short or is still going; let it finish."
        )
    return pd.DataFrame(np.vstack(rows), columns=names, copy=False)
