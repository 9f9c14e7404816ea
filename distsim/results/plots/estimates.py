"""Estimates and differences over a sweep."""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim import checks
from distsim.errors import InputError
from distsim.grid import indices_of
from distsim.results.plots.canvas import TEXT, Canvas, short

_MOST_NAMED, _MOST_MARKED = 14, 30


def _heat_map(canvas: Canvas, cells: Any, dims: list[str], quantity: str, *, signed: bool) -> None:
    values = cells["estimate"].transpose(*dims[::-1]).values
    reach = np.abs(np.nan_to_num(values)).max() or 1.0
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {}
    image = canvas.ax.imshow(
        values, origin="lower", aspect="auto", interpolation="nearest", **colours
    )
    canvas.ax.figure.colorbar(image, ax=canvas.ax).set_label(short(quantity), **TEXT)
    canvas.categories(canvas.ax.xaxis, canvas.coords[dims[0]], 5)
    canvas.categories(canvas.ax.yaxis, canvas.coords[dims[1]], 10)
    canvas.axes(*dims)
    if place := _best(canvas, dims):
        canvas.key(canvas.ax.plot(*place, "*", color="C3", mec="white", ms=13)[0], "best")


def _best(canvas: Canvas, dims: list[str]) -> list[int] | None:
    """The best point's indices along `dims`, if there is one among those shown."""
    if canvas.metadata.best is None:
        return None
    place = indices_of(canvas.metadata.best, canvas.metadata.sweep)
    shown = all(canvas.chosen.get(dim, index) == index for dim, index in place.items())
    return [place[dim] for dim in dims] if shown else None


def _series(canvas: Canvas, cells: Any, places: Any, style: str, name: str | None) -> None:
    """Estimates with their intervals: as a "line", as "dots", or as "rows" that lie sideways."""
    ax, order = canvas.ax, np.argsort(places, kind="stable")
    places, few = places[order], len(places) <= _MOST_MARKED
    middle, lower, upper = (np.ravel(cells[key])[order] for key in ("estimate", "lower", "upper"))

    def mark(values: Any, form: str, **looks: Any) -> Any:
        xy = (values, places) if style == "rows" else (places, values)
        return ax.plot(*xy, form, **looks)[0]

    line = mark(middle, ("o-" if few else "-") if style == "line" else "o", ms=4 if few else 1.5)
    if style == "line":
        ax.fill_between(places, lower, upper, color=line.get_color(), alpha=0.25, lw=0)
    else:
        bars = ax.hlines if style == "rows" else ax.vlines
        bars(places, lower, upper, color=line.get_color(), lw=1.5 if few else 0.4)
    if name is not None:
        canvas.key(line, name)
    if few and "exact" in cells and cells["exact"].notnull().any():
        canvas.key(mark(np.ravel(cells["exact"])[order], "x", color="black", ms=5), "exact")
    if (unmet := ~np.ravel(cells["converged"])[order]).any():
        rings = np.where(unmet, middle, np.nan)
        canvas.key(mark(rings, "o", mfc="none", color="C3", ms=9 if few else 3), "not converged")


def _finish(canvas: Canvas, cells: Any, along: str, quantity: str, *, sideways: bool) -> None:
    canvas.axes(*((quantity, along) if sideways else (along, quantity)))
    if canvas.metadata.kind.rare and 0 < 100 * cells["lower"].min() < cells["upper"].max():
        (canvas.ax.set_xscale if sideways else canvas.ax.set_yscale)("log")


def _numbers(canvas: Canvas, cells: Any, dim: str, x: str | None) -> Any:
    """Where the points lie along the axis, or None if they are only names."""
    listed = canvas.metadata.listed
    numbers = cells[dim if x is None else checks.choice("parameter", x, [dim, *listed])].values
    numeric = numbers.dtype.kind in "if" and np.isfinite(numbers).all()
    return numbers if numeric and (x or not listed) else None


def _along(canvas: Canvas, cells: Any, dim: str, quantity: str, x: str | None) -> bool:
    """One series for each policy along a dimension. Return whether they lie sideways."""
    ax, labels, numbers = canvas.ax, canvas.names(dim), _numbers(canvas, cells, dim, x)
    if numbers is None:
        style = "rows" if len(labels) <= _MOST_NAMED else "dots"
    else:
        style = "dots" if canvas.metadata.listed else "line"
    places = np.arange(len(labels)) if numbers is None else numbers
    policies = cells["policy"].values.tolist() if "policy" in cells.dims else [None]
    for i, name in enumerate(policies):
        shift = (i - (len(policies) - 1) / 2) * 0.6 / len(policies) * (numbers is None)
        _series(
            canvas, cells if name is None else cells.sel(policy=name), places + shift, style, name
        )
    if style == "rows":
        _rows(canvas, labels)
    elif numbers is None:
        canvas.categories(ax.xaxis, labels, 5)
    elif numbers.dtype.kind == "i":
        ax.xaxis.get_major_locator().set_params(integer=True)
    if best := _best(canvas, [dim]):
        spot = [places[best[0]], cells["estimate"].values[best[0]]]
        star = ax.plot(*(spot[::-1] if style == "rows" else spot), "*", color="C3", ms=13)[0]
        canvas.key(star, "best")
    _finish(canvas, cells, x or dim, quantity, sideways=style == "rows")
    return style == "rows"


def _rows(canvas: Canvas, labels: list[Any]) -> None:
    canvas.categories(canvas.ax.yaxis, labels, _MOST_NAMED)
    canvas.ax.set_ylim(len(labels) - 0.5, -0.5)


def _at_one_point(canvas: Canvas, cells: Any, quantity: str) -> bool:
    """The policies side by side, or the model alone. Return whether they lie sideways."""
    compared = "policy" in cells.dims
    labels = cells["policy"].values.tolist() if compared else [canvas.metadata.model]
    sideways = len(labels) <= _MOST_NAMED
    _series(canvas, cells, np.arange(len(labels)), "rows" if sideways else "dots", None)
    if sideways:
        _rows(canvas, labels)
    else:
        canvas.categories(canvas.ax.xaxis, labels, 5)
    _finish(canvas, cells, "policy" if compared else "model", quantity, sideways=sideways)
    return sideways


def _draw(canvas: Canvas, dataset: Any, quantity: str, x: str | None, *, signed: bool) -> None:
    dims = canvas.free(2)
    if len(dims) == 2 and "policy" in canvas.coords:
        canvas.chosen.setdefault("policy", int(signed))
    index: dict[str, Any] = dict(canvas.chosen)
    if "policy" in index:
        if signed and not index["policy"]:
            raise InputError("the first policy has no difference from itself.")
        index["policy"] = [index["policy"] - signed]
    cells = dataset.sel(metric=canvas.metric).isel(index)
    if len(dims) == 2:
        _heat_map(canvas, cells.squeeze(), dims, quantity, signed=signed)
        return
    if dims:
        sideways = _along(canvas, cells, dims[0], quantity, x)
    else:
        sideways = _at_one_point(canvas, cells, quantity)
    if signed:
        (canvas.ax.axvline if sideways else canvas.ax.axhline)(0, color="0.3", lw=1, ls="--")


def estimates(canvas: Canvas, x: str | None = None) -> None:
    _draw(canvas, canvas.result.summary, canvas.metric, x, signed=False)


def differences(canvas: Canvas, x: str | None = None) -> None:
    quantity = f"{short(canvas.metric, 16)} minus {short(canvas.coords['policy'][0], 11)}"
    _draw(canvas, canvas.result.differences, quantity, x, signed=True)
