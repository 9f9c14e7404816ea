"""What containers have in common: their truth, length, items and slices, and `in`."""

from __future__ import annotations

import collections
import operator

from distsim.compiler.dynamic.lowlevel.intrinsics import is_below
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native
from distsim.compiler.dynamic.runtime import (
    calls,
    classes,
    comparisons,
    cpython,
    dicts,
    errors,
    iteration,
    lists,
    numbers,
    python,
    slices,
    text_methods,
    texts,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    DECLINED,
    DEQUE_SHAPE,
    DICT,
    DICT_SHAPE,
    FALSE,
    FOREIGN,
    KEYS_SHAPE,
    LIST,
    LIST_SHAPE,
    NONE,
    NOTHING,
    NUMBER,
    TEXT,
    TEXT_SHAPE,
    TRUE,
    TUPLE,
    TUPLE_SHAPE,
    VIEW,
    Dict,
    Function,
    List,
    Text,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    float_of,
    has_shape,
    int_of,
    is_bool,
    is_int,
    is_number,
    kind_of,
    new_bool,
    new_int,
)

_TRUTH = known(operator.truth)
_LENGTH = known(len)
_GET_ITEM = known(operator.getitem)
_SET_ITEM = known(operator.setitem)
_DELETE_ITEM = known(operator.delitem)
_CONTAINS = known(operator.contains)
_SLICE = known(slice)
_INDEX_ERROR = known(IndexError)
_BOOL = symbol_named("__bool__")
_LEN = symbol_named("__len__")
_GETITEM = symbol_named("__getitem__")
_SETITEM = symbol_named("__setitem__")
_DELITEM = symbol_named("__delitem__")
_CONTAINS_METHOD = symbol_named("__contains__")


@inline
def truth(value: Value) -> Value:
    """Return whether a value is true, as `TRUE` or `FALSE`."""
    if is_bool(value):
        return value
    return _truth_of_other(value)


@native
def _truth_of_other(value: Value) -> Value:
    """Return whether a value that is not a bool is true."""
    if is_number(value):
        return new_bool(float_of(value) != 0.0)
    if has_shape(value, LIST_SHAPE):
        return new_bool(List(value).length != 0)
    return FALSE if value == NONE else _truth_by_class(value)


@native
def _truth_by_class(value: Value) -> Value:
    """Return whether a value is true, where its class has a say in that."""
    if kind_of(value) == NUMBER:
        return new_bool(numbers.number_in(value) != 0.0)
    if not value:
        return NOTHING

    method = classes.compiled_method(value, _BOOL)
    if method:
        result = calls.call_1(method, value)
        if result and not is_bool(result):
            return errors.doubt("has a __bool__ that returns no bool")
        return result
    cls = class_of(value)
    if classes.look_up(cls, _BOOL) != ABSENT:
        return python.call_1(_TRUTH, value)
    if classes.look_up(cls, _LEN) == ABSENT:
        return TRUE
    count = length(value)
    return new_bool(count != new_int(0)) if count else NOTHING


@primitive(bool, operator.truth)
def _bool(value: Value, /) -> Value:
    """Stand in for `bool`."""
    return truth(value)


@inline
def negation(value: Value) -> Value:
    """Return `not value`."""
    is_true = truth(value)
    if is_true:
        return is_true ^ 1
    return NOTHING


@primitive(list.__len__, collections.deque.__len__, tuple.__len__, dict.__len__, str.__len__)
def _stored_length(value: Value, /) -> Value:
    """Stand in for the `__len__` of a built-in container."""
    kind = kind_of(value)
    if kind == LIST:
        return new_int(List(value).length)
    if kind == TUPLE:
        return new_int(Tuple(value).length)
    if kind == DICT:
        return new_int(Dict(value).length)
    if kind == TEXT:
        string = texts.rendered(Text(value))
        return new_int(cpython.unicode_length(string)) if string else NOTHING
    return DECLINED


