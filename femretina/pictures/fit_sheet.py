"""A fit on one page: each trace with its residual, and the factors with their intervals."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from femretina.base.arrays import Floats
from femretina.erg.recording import RESEARCH_ONLY, summary_of
from femretina.pictures.plots import INK, MARK, save_figure, titled_figure

type Series = tuple[Floats, Floats, Floats]  # ms, and the recorded and fitted µV

_REMARKS = {"good": "", "poor": ": a poor fit", "noise": ": mostly noise"}


def draw_fit(traces: Mapping[str, Series], findings: Mapping[str, Any], path: Path) -> None:
    columns = 2 if len(traces) == 4 else min(len(traces), 3)
    rows = -(-len(traces) // columns)
    title = "The retina fitted to a recording" + ": a poor fit" * (findings["quality"] == "poor")
    figure = titled_figure(title, 4 + 3.4 * columns, 1.2 + 3.1 * rows, RESEARCH_ONLY)
    halves = figure.add_gridspec(1, 2, width_ratios=[3.4 * columns, 2.8])
    grid = halves[0].subgridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    for index, (name, series) in enumerate(traces.items()):
        row, column = divmod(index, columns)
        above = figure.add_subplot(grid[2 * row, column], ylabel="µV")
        below = figure.add_subplot(grid[2 * row + 1, column], sharex=above)
        details, percent = findings["traces"][name], findings["explained_percent"][name]
        above.set_title(
            f"{summary_of(details['stimulus'])}\n"
            f"{name}, {percent:.0f} % explained{_REMARKS[details['quality']]}",
            size="medium",
            color=MARK if details["quality"] == "poor" else "black",
        )
        _draw_trace(above, below, *series)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=2, frameon=False)
    _draw_factors(figure.add_subplot(halves[1]), findings["factors"])
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    save_figure(figure, path)


def _draw_trace(above: Axes, below: Axes, time_ms: Floats, data: Floats, fitted: Floats) -> None:
    gaps = 1 + np.flatnonzero(np.diff(time_ms) > 6 * np.median(np.diff(time_ms)))
    time_ms, data, fitted = (np.insert(each, gaps, np.nan) for each in (time_ms, data, fitted))
    above.plot(time_ms, data, color="0.6", linewidth=2, label="recorded, less drift and hum")
    above.plot(time_ms, fitted, color=INK, linewidth=1.2, label="fitted")
    above.tick_params(labelbottom=False)
    below.plot(time_ms, data - fitted, color=MARK, linewidth=0.9)
    below.axhline(0, color="0.8", linewidth=0.7, zorder=0)
    below.set(xlabel="ms", ylabel="residual")


def _draw_factors(axes: Axes, factors: Mapping[str, Mapping[str, Any]]) -> None:
    """Freed keys have units of their own, so only fit.json has them."""
    shown = {name: each for name, each in factors.items() if "." not in name}
    labels = []
    for row, (name, each) in enumerate(shown.items()):
        colour = INK if each.get("determined") else "0.65"
        axes.plot([each["low"], each["high"]], [row, row], color=colour, linewidth=2.5)
        axes.plot(each["value"], row, "o", color=colour, clip_on=False)
        remark = "fixed" if each.get("fixed") else "" if each["determined"] else "not determined"
        labels.append("\n".join(filter(None, [name.replace("_", " "), remark and f"({remark})"])))
    axes.axvline(1, color="0.8", linewidth=0.8, zorder=0)
    axes.set_yticks(range(len(shown)), labels)
    axes.set(ylim=(len(shown) - 0.5, -0.5), xlim=(0, None), xlabel="factor; 1 is normal")
    axes.set_title("95 % intervals", size="medium")
