"""Estimates and differences over a sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from distsim.errors import InputError
from distsim.results import named_dims, scenarios
from distsim.results.plots import rows
from distsim.results.plots.canvas import Canvas
from distsim.results.plots.labels import Label
from distsim.results.plots.ticks import MOST_NAMES
from distsim.util import checks
from distsim.util.arrays import Array
from distsim.util.grid import indices_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.lines import Line2D

# A "line" joins the estimates within a band. "dots" have upright bars, and "rows" lie sideways.
Style = Literal["line", "dots", "rows"]

MAX_SERIES = 10  # for which there are colours
_MOST_UNRANKED = 14  # scenarios with names
_MAX_LINES = 6  # against a threshold, beyond which a heat map is easier to read
_MAX_LARGE_MARKERS = MOST_NAMES
_DOT_PITCH = 0.1  # inches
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


def _draw_heat_map(
    canvas: Canvas, cells: xr.Dataset, dims: list[str], quantity: Label, *, compared: bool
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
    canvas.colour_bar = ax.figure.colorbar(image, ax=ax)
    canvas.colour_label = quantity
    canvas.name_cells(x_dim, y_dim)
    best = _best_indices(canvas, dims)
    if best:
        canvas.mark_best(best[0], best[1])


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
    canvas: Canvas,
    cells: xr.Dataset,
    positions: Array,
    style: Style,
    name: str | None,
    colour: str = "C0",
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
    line = _mark(canvas, positions, estimates, style, marker, color=colour, ms=4 if few else 1.5)
    lower = in_order("lower")
    upper = in_order("upper")
    if canvas.metadata.is_run_once:
        lower = upper = np.full(len(estimates), np.nan)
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


def _label_and_scale(
    canvas: Canvas, cells: xr.Dataset, position_label: Label, quantity: Label, style: Style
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
    return values if scenarios.are_numbers(values) else None


def _draw_along(
    canvas: Canvas, cells: xr.Dataset, dim: str, quantity: Label, x: str | None
) -> Style:
    """Draw a series for each policy along one dimension, and return the style that was used."""
    labels = canvas.display_labels(dim)
    numbers = _numeric_positions(canvas, cells, dim, x)
    if numbers is None:
        style: Style = "rows"
        positions = np.arange(len(labels))
    else:
        style = "dots" if canvas.metadata.scenario_coords else "line"
        positions = numbers

    policies = cells["policy"].values.tolist() if "policy" in cells.dims else [None]
    if len(policies) > MAX_SERIES:
        canvas.remarks.append(f"The first {MAX_SERIES} of {len(policies):,} policies.")
        policies = policies[:MAX_SERIES]
    for index, policy in enumerate(policies):
        shift = 0.0
        if numbers is None:
            middle = (len(policies) - 1) / 2
            shift = (index - middle) * _POLICY_SPREAD / len(policies)
        series = cells if policy is None else cells.sel(policy=policy)
        # A policy has one colour, in the pictures of its estimates and of its differences.
        colour = 0 if policy is None else canvas.coords["policy"].index(policy)
        _draw_series(canvas, series, positions + shift, style, policy, f"C{colour}")

    if numbers is None:
        canvas.name_rows(labels)
        if canvas.room.can_grow:
            dots = min(len(labels), MOST_NAMES) * len(policies)
            canvas.room.data_height = max(canvas.room.data_height, _DOT_PITCH * dots)
    elif numbers.dtype.kind == "i":
        canvas.use_whole_ticks()
    best = _best_indices(canvas, [dim])
    if best:
        place = positions[best[0]], cells["estimate"].values[best[0]]
        canvas.mark_best(*(place[::-1] if style == "rows" else place))
    position_label = Label(dim) if numbers is None else canvas.label_of(x or dim)
    _label_and_scale(canvas, cells, position_label, quantity, style)
    return style


def _dims_for_lines(canvas: Canvas, dims: list[str], x: str | None) -> list[str] | None:
    """Return two dimensions as the one along the x-axis and the one with a line for each label.

    That suits a number in the metric's expression, such as a threshold, beside a few labels. It
    also suits the parameter `x`, if that was asked for.
    """
    named = named_dims.named_by(canvas.metadata, canvas.metric)
    longest_first = sorted(dims, key=lambda dim: -len(canvas.coords[dim]))
    for along, across in (longest_first, longest_first[::-1]):
        line_count = len(canvas.coords[across])
        if x in dims:
            suits = along == x and line_count <= MAX_SERIES
        else:
            suits = along in named and line_count <= _MAX_LINES
        if suits and scenarios.are_numbers(canvas.metadata.sweep[along]):
            return [along, across]
    return None


def _draw_lines(canvas: Canvas, cells: xr.Dataset, dims: list[str], quantity: Label) -> None:
    """Draw a line along the first dimension for each label of the second."""
    along, across = dims
    positions = cells[along].values
    for index, label in enumerate(canvas.display_labels(across)):
        name = f"{across} = {label}"
        _draw_series(canvas, cells.isel({across: index}), positions, "line", name, f"C{index}")
    if positions.dtype.kind == "i":
        canvas.use_whole_ticks()
    best = _best_indices(canvas, dims)
    if best:
        estimate = cells["estimate"].transpose(*dims).values[*best]
        canvas.mark_best(positions[best[0]], estimate, colour="black")
    _label_and_scale(canvas, cells, canvas.label_of(along), quantity, "line")


def _draw_at_one_point(canvas: Canvas, cells: xr.Dataset, quantity: Label) -> None:
    """Draw the policies in rows, or the model alone."""
    if "policy" in cells.dims:
        position_label = "policy"
        labels = cells["policy"].values.tolist()
    else:
        position_label = "model"
        labels = [canvas.metadata.model]
    _draw_series(canvas, cells, np.arange(len(labels)), "rows", name=None)
    canvas.name_rows(labels)
    _label_and_scale(canvas, cells, Label(position_label), quantity, "rows")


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
    canvas: Canvas, dataset: xr.Dataset, quantity: Label, x: str | None, *, compared: bool
) -> None:
    """Draw the summary or, if `compared`, the differences, over up to two sweep dimensions."""
    dims = canvas.choose_dims(2)
    if len(dims) == 2 and "policy" in canvas.coords:  # there is room for one policy
        canvas.fixed.setdefault("policy", 1 if compared else 0)
    cells = _shown_cells(canvas, dataset, compared=compared)
    style: Style = "line"
    if len(dims) == 2:
        dims_for_lines = _dims_for_lines(canvas, dims, x)
        if not dims_for_lines:
            _draw_heat_map(canvas, cells.squeeze(), dims, quantity, compared=compared)
            return
        _draw_lines(canvas, cells.squeeze(), dims_for_lines, quantity)
    elif dims:
        style = _draw_along(canvas, cells, dims[0], quantity, x)
    else:
        style = "rows"
        _draw_at_one_point(canvas, cells, quantity)
    if compared:
        canvas.draw_zero_line(upright=style == "rows")


def _is_better_ranked(canvas: Canvas) -> bool:
    """Return whether the points have only names, and are many or the subject of a selection."""
    metadata = canvas.metadata
    dims = canvas.varying_dims()
    if len(dims) != 1 or metadata.policies:
        return False
    labels = metadata.sweep[dims[0]]
    has_names = bool(metadata.scenario_coords) or not scenarios.are_numbers(labels)
    has_estimates = bool(canvas.result.summary["n"].sel(metric=canvas.metric).any())
    return has_names and has_estimates and (len(labels) > _MOST_UNRANKED or bool(metadata.ranked))


def estimates(canvas: Canvas, x: str | None = None) -> None:
    """Draw the estimates with their intervals, along the parameter `x` if that is given."""
    if x is None and _is_better_ranked(canvas):
        rows.ranking(canvas)
    else:
        _draw(canvas, canvas.result.summary, canvas.quantity, x, compared=False)


def differences(canvas: Canvas, x: str | None = None) -> None:
    """Draw each policy minus the first, along the parameter `x` if that is given."""
    dataset = canvas.result.differences
    assert dataset is not None
    _draw(canvas, dataset, canvas.difference_label(canvas.quantity), x, compared=True)
