"""Arithmetic, truth, lengths and subscripts of any value, by Python's rules."""

from __future__ import annotations

import functools
import operator as op
from typing import NamedTuple

import numpy as np
from numba import types

from distsim.compiler.codegen import calls, classes, foreign, scalars
from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.codegen.scalars import Operator, describe
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.promotion import is_numpy_class
from distsim.compiler.inference.types import (
    BOOL,
    FLOAT,
    I64,
    INT,
    NONE,
    UNKNOWN,
    EnumMember,
    FunctionValue,
    Instance,
    Static,
    String,
    Value,
    class_of,
    describe_type,
    is_any_tuple,
    is_number,
    is_tuple,
    is_twin,
    is_whole,
    number_type,
    python_classes,
    tuple_of,
    unified,
    without_none,
)
from distsim.compiler.library import enums, sequences, strings
from distsim.compiler.library.arrays import elementwise, indexing
from distsim.compiler.library.arrays.views import is_array, shape_of
from distsim.compiler.library.sequences import Slice

_LARGEST_FOLDED_EXPONENT = 1000  # Python could take long to compute a larger power or shift


class _MethodCall(NamedTuple):
    """One way to apply a binary operator: `owner.name(argument)`."""

    owner: Value
    name: str
    argument: Value


def dunder(operator: Operator, prefix: str = "") -> str:
    """Return the name of the method behind an operator, such as `__add__` or `__radd__`."""
    return f"__{prefix}{operator.__name__.strip('_')}__"


# Truth.


def negated(emitter: Emitter, condition: Value) -> Value:
    """Return `not condition`, for a bool."""
    if condition.known is not UNKNOWN:
        return emitter.literal(not condition.known)
    return Value(BOOL, emitter.builder.not_(condition.code))


def truth(emitter: Emitter, value: Value) -> Value:
    """Return `bool(value)`."""
    value_type = value.type
    if isinstance(value.known, bool | int | float | str):
        return emitter.literal(bool(value.known))
    if value_type == NONE or isinstance(value_type, types.Optional):
        content = emitter.unwrapped(value)
        return emitter.choose(
            emitter.is_not_none(value),
            lambda: truth(emitter, content),
            lambda: emitter.literal(False),
        )
    if isinstance(value_type, String):
        string_number = strings.require_not_loose(value).code  # which is 0 for the empty string
        return Value(BOOL, emitter.builder.icmp_signed("!=", string_number, I64(0)))
    if is_number(value_type):
        return scalars.truth(emitter, value)
    if isinstance(value_type, EnumMember):
        return enums.per_member(emitter, value, bool)
    if isinstance(value_type, Static):
        return emitter.literal(bool(value_type.value))
    if is_array(value):
        return calls.run(emitter, indexing.truth, value)
    if np.ndarray in python_classes(value_type):
        foreign.unproven("The truth of an array of objects")
    return _truth_of_object(emitter, value)


def _truth_of_object(emitter: Emitter, value: Value) -> Value:
    """Return `bool(value)` for an object or a tuple: by `__bool__`, else by length, else True."""
    if classes.is_mixed(value):
        return classes.by_class(emitter, value, functools.partial(truth, emitter))
    if classes.has(emitter, value, "__bool__"):
        answer = calls.method(emitter, value, "__bool__")
        if bool not in python_classes(without_none(answer.type)):
            emitter.fail(TypeError, "__bool__ should return bool")
        return truth(emitter, emitter.require_not_none(answer))
    if is_tuple(value.type) or classes.has(emitter, value, "__len__"):
        return truth(emitter, length(emitter, value))
    if isinstance(value.type, Instance | FunctionValue) or is_twin(value.type):
        return emitter.literal(True)
    return foreign.under_numba_only(emitter, bool, [value], "bool()")


# Arithmetic.


