"""What all of NumPy's draws have in common: where their bits come from, and their parameters.

A draw calls NumPy's own C function on the `bitgen_t` that lies in Python's object, so the state
stays there. A parameter that NumPy might refuse is left to Python, which raises NumPy's error.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from distsim.compiler.availability import private_parts
from distsim.compiler.dynamic.lowlevel.intrinsics import bits_of, call_for_float, stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, Linked, Struct, inline, known, native
from distsim.compiler.dynamic.runtime import cpython, numbers
from distsim.compiler.dynamic.runtime.layout import DECLINED, FOREIGN, NONE, NOTHING, Object, Value
from distsim.compiler.dynamic.runtime.values import (
    are_ints,
    float_of,
    int_of,
    is_number,
    kind_of,
    new_float,
    new_int,
)
from distsim.streams.generator import Stream

LONG_LIMIT = 1 << 31  # of a `RandomState`'s ints, since a C `long` has 32 bits on Windows

_GENERATOR = known(np.random.Generator)
_STREAM = known(Stream)
_RANDOM_STATE = known(np.random.RandomState)
_NOT_A_NUMBER = math.nan
_GREATEST_RATE = 1e9  # whose Poisson counts fit a C `long` on any system

# Where the `bitgen_t` lies in each kind of object. `host/numpy_checks.py` makes sure of both.
_GENERATOR_OFFSET = 3 * WORD
_RANDOM_STATE_OFFSET = 4 * WORD

with private_parts():
    _LIBRARY = ctypes.CDLL(np.random._generator.__file__)


def numpy_function(name: str, result: type = float) -> Callable[..., Any]:
    """Declare one of the C functions behind NumPy's generators."""
    return cpython.external(f"random_{name}", result, _LIBRARY)


def numpy_address(name: str) -> int:
    """Declare the address of such a function, which returns a float."""
    return cast(int, Linked(cast(Linked, numpy_function(name)).find))


_bounded_fill = numpy_function("bounded_uint64_fill", int)
_uniform = numpy_function("uniform")
_triangular = numpy_function("triangular")
_poisson = numpy_function("poisson", int)


class Bits(Struct):
    """NumPy's `bitgen_t`: a bit generator's state, and the functions that advance it."""

    state: int
    next_uint64: int
    next_uint32: int
    next_double: int
    next_raw: int


@inline
def is_omitted(value: Value) -> bool:
    """Tell whether an argument is None, or was not given."""
    return value in (NOTHING, NONE)


@native
def of_generator(rng: Value, size: Value) -> Bits:
    """Return the bits of a `Generator` for a single draw, or 0 for anything else."""
    if kind_of(rng) != FOREIGN or not is_omitted(size):
        return Bits(0)
    origin = Object(rng).origin
    python_class = cpython.type_of(origin)
    if python_class in (_GENERATOR, _STREAM) or cpython.type_is_subtype(python_class, _GENERATOR):
        return Bits(origin + _GENERATOR_OFFSET)
    return Bits(0)


@native
def of_random_state(rng: Value, size: Value) -> Bits:
    """Return the bits of a plain `RandomState` for a single draw, or 0 for anything else."""
    if kind_of(rng) != FOREIGN or not is_omitted(size):
        return Bits(0)
    origin = Object(rng).origin
    return Bits(origin + _RANDOM_STATE_OFFSET if cpython.type_of(origin) == _RANDOM_STATE else 0)


@inline
def real(value: Value, default: float) -> float:
    """Return a parameter as a finite float. Anything else is a NaN, which fails every check."""
    if is_number(value) and numbers.is_finite(float_of(value)):
        return float_of(value)
    return _other_real(value, default)


@native
def _other_real(value: Value, default: float) -> float:
    """Return `real` of what is not a finite number of Python's."""
    if not value:
        return default
    if numbers.is_numeric(value) and numbers.is_finite(numbers.number_in(value)):
        return numbers.number_in(value)
    return _NOT_A_NUMBER


@inline
def has_no_sign(number: float) -> bool:
    """Tell whether a parameter is not negative, as NumPy sees it: -0.0 is negative."""
    return number >= 0.0 and bits_of(number) >= 0


@inline
def next_uniform(bits: Bits) -> float:
    """Draw a float from [0, 1)."""
    return call_for_float(bits.next_double, bits.state)


@native
def up_to(bits: Bits, greatest: int, is_legacy: bool) -> int:
    """Draw an int from 0 to `greatest`, both included, as a `Generator` or a `RandomState` does."""
    drawn = stack_words(1)
    _bounded_fill(bits, 0, greatest, 1, int(is_legacy), drawn)
    return drawn[0]


@native
def integer(bits: Bits, low: Value, high: Value, has_endpoint: bool, is_legacy: bool) -> Value:
    """Draw an int as `integers` or `randint` does, or return `DECLINED`."""
    least = new_int(0) if is_omitted(high) else numbers.as_index(low)
    bound = numbers.as_index(low if is_omitted(high) else high)
    span = int_of(bound) - int_of(least) - int(not has_endpoint)
    if not bits or not are_ints(least, bound) or span < 0:
        return DECLINED
    return new_int(int_of(least) + up_to(bits, span, is_legacy))


@native
def uniform(bits: Bits, low: Value, high: Value) -> Value:
    """Draw a float between two others, or return `DECLINED`."""
    least = real(low, 0.0)
    width = real(high, 1.0) - least
    if not bits or not has_no_sign(width) or not numbers.is_finite(width):
        return DECLINED
    return new_float(_uniform(bits, least, width))


@native
def triangular(bits: Bits, left: Value, mode: Value, right: Value) -> Value:
    """Draw from a triangular distribution, or return `DECLINED`."""
    least = real(left, 0.0)
    likeliest = real(mode, 0.0)
    greatest = real(right, 0.0)
    if not bits or not least <= likeliest <= greatest or least == greatest:
        return DECLINED
    return new_float(_triangular(bits, least, likeliest, greatest))


@native
def poisson(bits: Bits, lam: Value) -> Value:
    """Draw a Poisson count, or return `DECLINED`."""
    rate = real(lam, 1.0)
    if not bits or not 0.0 <= rate <= _GREATEST_RATE:
        return DECLINED
    return new_int(_poisson(bits, rate))
