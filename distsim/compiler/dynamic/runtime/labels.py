"""Finds the rows and the columns of a table by their labels. See `host/labels.py`."""

from __future__ import annotations

from distsim.compiler.dynamic.host import labels
from distsim.compiler.dynamic.lowlevel.intrinsics import is_below
from distsim.compiler.dynamic.lowlevel.language import inline
from distsim.compiler.dynamic.runtime import containers, dicts, numbers
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    NUMPY_FLOAT_SHAPE,
    NUMPY_INT_SHAPE,
    TEXT_SHAPE,
    Dict,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import (
    are_ints,
    has_shape,
    int_of,
    is_float,
    is_int,
    new_bool,
    new_int,
)

_RANGE_LABELS = labels.RANGE_LABELS
_FLOAT_LABELS = labels.FLOAT_LABELS
_STRING_LABELS = labels.STRING_LABELS
_NEW = labels.NEW
_UNKNOWN = labels.UNKNOWN


@inline
def _is_any_int(value: Value) -> bool:
    """Tell whether a value is an int of Python's or of NumPy's, and not a bool."""
    return is_int(value) or has_shape(value, NUMPY_INT_SHAPE)


@primitive(labels.plain_position)
def _plain_position(key: Value, length: Value, /) -> Value:
    """Stand in for `labels.plain_position`."""
    position = containers.position_of(key, int_of(length)) if _is_any_int(key) else -1
    return new_int(position if position >= 0 else _UNKNOWN)


@primitive(labels.is_of_kind)
def _is_of_kind(label: Value, kind: Value, /) -> Value:
    """Stand in for `labels.is_of_kind`."""
    if _is_any_int(label):
        return new_bool(_RANGE_LABELS <= int_of(kind) <= _FLOAT_LABELS)
    if is_float(label) or has_shape(label, NUMPY_FLOAT_SHAPE):
        is_finite = numbers.is_finite(numbers.number_in(label))
        return new_bool(is_finite and int_of(kind) == _FLOAT_LABELS)
    return new_bool(has_shape(label, TEXT_SHAPE) and int_of(kind) == _STRING_LABELS)


@primitive(labels.position_in_range)
def _position_in_range(label: Value, start: Value, step: Value, length: Value, /) -> Value:
    """Stand in for `labels.position_in_range`."""
    if not _is_any_int(label) or not are_ints(start, step):
        return new_int(_UNKNOWN)
    offset = int_of(numbers.as_index(label)) - int_of(start)
    position = offset if int_of(step) == 1 else offset // int_of(step)
    is_there = position * int_of(step) == offset and is_below(position, int_of(length))
    return new_int(position if is_there else _NEW)


@primitive(labels.number_of)
def _number_of(by_name: Value, name: Value, /) -> Value:
    """Stand in for `labels.number_of`."""
    if not has_shape(name, TEXT_SHAPE) and not _is_any_int(name):
        return new_int(_UNKNOWN)
    number = dicts.get(Dict(by_name), name)
    return new_int(_UNKNOWN) if number == ABSENT else number
