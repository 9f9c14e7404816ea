"""`sum`, `min` and `max`, for plain numbers. Their twins have the other cases."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import magnitude
from distsim.compiler.dynamic.lowlevel.language import Words, known, native
from distsim.compiler.dynamic.runtime import (
    calls,
    comparisons,
    containers,
    inward,
    numbers,
    operators,
)
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    FALSE,
    FLOAT_SHAPE,
    FOREIGN,
    LIST_SHAPE,
    NOTHING,
    TEXT,
    Function,
    List,
    PyObject,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    float_of,
    has_shape,
    is_float,
    is_int,
    is_number,
    kind_of,
    new_float,
    new_int,
)
from distsim.compiler.dynamic.twins import iterables

# From Python 3.12, `sum` keeps what is lost in adding floats. Later it does so for ints among them.
_KEEPS_LOSS = int(sum([1e16, 1.0, 1.0]) != 1e16)
_KEEPS_LOSS_OF_INTS = int(sum([1e16, 1, 1]) != 1e16)
_LEAST = known(iterables.least)
_GREATEST = known(iterables.greatest)


@primitive(iterables.add_up)
def _add_up(items: Value, start: Value, /) -> Value:
    """Stand in for `add_up`. Like `sum`, it adds ints, then floats, and then whatever is left."""
    if kind_of(start) in (TEXT, FOREIGN) or not has_shape(items, LIST_SHAPE):
        return DECLINED
    owner = List(items)
    total = start
    index = 0
    while index < owner.length and is_int(total):
        item = owner.items[index]
        total = operators.add(numbers.ADD, total, item) if kind_of(item) != FOREIGN else DECLINED
        index += 1
    if total == DECLINED or (kind_of(total) == FOREIGN and class_of(total) == class_of(new_int(0))):
        return DECLINED
    if _KEEPS_LOSS and has_shape(total, FLOAT_SHAPE):
        return DECLINED
    if _KEEPS_LOSS and is_float(total):
        return _add_floats(owner, index, float_of(total))

    while index < owner.length and total:
        total = operators.add(numbers.ADD, total, owner.items[index])
        index += 1
    return total


@native
def _add_floats(owner: List, first: int, start: float) -> Value:
    """Add the rest of a list by Neumaier's method, or return `DECLINED`."""
    total = start
    loss = 0.0
    for index in range(first, owner.length):
        item = owner.items[index]
        if not is_number(item):
            return DECLINED
        number = float_of(item)
        rounded = total + number
        if is_float(item) or _KEEPS_LOSS_OF_INTS:
            is_larger = magnitude(total) >= magnitude(number)
            loss += (total - rounded) + number if is_larger else (number - rounded) + total
        total = rounded
    return new_float(total + loss if loss != 0.0 and numbers.is_finite(loss) else total)


@native
def _extreme(relation: int, twin: PyObject, arguments: Words, count: int, names: Words) -> Value:
    """Return the second of two values if it beats the first, or leave the call to a twin."""
    if count == 2 and not names:
        beats = containers.truth(comparisons.compare(relation, arguments[1], arguments[0]))
        return arguments[beats - FALSE] if beats else NOTHING
    function = inward.value_of(twin)
    return calls.call(function, arguments, count, names) if function else NOTHING


@primitive(min)
def _min(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `min`."""
    return _extreme(comparisons.LESS, _LEAST, arguments, count, names)


@primitive(max)
def _max(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `max`."""
    return _extreme(comparisons.GREATER, _GREATEST, arguments, count, names)
