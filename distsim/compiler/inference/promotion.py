"""Which class of number an operation gives. Python and NumPy are asked, on samples."""

from __future__ import annotations

import enum
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from distsim.compiler.errors import Unproven

Classes = frozenset[type]  # those that one number may have, such as `int` and `np.float32`
Dtype = np.dtype[Any]

_DTYPE_NAMES = "bool int8 int16 int32 int64 uint8 uint16 uint32 float32 float64"
# The dtypes of the arrays that compile.
DTYPES: list[Dtype] = [np.dtype(name) for name in _DTYPE_NAMES.split()]


class _SampleEnum(enum.IntEnum):
    """Stands for any enum whose members are ints."""

    ONE = 1


def offered_dtype(dtype: Any) -> Dtype:
    """Return the entry of `DTYPES` that equals this dtype. Raise `Unproven` if there is none."""
    wanted = np.dtype(dtype)
    if wanted not in DTYPES:
        raise Unproven(
            f"NumPy's values of the type {wanted.name} are not compiled.",
            "Use bools, ints or floats. Whole numbers or an IntEnum can stand for states.",
        )
    return DTYPES[DTYPES.index(wanted)]


def number_class(value: object) -> type:
    """Return the class of a number. Where NumPy has several for a dtype, one is chosen."""
    if isinstance(value, np.uint64):
        # Arrays of it do not compile, but it is what an array of unsigned ints sums to.
        return np.uint64
    if isinstance(value, np.generic):
        return offered_dtype(value.dtype).type
    return type(value)


def is_numpy_class(cls: type) -> bool:
    """Tell whether a class of number is NumPy's rather than Python's."""
    return issubclass(cls, np.generic)


def sample(cls: Any) -> Any:
    """Return the number 1 in this class, since any operation takes it."""
    if issubclass(cls, enum.Enum):
        return _SampleEnum.ONE
    return cls(1)


@functools.lru_cache(4096)
def result_classes(function: Callable[..., object], *operands: Classes) -> Classes | None:
    """Return the classes that a function may give, for operands that have any of their classes.

    Return None if some combination of them is a TypeError.
    """
    results = set()
    for combination in itertools.product(*operands):
        try:
            with np.errstate(all="ignore"):
                samples = map(sample, combination)
                result = function(*samples)
                results.add(number_class(result))
        except TypeError:
            return None
    return frozenset(results)


def narrowest_range(classes: Iterable[type]) -> tuple[int, int] | None:
    """Return the least and the greatest int that all the classes hold, unless those are int64's."""
    widest = np.iinfo(np.int64)
    least = widest.min
    greatest = widest.max
    for cls in classes:
        if issubclass(cls, np.integer):
            limits = np.iinfo(cls)
            least = max(least, limits.min)
            greatest = min(greatest, limits.max)
    if least == widest.min:
        return None
    return least, greatest
