"""The calendar of an extended queue: the rates of arrival and the roster, which both repeat.

The start of step k is always computed as k times the step, so that no rounding error adds up.
"""

from __future__ import annotations

import math

from distsim.models.kernels import layout
from distsim.models.kernels.extended_memory import ExtendedMemory
from distsim.models.kernels.jit import inlined, unsigned
from distsim.models.kernels.memory import Memory, Spec
from distsim.models.kernels.quantiles import gamma_quantile
from distsim.models.kernels.variates import draw


@inlined
def next_arrival(
    spec: Spec, memory: Memory, extended: ExtendedMemory, replication: int, now: float, gap: float
) -> float:
    """Return the time of the arrival after the one at `now`, or infinity if past the horizon.

    Under changing rates the `gap` has a mean of 1, and is used up at the rate of the moment. That
    makes exponential gaps a Poisson process with just those rates.
    """
    time = now + gap
    if len(extended.rates):
        terms = extended.terms[0]
        state = extended.state[0]
        time = now
        while time <= spec.horizon:
            step_end = state.rate_steps * terms.rate_step
            room = (step_end - time) * state.rate
            if gap < room:
                time = min(time + gap / state.rate, step_end)
                break
            gap -= room
            time = step_end
            index = state.rate_steps % len(extended.rates)
            if index == 0 and terms.dispersion:
                uniform = draw(spec, memory, replication, 0, layout.BUSYNESS)
                state.busyness = terms.dispersion * gamma_quantile(uniform, 1 / terms.dispersion)
            state.rate = state.busyness * extended.rates[unsigned(index)]
            state.rate_steps += 1
    return time if time <= spec.horizon else math.inf


@inlined
def begin_shift(extended: ExtendedMemory) -> None:
    """Take the number of servers from the roster, and find when it next changes."""
    terms = extended.terms[0]
    state = extended.state[0]
    roster = extended.roster
    steps = state.roster_steps
    state.servers = roster[unsigned(steps % len(roster))]
    if terms.no_waiting_room:
        state.capacity = state.servers
    while roster[unsigned(steps % len(roster))] == state.servers:
        steps += 1
    state.roster_steps = steps
    state.next_shift = steps * terms.roster_step


@inlined
def start_calendar(spec: Spec, extended: ExtendedMemory) -> None:
    """Set the calendar to time 0."""
    state = extended.state[0]
    state.rate_steps = 0
    state.rate = 0.0
    state.busyness = 1.0
    state.roster_steps = 0
    state.next_shift = math.inf
    state.servers = spec.servers[0]
    state.capacity = spec.capacities[0]
    if len(extended.roster):
        begin_shift(extended)


@inlined
def time_of_pause(extended: ExtendedMemory, arrivals: int) -> float:
    """Return the end of the cycle that is nearest to when so many are expected to have arrived.

    It is infinity if the run has no cycles, and so pauses at the count itself.
    """
    terms = extended.terms[0]
    if not terms.cycle:
        return math.inf
    return math.floor(arrivals / terms.cycle_arrivals + 0.5) * terms.cycle
