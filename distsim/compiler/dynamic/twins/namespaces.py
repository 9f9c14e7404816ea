"""Twins for what reads and writes an object's attributes as a dict."""

from __future__ import annotations

import functools
from collections.abc import ItemsView, Iterator, KeysView, ValuesView
from types import SimpleNamespace
from typing import Any

from distsim.compiler.dynamic.host.escapes import doubt, in_python
from distsim.compiler.dynamic.host.inquiries import (
    copy_of_fields,
    has_copied_fields,
    put_field,
    take_field,
)
from distsim.compiler.dynamic.twins.mappings import pairs_in
from distsim.compiler.dynamic.twins.registry import MAKERS, twin_of


class AttributeDict:
    """What compiled code has for the `__dict__` of a copied object.

    It passes for a dict, and Python is given the real one in its place.
    """

    __slots__ = ("_owner",)

    def __init__(self, owner: object) -> None:
        self._owner = owner

    def copy(self) -> dict[str, Any]:
        return copy_of_fields(self._owner)

    def __len__(self) -> int:
        return len(self.copy())

    def __iter__(self) -> Iterator[str]:
        return iter(self.copy())

    def __contains__(self, name: object) -> bool:
        return name in self.copy()

    def __getitem__(self, name: str) -> Any:
        return self.copy()[name]

    def get(self, name: str, default: object = None, /) -> Any:
        return self.copy().get(name, default)

    def keys(self: Any) -> KeysView[str]:
        return KeysView(self)

    def values(self: Any) -> ValuesView[Any]:
        return ValuesView(self)

    def items(self: Any) -> ItemsView[str, Any]:
        return ItemsView(self)

    def __setitem__(self, name: str, value: object) -> None:
        put_field(self._owner, name, value)

    def __delitem__(self, name: str) -> None:
        self.pop(name)

    def pop(self, name: str, /, *default: object) -> Any:
        value = self.copy().pop(name, *default)
        take_field(self._owner, name)
        return value

    def setdefault(self, name: str, default: object = None, /) -> Any:
        if name not in self:
            self[name] = default
        return self[name]

    def update(self, source: Any = (), /, **keywords: object) -> None:
        for name, value in dict(pairs_in(source), **keywords).items():
            self[name] = value

    def __ior__(self, source: Any) -> AttributeDict:
        self.update(source)
        return self

    def __eq__(self, other: object) -> bool:
        return self.copy() == (other.copy() if isinstance(other, AttributeDict) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __getattr__(self, name: str) -> Any:
        return in_python(getattr, self, name)


def attributes_of(owner: object) -> AttributeDict:
    """Stand in for the attribute `__dict__` of a copied object."""
    return AttributeDict(owner)


@twin_of(vars)
def _vars(*subject: object) -> object:
    """Stand in for `vars`."""
    if len(subject) != 1:
        doubt("calls vars() for its own variables")
    if not hasattr(subject[0], "__dict__"):
        return in_python(vars, subject[0])
    return subject[0].__dict__


@twin_of(SimpleNamespace.__init__)
def _initialise_namespace(self: SimpleNamespace, /, **attributes: object) -> None:
    """Stand in for a `SimpleNamespace`'s `__init__`."""
    if not has_copied_fields(self):
        return in_python(SimpleNamespace.__init__, self, **attributes)
    for name, value in attributes.items():
        put_field(self, name, value)
    return None


@twin_of(SimpleNamespace.__eq__)
def _is_equal_namespace(self: SimpleNamespace, other: object, /) -> Any:
    """Stand in for `==` on `SimpleNamespace`s."""
    return vars(self) == vars(other) if isinstance(other, SimpleNamespace) else NotImplemented


@twin_of(SimpleNamespace.__ne__)
def _is_unequal_namespace(self: SimpleNamespace, other: object, /) -> Any:
    """Stand in for `!=` on `SimpleNamespace`s."""
    return vars(self) != vars(other) if isinstance(other, SimpleNamespace) else NotImplemented


class _CachedProperty:
    """The twin of a `cached_property`."""

    def __init__(self, original: functools.cached_property[Any]) -> None:
        self._compute = original.func
        self._name = str(original.attrname)

    def __get__(self, instance: object, owner: type | None = None) -> object:
        if instance is None:
            return self
        attributes = instance.__dict__
        if self._name not in attributes:
            attributes[self._name] = self._compute(instance)
        return attributes[self._name]


MAKERS[functools.cached_property] = _CachedProperty
