"""FIFO with unlimited room needs no event list: Lindley's recursion, or Kiefer and Wolfowitz's."""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim.models.kernels import layout
from distsim.models.kernels.jit import compiled, kernel, total
from distsim.models.kernels.memory import Plant
from distsim.models.kernels.metrics import measure, report
from distsim.models.kernels.variates import fill_both


@compiled
def _serve(gaps: Any, services: Any, ahead: Any, totals: Any) -> None:
    """Admit customers. `ahead` is each server's work just after the last arrival, in order."""
    waits, most, last = 0.0, ahead[len(ahead) - 1], np.uint64(len(ahead) - 1)
    pairs = len(gaps) // 2 if last == 0 else 0
    for i in range(pairs):
        # Two customers at once, so that only one addition and one maximum wait for the last two.
        gap, service = gaps[2 * i], services[2 * i]
        next_gap, next_service = gaps[2 * i + 1], services[2 * i + 1]
        slack = service - next_gap
        wait = max(most - gap, 0.0)
        waits += wait + max(wait + slack, 0.0)
        most = max(most + (slack + next_service - gap), max(slack, 0.0) + next_service)
    ahead[last] = most
    for i in range(np.uint64(2 * pairs), np.uint64(len(gaps))):
        gap = gaps[i]
        wait = max(ahead[0] - gap, 0.0)
        most = wait + services[i]
        for server in range(last):
            other = ahead[server + np.uint64(1)] - gap
            ahead[server], most = min(other, most), max(other, most)
        ahead[last] = most
        waits += wait
    totals[layout.WAITS] += waits
    totals[layout.GAPS] += total(gaps)
    totals[layout.SERVICES] += total(services)


@kernel
def simulate(
    out: Any, kept: Any, first: int, edges: Any, plant: Plant, work: Any, ahead: Any
) -> None:
    """Write the figures numbered `kept`, for replications from `first` or between its `edges`."""
    totals, figures, stretches = work[2], work[3], plant.mode == layout.STRETCHES
    for column in range(out.shape[1]):
        start, stop, replication = 0, plant.customers, first + column
        if stretches:
            start, stop, replication = edges[column], edges[column + 1], first
        if start == 0:
            for server in range(len(ahead)):
                ahead[server] = 0.0
        totals[layout.WAITS] = totals[layout.GAPS] = totals[layout.SERVICES] = 0.0
        if plant.customers <= layout.CHUNK:
            place = column * layout.CHUNK % layout.BUFFER
            if place == 0:
                fill_both(work, layout.BUFFER, plant, replication, layout.ACROSS)
            _serve(work[0, place : place + stop], work[1, place : place + stop], ahead, totals)
        else:
            for drawn in range(start & -layout.CHUNK, stop, layout.BUFFER):
                skip, count = max(start - drawn, 0), min(layout.BUFFER, stop - drawn)
                fill_both(work, count, plant, replication, drawn)
                _serve(work[0, skip:count], work[1, skip:count], ahead, totals)
        totals[layout.OFFERED] = totals[layout.SERVED] = stop - start
        totals[layout.QUEUE_AREA] = totals[layout.WAITS]
        totals[layout.BUSY_AREA] = totals[layout.SERVICES]
        duration = totals[layout.GAPS] + (0.0 if stretches else ahead[len(ahead) - 1])
        measure(figures, totals, duration, float(len(ahead)), 1.0)
        report(out, column, kept, figures)
