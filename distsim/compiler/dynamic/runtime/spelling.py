"""Writes the characters of strings and of plain values into a buffer.

A value is *plain* if nothing can change its text: a string, a number, a bool or None. None of the
model's code runs here, and a function that returns False has abandoned the run.
"""

from __future__ import annotations

from distsim.compiler.dynamic.host import formats
from distsim.compiler.dynamic.lowlevel.intrinsics import bits_of, magnitude
from distsim.compiler.dynamic.lowlevel.language import inline, known, native
from distsim.compiler.dynamic.runtime import (
    buffers,
    cpython,
    digits,
    errors,
    identities,
    inward,
    lists,
    numbers,
    outward,
    texts,
)
from distsim.compiler.dynamic.runtime.buffers import Buffer
from distsim.compiler.dynamic.runtime.layout import (
    NONE,
    NUMPY_BOOL_SHAPE,
    NUMPY_FLOAT_SHAPE,
    TEXT_SHAPE,
    TRUE,
    TUPLE_SHAPE,
    Object,
    PyObject,
    Text,
    Tuple,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import has_shape, int_of, is_bool, is_float

_MINUS = ord("-")
_PERCENT = ord("%")
_LEFT = ord("<")
_CENTRED = ord("^")
_AFTER_SIGN = ord("=")

_NUMPY_PRINTS_AS_PYTHON = known(formats.numpy_prints_as_python)
_OBJECT_REPR = known(object.__repr__)
_object_str = cpython.api("PyObject_Str")
_object_repr = cpython.api("PyObject_Repr")


class Field(Object):
    """A tuple that says how a value is written: see `formats.Field`."""

    length: int
    taken: Value
    style: Value
    specification: Text
    width: Value
    decimals: Value
    fill: Value
    number_alignment: Value
    text_alignment: Value
    sign: Value


@inline
def put_text(buffer: Buffer, text: Text) -> bool:
    """Write a string."""
    if text.bytes:
        buffers.put_bytes(buffer, text.bytes, text.size)
        return True
    return _put_unspelled(buffer, text)


@native
def _put_unspelled(buffer: Buffer, text: Text) -> bool:
    """Write a string whose bytes are not at hand."""
    if text.origin:
        return texts.find_bytes(text) and put_text(buffer, text)
    if text.recipe == texts.SUM:
        return _put_sum(buffer, text)
    if Object(text.recipe).shape == TEXT_SHAPE:
        return _put_joined(buffer, Text(text.recipe), Tuple(text.parts[0]))
    pattern = Tuple(text.recipe)
    for index in range(pattern.length):
        if index & 1:
            if not _put_field(buffer, text.parts[index >> 1], Field(pattern.items[index])):
                return False
        elif not put_text(buffer, Text(pattern.items[index])):
            return False
    return True


@native
def _put_sum(buffer: Buffer, text: Text) -> bool:
    """Write a sum of strings. A loop of `+=` nests its left side too deeply for recursion."""
    addends = lists.new_list()  # from the last to the first
    while not text.origin and text.recipe == texts.SUM:
        lists.append(addends, text.parts[1])
        text = Text(text.parts[0])
    lists.append(addends, text)
    for index in range(addends.length):
        if not put_text(buffer, Text(addends.items[addends.length - 1 - index])):
            return False
    return True


@native
def _put_joined(buffer: Buffer, separator: Text, items: Tuple) -> bool:
    """Write some strings with another between them."""
    for index in range(items.length):
        if index and not put_text(buffer, separator):
            return False
        if not put_text(buffer, Text(items.items[index])):
            return False
    return True


@native
def put_plain(buffer: Buffer, value: Value) -> bool:
    """Write `str` of a plain value."""
    if has_shape(value, TEXT_SHAPE):
        return put_text(buffer, Text(value))
    if value == NONE:
        buffers.put_bytes(buffer, int("None"), 4)
        return True
    if is_bool(value) or has_shape(value, NUMPY_BOOL_SHAPE):
        is_true = numbers.number_in(value) != 0.0
        buffers.put_bytes(buffer, int("True" if is_true else "False"), 4 if is_true else 5)
        return True
    start = buffer.size
    if _has_usual_text(value) and numbers.is_numeric(value):
        _put_sign(buffer, value, 0)
        if _put_magnitude(buffer, value):
            return True
    buffer.size = start
    python_value = outward.immutable_to_python(value)
    return _put_made(buffer, _object_str(python_value), python_value)


@inline
def _has_usual_text(value: Value) -> bool:
    """Tell whether a value is anything but a float of NumPy's under its legacy option."""
    return not has_shape(value, NUMPY_FLOAT_SHAPE) or numpy_prints_as_python()


@native
def numpy_prints_as_python() -> bool:
    """Tell whether NumPy's floats have the text of Python's. It is asked once in a run."""
    if not state.numpy_prints_as_python:
        answer = cpython.call(_NUMPY_PRINTS_AS_PYTHON, cpython.EMPTY_TUPLE, 0)
        state.numpy_prints_as_python = inward.take_value(answer)
    return state.numpy_prints_as_python == TRUE


@inline
def _put_sign(buffer: Buffer, value: Value, otherwise: int) -> None:
    """Write a number's minus, or else some other sign unless that is 0."""
    number = numbers.number_in(value)
    is_negative = bits_of(number) < 0 and (number != 0.0 or not numbers.is_whole(value))
    sign = _MINUS if is_negative else otherwise
    if not sign:
        return
    buffers.put_byte(buffer, sign)


@native
def _put_magnitude(buffer: Buffer, value: Value) -> bool:
    """Write the plain digits of a number, and tell whether it could."""
    number = magnitude(numbers.number_in(value))
    if is_float(value) or not numbers.is_whole(value):
        return digits.put_shortest(buffer, number)
    digits.put_scaled(buffer, int(number), 0)
    return True


@native
def _put_field(buffer: Buffer, value: Value, field: Field) -> bool:
    """Write a part of an f-string: a plain value, or a tuple of its finished text."""
    style = int_of(field.style)
    if has_shape(value, TUPLE_SHAPE):
        return put_text(buffer, Text(Tuple(value).items[0]))
    if style == formats.PLAIN and _has_usual_text(value):
        return put_plain(buffer, value)

    start = buffer.size
    if style == formats.PADDED and has_shape(value, TEXT_SHAPE):
        if not put_text(buffer, Text(value)):
            return False
        length = buffers.characters_from(buffer, start)
        _pad(buffer, field, int_of(field.text_alignment), start, length)
        return True
    is_native = formats.PADDED <= style <= formats.PERCENTAGE and numbers.is_numeric(value)
    if is_native and _put_number(buffer, value, field):
        return True
    buffer.size = start
    return _put_by_python(buffer, value, field)


@native
def _put_number(buffer: Buffer, value: Value, field: Field) -> bool:
    """Write a number in one of the usual styles, and tell whether it could."""
    start = buffer.size
    _put_sign(buffer, value, int_of(field.sign))
    after_sign = buffer.size
    style = int_of(field.style)
    number = magnitude(numbers.number_in(value))
    if style == formats.PADDED:
        has_written = _put_magnitude(buffer, value)
    elif style == formats.FIXED:
        has_written = digits.put_fixed(buffer, number, int_of(field.decimals))
    else:
        has_written = digits.put_fixed(buffer, 100.0 * number, int_of(field.decimals))
        buffers.put_byte(buffer, _PERCENT)
    length = buffer.size - start
    if has_written and length < int_of(field.width):
        alignment = int_of(field.number_alignment)
        _pad(buffer, field, alignment, after_sign if alignment == _AFTER_SIGN else start, length)
    return has_written


@native
def _pad(buffer: Buffer, field: Field, alignment: int, start: int, length: int) -> None:
    """Fill a field that has so many characters to its width, at `start` and at the end."""
    missing = max(int_of(field.width) - length, 0)
    before = 0 if alignment == _LEFT else missing // 2 if alignment == _CENTRED else missing
    if before:
        buffers.insert(buffer, start, int_of(field.fill), before)
    if missing > before:
        buffers.insert(buffer, buffer.size, int_of(field.fill), missing - before)


@native
def _put_by_python(buffer: Buffer, value: Value, field: Field) -> bool:
    """Have Python write a part."""
    if int_of(field.style) == formats.BY_ADDRESS:
        origin = identities.origin_of(Object(value))
        return origin != 0 and _put_made(buffer, cpython.call_with(_OBJECT_REPR, origin, 0), 0)
    python_value = outward.immutable_to_python(value)
    if not python_value:
        return False
    if int_of(field.style) == formats.BY_REPR:
        return _put_made(buffer, _object_repr(python_value), python_value)
    string = cpython.object_format(python_value, field.specification.origin)
    return _put_made(buffer, string, python_value)


@native
def _put_made(buffer: Buffer, string: PyObject, source: PyObject) -> bool:
    """Write the string that Python has made from an object, and drop both references."""
    if not string:
        errors.abandon()
    cpython.decref(source)
    return string != 0 and put_text(buffer, texts.take_string(string))
