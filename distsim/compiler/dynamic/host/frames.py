"""pandas' side of a table that compiled code reads and writes. See `twins/tables/`.

All that is known of pandas' private layout is here. It is only imported once pandas has been.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from distsim.compiler.dynamic.host import cells
from distsim.compiler.dynamic.host.escapes import doubt
from distsim.compiler.dynamic.host.labels import (
    FLOAT_LABELS,
    INT_LABELS,
    OTHER_LABELS,
    RANGE_LABELS,
    STRING_LABELS,
)

_VERSION = tuple(int(part) for part in pd.__version__.split(".")[:2])
_STORAGES = {
    np.dtype(np.float64): cells.FLOATS,
    np.dtype(np.int64): cells.INTS,
    np.dtype(np.bool_): cells.BOOLS,
    np.dtype(object): cells.OBJECTS,
}
_LABELS = {np.dtype(np.int64): INT_LABELS, np.dtype(np.float64): FLOAT_LABELS}
_HAS_PYTHON_SCALARS_OPTION = _VERSION >= (3, 0) and hasattr(pd.options.future, "python_scalars")

COPIES_ON_WRITE = _VERSION >= (3, 0)

Place = tuple[int, int, int]  # a column's storage, its first cell's address, and its stride


def is_as_expected() -> bool:
    """Tell whether this version of pandas keeps a frame in blocks, as those that are tested do."""
    if not (2, 2) <= _VERSION < (4, 0):
        return False
    frame = pd.DataFrame({"a": [1.0], "b": [2]})
    try:
        backing = Backing(frame)
        backing.reserve(2)
        frame._mgr.blocks[0].refs.has_reference()
        return bool(backing.copy(1, ()).equals(frame))
    except (AttributeError, TypeError):
        return False


def _has_usual_options() -> bool:
    """Tell whether pandas copies and returns values as its version does by default."""
    if not COPIES_ON_WRITE:
        return pd.options.mode.copy_on_write is False
    return not (_HAS_PYTHON_SCALARS_OPTION and pd.get_option("future.python_scalars"))


def _is_string_dtype(dtype: object) -> bool:
    """Tell whether a dtype is pandas' default for strings, which marks a gap by a NaN."""
    return COPIES_ON_WRITE and isinstance(dtype, pd.StringDtype) and dtype.na_value is not pd.NA


def _kind_of_labels(index: Any) -> int:
    """Return what the labels of an index are."""
    if type(index) is pd.RangeIndex:
        return RANGE_LABELS
    if type(index) is not pd.Index:
        return OTHER_LABELS
    if index.dtype == object or _is_string_dtype(index.dtype):
        are_strings = all(type(label) is str for label in index.tolist())
        return STRING_LABELS if are_strings else OTHER_LABELS
    return _LABELS.get(index.dtype, OTHER_LABELS)


def _cells_of(values: Any) -> tuple[int, Any]:
    """Return how a block's cells are stored, and an array with a row for each column."""
    if type(values) is np.ndarray and values.dtype in _STORAGES and values.flags.aligned:
        return _STORAGES[values.dtype], np.atleast_2d(values)
    if _is_string_dtype(values.dtype):
        return cells.STRINGS, np.array(values, dtype=object, ndmin=2)
    return cells.UNKNOWN, None


def open_table(owner: Any) -> tuple[object, ...] | None:
    """Return all that a `Mirror` is made from, or None if only pandas may use a frame or series."""
    is_frame = type(owner) is pd.DataFrame
    if not is_frame and type(owner) is not pd.Series:
        return None
    if not _has_usual_options() or not owner.flags.allows_duplicate_labels:
        return None
    names: tuple[object, ...] = (None,)
    if is_frame:
        names = tuple(owner.columns.tolist())
        has_plain_names = all(type(name) in (str, int) for name in names)
        if not has_plain_names or not owner.columns.is_unique:
            return None
        if type(owner.columns) not in (pd.Index, pd.RangeIndex):
            return None
    backing = Backing(owner)
    index = backing.index
    kind = _kind_of_labels(index)
    span = (index.start, index.step) if kind == RANGE_LABELS else (0, 1)
    is_writable = is_frame and backing.is_writable()
    return backing, names, backing.places(), len(index), kind, span, is_writable


