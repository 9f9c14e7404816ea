"""The twins of NumPy's products of vectors and matrices, and of their diagonals."""

from __future__ import annotations

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import Value
from distsim.compiler.library.arrays import views
from distsim.compiler.library.arrays.conversion import number, ravel
from distsim.compiler.library.arrays.elementwise import common_dtype
from distsim.compiler.library.arrays.views import Array, Operand, Scalar, Vector, empty


def outer(a: Array, b: Array) -> Array:
    """Return the matrix of the products of each item of `a` with each item of `b`."""
    return ravel(a)[:, None] * ravel(b)


def _inner(a: Vector, b: Vector) -> Scalar:
    """Return the sum of the products of two vectors' items, added one after another."""
    total = number(0, common_dtype(a, b))
    for i in range(len(a)):
        total = np.add(total, np.multiply(a[i], b[i]))
    return total


@macro
def _check_dimensions(emitter: Emitter, a: Value, b: Value) -> None:
    """Refuse, while compiling, a product of anything but vectors and matrices."""
    if max(a.type.ndim, b.type.ndim) > 2:
        raise Unproven("A product of arrays is compiled for one or two dimensions.", "Use a loop.")


def dot(a: Array, b: Array, /) -> Operand:
    """Return `a @ b`, where each is a vector or a matrix."""
    _check_dimensions(a, b)
    if a.shape[-1] != len(b):
        raise ValueError("the arrays' shapes are not aligned")
    if a.ndim == 1 and b.ndim == 1:
        return _inner(a, b)
    shape = (*a.shape[:-1], *b.shape[1:])
    product = empty(shape, common_dtype(a, b))
    for i in range(len(product)):
        if a.ndim > 1:
            product[i] = dot(a[i], b)
        else:
            product[i] = _inner(a, b[:, i])
    return product


@macro
def _diagonal_view(emitter: Emitter, matrix: Value) -> Value:
    """Give a view of a matrix's diagonal. As in NumPy, it cannot be written to."""
    if matrix.type.ndim != 2:
        raise Unproven("A diagonal is compiled only for a matrix.", "Use a loop.")
    length = calls.run(emitter, min, *views.shape_of(emitter, matrix))
    stride = emitter.builder.add(*views.strides_of(emitter, matrix))
    read_only = matrix._replace(type=matrix.type.copy(readonly=True))
    return views.view(emitter, read_only, views.start_of(emitter, matrix), [length], [stride], "A")


def diag(v: Array) -> Array:
    """Return the diagonal of a matrix, or the matrix that has a vector for its diagonal."""
    if v.ndim > 1:
        return _diagonal_view(v)
    matrix = np.zeros((len(v), len(v)), v.dtype)
    for i in range(len(v)):
        matrix[i, i] = v[i]
    return matrix


def trace(a: Array) -> Scalar:
    return np.sum(_diagonal_view(a))
