"""Which class of number an operation gives. Python and NumPy are asked, on samples."""

from __future__ import annotations

import enum
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from distsim.compiler.errors import Unproven

Classes = frozenset[type]
Dtype = np.dtype[Any]
_NAMES = "bool int8 int16 int32 int64 uint8 uint16 uint32 float32 float64"
DTYPES: list[Dtype] = [np.dtype(name) for name in _NAMES.split()]  # of the arrays that compile


class _SomeEnum(enum.IntEnum):
    ONE = 1


def offered_dtype(dtype: Any) -> Dtype:
    """Return NumPy's one object for this dtype, if arrays of it compile."""
    wanted = np.dtype(dtype)
    if wanted not in DTYPES:
        raise Unproven(
            f"NumPy's values of the type {wanted.name} are not compiled.",
            "Use bools, ints or floats. Whole numbers or an IntEnum can stand for states.",
        )
    return DTYPES[DTYPES.index(wanted)]


def number_class(value: object) -> type:
    """Return the class of a number. NumPy has several names for some, and one is taken."""
    if isinstance(value, np.uint64):  # the sum of an array of unsigned ints
        return np.uint64
    return offered_dtype(value.dtype).type if isinstance(value, np.generic) else type(value)


def is_numpys(cls: type) -> bool:
    return issubclass(cls, np.generic)


def sample(cls: Any) -> Any:
    """Return a number of this class that any operation takes."""
    return _SomeEnum.ONE if issubclass(cls, enum.Enum) else cls(1)


@functools.lru_cache(4096)
def result_classes(function: Callable[..., Any], *operands: Classes) -> Classes | None:
    """Return the classes that a function may give, or None if some operands are a TypeError."""
    found = set()
    for classes in itertools.product(*operands):
        try:
            with np.errstate(all="ignore"):
                found.add(number_class(function(*map(sample, classes))))
        except TypeError:
            return None
    return frozenset(found)


def narrowest_range(classes: Iterable[type]) -> tuple[int, int] | None:
    """Return the least and the greatest int that all the classes hold, unless those are int64's."""
    limits = [np.iinfo(cls) for cls in classes if issubclass(cls, np.integer)]
    widest = np.iinfo(np.int64)
    least = max([widest.min, *(limit.min for limit in limits)])
    greatest = min([widest.max, *(limit.max for limit in limits)])
    return None if least == widest.min else (least, greatest)
