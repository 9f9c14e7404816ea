"""Estimates and differences over a sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from distsim.errors import InputError
from distsim.results import digits, named_dims
from distsim.results.plots.canvas import Canvas
from distsim.results.plots.labels import PLAIN_TEXT, set_category_ticks, wrapped
from distsim.util import checks
from distsim.util.arrays import Array
from distsim.util.grid import indices_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.lines import Line2D

# A "line" joins the estimates within a band. "dots" have upright bars, and "rows" lie sideways.
Style = Literal["line", "dots", "rows"]

_MAX_ROWS = 14  # more names than this cannot be read down the side
_MAX_LINES = 6  # against a threshold, beyond which a heat map is easier to read
_MAX_LARGE_MARKERS = 30
_POLICY_SPREAD = 0.6  # of the gap between two labels, in which the policies stand side by side
_LOG_SCALE_RATIO = 100  # of the greatest to the least probability


def _best_indices(canvas: Canvas, dims: list[str]) -> list[int] | None:
    """Return the best point's indices along `dims`, if there is one among the points shown."""
    if canvas.metadata.best is None:
        return None
    indices = indices_of(canvas.metadata.best, canvas.metadata.sweep)
    for dim, index in indices.items():
        if dim in canvas.fixed and canvas.fixed[dim] != index:
            return None
    return [indices[dim] for dim in dims]


def _word_for_best(canvas: Canvas) -> str:
    """Return what the legend calls the point of a decision. The cheapest need not be the best."""
    return "chosen" if "meets" in canvas.metadata.variables else "best"


