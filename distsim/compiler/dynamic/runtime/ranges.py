"""A range as a sequence, which `random.choice` and `random.sample` are often given."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import known, native
from distsim.compiler.dynamic.runtime import containers, cpython, inward, iteration, numbers, tuples
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    NOTHING,
    RANGE_SHAPE,
    PyObject,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import (
    fits_int,
    has_shape,
    int_of,
    is_int,
    new_bool,
    new_int,
)

_BOUND_NAMES = known(("start", "stop", "step"))


@native
def from_python(python_range: PyObject) -> Value:
    """Return the value for one of Python's ranges, or 0 if its ints are too large."""
    bounds = tuples.new_frame(RANGE_SHAPE, 3)
    for index in range(3):
        name = cpython.tuple_get(_BOUND_NAMES, index)
        bounds.items[index] = inward.take_value(cpython.get_attribute(python_range, name))
        if not is_int(bounds.items[index]):
            return NOTHING
    return bounds


@native
def _count_of(bounds: Tuple) -> int:
    """Return how many ints a range has."""
    step = int_of(bounds.items[2])
    span = bounds.items[1] - bounds.items[0]
    if step < 0:
        step = -step
        span = -span
    return max((span + step - 1) // step, 0)


@primitive(range.__len__)
def _length(owner: Value, /) -> Value:
    """Stand in for a range's `__len__`."""
    if not has_shape(owner, RANGE_SHAPE):
        return DECLINED
    return numbers.int_or_declined(_count_of(Tuple(owner)))


@primitive(range.__getitem__)
def _item(owner: Value, index: Value, /) -> Value:
    """Stand in for a range's `__getitem__`."""
    if not has_shape(owner, RANGE_SHAPE):
        return DECLINED
    position = containers.position_of(index, _count_of(Tuple(owner)))
    if position < 0:
        return DECLINED
    return Tuple(owner).items[0] + position * int_of(Tuple(owner).items[2])


@primitive(vars(range)["__bool__"])
def _is_not_empty(owner: Value, /) -> Value:
    """Stand in for a range's `__bool__`."""
    return new_bool(_count_of(Tuple(owner)) > 0) if has_shape(owner, RANGE_SHAPE) else DECLINED


@primitive(range.__reversed__)
def _reversed(owner: Value, /) -> Value:
    """Stand in for a range's `__reversed__`, by an iterator over the opposite range."""
    if not has_shape(owner, RANGE_SHAPE):
        return DECLINED
    step = int_of(Tuple(owner).items[2])
    stop = int_of(Tuple(owner).items[0]) - step
    if not fits_int(stop) or not fits_int(-step):
        return DECLINED
    opposite = tuples.new_frame(RANGE_SHAPE, 3)
    opposite.items[0] = new_int(stop + _count_of(Tuple(owner)) * step)
    opposite.items[1] = new_int(stop)
    opposite.items[2] = new_int(-step)
    return iteration.iterate(opposite)
