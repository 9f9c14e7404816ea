"""Gives values to Python.

A mutable object gets a partner there, unless it came from one, and `storing.py` then fills that
with what the object holds.
"""

from __future__ import annotations

import types

import numpy as np

from distsim.compiler.dynamic.host import paused, requests
from distsim.compiler.dynamic.lowlevel.intrinsics import call_for_word, from_bits, stack_words
from distsim.compiler.dynamic.lowlevel.language import Words, inline, known, native
from distsim.compiler.dynamic.runtime import (
    cpython,
    deferring,
    dicts,
    errors,
    fields,
    heap,
    holders,
    pairs,
    partials,
    piles,
    texts,
)
from distsim.compiler.dynamic.runtime.layout import (
    CALLS_BACK,
    CELL,
    CLASS,
    DICT,
    FOREIGN,
    FRAME,
    FUNCTION,
    INSTANCE,
    IS_LIBRARY,
    ITEMS_SHAPE,
    KEYS_SHAPE,
    LIST,
    METHOD,
    MODULE,
    NONE,
    NUMPY_BOOL_SHAPE,
    NUMPY_FLOAT_SHAPE,
    ONLY_CALLS,
    RANGE,
    RANGE_SHAPE,
    TEXT_SHAPE,
    TRUE,
    TUPLE,
    TUPLE_SHAPE,
    VALUES_SHAPE,
    VIEW,
    Crossing,
    Function,
    Instance,
    Method,
    Number,
    Object,
    PyObject,
    Text,
    Tuple,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    float_of,
    has_fields,
    int_of,
    is_bool,
    is_float,
    is_int,
    is_object,
    kind_of,
)

_NUMPY_TRUE = known(np.True_)
_NUMPY_FALSE = known(np.False_)
_RANGE = known(range)
_TUPLE = known(tuple)
_PROXY = known(types.MappingProxyType)  # as the `__dict__` of a class is
_PAUSED = known(paused.Paused)
_NEW_FUNCTION = known(requests.new_function)
_KEYS = known(dict.keys)
_VALUES = known(dict.values)
_ITEMS = known(dict.items)


@native
def immutable_to_python(value: Value) -> PyObject:
    """Return a new reference to Python's object for a value that holds no other values."""
    if is_float(value):
        return cpython.float_from_double(float_of(value))
    if is_int(value):
        return cpython.long_from_word(int_of(value))
    if value == NONE:
        return cpython.new_reference(cpython.PYTHON_NONE)
    if is_bool(value):
        return cpython.new_reference(cpython.PYTHON_TRUE if value == TRUE else cpython.PYTHON_FALSE)
    if not is_object(value):
        return cpython.new_reference(cpython.PYTHON_NOT_IMPLEMENTED)
    if Object(value).origin:
        return cpython.new_reference(Object(value).origin)
    if Object(value).shape == TEXT_SHAPE:
        return cpython.new_reference(texts.rendered(Text(value)))
    return _numpy_number(Number(value))


@native
def _numpy_number(boxed: Number) -> PyObject:
    """Return a new reference to one of NumPy's numbers."""
    if boxed.shape == NUMPY_BOOL_SHAPE:
        return cpython.new_reference(_NUMPY_TRUE if boxed.number != 0.0 else _NUMPY_FALSE)
    python_class = class_of(boxed).origin
    allocate = cpython.type_get_slot(python_class, cpython.ALLOCATE_SLOT)
    scalar = cpython.Scalar(piles.checked(call_for_word(allocate, python_class, 0)))
    is_float = boxed.shape == NUMPY_FLOAT_SHAPE
    scalar.number = boxed.number if is_float else from_bits(int(boxed.number))
    return scalar


@native
def to_python(crossing: Crossing, value: Value) -> PyObject:
    """Return a new reference to Python's object for any value, or 0 after abandoning the run."""
    kind = kind_of(value)
    if kind == FOREIGN and not state.is_leaving:
        flags = class_of(value).flags
        if flags & ONLY_CALLS:
            crossing.is_watched |= flags & CALLS_BACK
        else:
            crossing.may_call_back |= flags & CALLS_BACK
        crossing.shows_classes |= int(not flags & IS_LIBRARY or class_of(value).origin == _PROXY)
        if not crossing.spares_items and holders.is_container(value):
            holders.lend_items(crossing, Object(value).origin)
    if kind == INSTANCE and fields.is_attribute_dict(value):
        return fields.real_dict(crossing, Instance(value))
    if has_fields(kind) or kind in (CELL, FRAME):
        return cpython.new_reference(_lend(crossing, Object(value)))
    if kind == FOREIGN:
        return deferring.foreign_to_python(Object(value))
    if kind in (CLASS, MODULE):
        crossing.has_namespace = 1
        if not deferring.before_namespace(Object(value)):
            return 0
    if kind == FUNCTION:
        return cpython.new_reference(_function(crossing, Function(value)))
    if kind != TUPLE and kind != METHOD and kind != RANGE and kind != VIEW:
        return immutable_to_python(value)

    if not errors.go_deeper():
        return 0
    if kind == METHOD:
        return _method(crossing, Method(value))
    items = tuple_of(crossing, Tuple(value).items, Tuple(value).length)
    if items and kind == TUPLE and _is_as_it_came(Tuple(value), items):
        cpython.decref(items)
        return cpython.new_reference(Object(value).origin)
    if not items or Object(value).shape == TUPLE_SHAPE:
        return items
    made = _from_items(Object(value), items)
    cpython.decref(items)
    if made and kind == TUPLE and state.is_leaving and not Object(value).origin:
        heap.hold(Object(value), cpython.new_reference(made), 0)  # so that it goes only once
    return made if made else errors.abandon()


