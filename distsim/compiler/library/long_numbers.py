"""Sums of floats and of their squares without rounding, and the nearest float to such a sum.

A *long number* is a list of digits in base 2 ** 24, the least first. While a sum is being made, a
digit may be negative or too large, until `_carry` is called.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from distsim.compiler.errors import UNSURE
from distsim.compiler.library.aliases import Container, Item
from distsim.compiler.library.hashes import split_float
from distsim.compiler.library.memory import rarely, shift_unsigned
from distsim.errors import DistsimError

Digits = Container  # a long number

_DIGIT_BITS = 24
_DIGIT_MASK = 2**_DIGIT_BITS - 1
_DIGITS_PER_TERM = 4  # which hold 64 bits at any offset
_SPARE_DIGITS = 3  # for the carries of all the terms
_TERMS_PER_CARRY = 1024  # so many squares cannot overflow a digit
_FRACTION_DIGITS = 8  # that a quotient gains, so that it has enough bits for a square root
_KEPT_BITS = 56  # a float's 53, and enough to round it

# The powers of two between which a result is neither subnormal nor near to overflowing.
_LEAST_EXPONENT = -1000
_GREATEST_EXPONENT = 940

_NOT_FINITE = UNSURE + "an exact sum has an infinity or a NaN in it."
_OUT_OF_RANGE = UNSURE + "an exact sum is near the limits of a float."


def _zeros(count: int) -> Digits:
    """Return a long number of zero. Made here, all long numbers have one type."""
    return [0] * count


def _carry(digits: Digits) -> None:
    """Bring each digit but the last into range. The last then has the number's sign."""
    for place in range(len(digits) - 1):
        digits[place + 1] += digits[place] >> _DIGIT_BITS
        digits[place] &= _DIGIT_MASK


def _split(number: Item) -> tuple[int, int]:
    """Return the unsigned word and the power of two whose product is a number's magnitude."""
    if isinstance(number, int):
        return abs(number), 0
    if rarely(not abs(number) < math.inf):
        raise DistsimError(_NOT_FINITE)
    return split_float(number)


def _shifted_digits(word: int, offset: int) -> tuple[int, int, int, int]:
    """Return the digits of an unsigned word that is shifted left by less than one digit."""
    upper = shift_unsigned(word, _DIGIT_BITS - offset)
    return (
        (word << offset) & _DIGIT_MASK,
        upper & _DIGIT_MASK,
        (upper >> _DIGIT_BITS) & _DIGIT_MASK,
        upper >> (2 * _DIGIT_BITS),
    )


class Sums(NamedTuple):
    """The exact sum of some numbers, and that of their squares."""

    magnitude: Digits  # of the sum, in units of 2 ** exponent
    is_negative: bool
    squares: Digits  # in the square of that unit
    exponent: int


def _exponent_range(numbers: Container) -> tuple[int, int]:
    """Return the least and the greatest power of two among the numbers that are not zero."""
    lowest = 0
    highest = 0
    is_first = True
    for number in numbers:
        if number:
            _, exponent = _split(number)
            lowest = exponent if is_first else min(lowest, exponent)
            highest = exponent if is_first else max(highest, exponent)
            is_first = False
    if rarely(highest > _GREATEST_EXPONENT):
        raise DistsimError(_OUT_OF_RANGE)
    return lowest, highest


def exact_sums(numbers: Container, with_squares: bool) -> Sums:
    """Add up a list of Python's ints or floats, and if asked their squares too."""
    lowest, highest = _exponent_range(numbers)
    size = (highest - lowest) // _DIGIT_BITS + _DIGITS_PER_TERM + _SPARE_DIGITS
    total = _zeros(size)
    squares = _zeros(2 * size if with_squares else 0)

    for count, number in enumerate(numbers):
        if not number:
            continue
        word, exponent = _split(number)
        place, offset = divmod(exponent - lowest, _DIGIT_BITS)
        digits = _shifted_digits(word, offset)
        for i in range(_DIGITS_PER_TERM):
            total[place + i] += -digits[i] if number < 0 else digits[i]
            if with_squares:
                for j in range(_DIGITS_PER_TERM):
                    squares[2 * place + i + j] += digits[i] * digits[j]
        if count % _TERMS_PER_CARRY == 0:
            _carry(squares)

    _carry(squares)
    _carry(total)
    is_negative = total[-1] < 0
    if is_negative:
        for place in range(size):
            total[place] = -total[place]
        _carry(total)
    return Sums(total, is_negative, squares, lowest)


