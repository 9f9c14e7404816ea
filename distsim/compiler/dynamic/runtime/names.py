"""The names that the `__repr__` of an object usually shows."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import known
from distsim.compiler.dynamic.runtime import cpython, inward
from distsim.compiler.dynamic.runtime.layout import (
    GENERATOR_SHAPE,
    Generator,
    Object,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import has_shape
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
