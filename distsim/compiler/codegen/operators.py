"""Arithmetic, truth, lengths and subscripts of any value, by Python's rules."""

from __future__ import annotations

import contextlib
import functools
import operator as op

import numpy as np
from numba import types

from distsim.compiler.codegen import calls, foreign, scalars
from distsim.compiler.codegen.emitter import Dead, Emitter
from distsim.compiler.codegen.scalars import Operator
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.promotion import is_numpys
from distsim.compiler.inference.types import (
    BOOL,
    FLOAT,
    I64,
    INT,
    NONE,
    UNKNOWN,
    Instance,
    Member,
    Routine,
    Static,
    Text,
    Value,
    class_of,
    inside,
    is_number,
    is_tuple,
    is_twin,
    named,
    number_kind,
    python_classes,
    tuple_of,
    unified,
)
from distsim.compiler.library import enums, sequences, texts
from distsim.compiler.library.arrays import elementwise, indexing
from distsim.compiler.library.arrays.views import is_array, shape_of
from distsim.compiler.library.sequences import Slice


def dunder(operator: Operator, prefix: str = "") -> str:
    """Return the name of the method behind an operator, such as `__radd__`."""
    return f"__{prefix}{operator.__name__.strip('_')}__"


def negated(e: Emitter, value: Value) -> Value:
    if value.known is not UNKNOWN:
        return e.literal(not value.known)
    return Value(BOOL, e.builder.not_(value.code))


def truth(e: Emitter, value: Value) -> Value:
    kind = value.kind
    if isinstance(value.known, bool | int | float | str):
        return e.literal(bool(value.known))
    if kind == NONE or isinstance(kind, types.Optional):
        given = functools.partial(truth, e, e.unwrapped(value))
        return e.choose(e.is_given(value), given, lambda: e.literal(False))
    if isinstance(kind, Text):
        return Value(BOOL, e.builder.icmp_signed("!=", texts.firm(value).code, I64(0)))
    if is_number(kind):
        return scalars.truth(e, value)
    if isinstance(kind, Member):
        return enums.per_member(e, value, bool)
    if isinstance(kind, Static):
        return e.literal(bool(kind.value))
    if is_array(value):
        return calls.run(e, indexing.truth, value)
    if np.ndarray in python_classes(kind):
        foreign.unproven("The truth of an array of objects")
    if calls.is_mixed(value):
        return calls.by_class(e, value, functools.partial(truth, e))
    if calls.has(e, value, "__bool__"):
        answer = calls.method(e, value, "__bool__")
        if bool not in python_classes(inside(answer.kind)):
            e.fail(TypeError, "__bool__ should return bool")
        return truth(e, e.given(answer))
    if is_tuple(kind) or calls.has(e, value, "__len__"):
        return truth(e, length(e, value))
    if isinstance(kind, Instance | Routine) or is_twin(kind):
        return e.literal(True)
    return foreign.under_numba_only(e, bool, [value], "bool()")


def folded(e: Emitter, operator: Operator, *values: Value) -> Value | None:
    """Return the result, if all the operands are numbers that are known while compiling."""
    known = [value.known for value in values]
    if not e.under_numba and all(isinstance(number, int | float) for number in known):
        huge = operator in (op.pow, op.lshift) and abs(known[1]) > 1000
        with contextlib.suppress(ArithmeticError, TypeError, ValueError):
            if not huge and isinstance(result := operator(*known), int | float):
                return e.literal(result)
    return None


def _name(operator: Operator) -> str:
    return f"The operator {operator.__name__.strip('_')}"


def _numbas_arithmetic(e: Emitter, operator: Operator, a: Value, b: Value) -> Value:
    """The commonest cases are written out, which is quicker to compile than to ask Numba."""
    a, b = foreign.plain(e, a), foreign.plain(e, b)
    if operator in scalars.DIRECT and {a.kind, b.kind} <= {BOOL, INT, FLOAT}:
        return scalars.calculated(e, operator, a, b, checked=False)
    return foreign.call(e, operator, [a, b], name=_name(operator))


def broadcasts(a: Value, b: Value) -> bool:
    """Tell whether NumPy may make an array of one, because the other is one of its numbers."""
    for number, other in (a, b), (b, a):
        if is_number(number.kind) and any(map(is_numpys, python_classes(number.kind))):
            return not is_number(other.kind) and (is_tuple(other.kind) or is_twin(other.kind))
    return False


def binary(e: Emitter, operator: Operator, a: Value, b: Value, *, in_place: bool = False) -> Value:
    a, b = (e.given(value, "used in arithmetic") for value in (a, b))
    if result := folded(e, operator, a, b):
        return result
    a, b = enums.as_mixed_in(e, a), enums.as_mixed_in(e, b)
    if is_number(a.kind) and is_number(b.kind):
        if e.under_numba:
            return _numbas_arithmetic(e, operator, a, b)
        return scalars.calculated(e, operator, a, b, checked=e.pythonic)
    if isinstance(a.kind, Text) and isinstance(b.kind, Text) and operator is op.add:
        return texts.joined(e, a, b)
    if is_array(a) or is_array(b):
        return elementwise.operated(e, operator, a, b, in_place=in_place)
    if broadcasts(a, b) and operator is not op.mul:
        foreign.unproven(f"{_name(operator)} for one of NumPy's numbers and a sequence")
    if result := _by_method(e, operator, a, b, in_place=in_place):
        return result
    if is_tuple(a.kind) and is_tuple(b.kind) and operator is op.add:
        return e.pack(e.items(a) + e.items(b))
    if is_twin(a.kind) or is_twin(b.kind):
        foreign.unproven(f"{_name(operator)} for {named(a.kind)} and {named(b.kind)}")
    return foreign.under_numba_only(e, operator, [a, b], _name(operator))


