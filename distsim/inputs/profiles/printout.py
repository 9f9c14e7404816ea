"""An arrival profile as plain text."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from distsim.datafiles.stamps import DAY
from distsim.inputs.printout import aligned, paragraph
from distsim.inputs.profiles.calendar import WEEK, WEEKDAYS, Calendar, duration_text, weekday_at
from distsim.inputs.profiles.counts import Counts
from distsim.util.arrays import Floats

_MOST_ROWS = 50


def _rate_text(rate: float, greatest: float) -> str:
    """Return a rate with the decimals that give the greatest one three digits."""
    decimals = max(2 - math.floor(math.log10(greatest)), 0)
    return f"{rate:,.{decimals}f}"


def _rows_by_step(rates: Floats, calendar: Calendar) -> Iterator[list[str]]:
    """Yield the headings, a row for each open step, and one for each stretch of closed ones."""
    yield ["from", f"per {calendar.unit}", "arrivals"]
    for step, rate in enumerate(rates):
        start = calendar.phase_name(step)
        if rate > 0:
            yield [start, _rate_text(rate, rates.max()), f"{rate * calendar.step_in_unit:,.1f}"]
        elif step == 0 or rates[step - 1] > 0:
            yield [start, "closed", ""]


def _rows_by_weekday(rates: Floats, calendar: Calendar) -> Iterator[list[str]]:
    """Yield the headings, and the rates at each time of day at which any day of a week is open."""
    days = len(WEEKDAYS)
    first_day = int(weekday_at(calendar.origin))
    in_order = WEEKDAYS[first_day:] + WEEKDAYS[:first_day]
    yield [f"per {calendar.unit}", *(weekday[:3] for weekday in in_order)]
    for step, by_day in enumerate(np.reshape(rates, (days, -1)).T):
        if by_day.any():
            _, clock = calendar.phase_name(step).split()
            cells = [_rate_text(rate, rates.max()) if rate else "" for rate in by_day]
            yield [clock, *cells]


def _table(rates: Floats, calendar: Calendar) -> Iterator[str]:
    """Yield the lines of the table, without the middle of a long one."""
    is_weekly = calendar.has_dates and calendar.period == WEEK and DAY % calendar.step == 0
    rows = list(_rows_by_weekday(rates, calendar) if is_weekly else _rows_by_step(rates, calendar))
    omitted = range(_MOST_ROWS // 2, len(rows) - _MOST_ROWS // 2)
    for number, line in enumerate(aligned(rows, text_columns=1)):
        if number not in omitted:
            yield line
        elif number == omitted.start:
            yield f"… {len(omitted):,} more rows: see rates, or plot() …"


def _variation(dispersion: float, count: int, calendar: Calendar) -> str:
    """Return the sentence on how periods differ."""
    periods = f"{calendar.noun.title()}s"
    if dispersion:
        return (
            f"{periods} vary more than Poisson's law allows, so each has a gamma factor on its "
            f"rates, with a standard deviation of {math.sqrt(dispersion):.1%}."
        )
    if count == 1:
        return f"{periods} are taken to vary by Poisson's law."
    return f"{periods} vary no more than Poisson's law allows."


def printout(
    rates: Floats, dispersion: float, counts: Counts, calendar: Calendar, remarks: list[str]
) -> str:
    """Return a headline, the table of rates, and the remarks below it."""
    count = len(counts.arrivals)
    mean = rates.sum() * calendar.step_in_unit
    headline = (
        f"{counts.arrivals.sum():,.0f} arrivals in {calendar.counted(count)}: {mean:,.1f} a "
        f"{calendar.noun}, in steps of {duration_text(calendar.step)}"
    )
    paragraphs = map(paragraph, [_variation(dispersion, count, calendar), *remarks])
    return "\n".join([headline, "", *_table(rates, calendar), "", *paragraphs])
