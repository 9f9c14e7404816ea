"""The Mersenne Twister of Python's `random`, which is advanced where it lies in Python's object."""

from __future__ import annotations

import math
import random

from distsim.compiler.dynamic.lowlevel.intrinsics import load_int32, store_int32
from distsim.compiler.dynamic.lowlevel.language import Words, inline, known, native
from distsim.compiler.dynamic.runtime import attributes, cpython, functions
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    INSTANCE,
    Function,
    Object,
    PyObject,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    float_of,
    int_of,
    is_int,
    is_number,
    kind_of,
    new_float,
    new_int,
)

_STATE_WORDS = 624  # of 32 bits
_SHIFT = 397
_LOW_32 = 0xFFFFFFFF
_INDEX_OFFSET = object.__basicsize__  # `host/checks.py` makes sure of this layout
_STATE_OFFSET = _INDEX_OFFSET + 4

_BASE = random.Random.__mro__[1]  # the class that is written in C
_BASE_CLASS = known(_BASE)
_PLAIN_RANDOM = known(vars(_BASE)["random"])
_RANDOM = symbol_named("random")
_RATIO_SCALE = 4 * math.exp(-0.5) / math.sqrt(2.0)  # of Kinderman and Monahan's method

_log = cpython.external("log", float)


@inline
def _word(generator: PyObject, index: int) -> int:
    """Return a word of a generator's state."""
    return load_int32(generator + _STATE_OFFSET + 4 * index) & _LOW_32


@inline
def _twist_word(generator: PyObject, index: int, following: int, distant: int) -> None:
    """Replace one word of a generator's state, from itself and two others."""
    joined = (_word(generator, index) & 0x80000000) | (_word(generator, following) & 0x7FFFFFFF)
    twisted = (joined >> 1) ^ (-(joined & 1) & 0x9908B0DF)
    store_int32(generator + _STATE_OFFSET + 4 * index, _word(generator, distant) ^ twisted)


@native
def _twist(generator: PyObject) -> None:
    """Replace all the words of a generator's state with the next ones."""
    for index in range(_STATE_WORDS - _SHIFT):
        _twist_word(generator, index, index + 1, index + _SHIFT)
    for index in range(_STATE_WORDS - _SHIFT, _STATE_WORDS - 1):
        _twist_word(generator, index, index + 1, index + _SHIFT - _STATE_WORDS)
    _twist_word(generator, _STATE_WORDS - 1, 0, _SHIFT - 1)


@inline
def _next_word(generator: PyObject) -> int:
    """Draw 32 bits."""
    index = load_int32(generator + _INDEX_OFFSET)
    if index < _STATE_WORDS:
        store_int32(generator + _INDEX_OFFSET, index + 1)
    else:
        _twist(generator)
        index = 0
        store_int32(generator + _INDEX_OFFSET, 1)
    word = _word(generator, index)
    word ^= word >> 11
    word ^= (word << 7) & 0x9D2C5680
    word ^= (word << 15) & 0xEFC60000
    return word ^ (word >> 18)


@native
def _uniform(generator: PyObject) -> float:
    """Draw a float from [0, 1), which takes 27 bits and then 26."""
    high = _next_word(generator) >> 5
    low = _next_word(generator) >> 6
    return float((high << 26) | low) * (1.0 / 9007199254740992.0)


@inline
def _is_generator(value: Value) -> bool:
    """Tell whether a value is a `random.Random`."""
    return kind_of(value) == INSTANCE and class_of(value).base == _BASE_CLASS


@primitive(vars(_BASE)["random"])
def _random(generator: Value, /) -> Value:
    """Stand in for `random`."""
    return new_float(_uniform(Object(generator).origin)) if _is_generator(generator) else DECLINED


@primitive(vars(_BASE)["getrandbits"])
def _getrandbits(generator: Value, count: Value, /) -> Value:
    """Stand in for `getrandbits`."""
    if not _is_generator(generator) or not is_int(count) or not 1 <= int_of(count) <= 48:
        return DECLINED
    low = _next_word(Object(generator).origin)
    if int_of(count) <= 32:
        return new_int(low >> (32 - int_of(count)))
    high = _next_word(Object(generator).origin) >> (64 - int_of(count))
    return new_int((high << 32) | low)


@inline
def _has_plain_random(generator: Value) -> bool:
    """Tell whether a value is a `random.Random` whose method `random` is not overridden."""
    read = attributes.how_to_read(generator, _RANDOM)
    if read & attributes.HOW == attributes.BOUND and _is_generator(generator):
        return Object(read - attributes.BOUND).origin == _PLAIN_RANDOM
    return False


@native
def expovariate(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `expovariate`, as a shortcut."""
    has_rate = count == 2 and not names and is_number(arguments[1])
    if not has_rate or float_of(arguments[1]) == 0.0 or not _has_plain_random(arguments[0]):
        return functions.call_source(function, arguments, count, names)
    return new_float(-_log(1.0 - _uniform(Object(arguments[0]).origin)) / float_of(arguments[1]))


@native
def normalvariate(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `normalvariate`, as a shortcut. It draws a ratio of uniforms."""
    has_numbers = count == 3 and not names and is_number(arguments[1]) and is_number(arguments[2])
    if not has_numbers or not _has_plain_random(arguments[0]):
        return functions.call_source(function, arguments, count, names)
    generator = Object(arguments[0]).origin
    while True:
        numerator = _RATIO_SCALE * (_uniform(generator) - 0.5)
        denominator = 1.0 - _uniform(generator)
        ratio = numerator / denominator
        if ratio * ratio / 4.0 <= -_log(denominator):
            return new_float(float_of(arguments[1]) + ratio * float_of(arguments[2]))
