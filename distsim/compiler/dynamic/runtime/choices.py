"""NumPy's `choice` of one item, and its `shuffle` of a list.

NumPy makes an array of what it chooses from, so an item comes back with the array's type: an int
from a list that also has floats is an `np.float64`, and a string is an `np.str_`.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator, RandomState

from distsim.compiler.dynamic.lowlevel.intrinsics import from_bits, magnitude
from distsim.compiler.dynamic.lowlevel.language import Words, inline, known, native
from distsim.compiler.dynamic.runtime import (
    arrays,
    attributes,
    bit_generators,
    classes,
    cpython,
    errors,
    inward,
    numbers,
    scalars,
    texts,
)
from distsim.compiler.dynamic.runtime.bit_generators import Bits, is_omitted
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    FLOAT_SHAPE,
    FOREIGN,
    HAS_DICT,
    INSTANCE,
    INT_SHAPE,
    LIST_SHAPE,
    NONE,
    NOTHING,
    NUMPY_BOOL_SHAPE,
    NUMPY_FLOAT_SHAPE,
    NUMPY_INT_SHAPE,
    RANGE_SHAPE,
    TEXT_SHAPE,
    TRUE,
    TUPLE_SHAPE,
    List,
    Object,
    PyObject,
    Text,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named, symbols_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    has_shape,
    int_of,
    is_int,
    is_object,
    kind_of,
    new_int,
    shape_of,
)

# NumPy lets chances add up to within 1.49e-8 of 1. It adds more carefully than is done here, so
# sums near that limit are left to it.
_TOLERANCE = 1e-8
_MOST_CHANCES = 10**6

_NUMPY_STRING = known(np.str_)
_OBJECT = known(object)
_RANDOM = known(Generator.random)
_INTEGERS = known(Generator.integers)
_RANDOM_NAME = symbol_named("random")
_INTEGERS_NAME = symbol_named("integers")
_ARRAY_LIKE_NAMES = """__getitem__ __getattr__ __buffer__ __array__ __array_interface__
    __array_struct__"""
_ARRAY_LIKE = symbols_named(_ARRAY_LIKE_NAMES.split())
_ARRAY_LIKE_COUNT = len(_ARRAY_LIKE_NAMES.split())

_interval = bit_generators.numpy_function("interval", int)


@inline
def _count_in(sequence: Value) -> int:
    """Return the length of a plain list or tuple, or 0 for anything else."""
    if has_shape(sequence, LIST_SHAPE):
        return List(sequence).length
    return Tuple(sequence).length if has_shape(sequence, TUPLE_SHAPE) else 0


@inline
def _items_of(sequence: Value) -> Words:
    """Return the items of a list or a tuple."""
    return List(sequence).items if Object(sequence).shape == LIST_SHAPE else Tuple(sequence).items


@native
def _is_plain_object(item: Value) -> bool:
    """Tell whether NumPy would put an instance in an array as it is."""
    if kind_of(item) != INSTANCE or class_of(item).base != _OBJECT:
        return False
    for index in range(_ARRAY_LIKE_COUNT):
        if attributes.how_to_read(item, _ARRAY_LIKE[index]) != attributes.MISSING:
            return False
    return True


@native
def _common_shape(items: Words, count: int) -> int:
    """Return the shape that an array would give to numbers or strings, or 0 for other values."""
    if has_shape(items[0], TEXT_SHAPE):
        for index in range(count):
            if not has_shape(items[index], TEXT_SHAPE):
                return 0
        return TEXT_SHAPE
    common = NUMPY_BOOL_SHAPE
    for index in range(count):
        shape = shape_of(items[index])
        if not numbers.is_numeric(items[index]):
            return 0
        if shape in (FLOAT_SHAPE, NUMPY_FLOAT_SHAPE):
            common = NUMPY_FLOAT_SHAPE
        elif shape in (INT_SHAPE, NUMPY_INT_SHAPE) and common == NUMPY_BOOL_SHAPE:
            common = NUMPY_INT_SHAPE
    return common


@native
def _chance_at(chances: Value, position: int) -> float:
    """Return an item of a list, a tuple or an array of floats, or -1 if it is no number."""
    if kind_of(chances) == FOREIGN:
        array = arrays.Array(Object(chances).origin)
        return from_bits(Words(array.data + position * array.strides[0])[0])
    item = _items_of(chances)[position]
    return numbers.number_in(item) if numbers.is_numeric(item) else -1.0


@native
def _position(bits: Bits, count: int, chances: Value, is_legacy: bool) -> int:
    """Draw a position among so many, or return -1 without drawing if that is left to Python."""
    if count <= 0:
        return -1
    if is_omitted(chances):
        return bit_generators.up_to(bits, count - 1, is_legacy)
    array = arrays.vector_in(chances)
    has_floats = array and arrays.item_shape(array) == NUMPY_FLOAT_SHAPE
    if count != (array.lengths[0] if has_floats else _count_in(chances)) or count > _MOST_CHANCES:
        return -1

    total = 0.0
    for position in range(count):
        chance = _chance_at(chances, position)
        if not chance >= 0.0:
            return -1
        total += chance
    if not magnitude(total - 1.0) <= _TOLERANCE:
        return -1
    drawn = bit_generators.next_uniform(bits)
    so_far = 0.0
    for position in range(count - 1):
        so_far += _chance_at(chances, position)
        if so_far / total > drawn:
            return position
    return count - 1


@native
def _from_sequence(bits: Bits, sequence: Value, chances: Value, is_legacy: bool) -> Value:
    """Choose from a list or a tuple that is not empty."""
    count = _count_in(sequence)
    items = _items_of(sequence)
    shape = _common_shape(items, count)
    for index in range(0 if shape else count):
        is_as_before = index and shape_of(items[index]) == shape_of(items[index - 1])
        if not is_as_before and not _is_plain_object(items[index]):
            return DECLINED
    position = _position(bits, count, chances, is_legacy)
    if position < 0:
        return DECLINED

    item = items[position]
    if not shape:
        return item
    if shape == NUMPY_BOOL_SHAPE:
        return numbers.numpy_bool(numbers.number_in(item) != 0.0)
    if shape != TEXT_SHAPE:
        return numbers.new_boxed(shape, numbers.number_in(item))
    string = texts.rendered(Text(item))
    if string and scalars.ends_in_null(string):
        return errors.doubt("has NumPy choose a string that ends in a null character")
    return inward.take_value(cpython.call_with(_NUMPY_STRING, string, 0)) if string else NOTHING


@native
def _choose(bits: Bits, options: Value, replace: Value, chances: Value, is_legacy: bool) -> Value:
    """Choose one item, or return `DECLINED` without drawing."""
    if not bits or replace not in (NOTHING, TRUE):
        return DECLINED
    if _count_in(options):
        return _from_sequence(bits, options, chances, is_legacy)
    array = arrays.vector_in(options)
    if array and (arrays.item_shape(array) or arrays.has_strings(array)):
        position = _position(bits, array.lengths[0], chances, is_legacy)
        return arrays.item_at(array, position) if position >= 0 else DECLINED
    if has_shape(options, RANGE_SHAPE) and Tuple(options).items[2] == new_int(1):
        start = int_of(Tuple(options).items[0])
        position = _position(bits, int_of(Tuple(options).items[1]) - start, chances, is_legacy)
        if position < 0:
            return DECLINED
        return numbers.new_boxed(NUMPY_INT_SHAPE, float(start + position))
    count = numbers.as_index(options)
    position = _position(bits, int_of(count), chances, is_legacy) if is_int(count) else -1
    return new_int(position) if position >= 0 else DECLINED


@native
def _has_numpys_method(rng: Value, symbol: int, method: PyObject) -> bool:
    """Tell whether a generator's method is surely NumPy's own."""
    found = classes.look_up(class_of(rng), symbol)
    return (
        is_object(found) and Object(found).origin == method and not class_of(rng).flags & HAS_DICT
    )


@primitive(Generator.choice)
def _choice(
    rng: Value, /, a: Value, size: Value = NOTHING, replace: Value = NOTHING, p: Value = NOTHING
) -> Value:
    """Stand in for `Generator.choice`, which draws by methods that a subclass may replace."""
    if is_omitted(p):
        is_plain = _has_numpys_method(rng, _INTEGERS_NAME, _INTEGERS)
    else:
        is_plain = _has_numpys_method(rng, _RANDOM_NAME, _RANDOM)
    if not is_plain:
        return DECLINED
    return _choose(bit_generators.of_generator(rng, size), a, replace, p, False)


@primitive(RandomState.choice)
def _legacy_choice(
    rng: Value, /, a: Value, size: Value = NOTHING, replace: Value = NOTHING, p: Value = NOTHING
) -> Value:
    """Stand in for `RandomState.choice`."""
    return _choose(bit_generators.of_random_state(rng, size), a, replace, p, True)


@native
def _shuffle_list(bits: Bits, owner: Value) -> Value:
    """Shuffle a list in place, from its end."""
    if not bits or not has_shape(owner, LIST_SHAPE):
        return DECLINED
    items = List(owner).items
    last = List(owner).length - 1
    while last > 0:
        other = _interval(bits, last)
        item = items[last]
        items[last] = items[other]
        items[other] = item
        last -= 1
    return NONE


@primitive(Generator.shuffle)
def _shuffle(rng: Value, /, x: Value) -> Value:
    """Stand in for `Generator.shuffle`."""
    return _shuffle_list(bit_generators.of_generator(rng, NONE), x)


@primitive(RandomState.shuffle)
def _legacy_shuffle(rng: Value, /, x: Value) -> Value:
    """Stand in for `RandomState.shuffle`."""
    return _shuffle_list(bit_generators.of_random_state(rng, NONE), x)
