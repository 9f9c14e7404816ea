"""Describes a class to the runtime: how its instances are laid out, and what is true of them."""

from __future__ import annotations

import abc
import collections
import contextlib
import functools
import inspect
import io
import logging
import numbers
import random
import types
import typing
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distsim.compiler.dynamic.host import deferral, holdings, libraries, stand_ins
from distsim.compiler.dynamic.runtime import layout

_MOST_REMEMBERED = 2000  # since a model may define classes anew in each row
_SMALL_WEIGHT = 128  # bytes
_LARGE_WEIGHT = 16_384  # for an object that may hold an array

_KINDS: dict[type, int] = {
    int: layout.NUMBER,
    float: layout.NUMBER,
    np.bool_: layout.NUMBER,
    np.int64: layout.NUMBER,
    np.float64: layout.NUMBER,
    str: layout.TEXT,
    range: layout.RANGE,
    property: layout.PROPERTY,
    classmethod: layout.CLASS_METHOD,
    staticmethod: layout.STATIC_METHOD,
    types.FunctionType: layout.FUNCTION,
    types.MethodType: layout.METHOD,
    types.ModuleType: layout.MODULE,
    types.CellType: layout.CELL,
    types.GeneratorType: layout.FRAME,
    type(iter([])): layout.FRAME,
    type(iter(())): layout.FRAME,
    type(iter({})): layout.FRAME,
    type(iter(range(0))): layout.FRAME,
    type(iter(collections.deque())): layout.FRAME,
    type({}.keys()): layout.VIEW,
    type({}.values()): layout.VIEW,
    type({}.items()): layout.VIEW,
}


class _Base(NamedTuple):
    """A built-in class whose instances, and those of the model's subclasses, are copied."""

    kind: int
    members: tuple[str, ...] = ()  # what it keeps outside an instance's `__dict__`
    keeps_origin: bool = False  # whether an instance has state that only Python's object holds
    takes_subclasses: bool = True


_EXCEPTION_BASE = _Base(layout.INSTANCE, ("args", "__cause__"))
_BASES: dict[type, _Base] = {
    object: _Base(layout.INSTANCE),
    list: _Base(layout.LIST),
    tuple: _Base(layout.TUPLE),
    dict: _Base(layout.DICT),
    collections.deque: _Base(layout.LIST),
    collections.OrderedDict: _Base(layout.DICT, takes_subclasses=False),
    collections.defaultdict: _Base(layout.DICT, ("default_factory",)),
    random.Random.__mro__[1]: _Base(layout.INSTANCE, keeps_origin=True),
    types.SimpleNamespace: _Base(layout.INSTANCE),
    functools.partial: _Base(layout.INSTANCE, ("func", "args", "keywords"), takes_subclasses=False),
    StopIteration: _EXCEPTION_BASE,
}
# These classes of libraries give an instance no state.
_STATELESS = {abc.ABC, typing.Generic, typing.Protocol, contextlib.AbstractContextManager}
_BINDING = (types.FunctionType, types.MethodDescriptorType, types.WrapperDescriptorType)
_ONLY_CALLING = (
    type(functools.cache(len)),
    logging.Filterer,
    logging.Formatter,
    logging.LoggerAdapter,
)
_HOOK_NAMES = """
    __setattr__ __delattr__ __getattr__ __eq__ __ne__ __lt__ __le__ __gt__ __ge__
"""
# The objects of these modules are small, and hold no arrays.
_MODULES_OF_VALUES = ("builtins", "datetime", "decimal", "fractions", "uuid", "pandas._libs.tslibs")


class Description(NamedTuple):
    """What the runtime's `Class` is made from. It reads the fields by their positions."""

    kind: int
    flags: int
    weight: int
    fixed_shape: int
    base: type
    members: tuple[str, ...]
    twin: object
    namespace: Mapping[str, object]
    described: type  # is kept alive, since its address is the key


BY_ADDRESS: dict[int, Description] = {}


def is_library_module(module: types.ModuleType) -> bool:
    """Tell whether a module's functions are left to Python."""
    return libraries.is_library(vars(module).get("__name__"))


def _found(cls: type, name: str) -> object:
    """Return an attribute of a class or of its bases as it is stored, or None."""
    for base in cls.__mro__:
        if name in vars(base):
            return vars(base)[name]
    return None


def _as_base(cls: type) -> _Base | None:
    """Return what a built-in class is as a base, or None if it is not one."""
    is_built_in_exception = issubclass(cls, BaseException) and cls.__module__ == "builtins"
    if is_built_in_exception and cls.__basicsize__ == BaseException.__basicsize__:
        return _EXCEPTION_BASE
    return _BASES.get(cls)


def _is_models(cls: type) -> bool:
    """Tell whether a class is written in Python, and its methods are compiled."""
    is_immutable = cls.__flags__ & (1 << 8)  # as only a class that is written in C is
    has_module = isinstance(cls.__module__, str)  # as Cython's own classes have not
    return has_module and not is_immutable and not libraries.is_library(cls.__module__)


def _base_of(cls: type) -> type | None:
    """Return the built-in base of a class whose instances are copied, or None if they are not."""
    if isinstance(_found(cls, "__getattribute__"), types.FunctionType):
        return None
    bases = [ancestor for ancestor in cls.__mro__ if _as_base(ancestor)]
    others = [ancestor for ancestor in cls.__mro__ if ancestor not in bases]
    if not all(_is_models(other) or other in _STATELESS for other in others):
        return None
    if others and not _BASES.get(bases[0], _EXCEPTION_BASE).takes_subclasses:
        return None
    slots = [slot for other in others for slot in _slots(other)]
    has_room = cls.__basicsize__ <= bases[0].__basicsize__ + 8 * (len(slots) + 2)
    return bases[0] if has_room else None  # or else an extension keeps state of its own in it


