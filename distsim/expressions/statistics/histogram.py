"""Histograms. `estimators/histograms.py` finds the share in each bin."""

from __future__ import annotations

import itertools

import numpy as np

from distsim.expressions.nodes import Evaluator, Function, Option, OptionValue
from distsim.expressions.statistics.quantile_bounds import QuantileBounds
from distsim.expressions.statistics.statistic import Observations, Picture
from distsim.expressions.terms import SKETCH, Term
from distsim.expressions.values import Value, flat, shaped_like
from distsim.util.arrays import Floats


def _complaint_about_bins(value: OptionValue) -> str | None:
    """Return what is wrong with the option `bins`, or None if it is sound."""
    complaint = "bins must list two or more rising edges, as [0, 1, 5]."
    if not isinstance(value, list):
        return complaint
    edges = [edge for edge in value if isinstance(edge, float)]
    if len(edges) < 2 or len(edges) < len(value):
        return complaint
    if any(left >= right for left, right in itertools.pairwise(edges)):
        return complaint
    return None


class Histogram(Picture):
    """`histogram(x, bins=…)`."""

    symbol = "histogram"
    dimension = "bin"
    accepts = (Option("bins", _complaint_about_bins),)

    @property
    def edges(self) -> Floats | None:
        """The edges of the bins, if they were given."""
        return np.array(self.options["bins"]) if "bins" in self.options else None

    def terms(self) -> list[Term]:
        """A sketch's buckets may straddle edges that are given, so it counts the bins' numbers."""
        if "bins" in self.options:
            return [Term(SKETCH, BinNumber(self.argument.place, self.args, self.options))]
        return [Term(SKETCH, self.argument)]

    def warmup_series(self, observations: Observations) -> Floats:
        """Its warm-up is that of the median."""
        return QuantileBounds.of(self.terms()[0], 0.5, observations).on_share


class BinNumber(Function):
    """The bin of each value, from 0. The last bin includes its upper edge."""

    symbol = "bin"

    def evaluate(self, evaluator: Evaluator) -> Value:
        argument = evaluator.numbers(self.argument)
        values = flat(argument)
        edges = np.array(self.options["bins"])
        numbers = edges.searchsorted(values, side="right") - 1.0
        numbers[values == edges[-1]] -= 1
        numbers[np.isnan(values)] = np.nan
        return shaped_like(argument, numbers)
