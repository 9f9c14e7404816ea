"""Sets, which stay Python's own and so have its order. They hold the model's objects as shells."""

from __future__ import annotations

from distsim.compiler.dynamic.host import inquiries
from distsim.compiler.dynamic.lowlevel.language import (
    CInt,
    inline,
    known,
    native,
)
from distsim.compiler.dynamic.runtime import (
    classes,
    cpython,
    errors,
    fields,
    identities,
    inward,
    iteration,
    numbers,
    outward,
    python,
)
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    BY_IDENTITY,
    DECLINED,
    FALSE,
    FOREIGN,
    FRAME,
    INSTANCE,
    IS_LIKE_BASE,
    LIST,
    NONE,
    NOTHING,
    NUMBER,
    RANGE,
    TEXT,
    TUPLE,
    TUPLE_SHAPE,
    VIEW,
    Object,
    PyObject,
    Tuple,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    is_bool,
    is_float,
    kind_of,
    new_bool,
    new_int,
)

_SET = known(set)
_ADD = known(set.add)
_FROZEN_SET = known(frozenset)
_ITERATOR_CLASS = known(type(iter(set())))
_LESS = symbol_named("__lt__")
_GREATER = symbol_named("__gt__")

_new_set = cpython.api("PySet_New")
_size = cpython.api("PySet_Size")
_add = cpython.api("PySet_Add", CInt)
_discard = cpython.api("PySet_Discard", CInt)
_has = cpython.api("PySet_Contains", CInt)
_iterator_over = cpython.api("PyObject_GetIter")


@native
def _is_set(value: Value) -> bool:
    """Tell whether a value is a set or a frozenset, and of no subclass."""
    return class_of(value).origin in (_SET, _FROZEN_SET)


@native
def _key_for(value: Value) -> PyObject:
    """Return a new reference to a value that Python can hash without its being lent, or else 0."""
    kind = kind_of(value)
    if is_float(value) or kind == NUMBER:
        is_nan = numbers.number_in(value) != numbers.number_in(value)
        return 0 if is_nan else outward.immutable_to_python(value)
    if not kind or kind == TEXT:
        return outward.immutable_to_python(value)
    if kind == FOREIGN and class_of(value).flags & (BY_IDENTITY | IS_LIKE_BASE):
        return cpython.new_reference(Object(value).origin)
    if identities.is_opaque(value):
        return cpython.new_reference(identities.shell_of(Object(value)))
    if Object(value).shape != TUPLE_SHAPE or not errors.go_deeper():
        return 0

    made = cpython.tuple_new(Tuple(value).length)
    for index in range(Tuple(value).length):
        part = _key_for(Tuple(value).items[index])
        if not part:
            cpython.decref(made)
            return 0
        cpython.tuple_set(made, index, part)
    return made


@inline
def _outcome(status: int, key: PyObject) -> Value:
    """Drop a key, and return whether the C function that took it said yes."""
    cpython.decref(key)
    return new_bool(status > 0) if status >= 0 else errors.abandon()


@primitive(set.add)
def _add_item(owner: Value, item: Value, /) -> Value:
    """Stand in for `add`."""
    key = _key_for(item) if class_of(owner).origin == _SET else 0
    if not key:
        return python.call_2(_ADD, owner, item)
    return NONE if _outcome(_add(Object(owner).origin, key), key) else NOTHING


@primitive(set.__contains__, frozenset.__contains__)
def _contains(owner: Value, item: Value, /) -> Value:
    """Stand in for `in`."""
    key = _key_for(item) if _is_set(owner) else 0
    return _outcome(_has(Object(owner).origin, key), key) if key else DECLINED


@native
def _take(owner: Value, item: Value) -> Value:
    """Take an item out of a set, and return whether it was there, or `DECLINED`."""
    key = _key_for(item) if class_of(owner).origin == _SET else 0
    return _outcome(_discard(Object(owner).origin, key), key) if key else DECLINED


@primitive(set.discard)
def _discard_item(owner: Value, item: Value, /) -> Value:
    """Stand in for `discard`."""
    was_there = _take(owner, item)
    return NONE if is_bool(was_there) else was_there


@primitive(set.remove)
def _remove_item(owner: Value, item: Value, /) -> Value:
    """Stand in for `remove`."""
    was_there = _take(owner, item)
    if was_there in (FALSE, DECLINED):
        return DECLINED
    return NONE if was_there else NOTHING


@primitive(set.__len__, frozenset.__len__)
def _length(owner: Value, /) -> Value:
    """Stand in for a set's `__len__`."""
    return new_int(_size(Object(owner).origin)) if _is_set(owner) else DECLINED


@native
def _is_added_singly(iterable: Value) -> bool:
    """Tell whether Python adds an iterable's items one by one, without first making room."""
    kind = kind_of(iterable)
    return kind in (LIST, TUPLE, FRAME, RANGE, VIEW)


@primitive(set.update)
def _update(owner: Value, iterable: Value, /) -> Value:
    """Stand in for `update`."""
    if class_of(owner).origin != _SET or not _is_added_singly(iterable):
        return DECLINED
    iterator = iteration.iterate(iterable)
    while iterator and errors.tick():
        item = iteration.advance(iterator)
        if item == ABSENT:
            return NONE
        if not item or not _add_item(owner, item):
            break
    return NOTHING


@primitive(set)
def _set(iterable: Value = NOTHING, /) -> Value:
    """Stand in for `set`."""
    if iterable and _is_set(iterable):
        return inward.take_value(_new_set(Object(iterable).origin))
    if iterable and not _is_added_singly(iterable):
        return DECLINED
    made = inward.take_value(_new_set(0))
    return made if not iterable or _update(made, iterable) else NOTHING


@primitive(set.__iter__, frozenset.__iter__)
def _iterate(owner: Value, /) -> Value:
    """Stand in for a set's `__iter__`."""
    if not _is_set(owner):
        return DECLINED
    iterator = _iterator_over(Object(owner).origin)
    made = inward.foreign(iterator, classes.class_for(_ITERATOR_CLASS))
    cpython.decref(iterator)
    return made


@native
def _is_unordered(value: Value) -> bool:
    """Tell whether Python would run none of the model's code to put a value in order."""
    if kind_of(value) == TUPLE:
        for index in range(Tuple(value).length):
            if not errors.go_deeper() or not _is_unordered(Tuple(value).items[index]):
                return False
    if kind_of(value) != INSTANCE:
        return True
    return not classes.compiled_method(value, _LESS) and not classes.compiled_method(
        value, _GREATER
    )


@primitive(inquiries.unlent)
def _unlent(value: Value, is_compared: Value, /) -> Value:
    """Stand in for `unlent`."""
    key = 0
    if kind_of(value) == INSTANCE and is_compared == FALSE and not fields.is_attribute_dict(value):
        key = cpython.new_reference(identities.shell_of(Object(value)))
    elif kind_of(value) in (INSTANCE, TUPLE) and _is_unordered(value):
        key = _key_for(value)
    if not key:
        return NOTHING if state.is_abandoned else value
    wrapper = inward.foreign(key, class_of(value))
    cpython.decref(key)
    return wrapper
