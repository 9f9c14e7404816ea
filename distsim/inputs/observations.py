"""Checks the data that a user gives, and turns them into plain numbers."""

from __future__ import annotations

import datetime
import decimal
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distsim.errors import InputError
from distsim.inputs.units import DEFAULT_UNIT, SECONDS
from distsim.util import checks
from distsim.util.arrays import Array, Floats, Integers, Mask

_LARGEST = 1e100  # beyond this and its inverse, squares and powers would overflow
_SUBTRACT_DATES = "Subtract one column from another, or fit arrival times with fit_arrivals."


def lines_of(values: Any) -> Integers | None:
    """Return the lines of a column of `read_log`, whose index has them."""
    index: Any = getattr(values, "index", None)
    if getattr(index, "name", None) != "line" or index.dtype.kind != "i":
        return None
    return np.asarray(index)


def place_of(lines: Integers | None, position: int) -> str:
    """Return where a value stands, for a message: its line if it has one, or else its position."""
    return f"position {position:,}" if lines is None else f"line {lines[position]:,}"


class Column(NamedTuple):
    """Some values, of which the missing ones are NaN."""

    values: Floats
    unit: str | None  # None for plain numbers

    def counted_in(self, unit: str | None) -> Floats:
        """Return the values in a unit. Plain numbers are taken to be in it already."""
        if self.unit is None or unit is None or unit == self.unit:
            return self.values
        return self.values * SECONDS[self.unit] / SECONDS[unit]


@dataclass(frozen=True)
class Data:
    """What is to be fitted, as it was given."""

    column: Column
    censored: Mask | Column | None = None  # which are censored, or else the limits of those
    source: str = ""  # what a printout calls it
    lines: Integers | None = None  # of the values, if they come from a file
    negative_remedy: str = "Mend or remove them."
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place(self, index: int) -> str:
        """Return where a value is, for a message."""
        return place_of(self.lines, index)


class Observations(NamedTuple):
    """The values that are not missing, in their order."""

    values: Floats
    is_censored: Mask
    unit: str | None
    missing_count: int


def _is_missing(item: object) -> bool:
    if item is None or type(item).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return True
    return isinstance(item, float | np.floating | np.timedelta64) and bool(np.isnan(item))


def _as_array(what: str, data: Any) -> Array:
    """Return a collection as an array of one dimension."""
    if isinstance(data, Mapping | str | bytes) or not isinstance(data, Iterable):
        raise InputError(f"{what} must be a list, an array or a column, not {checks.brief(data)}.")
    if np.ma.isMaskedArray(data):
        array = np.array(data.tolist(), object)  # in which a masked value is None
    elif hasattr(data, "__array__"):
        array = np.asarray(data)
    else:
        items = list(data)
        is_plain = {int, float}.issuperset(map(type, items))
        array = np.array(items) if is_plain else np.fromiter(items, object, len(items))
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim != 1:
        raise InputError(f"{what} must be one column of values, and its shape is {array.shape}.")
    return array


def _seconds(durations: Any) -> Any:
    """Return NumPy's durations in seconds."""
    base_unit, _ = np.datetime_data(durations.dtype)
    if base_unit in ("Y", "M"):
        raise InputError("months and years have no fixed length. Give the durations in days.")
    return durations / np.timedelta64(1, "s")


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return np.inf


def _of_objects(what: str, items: Array) -> Column:
    """Return items that may be of any type, which must all be numbers or all be durations."""
    values = np.full(len(items), np.nan)
    units: set[str | None] = set()
    for index, item in enumerate(items):
        if _is_missing(item):
            continue
        if isinstance(item, datetime.timedelta | np.timedelta64):
            is_numpys = isinstance(item, np.timedelta64)
            values[index] = _seconds(item) if is_numpys else item / datetime.timedelta(seconds=1)
            units.add("s")
        elif isinstance(item, numbers.Real | decimal.Decimal) and not isinstance(item, bool):
            values[index] = _as_float(item)
            units.add(None)
        else:
            raise _not_a_number(what, item, index)
        if len(units) > 1:
            raise InputError(f"{what} mixes numbers and durations, from position {index:,} on.")
    return Column(values, units.pop() if units else None)


def _not_a_number(what: str, item: object, index: int) -> InputError:
    if isinstance(item, datetime.date | datetime.time | np.datetime64):
        return InputError(f"{what} holds dates or times of day, not durations. {_SUBTRACT_DATES}")
    if isinstance(item, str):
        return InputError(
            f"{what} holds text: {checks.brief(str(item))} at position {index:,}. Convert it, as "
            "with pandas.to_numeric or pandas.to_timedelta, or give fit the file's name."
        )
    return InputError(
        f"{what} must hold numbers or durations, and has {checks.brief(item)} at position "
        f"{index:,}."
    )


