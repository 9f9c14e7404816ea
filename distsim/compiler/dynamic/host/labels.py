"""What the twins of pandas use to find a row or a column. `runtime/labels.py` does the work.

These functions only have a meaning in compiled code.
"""

from __future__ import annotations

from typing import Any

# What the labels of an index are.
OTHER_LABELS = 0
RANGE_LABELS = 1
INT_LABELS = 2
FLOAT_LABELS = 3
STRING_LABELS = 4

NEW = -1  # as a position, says that no row has the label
UNKNOWN = -2  # says that only pandas can tell


def plain_position(key: object, length: int, /) -> int:
    """Return the position that an index from either end stands for, or `UNKNOWN`."""
    raise NotImplementedError


def is_of_kind(label: object, kind: int, /) -> bool:
    """Tell whether a label is of an index's own kind."""
    raise NotImplementedError


def position_in_range(label: object, start: int, step: int, length: int, /) -> int:
    """Return the position of a label in a range, or `NEW` or `UNKNOWN`."""
    raise NotImplementedError


def number_of(numbers: dict[Any, int], name: object, /) -> int:
    """Return the number of the column whose name is a string or an int, or `UNKNOWN`."""
    raise NotImplementedError
