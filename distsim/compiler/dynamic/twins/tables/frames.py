"""The twins of what a model reads from frames and series, and writes to them, within a run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy import int64
from pandas import DataFrame, Index, RangeIndex, Series

from distsim.compiler.dynamic.host import cells
from distsim.compiler.dynamic.host.deferral import companion_of, promise, unnoticed
from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.frames import COPIES_ON_WRITE
from distsim.compiler.dynamic.host.labels import RANGE_LABELS, UNKNOWN, number_of
from distsim.compiler.dynamic.twins.registry import MAKERS, attribute_twin_of, twin_of
from distsim.compiler.dynamic.twins.tables.concatenation import Version
from distsim.compiler.dynamic.twins.tables.indexers import (
    Indexer,
    IndexerKind,
    get_from_series,
    is_plain_read,
)
from distsim.compiler.dynamic.twins.tables.mirrors import Mirror
from distsim.compiler.dynamic.twins.tables.rows import Row
from distsim.compiler.dynamic.twins.tables.tables import Part, Table, table_of

_MOST_REDUCED = 10_000  # cells, beyond which to check them costs as much as to reduce them
_COLUMN_COST = 4  # in reads of a cell by pandas

_FRAME_ITEM = DataFrame.__getitem__
_SERIES_ITEM = Series.__getitem__
_IS_EMPTY = DataFrame.empty.fget
_GET_ATTRIBUTE = DataFrame.__getattr__  # which a series shares


def _register_indexer(name: str) -> None:
    """Register the twins of one of the four indexers."""
    getter = getattr(DataFrame, name).fget
    cls = type(getter(DataFrame()))
    kind = IndexerKind(name)

    @twin_of(getter)
    def get_indexer(self: Any, /) -> object:
        owners_class = type(self)
        if owners_class is DataFrame or owners_class is Series:
            return promise(cls, Indexer(self, kind, owners_class is DataFrame))
        return in_python(getter, self)

    get_item = cls.__getitem__
    set_item = cls.__setitem__

    @twin_of(get_item)
    def get(self: Any, key: Any, /) -> object:
        indexer = companion_of(self)
        return in_python(get_item, self, key) if indexer is None else indexer.get(key)

    @twin_of(set_item)
    def set_(self: Any, key: Any, value: Any, /) -> None:
        indexer = companion_of(self)
        if indexer is None:
            in_python(set_item, self, key, value)
        else:
            indexer.set(key, value)


for _name in ("at", "iat", "loc", "iloc"):
    _register_indexer(_name)


def _column(frame: Any, name: Any) -> Any:
    """Return a column of a frame, or `NotImplemented` if only pandas can."""
    table = table_of(frame)
    mirror = table.opened(1)
    if mirror is None or type(name) is int64 or number_of(mirror.numbers, name) == UNKNOWN:
        return NotImplemented
    part = mirror.parts.get(name)
    if part is None:
        if mirror.length > mirror.stored_length or mirror.has_new_strings:
            return NotImplemented
        part = _take_column(mirror, frame, name)
    else:
        table.saved += _COLUMN_COST
    return promise(Series, part) if COPIES_ON_WRITE else part.prototype


def _take_column(mirror: Mirror, frame: Any, name: Any) -> Part:
    """Have pandas take a column, which shares the frame's memory from then on."""
    part = Part(unnoticed(_FRAME_ITEM, frame, name))
    mirror.parts[name] = part
    mirror.rules.clear()
    if COPIES_ON_WRITE:
        mirror.is_writable = False
    return part


@twin_of(_FRAME_ITEM)
def _frame_item(self: Any, key: Any, /) -> object:
    """Stand in for `frame[key]`."""
    column = _column(self, key)
    return in_python(_FRAME_ITEM, self, key) if column is NotImplemented else column


@twin_of(_SERIES_ITEM)
def _series_item(self: Any, key: Any, /) -> object:
    """Stand in for `series[key]`."""
    value = get_from_series(self, key, False)
    if value is not NotImplemented:
        return value
    if is_plain_read(self, key):
        return unnoticed(_SERIES_ITEM, self, key)
    return in_python(_SERIES_ITEM, self, key)


def _is_item_attribute(mirror: Any, name: str) -> bool:
    """Tell whether an attribute stands for an item, if there is one of that name."""
    if mirror is None:
        return False
    answer = mirror.remembered.get(name)
    if answer is None:
        answer = mirror.remembered[name] = mirror.backing.is_item_attribute(name)
    return bool(answer)


