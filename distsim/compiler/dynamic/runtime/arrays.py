"""Single items of NumPy's arrays, which stay Python's and are read and written where they lie."""

from __future__ import annotations

import numpy as np

from distsim.compiler.dynamic.lowlevel.intrinsics import (
    bits_of,
    from_bits,
    load_byte,
    magnitude,
    stack_words,
    store_byte,
)
from distsim.compiler.dynamic.lowlevel.language import Struct, Words, inline, known, native
from distsim.compiler.dynamic.runtime import (
    containers,
    cpython,
    generators,
    inward,
    numbers,
    numpy_strings,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    FOREIGN,
    NONE,
    NUMPY_BOOL_SHAPE,
    NUMPY_FLOAT_SHAPE,
    NUMPY_INT_SHAPE,
    TUPLE_SHAPE,
    Object,
    PyObject,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    fits_int,
    has_shape,
    is_bool,
    is_int,
    kind_of,
    new_int,
)

ALIGNED = 0x100  # the bits of an array's flags
WRITEABLE = 0x400
_SWAPPED = ord(">")

_ARRAY = known(np.ndarray)
_FLOAT = known(np.float64)
_INT = known(np.int64)
_BOOL = known(np.bool_)
_STRING = known(np.str_)
_QUIET_NAN = 0x7FF8 << 48

_ITERATOR_CLASS = type(iter(np.zeros(1)))
_ITERATOR = known(_ITERATOR_CLASS)
_HEAD_BYTES = 256  # a guess at what an array takes besides its items

# What reads each attribute, of which `twins/getters.py` makes a property.
GETTERS = {name: vars(np.ndarray)[name].__get__ for name in ("shape", "size", "ndim")}

_sequence_item = cpython.api("PySequence_GetItem")
_new_iterator = cpython.api("PyObject_GetIter")


class DataType(Struct):
    """The start of a dtype. `host/numpy_checks.py` makes sure of this layout and the next."""

    references: int
    type: PyObject
    scalar_class: PyObject
    letters: int  # the third byte is the order of an item's bytes
    flags: int
    item_bytes: int


class Array(Struct):
    """The start of an array. Only the low half of `rank` and of `flags` is theirs."""

    references: int
    type: PyObject
    data: int
    rank: int
    lengths: Words
    strides: Words  # in bytes
    base: PyObject
    dtype: DataType
    flags: int


class SequenceIterator(Struct):
    """Python's iterator over anything that has a `__getitem__`, as an array has."""

    references: int
    type: PyObject
    position: int
    sequence: Array  # or 0 once it has ended


@inline
def _low_half(word: int) -> int:
    """Return the signed integer in the low 32 bits of a word."""
    return (word << 32) >> 32


@inline
def rank_of(array: Array) -> int:
    """Return the number of an array's dimensions."""
    return _low_half(array.rank)


@native
def array_in(value: Value) -> Array:
    """Return the plain array that a value stands for, or 0. One of a subclass is not plain."""
    if kind_of(value) != FOREIGN or cpython.type_of(Object(value).origin) != _ARRAY:
        return Array(0)
    return Array(Object(value).origin)


@native
def vector_in(value: Value) -> Array:
    """Return the plain array of one dimension that a value stands for, or 0."""
    array = array_in(value)
    return array if array and rank_of(array) == 1 else Array(0)


@inline
def _is_readable(array: Array) -> bool:
    """Tell whether an array's items lie in memory as the processor reads them."""
    return array.flags & ALIGNED != 0 and (array.dtype.letters >> 16) & 0xFF != _SWAPPED


@native
def item_shape(array: Array) -> int:
    """Return the shape of an array's items if they are numbers of the runtime's, and else 0."""
    if not _is_readable(array):
        return 0
    if array.dtype.scalar_class == _FLOAT:
        return NUMPY_FLOAT_SHAPE
    if array.dtype.scalar_class == _INT:
        return NUMPY_INT_SHAPE
    return NUMPY_BOOL_SHAPE if array.dtype.scalar_class == _BOOL else 0


@inline
def has_strings(array: Array) -> bool:
    """Tell whether an array's items are NumPy's strings."""
    return array.dtype.scalar_class == _STRING


@native
def _read(array: Array, address: int) -> Value:
    """Return the number at an address in an array, or `DECLINED`."""
    shape = item_shape(array)
    if shape == NUMPY_BOOL_SHAPE:
        return numbers.numpy_bool(load_byte(address) != 0)
    if not shape:
        return DECLINED
    word = Words(address)[0]
    if shape == NUMPY_INT_SHAPE:
        return numbers.new_boxed(shape, float(word)) if fits_int(word) else DECLINED
    number = from_bits(word)
    if number != number and bits_of(magnitude(number)) != _QUIET_NAN:
        return DECLINED
    return numbers.new_boxed(shape, number)


@native
def item_at(array: Array, position: int) -> Value:
    """Return an item or a row of an array of numbers or strings."""
    item = DECLINED
    if rank_of(array) == 1:
        address = array.data + position * array.strides[0]
        if has_strings(array) and _is_readable(array):
            return numpy_strings.item_at(array, position, address, array.dtype.item_bytes)
        item = _read(array, address)
    return inward.take_value(_sequence_item(array, position)) if item == DECLINED else item


