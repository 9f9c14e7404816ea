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

from distsim.compiler.codegen import calls, foreign, scalars
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.codegen.operators import binary, broadcasts, dunder, folded, negated, truth
from distsim.compiler.codegen.scalars import SIGNS, Operator
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import (
    BOOL,
    FLOAT,
    INT,
    NONE,
    Instance,
    Member,
    Routine,
    Static,
    Text,
    Value,
    class_of,
    is_number,
    is_tuple,
    is_twin,
    named,
    python_classes,
    storage,
)
from distsim.compiler.library import enums, texts
from distsim.compiler.library.arrays import elementwise
from distsim.compiler.library.arrays.views import is_array
from distsim.compiler.library.sequences import at

Test = Callable[[Value, Value], Value]
_SWAPPED = {op.lt: op.gt, op.le: op.ge, op.gt: op.lt, op.ge: op.le, op.eq: op.eq, op.ne: op.ne}
# Containers can be equal or ordered only within one of these families.
_FAMILIES: list[tuple[type, ...]] = [
    (list,),
    (tuple,),
    (collections.deque,),
    (range,),
    (dict, collections.defaultdict, collections.Counter),
    (set, frozenset),
]


def _each_case(e: Emitter, test: Test, a: Value, b: Value) -> Value | None:
    """Apply a test for each class that a value may have, if one may be None or is mixed."""
    for value, rest in (a, lambda x: test(x, b)), (b, lambda x: test(a, x)):
        if isinstance(value.kind, types.Optional):
            given = functools.partial(rest, e.unwrapped(value))
            return e.choose(e.is_given(value), given, functools.partial(rest, e.literal(None)))
        if calls.is_mixed(value):
            return calls.by_class(e, value, rest)
    return None


def _same_word(e: Emitter, a: Value, b: Value) -> Value:
    return Value(BOOL, e.builder.icmp_unsigned("==", a.code, b.code))


# Identity.


def identical(e: Emitter, a: Value, b: Value) -> Value:
    if NONE in (a.kind, b.kind):
        return negated(e, e.is_given(b if a.kind == NONE else a))
    if isinstance(a.kind, Instance) and isinstance(b.kind, Instance):
        return _same_word(e, a, b)
    if result := _each_case(e, functools.partial(identical, e), a, b):
        return result
    first, second = python_classes(a.kind), python_classes(b.kind)
    if first and second and not first & second:
        return e.literal(False)
    if isinstance(a.kind, Static) and isinstance(b.kind, Static):
        return e.literal(a.kind == b.kind)
    if first == second and (first == {bool} or first == {np.bool_} or enums.is_member(a)):
        return _same_word(e, a, b)
    if isinstance(a.kind, Routine) and isinstance(b.kind, Routine):
        if a.kind.receiver == b.kind.receiver == NONE:
            return _same_function(e, a, b)
    elif e.under_numba:
        return foreign.call(e, op.is_, [a, b])
    raise Unproven(
        f'Whether {named(a.kind)} "is" {named(b.kind)} depends on how Python made them.',
        "Compare them with ==.",
    )


def _same_function(e: Emitter, a: Value, b: Value) -> Value:
    tags = [Value(INT, e.builder.extract_value(routine.code, 0)) for routine in (a, b)]
    return _same_word(e, *tags)


def _alike(e: Emitter, a: Value, b: Value) -> Value:
    """Tell whether a container takes two items for the same: if they are one object, or equal."""
    if result := _each_case(e, functools.partial(_alike, e), a, b):
        return result
    if is_array(a) or is_array(b):
        foreign.unproven("A search or comparison among arrays")
    if storage(a.kind) == storage(b.kind) == FLOAT and not e.under_numba:
        are_numbers = [e.builder.fcmp_ordered("==", x.code, x.code) for x in (a, b)]
        doubt = "a container takes two NaNs for the same only if they are one object."
        e.require_sure(e.builder.or_(*are_numbers), doubt)

    def equal() -> Value:
        return truth(e, compare(e, op.eq, a, b))

    if isinstance(a.kind, Instance) and isinstance(b.kind, Instance):
        return e.choose(_same_word(e, a, b), lambda: e.literal(True), equal)
    return equal()


