"""What the twins of pandas use to get at a column's memory. `runtime/cells.py` does the work.

These functions only have a meaning in compiled code.
"""

from __future__ import annotations

from typing import Any

# How the cells of a column are stored.
UNKNOWN = 0
FLOATS = 1
INTS = 2
BOOLS = 3
OBJECTS = 4
STRINGS = 5  # as objects, in a copy of pandas' own array

# The sorts of value that pandas may treat differently.
OTHER = 0
NONE = 1
NAN = 2
FRACTION = 3  # or any other float that is not `WHOLE`
WHOLE = 4  # a float that equals an int of the size that a word holds
INT = 5
BOOL = 6
TEXT = 7


def sort_of(value: object, /) -> int:
    """Return the sort of a value."""
    raise NotImplementedError


def read(storage: int, address: int, /) -> Any:
    """Return a cell as pandas gives it, or `NotImplemented` if it is no plain scalar."""
    raise NotImplementedError


def write(storage: int, address: int, value: object, /) -> None:
    """Write a cell. The value must be of a sort that the storage holds."""
    raise NotImplementedError


def imprint(storage: int, address: int, stride: int, count: int, /) -> object:
    """Return the bits of some cells, which only `matches` may look at."""
    raise NotImplementedError


def matches(storage: int, address: int, stride: int, imprint: object, /) -> bool:
    """Tell whether some cells still have the bits of their imprint."""
    raise NotImplementedError
