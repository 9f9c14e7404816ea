"""Reads the numbers out of whatever a model returns, and gathers them into rows."""

from __future__ import annotations

import dataclasses
import decimal
import math
import numbers
import sys
from array import array
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from distsim.errors import DistsimError
from distsim.rows import Failure, Rows
from distsim.util.checks import brief

UserValue = Any  # whatever a model returns or yields, or a part of that
Fields = Iterable[tuple[object, UserValue]]  # the names and values of a record

VALUE = "value"  # the name of an output that the model returns by itself, without a name
NUMERIC_DTYPE_KINDS = "biuf"  # NumPy's codes for bools, signed and unsigned integers, and floats
_ONLY_VALUE = (VALUE,)
# Tells whether some types are all among those that `array("d")` takes as they are.
_are_plain_types = frozenset({float, int, bool, np.float64}).issuperset


def number_of(value: UserValue) -> float | None:
    """Return the value as a float, NaN if it stands for missing, or None if it is no one number."""
    pandas = sys.modules.get("pandas")  # without it there can be none of its objects
    if value is None or value is np.ma.masked or (pandas and value is pandas.NA):
        return math.nan
    if isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, np.timedelta64):
        return float(value)
    # An array with no dimensions, of NumPy or of a library that resembles it.
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        dtype = getattr(value, "dtype", None)
        if getattr(dtype, "kind", "f") in NUMERIC_DTYPE_KINDS:
            return float(value.item())
    return None


def is_plain(output: UserValue) -> bool:
    """Return whether an output is a number of a common type, or a dict of only such numbers."""
    values = output.values() if type(output) is dict else [output]
    return _are_plain_types(map(type, values))


def fields_of(output: UserValue) -> Fields | None:
    """Return the names and values of a record, or None if the output is not one.

    A record is a mapping, a Series, a DataFrame with one row, a named tuple or a dataclass.
    """
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(output, pandas.DataFrame):
        if len(output) != 1:
            return None
        return [(name, column.iloc[0]) for name, column in output.items()]
    if isinstance(output, Mapping) or (pandas and isinstance(output, pandas.Series)):
        return output.items()
    if isinstance(output, tuple) and hasattr(output, "_fields"):
        return zip(output._fields, output, strict=True)
    if dataclasses.is_dataclass(output) and not isinstance(output, type):
        return [(field.name, getattr(output, field.name)) for field in dataclasses.fields(output)]
    return None


def _flattened_numbers(fields: Fields, prefix: str = "") -> Iterator[tuple[str, float | None]]:
    """Yield each field's name and `number_of` its value. Nested mappings give dotted names."""
    for key, value in fields:
        if isinstance(value, Mapping):
            yield from _flattened_numbers(value.items(), f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", number_of(value)


def metrics_of(output: UserValue) -> dict[str, float | None]:
    """Return one replication's metrics by name, with None for a field that is not a number."""
    if output is None:
        return {}
    number = number_of(output)
    if number is not None:
        return {VALUE: number}
    fields = fields_of(output)
    if fields is None:
        raise DistsimError(
            f"the model returned a {type(output).__name__}, {brief(output)}. Return a number, or "
            'named numbers such as {"wait": 1.5}: a mapping, dataclass, named tuple, Series or '
            "one-row DataFrame. For an array or a table, say what is wanted of it, as in "
            'metrics=["mean(value)"] or ["quantile(a_column, 0.9)"].'
        )
    metrics: dict[str, float | None] = {}
    for name, number in _flattened_numbers(fields):
        if name in metrics:
            raise DistsimError(f'the model returned two metrics called "{name}".')
        metrics[name] = number
    return metrics


class Recorder:
    """Gathers the outputs of consecutive rows of one scenario into pieces of `Rows`.

    The latest piece is open, so more rows may join it. It is closed when a new metric appears.
    """

    def __init__(self, scenario: int, start: int) -> None:
        self.scenario = scenario
        self.start = start  # the first row of the open piece
        self.stop = start  # the row that comes next
        self.names: tuple[str, ...] = ()  # of all the metrics so far
        self.left_out: set[str] = set()  # the outputs that went unused, for not being numbers
        self.offered: set[str] = set()  # the arrays and tables that an expression could use
        self._closed: list[Rows] = []
        self._open_values = array("d")  # row after row, each in the order of `names`
        self._open_failures: dict[int, Failure] = {}

    def add(self, output: UserValue) -> None:
        """Record a model's output as the next row, with NaN for any metric that it lacks."""
        # This runs for every row, so the two usual outputs have quick ways of their own.
        output_type = type(output)
        if (output_type is float or output_type is np.float64) and self.names == _ONLY_VALUE:
            self._open_values.append(output)
        elif (
            output_type is dict
            and tuple(output) == self.names
            and _are_plain_types(map(type, output.values()))
        ):
            self._open_values.fromlist([*output.values()])
        else:
            self._append_metrics(metrics_of(output))
        self.stop += 1

    def _append_metrics(self, metrics: Mapping[str, float | None]) -> None:
        """Append one row's numbers, in a new piece if any is new. Those that are None are noted."""
        row = {}
        known_names = set(self.names)
        new_names = []
        for name, number in metrics.items():
            if number is None:
                self.left_out.add(name)
                continue
            row[name] = number
            if name not in known_names:
                new_names.append(name)
        if new_names:
            self._close()
            self.names += tuple(new_names)
        self._open_values.fromlist([row.get(name, math.nan) for name in self.names])

    def fail(self, failure: Failure) -> None:
        """Record the next row as one that has failed, with NaN for every metric."""
        self._open_failures[self.stop] = failure
        self.add(None)

    def _close(self) -> None:
        """Turn the open piece into `Rows`, if it has any, and open an empty one."""
        row_count = self.stop - self.start
        if row_count:
            by_row = np.array(self._open_values).reshape(row_count, len(self.names))
            by_metric = by_row.T.copy()
            rows = Rows(self.scenario, self.start, self.names, by_metric, self._open_failures)
            self._closed.append(rows)
        self.start = self.stop
        self._open_values = array("d")
        self._open_failures = {}

    def rows(self) -> list[Rows]:
        """Return all the rows so far."""
        self._close()
        return self._closed
