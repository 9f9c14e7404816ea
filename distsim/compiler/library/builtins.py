"""Python's other functions over sequences and objects, and those of the module `operator`."""

from __future__ import annotations

import abc
import functools
import operator as op
from collections.abc import Iterable
from types import MemberDescriptorType
from typing import Any

from numba import types

from distsim.compiler.codegen import calls, comparisons, foreign, objects, operators
from distsim.compiler.codegen.comparisons import alike
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.codegen.scalars import SIGNS
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    Instance,
    Routine,
    Static,
    Value,
    class_of,
    is_library_class,
    is_tuple,
    is_twin,
    named,
    python_classes,
)
from distsim.compiler.library import enums, sets


@macro
def _sorted(e: Emitter, values: Value, /, **options: Value) -> Value:
    if issubclass(class_of(values.kind) or object, sets.FrozenSet) and "key" not in options:
        values = calls.method(e, values, "_members")
    calls.method(e, made := calls.run(e, list, values), "sort", **options)
    return made


def _for_each_class(e: Emitter, function: Macro, value: Value, question: Value) -> Value | None:
    """Ask a question of each class that a value may have, if it may be None or is mixed."""

    def ask(certain: Value) -> Value:
        return calls.run(e, function, certain, question)

    if isinstance(value.kind, types.Optional):
        given = functools.partial(ask, e.unwrapped(value))
        return e.choose(e.is_given(value), given, functools.partial(ask, e.literal(None)))
    return calls.by_class(e, value, ask) if calls.is_mixed(value) else None


def _agreed(e: Emitter, answers: Iterable[bool], question: str, value: Value) -> Value:
    """Return the answer that all the classes which a value may have give."""
    different = set(answers)
    if len(different) != 1:
        listed = " or ".join(sorted(cls.__name__ for cls in python_classes(value.kind)))
        what = f"{question} cannot be answered for what may be {listed or named(value.kind)}."
        raise Unproven(what, "Test its value, or convert it with int(…) or float(…).")
    return e.literal(different.pop())


def _classes(e: Emitter, classes: Value) -> tuple[Any, ...]:
    if is_tuple(classes.kind):
        return tuple(cls for item in e.items(classes) for cls in _classes(e, item))
    cls = classes.kind.value if isinstance(classes.kind, Static) else None
    if not isinstance(cls, type):
        raise CompileError(
            "isinstance() needs classes that are written out.", "Use a tuple of them."
        )
    by_class_alone = type(cls).__instancecheck__ in (
        type.__instancecheck__,
        abc.ABCMeta.__instancecheck__,
    )
    if not by_class_alone:
        foreign.unproven(f"isinstance() of {cls.__name__}")
    return (cls,)


@macro
def _isinstance(e: Emitter, value: Value, classes: Value, /) -> Value:
    if answer := _for_each_class(e, _isinstance, value, classes):
        return answer
    wanted = _classes(e, classes)
    if all(map(is_library_class, wanted)):
        return e.literal(issubclass(class_of(value.kind) or object, wanted))
    if e.definition.trusted and not python_classes(value.kind):
        return e.literal(False)
    answers = [issubclass(cls, wanted) for cls in python_classes(value.kind)]
    return _agreed(e, answers, "isinstance()", value)


def _object_has(e: Emitter, value: Value, name: str) -> Value:
    found = calls.lookup(e, value.kind.cls, name)
    if isinstance(found, property):  # its errors, and what it changes, are Python's too
        if not e.definition.trusted:
            foreign.unproven("hasattr() of a property")
    elif found is calls.ABSENT or isinstance(found, MemberDescriptorType):
        return e.literal(True) if name in vars(object) else objects.is_set(e, value, name)
    return e.literal(True)


def _is_property(e: Emitter, value: Value, name: str) -> bool:
    """Tell whether a twin has a property for what the original may keep in a field."""
    return isinstance(calls.lookup(e, class_of(value.kind), name), property)


@macro
def _hasattr(e: Emitter, value: Value, name: Value, /) -> Value:
    if (text := calls.text_of(name)) is None:
        raise CompileError("hasattr() needs a name that is written out.")
    if answer := _for_each_class(e, _hasattr, value, name):
        return answer
    kind = value.kind
    if isinstance(kind, Instance) and (e.definition.trusted or not calls.is_replica(value)):
        return _object_has(e, value, text)
    if isinstance(kind, Static | Routine):
        foreign.unproven(f"hasattr() of {named(kind)}")
    if enums.is_member(value):
        return enums.per_member(e, value, lambda member: hasattr(member, text))
    if is_twin(kind) and len(python_classes(kind)) == 1 and _is_property(e, value, text):
        return e.literal(True)
    answers = [any(text in vars(base) for base in cls.__mro__) for cls in python_classes(kind)]
    return _agreed(e, answers, "hasattr()", value)


@macro
def _bool(e: Emitter, value: Value | None = None, /) -> Value:
    return operators.truth(e, value or e.literal(False))


@macro
def _tuple(e: Emitter, values: Value, /) -> Value:
    if not is_tuple(values.kind):
        raise CompileError("A tuple whose length varies cannot be compiled.", "Use a list.")
    return e.pack(e.items(values))


def _place_in_tuple(items: tuple[Any, ...], item: Any, /) -> int:
    for place in range(len(items)):
        if alike(items[place], item):
            return place
    raise ValueError(f"{item} is not in the tuple")


@macro
def _divmod(e: Emitter, a: Value, b: Value, /) -> Value:
    if class_of(e.unwrapped(a).kind) or class_of(e.unwrapped(b).kind):
        foreign.unproven("divmod() of an object")
    return e.pack([operators.binary(e, operator, a, b) for operator in (op.floordiv, op.mod)])


def _binary(operator: Any) -> Macro:
    write = comparisons.compare if operator in SIGNS else operators.binary
    return Macro(lambda e, a, b, /: write(e, operator, a, b), operator.__name__)


def _unary(operator: Any) -> Macro:
    return Macro(lambda e, a, /: operators.unary(e, operator, a), operator.__name__)


_BINARY = "add and_ floordiv lshift matmul mod mul or_ pow rshift sub truediv xor"
STAND_INS: dict[Any, Any] = {
    len: macro(operators.length),
    bool: _bool,
    tuple: _tuple,
    sorted: _sorted,
    any: lambda values, /: any(item for item in values),
    all: lambda values, /: all(item for item in values),
    abs: _unary(op.abs),
    pow: _binary(op.pow),
    divmod: _divmod,
    isinstance: _isinstance,
    hasattr: _hasattr,
    op.getitem: macro(operators.get_item),
    (tuple, "index"): Macro(lambda e, *given: calls.run(e, _place_in_tuple, *given), "index"),
    **{operator: _binary(operator) for operator in SIGNS},
    **{getattr(op, name): _binary(getattr(op, name)) for name in _BINARY.split()},
    **{operator: _unary(operator) for operator in (op.neg, op.pos, op.invert, op.abs)},
}
