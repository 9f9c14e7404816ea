"""Twins of the rarer methods of dicts, and of what is written in C for their subclasses."""

from __future__ import annotations

import collections
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import is_same, special
from distsim.compiler.dynamic.twins.registry import twin_of

_NOT_GIVEN: Any = object()


def pairs_in(source: Any) -> Iterable[Any]:
    """Return the keys and values that `dict.update` takes from a mapping, or from pairs."""
    if isinstance(source, dict) and special(source, "__iter__") is dict.__iter__:
        return dict.items(source)
    if hasattr(source, "keys"):
        return ((key, source[key]) for key in list(source.keys()))
    return source


@twin_of(dict.__init__, dict.update)
def _update(self: Any, source: Any = _NOT_GIVEN, /, **keywords: Any) -> None:
    """Stand in for `dict.update`."""
    if source is not _NOT_GIVEN:
        for key, value in pairs_in(source):
            dict.__setitem__(self, key, value)
    for key, value in keywords.items():
        dict.__setitem__(self, key, value)


@twin_of(dict.__or__)
def _union(self: Any, other: Any, /) -> Any:
    """Stand in for `|` on dicts."""
    return {**self, **other} if type(self) is dict and type(other) is dict else NotImplemented


@twin_of(dict.__ior__)
def _updated(self: Any, other: Any, /) -> Any:
    """Stand in for `|=` on a dict."""
    dict.update(self, other)
    return self


@twin_of(dict.__eq__)
def _is_equal(self: Any, other: Any, /) -> Any:
    """Stand in for `==` on dicts."""
    if not isinstance(other, dict):
        return NotImplemented
    if dict.__len__(self) != dict.__len__(other):
        return False
    for key, value in dict.items(self):
        others = dict.get(other, key, _NOT_GIVEN)
        if others is _NOT_GIVEN or not is_same(value, others):
            return False
    return True


@twin_of(dict.__ne__)
def _is_unequal(self: Any, other: Any, /) -> Any:
    """Stand in for `!=` on dicts."""
    return not _is_equal(self, other) if isinstance(other, dict) else NotImplemented


def _from_keys(cls: Any, keys: Iterable[Any], value: object = None, /) -> Any:
    """Stand in for `dict.fromkeys`."""
    made = cls()
    for key in keys:
        made[key] = value
    return made


twin_of(vars(dict)["fromkeys"])(classmethod(_from_keys))


@twin_of(defaultdict.__init__)
def _initialise_with_factory(self: Any, factory: Any = None, /, *source: Any, **named: Any) -> None:
    """Stand in for a `defaultdict`'s `__init__`."""
    if factory is not None and not callable(factory):
        in_python(defaultdict, factory)
    object.__setattr__(self, "default_factory", factory)
    dict.update(self, *source, **named)


@twin_of(vars(defaultdict)["__missing__"])
def _missing(self: Any, key: object, /) -> object:
    """Stand in for a `defaultdict`'s `__missing__`."""
    factory = self.default_factory
    if factory is None:
        raise KeyError(key)
    value = factory()
    self[key] = value
    return value


@twin_of(defaultdict.copy, defaultdict.__copy__)
def _copy_with_factory(self: Any, /) -> object:
    """Stand in for a `defaultdict`'s `copy`."""
    return type(self)(self.default_factory, self)


@twin_of(vars(collections)["_count_elements"])
def _count_elements(counts: Any, items: Iterable[Any], /) -> None:
    """Stand in for the function by which a `Counter` counts."""
    for item in items:
        counts[item] = counts.get(item, 0) + 1
