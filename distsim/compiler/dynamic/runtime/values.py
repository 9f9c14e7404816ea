"""How a value of any type is held in one word.

| Words | Stand for |
|---|---|
| 0 to 15 | `None`, the bools and the other fixed values of `layout.py` |
| 16 to 2⁴⁹ | the object at that address |
| the next ones | a float, whose bits are the word less 2⁴⁹ |
| the last 2⁴⁹, which are negative | an int between −2⁴⁸ and 2⁴⁸. A larger one is foreign. |
"""

from __future__ import annotations

import struct

from distsim.compiler.dynamic.lowlevel.intrinsics import bits_of, from_bits, is_below
from distsim.compiler.dynamic.lowlevel.language import Words, inline, native, static
from distsim.compiler.dynamic.runtime.layout import (
    BOOL_SHAPE,
    DICT,
    FALSE,
    FLOAT_SHAPE,
    INSTANCE,
    INT_SHAPE,
    MOST_SHAPES,
    NONE,
    NONE_SHAPE,
    NOT_IMPLEMENTED_SHAPE,
    SHAPE_STEP,
    TRUE,
    Class,
    Object,
    Shape,
    Value,
)

INT_LIMIT = 1 << 48
_FLOAT_OFFSET = 1 << 49
_FLOAT_COUNT = (1 << 64) - 2 * _FLOAT_OFFSET
_INFINITY_BITS = 0x7FF << 52
_FIRST_OBJECT = 16
_SHAPE_SCALE = 4  # from a shape's name to the offset of its record

_shapes = static(Words, MOST_SHAPES * SHAPE_STEP * _SHAPE_SCALE)


def word_for(constant: object) -> Value | None:
    """Return the word of a constant, while compiling, or None if it is an object."""
    if constant is None:
        return NONE
    if type(constant) is bool:
        return TRUE if constant else FALSE
    if type(constant) is int and -INT_LIMIT <= constant < INT_LIMIT:
        return constant - INT_LIMIT
    if type(constant) is float and constant == constant:
        return struct.unpack("q", struct.pack("d", constant))[0] + _FLOAT_OFFSET
    return None


@inline
def is_object(value: Value) -> bool:
    """Tell whether a value is the address of an object."""
    return is_below(value - _FIRST_OBJECT, _FLOAT_OFFSET - _FIRST_OBJECT)


@inline
def has_shape(value: Value, shape: int) -> bool:
    """Tell whether a value is an object of some shape."""
    if is_object(value):
        return Object(value).shape == shape
    return False


@inline
def is_int(value: Value) -> bool:
    """Tell whether a value is one of Python's ints, of the size that a word holds."""
    return not is_below(value, -2 * INT_LIMIT)


@inline
def are_ints(first: Value, second: Value) -> bool:
    """Tell whether two values are both ints."""
    return is_int(first & second)


@inline
def is_float(value: Value) -> bool:
    """Tell whether a value is one of Python's floats, held in the word itself."""
    return is_below(value - _FLOAT_OFFSET, _FLOAT_COUNT)


@inline
def is_positive_float(value: Value) -> bool:
    """Tell whether a value is a finite float with no minus sign."""
    return is_below(value - _FLOAT_OFFSET, _INFINITY_BITS)


@inline
def is_number(value: Value) -> bool:
    """Tell whether a value is an int or a float."""
    return not is_below(value, _FLOAT_OFFSET)


@inline
def fits_int(number: int) -> bool:
    """Tell whether `new_int` can hold a number."""
    return is_below(number + INT_LIMIT, 2 * INT_LIMIT)


@inline
def new_int(number: int) -> Value:
    """Return the value of an int that fits. Any address fits."""
    return number - INT_LIMIT


@inline
def int_of(value: Value) -> int:
    """Return the number that an int stands for."""
    return value + INT_LIMIT


@inline
def new_float(number: float) -> Value:
    """Return the value of a float. If it is a NaN, the processor must have made it."""
    return bits_of(number) + _FLOAT_OFFSET


@inline
def float_of(value: Value) -> float:
    """Return an int or a float as a float, which is exact."""
    as_int = float(int_of(value))
    as_float = from_bits(value - _FLOAT_OFFSET)
    return as_float if not is_int(value) else as_int


@inline
def new_bool(truth: bool) -> Value:
    """Return `TRUE` or `FALSE`."""
    return FALSE + int(truth)


@inline
def is_bool(value: Value) -> bool:
    """Tell whether a value is one of Python's bools."""
    return (value | 1) == TRUE


@inline
def shape_record(shape: int) -> Shape:
    """Return the record of a shape."""
    return Shape(_shapes + _SHAPE_SCALE * shape)


@native
def _shape_of_word(value: Value) -> int:
    """Return the shape of a value that is no object."""
    if is_int(value):
        return INT_SHAPE
    if is_float(value):
        return FLOAT_SHAPE
    if is_bool(value):
        return BOOL_SHAPE
    return NONE_SHAPE if value == NONE else NOT_IMPLEMENTED_SHAPE


@inline
def shape_of(value: Value) -> int:
    """Return the shape of any value."""
    if is_object(value):
        return Object(value).shape
    return _shape_of_word(value)


@inline
def kind_of(value: Value) -> int:
    """Return the kind of an object, or 0 for a value that is none."""
    if is_object(value):
        return shape_record(Object(value).shape).kind
    return 0


@inline
def class_of(value: Value) -> Class:
    """Return the class of any value."""
    return shape_record(shape_of(value)).cls


@inline
def has_fields(kind: int) -> bool:
    """Tell whether objects of a kind are laid out as an `Instance`."""
    return INSTANCE <= kind <= DICT
