"""Growing arrays of UTF-8, outside the heap."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import load_byte, store_byte
from distsim.compiler.dynamic.lowlevel.language import Struct, inline, native
from distsim.compiler.dynamic.runtime import cpython, piles
from distsim.compiler.dynamic.runtime.layout import PyObject

_LEAST_CAPACITY = 4096
_FOLLOWER_MASK = 0xC0  # the bits that tell a byte which only continues a character
_FOLLOWER = 0x80

_decode = cpython.api("PyUnicode_DecodeUTF8")


class Buffer(Struct):
    """Some bytes, and room for more."""

    start: int
    size: int
    capacity: int


@native
def _grow(buffer: Buffer, count: int) -> None:
    """Make room for so many more bytes."""
    buffer.capacity = max(2 * (buffer.size + count), _LEAST_CAPACITY)
    buffer.start = piles.checked(cpython.realloc(buffer.start, buffer.capacity))


@inline
def extend(buffer: Buffer, count: int) -> int:
    """Add so many bytes, and return their address, for the caller to fill them."""
    if buffer.size + count < buffer.capacity:
        buffer.size += count
    else:
        _grow(buffer, count)
        buffer.size += count
    return buffer.start + buffer.size - count


@native
def put_byte(buffer: Buffer, byte: int) -> None:
    """Add a byte."""
    store_byte(extend(buffer, 1), byte)


@inline
def put_bytes(buffer: Buffer, address: int, count: int) -> None:
    """Add the bytes at an address."""
    if count:
        cpython.memmove(extend(buffer, count), address, count)


@native
def insert(buffer: Buffer, position: int, byte: int, count: int) -> None:
    """Insert so many copies of a byte."""
    address = extend(buffer, count)
    while address > buffer.start + position:
        address -= 1
        store_byte(address + count, load_byte(address))
    cpython.memset(address, byte, count)


@native
def characters_from(buffer: Buffer, position: int) -> int:
    """Return the number of characters from a position on."""
    count = 0
    for address in range(buffer.start + position, buffer.start + buffer.size):
        count += int(load_byte(address) & _FOLLOWER_MASK != _FOLLOWER)
    return count


@native
def take_string(buffer: Buffer, position: int) -> PyObject:
    """Move the bytes from a position on to a new string of Python's, or return 0 if that raises."""
    string = _decode(buffer.start + position, buffer.size - position, "surrogatepass")
    buffer.size = position
    return string
