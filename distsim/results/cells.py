"""A result's tables as cells of text, for the terminal and for pages alike."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distsim.arrays import Arrays, Integers
from distsim.checks import plain
from distsim.grid import MANY
from distsim.results import digits, wording
from distsim.results.data import ResultData
from distsim.results.metadata import Metadata

if TYPE_CHECKING:
    import xarray as xr

MAX_ROWS, _ENDS = 500, 24
_POSITIONS, _BINS, _MOST_POSITIONS = 10, 40, 100  # that are printed: of one curve, and of a sweep
_COUNTS = {
    "warmup": "warm-up",
    "observations": "observations",
    "dropped": "dropped at",
    "needed": "needed",
}


class Grid(NamedTuple):
    caption: str
    rows: list[tuple[str, ...]]  # the headings first
    labels: int  # the columns on the left that are no figures
    gap: str = ""  # what stands for the rows that are left out of the middle


def _figures(row: Mapping[str, Any], interval: str) -> dict[str, str]:
    estimate, half_width = row["estimate"], row["half_width"]
    lower, upper = (digits.rounded(row[end], half_width) for end in ("lower", "upper"))
    relative = 100 * half_width / abs(estimate) if estimate and half_width else math.nan
    row = {k: x for k, x in row.items() if k != "needed" or x > row["n"]}
    return {
        "estimate": digits.rounded(estimate, half_width),
        "±": digits.rounded(half_width, half_width),
        "±%": digits.significant(relative, 2) if relative < 1000 else "",
        interval: f"[{lower}, {upper}]" if lower else "",
        "n": digits.count(row["n"]),
        "failed": digits.count(row.get("failed") or math.nan),
        **{heading: digits.count(row.get(name, math.nan)) for name, heading in _COUNTS.items()},
        "cost": digits.rounded(row.get("cost", math.nan)),
        "meets": {0: "no", 1: "yes"}.get(row.get("meets", 2), ""),
        "variance ratio": digits.significant(row.get("variance_ratio", math.nan), 3),
        "exact": digits.rounded(row.get("exact", math.nan)),
        "steady state": digits.rounded(row.get("steady_state", math.nan)),
        "": "" if row["converged"] else "not converged",
    }


def _grid(
    caption: str, metadata: Metadata, arrays: Arrays, most: int, only: Integers | None = None
) -> Grid:
    """Of all the cells, or `only` of these."""
    coords = {**metadata.coords}
    if metadata.options["policies"]:  # the first has no difference
        coords["policy"] = coords["policy"][-arrays["n"].shape[1] :]
    # Others are metrics that do not apply there.
    shown = ((arrays["n"] > 0) | ~arrays["converged"]).ravel()
    if not len(rows := np.flatnonzero(shown) if only is None else only[shown[only]]):
        return Grid(caption, [("There is no estimate.",)], 1)
    if (hidden := len(rows) - most) > 0:
        rows = rows[np.r_[: most // 2, -most // 2 : 0]]
    labels: dict[str, Any] = {}
    for dim, index in zip(
        coords, np.unravel_index(rows, [*map(len, coords.values())]), strict=True
    ):
        listed = {k: x[index] for k, (along, x) in metadata.listed.items() if along == dim}
        labels |= {dim: coords[dim][index], **listed}
    records = zip(*(each.flat[rows].tolist() for each in arrays.values()), strict=True)
    interval = f"{digits.percent(metadata.options['confidence'])} interval"
    cells = [_figures(dict(zip(arrays, row, strict=True)), interval) for row in records]
    columns = [[plain(name), *map(digits.label, each.tolist())] for name, each in labels.items()]
    figures = ([name, *(row[name] for row in cells)] for name in cells[0])
    columns += [column for column in figures if any(column[1:])]
    gap = f"… {hidden:,} more rows: see to_dataframe(), or save the result as .csv …" * (hidden > 0)
    return Grid(caption, list(zip(*columns, strict=True)), len(labels), gap)


def _overview(caption: str, metadata: Metadata, arrays: Arrays, most: int) -> Iterator[Grid]:
    """Nobody reads the table of a large sweep, so its ends and its extremes stand for it."""
    values = arrays["estimate"].reshape(count := len(arrays["n"]), -1)
    yield _grid(caption, metadata, arrays, most if count < MANY else _ENDS)
    if count >= MANY and (known := [i for i, x in enumerate(values.T) if not np.isnan(x).all()]):
        points = [find(values[:, i]) for i in known for find in (np.nanargmin, np.nanargmax)]
        caption = f"The least and the greatest of each, among {count:,} points:"
        only = np.array(points) * values.shape[1] + np.repeat(known, 2)
        yield _grid(caption, metadata, arrays, most, only)


def _levels(result: ResultData) -> Grid:
    arrays = (result.arrays[name].ravel() for name in ("threshold", "retrials", "hits"))
    rows = [
        (digits.rounded(a), digits.count(b) or "(level)", digits.count(c))
        for a, b, c in zip(*arrays, strict=True)
    ]
    return Grid("", [("threshold", "retrials", "hits"), *rows], 0)


def _positions(result: ResultData, label: str, curve: xr.Dataset, minus: str, most: int) -> Grid:
    """Evenly spaced ones. All the bins of a histogram are shown, if they are few."""
    from distsim.results.datasets import frame

    names = {str(name).rstrip("_"): name for name in curve.data_vars}
    curve = curve[[names[each] for each in ("estimate", "half_width", "band_lower", "band_upper")]]
    *_, along = curve[names["estimate"]].dims
    count, binned = curve.sizes[along], result.metadata.curves[label] == "bin"
    stride = -(-max(count - 1, 1) // (_BINS if binned else _POSITIONS))
    rows = frame(curve.isel({along: slice(None, None, stride)})).dropna(subset=names["estimate"])
    coords, level = [*rows][:-4], digits.percent(result.options["confidence"])
    shown = f", at one in {stride:,} of its {count:,} {'bins' if binned else 'positions'}"
    caption = f"{label}{minus}{shown * (stride > 1)}:"
    if len(rows) > min(most, _MOST_POSITIONS):
        return Grid(f"{label}{minus}:", [("too large to print: see curves, or plot()",)], 1)
    lines = [(*map(plain, coords), "share" if binned else "estimate", "±", f"{level} band")]
    for *labels, estimate, half_width, lower, upper in rows.itertuples(False, None):
        figures = [digits.rounded(x, half_width) for x in (estimate, half_width, lower, upper)]
        band = f"[{figures[2]}, {figures[3]}]" * bool(figures[2])
        lines.append((*map(digits.label, labels), *figures[:2], band))
    return Grid(caption, lines, len(coords))


def grids(result: ResultData, most: int = MAX_ROWS) -> Iterator[Grid]:
    metadata, ranked = result.metadata, result.metadata.ranked
    if ranked and (run := result.cells["n"].any(axis=(1, 2)).sum()) > 3 * len(ranked):
        caption = f"The {len(ranked)} most promising of the {run:,} points that were run:"
        size = result.cells["n"][0].size
        only = np.add.outer(np.array(ranked) * size, range(size)).ravel()
        yield _grid(caption, metadata, result.cells, most, only)
    else:
        yield from _overview("", metadata, result.cells, most)
    if result.difference_cells:
        yield from _overview(wording.comparison(metadata), metadata, result.difference_cells, most)
    for label, curve in result.curves.items():
        yield _positions(result, label, curve, "", most)
        if compared := result.curve_differences.get(label):
            first = next(iter(result.options["policies"]))
            yield _positions(result, label, compared, f" minus that of {first}", most)
    if "threshold" in result.arrays and result.cells["n"].size == 1:
        yield _levels(result)
