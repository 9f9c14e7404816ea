"""The twins of NumPy's functions that put values into bins."""

from __future__ import annotations

import math

import numpy as np

from distsim.compiler.errors import UNSURE
from distsim.compiler.library.arrays.conversion import depth, ravel
from distsim.compiler.library.arrays.reductions import as_float64
from distsim.compiler.library.arrays.searching import searchsorted
from distsim.compiler.library.arrays.views import Array, ArrayLike, Operand, Vector
from distsim.compiler.library.sequences import as_index
from distsim.errors import DistsimError


def _never_falls(edges: Vector) -> bool:
    """Tell whether each edge is at least the one before. With a NaN, it is not."""
    return bool((edges[:-1] <= edges[1:]).all())


def digitize(x: Operand, bins: Vector, right: bool = False) -> Operand:
    """Return the bin of a value, or of each of several, among edges that rise or that fall."""
    side = "left" if right else "right"
    if _never_falls(bins):
        return searchsorted(bins, x, side)
    if _never_falls(bins[::-1]):
        return len(bins) - searchsorted(bins[::-1], x, side)
    raise DistsimError(UNSURE + "the bins of digitize() neither rise nor fall.")


def _even_edges(values: Vector, count: int, ends: ArrayLike) -> Vector:
    """Return the edges of `count` equal bins between two ends, or else over all the values."""
    if count < 1:
        raise ValueError("`bins` must be positive, when an integer")
    low = 0.0
    high = 1.0
    if ends is not None:
        low, high = as_float64(np.array(ends)).tolist()
    elif len(values):
        low = float(values.min())
        high = float(values.max())
    if not -math.inf < low <= high < math.inf:
        raise ValueError("the range must be finite, and must not fall")
    if low == high:
        low -= 0.5
        high += 0.5

    edges = np.linspace(low, high, count + 1)
    if not (edges[:-1] < edges[1:]).all():
        raise DistsimError(UNSURE + "the bins of histogram() are too narrow for floats.")
    return edges


def histogram(a: Array, bins: Operand = 10, range: ArrayLike = None) -> tuple[Vector, Vector]:
    """Return how many values lie in each bin, and the edges. The last bin has both its edges."""
    values = as_float64(ravel(a))
    edges = bins if depth(bins) else _even_edges(values, as_index(bins), range)
    if len(edges) < 2 or not _never_falls(edges):
        raise DistsimError(UNSURE + "the edges of histogram() are too few, or do not rise.")

    counts = np.zeros(len(edges) - 1, np.int64)
    for value in values:
        if edges[0] <= value <= edges[-1]:
            edges_up_to_value = searchsorted(edges, value, "right")
            counts[min(edges_up_to_value, len(counts)) - 1] += 1
    return counts, edges
