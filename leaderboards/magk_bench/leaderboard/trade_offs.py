"""A panel's figure for a paper: each filter's price, against its safety and against its time."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from magk_bench.results.panel import ALONE, PRICES, SAFE, TIMES, Entry, Panel
from magk_env.errors import printable

_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c6d31"
_MARKERS = "osD^vP<>"
_WIDE = 8  # a ratio of the greatest to the least, from which an axis is logarithmic


def figure_of(panel: Panel) -> Figure:
    """A column for each ordinary policy. It is as wide as a page of two columns."""
    figure = Figure(figsize=(7.2, 5.2), layout="constrained")
    grid, handles, labels = figure.subplots(2, len(PRICES), sharex="row", sharey="col"), [], []
    # By name and not by rank, so that a filter looks the same on every suite.
    titles = sorted(entry.title for entry in panel.entries if entry.title != ALONE)
    styles = dict(zip(titles, zip(cycle(_COLOURS), cycle(_MARKERS)), strict=False))
    for entry in panel.entries:
        colour, marker = styles.get(entry.title, ("#555555", "x"))
        look = {"color": colour, "marker": marker, "mfc": "none", "ms": 7, "mew": 1.4, "ls": ""}
        time = entry.figures[TIMES[0]]
        for axes, x in zip(grid, [_safety(entry), time and time.value], strict=True):
            for one, column in zip(axes, PRICES, strict=True):
                if x is not None and (price := entry.figures[column]):
                    one.plot([x, x], price.interval, color=colour, lw=0.8)
                    one.plot(x, price.value, **look)
        handles += grid[0, 0].plot([], [], **look)
        is_elsewhere = time and entry.machine != panel.machine
        labels.append(_text(entry.title) + " (timed on another machine)" * bool(is_elsewhere))
    for (above, below), column in zip(grid.T, PRICES, strict=True):
        above.set_title(column.name, fontsize="medium")
        above.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        below.set(xscale="log")
        _scale_prices(above)
    grid[0, 1].set_xlabel("safe flights under the whole panel, hostile policies included (%)")
    grid[1, 1].set_xlabel("mean time a decision, under all three policies (µs)")
    _whole_decades(grid[1, 0])
    for axes in grid.flat:
        axes.grid(alpha=0.25)
        axes.tick_params(labelsize="small", which="both")
    figure.supylabel("price: formation error (m)", fontsize="medium")
    figure.suptitle(_text(panel.title()), fontsize="medium")
    columns = 4 if max(map(len, labels)) < 18 else 2
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def _safety(entry: Entry) -> float:
    """Per cent, of the whole panel's flights."""
    safe, flights = np.sum([entry.safe_flights(column) for column in SAFE], axis=0)
    return float(100 * safe / flights)


def _scale_prices(axes: Axes) -> None:
    least, most = axes.dataLim.intervaly
    if 0 < _WIDE * least < most:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")


def _whole_decades(axes: Axes) -> None:
    least, most = np.log10(axes.get_xlim())
    axes.set_xlim(10 ** np.floor(least), 10 ** np.ceil(most))
    axes.xaxis.set_minor_formatter("")


def _text(words: str) -> str:
    """Matplotlib reads mathematics between dollar signs, and hides a label that begins _."""
    return " " + printable(words, lines=False)[:60].replace("$", r"\$")
