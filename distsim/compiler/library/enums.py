"""The members of enums. What Python would say of one is looked up in a table of them all."""

from __future__ import annotations

import enum
import operator
from collections.abc import Callable
from typing import Any

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, computed, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import INT, Member, Value, named, python_classes


def is_member(value: Value) -> bool:
    """Tell whether it is sure to be a member of one enum."""
    classes = python_classes(value.kind)
    return len(classes) == 1 and all(issubclass(cls, enum.Enum) for cls in classes)


def _place_of(members: Any, member: int) -> int:
    return next(place for place, candidate in enumerate(members) if candidate == member)


def per_member(e: Emitter, member: Value, function: Callable[[Any], object]) -> Value:
    """Return what a function gives for a member. It is called for each while compiling."""
    (cls,) = python_classes(member.kind)
    members: list[Any] = [*cls]  # type: ignore[misc]
    if isinstance(member.kind, Member):
        place = Value(INT, member.code)
    else:
        place = calls.run(e, _place_of, calls.constant(e, (*members,)), member)
    table = e.pack([calls.constant(e, function(candidate)) for candidate in members])
    return calls.run(e, operator.getitem, table, place)


def as_mixed_in(e: Emitter, value: Value) -> Value:
    """Return a member that is also a string or a float as that, and anything else as it is."""
    if isinstance(value.kind, Member) and issubclass(value.kind.enum_class, str | float):
        plain = str.__str__ if issubclass(value.kind.enum_class, str) else float
        return per_member(e, value, plain)
    return value


def _with_value(members: Any, value: Any) -> Any:
    for member in members:
        if member == value or member.value == value:
            return member
    raise ValueError(f"{value!r} is the value of no member of the enum")


@macro
def _member(e: Emitter, cls: Value, value: Value) -> Value:
    return calls.run(e, _with_value, calls.constant(e, (*cls.kind.value,)), value)


def _field(name: str) -> Any:
    def write(e: Emitter, member: Value) -> Value:
        if not is_member(member):
            raise Unproven(f'"{name}" of {named(member.kind)} of several enums is not compiled.')
        return per_member(e, member, operator.attrgetter(name))

    return computed(write)


STAND_INS: dict[Any, Any] = {
    enum.EnumMeta: _member,
    (enum.Enum, "name"): _field("name"),
    (enum.Enum, "value"): _field("value"),
}
