"""Arithmetic on single numbers, by the rules of their classes: Python's or NumPy's.

Where NumPy would let an integer wrap round, with a warning, the row ends with an `OverflowError`.
"""

from __future__ import annotations

import operator as op
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.errors import ADVICE, CompileError, Unproven
from distsim.compiler.inference.promotion import Classes, is_numpys, narrowest_range, result_classes
from distsim.compiler.inference.types import (
    BOOL,
    FLOAT,
    I64,
    INT,
    UNKNOWN,
    Value,
    named,
    number_kind,
    python_classes,
    storage,
)
from distsim.compiler.library import exact

Operator = Callable[..., Any]
SIGNS: dict[Operator, str] = {
    op.lt: "<",
    op.le: "<=",
    op.gt: ">",
    op.ge: ">=",
    op.eq: "==",
    op.ne: "!=",
}
DIRECT = {op.add: "add", op.sub: "sub", op.mul: "mul"}  # LLVM's instructions
ON_BITS = {op.and_: "and_", op.or_: "or_", op.xor: "xor"}
_ON_BOOLS = {**ON_BITS, op.add: "or_", op.mul: "and_"}
_DIVISIONS = op.truediv, op.floordiv, op.mod
_EXACT_INTS = 2**53  # up to which a float holds every int


def truth(e: Emitter, number: Value) -> Value:
    held = storage(number.kind)
    if held == BOOL:
        return Value(BOOL, number.code, number.known)
    test = e.builder.fcmp_unordered if isinstance(held, types.Float) else e.builder.icmp_signed
    return Value(BOOL, test("!=", number.code, number.code.type(0)))


def widened(e: Emitter, number: Value) -> Value:
    """Return a number of one of Numba's narrow types as Python would get it from Numba."""
    held = storage(number.kind)
    if held in (BOOL, INT, FLOAT):
        return number
    if held == types.uint64:
        fits = e.builder.icmp_signed(">=", number.code, I64(0))
        e.require(fits, OverflowError, exact.TOO_LARGE)
    return e.cast(number, FLOAT if isinstance(held, types.Float) else INT)


def to_single(e: Emitter, real: Any) -> Any:
    """Round a float64 to the nearest float32, and keep it as a float64."""
    return e.builder.fpext(e.builder.fptrunc(real, ir.FloatType()), real.type)


def require_within(e: Emitter, whole: Any, classes: Classes) -> None:
    """Fail unless an int fits each of the classes."""
    if limits := narrowest_range(classes):
        least, greatest = limits
        above = e.builder.icmp_signed(">=", whole, I64(least))
        below = e.builder.icmp_signed("<=", whole, I64(greatest))
        message = f"a whole number is outside its type's range, {least} to {greatest}"
        e.require(e.builder.and_(above, below), OverflowError, message)


def _results(function: Operator, *operands: Value) -> Classes:
    classes = result_classes(function, *(python_classes(value.kind) for value in operands))
    if classes is None:
        listed = " and ".join(named(value.kind) for value in operands)
        what = f"The operator {function.__name__.strip('_')} cannot be compiled for {listed}."
        has_float = any(storage(value.kind) == FLOAT for value in operands)
        raise CompileError(what, ADVICE) if has_float else Unproven(what, "Convert with int(…).")
    return classes


def _is_single(classes: Classes) -> bool:
    """Tell whether NumPy computes a result of these classes in float32."""
    if np.float32 in classes and len(classes) > 1:
        raise Unproven("A number here may or may not be a float32.", "Convert it with float(…).")
    return np.float32 in classes


def _reals(e: Emitter, a: Value, b: Value, *, single: bool) -> list[Value]:
    reals = [e.cast(a, FLOAT), e.cast(b, FLOAT)]
    return [Value(FLOAT, to_single(e, real.code)) for real in reals] if single else reals


def _doubt_about_bool() -> Unproven:
    return Unproven(
        "A bool here may be Python's or NumPy's, and they differ in this operation.",
        "Convert it with bool(…) or int(…).",
    )


