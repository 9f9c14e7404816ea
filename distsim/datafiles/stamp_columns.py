"""Whole columns of dates with times: as text, or as a spreadsheet's serial numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distsim.datafiles.stamps import DAY, MINUTE, TimeColumn, TimeKind, utc_offset
from distsim.util.arrays import Array, Floats, Mask

_SERIAL_OF_EPOCH = 25_569  # a spreadsheet counts days from the end of 1899
_SERIALS = (32_874, 73_051)  # those of the years 1990 to 2099
_LONGEST_LOG = 3660  # days
_SERIAL_ERROR = 1e-4  # seconds; a serial number of 15 digits is off by less
_MOST_DECIMALS = 10
_SET_BACK = 10 * MINUTE  # a fall between stamps that shows that the clock was put back
_FEWEST_ROUND_STAMPS = 8  # whole minutes that cannot be chance


class Stamps(NamedTuple):
    """Dates with times, in seconds from the start of 1970. One that is missing is NaN."""

    seconds: Floats  # in UTC if there are offsets, and otherwise on the local clock
    offsets: Floats | None = None  # how far the local clock is ahead of UTC

    @classmethod
    def of_text(cls, column: TimeColumn, order: str, cells: Sequence[str]) -> Stamps:
        """Return the stamps of a column that has read these cells, in an order that fits."""
        if column.kind is not TimeKind.ZONED_STAMP:
            return cls(column.seconds(order))
        return cls(column.seconds(order), np.array([utc_offset(cell) for cell in cells]))

    @property
    def local(self) -> Floats:
        """The seconds on the local clock."""
        return self.seconds if self.offsets is None else self.seconds + self.offsets

    def in_zone(self, zone: str, not_before: Stamps | None = None) -> Stamps:
        """Return the stamps on the clock of a zone. Those that have none are taken to be on it.

        Such a clock shows one hour twice. A stamp in it is taken for the first time round, unless
        that would put it before its row's stamp in `not_before` or, with none, out of order.
        """
        import pandas as pd

        index = pd.DatetimeIndex(as_datetimes(self.seconds))
        if self.offsets is not None:
            return stamps_of_index(index.tz_localize("UTC").tz_convert(zone))

        def localized(is_first_time: Mask) -> Stamps:
            zoned = index.tz_localize(zone, ambiguous=is_first_time, nonexistent="shift_forward")
            return stamps_of_index(zoned)

        is_first_time = np.ones(len(index), bool)
        early = localized(is_first_time)
        if not_before is not None:
            return localized(~(early.seconds < not_before.seconds))
        twice = np.flatnonzero(localized(~is_first_time).seconds > early.seconds)
        days = self.seconds[twice] // DAY
        for day in np.unique(days):
            rows = twice[days == day]
            has_gone_back = np.diff(self.seconds[rows]) < -_SET_BACK
            is_first_time[rows[1:]] = np.cumsum(has_gone_back) == 0
        return localized(is_first_time)

    @property
    def lack_seconds(self) -> bool:
        """Whether they are all whole minutes, though not all whole days."""
        known = self.local[~np.isnan(self.seconds)]
        has_times = bool((known % DAY).any())
        return has_times and len(known) >= _FEWEST_ROUND_STAMPS and not (known % MINUTE).any()


def as_datetimes(seconds: Floats) -> Array:
    """Return seconds as NumPy's dates, to the microsecond. NaN becomes NaT."""
    return as_durations(seconds) + np.datetime64(0, "us")


def as_durations(seconds: Floats) -> Array:
    """Return seconds as NumPy's durations, to the microsecond. NaN becomes NaT."""
    return np.rint(seconds * 1e6).astype("timedelta64[us]")


def seconds_of(times: Array) -> Floats:
    """Return NumPy's dates or durations as seconds. NaT becomes NaN."""
    if times.dtype.kind == "M":
        times = times.astype("datetime64[us]") - np.datetime64(0, "us")
    return times.astype("timedelta64[us]") / np.timedelta64(1, "s")


def stamps_of_index(index: Any) -> Stamps:
    """Return the stamps of a `pandas.DatetimeIndex`, which may have a zone."""
    local = seconds_of(index.tz_localize(None).to_numpy())
    if index.tz is None:
        return Stamps(local)
    in_utc = seconds_of(index.tz_convert(None).to_numpy())
    return Stamps(in_utc, np.rint(local - in_utc))


def could_be_serial(numbers: Floats) -> bool:
    """Return whether numbers lie where a spreadsheet's dates of one log would."""
    known = numbers[~np.isnan(numbers)]
    if not len(known) or np.ptp(known) > _LONGEST_LOG:
        return False
    return bool(_SERIALS[0] <= known.min() and known.max() < _SERIALS[1])


def serial_resolution(numbers: Floats) -> float:
    """Return the seconds that the last decimal of some serial numbers stands for."""
    known = numbers[~np.isnan(numbers)]
    for decimals in range(_MOST_DECIMALS):
        if (np.round(known, decimals) == known).all():
            return DAY / 10**decimals
    return 0.0


def stamps_of_serials(numbers: Floats) -> Stamps:
    """Return a spreadsheet's serial numbers as stamps, in whole seconds if they may have been."""
    seconds = (numbers - _SERIAL_OF_EPOCH) * DAY
    error = serial_resolution(numbers) / 2 + _SERIAL_ERROR
    are_whole = not (np.abs(seconds - np.rint(seconds)) > error).any()
    return Stamps(np.round(seconds, 0 if are_whole else 3))