def _slots(cls: type) -> list[str]:
    """Return the names of the slots that a class itself declares."""
    if not _is_models(cls):
        return []
    slots = vars(cls).items()
    return [name for name, value in slots if isinstance(value, types.MemberDescriptorType)]


def _is_constructible(cls: type, base: type) -> bool:
    """Tell whether to call a class only makes an empty instance and initialises it."""
    has_plain_call = _found(type(cls), "__call__") is vars(type)["__call__"]
    has_plain_new = _found(cls, "__new__") is _found(base, "__new__")
    return has_plain_call and has_plain_new and not inspect.isabstract(cls) and base is not tuple


def _is_equal_only_to_itself(cls: type) -> bool:
    """Tell whether the instances of a class are compared by their identity."""
    is_default = all(_found(cls, name) is vars(object)[name] for name in ("__eq__", "__ne__"))
    return cls is types.NoneType or (is_default and _found(cls, "__hash__") is not None)


def _is_like_base(cls: type) -> bool:
    """Tell whether a subclass of `int` or `str` is compared and hashed as those are."""
    if cls is np.str_:  # whose own methods are those of `str` for two strings
        return True
    base = int if issubclass(cls, int) else str
    names = ("__eq__", "__ne__", "__lt__", "__le__", "__gt__", "__ge__", "__hash__")
    is_subclass = issubclass(cls, base) and cls not in (base, bool)
    return is_subclass and all(_found(cls, name) is vars(base)[name] for name in names)


def _has_library_hook(cls: type) -> bool:
    """Tell whether the model's class has a special method from a library, as `attrs` gives it."""
    owners = [owner for owner in cls.__mro__ if _is_models(owner)]
    hooks = [vars(owner).get(name) for owner in owners for name in _HOOK_NAMES.split()]
    return any(hook and not stand_ins.is_replaced(hook) for hook in hooks)


def _flags(cls: type, base: type | None) -> int:
    """Return what is true of a class, as the bits that `layout` names."""
    has_dict = cls.__dictoffset__ != 0
    keeps_origin = base in _BASES and _BASES[base].keeps_origin
    has_plain_lookup = isinstance(_found(cls, "__getattribute__"), types.WrapperDescriptorType)
    is_well_known = str(cls.__module__).partition(".")[0] in ("builtins", "numpy", "collections")
    is_cython_function = cls.__name__ in ("cython_function_or_method", "fused_cython_function")
    truths = {
        layout.HAS_DICT: has_dict,
        layout.CONSTRUCTIBLE: base and not keeps_origin and _is_constructible(cls, base),
        layout.KEEPS_ORIGIN: keeps_origin,
        layout.IS_EXCEPTION: issubclass(cls, BaseException),
        layout.BY_IDENTITY: _is_equal_only_to_itself(cls),
        layout.BINDS: cls in _BINDING or is_cython_function,
        layout.IS_DESCRIPTOR: _found(cls, "__get__") and cls is not types.MethodType,
        layout.IS_DATA_DESCRIPTOR: _found(cls, "__set__") or _found(cls, "__delete__"),
        layout.MAY_HAVE_TWIN: stand_ins.may_have_twin(cls),
        layout.ALL_IN_CLASS: is_well_known
        and has_plain_lookup
        and not has_dict
        and cls not in (types.MethodType, super),
        layout.IS_LIBRARY: not _is_models(cls),
        layout.IS_LIKE_BASE: _is_like_base(cls),
        layout.MAY_REACH_OTHERS: deferral.may_reach_others(cls),
        layout.MAY_HOLD: holdings.may_hold(cls),
        layout.ONLY_CALLS: issubclass(cls, _ONLY_CALLING),
        layout.HAS_LIBRARY_HOOK: base and _has_library_hook(cls),
        layout.HAS_PLAIN_DICT: has_dict and has_plain_lookup and _is_models(cls),
        layout.HAS_CELLS: holdings.has_cells(cls),
        layout.IS_FILE: issubclass(cls, io.IOBase),
        layout.IS_PARTLY_ORDERED: issubclass(cls, set | frozenset | numbers.Number | np.ndarray)
        and not issubclass(cls, numbers.Integral),
    }
    return functools.reduce(int.__or__, (flag for flag, is_true in truths.items() if is_true), 0)


def describe(cls: type) -> Description:
    """Return the description of a class, and remember it."""
    if len(BY_ADDRESS) >= _MOST_REMEMBERED:
        BY_ADDRESS.clear()
        stand_ins.forget_classes()
    for owner in cls.__mro__:  # since `_has_library_hook` asks for the twins of inherited methods
        if id(owner) not in BY_ADDRESS:
            stand_ins.prepare(owner)
    base = None if cls in _KINDS else _base_of(cls)
    as_base = _as_base(base) if base else None
    members: tuple[str, ...] = ()
    if as_base:
        kind = as_base.kind
        members = (*as_base.members, *(slot for owner in cls.__mro__ for slot in _slots(owner)))
    else:
        kind = layout.CLASS if issubclass(cls, type) else _KINDS.get(cls, layout.FOREIGN)
    is_small = issubclass(cls, np.generic) or str(cls.__module__).startswith(_MODULES_OF_VALUES)
    is_large = kind == layout.FOREIGN and not is_small
    description = Description(
        kind=kind,
        flags=_flags(cls, base),
        weight=_LARGE_WEIGHT if is_large else _SMALL_WEIGHT,
        fixed_shape=layout.FIXED_SHAPES.get(cls, 0),
        base=base or cls,
        members=members,
        twin=stand_ins.twin_of_class(cls),
        namespace=vars(cls),
        described=cls,
    )
    BY_ADDRESS[id(cls)] = description
    return description
