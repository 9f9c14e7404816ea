"""The functions that make one number of each replication's array."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distsim.expressions.clocks import Clock
from distsim.expressions.nodes import Evaluator, Function, Node
from distsim.expressions.values import Ragged, Value, is_observed
from distsim.util.arrays import Floats


class Aggregate(Function):
    """Makes one number of the values that were observed in each replication's array."""

    needs_whole_row = True
    takes_text: ClassVar[bool] = False
    is_total: ClassVar[bool] = False  # whether it is 0, and not NaN, for an empty array

    def of_arrays(self, arrays: Ragged) -> Floats:
        """Return its value in each row. The arrays hold no NaN."""
        raise NotImplementedError

    def complaint_about_single_values(self) -> str:
        """Return what is wrong if its argument is no array."""
        return (
            f"{self.symbol} is for the array of one replication, and this is a single value. "
            "Over replications there are mean, std, median, quantile and cvar."
        )

    def evaluate(self, evaluator: Evaluator) -> Value:
        """Reduce each replication's array to a number. A single value is an error."""
        if self.takes_text:
            value = evaluator.numbers_or_text(self.argument)
        else:
            value = evaluator.numbers(self.argument)
        if isinstance(value, Ragged):
            return self.of_arrays(value.observed())
        if is_observed(value).any():
            raise self.error(self.complaint_about_single_values())
        return np.full(len(value), np.nan)


class Sum(Aggregate):
    """`sum(x)`."""

    symbol = "sum"
    is_total = True

    def of_arrays(self, arrays: Ragged) -> Floats:
        return arrays.reduced(np.add, arrays.values, 0.0)

    def clock(self, clocks: Mapping[str, Clock]) -> Clock | None:
        return self.args[0].clock(clocks)


class Count(Aggregate):
    """`count(x)`."""

    symbol = "count"
    takes_text = True
    is_total = True

    def of_arrays(self, arrays: Ragged) -> Floats:
        if self.argument.is_condition:
            raise self.error("to count where a condition holds, write sum(condition).")
        return arrays.counts.astype(float)


class Min(Aggregate):
    """`min(x)`."""

    symbol = "min"

    def of_arrays(self, arrays: Ragged) -> Floats:
        return arrays.reduced(np.minimum, arrays.values, np.nan)

    def clock(self, clocks: Mapping[str, Clock]) -> Clock | None:
        return self.args[0].clock(clocks)


class Max(Aggregate):
    """`max(x)`."""

    symbol = "max"

    def of_arrays(self, arrays: Ragged) -> Floats:
        return arrays.reduced(np.maximum, arrays.values, np.nan)

    def clock(self, clocks: Mapping[str, Clock]) -> Clock | None:
        return self.args[0].clock(clocks)


@dataclass(frozen=True, kw_only=True)
class Item(Node):
    """`x[0]` or `x[-1]`: the value at a position. An array that is too short gives NaN."""

    symbol = "a position in brackets"
    needs_whole_row = True

    position: int  # from the end, if it is negative

    @functools.cached_property
    def key(self) -> str:
        return f"item({self.args[0].key}, {self.position})"

    def clock(self, clocks: Mapping[str, Clock]) -> Clock | None:
        return self.args[0].clock(clocks)

    def evaluate(self, evaluator: Evaluator) -> Value:
        """Pick a value from each replication's array. A single value is an error."""
        arrays = evaluator.numbers_or_text(self.args[0])
        if not isinstance(arrays, Ragged):
            if is_observed(arrays).any():
                raise self.error("only an array has positions, and this is a single value.")
            return arrays
        from_start = self.position + (arrays.counts if self.position < 0 else 0)
        is_there = (from_start >= 0) & (from_start < arrays.counts)
        items = np.full(len(arrays.counts), np.nan, arrays.values.dtype)
        items[is_there] = arrays.values[(arrays.edges[:-1] + from_start)[is_there]]
        return items