def fold_constants(emitter: Emitter, operator: Operator, *operands: Value) -> Value | None:
    """Apply an operator while compiling, if all its operands are known numbers.

    Return None if that cannot be done. An operation that fails is left to fail when it runs.
    """
    if emitter.under_numba:  # whose arithmetic is not Python's
        return None
    numbers = [operand.known for operand in operands]
    if not all(isinstance(number, int | float) for number in numbers):
        return None
    if operator in (op.pow, op.lshift) and abs(numbers[1]) > _LARGEST_FOLDED_EXPONENT:
        return None
    try:
        result = operator(*numbers)
        return emitter.literal(result) if isinstance(result, int | float) else None
    except (ArithmeticError, TypeError, ValueError):
        return None


def unary(emitter: Emitter, operator: Operator, operand: Value) -> Value:
    """Apply `-`, `+`, `~` or `abs` to any value."""
    operand = emitter.require_not_none(operand, "used in arithmetic")
    operand = enums.as_plain_value(emitter, operand)
    folded = fold_constants(emitter, operator, operand)
    if folded is not None:
        return folded
    if is_number(operand.type) and not emitter.under_numba:
        return scalars.unary(emitter, operator, operand, checked=emitter.pythonic)
    if is_array(operand):
        return elementwise.apply_operator(emitter, operator, operand)
    if classes.has(emitter, operand, dunder(operator)):
        return calls.method(emitter, operand, dunder(operator))
    function = abs if operator is op.abs else operator  # Numba knows only the built-in
    return foreign.under_numba_only(emitter, function, [operand], describe(operator))


def binary(
    emitter: Emitter, operator: Operator, left: Value, right: Value, *, in_place: bool = False
) -> Value:
    """Apply `+`, `*` or their like to any two values. With `in_place` it is `+=` and so on."""
    left = emitter.require_not_none(left, "used in arithmetic")
    right = emitter.require_not_none(right, "used in arithmetic")
    folded = fold_constants(emitter, operator, left, right)
    if folded is not None:
        return folded

    left = enums.as_plain_value(emitter, left)
    right = enums.as_plain_value(emitter, right)
    if is_number(left.type) and is_number(right.type):
        if emitter.under_numba:
            return _numba_arithmetic(emitter, operator, left, right)
        return scalars.binary(emitter, operator, left, right, checked=emitter.pythonic)
    if operator is op.add and isinstance(left.type, String) and isinstance(right.type, String):
        return strings.joined(emitter, left, right)
    if is_array(left) or is_array(right):
        return elementwise.apply_operator(emitter, operator, left, right, in_place=in_place)
    return _binary_on_objects(emitter, operator, left, right, in_place=in_place)


def _numba_arithmetic(emitter: Emitter, operator: Operator, left: Value, right: Value) -> Value:
    """Apply a binary operator to two numbers by Numba's rules, in which integers wrap.

    The commonest cases are written here, which is quicker to compile than to ask Numba.
    """
    left = foreign.as_numba_value(emitter, left)
    right = foreign.as_numba_value(emitter, right)
    have_usual_types = {left.type, right.type} <= {BOOL, INT, FLOAT}
    if have_usual_types and operator in (op.add, op.sub, op.mul):
        return scalars.binary(emitter, operator, left, right, checked=False)
    return foreign.call(emitter, operator, [left, right], name=describe(operator))


def _binary_on_objects(
    emitter: Emitter, operator: Operator, left: Value, right: Value, *, in_place: bool
) -> Value:
    """Apply a binary operator where an operand is an object, a container or a tuple."""
    if may_broadcast(left, right) and operator is not op.mul:
        foreign.unproven(f"{describe(operator)} for one of NumPy's numbers and a sequence")
    if _depends_on_class(emitter, operator, left, right):
        return _binary_by_class(emitter, operator, left, right, in_place=in_place)
    for candidate in _methods_to_try(emitter, operator, left, right, in_place=in_place):
        if classes.has(emitter, candidate.owner, candidate.name):
            return calls.method(emitter, candidate.owner, candidate.name, candidate.argument)
    if operator is op.add and is_any_tuple(left.type) and is_any_tuple(right.type):
        return calls.run(emitter, emitter.program.library[tuple, "__add__"], left, right)
    if operator is op.mul:
        for sequence, count in ((left, right), (right, left)):
            if is_whole(count.type) and is_any_tuple(sequence.type):
                repeat = emitter.program.library[tuple, "__mul__"]
                return calls.run(emitter, repeat, sequence, count)
            if is_whole(count.type) and isinstance(sequence.type, String):
                return strings.repeated(emitter, sequence, sequences.write_as_index(emitter, count))
    if is_twin(left.type) or is_twin(right.type):
        foreign.unproven(
            f"{describe(operator)} for {describe_type(left.type)} and {describe_type(right.type)}"
        )
    return foreign.under_numba_only(emitter, operator, [left, right], describe(operator))