class Backing:
    """The blocks and the axes that a frame or a series had when it was opened."""

    def __init__(self, owner: Any) -> None:
        self.owner = owner
        self.index = owner.index
        self._manager_class = type(owner._mgr)
        self._blocks = owner._mgr.blocks
        self.columns = owner.columns if owner.ndim == 2 else None
        self._cells = [_cells_of(block.values) for block in self._blocks]
        # pandas may change a block in place, so what is needed of each is taken now.
        self._dtypes = [block.dtype for block in self._blocks]
        self._positions = [block.mgr_locs.as_array.tolist() for block in self._blocks]

    def places(self) -> tuple[Place, ...]:
        """Return where the cells of each column lie."""
        found: dict[int, Place] = {}
        for (storage, array), positions in zip(self._cells, self._positions, strict=True):
            address = array.ctypes.data if storage else 0
            step, stride = array.strides if storage else (0, 0)
            for number, position in enumerate([0] if self.columns is None else positions):
                found[position] = storage, address + number * step, stride
        return tuple(found[position] for position in range(len(found)))

    def is_writable(self) -> bool:
        """Tell whether pandas would set a cell in place, and give no warning."""
        if COPIES_ON_WRITE and any(block.refs.has_reference() for block in self._blocks):
            return False
        if getattr(self.owner, "_is_copy", None) if not COPIES_ON_WRITE else False:
            return False
        return all(array.flags.writeable for storage, array in self._cells if storage)

    def labels(self) -> tuple[object, ...] | None:
        """Return the labels of the rows, or None unless each stands for one row."""
        if not self.index.is_unique or self.index.hasnans:
            return None
        return tuple(self.index.tolist())

    def is_like(self, other: Backing) -> bool:
        """Tell whether two frames have the same columns, dtypes and kind of index."""
        assert self.columns is not None
        return bool(
            self.columns.identical(other.columns)
            and self._column_dtypes() == other._column_dtypes()
            and type(self.index) is type(other.index)
            and self.index.dtype == other.index.dtype
            and self.index.name == other.index.name
        )

    def _column_dtypes(self) -> dict[int, object]:
        """Return the dtype of each column, by its position."""
        pairs = zip(self._dtypes, self._positions, strict=True)
        return {position: dtype for dtype, positions in pairs for position in positions}

    def has_blank_objects(self) -> bool:
        """Tell whether a column of objects has only gaps, so that pandas 2 ignores its dtype."""
        if COPIES_ON_WRITE:
            return False
        arrays = [array for storage, array in self._cells if storage == cells.OBJECTS]
        return any(pd.isna(array[:, : len(self.index)]).all(axis=1).any() for array in arrays)

    def has_views_for_rows(self) -> bool:
        """Tell whether a row is a view, and one whose life could make a difference to a write."""
        if len(self._blocks) != 1:
            return False
        return not COPIES_ON_WRITE or _is_summed_by_row(self._blocks[0])

    def reserve(self, capacity: int) -> tuple[Place, ...]:
        """Move the cells to arrays with room for so many rows, and return their new places."""
        for number, (storage, array) in enumerate(self._cells):
            # The order in memory is kept, since the last bits of a sum depend on it.
            larger = np.empty_like(array, shape=(len(array), capacity))
            larger[:, : array.shape[1]] = array
            self._cells[number] = storage, larger
        return self.places()

    def index_with(self, length: int, labels: tuple[object, ...]) -> Any:
        """Return the index of so many rows, given the labels of those that have been added."""
        index = self.index
        if type(index) is pd.RangeIndex:
            stop = index.stop + index.step * (length - len(index))
            return pd.RangeIndex(index.start, stop, index.step, name=index.name)
        old = index.to_numpy()
        added = np.array(labels[: length - len(index)], dtype=old.dtype)
        return pd.Index(np.concatenate([old, added]), dtype=index.dtype, name=index.name)

    def _manager(self, length: int, labels: tuple[object, ...]) -> Any:
        """Return new blocks and axes for so many rows."""
        blocks = []
        for block, (storage, array) in zip(self._blocks, self._cells, strict=True):
            if storage == cells.STRINGS:
                values = pd.array(array[0, :length], dtype=block.dtype)
            else:
                values = array[:, :length].copy(order="K")
            blocks.append(block.make_block_same_class(values))
        assert self.columns is not None
        axes = [self.columns, self.index_with(length, labels)]
        return self._manager_class(tuple(blocks), axes, verify_integrity=False)

    def store_rows(self, length: int, labels: tuple[object, ...]) -> None:
        """Give the frame the rows that have been added."""
        self.owner._mgr = self._manager(length, labels)
        if not COPIES_ON_WRITE:
            self.owner._clear_item_cache()

    def store_strings(self) -> None:
        """Give the frame's columns of strings what has been written to their copies."""
        for block, (storage, array) in zip(self._blocks, self._cells, strict=True):
            if storage == cells.STRINGS:
                block.values[:] = pd.array(array[0], dtype=block.dtype)

    def copy(self, length: int, labels: tuple[object, ...]) -> Any:
        """Return a new frame of the first rows."""
        manager = self._manager(length, labels)
        return self.owner._constructor_from_mgr(manager, axes=manager.axes)

    def row(self, position: int, values: tuple[object, ...], storage: int) -> Any:
        """Return the series for a row, given the values that it had."""
        dtype = object if storage == cells.OBJECTS else None
        return pd.Series(values, index=self.columns, dtype=dtype, name=self.index[position])

    def is_item_attribute(self, name: str) -> bool:
        """Tell whether an attribute that the class lacks is looked for among the items."""
        is_reserved = name.startswith("_") or name in self.owner._internal_names_set
        return not is_reserved and name not in vars(self.owner)