@inline
def _is_as_it_came(owner: Tuple, items: PyObject) -> bool:
    """Tell whether a tuple has an origin with these items, as it has unless one is a generator."""
    for index in range(owner.length if owner.origin else 0):
        is_another = cpython.tuple_get(items, index) != cpython.tuple_get(owner.origin, index)
        if is_another and is_object(owner.items[index]):
            return False
    return owner.origin != 0


@native
def tuple_of(crossing: Crossing, values: Words, count: int) -> PyObject:
    """Return a new tuple of Python's for an array of values, or 0 after abandoning the run."""
    made = cpython.tuple_new(count)
    for index in range(count):
        item = to_python(crossing, values[index])
        if not item:
            cpython.decref(made)
            return 0
        cpython.tuple_set(made, index, item)
    return made


@native
def _from_items(owner: Object, items: PyObject) -> PyObject:
    """Make a range, a view, or a tuple of some subclass, from its items."""
    if owner.shape == RANGE_SHAPE:
        return cpython.call(_RANGE, items, 0)
    if owner.shape == KEYS_SHAPE:
        return cpython.call(_KEYS, items, 0)
    if owner.shape == VALUES_SHAPE:
        return cpython.call(_VALUES, items, 0)
    if owner.shape == ITEMS_SHAPE:
        return cpython.call(_ITEMS, items, 0)
    arguments = cpython.tuple_new(1)
    cpython.tuple_set(arguments, 0, cpython.new_reference(items))
    new = cpython.type_get_slot(_TUPLE, cpython.NEW_SLOT)
    made = call_for_word(new, class_of(owner).origin, arguments, 0)
    cpython.decref(arguments)
    return made


@native
def _method(crossing: Crossing, method: Method) -> PyObject:
    """Return a new reference to Python's object for a bound method, whose receiver is lent."""
    function = to_python(crossing, method.function)
    receiver = to_python(crossing, method.receiver)
    made = 0
    if function and receiver:
        made = cpython.new_reference(method.origin)
        if not made:
            made = cpython.method_new(function, receiver)
    cpython.decref(function)
    cpython.decref(receiver)
    return made


@native
def _function(crossing: Crossing, function: Function) -> PyObject:
    """Return Python's object for a function, which is made if the model defined it in this run."""
    if function.origin:
        crossing.has_objects |= int(function.origin == function.source)
        if not pairs.partner_of(function.origin) and function.origin == function.source:
            dicts.set_by_address(state.pairs, function.origin, function)
            crossing.fresh = pairs.added(crossing.fresh, function)
        return function.origin
    crossing.has_objects = 1
    parts = stack_words(3)
    parts[0] = function.defaults if function.defaults else NONE
    parts[1] = function.keyword_defaults if function.keyword_defaults else NONE
    parts[2] = function.closure if function.closure else NONE
    arguments = stack_words(3)
    arguments[0] = function.unit.code
    arguments[1] = function.globals
    arguments[2] = tuple_of(crossing, parts, 3) if errors.go_deeper() else 0
    if not arguments[2]:
        return 0
    made = cpython.vectorcall(_NEW_FUNCTION, arguments, 3, 0)
    cpython.decref(arguments[2])
    if not made:
        return errors.abandon()
    function.source = made
    pairs.pair(function, made)
    crossing.fresh = pairs.added(crossing.fresh, function)
    return made


@native
def _lend(crossing: Crossing, partner: Object) -> PyObject:
    """Return the origin of a mutable object, and see that it is filled before Python uses it."""
    if not crossing.lent:
        crossing.lent = dicts.new_dict()
    if dicts.get_by_address(crossing.lent, partner):
        return partner.origin
    if not partner.origin:
        made = new_empty(partner)
        if not made:
            return errors.abandon()
        heap.hold(partner, made, 0)
    dicts.set_by_address(crossing.lent, partner, partner)
    if state.is_leaving:
        return partner.origin

    kind = kind_of(partner)
    crossing.has_objects |= int(kind != LIST and kind != DICT)
    if not pairs.partner_of(partner.origin):
        dicts.set_by_address(state.pairs, partner.origin, partner)
        crossing.fresh = pairs.added(crossing.fresh, partner)
    return partner.origin


@native
def new_empty(partner: Object) -> PyObject:
    """Return an empty object of Python's, of the class of a mutable one."""
    kind = kind_of(partner)
    if kind == CELL:
        return cpython.cell_new(0)
    if kind == FRAME:
        return cpython.call(_PAUSED, cpython.EMPTY_TUPLE, 0)
    cls = class_of(partner)
    new = cpython.type_get_slot(cls.base, cpython.NEW_SLOT)
    arguments = partials.SOME_FUNCTION if cls.base == partials.CLASS_ORIGIN else cpython.EMPTY_TUPLE
    return call_for_word(new, cls.origin, arguments, 0)


@native
def lend_all(crossing: Crossing) -> None:
    """Lend every mutable object that Python has a partner for."""
    for index in range(state.pairs.used):
        partner = dicts.entry_at(state.pairs, index).value
        kind = kind_of(partner)
        if has_fields(kind) or kind in (CELL, FRAME):
            cpython.decref(to_python(crossing, partner))
