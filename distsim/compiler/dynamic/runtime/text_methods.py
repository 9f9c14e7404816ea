"""The operators and methods of strings. Most are Python's own, but called without a crossing."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import Words, inline, known, native
from distsim.compiler.dynamic.runtime import (
    containers,
    cpython,
    errors,
    formatting,
    inward,
    iteration,
    lists,
    numbers,
    outward,
    python,
    templates,
    texts,
)
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    NONE,
    NOTHING,
    TEXT_SHAPE,
    Function,
    PyObject,
    Text,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import has_shape, int_of, is_int, new_bool

_PURE_NAMES = """
    capitalize casefold center count encode expandtabs find index isalnum isalpha isascii
    isdecimal isdigit isidentifier islower isnumeric isprintable isspace istitle isupper ljust lower
    lstrip partition removeprefix removesuffix replace rfind rindex rjust rpartition rsplit rstrip
    split splitlines strip swapcase title upper zfill
"""
_PURE_METHODS = [getattr(str, name) for name in _PURE_NAMES.split()]
_MOST_ARGUMENTS = 4
_LIST = known(list)

_substring = cpython.api("PyUnicode_Substring")
_repeat = cpython.api("PySequence_Repeat")
_as_tuple = cpython.api("PySequence_Tuple")


@native
def operate(operation: int, left: Text, right: Value) -> Value:
    """Return the result of a binary operator whose left side is a string, or `DECLINED`."""
    if operation == numbers.ADD and has_shape(right, TEXT_SHAPE):
        return texts.add(left, Text(right))
    if operation == numbers.MODULO:
        return templates.percent(left, right)
    if operation == numbers.MULTIPLY and is_int(right) and texts.rendered(left):
        return _taken(_repeat(left.origin, int_of(right)))
    return DECLINED


@native
def _taken(result: PyObject) -> Value:
    """Return the value of a C function's result. If it raised, Python is left to do so again."""
    if not result:
        exception = errors.fetch()
        if not errors.is_ordinary(exception):
            return errors.abandon_for(exception)
        cpython.decref(exception)
        return DECLINED
    if cpython.type_of(result) != _LIST:
        return inward.take_value(result)
    strings = lists.new_list()  # which is paired with nothing, since Python's list is dropped
    for index in range(cpython.list_size(result)):
        string = cpython.new_reference(cpython.list_get(result, index))
        lists.append(strings, texts.take_string(string))
    cpython.decref(result)
    return strings


@primitive(*_PURE_METHODS, ord, chr)
def _call_directly(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of a function that changes nothing, and keeps nothing that it is given."""
    if names or count > _MOST_ARGUMENTS:
        return python.call(function, arguments, count, names)
    for index in range(count):
        if not formatting.is_plain(arguments[index]):
            return python.call(function, arguments, count, names)
    given = stack_words(_MOST_ARGUMENTS)
    for index in range(count):
        given[index] = outward.immutable_to_python(arguments[index])
    result = NOTHING
    if not state.is_abandoned:
        result = _taken(cpython.vectorcall(function.origin, given, count, 0))
    for index in range(count):
        cpython.decref(given[index])
    return python.call(function, arguments, count, names) if result == DECLINED else result


@inline
def _is_rendered(value: Value) -> bool:
    """Tell whether a value is a plain string, and render it if so."""
    return has_shape(value, TEXT_SHAPE) and texts.rendered(Text(value)) != 0


@primitive(str.__getitem__)
def _character(text: Value, index: Value, /) -> Value:
    """Stand in for the `__getitem__` of a string."""
    if not _is_rendered(text):
        return DECLINED
    position = containers.position_of(index, cpython.unicode_length(Text(text).origin))
    if position < 0:
        return DECLINED
    return _taken(_substring(Text(text).origin, position, position + 1))


@native
def sliced(text: Text, start: Value, stop: Value) -> Value:
    """Return `text[start:stop]`, where each end is an int or None."""
    if not texts.rendered(text):
        return NOTHING
    count = cpython.unicode_length(text.origin)
    first = 0 if start == NONE else containers.clamped(int_of(start), count)
    last = count if stop == NONE else containers.clamped(int_of(stop), count)
    return inward.take_value(_substring(text.origin, first, last))


@primitive(str.__contains__)
def _contains(text: Value, wanted: Value, /) -> Value:
    """Stand in for the `__contains__` of a string."""
    if not _is_rendered(text) or not _is_rendered(wanted):
        return DECLINED
    return new_bool(cpython.contains(Text(text).origin, Text(wanted).origin) == 1)


@inline
def _is_spelled(value: Value) -> bool:
    """Tell whether a value is a plain string, and give it its bytes if so."""
    return has_shape(value, TEXT_SHAPE) and texts.has_bytes(Text(value))


@primitive(str.startswith)
def _starts_with(text: Value, prefix: Value, /) -> Value:
    """Stand in for `str.startswith`."""
    if not _is_spelled(text) or not _is_spelled(prefix):
        return DECLINED
    return new_bool(texts.has_at(Text(text), Text(prefix), 0))


@primitive(str.endswith)
def _ends_with(text: Value, suffix: Value, /) -> Value:
    """Stand in for `str.endswith`."""
    if not _is_spelled(text) or not _is_spelled(suffix):
        return DECLINED
    return new_bool(texts.has_at(Text(text), Text(suffix), Text(text).size - Text(suffix).size))


@primitive(str.__iter__)
def _characters(text: Value, /) -> Value:
    """Stand in for the `__iter__` of a string."""
    if not _is_rendered(text):
        return DECLINED
    characters = inward.take_value(_as_tuple(Text(text).origin))
    return iteration.over_stored(characters) if characters else NOTHING
