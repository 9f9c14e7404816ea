"""The attributes of an object, wherever Python keeps them."""

from __future__ import annotations

import contextlib
import functools
from types import MemberDescriptorType
from typing import Any


def attributes(value: object) -> dict[str, Any]:
    """Return all that is set on an object, in its `__dict__` or in slots, by name."""
    by_name = dict(getattr(value, "__dict__", {}))
    for base in type(value).__mro__:
        if "__slots__" not in vars(base):
            continue
        for name, member in vars(base).items():
            if isinstance(member, MemberDescriptorType):
                with contextlib.suppress(AttributeError):  # the slot is empty
                    by_name.setdefault(name, member.__get__(value))
    return by_name


@functools.lru_cache(1024)
def cached_properties(cls: type) -> dict[str, type]:
    """Return the name of each `cached_property` of a class, with the class that defines it."""
    defining_classes = {}
    for base in reversed(cls.__mro__):  # so that a subclass overrides its bases
        for name in vars(base):
            defining_classes[name] = base
    return {
        name: base
        for name, base in defining_classes.items()
        if isinstance(vars(base)[name], functools.cached_property)
    }
