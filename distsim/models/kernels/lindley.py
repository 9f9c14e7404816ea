"""The single-server FIFO queue, which needs no event list: Lindley's recursion."""

from __future__ import annotations

from typing import Any

from distsim.models.kernels import layout
from distsim.models.kernels.jit import kernel
from distsim.models.kernels.metrics import measure
from distsim.models.kernels.variates import fill


@kernel
def replicate(
    out: Any, kept: Any, first: int, customers: int, keys: Any, laws: Any, table: Any, work: Any
) -> None:
    """Write the metrics numbered `kept` for the replications from `first`, one to a column."""
    gaps, services, totals, metrics = work[0], work[1], work[2], work[3]
    for column in range(out.shape[1]):
        sojourn = clock = waits = busy = 0.0
        for drawn in range(0, customers, layout.BUFFER):
            count = min(layout.BUFFER, customers - drawn)
            for source in range(2):
                variates = work[source, : (count + 3) // 4 * 4]
                fill(variates, keys[source], laws[source], table, first + column, drawn)
            for i in range(count):
                # Written so that only one addition and one maximum wait for the customer before.
                gap, service = gaps[i], services[i]
                waits += max(sojourn - gap, 0.0)
                sojourn = max(sojourn + (service - gap), service)
                clock += gap
                busy += service
        totals[layout.OFFERED] = totals[layout.SERVED] = customers
        totals[layout.WAITS] = totals[layout.QUEUE_AREA] = waits
        totals[layout.SERVICES] = totals[layout.BUSY_AREA] = busy
        measure(metrics, totals, clock + sojourn, 1.0, 1.0)
        for row in range(len(kept)):
            out[row, column] = metrics[kept[row]]