@twin_of(_GET_ATTRIBUTE)
def _attribute(self: Any, name: str, /) -> object:
    """Stand in for reading any attribute that the class of a frame or of a series lacks."""
    value = NotImplemented
    companion = companion_of(self)
    if type(companion) is Row:
        if _is_item_attribute(companion.mirror, name):
            value = companion.get(name, False)
    elif _is_item_attribute(table_of(self).opened(1), name):
        is_frame = type(self) is DataFrame
        value = _column(self, name) if is_frame else get_from_series(self, name, False)
    return in_python(getattr, self, name) if value is NotImplemented else value


def _open_mirror(owner: Any) -> Any:
    """Return the mirror of a frame or of a series if it has one, and else None."""
    companion = companion_of(owner)
    if type(companion) is Part:
        companion = companion_of(companion.prototype)
    return companion.mirror if type(companion) is Table else None


def _register_length(cls: Any) -> None:
    """Register the twins of the length and the shape of frames or of series."""
    get_length = cls.__len__
    get_shape = cls.shape.fget

    @twin_of(get_length)
    def length(self: Any, /) -> object:
        companion = companion_of(self)
        if type(companion) is Version:
            return companion.length
        mirror = _open_mirror(self)
        return in_python(get_length, self) if mirror is None else mirror.length

    @twin_of(get_shape)
    def shape(self: Any, /) -> object:
        mirror = table_of(self).opened(1) if cls is DataFrame else _open_mirror(self)
        if mirror is None:
            return in_python(get_shape, self)
        return (mirror.length, len(mirror.columns)) if cls is DataFrame else (mirror.length,)


_register_length(DataFrame)
_register_length(Series)


def _reduction(original: Callable[[Any], object]) -> Callable[[Any], object]:
    """Return the twin of a reduction of a series, which is kept while no cell has changed."""

    def reduce(self: Any, /) -> object:
        table = table_of(self)
        mirror = table.opened(1)
        column = None if mirror is None else mirror.columns[0]
        if column is None or not cells.FLOATS <= column.storage <= cells.BOOLS:
            return in_python(original, self)
        if mirror.length > _MOST_REDUCED:
            return in_python(original, self)
        known = mirror.remembered.get(original)
        if known and cells.matches(column.storage, column.address, column.stride, known[0]):
            table.saved += _COLUMN_COST
            return known[1]
        value = unnoticed(original, table.owner)
        imprint = cells.imprint(column.storage, column.address, column.stride, mirror.length)
        mirror.remembered[original] = imprint, value
        return value

    return reduce


for _original in (Series.max, Series.min, Series.sum, Series.mean):
    twin_of(_original)(_reduction(_original))


class Labels:
    """The companion of a promised index, which is that of a frame with rows that pandas lacks."""

    def __init__(self, mirror: Mirror) -> None:
        self.mirror = mirror
        self.length = mirror.length

    def make(self) -> object:
        """Return the index, which is the frame's own if the frame has not changed since."""
        owner = self.mirror.backing.owner
        if _open_mirror(owner) is self.mirror and self.mirror.length == self.length:
            return in_python(getattr, owner, "index")
        return self.mirror.backing.index_with(self.length, tuple(self.mirror.added_labels))


MAKERS[type(vars(DataFrame)["index"])] = lambda descriptor: None  # so that twins are looked for


@attribute_twin_of(vars(DataFrame)["index"])
def _index(self: Any) -> object:
    """Stand in for the attribute `index` of a frame."""
    mirror = _open_mirror(self)
    if mirror is None:
        return in_python(getattr, self, "index")
    if mirror.length == mirror.stored_length:
        return mirror.backing.index
    is_range = mirror.label_kind == RANGE_LABELS
    return promise(RangeIndex if is_range else Index, Labels(mirror))


@attribute_twin_of(vars(DataFrame)["columns"])
def _columns(self: Any) -> object:
    """Stand in for the attribute `columns`."""
    mirror = _open_mirror(self)
    return in_python(getattr, self, "columns") if mirror is None else mirror.backing.columns


@twin_of(_IS_EMPTY)
def _is_empty(self: Any, /) -> object:
    """Stand in for the attribute `empty`."""
    mirror = _open_mirror(self)
    if mirror is None:
        return in_python(_IS_EMPTY, self)
    return not mirror.length or not mirror.columns


def _register_index(cls: Any) -> None:
    """Register the twins of the length of an index, and of `in`."""
    get_length = cls.__len__
    has_label = cls.__contains__

    @twin_of(get_length)
    def length(self: Any, /) -> object:
        labels = companion_of(self)
        return in_python(get_length, self) if labels is None else labels.length

    @twin_of(has_label)
    def contains(self: Any, label: Any, /) -> object:
        labels = companion_of(self)
        position = UNKNOWN if labels is None else labels.mirror.position_of(label)
        if position == UNKNOWN:
            return in_python(has_label, self, label)
        return 0 <= position < labels.length


_register_index(Index)
_register_index(RangeIndex)
