"""A study's results as figures. None goes through pyplot, so none needs a display."""

import io
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ijse.core.style import COLOURS, LABELS
from ijse.report import tables
from ijse.report.labels import FUNCTIONALS, select, size_symbol
from ijse.report.markdown import significant
from ijse.simulation import Outcome, robust_spread

WIDTH = 7.5  # inches; at 100 pixels to the inch, the book's column
INK = "#222222"


class Picture(Figure):
    """A figure that a notebook shows, as one image, when it is the last value of a cell."""

    def png(self) -> bytes:
        """Render the figure."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=160, pil_kwargs={"compress_level": 3})
        return buffer.getvalue()

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.png(), {"width": round(100 * WIDTH)}


def panels(
    rows: int, columns: int, height: float, *, left: float = 0.85, gap: float = 0.08, **shared: Any
) -> tuple[Picture, np.ndarray]:
    """Start a figure with room for a legend on top. Fixed margins spare a layout pass."""
    figure = Picture(figsize=(WIDTH, height))
    margins = {"left": left / WIDTH, "right": 0.97, "bottom": 0.55 / height}
    margins |= {"top": 1 - 0.7 / height, "wspace": gap, "hspace": 0.12}
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins, **shared)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
        axes.grid(axis="y", color="0.92")
        axes.set_axisbelow(True)
    return figure, grid


def legend(figure: Figure, entries: dict[str, dict[str, Any]]) -> None:
    """Add a one-line legend, from each label's line style."""
    lines = [Line2D([], [], label=label, **style) for label, style in entries.items()]
    figure.legend(handles=lines, loc="upper center", ncols=len(lines), frameon=False, fontsize=9)


def boxes(outcome: Outcome, name: str, dgp: str = "misspecified") -> Picture:
    """Draw box plots of each method's SEs, a panel for each functional and size of study `name`."""
    rows = select(outcome.replicates, study=name, dgp=dgp)
    functionals, sizes = rows["functional"].unique(), rows["size"].unique()
    figure, grid = panels(len(functionals), len(sizes), 1.25 + 2.1 * len(functionals), sharey="row")
    benchmark = {"color": INK, "linestyle": "--", "linewidth": 1.2}
    mean = {"marker": "D", "markersize": 4.5, "mfc": "white", "mec": INK, "linestyle": ""}
    for functional, row in zip(functionals, grid, strict=True):
        cells = select(rows, functional=functional).groupby("size")
        # The scale follows the whiskers, and makes room for a benchmark only within reason.
        whiskers = cells[list(LABELS)].quantile([0.05, 0.95]).to_numpy()
        marks = np.append(cells["estimate"].std(), cells[list(LABELS)].mean())
        shown = np.append(whiskers, marks[marks < 10 * whiskers.max()])
        low, high = _log_scale(row[0], "y", shown)
        row[0].set_ylabel(f"{FUNCTIONALS[functional]}: SE")
        for (_, cell), axes in zip(cells, row, strict=True):
            for position, method in enumerate(LABELS):
                ends, box, median = np.split(
                    cell[method].quantile([0.05, 0.95, 0.25, 0.75, 0.5]).to_numpy(), [2, 4]
                )
                axes.plot([position] * 2, ends, color=INK, linewidth=1, marker="_", zorder=1)
                axes.bar(position, np.ptp(box), 0.6, box[0], color=COLOURS[method], edgecolor=INK)
                axes.plot([position - 0.3, position + 0.3], [*median] * 2, color=INK, linewidth=1.5)
                axes.plot(position, cell[method].mean(), **mean)
            axes.axhline(sd := cell["estimate"].std(), **benchmark)
            if not low < sd < high:
                note = f"Benchmark: {significant(sd)} ↑"
                axes.text(0.5, 0.93, note, transform=axes.transAxes, ha="center", fontsize=8)
            named = functional == functionals[-1] and len(sizes) <= 3
            axes.set(xlim=(-0.6, 2.6), xticks=[])
            if named:
                axes.set_xticks(range(3), [label.replace(" ", "\n") for label in LABELS.values()])
    for size, axes in zip(sizes, grid[0], strict=True):
        axes.set_title(f"{size_symbol(rows)} = {size:,}", fontsize=10)
    keys = {LABELS[m]: {"color": COLOURS[m], "marker": "s", "ms": 9, "ls": ""} for m in LABELS}
    legend(figure, keys | {"Mean": mean, "Benchmark": benchmark})
    return figure


