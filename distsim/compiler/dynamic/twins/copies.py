"""Twins of `copy.copy` and `copy.deepcopy`, for plain containers and plain instances."""

from __future__ import annotations

import collections
import copy
import copyreg
import enum
import types
from typing import Any

import numpy as np

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import (
    address_of,
    copy_of_fields,
    has_copied_fields,
    once,
    put_field,
    special,
)
from distsim.compiler.dynamic.twins.registry import twin_of

_UNCHANGING = (str, float, int, bool, types.NoneType, types.FunctionType, type, range)
_HOOKS = ("__reduce_ex__", "__reduce__", "__getstate__", "__new__", "__getattribute__")
_EXTRA_HOOKS = ("__copy__", "__deepcopy__", "__setstate__", "__getattr__")
_NEW_HOOKS = ("__getnewargs__", "__getnewargs_ex__")
_UNUSUAL: Any = object()  # says that Python must make the whole copy


def _is_plain(cls: type) -> bool:
    """Tell whether Python copies an instance of a class by copying its `__dict__` alone."""
    has_slots = any(vars(base).get("__slots__") for base in cls.__mro__)
    has_hooks = any(getattr(cls, name) is not getattr(object, name) for name in _HOOKS)
    has_others = any(hasattr(cls, name) for name in _EXTRA_HOOKS + _NEW_HOOKS)
    return not (has_slots or has_hooks or has_others or cls in copyreg.dispatch_table)


def _holds_nothing(cls: type) -> bool:
    """Tell whether an instance of a library's class never refers to an object of the model's."""
    return issubclass(cls, np.number | np.bool_ | enum.Enum)


@twin_of(copy.copy)
def _copy(x: Any) -> object:
    """Stand in for `copy`."""
    cls = type(x)
    if cls in _UNCHANGING or cls is tuple:
        return x
    if cls is list or cls is dict:
        return x.copy()
    method = special(x, "__copy__")
    if type(method) is types.FunctionType or cls is collections.deque:
        return method(x)
    if not has_copied_fields(x) or not once(_is_plain, cls):
        return in_python(copy.copy, x)
    made = object.__new__(cls)
    for name, value in copy_of_fields(x).items():
        put_field(made, name, value)
    return made


def _copied(value: Any, copies: dict[int, Any]) -> Any:
    """Return a deep copy of a value, given the copies so far by address, or return `_UNUSUAL`."""
    cls = type(value)
    if cls in _UNCHANGING:
        return value
    if address_of(value) in copies:
        return copies[address_of(value)]
    if cls not in (list, tuple, dict) and once(_holds_nothing, cls):
        return in_python(copy.deepcopy, value)

    made: Any
    if cls is list or cls is tuple:
        made = []
        if cls is list:
            copies[address_of(value)] = made
        for item in value:
            made.append(_copied(item, copies))
            if made[-1] is _UNUSUAL:
                return _UNUSUAL
        return made if cls is list else tuple(made)

    is_instance = cls is not dict
    if is_instance and not (has_copied_fields(value) and once(_is_plain, cls)):
        return _UNUSUAL
    made = copies[address_of(value)] = object.__new__(cls) if is_instance else {}
    for key, item in (copy_of_fields(value) if is_instance else value).items():
        copied_item = _copied(item, copies)
        copied_key = _copied(key, copies)
        if copied_item is _UNUSUAL or copied_key is _UNUSUAL:
            return _UNUSUAL
        if is_instance:
            put_field(made, key, copied_item)
        else:
            made[copied_key] = copied_item
    return made


@twin_of(copy.deepcopy)
def _deep_copy(x: object) -> object:
    """Stand in for `deepcopy`."""
    made = _copied(x, {})
    return in_python(copy.deepcopy, x) if made is _UNUSUAL else made
