"""Attributes of modules, classes and the other objects that are fixed while compiling."""

from __future__ import annotations

import enum
import inspect
from types import FunctionType, ModuleType

import numpy as np

from distsim.compiler.codegen import classes, foreign
from distsim.compiler.codegen.constants import constant
from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import Static, Value, describe_type


def attribute(emitter: Emitter, owner: object, name: str) -> Value:
    """Return an attribute of a module, a class or the like, which is read while compiling."""
    if isinstance(owner, type):
        member = classes.lookup(emitter, owner, name)  # which prefers the method of a twin
        if isinstance(member, FunctionType):
            return constant(emitter, member)
    if not hasattr(owner, name):
        raise classes.no_such_attribute(describe_type(Static(owner)), name, dir(owner))
    value = getattr(owner, name)
    if not callable(value) and not _is_stored(owner, name):
        raise Unproven(
            f'"{name}" of {describe_type(Static(owner))} is computed when it is read, '
            "and could change.",
            "Read it into a variable of your own module.",
        )
    return constant(emitter, value)


def inherited_attribute(emitter: Emitter, cls: type, name: str, after: type) -> Value:
    """Return `super().name` in a class method that is defined in `after` and called on `cls`."""
    member = classes.lookup(emitter, cls, name, after)
    if not isinstance(member, classmethod | staticmethod):
        foreign.unproven(f"super().{name} of a class")
    return constant(emitter, member.__get__(None, cls))


def _is_stored(owner: object, name: str) -> bool:
    """Tell whether an attribute is a stored value, as opposed to one computed on each reading.

    Only a stored value is part of the cache's key, so only that may be fixed in the binary.
    """
    if isinstance(owner, ModuleType):
        return name in vars(owner)
    if isinstance(owner, type):
        enum_members = getattr(owner, "__members__", ())
        if name in enum_members or name == "__name__":
            return True
        # What no class holds comes from a `__getattr__`, and counts as a property.
        member = inspect.getattr_static(owner, name, property())
        is_descriptor = hasattr(type(member), "__get__")
        return not is_descriptor
    if isinstance(owner, enum.Enum):
        return name in ("name", "value")
    return isinstance(owner, np.dtype | np.finfo | np.iinfo)