@primitive(len)
def _len(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `len`, which is too common to go by way of a primitive's usual entry."""
    if count != 1 or names:
        return python.call(function, arguments, count, names)
    if has_shape(arguments[0], LIST_SHAPE):
        return new_int(List(arguments[0]).length)
    return length(arguments[0])


@native
def length(value: Value) -> Value:
    """Return `len(value)`."""
    if has_shape(value, LIST_SHAPE) or has_shape(value, DEQUE_SHAPE):
        return new_int(List(value).length)
    if has_shape(value, TUPLE_SHAPE):
        return new_int(Tuple(value).length)
    if kind_of(value) == VIEW and dicts.is_dict(Tuple(value).items[0]):
        return _stored_length(Tuple(value).items[0])
    method = classes.compiled_method(value, _LEN)
    if not method:
        return python.call_1(_LENGTH, value)
    count = calls.call_1(method, value)
    if count and (not is_int(count) or int_of(count) < 0):
        return errors.doubt("has a __len__ that returns no plain count")
    return count


@inline
def clamped(index: int, count: int) -> int:
    """Return where an end of a slice falls among so many items."""
    return min(index, count) if index >= 0 else max(index + count, 0)


@inline
def position_of(index: Value, count: int) -> int:
    """Return the position of an index among so many items, or -1 if it is no int in range."""
    whole = index if is_int(index) else numbers.as_index(index)
    position = int_of(whole) if int_of(whole) >= 0 else int_of(whole) + count
    if is_int(whole) and is_below(position, count):
        return position
    return -1


@inline
def get_item(owner: Value, key: Value) -> Value:
    """Return `owner[key]`."""
    if has_shape(owner, LIST_SHAPE) and is_below(int_of(key), List(owner).length):
        return List(owner).items[int_of(key)]
    return _get_other(owner, key)


@native
def _get_other(owner: Value, key: Value) -> Value:
    """Return `owner[key]` in any case but the commonest."""
    if has_shape(owner, DICT_SHAPE):
        return dicts.get_item(owner, key)
    if has_shape(owner, TUPLE_SHAPE) and is_below(int_of(key), Tuple(owner).length):
        return Tuple(owner).items[int_of(key)]
    method = classes.compiled_method(owner, _GETITEM)
    if method:
        return calls.call_2(method, owner, key)
    return python.call_2(_GET_ITEM, owner, key)


@primitive(list.__getitem__, collections.deque.__getitem__, tuple.__getitem__)
def _sequence_item(owner: Value, index: Value, /) -> Value:
    """Stand in for the `__getitem__` of a built-in sequence."""
    kind = kind_of(owner)
    if kind != LIST and kind != TUPLE:
        return DECLINED
    position = position_of(index, List(owner).length if kind == LIST else Tuple(owner).length)
    if position >= 0:
        return List(owner).items[position] if kind == LIST else Tuple(owner).items[position]
    if is_int(index) and has_shape(owner, LIST_SHAPE):
        return errors.raise_message(_INDEX_ERROR, "list index out of range")
    return slices.picked(owner, index)


@inline
def set_item(owner: Value, key: Value, value: Value) -> Value:
    """Do `owner[key] = value`."""
    if has_shape(owner, LIST_SHAPE) and is_below(int_of(key), List(owner).length):
        List(owner).items[int_of(key)] = value
        return NONE
    return _set_other(owner, key, value)


@native
def _set_other(owner: Value, key: Value, value: Value) -> Value:
    """Do `owner[key] = value` in any case but the commonest."""
    if has_shape(owner, DICT_SHAPE):
        return dicts.set_item(Dict(owner), key, value)
    method = classes.compiled_method(owner, _SETITEM)
    if method:
        return calls.call_3(method, owner, key, value)
    return python.call_3(_SET_ITEM, owner, key, value)


@primitive(list.__setitem__, collections.deque.__setitem__)
def _set_sequence_item(owner: Value, index: Value, value: Value, /) -> Value:
    """Stand in for the `__setitem__` of a list or a deque."""
    position = position_of(index, List(owner).length) if lists.is_list(owner) else -1
    if position < 0:
        return slices.replace(owner, index, value)
    List(owner).items[position] = value
    return NONE


@native
def delete_item(owner: Value, key: Value) -> Value:
    """Do `del owner[key]`."""
    method = classes.compiled_method(owner, _DELITEM)
    if method:
        return calls.call_2(method, owner, key)
    return python.call_2(_DELETE_ITEM, owner, key)


@primitive(list.__delitem__, collections.deque.__delitem__)
def _delete_sequence_item(owner: Value, index: Value, /) -> Value:
    """Stand in for the `__delitem__` of a list or a deque."""
    position = position_of(index, List(owner).length) if lists.is_list(owner) else -1
    if position < 0:
        return slices.replace(owner, index, NOTHING)
    lists.remove_at(List(owner), position)
    return NONE


@native
def new_slice(start: Value, stop: Value, step: Value) -> Value:
    """Return a slice, which is foreign."""
    if slices.is_plain_end(start) and slices.is_plain_end(stop) and slices.is_plain_end(step):
        return slices.of_plain_ends(start, stop, step)
    return python.call_3(_SLICE, start, stop, step)


@native
def get_slice(owner: Value, start: Value, stop: Value) -> Value:
    """Return `owner[start:stop]`."""
    is_list = has_shape(owner, LIST_SHAPE)
    has_plain_ends = (start == NONE or is_int(start)) and (stop == NONE or is_int(stop))
    if has_plain_ends and has_shape(owner, TEXT_SHAPE):
        return text_methods.sliced(Text(owner), start, stop)
    if not has_plain_ends or not (is_list or has_shape(owner, TUPLE_SHAPE)):
        key = new_slice(start, stop, NONE)
        return _get_other(owner, key) if key else NOTHING

    count = List(owner).length if is_list else Tuple(owner).length
    first = 0 if start == NONE else clamped(int_of(start), count)
    last = count if stop == NONE else clamped(int_of(stop), count)
    taken = max(last - first, 0)
    if is_list:
        return lists.build(Words(List(owner).items + WORD * first), taken)
    return tuples.build(Words(Tuple(owner).items + WORD * first), taken)


@native
def contains(wanted: Value, owner: Value) -> Value:
    """Return `wanted in owner`."""
    if has_shape(owner, DICT_SHAPE):
        return dicts.contains(owner, wanted)
    if has_shape(owner, KEYS_SHAPE) and dicts.is_dict(Tuple(owner).items[0]):
        return dicts.contains(Tuple(owner).items[0], wanted)
    method = classes.compiled_method(owner, _CONTAINS_METHOD)
    if method:
        return truth(calls.call_2(method, owner, wanted))
    kind = kind_of(owner)
    has_method = classes.look_up(class_of(owner), _CONTAINS_METHOD) != ABSENT
    if kind == FOREIGN or has_method:
        return python.call_2(_CONTAINS, owner, wanted)
    return _search(iteration.iterate(owner), wanted)


@primitive(list.__contains__, collections.deque.__contains__, tuple.__contains__)
def _sequence_contains(owner: Value, wanted: Value, /) -> Value:
    """Stand in for the `__contains__` of a built-in sequence."""
    if lists.is_list(owner):
        position = lists.find(List(owner), wanted)
        return new_bool(position != ABSENT) if position else NOTHING
    if kind_of(owner) == TUPLE:
        return _search(iteration.over_stored(owner), wanted)
    return DECLINED


@native
def _search(iterator: Value, wanted: Value) -> Value:
    """Return whether an iterator gives a value."""
    while iterator and errors.tick():
        item = iteration.advance(iterator)
        if item == ABSENT:
            return FALSE
        found = comparisons.is_same(item, wanted) if item else NOTHING
        if found != FALSE:
            return found
    return NOTHING
