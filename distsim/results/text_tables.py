"""A result's tables as cells of text, for the terminal and for pages alike."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distsim.results import digits, positions, uncertain, wording
from distsim.results.data import ResultData
from distsim.results.metadata import Metadata
from distsim.util.arrays import Arrays, Integers
from distsim.util.checks import plain
from distsim.util.grid import MANY_POINTS

if TYPE_CHECKING:
    import xarray as xr

_MAX_ROWS = 500
_LARGE_SWEEP_ROWS = 24  # half from its start, and half from its end
# By a curve's dimension, the most steps between its printed positions, and what those are called.
_MAX_STEPS = {"time": 10, "bin": 40, "group": 60}
_POSITIONS = {"time": "positions", "bin": "bins", "group": "groups"}
_MAX_CURVE_ROWS = 100  # for all the points and policies together
_MAX_INPUTS = 8
_LARGEST_PERCENT = 1000  # a relative half-width from here on is left blank
_CURVE_VARIABLES = ("estimate", "half_width", "band_lower", "band_upper", "simulation_half_width")


class TextTable(NamedTuple):
    """A table whose cells are ready to be shown."""

    caption: str
    rows: list[tuple[str, ...]]  # the headings first
    label_columns: int  # how many columns on the left hold labels, and not figures
    omission: str = ""  # what stands for the rows that are left out of the middle


def _figures(cell: Mapping[str, Any], interval_heading: str) -> dict[str, str]:
    """Return one row's figures by their headings. One that does not apply is an empty string."""

    def optional(variable: str) -> float:
        return float(cell.get(variable, math.nan))

    estimate = cell["estimate"]
    half_width = cell["half_width"]
    lower = digits.rounded(cell["lower"], half_width)
    upper = digits.rounded(cell["upper"], half_width)
    percent = 100 * half_width / abs(estimate) if estimate and half_width else math.nan
    if "observed" in cell:  # a difference from the data is meant to be near zero
        percent = math.nan
    failed = optional("failed")
    needed = optional("needed")
    simulation = optional("simulation_half_width")
    return {
        "estimate": digits.rounded(estimate, half_width),
        "±": digits.rounded(half_width, half_width),
        "±%": digits.significant(percent, 2) if percent < _LARGEST_PERCENT else "",
        interval_heading: f"[{lower}, {upper}]" if lower else "",
        "simulation ±": digits.rounded(simulation, simulation),
        "P(lower)": uncertain.chance_text(optional("p_lower")),
        "at": cell.get(positions.AT, ""),
        "n": digits.count(cell["n"]),
        "failed": digits.count(failed) if failed else "",
        "warm-up": digits.count(optional("warmup")),
        "observations": digits.count(optional("observations")),
        "dropped at": digits.count(optional("dropped")),
        "needed": digits.count(needed) if needed > cell["n"] else "",
        "cost": digits.rounded(optional("cost")),
        "meets": {0.0: "no", 1.0: "yes"}.get(optional("meets"), ""),
        "P(meets)": uncertain.chance_text(optional("p_meets")),
        "observed": digits.rounded(optional("observed"), half_width),
        "agrees": {0.0: "no", 1.0: "yes"}.get(optional("agrees"), ""),
        "variance ratio": digits.significant(optional("variance_ratio"), 3),
        "exact": digits.rounded(optional("exact")),
        "steady state": digits.rounded(optional("steady_state")),
        "": "" if cell["converged"] else "not converged",
    }


def _label_columns(metadata: Metadata, arrays: Arrays, cells: Integers) -> list[list[str]]:
    """Return the columns that say where each of the cells lies, with their headings first."""
    coords = dict(metadata.coords)
    if metadata.policies:  # the arrays of the differences lack the first policy
        policy_count = arrays["n"].shape[1]
        coords["policy"] = coords["policy"][-policy_count:]
    shape = [len(labels) for labels in coords.values()]
    labels_by_name = {}
    for dim, index in zip(coords, np.unravel_index(cells, shape), strict=True):
        along_dim = metadata.labels_along(dim)
        along_dim[dim] = coords[dim]
        for name, labels in along_dim.items():
            labels_by_name[name] = labels[index].tolist()
    columns = []
    for name, labels in labels_by_name.items():
        columns.append([plain(name), *map(digits.label, labels)])
    return columns


