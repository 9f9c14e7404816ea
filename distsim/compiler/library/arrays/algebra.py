"""The twins whose bits only NumPy knows, so that they ask it (see `runtime/answers.py`)."""

from __future__ import annotations

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import UNSURE, Unproven
from distsim.compiler.inference.types import Value
from distsim.compiler.library.arrays.making import ascontiguousarray, empty
from distsim.compiler.library.arrays.reductions import as_float64, holds_floats
from distsim.compiler.library.arrays.views import (
    Array,
    Axis,
    Operand,
    Scalar,
    Vector,
    dtype_of,
    first_item_pointer,
)
from distsim.compiler.library.memory import ask, bits
from distsim.compiler.runtime.answers import (
    ARRAY_FUNCTIONS,
    CONVOLUTION_MODES,
    NO_COLUMNS,
    WORDS_PER_ARRAY,
)
from distsim.compiler.runtime.protocol import ARRAY_FUNCTION, DETAIL_SHIFT, LOOSE
from distsim.errors import DistsimError

_EXACT_INTS = 2.0**53  # up to which a float holds every int


@macro
def ask_numpy(emitter: Emitter, name: Value, *arrays: Value) -> None:
    """Have Python apply one of its `ARRAY_FUNCTIONS`, which writes into the last of the arrays.

    That one must be of floats, and lie row by row.
    """
    if any(array.type.ndim > 2 for array in arrays):
        raise Unproven("Linear algebra is compiled for vectors and matrices.", "Use a loop.")
    floats = [calls.run(emitter, as_float64, array) for array in arrays]
    contiguous = [calls.run(emitter, ascontiguousarray, array) for array in floats]
    words = []
    for array in contiguous:
        words += emitter.items(calls.run(emitter, _description, array))

    index = list(ARRAY_FUNCTIONS).index(name.known)
    question = emitter.literal(ARRAY_FUNCTION | LOOSE | (index << DETAIL_SHIFT))
    calls.run(emitter, _ask_about_arrays, question, emitter.pack(words))


def _description(array: Array) -> tuple[int, int, int]:
    """Return the words by which Python finds a vector or a matrix that lies row by row."""
    columns = array.shape[1] if array.ndim == 2 else NO_COLUMNS
    return bits(first_item_pointer(array)), len(array), columns


def _ask_about_arrays(question: int, words: tuple[int, ...]) -> None:
    """Put a question to Python, with the address of the words that describe some arrays."""
    described = np.array(words)
    ask(question, bits(first_item_pointer(described)), len(words) // WORDS_PER_ARRAY)


def cholesky(a: Array, /) -> Array:
    factor = empty(a.shape)
    ask_numpy("cholesky", a, factor)
    return factor


def det(a: Array) -> Scalar:
    determinant = empty(1)
    ask_numpy("det", a, determinant)
    return determinant[0]


def inv(a: Array) -> Array:
    inverse = empty(a.shape)
    ask_numpy("inv", a, inverse)
    return inverse


def solve(a: Array, b: Array) -> Array:
    solution = empty(b.shape)
    ask_numpy("solve", a, b, solution)
    return solution


@macro
def _require_vector(emitter: Emitter, array: Value) -> None:
    """Refuse, while compiling, the norm of a whole matrix."""
    if array.type.ndim != 1:
        raise Unproven("The norm of a matrix is not compiled.", "Use that of its ravel().")


def norm(x: Array, *, axis: Axis = None) -> Operand:
    """Return the Euclidean length of a vector, or of each line along an axis."""
    if axis is not None:
        floats = as_float64(x)
        return np.sqrt(np.sum(floats * floats, axis))
    _require_vector(x)
    length = empty(1)
    ask_numpy("norm", x, length)
    return length[0]


def corrcoef(x: Vector, y: Vector) -> Array:
    correlations = empty((2, 2))
    ask_numpy("corrcoef", x, y, correlations)
    return correlations


def cov(m: Vector, y: Vector) -> Array:
    covariances = empty((2, 2))
    ask_numpy("cov", m, y, covariances)
    return covariances


def convolve(a: Vector, v: Vector, mode: str = "full") -> Vector:
    """Return the convolution of two vectors. That of ints is computed in floats, if it is exact."""
    if mode not in CONVOLUTION_MODES:
        raise DistsimError(UNSURE + "the mode of convolve() is not 'full', 'same' or 'valid'.")
    overhang = max(min(len(a), len(v)) - 1, 0)
    length = max(len(a), len(v))
    if mode != "same":
        length += overhang if mode == "full" else -overhang
    result = empty(length)
    ask_numpy("convolve", a, v, np.array([CONVOLUTION_MODES.index(mode)]), result)
    if holds_floats(a) or holds_floats(v):
        return result
    _check_exact(np.abs(as_float64(a)).sum() * np.abs(as_float64(v)).sum())
    return result.astype(np.int64)


def _check_exact(bound: float) -> None:
    """End the row unless floats hold every int up to a bound."""
    if bound >= _EXACT_INTS:
        raise DistsimError(UNSURE + "convolve() is given very large whole numbers.")


@macro
def _require_floats(emitter: Emitter, array: Value) -> None:
    """Refuse, while compiling, to partition anything but floats."""
    if dtype_of(array).kind != "f":
        raise Unproven("partition() is compiled only for floats.", "Use np.sort().")


def partition(a: Vector, kth: int) -> Vector:
    """Return a copy whose item `kth` is in sorted place. The processor decides the others'."""
    _require_floats(a)
    result = empty(len(a))
    ask_numpy("partition", a, np.array([kth]), result)
    return result
