"""The digits of ints and floats, exactly as Python writes them.

A function that returns False has written nothing, and leaves a rare case to Python.
"""

from __future__ import annotations

import ctypes
from typing import cast

from distsim.compiler.dynamic.lowlevel.intrinsics import (
    bits_of,
    high_product,
    shift_unsigned,
    store_byte,
)
from distsim.compiler.dynamic.lowlevel.language import Linked, Words, inline, native
from distsim.compiler.dynamic.runtime import buffers, cpython
from distsim.compiler.dynamic.runtime.buffers import Buffer

_ZERO = ord("0")
_POINT = ord(".")
_FRACTION_BITS = 52
_EXPONENT_BIAS = 1023
_HIDDEN_BIT = 1 << _FRACTION_BITS
_LOG_OF_TWO = 78913  # to the base ten, times two to the power of the next
_LOG_SHIFT = 18
_SURE_DIGITS = 16  # an int above ten to this power tells any float from its neighbours
_LEAST_POSITIONAL = 1e-4  # below which `repr` has an exponent
_LIMIT = 1e15  # below which a float can hold any half

_fused_multiply_add = cpython.external("fma", float)
_POWER_TABLE = (ctypes.c_int64 * 22)(*(5**exponent for exponent in range(22)))
_POWERS_OF_FIVE = cast(Words, Linked(lambda: ctypes.addressof(_POWER_TABLE), Words))


@inline
def _power_of_ten(exponent: int) -> int:
    """Return ten to a power of at most 18."""
    return _POWERS_OF_FIVE[exponent] << exponent


@native
def put_scaled(buffer: Buffer, number: int, decimals: int) -> None:
    """Write a number from 0 to 10¹⁸, with a point before so many of its last digits."""
    count = decimals + 1
    while count <= 18 and number >= _power_of_ten(count):
        count += 1
    size = count + 1 if decimals else count
    address = buffers.extend(buffer, size) + size
    for place in range(count):
        if decimals and place == decimals:
            address -= 1
            store_byte(address, _POINT)
        address -= 1
        store_byte(address, _ZERO + number % 10)
        number //= 10


@native
def put_fixed(buffer: Buffer, number: float, decimals: int) -> bool:
    """Write a float that has no sign, rounded to so many decimals."""
    scale = float(_power_of_ten(decimals))
    scaled = number * scale
    if not scaled < _LIMIT:
        return False
    whole = int(scaled)
    excess = scaled - float(whole) - 0.5
    if excess == 0.0:  # the product's own rounding can reach a half, but cannot cross one
        excess = _fused_multiply_add(number, scale, -scaled)
    rounds_up = excess > 0.0 or (excess == 0.0 and whole & 1 == 1)
    put_scaled(buffer, whole + int(rounds_up), decimals)
    return True


@inline
def _shifted_product(first: int, second: int, places: int) -> int:
    """Return a product of up to 128 bits, shifted right by 1 to 63 places."""
    high = high_product(first, second)
    return (high << (64 - places)) | shift_unsigned(first * second, places)


@native
def put_shortest(buffer: Buffer, number: float) -> bool:
    """Write a float that has no sign, with the fewest digits that tell it from its neighbours."""
    if not number < _LIMIT:
        return False
    if number == float(int(number)):
        put_scaled(buffer, 10 * int(number), 1)
        return True
    if number < _LEAST_POSITIONAL:
        return False

    # Scale the float, and the points halfway to its neighbours, to ints of 17 or 18 digits.
    exponent = (bits_of(number) >> _FRACTION_BITS) - _EXPONENT_BIAS
    fraction = bits_of(number) & (_HIDDEN_BIT - 1)
    quarters = 4 * (_HIDDEN_BIT + fraction)
    decimals = _SURE_DIGITS - ((exponent * _LOG_OF_TWO) >> _LOG_SHIFT)
    scale = _POWERS_OF_FIVE[decimals]
    places = _FRACTION_BITS + 2 - exponent - decimals
    below = _shifted_product(quarters - (2 if fraction else 1), scale, places)
    highest = _shifted_product(quarters + 2, scale, places)
    doubled = _shifted_product(quarters, scale, places - 1)

    unit = 1
    while highest // 10 > below // 10:  # so that a shorter number lies between them
        highest //= 10
        below //= 10
        unit *= 10
        decimals -= 1
    nearest = (doubled + unit) // (2 * unit)
    is_exact = (quarters * scale) << (65 - places) == 0
    if is_exact and nearest * 2 * unit == doubled + unit:  # which is a tie
        return False
    put_scaled(buffer, min(max(nearest, below + 1), highest), decimals)
    return True
