"""The reading of a fit's table of quantiles, step for step as `inputs/inversion.py` does it."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import from_bits
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline
from distsim.compiler.dynamic.runtime import arrays
from distsim.compiler.dynamic.runtime.layout import DECLINED, NUMPY_FLOAT_SHAPE, Value
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import float_of, is_float, new_float
from distsim.inputs.inversion import (
    COEFFICIENTS_AT,
    EDGES,
    GUIDE_SLOTS,
    TERMS,
    TERMS_AT,
    quantile_at,
)


@inline
def _item(table: Words, position: int) -> float:
    return from_bits(table[position])


@inline
def _cell_of(table: Words, probability: float) -> int:
    """Return the first cell whose right edge is at or above a probability."""
    slot = int(probability * float(GUIDE_SLOTS))
    cell = int(_item(table, slot))
    last_cell = int(_item(table, slot + 1))
    while cell < last_cell:
        middle = (cell + last_cell) >> 1
        if _item(table, EDGES + middle + 1) < probability:
            cell = middle + 1
        else:
            last_cell = middle
    return cell


@primitive(quantile_at)
def _quantile_at(owner: Value, given: Value, /) -> Value:
    """Stand in for `quantile_at`, and return one of Python's floats."""
    array = arrays.vector_in(owner)
    if not array or arrays.item_shape(array) != NUMPY_FLOAT_SHAPE or array.strides[0] != WORD:
        return DECLINED
    if not is_float(given) or not float_of(given) >= 0.0 or float_of(given) > 1.0:
        return DECLINED
    table = Words(array.data)
    probability = float_of(given)
    cell = _cell_of(table, probability)
    start = int(_item(table, COEFFICIENTS_AT))
    if _item(table, TERMS_AT) == 1.0:
        return new_float(_item(table, start + cell))

    last = start + cell * TERMS + TERMS - 1
    left = _item(table, EDGES + cell)
    share = (probability - left) / (_item(table, EDGES + cell + 1) - left)
    value = _item(table, last)
    for back in range(TERMS - 1):
        value = value * share + _item(table, last - back - 1)
    return new_float(value)
