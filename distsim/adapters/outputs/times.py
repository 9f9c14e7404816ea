"""Reads dates and durations as numbers of seconds. Dates count from the start of 1970."""

from __future__ import annotations

import datetime
import functools
import math
import zoneinfo
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from distsim.adapters.outputs.libraries import UserValue, is_missing, is_pandas
from distsim.errors import InputError
from distsim.expressions.clocks import DATES, DURATIONS, Clock
from distsim.util.arrays import Array, Floats

TIME_DTYPE_KINDS = "mM"  # NumPy's codes for durations and dates
_EPOCH = datetime.datetime(1970, 1, 1)
_SECOND = np.timedelta64(1, "s")
_COMMON_TYPES = (str, float, int, list)  # of outputs that are no times
_CALENDAR_UNITS = ("Y", "M")  # of NumPy, which have no one length


class Time(NamedTuple):
    """One date or duration."""

    seconds: float
    clock: Clock


class Times(NamedTuple):
    """Many dates, or many durations. A missing one is NaN."""

    seconds: Floats
    clock: Clock


def time_of(value: UserValue) -> Time | None:
    """Return one date or duration of NumPy, pandas or Python, or None for anything else."""
    if isinstance(value, _COMMON_TYPES):  # for speed
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        seconds, clock = _numpy_times(np.array([value]))
        return Time(seconds.item(), clock)
    if isinstance(value, datetime.timedelta):
        nanoseconds = getattr(value, "nanoseconds", 0)  # which only pandas has
        return Time(value.total_seconds() + nanoseconds / 1e9, DURATIONS)
    if isinstance(value, datetime.datetime):
        if is_missing(value):
            return None
        if value.utcoffset() is not None:
            return Time(value.timestamp(), Clock(_zone_name(value.tzinfo)))
        return Time((value - _EPOCH).total_seconds(), DATES)
    if isinstance(value, datetime.date):
        return Time((value - _EPOCH.date()).total_seconds(), DATES)
    if is_pandas(value, "Period"):
        return time_of(value.start_time)
    if getattr(value, "shape", None) == () and has_time_dtype(value):
        return time_of(np.asarray(value)[()])
    return None


def times_in(name: str, items: UserValue) -> Times | None:
    """Return the items of a sequence if they are dates or durations, and else None.

    The output's `name` is only for the error that a mixture raises.
    """
    if not has_time_dtype(items):
        return _times_item_by_item(name, items)
    if isinstance(items, np.ma.MaskedArray):
        items = items.filled(items.dtype.type("NaT"))
    if isinstance(items.dtype, np.dtype):
        return _numpy_times(np.asarray(items))
    if is_pandas(items.dtype, "DatetimeTZDtype"):
        in_utc = items.to_numpy(f"datetime64[{items.dtype.unit}]")
        return Times(_numpy_times(in_utc).seconds, Clock(_zone_name(items.dtype.tz)))
    return _times_item_by_item(name, items)


def in_seconds(name: str, value: UserValue) -> tuple[UserValue, Clock | None]:
    """Return one time or a sequence of them as seconds, with their clock. All else has none."""
    time = time_of(value)
    if time:
        return time
    times = None
    if has_time_dtype(value) or (isinstance(value, list) and value and time_of(value[0])):
        times = times_in(name, value)
    return times or (value, None)


def has_time_dtype(value: UserValue) -> bool:
    """Return whether a value is an array whose very type is that of dates or durations."""
    dtype = getattr(value, "dtype", None)
    return getattr(dtype, "kind", "O") in TIME_DTYPE_KINDS


def _numpy_times(array: Array) -> Times:
    """Return an array of NumPy's dates or durations."""
    unit, _ = np.datetime_data(array.dtype)
    if unit in _CALENDAR_UNITS:
        array = array.astype(f"{array.dtype.kind}8[s]")
    if array.dtype.kind == "m":
        return Times(array / _SECOND, DURATIONS)
    return Times((array - np.datetime64(0, "s")) / _SECOND, DATES)


def _times_item_by_item(name: str, items: Iterable[UserValue]) -> Times | None:
    """Return `times_in` a sequence of objects."""
    seconds = []
    clocks: set[Clock] = set()
    has_others = False
    for item in items:
        if isinstance(item, str) and not clocks:  # for speed, as columns of text are common
            return None
        time = time_of(item)
        if time is not None:
            seconds.append(time.seconds)
            clocks.add(time.clock)
        elif is_missing(item):
            seconds.append(math.nan)
        else:
            has_others = True
    if not clocks:
        return None
    if has_others:
        raise InputError(f'"{name}" mixes dates or durations with other values.')
    if len(clocks) == 1:
        return Times(np.array(seconds), clocks.pop())
    if not all(clock.zone for clock in clocks):
        raise InputError(f'"{name}" mixes durations, dates with a time zone, or dates without.')
    return Times(np.array(seconds), Clock("UTC"))


def _zone_name(zone: UserValue) -> str:
    """Return a name by which pandas finds a time zone again, or "UTC" if it has none."""
    if isinstance(zone, datetime.timezone):
        return str(datetime.timezone(zone.utcoffset(None)))  # without any name of the user's
    return _known_zone(str(zone))


@functools.cache
def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return "UTC"
    return name
