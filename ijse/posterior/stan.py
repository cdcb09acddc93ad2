"""CmdStan's CSV output: one chain a file, with its settings in comments.

The format is described in the CmdStan User's Guide, under "Stan CSV File Format".
"""

import math
import re
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from ijse.core.checks import listing

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(.*?)\s*(\(Default\))?\s*$")
_METHODS = ("sample", "sampling", "generate_quantities")  # RStan writes "sampling"


def is_stan_csv(path: Path) -> bool:
    """Say whether a file opens with Stan's settings."""
    with path.open("rb") as file:
        head = file.read(4096).removeprefix(b"\xef\xbb\xbf")
    setting = re.search(rb"^#\s*(stan_version_major|num_samples)\s*=", head, re.MULTILINE)
    return head.startswith(b"#") and setting is not None


def read_stan_csvs(paths: list[Path]) -> list[tuple[str, pd.DataFrame]]:
    """Give each chain's name and draws, with the quantities that were generated from it."""
    runs = [(path.name, *_read_run(path)) for path in paths]
    chains = [(name, table) for name, table, fitted in runs if fitted is None]
    generated = [(name, table, fitted) for name, table, fitted in runs if fitted is not None]
    if not (chains and generated):
        return [run[:2] for run in runs]
    names = [name for name, _ in chains]
    if sorted(set(names)) == sorted(run[2] for run in generated):  # else, in the order given
        generated.sort(key=lambda run: names.index(run[2]))
    if [len(run[1]) for run in chains] != [len(run[1]) for run in generated]:
        raise ValueError(
            "Give one generate_quantities file for each sample file, with as many draws: "
            f"{listing(run[0] for run in generated)} do not pair with {listing(names)}."
        )
    return [
        (name, pd.concat([table.drop(columns=more.columns, errors="ignore"), more], axis=1))
        for (name, table), (_, more, _) in zip(chains, generated, strict=True)
    ]


def _read_run(path: Path) -> tuple[pd.DataFrame, str | None]:
    """Give the draws after the warm-up and, for generated quantities, the sample's file name."""
    # Only the comments, which quote the user's own paths, can hold anything but ASCII.
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        settings, names, rows, n_warmup = _parse(file, path.name)

    method = settings.get("method", "sample")
    if method not in _METHODS or settings.get("algorithm") == "fixed_param":
        source = "algorithm=fixed_param" if method in _METHODS else f"method={method}"
        raise ValueError(
            f"{path.name} is the output of {source}, but the IJ needs draws from the posterior "
            "itself. Run the model with method=sample."
        )
    # Stan keeps iterations 0, thin, 2 thin, ... of the warm-up and of the sample separately.
    thin = int(settings.get("thin", 1))
    if n_warmup is None:
        saved = settings.get("save_warmup") in ("1", "true")
        length = int(settings.get("num_warmup", settings.get("warmup", 0)))
        n_warmup = math.ceil(length / thin) if saved else 0
    rows = rows[n_warmup:]
    expected = math.ceil(int(settings.get("num_samples", 0)) / thin)
    if len(rows) < max(expected, 1):
        raise ValueError(
            f"{path.name} has {len(rows):,} draws after the warm-up, but its header promises "
            f"{expected:,}. The run was cut short or is still going; let it finish."
        )
    fitted = PureWindowsPath(settings.get("fitted_params", "")).name  # which takes / and \\ alike
    table = pd.DataFrame(np.vstack(rows), columns=names, copy=False)
    return table, fitted if method == "generate_quantities" else None


def _parse(
    lines: Iterable[str], file_name: str
) -> tuple[dict[str, str], list[str], list[np.ndarray], int | None]:
    """Give the settings, the column names, all rows, and how many came before adaptation ended."""
    settings: dict[str, str] = {}
    names: list[str] = []
    rows: list[np.ndarray] = []
    n_warmup = None
    for number, line in enumerate(lines, start=1):
        if line.startswith("#"):
            if line.startswith("# Adaptation terminated"):
                if n_warmup is not None:
                    raise ValueError(_joined(file_name, number))
                n_warmup = len(rows)
            elif not names and (setting := _SETTING.match(line)):
                settings.setdefault(setting[1], setting[2])
        elif not line.strip():
            continue
        elif not names:
            names = line.strip().split(",")
        elif line.startswith(names[0]):
            raise ValueError(_joined(file_name, number))
        else:
            cells = line.split(",")
            # Without its line ending, the last number may have lost digits.
            if len(cells) != len(names) or not line.endswith("\n"):
                raise ValueError(
                    f"{file_name}, line {number}, is incomplete ({len(cells):,} values for "
                    f"{len(names):,} columns). The run was cut short or is still going; let it "
                    "finish."
                )
            try:
                rows.append(np.array(cells, dtype=float))
            except ValueError as error:
                raise ValueError(
                    f"{file_name}, line {number}: {error}. Use the file as Stan wrote it."
                ) from None
    return settings, names, rows, n_warmup


def _joined(file_name: str, number: int) -> str:
    return f"{file_name}, line {number}, starts a second run. Give each chain's file separately."
