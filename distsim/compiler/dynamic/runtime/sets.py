"""Sets, which stay Python's own and so have its order. They hold the model's objects as shells."""

from __future__ import annotations

import operator

from distsim.compiler.dynamic.host import inquiries
from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import (
    WORD,
    CInt,
    Words,
    inline,
    known,
    native,
    size_of,
)
from distsim.compiler.dynamic.runtime import (
    classes,
    cpython,
    errors,
    fields,
    identities,
    inward,
    iteration,
    listing,
    numbers,
    outward,
    pairs,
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
    Crossing,
    Function,
    Object,
    PyObject,
    Tuple,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import class_of, is_float, kind_of, new_bool, new_int

_SET = known(set)
_ADD = known(set.add)
_DISCARD = known(set.discard)
_REMOVE = known(set.remove)
_UPDATE = known(set.update)
_CONTAINS = known(operator.contains)
_TUPLE = known(tuple)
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
_next = cpython.api("PyIter_Next")

_OPERATION_NAMES = """
    __and__ __eq__ __ge__ __gt__ __iand__ __ior__ __isub__ __ixor__ __le__ __lt__ __ne__
    __or__ __sub__ __xor__ clear copy difference difference_update intersection intersection_update
    isdisjoint issubset issuperset pop symmetric_difference symmetric_difference_update union
"""
_OPERATIONS = [
    vars(cls)[name]
    for cls in (set, frozenset)
    for name in _OPERATION_NAMES.split()
    if name in vars(cls)
]


@native
def is_set(value: Value) -> bool:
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
        return _call_with(_ADD, owner, item)
    return NONE if _outcome(_add(Object(owner).origin, key), key) else NOTHING


@primitive(set.__contains__, frozenset.__contains__)
def _contains(owner: Value, item: Value, /) -> Value:
    """Stand in for `in`."""
    key = _key_for(item) if is_set(owner) else 0
    return _outcome(_has(Object(owner).origin, key), key) if key else _ask(owner, item)


@native
def _ask(owner: Value, item: Value) -> Value:
    """Have Python say whether a set has an item."""
    return _call_with(_CONTAINS, owner, item) if is_set(owner) else DECLINED


@native
def _take(owner: Value, item: Value) -> Value:
    """Take an item out of a set, and return whether it was there, or `DECLINED`."""
    key = _key_for(item) if class_of(owner).origin == _SET else 0
    return _outcome(_discard(Object(owner).origin, key), key) if key else DECLINED


@primitive(set.discard)
def _discard_item(owner: Value, item: Value, /) -> Value:
    """Stand in for `discard`."""
    was_there = _take(owner, item)
    if was_there == DECLINED:
        return _call_with(_DISCARD, owner, item)
    return NONE if was_there else NOTHING


@primitive(set.remove)
def _remove_item(owner: Value, item: Value, /) -> Value:
    """Stand in for `remove`."""
    was_there = _take(owner, item)
    if was_there in (FALSE, DECLINED):
        return _call_with(_REMOVE, owner, item)
    return NONE if was_there else NOTHING


@primitive(set.__len__, frozenset.__len__)
def _length(owner: Value, /) -> Value:
    """Stand in for a set's `__len__`."""
    return new_int(_size(Object(owner).origin)) if is_set(owner) else DECLINED


@native
def _is_added_singly(iterable: Value) -> bool:
    """Tell whether Python adds an iterable's items one by one, without first making room."""
    kind = kind_of(iterable)
    return kind in (LIST, TUPLE, FRAME, RANGE, VIEW)


@primitive(set.update)
def _update(owner: Value, iterable: Value, /) -> Value:
    """Stand in for `update`."""
    if class_of(owner).origin != _SET or not _is_added_singly(iterable):
        return _call_with(_UPDATE, owner, iterable)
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
    if iterable and is_set(iterable):
        return inward.take_value(_new_set(Object(iterable).origin))
    if iterable and not _is_added_singly(iterable):
        return DECLINED
    made = inward.take_value(_new_set(0))
    return made if not iterable or _update(made, iterable) else NOTHING


@primitive(*_OPERATIONS)
def _operate(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of any other method. It only hashes and compares items, so shells stay shells."""
    if names or listing.has_iterator(arguments, count):
        return python.call(function, arguments, count, names)
    return _call_method(Object(function).origin, arguments, count)


@native
def _call_method(method: PyObject, arguments: Words, count: int) -> Value:
    """Have Python call a method of sets, without lending the items of any."""
    crossing = pairs.clear(Crossing(stack_words(size_of(Crossing) // WORD)))
    crossing.keeps_shells = 1
    return python.call_within(crossing, method, arguments, count, Words(0))


@native
def _call_with(method: PyObject, owner: Value, argument: Value) -> Value:
    """Do `_call_method` for a method that has one argument."""
    arguments = stack_words(2)
    arguments[0] = owner
    arguments[1] = argument
    return _call_method(method, arguments, 2)


@primitive(set.__iter__, frozenset.__iter__)
def _iterate(owner: Value, /) -> Value:
    """Stand in for a set's `__iter__`."""
    if not is_set(owner):
        return DECLINED
    iterator = _iterator_over(Object(owner).origin)
    made = inward.foreign(iterator, classes.class_for(_ITERATOR_CLASS))
    cpython.decref(iterator)
    return made


@native
def lend_items(crossing: Crossing, owner: PyObject) -> None:
    """Lend the shells in a set that is going to Python, or in a tuple that is in one."""
    iterator = _iterator_over(owner)
    item = _next(iterator)
    while item:
        partner = pairs.partner_of(item)
        if partner and identities.is_opaque(partner):
            cpython.decref(outward.to_python(crossing, partner))
        elif cpython.type_of(item) == _TUPLE and errors.go_deeper():
            lend_items(crossing, item)
        cpython.decref(item)
        item = _next(iterator)
    cpython.decref(iterator)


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
