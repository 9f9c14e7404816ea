"""`isinstance` and `hasattr`, which are mostly answered while compiling, from a value's type."""

from __future__ import annotations

import abc
from collections.abc import Iterable
from types import MemberDescriptorType

from numba import types

from distsim.compiler.codegen import calls, classes, foreign, objects
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    FunctionValue,
    Instance,
    Static,
    Value,
    class_of,
    describe_type,
    is_library_class,
    is_tuple,
    is_twin,
    python_classes,
)
from distsim.compiler.library import enums
from distsim.compiler.library.aliases import StandIns

# With these, `isinstance` looks only at an object's class. A protocol's check looks at the object.
_CHECKS_BY_CLASS = (type.__instancecheck__, abc.ABCMeta.__instancecheck__)


def _ask_case_by_case(
    emitter: Emitter, function: Macro, value: Value, argument: Value
) -> Value | None:
    """Write `function(value, argument)` with a branch for each thing that the value may be.

    That is needed for a value that may be None, or an object of one of several classes. For any
    other, write nothing and return None.
    """

    def ask(narrowed: Value) -> Value:
        return calls.run(emitter, function, narrowed, argument)

    if isinstance(value.type, types.Optional):
        present = emitter.unwrapped(value)
        return emitter.choose(
            emitter.is_not_none(value),
            lambda: ask(present),
            lambda: ask(emitter.literal(None)),
        )
    if classes.is_mixed(value):
        return classes.by_class(emitter, value, ask)
    return None


def _agreed_answer(emitter: Emitter, answers: Iterable[bool], question: str, value: Value) -> Value:
    """Return the answer that all the classes which a value may have give, or refuse to compile."""
    distinct_answers = set(answers)
    if len(distinct_answers) == 1:
        return emitter.literal(distinct_answers.pop())
    class_names = sorted(cls.__name__ for cls in python_classes(value.type))
    candidates = " or ".join(class_names) or describe_type(value.type)
    raise Unproven(
        f"{question} cannot be answered for what may be {candidates}.",
        "Test its value, or convert it with int(…) or float(…).",
    )


def _listed_classes(emitter: Emitter, classes: Value) -> tuple[type, ...]:
    """Return the classes in the second argument of `isinstance`, which may nest them in tuples."""
    if is_tuple(classes.type):
        listed: list[type] = []
        for item in emitter.items(classes):
            listed.extend(_listed_classes(emitter, item))
        return tuple(listed)

    cls = classes.type.value if isinstance(classes.type, Static) else None
    if not isinstance(cls, type):
        raise CompileError(
            "isinstance() needs classes that are written out.", "Use a tuple of them."
        )
    if type(cls).__instancecheck__ not in _CHECKS_BY_CLASS:
        foreign.unproven(f"isinstance() of {cls.__name__}")
    return (cls,)


@macro
def _isinstance(emitter: Emitter, value: Value, classes: Value, /) -> Value:
    """Stand in for `isinstance`. A twin counts as the class of Python's that it replaces."""
    answer = _ask_case_by_case(emitter, _isinstance, value, classes)
    if answer is not None:
        return answer

    wanted = _listed_classes(emitter, classes)
    if all(is_library_class(cls) for cls in wanted):  # the library asks about its own twins
        compiled_class = class_of(value.type) or object
        return emitter.literal(issubclass(compiled_class, wanted))

    possible_classes = python_classes(value.type)
    if emitter.definition.trusted and not possible_classes:
        return emitter.literal(False)
    answers = [issubclass(cls, wanted) for cls in possible_classes]
    return _agreed_answer(emitter, answers, "isinstance()", value)


def _object_has(emitter: Emitter, value: Value, name: str) -> Value:
    """Tell whether an object has an attribute: a member of its class, or a field that is set."""
    member = classes.lookup(emitter, value.type.cls, name)
    if isinstance(member, property):
        if not emitter.definition.trusted:  # Python would run it, with its errors and its effects
            foreign.unproven("hasattr() of a property")
        return emitter.literal(True)

    may_be_field = member is classes.ABSENT or isinstance(member, MemberDescriptorType)
    if may_be_field and name not in vars(object):
        return objects.is_set(emitter, value, name)
    return emitter.literal(True)


def _twin_has_property(emitter: Emitter, value: Value, name: str) -> bool:
    """Tell whether a value is a twin with a property, for what its original may keep in a field."""
    if not is_twin(value.type) or len(python_classes(value.type)) != 1:
        return False
    member = classes.lookup(emitter, class_of(value.type), name)
    return isinstance(member, property)


def _class_defines(cls: type, name: str) -> bool:
    """Tell whether a class or one of its bases has a member. Those of its metaclass don't count."""
    return any(name in vars(base) for base in cls.__mro__)


@macro
def _hasattr(emitter: Emitter, value: Value, name: Value, /) -> Value:
    """Stand in for `hasattr`, for a name that is known while compiling."""
    attribute = calls.known_string(name)
    if attribute is None:
        raise CompileError("hasattr() needs a name that is written out.")
    answer = _ask_case_by_case(emitter, _hasattr, value, name)
    if answer is not None:
        return answer

    # The user's code must not see the fields that only a twin has.
    sees_fields = emitter.definition.trusted or not classes.is_replica(value)
    if isinstance(value.type, Instance) and sees_fields:
        return _object_has(emitter, value, attribute)
    if isinstance(value.type, Static | FunctionValue):
        foreign.unproven(f"hasattr() of {describe_type(value.type)}")
    if enums.is_member(value):
        return enums.per_member(emitter, value, lambda member: hasattr(member, attribute))
    if _twin_has_property(emitter, value, attribute):
        return emitter.literal(True)
    answers = [_class_defines(cls, attribute) for cls in python_classes(value.type)]
    return _agreed_answer(emitter, answers, "hasattr()", value)


STAND_INS: StandIns = {isinstance: _isinstance, hasattr: _hasattr}
