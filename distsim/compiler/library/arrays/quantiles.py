"""The twins of NumPy's median, quantiles and percentiles, which interpolate as NumPy's do."""

from __future__ import annotations

import math

import numpy as np

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import Value
from distsim.compiler.library.arrays.conversion import depth, natural_dtype, ravel
from distsim.compiler.library.arrays.reductions import (
    as_float64,
    as_floats,
    has_several_lines,
    reduce_lines,
)
from distsim.compiler.library.arrays.sums import mean
from distsim.compiler.library.arrays.views import Array, Axis, Operand, Scalar, Vector


def median(a: Array, axis: Axis = None) -> Operand:
    """Return the median of all the items, or of each line along an axis. A NaN prevails."""
    if has_several_lines(a, axis):
        return reduce_lines(np.median, a, axis)
    ordered = np.sort(ravel(as_floats(a)))
    count = len(ordered)
    if count and np.isnan(ordered[-1]):  # NaNs are sorted last
        return ordered[-1]
    middle_items = ordered[(count - 1) // 2 : count // 2 + 1]  # one of them, or two
    return mean(middle_items)


def _quantile_of(ordered: Vector, share: float) -> Scalar:
    """Return a quantile of sorted floats, by linear interpolation between the two nearest."""
    if not 0 <= share <= 1:
        raise ValueError("a quantile must be from 0 to 1, and a percentile from 0 to 100")
    if len(ordered) == 0:
        raise IndexError("an empty array has no quantile")
    if np.isnan(ordered[-1]):  # NaNs are sorted last
        return ordered[-1]

    position = (len(ordered) - 1) * float(share)
    below = math.floor(position)
    low = ordered[below]
    if below + 1 < len(ordered):
        high = ordered[below + 1]
        fraction = position - below
    else:  # NumPy measures from the index -1 here
        high = low
        fraction = position + 1
    # NumPy starts from the nearer of the two, which decides the last bits.
    if fraction >= 0.5:
        return high - (high - low) * (1 - fraction)
    return low + (high - low) * fraction


def _quantiles(array: Array, shares: Operand) -> Operand:
    """Return a quantile of all an array's items for one share, or an array of them for several."""
    ordered = np.sort(ravel(as_float64(array)))
    if depth(shares) == 0:
        return _quantile_of(ordered, shares)
    return np.array([_quantile_of(ordered, share) for share in shares])


@macro
def _check_shares(emitter: Emitter, shares: Value) -> None:
    """Refuse shares that are not float64. For an int, NumPy picks an item and keeps its dtype."""
    if natural_dtype(emitter, shares) != np.dtype(float):
        raise Unproven("A quantile is compiled only for a float64.", "Write 1.0 for 1.")


def quantile(a: Array, q: Operand) -> Operand:
    """Return the quantiles of all the items at `q`, which is one or several shares from 0 to 1."""
    _check_shares(q)
    return _quantiles(a, q)


def percentile(a: Array, q: Operand) -> Operand:
    """Return the quantiles of all the items at `q`, which is one or several percentages."""
    shares = q / 100
    _check_shares(shares)
    return _quantiles(a, shares)
