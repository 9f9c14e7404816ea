"""Twins for named tuples and for enums, whose members stay foreign."""

from __future__ import annotations

import collections
import enum
import types
from collections.abc import Iterator
from typing import Any

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import once, stored_attribute
from distsim.compiler.dynamic.twins.generated import parameters_of, write_twin
from distsim.compiler.dynamic.twins.registry import (
    MAKERS,
    PREPARERS,
    attribute_twin_of,
    twin_in_class,
    twin_of,
)

_FIELD_CLASS = type(vars(collections.namedtuple("Sample", "field"))["field"])


def _prepare_named_tuple(cls: type) -> None:
    """Register the twin of the `__new__` that `namedtuple` has given a class."""
    original = getattr(vars(cls).get("__new__"), "__func__", None)
    if not isinstance(original, types.FunctionType):
        return
    if "_tuple_new" in original.__globals__ and original.__code__.co_name == "<lambda>":
        first, *fields = parameters_of(original)
        items = "".join(f"{field}," for field in fields)
        write_twin(original, [f"return __new__({first}, ({items}))"], __new__=tuple.__new__)


def _twin_of_field(field: Any) -> property:
    """Return the twin of the descriptor of a named tuple's field."""
    position = field.__reduce__()[1][0]
    item_at = tuple.__getitem__
    return property(lambda self: item_at(self, position))


PREPARERS.append(_prepare_named_tuple)
MAKERS[_FIELD_CLASS] = _twin_of_field


def _prepare_enum(cls: type) -> None:
    """Have each member stand in for the descriptor by which Python 3.11 may give it."""
    if not issubclass(cls, enum.Enum):
        return
    for name, member in cls.__members__.items():
        descriptor = vars(cls).get(name)
        is_inherited = any(name in vars(base) for base in cls.__mro__[1:])
        if isinstance(descriptor, enum.property) and not is_inherited:
            twin_in_class(descriptor, member)


PREPARERS.append(_prepare_enum)
MAKERS[enum.property] = lambda descriptor: None  # only those that are registered have twins


@attribute_twin_of(vars(enum.Enum)["value"])
def _value(self: enum.Enum) -> object:
    """Stand in for a member's `value`."""
    return stored_attribute(self, "_value_")


@attribute_twin_of(vars(enum.Enum)["name"])
def _name(self: enum.Enum) -> object:
    """Stand in for a member's `name`."""
    return stored_attribute(self, "_name_")


def _members(cls: Any) -> tuple[enum.Enum, ...]:
    """Return the members of an enum, without their aliases."""
    return tuple(enum.EnumType.__iter__(cls))


@twin_of(enum.EnumType.__iter__)
def _over_members(cls: type) -> Iterator[enum.Enum]:
    """Stand in for an enum's `__iter__`."""
    return iter(once(_members, cls))


@twin_of(enum.EnumType.__call__)
def _member_with(cls: type, value: object, /) -> enum.Enum:
    """Stand in for a call of an enum, which finds the member that has a value."""
    if type(value) is int or type(value) is str:
        for member in once(_members, cls):
            if stored_attribute(member, "_value_") == value:
                return member
    return in_python(enum.EnumType.__call__, cls, value)
