"""From the totals of a replication to its metrics."""

from __future__ import annotations

from typing import Any

from distsim.models.kernels import layout
from distsim.models.kernels.jit import inlined


@inlined
def measure(out: Any, totals: Any, duration: float, servers: float, stations: float) -> None:
    """Write the metrics in the order of `layout.METRICS`; 0/0 gives NaN, nothing observed."""
    served = totals[layout.SERVED]
    out[0] = totals[layout.WAITS] / served
    out[1] = (totals[layout.WAITS] + totals[layout.SERVICES]) / served
    out[2] = totals[layout.SERVICES] / served
    out[3] = totals[layout.QUEUE_AREA] / duration
    out[4] = (totals[layout.QUEUE_AREA] + totals[layout.BUSY_AREA]) / duration
    out[5] = totals[layout.BUSY_AREA] / (duration * servers)
    out[6] = totals[layout.LOST] / totals[layout.OFFERED]
    out[7] = totals[layout.FULL_TIME] / (duration * stations)
