"""A study's results as figures. None goes through pyplot, so none needs a display."""

import io
import textwrap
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
from ijse.report.labels import FUNCTIONALS, process, select, size_symbol
from ijse.report.markdown import significant
from ijse.simulation import Outcome, robust_spread

WIDTH = 7.5  # inches; at 100 pixels to the inch, the book's column
INK = "#222222"
_BOX: dict[str, Any] = {"whis": (5, 95), "widths": 0.6, "showfliers": False, "showmeans": True}
_BOX |= {"patch_artist": True, "medianprops": {"color": INK, "linewidth": 1.5}}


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


def boxes(outcome: Outcome, name: str | None = None, dgp: str | None = None) -> Picture:
    """Draw box plots of each method's SEs, a panel for each functional and size of study `name`."""
    rows = select(outcome.replicates, study=name, dgp=process(outcome, dgp))
    methods = [method for method in LABELS if method in rows]
    rows = rows.dropna(subset=methods)
    functionals, sizes = rows["functional"].unique(), rows["size"].unique()
    figure, grid = panels(len(functionals), len(sizes), 1.25 + 2.1 * len(functionals), sharey="row")
    benchmark = {"color": INK, "linestyle": "--", "linewidth": 1.2}
    mean = {"marker": "D", "markersize": 4.5, "mfc": "white", "mec": INK, "linestyle": ""}
    for functional, row in zip(functionals, grid, strict=True):
        cells = select(rows, functional=functional).groupby("size")
        # The scale follows the whiskers, and makes room for a benchmark only within reason.
        whiskers = cells[methods].quantile([0.05, 0.95]).to_numpy()
        marks = np.append(cells["estimate"].std(), cells[methods].mean())
        shown = np.append(whiskers, marks[marks < 10 * whiskers.max()])
        low, high = _log_scale(row[0], "y", shown)
        row[0].set_ylabel(f"{_title(functional)}: SE")
        for size, cell in cells:
            axes = row[list(sizes).index(size)]
            drawn = axes.boxplot(cell[methods], meanprops=mean, **_BOX)
            for box, method in zip(drawn["boxes"], methods, strict=True):
                box.set_facecolor(COLOURS[method])
            axes.axhline(sd := cell["estimate"].std(), **benchmark)
            if not low < sd < high:
                note = f"Benchmark: {significant(sd)} ↑"
                axes.text(0.5, 0.93, note, transform=axes.transAxes, ha="center", fontsize=8)
            named = functional == functionals[-1] and len(sizes) <= 3
            names = [LABELS[method].replace(" ", "\n") for method in methods] * named
            axes.set_xticks(range(1, len(names) + 1), names)
    for size, axes in zip(sizes, grid[0], strict=True):
        axes.set_title(f"{size_symbol(rows)} = {size:,}", fontsize=10)
    keys = {LABELS[m]: {"color": COLOURS[m], "marker": "s", "ms": 9, "ls": ""} for m in methods}
    legend(figure, keys | {"Mean": mean, "Benchmark": benchmark})
    return figure


def agreement(outcome: Outcome, name: str | None = None, dgp: str | None = None) -> Picture:
    """Plot each data set's IJSE against its bootstrap SE, a panel for each functional."""
    rows = select(outcome.replicates, study=name, dgp=process(outcome, dgp))
    if "bootstrap" not in rows:
        raise ValueError("This study has no bootstrap SEs. Give its analysis n_boot.")
    rows = rows.dropna(subset=["ijse", "bootstrap"])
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
        axes.set_title(_title(functional), fontsize=10)
    keys = {f"{size_symbol(rows)} = {size:,}": style for size, style in styles.items()}
    legend(figure, keys | {"Equal SEs": diagonal})
    return figure


def run_times(outcome: Outcome, literal: pd.DataFrame | None = None) -> Picture:
    """Plot each method's time against size, under the misspecified process if it was run."""
    dgp = process(outcome, None)
    timings = {code: 1000 * v.loc[dgp] for code, v in tables.timings(outcome, literal).items()}
    figure, grid = panels(1, len(timings), 3.8, sharey=True)
    styles = {method: _line(method) for method in timings["Fast paths"]}
    _log_scale(grid[0, 0], "y", pd.concat(timings).to_numpy())
    for (code, times), axes in zip(timings.items(), grid[0], strict=True):
        for method, style in styles.items():
            axes.plot(times.index, times[method], **style)
        axes.set(xticks=times.index, xlabel=size_symbol(outcome.summary))
        axes.set_title(code, fontsize=10)
    grid[0, 0].set_ylabel("Milliseconds for one data set")
    legend(figure, {LABELS[method]: style for method, style in styles.items()})
    return figure


def settling(outcome: Outcome, functional: str, dgp: str | None = None) -> Picture:
    """Follow the benchmark and the robust spread as replications are added."""
    rows = select(outcome.replicates, functional=functional, dgp=process(outcome, dgp))
    cells = rows.dropna(subset="estimate").groupby("size")["estimate"]
    total = cells.size().min()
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
    grid[0, 0].set_ylabel(f"Spread of the estimates of {_title(functional)}")
    legend(figure, styles)
    return figure


def planning(outcome: Outcome, functional: str) -> Picture:
    """Plot a `CustomStudy`'s coverage and power against size, with a row for each process."""
    rows = tables.interval_rows(outcome, functional)
    processes = rows.groupby("dgp", sort=False)
    figure, grid = panels(len(processes), 2, 1.25 + 2.1 * len(processes), gap=0.2, sharex=True)
    styles = {method: _line(method) for method in rows["method"].unique()}
    for (dgp, own), pair in zip(processes, grid, strict=True):
        for measure, axes in zip(("coverage", "power"), pair, strict=True):
            for method, line in own.groupby("method", sort=False):
                percent, error = 100 * line[measure], 196 * line[f"{measure}_mcse"]
                axes.errorbar(line["size"], percent, error, elinewidth=0.8, **styles[method])
            axes.set_xticks(rows["size"].unique())
        pair[0].axhline(95, color=INK, linestyle="--", linewidth=1.2)
        pair[0].set_ylabel(textwrap.fill(dgp, 28), parse_math=False)
        pair[0].set_ylim(top=100.5)
        pair[1].set_ylim(0, 102)
    for title, axes, below in zip(("Coverage (%)", "Power (%)"), *grid[[0, -1]], strict=True):
        axes.set_title(f"{title}: {functional}", fontsize=10, parse_math=False)
        below.set_xlabel("Size")
    legend(figure, {tables.INTERVALS[method]: style for method, style in styles.items()})
    return figure


def _line(method: str) -> dict[str, Any]:
    markers = {"post_sd": "o", "ijse": "s", "bootstrap": "^"}
    return {"color": COLOURS.get(method, INK), "marker": markers.get(method, "D")}


def _title(functional: str) -> str:
    return FUNCTIONALS.get(functional, functional).replace("$", r"\$")


def _log_scale(axes: Axes, which: str, values: np.ndarray) -> tuple[float, float]:
    """Give axes a logarithmic scale that holds `values`, with a few round numbers as ticks."""
    positive = values[values > 0] if (values > 0).any() else np.ones(1)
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
