"""The functions that an expression may call."""

from __future__ import annotations

import importlib

from distsim.expressions.nodes import Function

# The functions of single values. Outputs are often named with these words, as "abs(error)" is.
ELEMENTARY = {
    "abs": "distsim.expressions.elementary.Absolute",
    "floor": "distsim.expressions.elementary.Floor",
    "ceil": "distsim.expressions.elementary.Ceiling",
    "sqrt": "distsim.expressions.elementary.SquareRoot",
    "log": "distsim.expressions.elementary.Logarithm",
    "exp": "distsim.expressions.elementary.Exponential",
}
# Each function's class, by the name that users write. Errors list the names in this order.
FUNCTIONS = {
    "mean": "distsim.expressions.statistics.mean.Mean",
    "std": "distsim.expressions.statistics.std.StandardDeviation",
    "median": "distsim.expressions.statistics.quantile.Median",
    "quantile": "distsim.expressions.statistics.quantile.Quantile",
    "cvar": "distsim.expressions.statistics.cvar.ConditionalValueAtRisk",
    "sum": "distsim.expressions.aggregates.Sum",
    "count": "distsim.expressions.aggregates.Count",
    "min": "distsim.expressions.aggregates.Min",
    "max": "distsim.expressions.aggregates.Max",
    "curve": "distsim.expressions.statistics.curve.Curve",
    "histogram": "distsim.expressions.statistics.histogram.Histogram",
    "per_replication": "distsim.expressions.per_replication.PerReplication",
    **ELEMENTARY,
}


def function_named(name: str) -> type[Function]:
    """Return the class of one of the `FUNCTIONS`."""
    module, _, class_name = FUNCTIONS[name].rpartition(".")
    function: type[Function] = getattr(importlib.import_module(module), class_name)
    return function
