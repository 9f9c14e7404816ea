"""NumPy's functions of single numbers. What would warn is left to Python."""

from __future__ import annotations

import math
import sys

import numpy as np

from distsim.compiler.dynamic.host import ufunc_loops
from distsim.compiler.dynamic.lowlevel.intrinsics import (
    bits_of,
    call_for_word,
    from_bits,
    magnitude,
    square_root,
    stack_words,
)
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native
from distsim.compiler.dynamic.runtime import cpython, errors, numbers, python, rounding
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    NONE,
    NUMBER,
    NUMPY_BOOL_SHAPE,
    NUMPY_FLOAT_SHAPE,
    NUMPY_INT_SHAPE,
    Function,
    Object,
    PyObject,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import INT_LIMIT, is_number, kind_of

_FOUND = known(ufunc_loops.FOUND)
_FIND = known(ufunc_loops.find)
_SPACING = ufunc_loops.SPACING
_MOST_OPERANDS = 3
_SMALLEST_NORMAL = sys.float_info.min


@inline
def _is_int_or_float(value: Value) -> bool:
    """Tell whether a value is numeric but no bool, which NumPy would make a smaller float."""
    return is_number(value) or (
        kind_of(value) == NUMBER and Object(value).shape != NUMPY_BOOL_SHAPE
    )


@inline
def _is_float(value: Value) -> bool:
    """Tell whether a value is a float of Python's or of NumPy's."""
    return _is_int_or_float(value) and not numbers.is_whole(value)


@native
def _new_float(number: float) -> Value:
    """Return one of NumPy's floats."""
    return numbers.new_boxed(NUMPY_FLOAT_SHAPE, number)


@native
def _run_loop(found: PyObject, arguments: Words, count: int) -> Value:
    """Call a loop that `ufunc_loops` has found, or return `DECLINED`."""
    if not count or count != cpython.long_as_word(cpython.tuple_get(found, 2)):
        return DECLINED
    operands = stack_words(_SPACING * _MOST_OPERANDS)
    addresses = stack_words(_MOST_OPERANDS)
    strides = stack_words(_MOST_OPERANDS)
    for index in range(count):
        argument = arguments[index]
        if not _is_int_or_float(argument) or not numbers.is_finite(numbers.number_in(argument)):
            return DECLINED
        operands[_SPACING * index] = bits_of(numbers.number_in(argument))
        addresses[index] = operands + WORD * _SPACING * index
        strides[index] = 0
    if count == 2 and numbers.is_whole(arguments[0]) and numbers.is_whole(arguments[1]):
        return DECLINED  # for which there may be a loop of ints
    addresses[count] = operands + WORD * _SPACING * count
    strides[count] = WORD
    length = stack_words(1)
    length[0] = 1
    loop = cpython.long_as_word(cpython.tuple_get(found, 0))
    data = cpython.long_as_word(cpython.tuple_get(found, 1))
    call_for_word(loop, addresses, length, strides, data)
    result = from_bits(operands[_SPACING * count])
    is_ordinary = numbers.is_finite(result) and magnitude(result) >= _SMALLEST_NORMAL
    return _new_float(result) if is_ordinary else DECLINED


@primitive(*ufunc_loops.UFUNCS)
def _by_loop(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of a ufunc whose last bits are NumPy's own."""
    found = cpython.dict_get(_FOUND, function.origin)
    if not found:
        found = cpython.call_with(_FIND, function.origin, 0)
        if not found:
            return errors.abandon()
        cpython.decref(found)  # the dict still has it
    result = DECLINED if names else _run_loop(found, arguments, count)
    return python.call(function, arguments, count, names) if result == DECLINED else result


@primitive(np.sqrt)
def _sqrt(value: Value, /) -> Value:
    """Stand in for `np.sqrt`."""
    if not _is_int_or_float(value) or not numbers.number_in(value) >= 0.0:
        return DECLINED
    return _new_float(square_root(numbers.number_in(value)))


@primitive(np.floor)
def _floor(value: Value, /) -> Value:
    """Stand in for `np.floor` of a float. What it makes of an int depends on NumPy's version."""
    return _new_float(rounding.floor(numbers.number_in(value))) if _is_float(value) else DECLINED


@primitive(np.ceil)
def _ceil(value: Value, /) -> Value:
    """Stand in for `np.ceil` of a float."""
    return _new_float(rounding.ceiling(numbers.number_in(value))) if _is_float(value) else DECLINED


@primitive(np.rint)
def _rint(value: Value, /) -> Value:
    """Stand in for `np.rint` of a float."""
    return _new_float(rounding.nearest(numbers.number_in(value))) if _is_float(value) else DECLINED


@primitive(np.absolute)
def _absolute(value: Value, /) -> Value:
    """Stand in for `np.abs`."""
    if not _is_int_or_float(value) or numbers.number_in(value) == -float(INT_LIMIT):
        return DECLINED
    shape = NUMPY_INT_SHAPE if numbers.is_whole(value) else NUMPY_FLOAT_SHAPE
    return numbers.new_boxed(shape, magnitude(numbers.number_in(value)))


@primitive(np.isnan)
def _isnan(value: Value, /) -> Value:
    """Stand in for `np.isnan`."""
    if not numbers.is_numeric(value):
        return DECLINED
    return numbers.numpy_bool(numbers.number_in(value) != numbers.number_in(value))


@primitive(np.isinf)
def _isinf(value: Value, /) -> Value:
    """Stand in for `np.isinf`."""
    if not numbers.is_numeric(value):
        return DECLINED
    return numbers.numpy_bool(magnitude(numbers.number_in(value)) == math.inf)


@primitive(np.isfinite)
def _isfinite(value: Value, /) -> Value:
    """Stand in for `np.isfinite`."""
    if not numbers.is_numeric(value):
        return DECLINED
    return numbers.numpy_bool(numbers.is_finite(numbers.number_in(value)))


@native
def _extreme(first: Value, second: Value, wants_greater: bool) -> Value:
    """Return the greater or the lesser of two numbers, unless NumPy's loops might disagree."""
    if not _is_int_or_float(first) or not _is_int_or_float(second):
        return DECLINED
    left = numbers.number_in(first)
    right = numbers.number_in(second)
    is_in_order = left < right or left > right or bits_of(left) == bits_of(right)
    if not is_in_order:  # as a NaN is not, nor are 0.0 and -0.0
        return DECLINED
    are_whole = numbers.is_whole(first) and numbers.is_whole(second)
    extreme = left if (left > right) == wants_greater else right
    return numbers.new_boxed(NUMPY_INT_SHAPE if are_whole else NUMPY_FLOAT_SHAPE, extreme)


@primitive(np.maximum)
def _maximum(first: Value, second: Value, /) -> Value:
    """Stand in for `np.maximum`."""
    return _extreme(first, second, True)


@primitive(np.minimum)
def _minimum(first: Value, second: Value, /) -> Value:
    """Stand in for `np.minimum`."""
    return _extreme(first, second, False)


@primitive(np.clip)
def _clip(a: Value, a_min: Value, a_max: Value) -> Value:
    """Stand in for `np.clip`."""
    if a_min == NONE:
        return _extreme(a, a_max, False)
    raised = _extreme(a, a_min, True)
    return raised if raised == DECLINED or a_max == NONE else _extreme(raised, a_max, False)
