"""The members of enums. What Python would say of one is looked up in a table of them all."""

from __future__ import annotations

import enum
import operator
from collections.abc import Callable

from distsim.compiler.codegen import calls, constants
from distsim.compiler.codegen.emitter import Emitter, computed, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import INT, EnumMember, Value, describe_type, python_classes
from distsim.compiler.library.aliases import Function, Item, Object, StandIns


def is_member(value: Value) -> bool:
    """Tell whether a value is sure to be a member of one particular enum."""
    classes = python_classes(value.type)
    return len(classes) == 1 and all(issubclass(cls, enum.Enum) for cls in classes)


def _place_of(members: tuple[int, ...], member: int) -> int:
    """Return the index of a member among all those of an enum whose members are ints."""
    return next(place for place, candidate in enumerate(members) if candidate == member)


def per_member(emitter: Emitter, member: Value, function: Callable[[Object], object]) -> Value:
    """Write `function(member)`, for a Python function and a member that is known only at run time.

    The function is called for every member while compiling, and the code looks up its result.
    """
    (enum_class,) = python_classes(member.type)
    members: tuple[enum.Enum, ...] = tuple(enum_class)  # type: ignore[arg-type]
    if isinstance(member.type, EnumMember):  # it is held as its place
        place = Value(INT, member.code)
    else:  # it is held as the int that it is
        all_members = constants.constant(emitter, members)
        place = calls.run(emitter, _place_of, all_members, member)
    results = [constants.constant(emitter, function(candidate)) for candidate in members]
    return calls.run(emitter, operator.getitem, emitter.pack(results), place)


def as_plain_value(emitter: Emitter, value: Value) -> Value:
    """Return a member that is also a string or a float as just that, and all else as it is."""
    if not isinstance(value.type, EnumMember):
        return value
    if issubclass(value.type.enum_class, str):
        return per_member(emitter, value, str.__str__)  # `str` itself may give the member's name
    if issubclass(value.type.enum_class, float):
        return per_member(emitter, value, float)
    return value


def _member_with_value(members: tuple[enum.Enum, ...], value: Item) -> enum.Enum:
    """Return the member that has this value, or that is itself the value."""
    for member in members:
        if member == value or member.value == value:
            return member
    raise ValueError(f"{value!r} is the value of no member of the enum")


@macro
def _member(emitter: Emitter, cls: Value, value: Value) -> Value:
    """Stand in for calling the class of an enum, as in `Colour(2)`."""
    members = constants.constant(emitter, tuple(cls.type.value))
    return calls.run(emitter, _member_with_value, members, value)


def _attribute_stand_in(name: str) -> Function:
    """Make the stand-in of an attribute that every member has: "name" or "value"."""

    def write(emitter: Emitter, member: Value) -> Value:
        if not is_member(member):
            raise Unproven(
                f'"{name}" of {describe_type(member.type)} of several enums is not compiled.'
            )
        return per_member(emitter, member, operator.attrgetter(name))

    return computed(write)


STAND_INS: StandIns = {
    enum.EnumMeta: _member,
    (enum.Enum, "name"): _attribute_stand_in("name"),
    (enum.Enum, "value"): _attribute_stand_in("value"),
}
