"""How time is cut into periods and steps, and what messages call those."""

from __future__ import annotations

import datetime
from typing import NamedTuple

import numpy as np

from distsim.datafiles.stamps import DAY, EPOCH, HOUR, MINUTE
from distsim.util.arrays import Floats, Integers

WEEK = 7 * DAY
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_WEEKDAY_OF_EPOCH = 3  # a Thursday
_TICK_DECIMALS = 9  # so that 0.3 is three steps of 0.1


def weekday_at(seconds: Floats | float) -> Integers:
    """Return the day of the week at these times on the local clock. Monday is 0."""
    days = np.floor(np.asarray(seconds) / DAY).astype(np.int64)
    return (days + _WEEKDAY_OF_EPOCH) % len(WEEKDAYS)


def _clock_text(moment: datetime.datetime) -> str:
    return moment.strftime("%H:%M:%S" if moment.second else "%H:%M")


def duration_text(seconds: float) -> str:
    """Return a duration in the largest unit that it fills, such as "30min" or "7D"."""
    for unit, length in (("D", DAY), ("h", HOUR), ("min", MINUTE)):
        if seconds % length == 0:
            return f"{seconds / length:g}{unit}"
    return f"{seconds:g}s"


class Calendar(NamedTuple):
    """Periods of equal steps on the local clock. All its times are in seconds."""

    origin: float  # the start of the period that has the number 0
    step: float
    steps: int  # in a period
    unit: str
    unit_seconds: float
    has_dates: bool  # or else the times are plain numbers

    @property
    def period(self) -> float:
        return self.step * self.steps

    @property
    def step_in_unit(self) -> float:
        return self.step / self.unit_seconds

    @property
    def is_daily(self) -> bool:
        """Whether each period is a day whose date is known."""
        return self.has_dates and self.period == DAY

    @property
    def noun(self) -> str:
        """What a period is called."""
        return {DAY: "day", WEEK: "week"}.get(round(self.period), "period")

    def counted(self, count: int) -> str:
        """Return a phrase such as "1 day" or "4 weeks"."""
        return f"{count:,} {self.noun}" + ("" if count == 1 else "s")

    def ticks(self, seconds: Floats) -> Floats:
        """Return times as numbers of steps from the origin."""
        return np.round((seconds - self.origin) / self.step, _TICK_DECIMALS)

    def starts(self, periods: Integers) -> Floats:
        """Return the times at which the periods of these numbers start."""
        return self.origin + periods * self.period

    def _moment(self, period: int, tick: float) -> datetime.datetime:
        seconds = self.origin + period * self.period + tick * self.step
        return EPOCH + datetime.timedelta(seconds=round(seconds))

    def period_name(self, period: int) -> str:
        """Return a period's first date, or else the number at which it starts."""
        if not self.has_dates:
            start = (self.origin + period * self.period) / self.unit_seconds
            return f"the {self.noun} from {start:,.10g}"
        start_moment = self._moment(period, 0)
        if self.period % DAY:
            return f"{start_moment:%Y-%m-%d} {_clock_text(start_moment)}"
        date = f"{start_moment:%Y-%m-%d}"
        return date if self.period == DAY else f"the {self.noun} of {date}"

    def phase_name(self, tick: float) -> str:
        """Return a place within any period, given in steps, such as "08:00" or "Mon 08:00"."""
        if not self.has_dates or self.step < 1 or self.period not in (DAY, WEEK):
            return f"{tick * self.step / self.unit_seconds:,.6g}"
        moment = self._moment(0, tick)
        clock = _clock_text(moment)
        if self.period == DAY:
            is_end_of_day = tick == self.steps and clock == "00:00"
            return "24:00" if is_end_of_day else clock
        return f"{WEEKDAYS[moment.weekday()][:3]} {clock}"
