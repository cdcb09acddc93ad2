"""The figure behind `Result.plot`."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ijse.core.checks import listing
from ijse.core.style import COLOURS, LABELS

N_UNITS = 5


def plot(
    summary: pd.DataFrame,
    influence: pd.DataFrame,
    noun: str,
    functionals: str | Sequence[str] | None,
) -> Figure:
    wanted = summary.index[:6] if functionals is None else np.ravel(functionals)
    names = [str(name) for name in wanted]
    if not names or not set(names) <= set(summary.index):
        raise ValueError(f"functionals must be among {listing(summary.index, 20)}; got {names}")

    methods = [method for method in LABELS if method in summary]
    figure, axes = plt.subplots(
        len(names), 2, figsize=(7.5, 0.4 + 1.55 * len(names)), squeeze=False, layout="constrained"
    )
    for name, (left, right) in zip(names, axes, strict=True):
        bars = left.barh(
            [LABELS[method] for method in methods],
            summary.loc[name, methods],
            color=[COLOURS[method] for method in methods],
        )
        left.bar_label(bars, fmt="%#.2g", padding=3)
        left.margins(x=0.2)
        left.set_title(name, loc="left", fontweight="bold", parse_math=False)

        values = influence[name].to_numpy()
        top = np.argsort(-np.abs(values), kind="stable")[:N_UNITS]
        shifts = -values[top] / len(values)
        right.barh(range(len(top)), shifts, color="0.45")
        right.set_yticks(range(len(top)), map(str, influence.index[top]), parse_math=False)
        right.axvline(0, color="black", linewidth=0.8)
        for axis in (left, right):
            axis.invert_yaxis()
            axis.locator_params(axis="x", nbins=4)
            axis.spines[["top", "right"]].set_visible(False)
    axes[-1, 0].set_xlabel("Standard error")
    axes[-1, 1].set_xlabel(f"Most influential {noun}s:\nchange in the estimate if left out")
    # Notebooks would otherwise show it twice: once as the cell's value, and once at the cell's end.
    if "inline" in plt.get_backend():
        plt.close(figure)
    return figure
