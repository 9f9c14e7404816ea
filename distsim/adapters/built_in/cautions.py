"""Words what a reader must know of a built-in system's lists, and of the end of its run.

Each function takes the systems by their positions, and speaks of one of them at most.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from distsim.adapters.adapter import Caution
from distsim.models import leftovers
from distsim.models.calendar import Calendar
from distsim.models.system import System

_MOST_TRIED = 3  # systems
_GRAVE_SHARE = 0.1  # from which those who are left out draw a warning, and not just a note
_NEARLY_ALL = 0.99  # of a day's arrivals
_TIMES = {"wait": "waiting", "sojourn": "time in the system"}


def _drifting_lists(calendar: Calendar, horizon: float | None) -> str | None:
    """Return a warning if the lengths of the roster and of the rates do not fit each other."""
    if not calendar.lists_drift:
        return None
    return (
        f"the rates repeat after a time of {calendar.rate_period:g} and the servers after "
        f"{calendar.roster_period:g}, so they drift apart. Check that neither list has a "
        "value too many or too few."
    )


def _short_roster(calendar: Calendar, horizon: float | None) -> str | None:
    """Return a warning if a roster seems to hold only the open hours, or to have the wrong unit."""
    is_repeated = not horizon or horizon > calendar.roster_period
    if not calendar.roster_is_short or not is_repeated or calendar.lists_drift:
        return None
    return (
        f"the servers repeat after a time of {calendar.roster_period:g}, within the arrival "
        f"profile's period of {calendar.rate_period:g}. Both begin at the start of that period, so "
        "give the closed hours their servers too, and check that step is in the profile's unit."
    )


def _early_horizon(calendar: Calendar, horizon: float | None) -> str | None:
    """Return a warning if a horizon seems to count from the opening time, and not from time 0."""
    full_horizon = calendar.day_or_period
    if not horizon or horizon >= full_horizon or calendar.rates[0] > 0:
        return None
    arrivals = calendar.arrivals_until(horizon)
    all_arrivals = calendar.arrivals_until(full_horizon)
    if arrivals >= _NEARLY_ALL * all_arrivals:
        return None
    opening = calendar.rate_step * (calendar.rates > 0).argmax()
    return (
        f"only {arrivals:,.0f} of the {all_arrivals:,.0f} arrivals up to the time {full_horizon:g} "
        f"come before the horizon, {horizon:g}. Time counts from the start of the arrival "
        f"profile's period, and nobody arrives until {opening:g}. To simulate them all, give "
        f"horizon={full_horizon:g}."
    )


def misfitting_times(systems: Mapping[int, System], *, endless: bool) -> Iterator[Caution]:
    """Warn of each way in which the rates, the roster and the horizon do not fit each other."""
    for check in (_drifting_lists, _short_roster, _early_horizon):
        for position, system in systems.items():
            if not system.extension:
                continue
            horizon = None if endless else system.horizon
            text = check(system.extension.calendar, horizon)
            if text:
                yield Caution(position, text, is_warning=True)
                break


def _figure_at_stake(system: System, used: Collection[str] | None) -> str | None:
    """Return "wait" or "sojourn" if the outputs depend on what is done at the horizon."""
    of_waits = ("wait", "visits", "abandonment") if system.extension else ("wait",)
    if used is None or any(name.startswith(of_waits) for name in used):
        return "wait"
    if any(name.startswith("sojourn") for name in used):
        return "sojourn"
    return None


def _wording(system: System, figure: str, share: float, *, has_visits: bool) -> tuple[str, bool]:
    """Return what to say of the share that a system's horizon bears on, and whether to warn."""
    amount = f"about {share:.0%} of the {_TIMES[figure]}"
    if not system.extension:
        remedy = "give customers in place of horizon"
        if has_visits:
            remedy += ", or use mean(visits.wait), which follows everyone to the end"
        text = (
            "the customers who are still there at the horizon are left out of the waits and "
            f"sojourns, which are therefore too low: they make up {amount} so far. To count them, "
            f"{remedy}."
        )
        return text, share >= _GRAVE_SHARE
    if leftovers.is_closed_at_horizon(system):
        text = (
            "customers are still there when the roster has no servers left at the horizon. Those "
            f"who wait stay until its next shift or until they give up, and {amount} comes after "
            "the horizon. If they are in fact served, keep servers on longer."
        )
        return text, True
    text = (
        f"{amount} comes after the horizon, and is counted. Nobody arrives then, and the servers "
        "go on until everyone has gone."
    )
    return text, False


def _suspicion(system: System) -> tuple[bool, float, float]:
    """Return a key that is highest for the systems that are likeliest to need a warning."""
    would_warn = not system.extension or leftovers.is_closed_at_horizon(system)
    return would_warn, leftovers.highest_load(system), -system.expected_arrivals


def leftovers_at_horizon(
    systems: Mapping[int, System], used: Collection[str] | None, *, has_visits: bool
) -> Iterator[Caution]:
    """Say what becomes of those who wait at the horizon, if it matters to the outputs `used`."""
    figures = {}
    for position, system in systems.items():
        figure = _figure_at_stake(system, used)
        if figure and leftovers.may_matter(system):
            figures[position] = figure
    suspects = sorted(figures, key=lambda position: _suspicion(systems[position]), reverse=True)

    cautions = []
    for position in suspects[:_MOST_TRIED]:
        system = systems[position]
        figure = figures[position]
        share = leftovers.share_at_horizon(system, figure)
        if share >= leftovers.MATERIAL_SHARE:
            text, is_warning = _wording(system, figure, share, has_visits=has_visits)
            cautions.append(Caution(position, text, is_warning))
    if cautions:
        yield max(cautions, key=lambda caution: caution.is_warning)
