"""Reads the numbers out of whatever a model returns, and gathers them into rows."""

from __future__ import annotations

import dataclasses
import decimal
import math
import numbers
import sys
from array import array
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping

import numpy as np

from distsim.adapters.outputs.libraries import UserValue as UserValue
from distsim.adapters.outputs.libraries import familiar, is_missing
from distsim.adapters.outputs.times import Time, time_of
from distsim.errors import DistsimError
from distsim.expressions.clocks import Clock
from distsim.rows import Failure, Rows
from distsim.util.checks import brief

Fields = Iterable[tuple[object, UserValue]]  # the names and values of a record
Reading = float | Time | None  # of one field: None if it is no single number, date or duration

VALUE = "value"  # the name of an output that the model returns by itself, without a name
NUMERIC_DTYPE_KINDS = "biuf"  # NumPy's codes for bools, signed and unsigned integers, and floats
_ONLY_VALUE = (VALUE,)
_PLAIN_TYPES = frozenset({float, int, bool, np.float64})  # which `array("d")` takes as they are
_are_plain_types = _PLAIN_TYPES.issuperset


def number_of(value: UserValue) -> float | None:
    """Return the value as a float, NaN if it stands for missing, or None if it is no one number."""
    if is_missing(value):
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


def is_vector(value: UserValue) -> bool:
    """Return whether a value is a plain NumPy array of numbers, with one dimension."""
    return type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind in NUMERIC_DTYPE_KINDS


def numbers_and_arrays(output: UserValue) -> tuple[dict[str, float], dict[str, UserValue]] | None:
    """Take apart a dict of plain numbers, and of at least one array or list of them.

    That is what most models with arrays return, and it needs no more care. Anything else is None.
    """
    if type(output) is not dict:
        return None
    plain_numbers = {}
    arrays = {}
    for name, value in output.items():
        if type(name) is not str:
            return None
        if type(value) in _PLAIN_TYPES:
            plain_numbers[name] = value
        elif is_vector(value) or (type(value) is list and value and type(value[0]) in _PLAIN_TYPES):
            arrays[name] = value
        else:
            return None
    return (plain_numbers, arrays) if arrays else None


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


def mappings_with_defaults(output: UserValue, prefix: str = "") -> Iterator[str]:
    """Yield the prefix of the metrics' names for each Counter or defaultdict in an output.

    Such a mapping has no key for what did not happen, so a missing metric may stand for zero.
    """
    if isinstance(output, Counter | defaultdict):
        yield prefix
    elif isinstance(output, Mapping | tuple) or dataclasses.is_dataclass(output):
        for key, field in fields_of(output) or ():
            if isinstance(field, Mapping):
                yield from mappings_with_defaults(field, f"{prefix}{key}.")


def _flattened_numbers(fields: Fields, prefix: str = "") -> Iterator[tuple[str, Reading]]:
    """Yield each field's name and the reading of its value. Nested mappings give dotted names."""
    for key, field in fields:
        if type(field) is float:  # for speed
            yield f"{prefix}{key}", field
            continue
        if type(field) is np.ndarray and field.ndim:  # likewise
            yield f"{prefix}{key}", None
            continue
        value = familiar(field)
        if isinstance(value, Mapping):
            yield from _flattened_numbers(value.items(), f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", _reading_of(value)


def _reading_of(value: UserValue) -> Reading:
    number = number_of(value)
    return time_of(value) if number is None else number


def metrics_of(output: UserValue) -> dict[str, float | None]:
    """Return one replication's metrics by name, with None for a field that is not a number."""
    return {
        name: reading.seconds if isinstance(reading, Time) else reading
        for name, reading in _readings_of(output).items()
    }


def _readings_of(output: UserValue) -> dict[str, Reading]:
    """Return the reading of each field of a model's output, or raise if it is of no use at all."""
    if output is None:
        return {}
    if type(output) is not dict:
        output = familiar(output)
        number = _reading_of(output)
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
    metrics: dict[str, Reading] = {}
    for name, number in _flattened_numbers(fields):
        if name in metrics:
            raise DistsimError(f'the model returned two metrics called "{name}".')
        metrics[name] = number
    return metrics


class Recorder:
    """Gathers the outputs of consecutive rows of one scenario into pieces of `Rows`.

    The latest piece is open, so more rows may join it. It is closed when a new metric appears.

    A date beside other numbers is more often a label than a measure, so there it counts only if
    it is among the names that the study has `asked` for.
    """

    def __init__(self, scenario: int, start: int, asked: Container[str] = ()) -> None:
        self._asked = asked
        self.scenario = scenario
        self.start = start  # the first row of the open piece
        self.stop = start  # the row that comes next
        self.names: tuple[str, ...] = ()  # of all the metrics so far
        self.left_out: set[str] = set()  # the outputs that went unused, for not being numbers
        self.offered: set[str] = set()  # the arrays and tables that an expression could use
        self.with_defaults: set[str] = set()  # as in `Remarks`
        self.clocks: dict[str, Clock] = {}  # of the metrics that were dates or durations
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
            self._append_output(output)
        self.stop += 1

    def _append_output(self, output: UserValue) -> None:
        """Append the numbers of any output."""
        parts = numbers_and_arrays(output)
        if parts and tuple(parts[0]) == self.names:  # for speed
            plain_numbers, arrays = parts
            self._open_values.fromlist([*plain_numbers.values()])
            self.left_out.update(arrays)
            return
        self.with_defaults.update(mappings_with_defaults(output))
        try:
            self._append_metrics(_readings_of(output))
        except DistsimError:
            if hasattr(output, "__len__") and fields_of(familiar(output)) is None:
                self.offered.add(VALUE)  # so the fault may be in an expression that names it
            raise

    def _append_metrics(self, metrics: Mapping[str, Reading]) -> None:
        """Append one row's numbers, in a new piece if any is new. Those that are None are noted."""
        row = {}
        known_names = set(self.names)
        new_names = []
        for name, reading in metrics.items():
            number = self._seconds(name, reading, metrics) if isinstance(reading, Time) else reading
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

    def _seconds(self, name: str, time: Time, metrics: Mapping[str, Reading]) -> float | None:
        """Return the number for a date or a duration among a row's metrics, if it counts."""
        is_doubtful = time.clock.tells_dates and name not in self._asked
        if is_doubtful and any(isinstance(reading, float) for reading in metrics.values()):
            return None
        self.clocks[name] = time.clock
        return time.seconds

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
