"""`==`, `<`, `is`, `in` and their like for any two values, by Python's rules."""

from __future__ import annotations

import collections
import dataclasses
import functools
import operator as op
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from distsim.compiler.codegen import calls, classes, foreign, operators, scalars
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.codegen.operators import negated, truth
from distsim.compiler.codegen.scalars import SIGNS, Operator
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import (
    BOOL,
    FLOAT,
    INT,
    NONE,
    EnumMember,
    FunctionValue,
    Instance,
    Static,
    String,
    Value,
    class_of,
    describe_type,
    is_number,
    is_tuple,
    is_twin,
    is_varying_tuple,
    python_classes,
    storage_type,
)
from distsim.compiler.library import enums, strings
from distsim.compiler.library.arrays import elementwise
from distsim.compiler.library.arrays.views import is_array
from distsim.compiler.library.sequences import at

Comparison = Callable[[Value, Value], Value]  # writes a comparison of two values
Family = set[type]
Runtime = Any  # an argument of a function that is itself compiled, for whatever type it is given

# The operator that gives the same answer when the operands change places.
_MIRRORED = {op.lt: op.gt, op.le: op.ge, op.gt: op.lt, op.ge: op.le, op.eq: op.eq, op.ne: op.ne}
# Containers can be equal or ordered only within one of these families.
_FAMILIES: list[Family] = [
    {list},
    {tuple},
    {collections.deque},
    {range},
    {dict, collections.defaultdict, collections.Counter},
    {set, frozenset},
]


def _both_are(type_class: type, left: Value, right: Value) -> bool:
    """Tell whether the types of both values are of one class, such as `Instance` or `String`."""
    return isinstance(left.type, type_class) and isinstance(right.type, type_class)


def _same_bits(emitter: Emitter, left: Value, right: Value) -> Value:
    """Return whether two integers, bools or pointers are the same."""
    return Value(BOOL, emitter.builder.icmp_unsigned("==", left.code, right.code))


def _has_cases(value: Value) -> bool:
    """Tell whether a value's type is known only at run time, as that of a mixed object is."""
    may_be_none = isinstance(value.type, types.Optional)
    return may_be_none or classes.is_mixed(value) or classes.is_one_of_tuples(value)


def _for_each_case(emitter: Emitter, value: Value, write: Callable[[Value], Value]) -> Value:
    """Branch on None, on a mixed object's class or on a tuple's length, and `write` each case."""
    if classes.is_one_of_tuples(value):
        return classes.by_length(emitter, value, write)
    if not isinstance(value.type, types.Optional):
        return classes.by_class(emitter, value, write)
    content = emitter.unwrapped(value)
    return emitter.choose(
        emitter.is_not_none(value),
        lambda: write(content),
        lambda: write(emitter.literal(None)),
    )


def _case_by_case(emitter: Emitter, comparison: Comparison, left: Value, right: Value) -> Value:
    """Write a comparison for each case of the first operand that has several."""
    if _has_cases(left):
        return _for_each_case(emitter, left, lambda case: comparison(case, right))
    return _for_each_case(emitter, right, lambda case: comparison(left, case))


# Identity.


def identical(emitter: Emitter, left: Value, right: Value) -> Value:
    """Return `left is right`. Where Python gives no promise, as for numbers, it is not compiled."""
    if left.type == NONE:
        return negated(emitter, emitter.is_not_none(right))
    if right.type == NONE:
        return negated(emitter, emitter.is_not_none(left))
    if _both_are(Instance, left, right) and not is_varying_tuple(left.type):
        return _same_bits(emitter, left, right)
    if _has_cases(left) or _has_cases(right):
        return _case_by_case(emitter, functools.partial(identical, emitter), left, right)

    left_classes = python_classes(left.type)
    right_classes = python_classes(right.type)
    if left_classes and right_classes and left_classes.isdisjoint(right_classes):
        return emitter.literal(False)
    if _both_are(Static, left, right):
        return emitter.literal(left.type == right.type)
    if left_classes == right_classes and _has_one_object_per_value(left):
        return _same_bits(emitter, left, right)
    if _both_are(FunctionValue, left, right):
        # Python makes a new object each time that a method is bound.
        if left.type.receiver == right.type.receiver == NONE:
            return _same_function(emitter, left, right)
    elif emitter.under_numba:
        return foreign.call(emitter, op.is_, [left, right])
    raise Unproven(
        f'Whether {describe_type(left.type)} "is" {describe_type(right.type)} '
        "depends on how Python made them.",
        "Compare them with ==.",
    )


