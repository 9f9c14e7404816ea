"""The picture of an arrival profile."""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim.datafiles.stamps import DAY
from distsim.inputs.profiles.calendar import WEEK, Calendar
from distsim.inputs.profiles.counts import Counts
from distsim.util.arrays import Floats

_FIGURE_SIZE = (6.4, 3.6)  # inches
_MOST_DOTS = 5000
_LEAST_EXPOSURE = 0.5  # of a step, below which its rate is too noisy to show


def _mark_the_clock(ax: Any, calendar: Calendar) -> None:
    """Put ticks at times of day or at weekdays, on an axis that counts in the profile's unit."""
    parts = 7 if calendar.period == WEEK else 8
    ticks = np.linspace(0, calendar.steps, parts + 1)
    names = [calendar.phase_name(tick) for tick in ticks]
    if calendar.period == WEEK:
        ticks = ticks[:-1]
        names = [name.removesuffix(" 00:00") for name in names[:-1]]
    ax.set_xticks(ticks * calendar.step_in_unit, names)


def draw(rates: Floats, counts: Counts, calendar: Calendar, ax: Any) -> Any:
    """Draw the rates as stairs, with a dot for each step of each period. Return the axes."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=_FIGURE_SIZE, layout="constrained").subplots()
    step = calendar.step_in_unit
    rows, steps = np.nonzero((counts.exposure >= _LEAST_EXPOSURE) & (rates > 0))
    is_shown = rows % max(len(rows) // _MOST_DOTS, 1) == 0
    rows = rows[is_shown]
    steps = steps[is_shown]
    # Within a step the periods stand in their order, so that a trend shows.
    places = steps + 0.15 + 0.7 * (rows + 0.5) / len(counts.arrivals)
    seen = counts.arrivals[rows, steps] / counts.exposure[rows, steps] / step
    ax.plot(places * step, seen, ".", ms=3, color="0.6", label=f"single {calendar.noun}s")
    edges = np.arange(calendar.steps + 1) * step
    ax.stairs(rates, edges, color="C0", lw=2, zorder=3, label="fitted rate")
    ax.set_xlim(0, edges[-1])
    ax.set_ylim(bottom=0)
    ax.set_ylabel(f"arrivals per {calendar.unit}")
    if calendar.has_dates and calendar.period in (DAY, WEEK):
        _mark_the_clock(ax, calendar)
    else:
        ax.set_xlabel(f"{calendar.unit} from the start of the {calendar.noun}")
    ax.legend(fontsize="small", frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return ax
