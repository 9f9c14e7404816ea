"""The hashes of keys. Numbers and strings have Python's, since they may equal foreign objects."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import magnitude, stack_words
from distsim.compiler.dynamic.lowlevel.language import inline, known, native
from distsim.compiler.dynamic.runtime import calls, classes, cpython, errors, numbers, python, texts
from distsim.compiler.dynamic.runtime.layout import (
    BY_IDENTITY,
    FALSE,
    FOREIGN,
    IS_LIKE_BASE,
    METHOD,
    NUMBER,
    TEXT,
    TEXT_SHAPE,
    TUPLE,
    Method,
    Object,
    Text,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    INT_LIMIT,
    class_of,
    has_shape,
    int_of,
    is_bool,
    is_float,
    is_int,
    is_object,
    kind_of,
)

FAILED = -1  # which no hash is
_MIXER = 1_000_003
_HASH = known(hash)
_HASH_METHOD = symbol_named("__hash__")


@inline
def hash_of(key: Value) -> int:
    """Return the hash of a value, or `FAILED`."""
    if has_shape(key, TEXT_SHAPE) and Text(key).hash:
        return Text(key).hash
    return _hash_of_other(key)


@inline
def _never_failed(number: int) -> int:
    """Return a number as a hash, as Python does."""
    return number if number != FAILED else -2


@native
def _hash_of_other(key: Value) -> int:
    """Return the hash of anything but a string that has been hashed before."""
    if is_int(key):
        return _never_failed(int_of(key))
    if is_bool(key):
        return key - FALSE
    if not is_object(key) and not is_float(key):
        return key
    kind = kind_of(key)
    if is_float(key) or kind == NUMBER:
        return _hash_of_number(key)
    if kind == TEXT:
        string = texts.rendered(Text(key))
        if not string:
            return FAILED
        Text(key).hash = cpython.object_hash(string)
        return Text(key).hash
    if class_of(key).flags & BY_IDENTITY:
        return Object(key).origin if kind == FOREIGN else key
    if class_of(key).flags & IS_LIKE_BASE:
        return cpython.object_hash(Object(key).origin)
    method = classes.compiled_method(key, _HASH_METHOD)
    if method:
        return hash_of_result(calls.call_1(method, key))
    if kind == TUPLE:
        return _hash_of_tuple(Tuple(key))
    if kind == METHOD:
        return Method(key).function
    return hash_of_result(python.call_1(_HASH, key))


@native
def _hash_of_number(key: Value) -> int:
    """Return the hash of a float, or of one of NumPy's numbers."""
    number = numbers.number_in(key)
    if number != number:
        errors.doubt("uses a NaN as a key")
        return FAILED
    if magnitude(number) < float(INT_LIMIT) and number == float(int(number)):
        return _never_failed(int(number))
    python_float = cpython.float_from_double(number)
    result = cpython.object_hash(python_float)
    cpython.decref(python_float)
    return result


@native
def _hash_of_tuple(key: Tuple) -> int:
    """Return the hash of a tuple."""
    mixed = key.length
    for index in range(key.length):
        part = hash_of(key.items[index]) if errors.go_deeper() else FAILED
        if part == FAILED:
            return FAILED
        mixed = mixed * _MIXER + part
    return _never_failed(mixed)


@native
def hash_of_result(result: Value) -> int:
    """Return the hash that `hash` or a `__hash__` has given, which may be a foreign int."""
    if not result:
        return FAILED
    if kind_of(result) != FOREIGN:
        return hash_of(result) if is_int(result) or is_bool(result) else _refuse_hash()
    overflow = stack_words(1)
    number = cpython.long_as_word_or_overflow(Object(result).origin, overflow)
    if number == FAILED:
        cpython.error_clear()
        return _refuse_hash()
    return number


@native
def _refuse_hash() -> int:
    """Abandon the run for a `__hash__` that Python would reduce or reject, and return `FAILED`."""
    errors.doubt("has a __hash__ that gives no int of 64 bits")
    return FAILED
