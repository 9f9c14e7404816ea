"""Curves as fan charts, histograms, and statistics by group."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distsim.errors import InputError
from distsim.results import digits, positions, wording
from distsim.results.plots import groups
from distsim.results.plots.canvas import Canvas
from distsim.results.plots.labels import Label
from distsim.results.units import SHARE
from distsim.util.arrays import Array, Arrays

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.artist import Artist

_MAX_LINES = 8
_MAX_LINES_WITH_FANS = 3


class _Line(NamedTuple):
    """One line of the picture, and where its values lie in the curve's arrays."""

    name: str | None  # None if it is the only one
    point: int
    column: int  # the policies come first, and then their differences from the first


def _lines_along(canvas: Canvas, dim: str) -> list[_Line]:
    """Return lines for evenly spaced labels along one dimension of the sweep."""
    labels = canvas.display_labels(dim)
    indices = np.linspace(0, len(labels) - 1, _MAX_LINES).round().astype(int)
    lines = []
    for index in np.unique(indices):
        canvas.fixed[dim] = int(index)
        name = f"{dim} = {labels[index]}"
        lines.append(_Line(name, canvas.fix_point(), canvas.fix_policy()))
    del canvas.fixed[dim]
    if len(lines) < len(labels):
        canvas.remarks.append(f"{len(lines)} of the {len(labels):,} values of {dim}.")
    return lines


def _policy_lines(canvas: Canvas) -> list[_Line]:
    """Return a line for each policy or, if there is only one to show, lines along the sweep."""
    policies = canvas.coords.get("policy", [])
    if policies and "policy" not in canvas.fixed:
        point = canvas.fix_point()
        if len(policies) == 1:
            return [_Line(None, point, 0)]
        return [_Line(policy, point, column) for column, policy in enumerate(policies)]
    dims = canvas.choose_dims(1)
    if dims:
        return _lines_along(canvas, dims[0])
    return [_Line(None, canvas.fix_point(), canvas.fix_policy())]


def _difference_lines(canvas: Canvas) -> list[_Line]:
    """Return the lines of the policies' differences from the first."""
    offset = len(canvas.coords["policy"]) - 1  # from a policy's column to that of its difference
    if (
        offset == 1 and canvas.varying_dims()
    ):  # one difference leaves room for lines along the sweep
        canvas.fixed.setdefault("policy", 1)
    lines = [
        _Line(name, point, column + offset)
        for name, point, column in _policy_lines(canvas)
        if column > 0
    ]
    if not lines:
        raise InputError("the first policy has no difference from itself.")
    return lines


def _line_values(arrays: Arrays, line: _Line) -> Arrays:
    """Return those of a curve's variables that the line has, each over the positions."""
    return {
        name: array[line.point, line.column]
        for name, array in arrays.items()
        if array.ndim > 1 and line.column < array.shape[1]
    }


def _bin_edges(arrays: Arrays) -> Array:
    """Return a histogram's edges. A bin with no end is drawn about as wide as the others."""
    edges = np.append(arrays["position"], arrays["end"][-1])
    finite = edges[np.isfinite(edges)]
    bin_count = len(edges) - 1
    width = np.ptp(finite) / bin_count if len(finite) > 1 else 1.0
    leftmost = finite.min(initial=np.inf) - width
    edges = np.clip(edges, leftmost, None)
    if not np.isfinite(edges[-1]):
        edges[-1] = edges[-2] + width
    return edges


def _draw_fans(
    canvas: Canvas, x: Array, spread: Array, fill: dict[str, object], *, alone: bool
) -> list[tuple[Artist, str]]:
    """Shade where 90% of single runs lie, and 50% too for a line `alone`. Return legend entries."""
    shares = ["90%", "50%"] if alone else ["90%"]
    entries = []
    for depth, share in enumerate(shares):
        # The quantiles rise, so each pair is taken from the outside in.
        lower = spread[depth]
        upper = spread[-1 - depth]
        fan = canvas.ax.fill_between(x, lower, upper, alpha=0.12 + 0.08 * depth, **fill)
        entries.append((fan, f"{share} of runs"))
    return entries


