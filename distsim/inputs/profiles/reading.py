"""From the many forms in which users hold time stamps to seconds on the local clock."""

from __future__ import annotations

import datetime
import numbers
import re
import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distsim.datafiles.data import checked_heading, shown_date_order
from distsim.datafiles.logs import SAY_THE_ORDER, Durations, Log, read_sheet
from distsim.datafiles.numbers import is_number
from distsim.datafiles.reading import Sheet
from distsim.datafiles.stamp_columns import Stamps, seconds_of, stamps_of_index
from distsim.datafiles.stamps import (
    DATE_ORDERS,
    DAY,
    EPOCH,
    TimeColumn,
    is_missing_time,
    time_kind,
)
from distsim.errors import InputError
from distsim.inputs.observations import lines_of, place_of
from distsim.util.arrays import Array, Floats, Integers
from distsim.util.checks import brief, quoted

_NO_DATES = (
    "these are times of day with no date, so there is no telling how many days they cover. Give "
    "dates with times, or numbers that count from the start of the first day."
)
_is_arrival_heading = re.compile("(?i)arriv").search


@dataclass(frozen=True)
class Arrivals:
    """The times of arrivals, as the user gave them, and what was noticed in reading them."""

    stamps: Stamps  # or, without dates, the seconds from the start of some period
    has_dates: bool
    lines: Integers | None = None  # of a file
    are_numbers: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place(self, position: int) -> str:
        """Return where one of the stamps stands, for a message."""
        return place_of(self.lines, position)


def _of_numbers(values: Floats, unit_seconds: float, lines: Integers | None) -> Arrivals:
    if np.isinf(values).any():
        raise InputError(
            f"the time at {place_of(lines, int(np.isinf(values).argmax()))} is infinite."
        )
    return Arrivals(Stamps(values * unit_seconds), has_dates=False, lines=lines, are_numbers=True)


def _of_durations(seconds: Floats, lines: Integers | None, *, are_text: bool) -> Arrivals:
    """Return times that count from some start. As text, 08:15 is rather a time of day."""
    if are_text and not (seconds >= DAY).any():
        raise InputError(_NO_DATES)
    return Arrivals(Stamps(seconds), has_dates=False, lines=lines)


def _of_text(cells: list[str], date_order: str | None, lines: Integers | None) -> Arrivals:
    """Return the arrivals of stamps that are written out, all in one way."""
    filled = [position for position, cell in enumerate(cells) if not is_missing_time(cell)]
    first = cells[filled[0]] if filled else "1970-01-01"
    kind = time_kind(first)
    if kind is None:
        remedy = "Convert it to a number." if is_number(first) else "Write 2025-01-31 08:15:00."
        raise InputError(f"{place_of(lines, filled[0])}: {brief(first)} is no time stamp. {remedy}")
    column = TimeColumn(kind, [date_order] if date_order else DATE_ORDERS)
    column.add(cells, range(len(cells)))
    if not column.values:
        position, text = column.misfit
        raise InputError(f"{place_of(lines, position)}: {brief(text)} {column.complaint}")
    order = shown_date_order([column])
    if order is None and column.doubt:
        position, text = column.doubt
        raise InputError(
            f"{place_of(lines, position)}: {brief(text)} is ambiguous: does the day or the month "
            f"come first? {SAY_THE_ORDER}"
        )
    order = order or DATE_ORDERS[0]
    if kind.has_date:
        return Arrivals(Stamps.of_text(column, order, cells), has_dates=True, lines=lines)
    return _of_durations(column.seconds(order), lines, are_text=True)


def _is_missing(value: Any) -> bool:
    """Return whether a value is None, NaN, NaT or pandas' NA, which has no truth value."""
    is_itself = value == value
    return value is None or not (isinstance(is_itself, bool | np.bool_) and is_itself)


def _of_datetimes(values: list[Any], lines: Integers | None) -> Arrivals:
    """Return the arrivals of `datetime` objects, of which all or none must have a zone."""
    local = np.full(len(values), np.nan)
    offsets = np.full(len(values), np.nan)
    for position, value in enumerate(values):
        if value is None:
            continue
        local[position] = (value.replace(tzinfo=None) - EPOCH).total_seconds()
        offset = value.utcoffset()
        if offset is not None:
            offsets[position] = offset.total_seconds()
    if np.isnan(offsets).all():
        return Arrivals(Stamps(local), has_dates=True, lines=lines)
    without_zone = np.isnan(offsets) & ~np.isnan(local)
    if without_zone.any():
        place = place_of(lines, int(without_zone.argmax()))
        raise InputError(f"the stamp at {place} has no time zone, and others have one.")
    return Arrivals(Stamps(local - offsets, offsets), has_dates=True, lines=lines)


