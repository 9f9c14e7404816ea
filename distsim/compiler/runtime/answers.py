"""The functions that Python computes for compiled code: those of strings, and linear algebra.

The last bits of linear algebra depend on NumPy's BLAS and on the processor, so only NumPy has them.
"""

from __future__ import annotations

import ctypes
import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from distsim.compiler.errors import UNSURE
from distsim.errors import DistsimError
from distsim.util.arrays import Floats

# Strings.


class StringFunction(NamedTuple):
    """A function of one or two strings or ints, with the classes that it takes and gives."""

    compute: Callable[..., Any]
    parameters: tuple[type, ...]
    result: type


def _methods(names: str, parameters: tuple[type, ...], result: type) -> dict[str, StringFunction]:
    """Return some methods of `str` that have the same parameters and result, by their names."""
    return {name: StringFunction(getattr(str, name), parameters, result) for name in names.split()}


def _parse_int(string: str) -> int:
    """Return `int(string)`, or end the row if a word cannot hold that."""
    number = int(string)
    if abs(number) >= 2**63:
        raise DistsimError(UNSURE + "a whole number in some text does not fit in 64 bits.")
    return number


STRING_METHODS = {
    **_methods("capitalize lower lstrip rstrip strip swapcase title upper", (str,), str),
    **_methods("isalnum isalpha isdigit islower isspace isupper", (str,), bool),
    **_methods("endswith startswith", (str, str), bool),
    **_methods("count find index rfind rindex", (str, str), int),
    **_methods("removeprefix removesuffix", (str, str), str),
}

STRING_FUNCTIONS = {
    **STRING_METHODS,
    "len": StringFunction(len, (str,), int),
    "int": StringFunction(_parse_int, (str,), int),
    "ord": StringFunction(ord, (str,), int),
    "chr": StringFunction(chr, (int,), str),
    "character": StringFunction(operator.getitem, (str, int), str),
    "contains": StringFunction(operator.contains, (str, str), bool),
    "repeat": StringFunction(operator.mul, (str, int), str),
}
_STRING_FUNCTIONS_BY_INDEX = list(STRING_FUNCTIONS.values())


def apply_string_function(index: int, words: Sequence[int], strings: Sequence[str]) -> int | str:
    """Call one of the `STRING_FUNCTIONS`. A word is an int, or the number of one of the strings."""
    function = _STRING_FUNCTIONS_BY_INDEX[index]
    arguments = [
        strings[word] if cls is str else word
        for cls, word in zip(function.parameters, words, strict=False)
    ]
    return function.compute(*arguments)


# Arrays. Each function writes its result into the last of its arguments.

FACTORISATIONS = "svd", "eigh", "cholesky"  # the methods of `multivariate_normal`
CONVOLUTION_MODES: tuple[Any, ...] = "full", "same", "valid"
WORDS_PER_ARRAY = 3  # its address, its rows, and its columns or `NO_COLUMNS`
NO_COLUMNS = -1

_NOT_A_COVARIANCE = UNSURE + "a covariance is not symmetric and positive semidefinite."


@functools.lru_cache(64)
def _factor(covariance_bytes: bytes, size: int, method: str, tolerance: float) -> Floats:
    """Return the matrix by which NumPy correlates normal draws.

    Unless the tolerance is infinite, the row ends where NumPy would complain of the covariance.
    """
    covariance = np.frombuffer(covariance_bytes).reshape(size, size)
    if method == "cholesky":
        return np.asarray(np.linalg.cholesky(covariance), float)

    if method == "svd":
        vectors, scales, right_vectors = np.linalg.svd(covariance)
        rebuilt = np.dot(right_vectors.T * scales, right_vectors)
        is_valid = math.isinf(tolerance) or np.allclose(rebuilt, covariance, tolerance, tolerance)
    else:
        scales, vectors = np.linalg.eigh(covariance)
        is_valid = not np.any(scales < -tolerance)
    if not is_valid:
        raise DistsimError(_NOT_A_COVARIANCE)
    return vectors * np.sqrt(abs(scales))


def _correlate(means: Floats, covariance: Floats, options: Floats, normals: Floats) -> None:
    """Turn rows of standard normal draws into those of `multivariate_normal`, in place."""
    method_index, tolerance = options.tolist()
    method = FACTORISATIONS[int(method_index)]
    factor = _factor(covariance.tobytes(), len(means), method, tolerance)
    np.add(means, normals @ factor.T, normals)


def _convolve(first: Floats, second: Floats, mode_index: Floats) -> Floats:
    return np.convolve(first, second, CONVOLUTION_MODES[int(mode_index[0])])


def _into_last(function: Callable[..., Any]) -> Callable[..., None]:
    """Return a function that takes one more array, and writes the given one's result into it."""

    def write_result(*arrays: Floats) -> None:
        *arguments, result = arrays
        result[...] = function(*arguments)

    return write_result


ARRAY_FUNCTIONS: dict[str, Callable[..., None]] = {
    "correlate": _correlate,
    "cholesky": _into_last(np.linalg.cholesky),
    "convolve": _into_last(_convolve),
    "corrcoef": _into_last(np.corrcoef),
    "cov": _into_last(np.cov),
    "det": _into_last(np.linalg.det),
    "inv": _into_last(np.linalg.inv),
    "norm": _into_last(np.linalg.norm),
    "partition": _into_last(lambda items, kth: np.partition(items, int(kth[0]))),
    "solve": _into_last(np.linalg.solve),
}
_ARRAY_FUNCTIONS_BY_INDEX = list(ARRAY_FUNCTIONS.values())


def apply_array_function(index: int, address: int, count: int) -> None:
    """Call one of the `ARRAY_FUNCTIONS` on the arrays of floats that some words describe."""
    words = (ctypes.c_int64 * (WORDS_PER_ARRAY * count)).from_address(address)[:]
    arrays = []
    for start in range(0, len(words), WORDS_PER_ARRAY):
        items_address, rows, columns = words[start : start + WORDS_PER_ARRAY]
        shape = (rows,) if columns == NO_COLUMNS else (rows, columns)
        items = (ctypes.c_double * math.prod(shape)).from_address(items_address)
        arrays.append(np.ndarray(shape, float, memoryview(items)))
    _ARRAY_FUNCTIONS_BY_INDEX[index](*arrays)
