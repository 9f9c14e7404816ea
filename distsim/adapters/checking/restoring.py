"""How a single variable, container or array is put back as it was.

Nothing is written to one that has not changed, since other threads may be reading it.
"""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Callable, Collection
from types import CellType, MemberDescriptorType
from typing import Any

import numpy as np

from distsim.util.arrays import Array

MISSING = object()  # the value of a variable that is not set


class SavedVariable:
    """A variable's value, with the means to set it again.

    The `owner` is a module's dict of globals, a class, an object with slots or a closure's cell.
    `read` returns the variable's present value, or `MISSING`.
    """

    def __init__(self, owner: object, name: str, read: Callable[[], object]) -> None:
        self._owner = owner
        self._name = name
        self._read = read
        self.value: Any = read()

    def restore(self) -> None:
        """Give the variable its saved value again, or delete it if it had none."""
        if self._read() is self.value:
            return
        if self.value is MISSING:
            self._delete()
        else:
            self.set(self.value)

    def set(self, value: object) -> None:
        """Set the variable, even if its owner would refuse, as a frozen dataclass does."""
        if type(self._owner) is dict:
            self._owner[self._name] = value
        elif isinstance(self._owner, type):
            type.__setattr__(self._owner, self._name, value)
        else:
            object.__setattr__(self._owner, self._name, value)

    def _delete(self) -> None:
        """Delete the variable, even if its owner would refuse."""
        if type(self._owner) is dict:
            del self._owner[self._name]
        elif isinstance(self._owner, type):
            type.__delattr__(self._owner, self._name)
        else:
            object.__delattr__(self._owner, self._name)


def read_cell(cell: CellType) -> object:
    """Return what a closure's cell holds, or `MISSING` if it is empty."""
    try:
        return cell.cell_contents
    except ValueError:
        return MISSING


def read_slot(slot: MemberDescriptorType, owner: object) -> object:
    """Return what an object holds in one of its class's `__slots__`, or `MISSING` if nothing."""
    try:
        return slot.__get__(owner)
    except AttributeError:
        return MISSING


def _are_identical(present: Collection[object], saved: list[object]) -> bool:
    """Return whether two collections hold the very same objects in the same order."""
    return len(present) == len(saved) and all(map(operator.is_, present, saved))


def restore_items(
    container: list[object] | set[object] | deque[object], items: list[object]
) -> None:
    """Make a list, a set or a deque hold just these items again."""
    if _are_identical(container, items):
        return
    container.clear()
    if isinstance(container, set):
        container.update(items)
    else:
        container.extend(items)


def restore_entries(
    mapping: dict[object, object], keys: list[object], values: list[object]
) -> None:
    """Make a dict hold just these keys and values again, in this order."""
    if _are_identical(mapping, keys) and _are_identical(mapping.values(), values):
        return
    mapping.clear()
    for key, value in zip(keys, values, strict=True):
        mapping[key] = value


def restore_array(array: Array, saved: Array) -> None:
    """Copy an array's saved contents back, unless it has since been reshaped or made read-only."""
    can_be_restored = array.flags.writeable and array.shape == saved.shape
    if can_be_restored and array.tobytes() != saved.tobytes():
        np.copyto(array, saved)


def restore_table(table: Any, saved: Any) -> None:
    """Give a frame or a series its saved rows and columns back."""
    if not table.equals(saved):
        table._update_inplace(saved.copy())
