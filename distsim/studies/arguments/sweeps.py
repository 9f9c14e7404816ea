"""From the `sweep` option to axes: values for the model, and labels for the result."""

from __future__ import annotations

import functools
import itertools
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from distsim.adapters.fingerprints.coarse import is_scalar
from distsim.datafiles.names import matching
from distsim.datafiles.scenarios import read_scenarios
from distsim.errors import InputError
from distsim.rows import Params
from distsim.studies.arguments.forms import Sweep
from distsim.studies.arguments.headers import SCENARIO, Headers, Row
from distsim.studies.arguments.labels import axis_labels
from distsim.util import checks
from distsim.util.grid import MOST_POINTS, Label, lazily

DataFrame: TypeAlias = Any  # pandas is not imported for it

_RANGE_KEYS = ("start", "stop", "step")
_STEP_SLACK = Decimal("1e-9")  # the share of a step by which a range's last value may overshoot
_LARGEST_COUNT_SHOWN = 10**18


class Axis(NamedTuple):
    """A dimension of the result, and the parameters that each of its labels sets."""

    labels: list[Label]
    params: Sequence[Params]


class Axes(NamedTuple):
    """A sweep that has been read: its axes by name, and notes on what was left out."""

    by_name: dict[str, Axis]
    notes: list[str]


def _too_many_points(count: str, limit: int = MOST_POINTS) -> InputError:
    return InputError(f"the sweep has {count} points; the limit is {limit:,}.")


def is_range(values: object) -> bool:
    """Return whether swept values are written as a mapping with two of start, stop and step."""
    return isinstance(values, Mapping) and sum(key in values for key in _RANGE_KEYS) >= 2


def _range_values(what: str, given: Mapping[str, object]) -> list[int] | list[float]:
    """Return the values from start to stop inclusive. Whole numbers have a default step of 1.

    The arithmetic is decimal, so that steps of 0.1 land on 0.3.
    """
    for key in given:
        if key not in _RANGE_KEYS:
            raise InputError(f'{what}: unknown key "{key}". A range has start, stop and step.')
    is_whole = all(isinstance(number, int) for number in given.values())
    if is_whole:
        given = {"step": 1, **given}
    for key in _RANGE_KEYS:
        if key not in given:
            raise InputError(f"{what}: a range needs start, stop and step, and {key} is missing.")
        checks.real(f"{what}: {key}", given[key])
    start, stop, step = (Decimal(str(given[key])) for key in _RANGE_KEYS)
    if not step:
        raise InputError(f"{what}: step must not be zero.")
    count = math.floor((stop - start) / step + _STEP_SLACK) + 1
    if count < 1:
        raise InputError(f"{what} is empty: steps of {step} from {start} lead away from {stop}.")
    if count > MOST_POINTS:
        raise _too_many_points(f"{count:,}" if count < _LARGEST_COUNT_SHOWN else "too many")
    if is_whole:
        return [int(start + index * step) for index in range(count)]
    return [float(start + index * step) for index in range(count)]


def _numbers_first(value: object) -> tuple[int, float | str]:
    """Return a key that sorts numbers by their size, and after them all else by its `repr`."""
    if isinstance(value, int | float):
        return 0, value
    return 1, repr(value)


def _items_of(what: str, given: Any) -> list[object]:
    """Return the items of a collection that is swept, or a mapping's keys. A set is sorted."""
    if isinstance(given, str | bytes) or not np.iterable(given):
        raise InputError(
            f"{what} must be a list of values, not {checks.brief(given)}. "
            "A single value belongs in params."
        )
    items = list(itertools.islice(given, MOST_POINTS + 1))  # it may have no end
    if not items:
        raise InputError(f"{what} is empty.")
    if len(items) > MOST_POINTS:
        raise _too_many_points(f"more than {MOST_POINTS:,}")
    if isinstance(given, Set):
        items.sort(key=_numbers_first)
    return items


