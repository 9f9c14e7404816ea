"""Shapes, which say what fields an object has, and the symbols that name those fields."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native, size_of
from distsim.compiler.dynamic.runtime import cpython, errors, heap, symbols
from distsim.compiler.dynamic.runtime.layout import (
    MOST_SHAPES,
    NONE,
    NOTHING,
    SHAPE_STEP,
    Access,
    Class,
    Instance,
    PyObject,
    Shape,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import shape_record

_SYMBOL_ADDRESSES = known(symbols.ADDRESSES)
_ADDRESS_FOR = known(symbols.address_for)
_LEAST_ROOM = 4 * WORD


@inline
def name_of(symbol: int) -> PyObject:
    """Return the name that a symbol stands for."""
    return Words(symbol)[-1]


@native
def symbol_for(name: PyObject) -> int:
    """Return the symbol of one of Python's strings, or 0 after abandoning the run."""
    address = cpython.dict_get(_SYMBOL_ADDRESSES, name)
    if address:
        return cpython.long_as_word(address)
    address = cpython.call_with(_ADDRESS_FOR, name, 0)
    if not address:
        return errors.abandon()
    cpython.decref(address)  # the dict still has it
    return cpython.long_as_word(address)


@inline
def access(symbol: int, shape: int) -> Access:
    """Return the entry of a symbol's table for a shape."""
    return Access(symbol + shape)


@native
def define(shape: int, kind: int, cls: Class) -> int:
    """Make a shape one that has no fields, and return it."""
    record = shape_record(shape)
    cpython.memset(record, 0, size_of(Shape))
    record.kind = kind
    record.cls = cls
    return shape


@native
def new_shape(kind: int, cls: Class) -> int:
    """Return a new shape that has no fields."""
    # A few are kept back, so that the work in hand can end before the doubt is noticed.
    if state.next_shape > SHAPE_STEP * (MOST_SHAPES - 512):
        errors.doubt("gives its objects too many different sets of attributes")
    shape = min(state.next_shape, SHAPE_STEP * (MOST_SHAPES - 1))
    state.next_shape += SHAPE_STEP
    return define(shape, kind, cls)


@native
def with_field(shape: int, symbol: int) -> int:
    """Return the shape that has one more field, or 0 if the run has been abandoned."""
    parent = shape_record(shape)
    child = parent.first_child
    while child:
        if shape_record(child).symbol == symbol:
            return child
        child = shape_record(child).next_sibling
    if state.is_abandoned:
        return 0

    child = new_shape(parent.kind, parent.cls)
    record = shape_record(child)
    record.parent = shape
    record.symbol = symbol
    record.size = parent.size + WORD
    record.next_sibling = parent.first_child
    parent.first_child = child
    parent.cls.room = max(parent.cls.room, record.size)
    return child


@native
def offset_of(shape: int, symbol: int) -> int:
    """Return where a field lies among a shape's fields, in bytes, or -1 if it has no such field."""
    record = shape_record(shape)
    while record.size:
        if record.symbol == symbol:
            return record.size - WORD
        record = shape_record(record.parent)
    return -1


@native
def store_field(owner: Instance, shape: int, offset: int, value: Value) -> None:
    """Set a field, which may be a new one, and give the object the shape that has it."""
    if offset >= owner.room:
        room = max(2 * owner.room, _LEAST_ROOM)
        fields = heap.allocate(room)
        cpython.memmove(fields, owner.fields, owner.room)
        cpython.memset(owner.fields, 0, owner.room)
        owner.fields = fields
        owner.room = room
    Words(owner.fields + offset)[0] = value
    owner.shape = shape


@native
def add_field(owner: Instance, symbol: int, value: Value) -> Value:
    """Give an object a field that it does not have."""
    shape = with_field(owner.shape, symbol)
    if not shape:
        return NOTHING
    store_field(owner, shape, shape_record(shape).size - WORD, value)
    return NONE
