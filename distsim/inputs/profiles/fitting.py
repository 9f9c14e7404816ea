"""From the stamps that were read to a profile, with all the remarks on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distsim.datafiles import log_checks
from distsim.datafiles.stamp_columns import Stamps, could_be_serial
from distsim.datafiles.stamps import DAY
from distsim.errors import InputError
from distsim.inputs.arrivals import ArrivalProfile
from distsim.inputs.profiles import remarks
from distsim.inputs.profiles.coverage import coverage_of
from distsim.inputs.profiles.options import Cutting
from distsim.inputs.profiles.reading import Arrivals
from distsim.inputs.units import SECONDS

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


def profile_of(arrivals: Arrivals, cutting: Cutting, zone: str | None) -> ArrivalProfile:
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
