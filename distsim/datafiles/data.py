"""A data file's columns of numbers and of labels. Nothing is dropped in silence."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsim.datafiles import roles
from distsim.datafiles.gathering import Gatherer, Wanted
from distsim.datafiles.names import Labels, matching
from distsim.datafiles.numbers import Cell
from distsim.datafiles.parquet import is_parquet, open_as_csv
from distsim.datafiles.reading import Sheet, shown_marks
from distsim.datafiles.stamps import (
    DATE_ORDERS,
    DAY,
    TimeColumn,
    TimeKind,
    order_changes_no_difference,
    time_kind,
)
from distsim.datafiles.text import open_text
from distsim.errors import InputError
from distsim.util import checks
from distsim.util.arrays import Floats, Integers
from distsim.util.checks import brief, quoted

_is_small_whole_number = re.compile(r"[0-9]{1,15}(\.0+)?").fullmatch


class Key(NamedTuple):
    """A column whose values may tell which run or time a row is about. An empty cell is NaN."""

    values: Floats  # numbers, seconds, or the indices of `texts`
    texts: list[str] | None = None

    @classmethod
    def of_labels(cls, labels: Labels) -> Key:
        """Return the key of labels. Whole numbers count as such, if a float holds them exactly."""
        if all(_is_small_whole_number(label) for label in labels.distinct):
            return cls(np.array([float(label) for label in labels.distinct])[labels.codes])
        indices = [index if label else np.nan for index, label in enumerate(labels.distinct)]
        return cls(np.array(indices, float)[labels.codes], labels.distinct)

    def shown(self, value: float) -> str:
        """Return one of its values for a message."""
        return f"{value:.15g}" if self.texts is None else brief(self.texts[int(value)])


@dataclass(frozen=True)
class Data:
    """The columns that were read from a file, and notes on whatever was left out."""

    headings: list[str]  # of all the file's columns
    row_count: int
    numbers: dict[str, Floats]  # times are in seconds
    labels: dict[str, Labels]
    keys: dict[str, Key]
    time_kinds: dict[str, TimeKind]  # of those numbers and keys that were written as times
    unreadable: dict[str, InputError]  # why each wanted key that is not among `keys` is not
    notes: list[str]
    warnings: list[str]
    units: dict[str, str]  # of the numbers that were written with one, such as "min" or "€"
    row_notes: list[str]  # those of the notes that are about the layout and the rows
    lines: Integers  # of the rows, if they were wanted


@contextlib.contextmanager
def open_sheet(
    path: str, delimiter: str | None = None, decimal: str | None = None, header: int | None = None
) -> Iterator[Sheet]:
    """Open a table of text or of Parquet. The other arguments are those of `Sheet`, for text."""
    if is_parquet(path):
        with open_as_csv(path) as file:
            yield Sheet(file, delimiter=",", decimal=".", header=1)
    else:
        with open_text(path) as file:
            yield Sheet(file, delimiter, decimal, header)


def find_heading(sheet: Sheet, name: str) -> str | None:
    """Return the header's spelling of a name that the user gave, or None if it has none."""
    heading = matching(name, sheet.names)
    namesakes = sheet.layout.namesakes
    repeated = matching(name, namesakes)
    if repeated and name not in sheet.names and (heading is None or name in namesakes):
        raise InputError(
            f"it has two columns called {brief(repeated)}. "
            f"Name one of {quoted(namesakes[repeated])}."
        )
    return heading


def checked_heading(sheet: Sheet, name: str) -> str:
    """Return the header's spelling of a column that the user named, which must be there."""
    return checks.choice("column", find_heading(sheet, name) or name, sheet.names)


def _resolved_numbers(sheet: Sheet, gatherer: Gatherer) -> dict[str, Floats]:
    """Return the values of each numeric column whose decimal mark the file shows."""
    marks = shown_marks(gatherer.numeric.values())
    remedy = "Say which it is: --decimal . or --decimal ,"
    numbers = {}
    for name, column in gatherer.numeric.items():
        try:
            numbers[name] = sheet.values_of(name, column, marks, remedy)
        except InputError as error:
            gatherer.give_up(name, error)
    return numbers


def shown_date_order(columns: Collection[TimeColumn]) -> str | None:
    """Return the order of day and month that a column shows, or any if it is no matter."""
    for column in columns:
        if len(column.values) == 1:
            return next(iter(column.values))
    return DATE_ORDERS[0] if order_changes_no_difference(columns) else None


def _resolved_times(gatherer: Gatherer) -> dict[str, Floats]:
    """Return the seconds of each column of times that fits the file's order of day and month."""
    order = shown_date_order(gatherer.times.values())
    seconds = {}
    for name, column in gatherer.times.items():
        if order is None and column.doubt:
            remedy = "Say which it is: --date-order dmy or --date-order mdy"
            complaint = f"is ambiguous: does the day or the month come first? {remedy}"
            gatherer.give_up_times(name, column.doubt, complaint)
        elif order is None or order in column.values:
            seconds[name] = column.seconds(order or DATE_ORDERS[0])
        else:
            gatherer.give_up_times(name, column.misfit, column.complaint)
    return seconds


