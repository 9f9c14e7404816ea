"""A log: a table with a row for each call or visit, and columns of time stamps among others."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from distsim.datafiles import roles
from distsim.datafiles.data import doubt_about_two_fields, notes_on_rows, shown_date_order
from distsim.datafiles.numbers import Column, mostly_numbers
from distsim.datafiles.reading import Sheet, shown_marks
from distsim.datafiles.stamp_columns import (
    Stamps,
    could_be_serial,
    serial_resolution,
    stamps_of_serials,
)
from distsim.datafiles.stamps import (
    DATE_ORDERS,
    DAY,
    TimeColumn,
    TimeKind,
    is_missing_time,
    usual_kind,
)
from distsim.errors import InputError
from distsim.util.arrays import Floats, Integers
from distsim.util.checks import quoted

_CELLS_THAT_SHOW_A_KIND = 200
SAY_THE_ORDER = 'Say which it is: date_order="dmy" or date_order="mdy".'


class Durations(NamedTuple):
    """A column of durations, or of times of day that have no date."""

    seconds: Floats


LogColumn = Stamps | Durations | Floats | list[str]


@dataclass
class Log:
    """The columns of a log, by their headings, and what was noticed in reading them."""

    lines: Integers  # the line of each row
    columns: dict[str, LogColumn] = field(default_factory=dict)
    unreadable: dict[str, InputError] = field(default_factory=dict)  # why, for any other column
    notes: list[str] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)  # a warning on some columns, by heading

    @property
    def stamps(self) -> dict[str, Stamps]:
        """The columns of dates that have times of day too."""
        return {
            name: column
            for name, column in self.columns.items()
            if isinstance(column, Stamps) and not _are_whole_days(column)
        }


def _are_whole_days(stamps: Stamps) -> bool:
    return not (stamps.local % DAY > 0).any()


def _add_times(
    log: Log, sheet: Sheet, times: dict[str, TimeColumn], cells: dict[str, list[str]]
) -> None:
    """Add the columns that were written as times, in the order of day and month that they show."""
    order = shown_date_order([column for column in times.values() if column.values])
    for name, column in times.items():
        if not column.values or (order and order not in column.values):
            log.unreadable[name] = sheet.problem(name, column.misfit, column.complaint)
        elif order is None and column.doubt:
            complaint = f"is ambiguous: does the day or the month come first? {SAY_THE_ORDER}"
            log.unreadable[name] = sheet.problem(name, column.doubt, complaint)
        elif column.kind.has_date:
            log.columns[name] = Stamps.of_text(column, order or DATE_ORDERS[0], cells[name])
        else:
            log.columns[name] = Durations(column.seconds(order or DATE_ORDERS[0]))


def _add_numbers(log: Log, sheet: Sheet, numeric: dict[str, Column]) -> None:
    """Add the columns of numbers. Those that are a spreadsheet's dates become stamps."""
    marks = shown_marks(numeric.values())
    serials = []
    for name, column in numeric.items():
        try:
            numbers = sheet.values_of(name, column, marks, "Write it with more or fewer decimals.")
        except InputError as error:
            log.unreadable[name] = error
            continue
        may_be_dates = name.casefold() in ("date", "day") or not roles.are_whole(numbers)
        if not may_be_dates or column.unit or not could_be_serial(numbers):
            log.columns[name] = numbers
            continue
        log.columns[name] = stamps_of_serials(numbers)
        serials.append(name)
        resolution = serial_resolution(numbers)
        if 1 < resolution < DAY:
            log.doubts[name] = (
                f'"{name}" has serial dates with so few decimals that they are only good to '
                f"{resolution:,.0f} s. Format the column as yyyy-mm-dd hh:mm:ss, and save it again."
            )
    if serials:
        log.notes.append(f"Read as a spreadsheet's serial dates: {quoted(serials)}.")


def _join_dates_and_times(log: Log, times: dict[str, TimeColumn]) -> None:
    """Make stamps of the times of day, if one column has the dates that they belong to."""
    dates = [
        column.seconds
        for column in log.columns.values()
        if isinstance(column, Stamps) and column.offsets is None and _are_whole_days(column)
    ]
    clocks = {}
    for name, column in log.columns.items():
        if not isinstance(column, Durations):
            continue
        two_fields = times[name].two_fields
        is_a_moment = roles.names_a_moment(name) or name.casefold() == "time"
        if is_a_moment or times[name].kind is TimeKind.TIME_OF_DAY:
            clocks[name] = column.seconds
        elif two_fields:
            log.doubts[name] = doubt_about_two_fields(name, two_fields)
    if len(dates) != 1 or not clocks:
        return
    # The date is that of the row's first event, so a time that is far earlier is after midnight.
    first = clocks[earliest(clocks)]
    for name, seconds in clocks.items():
        is_next_day = seconds < first - DAY / 2
        log.columns[name] = Stamps(dates[0] + seconds + np.where(is_next_day, DAY, 0))
    log.notes.append(f"Joined with the row's date: {quoted(clocks)}.")


def earliest(seconds_by_name: dict[str, Floats]) -> str:
    """Return the name of the column that most often has the first time of its row."""
    table = np.array(list(seconds_by_name.values()))
    is_first = table == np.fmin.reduce(table)
    return list(seconds_by_name)[is_first.sum(axis=1).argmax()]


def read_sheet(sheet: Sheet, date_order: str | None) -> Log:
    """Read the rest of a sheet as a log. `date_order` is one of `DATE_ORDERS`, if it is known."""
    lines, table = sheet.cells()
    if not lines:
        raise InputError("it holds no data.")
    log = Log(np.array(lines), notes=[*sheet.layout.notes, *notes_on_rows(sheet)])
    times = {}
    numeric = {}
    for name, cells in table.items():
        if roles.is_unnamed(name) and not any(cells):
            continue
        filled = [cell for cell in cells if not is_missing_time(cell)][:_CELLS_THAT_SHOW_A_KIND]
        kind = usual_kind(filled)
        if kind is not None:
            times[name] = TimeColumn(kind, [date_order] if date_order else DATE_ORDERS)
            times[name].add(cells, lines)
        elif not mostly_numbers(filled):
            log.columns[name] = cells
        else:
            column = Column(sheet.marks)
            column.add(cells, lines)
            if column.values:
                numeric[name] = column
            else:
                log.unreadable[name] = sheet.problem(name, column.misfit, column.complaint)
    _add_times(log, sheet, times, table)
    _add_numbers(log, sheet, numeric)
    log.columns = {name: log.columns[name] for name in table if name in log.columns}
    _join_dates_and_times(log, times)
    return log
