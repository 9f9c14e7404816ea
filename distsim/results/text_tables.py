"""A result's tables as cells of text, for the terminal and for pages alike."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from distsim.results import digits, positions, scenarios, single_runs, uncertain, wording
from distsim.results.data import ResultData
from distsim.results.metadata import Metadata
from distsim.results.table import TextTable
from distsim.results.units import COST, NO_UNIT, Unit, Units, cost_name
from distsim.util.arrays import Arrays, Integers
from distsim.util.grid import MANY_POINTS

_MAX_ROWS = 500
_LARGE_SWEEP_ROWS = 24  # half from its start, and half from its end
# By a curve's dimension, the most steps between its printed positions, and what those are called.
_MAX_STEPS = {"time": 10, "bin": 40, "group": 60}
_POSITIONS = {"time": "positions", "bin": "bins", "group": "groups"}
_MAX_CURVE_ROWS = 100  # for all the points and policies together
_MAX_INPUTS = 8
_MOST_RANKED = 200  # points of a selection, in a report
_FEWEST_ROWS_OF_A_METRIC = 60
_FEWEST_FOR_OWN_TABLE = 4  # rows of one metric
_LARGEST_PERCENT = 1000  # a relative half-width from here on is left blank
_CURVE_VARIABLES = ("estimate", "half_width", "band_lower", "band_upper", "simulation_half_width")


class _View(NamedTuple):
    """How tables are shown. A report's are in its reader's `units`, and have fewer columns."""

    max_rows: int
    units: Units | None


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


def _figures_in_units(
    cell: Mapping[str, Any], interval_heading: str, unit: Unit, of_values: Unit
) -> dict[str, str]:
    """Return those of a row's figures that a report writes in its own way."""
    half_width = cell["half_width"]
    simulation = cell.get("simulation_half_width", math.nan)
    has_digits = 0 < half_width < math.inf
    estimate = unit.amount(cell["estimate"], half_width)
    return {
        "estimate": estimate if has_digits else unit.rough(cell["estimate"]),
        "±": "",
        "±%": "",
        interval_heading: unit.span(cell["lower"], cell["upper"], half_width),
        "simulation ±": unit.amount(simulation, simulation),
        "observed": of_values.amount(cell.get("observed", math.nan), half_width),
        "exact": unit.amount(cell.get("exact", math.nan)),
        "steady state": unit.amount(cell.get("steady_state", math.nan)),
    }


def _label_columns(
    metadata: Metadata, arrays: Arrays, cells: Integers, units: Units | None
) -> list[list[str]]:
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
        unit = units.named(name) if units else NO_UNIT
        columns.append([name, *map(unit.label, labels)])
    return columns


def _figure_columns(
    metadata: Metadata, arrays: Arrays, cells: Integers, units: Units | None
) -> list[list[str]]:
    """Return the columns of the cells' figures, with their headings first. None is all blank."""
    interval_heading = f"{digits.percent(metadata.options['confidence'])} interval"
    compared = "observed" in arrays or arrays["n"].shape[1] < metadata.policy_count
    values_by_variable = [array.flat[cells].tolist() for array in arrays.values()]
    rows = []
    for index, *values in zip(cells.tolist(), *values_by_variable, strict=True):
        cell = dict(zip(arrays, values, strict=True))
        figures = _figures(cell, interval_heading)
        if units:
            of_values = units.of_estimates(metadata.metrics[index % len(metadata.metrics)])
            unit = of_values.of_differences.brief if compared else of_values
            figures |= _figures_in_units(cell, interval_heading, unit, of_values)
            figures[COST] = units.cost(cell.get(COST, math.nan))
        rows.append(figures)
    columns = []
    for heading in rows[0]:
        texts = [row[heading] for row in rows]
        if any(texts):
            columns.append([cost_name(metadata) if heading == COST else heading, *texts])
    return columns


