"""A row that has been taken from a frame, which is only made a series if Python is given it."""

from __future__ import annotations

from typing import Any

from numpy import float64
from pandas import Series

from distsim.compiler.dynamic.host.cells import BOOLS, FLOATS, INTS, OBJECTS, STRINGS
from distsim.compiler.dynamic.host.deferral import promise
from distsim.compiler.dynamic.host.labels import number_of, plain_position
from distsim.compiler.dynamic.twins.tables.mirrors import Mirror


class Row:
    """The companion of a promised row, which has the values that the row had when it was taken."""

    def __init__(self, mirror: Mirror, position: int, values: list[Any], storage: int) -> None:
        self.mirror = mirror
        self.position = position
        self.values = values
        self.storage = storage

    def make(self) -> object:
        """Return the series."""
        return self.mirror.backing.row(self.position, tuple(self.values), self.storage)

    def get(self, key: Any, is_by_position: bool) -> Any:
        """Return a value, or `NotImplemented` if only pandas can."""
        if is_by_position:
            number = plain_position(key, len(self.values))
        else:
            number = number_of(self.mirror.numbers, key) if type(key) is str else -1
        return self.values[number] if number >= 0 else NotImplemented


def _storage_of_rows(mirror: Mirror) -> int:
    """Return how the rows of a frame are stored, or 0 if only pandas may take them."""
    storages = [column.storage for column in mirror.columns]
    if not storages or mirror.backing.has_views_for_rows():
        return 0
    if all(storage == STRINGS for storage in storages):
        return 0
    for common in (INTS, BOOLS):
        if all(storage == common for storage in storages):
            return common
    return FLOATS if all(storage in (INTS, FLOATS) for storage in storages) else OBJECTS


def take_row(mirror: Mirror, position: int) -> Any:
    """Return a row, or `NotImplemented` if only pandas can."""
    storage = mirror.remembered.get(Row)
    if storage is None:
        storage = mirror.remembered[Row] = _storage_of_rows(mirror)
    if not storage or not 0 <= position < mirror.stored_length:
        return NotImplemented
    values = []
    for column in mirror.columns:
        value = column.read(position)
        if value is NotImplemented:
            return NotImplemented
        values.append(float64(value) if storage == FLOATS and column.storage == INTS else value)
    return promise(Series, Row(mirror, position, values, storage))
