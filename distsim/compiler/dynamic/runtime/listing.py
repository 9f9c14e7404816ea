"""Notices a compiled iterator among the arguments of a call of Python: see `twins/listing.py`."""

from __future__ import annotations

from distsim.compiler.dynamic.host import inquiries
from distsim.compiler.dynamic.lowlevel.language import Words, known, native
from distsim.compiler.dynamic.runtime import calls, cpython, inward
from distsim.compiler.dynamic.runtime.layout import (
    FRAME,
    GENERATOR_SHAPE,
    NOTHING,
    TRUE,
    Generator,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import has_shape, kind_of, new_bool
from distsim.compiler.dynamic.twins import listing

_IS_PLAIN_CODE = known(listing.is_plain_code)
_CALL_WITH_ITEMS = known(listing.call_with_items)


@primitive(inquiries.is_listable)
def _is_listable(value: Value, /) -> Value:
    """Stand in for `is_listable`."""
    if not has_shape(value, GENERATOR_SHAPE):
        return new_bool(kind_of(value) == FRAME)
    function = Generator(value).function
    answer = cpython.call_with(_IS_PLAIN_CODE, function.unit.code, function.globals)
    return inward.take_value(answer)


@native
def has_iterator(arguments: Words, count: int) -> bool:
    """Tell whether any of some arguments is an iterator that may be listed."""
    for index in range(count):
        if kind_of(arguments[index]) == FRAME and _is_listable(arguments[index]) == TRUE:
            return True
    return False


@native
def call_with_items(callee: Value, arguments: Words, count: int, names: Words) -> Value:
    """Have Python make a call, with its own iterators in the place of the compiled ones."""
    caller = inward.value_of(_CALL_WITH_ITEMS)
    return calls.call_with_first(caller, callee, arguments, count, names) if caller else NOTHING
