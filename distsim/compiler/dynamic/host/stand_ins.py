"""Tells the runtime what stands in for a function, a method or a class of Python's."""

from __future__ import annotations

import inspect
import types

import numpy as np

from distsim.compiler.dynamic.host import libraries, units
from distsim.compiler.dynamic.runtime.primitives import PRIMITIVES
from distsim.compiler.dynamic.twins import registry

# The address of a unit, and the function whose code that is, or None for a primitive.
FunctionParts = tuple[int, types.FunctionType | None]

_CALLABLE_CLASSES = (
    types.FunctionType,
    types.BuiltinFunctionType,
    types.MethodDescriptorType,
    types.WrapperDescriptorType,
    types.MethodWrapperType,
    types.ClassMethodDescriptorType,
    types.GetSetDescriptorType,
    types.MemberDescriptorType,
    np.ufunc,
)
_ASYNCHRONOUS = inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR | inspect.CO_ITERABLE_COROUTINE


def may_have_twin(cls: type) -> bool:
    """Tell whether `stand_in` is to be asked about the instances of a class."""
    if cls in _CALLABLE_CLASSES or cls in registry.MAKERS:
        return True
    return cls.__name__ in ("cython_function_or_method", "_ArrayFunctionDispatcher")


def prepare(cls: type) -> None:
    """Register the twins that are written for a class when it is first met."""
    for preparer in registry.PREPARERS:
        preparer(cls)


def forget_classes() -> None:
    """Drop the twins that `prepare` has registered for the model's classes."""
    registry.CLASS_TWINS.clear()


def twin_of_class(cls: type) -> object:
    """Return what stands in for a call of a class, or None."""
    return registry.twin_for(cls) or PRIMITIVES.get(cls)


def constructor(twin: types.FunctionType) -> FunctionParts:
    """Return the parts of a twin, or of a primitive."""
    if units.is_primitive(twin):
        return units.of_primitive(twin), None
    return units.of_code(twin.__code__, twin.__globals__.get("__name__")), twin


def stand_in(original: object) -> object:
    """Return the parts of the function that stands for an object, or another object that does.

    None means that the object stays foreign.
    """
    twin = registry.twin_for(original)
    if twin is None:
        twin = PRIMITIVES.get(original)
    if isinstance(twin, types.FunctionType):
        return constructor(twin)
    if twin is not None:
        return twin
    if isinstance(original, types.FunctionType):
        is_library = libraries.is_library(original.__globals__.get("__name__"))
        is_asynchronous = original.__code__.co_flags & _ASYNCHRONOUS
        return None if is_library or is_asynchronous else constructor(original)
    if isinstance(original, types.BuiltinFunctionType | types.MethodWrapperType):
        return _as_bound_method(original)
    return None


def _as_bound_method(method: types.BuiltinFunctionType | types.MethodWrapperType) -> object:
    """Return a built-in method of an instance as a function and its receiver, or else None."""
    receiver = method.__self__
    if receiver is None or isinstance(receiver, type | types.ModuleType):
        return None
    for cls in type(receiver).__mro__:
        function = vars(cls).get(method.__name__)
        if isinstance(function, types.MethodDescriptorType | types.WrapperDescriptorType):
            return types.MethodType(function, receiver)
    return None


def is_replaced(method: object) -> bool:
    """Tell whether compiled code runs a method, and need not have Python call it."""
    return may_have_twin(type(method)) and isinstance(stand_in(method), tuple)


def is_compiled_as_it_is(function: types.FunctionType) -> bool:
    """Tell whether a function is compiled from its own code."""
    parts = stand_in(function)
    return isinstance(parts, tuple) and parts[1] is function
