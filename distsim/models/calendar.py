"""Reads the rates of arrival and the roster of a queue, which may change from step to step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from distsim.datafiles.stamps import DAY
from distsim.errors import InputError
from distsim.inputs.arrivals import ArrivalProfile
from distsim.inputs.units import SECONDS
from distsim.models.routing import is_list
from distsim.util import checks
from distsim.util.arrays import Floats, Integers

MAX_SERVERS = 10**9
_MOST_REPEATS = 10**6  # of one list, before it and the other begin together again


def _common_period(periods: Sequence[float]) -> float:
    """Return the time after which one or two lists begin together again, or 0 for no list."""
    if len(periods) < 2:
        return sum(periods)
    shorter, longer = sorted(periods)
    ratio = Fraction(longer / shorter).limit_denominator(_MOST_REPEATS)
    return longer * ratio.denominator


@dataclass(frozen=True)
class Calendar:
    """The lists of rates and of servers, which each repeat. One that was not given is empty."""

    step: float = 0.0  # of the roster and of the intervals in `visits`, or 0 if there is none
    rates: Floats = field(default_factory=lambda: np.empty(0))
    rate_step: float = 0.0  # which differs from `step` only if a profile has its own
    dispersion: float = 0.0  # the variance of a gamma factor on each period's rates
    roster: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    day: float = 0.0  # a day's length in the unit of the arrival profile, or 0 if there is none

    @property
    def rates_vary(self) -> bool:
        return bool(self.dispersion or (self.rates[1:] != self.rates[:-1]).any())

    @property
    def roster_varies(self) -> bool:
        return bool((self.roster[1:] != self.roster[:-1]).any())

    @property
    def rate_period(self) -> float:
        return len(self.rates) * self.rate_step

    @property
    def roster_period(self) -> float:
        return len(self.roster) * self.step

    @property
    def cycle(self) -> float:
        """The time after which all that varies begins again, or 0 if nothing varies."""
        periods = []
        if self.rates_vary:
            periods.append(self.rate_period)
        if self.roster_varies:
            periods.append(self.roster_period)
        return _common_period(periods)

    @property
    def lists_drift(self) -> bool:
        """Whether both lists vary, and the longer is no whole multiple of the shorter."""
        return self.cycle > max(self.rate_period, self.roster_period)

    @property
    def day_or_period(self) -> float:
        """The shorter of a day and the arrival profile's period, or 0 if there is no profile."""
        return min(self.day, self.rate_period)

    @property
    def roster_is_short(self) -> bool:
        """Whether the roster begins again within a profile's period, and within a day."""
        if not self.roster_varies or math.isclose(self.roster_period, self.day_or_period):
            return False
        return self.roster_period < self.day_or_period

    def arrivals_until(self, time: float) -> float:
        """Return how many arrivals the list of rates brings up to a time."""
        periods, rest = divmod(time, self.rate_period)
        starts = np.arange(len(self.rates)) * self.rate_step
        durations = periods * self.rate_step + np.clip(rest - starts, 0, self.rate_step)
        return float((self.rates * durations).sum())

    def servers_at(self, time: float) -> int:
        """Return how many servers the roster has at a time."""
        (steps,) = self._steps_before(np.array([time]))
        return int(self.roster[int(steps) % len(self.roster)])

    def _steps_before(self, times: Floats) -> Floats:
        """Return the whole steps before each time, where step k starts at k * step in floats."""
        steps = np.floor(times / self.step)
        steps += (steps + 1) * self.step <= times
        steps -= steps * self.step > times
        return steps

    def intervals(self, times: Floats) -> Floats:
        """Return the step that each time lies in, counted from when the lists last began."""
        if not self.step:
            return np.zeros(len(times))
        steps = self._steps_before(times)
        periods = [period for period in (self.rate_period, self.roster_period) if period]
        count = _common_period(periods) / self.step
        if count and math.isclose(count, round(count)):
            steps -= round(count) * np.floor(steps / round(count))
        return steps


_NO_CALENDAR = Calendar()


def _checked_list(name: str, values: Sequence[Any], *, whole: bool) -> Floats:
    """Return a user's list as an array, if it holds only numbers that are not negative."""
    if not len(values):
        raise InputError(f"{name} is an empty list. Give it a value for each interval.")
    entries = list(values)
    allowed_types = {int} if whole else {int, float}
    is_plain = set(map(type, entries)) <= allowed_types
    # For speed, the entries are checked singly only if some may be wrong. NaN spoils the sum.
    if not (is_plain and min(entries) >= 0 and sum(entries) <= MAX_SERVERS):
        for index, entry in enumerate(entries):
            if whole:
                checks.whole(f"{name}[{index}]", entry, 0, MAX_SERVERS)
            else:
                checks.positive(f"{name}[{index}]", entry, or_zero=True)
    return np.array(entries, dtype=float)


def _missing_step(name: str, count: int, profile: ArrivalProfile | None) -> InputError:
    """Return the error for a list whose values are not said to hold for any time."""
    message = f"{name} is a list, so step must say how long each of its {count} values holds."
    if profile is None:
        return InputError(f"{message} To try the values one by one, put them in sweep.")
    return InputError(
        f"{message} The arrival profile's step, {profile.step:g} {profile.unit}, is taken only for "
        f"a list that has a value for each of its {len(profile.rates)} steps."
    )


def read_calendar(arrival_rate: object, servers: object, step: object) -> Calendar:
    """Return the calendar for these parameters of `queue`. Single numbers are no part of it."""
    if step is None and type(arrival_rate) in (int, float) and type(servers) is int:
        return _NO_CALENDAR  # for speed, in a sweep of many plain queues
    length = 0.0 if step is None else checks.positive("step", step)
    profile = arrival_rate if isinstance(arrival_rate, ArrivalProfile) else None

    rates = np.empty(0)
    if profile is not None:
        rates = np.array(profile.rates, dtype=float)
    elif is_list(arrival_rate):
        rates = _checked_list("arrival_rate", arrival_rate, whole=False)
        if not length:
            raise _missing_step("arrival_rate", len(rates), None)
    if len(rates) and not rates.any():
        raise InputError("arrival_rate is 0 in every interval, so nobody arrives.")

    roster = np.empty(0, np.int64)
    if is_list(servers):
        roster = _checked_list("servers", servers, whole=True).astype(np.int64)
        if not length and (profile is None or len(roster) != len(rates)):
            raise _missing_step("servers", len(roster), profile)
        if not roster.any():
            raise InputError(
                "servers is 0 in every interval, so the roster has no servers left, and nobody is "
                "ever served. Give some interval at least one."
            )

    if profile is None:
        return Calendar(length, rates, length, 0.0, roster)
    day = DAY / SECONDS[profile.unit]
    return Calendar(length or profile.step, rates, profile.step, profile.dispersion, roster, day)
