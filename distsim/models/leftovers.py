"""Finds out whether the customers who are still waiting at a run's horizon matter to its waits.

A few replications are run for that, on streams of their own, so the verdict depends only on the
system.
"""

from __future__ import annotations

from dataclasses import replace

from distsim.errors import DistsimError
from distsim.models import theory
from distsim.models.kernels import layout
from distsim.models.running import Runner
from distsim.models.system import System
from distsim.streams import Family, Stream

MATERIAL_SHARE = 0.05  # of all the waiting
_TRIAL_CUSTOMERS = 50_000  # in all its replications
_MOST_TRIALS = 500
_PLACES = (
    layout.place_of("wait", layout.NUMERATOR),
    layout.place_of("in_queue", layout.NUMERATOR),
    layout.place_of("wait", layout.DENOMINATOR),
    layout.place_of("blocking", layout.NUMERATOR),
    layout.place_of("blocking", layout.DENOMINATOR),
)


def suspicion(system: System) -> float:
    """Return a generous guess, made without a run, of the share of the waiting that is cut off.

    Above 1 it only serves to rank systems.
    """
    if not system.horizon or "wait" not in system.places:
        return 0.0
    pairs = zip(system.stations, system.visit_rates, strict=True)
    load = max(rate * station.service_mean / station.servers for station, rate in pairs)
    if load >= 1:
        return 1 + load
    has_heavy_tail = theory.overload(system) is not None
    if has_heavy_tail or any(station.initial for station in system.stations):
        return 1.0
    return min(theory.relaxation(system) / max(system.expected_arrivals, 1e-9), 1.0)


def share_at_horizon(system: System) -> float:
    """Return about what share of all the waiting the horizon bears on.

    In an extended queue, that is the waiting after the horizon. In any other system it is that of
    the customers who are still there, and so are left out.
    """
    assert system.horizon is not None
    arrivals = max(system.expected_arrivals, 1.0)
    if arrivals > _TRIAL_CUSTOMERS:
        if system.cycle:  # a shorter run would end at another time of day
            arrivals = min(arrivals, _TRIAL_CUSTOMERS)
            return _share_in_trials(_with_fewer_cycles(system), arrivals)
        system = replace(system, horizon=system.horizon * _TRIAL_CUSTOMERS / arrivals)
    return _share_in_trials(system, arrivals)


def _with_fewer_cycles(system: System) -> System:
    """Return the system with its horizon cut back by whole cycles, to at most two of them."""
    assert system.horizon is not None
    horizon = min(system.horizon, system.cycle + system.horizon % system.cycle)
    return replace(system, horizon=horizon)


def _share_in_trials(system: System, arrivals: float) -> float:
    """Do `share_at_horizon` for a system whose replications have about so many arrivals."""
    count = min(max(int(_TRIAL_CUSTOMERS / arrivals), 1), _MOST_TRIALS)
    runner = Runner(system, Stream(Family(0, "leftovers")))
    try:
        counted, until_horizon, served, lost, offered = runner.columns(_PLACES, count).sum(axis=1)
    except DistsimError:  # which the study itself will meet, and explain
        return 0.0
    if not (counted or until_horizon):
        return 0.0
    if system.extension:
        return float(1 - until_horizon / counted) if counted else 0.0
    starts_empty = system.stationary is None and not any(one.initial for one in system.stations)
    if starts_empty:
        return float(1 - counted / until_horizon)
    # The waiting of those present at the start cannot be told apart, so customers are counted.
    return float(1 - served / (offered - lost)) if offered > lost else 0.0
