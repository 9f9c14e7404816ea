"""F-strings, `str`, `repr`, `format` and `join`. The text of a plain value is left for later."""

from __future__ import annotations

import numpy as np

from distsim.compiler.dynamic.host import formats
from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native, static
from distsim.compiler.dynamic.runtime import (
    calls,
    classes,
    cpython,
    errors,
    piles,
    python,
    spelling,
    templates,
    texts,
    tuples,
    variables,
)
from distsim.compiler.dynamic.runtime.layout import (
    BOOL_SHAPE,
    DECLINED,
    FLOAT_SHAPE,
    INSTANCE,
    NONE_SHAPE,
    NOT_IMPLEMENTED,
    NOTHING,
    NUMPY_BOOL_SHAPE,
    NUMPY_FLOAT_SHAPE,
    NUMPY_INT_SHAPE,
    TEXT_SHAPE,
    TUPLE_SHAPE,
    Function,
    Object,
    PyObject,
    Text,
    Tuple,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    has_shape,
    int_of,
    is_int,
    is_number,
    is_object,
    kind_of,
    shape_of,
)

_ANY_FORMAT = formats.TAKES_INT | formats.TAKES_FLOAT | formats.TAKES_TEXT | formats.TAKES_NONE

_STR = known(str)
_REPR = known(repr)
_FORMAT = known(format)
_JOIN = known(str.join)
_NUMPY_STRING = known(np.str_)
_EMPTY = known("")
_STR_PATTERN = known(formats.STR_PATTERN)
_REPR_PATTERN = known(formats.REPR_PATTERN)
_ADDRESS_PATTERN = known(formats.ADDRESS_PATTERN)
_STR_METHOD = symbol_named("__str__")
_REPR_METHOD = symbol_named("__repr__")
_FORMAT_METHOD = symbol_named("__format__")

_exact_copy = cpython.api("PyUnicode_FromObject")

_empty_link = static(Words, 2 * WORD)
_str_link = static(Words, 2 * WORD)
_repr_link = static(Words, 2 * WORD)
_address_link = static(Words, 2 * WORD)


@inline
def constant(link: Words, python_object: PyObject) -> Value:
    """Return the value of a constant of the runtime's, which two static words remember."""
    link[1] = python_object
    return variables.constant(link)


@inline
def is_taken(value: Value, taken: int) -> bool:
    """Tell whether a value is plain, and of a type among the bits of `formats.Field.taken`."""
    if is_number(value):
        return taken & (formats.TAKES_INT if is_int(value) else formats.TAKES_FLOAT) != 0
    if has_shape(value, TEXT_SHAPE):
        return taken & formats.TAKES_TEXT != 0
    return taken & _bit_of_other(value) != 0


@native
def _bit_of_other(value: Value) -> int:
    """Return the bit for the type of one of the rarer plain values, or else 0."""
    shape = shape_of(value)
    if shape in (NUMPY_FLOAT_SHAPE, FLOAT_SHAPE):
        return formats.TAKES_FLOAT
    if shape in (NUMPY_INT_SHAPE, BOOL_SHAPE):
        return formats.TAKES_INT
    if shape in (NONE_SHAPE, NUMPY_BOOL_SHAPE):  # for which only the empty format is sure
        return formats.TAKES_NONE
    return formats.TAKES_TEXT if class_of(value).origin == _NUMPY_STRING else 0


@native
def is_plain(value: Value) -> bool:
    """Tell whether a value is a string, a number, a bool or None."""
    return is_taken(value, _ANY_FORMAT)


@native
def part(value: Value, pattern: Tuple, index: int) -> Value:
    """Return the part for a field of a pattern, given its number.

    That is the value itself if it can be formatted later, and else a tuple of its text.
    """
    field = spelling.Field(pattern.items[2 * index + 1])
    if is_taken(value, int_of(field.taken)):
        return value
    return finished_part(value, field.specification)


@native
def finished_part(value: Value, specification: Value) -> Value:
    """Format a value now, and return a tuple of its text."""
    text = formatted(value, specification)
    if text and not has_shape(text, TEXT_SHAPE):
        text = exact_string(text)
    if not text or not texts.make_shallow(Text(text)):
        return NOTHING
    finished = tuples.new_frame(TUPLE_SHAPE, 1)
    finished.items[0] = text
    return finished


@native
def exact_string(string: Value) -> Text:
    """Return a plain string with the characters of an instance of a subclass of `str`."""
    return texts.take_string(piles.checked(_exact_copy(Object(string).origin)))


