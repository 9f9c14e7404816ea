"""What a file's dates and durations count in expressions, and doubts about subtracting them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distsim.datafiles.data import Data
from distsim.datafiles.roles import are_whole
from distsim.datafiles.stamps import TimeKind
from distsim.expressions.clocks import DATES, DURATIONS, Clock
from distsim.expressions.nodes import Name, Node, is_string
from distsim.expressions.operators import Subtract
from distsim.rows import Remarks
from distsim.studies.analysis.reading import Contents
from distsim.util.arrays import Floats

_SERIAL_OF_2000 = 36_526
_SERIAL_OF_2050 = 54_789
_CLOCKS = {
    TimeKind.STAMP: DATES,
    TimeKind.ZONED_STAMP: Clock("UTC"),
    TimeKind.TIME_OF_DAY: DURATIONS,  # since midnight
    TimeKind.DURATION: DURATIONS,
}


def clock_of(data: Data, column: str) -> Clock | None:
    """Return what a column's seconds count, or None if it was not read as times."""
    kind = data.time_kinds.get(column)
    return _CLOCKS[kind] if kind else None


def clocks_by_name(contents: Contents) -> dict[str, Clock]:
    """Return the clock of each name in the formulas that stands for dates or durations."""
    clocks = {}
    for name, column in contents.column_of_name.items():
        clock = clock_of(contents.data, column)
        if clock:
            clocks[name] = clock
    return clocks


def _subtractions(contents: Contents) -> Iterator[tuple[Node, str, str]]:
    """Yield each subtraction of one column of numbers from another, with the two columns."""
    data = contents.data
    for formula in contents.formulas.values():
        for node in formula.root.walk():
            if not isinstance(node, Subtract):
                continue
            names = [arg.name for arg in node.args if isinstance(arg, Name)]
            columns = [contents.column_of_name[name] for name in names]
            if len(columns) == 2 and all(column in data.numbers for column in columns):
                yield node, columns[0], columns[1]


def look_like_spreadsheet_dates(later: Floats, earlier: Floats) -> bool:
    """Return whether two columns may count days since 1900, as dates without their format do."""
    are_recent = _SERIAL_OF_2000 <= np.nanmin(earlier) <= np.nanmax(later) <= _SERIAL_OF_2050
    differences = np.abs(later - earlier)
    are_under_a_day = np.count_nonzero(differences < 1) > np.count_nonzero(differences >= 1)
    return bool(are_recent and are_under_a_day and not are_whole(later))


def zone_notes(contents: Contents) -> Iterator[str]:
    """Yield a note if a formula has a date in quotes, beside a column that has time zones."""
    clocks = clocks_by_name(contents)
    for formula in contents.formulas.values():
        for node in formula.root.walk():
            sides = [arg.clock(clocks) for arg in node.args]
            if any(map(is_string, node.args)) and any(clock and clock.zone for clock in sides):
                yield 'A date in quotes is in UTC, unless it ends in an offset such as "+01:00".'
                return


def _check_difference(node: Node, later: str, earlier: str, data: Data, remarks: Remarks) -> None:
    """Remark on midnight and on changes of the clocks, and refuse times on different clocks."""
    later_kind = data.time_kinds[later]
    earlier_kind = data.time_kinds[earlier]
    if earlier_kind is TimeKind.DURATION:
        return
    if later_kind is not earlier_kind and (later_kind.has_date or earlier_kind.has_date):
        raise node.error(
            f'"{later}" is {later_kind.value} and "{earlier}" is {earlier_kind.value}, so their '
            "difference is not known. Write both alike."
        )
    if earlier_kind is TimeKind.ZONED_STAMP:
        return
    remedy = "If midnight came between them, write the times with their dates."
    if earlier_kind is TimeKind.STAMP:
        remedy = "If the clocks went back between them, write the dates with their time zone."
        remarks.notes.add(
            "The dates have no time zone, so a difference across a change of the clocks is an "
            "hour off."
        )
    differences = data.numbers[later] - data.numbers[earlier]
    negative_count = np.count_nonzero(differences < 0)
    if 0 < negative_count <= np.count_nonzero(differences >= 0):
        remarks.warnings.add(
            f'"{later}" is before "{earlier}" in {negative_count:,} of {data.row_count:,} rows, '
            f"by up to {-np.nanmin(differences):,.0f} s. {remedy}"
        )


def time_difference_remarks(contents: Contents) -> Remarks:
    """Return the doubts about each subtraction of one time from another."""
    data = contents.data
    remarks = Remarks()
    for node, later, earlier in _subtractions(contents):
        if later in data.time_kinds and earlier in data.time_kinds:
            _check_difference(node, later, earlier, data, remarks)
        elif look_like_spreadsheet_dates(data.numbers[later], data.numbers[earlier]):
            remarks.warnings.add(
                f'"{later}" and "{earlier}" look like dates that a spreadsheet has saved as '
                "numbers. If so, their difference is in days. For seconds, multiply it by 86400."
            )
    return remarks
