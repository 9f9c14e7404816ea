"""Strings. Their characters are Python's, and those of an f-string are made only if needed."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native, size_of
from distsim.compiler.dynamic.runtime import (
    calls,
    comparisons,
    cpython,
    errors,
    heap,
    inward,
    outward,
    shapes,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import (
    BOOL_SHAPE,
    FLOAT_SHAPE,
    FOREIGN,
    INT_SHAPE,
    NONE,
    NOTHING,
    NUMPY_FLOAT_SHAPE,
    NUMPY_INT_SHAPE,
    TEXT_SHAPE,
    TUPLE_SHAPE,
    Object,
    PyObject,
    Text,
    Tuple,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import has_shape, kind_of, new_bool, shape_of

# The types of value that a format may be known to take, as bits.
TAKES_INT = 1
TAKES_FLOAT = 2
TAKES_TEXT = 4
TAKES_NONE = 8

_DEEPEST = 8  # of unrendered strings within one another
_WEIGHT = 64  # bytes

_FORMAT = known(format)
_EMPTY = known("")


@native
def take_string(string: PyObject) -> Text:
    """Return the value of one of Python's strings, whose reference it takes over."""
    text = Text(heap.allocate(size_of(Text)))
    text.shape = TEXT_SHAPE
    heap.hold(text, string, _WEIGHT)
    return text


@native
def from_c_string(characters: str) -> Text:
    """Return the value of a string literal of the runtime's."""
    return take_string(cpython.unicode_from_string(characters))


@native
def of_symbol(symbol: int) -> Text:
    """Return the name that a symbol stands for."""
    text = take_string(cpython.new_reference(shapes.name_of(symbol)))
    text.symbol = symbol
    return text


@inline
def symbol_of(name: Value) -> int:
    """Return the symbol of a name, or 0 if the value is no plain string."""
    if has_shape(name, TEXT_SHAPE):
        if Text(name).symbol:
            return Text(name).symbol
        return _find_symbol(Text(name))
    return 0


@native
def _find_symbol(name: Text) -> int:
    """Find the symbol of a name, and have the name remember it."""
    string = rendered(name)
    name.symbol = shapes.symbol_for(string) if string else 0
    return name.symbol


@native
def part(value: Value, specification: Value, taken: int) -> Value:
    """Return a part for `interpolate`, given its format and the types that this is sure to take.

    That is the value itself if it can be formatted later, and else a tuple of its text.
    """
    shape = shape_of(value)
    if shape in (INT_SHAPE, NUMPY_INT_SHAPE, BOOL_SHAPE):
        can_wait = taken & TAKES_INT
    elif shape in (FLOAT_SHAPE, NUMPY_FLOAT_SHAPE):
        can_wait = taken & TAKES_FLOAT
    elif shape == TEXT_SHAPE:
        can_wait = taken & TAKES_TEXT if Text(value).depth < _DEEPEST else 0
    else:
        can_wait = taken & TAKES_NONE if value == NONE else 0
    if can_wait and kind_of(value) != FOREIGN:
        return value

    formatter = inward.value_of(_FORMAT)
    text = calls.call_2(formatter, value, specification) if formatter else NOTHING
    if not text or (has_shape(text, TEXT_SHAPE) and not rendered(Text(text))):
        return NOTHING
    formatted = tuples.new_frame(TUPLE_SHAPE, 1)
    formatted.items[0] = text
    return formatted


@native
def interpolate(pattern: Tuple, parts: Words, count: int) -> Value:
    """Return the value of an f-string, without making its characters."""
    text = Text(heap.allocate(size_of(Text) + WORD * count))
    text.shape = TEXT_SHAPE
    text.pattern = pattern
    text.depth = 1
    for index in range(count):
        text.parts[index] = parts[index]
        if has_shape(parts[index], TEXT_SHAPE):
            text.depth = max(text.depth, Text(parts[index]).depth + 1)
    return text


@inline
def rendered(text: Text) -> PyObject:
    """Return Python's string for a value, which keeps the reference, or 0 after a failure."""
    if text.origin:
        return text.origin
    return _render(text)


@native
def _render(text: Text) -> PyObject:
    """Make the characters of an f-string."""
    pattern = text.pattern
    pieces = cpython.tuple_new(pattern.length)
    for index in range(pattern.length):
        literal = Object(pattern.items[index]).origin
        if index & 1:
            piece = _formatted(text.parts[index >> 1], literal)
            text.parts[index >> 1] = NOTHING
        else:
            piece = cpython.new_reference(literal)
        if not piece:
            cpython.decref(pieces)
            return 0
        cpython.tuple_set(pieces, index, piece)
    string = cpython.unicode_join(_EMPTY, pieces)
    cpython.decref(pieces)
    if not string:
        return errors.abandon()
    heap.hold(text, string, _WEIGHT)
    text.depth = 0
    return string


@native
def _formatted(waiting: Value, specification: PyObject) -> PyObject:
    """Return a new reference to the text of a part."""
    if state.is_abandoned:
        return 0
    if has_shape(waiting, TUPLE_SHAPE):
        return outward.immutable_to_python(Tuple(waiting).items[0])
    python_value = outward.immutable_to_python(waiting)
    if not python_value:
        return 0
    string = cpython.object_format(python_value, specification)
    cpython.decref(python_value)
    return string if string else errors.abandon()


@native
def compare(relation: int, left: Text, right: Text) -> Value:
    """Compare two strings."""
    if not rendered(left) or not rendered(right):
        return NOTHING
    order = 0 if left.origin == right.origin else cpython.unicode_compare(left.origin, right.origin)
    return new_bool(comparisons.holds(relation, float(order), 0.0))
