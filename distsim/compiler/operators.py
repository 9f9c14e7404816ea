"""Arithmetic, comparisons, truth and subscripts, by Python's rules."""

from __future__ import annotations

import contextlib
import dataclasses
import enum
import functools
import operator as op
from collections.abc import Callable
from typing import Any

from numba import types

from distsim.compiler import calls, foreign
from distsim.compiler.emitter import Dead, Emitter
from distsim.compiler.kinds import (
    BOOL,
    FLOAT,
    I64,
    INT,
    NONE,
    UNKNOWN,
    Instance,
    Routine,
    Static,
    Text,
    Value,
    inside,
    is_number,
    is_tuple,
    is_whole,
    named,
    tuple_of,
    unified,
)
from distsim.compiler.library import arithmetic, arrays, sequences, texts
from distsim.compiler.library.sequences import Slice
from distsim.compiler.refusal import Refusal

Operator = Callable[..., Any]
SIGNS: dict[Operator, str] = {
    op.lt: "<",
    op.le: "<=",
    op.gt: ">",
    op.ge: ">=",
    op.eq: "==",
    op.ne: "!=",
}
_SWAPPED = {op.lt: op.gt, op.le: op.ge, op.gt: op.lt, op.ge: op.le, op.eq: op.eq}
_DIRECT = {op.add: "add", op.sub: "sub", op.mul: "mul"}
_ON_BITS = {op.and_: "and_", op.or_: "or_", op.xor: "xor", op.lshift: "shl", op.rshift: "ashr"}


def _dunder(operator: Operator, prefix: str = "") -> str:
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
        return Value(BOOL, e.builder.icmp_signed("!=", value.code, I64(0)))
    if is_number(kind):
        return value if kind == BOOL else compare(e, op.ne, value, e.literal(0))
    if calls.is_mixed(value):
        return calls.by_class(e, value, functools.partial(truth, e))
    if calls.has(e, value, "__bool__"):
        return calls.method(e, value, "__bool__")
    if is_tuple(kind) or calls.has(e, value, "__len__"):
        return truth(e, length(e, value))
    if isinstance(kind, Instance | Routine | Static):
        return e.literal(True)
    return foreign.call(e, bool, [value])


def _folded(e: Emitter, operator: Operator, *values: Value) -> Value | None:
    known = [each.known for each in values]
    if e.definition.numba is None and all(isinstance(each, int | float) for each in known):
        huge = operator in (op.pow, op.lshift) and abs(known[1]) > 1000
        with contextlib.suppress(ArithmeticError, TypeError, ValueError):
            if not huge and isinstance(result := operator(*known), int | float):
                return e.literal(result)
    return None


def _usual(e: Emitter, a: Value, b: Value) -> tuple[Value, Value] | None:
    """Both as int64 or as float64, where that is what Python or Numba would do."""
    kinds = {a.kind, b.kind}
    narrow = e.pythonic and all(
        is_number(x) and x not in (types.uint64, types.float32) for x in kinds
    )
    if not (narrow or kinds <= {BOOL, INT, FLOAT}):
        return None
    kind = FLOAT if FLOAT in kinds else INT
    return e.cast(a, kind), e.cast(b, kind)


def _arithmetic(e: Emitter, operator: Operator, a: Value, b: Value) -> Value | None:
    """Of two int64, or two float64."""
    builder, name = e.builder, _DIRECT.get(operator)
    if operator is op.truediv:
        a, b = e.cast(a, FLOAT), e.cast(b, FLOAT)
        if e.careful:
            e.require(truth(e, b), ZeroDivisionError, "division by zero")
        return Value(FLOAT, builder.fdiv(a.code, b.code))
    if name and a.kind == INT and e.pythonic:
        both = getattr(builder, f"s{name}_with_overflow")(a.code, b.code)
        e.require(builder.not_(builder.extract_value(both, 1)), OverflowError, arithmetic.TOO_LARGE)
        return Value(INT, builder.extract_value(both, 0))
    if name:
        return Value(a.kind, getattr(builder, "f" * (a.kind == FLOAT) + name)(a.code, b.code))
    if a.kind == INT and operator in _ON_BITS and e.definition.trusted:
        return Value(INT, getattr(builder, _ON_BITS[operator])(a.code, b.code))
    if e.pythonic and (checked := arithmetic.CHECKED.get((operator, a.kind))):
        return calls.run(e, checked, a, b)
    return None


