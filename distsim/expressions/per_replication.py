"""`per_replication(…)`, within which a statistic is that of one replication's array."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsim.expressions.aggregates import Aggregate
from distsim.expressions.grouping.nodes import By
from distsim.expressions.nodes import Evaluator, Function, Node, OptionValue
from distsim.expressions.places import Place
from distsim.expressions.statistics.quantile import PROBABILITY
from distsim.expressions.statistics.statistic import Statistic
from distsim.expressions.values import Ragged, Value
from distsim.util.arrays import Floats

_ROUNDING = 1e-9


def _sums(arrays: Ragged, values: Floats) -> Floats:
    """Return each row's sum of values that are laid out like the arrays, or NaN if it has none."""
    return arrays.reduced(np.add, values, np.nan)


class _Mean(Aggregate):
    """The mean of an array. A single value is its own mean."""

    symbol = "mean of one replication"

    def of_arrays(self, arrays: Ragged) -> Floats:
        return _sums(arrays, arrays.values) / arrays.counts

    def evaluate(self, evaluator: Evaluator) -> Value:
        value = evaluator.numbers(self.argument)
        return self.of_arrays(value.observed()) if isinstance(value, Ragged) else value


class _OfManyValues(Aggregate):
    """A statistic that a single value does not have."""

    def complaint_about_single_values(self) -> str:
        return (
            "this is taken within each replication, which has only a single value of it. For how "
            "often a replication is bad, compare that with a limit, as in wait > 5."
        )


class _StandardDeviation(_OfManyValues):
    symbol = "std of one replication"

    def of_arrays(self, arrays: Ragged) -> Floats:
        means = _sums(arrays, arrays.values) / arrays.counts
        deviations = arrays.values - np.repeat(means, arrays.counts)
        return np.sqrt(_sums(arrays, deviations**2) / (arrays.counts - 1))


class _Quantile(_OfManyValues):
    """The least value that has a share p of the array at or below it."""

    symbol = "quantile of one replication"
    accepts = (PROBABILITY,)

    def of_arrays(self, arrays: Ragged) -> Floats:
        quantiles = np.full(len(arrays.counts), np.nan)
        ranks = np.maximum(np.ceil(self.number("p") * arrays.counts - _ROUNDING), 1).astype(int) - 1
        for row in np.flatnonzero(arrays.counts):
            values = arrays.values[arrays.edges[row] : arrays.edges[row + 1]]
            quantiles[row] = np.partition(values, ranks[row])[ranks[row]]
        return quantiles


class _ConditionalValueAtRisk(_Quantile):
    symbol = "cvar of one replication"

    def of_arrays(self, arrays: Ragged) -> Floats:
        quantiles = super().of_arrays(arrays)
        excesses = np.maximum(arrays.values - np.repeat(quantiles, arrays.counts), 0)
        return quantiles + _sums(arrays, excesses) / arrays.counts / (1 - self.number("p"))


# By the symbol of the statistic over all replications.
_OF_ONE_REPLICATION: dict[str, type[Aggregate]] = {
    "mean": _Mean,
    "std": _StandardDeviation,
    "quantile": _Quantile,
    "cvar": _ConditionalValueAtRisk,
}


def _within_replications(node: Node) -> Node:
    """Return a tree with each of its statistics replaced by that of one replication."""
    is_statistic = isinstance(node, Statistic)
    if isinstance(node, By) or (is_statistic and node.symbol not in _OF_ONE_REPLICATION):
        raise node.error(
            "one number is needed for each replication, and this has many. For one group, select "
            "it, as in mean(wait[hour == 9])."
        )
    args = tuple(_within_replications(arg) for arg in node.args)
    if isinstance(node, Statistic):
        return _OF_ONE_REPLICATION[node.symbol](node.place, args, node.options)
    return replace(node, args=args)


class PerReplication(Function):
    """`per_replication(x)`: one number from each replication. An array gives its mean."""

    @classmethod
    def called(cls, place: Place, argument: Node, options: Mapping[str, OptionValue]) -> Node:
        return _Mean(place, (_within_replications(argument),))
