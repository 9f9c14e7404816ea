"""The functions that make one number of each replication's array."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from distsim.expressions.nodes import Evaluator, Function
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

    def evaluate(self, evaluator: Evaluator) -> Value:
        """Reduce each replication's array to a number. A single value is an error."""
        if self.takes_text:
            value = evaluator.numbers_or_text(self.argument)
        else:
            value = evaluator.numbers(self.argument)
        if isinstance(value, Ragged):
            return self.of_arrays(value.observed())
        if is_observed(value).any():
            raise self.error(
                f"{self.symbol} is for the array of one replication, and this is a single value. "
                "Over replications there are mean, std, median, quantile and cvar."
            )
        return np.full(len(value), np.nan)


class Sum(Aggregate):
    """`sum(x)`."""

    symbol = "sum"
    is_total = True

    def of_arrays(self, arrays: Ragged) -> Floats:
        return arrays.reduced(np.add, arrays.values, 0.0)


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


class Max(Aggregate):
    """`max(x)`."""

    symbol = "max"

    def of_arrays(self, arrays: Ragged) -> Floats:
        return arrays.reduced(np.maximum, arrays.values, np.nan)