def binary(e: Emitter, operator: Operator, a: Value, b: Value, *, in_place: bool = False) -> Value:
    a, b = (e.given(each, "used in arithmetic") for each in (a, b))
    if folded := _folded(e, operator, a, b):
        return folded
    if a.kind == b.kind == BOOL and operator in (op.and_, op.or_, op.xor):
        return Value(BOOL, getattr(e.builder, _ON_BITS[operator])(a.code, b.code))
    if pair := _usual(e, a, b):
        if operator is op.pow and e.pythonic and isinstance(b.known, int) and b.known < 0:
            pair = e.cast(a, FLOAT), e.cast(b, FLOAT)
        if result := _arithmetic(e, operator, *pair):
            return result
    if isinstance(a.kind, Text) and isinstance(b.kind, Text) and operator is op.add:
        return texts.joined(e, a, b)
    if any(isinstance(each.kind, types.Array) for each in (a, b)):
        a, b = calls.for_numba(e, a), calls.for_numba(e, b)
        if (
            operator is op.pow
            and e.definition.numba is not None
            and is_whole(b.kind)
            and not in_place
        ):
            return calls.run(e, arrays.multiplied_out, a, b)
        if in_place and isinstance(a.kind, types.Array):
            arrays.check_writable(a)
            operator, b = getattr(op, _dunder(operator, "i")), arrays.apart_from(e, b, a)
    for first, prefix, second in [(a, "i", b)] * in_place + [(a, "", b), (b, "r", a)]:
        if calls.has(e, first, name := _dunder(operator, prefix)):
            return calls.method(e, first, name, second)
    if is_tuple(a.kind) and is_tuple(b.kind) and operator is op.add:
        return e.pack(e.items(a) + e.items(b))
    return foreign.call(e, operator, [a, b], name=f"The operator {operator.__name__.strip('_')}")


def unary(e: Emitter, operator: Operator, value: Value) -> Value:
    value = e.given(value, "used in arithmetic")
    if folded := _folded(e, operator, value):
        return folded
    if operator is op.neg and value.kind in (INT, BOOL):
        return binary(e, op.sub, e.literal(0), value)
    if operator is op.neg and value.kind == FLOAT:
        return Value(FLOAT, e.builder.fneg(value.code))
    if calls.has(e, value, _dunder(operator)):
        return calls.method(e, value, _dunder(operator))
    return foreign.call(e, operator, [value], name=f"The operator {operator.__name__}")


def identical(e: Emitter, a: Value, b: Value) -> Value:
    if NONE in (a.kind, b.kind):
        return negated(e, e.is_given(b if a.kind == NONE else a))
    if inside(a.kind) != a.kind or inside(b.kind) != b.kind:
        return _either_none(e, identical, a, b)
    if isinstance(a.kind, Instance) and isinstance(b.kind, Instance):
        return Value(BOOL, e.builder.icmp_unsigned("==", a.code, b.code))
    if any(isinstance(each.kind, Static | Instance) for each in (a, b)):
        return e.literal(a.kind == b.kind)
    if is_number(a.kind) and is_number(b.kind) and (a.kind == BOOL) != (b.kind == BOOL):
        return e.literal(False)
    if isinstance(a.kind, types.Array):
        return foreign.call(e, op.is_, [a, b])
    return compare(e, op.eq, a, b)


def _either_none(e: Emitter, test: Callable[..., Value], a: Value, b: Value) -> Value:
    def first_given() -> Value:
        both = functools.partial(test, e, e.unwrapped(a), e.unwrapped(b))
        return e.choose(e.is_given(b), both, lambda: e.literal(False))

    return e.choose(e.is_given(a), first_given, lambda: negated(e, e.is_given(b)))


def _in_order(e: Emitter, operator: Operator, a: list[Value], b: list[Value]) -> Value:
    """Tuples compare as their first items that differ do."""
    if not a or not b:
        return e.literal(operator(len(a), len(b)))
    return e.choose(
        truth(e, compare(e, op.eq, a[0], b[0])),
        lambda: _in_order(e, operator, a[1:], b[1:]),
        lambda: e.literal(False) if operator is op.eq else compare(e, operator, a[0], b[0]),
    )


def compared_fields(e: Emitter, value: Value) -> list[Value]:
    own = (each.name for each in dataclasses.fields(value.kind.cls) if each.compare)
    return [calls.attribute(e, value, name) for name in own]


def compare(e: Emitter, operator: Operator, a: Value, b: Value) -> Value:
    if folded := _folded(e, operator, a, b):
        return folded
    if pair := _usual(e, a, b):
        real = e.builder.fcmp_unordered if operator is op.ne else e.builder.fcmp_ordered
        test = e.builder.icmp_signed if pair[0].kind == INT else real
        return Value(BOOL, test(SIGNS[operator], pair[0].code, pair[1].code))
    if any(isinstance(inside(each.kind), types.Array) for each in (a, b)):
        return foreign.call(e, operator, [calls.for_numba(e, a), calls.for_numba(e, b)])
    if operator is op.ne:
        return negated(e, truth(e, compare(e, op.eq, a, b)))
    if NONE in (a.kind, b.kind) or inside(a.kind) != a.kind or inside(b.kind) != b.kind:
        if operator is op.eq:
            return _either_none(e, lambda e, a, b: compare(e, op.eq, a, b), a, b)
        return compare(e, operator, e.given(a, "compared"), e.given(b, "compared"))
    if calls.is_mixed(a):
        return calls.by_class(e, a, lambda own: compare(e, operator, own, b))
    if calls.is_mixed(b):
        return calls.by_class(e, b, lambda own: compare(e, operator, a, own))
    for first, own, second in (a, operator, b), (b, _SWAPPED[operator], a):
        if calls.generates(e, first, _dunder(own)):
            if getattr(second.kind, "cls", None) is first.kind.cls:
                return _in_order(e, own, compared_fields(e, first), compared_fields(e, second))
        elif calls.has(e, first, _dunder(own)):
            return calls.method(e, first, _dunder(own), second)
    if is_tuple(a.kind) and is_tuple(b.kind):
        return _in_order(e, operator, e.items(a), e.items(b))
    return _compare_others(e, operator, a, b)


