"""Estimates and differences over a sweep."""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim import checks
from distsim.errors import InputError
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
    if canvas.record.best is not None and (place := _best(canvas, dims)):
        canvas.key(canvas.ax.plot(*place, "*", color="C3", mec="white", ms=13)[0], "best")


def _best(canvas: Canvas, dims: list[str]) -> list[int] | None:
    """The best point's indices along `dims`, if it is among those shown."""
    sweep = canvas.record.sweep
    place = dict(
        zip(
            sweep,
            np.unravel_index(canvas.record.best or 0, [*map(len, sweep.values())]),
            strict=True,
        )
    )
    shown = all(canvas.chosen.get(dim, index) == index for dim, index in place.items())
    return [int(place[dim]) for dim in dims] if shown else None


def _series(canvas: Canvas, cells: Any, places: Any, style: str, name: str | None) -> None:
    """Estimates with their intervals: as a "line", as "dots", or as "rows" that lie sideways."""
    ax, order = canvas.ax, np.argsort(places, kind="stable")
    places, few = places[order], len(places) <= _MOST_MARKED
    middle, lower, upper = (np.ravel(cells[key])[order] for key in ("estimate", "lower", "upper"))

    def mark(values: Any, form: str, **looks: Any) -> Any:
        return ax.plot(*((values, places) if style == "rows" else (places, values)), form, **looks)[
            0
        ]

    line = mark(middle, ("o-" if few else "-") if style == "line" else "o", ms=4 if few else 1.5)
    if style == "line":
        ax.fill_between(places, lower, upper, color=line.get_color(), alpha=0.25, lw=0)
    else:
        (ax.hlines if style == "rows" else ax.vlines)(
            places, lower, upper, color=line.get_color(), lw=1.5 if few else 0.4
        )
    if name is not None:
        canvas.key(line, name)
    if few and "exact" in cells and cells["exact"].notnull().any():
        canvas.key(mark(np.ravel(cells["exact"])[order], "x", color="black", ms=5), "exact")
    if (unmet := ~np.ravel(cells["converged"])[order]).any():
        ring = mark(
            np.where(unmet, middle, np.nan), "o", mfc="none", color="C3", ms=9 if few else 3
        )
        canvas.key(ring, "not converged")


def _draw(canvas: Canvas, dataset: Any, quantity: str, x: str | None, *, signed: bool) -> None:
    ax, dims, record = canvas.ax, canvas.free(2), canvas.record
    policies = dataset["policy"].values.tolist() if "policy" in canvas.coords else [None]
    if len(dims) == 2 and policies != [None]:
        canvas.chosen.setdefault("policy", int(signed))
    if "policy" in canvas.chosen:
        policies = [canvas.coords["policy"][canvas.chosen["policy"]]]
        if policies[0] not in dataset["policy"]:
            raise InputError("the first policy has no difference from itself.")
    cells = dataset.sel(metric=canvas.metric).isel(
        {k: v for k, v in canvas.chosen.items() if k != "policy"}
    )
    by_policy = {name: cells if name is None else cells.sel(policy=name) for name in policies}
    if len(dims) == 2:
        return _heat_map(canvas, by_policy[policies[0]], dims, quantity, signed=signed)
    if not dims:
        dims, labels = (
            ["policy" if policies != [None] else "model"],
            [each or record.model for each in policies],
        )
        by_policy = {None: cells if policies == [None] else cells.sel(policy=policies)}
        numbers = None
    else:
        labels = canvas.coords[dims[0]]
        along = dims[0] if x is None else checks.choice("parameter", x, [*dims, *record.listed])
        numbers = dataset[along].values
        numeric = numbers.dtype.kind in "if" and np.isfinite(numbers).all()
        numbers = numbers if numeric and (x or not record.listed) else None
    style = "rows" if len(labels) <= _MOST_NAMED else "dots"
    if numbers is not None:
        style = "dots" if record.listed else "line"
    shifts = (np.arange(len(by_policy)) - (len(by_policy) - 1) / 2) * 0.6 / len(by_policy)
    for (name, own), shift in zip(by_policy.items(), shifts, strict=True):
        _series(
            canvas, own, np.arange(len(labels)) + shift if numbers is None else numbers, style, name
        )
    if style == "rows":
        canvas.categories(ax.yaxis, labels, _MOST_NAMED)
        ax.set_ylim(len(labels) - 0.5, -0.5)
    elif numbers is None:
        canvas.categories(ax.xaxis, labels, 5)
    elif numbers.dtype.kind == "i":
        ax.xaxis.get_major_locator().set_params(integer=True)
    canvas.axes(*((quantity, dims[0]) if style == "rows" else (x or dims[0], quantity)))
    if signed:
        (ax.axvline if style == "rows" else ax.axhline)(0, color="0.3", lw=1, ls="--")
    if record.best is not None and dims[0] in record.sweep and (place := _best(canvas, dims)):
        spot = [
            place[0] if numbers is None else numbers[place[0]],
            cells["estimate"].values[place[0]],
        ]
        canvas.key(
            ax.plot(*spot[:: -1 if style == "rows" else 1], "*", color="C3", ms=13)[0], "best"
        )
    lowest, highest = cells["lower"].min(), cells["upper"].max()
    if record.study == "restart" and 0 < 100 * lowest < highest:
        (ax.set_xscale if style == "rows" else ax.set_yscale)("log")
    return None


def estimates(canvas: Canvas, x: str | None = None) -> None:
    _draw(canvas, canvas.result.summary, canvas.metric, x, signed=False)


def differences(canvas: Canvas, x: str | None = None) -> None:
    quantity = f"{short(canvas.metric, 16)} minus {short(canvas.coords['policy'][0], 11)}"
    _draw(canvas, canvas.result.differences, quantity, x, signed=True)