def as_negative_exponent(e: Emitter, base: Value, exponent: Value) -> Value:
    """Return the `-k` of `2 ** -k` as what may be a float, since that power usually is one."""
    if base.kind == exponent.kind == INT and exponent.known is UNKNOWN:
        return e.cast(exponent, number_kind([int, float]))
    return exponent


def _by_method(
    e: Emitter, operator: Operator, a: Value, b: Value, *, in_place: bool
) -> Value | None:
    """Return the result of the first method that Python would try, if there is one."""
    usual, reflected = dunder(operator), dunder(operator, "r")
    tries = [(a, dunder(operator, "i"), b)] if in_place else []
    tries.append((a, usual, b))
    first, second = class_of(a.kind), class_of(b.kind)
    if calls.is_mixed(a) or calls.is_mixed(b):
        takes_part = calls.is_mixed(a) or not calls.has(e, a, usual)
        if takes_part or any(issubclass(cls, first) for cls in calls.mixed_classes(e, b)):
            return _by_class(e, operator, a, b, in_place=in_place)
    if first is not second:
        derived = first and second and issubclass(second, first)
        overrides = derived and calls.lookup(e, second, reflected) is not calls.lookup(
            e, first, reflected
        )
        comes_first = overrides or (is_twin(a.kind) and not is_twin(b.kind))
        tries.insert(len(tries) - 1 if comes_first else len(tries), (b, reflected, a))
    for owner, name, other in tries:
        if calls.has(e, owner, name):
            return calls.method(e, owner, name, other)
    return None


def _by_class(e: Emitter, operator: Operator, a: Value, b: Value, *, in_place: bool) -> Value:
    if calls.is_mixed(a):
        return calls.by_class(e, a, lambda x: binary(e, operator, x, b, in_place=in_place))
    return calls.by_class(e, b, lambda x: binary(e, operator, a, x, in_place=in_place))


def unary(e: Emitter, operator: Operator, value: Value) -> Value:
    """Apply one of -, + and ~, or `abs`."""
    value = enums.as_mixed_in(e, e.given(value, "used in arithmetic"))
    if result := folded(e, operator, value):
        return result
    if is_number(value.kind) and not e.under_numba:
        return scalars.changed(e, operator, value, checked=e.pythonic)
    if is_array(value):
        return elementwise.operated(e, operator, value)
    if calls.has(e, value, dunder(operator)):
        return calls.method(e, value, dunder(operator))
    return foreign.under_numba_only(e, operator, [value], _name(operator))


def length(e: Emitter, value: Value, /) -> Value:
    value = sequences.members_of(e, e.given(value, "asked for its length"))
    if calls.has(e, value, "__len__"):
        count = sequences.whole(e, calls.method(e, value, "__len__"))
        if not is_twin(value.kind):
            is_valid = e.builder.icmp_signed(">=", count.code, I64(0))
            e.require(is_valid, ValueError, "__len__() should return >= 0")
        return count
    if is_tuple(value.kind):
        return e.literal(len(value.kind))
    if is_array(value):
        return shape_of(e, value)[0]
    raise CompileError(f"In compiled code, {named(value.kind)} has no length.")


def _pointed(e: Emitter, pointer: Value, index: Value) -> object:
    return e.builder.gep(pointer.code, [index.code])


def _tuple_item(e: Emitter, value: Value, index: Value) -> Value:
    items = e.items(value)
    if isinstance(index.known, int):
        if not -len(items) <= index.known < len(items):
            e.fail(IndexError, "tuple index out of range")
        return items[index.known]
    if class_of(index.kind) is Slice:
        ends = [None if end.kind == NONE else end.known for end in e.items(index)]
        if UNKNOWN in ends:
            raise CompileError(
                "A tuple can be sliced only by constants.", "Use a list or an array."
            )
        if ends[2] == 0:
            e.fail(ValueError, "slice step cannot be zero")
        return e.pack(items[slice(*ends)])
    place = calls.run(e, sequences.place_in, sequences.whole(e, index), e.literal(len(items)))
    if not items:
        e.builder.unreachable()
        raise Dead
    kind = functools.reduce(unified, value.kind)
    table = e.spilt(e.cast(e.pack(items), tuple_of([kind] * len(items))))
    return Value(kind, e.builder.load(e.builder.gep(table, [I64(0), place.code])))


def get_item(e: Emitter, value: Value, index: Value) -> Value:
    value = e.given(value, "subscripted")
    if isinstance(value.kind, types.CPointer):
        return Value(value.kind.dtype, e.builder.load(_pointed(e, value, index)))
    if calls.has(e, value, "__getitem__"):
        return calls.method(e, value, "__getitem__", index)
    if is_tuple(value.kind):
        return _tuple_item(e, value, index)
    if is_array(value):
        return indexing.get_item(e, value, index)
    return foreign.under_numba_only(e, op.getitem, [value, index], "A subscript")


def set_item(e: Emitter, value: Value, index: Value, new: Value) -> None:
    value = e.given(value, "subscripted")
    if isinstance(value.kind, types.CPointer):
        e.builder.store(e.cast(new, value.kind.dtype).code, _pointed(e, value, index))
    elif calls.has(e, value, "__setitem__"):
        calls.method(e, value, "__setitem__", index, new)
    elif is_array(value):
        indexing.set_item(e, value, index, new)
    elif np.ndarray in python_classes(value.kind):
        foreign.unproven("A change to an array of objects")
    else:
        raise CompileError(
            f"In compiled code, {named(value.kind)} cannot be changed.", "Use a list."
        )
