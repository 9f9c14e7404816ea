"""Time stamps and durations, as programs and spreadsheets write them, in seconds.

A stamp counts from the start of 1970: in UTC if it has a zone, and otherwise on its own clock. A
time of day counts from midnight. So the difference of two of a kind is a duration.
"""

from __future__ import annotations

import enum
import functools
import math
import re
from array import array
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from distsim.datafiles.numbers import Cell, is_amount, is_missing
from distsim.util.arrays import Floats

DATE_ORDERS = ("dmy", "mdy")
MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR


class TimeKind(enum.Enum):
    """What a cell's seconds count. Each value completes the sentence "It is …"."""

    STAMP = "a date without a time zone"
    ZONED_STAMP = "a date with a time zone"
    TIME_OF_DAY = "a time of day"
    DURATION = "a duration"  # or a time of day on the 24-hour clock, which looks the same

    @property
    def has_date(self) -> bool:
        return self in (TimeKind.STAMP, TimeKind.ZONED_STAMP)


class Time(NamedTuple):
    """What one cell means."""

    seconds: float
    kind: TimeKind


EPOCH = datetime(1970, 1, 1)
_HOURS_AHEAD_OF_UTC = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1,
    "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
    "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
_DATE_FORMATS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")
_FORMATS_BY_ORDER = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y")}

_DECIMAL = r"\d{1,15}(?:[.,]\d+)?"
_CLOCK = (
    r"(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    r"(?:\s?(?P<half>[AaPp])\.?[Mm]\.?)?"
)
_ZONE = (
    rf"(?:\s?(?P<zone>{'|'.join(_HOURS_AHEAD_OF_UTC)}))?"
    r"(?:\s?(?P<sign>[+\-−])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?"
    r"(?:\s?\[[\w/+-]+\]|\s[A-Z]{3,5})?)?"  # a name after an offset adds nothing
)
_STAMP = re.compile(
    r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,?\s)?"
    r"(?P<date>\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)\d{1,4}"
    r"|\d{1,4}[-\s][A-Za-z]{3,9}[-\s]\d{1,4}|[A-Za-z]{3,9}\s\d\d?,?\s\d{4})"
    rf"(?:(?:T|,?\s+){_CLOCK}{_ZONE})?"
)
# The days are as Python and pandas write them, with a sign of their own, or else as .NET does.
_ON_THE_CLOCK = re.compile(
    rf"(?:(?P<days>-?\d{{1,9}})\sdays?,?\s\+?|(?P<negative>[-−])?(?:(?P<whole_days>\d{{1,9}})\.)?){_CLOCK}"
)
_MINUTES_AND_SECONDS = re.compile(r"(\d{1,9}):([0-5]\d[.,]\d+)")
_ISO_DURATION = re.compile(
    rf"(-)?P(?=.*\d)(?:({_DECIMAL})D)?(?:T(?:({_DECIMAL})H)?(?:({_DECIMAL})M)?(?:({_DECIMAL})S)?)?"
)
_SECONDS_BY_INITIAL = {"d": DAY, "h": HOUR, "m": MINUTE, "s": 1}
_AMOUNT_OF_TIME = re.compile(
    rf"({_DECIMAL})\s?(d(?:ays?)?|h(?:ours?|rs?)?|m(?:inutes?|ins?)?|s(?:econds?|ecs?)?),?\s?"
)
_IN_WORDS = re.compile(f"(?:{_AMOUNT_OF_TIME.pattern})+")
# This tests a cell, which may be in hours and minutes or in minutes and seconds.
has_two_fields = re.compile(r"-?\d+:\d\d").fullmatch


def _number(text: str | None) -> float:
    return float(text.replace(",", ".")) if text else 0.0


@functools.lru_cache(4096)
def _midnight(date: str, order: str) -> float | None:
    """Return the seconds at which a date begins, or None if there is no such day."""
    if "." in date:  # nobody puts the month first between points
        order = "dmy"
    fields = " ".join(re.findall(r"\w+", date))
    for date_format in (*_DATE_FORMATS, *_FORMATS_BY_ORDER[order]):
        try:
            return (datetime.strptime(fields, date_format) - EPOCH).total_seconds()
        except ValueError:
            continue
    return None


def _clock_seconds(match: re.Match[str]) -> float | None:
    """Return the seconds that a match of `_CLOCK` shows, or None for the likes of 13:00 PM."""
    hours = _number(match["hours"])
    if match["half"]:
        if hours > 12:
            return None
        hours %= 12
        if match["half"] in "Pp":
            hours += 12
    return hours * HOUR + _number(match["minutes"]) * MINUTE + _number(match["seconds"])


def _offset(match: re.Match[str]) -> float | None:
    """Return by how many seconds a match of `_ZONE` is ahead of UTC, or None if it is empty."""
    if match["sign"]:
        offset = _number(match["zone_hours"]) * HOUR + _number(match["zone_minutes"]) * MINUTE
        return offset if match["sign"] == "+" else -offset
    if match["zone"]:
        return _HOURS_AHEAD_OF_UTC[match["zone"]] * HOUR
    return None


def utc_offset(cell: str) -> float:
    """Return by how many seconds the clock of a stamp is ahead of UTC, or NaN if it has no zone."""
    match = _STAMP.fullmatch(cell)
    offset = _offset(match) if match else None
    return math.nan if offset is None else offset


