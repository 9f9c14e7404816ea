"""NumPy's `choice` of one item or a few, and its `shuffle` of a list.

NumPy makes an array of what it chooses from, so an item comes back with the array's type: an int
from a list that also has floats is an `np.float64`, and a string is an `np.str_`.
"""

from __future__ import annotations

from numpy.random import Generator, RandomState

from distsim.compiler.dynamic.host import samples
from distsim.compiler.dynamic.lowlevel.intrinsics import from_bits, magnitude
from distsim.compiler.dynamic.lowlevel.language import Words, inline, known, native
from distsim.compiler.dynamic.runtime import (
    arrays,
    attributes,
    bit_generators,
    classes,
    lists,
    numbers,
    numpy_strings,
    python,
    tuples,
)
from distsim.compiler.dynamic.runtime.bit_generators import Bits, is_omitted
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    FALSE,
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
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named, symbols_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    fits_int,
    has_shape,
    int_of,
    is_int,
    is_object,
    kind_of,
    new_bool,
    new_int,
    shape_of,
)

# NumPy lets chances add up to within 1.49e-8 of 1. It adds more carefully than is done here, so
# sums near that limit are left to it.
_TOLERANCE = 1e-8
_MOST_CHANCES = 10**6
_MOST_TAKEN = 32  # in one call, beyond which NumPy itself is as quick
_MOST_UNREPLACED = 1000  # options, for a sample without replacement

_TAKE = known(samples.take)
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


@inline
def _swap(items: Words, first: int, second: int) -> None:
    """Exchange two items of an array."""
    item = items[first]
    items[first] = items[second]
    items[second] = item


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
    if count <= 0 or (is_legacy and count >= bit_generators.LONG_LIMIT):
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
    if shape == TEXT_SHAPE:
        return numpy_strings.converted(item)
    return numbers.new_boxed(shape, numbers.number_in(item))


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
def _count_to_sample(options: Value) -> int:
    """Return the number of options if they are counted, or are numbers or strings, and else 0."""
    if is_int(options):
        return int_of(options)
    count = _count_in(options)
    if count:
        return count if _common_shape(_items_of(options), count) else 0
    array = arrays.vector_in(options)
    return array.lengths[0] if array else 0


@native
def _draw_distinct(bits: Bits, count: int, positions: Tuple) -> None:
    """Draw different positions as a `Generator` does: by Floyd's algorithm, and then a shuffle."""
    for index in range(positions.length):
        greatest = count - positions.length + index
        positions.items[index] = new_int(bit_generators.up_to(bits, greatest, False))
        for earlier in range(index):
            if positions.items[earlier] == positions.items[index]:
                positions.items[index] = new_int(greatest)
    for index in range(positions.length - 1):
        last = positions.length - 1 - index
        _swap(positions.items, last, bit_generators.up_to(bits, last, False))


@native
def _draw_distinct_legacy(bits: Bits, count: int, positions: Tuple) -> None:
    """Draw different positions as a `RandomState` does, from the start of a shuffle of all."""
    shuffled = lists.new_list()
    for position in range(count):
        lists.append(shuffled, new_int(position))
    _shuffle_list(bits, shuffled)
    for index in range(positions.length):
        positions.items[index] = shuffled.items[index]


@native
def _sample(
    bits: Bits, options: Value, size: Value, replace: Value, chances: Value, is_legacy: bool
) -> Value:
    """Choose an array of a few items, or return `DECLINED` without drawing."""
    count = _count_to_sample(options)
    if not bits or not is_int(size) or not 1 <= int_of(size) <= _MOST_TAKEN or not fits_int(count):
        return DECLINED
    positions = tuples.new_frame(TUPLE_SHAPE, int_of(size))
    if replace in (NOTHING, TRUE):
        for index in range(positions.length):
            position = _position(bits, count, chances, is_legacy)
            if position < 0:  # which only the first can be
                return DECLINED
            positions.items[index] = new_int(position)
    elif (
        replace != FALSE or not is_omitted(chances) or not int_of(size) <= count <= _MOST_UNREPLACED
    ):
        return DECLINED
    elif is_legacy:
        _draw_distinct_legacy(bits, count, positions)
    else:
        _draw_distinct(bits, count, positions)
    return python.call_3(_TAKE, options, positions, new_bool(is_legacy))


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
    bits = bit_generators.of_generator(rng, NONE)
    if is_omitted(size):
        return _choose(bits, a, replace, p, False)
    return _sample(bits, a, size, replace, p, False)


@primitive(RandomState.choice)
def _legacy_choice(
    rng: Value, /, a: Value, size: Value = NOTHING, replace: Value = NOTHING, p: Value = NOTHING
) -> Value:
    """Stand in for `RandomState.choice`."""
    bits = bit_generators.of_random_state(rng, NONE)
    if is_omitted(size):
        return _choose(bits, a, replace, p, True)
    return _sample(bits, a, size, replace, p, True)


@native
def _shuffle_list(bits: Bits, owner: Value) -> Value:
    """Shuffle a list in place, from its end."""
    if not bits or not has_shape(owner, LIST_SHAPE):
        return DECLINED
    for index in range(List(owner).length - 1):
        last = List(owner).length - 1 - index
        _swap(List(owner).items, last, _interval(bits, last))
    return NONE


@primitive(Generator.shuffle)
def _shuffle(rng: Value, /, x: Value) -> Value:
    """Stand in for `Generator.shuffle`."""
    return _shuffle_list(bit_generators.of_generator(rng, NONE), x)


@primitive(RandomState.shuffle)
def _legacy_shuffle(rng: Value, /, x: Value) -> Value:
    """Stand in for `RandomState.shuffle`."""
    return _shuffle_list(bit_generators.of_random_state(rng, NONE), x)