alike = macro(_alike)


# Containers.


def _in_order(e: Emitter, operator: Operator, a: list[Value], b: list[Value]) -> Value:
    """Tuples compare as their first items that differ do."""
    if not a or not b or (operator is op.eq and len(a) != len(b)):
        return e.literal(operator(len(a), len(b)))
    return e.choose(
        _alike(e, a[0], b[0]),
        lambda: _in_order(e, operator, a[1:], b[1:]),
        lambda: e.literal(False) if operator is op.eq else compare(e, operator, a[0], b[0]),
    )


def _equal_sequences(a: Any, b: Any) -> bool:
    return len(a) == len(b) and all(alike(at(a, i), at(b, i)) for i in range(len(a)))


def _ordered_sequences(operator: Any, a: Any, b: Any) -> Any:
    for place in range(min(len(a), len(b))):
        if not alike(at(a, place), at(b, place)):
            return operator(at(a, place), at(b, place))
    return operator(len(a), len(b))


def _equal_dicts(a: Any, b: Any) -> bool:
    return len(a) == len(b) and all(key in b and alike(value, b[key]) for key, value in a.items())


def _compared_sets(operator: Any, a: Any, b: Any) -> bool:
    """The sizes must compare as the sets are to, and the smaller must lie within the other."""
    if not operator(len(a), len(b)):
        return False
    return a._lies_within(b) if len(a) <= len(b) else b._lies_within(a)


def _family(value: Value) -> tuple[type, ...] | None:
    classes = {tuple} if is_tuple(value.kind) else python_classes(value.kind)
    return next((family for family in _FAMILIES if classes and classes <= {*family}), None)


def _compare_containers(e: Emitter, operator: Operator, a: Value, b: Value) -> Value | None:
    family = _family(a)
    if family is None or family != _family(b):
        return None
    if is_tuple(a.kind) and is_tuple(b.kind):
        return _in_order(e, operator, e.items(a), e.items(b))
    if set in family:
        return calls.run(e, _compared_sets, e.static(operator), a, b)
    if python_classes(a.kind) == python_classes(b.kind) == {collections.Counter}:
        foreign.unproven("A comparison of two Counters")
    if operator is op.eq:
        return calls.run(e, _equal_dicts if dict in family else _equal_sequences, a, b)
    if dict in family or range in family:
        return None
    return calls.run(e, _ordered_sequences, e.static(operator), a, b)


def _search(values: Any, item: Any) -> bool:
    return any(alike(candidate, item) for candidate in values)


def _search_array(values: Any, item: Any) -> bool:
    return bool((values == item).any())


def contains(e: Emitter, whole: Value, item: Value) -> Value:
    whole = e.given(whole, "searched")
    if calls.has(e, whole, "__contains__"):
        return truth(e, calls.method(e, whole, "__contains__", item))
    if is_array(whole):
        return calls.run(e, _search_array, whole, item)
    if isinstance(whole.kind, Static) and not enums.is_member(item):
        foreign.unproven(f"A search of {named(whole.kind)} for {named(item.kind)}")
    if not is_tuple(whole.kind):
        return calls.run(e, _search, whole, item)
    found = e.literal(False)
    for candidate in e.items(whole):
        if is_number(candidate.kind) or isinstance(candidate.kind, Text):
            found = binary(e, op.or_, found, _alike(e, candidate, item))
        else:
            is_this = functools.partial(_alike, e, candidate, item)
            found = e.choose(found, lambda: e.literal(True), is_this)
    return found


# Comparisons.


def compared_fields(e: Emitter, value: Value, method: str) -> list[Value]:
    """Return the fields that a method which `dataclass` wrote compares. It may be a base's."""
    owner = next(cls for cls in value.kind.cls.__mro__ if method in vars(cls))
    names = [field.name for field in dataclasses.fields(owner) if field.compare]
    return [calls.attribute(e, value, name) for name in names]


