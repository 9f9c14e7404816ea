"""Twins for `frame = pd.concat([frame, pd.DataFrame(one_row)])`, in which neither frame is made."""

from __future__ import annotations

from math import nan
from typing import Any

from pandas import DataFrame, concat

from distsim.compiler.dynamic.host import cells, frames
from distsim.compiler.dynamic.host.deferral import companion_of, promise
from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.twins.registry import twin_of
from distsim.compiler.dynamic.twins.tables.mirrors import Mirror

_SET_INDEX = DataFrame.set_index


class OneRow:
    """The companion of a promised frame of one row."""

    def __init__(self, form: str, row: dict[str, Any], label: Any, index_name: Any) -> None:
        self.form = form  # how the row was given: as "lists", "scalars" or a "record"
        self.row = row
        self.label = label  # or None if none was given
        self.index_name = index_name  # of the column that has been made the index, or None
        self.is_in_place = False  # whether that was done in place, of which pandas may warn

    def make(self) -> object:
        """Return the frame."""
        data: Any = self.row
        if self.form == "lists":
            data = {name: [value] for name, value in self.row.items()}
        elif self.form == "record":
            data = [self.row]
        frame = in_python(DataFrame, data, None if self.label is None else [self.label])
        if self.is_in_place:
            in_python(_SET_INDEX, frame, self.index_name, inplace=True)
        elif self.index_name is not None:
            frame = in_python(_SET_INDEX, frame, self.index_name)
        return frame


class Version:
    """The companion of a promised result of `concat`, which is the first rows of a mirror.

    The mirror's own frame is one that the model is never given.
    """

    def __init__(self, frame: Any, mirror: Any, length: int) -> None:
        self.frame = frame  # which is the result itself, until there is a mirror
        self.mirror = mirror
        self.length = length

    def make(self) -> object:
        """Return the frame."""
        if self.mirror is None:
            return self.frame
        return self.mirror.backing.copy(self.length, tuple(self.mirror.added_labels))


def _one_row(data: Any, label: Any) -> OneRow | None:
    """Return the row that the data of a frame stand for, or None unless they are one plain row."""
    form = "lists"
    if type(data) is list and len(data) == 1:
        form = "record"
        data = data[0]
    if type(data) is not dict or not data:
        return None
    if form == "lists" and label is not None and type(next(iter(data.values()))) is not list:
        form = "scalars"
    row = {}
    for name, value in data.items():
        if form == "lists":
            if type(value) is not list or len(value) != 1:
                return None
            value = value[0]
        if type(name) is not str or cells.sort_of(value) == cells.OTHER:
            return None
        row[name] = value
    return OneRow(form, row, label, None)


@twin_of(DataFrame)
def _new_frame(data: Any = None, index: Any = None) -> object:
    """Stand in for `DataFrame`."""
    one_row = None
    if index is None:
        one_row = _one_row(data, None)
    elif type(index) is list and len(index) == 1 and cells.sort_of(index[0]) > cells.NAN:
        one_row = _one_row(data, index[0])
    return in_python(DataFrame, data, index) if one_row is None else promise(DataFrame, one_row)


@twin_of(_SET_INDEX)
def _set_index(self: Any, keys: Any, **options: Any) -> object:
    """Stand in for `DataFrame.set_index`."""
    one_row = companion_of(self)
    is_plain = type(one_row) is OneRow and one_row.index_name is None and type(keys) is str
    if is_plain and keys in one_row.row:
        if not options:
            return promise(DataFrame, OneRow(one_row.form, one_row.row, one_row.label, keys))
        if len(options) == 1 and options.get("inplace") is True:
            one_row.index_name = keys
            one_row.is_in_place = True
            return None
    return in_python(_SET_INDEX, self, keys, **options)


def _mirror_of(frame: Any) -> Any:
    """Return a mirror to which rows can be added, or None."""
    parts = in_python(frames.open_table, frame)
    if parts is None:
        return None
    mirror = Mirror(parts)
    return mirror if all(column.storage for column in mirror.columns) else None


def _label(one_row: OneRow, length: int, ignore_index: bool) -> object:
    """Return the label that a row gets when it is added to a frame of some length."""
    if ignore_index:
        return length
    if one_row.index_name is not None:
        return one_row.row[one_row.index_name]
    return 0 if one_row.label is None else one_row.label


@twin_of(concat)
def _concat(objs: Any, *, axis: Any = 0, ignore_index: Any = False) -> object:
    """Stand in for `concat`."""
    is_pair = type(objs) is list and len(objs) == 2 and type(objs[0]) is DataFrame
    one_row = companion_of(objs[1]) if is_pair and type(axis) is int and axis == 0 else None
    if type(one_row) is not OneRow or type(ignore_index) is not bool:
        return in_python(concat, objs, axis=axis, ignore_index=ignore_index)

    version = companion_of(objs[0])
    before = None
    if type(version) is Version:
        before = version.mirror or _mirror_of(version.frame)
    case = None
    if before is not None and before.length == version.length:
        row = one_row.row
        index_name = one_row.index_name
        label = _label(one_row, before.length, ignore_index)
        values = [nan if name == index_name else row.get(name, nan) for name in before.names]
        given_label = None if one_row.label is None else type(one_row.label)
        route = "concat", one_row.form, tuple(row), given_label, index_name, ignore_index
        case = before.case_of(route, label, values)
        if before.add_row(case, label, values):
            return promise(DataFrame, Version(None, before, before.length))

    frame = in_python(concat, objs, ignore_index=ignore_index)
    mirror = None if case is None else _mirror_of(frame)
    if mirror is not None and not mirror.learn(before, case, label, values):
        mirror = None
    return promise(DataFrame, Version(frame, mirror, len(frame)))