def _on_wholes(e: Emitter, operator: Operator, a: Value, b: Value, *, checked: bool) -> Value:
    builder = e.builder
    if operator in DIRECT and checked:
        both = getattr(builder, f"s{DIRECT[operator]}_with_overflow")(a.code, b.code)
        e.require(builder.not_(builder.extract_value(both, 1)), OverflowError, exact.TOO_LARGE)
        return Value(INT, builder.extract_value(both, 0))
    if operator in (op.floordiv, op.mod):
        return _divided(e, operator, a.code, b.code, checked=checked)
    if operator is op.pow or (checked and operator in (op.lshift, op.rshift)):
        return calls.run(e, exact.ON_WHOLES[operator], a, b)
    instruction = {**DIRECT, **ON_BITS, op.lshift: "shl", op.rshift: "ashr"}[operator]
    return Value(INT, getattr(builder, instruction)(a.code, b.code))


def _divided(e: Emitter, operator: Operator, a: Any, b: Any, *, checked: bool) -> Value:
    """Return the floor of a quotient of ints, or its remainder. By zero both are 0, as in NumPy."""
    builder = e.builder
    by_zero = builder.icmp_signed("==", b, I64(0))
    is_least = builder.icmp_signed("==", a, I64(-(2**63)))
    overflows = builder.and_(is_least, builder.icmp_signed("==", b, I64(-1)))
    if checked and operator is op.floordiv:
        e.require(builder.not_(overflows), OverflowError, exact.TOO_LARGE)
    divisor = builder.select(builder.or_(by_zero, overflows), I64(1), b)  # those two would trap
    rest = builder.srem(a, divisor)
    signs_differ = builder.icmp_signed("<", builder.xor(rest, divisor), I64(0))
    rounded_up = builder.and_(builder.icmp_signed("!=", rest, I64(0)), signs_differ)
    if operator is op.mod:
        return Value(INT, builder.select(rounded_up, builder.add(rest, divisor), rest))
    floor = builder.sub(builder.sdiv(a, divisor), builder.zext(rounded_up, I64))
    return Value(INT, builder.select(by_zero, I64(0), floor))


def _on_reals(e: Emitter, operator: Operator, a: Value, b: Value, *, raises: bool) -> Value:
    if operator is op.pow:
        return calls.run(e, exact.power if raises else exact.bare_power, a, b)
    if operator in (op.floordiv, op.mod):
        return calls.run(e, exact.floor_quotient if operator is op.floordiv else exact.modulo, a, b)
    instruction = "fdiv" if operator is op.truediv else f"f{DIRECT[operator]}"
    return Value(FLOAT, getattr(e.builder, instruction)(a.code, b.code))


def calculated(e: Emitter, operator: Operator, a: Value, b: Value, *, checked: bool) -> Value:
    """Apply a binary operator. Only if it is `checked` can it fail as it would in Python."""
    a, b = widened(e, a), widened(e, b)
    has_pythons = [not all(map(is_numpys, python_classes(value.kind))) for value in (a, b)]
    raises = checked and all(has_pythons)  # NumPy gives an infinity or a NaN instead
    if operator is op.pow and isinstance(b.known, int) and b.known < 0 and raises:
        b = e.cast(b, FLOAT)
    classes = _results(operator, a, b)
    kind = number_kind(classes)
    if raises and operator in _DIVISIONS:
        e.require(truth(e, b), ZeroDivisionError, "division by zero")
    if storage(kind) == BOOL:
        return Value(kind, getattr(e.builder, _ON_BOOLS[operator])(a.code, b.code))
    if operator is op.add and np.bool_ in classes:
        raise _doubt_about_bool()
    if storage(kind) == INT:
        a, b = e.cast(a, INT), e.cast(b, INT)
        result = _on_wholes(e, operator, a, b, checked=checked)
        for value in (a, b, result) if checked else ():
            require_within(e, value.code, classes)
        return Value(kind, result.code)
    single = _is_single(classes)
    if single and operator in (op.floordiv, op.mod):
        raise Unproven("// and % of a float32 are not compiled.", "Convert it with float(…).")
    result = _on_reals(e, operator, *_reals(e, a, b, single=single), raises=raises)
    return Value(kind, to_single(e, result.code) if single else result.code)