def spread_of(sums: Sums, count: int) -> Digits:
    """Return `count` times the sum of the squares, less the square of the sum."""
    spread = _zeros(len(sums.squares))
    for place, digit in enumerate(sums.squares):
        spread[place] = digit * count
    for i, digit in enumerate(sums.magnitude):
        for j, other_digit in enumerate(sums.magnitude):
            spread[i + j] -= digit * other_digit
    _carry(spread)
    return spread


# Rounding.


class Quotient(NamedTuple):
    """A long number times 2 ** exponent, which may have lost a remainder."""

    digits: Digits
    exponent: int
    is_inexact: bool

    def _bit(self, position: int) -> int:
        place, offset = divmod(position, _DIGIT_BITS)
        return (self.digits[place] >> offset) & 1

    def _bit_length(self) -> int:
        length = len(self.digits) * _DIGIT_BITS
        while length and not self.digits[length // _DIGIT_BITS - 1]:
            length -= _DIGIT_BITS
        while length and not self._bit(length - 1):
            length -= 1
        return length

    def _has_more_below(self, position: int) -> bool:
        """Tell whether anything is lost by dropping the bits below a position."""
        place, offset = divmod(position, _DIGIT_BITS)
        in_same_digit = self.digits[place] & ((1 << offset) - 1)
        in_lower_digits = any(self.digits[lower] for lower in range(place))
        return self.is_inexact or in_same_digit != 0 or in_lower_digits

    def nearest_float(self) -> float:
        length = self._bit_length()
        if not length:
            return 0.0
        dropped = length - _KEPT_BITS
        leading = 0
        for position in range(length - 1, dropped - 1, -1):
            leading = 2 * leading + self._bit(position)
        return _rounded(leading, self._has_more_below(dropped), self.exponent + dropped)

    def nearest_root(self) -> float:
        """Return the nearest float to the square root, found bit by bit. The exponent is even."""
        pairs = (self._bit_length() + 1) // 2
        if not pairs:
            return 0.0
        dropped_pairs = pairs - _KEPT_BITS
        root = 0
        remainder = 0
        for pair in range(pairs - 1, dropped_pairs - 1, -1):
            remainder = 4 * remainder + 2 * self._bit(2 * pair + 1) + self._bit(2 * pair)
            root *= 2
            if remainder > 2 * root:
                remainder -= 2 * root + 1
                root += 1
        has_more = remainder != 0 or self._has_more_below(2 * dropped_pairs)
        return _rounded(root, has_more, self.exponent // 2 + dropped_pairs)


def quotient_of(dividend: Digits, exponent: int, *divisors: int) -> Quotient:
    """Divide a long number times 2 ** exponent by one or two counts."""
    digits = _zeros(_FRACTION_DIGITS) + dividend
    is_inexact = False
    for divisor in divisors:
        remainder = 0
        for place in range(len(digits) - 1, -1, -1):
            partial = (remainder << _DIGIT_BITS) + digits[place]
            digits[place], remainder = divmod(partial, divisor)
        is_inexact = is_inexact or remainder != 0
    return Quotient(digits, exponent - _FRACTION_DIGITS * _DIGIT_BITS, is_inexact)


def _rounded(leading: int, has_more: bool, exponent: int) -> float:
    """Return the nearest float to a number, given its leading bits and whether more follow.

    Setting the last bit for those that follow keeps the number from being taken for a tie.
    """
    if rarely(not _LEAST_EXPONENT <= exponent <= _GREATEST_EXPONENT):
        raise DistsimError(_OUT_OF_RANGE)
    return float(leading | has_more) * 2.0**exponent
