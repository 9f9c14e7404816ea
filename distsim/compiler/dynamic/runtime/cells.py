"""Reads and writes the cells of a table, in the memory of its columns. See `host/cells.py`."""

from __future__ import annotations

import numpy as np

from distsim.compiler.dynamic.host import cells
from distsim.compiler.dynamic.lowlevel.intrinsics import (
    bits_of,
    from_bits,
    load_byte,
    magnitude,
    store_byte,
)
from distsim.compiler.dynamic.lowlevel.language import Words, inline, known, native
from distsim.compiler.dynamic.runtime import cpython, inward, numbers, outward, tuples
from distsim.compiler.dynamic.runtime.layout import (
    FALSE,
    NONE,
    NOT_IMPLEMENTED,
    NOTHING,
    NUMPY_BOOL_SHAPE,
    NUMPY_FLOAT_SHAPE,
    NUMPY_INT_SHAPE,
    TEXT_SHAPE,
    TRUE,
    TUPLE_SHAPE,
    PyObject,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import (
    INT_LIMIT,
    fits_int,
    has_shape,
    int_of,
    is_bool,
    new_int,
)

_FLOATS = cells.FLOATS
_INTS = cells.INTS
_BOOLS = cells.BOOLS
_OTHER = cells.OTHER
_NONE = cells.NONE
_NAN = cells.NAN
_FRACTION = cells.FRACTION
_WHOLE = cells.WHOLE
_INT = cells.INT
_BOOL = cells.BOOL
_TEXT = cells.TEXT
_QUIET_NAN = 0x7FF8 << 48
_STRING = known(str)
_FLOAT = known(float)
_SCALAR_CLASSES = known((int, bool, type(None), np.float64, np.int64, np.bool_))


@primitive(cells.read)
def _read(storage: Value, address: Value, /) -> Value:
    """Stand in for `cells.read`."""
    if int_of(storage) == _BOOLS:
        return numbers.numpy_bool(load_byte(int_of(address)) != 0)
    word = Words(int_of(address))[0]
    if int_of(storage) == _FLOATS:
        number = from_bits(word)
        if number != number and bits_of(magnitude(number)) != _QUIET_NAN:
            return NOT_IMPLEMENTED
        return numbers.new_boxed(NUMPY_FLOAT_SHAPE, number)
    if int_of(storage) == _INTS:
        if not fits_int(word):
            return NOT_IMPLEMENTED
        return numbers.new_boxed(NUMPY_INT_SHAPE, float(word))
    return inward.value_of(word) if word and _is_scalar(word) else NOT_IMPLEMENTED


@native
def _is_scalar(python_object: PyObject) -> bool:
    """Tell whether an object is a number, a string or None."""
    python_class = cpython.type_of(python_object)
    if python_class in (_STRING, _FLOAT):
        return True
    for index in range(cpython.tuple_size(_SCALAR_CLASSES)):
        if python_class == cpython.tuple_get(_SCALAR_CLASSES, index):
            return True
    return False


@primitive(cells.write)
def _write(storage: Value, address: Value, value: Value, /) -> Value:
    """Stand in for `cells.write`."""
    cell = Words(int_of(address))
    if int_of(storage) == _FLOATS:
        cell[0] = bits_of(numbers.number_in(value))
    elif int_of(storage) == _INTS:
        cell[0] = int(numbers.number_in(value))
    elif int_of(storage) == _BOOLS:
        store_byte(cell, int(numbers.number_in(value)))
    else:
        replaced = cell[0]
        python_object = outward.immutable_to_python(value)
        if not python_object:
            return NOTHING
        cell[0] = python_object
        cpython.decref(replaced)
    return NONE


@primitive(cells.sort_of)
def _sort_of(value: Value, /) -> Value:
    """Stand in for `cells.sort_of`."""
    if value == NONE:
        return new_int(_NONE)
    if has_shape(value, TEXT_SHAPE):
        return new_int(_TEXT)
    if not numbers.is_numeric(value):
        return new_int(_OTHER)
    number = numbers.number_in(value)
    sort = _FRACTION
    if is_bool(value) or has_shape(value, NUMPY_BOOL_SHAPE):
        sort = _BOOL
    elif numbers.is_whole(value):
        sort = _INT
    elif number != number:
        sort = _NAN
    elif magnitude(number) < float(INT_LIMIT) and number == float(int(number)):
        sort = _WHOLE
    return new_int(sort)


@inline
def _contents(storage: Value, address: int) -> int:
    """Return the bits of a cell."""
    if int_of(storage) != _BOOLS:
        return Words(address)[0]
    return load_byte(address)


@primitive(cells.imprint)
def _imprint(storage: Value, address: Value, stride: Value, count: Value, /) -> Value:
    """Stand in for `cells.imprint`. The result is laid out as a tuple, but holds no values."""
    made = tuples.new_frame(TUPLE_SHAPE, int_of(count))
    for index in range(made.length):
        made.items[index] = _contents(storage, int_of(address) + index * int_of(stride))
    return made


@primitive(cells.matches)
def _matches(storage: Value, address: Value, stride: Value, imprint: Value, /) -> Value:
    """Stand in for `cells.matches`."""
    for index in range(Tuple(imprint).length):
        contents = _contents(storage, int_of(address) + index * int_of(stride))
        if contents != Tuple(imprint).items[index]:
            return FALSE
    return TRUE
