"""`id` and `hash`, and the shells by which Python can hold an object that it does not look into.

A *shell* is an origin that has been paired but not filled. It is filled if it is ever lent, and
when the run ends.
"""

from __future__ import annotations

from distsim.compiler.dynamic.host import inquiries
from distsim.compiler.dynamic.lowlevel.intrinsics import load_int32, shift_unsigned, stack_words
from distsim.compiler.dynamic.lowlevel.language import known, native
from distsim.compiler.dynamic.runtime import (
    calls,
    classes,
    cpython,
    deferring,
    dicts,
    errors,
    fields,
    hashes,
    heap,
    inward,
    loans,
    numpy_strings,
    outward,
    pairs,
    python,
    texts,
)
from distsim.compiler.dynamic.runtime.layout import (
    BY_IDENTITY,
    CLASS,
    DECLINED,
    DICT,
    FOREIGN,
    FUNCTION,
    INSTANCE,
    IS_LIKE_BASE,
    LIST,
    MODULE,
    NONE,
    NOTHING,
    TEXT_SHAPE,
    TUPLE,
    Object,
    PyObject,
    Tuple,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    fits_int,
    has_shape,
    is_bool,
    is_float,
    is_int,
    is_object,
    kind_of,
    new_int,
)

_STRING = known(str)
_plain_string = cpython.api("PyUnicode_FromObject")
_HASH = known(hash)
_HASH_METHOD = symbol_named("__hash__")
_PLAIN_HASH = known(object.__hash__)

# A tuple's hash is a form of xxHash, with these constants. `host/checks.py` makes sure of it.
_PRIME_1 = 11400714785074694791 - (1 << 64)
_PRIME_2 = 14029467366897019727 - (1 << 64)
_PRIME_5 = 2870177450012600261
_LENGTH_MASK = _PRIME_5 ^ 3527539
_INSTEAD_OF_FAILED = 1546275796


@native
def is_opaque(value: Value) -> bool:
    """Tell whether a value is a copied instance that Python hashes and compares by its address."""
    if kind_of(value) != INSTANCE or not class_of(value).flags & BY_IDENTITY:
        return False
    method = classes.look_up(class_of(value), _HASH_METHOD)
    return is_object(method) and Object(method).origin == _PLAIN_HASH


@native
def origin_of(partner: Object) -> PyObject:
    """Return a copied object's origin, which is made if need be, or 0 after abandoning the run."""
    if not partner.origin:
        made = outward.new_empty(partner)
        if not made:
            return errors.abandon()
        heap.hold(partner, made, 0)
    return partner.origin


@native
def shell_of(partner: Object) -> PyObject:
    """Return `origin_of` an instance, and see that the instance is found by it again."""
    origin = origin_of(partner) if loans.review_if_due() else 0
    if origin and not pairs.partner_of(origin):
        dicts.set_by_address(state.pairs, origin, partner)
        loans.note(partner)
    return origin


@primitive(id)
def _id(value: Value, /) -> Value:
    """Stand in for `id`. It is the address of the origin, which lasts as long as the object."""
    kind = kind_of(value)
    if kind == INSTANCE and not fields.is_attribute_dict(value):
        return new_int(Object(value).origin) if origin_of(Object(value)) else NOTHING
    if kind in (LIST, DICT):  # whose origins are dropped, unless they are paired and referred to
        origin = origin_of(Object(value))
        if not origin:
            return NOTHING
        if not state.identified:
            state.identified = dicts.new_dict()
        dicts.set_by_address(state.identified, origin, inward.foreign(origin, class_of(value)))
        dicts.set_by_address(state.pairs, origin, value)
        return new_int(origin)
    if kind in (FOREIGN, FUNCTION, CLASS, MODULE) or value == NONE:
        return DECLINED
    return errors.doubt("takes the id of a value that has no lasting one")


@primitive(inquiries.address_of)
def _address_of(value: Value, /) -> Value:
    """Stand in for `address_of`."""
    if kind_of(value) == FOREIGN and not deferring.keep_promise(Object(value)):
        return NOTHING
    is_foreign = kind_of(value) == FOREIGN and Object(value).origin != 0
    return new_int(Object(value).origin if is_foreign else value if is_object(value) else 0)


@primitive(hash)
def _hash(value: Value, /) -> Value:
    """Stand in for `hash`."""
    number = _hash_as_in_python(value)
    if number == hashes.FAILED:
        return NOTHING
    if fits_int(number):
        return new_int(number)
    return inward.take_value(cpython.long_from_word(number))


@native
def _hash_as_in_python(value: Value) -> int:
    """Return the very hash that Python gives a value, or `FAILED`."""
    if is_int(value) or is_bool(value) or is_float(value) or has_shape(value, TEXT_SHAPE):
        return hashes.hash_of(value)
    if is_opaque(value):
        return cpython.object_hash(Object(value).origin) if origin_of(Object(value)) else -1
    method = classes.compiled_method(value, _HASH_METHOD)
    if method:
        return hashes.hash_of_result(calls.call_1(method, value))
    if kind_of(value) != TUPLE or classes.look_up(class_of(value), _HASH_METHOD) == NONE:
        return hashes.hash_of_result(python.call_1(_HASH, value))

    mixed = _PRIME_5
    for index in range(Tuple(value).length):
        part = _hash_as_in_python(Tuple(value).items[index]) if errors.go_deeper() else -1
        if part == hashes.FAILED:
            return hashes.FAILED
        mixed += part * _PRIME_2
        mixed = ((mixed << 31) | shift_unsigned(mixed, 33)) * _PRIME_1
    mixed += Tuple(value).length ^ _LENGTH_MASK
    return mixed if mixed != hashes.FAILED else _INSTEAD_OF_FAILED


@native
def as_base(value: Value) -> Value:
    """Return the plain int or string that a value `IS_LIKE_BASE` of, or else the value."""
    if not class_of(value).flags & IS_LIKE_BASE:
        return value
    if numpy_strings.is_numpys(value):
        return numpy_strings.converted(value)
    origin = Object(value).origin
    if cpython.type_is_subtype(cpython.type_of(origin), _STRING):
        return texts.take_string(_plain_string(origin))
    overflow = stack_words(1)
    whole = cpython.long_as_word_or_overflow(origin, overflow)
    return new_int(whole) if not load_int32(overflow) and fits_int(whole) else value
