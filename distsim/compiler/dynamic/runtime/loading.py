"""Fills mutable objects with what their origins in Python hold."""

from __future__ import annotations

import collections

from distsim.compiler.dynamic.host import paused, requests
from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, inline, known, native
from distsim.compiler.dynamic.runtime import (
    cpython,
    deques,
    dicts,
    errors,
    fields,
    inward,
    lists,
    pairs,
    shapes,
)
from distsim.compiler.dynamic.runtime.layout import (
    CELL,
    DICT,
    FRAME,
    FUNCTION,
    HAS_DICT,
    LIST,
    NONE,
    NOTHING,
    TEXT_SHAPE,
    Cell,
    Crossing,
    Dict,
    Function,
    Instance,
    List,
    Object,
    PyObject,
    Tuple,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import class_of, has_fields, is_object, kind_of

_DEQUE = known(collections.deque)
_STRING = known(str)
_ORDERED_DICT = known(collections.OrderedDict)
_AS_PLAIN_DICT = known(requests.as_plain_dict)
_DEQUE_ITEMS = known(requests.deque_items)
_FRAME_PARTS = known(paused.parts_of)
_UNBOUND = known(paused.UNBOUND)


@native
def load_all(crossing: Crossing) -> Value:
    """Load the objects that have arrived, and those that arrive with them."""
    if not crossing.arriving:
        return NONE
    index = 0
    while index < crossing.arriving.length:
        if not _load(crossing, Object(crossing.arriving.items[index])):
            return NOTHING
        index += 1
    crossing.arriving = List(0)

    late = crossing.late
    crossing.late = List(0)
    for index in range(late.length // 3 if late else 0):
        owner = Dict(late.items[3 * index])
        if not dicts.set_item(owner, late.items[3 * index + 1], late.items[3 * index + 2]):
            return errors.doubt("has a dict whose keys cannot be hashed")
    return NONE


@native
def _load(crossing: Crossing, partner: Object) -> Value:
    """Load one object."""
    kind = kind_of(partner)
    if kind == FUNCTION:
        return _load_function(crossing, Function(partner))
    if kind == FRAME:
        return _load_frame(crossing, Tuple(partner))
    if kind == CELL:
        contents = cpython.cell_get(partner.origin)
        Cell(partner).value = inward.take(crossing, contents) if contents else NOTHING
    elif kind == LIST:
        _load_items(crossing, List(partner))
    elif kind == DICT:
        _load_dict(crossing, Dict(partner))
    if has_fields(kind):
        _load_fields(crossing, Instance(partner))
    return NOTHING if state.is_abandoned else NONE


@native
def _load_fields(crossing: Crossing, partner: Instance) -> None:
    """Load an object's members, and then what its `__dict__` has."""
    cls = class_of(partner)
    partner.shape = cls.root
    for index in range(cpython.tuple_size(cls.members)):
        name = cpython.tuple_get(cls.members, index)
        member = cpython.generic_get_attribute(partner.origin, name)
        if member:
            _add_field(partner, name, inward.take(crossing, member))
        else:
            cpython.error_clear()
    if not cls.flags & HAS_DICT:
        return

    attribute_dict = cpython.generic_get_dict(partner.origin, 0)
    cpython.decref(attribute_dict)  # the object still has it
    if cpython.reference_count(attribute_dict) > 1:
        fields.share_dict(partner, attribute_dict)
    cursor = stack_words(3)  # the position, the key and the value
    cursor[0] = 0
    while cpython.dict_next(attribute_dict, cursor, cursor + WORD, cursor + 2 * WORD):
        _add_field(partner, cursor[1], inward.from_python(crossing, cursor[2]))


@native
def _add_field(partner: Instance, name: PyObject, value: Value) -> None:
    """Give an object a field, unless the run has been abandoned."""
    if cpython.type_of(name) != _STRING:
        errors.doubt("has an attribute whose name is not a string")
    symbol = 0 if state.is_abandoned else shapes.symbol_for(name)
    if symbol:
        shapes.add_field(partner, symbol, value)


@native
def _load_items(crossing: Crossing, partner: List) -> None:
    """Load the items of a list or a deque."""
    cls = class_of(partner)
    if cls.base == _DEQUE:
        deques.load_limit(deques.Deque(partner))
        items = cpython.call_with(_DEQUE_ITEMS, partner.origin, 0)
    else:
        items = cpython.new_reference(partner.origin)
    if not items:
        errors.abandon()
        return
    lists.empty(partner)
    for index in range(cpython.list_size(items)):
        item = inward.from_python(crossing, cpython.list_get(items, index))
        if not item:
            break
        lists.append(partner, item)
    cpython.decref(items)


@native
def _load_dict(crossing: Crossing, partner: Dict) -> None:
    """Load a dict. An `OrderedDict` keeps its order apart from its entries."""
    if class_of(partner).base != _ORDERED_DICT:
        _load_entries(crossing, partner, partner.origin)
        return
    plain = cpython.call_with(_AS_PLAIN_DICT, partner.origin, 0)
    if plain:
        _load_entries(crossing, partner, plain)
        cpython.decref(plain)
    else:
        errors.abandon()


@native
def _load_entries(crossing: Crossing, partner: Dict, source: PyObject) -> None:
    """Load a dict's entries. From the first key that may not be whole yet, they come last."""
    dicts.empty(partner)
    is_late = False
    cursor = stack_words(3)  # the position, the key and the value
    cursor[0] = 0
    while cpython.dict_next(source, cursor, cursor + WORD, cursor + 2 * WORD):
        key = inward.from_python(crossing, cursor[1])
        value = inward.from_python(crossing, cursor[2])
        if not key or not value:
            return
        is_late = is_late or not is_simple_key(key)
        if is_late:
            crossing.late = pairs.added(crossing.late, partner)
            lists.append(crossing.late, key)
            lists.append(crossing.late, value)
        else:
            dicts.set_item(partner, key, value)


@inline
def is_simple_key(key: Value) -> bool:
    """Tell whether a key's hash cannot depend on any mutable object."""
    return not is_object(key) or Object(key).shape == TEXT_SHAPE


@native
def _optional(crossing: Crossing, python_object: PyObject) -> Value:
    """Return the value for an object, or 0 for none."""
    return inward.from_python(crossing, python_object) if python_object else 0


@native
def _load_function(crossing: Crossing, function: Function) -> Value:
    """Load a function's defaults and its closure."""
    source = function.source
    function.defaults = Tuple(_optional(crossing, cpython.function_defaults(source)))
    function.keyword_defaults = Dict(_optional(crossing, cpython.function_keyword_defaults(source)))
    function.closure = Tuple(_optional(crossing, cpython.function_closure(source)))
    return NOTHING if state.is_abandoned else NONE


@native
def _load_frame(crossing: Crossing, frame: Tuple) -> Value:
    """Load the state of a generator or of an iterator."""
    parts = cpython.call_with(_FRAME_PARTS, frame.origin, 0)
    if not parts:
        return errors.abandon()
    for index in range(frame.length):
        part = cpython.tuple_get(parts, index + 1)
        frame.items[index] = NOTHING if part == _UNBOUND else inward.from_python(crossing, part)
    cpython.decref(parts)
    return NOTHING if state.is_abandoned else NONE
