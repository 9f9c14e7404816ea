"""Reads a model's arrays and tables, in whatever form it returns them, into NumPy's arrays."""

from __future__ import annotations

import contextlib
import enum
import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from distsim.adapters.outputs.libraries import UserValue, is_pandas
from distsim.adapters.outputs.recorder import NUMERIC_DTYPE_KINDS, fields_of, is_vector, number_of
from distsim.adapters.outputs.times import TIME_DTYPE_KINDS, has_time_dtype, times_in
from distsim.errors import DistsimError, InputError
from distsim.expressions.clocks import Clock
from distsim.expressions.values import MemberString, Ragged, Value
from distsim.util.arrays import Array, Floats
from distsim.util.checks import brief

_COLUMN_DTYPE_KINDS = NUMERIC_DTYPE_KINDS + TIME_DTYPE_KINDS
_SINGLE_DESPITE_LENGTH = (str, bytes, set, frozenset, enum.Enum)


class Observed(NamedTuple):
    """The values that one row has for one output: floats, or objects that are strings or NaN."""

    values: Array
    times: Array | None = None  # the keys of a mapping, or the index of a Series
    weights: Floats | None = None  # None if all are 1
    single: bool = False  # whether the output was one value, such as a string, and no sequence
    clock: Clock | None = None  # if the values are the seconds of dates or durations
    times_clock: Clock | None = None  # likewise for the times

    @classmethod
    def weighted(cls, values: Array, weights: Floats) -> Observed:
        """Return values with their weights, which are dropped if they are all 1."""
        if (weights == 1).all():
            return cls(values)
        return cls(values, None, weights)

    @property
    def form(self) -> tuple[object, ...]:
        """What two rows' values must have in common, if they are to be joined."""
        # The dtype is given as a string, since NumPy takes float64 to be equal to None.
        times_dtype = None if self.times is None else self.times.dtype.str
        is_unweighted = self.weights is None
        return (
            self.values.dtype,
            times_dtype,
            is_unweighted,
            self.single,
            self.clock,
            self.times_clock,
        )


class Sums(NamedTuple):
    """A row of a process: its sums, with the single observations that went into some of them."""

    numbers: Mapping[str, object]
    observed: Mapping[str, Observed]


def nonempty_names(arrays: Mapping[str, Observed]) -> list[str]:
    """Return the names of the outputs that have at least one value."""
    return [name for name, observed in arrays.items() if len(observed.values)]


def is_sequence(value: object) -> bool:
    """Return whether a value holds items in an order. Strings count as single values."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return hasattr(value, "__len__") and not isinstance(value, _SINGLE_DESPITE_LENGTH)


def is_series_over_time(value: UserValue) -> bool:
    """Return whether a value is a mapping or a Series with no string among its keys.

    That leads from times to values, whereas one with names for keys is a record.
    """
    if isinstance(value, Mapping):
        keys = value
    elif is_pandas(value, "Series"):
        keys = value.index
        if keys.dtype.kind in _COLUMN_DTYPE_KINDS:  # for speed
            return True
    else:
        return False
    return not any(isinstance(key, str) for key in keys)


def columns_of(value: UserValue) -> dict[str, UserValue] | None:
    """Return the columns of a table by name, or None if the value is no table.

    A table is a DataFrame, a structured array, or a list or tuple of records.
    """
    if is_pandas(value, "DataFrame"):
        return _columns_of_frame(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {name: value[name] for name in value.dtype.names}
    if isinstance(value, list | tuple) and len(value) and fields_of(value[0]) is not None:
        return _columns_of_records(value)
    return None


def _columns_of_frame(frame: UserValue) -> dict[str, UserValue]:
    """Return the named levels of a DataFrame's index, and then its columns."""
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise DistsimError(f"the model returned a table with two columns called {brief(repeated)}.")
    columns = {}
    for name in frame.index.names:
        if name is not None:
            columns[str(name)] = frame.index.get_level_values(name)
    for name, column in frame.items():
        columns[str(name)] = column
    return columns


def _columns_of_records(records: Sequence[UserValue]) -> dict[str, UserValue]:
    """Return a list for each field that any of the records has, with None where one lacks it."""
    lines = [dict(fields_of(record) or ()) for record in records]
    names = dict.fromkeys(name for line in lines for name in line)
    columns = {}
    for name in names:
        columns[str(name)] = [line.get(name) for line in lines]
    return columns


def _items_of(value: UserValue) -> UserValue:
    """Return a sequence as it is, a mapping's values, or else a list of the one value."""
    if type(value) is list:  # for speed
        return value
    if not is_sequence(value):
        return [value[()] if isinstance(value, np.ndarray) else value]
    return list(value.values()) if isinstance(value, Mapping) else value


def as_column(value: UserValue) -> Array:
    """Return a new one-dimensional array of a sequence's items, a mapping's values, or one value.

    It holds numbers, dates or durations if it can, and otherwise strings, with None for missing.
    """
    items = _items_of(value)
    if isinstance(items, np.ma.MaskedArray) and items.dtype.kind in NUMERIC_DTYPE_KINDS:
        items = np.ma.filled(items.astype(float), np.nan)
    try:
        array = np.array(items)
    except ValueError:  # its items differ in length
        return _column_item_by_item(list(items))
    is_masked = isinstance(items, np.ma.MaskedArray)
    if array.dtype.kind in _COLUMN_DTYPE_KINDS and array.ndim == 1 and not is_masked:
        return array
    return _column_item_by_item(list(items))


