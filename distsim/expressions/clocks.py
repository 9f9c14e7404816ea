"""What is remembered of dates and durations, once they have become numbers of seconds."""

from __future__ import annotations

import re
from fractions import Fraction
from typing import NamedTuple

_UNITS = {
    "us µs microsecond microseconds": Fraction(1, 1_000_000),
    "ms millisecond milliseconds": Fraction(1, 1000),
    "s sec secs second seconds": Fraction(1),
    "m min mins minute minutes": Fraction(60),
    "h hr hrs hour hours": Fraction(3600),
    "d day days": Fraction(24 * 3600),
    "w week weeks": Fraction(7 * 24 * 3600),
}
_SECONDS_BY_UNIT = {name: length for names, length in _UNITS.items() for name in names.split()}
_AMOUNT = r"\s*+(\d+\.?\d*+|\.\d++)?\s*+([^\W\d]++)\s*+"  # a number, if it is not 1, and its unit
_LONGEST_DURATION = 10**300


class Clock(NamedTuple):
    """What some seconds count: the length of a duration, or the time from 1970 to a date."""

    # The name of the dates' time zone, or "" if they have none. Durations have None.
    zone: str | None

    @property
    def tells_dates(self) -> bool:
        return self.zone is not None

    def note(self, name: str) -> str:
        """Return the sentence that tells a reader in which unit an output was taken."""
        if not self.tells_dates:
            return f'The durations in "{name}" are taken in seconds.'
        start = "the start of 1970 in UTC" if self.zone else "the start of 1970"
        return f'The dates in "{name}" are taken in seconds since {start}.'


DURATIONS = Clock(None)
DATES = Clock("")  # without a time zone


def clock_of_sum(left: Clock | None, right: Clock | None) -> Clock | None:
    """Return the clock of a sum. A plain number that is added to a time is a number of seconds."""
    if right and right.tells_dates:
        return None if left and left.tells_dates else right
    return left or right


def clock_of_difference(left: Clock | None, right: Clock | None) -> Clock | None:
    """Return the clock of `left` minus `right`."""
    if right and right.tells_dates:
        return DURATIONS if left and left.tells_dates else None
    return left or right


def seconds_in_duration(text: str) -> float | None:
    """Return the length of a duration such as "15min" or "1h 30min", or None if it is not one."""
    if not re.fullmatch(f"(?:{_AMOUNT})+", text):
        return None
    seconds = Fraction(0)
    for number, unit in re.findall(_AMOUNT, text):
        # A capital M stands for a month, which has no one length.
        length = None if unit in ("M", "MS") else _SECONDS_BY_UNIT.get(unit.lower())
        if length is None:
            return None
        seconds += Fraction(number or 1) * length
    return float(seconds) if seconds < _LONGEST_DURATION else None


def seconds_in_text(text: str, clock: Clock) -> float | None:
    """Return a date such as "2020-01-31 08:00", or a duration, on this clock. Else return None."""
    import pandas as pd

    try:
        if not clock.tells_dates:
            return pd.Timedelta(text).total_seconds() if ":" in text else seconds_in_duration(text)
        if not re.match(r"\d{4}-\d\d-\d\d", text):  # in any other order it may be misread
            return None
        date = pd.Timestamp(text)
        if date.tz is None:
            date = date.tz_localize(clock.zone or "UTC")
    except ValueError:
        return None
    return float(date.timestamp())
