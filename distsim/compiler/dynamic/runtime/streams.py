"""The named streams, the replication and the quasi-random values of distsim's own `rng`."""

from __future__ import annotations

import types

from distsim.compiler.dynamic.lowlevel.intrinsics import call_for_word
from distsim.compiler.dynamic.lowlevel.language import known, native
from distsim.compiler.dynamic.runtime import cpython, errors, inward, texts
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    FOREIGN,
    NONE,
    NOTHING,
    TEXT_SHAPE,
    Object,
    PyObject,
    Text,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    has_shape,
    int_of,
    is_int,
    kind_of,
    new_float,
)
from distsim.streams.generator import Stream
from distsim.streams.quasi.stream import QuasiStream, take_standard_value

_STREAM = known(Stream)
_OPEN = known(vars(Stream)["_open"])
_REPLICATION = known(vars(Stream)["replication"])
_GET_SLOT = 54  # the number by which `PyType_GetSlot` knows `tp_descr_get`
_SET_SLOT = 55  # and `tp_descr_set`
_QUASI_STREAM = known(QuasiStream)
_POSITION = known(vars(QuasiStream)["_position"])
_LENGTH = known(vars(QuasiStream)["_length"])
_VALUES = known(vars(QuasiStream)["_values"])
_MEMBER = known(types.MemberDescriptorType)

GET_REPLICATION = vars(Stream)[
    "replication"
].__get__  # of which `twins/getters.py` makes a property


@native
def _member(member: PyObject, rng: Value) -> PyObject:
    """Return a new reference to what a stream has in a slot, or 0 with an error of Python's set."""
    return call_for_word(cpython.type_get_slot(_MEMBER, _GET_SLOT), member, Object(rng).origin, 0)


@primitive(GET_REPLICATION)
def _replication(rng: Value, /) -> Value:
    """Stand in for reading `replication`."""
    return inward.take_value(_member(_REPLICATION, rng)) if kind_of(rng) == FOREIGN else DECLINED


@primitive(Stream.stream)
def _stream(rng: Value, /, name: Value) -> Value:
    """Stand in for `stream`, if this replication has asked for the name before."""
    if kind_of(rng) != FOREIGN or not cpython.type_is_subtype(class_of(rng).origin, _STREAM):
        return DECLINED
    if is_int(name):
        number = cpython.long_from_word(int_of(name))
        key = cpython.object_format(number, 0)
        cpython.decref(number)
    elif has_shape(name, TEXT_SHAPE):
        key = cpython.new_reference(texts.rendered(Text(name)))
    else:
        return DECLINED
    if not key:
        return NOTHING

    open_streams = _member(_OPEN, rng)
    stream = cpython.dict_get(open_streams, key) if open_streams else 0
    cpython.decref(key)
    cpython.decref(open_streams)
    if not open_streams:
        return errors.abandon()
    return inward.value_of(stream) if stream else DECLINED


@native
def _count_in(member: PyObject, rng: Value) -> int:
    """Return the int that a stream always has in a slot."""
    number = _member(member, rng)
    count = cpython.long_as_word(number)
    cpython.decref(number)
    return count


@primitive(take_standard_value)
def _take_standard_value(rng: Value, standard: Value, /) -> Value:
    """Stand in for `take_standard_value`, unless the stream must first fetch more."""
    if kind_of(rng) != FOREIGN or cpython.type_of(Object(rng).origin) != _QUASI_STREAM:
        return DECLINED
    position = _count_in(_POSITION, rng)
    if position >= _count_in(_LENGTH, rng):
        return NONE
    by_kind = _member(_VALUES, rng)
    values = cpython.tuple_get(by_kind, int_of(standard))
    cpython.decref(by_kind)  # the stream still holds it
    if position >= cpython.list_size(values):
        return DECLINED
    next_position = cpython.long_from_word(position + 1)
    if not next_position:
        return errors.abandon()
    set_slot = cpython.type_get_slot(_MEMBER, _SET_SLOT)
    call_for_word(set_slot, _POSITION, Object(rng).origin, next_position)
    cpython.decref(next_position)
    return new_float(cpython.Scalar(cpython.list_get(values, position)).number)