def _column_item_by_item(items: list[object]) -> Array:
    """Return floats if every item is a number or missing, and else strings, with None for NaN."""
    numbers = [None if isinstance(item, str) else number_of(item) for item in items]
    if None not in numbers:
        return np.array(numbers, float)
    strings = []
    for item, number in zip(items, numbers, strict=True):
        is_nan = number != number
        strings.append(None if is_nan else _string_of(item))
    return np.fromiter(strings, object, len(items))


def _string_of(item: object) -> str:
    """Return the text for an item. That of any kind of string is the one that it is equal to."""
    if type(item) is str or type(item) is MemberString:
        return item
    if isinstance(item, bytes):
        return item.decode(errors="backslashreplace")
    if isinstance(item, str) and isinstance(item, enum.Enum):
        return _member_string(str.__str__(item), str(item))
    return str(item)


_member_string = functools.lru_cache(1024)(MemberString.of)


def as_observed(name: str, value: UserValue) -> Observed:
    """Return a copy of an output's values for expressions, or raise `InputError` if they are unfit.

    The output's `name` is only for the message.
    """
    if is_vector(value):
        return Observed(value.astype(float))
    if getattr(value, "ndim", 1) > 1:
        raise InputError(f'"{name}" has the shape {value.shape}. An array needs one dimension.')
    values, clock = _numbers_or_text(name, value)
    keys, keys_clock = _keys_of(value)
    return Observed(values, keys, None, not is_sequence(value), clock, keys_clock)


def _numbers_or_text(name: str, value: UserValue) -> tuple[Array, Clock | None]:
    """Return floats, with their clock if they stand for times, or else strings and NaN."""
    items = _items_of(value)
    if is_pandas(items, "Series") and _holds_plain_numbers(items):  # for speed
        return items.to_numpy(float, copy=True), None
    times = times_in(name, items) if has_time_dtype(items) else None
    if times:
        return times
    column = as_column(items)
    if column.dtype.kind in NUMERIC_DTYPE_KINDS:
        return column.astype(float, copy=False), None
    times = times_in(name, items)
    if times:
        return times
    column[np.equal(column, np.array(None))] = np.nan
    return column, None


def _holds_plain_numbers(column: UserValue) -> bool:
    """Return whether a Series or an index has NumPy's numbers, which cannot be null."""
    dtype = column.dtype
    return isinstance(dtype, np.dtype) and dtype.kind in NUMERIC_DTYPE_KINDS


def _keys_of(value: UserValue) -> tuple[Array | None, Clock | None]:
    """Return a mapping's keys or a Series' index, if any, and their clock if they are times."""
    if type(value) is list:  # for speed
        return None, None
    if isinstance(value, Mapping):
        labels = list(value)
    elif is_pandas(value, "Series"):
        labels = value.index
        if _holds_plain_numbers(labels):
            return labels.to_numpy(copy=True), None  # for speed
        if labels.nlevels == 1:
            labels = labels.get_level_values(0)  # which undoes a MultiIndex of one level
    else:
        return None, None
    if not has_time_dtype(labels):
        keys = _label_array(labels)
        if keys.dtype.kind in NUMERIC_DTYPE_KINDS:
            return keys, None
    with contextlib.suppress(InputError):  # a mixture matters only to a curve, which refuses it
        times = times_in("", labels)
        if times:
            return times
    keys = _label_array(labels)
    if len(keys) and number_of(keys[0]) is not None:  # such as decimals, or numbers as objects
        return _column_item_by_item(list(keys)), None
    return keys, None


def _label_array(labels: UserValue) -> Array:
    """Return a new one-dimensional array of a list or an index. Tuples stay whole."""
    with contextlib.suppress(ValueError):  # for tuples of different lengths
        array = np.array(labels)
        if array.ndim == 1:
            return array
    return np.fromiter(labels, object)


def index_columns(series: UserValue) -> dict[str, Array]:
    """Return a column for each level of a Series' index. One without a name is called "index".

    Several levels are also there together, as text, in a column of that name.
    """
    index = series.index
    columns = {"index": as_column(index)} if index.nlevels > 1 else {}
    for level, name in enumerate(index.names):
        default = "index" if index.nlevels == 1 else f"level_{level}"
        columns[str(name or default)] = as_column(index.get_level_values(level))
    return columns


def clocks_of(row: Mapping[str, Observed]) -> dict[str, Clock]:
    """Return the clock of each of a row's outputs that holds dates or durations."""
    return {name: observed.clock for name, observed in row.items() if observed.clock}


def joined_arrays(rows: Sequence[Mapping[str, Observed]]) -> dict[str, Value]:
    """Return each output's values in all these rows, whose outputs must have the same forms."""
    arrays: dict[str, Value] = {}
    for name, first in rows[0].items():
        parts = [row[name] for row in rows]
        values = np.concatenate([part.values for part in parts])
        if first.single:
            arrays[name] = values
            continue
        counts = np.array([len(part.values) for part in parts])
        times = _concatenated([part.times for part in parts])
        weights = _concatenated([part.weights for part in parts])
        arrays[name] = Ragged(values, counts, times, weights, first.times_clock)
    return arrays


def _concatenated(parts: Sequence[Array | None]) -> Array | None:
    """Return some arrays as one, or None if each of them is None."""
    arrays = [part for part in parts if part is not None]
    return np.concatenate(arrays) if arrays else None