def column_of(what: str, data: object) -> Column:
    """Return a collection of numbers or durations, of Python's, NumPy's or pandas'."""
    array = _as_array(what, data)
    if array.dtype.kind in "iuf":
        return Column(array.astype(float), None)
    if array.dtype.kind == "m":
        return Column(_seconds(array), "s")
    return _of_objects(what, array)


def _censoring_of(censored: object) -> Mask | Column:
    """Return which values are censored, or else the limits of those that are."""
    array = _as_array("censored", censored)
    if array.dtype.kind == "b":
        return array
    if array.dtype.kind == "O" and any(isinstance(item, bool | np.bool_) for item in array[:1000]):
        array = np.array(
            [int(item) if isinstance(item, bool | np.bool_) else item for item in array]
        )
    return mask_or_limits(column_of("censored", array))


def mask_or_limits(column: Column) -> Mask | Column:
    """Return a column of zeros and ones as truth values, and any other as it is."""
    given = column.values[~np.isnan(column.values)]
    if column.unit is None and np.isin(given, [0, 1]).all():
        return column.values == 1
    if column.unit is None and len(given) == len(column.values):
        other = given[~np.isin(given, [0, 1])][0]
        raise InputError(
            f"censored has {other:g}, and must be true or false, or 1 or 0, for each value. Or "
            "give the limits of the censored values, and leave the others missing."
        )
    return column


def given_data(data: Any, censored: Any) -> Data:
    """Return the data that a user gave in Python."""
    column = column_of("the data", data)
    name = getattr(data, "name", None)
    source = f'"{name}"' if isinstance(name, str) else ""
    if censored is None:
        return Data(column, source=source, lines=lines_of(data))
    censoring = _censoring_of(censored)
    count = len(censoring.values if isinstance(censoring, Column) else censoring)
    if count != len(column.values):
        raise InputError(
            f"censored has {count:,} entries, and the data have {len(column.values):,}. "
            "Give one for each value: true where the real one is known only to be greater."
        )
    have_labels = hasattr(data, "iloc") and hasattr(censored, "iloc")
    if have_labels and not data.index.equals(censored.index):
        raise InputError("censored has another index than the data. Take both from one frame.")
    return Data(column, censoring, source, lines_of(data))


def _with_censoring(data: Data, unit: str | None) -> tuple[Floats, Mask]:
    """Return the values, with each censored one at its limit, and which are censored."""
    values = data.column.counted_in(unit)
    censoring = data.censored
    if censoring is None:
        return values, np.zeros(len(values), bool)
    if not isinstance(censoring, Column):
        if censoring.any() and np.isnan(values[censoring]).all():
            raise InputError(
                "every censored value is missing. Give each the time for which it was seen to "
                "last, such as the wait of a caller who was served."
            )
        return values, censoring
    if (censoring.unit is None) != (data.column.unit is None):
        raise InputError("censored must be true or false for each value, or be of the data's kind.")
    limits = censoring.counted_in(unit)
    is_censored = ~np.isnan(limits) & ~(values < limits)
    return np.where(is_censored, limits, values), is_censored


def _check_values(data: Data, values: Floats, unit: str | None) -> None:
    """Refuse a value that is infinite, or is a negative duration."""
    sizes = np.abs(values)
    is_wild = (sizes > _LARGEST) | ((sizes > 0) & (sizes < 1 / _LARGEST))
    if is_wild.any():
        index = int(is_wild.argmax())
        problem = "infinite" if np.isinf(values[index]) else "too large or too small to fit"
        raise InputError(
            f"the value at {data.place(index)}, {values[index]:g}, is {problem}. Mend or remove it."
        )
    is_negative = values < 0
    if unit and is_negative.any():
        index = int(is_negative.argmax())
        raise InputError(
            f"a duration cannot be negative, and {is_negative.sum():,} of {len(values):,} are. The "
            f"first is {values[index]:.6g} {unit}, at {data.place(index)}. {data.negative_remedy}"
        )


def observations_of(data: Data, unit: str | None) -> Observations:
    """Return the values that are there, in a unit if they are durations or one is given."""
    if unit is None and data.column.unit:
        unit = DEFAULT_UNIT
    values, is_censored = _with_censoring(data, unit)
    _check_values(data, values, unit)
    is_there = ~np.isnan(values)
    missing_count = len(values) - int(is_there.sum())
    return Observations(values[is_there], is_censored[is_there], unit, missing_count)