def _cell_table(
    caption: str, metadata: Metadata, arrays: Arrays, view: _View, only: Integers | None = None
) -> TextTable:
    """Return a table with a row for each cell of the arrays, or `only` for those flat indices.

    If there are too many, those in the middle are left out.
    """
    # A cell that has converged with no observation belongs to a metric that does not apply there.
    applies = ((arrays["n"] > 0) | ~arrays["converged"]).ravel()
    cells = np.flatnonzero(applies) if only is None else only[applies[only]]
    if len(cells) == 0:
        return TextTable(caption, [("There is no estimate.",)], label_columns=1)
    omitted = max(len(cells) - view.max_rows, 0)
    if omitted:
        first_cells = cells[: view.max_rows // 2]
        last_cells = cells[-view.max_rows // 2 :]
        cells = np.concatenate([first_cells, last_cells])
    labels = _label_columns(metadata, arrays, cells, view.units)
    figures = _figure_columns(metadata, arrays, cells, view.units)
    rows = list(zip(*labels, *figures, strict=True))
    return TextTable(caption, rows, len(labels), omitted)


def _point_tables(
    caption: str, metadata: Metadata, arrays: Arrays, view: _View, points: Integers
) -> Iterator[TextTable]:
    """Yield the cells of these points, in their order.

    A report has a table for each metric, as there is no sense in sorting several together.
    """
    cells_per_point = arrays["n"][0].size
    cells = np.add.outer(points * cells_per_point, range(cells_per_point))
    by_metric = cells.reshape(-1, len(metadata.metrics)).T
    if not view.units or len(by_metric) == 1 or by_metric.shape[1] < _FEWEST_FOR_OWN_TABLE:
        yield _cell_table(caption, metadata, arrays, view, only=cells.ravel())
        return
    view = view._replace(max_rows=max(view.max_rows // len(by_metric), _FEWEST_ROWS_OF_A_METRIC))
    for metric, of_metric in zip(metadata.metrics, by_metric, strict=True):
        heading = f"{metric}. {caption}" if caption else metric
        table = _cell_table(heading, metadata, arrays, view, only=of_metric)
        if len(table.rows) > 1:
            column = table.label_columns - 1  # the last of the labels, which the caption now has
            rows = [row[:column] + row[column + 1 :] for row in table.rows]
            table = table._replace(rows=rows, label_columns=column)
        yield table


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
    caption: str, metadata: Metadata, arrays: Arrays, view: _View
) -> Iterator[TextTable]:
    """Yield the table of all cells.

    Nobody reads the table of a large sweep, so its ends and its extremes stand for it.
    """
    point_count = len(arrays["n"])
    if point_count < MANY_POINTS:
        yield from _point_tables(caption, metadata, arrays, view, np.arange(point_count))
        return
    yield _cell_table(caption, metadata, arrays, view._replace(max_rows=_LARGE_SWEEP_ROWS))
    extremes = _extreme_cells(arrays)
    if extremes:
        caption = f"The least and the greatest of each, among {point_count:,} points:"
        yield _cell_table(caption, metadata, arrays, view, only=np.array(extremes))


def _with_positions(result: ResultData, cells: Arrays) -> Arrays:
    """Return the cells with words for where the figure of each curve stands."""
    return {**cells, **positions.phrases(result.metadata, cells, result.curve_arrays)}


def _summary_tables(result: ResultData, view: _View) -> Iterator[TextTable]:
    """Yield the tables of the summary. A selection among many points shows only its favourites."""
    metadata = result.metadata
    arrays = _with_positions(result, result.cells)
    is_sorted = scenarios.has_ranking(result)
    if not metadata.ranked:
        yield from _sweep_tables("", metadata, arrays, view)
        return
    points_run = arrays["n"].any(axis=(1, 2)).sum()
    if points_run > (_MOST_RANKED if view.units else 3 * len(metadata.ranked)):
        points = np.array(metadata.ranked)
        if is_sorted:
            points = scenarios.best_first(result, points)
        caption = f"The {len(points)} most promising of the {points_run:,} points that were run:"
        yield from _point_tables(caption, metadata, arrays, view, points)
    elif (is_sorted or view.units) and metadata.point_count < MANY_POINTS:
        yield from _point_tables("", metadata, arrays, view, scenarios.in_order(result))
    else:
        yield from _sweep_tables("", metadata, arrays, view)


def _share_table(result: ResultData, view: _View, *, compared: bool) -> Iterator[TextTable]:
    """Yield the uncertain inputs' shares of the variance of the estimates or the differences."""
    names = uncertain.input_names(result.metadata)
    if len(names) < 2:
        return
    shares = uncertain.shares(result, compared=compared).reshape(-1, len(names))
    cells = np.flatnonzero(~np.isnan(shares).any(axis=1))
    if not len(cells):
        return
    caption = f"Each input's share of the variance{' of the differences' * compared}"
    max_rows = view.max_rows if result.metadata.point_count < MANY_POINTS else _LARGE_SWEEP_ROWS
    if len(cells) > max_rows:
        caption += f", in the first {max_rows:,} rows"
        cells = cells[:max_rows]
    shown = np.sort(np.argsort(-shares[cells].max(axis=0), kind="stable")[:_MAX_INPUTS])
    if len(shown) < len(names):
        caption += f", for the {len(shown)} that matter most"
    arrays = result.difference_cells if compared and result.difference_cells else result.cells
    labels = _label_columns(result.metadata, arrays, cells, view.units)
    figures = [[names[place], *map(uncertain.share_text, shares[cells, place])] for place in shown]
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


def _curve_row(
    labels: Sequence[object], figures: Sequence[float], unit: Unit | None
) -> tuple[str, ...]:
    """Return the cells for one position of a curve: its labels, estimate, half-width and band.

    Under uncertain inputs a last figure is the simulation's own half-width. Only a report's table
    has a `unit`.
    """
    estimate, half_width, lower, upper, *simulation = figures
    lower_text = digits.rounded(lower, half_width)
    upper_text = digits.rounded(upper, half_width)
    band = f"[{lower_text}, {upper_text}]" if lower_text else ""
    if unit:
        band = unit.span(lower, upper, half_width)
    unit = unit or NO_UNIT
    return (
        *map(NO_UNIT.label, labels[:-1]),
        positions.printed(labels[-1]),
        unit.amount(estimate, half_width),
        unit.amount(half_width, half_width),
        band,
        *(unit.amount(error, error) for error in simulation),
    )


def _curve_table(result: ResultData, label: str, view: _View, *, compared: bool) -> TextTable:
    """Return a curve at evenly spaced positions. If they are few bins or groups, all are shown."""
    from distsim.results.datasets import to_frame

    curve = (result.curve_differences if compared else result.curves)[label]
    title = f"{label} minus that of {result.metadata.baseline}" if compared else label
    dimension = result.metadata.curves[label]
    unit = view.units.of_estimates(label) if view.units else None
    if unit and compared:
        unit = unit.of_differences.brief
    # A variable has underscores added if a swept parameter took its name.
    names = {str(name).rstrip("_"): name for name in curve.data_vars}
    variables = [names[variable] for variable in _CURVE_VARIABLES if variable in names]
    curve = curve[variables]
    position_dim = curve[names["estimate"]].dims[-1]
    position_count = curve.sizes[position_dim]
    stride = math.ceil(max(position_count - 1, 1) / _MAX_STEPS[dimension])
    thinned = curve.isel({position_dim: slice(None, None, stride)})
    frame = to_frame(thinned).dropna(subset=names["estimate"])
    if len(frame) > min(view.max_rows, _MAX_ROWS if view.units else _MAX_CURVE_ROWS):
        refusal = "too large to show" if view.units else "too large to print: see curves, or plot()"
        return TextTable(f"{title}:", [(refusal,)], label_columns=1)

    if stride > 1:
        title += f", at one in {stride:,} of its {position_count:,} {_POSITIONS[dimension]}"
    label_headings = list(frame.columns[: -len(variables)])
    if view.units:
        of_positions = view.units.of_positions(label)
        if of_positions.scale == 1:
            label_headings[-1] = of_positions.heading(label_headings[-1])
    confidence = result.options["confidence"]
    estimate_heading = "share" if dimension == "bin" else "estimate"
    headings = [estimate_heading, "±", f"{digits.percent(confidence)} band", "simulation ±"]
    rows = [(*label_headings, *headings[: len(variables) - 1])]
    for line in frame.itertuples(index=False, name=None):
        rows.append(_curve_row(line[: len(label_headings)], line[len(label_headings) :], unit))
    return TextTable(f"{title}:", rows, len(label_headings))


def text_tables(
    result: ResultData, max_rows: int = _MAX_ROWS, units: Units | None = None
) -> Iterator[TextTable]:
    """Yield every table that a result shows: summary, differences, shares, curves, thresholds.

    With `units` they are a report's.
    """
    if result.metadata.is_run_once:
        yield from single_runs.tables(result, units, max_rows)
        return
    metadata = result.metadata
    view = _View(max_rows, units)
    yield from _summary_tables(result, view)
    if result.difference_cells:
        caption = wording.differences_caption(metadata)
        arrays = _with_positions(result, result.difference_cells)
        yield from _sweep_tables(caption, metadata, arrays, view)
    yield from _share_table(result, view, compared=False)
    if result.difference_cells:
        yield from _share_table(result, view, compared=True)
    for label in result.curves:
        yield _curve_table(result, label, view, compared=False)
        if result.curve_differences.get(label):
            yield _curve_table(result, label, view, compared=True)
    if "threshold" in result.arrays and result.cells["n"].size == 1:
        yield _threshold_table(result)