def _has_one_object_per_value(value: Value) -> bool:
    """Tell whether equal values of this type are one object, as bools and enums' members are."""
    value_classes = python_classes(value.type)
    return value_classes == {bool} or value_classes == {np.bool_} or enums.is_member(value)


def _same_function(emitter: Emitter, left: Value, right: Value) -> Value:
    """Return whether two function values are the same function, whatever they are bound to."""
    left_tag = Value(INT, emitter.tag_of(left))
    right_tag = Value(INT, emitter.tag_of(right))
    return _same_bits(emitter, left_tag, right_tag)


def _alike(emitter: Emitter, left: Value, right: Value) -> Value:
    """Return `left is right or left == right`, which is how a container compares its items."""
    if _has_cases(left) or _has_cases(right):
        return _case_by_case(emitter, functools.partial(_alike, emitter), left, right)
    if is_array(left) or is_array(right):
        foreign.unproven("A search or comparison among arrays")
    if storage_type(left.type) == storage_type(right.type) == FLOAT and not emitter.under_numba:
        _require_not_both_nan(emitter, left, right)

    def equal() -> Value:
        return truth(emitter, compare(emitter, op.eq, left, right))

    if _both_are(Instance, left, right):
        is_same_object = _same_bits(emitter, left, right)
        return emitter.choose(is_same_object, lambda: emitter.literal(True), equal)
    return equal()


alike = macro(_alike)


def _require_not_both_nan(emitter: Emitter, left: Value, right: Value) -> None:
    """End the row if two floats are both NaN, since compiled floats have no identity to compare."""
    builder = emitter.builder
    left_is_number = builder.fcmp_ordered("==", left.code, left.code)
    right_is_number = builder.fcmp_ordered("==", right.code, right.code)
    doubt = "a container takes two NaNs for the same only if they are one object."
    emitter.require_sure(builder.or_(left_is_number, right_is_number), doubt)


# These functions are compiled into the model, and never run as Python.


def _equal_sequences(left: Runtime, right: Runtime) -> bool:
    """Tell, in compiled code, whether two lists, deques or ranges have the same items."""
    return len(left) == len(right) and all(
        alike(at(left, index), at(right, index)) for index in range(len(left))
    )


def _ordered_sequences(operator: Runtime, left: Runtime, right: Runtime) -> Runtime:
    """Order two sequences, in compiled code: by their first items that differ, or by length."""
    for index in range(min(len(left), len(right))):
        if not alike(at(left, index), at(right, index)):
            return operator(at(left, index), at(right, index))
    return operator(len(left), len(right))


def _equal_dicts(left: Runtime, right: Runtime) -> bool:
    """Tell, in compiled code, whether two dicts have the same keys with the same values."""
    return len(left) == len(right) and all(
        key in right and alike(value, right[key]) for key, value in left.items()
    )


def _compared_sets(operator: Runtime, left: Runtime, right: Runtime) -> bool:
    """Compare two sets by `==`, `<=` or their like, in compiled code.

    Their sizes must compare in the same way, and the smaller must lie within the other.
    """
    if not operator(len(left), len(right)):
        return False
    return left._lies_within(right) if len(left) <= len(right) else right._lies_within(left)


def _search(values: Runtime, item: Runtime) -> bool:
    """Tell, in compiled code, whether an item is among those that a loop over `values` gives."""
    return any(alike(candidate, item) for candidate in values)


def _search_array(values: Runtime, item: Runtime) -> bool:
    """Tell, in compiled code, whether any element of an array equals the item."""
    return bool((values == item).any())


# Containers.


def contains(emitter: Emitter, container: Value, item: Value) -> Value:
    """Return `item in container`."""
    container = emitter.require_not_none(container, "searched")
    container = strings.as_characters(emitter, container)
    if classes.has(emitter, container, "__contains__"):
        answer = calls.method(emitter, container, "__contains__", item)
        return truth(emitter, answer)
    if is_array(container):
        return calls.run(emitter, _search_array, container, item)
    if isinstance(container.type, Static) and not enums.is_member(item):
        foreign.unproven(
            f"A search of {describe_type(container.type)} for {describe_type(item.type)}"
        )
    if is_tuple(container.type):
        return _tuple_contains(emitter, container, item)
    return calls.run(emitter, _search, container, item)


