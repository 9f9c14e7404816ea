"""NumPy's single numbers and strings: how they are made, and their methods."""

from __future__ import annotations

import numpy as np

from distsim.compiler.dynamic.runtime import numbers, numpy_strings
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    NUMPY_BOOL_SHAPE,
    NUMPY_FLOAT_SHAPE,
    NUMPY_INT_SHAPE,
    Number,
    Object,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import (
    float_of,
    new_bool,
    new_float,
    new_int,
    shape_of,
)


@primitive(np.float64.item, np.int64.item, np.bool_.item, np.str_.item)
def _item(value: Value, /) -> Value:
    """Stand in for `item`, which gives Python's own number or string."""
    shape = shape_of(value)
    if shape == NUMPY_FLOAT_SHAPE:
        return new_float(Number(value).number)
    if shape == NUMPY_INT_SHAPE:
        return new_int(int(Number(value).number))
    if shape == NUMPY_BOOL_SHAPE:
        return new_bool(Number(value).number != 0.0)
    if not numpy_strings.is_numpys(value) or numpy_strings.ends_in_null(Object(value).origin):
        return DECLINED
    return numpy_strings.converted(value)


@primitive(np.float64)
def _new_float(value: Value, /) -> Value:
    """Stand in for `np.float64`."""
    if not numbers.is_numeric(value):
        return DECLINED
    return numbers.new_boxed(NUMPY_FLOAT_SHAPE, numbers.number_in(value))


@primitive(np.int64)
def _new_int(value: Value, /) -> Value:
    """Stand in for `np.int64`."""
    whole = numbers.truncated(numbers.number_in(value)) if numbers.is_numeric(value) else DECLINED
    return DECLINED if whole == DECLINED else numbers.new_boxed(NUMPY_INT_SHAPE, float_of(whole))
