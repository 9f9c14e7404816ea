"""Fills Python's objects with what their mutable partners hold."""

from __future__ import annotations

import collections

from distsim.compiler.dynamic.host import paused, requests
from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, CInt, Words, known, native
from distsim.compiler.dynamic.runtime import (
    cpython,
    deques,
    dicts,
    errors,
    inward,
    loading,
    outward,
    pairs,
    partials,
    resolution,
    shapes,
)
from distsim.compiler.dynamic.runtime.layout import (
    CELL,
    DICT,
    FRAME,
    GENERATOR_SHAPE,
    HAS_DICT,
    LIST,
    NONE,
    NOTHING,
    Cell,
    Crossing,
    Dict,
    Function,
    Instance,
    List,
    Object,
    Tuple,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    has_fields,
    is_number,
    is_object,
    kind_of,
    shape_record,
)

_DEQUE = known(collections.deque)
_ORDERED_DICT = known(collections.OrderedDict)
_CLEAR_ORDERED = known(collections.OrderedDict.clear)
_set_item = cpython.api("PyObject_SetItem", CInt)
_REFILL_DEQUE = known(requests.refill_deque)
_UNBOUND = known(paused.UNBOUND)
_PARTS_NAME = known("parts")
_WHOLE_LIST = (1 << 63) - 1


@native
def store_all(crossing: Crossing) -> Value:
    """Store the objects that have been lent, and those that are lent with them."""
    if not crossing.lent:
        return NONE
    while crossing.stored_count < crossing.lent.used:
        _store(crossing, Object(dicts.entry_at(crossing.lent, crossing.stored_count).value))
        if state.is_abandoned:
            return NOTHING
        crossing.stored_count += 1

    late = crossing.late
    crossing.late = List(0)
    for index in range(late.length if late else 0):
        _store_entries(crossing, Dict(late.items[index]), True)
    return NOTHING if state.is_abandoned else NONE


@native
def _store(crossing: Crossing, partner: Object) -> None:
    """Store one object."""
    kind = kind_of(partner)
    if kind == CELL:
        value = Cell(partner).value
        contents = outward.to_python(crossing, value) if value else 0
        cpython.cell_set(partner.origin, contents)
        cpython.decref(contents)
    elif kind == FRAME:
        _store_frame(crossing, Tuple(partner))
    elif kind == LIST:
        _store_items(crossing, List(partner))
    elif kind == DICT:
        is_simple = _has_simple_keys(Dict(partner))
        _store_entries(crossing, Dict(partner), is_simple)
        if not is_simple:
            crossing.late = pairs.added(crossing.late, partner)
    if has_fields(kind) and shape_record(partner.shape).size:
        attribute_dict = 0
        if class_of(partner).flags & HAS_DICT:
            attribute_dict = cpython.generic_get_dict(partner.origin, 0)
        _store_fields(crossing, Instance(partner), partner.shape, attribute_dict)
        cpython.decref(attribute_dict)


@native
def _store_fields(crossing: Crossing, partner: Instance, shape: int, attribute_dict: int) -> None:
    """Store the fields of a shape, in order. One that is deleted goes from Python's at once."""
    record = shape_record(shape)
    if record.size == partials.PARTS_BYTES and record.cls.base == partials.CLASS_ORIGIN:
        partials.store(crossing, partner)
        return
    if record.size > WORD and errors.go_deeper():
        _store_fields(crossing, partner, record.parent, attribute_dict)
    if state.is_abandoned:
        return
    value = outward.to_python(crossing, Words(partner.fields + record.size)[-1])
    if not value:
        return
    name = shapes.name_of(record.symbol)
    if record.cls.members == cpython.EMPTY_TUPLE or not resolution.is_member(
        record.cls, record.symbol
    ):
        status = cpython.dict_set(attribute_dict, name, value)
    else:
        status = cpython.generic_set_attribute(partner.origin, name, value)
    cpython.decref(value)
    if status:
        errors.abandon()


@native
def _store_items(crossing: Crossing, partner: List) -> None:
    """Store the items of a list or a deque."""
    items = outward.tuple_of(crossing, partner.items, partner.length)
    if not items:
        return
    if class_of(partner).base == _DEQUE:
        arguments = stack_words(3)
        arguments[0] = partner.origin
        arguments[1] = items
        arguments[2] = cpython.long_from_word(deques.Deque(partner).limit - 1)
        result = cpython.vectorcall(_REFILL_DEQUE, arguments, 3, 0)
        cpython.decref(arguments[2])
        has_failed = result == 0
        cpython.decref(result)
    else:
        has_failed = cpython.list_set_slice(partner.origin, 0, _WHOLE_LIST, items) != 0
    if has_failed:
        errors.abandon()
    cpython.decref(items)


@native
def _has_simple_keys(partner: Dict) -> bool:
    """Tell whether all of a dict's keys can be hashed before other objects are whole."""
    for index in range(partner.used):
        if not loading.is_simple_key(dicts.entry_at(partner, index).key):
            return False
    return True


@native
def _has_kept_its_keys(partner: Dict) -> bool:
    """Tell whether a dict still begins with the keys of its origin.

    That then need not be filled afresh, which would move them under a loop around the run.
    """
    cursor = stack_words(3)  # the position, the key and the value
    cursor[0] = 0
    index = 0
    while cpython.dict_next(partner.origin, cursor, cursor + WORD, cursor + 2 * WORD):
        if index == partner.used:
            return False
        key = dicts.entry_at(partner, index).key
        if is_number(key):
            if inward.plain_number(cursor[1]) != key:
                return False
        elif not is_object(key) or Object(key).origin != cursor[1]:
            return False
        index += 1
    return True


@native
def _store_entries(crossing: Crossing, partner: Dict, can_hash: bool) -> None:
    """Lend a dict's keys and values, and store them if the keys can be hashed by now."""
    is_ordered = class_of(partner).base == _ORDERED_DICT
    if is_ordered:
        cpython.decref(cpython.call_with(_CLEAR_ORDERED, partner.origin, 0))
    elif not _has_kept_its_keys(partner):
        cpython.dict_clear(partner.origin)
    for index in range(partner.used):
        entry = dicts.entry_at(partner, index)
        if not entry.key or state.is_abandoned:
            continue
        key = outward.to_python(crossing, entry.key)
        value = outward.to_python(crossing, entry.value)
        if can_hash and key and value:
            if is_ordered:
                status = _set_item(partner.origin, key, value)
            else:
                status = cpython.dict_set(partner.origin, key, value)
            if status:
                errors.abandon()
        cpython.decref(key)
        cpython.decref(value)


@native
def _store_frame(crossing: Crossing, frame: Tuple) -> None:
    """Store the shape and the state of a generator or an iterator in its `Paused`."""
    parts = cpython.tuple_new(frame.length + 1)
    cpython.tuple_set(parts, 0, cpython.long_from_word(frame.shape))
    for index in range(frame.length):
        value = frame.items[index]
        if not value:
            part = cpython.new_reference(_UNBOUND)
        elif index == 0 and frame.shape == GENERATOR_SHAPE and Function(value).source:
            part = cpython.new_reference(Function(value).source)  # and not what it stands in for
        else:
            part = outward.to_python(crossing, value)
        cpython.tuple_set(parts, index + 1, part)
    if not state.is_abandoned:
        cpython.set_attribute(frame.origin, _PARTS_NAME, parts)
    cpython.decref(parts)
