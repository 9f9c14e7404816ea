"""Twins of the methods of `OrderedDict`. It is copied as a dict, though its subclasses are not."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import has_copied_fields, is_same, once
from distsim.compiler.dynamic.twins.mappings import pairs_in
from distsim.compiler.dynamic.twins.registry import twin_of

_SAME_AS_A_DICTS = (
    "__iter__ __reversed__ __setitem__ __delitem__ keys values items pop setdefault clear"
)


def _like_a_dicts(name: str) -> Callable[..., Any]:
    """Return the twin of a method that does what a dict's does."""
    original = vars(OrderedDict)[name]
    plain = vars(dict)[name]

    def method(self: Any, /, *arguments: object) -> Any:
        if has_copied_fields(self):
            return plain(self, *arguments)
        return in_python(original, self, *arguments)

    return method


for method_name in _SAME_AS_A_DICTS.split():
    twin_of(vars(OrderedDict)[method_name])(_like_a_dicts(method_name))


@twin_of(OrderedDict.__init__, OrderedDict.update)
def _update(self: Any, source: Any = (), /, **keywords: object) -> None:
    """Stand in for `update`."""
    for key, value in pairs_in(source):
        self[key] = value
    for key, value in keywords.items():
        self[key] = value


@twin_of(OrderedDict.popitem)
def _pop_item(self: Any, /, last: bool = True) -> object:
    """Stand in for `popitem`."""
    if not has_copied_fields(self) or not self:
        return in_python(OrderedDict.popitem, self, last)
    if last:
        return dict.popitem(self)
    key = next(iter(self))
    return key, dict.pop(self, key)


@twin_of(OrderedDict.move_to_end)
def _move_to_end(self: Any, /, key: object, last: bool = True) -> None:
    """Stand in for `move_to_end`."""
    if not has_copied_fields(self) or key not in self:
        return in_python(OrderedDict.move_to_end, self, key, last)
    is_sole_form = type(key) is str or once(_is_equal_only_to_itself, type(key))
    if not is_sole_form:  # since 1 must stay 1, though it is asked for as 1.0
        key = next(stored for stored in self if is_same(stored, key))
    moved = {key: dict.pop(self, key)}
    if not last:
        moved.update(dict.items(self))
        dict.clear(self)
    dict.update(self, moved)
    return None


def _is_equal_only_to_itself(cls: Any) -> bool:
    """Tell whether a class leaves `==` as `object` has it."""
    return cls.__eq__ is object.__eq__


@twin_of(OrderedDict.__eq__)
def _is_equal(self: Any, other: object, /) -> Any:
    """Stand in for `==`, which minds the order only between two of them."""
    is_equal = dict.__eq__(self, other)
    if is_equal is True and isinstance(other, OrderedDict):
        return list(self) == list(other)
    return is_equal


@twin_of(OrderedDict.__ne__)
def _is_unequal(self: Any, other: object, /) -> Any:
    """Stand in for `!=`."""
    return not _is_equal(self, other) if isinstance(other, dict) else NotImplemented


@twin_of(OrderedDict.copy)
def _copy(self: Any, /) -> object:
    """Stand in for `copy`."""
    return OrderedDict(self) if has_copied_fields(self) else in_python(OrderedDict.copy, self)
