"""`fit_arrivals`: an arrival profile, from the time stamps of a log."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from distsim.datafiles import log_checks
from distsim.datafiles.stamp_columns import Stamps, could_be_serial
from distsim.datafiles.stamps import DATE_ORDERS, DAY
from distsim.datafiles.zones import checked_zone
from distsim.errors import InputError, warn
from distsim.inputs.arrivals import ArrivalProfile
from distsim.inputs.profiles import reading, remarks
from distsim.inputs.profiles.coverage import coverage_of
from distsim.inputs.profiles.options import Cutting
from distsim.inputs.profiles.reading import Arrivals
from distsim.inputs.units import DEFAULT_UNIT, SECONDS
from distsim.util import checks
from distsim.util.imports import with_whole_imports

Duration = str | float | datetime.timedelta
_UNIX_TIMES = (6e8, 4e9)  # the seconds from 1970 to the years 1989 and 2096


def _doubts_on_stamps(arrivals: Arrivals, unit: str) -> Iterator[str]:
    """Yield the warnings on stamps that are out of order, or on numbers that seem to be dates."""
    local = arrivals.stamps.local
    numbers = local / SECONDS[unit]

    def show(position: int) -> str:
        if arrivals.has_dates:
            return log_checks.stamp_text(local[position])
        return f"{numbers[position]:.10g}"

    disorder = log_checks.out_of_order(arrivals.stamps.seconds, arrivals.place, show)
    if disorder:
        yield disorder
    if not arrivals.are_numbers:
        return
    for likely_unit, scale in (("s", 1), ("ms", 1000)):
        least, most = np.multiply(_UNIX_TIMES, scale)
        if unit != likely_unit and least < np.nanmin(numbers) and np.nanmax(numbers) < most:
            yield (
                f"The numbers were taken in {unit}, but look like Unix times. If so, convert them, "
                f'as by pandas.to_datetime(…, unit="{likely_unit}").'
            )
    if unit != "d" and could_be_serial(numbers):
        yield (
            f"The numbers were taken in {unit}, but look like a spreadsheet's serial dates. If so, "
            "read the file with distsim.read_log."
        )


def _in_order(stamps: Stamps) -> Stamps:
    """Return the stamps in the order of time, without those that are missing."""
    order = np.argsort(stamps.seconds)[: np.count_nonzero(~np.isnan(stamps.seconds))]
    offsets = None if stamps.offsets is None else stamps.offsets[order]
    return Stamps(stamps.seconds[order], offsets)


def _profile(arrivals: Arrivals, cutting: Cutting, zone: str | None) -> ArrivalProfile:
    """Return the profile of some arrivals, with all the remarks on them."""
    if zone and not arrivals.has_dates:
        raise InputError("zone is for dates, and the stamps have none.")
    if zone:
        arrivals = replace(arrivals, stamps=arrivals.stamps.in_zone(zone))
    stamps = _in_order(arrivals.stamps)
    if len(stamps.seconds) < 2:
        raise InputError(f"a profile needs at least 2 stamps, and there are {len(stamps.seconds)}.")
    if arrivals.has_dates and cutting.step < DAY and not (stamps.local % DAY).any():
        raise InputError(
            "the stamps are dates with no time of day. Give dates with times or, for a rate by "
            'weekday, period="7D" and step="1D".'
        )
    calendar = cutting.calendar(stamps.local[0], has_dates=arrivals.has_dates)
    coverage = coverage_of(stamps, calendar)

    notes = list(arrivals.notes)
    missing = np.flatnonzero(np.isnan(arrivals.stamps.seconds))
    if len(missing):
        first = arrivals.place(missing[0])
        notes.append(f"Empty stamps, left out: {len(missing):,}, the first at {first}.")
    if stamps.offsets is not None and not stamps.offsets.any() and not zone:
        notes.append("The rates follow UTC. If the arrivals follow another clock, give its zone.")
    notes += remarks.notes(coverage, calendar)
    warnings = [
        *arrivals.warnings,
        *_doubts_on_stamps(arrivals, cutting.unit),
        *remarks.warnings(coverage, calendar),
    ]
    profile = ArrivalProfile.of(coverage.counts, calendar)
    return replace(profile, notes=tuple(notes), warnings=tuple(warnings))


@with_whole_imports
def fit_arrivals(
    stamps: Any,
    period: Duration = "1D",
    step: Duration = "1h",
    unit: str = DEFAULT_UNIT,
    *,
    column: str | None = None,
    start: str | float | datetime.date | datetime.time | None = None,
    zone: str | None = None,
    date_order: str | None = None,
) -> ArrivalProfile:
    """Fit a rate of arrivals to each step of a day, a week or another period.

    Closed hours get the rate 0. Closed and lost days, and the parts of days that the log does not
    cover, are left out. If periods vary more than Poisson's law allows, each gets a gamma factor.

    Parameters
    ----------
    stamps : sequence or path
        The time of each arrival, as dates of pandas, NumPy or `datetime`, as text, or as durations
        or numbers in `unit` from the start of some period. Or a file with a column of them.
    period : str, timedelta or float
        The time after which the pattern repeats, such as `"1D"` or `"7D"`. A number is in `unit`.
    step : str, timedelta or float
        The time for which each rate holds, such as `"30min"`. It must divide the period.
    unit : str
        The model's unit of time: `"s"`, `"min"`, `"h"` or `"d"`.
    column : str, optional
        The file's column, if more than one could be meant.
    start : str or float, optional
        When a period starts, such as `"18:00"` or `"2025-01-05 06:00"`. By default a day starts at
        midnight, a week on Monday, and a period of plain numbers at 0.
    zone : str, optional
        The time zone whose clock the arrivals follow, such as `"Europe/Paris"`. By default it is
        that of the stamps.
    date_order : {"dmy", "mdy"}, optional
        Whether the day or the month comes first in 01/02/2025, if no other date shows it.

    Returns
    -------
    ArrivalProfile
        It has `rates`, `plot()` and `sample(rng)`, and can be given to a model as a parameter.

    Raises
    ------
    InputError
        If an option or a stamp is wrong. The message says where the stamp stands.

    Examples
    --------
    >>> import distsim
    >>> import pandas as pd
    >>> stamps = pd.date_range("2025-01-06", "2025-01-11", freq="2min", inclusive="left")
    >>> arrivals = distsim.fit_arrivals(stamps[stamps.hour >= 12], step="6h")
    >>> arrivals.rates.tolist()
    [0.0, 0.0, 0.5, 0.5]
    """
    cutting = Cutting.checked(period, step, unit, start)
    zone = None if zone is None else checked_zone(zone)
    if date_order is not None:
        checks.choice("date_order", date_order, DATE_ORDERS)
    unit_seconds = SECONDS[cutting.unit]
    if isinstance(stamps, str | os.PathLike):
        try:
            arrivals = reading.of_file(stamps, column, unit_seconds, date_order)
            profile = _profile(arrivals, cutting, zone)
        except InputError as error:
            raise InputError(f"{stamps}: {error}") from None
    else:
        if column is not None:
            columns = map(str, getattr(stamps, "columns", ()))
            stamps = stamps[checks.choice("column", column, columns)]
        profile = _profile(reading.of_values(stamps, unit_seconds, date_order), cutting, zone)
    for warning in profile.warnings:
        warn(warning, final=True)
    return profile
