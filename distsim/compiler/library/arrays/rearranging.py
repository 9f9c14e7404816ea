"""The twins of NumPy's functions that reshape an array, or repeat, pick or move its items."""

from __future__ import annotations

import numpy as np

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import UNSURE, Unproven
from distsim.compiler.inference.types import Value
from distsim.compiler.library.arrays import views
from distsim.compiler.library.arrays.conversion import copy, copy_as, copy_into, depth, ravel
from distsim.compiler.library.arrays.making import empty, empty_like, full, has_dtype, ones
from distsim.compiler.library.arrays.reductions import axis_of
from distsim.compiler.library.arrays.views import (
    Array,
    Axis,
    Lengths,
    Operand,
    Scalar,
    ShapeLike,
    Vector,
    broadcast,
    with_shape,
)
from distsim.compiler.library.exact import checked_product
from distsim.compiler.library.sequences import as_index, place_in
from distsim.errors import DistsimError

# Shapes.


def shape(a: Array) -> Lengths:
    return a.shape


def size(a: Array) -> int:
    return a.size


def transpose(a: Array) -> Array:
    return a.T


@macro
def _lengths_for_reshape(emitter: Emitter, array: Value, shape: Value) -> Value:
    """Give a new shape as a tuple of ints. Refuse an array that may not lie row by row."""
    if array.type.layout != "C":
        what = "reshape() of an array with gaps, or a transposed one, is not compiled."
        raise Unproven(what, "Make a copy() first.")
    return emitter.pack(views.lengths_of(emitter, shape))


def _with_unknown_replaced(lengths: Lengths, replacement: int) -> Lengths:
    """Return a tuple of lengths with the replacement in place of any that is negative."""
    if len(lengths) == 0:
        return ()
    first = replacement if lengths[0] < 0 else lengths[0]
    return (first, *_with_unknown_replaced(lengths[1:], replacement))


def reshape(a: Array, shape: ShapeLike) -> Array:
    """Return a view with another shape. One length may be negative, and is then worked out."""
    lengths = _lengths_for_reshape(a, shape)
    known_size = 1
    unknown_count = 0
    for length in lengths:
        if length < 0:
            unknown_count += 1
        else:
            known_size = checked_product(known_size, length)

    if unknown_count == 0:
        fits = known_size == a.size
    else:
        fits = unknown_count == 1 and known_size > 0 and a.size % known_size == 0
    if not fits:
        raise ValueError(f"cannot reshape an array of size {a.size} into that shape")
    return with_shape(a, _with_unknown_replaced(lengths, a.size // known_size))


def reshape_method(a: Array, first: ShapeLike, /, *others: Scalar) -> Array:
    """Do `a.reshape(...)`, which takes a shape either whole or as separate lengths."""
    if len(others):
        return reshape(a, (first, *others))
    return reshape(a, first)


def flatten(a: Array, /) -> Vector:
    """Return a copy of an array's items in one line, row by row."""
    return with_shape(copy(a), a.size)


# Back to Python's values.


def tolist(a: Array, /) -> list[object]:
    """Return an array's items as Python's numbers, in lists nested as deep as its dimensions."""
    if a.ndim > 1:
        return [tolist(row) for row in a]
    return [number.item() for number in a]


def item(a: Array, /) -> Scalar:
    """Return the only item of an array, as Python's number."""
    if a.size != 1:
        raise ValueError("only an array of one item has an item()")
    return ravel(a)[0].item()


# Picking and repeating.


def take(a: Vector, indices: Operand) -> Operand:
    """Return the items at some indices. Bools count as the indices 0 and 1, and not as a mask."""
    if has_dtype(indices, bool):
        return a[copy_as(indices, np.int64)]
    return a[indices]


def delete(arr: Vector, obj: Operand) -> Vector:
    """Return a copy without the items that `obj` picks: one index, several, or a mask."""
    is_kept = ones(len(arr), bool)
    if depth(obj) == 0:
        is_kept[place_in(as_index(obj), len(arr))] = False
    else:
        is_kept[obj] = False
    return arr[is_kept]


def repeat(a: Operand, repeats: Operand) -> Vector:
    """Return the items in one line, each repeated. There is one count for all, or one for each."""
    items = ravel(a) if depth(a) else full(1, a)
    given_counts = repeats if depth(repeats) else full(1, repeats)
    counts = broadcast(given_counts, len(items))
    if (counts < 0).any():
        raise ValueError("repeats may not contain negative values")
    result = empty(counts.sum(), items.dtype)
    filled = 0
    for i in range(len(items)):
        result[filled : filled + counts[i]] = items[i]
        filled += int(counts[i])
    return result


def tile(A: Vector, reps: int) -> Vector:
    """Return `reps` copies of a vector, end to end."""
    copies = full((reps, len(A)), A)
    return ravel(copies)


# Moving.


def flip(m: Vector) -> Vector:
    """Return a view of a vector in reverse."""
    return m[::-1]


def _roll_into(target: Array, source: Array, shift: int) -> None:
    """Copy the source's rows to the target, `shift` places on. The last wrap round to the start."""
    wrapping = shift % max(len(source), 1)
    staying = len(source) - wrapping
    copy_into(target[wrapping:], source[:staying])
    copy_into(target[:wrapping], source[staying:])


def roll(a: Array, shift: int, axis: Axis = None) -> Array:
    """Return a copy with the items moved round by `shift`, along an axis or else as one line."""
    if axis is None:
        rolled = empty(a.shape, a.dtype)
        _roll_into(with_shape(rolled, a.size), ravel(a), shift)
        return rolled
    rolled = empty_like(a)
    if axis_of(a, axis) == 0:
        _roll_into(rolled, a, shift)
    else:
        _roll_into(rolled.T, a.T, shift)
    return rolled


def _as_line(values: Operand) -> Vector:
    """Return a vector as it is, and a number as a vector of one item."""
    return values if depth(values) else np.array([values])


def diff(a: Vector, n: int = 1, *, prepend: Operand = None, append: Operand = None) -> Vector:
    """Return the differences of neighbours, taken `n` times. For bools, whether they differ."""
    if n < 0:
        raise ValueError("the order must be non-negative")
    if prepend is not None or append is not None:
        if n == 0:
            raise DistsimError(UNSURE + "diff() of order 0 ignores what is added at the ends.")
        if prepend is not None:
            a = np.concatenate((_as_line(prepend), a))
        if append is not None:
            a = np.concatenate((a, _as_line(append)))
    for _ in range(n):
        later = a[1:]
        earlier = a[:-1]
        a = later != earlier if a.dtype == np.bool_ else later - earlier
    return a
