"""Statistics by group: lines with bands over numbers, and dots with bars over text."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from distsim.results import digits
from distsim.results.plots.canvas import Canvas
from distsim.results.plots.ticks import name_columns
from distsim.util.arrays import Array, Arrays

_HEIGHTS = "estimate", "band_lower", "band_upper"
_SPREAD = 0.5  # of the dots in one group, where the groups are 1 apart
_FEWEST_FOR_A_LINE = 3
_MOST_MARKED = 50  # groups, each of which has a dot on the line
_MARGIN = 0.08
_NO_LINES_COLOUR = "0.4"  # of the band in a legend, where it stands for those of several lines


def are_names(labels: Array) -> bool:
    """Return whether the groups are text, or too few numbers for a line."""
    return labels.dtype == object or len(labels) < _FEWEST_FOR_A_LINE


def bounded(lines: Sequence[Arrays]) -> tuple[list[Arrays], tuple[float, float] | None]:
    """Return the lines with finite bands, and the limits of a y-axis that shows most of those.

    A rare group's band may be vast or unbounded. It runs off the picture, and squeezes no other.
    """
    estimates, lower, upper = (np.concatenate([line[name] for line in lines]) for name in _HEIGHTS)
    if np.isnan(estimates).all():
        return list(lines), None
    widths = (upper - lower)[np.isfinite(upper - lower)]
    least, greatest = np.nanmin(estimates), np.nanmax(estimates)
    usual_width = np.median(widths) if len(widths) else 0.0
    overhang = max((greatest - least) / 2, 2 * usual_width)  # of a band that is shown whole
    low = lower[lower >= least - overhang].min(initial=least)
    high = upper[upper <= greatest + overhang].max(initial=greatest)
    span = high - low or abs(high) or 1.0
    clipped: list[Arrays] = [
        {**line, **{name: np.clip(line[name], low - span, high + span) for name in _HEIGHTS}}
        for line in lines
    ]
    return clipped, (low - _MARGIN * span, high + _MARGIN * span)


def _name_band(canvas: Canvas, band: Artist) -> None:
    canvas.add_to_legend(band, f"{digits.percent(canvas.result.options['confidence'])} band")


def draw_simulation_error(canvas: Canvas, x: Array, line: Arrays) -> None:
    """Under uncertain inputs, mark how much of a line's band is the simulation's own error."""
    if "simulation_half_width" not in line:
        return
    error = line["simulation_half_width"]
    width = 2.5 if len(x) <= _MOST_MARKED else 0.5
    ends = line["estimate"] - error, line["estimate"] + error
    bars = canvas.ax.vlines(x, *ends, color="black", lw=width, zorder=1.9)
    canvas.add_to_legend(bars, "simulation alone")


def draw_lines(
    canvas: Canvas, labels: Array, lines: Sequence[Arrays], names: Sequence[str], first_colour: int
) -> None:
    """Draw each line within its band, through the groups that it has."""
    ax = canvas.ax
    marker = "o" if len(labels) <= _MOST_MARKED else None
    for number, (line, name) in enumerate(zip(lines, names, strict=True)):
        seen = ~np.isnan(line["estimate"])
        x = labels[seen]
        colour = f"C{first_colour + number}"
        lower, upper = line["band_lower"][seen], line["band_upper"][seen]
        band = ax.fill_between(x, lower, upper, color=colour, alpha=0.25, lw=0)
        (drawn,) = ax.plot(x, line["estimate"][seen], color=colour, lw=1.2, marker=marker, ms=3)
        canvas.add_to_legend(drawn, name)
        draw_simulation_error(canvas, labels, line)
    _name_band(canvas, band if len(lines) == 1 else Patch(color=_NO_LINES_COLOUR, alpha=0.25, lw=0))


def draw_dots(
    canvas: Canvas, labels: Array, lines: Sequence[Arrays], names: Sequence[str], first_colour: int
) -> None:
    """Draw each line's estimates as dots side by side, with its band as bars."""
    ax = canvas.ax
    for number, (line, name) in enumerate(zip(lines, names, strict=True)):
        x = np.arange(len(labels)) + _SPREAD * ((number + 0.5) / len(lines) - 0.5)
        colour = f"C{first_colour + number}"
        bars = ax.vlines(x, line["band_lower"], line["band_upper"], color=colour, lw=1.5)
        (dots,) = ax.plot(x, line["estimate"], "o", color=colour, ms=4)
        canvas.add_to_legend(dots, name)
        draw_simulation_error(canvas, x, line)
    _name_band(canvas, bars if len(lines) == 1 else Line2D([], [], color=_NO_LINES_COLOUR, lw=1.5))
    unit = canvas.units.of_positions(canvas.metric)
    name_columns(ax, list(map(unit.label, labels.tolist())), canvas.room)
    ax.set_xlim(-0.5, len(labels) - 0.5)
