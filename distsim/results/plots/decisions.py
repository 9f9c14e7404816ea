"""Requirements against cost, and sensitivity indices."""

from __future__ import annotations

import numpy as np

from distsim.expressions.requirements import requirements
from distsim.grid import labels_of
from distsim.results.plots.canvas import TEXT, Canvas, short

_MOST_BARS = 20


def _places(canvas: Canvas) -> tuple[str, np.ndarray]:
    """The cost or, with none, the one swept number or the sweep's order."""
    summary, sweep = canvas.result.summary.sel(metric=canvas.metric), canvas.metadata.sweep
    if "cost" in summary.data_vars:
        return "cost", summary["cost"].values.ravel()
    (dim, labels), *others = sweep.items()
    if not others and labels.dtype.kind in "if" and np.isfinite(labels).all():
        return dim, labels
    return "place in the sweep", np.arange(summary["n"].size)


def requirement(canvas: Canvas) -> None:
    ax, options, (along, x) = canvas.ax, canvas.result.options, _places(canvas)
    cells = canvas.result.summary.sel(metric=canvas.metric)
    y, lower, upper, meets = (
        cells[k].values.ravel() for k in ("estimate", "lower", "upper", "meets")
    )
    finite = np.concatenate([each[np.isfinite(each)] for each in (y, lower, upper)] + [[0.0]])
    reach = 0.2 * np.ptp(finite)  # a bar with no end goes past all others
    endless = {"v": np.isneginf(lower), "^": np.isposinf(upper)}
    lower, upper = (
        each.clip(finite.min() - reach, finite.max() + reach) for each in (lower, upper)
    )
    shown = np.ones(len(x), bool)
    if canvas.chosen:
        grid = np.indices(cells["n"].shape).reshape(-1, len(x))
        for dim, index in zip(canvas.metadata.sweep, grid, strict=True):
            shown &= index == canvas.chosen.get(dim, index)
    size = 4 if np.isfinite(y).sum() < 60 else 2.5
    for name, colour, own in (
        ("met", "C0", meets == 1),
        ("missed", "C1", meets == 0),
        ("not settled", "0.6", np.isnan(meets)),
    ):
        if (own := own & shown & np.isfinite(y)).any():
            ax.vlines(x[own], lower[own], upper[own], color=colour, lw=size / 4)
            for (head, some), end in zip(endless.items(), (lower, upper), strict=True):
                ax.plot(x[own & some], end[own & some], head, color=colour, ms=size)
            canvas.key(ax.plot(x[own], y[own], "o", color=colour, ms=size)[0], name)
    for each, tolerance in zip(requirements(options["require"]), options["tolerance"], strict=True):
        if each.statistic == canvas.metric:
            ax.axhspan(each.limit - tolerance, each.limit + tolerance, color="0.88", zorder=0)
            canvas.key(ax.axhline(each.limit, color="0.2", lw=1, ls="--"), "limit")
    if (best := canvas.metadata.best) is not None and shown[best]:
        canvas.key(ax.plot(x[best], y[best], "*", color="C3", mec="white", ms=14)[0], "chosen")
        own = labels_of(best, {dim: canvas.names(dim) for dim in canvas.metadata.sweep})
        text = short(
            ", ".join(v if "=" in str(v) else f"{k}={short(v)}" for k, v in own.items()), 44
        )
        ax.set_title(f"★ {text}", fontsize="small", loc="right", color="C3", **TEXT)
    if (x % 1 == 0).all():
        ax.xaxis.get_major_locator().set_params(integer=True)
    canvas.axes(along, canvas.metric)


def indices(canvas: Canvas) -> None:
    cell, ax, (factor, index) = canvas.cell, canvas.ax, canvas.metadata.parts
    cell = cell.isel(
        {factor: np.argsort(-cell["estimate"].values[:, 1], kind="stable")[:_MOST_BARS]}
    )
    places = np.arange(cell.sizes[factor])
    for name, shift, colour in ("total", -0.19, "C0"), ("first", 0.19, "#9ecae1"):
        own = cell.sel({index: name})
        canvas.key(
            ax.barh(places + shift, own["estimate"], 0.36, color=colour),
            {"first": "alone (first)"}.get(name, "in all (total)"),
        )
        ax.hlines(places + shift, own["lower"], own["upper"], color="0.15", lw=1.2)
    canvas.categories(ax.yaxis, cell[factor].values.tolist(), _MOST_BARS)
    ax.set_ylim(len(places) - 0.4, -0.6)
    ax.axvline(0, color="0.3", lw=0.8)
    canvas.axes(f"share of the variance of {short(canvas.metric, 22)}", factor)