def _by_method(e: Emitter, operator: Operator, a: Value, b: Value) -> Value | None:
    """Return what the first's method gives, or None where Python's would give NotImplemented."""
    name = dunder(operator)
    if is_twin(a.kind):
        return None
    if calls.generates(e, a, name):
        if class_of(b.kind) is not a.kind.cls:
            return None
        fields = [compared_fields(e, value, name) for value in (a, b)]
        return _in_order(e, operator, *fields)
    if calls.has(e, a, name):
        return calls.method(e, a, name, b)
    if operator is op.ne and (equal := _by_method(e, op.eq, a, b)):
        return negated(e, truth(e, equal))
    return None


def compare(e: Emitter, operator: Operator, a: Value, b: Value) -> Value:
    if result := folded(e, operator, a, b):
        return result
    if is_number(a.kind) and is_number(b.kind):
        if e.under_numba:
            return foreign.call(e, operator, [a, b])
        return scalars.compared(e, operator, a, b)
    if is_array(e.unwrapped(a)) or is_array(e.unwrapped(b)):
        return elementwise.operated(e, operator, e.given(a), e.given(b))
    if result := _each_case(e, functools.partial(compare, e, operator), a, b):
        return result
    tries = [(operator, a, b), (_SWAPPED[operator], b, a)]
    first, second = class_of(a.kind), class_of(b.kind)
    if first and second and first is not second and issubclass(second, first):
        tries.reverse()
    for turned, owner, other in tries:
        if result := _by_method(e, turned, owner, other):
            return result
    return _compare_built_in(e, operator, a, b)


def _compare_built_in(e: Emitter, operator: Operator, a: Value, b: Value) -> Value:
    """Compare two values for which no method of the user's has an answer."""
    if operator is op.ne:
        return negated(e, truth(e, _compare_built_in(e, op.eq, a, b)))
    if operator is op.eq and isinstance(a.kind, Member) and a.kind == b.kind:
        return _same_word(e, a, b)
    plain = [enums.as_mixed_in(e, value) for value in (a, b)]
    if plain[0] is not a or plain[1] is not b:
        return compare(e, operator, *plain)
    if isinstance(a.kind, Text) and isinstance(b.kind, Text):
        return texts.compared(e, SIGNS[operator], a, b)
    if operator is op.eq and isinstance(a.kind, Static) and isinstance(b.kind, Static):
        return e.literal(bool(a.kind.value == b.kind.value))
    if operator is op.eq and isinstance(a.kind, Routine) and isinstance(b.kind, Routine):
        return _equal_routines(e, a, b)
    if result := _compare_containers(e, operator, a, b):
        return result
    if broadcasts(a, b) or not (_is_understood(a) and _is_understood(b)):
        name = f"The comparison {SIGNS[operator]} of {named(a.kind)} and {named(b.kind)}"
        if not e.under_numba:
            foreign.unproven(name)
        return foreign.call(e, operator, [a, b], name=name)
    if operator is not op.eq:
        e.fail(TypeError, f"'{SIGNS[operator]}' cannot order {named(a.kind)} and {named(b.kind)}")
    if isinstance(a.kind, Instance) and isinstance(b.kind, Instance):
        return _same_word(e, a, b)
    return e.literal(a.kind == b.kind == NONE)


def _is_understood(value: Value) -> bool:
    """Tell whether all the ways in which it can equal another value have been tried above."""
    kind = value.kind
    if isinstance(kind, Static):
        return type(kind.value).__eq__ is object.__eq__  # type: ignore[comparison-overlap]
    if is_twin(kind) and not _family(value):
        return isinstance(kind, Instance) and is_told_by_identity(kind)
    return bool(python_classes(kind))


def is_told_by_identity(kind: Instance) -> bool:
    classes = python_classes(kind)
    return bool(classes) and all(cls.__eq__ is object.__eq__ for cls in classes)  # type: ignore[comparison-overlap]


def _equal_routines(e: Emitter, a: Value, b: Value) -> Value:
    """Methods are equal if they are one function, bound to one object."""
    if any(option.outer for option in (*a.kind.options, *b.kind.options)):
        foreign.unproven("A comparison of nested functions")
    same = _same_function(e, a, b)
    return e.choose(same, lambda: identical(e, e.receiver(a), e.receiver(b)), lambda: same)