def _draw(canvas: Canvas, lines: list[_Line], quantity: Label, *, compared: bool) -> None:
    """Draw each line within its simultaneous band, and over its fans if the lines are few."""
    ax = canvas.ax
    arrays = canvas.result.curve_arrays[canvas.metric]
    if len(lines) > _MAX_LINES:
        canvas.remarks.append(f"The first {_MAX_LINES} of {len(lines):,} policies.")
        lines = lines[:_MAX_LINES]
    if canvas.metadata.curves[canvas.metric] == "group":
        _draw_groups(canvas, lines, quantity, compared=compared)
        return
    alone = len(lines) == 1
    is_histogram = "end" in arrays
    x = _bin_edges(arrays) if is_histogram else arrays["position"]
    dates = positions.dates(arrays)
    if dates is not None:
        x = _use_dates(canvas, dates)
    drawstyle = "steps-post" if is_histogram else "default"
    default_name = "share" if is_histogram else "mean"
    band_name = f"{digits.percent(canvas.result.options['confidence'])} band"
    first_colour = 1 if compared else 0  # so that a difference has its policy's colour

    shaded = []  # these entries follow those of the lines in the legend
    for number, line in enumerate(lines, first_colour):
        values = _line_values(arrays, line)
        if is_histogram:  # the last bin's step needs a value at its end
            values = {name: np.append(steps, steps[-1]) for name, steps in values.items()}
        colour = f"C{number}"
        fill: dict[str, object] = {"color": colour, "lw": 0}
        fill["step"] = "post" if is_histogram else None
        if "spread" in values and len(lines) <= _MAX_LINES_WITH_FANS:
            shaded += _draw_fans(canvas, x, values["spread"], fill, alone=alone)
        elif is_histogram and alone and not compared:
            ax.fill_between(x, values["estimate"], alpha=0.12, **fill)
        band = ax.fill_between(x, values["band_lower"], values["band_upper"], alpha=0.45, **fill)
        shaded.append((band, band_name))
        (drawn,) = ax.plot(x, values["estimate"], color=colour, lw=1.2, drawstyle=drawstyle)
        canvas.add_to_legend(drawn, default_name if line.name is None else line.name)
        middles = (x[:-1] + x[1:]) / 2 if is_histogram else x
        groups.draw_simulation_error(canvas, middles, _line_values(arrays, line))
    for artist, label in shaded:
        canvas.add_to_legend(artist, label)
    time = canvas.label_of("time")
    if dates is not None:
        time = Label("time" if dates.tz is None else f"time ({dates.tz})")
    canvas.label_axes(canvas.quantity if is_histogram else time, quantity)


def _use_dates(canvas: Canvas, dates: pd.DatetimeIndex) -> Array:
    """Give the x-axis ticks for dates on their own clock, and return where these ones lie on it."""
    from matplotlib import dates as date_axes

    locator = date_axes.AutoDateLocator(tz=dates.tz, minticks=3, maxticks=7)
    canvas.ax.xaxis.set_major_locator(locator)
    canvas.ax.xaxis.set_major_formatter(date_axes.ConciseDateFormatter(locator, tz=dates.tz))
    return np.asarray(date_axes.date2num(dates.to_pydatetime()))


def _draw_groups(canvas: Canvas, lines: list[_Line], quantity: Label, *, compared: bool) -> None:
    """Draw a statistic by group: lines within their bands over numbers, and else dots with bars."""
    ax = canvas.ax
    arrays = canvas.result.curve_arrays[canvas.metric]
    labels = arrays["position"]
    dates = positions.dates(arrays)
    by_line, limits = groups.bounded([_line_values(arrays, line) for line in lines])
    names = ["estimate" if line.name is None else line.name for line in lines]
    first_colour = 1 if compared else 0
    if groups.are_names(labels):
        shown = labels if dates is None else np.array(dates.astype(str), object)
        groups.draw_dots(canvas, shown, by_line, names, first_colour)
    elif dates is not None:
        groups.draw_lines(canvas, _use_dates(canvas, dates), by_line, names, first_colour)
    else:
        groups.draw_lines(canvas, labels, by_line, names, first_colour)
        if labels.dtype.kind == "i":
            canvas.use_whole_ticks()
    if limits:
        low, high = limits
        margin = (high - low) / 20
        ax.set_ylim((min(low, -margin), max(high, margin)) if compared else limits)
    canvas.label_axes(canvas.label_of(wording.grouped_by(canvas.metadata, canvas.metric)), quantity)


def _quantity(canvas: Canvas) -> Label:
    """Return what the y-axis measures: a histogram's share, or else the metric itself."""
    dimension = canvas.metadata.curves[canvas.metric]
    if dimension == "group":  # the x-axis says by what
        by = wording.grouped_by(canvas.metadata, canvas.metric)
        return canvas.quantity._replace(text=canvas.metric.replace(f", by={by}", ""))
    return Label("share", SHARE) if dimension == "bin" else canvas.quantity


def estimates(canvas: Canvas) -> None:
    """Draw a curve or a histogram, for each policy or along the sweep."""
    _draw(canvas, _policy_lines(canvas), _quantity(canvas), compared=False)


def differences(canvas: Canvas) -> None:
    """Draw each policy's curve or histogram minus that of the first policy."""
    quantity = canvas.difference_label(_quantity(canvas))
    _draw(canvas, _difference_lines(canvas), quantity, compared=True)
    canvas.draw_zero_line()