def _draw_heat_map(
    canvas: Canvas, cells: xr.Dataset, dims: list[str], quantity: str, *, compared: bool
) -> None:
    """Draw the estimates over two dimensions by colour. Differences are white at zero."""
    ax = canvas.ax
    x_dim, y_dim = dims
    values = cells["estimate"].transpose(y_dim, x_dim).values
    colours = {}
    if compared:
        largest = np.abs(np.nan_to_num(values)).max() or 1.0
        colours = {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    image = ax.imshow(values, origin="lower", aspect="auto", interpolation="nearest", **colours)
    colour_bar = ax.figure.colorbar(image, ax=ax)
    colour_bar.set_label(wrapped(quantity), **PLAIN_TEXT)
    set_category_ticks(ax.xaxis, canvas.coords[x_dim], max_ticks=5)
    set_category_ticks(ax.yaxis, canvas.coords[y_dim], max_ticks=10)
    canvas.label_axes(x_dim, y_dim)
    best = _best_indices(canvas, dims)
    if best:
        (star,) = ax.plot(*best, "*", color="C3", mec="white", ms=13)
        canvas.add_to_legend(star, _word_for_best(canvas))


def _mark(
    canvas: Canvas, positions: Array, values: Array, style: Style, marker: str, **looks: object
) -> Line2D:
    """Plot values against their positions, which run down the side if the style is "rows"."""
    if style == "rows":
        (line,) = canvas.ax.plot(values, positions, marker, **looks)
    else:
        (line,) = canvas.ax.plot(positions, values, marker, **looks)
    return line


def _draw_series(
    canvas: Canvas, cells: xr.Dataset, positions: Array, style: Style, name: str | None
) -> None:
    """Draw one series of estimates with their intervals, any exact values, and unmet targets."""
    order = np.argsort(positions, kind="stable")
    positions = positions[order]
    few = len(positions) <= _MAX_LARGE_MARKERS

    def in_order(variable: str) -> Array:
        return np.ravel(cells[variable])[order]

    estimates = in_order("estimate")
    marker = "o"
    if style == "line":
        marker = "o-" if few else "-"
    line = _mark(canvas, positions, estimates, style, marker, ms=4 if few else 1.5)
    lower = in_order("lower")
    upper = in_order("upper")
    colour = line.get_color()
    draw_bars = canvas.ax.hlines if style == "rows" else canvas.ax.vlines
    if style == "line":
        interval = canvas.ax.fill_between(positions, lower, upper, color=colour, alpha=0.25, lw=0)
    else:
        interval = draw_bars(positions, lower, upper, color=colour, lw=1.5 if few else 0.4)
    if name is not None:
        canvas.add_to_legend(line, name)
    if "simulation_half_width" in cells:
        canvas.add_to_legend(interval, "real system")
        error = in_order("simulation_half_width")
        ends = estimates - error, estimates + error
        bars = draw_bars(positions, *ends, color="black", lw=7 if few else 1, zorder=1.9)
        canvas.add_to_legend(bars, "simulation alone")

    if few and "exact" in cells and cells["exact"].notnull().any():
        crosses = _mark(canvas, positions, in_order("exact"), style, "x", color="black", ms=5)
        canvas.add_to_legend(crosses, "exact")
    unmet = ~in_order("converged")
    if unmet.any():
        ringed = np.where(unmet, estimates, np.nan)
        size = 9 if few else 3
        rings = _mark(canvas, positions, ringed, style, "o", mfc="none", color="C3", ms=size)
        canvas.add_to_legend(rings, "not converged")


def _style_for_names(labels: list[object]) -> Style:
    """Return how to draw points that have names, and no place on a numeric axis."""
    return "rows" if len(labels) <= _MAX_ROWS else "dots"


def _set_name_ticks(canvas: Canvas, labels: list[object], style: Style) -> None:
    """Write the points' names down the side, from the top, or else along the bottom."""
    if style == "rows":
        set_category_ticks(canvas.ax.yaxis, labels, _MAX_ROWS)
        canvas.ax.set_ylim(len(labels) - 0.5, -0.5)
    else:
        set_category_ticks(canvas.ax.xaxis, labels, max_ticks=5)


def _label_and_scale(
    canvas: Canvas, cells: xr.Dataset, position_label: str, quantity: str, style: Style
) -> None:
    """Label both axes. Rare events whose probabilities differ widely get a logarithmic scale."""
    if style == "rows":
        canvas.label_axes(quantity, position_label)
        set_scale = canvas.ax.set_xscale
    else:
        canvas.label_axes(position_label, quantity)
        set_scale = canvas.ax.set_yscale
    if not canvas.metadata.traits.rare:
        return
    if 0 < _LOG_SCALE_RATIO * cells["lower"].min() < cells["upper"].max():
        set_scale("log")


def _numeric_positions(canvas: Canvas, cells: xr.Dataset, dim: str, x: str | None) -> Array | None:
    """Return the points' labels along `dim`, or their parameter `x`. If those are names, None."""
    scenario_coords = canvas.metadata.scenario_coords
    name = dim
    if x is not None:
        name = checks.choice("parameter", x, [dim, *scenario_coords])
    if scenario_coords and not x:  # a scenario's number is only a name
        return None
    values = cells[name].values
    if values.dtype.kind in "if" and np.isfinite(values).all():
        return values
    return None


def _draw_along(canvas: Canvas, cells: xr.Dataset, dim: str, quantity: str, x: str | None) -> Style:
    """Draw a series for each policy along one dimension, and return the style that was used."""
    labels = canvas.display_labels(dim)
    numbers = _numeric_positions(canvas, cells, dim, x)
    if numbers is None:
        style = _style_for_names(labels)
        positions = np.arange(len(labels))
    else:
        style = "dots" if canvas.metadata.scenario_coords else "line"
        positions = numbers

    policies = cells["policy"].values.tolist() if "policy" in cells.dims else [None]
    for index, policy in enumerate(policies):
        shift = 0.0
        if numbers is None:
            middle = (len(policies) - 1) / 2
            shift = (index - middle) * _POLICY_SPREAD / len(policies)
        series = cells if policy is None else cells.sel(policy=policy)
        _draw_series(canvas, series, positions + shift, style, policy)

    if numbers is None:
        _set_name_ticks(canvas, labels, style)
    elif numbers.dtype.kind == "i":
        canvas.use_whole_ticks()
    best = _best_indices(canvas, [dim])
    if best:
        estimate = cells["estimate"].values[best[0]]
        star = _mark(canvas, positions[best[0]], estimate, style, "*", color="C3", ms=13)
        canvas.add_to_legend(star, _word_for_best(canvas))
    _label_and_scale(canvas, cells, x or dim, quantity, style)
    return style


def _dims_for_lines(canvas: Canvas, dims: list[str]) -> list[str] | None:
    """Return two dimensions as the one along the x-axis and the one with a line for each label.

    That suits a number in the metric's expression, such as a threshold, beside a few labels.
    """
    named = named_dims.named_by(canvas.metadata, canvas.metric)
    longest_first = sorted(dims, key=lambda dim: -len(canvas.coords[dim]))
    for along, across in (longest_first, longest_first[::-1]):
        labels = canvas.metadata.sweep[along]
        are_numbers = labels.dtype.kind in "if" and np.isfinite(labels).all()
        if along in named and are_numbers and len(canvas.coords[across]) <= _MAX_LINES:
            return [along, across]
    return None


def _draw_lines(canvas: Canvas, cells: xr.Dataset, dims: list[str], quantity: str) -> None:
    """Draw a line along the first dimension for each label of the second."""
    along, across = dims
    positions = cells[along].values
    for index, label in enumerate(canvas.coords[across]):
        name = f"{across} = {digits.label(label)}"
        _draw_series(canvas, cells.isel({across: index}), positions, "line", name)
    if positions.dtype.kind == "i":
        canvas.use_whole_ticks()
    best = _best_indices(canvas, dims)
    if best:
        estimate = cells["estimate"].transpose(*dims).values[*best]
        star = _mark(canvas, positions[best[0]], estimate, "line", "*", color="black", ms=13)
        canvas.add_to_legend(star, _word_for_best(canvas))
    _label_and_scale(canvas, cells, along, quantity, "line")


def _draw_at_one_point(canvas: Canvas, cells: xr.Dataset, quantity: str) -> Style:
    """Draw the policies side by side, or the model alone, and return the style that was used."""
    if "policy" in cells.dims:
        position_label = "policy"
        labels = cells["policy"].values.tolist()
    else:
        position_label = "model"
        labels = [canvas.metadata.model]
    style = _style_for_names(labels)
    _draw_series(canvas, cells, np.arange(len(labels)), style, name=None)
    _set_name_ticks(canvas, labels, style)
    _label_and_scale(canvas, cells, position_label, quantity, style)
    return style


def _shown_cells(canvas: Canvas, dataset: xr.Dataset, *, compared: bool) -> xr.Dataset:
    """Return the metric's part of the dataset, at the labels that the canvas has fixed."""
    index: dict[str, int | list[int]] = dict(canvas.fixed)
    if "policy" in canvas.fixed:
        policy = canvas.fixed["policy"]
        if compared:
            if policy == 0:
                raise InputError("the first policy has no difference from itself.")
            policy -= 1  # the differences lack the first policy
        index["policy"] = [policy]  # a list keeps the dimension, and so the policy's name
    return dataset.sel(metric=canvas.metric).isel(index)


def _draw(
    canvas: Canvas, dataset: xr.Dataset, quantity: str, x: str | None, *, compared: bool
) -> None:
    """Draw the summary or, if `compared`, the differences, over up to two sweep dimensions."""
    dims = canvas.choose_dims(2)
    if len(dims) == 2 and "policy" in canvas.coords:  # there is room for one policy
        canvas.fixed.setdefault("policy", 1 if compared else 0)
    cells = _shown_cells(canvas, dataset, compared=compared)
    style: Style = "line"
    if len(dims) == 2:
        dims_for_lines = _dims_for_lines(canvas, dims)
        if not dims_for_lines:
            _draw_heat_map(canvas, cells.squeeze(), dims, quantity, compared=compared)
            return
        _draw_lines(canvas, cells.squeeze(), dims_for_lines, quantity)
    elif dims:
        style = _draw_along(canvas, cells, dims[0], quantity, x)
    else:
        style = _draw_at_one_point(canvas, cells, quantity)
    if compared:
        canvas.draw_zero_line(upright=style == "rows")


def estimates(canvas: Canvas, x: str | None = None) -> None:
    """Draw the estimates with their intervals. Listed scenarios may lie along the parameter `x`."""
    _draw(canvas, canvas.result.summary, canvas.metric, x, compared=False)


def differences(canvas: Canvas, x: str | None = None) -> None:
    """Draw each policy minus the first. Listed scenarios may lie along the parameter `x`."""
    dataset = canvas.result.differences
    assert dataset is not None
    _draw(canvas, dataset, canvas.difference_label(canvas.metric), x, compared=True)