def _kind_in_use(name: str, column: TimeColumn, seconds: Floats) -> TimeKind:
    """Return a column's kind, given that 08:15:00 under "arrived" is no duration."""
    may_be_on_the_clock = column.kind is TimeKind.DURATION and not (seconds >= DAY).any()
    if may_be_on_the_clock and roles.names_a_moment(name):
        return TimeKind.TIME_OF_DAY
    return column.kind


def _notes_on_columns(gatherer: Gatherer, values: Mapping[str, Floats]) -> Iterator[str]:
    """Yield a sentence on the columns that were left out, on the units, and on empty cells."""
    texts = []
    dates = []
    for name, cell in gatherer.left_out.items():
        if time_kind(cell.text):
            dates.append(name)
        else:
            texts.append(f"{brief(name)} (line {cell.line:,} has {brief(cell.text)})")
    if texts:
        yield f"Left out, as text: {', '.join(texts)}."
    if dates:
        yield f"Left out, as dates or times of day: {quoted(dates)}. --metric can subtract them."
    numeric = {name: column for name, column in gatherer.numeric.items() if name in values}
    units = [f"{brief(name)} in {column.unit}" for name, column in numeric.items() if column.unit]
    if units:
        yield f"Units: {', '.join(units)}."
    empty = []
    for name, column_values in values.items():
        count = np.count_nonzero(np.isnan(column_values))
        is_a_spacer = count == len(column_values) and roles.is_unnamed(name)
        if count and not is_a_spacer:
            empty.append(f"{count:,} in {brief(name)}")
    if empty:
        yield f"Empty cells, left out: {', '.join(empty)}."


def notes_on_rows(sheet: Sheet) -> Iterator[str]:
    """Yield a sentence on each kind of row that the sheet has passed over."""
    yield from sheet.asides.notes()
    if sheet.blank_rows:
        yield f"Blank rows among the data, passed over: {sheet.blank_rows:,}."
    if sheet.comment_lines:
        yield f"Comment lines among the data, passed over: {sheet.comment_lines:,}."


def doubt_about_two_fields(name: str, cell: Cell) -> str:
    """Return the warning on a column of durations that has a cell such as 3:25."""
    return (
        f'"{name}" has {brief(cell.text)}, which is read as hours and minutes. If it is minutes '
        "and seconds, divide by 60."
    )


def _warnings_on_times(columns: Mapping[str, TimeColumn]) -> Iterator[str]:
    """Yield a warning for each column of durations that may be sixty times as long as meant."""
    for name, column in columns.items():
        if column.two_fields and not roles.names_a_moment(name):
            yield doubt_about_two_fields(name, column.two_fields)


def read_data(sheet: Sheet, wanted: Wanted) -> Data:
    """Read the rest of a sheet for the wanted columns."""
    gatherer = Gatherer(sheet, wanted)
    for chunk in sheet.chunks(quick=gatherer):
        gatherer.add(chunk)
    values = _resolved_numbers(sheet, gatherer) | _resolved_times(gatherer)
    labels = {name: column.gathered() for name, column in gatherer.labels.items()}
    time_kinds = {}
    for name, column in gatherer.times.items():
        time_kinds[name] = _kind_in_use(name, column, values.get(name, np.empty(0)))
        if time_kinds[name] is TimeKind.TIME_OF_DAY and name in wanted.tried:
            gatherer.left_out[name] = column.example

    analysed = {}
    for name in [*wanted.numbers, *wanted.tried]:
        if name in values and name not in gatherer.left_out:
            analysed[name] = values[name]
    analysed_times = {name: gatherer.times[name] for name in analysed if name in gatherer.times}
    notes = [
        *sheet.layout.notes,
        *_notes_on_columns(gatherer, analysed),
        *notes_on_rows(sheet),
    ]
    shown_labels = [*wanted.by, *wanted.words, *wanted.numbers]
    keys = {}
    for name in wanted.keys:
        if name in labels:
            keys[name] = Key.of_labels(labels[name])
        elif name in values:
            keys[name] = Key(values[name])
    return Data(
        headings=sheet.names,
        row_count=gatherer.row_count,
        numbers={name: column for name, column in analysed.items() if not np.isnan(column).all()},
        labels={name: labels[name] for name in shown_labels if name in labels},
        keys=keys,
        time_kinds=time_kinds,
        unreadable=gatherer.unreadable,
        notes=notes,
        warnings=list(_warnings_on_times(analysed_times)),
        units={name: column.unit for name, column in gatherer.numeric.items() if column.unit},
        row_notes=[*sheet.layout.notes, *notes_on_rows(sheet)],
        lines=np.asarray(gatherer.lines),
    )
