"""Reads a model's arrays and tables, in whatever form it returns them, into NumPy's arrays."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from distsim.adapters.outputs.recorder import NUMERIC_DTYPE_KINDS, UserValue, fields_of, number_of
from distsim.errors import DistsimError, InputError
from distsim.expressions.values import Ragged, Value
from distsim.util.arrays import Array, Floats
from distsim.util.checks import brief

_TIME_DTYPE_KINDS = "mM"  # NumPy's codes for durations and dates
_COLUMN_DTYPE_KINDS = NUMERIC_DTYPE_KINDS + _TIME_DTYPE_KINDS


class Observed(NamedTuple):
    """The values that one row has for one output: floats, or objects that are strings or NaN."""

    values: Array
    times: Array | None = None  # the keys of a mapping, or the index of a Series
    weights: Floats | None = None  # None if all are 1
    single: bool = False  # whether the output was one value, such as a string, and no sequence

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
        return self.values.dtype, times_dtype, self.weights is None, self.single


class Sums(NamedTuple):
    """A row of a process: its sums, with the single observations that went into some of them."""

    numbers: Mapping[str, object]
    observed: Mapping[str, Observed]


def nonempty_names(arrays: Mapping[str, Observed]) -> list[str]:
    """Return the names of the outputs that have at least one value."""
    return [name for name, observed in arrays.items() if len(observed.values)]


def is_pandas(value: object, class_name: str) -> bool:
    """Return whether a value is an instance of this class of pandas, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return isinstance(value, getattr(pandas, class_name, ()))


def is_vector(value: UserValue) -> bool:
    """Return whether a value is a plain NumPy array of numbers, with one dimension."""
    return type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind in NUMERIC_DTYPE_KINDS


def is_sequence(value: object) -> bool:
    """Return whether a value holds items in an order. Strings count as single values."""
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | set | frozenset)


def is_series_over_time(value: UserValue) -> bool:
    """Return whether a value is a mapping or a Series with no string among its keys.

    That leads from times to values, whereas one with names for keys is a record.
    """
    if isinstance(value, Mapping):
        keys = value
    elif is_pandas(value, "Series"):
        keys = value.index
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


def as_column(value: UserValue) -> Array:
    """Return a new one-dimensional array of a sequence's items, a mapping's values, or one value.

    It holds numbers, dates or durations if it can, and otherwise strings, with None for missing.
    """
    items: UserValue
    if not is_sequence(value):
        items = [value]
    elif isinstance(value, Mapping):
        items = list(value.values())
    elif isinstance(value, np.ma.MaskedArray):
        items = np.ma.filled(value.astype(float), np.nan)
    else:
        items = value
    try:
        array = np.array(items)
    except ValueError:  # its items differ in length
        return _column_item_by_item(list(items))
    if array.dtype.kind in _COLUMN_DTYPE_KINDS and array.ndim == 1:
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
        strings.append(None if is_nan else str(item))
    return np.fromiter(strings, object, len(items))


def as_observed(name: str, value: UserValue) -> Observed:
    """Return a copy of an output's values for expressions, or raise `InputError` if they are unfit.

    The output's `name` is only for the message.
    """
    if is_vector(value):
        return Observed(value.astype(float))
    values = as_column(value)
    if getattr(value, "ndim", 1) > 1:
        raise InputError(f'"{name}" has the shape {value.shape}. An array needs one dimension.')
    if values.dtype.kind in _TIME_DTYPE_KINDS:
        raise InputError(f'"{name}" holds dates or durations. Return numbers, such as hours.')
    times = _keys_of(value)
    if values.dtype == object:
        is_missing = np.equal(values, np.array(None))
        values[is_missing] = np.nan
    else:
        values = values.astype(float, copy=False)
    return Observed(values, times, single=not is_sequence(value))


def _keys_of(value: UserValue) -> Array | None:
    """Return a mapping's keys or a Series' index as a one-dimensional array, and else None."""
    if isinstance(value, Mapping):
        keys = np.array(list(value))
    elif is_pandas(value, "Series"):
        keys = value.index.to_numpy(copy=True)
    else:
        return None
    if keys.ndim == 1:
        return keys
    return np.fromiter(value, object)  # the keys are tuples, and must stay whole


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
        arrays[name] = Ragged(values, counts, times, weights)
    return arrays


def _concatenated(parts: Sequence[Array | None]) -> Array | None:
    """Return some arrays as one, or None if each of them is None."""
    arrays = [part for part in parts if part is not None]
    return np.concatenate(arrays) if arrays else None