def agreement(outcome: Outcome, name: str, dgp: str = "misspecified") -> Picture:
    """Plot each data set's IJSE against its bootstrap SE, a panel for each functional."""
    rows = select(outcome.replicates, study=name, dgp=dgp)
    functionals, sizes = rows["functional"].unique(), rows["size"].unique()
    figure, grid = panels(1, len(functionals), 4.2, gap=0.3)
    # Colours stand for methods, so sizes get greys.
    styles = {
        size: {"color": str(grey), "marker": "o^sDv"[i % 5], "linestyle": "", "mew": 0}
        for i, (size, grey) in enumerate(zip(sizes, np.linspace(0, 0.68, len(sizes)), strict=True))
    }
    diagonal = {"color": "#AA3377", "linewidth": 1}
    for functional, axes in zip(functionals, grid[0], strict=True):
        own = select(rows, functional=functional)
        values = own[["bootstrap", "ijse"]].to_numpy()
        # Drop the few data sets that would squash the rest, and say so.
        lower, upper = np.quantile(values, [0.01, 0.99])
        shown = values[(values >= lower / 2) & (values <= upper * 2)]
        low, high = _log_scale(axes, "xy", shown)
        for size, cell in own.groupby("size"):
            axes.plot(cell["bootstrap"], cell["ijse"], markersize=3.2, alpha=0.7, **styles[size])
        axes.plot([low, high], [low, high], **diagonal)
        if hidden := ((values < low) | (values > high)).any(axis=1).sum():
            note = f"{hidden:,} of {len(values):,} off the scale"
            axes.text(0.03, 0.98, note, transform=axes.transAxes, va="top", fontsize=8)
        axes.set(xlabel=LABELS["bootstrap"], ylabel=LABELS["ijse"], aspect="equal")
        axes.set_title(FUNCTIONALS[functional], fontsize=10)
    keys = {f"{size_symbol(rows)} = {size:,}": style for size, style in styles.items()}
    legend(figure, keys | {"Equal SEs": diagonal})
    return figure


def run_times(outcome: Outcome, literal: pd.DataFrame | None = None) -> Picture:
    """Plot each method's time against size, under the misspecified process."""
    timings = {k: 1000 * v.loc["misspecified"] for k, v in tables.timings(outcome, literal).items()}
    figure, grid = panels(1, len(timings), 3.8, sharey=True)
    styles = {m: {"color": COLOURS[m], "marker": k} for m, k in zip(LABELS, "os^", strict=True)}
    _log_scale(grid[0, 0], "y", pd.concat(timings).to_numpy())
    for (code, times), axes in zip(timings.items(), grid[0], strict=True):
        for method, style in styles.items():
            axes.plot(times.index, times[method], **style)
        axes.set(xticks=times.index, xlabel=size_symbol(outcome.summary))
        axes.set_title(code, fontsize=10)
    grid[0, 0].set_ylabel("Milliseconds for one data set")
    legend(figure, {LABELS[method]: style for method, style in styles.items()})
    return figure


def settling(outcome: Outcome, functional: str, dgp: str = "misspecified") -> Picture:
    """Follow the benchmark and the robust spread as replications are added."""
    rows = select(outcome.replicates, functional=functional, dgp=dgp)
    cells, total = rows.groupby("size")["estimate"], outcome.study.replications
    counts = np.unique(np.linspace(min(10, total // 2 + 1), total, 400).round().astype(int))
    figure, grid = panels(1, cells.ngroups, 3.4, sharey=True)
    styles = {"Benchmark": {"color": INK, "ls": "--"}, "Robust spread": {"color": "0.55"}}
    shown = []
    for (size, cell), axes in zip(cells, grid[0], strict=True):
        estimates = cell.to_numpy()
        paths = [(estimates[:n].std(ddof=1), robust_spread(estimates[:n])) for n in counts]
        for path, style in zip(np.transpose(paths), styles.values(), strict=True):
            axes.plot(counts, path, marker="." if len(counts) < 10 else "", **style)
        axes.set(xlabel="Replications")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.set_title(f"{size_symbol(rows)} = {size:,}", fontsize=10)
        shown += paths
    _log_scale(grid[0, 0], "y", np.array(shown))
    grid[0, 0].set_ylabel(f"Spread of the estimates of {FUNCTIONALS[functional]}")
    legend(figure, styles)
    return figure


def _log_scale(axes: Axes, which: str, values: np.ndarray) -> tuple[float, float]:
    """Give axes a logarithmic scale that holds `values`, with a few round numbers as ticks."""
    positive = values[values > 0]
    margin = max((positive.max() / positive.min()) ** 0.06, 1.05)
    low, high = positive.min() / margin, positive.max() * margin
    decades = np.log10(high / low)
    if decades < 0.5:
        ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    else:
        steps = (1, 1.5, 2, 3, 5, 7) if decades < 1 else (1, 2, 5) if decades < 2.7 else (1,)
        ticks = LogLocator(subs=steps, numticks=9).tick_values(low, high)
    for letter in which:
        axes.set(**{f"{letter}scale": "log", f"{letter}lim": (low, high)})
        axis: Axis = getattr(axes, f"{letter}axis")
        axis.set_major_locator(FixedLocator([tick for tick in ticks if low <= tick <= high]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        axis.set_minor_locator(NullLocator())
    return low, high
