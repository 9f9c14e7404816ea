"""Whole columns of dates with times: as text, or as a spreadsheet's serial numbers."""

from __future__ import annotations


from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distsim.datafiles.stamps import DAY, MINUTE, TimeColumn, TimeKind, utc_offset
from distsim.util.arrays import Array, Floats

_SERIAL_OF_EPOCH = 25_569  # a spreadsheet counts days from the end of 1899
_SERIALS = (32_874, 73_051)  # those of the years 1990 to 2099
_LONGEST_LOG = 3660  # days
_SERIAL_ERROR = 1e-4  # seconds; a serial number of 15 digits is off by less
_MOST_DECIMALS = 10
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

    def in_zone(self, zone: str) -> Stamps:
        """Return the stamps on the clock of a zone. Those that have none are taken to be on it.

        In the hour that such a clock shows twice, a stamp is taken for the first time round, unless
        an earlier one of that hour lies over half an hour after it.
        """
        import pandas as pd

        index = pd.DatetimeIndex(as_datetimes(self.seconds))
        if self.offsets is None:
            is_summer = np.ones(len(index), bool)
            twice = index.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
            twice = np.flatnonzero(twice & ~index.isna())
            latest = np.maximum.accumulate(self.seconds[twice])
            is_summer[twice] = latest - self.seconds[twice] <= 30 * MINUTE
            zoned = index.tz_localize(zone, ambiguous=is_summer, nonexistent="shift_forward")
        else:
            zoned = index.tz_localize("UTC").tz_convert(zone)
        return stamps_of_index(zoned)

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
