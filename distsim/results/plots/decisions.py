"""Performance and requirements against cost, and sensitivity indices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from distsim.expressions.requirements import requirements
from distsim.results import scenarios
from distsim.results.plots.canvas import Canvas
from distsim.results.units import COST
from distsim.util.arrays import Array, Mask

if TYPE_CHECKING:
    import xarray as xr

_MAX_FACTORS = 20
_CROWDED = 60  # from so many points on, the markers are smaller


def _x_axis(canvas: Canvas, cells: xr.Dataset) -> tuple[str, Array]:
    """Return the x-axis' name, and each point's place on it.

    That is the cost or, with none, the one swept number or the sweep's order.
    """
    if "cost" in cells.data_vars:
        return "cost", cells["cost"].values.ravel()
    (dim, labels), *other_dims = canvas.metadata.sweep.items()
    if not other_dims and scenarios.are_numbers(labels):
        return dim, labels
    return "place in the sweep", np.arange(cells["n"].size)


def _shown_points(canvas: Canvas, cells: xr.Dataset) -> Mask:
    """Return which sweep points have the labels that the canvas has fixed."""
    point_count = cells["n"].size
    shown = np.ones(point_count, bool)
    if canvas.fixed:
        indices = np.indices(cells["n"].shape).reshape(-1, point_count)
        for dim, index_by_point in zip(canvas.metadata.sweep, indices, strict=True):
            if dim in canvas.fixed:
                shown &= index_by_point == canvas.fixed[dim]
    return shown


def _draw_verdicts(canvas: Canvas, cells: xr.Dataset, x: Array, shown: Mask) -> None:
    """Draw the shown points' estimates and intervals, coloured by whether they met the limits."""
    ax = canvas.ax
    estimates = cells["estimate"].values.ravel()
    lower = cells["lower"].values.ravel()
    upper = cells["upper"].values.ravel()
    meets = cells["meets"].values.ravel()

    # A bar with no end goes past all others, and gets an arrowhead.
    heights = np.concatenate([estimates, lower, upper, [0.0]])
    finite = heights[np.isfinite(heights)]
    overshoot = 0.2 * np.ptp(finite)
    floor = finite.min() - overshoot
    ceiling = finite.max() + overshoot
    bottoms = lower.clip(floor, ceiling)
    tops = upper.clip(floor, ceiling)

    size = 4 if np.isfinite(estimates).sum() < _CROWDED else 2.5
    best = canvas.metadata.best
    is_decided = best is not None and bool(cells["converged"].all())
    has_star = np.arange(len(meets)) == best  # which would hide its dot
    verdicts = [
        ("met", "C0", meets == 1),
        ("missed", "C1", meets == 0),
        ("not needed" if is_decided else "not settled", "0.6", np.isnan(meets)),
    ]
    for verdict, colour, has_verdict in verdicts:
        points = has_verdict & shown & np.isfinite(estimates)
        if not points.any():
            continue
        ax.vlines(x[points], bottoms[points], tops[points], color=colour, lw=size / 4)
        open_below = points & np.isneginf(lower)
        open_above = points & np.isposinf(upper)
        ax.plot(x[open_below], bottoms[open_below], "v", color=colour, ms=size)
        ax.plot(x[open_above], tops[open_above], "^", color=colour, ms=size)
        (dots,) = ax.plot(x[points], estimates[points], "o", color=colour, ms=size)
        if (points & ~has_star).any():
            canvas.add_to_legend(dots, verdict)


def _draw_limits(canvas: Canvas) -> None:
    """Draw each limit on the metric, within a band as wide as its tolerance."""
    options = canvas.result.options
    required = requirements(options["require"])
    for condition, tolerance in zip(required, options["tolerance"], strict=True):
        if condition.statistic == canvas.metric:
            limit = condition.limit
            canvas.ax.axhspan(limit - tolerance, limit + tolerance, color="0.88", zorder=0)
            line = canvas.ax.axhline(limit, color="0.2", lw=1, ls="--")
            canvas.add_to_legend(line, "limit")


def _finish_against(canvas: Canvas, cells: xr.Dataset, x_name: str, x: Array, shown: Mask) -> None:
    """Mark and name the chosen point if it is shown, and label the axes."""
    best = canvas.metadata.best
    if best is not None and shown[best]:
        canvas.mark_best(x[best], cells["estimate"].values.ravel()[best])
        canvas.remarks.append(f"★ {scenarios.phrase(canvas.metadata, best, canvas.units)}")
    if (x % 1 == 0).all():
        canvas.use_whole_ticks()
    canvas.label_axes(canvas.label_of(x_name), canvas.quantity)


def requirement(canvas: Canvas) -> None:
    """Draw a required statistic against the cost, with its limit and the point that was chosen."""
    cells = canvas.result.summary.sel(metric=canvas.metric)
    x_name, x = _x_axis(canvas, cells)
    shown = _shown_points(canvas, cells)
    _draw_verdicts(canvas, cells, x, shown)
    _draw_limits(canvas)
    _finish_against(canvas, cells, x_name, x, shown)


def _draw_frontier(canvas: Canvas, costs: Array, estimates: Array) -> None:
    """Draw steps along the best estimate that each cost can buy."""
    order = np.argsort(costs, kind="stable")
    better = np.minimum if canvas.result.options["minimize"] else np.maximum
    best_so_far = better.accumulate(estimates[order])
    (steps,) = canvas.ax.step(costs[order], best_so_far, where="post", c="0.5", lw=1, zorder=1)
    canvas.add_to_legend(steps, "best estimate for the cost")


def cost(canvas: Canvas) -> None:
    """Draw each point's estimate and interval against its cost."""
    cells = canvas.result.summary.sel(metric=canvas.metric)
    costs, estimates, lower, upper = (
        cells[name].values.ravel() for name in (COST, "estimate", "lower", "upper")
    )
    shown = _shown_points(canvas, cells) & np.isfinite(estimates)
    size = 4 if shown.sum() < _CROWDED else 2.5
    canvas.ax.vlines(costs[shown], lower[shown], upper[shown], lw=size / 4)
    canvas.ax.plot(costs[shown], estimates[shown], "o", ms=size)
    if scenarios.has_ranking(canvas.result) and canvas.metric == canvas.result.options["metric"]:
        _draw_frontier(canvas, costs[shown], estimates[shown])
    _finish_against(canvas, cells, COST, costs, shown)


def indices(canvas: Canvas) -> None:
    """Draw two bars for each factor, its total and its first-order index, the largest on top."""
    ax = canvas.ax
    factor_dim, index_dim = canvas.metadata.parts
    cell = canvas.summary_cell()
    totals = cell["estimate"].values[:, 1]
    largest = np.argsort(-totals, kind="stable")[:_MAX_FACTORS]
    cell = cell.isel({factor_dim: largest})
    rows = np.arange(len(largest))
    series = [
        ("total", "in all (total)", -0.19, "C0"),
        ("first", "alone (first)", 0.19, "#9ecae1"),
    ]
    for index, legend_label, shift, colour in series:
        shares = cell.sel({index_dim: index})
        bars = ax.barh(rows + shift, shares["estimate"], height=0.36, color=colour)
        canvas.add_to_legend(bars, legend_label)
        ax.hlines(rows + shift, shares["lower"], shares["upper"], color="0.15", lw=1.2)
    canvas.name_rows(cell[factor_dim].values.tolist())
    ax.axvline(0, color="0.3", lw=0.8)
    canvas.label_axes(f"share of the variance of {canvas.metric}", factor_dim)