@native
def _address_of(array: Array, key: Value) -> int:
    """Return the address of the item that an int or a tuple of ints names, or 0."""
    indices = stack_words(1)
    indices[0] = key
    count = 1
    if has_shape(key, TUPLE_SHAPE):
        indices = Tuple(key).items
        count = Tuple(key).length
    if not array or rank_of(array) != count:
        return 0
    address = array.data
    for axis in range(count):
        position = containers.position_of(indices[axis], array.lengths[axis])
        if position < 0 or is_bool(indices[axis]):  # a bool is a mask
            return 0
        address += position * array.strides[axis]
    return address


@primitive(np.ndarray.__getitem__)
def _get_item(owner: Value, key: Value, /) -> Value:
    """Stand in for an array's `__getitem__`."""
    array = array_in(owner)
    address = _address_of(array, key)
    item = _read(array, address) if address else DECLINED
    if item != DECLINED or not array or not is_int(key):
        return item
    # A row or a string holds none of the model's objects, so NumPy can be called directly.
    rank = rank_of(array)
    if rank and (item_shape(array) or has_strings(array)):
        position = containers.position_of(key, array.lengths[0])
        if position >= 0:
            return item_at(array, position)
    return DECLINED


@primitive(np.ndarray.__setitem__)
def _set_item(owner: Value, key: Value, value: Value, /) -> Value:
    """Stand in for an array's `__setitem__`."""
    array = array_in(owner)
    address = _address_of(array, key)
    if not address or not numbers.is_numeric(value):
        return DECLINED
    if not array.flags & WRITEABLE or _low_half(array.flags) < 0:  # the top bit asks for a warning
        return DECLINED
    shape = item_shape(array)
    number = numbers.number_in(value)
    if shape == NUMPY_FLOAT_SHAPE:
        Words(address)[0] = bits_of(number)
    elif shape == NUMPY_INT_SHAPE and numbers.truncated(number) != DECLINED:
        Words(address)[0] = int(number)
    elif shape == NUMPY_BOOL_SHAPE:
        store_byte(address, int(number != 0.0))
    else:
        return DECLINED
    return NONE


@primitive(np.ndarray.__len__)
def _length(owner: Value, /) -> Value:
    """Stand in for an array's `__len__`."""
    array = array_in(owner)
    if not array or not rank_of(array):
        return DECLINED
    return numbers.int_or_declined(array.lengths[0])


@native
def _item_count(array: Array) -> int:
    """Return the number of an array's items."""
    count = 1
    for axis in range(rank_of(array)):
        count *= array.lengths[axis]
    return count


@primitive(GETTERS["shape"])
def _shape(owner: Value, /) -> Value:
    """Stand in for reading an array's `shape`."""
    array = array_in(owner)
    if not array:
        return DECLINED
    shape = tuples.new_frame(TUPLE_SHAPE, rank_of(array))
    for axis in range(shape.length):
        if not fits_int(array.lengths[axis]):
            return DECLINED
        shape.items[axis] = new_int(array.lengths[axis])
    return shape


@primitive(GETTERS["size"])
def _size(owner: Value, /) -> Value:
    """Stand in for reading an array's `size`."""
    array = array_in(owner)
    return numbers.int_or_declined(_item_count(array)) if array else DECLINED


@primitive(GETTERS["ndim"])
def _rank(owner: Value, /) -> Value:
    """Stand in for reading an array's `ndim`."""
    array = array_in(owner)
    return new_int(rank_of(array)) if array else DECLINED


@primitive(np.ndarray.__iter__)
def _iterate(owner: Value, /) -> Value:
    """Stand in for an array's `__iter__`. The iterator is Python's, so it can outlast the run."""
    array = array_in(owner)
    return inward.take_value(_new_iterator(array)) if array and rank_of(array) else DECLINED


@primitive(vars(_ITERATOR_CLASS)["__next__"])
def _next(owner: Value, /) -> Value:
    """Stand in for the `__next__` of an iterator over an array."""
    if class_of(owner).origin != _ITERATOR:
        return DECLINED
    iterator = SequenceIterator(Object(owner).origin)
    array = iterator.sequence
    if not array or array.type != _ARRAY or not rank_of(array):
        return DECLINED
    if not item_shape(array) and not has_strings(array):
        return DECLINED
    position = iterator.position
    if position >= array.lengths[0]:
        iterator.sequence = Array(0)
        cpython.decref(array)
        return generators.stop_iteration(NONE)
    iterator.position += 1
    return item_at(array, position)


@native
def weight_of(python_object: PyObject, usual_weight: int) -> int:
    """Return the bytes that are freed with an array, or the usual guess for any other object."""
    if not cpython.type_is_subtype(cpython.type_of(python_object), _ARRAY):
        return usual_weight
    array = Array(python_object)
    if not array.base:
        return _HEAD_BYTES + _item_count(array) * array.dtype.item_bytes
    if cpython.reference_count(array.base) > 1:  # so it is a view of what others keep
        return _HEAD_BYTES
    return _HEAD_BYTES + weight_of(array.base, usual_weight)
