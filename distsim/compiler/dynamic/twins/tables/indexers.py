"""Gets and sets cells and rows through `at`, `iat`, `loc` and `iloc`."""

from __future__ import annotations

from math import nan
from typing import Any

from pandas import DataFrame

from distsim.compiler.dynamic.host import frames
from distsim.compiler.dynamic.host.deferral import companion_of, unnoticed
from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.labels import NEW, UNKNOWN, number_of, plain_position
from distsim.compiler.dynamic.twins.tables.mirrors import Mirror
from distsim.compiler.dynamic.twins.tables.rows import Row, take_row
from distsim.compiler.dynamic.twins.tables.tables import ROW_COST, table_of

_WRITE_COST = 4  # in reads of a cell by pandas


def is_plain_read(owner: Any, key: Any) -> bool:
    """Tell whether pandas can get an item of a series while every mirror stays as it is."""
    is_plain_key = type(key) is int or type(key) is str
    return is_plain_key and type(owner) is not DataFrame and companion_of(owner) is not None


def get_from_series(series: Any, key: Any, is_by_position: bool) -> Any:
    """Return an item of a series, or `NotImplemented` if only pandas can."""
    companion = companion_of(series)
    if type(companion) is Row:
        return companion.get(key, is_by_position)
    table = table_of(series)
    mirror = table.opened(1)
    if mirror is None:
        return NotImplemented
    position = plain_position(key, mirror.length) if is_by_position else mirror.position_of(key)
    if position < 0:
        return NotImplemented
    table.saved += 1
    return mirror.columns[0].read(position)


class IndexerKind:
    """One of the four indexers."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.is_by_position = name.startswith("i")
        self.takes_rows = name.endswith("loc")


class Indexer:
    """The companion of a promised indexer."""

    def __init__(self, owner: Any, kind: IndexerKind, is_frame: bool) -> None:
        self.owner = owner
        self.kind = kind
        self.is_frame = is_frame

    def make(self) -> object:
        """Return the indexer."""
        return in_python(getattr, self.owner, self.kind.name)

    def _position(self, mirror: Mirror, key: Any) -> int:
        """Return the position of a row, or `NEW` or `UNKNOWN`."""
        if self.kind.is_by_position:
            return plain_position(key, mirror.length)
        return mirror.position_of(key)

    def _number(self, mirror: Mirror, key: Any) -> int:
        """Return the number of a column, or `UNKNOWN`."""
        if self.kind.is_by_position:
            return plain_position(key, len(mirror.columns))
        return number_of(mirror.numbers, key)

    def get(self, key: Any) -> Any:
        """Return an item."""
        if self.is_frame:
            value = self._get_from_frame(key)
        else:
            value = get_from_series(self.owner, key, self.kind.is_by_position)
        if value is not NotImplemented:
            return value
        if is_plain_read(self.owner, key):
            return unnoticed(frames.get_through, self.owner, self.kind.name, key)
        return in_python(frames.get_through, self.owner, self.kind.name, key)

    def _get_from_frame(self, key: Any) -> Any:
        """Return a cell or a row, or `NotImplemented` if only pandas can."""
        table = table_of(self.owner)
        mirror = table.opened(1)
        if mirror is None:
            return NotImplemented
        if type(key) is not tuple:
            position = self._position(mirror, key) if self.kind.takes_rows else UNKNOWN
            if position < 0:
                return NotImplemented
            table.saved += _WRITE_COST
            return take_row(mirror, position)
        if len(key) != 2:
            return NotImplemented
        position = self._position(mirror, key[0])
        number = self._number(mirror, key[1])
        if position < 0 or number < 0:
            return NotImplemented
        table.saved += 1
        return mirror.columns[number].read(position)

    def set(self, key: Any, value: Any) -> None:
        """Set an item."""
        if not self.is_frame:
            is_done = False
        elif type(key) is tuple:
            is_done = len(key) == 2 and self._set_cell(key, value)
        else:
            is_done = (
                self.kind.takes_rows and not self.kind.is_by_position and self._add_row(key, value)
            )
        if not is_done:
            in_python(frames.set_through, self.owner, self.kind.name, key, value)

    def _set_cell(self, key: Any, value: Any) -> bool:
        """Set a cell, which may add a row. Tell whether it was done."""
        table = table_of(self.owner)
        mirror = table.opened(_WRITE_COST)
        if mirror is None:
            return False
        position = self._position(mirror, key[0])
        number = self._number(mirror, key[1])
        if position == UNKNOWN or number == UNKNOWN:
            return False
        if position != NEW:
            table.saved += _WRITE_COST
            return mirror.set_cell(position, number, value)
        values = [nan for _ in mirror.columns]
        values[number] = value
        table.add_row(self.kind.name, key, value, ("cell", self.kind.name, number), key[0], values)
        return True

    def _add_row(self, label: Any, row: Any) -> bool:
        """Add a row that is given whole. Tell whether it was done."""
        table = table_of(self.owner)
        mirror = table.opened(ROW_COST)
        if mirror is None or mirror.position_of(label) != NEW:
            return False
        if type(row) is list or type(row) is tuple:
            values = list(row)
            route: object = "row", type(row)
        elif type(row) is dict and all(type(name) is str for name in row):
            values = [row.get(name, nan) for name in mirror.names]
            route = "row", tuple(row)
        else:
            return False
        if len(values) != len(mirror.columns):
            return False
        table.add_row(self.kind.name, label, row, route, label, values)
        return True
