"""The attributes that a `__repr__` usually shows, which are read without lending their owner."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import known, native
from distsim.compiler.dynamic.runtime import cpython, inward
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    CLASS,
    DECLINED,
    FUNCTION,
    GENERATOR_SHAPE,
    LIST,
    METHOD_SHAPE,
    NONE,
    Function,
    Generator,
    Method,
    Object,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import has_shape, kind_of
from distsim.compiler.dynamic.twins import representations

_NAME = known("__name__")
_CODE_NAME = known("co_name")


@primitive(representations.name_of)
def _name_of(value: Value, /) -> Value:
    """Stand in for reading the `__name__` of a class or of a generator."""
    if not has_shape(value, GENERATOR_SHAPE):
        return inward.take_value(cpython.get_attribute(Object(value).origin, _NAME))
    function = Generator(value).function
    if function.source:
        return inward.take_value(cpython.get_attribute(function.source, _NAME))
    return inward.take_value(cpython.get_attribute(function.unit.code, _CODE_NAME))


@native
def of_function(value: Value) -> Value:
    """Return the `__name__` of a compiled function or of a method of one, or else `ABSENT`."""
    function = Method(value).function if has_shape(value, METHOD_SHAPE) else value
    if kind_of(function) not in (FUNCTION, CLASS):
        return ABSENT
    if not Object(function).origin:
        return inward.take_value(cpython.get_attribute(Function(function).unit.code, _CODE_NAME))
    name = cpython.get_attribute(Object(function).origin, _NAME)
    if name:
        return inward.take_value(name)
    cpython.error_clear()
    return ABSENT


@primitive(representations.limit_of)
def _limit_of(queue: Value, /) -> Value:
    """Stand in for reading the `maxlen` of a deque. One that has a limit is foreign."""
    return NONE if kind_of(queue) == LIST else DECLINED