def may_broadcast(left: Value, right: Value) -> bool:
    """Tell whether NumPy may make an array of one operand, because the other is NumPy's number."""
    for number, other in ((left, right), (right, left)):
        if not is_number(number.type):
            continue
        if any(is_numpy_class(cls) for cls in python_classes(number.type)):
            return is_tuple(other.type) or is_twin(other.type)
    return False


def _depends_on_class(emitter: Emitter, operator: Operator, left: Value, right: Value) -> bool:
    """Tell whether the method that an operator calls depends on the class of a mixed operand."""
    if classes.is_mixed(left):
        return True
    if not classes.is_mixed(right):
        return False
    if not classes.has(emitter, left, dunder(operator)):
        return True
    # The left one's method is used, unless the right one is of a subclass, which may come first.
    left_class = class_of(left.type)
    return any(issubclass(cls, left_class) for cls in classes.mixed_classes(emitter, right))


def _binary_by_class(
    emitter: Emitter, operator: Operator, left: Value, right: Value, *, in_place: bool
) -> Value:
    """Apply a binary operator with a branch for each class of its first mixed operand."""
    apply = functools.partial(binary, emitter, operator, in_place=in_place)
    if classes.is_mixed(left):
        return classes.by_class(emitter, left, lambda narrowed: apply(narrowed, right))
    return classes.by_class(emitter, right, lambda narrowed: apply(left, narrowed))


def _methods_to_try(
    emitter: Emitter, operator: Operator, left: Value, right: Value, *, in_place: bool
) -> list[_MethodCall]:
    """Return the methods that could apply a binary operator, in the order that Python tries."""
    usual = _MethodCall(left, dunder(operator), right)
    reflected = _MethodCall(right, dunder(operator, "r"), left)
    if class_of(left.type) is class_of(right.type):
        candidates = [usual]
    elif _reflected_comes_first(emitter, reflected.name, left, right):
        candidates = [reflected, usual]
    else:
        candidates = [usual, reflected]
    if in_place:
        candidates.insert(0, _MethodCall(left, dunder(operator, "i"), right))
    return candidates


def _reflected_comes_first(emitter: Emitter, name: str, left: Value, right: Value) -> bool:
    """Tell whether the right operand's method, such as `__radd__`, has the first turn.

    It has if the right one's class is a subclass of the left one's that overrides the method. It
    also has if only the left one is the library's, whose methods never return NotImplemented.
    """
    left_class = class_of(left.type)
    right_class = class_of(right.type)
    if left_class and right_class and issubclass(right_class, left_class):
        right_method = classes.lookup(emitter, right_class, name)
        left_method = classes.lookup(emitter, left_class, name)
        if right_method is not left_method:
            return True
    return is_twin(left.type) and not is_twin(right.type)


def as_negative_exponent(emitter: Emitter, base: Value, exponent: Value) -> Value:
    """Return the `-k` of `2 ** -k` as a number that may be a float, as that power usually is."""
    if base.type == exponent.type == INT and exponent.known is UNKNOWN:
        return emitter.cast(exponent, number_type([int, float]))
    return exponent


# Lengths and subscripts.


