"""Turns the totals of a replication into its figures, and writes out those that are wanted."""

from __future__ import annotations

from distsim.models.kernels import layout
from distsim.models.kernels.jit import inlined
from distsim.util.arrays import Floats, Integers

_WAIT = layout.place_of("wait")
_SOJOURN = layout.place_of("sojourn")
_SERVICE_TIME = layout.place_of("service_time")
_IN_QUEUE = layout.place_of("in_queue")
_IN_SYSTEM = layout.place_of("in_system")
_UTILIZATION = layout.place_of("utilization")
_BLOCKING = layout.place_of("blocking")
_TIME_BLOCKING = layout.place_of("time_blocking")
_LOSS_RATE = layout.place_of("loss_rate")
_FOUND = layout.place_of("found")
_GAP = layout.place_of("gap")
_CYCLES = layout.place_of("cycles")
_DISCARDED = layout.place_of("discarded")


@inlined
def set_ratio(figures: Floats, place: int, numerator: float, denominator: float) -> None:
    """Write the two parts of the figure at this place."""
    figures[place + layout.NUMERATOR] = numerator
    figures[place + layout.DENOMINATOR] = denominator


@inlined
def compute_figures(
    figures: Floats, totals: Floats, duration: float, servers: float, stations: float
) -> None:
    """Write each figure's numerator and denominator, from the totals of a station or a system."""
    served = totals[layout.SERVED]
    offered = totals[layout.OFFERED]
    waits = totals[layout.WAITS]
    services = totals[layout.SERVICES]
    set_ratio(figures, _WAIT, waits, served)
    set_ratio(figures, _SOJOURN, waits + services, served)
    set_ratio(figures, _SERVICE_TIME, services, served)

    queue_area = totals[layout.QUEUE_AREA]
    busy_area = totals[layout.BUSY_AREA]
    set_ratio(figures, _IN_QUEUE, queue_area, duration)
    set_ratio(figures, _IN_SYSTEM, queue_area + busy_area, duration)
    set_ratio(figures, _UTILIZATION, busy_area / servers, duration)

    lost = totals[layout.LOST]
    set_ratio(figures, _BLOCKING, lost, offered)
    set_ratio(figures, _TIME_BLOCKING, totals[layout.FULL_TIME] / stations, duration)
    set_ratio(figures, _LOSS_RATE, lost, duration)

    set_ratio(figures, _FOUND, totals[layout.FOUND], offered)
    set_ratio(figures, _GAP, totals[layout.GAPS], offered)
    set_ratio(figures, _CYCLES, totals[layout.CYCLE_COUNT], offered)
    set_ratio(figures, _DISCARDED, totals[layout.DISCARDED], 1.0)


@inlined
def write_column(out: Floats, column: int, places: Integers, figures: Floats) -> None:
    """Copy the figures at these places to a column of the output, dividing where it is a ratio.

    A ratio of 0/0 is NaN, which means that nothing was observed.
    """
    for row in range(len(places)):
        place = places[row]
        value = figures[place]
        if place % layout.PARTS_PER_FIGURE == layout.RATIO:
            value = figures[place + layout.NUMERATOR] / figures[place + layout.DENOMINATOR]
        out[row, column] = value