def distinct_labels(what: str, items: list[object]) -> list[Label]:
    """Return a label for each item. Objects that look alike are numbered; plain values may not."""
    labels = axis_labels(items)
    counts = Counter(labels)
    for position, label in enumerate(labels):
        if label != label:
            raise InputError(f"{what} holds NaN.")
        if counts[label] > 1:
            if is_scalar(items[position]):
                raise InputError(f"{what} holds {checks.brief(items[position])} more than once.")
            labels[position] = f"{label} #{position}"
    return labels


def _setting_at(name: str, values: Sequence[object], position: int) -> Params:
    """Return the parameter set at one position of the axis that sweeps `name` over `values`."""
    return {name: values[position]}


def _grid_axis(name: str, given: Any) -> Axis:
    """Return the axis of one parameter, from a collection, a range, or values by their labels."""
    what = f'the sweep of "{name}"'
    if is_range(given):
        given = _range_values(what, given)
    items = _items_of(what, given)
    labels = distinct_labels(what, items)
    values = list(given.values()) if isinstance(given, Mapping) else items
    return Axis(labels, lazily(len(values), functools.partial(_setting_at, name, values)))


def _rows_of(frame: DataFrame) -> list[Row]:
    """Return a DataFrame's rows without their empty cells.

    Its index names the scenarios, unless it has a column that does.
    """
    if len(frame) > MOST_POINTS:
        raise _too_many_points(f"{len(frame):,}")
    if frame.columns.has_duplicates:
        raise InputError("the sweep has two columns of one name.")
    name_column = matching(SCENARIO, [str(header) for header in frame])
    rows: list[Row] = [{} if name_column else {SCENARIO: label} for label in frame.index]
    for header, column in frame.items():
        # One empty cell makes pandas hold a column of integers as floats.
        has_float_gaps = column.hasnans and column.dtype.kind == "f"
        holds_integers = has_float_gaps and (column.dropna() % 1 == 0).all()
        for row, value, is_empty in zip(rows, column.tolist(), column.isna(), strict=True):
            if not is_empty:
                row[header] = int(value) if holds_integers else value
    return rows


def _listed_axis(sweep: Sweep, headers: Headers) -> Axis:
    """Return the one axis of a list of parameter sets, or of a DataFrame or CSV file of them."""
    if isinstance(sweep, str | os.PathLike):
        sweep = headers.renamed(read_scenarios(os.fspath(sweep), MOST_POINTS, headers.is_text))
    elif hasattr(sweep, "to_dict") and hasattr(sweep, "columns"):
        sweep = headers.renamed(_rows_of(sweep))
    is_iterable = np.iterable(sweep)
    rows = list(itertools.islice(sweep, MOST_POINTS + 1)) if is_iterable else []
    if not is_iterable or not all(isinstance(row, Mapping) for row in rows):
        raise InputError(
            'sweep must be like {"servers": [1, 2]}, a list of parameter sets, a DataFrame or the '
            f"name of a CSV file, not {checks.brief(sweep)}."
        )
    names = [row.get(SCENARIO, position) for position, row in enumerate(rows)]
    labels = _grid_axis(SCENARIO, names).labels
    parameter_sets = []
    for row in rows:
        parameter_sets.append({name: value for name, value in row.items() if name != SCENARIO})
    return Axis(labels, parameter_sets)


def read_sweep(sweep: Sweep | Axes, headers: Headers) -> Axes:
    """Read the `sweep` option, unless that has been done."""
    if isinstance(sweep, Axes):
        return sweep
    return Axes(axes_of(sweep, headers), headers.notes)


def axes_of(sweep: Sweep, headers: Headers, most_points: int = MOST_POINTS) -> dict[str, Axis]:
    """Return a sweep's axes by name: one for each parameter of a grid, or one of scenarios."""
    if sweep is None:
        return {}
    if not isinstance(sweep, Mapping):
        return {SCENARIO: _listed_axis(sweep, headers)}
    if not sweep:
        raise InputError("the sweep is empty. Give it a parameter and values, or leave it out.")
    axes = {name: _grid_axis(name, given) for name, given in sweep.items()}
    point_count = math.prod(len(axis.labels) for axis in axes.values())
    if point_count > most_points:
        raise _too_many_points(f"{point_count:,}", most_points)
    return axes
