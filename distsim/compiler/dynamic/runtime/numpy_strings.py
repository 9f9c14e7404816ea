"""Turns Python's strings into NumPy's and back, and remembers the last few of each.

A model chooses among the same few strings again and again, and NumPy is slow to make one.
"""

from __future__ import annotations

import numpy as np

from distsim.compiler.dynamic.lowlevel.intrinsics import load_int32, shift_unsigned
from distsim.compiler.dynamic.lowlevel.language import (
    WORD,
    CInt,
    Struct,
    Words,
    inline,
    known,
    native,
    size_of,
    static,
)
from distsim.compiler.dynamic.runtime import (
    caches,
    cpython,
    errors,
    heap,
    inward,
    lists,
    piles,
    texts,
)
from distsim.compiler.dynamic.runtime.layout import (
    NOTHING,
    TEXT_SHAPE,
    Object,
    PyObject,
    Text,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import class_of, has_shape

_SLOT_BITS = 8
_SPREADER = 0x9E3779B97F4A7C15  # an odd word whose products have well mixed high bits
_CHARACTER_BYTES = 4

_NUMPY_STRING = known(np.str_)

_read_character = cpython.api("PyUnicode_ReadChar", CInt)
_plain_string = cpython.api("PyUnicode_FromObject")
_sequence_item = cpython.api("PySequence_GetItem")
_compare_bytes = cpython.external("memcmp", CInt)


class Memory(Struct):
    """What was last made from something, in the slot that this hashes to."""

    source: int  # a string, or a copy of an array's item whose first word is its size
    made: Value


class Tables(Struct):
    """This run's arrays of memories, each of which is 0 until it is needed."""

    by_string: int
    by_item: int


_tables = static(Tables)


@inline
def _memory(table: Words, key: int) -> Memory:
    """Return the slot for a key, given the word that holds a table's address."""
    slot = shift_unsigned(key * _SPREADER, 64 - _SLOT_BITS)
    return Memory((table[0] if table[0] else _new_table(table)) + size_of(Memory) * slot)


@native
def _new_table(table: Words) -> int:
    """Make a table for this run, and return its address."""
    address = heap.allocate(size_of(Memory) << _SLOT_BITS)
    lists.append(state.kept, address)
    return caches.remember(table, address)


@native
def ends_in_null(string: PyObject) -> bool:
    """Tell whether a string ends in a character that an array would drop."""
    length = cpython.unicode_length(string)
    return length > 0 and _read_character(string, length - 1) == 0


@inline
def is_numpys(value: Value) -> bool:
    """Tell whether a value is an `np.str_`."""
    return class_of(value).origin == _NUMPY_STRING


@native
def converted(value: Value) -> Value:
    """Return an `np.str_` for one of Python's strings, or the reverse."""
    is_plain = has_shape(value, TEXT_SHAPE)
    string = texts.rendered(Text(value)) if is_plain else Object(value).origin
    if not string:
        return NOTHING
    memory = _memory(Words(_tables), string)
    if memory.source and Object(memory.source).origin == string:
        return memory.made
    if not is_plain:
        made = int(texts.take_string(piles.checked(_plain_string(string))))
    elif ends_in_null(string):
        return errors.doubt("has NumPy choose a string that ends in a null character")
    else:
        made = inward.take_value(cpython.call_with(_NUMPY_STRING, string, 0))
    memory.source = value
    memory.made = made
    return made


@native
def item_at(array: PyObject, position: int, address: int, size: int) -> Value:
    """Return an item of an array of strings, which lies in so many bytes at an address."""
    key = size
    for index in range(size // _CHARACTER_BYTES):
        key = key * 31 + load_int32(address + _CHARACTER_BYTES * index)
    memory = _memory(Words(_tables + WORD), key)
    is_same_size = memory.source and Words(memory.source)[0] == size
    if is_same_size and not _compare_bytes(memory.source + WORD, address, size):
        return memory.made
    memory.made = inward.take_value(_sequence_item(array, position))
    memory.source = heap.allocate(WORD + size)
    Words(memory.source)[0] = size
    cpython.memmove(memory.source + WORD, address, size)
    return memory.made
