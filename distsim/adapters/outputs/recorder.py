"""From whatever a model returns to rows of numbers."""

from __future__ import annotations

import dataclasses
import decimal
import math
import numbers
import sys
from array import array
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from distsim.errors import DistsimError
from distsim.rows import Failure, Rows
from distsim.util.checks import brief

_VALUE = ("value",)
_plain = frozenset({float, int, bool, np.float64}).issuperset


def number_of(value: Any) -> float | None:
    """The value as a float, or None if it is not one number."""
    pandas = sys.modules.get("pandas")
    if value is None or value is np.ma.masked or (pandas and value is pandas.NA):
        return math.nan
    if isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, np.timedelta64):
        return float(value)
    if getattr(value, "shape", None) == () and hasattr(value, "item"):  # of NumPy or a look-alike
        numeric = getattr(getattr(value, "dtype", None), "kind", "f") in "biuf"
        return float(value.item()) if numeric else None
    return None


def is_plain(output: Any) -> bool:
    """Whether it is plainly a number, or a dict of them."""
    return _plain(map(type, output.values() if type(output) is dict else [output]))


def fields_of(output: Any) -> Any:
    """The (name, value) pairs of a record, or None if it is not one."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(output, pandas.DataFrame):
        return [(name, each.iloc[0]) for name, each in output.items()] if len(output) == 1 else None
    if isinstance(output, Mapping) or (pandas and isinstance(output, pandas.Series)):
        return output.items()
    if isinstance(output, tuple) and hasattr(output, "_fields"):
        return zip(output._fields, output, strict=True)
    if dataclasses.is_dataclass(output) and not isinstance(output, type):
        return [(each.name, getattr(output, each.name)) for each in dataclasses.fields(output)]
    return None


def _flatten(fields: Any, prefix: str = "") -> Iterator[tuple[str, float | None]]:
    for key, value in fields:
        if isinstance(value, Mapping):
            yield from _flatten(value.items(), f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", number_of(value)


def metrics_of(output: Any) -> dict[str, float | None]:
    """One replication's metrics by name, with None for a field that is not a number."""
    if output is None:
        return {}
    if (number := number_of(output)) is not None:
        return {"value": number}
    if (fields := fields_of(output)) is None:
        raise DistsimError(
            f"the model returned a {type(output).__name__}, {brief(output)}. Return a number, or "
            'named numbers such as {"wait": 1.5}: a mapping, dataclass, named tuple, Series or '
            "one-row DataFrame. For an array or a table, say what is wanted of it, as in "
            'metrics=["mean(value)"] or ["quantile(a_column, 0.9)"].'
        )
    metrics: dict[str, float | None] = {}
    for name, number in _flatten(fields):
        if name in metrics:
            raise DistsimError(f'the model returned two metrics called "{name}".')
        metrics[name] = number
    return metrics


class Recorder:
    """Gathers consecutive outputs, and starts new `Rows` wherever a metric first appears."""

    def __init__(self, scenario: int, start: int) -> None:
        self.scenario, self.start, self.stop = scenario, start, start
        self.names: tuple[str, ...] = ()
        self.left_out, self.offered = set[str](), set[str]()
        self._closed: list[Rows] = []
        self._flat = array("d")
        self._failures: dict[int, Failure] = {}

    def add(self, output: Any) -> None:
        kind = type(output)
        if (kind is float or kind is np.float64) and self.names == _VALUE:
            self._flat.append(output)
        elif kind is dict and tuple(output) == self.names and _plain(map(type, output.values())):
            self._flat.fromlist([*output.values()])
        else:
            metrics = metrics_of(output)
            self.left_out.update(name for name, value in metrics.items() if value is None)
            row = {name: value for name, value in metrics.items() if value is not None}
            if new := tuple(name for name in row if name not in self.names):
                self._close()
                self.names += new
            self._flat.fromlist([row.get(name, math.nan) for name in self.names])
        self.stop += 1

    def fail(self, failure: Failure) -> None:
        self._failures[self.stop] = failure
        self.add(None)

    def _close(self) -> None:
        if count := self.stop - self.start:
            values = np.array(self._flat).reshape(count, len(self.names)).T.copy()
            self._closed.append(Rows(self.scenario, self.start, self.names, values, self._failures))
        self.start, self._flat, self._failures = self.stop, array("d"), {}

    def rows(self) -> list[Rows]:
        self._close()
        return self._closed
