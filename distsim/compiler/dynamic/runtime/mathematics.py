"""The functions of `math`."""

from __future__ import annotations

import math

from distsim.compiler.dynamic.runtime import cpython
from distsim.compiler.dynamic.runtime.layout import DECLINED, Value
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import float_of, is_number, new_float

_log = cpython.external("log", float)


@primitive(math.log)
def _logarithm(value: Value, /) -> Value:
    """Stand in for `math.log`."""
    if not is_number(value) or not float_of(value) > 0.0:
        return DECLINED
    return new_float(_log(float_of(value)))
