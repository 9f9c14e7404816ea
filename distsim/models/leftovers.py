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
_MOST_CUSTOMERS = 10**7  # in a trial that cannot be shortened, since it is a single cycle
# For each of a customer's times, the figure that adds up the same time until the horizon.
_OVER_TIME = {"wait": "in_queue", "sojourn": "in_system"}
_COUNTS = (
    layout.place_of("wait", layout.DENOMINATOR),
    layout.place_of("blocking", layout.NUMERATOR),
    layout.place_of("blocking", layout.DENOMINATOR),
)


def is_closed_at_horizon(system: System) -> bool:
    """Return whether a system's roster has no servers at its horizon."""
    if not (system.horizon and system.extension and system.extension.calendar.roster_varies):
        return False
    return not system.extension.calendar.servers_at(system.horizon)


def highest_load(system: System) -> float:
    """Return the load of the busiest station, on average over any roster."""
    if system.extension and system.extension.calendar.roster_varies:
        work = system.arrival_rate * system.stations[0].service_mean
        return work / float(system.extension.calendar.roster.mean())
    pairs = zip(system.stations, system.visit_rates, strict=True)
    return max(rate * station.service_mean / station.servers for station, rate in pairs)


def may_matter(system: System) -> bool:
    """Return false if it is clear without a run that the horizon bears on little of the waiting."""
    if not system.horizon or "wait" not in system.places:
        return False
    if highest_load(system) >= 1 or theory.overload(system) or not _starts_empty(system):
        return True
    return theory.relaxation(system) >= MATERIAL_SHARE * system.expected_arrivals


def _starts_empty(system: System) -> bool:
    return system.stationary is None and not any(station.initial for station in system.stations)


def _shortened(system: System) -> System:
    """Return the system with a horizon short enough for a trial, at the same time of any cycle."""
    assert system.horizon is not None
    affordable = _TRIAL_CUSTOMERS / system.arrival_rate
    if system.cycle:
        spare_cycles = max((system.horizon - affordable) // system.cycle, 0)
        return replace(system, horizon=system.horizon - spare_cycles * system.cycle)
    return replace(system, horizon=min(system.horizon, affordable))


def share_at_horizon(system: System, figure: str) -> float:
    """Return about what share of all the "wait" or "sojourn" the horizon bears on, or 0 if unknown.

    In an extended queue, that is the time after the horizon. In any other system it is that of the
    customers who are still there and so are left out, which is close to the mean's relative bias.
    """
    system = _shortened(system)
    arrivals = max(system.expected_arrivals, 1.0)
    if arrivals > _MOST_CUSTOMERS:
        return 0.0
    count = min(max(int(_TRIAL_CUSTOMERS / arrivals), 1), _MOST_TRIALS)
    runner = Runner(system, Stream(Family(0, "leftovers")))
    times = [layout.place_of(name, layout.NUMERATOR) for name in (figure, _OVER_TIME[figure])]
    try:
        sums = runner.columns([*times, *_COUNTS], count).sum(axis=1)
    except DistsimError:  # which the study itself will meet, and explain
        return 0.0
    counted, until_horizon, served, lost, offered = sums
    if system.extension:
        return float(1 - until_horizon / counted) if counted else 0.0
    if not until_horizon:
        return 0.0
    if _starts_empty(system):
        return float(1 - counted / until_horizon)
    # The time of those present at the start cannot be told apart, so customers are counted.
    return float(1 - served / (offered - lost)) if offered > lost else 0.0
