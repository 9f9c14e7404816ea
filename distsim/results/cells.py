"""A result's tables as cells of text, for the terminal and for pages alike."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distsim.checks import plain
from distsim.results import digits, wording
from distsim.results.data import ResultData

if TYPE_CHECKING:
    import xarray as xr

MAX_ROWS = 500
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
    return {
        "estimate": digits.rounded(estimate, half_width),
        "±": digits.rounded(half_width, half_width),
        "±%": digits.significant(relative, 2) if relative < 1000 else "",
        interval: f"[{lower}, {upper}]" if lower else "",
        "n": digits.count(row["n"]),
        "failed": digits.count(row.get("failed") or math.nan),
        **{heading: digits.count(row.get(name, math.nan)) for name, heading in _COUNTS.items()},
        "variance ratio": digits.significant(row.get("variance_ratio", math.nan), 3),
        "exact": digits.rounded(row.get("exact", math.nan)),
        "steady state": digits.rounded(row.get("steady_state", math.nan)),
        "": "" if row["converged"] else "not converged",
    }


def _grid(caption: str, dataset: xr.Dataset, confidence: float, most: int) -> Grid:
    from distsim.results.datasets import frame

    rows = frame(dataset)
    rows = rows[(rows["n"] > 0) | ~rows["converged"]]  # others are metrics that do not apply there
    if not len(rows):
        return Grid(caption, [("There is no estimate.",)], 1)
    if (hidden := len(rows) - most) > 0:
        rows = rows.iloc[np.r_[: most // 2, -most // 2 : 0]]
    coords = [name for name in rows if name in dataset.coords]
    records = [dict(zip(rows, each, strict=True)) for each in rows.itertuples(False, None)]
    interval = f"{digits.percent(confidence)} interval"
    cells = [_figures({k: row[k] for k in dataset.data_vars}, interval) for row in records]  # type: ignore[misc]
    columns = [[plain(name), *(digits.label(row[name]) for row in records)] for name in coords]
    figures = ([name, *(row[name] for row in cells)] for name in cells[0])
    columns += [column for column in figures if any(column[1:])]
    gap = f"… {hidden:,} more rows: see to_dataframe(), or save the result as .csv …" * (hidden > 0)
    return Grid(caption, list(zip(*columns, strict=True)), len(coords), gap)


def _levels(result: ResultData) -> Grid:
    arrays = (result.arrays[name].ravel() for name in ("threshold", "retrials", "hits"))
    rows = [
        (digits.rounded(a), digits.count(b) or "(level)", digits.count(c))
        for a, b, c in zip(*arrays, strict=True)
    ]
    return Grid("", [("threshold", "retrials", "hits"), *rows], 0)


def grids(result: ResultData, most: int = MAX_ROWS) -> Iterator[Grid]:
    confidence = result.options["confidence"]
    yield _grid("", result.summary, confidence, most)
    if result.differences is not None:
        yield _grid(wording.comparison(result.metadata), result.differences, confidence, most)
    if "threshold" in result.arrays and result.summary["n"].size == 1:
        yield _levels(result)