def column_like(column: Any) -> Any:
    """Return a new series on a column's very array, as the frame would if it were asked again."""
    another = column.copy(deep=False)
    another._mgr.blocks[0].values = column._mgr.blocks[0].values
    return another


def get_through(owner: Any, indexer: str, key: object) -> object:
    """Get an item through one of an object's indexers."""
    return getattr(owner, indexer)[key]


def set_through(owner: Any, indexer: str, key: object, value: object) -> None:
    """Set an item through one of an object's indexers."""
    at_risk = _shared_rows_of_floats(owner) if COPIES_ON_WRITE else []
    getattr(owner, indexer)[key] = value
    for positions in at_risk:
        blocks = [block for block in owner._mgr.blocks if block.dtype == np.float64]
        pieces = [positions & set(block.mgr_locs) for block in blocks]
        if positions not in pieces and set().union(*pieces) == positions:
            doubt("sets a cell of a frame of floats while one of its columns is taken")


def _shared_rows_of_floats(owner: Any) -> list[set[int]]:
    """Return the columns of each block that is summed by row, and that has a view.

    pandas splits such a block to write to it, and then sums its columns in another order. Python
    might have freed the view by now, which compiled code only does when it next collects.
    """
    blocks = [block for block in owner._mgr.blocks if block.refs.has_reference()]
    return [set(block.mgr_locs) for block in blocks if _is_summed_by_row(block)]


def _is_summed_by_row(block: Any) -> bool:
    """Tell whether a block has several columns of floats, which lie in memory row by row."""
    has_several = block.ndim == 2 and block.dtype == np.float64 and len(block.values) > 1
    return bool(has_several and block.values.flags.f_contiguous)
