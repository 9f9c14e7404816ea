"""One column of a mirror: where its cells lie, and which values they hold as they are."""

from __future__ import annotations

from math import nan
from typing import Any

from distsim.compiler.dynamic.host import cells
from distsim.compiler.dynamic.host.cells import (
    BOOL,
    BOOLS,
    FLOATS,
    FRACTION,
    INT,
    INTS,
    NAN,
    NONE,
    OBJECTS,
    STRINGS,
    TEXT,
    WHOLE,
)

# For each storage, the sorts of value that go into it with no loss.
_HELD = {
    cells.UNKNOWN: (),
    FLOATS: (NONE, NAN, FRACTION, WHOLE, INT),
    INTS: (WHOLE, INT),
    BOOLS: (BOOL,),
    OBJECTS: (NONE, NAN, FRACTION, WHOLE, INT, BOOL, TEXT),
    STRINGS: (NONE, NAN, TEXT),
}
_HELD_BITS = tuple(sum(1 << sort for sort in _HELD[storage]) for storage in range(len(_HELD)))


class Column:
    """The cells of a column."""

    def __init__(self, place: tuple[int, int, int]) -> None:
        self.storage, self.address, self.stride = place

    def read(self, position: int) -> Any:
        """Return a cell, or `NotImplemented` if only pandas can."""
        if not self.storage:
            return NotImplemented
        return cells.read(self.storage, self.address + position * self.stride)

    def holds(self, sort: int) -> bool:
        """Tell whether the column keeps its dtype when it is given a value of some sort."""
        return _HELD_BITS[self.storage] >> sort & 1 == 1

    def write(self, position: int, value: Any, sort: int) -> None:
        """Set a cell to a value that the column holds."""
        if self.storage != OBJECTS and (sort == NONE or (sort == NAN and self.storage == STRINGS)):
            value = nan
        cells.write(self.storage, self.address + position * self.stride, value)
