"""What compiled code knows of a frame or a series while Python does not see it.

Cells are read and set in pandas' own memory, so an array that shares it is never out of step. Only
new rows and the columns of strings are kept apart until the mirror is stored.

pandas' rules for adding a row differ from version to version, so none is written here. pandas adds
the first row of each *case*, and if that changes no dtype then later ones are added alike.
"""

from __future__ import annotations

from math import nan
from typing import Any

from distsim.compiler.dynamic.host import cells
from distsim.compiler.dynamic.host.cells import FLOATS, FRACTION, NAN, NONE, OBJECTS, STRINGS, WHOLE
from distsim.compiler.dynamic.host.labels import (
    NEW,
    RANGE_LABELS,
    UNKNOWN,
    is_of_kind,
    position_in_range,
)
from distsim.compiler.dynamic.twins.tables.columns import Column

_LEAST_CAPACITY = 512


class Mirror:
    """The columns and the labels of a frame or a series."""

    def __init__(self, parts: Any) -> None:
        self.backing, self.names, places, self.length, self.label_kind, span, is_writable = parts
        self.is_writable: bool = is_writable
        self.start, self.step = span
        self.columns = [Column(place) for place in places]
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.stored_length = self.length
        self.capacity = self.length
        self.positions: Any = NotImplemented  # by label once they are needed, or None if not unique
        self.added_labels: list[object] = []
        self.has_new_strings = False
        self.rules: dict[object, list[type]] = {}  # for each case, the classes of the new cells
        self.parts: dict[object, Any] = {}  # the columns that pandas has taken, by their names
        self.remembered: dict[object, Any] = {}  # what else pandas has answered

    def position_of(self, label: Any) -> int:
        """Return the position of the row that has a label, or `NEW` or `UNKNOWN`."""
        if self.label_kind == RANGE_LABELS:
            return position_in_range(label, self.start, self.step, self.length)
        if not is_of_kind(label, self.label_kind):
            return UNKNOWN
        if self.positions is NotImplemented:
            self._load_positions()
        return UNKNOWN if self.positions is None else self.positions.get(label, NEW)

    def _load_positions(self) -> None:
        """Get the labels of the rows from pandas."""
        labels = self.backing.labels()
        self.positions = None
        if labels is not None:
            self.positions = {label: position for position, label in enumerate(labels)}

    def set_cell(self, position: int, number: int, value: object) -> bool:
        """Set a cell that exists, and tell whether that could be done without pandas."""
        column = self.columns[number]
        sort = cells.sort_of(value)
        if not self.is_writable or not column.holds(sort):
            return False
        column.write(position, value, sort)
        if column.storage == STRINGS:
            self.has_new_strings = True
        elif column.storage == OBJECTS and sort in (NONE, NAN):
            self._forget_blank_cases()
        return True

    def _forget_blank_cases(self) -> None:
        """Forget how whole rows are added, since that may depend on a column having a value."""
        for case in list(self.rules):
            if case[0] != "cell":  # type: ignore[index]
                del self.rules[case]

    def case_of(self, route: Any, label: Any, values: list[Any]) -> object:
        """Return all that pandas' way of adding a row depends on, or None if it cannot be told.

        The route starts with "cell", "row" or "concat", and says how the values were given.
        """
        if not self.length or not is_of_kind(label, self.label_kind):
            return None
        if self.label_kind == RANGE_LABELS and label != self.start + self.length * self.step:
            return None
        case = [route[0], route, type(label)]
        for number, column in enumerate(self.columns):
            value = values[number]
            sort = cells.sort_of(value)
            if not column.holds(sort):
                return None
            case.append(FRACTION if sort == WHOLE and column.storage == FLOATS else sort)
            case.append(type(value))
        return tuple(case)

    def add_row(self, case: object, label: object, values: list[Any]) -> bool:
        """Add a row if its case has been learnt, and tell whether it has."""
        classes = self.rules.get(case)
        if classes is None:
            return False
        position = self.length
        if position == self.capacity:
            self.capacity = max(4 * position, _LEAST_CAPACITY)
            self.columns = [Column(place) for place in self.backing.reserve(self.capacity)]
        for number, column in enumerate(self.columns):
            value = values[number]
            if column.storage == OBJECTS and type(value) is not classes[number]:
                value = nan if value is None else classes[number](value)
            column.write(position, value, cells.sort_of(value))
        self.length = position + 1
        if self.label_kind != RANGE_LABELS:
            self.added_labels.append(label)
            if type(self.positions) is dict:
                self.positions[label] = position
        return True

    def learn(self, before: Mirror, case: Any, label: object, values: list[Any]) -> bool:
        """Learn a case from the row that pandas has just added, and tell whether it was plain."""
        if self.length != before.length + 1 or self.label_kind != before.label_kind:
            return False
        if not self.backing.is_like(before.backing):
            return False
        if case[0] != "cell" and before.backing.has_blank_objects():
            return False
        classes = []
        for number, column in enumerate(self.columns):
            stored = column.read(before.length)
            if not _is_plain_copy(stored, values[number], column):
                return False
            classes.append(type(stored))

        # A cell and a whole row leave different blocks behind them, and the last one decides.
        for known_case in before.rules:
            if known_case[0] == case[0]:  # type: ignore[index]
                self.rules[known_case] = before.rules[known_case]
        self.rules[case] = classes
        if type(before.positions) is dict:
            self.positions = before.positions
            self.positions[label] = before.length
        return True

    def store(self) -> None:
        """Give pandas what it lacks. The mirror must not be used afterwards."""
        if self.length > self.stored_length:
            self.backing.store_rows(self.length, tuple(self.added_labels))
        elif self.has_new_strings:
            self.backing.store_strings()


def _is_plain_copy(stored: Any, given: Any, column: Column) -> bool:
    """Tell whether a cell has what `Mirror.add_row` would have made of a value."""
    stored_sort = cells.sort_of(stored)
    given_sort = cells.sort_of(given)
    if given_sort == NONE:
        is_nan = stored_sort == NAN and (column.storage != OBJECTS or type(stored) is float)
        return is_nan or stored is None
    is_same = stored_sort == NAN if given_sort == NAN else stored_sort > NAN and stored == given
    if not is_same or column.storage != OBJECTS:
        return bool(is_same)
    return type(stored) is type(given) or type(stored) in (float, int, bool)