def _compare_others(e: Emitter, operator: Operator, a: Value, b: Value) -> Value:
    if any(isinstance(each.kind, Text) for each in (a, b)):
        a, b = (
            calls.attribute(e, x, "value")
            if issubclass(getattr(x.kind, "instance_class", object), str)
            else x
            for x in (a, b)
        )
    kinds = a.kind, b.kind
    if any(isinstance(each, Instance | Static) for each in kinds):
        if operator is op.eq:
            return identical(e, a, b)
        e.fail(TypeError, f"'{SIGNS[operator]}' cannot order {named(a.kind)} and {named(b.kind)}")
    if all(isinstance(each, Text) for each in kinds):
        return texts.compared(e, SIGNS[operator], a, b)
    if operator is op.eq and any(isinstance(each, Text) or is_tuple(each) for each in kinds):
        return e.literal(False)
    if operator is op.eq and all(isinstance(each, Routine) for each in kinds):
        which = (e.builder.extract_value(each.code, 0) for each in (a, b))
        same = Value(BOOL, e.builder.icmp_signed("==", *which))
        return e.choose(same, lambda: identical(e, e.receiver(a), e.receiver(b)), lambda: same)
    return foreign.call(e, operator, [a, b], name=f"The comparison {SIGNS[operator]}")


def contains(e: Emitter, whole: Value, item: Value) -> Value:
    whole = e.given(whole, "searched")
    if calls.has(e, whole, "__contains__"):
        return calls.method(e, whole, "__contains__", item)
    if not is_tuple(whole.kind) or calls.has(e, whole, "__len__"):
        return calls.run(e, sequences.contains, whole, item)
    found = e.literal(False)
    for each in e.items(whole):
        found = binary(e, op.or_, found, truth(e, compare(e, op.eq, each, item)))
    return found


def _members(e: Emitter, value: Value) -> Value:
    """An enum is looped over as a tuple."""
    cls = value.kind.value if isinstance(value.kind, Static) else None
    return calls.constant(e, (*cls,)) if isinstance(cls, enum.EnumMeta) else value


def length(e: Emitter, value: Value) -> Value:
    value = _members(e, e.given(value, "asked for its length"))
    if calls.has(e, value, "__len__"):
        return calls.method(e, value, "__len__")
    if is_tuple(value.kind):
        return e.literal(len(value.kind))
    if isinstance(value.kind, types.Array) and value.kind.ndim:
        return e.items(foreign.attribute(e, value, "shape"))[0]
    raise Refusal(
        f"In compiled code, {named(value.kind)} has no length, and cannot be looped over."
    )


def item_at(e: Emitter, value: Value, place: Value) -> Value:
    """As a loop meets it. The place is within the length."""
    value = _members(e, e.given(value))
    if calls.has(e, value, "_at"):
        return calls.method(e, value, "_at", place)
    if calls.has(e, value, "__iter__"):
        raise Refusal("__iter__ cannot be compiled.", "Loop over a list that the object holds.")
    return get_item(e, value, place)


def _pointed(e: Emitter, pointer: Value, index: Value) -> Any:
    return e.builder.gep(pointer.code, [index.code])


def _tuple_item(e: Emitter, value: Value, index: Value) -> Value:
    items = e.items(value)
    if isinstance(index.known, int):
        if not -len(items) <= index.known < len(items):
            e.fail(IndexError, "tuple index out of range")
        return items[index.known]
    if getattr(index.kind, "instance_class", None) is Slice:
        ends = [None if each.kind == NONE else each.known for each in e.items(index)]
        if UNKNOWN in ends:
            raise Refusal("A tuple can be sliced only by constants.", "Use a list or an array.")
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
    if arrays.is_grid_mask(value, index := arrays.index(e, value, index)):
        value, index = (calls.method(e, each, "ravel") for each in (value, index))
    return foreign.call(e, op.getitem, [value, index], name="A subscript")


def set_item(e: Emitter, value: Value, index: Value, new: Value) -> None:
    value = e.given(value, "subscripted")
    if isinstance(value.kind, types.CPointer):
        e.builder.store(e.cast(new, value.kind.dtype).code, _pointed(e, value, index))
    elif calls.has(e, value, "__setitem__"):
        calls.method(e, value, "__setitem__", index, new)
    else:
        arrays.check_writable(value)
        if e.pythonic and is_whole(getattr(value.kind, "dtype", None)) and new.kind == FLOAT:
            new = new if value.kind.dtype == BOOL else calls.run(e, int, new)
        given = [value, arrays.index(e, value, index), calls.for_numba(e, new)]
        if arrays.is_grid_mask(value, given[1]):
            calls.run(e, arrays.set_masked, *given)
            return
        foreign.call(e, op.setitem, given, name="Setting an item")
