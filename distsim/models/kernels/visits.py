"""Counts and records the customers of an extended queue as they go, and gives its figures."""

from __future__ import annotations

from distsim.models.kernels import layout
from distsim.models.kernels.extended_memory import ExtendedMemory
from distsim.models.kernels.jit import inlined, unsigned
from distsim.models.kernels.memory import Memory, Spec
from distsim.models.kernels.metrics import set_ratio

_WAIT = layout.place_of("wait")
_SOJOURN = layout.place_of("sojourn")
_UTILIZATION = layout.place_of("utilization")


@inlined
def clear_class_totals(extended: ExtendedMemory) -> None:
    """Set to zero all that an extended queue adds up."""
    extended.state[0].staffed_area = 0.0
    extended.state[0].gone = 0
    for priority in range(len(extended.classes)):
        totals = extended.classes[priority]
        totals.served = 0.0
        totals.abandoned = 0.0
        totals.lost = 0.0
        totals.waits = 0.0


@inlined
def end_visit(
    spec: Spec,
    memory: Memory,
    extended: ExtendedMemory,
    slot: int,
    ending: int,
    now: float,
    wait: float,
) -> None:
    """Count a customer who goes, and record it if there is room, unless it was there at the start.

    `ending` is the code of its last event.
    """
    customer = memory.customers[unsigned(slot)]
    if customer.number < 0:
        return
    visitor = extended.visitors[unsigned(slot)]
    totals = extended.classes[unsigned(visitor.priority)]
    totals.waits += wait
    sojourn = wait
    if ending == layout.DEPART:
        totals.served += 1
        sojourn += customer.service
    elif ending == layout.ABANDON:
        totals.abandoned += 1
    else:
        totals.lost += 1

    state = extended.state[0]
    # Everyone goes before a replication ends, so there the numbers leave no gap.
    place = customer.number if spec.mode == layout.REPLICATIONS else state.gone
    index = memory.run[0].recorded + place
    state.gone += 1
    if index < len(extended.visits):
        visit = extended.visits[unsigned(index)]
        visit.number = customer.number
        visit.priority = visitor.priority
        visit.ending = ending
        visit.arrival = visitor.arrival
        visit.left = now
        visit.wait = wait
        visit.sojourn = sojourn


@inlined
def compute_extended_figures(memory: Memory, extended: ExtendedMemory) -> None:
    """Write the further figures, and those of the system's that mean more in an extended queue."""
    figures = memory.figures
    state = extended.state[0]
    waits = 0.0
    admitted = 0.0
    abandoned = 0.0
    for priority in range(len(extended.classes)):
        totals = extended.classes[priority]
        joined = totals.served + totals.abandoned
        offset = priority * layout.PLACES_PER_CLASS
        set_ratio(figures, layout.CLASS_WAIT + offset, totals.waits, joined)
        set_ratio(
            figures, layout.CLASS_ABANDONMENT + offset, totals.abandoned, joined + totals.lost
        )
        waits += totals.waits
        admitted += joined
        abandoned += totals.abandoned

    system_totals = memory.totals[0]
    set_ratio(figures, layout.VISITS, state.gone, 1.0)
    set_ratio(figures, layout.ABANDONMENT, abandoned, state.gone)
    set_ratio(figures, _WAIT, waits, admitted)
    set_ratio(figures, _SOJOURN, waits + system_totals[layout.SERVICES], admitted)
    set_ratio(figures, _UTILIZATION, system_totals[layout.BUSY_AREA], state.staffed_area)