def _stamp(match: re.Match[str], order: str) -> Time | None:
    midnight = _midnight(match["date"], order)
    clock = _clock_seconds(match)
    if midnight is None or clock is None or clock > DAY:
        return None
    offset = _offset(match)
    if offset is None:
        return Time(midnight + clock, TimeKind.STAMP)
    return Time(midnight + clock - offset, TimeKind.ZONED_STAMP)


def _time_on_the_clock(match: re.Match[str]) -> Time | None:
    seconds = _clock_seconds(match)
    if seconds is None:
        return None
    seconds += _number(match["days"] or match["whole_days"]) * DAY
    kind = TimeKind.TIME_OF_DAY if match["half"] else TimeKind.DURATION
    return Time(-seconds if match["negative"] else seconds, kind)


def _iso_duration(match: re.Match[str]) -> Time:
    days, hours, minutes, seconds = map(_number, match.groups()[1:])
    seconds += days * DAY + hours * HOUR + minutes * MINUTE
    return Time(-seconds if match[1] else seconds, TimeKind.DURATION)


def _duration_in_words(cell: str) -> Time:
    """Return a duration such as "1h 30min" or "45 s"."""
    amounts = _AMOUNT_OF_TIME.findall(cell)
    seconds = sum(_number(number) * _SECONDS_BY_INITIAL[unit[0]] for number, unit in amounts)
    return Time(seconds, TimeKind.DURATION)


def parse_time(cell: str, order: str) -> Time | None:
    """Return what a cell means, or None if it is no time. `order` is one of `DATE_ORDERS`."""
    match = _STAMP.fullmatch(cell)
    if match:
        return _stamp(match, order)
    match = _ON_THE_CLOCK.fullmatch(cell)
    if match:
        return _time_on_the_clock(match)
    match = _MINUTES_AND_SECONDS.fullmatch(cell)
    if match:
        return Time(_number(match[1]) * MINUTE + _number(match[2]), TimeKind.DURATION)
    if _IN_WORDS.fullmatch(cell):
        return _duration_in_words(cell)
    match = _ISO_DURATION.fullmatch(cell)
    return _iso_duration(match) if match else None


def time_kind(cell: str) -> TimeKind | None:
    """Return the kind of time that a cell holds, in either order of day and month, or None."""
    for order in DATE_ORDERS:
        time = parse_time(cell, order)
        if time is not None:
            return time.kind
    return None


def is_missing_time(cell: str) -> bool:
    return cell == "NaT" or is_missing(cell) is not None


def usual_kind(cells: Sequence[str]) -> TimeKind | None:
    """Return the kind of the first time among the cells, if at least half of those filled are.

    Cells such as "12 min" are numbers with a unit, unless one among them is such as "1h 30min".
    """
    if all(is_amount(cell) for cell in cells if time_kind(cell)):
        return None
    kinds = [time_kind(cell) for cell in cells if not is_missing_time(cell)]
    times = [kind for kind in kinds if kind is not None]
    return times[0] if times and 2 * len(times) >= len(kinds) else None


class TimeColumn:
    """Reads a column of one kind of time in each order of day and month, for as long as it fits."""

    def __init__(self, kind: TimeKind, orders: Iterable[str] = DATE_ORDERS) -> None:
        self.kind = kind
        self.values = {order: array("d") for order in orders}  # under each order that still fits
        self.example = Cell(0, "")  # the latest that was read
        self.misfit = Cell(0, "")  # where the last order failed
        self.doubt: Cell | None = None  # the first that the orders read differently
        self.two_fields: Cell | None = None  # the first such as 3:25, taken for hours and minutes

    @property
    def complaint(self) -> str:
        """The end of a sentence that says what is wrong with the `misfit`."""
        kind = time_kind(self.misfit.text)
        if kind is None:
            return f"is not {self.kind.value} like the rest. Mend it, or leave the cell empty."
        if kind is self.kind:
            return "has its day and month in another order than the rest."
        return f"is {kind.value}, and the first is {self.kind.value}. Write them all alike."

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        """Read more cells, which stand on these lines, and give up any order that does not fit."""
        for text, line in zip(cells, lines, strict=True):
            if not self.values:
                return
            if is_missing_time(text):
                for values in self.values.values():
                    values.append(math.nan)
            else:
                self._add_time(Cell(line, text))

    def _add_time(self, cell: Cell) -> None:
        self.example = cell
        readings = set()
        time = None
        for order in list(self.values):
            year_comes_first = cell.text[:4].isdigit()
            if time is None or not year_comes_first:  # for speed, as the order is then no matter
                time = parse_time(cell.text, order)
            if time is None or time.kind is not self.kind:
                del self.values[order]
                self.misfit = cell
            else:
                self.values[order].append(time.seconds)
                readings.add(time.seconds)
        if len(readings) > 1 and self.doubt is None:
            self.doubt = cell
        if self.two_fields is None and has_two_fields(cell.text):
            self.two_fields = cell

    def seconds(self, order: str) -> Floats:
        """Return the values in an order of day and month that fits."""
        return np.asarray(self.values[order])


def order_changes_no_difference(columns: Iterable[TimeColumn]) -> bool:
    """Return whether the other order would move all dates alike, as in the log of a single day."""
    shifts: set[float] = set()
    for column in columns:
        if column.kind.has_date:
            day_first, month_first = map(column.seconds, DATE_ORDERS)
            days = np.rint((day_first - month_first) / DAY)
            shifts.update(np.unique(days[~np.isnan(days)]))
    return len(shifts) <= 1
