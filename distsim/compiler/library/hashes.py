"""The hashes of keys, which are the same for keys that are equal.

Those of numbers, and of tuples and frozen dataclasses of numbers, are CPython's, since they decide
the order of a set. CPython's hashes of strings and objects change from one process to the next.
"""

from __future__ import annotations

import functools
import math

from distsim.compiler.codegen import calls, classes, comparisons
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    FLOAT,
    INT,
    NONE,
    EnumMember,
    Instance,
    String,
    Value,
    describe_type,
    is_number,
    is_tuple,
    is_varying_tuple,
    is_whole,
    python_classes,
    without_none,
)
from distsim.compiler.library import enums, strings
from distsim.compiler.library.aliases import Container
from distsim.compiler.library.memory import bits, rarely, shift_unsigned
from distsim.compiler.runtime.protocol import MIX

# A number's hash is its value modulo this prime, with its sign.
_MODULUS_BITS = 61
_MODULUS = 2**_MODULUS_BITS - 1
_HASH_OF_INFINITY = 314159

# The fields of a float.
_FRACTION_BITS = 52
_EXPONENT_MASK = 0x7FF
_EXPONENT_BIAS = 1075  # for a significand that is read as a whole number

# A tuple's hash is a form of xxHash. Its primes are written as signed words.
_PRIME_1 = 11400714785074694791 - 2**64
_PRIME_2 = 14029467366897019727 - 2**64
_PRIME_5 = 2870177450012600261
_ROTATION = 31
_LENGTH_SALT = _PRIME_5 ^ 3527539
_INSTEAD_OF_MINUS_ONE = 1546275796


def _write_hash(emitter: Emitter, key: Value) -> Value:
    """Write the hash of a key."""
    key = enums.as_plain_value(emitter, key)
    key_type = key.type
    may_be_none = key_type == NONE or without_none(key_type) != key_type
    if may_be_none:
        return emitter.choose(
            emitter.is_not_none(key),
            lambda: _write_hash(emitter, emitter.unwrapped(key)),
            lambda: emitter.literal(0),
        )

    if is_whole(key_type):
        return calls.run(emitter, _hash_of_int, emitter.cast(key, INT))
    if is_number(key_type):
        return calls.run(emitter, _hash_of_float, emitter.cast(key, FLOAT))
    if classes.is_mixed(key):
        return classes.by_class(emitter, key, functools.partial(_write_hash, emitter))
    if classes.is_one_of_tuples(key):
        return classes.by_length(emitter, key, functools.partial(_write_hash, emitter))
    if classes.has_generated_method(emitter, key, "__eq__"):
        return _hash_of_dataclass(emitter, key)
    if is_tuple(key_type) and not classes.has(emitter, key, "__eq__"):
        return _hash_of_parts(emitter, emitter.items(key))
    if is_varying_tuple(key_type):
        return calls.run(emitter, _hash_of_long_tuple, key)
    if python_classes(key_type) == {frozenset}:
        return calls.run(emitter, _hash_of_frozen_set, key)

    # For these, one word tells the value: an address, or the number of a string or a member.
    has_identity = isinstance(key_type, Instance) and comparisons.is_told_by_identity(key_type)
    if has_identity or isinstance(key_type, String | EnumMember):
        word = calls.run(emitter, bits, strings.require_not_loose(key))
        return calls.run(emitter, stirred, word)
    raise CompileError(
        f"In compiled code, {describe_type(key_type)} cannot be a key.", "Use a number or a tuple."
    )


hash_of = macro(_write_hash)


def stirred(word: int) -> int:
    """Return 32 bits on which all the bits of a word bear."""
    folded = word ^ shift_unsigned(word, 32)
    return shift_unsigned(folded * MIX, 32)


# Numbers.


def _with_sign(residue: int, is_negative: bool) -> int:
    """Return a number's hash, given that of its magnitude. CPython keeps -1 for errors."""
    if not is_negative:
        return residue
    return -2 if residue == 1 else -residue


def _hash_of_int(number: int) -> int:
    residue = abs(number)
    if rarely(not 0 <= residue < _MODULUS):  # the least int has no magnitude in 64 bits
        residue = (residue & _MODULUS) + shift_unsigned(residue, _MODULUS_BITS)
        residue %= _MODULUS
    return _with_sign(residue, number < 0)


def split_float(number: float) -> tuple[int, int]:
    """Return the whole number and the power of two whose product is a finite float's magnitude."""
    fraction = bits(number) & ((1 << _FRACTION_BITS) - 1)
    exponent = (bits(number) >> _FRACTION_BITS) & _EXPONENT_MASK
    if exponent == 0:  # it is zero or subnormal
        return fraction, 1 - _EXPONENT_BIAS
    return fraction | (1 << _FRACTION_BITS), exponent - _EXPONENT_BIAS


def _hash_of_float(number: float) -> int:
    """Return a float's hash. Modulo the prime, a multiplication by two rotates the bits."""
    if rarely(not abs(number) < math.inf):
        return _with_sign(_HASH_OF_INFINITY, number < 0)
    significand, exponent = split_float(number)
    rotation = exponent % _MODULUS_BITS
    residue = ((significand << rotation) & _MODULUS) | (significand >> (_MODULUS_BITS - rotation))
    return _with_sign(residue, number < 0)


# Containers.


def _hash_of_dataclass(emitter: Emitter, key: Value) -> Value:
    """Write the hash of a frozen dataclass, from the fields that its `==` compares."""
    cls = key.type.cls
    if not cls.__dataclass_params__.frozen:
        raise Unproven(f"{cls.__name__} is a key, and is not frozen.", "Use frozen=True.")
    fields = comparisons.compared_fields(emitter, key, "__eq__")
    return _hash_of_parts(emitter, fields)


def _hash_of_parts(emitter: Emitter, parts: list[Value]) -> Value:
    """Write the hash of a tuple of these values."""
    combined = emitter.literal(_PRIME_5)
    for part in parts:
        combined = calls.run(emitter, _with_part, combined, _write_hash(emitter, part))
    return calls.run(emitter, _with_length, combined, emitter.literal(len(parts)))


def _hash_of_long_tuple(parts: Container) -> int:
    combined = _PRIME_5
    for part in parts:
        combined = _with_part(combined, hash_of(part))
    return _with_length(combined, len(parts))


def _with_part(combined: int, part_hash: int) -> int:
    """Stir the hash of a tuple's next item into that of the items before."""
    combined += part_hash * _PRIME_2
    rotated = (combined << _ROTATION) | shift_unsigned(combined, 64 - _ROTATION)
    return rotated * _PRIME_1


def _with_length(combined: int, length: int) -> int:
    """Finish the hash of a tuple."""
    combined += length ^ _LENGTH_SALT
    return _INSTEAD_OF_MINUS_ONE if combined == -1 else combined


def _hash_of_frozen_set(members: Container) -> int:
    """Return a hash that does not depend on the members' order. It is not CPython's."""
    combined = 0
    for member_hash in members._hashes:
        combined += stirred(member_hash + 1)
    return combined
