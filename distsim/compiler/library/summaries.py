"""The functions of `statistics`, with `math.fsum` and `math.prod`, which summarise an iterable.

Python computes a mean or a variance as an exact fraction and rounds it once, and so do these.
"""

from __future__ import annotations

import math
import operator
import statistics
from collections import Counter
from statistics import StatisticsError

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import UNSURE, Unproven
from distsim.compiler.inference.types import (
    FLOAT,
    INT,
    Value,
    describe_type,
    is_number,
    is_whole,
    number_type,
    python_classes,
    without_none,
)
from distsim.compiler.library.aliases import Container, Item, StandIns
from distsim.compiler.library.iterators import call_for_user
from distsim.compiler.library.long_numbers import Quotient, exact_sums, quotient_of, spread_of
from distsim.compiler.library.sequences import ITEM, as_index, is_none
from distsim.errors import DistsimError

_EXACT_INTS = 2.0**53  # up to which a float holds every int
_TOO_LARGE = UNSURE + "a statistic of whole numbers is too large for a float to hold exactly."


@macro
def _as_plain_number(emitter: Emitter, item: Value) -> Value:
    """Give an item as Python's int or float. Refuse one that `statistics` treats in another way."""
    item = emitter.require_not_none(item, "used in arithmetic")
    if not is_number(item.type) or not python_classes(item.type) <= {bool, int, float, np.float64}:
        held = " or ".join(sorted(cls.__name__ for cls in python_classes(item.type)))
        raise Unproven(
            f"This function of statistics is not compiled for {held or describe_type(item.type)}, "
            "since Python would convert its result to that type.",
            "Convert each item with float(…).",
        )
    return emitter.cast(item, INT if is_whole(item.type) else FLOAT)


def _plain_numbers(items: list[Item], least_count: int) -> list[Item]:
    """Return a list of the items as Python's numbers, or fail if they are too few."""
    if len(items) < least_count:
        raise StatisticsError("there are too few data points")
    return [_as_plain_number(item) for item in items]


@macro
def _in_class_of_items(emitter: Emitter, result: Value, items: Value) -> Value:
    """Give a float the classes that an exact statistic of the items may have.

    That of ints is an int if it is whole, and else a float.
    """
    item_type = emitter.read_fact(items.type.facts, ITEM)
    if item_type is None:
        return result
    classes = set(python_classes(without_none(item_type)))
    if classes & {bool, int}:
        classes = (classes - {bool}) | {int, float}
    if classes == {int, float} and is_whole(without_none(item_type)):
        calls.run(emitter, _check_held_exactly, result)
    return Value(number_type(classes), result.code)


def _check_held_exactly(result: float) -> None:
    if abs(result) >= _EXACT_INTS:
        raise DistsimError(_TOO_LARGE)


@macro
def _refuse_option(emitter: Emitter, name: Value, option: Value) -> None:
    """Refuse to compile an optional argument of this name, unless it is None."""
    if not is_none(option):
        problem = f'"{name.known}" is not compiled in a function of statistics.'
        raise Unproven(problem, "Write out the formula, with math.fsum().")


# Sums and means.


def _exact_ratio(numbers: list[Item], divisor: int) -> float:
    """Return the nearest float to the sum of some of Python's numbers over a divisor."""
    sums = exact_sums(numbers, False)
    magnitude = quotient_of(sums.magnitude, sums.exponent, divisor).nearest_float()
    return -magnitude if sums.is_negative else magnitude


@macro
def _as_real(emitter: Emitter, item: Value) -> Value:
    """Give a number as a float. Unlike `float`, this takes no string."""
    item = emitter.require_not_none(item, "used in arithmetic")
    if not is_number(item.type):
        raise Unproven(
            f"An exact sum is not compiled for {describe_type(item.type)}.", "Use sum()."
        )
    return calls.run(emitter, float, item)


def _fsum(seq: Container, /) -> float:
    """Stand in for `math.fsum`."""
    return _exact_ratio([_as_real(item) for item in seq], 1)


def _fmean(data: Container, weights: None = None) -> float:
    """Stand in for `statistics.fmean`, which rounds the sum before it divides."""
    _refuse_option("weights", weights)
    items = list(data)
    if not items:
        raise StatisticsError("fmean requires at least one data point")
    return _fsum(items) / len(items)


def _mean(data: Container) -> Item:
    """Stand in for `statistics.mean`."""
    items = list(data)
    mean = _exact_ratio(_plain_numbers(items, 1), len(items))
    return _in_class_of_items(mean, items)


