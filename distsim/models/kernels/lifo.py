"""The kernel for one LIFO server with unlimited room, run until everyone has left.

The path is that of the event-driven kernel.
"""

from __future__ import annotations

from distsim.models.kernels import layout
from distsim.models.kernels.jit import inlined, select, unsigned, vector_sum
from distsim.models.kernels.memory import OUT_OF_ROOM, Memory, Spec
from distsim.models.kernels.variates import fill_gaps_and_services


@inlined
def run_lifo_server(spec: Spec, memory: Memory, replication: int) -> bool:
    """Run a replication, and add up its totals. Return false if it outgrows its memory.

    Those who wait lie on a stack, with their time of arrival in the field `wait`. The stack starts
    at index 1, so that it has a top even when it is empty.
    """
    stack = memory.customers
    totals = memory.totals[0]
    arrivals = memory.variates[layout.ARRIVALS]
    services = memory.variates[layout.SERVICE]
    latest_arrival = 0.0
    free_at = 0.0  # when the server can next start someone
    total_wait = 0.0
    waiting = 0
    for drawn in range(0, spec.customers, layout.BUFFER):
        count = min(layout.BUFFER, spec.customers - drawn)
        if waiting + count >= len(stack):
            memory.run[0].slots_used = OUT_OF_ROOM
            return False
        fill_gaps_and_services(memory.variates, count, spec, replication, drawn)
        for i in range(count):  # from gaps to times
            latest_arrival += arrivals[i]
            arrivals[i] = latest_arrival

        # Whether an arrival or a start of service comes next is a coin toss, and a wrongly guessed
        # branch costs more than the event does. So each step computes both, and selects.
        i = 0
        while i < count:
            arrival = arrivals[unsigned(i)]
            service = services[unsigned(i)]
            top = stack[unsigned(waiting)]
            above_top = stack[unsigned(waiting + 1)]
            above_top.wait = arrival
            above_top.service = service
            top_starts = (free_at <= arrival) & (waiting > 0)
            total_wait += select(top_starts, free_at - top.wait, 0.0)
            free_at = select(top_starts, free_at + top.service, max(free_at, arrival))
            waiting += 1 - 2 * top_starts  # one fewer after a start, one more after an arrival
            i += 1 - top_starts
        totals[layout.SERVICES] += vector_sum(services[:count])

    for position in range(waiting, 0, -1):  # those who are left after the last arrival
        total_wait += free_at - stack[position].wait
        free_at += stack[position].service
    memory.run[0].now = free_at
    totals[layout.WAITS] = total_wait
    totals[layout.OFFERED] = spec.customers
    totals[layout.SERVED] = spec.customers
    return True