def _tuple_contains(emitter: Emitter, packed: Value, item: Value) -> Value:
    """Return `item in packed` for a tuple, with a comparison written out for each of its items."""
    is_found = emitter.literal(False)
    for candidate in emitter.items(packed):
        matches = functools.partial(_alike, emitter, candidate, item)
        if is_number(candidate.type) or isinstance(candidate.type, String):
            # These are cheap to compare, so no branch skips them after a match.
            is_found = operators.binary(emitter, op.or_, is_found, matches())
        else:
            is_found = emitter.choose(is_found, lambda: emitter.literal(True), matches)
    return is_found


def _family_of(value: Value) -> Family | None:
    """Return the classes of container that a value can be compared with, or None if it is none."""
    value_classes = {tuple} if is_tuple(value.type) else python_classes(value.type)
    if not value_classes:
        return None
    for family in _FAMILIES:
        if value_classes <= family:
            return family
    return None


def _compare_containers(
    emitter: Emitter, operator: Operator, left: Value, right: Value
) -> Value | None:
    """Compare two containers of one family. Return None for other values, or if they have no order.

    The operator is not `!=`, which the caller turns into `==`.
    """
    family = _family_of(left)
    if family is None or family != _family_of(right):
        return None
    if is_tuple(left.type) and is_tuple(right.type):
        return _compare_in_order(emitter, operator, emitter.items(left), emitter.items(right))
    if set in family:
        return calls.run(emitter, _compared_sets, emitter.static(operator), left, right)
    if python_classes(left.type) == python_classes(right.type) == {collections.Counter}:
        foreign.unproven("A comparison of two Counters")
    if operator is op.eq:
        are_equal = _equal_dicts if dict in family else _equal_sequences
        return calls.run(emitter, are_equal, left, right)
    if dict in family or range in family:
        return None
    return calls.run(emitter, _ordered_sequences, emitter.static(operator), left, right)


def _compare_in_order(
    emitter: Emitter, operator: Operator, left: list[Value], right: list[Value]
) -> Value:
    """Compare the items of two tuples as Python does: by the first that differ, else by length."""
    cannot_be_equal = operator is op.eq and len(left) != len(right)
    if not left or not right or cannot_be_equal:
        return emitter.literal(operator(len(left), len(right)))

    def compare_the_rest() -> Value:
        return _compare_in_order(emitter, operator, left[1:], right[1:])

    def compare_the_first() -> Value:
        if operator is op.eq:
            return emitter.literal(False)
        return compare(emitter, operator, left[0], right[0])

    first_are_alike = _alike(emitter, left[0], right[0])
    return emitter.choose(first_are_alike, compare_the_rest, compare_the_first)


# Equality and order.


def compare(emitter: Emitter, operator: Operator, left: Value, right: Value) -> Value:
    """Apply `==`, `!=`, `<`, `<=`, `>` or `>=` to any two values."""
    folded = operators.fold_constants(emitter, operator, left, right)
    if folded is not None:
        return folded
    if is_number(left.type) and is_number(right.type):
        if emitter.under_numba:
            return foreign.call(emitter, operator, [left, right])
        return scalars.compare(emitter, operator, left, right)
    if is_array(emitter.unwrapped(left)) or is_array(emitter.unwrapped(right)):
        return elementwise.apply_operator(
            emitter, operator, emitter.require_not_none(left), emitter.require_not_none(right)
        )
    if _has_cases(left) or _has_cases(right):
        return _case_by_case(emitter, functools.partial(compare, emitter, operator), left, right)
    result = _ask_both_operands(emitter, operator, left, right)
    if result is not None:
        return result
    return _compare_built_in(emitter, operator, left, right)


def _ask_both_operands(
    emitter: Emitter, operator: Operator, left: Value, right: Value
) -> Value | None:
    """Compare by a method of either operand's, such as `__lt__`. Return None if neither has one.

    As in Python the left one is asked first, unless the right one is of a subclass of its class.
    """
    ask_left = functools.partial(_ask_operand, emitter, operator, left, right)
    ask_right = functools.partial(_ask_operand, emitter, _MIRRORED[operator], right, left)
    left_class = class_of(left.type)
    right_class = class_of(right.type)
    classes_differ = left_class and right_class and left_class is not right_class
    if classes_differ and issubclass(right_class, left_class):
        return ask_right() or ask_left()
    return ask_left() or ask_right()