def _prod(iterable: Container, /, *, start: Item = 1) -> Item:
    """Stand in for `math.prod`."""
    product = start
    for factor in iterable:
        product = call_for_user(operator.mul, product, factor)
    return product


# Spread.


def _exact_variance(items: list[Item], lost_degrees: int) -> Quotient:
    """Return the variance of some items, with their count less `lost_degrees` for its divisor."""
    count = len(items)
    sums = exact_sums(_plain_numbers(items, lost_degrees + 1), True)
    return quotient_of(spread_of(sums, count), 2 * sums.exponent, count, count - lost_degrees)


def _variance(data: Container, xbar: None = None) -> Item:
    _refuse_option("xbar", xbar)
    items = list(data)
    return _in_class_of_items(_exact_variance(items, 1).nearest_float(), items)


def _pvariance(data: Container, mu: None = None) -> Item:
    _refuse_option("mu", mu)
    items = list(data)
    return _in_class_of_items(_exact_variance(items, 0).nearest_float(), items)


def _stdev(data: Container, xbar: None = None) -> float:
    _refuse_option("xbar", xbar)
    return _exact_variance(list(data), 1).nearest_root()


def _pstdev(data: Container, mu: None = None) -> float:
    _refuse_option("mu", mu)
    return _exact_variance(list(data), 0).nearest_root()


# Order and frequency.


def _in_order(data: Container) -> list[Item]:
    """Return the items sorted, or fail if there are none."""
    ordered = sorted(data)
    if not ordered:
        raise StatisticsError("no median for empty data")
    return ordered


def _median_low(data: Container) -> Item:
    ordered = _in_order(data)
    return ordered[(len(ordered) - 1) // 2]


def _median_high(data: Container) -> Item:
    ordered = _in_order(data)
    return ordered[len(ordered) // 2]


def _median(data: Container) -> Item:
    ordered = _in_order(data)
    middle = len(ordered) // 2
    if len(ordered) % 2:
        return ordered[middle]
    return call_for_user(operator.add, ordered[middle - 1], ordered[middle]) / 2


def _quantiles(data: Container, *, n: int = 4, method: str = "exclusive") -> list[Item]:
    """Stand in for `statistics.quantiles`: the cuts between `n` equally likely intervals."""
    intervals = as_index(n)
    if intervals < 1:
        raise StatisticsError("n must be at least 1")
    ordered = sorted(data)
    count = len(ordered)
    if count == 0:
        raise StatisticsError("must have at least two data points")
    if count == 1:
        raise DistsimError(UNSURE + "versions of Python differ on the quantiles of one number.")
    if method not in ("exclusive", "inclusive"):
        raise ValueError("the method must be 'exclusive' or 'inclusive'")

    cuts = []
    for cut in range(1, intervals):
        # Its position among the items, counted from 0, in units of 1 / intervals.
        position = cut * (count - 1) if method == "inclusive" else cut * (count + 1) - intervals
        below = min(max(position // intervals, 0), count - 2)
        upper_weight = position - below * intervals
        lower_part = call_for_user(operator.mul, ordered[below], intervals - upper_weight)
        upper_part = call_for_user(operator.mul, ordered[below + 1], upper_weight)
        cuts.append(call_for_user(operator.add, lower_part, upper_part) / intervals)
    return cuts


def _multimode(data: Container) -> list[Item]:
    """Stand in for `statistics.multimode`: the commonest items, in the order of their coming."""
    counts = Counter(iter(data))
    highest = max(counts.values(), default=0)
    return [item for item, count in counts.items() if count == highest]


def _mode(data: Container) -> Item:
    modes = _multimode(data)
    if not modes:
        raise StatisticsError("no mode for empty data")
    return modes[0]


# Each of these uses up its first argument at once, so that may be a generator.
STAND_INS: StandIns = {
    math.fsum: _fsum,
    math.prod: _prod,
    statistics.fmean: _fmean,
    statistics.mean: _mean,
    statistics.median: _median,
    statistics.median_high: _median_high,
    statistics.median_low: _median_low,
    statistics.mode: _mode,
    statistics.multimode: _multimode,
    statistics.pstdev: _pstdev,
    statistics.pvariance: _pvariance,
    statistics.quantiles: _quantiles,
    statistics.stdev: _stdev,
    statistics.variance: _variance,
}