def length(emitter: Emitter, value: Value, /) -> Value:
    """Return `len(value)`."""
    value = emitter.require_not_none(value, "asked for its length")
    value = sequences.members_of(emitter, value)
    value = strings.as_characters(emitter, value)
    if classes.has(emitter, value, "__len__"):
        answer = calls.method(emitter, value, "__len__")
        count = sequences.write_as_index(emitter, answer)
        if not is_twin(value.type):  # a user's method may return anything
            is_valid = emitter.builder.icmp_signed(">=", count.code, I64(0))
            emitter.require(is_valid, ValueError, "__len__() should return >= 0")
        return count
    if is_tuple(value.type):
        return emitter.literal(len(value.type))
    if is_array(value):
        return shape_of(emitter, value)[0]
    raise CompileError(f"In compiled code, {describe_type(value.type)} has no length.")


def get_item(emitter: Emitter, container: Value, index: Value) -> Value:
    """Return `container[index]`. In the library the container may also be a raw pointer."""
    container = emitter.require_not_none(container, "subscripted")
    if isinstance(container.type, types.CPointer):
        address = emitter.builder.gep(container.code, [index.code])
        return Value(container.type.dtype, emitter.builder.load(address))
    container = strings.as_characters(emitter, container)
    if classes.has(emitter, container, "__getitem__"):
        return calls.method(emitter, container, "__getitem__", index)
    if is_tuple(container.type):
        return _subscript_tuple(emitter, container, index)
    if is_array(container):
        return indexing.get_item(emitter, container, index)
    return foreign.under_numba_only(emitter, op.getitem, [container, index], "A subscript")


def set_item(emitter: Emitter, container: Value, index: Value, item: Value) -> None:
    """Write `container[index] = item`. In the library the container may also be a raw pointer."""
    container = emitter.require_not_none(container, "subscripted")
    if isinstance(container.type, types.CPointer):
        item = emitter.cast(item, container.type.dtype)
        address = emitter.builder.gep(container.code, [index.code])
        emitter.builder.store(item.code, address)
    elif classes.has(emitter, container, "__setitem__"):
        calls.method(emitter, container, "__setitem__", index, item)
    elif is_array(container):
        indexing.set_item(emitter, container, index, item)
    elif np.ndarray in python_classes(container.type):
        foreign.unproven("A change to an array of objects")
    else:
        problem = f"In compiled code, {describe_type(container.type)} cannot be changed."
        raise CompileError(problem, "Use a list.")


def _subscript_tuple(emitter: Emitter, packed: Value, index: Value) -> Value:
    """Return an item or a slice of a tuple."""
    items = emitter.items(packed)
    if isinstance(index.known, int):
        if not -len(items) <= index.known < len(items):
            emitter.fail(IndexError, "tuple index out of range")
        return items[index.known]
    if class_of(index.type) is Slice:
        return _slice_of_tuple(emitter, packed, index)
    return _item_at_varying_index(emitter, items, index)


def _slice_of_tuple(emitter: Emitter, packed: Value, index: Value) -> Value:
    """Return a slice of a tuple. Only a constant slice keeps a type for each item."""
    parts = [None if part.type == NONE else part.known for part in emitter.items(index)]
    if UNKNOWN in parts:
        as_list = calls.run(emitter, list, packed)
        return calls.run(emitter, tuple, get_item(emitter, as_list, index))
    start, stop, step = parts
    if step == 0:
        emitter.fail(ValueError, "slice step cannot be zero")
    return emitter.pack(emitter.items(packed)[start:stop:step])


def _item_at_varying_index(emitter: Emitter, items: list[Value], index: Value) -> Value:
    """Return one of a tuple's items, by an index that is known only at run time.

    The items are converted to one common type and laid on the stack, where they can be indexed.
    """
    index = sequences.write_as_index(emitter, index)
    position = calls.run(emitter, sequences.place_in, index, emitter.literal(len(items)))
    if not items:  # any index has just raised an IndexError
        emitter.unreachable()
    item_type = functools.reduce(unified, [item.type for item in items])
    uniform_type = tuple_of([item_type] * len(items))
    table = emitter.copy_to_stack(emitter.cast(emitter.pack(items), uniform_type))
    address = emitter.builder.gep(table, [I64(0), position.code])
    return Value(item_type, emitter.builder.load(address))