@native
def interpolate(pattern: Tuple, parts: Words, count: int) -> Value:
    """Return the value of an f-string, without making its characters."""
    text = texts.unrendered(pattern, count, 1)
    for index in range(count):
        inner = parts[index]
        text.parts[index] = inner
        if has_shape(inner, TUPLE_SHAPE):
            inner = Tuple(inner).items[0]
        if has_shape(inner, TEXT_SHAPE) and Text(inner).depth:
            if not texts.make_shallow(Text(inner)):
                return NOTHING
            text.depth = max(text.depth, Text(inner).depth + 1)
    return text


@native
def _of_one(pattern: Value, value: Value) -> Value:
    """Return the string that a pattern with one field makes of a plain value."""
    parts = stack_words(1)
    parts[0] = value
    return interpolate(Tuple(pattern), parts, 1) if pattern else NOTHING


@native
def _by_method(method: Function, value: Value, specification: Value) -> Value:
    """Return the text that a compiled method gives. It is given the format unless that is 0."""
    if not errors.go_deeper():
        return NOTHING
    site = state.site  # which a record of `logging` needs afterwards
    if specification:
        text = calls.call_2(method, value, specification)
    else:
        text = calls.call_1(method, value)
    if not text:
        return NOTHING
    state.site = site
    if has_shape(text, TEXT_SHAPE):
        return text
    is_string = cpython.type_is_subtype(class_of(text).origin, _STR) != 0
    return text if is_string else errors.doubt("has a method that should return a string")


@primitive(str)
def to_str(value: Value, /) -> Value:
    """Stand in for `str`."""
    if has_shape(value, TEXT_SHAPE):
        return value
    if has_shape(value, NUMPY_FLOAT_SHAPE) and not spelling.numpy_prints_as_python():
        return python.call_1(_STR, value)
    if is_plain(value):
        return _of_one(constant(_str_link, _STR_PATTERN), value)
    method = classes.compiled_method(value, _STR_METHOD)
    return _by_method(method, value, NOTHING) if method else python.call_1(_STR, value)


@primitive(repr, object.__str__)
def to_repr(value: Value, /) -> Value:
    """Stand in for `repr`, and for the `__str__` of an object that has none of its own."""
    if not is_object(value) and value != NOT_IMPLEMENTED:
        return to_str(value)
    if is_plain(value):
        return _of_one(constant(_repr_link, _REPR_PATTERN), value)
    method = classes.compiled_method(value, _REPR_METHOD)
    return _by_method(method, value, NOTHING) if method else python.call_1(_REPR, value)


@primitive(object.__repr__)
def _object_repr(value: Value, /) -> Value:
    """Stand in for the `__repr__` of an object that has none of its own."""
    if kind_of(value) != INSTANCE:
        return DECLINED
    return _of_one(constant(_address_link, _ADDRESS_PATTERN), value)


@primitive(format)
def formatted(value: Value, specification: Value = NOTHING, /) -> Value:
    """Stand in for `format`."""
    specification = specification if specification else constant(_empty_link, _EMPTY)
    if not has_shape(specification, TEXT_SHAPE):
        return DECLINED
    if is_plain(value):
        return _plain_formatted(value, Text(specification))
    method = classes.compiled_method(value, _FORMAT_METHOD)
    if method:
        return _by_method(method, value, specification)
    return python.call_2(_FORMAT, value, specification)


@native
def _plain_formatted(value: Value, specification: Text) -> Value:
    """Format a plain value, by a format that was not known when the code was compiled."""
    pattern = templates.pattern_of_format(specification)
    if not pattern:
        return NOTHING
    if is_taken(value, int_of(spelling.Field(pattern.items[1]).taken)):
        return _of_one(pattern, value)
    return python.call_2(_FORMAT, value, specification)


@primitive(object.__format__)
def _format_object(value: Value, specification: Value, /) -> Value:
    """Stand in for the `__format__` of an object that has none of its own."""
    if not has_shape(specification, TEXT_SHAPE) or not texts.rendered(Text(specification)):
        return DECLINED
    return DECLINED if cpython.unicode_length(Text(specification).origin) else to_str(value)


@primitive(str.join)
def _join(separator: Value, iterable: Value, /) -> Value:
    """Stand in for `str.join`."""
    if not has_shape(separator, TEXT_SHAPE) or not is_object(iterable):
        return DECLINED
    items = Tuple(tuples.of_iterable(iterable))
    if not items or not texts.rendered(Text(separator)):
        return NOTHING
    text = texts.unrendered(separator, 1, 1)
    text.parts[0] = items
    for index in range(items.length):
        item = Text(items.items[index])
        if not has_shape(item, TEXT_SHAPE):
            return python.call_2(_JOIN, separator, items)
        if not texts.make_shallow(item):
            return NOTHING
        text.depth = max(text.depth, item.depth + 1)
    return text
