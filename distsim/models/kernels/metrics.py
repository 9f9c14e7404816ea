"""From the totals of a replication to its metrics."""

from __future__ import annotations

from typing import Any

from distsim.models.kernels import layout
from distsim.models.kernels.jit import inlined


@inlined
def _put(out: Any, figure: int, numerator: float, denominator: float) -> None:
    out[3 * figure + layout.NUMERATOR] = numerator
    out[3 * figure + layout.DENOMINATOR] = denominator


@inlined
def measure(out: Any, totals: Any, duration: float, servers: float, stations: float) -> None:
    """Write the parts of each figure, in the order of `layout.FIGURES`."""
    served, offered = totals[layout.SERVED], totals[layout.OFFERED]
    _put(out, 0, totals[layout.WAITS], served)
    _put(out, 1, totals[layout.WAITS] + totals[layout.SERVICES], served)
    _put(out, 2, totals[layout.SERVICES], served)
    _put(out, 3, totals[layout.QUEUE_AREA], duration)
    _put(out, 4, totals[layout.QUEUE_AREA] + totals[layout.BUSY_AREA], duration)
    _put(out, 5, totals[layout.BUSY_AREA] / servers, duration)
    _put(out, 6, totals[layout.LOST], offered)
    _put(out, 7, totals[layout.FULL_TIME] / stations, duration)
    _put(out, 8, totals[layout.LOST], duration)
    _put(out, 9, totals[layout.FOUND], offered)
    _put(out, 10, totals[layout.GAPS], offered)
    _put(out, 11, totals[layout.CYCLE_COUNT], offered)
    _put(out, 12, totals[layout.DISCARDED], 1.0)


@inlined
def report(out: Any, column: int, kept: Any, figures: Any) -> None:
    """Write the figures numbered `kept`. A ratio of 0/0 is NaN: nothing was observed."""
    for row in range(len(kept)):
        place = kept[row]
        value = figures[place]
        if place % 3 == layout.RATIO:
            value = figures[place + layout.NUMERATOR] / figures[place + layout.DENOMINATOR]
        out[row, column] = value
