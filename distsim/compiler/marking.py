"""`jit`, which only marks a model. A study compiles it, once the parameters are known."""

from __future__ import annotations

import sys
import weakref
from types import FunctionType
from typing import Any, TypeVar

from distsim.errors import InputError
from distsim.util.checks import brief

Marked = TypeVar("Marked")
_marked = weakref.WeakSet[Any]()  # not an attribute, which would change the model's fingerprint


def jit(model: Marked) -> Marked:
    """Compile a model function, or a class such as a `Simulation`, with all that it calls.

    Results are the same, bit for bit. Called directly or by `replay`, it is still plain Python.
    """
    if not isinstance(model, FunctionType | type) and not is_numba(model):
        raise InputError(f"jit is for a function or a class, not {brief(model)}.")
    _marked.add(model)
    return model


def is_in_use() -> bool:
    return bool(_marked)


def is_marked(value: object) -> bool:
    if isinstance(value, type):
        return any(each in _marked for each in value.__mro__)
    return (type(value) is FunctionType or is_numba(value)) and value in _marked


def is_numba(value: object) -> bool:
    """Whether it is a function under `numba.njit`."""
    return isinstance(value, getattr(sys.modules.get("numba.core.registry"), "CPUDispatcher", ()))
