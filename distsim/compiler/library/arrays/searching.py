"""The twins of NumPy's functions that sort items, search among them, or count them by value."""

from __future__ import annotations

import numpy as np

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.promotion import DTYPES
from distsim.compiler.inference.types import Value
from distsim.compiler.library.arrays.conversion import copy, copy_into, depth, ravel
from distsim.compiler.library.arrays.elementwise import mapped
from distsim.compiler.library.arrays.indexing import flatnonzero
from distsim.compiler.library.arrays.reductions import has_several_lines, lines_of
from distsim.compiler.library.arrays.views import (
    Array,
    Operand,
    Scalar,
    Vector,
    dtype_of,
    first_item_pointer,
)
from distsim.compiler.library.exact import multiply_add
from distsim.compiler.library.memory import ask, bits
from distsim.compiler.library.sequences import as_index, is_none
from distsim.compiler.library.sorting import stable_order
from distsim.compiler.runtime.protocol import ARGSORT, DETAIL_SHIFT, FUSED_INTERP, LOOSE

_STABLE_SORTS = "stable", "mergesort"


# Sorting.


def _sorts_before(a: Scalar, b: Scalar) -> bool:
    """Tell whether `a` comes strictly before `b` in NumPy's order, which puts NaNs last."""
    return bool(a < b) or bool(b != b and a == a)


@macro
def _is_stable(emitter: Emitter, algorithm: Value) -> Value:
    """Tell, while compiling, whether a sort's `kind=` asks that ties keep their order."""
    if not is_none(algorithm) and algorithm.known not in ("quicksort", *_STABLE_SORTS):
        raise Unproven("This kind of sort is not compiled.", 'Use kind="stable".')
    return emitter.literal(algorithm.known in _STABLE_SORTS)


def _has_ties(items: Vector, order: Vector) -> bool:
    """Tell whether any two items sort alike, given the indices that put them in order."""
    return any(
        not _sorts_before(items[order[i - 1]], items[order[i]]) for i in range(1, len(items))
    )


@macro
def _argsort_question(emitter: Emitter, array: Value) -> Value:
    """Give the code of the question that asks Python for `np.argsort` of such an array."""
    dtype_index = DTYPES.index(dtype_of(array))
    return emitter.literal(ARGSORT | LOOSE | (dtype_index << DETAIL_SHIFT))


def argsort(a: Vector, *, kind: str | None = None) -> Vector:
    """Return the indices that put a vector in order.

    If there are ties and the sort need not be stable, NumPy itself is asked, since its order of
    them depends on the processor.
    """
    order = stable_order(a, _sorts_before, False)
    if not _is_stable(kind) and _has_ties(a, order):
        contiguous = copy(a)
        order[0] = len(a)  # Python reads the count here, and then overwrites the whole order
        ask(
            _argsort_question(a),
            bits(first_item_pointer(contiguous)),
            bits(first_item_pointer(order)),
        )
    return order


def sort(a: Array, axis: int = -1, kind: str | None = None) -> Array:
    """Return a copy with each line along an axis sorted. The `kind` of sort makes no difference."""
    if not has_several_lines(a, axis):
        return a[stable_order(a, _sorts_before, False)]
    result = a.astype(a.dtype)
    for line in lines_of(result, axis):
        copy_into(line, sort(line))
    return result


def sort_method(a: Vector, /) -> None:
    """Do `a.sort()`, which sorts in place."""
    copy_into(a, sort(a))


def unique(ar: Array, *, return_counts: bool = False) -> Vector | tuple[Vector, Vector]:
    """Return the distinct items in order, and if asked also how often each occurs."""
    ordered = sort(ravel(ar))
    is_first = np.ones(len(ordered), bool)  # whether each item is the first with its value
    for i in range(1, len(ordered)):
        is_first[i] = _sorts_before(ordered[i - 1], ordered[i])
    distinct = ordered[is_first]
    if not return_counts:
        return distinct
    boundaries = np.append(flatnonzero(is_first), len(ordered))
    return distinct, np.diff(boundaries)


# Searching.


def _insertion_index(ordered: Vector, value: Scalar, after_ties: bool) -> int:
    """Return where a value would go in a sorted vector: before the items that tie, or after."""
    low = 0
    high = len(ordered)
    while low < high:
        middle = (low + high) >> 1
        if after_ties:
            goes_later = not _sorts_before(value, ordered[middle])
        else:
            goes_later = _sorts_before(ordered[middle], value)
        if goes_later:
            low = middle + 1
        else:
            high = middle
    return low


def searchsorted(a: Vector, v: Operand, side: str = "left") -> Operand:
    """Return where a value, or each of several, would go in the sorted vector `a`."""
    if side not in ("left", "right"):
        raise ValueError("side must be 'left' or 'right'")
    if depth(v) == 0:
        value = np.array([v])[0]  # as NumPy's number, it does not give way to the vector's dtype
        return np.int64(_insertion_index(a, value, side == "right"))
    return mapped(lambda item: _insertion_index(a, item, side == "right"), np.int64, v)


def isin(element: Array, test_elements: Array) -> Array:
    """Tell for each item of `element` whether it is among `test_elements`."""
    candidates = ravel(test_elements)

    def is_among_candidates(item: Scalar) -> bool:
        return any(item == candidate for candidate in candidates)

    # The copy makes the result lie row by row, as NumPy's does.
    return mapped(is_among_candidates, bool, element.copy())


def bincount(x: Vector, /, weights: Vector = None, minlength: int = 0) -> Vector:
    """Return how often each of 0, 1, 2 and so on occurs in `x`, or the sum of its weights."""
    if minlength < 0 or (x < 0).any() or (weights is not None and len(weights) != len(x)):
        raise ValueError("bincount() needs no negative number, and a weight for each if any has")
    needed_length = int(x.max()) + 1 if len(x) else 0
    dtype = np.int64 if weights is None else np.float64
    counts = np.zeros(max(minlength, needed_length), dtype)
    for i in range(len(x)):
        value = as_index(x[i].item())
        counts[value] += 1 if weights is None else weights[i]
    return counts


# Interpolating.


def _interpolated(x: float, points: Vector, values: Vector) -> Scalar:
    """Return the value at `x` on the straight lines that join the values at sorted points.

    Beyond the points it is the nearest value.
    """
    if x != x and len(points) > 1:  # it is NaN
        return np.float64(x)
    above = _insertion_index(points, x, after_ties=True)
    below = above - 1
    if above == 0:
        return values[0]
    if above == len(points) or points[below] == x:
        return values[below]

    slope = (values[above] - values[below]) / (points[above] - points[below])
    result = np.float64(multiply_add(slope, x - points[below], values[below], FUSED_INTERP))
    if result != result:  # an infinity has made it NaN, so NumPy tries from the other end
        result = np.float64(multiply_add(slope, x - points[above], values[above], FUSED_INTERP))
    if result != result and values[above] == values[below]:
        return values[above]
    return result


def interp(x: Operand, xp: Vector, fp: Vector) -> Operand:
    """Interpolate linearly at `x`, a number or an array, between the values `fp` at `xp`."""
    if len(xp) != len(fp) or len(xp) == 0:
        raise ValueError("xp and fp must have the same length, which is not 0")
    points = np.asarray(xp, float)
    values = np.asarray(fp, float)
    if depth(x) == 0:
        return _interpolated(float(x), points, values)
    # The copy makes the result lie row by row, as NumPy's does.
    return mapped(lambda item: _interpolated(float(item), points, values), float, x.copy())