def _inverted(e: Emitter, number: Value, classes: Classes) -> Any:
    if classes == {np.bool_}:
        return e.builder.not_(number.code)
    if np.bool_ in classes:
        raise _doubt_about_bool()
    limits = narrowest_range(classes)
    if limits is None or limits[0] < 0:
        return e.builder.not_(e.cast(number, INT).code)
    if len(classes) > 1 or np.uint64 in classes:
        raise Unproven("~ of this unsigned number is not compiled.", "Convert it with int(…).")
    return e.builder.xor(number.code, I64(limits[1]))


def changed(e: Emitter, operator: Operator, number: Value, *, checked: bool) -> Value:
    """Apply one of the unary operators -, + and ~, or `abs`."""
    number = widened(e, number)
    classes = _results(operator, number)
    kind = number_kind(classes)
    if operator is op.invert:
        return Value(kind, _inverted(e, number, classes))
    number = e.cast(number, storage(kind))
    if operator is op.pos or number.kind == BOOL:
        return Value(kind, number.code)
    if number.kind == FLOAT:
        if operator is op.neg:
            return Value(kind, e.builder.fneg(number.code))
        return Value(kind, e.external("llvm.fabs.f64", number.code.type, number.code))
    result = _on_wholes(e, op.sub, e.literal(0), number, checked=checked).code
    if operator is op.abs:
        is_negative = e.builder.icmp_signed("<", number.code, I64(0))
        result = e.builder.select(is_negative, result, number.code)
    if checked:
        require_within(e, result, classes)
    return Value(kind, result)


def _is_small(number: Value) -> bool:
    return storage(number.kind) == BOOL or (
        number.known is not UNKNOWN and abs(number.known) < _EXACT_INTS
    )


def compared(e: Emitter, operator: Operator, a: Value, b: Value) -> Value:
    a, b = widened(e, a), widened(e, b)
    kind = number_kind(_results(operator, a, b))
    held = {storage(a.kind), storage(b.kind)}
    if FLOAT not in held:
        a, b = e.cast(a, INT), e.cast(b, INT)
        return Value(kind, e.builder.icmp_signed(SIGNS[operator], a.code, b.code))
    if INT in held and bool in python_classes(kind) and not (_is_small(a) or _is_small(b)):
        # Python compares an int with a float exactly, though no float may hold that int.
        if storage(a.kind) == INT:
            a, b = calls.run(e, exact.excess, e.cast(a, INT), e.cast(b, FLOAT)), e.literal(0.0)
        else:
            a, b = e.literal(0.0), calls.run(e, exact.excess, e.cast(b, INT), e.cast(a, FLOAT))
    a, b = _reals(e, a, b, single=_is_single(_results(op.mul, a, b)))
    test = e.builder.fcmp_unordered if operator is op.ne else e.builder.fcmp_ordered
    return Value(kind, test(SIGNS[operator], a.code, b.code))


def converted(e: Emitter, number: Value, dtype: Any, *, wraps: bool = False) -> Value:
    """Return a number as NumPy stores it in an array of this dtype, with that class.

    An int that is out of range is an error, unless it `wraps`, as it does from array to array.
    """
    number, kind = widened(e, number), number_kind([dtype.type])
    if dtype.kind == "b":
        return Value(kind, truth(e, number).code)
    if dtype.kind == "f":
        real = e.cast(number, FLOAT).code
        return Value(kind, to_single(e, real) if dtype.itemsize == 4 else real)
    if storage(number.kind) == FLOAT:
        number, wraps = calls.run(e, exact.truncated, e.cast(number, FLOAT)), False
    whole = e.cast(number, INT).code
    if wraps and dtype.itemsize < 8:
        extend = e.builder.sext if dtype.kind == "i" else e.builder.zext
        return Value(kind, extend(e.builder.trunc(whole, ir.IntType(8 * dtype.itemsize)), I64))
    if python_classes(number.kind) != {dtype.type}:
        require_within(e, whole, python_classes(kind))
    return Value(kind, whole)