def _of_objects(
    objects: Array, unit_seconds: float, date_order: str | None, lines: Integers | None
) -> Arrivals:
    """Return the arrivals of Python's objects, which must be of one kind or missing."""
    values = [None if _is_missing(value) else value for value in objects.tolist()]
    first = next((value for value in values if value is not None), 0.0)
    if isinstance(first, datetime.time):
        raise InputError(_NO_DATES)
    kinds = (str, datetime.datetime, datetime.date, datetime.timedelta, np.datetime64, numbers.Real)
    kind: Any = next((kind for kind in kinds if isinstance(first, kind)), ())
    for position, value in enumerate(values):
        if value is not None and (not isinstance(value, kind) or isinstance(value, bool)):
            like = " like the first" if value is not first else ""
            raise InputError(f"{place_of(lines, position)}: {brief(value)} is no time stamp{like}.")
    if kind is str:
        return _of_text([(value or "").strip() for value in values], date_order, lines)
    if kind is datetime.datetime:
        return _of_datetimes(values, lines)
    if kind is numbers.Real:
        return _of_numbers(np.array(values, float), unit_seconds, lines)
    if kind is datetime.timedelta:
        return _of_durations(seconds_of(np.array(values, "m8[us]")), lines, are_text=False)
    return Arrivals(Stamps(seconds_of(np.array(values, "M8[us]"))), has_dates=True, lines=lines)


def of_values(values: Any, unit_seconds: float, date_order: str | None) -> Arrivals:
    """Return the arrivals in a sequence of stamps, durations, texts or numbers."""
    if hasattr(values, "to_pandas"):  # as an array, one of Arrow or Polars would lose its zone
        values = values.to_pandas()
    if hasattr(values, "columns"):
        raise InputError(f"give one column of the table, which has {quoted(values.columns)}.")
    lines = lines_of(values)
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        index = sys.modules["pandas"].DatetimeIndex(values)
        return Arrivals(stamps_of_index(index), has_dates=True, lines=lines)
    if not hasattr(values, "__array__"):
        if not np.iterable(values):
            raise InputError(f"the stamps must be a sequence or a file, not {brief(values)}.")
        values = np.fromiter(values, object)
    array = np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"the stamps must be one sequence, and their shape is {array.shape}.")
    if array.dtype.kind == "M":
        return Arrivals(Stamps(seconds_of(array)), has_dates=True, lines=lines)
    if array.dtype.kind == "m":
        return _of_durations(seconds_of(array), lines, are_text=False)
    if array.dtype.kind in "iuf":
        return _of_numbers(array.astype(float), unit_seconds, lines)
    return _of_objects(array.astype(object), unit_seconds, date_order, lines)


def _arrival_heading(log: Log, headings: list[str]) -> str:
    """Return the column to read if the user has named none: the only one that can be meant."""
    candidates = [name for name in headings if _is_arrival_heading(name)]
    if len(candidates) != 1:
        candidates = [*log.stamps, *log.unreadable] or list(log.columns)
    if len(candidates) != 1:
        raise InputError(f"say which column has the arrivals: one of {quoted(candidates)}.")
    return candidates[0]


def _of_log(log: Log, heading: str, unit_seconds: float) -> Arrivals:
    if heading in log.unreadable:
        raise log.unreadable[heading]
    column = log.columns.get(heading, [""])
    if isinstance(column, Stamps):
        arrivals = Arrivals(column, has_dates=True, lines=log.lines)
    elif isinstance(column, Durations):
        arrivals = _of_durations(column.seconds, log.lines, are_text=True)
    elif isinstance(column, list):
        arrivals = _of_text(column, None, log.lines)
    else:
        arrivals = _of_numbers(column, unit_seconds, log.lines)
    arrivals.notes.extend(log.notes)
    if heading in log.doubts:
        arrivals.warnings.append(log.doubts[heading])
    return arrivals


def of_sheet(
    sheet: Sheet, column: str | None, unit_seconds: float, date_order: str | None
) -> Arrivals:
    """Return the arrivals in one column of a file."""
    heading = None if column is None else checked_heading(sheet, str(column))
    log = read_sheet(sheet, date_order)
    return _of_log(log, heading or _arrival_heading(log, sheet.names), unit_seconds)