def _figure_columns(metadata: Metadata, arrays: Arrays, cells: Integers) -> list[list[str]]:
    """Return the columns of the cells' figures, with their headings first. None is all blank."""
    interval_heading = f"{digits.percent(metadata.options['confidence'])} interval"
    values_by_variable = [array.flat[cells].tolist() for array in arrays.values()]
    rows = []
    for values in zip(*values_by_variable, strict=True):
        cell = dict(zip(arrays, values, strict=True))
        rows.append(_figures(cell, interval_heading))
    columns = []
    for heading in rows[0]:
        figures = [row[heading] for row in rows]
        if any(figures):
            columns.append([heading, *figures])
    return columns


def _cell_table(
    caption: str, metadata: Metadata, arrays: Arrays, max_rows: int, only: Integers | None = None
) -> TextTable:
    """Return a table with a row for each cell of the arrays, or `only` for those flat indices.

    If there are more than `max_rows`, those in the middle are left out.
    """
    # A cell that has converged with no observation belongs to a metric that does not apply there.
    applies = ((arrays["n"] > 0) | ~arrays["converged"]).ravel()
    cells = np.flatnonzero(applies) if only is None else only[applies[only]]
    if len(cells) == 0:
        return TextTable(caption, [("There is no estimate.",)], label_columns=1)
    omission = ""
    omitted = len(cells) - max_rows
    if omitted > 0:
        first_cells = cells[: max_rows // 2]
        last_cells = cells[-max_rows // 2 :]
        cells = np.concatenate([first_cells, last_cells])
        omission = f"… {omitted:,} more rows: see to_dataframe(), or save the result as .csv …"
    labels = _label_columns(metadata, arrays, cells)
    figures = _figure_columns(metadata, arrays, cells)
    rows = list(zip(*labels, *figures, strict=True))
    return TextTable(caption, rows, len(labels), omission)


def _extreme_cells(arrays: Arrays) -> list[int]:
    """Return the flat indices of the least and greatest estimate of each policy and metric."""
    estimates = arrays["estimate"].reshape(len(arrays["n"]), -1)
    cells_per_point = estimates.shape[1]
    cells = []
    for offset, over_points in enumerate(estimates.T):
        if not np.isnan(over_points).all():
            for point in (np.nanargmin(over_points), np.nanargmax(over_points)):
                cells.append(int(point) * cells_per_point + offset)
    return cells


def _sweep_tables(
    caption: str, metadata: Metadata, arrays: Arrays, max_rows: int
) -> Iterator[TextTable]:
    """Yield the table of all cells.

    Nobody reads the table of a large sweep, so its ends and its extremes stand for it.
    """
    point_count = len(arrays["n"])
    if point_count < MANY_POINTS:
        yield _cell_table(caption, metadata, arrays, max_rows)
        return
    yield _cell_table(caption, metadata, arrays, _LARGE_SWEEP_ROWS)
    extremes = _extreme_cells(arrays)
    if extremes:
        caption = f"The least and the greatest of each, among {point_count:,} points:"
        yield _cell_table(caption, metadata, arrays, max_rows, only=np.array(extremes))


def _with_positions(result: ResultData, cells: Arrays) -> Arrays:
    """Return the cells with words for where the figure of each curve stands."""
    return {**cells, **positions.phrases(result.metadata, cells, result.curve_arrays)}


def _summary_tables(result: ResultData, max_rows: int) -> Iterator[TextTable]:
    """Yield the tables of the summary. A selection among many points shows only its favourites."""
    ranked = result.metadata.ranked
    arrays = _with_positions(result, result.cells)
    counts = arrays["n"]
    points_run = counts.any(axis=(1, 2)).sum() if ranked else 0
    if points_run > 3 * len(ranked):
        caption = f"The {len(ranked)} most promising of the {points_run:,} points that were run:"
        cells_per_point = counts[0].size
        first_cells = np.array(ranked) * cells_per_point
        cells = np.add.outer(first_cells, range(cells_per_point)).ravel()
        yield _cell_table(caption, result.metadata, arrays, max_rows, only=cells)
    else:
        yield from _sweep_tables("", result.metadata, arrays, max_rows)


def _share_table(result: ResultData, max_rows: int, *, compared: bool) -> Iterator[TextTable]:
    """Yield the uncertain inputs' shares of the variance of the estimates or the differences."""
    names = uncertain.input_names(result.metadata)
    if len(names) < 2:
        return
    shares = uncertain.shares(result, compared=compared).reshape(-1, len(names))
    cells = np.flatnonzero(~np.isnan(shares).any(axis=1))
    if not len(cells):
        return
    caption = f"Each input's share of the variance{' of the differences' * compared}"
    if len(cells) > max_rows:
        caption += f", in the first {max_rows:,} rows"
        cells = cells[:max_rows]
    shown = np.sort(np.argsort(-shares[cells].max(axis=0), kind="stable")[:_MAX_INPUTS])
    if len(shown) < len(names):
        caption += f", for the {len(shown)} that matter most"
    arrays = result.difference_cells if compared and result.difference_cells else result.cells
    labels = _label_columns(result.metadata, arrays, cells)
    figures = [
        [plain(names[place]), *map(uncertain.share_text, shares[cells, place])] for place in shown
    ]
    yield TextTable(f"{caption}:", list(zip(*labels, *figures, strict=True)), len(labels))


def _threshold_table(result: ResultData) -> TextTable:
    """Return RESTART's thresholds with their retrials and hits. The level has no retrials."""
    headings = ("threshold", "retrials", "hits")
    columns = [result.arrays[name].ravel() for name in headings]
    rows: list[tuple[str, ...]] = [headings]
    for threshold, retrials, hits in zip(*columns, strict=True):
        retrials_text = digits.count(retrials) or "(level)"
        rows.append((digits.rounded(threshold), retrials_text, digits.count(hits)))
    return TextTable("", rows, label_columns=0)


def _curve_row(labels: Sequence[object], figures: Sequence[float]) -> tuple[str, ...]:
    """Return the cells for one position of a curve: its labels, estimate, half-width and band.

    Under uncertain inputs a last figure is the simulation's own half-width.
    """
    estimate, half_width, lower, upper, *simulation = figures
    lower_text = digits.rounded(lower, half_width)
    upper_text = digits.rounded(upper, half_width)
    return (
        *map(digits.label, labels[:-1]),
        positions.printed(labels[-1]),
        digits.rounded(estimate, half_width),
        digits.rounded(half_width, half_width),
        f"[{lower_text}, {upper_text}]" if lower_text else "",
        *(digits.rounded(error, error) for error in simulation),
    )


def _curve_table(
    title: str, curve: xr.Dataset, confidence: float, max_rows: int, dimension: str
) -> TextTable:
    """Return a curve at evenly spaced positions. If they are few bins or groups, all are shown."""
    from distsim.results.datasets import to_frame

    # A variable has underscores added if a swept parameter took its name.
    names = {str(name).rstrip("_"): name for name in curve.data_vars}
    variables = [names[variable] for variable in _CURVE_VARIABLES if variable in names]
    curve = curve[variables]
    position_dim = curve[names["estimate"]].dims[-1]
    position_count = curve.sizes[position_dim]
    stride = math.ceil(max(position_count - 1, 1) / _MAX_STEPS[dimension])
    thinned = curve.isel({position_dim: slice(None, None, stride)})
    frame = to_frame(thinned).dropna(subset=names["estimate"])
    if len(frame) > min(max_rows, _MAX_CURVE_ROWS):
        refusal = "too large to print: see curves, or plot()"
        return TextTable(f"{title}:", [(refusal,)], label_columns=1)

    if stride > 1:
        title += f", at one in {stride:,} of its {position_count:,} {_POSITIONS[dimension]}"
    label_headings = [plain(name) for name in frame.columns[: -len(variables)]]
    estimate_heading = "share" if dimension == "bin" else "estimate"
    headings = [estimate_heading, "±", f"{digits.percent(confidence)} band", "simulation ±"]
    rows = [(*label_headings, *headings[: len(variables) - 1])]
    for line in frame.itertuples(index=False, name=None):
        rows.append(_curve_row(line[: len(label_headings)], line[len(label_headings) :]))
    return TextTable(f"{title}:", rows, len(label_headings))


def text_tables(result: ResultData, max_rows: int = _MAX_ROWS) -> Iterator[TextTable]:
    """Yield every table that a result shows: summary, differences, shares, curves, thresholds."""
    metadata = result.metadata
    yield from _summary_tables(result, max_rows)
    if result.difference_cells:
        caption = wording.differences_caption(metadata)
        arrays = _with_positions(result, result.difference_cells)
        yield from _sweep_tables(caption, metadata, arrays, max_rows)
    share_rows = max_rows if metadata.point_count < MANY_POINTS else _LARGE_SWEEP_ROWS
    yield from _share_table(result, share_rows, compared=False)
    if result.difference_cells:
        yield from _share_table(result, share_rows, compared=True)
    for label, curve in result.curves.items():
        confidence = result.options["confidence"]
        dimension = metadata.curves[label]
        yield _curve_table(label, curve, confidence, max_rows, dimension)
        differences = result.curve_differences.get(label)
        if differences:
            title = f"{label} minus that of {metadata.policies[0]}"
            yield _curve_table(title, differences, confidence, max_rows, dimension)
    if "threshold" in result.arrays and result.cells["n"].size == 1:
        yield _threshold_table(result)