def _ask_operand(emitter: Emitter, operator: Operator, owner: Value, other: Value) -> Value | None:
    """Compare by the owner's method. Return None where Python's would give NotImplemented."""
    if is_twin(owner.type):
        return None
    name = operators.dunder(operator)
    if classes.has_generated_method(emitter, owner, name):
        if class_of(other.type) is not owner.type.cls:
            return None
        owner_fields = compared_fields(emitter, owner, name)
        other_fields = compared_fields(emitter, other, name)
        return _compare_in_order(emitter, operator, owner_fields, other_fields)
    if classes.has(emitter, owner, name):
        return calls.method(emitter, owner, name, other)
    if operator is op.ne:
        are_equal = _ask_operand(emitter, op.eq, owner, other)
        if are_equal is not None:
            return negated(emitter, truth(emitter, are_equal))
    return None


def compared_fields(emitter: Emitter, instance: Value, method_name: str) -> list[Value]:
    """Return the fields of a dataclass that a generated method, such as `__eq__`, looks at.

    If the method is inherited, those are the fields of the base that has it.
    """
    bases = instance.type.cls.__mro__
    defining_class = next(base for base in bases if method_name in vars(base))
    names = [field.name for field in dataclasses.fields(defining_class) if field.compare]
    return [calls.attribute(emitter, instance, name) for name in names]


def _compare_built_in(emitter: Emitter, operator: Operator, left: Value, right: Value) -> Value:
    """Compare two values for which no method of the user's has an answer."""
    if operator is op.ne:
        are_equal = _compare_built_in(emitter, op.eq, left, right)
        return negated(emitter, truth(emitter, are_equal))
    if operator is op.eq and isinstance(left.type, EnumMember) and left.type == right.type:
        return _same_bits(emitter, left, right)

    # A member of an enum that is also a string or a float compares as that.
    plain_left = enums.as_plain_value(emitter, left)
    plain_right = enums.as_plain_value(emitter, right)
    if plain_left is not left or plain_right is not right:
        return compare(emitter, operator, plain_left, plain_right)

    if _both_are(String, left, right):
        return strings.compare(emitter, SIGNS[operator], left, right)
    if operator is op.eq and _both_are(Static, left, right):
        return emitter.literal(bool(left.type.value == right.type.value))
    if operator is op.eq and _both_are(FunctionValue, left, right):
        return _equal_functions(emitter, left, right)
    result = _compare_containers(emitter, operator, left, right)
    if result is not None:
        return result
    return _compare_by_default(emitter, operator, left, right)


def _equal_functions(emitter: Emitter, left: Value, right: Value) -> Value:
    """Return whether two function values are equal: one function, bound to one object."""
    definitions = [*left.type.options, *right.type.options]
    if any(definition.outer for definition in definitions):
        foreign.unproven("A comparison of nested functions")

    def have_same_receiver() -> Value:
        return identical(emitter, emitter.receiver(left), emitter.receiver(right))

    is_same_function = _same_function(emitter, left, right)
    return emitter.choose(is_same_function, have_same_receiver, lambda: is_same_function)


def _compare_by_default(emitter: Emitter, operator: Operator, left: Value, right: Value) -> Value:
    """Compare two values that no rule relates: `==` is identity, and an order is a TypeError.

    If either may have a rule that the compiler does not know, the comparison is left to Numba under
    `numba.njit`, and elsewhere the model is left to Python.
    """
    sign = SIGNS[operator]
    operands = f"{describe_type(left.type)} and {describe_type(right.type)}"
    rules_are_known = _has_only_known_rules(left) and _has_only_known_rules(right)
    if operators.may_broadcast(left, right) or not rules_are_known:
        subject = f"The comparison {sign} of {operands}"
        if not emitter.under_numba:
            foreign.unproven(subject)
        return foreign.call(emitter, operator, [left, right], name=subject)
    if operator is not op.eq:
        emitter.fail(TypeError, f"'{sign}' cannot order {operands}")
    if _both_are(Instance, left, right):
        return _same_bits(emitter, left, right)
    return emitter.literal(left.type == right.type == NONE)


def _has_only_known_rules(value: Value) -> bool:
    """Tell whether this file covers every way in which the value can equal another in Python."""
    value_type = value.type
    if isinstance(value_type, Static):
        return _has_default_equality(type(value_type.value))
    if is_twin(value_type) and _family_of(value) is None:
        return isinstance(value_type, Instance) and is_told_by_identity(value_type)
    return bool(python_classes(value_type))


def is_told_by_identity(object_type: Instance) -> bool:
    """Tell whether, in Python, an object of this type is equal only to itself."""
    possible_classes = python_classes(object_type)
    return bool(possible_classes) and all(map(_has_default_equality, possible_classes))


def _has_default_equality(cls: type) -> bool:
    """Tell whether a class inherits `__eq__` from `object`."""
    return cls.__eq__ is object.__eq__  # type: ignore[comparison-overlap]
