"""Checks the options of `fit_arrivals` that say how time is cut."""

from __future__ import annotations

import datetime
import math
from typing import NamedTuple

import numpy as np

from distsim.datafiles.stamp_columns import seconds_of
from distsim.datafiles.stamps import DAY, TimeKind, parse_time
from distsim.errors import InputError
from distsim.expressions.clocks import seconds_in_duration
from distsim.inputs.profiles.calendar import WEEK, Calendar, duration_text, weekday_at
from distsim.inputs.units import SECONDS, checked_unit
from distsim.util import checks

DEFAULT_PERIOD = "1D"
DEFAULT_STEP = "1h"
_MOST_STEPS = 100_000


def _seconds_in(what: str, value: object, unit_seconds: float) -> float:
    """Return the length of a duration that is a text, a `timedelta` or a number in the unit."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        seconds = float(seconds_of(np.array(value, "m8[us]")))
    elif isinstance(value, str):
        seconds = seconds_in_duration(value) or math.nan
    else:
        seconds = checks.positive(what, value) * unit_seconds
    if not seconds > 0:
        raise InputError(
            f'{what} must be a length of time, such as "30min", "1h", "1D" or "7D", not '
            f"{checks.brief(value)}."
        )
    return seconds


class Start(NamedTuple):
    """When periods start: at a date, or so many seconds after a midnight, a Monday or 0."""

    seconds: float
    is_date: bool = False


def _checked_start(value: object, unit_seconds: float) -> Start:
    if value is None:
        return Start(0.0)
    if not isinstance(value, str | datetime.date | datetime.time):
        return Start(checks.real("start", value) * unit_seconds)
    time = parse_time(str(value), "dmy")
    has_year_first = str(value)[:4].isdigit()  # in any other order a date may be misread
    if time is None or time.kind is TimeKind.ZONED_STAMP or time.kind.has_date != has_year_first:
        raise InputError(
            'start must be a time of day such as "18:00", or a date such as "2025-01-05 18:00" on '
            f"the local clock, not {checks.brief(value)}."
        )
    return Start(time.seconds, time.kind.has_date)


class Cutting(NamedTuple):
    """The checked options. All times are in seconds."""

    step: float
    steps: int
    unit: str
    start: Start

    @classmethod
    def checked(cls, period: object, step: object, unit: object, start: object) -> Cutting:
        """Return the options as the user gave them, or raise an error that says what is wrong."""
        unit = checked_unit(unit)
        period_seconds = _seconds_in("period", period, SECONDS[unit])
        step_seconds = _seconds_in("step", step, SECONDS[unit])
        steps = period_seconds / step_seconds
        if steps > _MOST_STEPS:
            raise InputError(f"a period has {steps:,.0f} steps; the limit is {_MOST_STEPS:,}.")
        if not math.isclose(steps, round(steps)):
            raise InputError(
                f"the period, {duration_text(period_seconds)}, must be a whole number of steps, "
                f"and the step is {duration_text(step_seconds)}."
            )
        return cls(step_seconds, round(steps), unit, _checked_start(start, SECONDS[unit]))

    def calendar(self, first: float, *, has_dates: bool) -> Calendar:
        """Return the calendar of a log whose first stamp has these seconds on the local clock."""
        if self.start.is_date and not has_dates:
            raise InputError("start is a date, and the stamps have none. Give it as a number.")
        origin = self.start.seconds
        if has_dates and not self.start.is_date:
            origin += first // DAY * DAY
            if self.step * self.steps % WEEK == 0:
                origin -= int(weekday_at(first)) * DAY
        return Calendar(origin, self.step, self.steps, self.unit, SECONDS[self.unit], has_dates)
