"""One LIFO server with unlimited room, run until everyone has left.

Whether an arrival or a start of service comes next is a coin toss, and a wrongly guessed branch
costs more than the event does. So each step computes both, and selects.
"""

from __future__ import annotations

from distsim.models.kernels import layout
from distsim.models.kernels.jit import inlined, total, unpredictable
from distsim.models.kernels.lines import at
from distsim.models.kernels.memory import Memory, Plant
from distsim.models.kernels.variates import fill_both


@inlined
def stack_up(plant: Plant, memory: Memory, replication: int) -> bool:
    """The path is the general kernel's. The stack starts at 1, so that it has a top when empty."""
    stack, system = memory.customers, memory.totals[0]
    times, services = memory.variates[layout.ARRIVALS], memory.variates[layout.SERVICE]
    now = free = waits = 0.0  # `free` is when the server can next start someone
    waiting = 0
    for drawn in range(0, plant.customers, layout.BUFFER):
        count = min(layout.BUFFER, plant.customers - drawn)
        if waiting + count >= len(stack):
            memory.run[0].used = -1
            return False
        fill_both(memory.variates, count, plant, replication, drawn)
        for i in range(count):
            now = times[i] = now + times[i]
        i = 0
        while i < count:
            arrival, top, above = times[at(i)], stack[at(waiting)], stack[at(waiting + 1)]
            above.wait, above.service = arrival, services[at(i)]
            starts = (free <= arrival) & (waiting > 0)
            waits += unpredictable(starts, free - top.wait, 0.0)
            free = unpredictable(starts, free + top.service, max(free, arrival))
            waiting += 1 - 2 * starts
            i += 1 - starts
        system[layout.SERVICES] += total(services[:count])
    for place in range(waiting, 0, -1):
        waits += free - stack[place].wait
        free += stack[place].service
    memory.run[0].now, system[layout.WAITS] = free, waits
    system[layout.OFFERED] = system[layout.SERVED] = plant.customers
    return True
