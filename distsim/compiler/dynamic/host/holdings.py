"""Finds what of the model's a library's object refers to: see `runtime/holders.py`."""

from __future__ import annotations

import collections
import enum
import gc
import itertools
import operator
import queue
import sys
import types
from typing import Any

import numpy as np

from distsim.compiler.dynamic.host import libraries

_MOST_VISITS = 3000  # for one object, since a library may have a large world of its own
_IS_COLLECTED = 1 << 14  # among the flags of a class whose instances can refer to others
_CONTAINERS = (list, dict, collections.deque)
_OWN_WORLDS = ("numpy", "pandas", "distsim")  # whose objects copy the containers they are given
_ENDS = (types.ModuleType, types.CodeType, types.FrameType, enum.Enum, slice, set, frozenset)

# What compares or writes the items of a list, a deque or a dict, and does not only move them.
_READING_NAMES = (
    "sort index count remove __contains__ __repr__ __eq__ __ne__ __lt__ __le__ __gt__ __ge__"
)
ITEM_READERS = frozenset(
    vars(owner)[name]
    for owner in (list, collections.deque, operator)
    for name in _READING_NAMES.split()
    if name in vars(owner)
) | {dict.__eq__, dict.__ne__, dict.__repr__, repr, str, format}


def _package_of(cls: type) -> str:
    """Return the name of the package that a class is from."""
    return str(cls.__module__).partition(".")[0]


def may_hold(cls: type) -> bool:
    """Tell whether a foreign instance of a class is worth looking into."""
    is_collected = cls.__flags__ & _IS_COLLECTED != 0
    is_plain = issubclass(cls, (*_ENDS, type, itertools.count, types.BuiltinFunctionType))
    return is_collected and not is_plain and _package_of(cls) not in _OWN_WORLDS


def has_cells(cls: type) -> bool:
    """Tell whether the instances of a class are arrays, series or frames."""
    pandas = sys.modules.get("pandas")
    is_table = pandas is not None and issubclass(cls, pandas.DataFrame | pandas.Series)
    return is_table or issubclass(cls, np.ndarray)


def _object_arrays(holder: Any) -> list[Any]:
    """Return the arrays of objects in which an array, a series or a frame keeps its cells."""
    if isinstance(holder, np.ndarray):
        arrays = [holder]
    else:
        arrays = [block.values for block in holder._mgr.blocks]
    return [array for array in arrays if isinstance(array, np.ndarray) and array.dtype == object]


def _in_cells(holder: object) -> list[object]:
    """Return the containers that lie in the cells of an array, a series or a frame."""
    containers: list[object] = []
    for array in _object_arrays(holder):
        if any(issubclass(cls, _CONTAINERS) for cls in set(map(type, array.flat))):
            containers += [cell for cell in array.flat if isinstance(cell, _CONTAINERS)]
    return containers


def _is_models(module_name: object) -> bool:
    """Tell whether a module is the model's own, or SimPy's."""
    if not isinstance(module_name, str):  # as for what a library has made by `exec`
        return False
    return libraries.is_users(module_name) or module_name.startswith("simpy")


def _only_passes_on(holder: object) -> bool:
    """Tell whether an object is a built-in iterator, which never looks into the items it gives."""
    is_built_in = _package_of(type(holder)) in ("builtins", "itertools", "collections")
    runs_code = isinstance(holder, types.GeneratorType | map | filter)
    return is_built_in and hasattr(type(holder), "__next__") and not runs_code


def _may_use(holder: object, cls: Any) -> bool:
    """Tell whether a holder might call a method of the model's objects of some class."""
    if type(holder) is queue.PriorityQueue:
        return any(getattr(cls, name) is not getattr(object, name) for name in ("__lt__", "__gt__"))
    return type(holder) not in (queue.Queue, queue.LifoQueue)


def held_by(holder: object) -> tuple[object, ...]:
    """Return whether an object reaches the model's code, and then the containers it reaches."""
    if has_cells(type(holder)):
        return False, *_in_cells(holder)
    calls_back = _is_models(type(holder).__module__)
    containers = []
    seen = {id(holder): holder}
    waiting = collections.deque([holder])
    while waiting and len(seen) < _MOST_VISITS:
        outer = waiting.popleft()
        is_shallow = _only_passes_on(outer)
        for inner in gc.get_referents(outer)[:_MOST_VISITS]:
            cls = type(inner)
            if not cls.__flags__ & _IS_COLLECTED or id(inner) in seen:
                continue
            seen[id(inner)] = inner
            if issubclass(cls, _CONTAINERS):
                containers.append(inner)
                if not is_shallow:
                    waiting.append(inner)
            elif cls is types.FunctionType:
                calls_back |= _is_models(inner.__globals__.get("__name__"))
            elif issubclass(cls, type):
                calls_back |= _is_models(inner.__module__)
            elif _is_models(cls.__module__):
                calls_back |= _may_use(holder, cls)
            elif cls is tuple and is_shallow:
                continue
            elif cls is types.BuiltinFunctionType or may_hold(cls):
                waiting.append(inner)
    is_unfinished = bool(waiting)  # so it may reach anything
    return calls_back or is_unfinished, *containers
