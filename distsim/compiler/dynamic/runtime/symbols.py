"""Symbols, which stand for the names of attributes and variables.

A symbol is the address of a table that has an `Access` for each shape. So an attribute is found in
the same few instructions, however many kinds of object come to one place in the code.
"""

from __future__ import annotations

import ctypes
import mmap
import sys
from collections.abc import Sequence
from typing import cast

from distsim.compiler.dynamic.lowlevel.language import WORD, Linked, Words
from distsim.compiler.dynamic.runtime.layout import MOST_SHAPES, SHAPE_STEP

_TABLE_BYTES = SHAPE_STEP * MOST_SHAPES
# Tables start at different places in their pages, so that they share the processor's cache evenly.
_STAGGER = 17 * SHAPE_STEP
_PAGE_BYTES = 4096

ADDRESSES: dict[str, int] = {}
_kept: list[object] = []


def address_for(name: str) -> int:
    """Return the symbol of a name. The word before its table is the address of the name."""
    if name not in ADDRESSES:
        name = sys.intern(str(name))
        size = _TABLE_BYTES + 2 * _PAGE_BYTES
        memory = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)  # only used pages take up memory
        _kept.append(memory)
        start = ctypes.addressof(ctypes.c_char.from_buffer(memory))
        address = start + SHAPE_STEP + len(ADDRESSES) * _STAGGER % _PAGE_BYTES
        ctypes.c_int64.from_address(address - WORD).value = id(name)
        ADDRESSES[name] = address
    return ADDRESSES[name]


def symbol_named(name: str) -> int:
    """Declare a symbol, for low-level code."""
    return cast(int, Linked(lambda: address_for(name)))


def symbols_named(names: Sequence[str]) -> Words:
    """Declare an array of symbols, for low-level code."""

    def make_array() -> int:
        array = (ctypes.c_int64 * len(names))(*map(address_for, names))
        _kept.append(array)
        return ctypes.addressof(array)

    return cast(Words, Linked(make_array, Words))
