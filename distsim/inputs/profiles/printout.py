"""An arrival profile as plain text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from distsim.datafiles.stamps import DAY
from distsim.inputs.profiles.calendar import WEEK, WEEKDAYS, duration_text, weekday_at
from distsim.util.checks import plain

if TYPE_CHECKING:
    from distsim.inputs.arrivals import ArrivalProfile

_PARAGRAPH_WIDTH = 100
_MOST_ROWS = 50


def _rate_text(rate: float, greatest: float) -> str:
    """Return a rate with the decimals that give the greatest one three digits."""
    decimals = max(2 - math.floor(math.log10(greatest)), 0)
    return f"{rate:,.{decimals}f}"


def _rows_by_step(profile: ArrivalProfile) -> Iterator[list[str]]:
    """Yield the headings, a row for each open step, and one for each stretch of closed ones."""
    rates = profile.rates
    yield ["from", f"per {profile.unit}", "arrivals"]
    for step, rate in enumerate(rates):
        start = profile.calendar.phase_name(step)
        if rate > 0:
            yield [start, _rate_text(rate, rates.max()), f"{rate * profile.step:,.1f}"]
        elif step == 0 or rates[step - 1] > 0:
            yield [start, "closed", ""]


def _rows_by_weekday(profile: ArrivalProfile) -> Iterator[list[str]]:
    """Yield the headings, and the rates at each time of day at which any day of a week is open."""
    calendar = profile.calendar
    days = len(WEEKDAYS)
    first_day = int(weekday_at(calendar.origin))
    yield [f"per {profile.unit}", *(WEEKDAYS[(first_day + day) % days][:3] for day in range(days))]
    for step, rates in enumerate(np.reshape(profile.rates, (days, -1)).T):
        if rates.any():
            _, clock = calendar.phase_name(step).split()
            yield [
                clock,
                *(_rate_text(rate, profile.rates.max()) if rate else "" for rate in rates),
            ]


def _table(profile: ArrivalProfile) -> Iterator[str]:
    """Yield the lines of the table, without the middle of a long one."""
    calendar = profile.calendar
    is_weekly = calendar.has_dates and calendar.period == WEEK and DAY % calendar.step == 0
    rows = list(_rows_by_weekday(profile) if is_weekly else _rows_by_step(profile))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    omitted = range(_MOST_ROWS // 2, len(rows) - _MOST_ROWS // 2)
    for number, (label, *figures) in enumerate(rows):
        if number not in omitted:
            cells = [figure.rjust(width) for figure, width in zip(figures, widths[1:], strict=True)]
            yield "  ".join([label.ljust(widths[0]), *cells]).rstrip()
        elif number == omitted.start:
            yield f"… {len(omitted):,} more rows: see rates, or plot() …"


def _variation(profile: ArrivalProfile) -> str:
    """Return the sentence on how periods differ."""
    periods = f"{profile.calendar.noun.title()}s"
    if profile.dispersion:
        return (
            f"{periods} vary more than Poisson's law allows, so each has a gamma factor on its "
            f"rates, with a standard deviation of {math.sqrt(profile.dispersion):.1%}."
        )
    if profile.observations == 1:
        return f"{periods} are taken to vary by Poisson's law."
    return f"{periods} vary no more than Poisson's law allows."


def printout(profile: ArrivalProfile) -> str:
    """Return a headline, the table of rates, and the remarks below it."""
    calendar = profile.calendar
    headline = (
        f"{profile.counts.arrivals.sum():,.0f} arrivals in {calendar.counted(profile.observations)}"
        f": {profile.mean:,.1f} a {calendar.noun}, in steps of {duration_text(calendar.step)}"
    )
    remarks = [
        _variation(profile),
        *(f"Note: {note}" for note in profile.notes),
        *(f"Warning: {warning}" for warning in profile.warnings),
    ]
    paragraphs = [
        textwrap.fill(plain(remark), _PARAGRAPH_WIDTH, subsequent_indent="  ") for remark in remarks
    ]
    return "\n".join([headline, "", *_table(profile), "", *paragraphs])
