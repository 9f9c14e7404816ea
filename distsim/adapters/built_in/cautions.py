"""Words what a reader must know of a built-in system's lists, and of the end of its run.

Each function takes the systems by their positions, and speaks of one of them at most.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from distsim.adapters.adapter import Caution
from distsim.models import leftovers
from distsim.models.system import System

_MOST_TRIED = 3  # systems


def drifting_lists(systems: Mapping[int, System]) -> Iterator[Caution]:
    """Warn if a roster and the rates have lengths that do not fit, as when one lacks a value."""
    for position, system in systems.items():
        if system.extension and system.extension.calendar.lists_drift:
            calendar = system.extension.calendar
            text = (
                f"the rates repeat after a time of {calendar.rate_period:g} and the servers after "
                f"{calendar.roster_period:g}, so they drift apart. Check that neither list has a "
                "value too many or too few."
            )
            yield Caution(position, text, is_warning=True)
            return


def _is_about_waits(name: str, system: System) -> bool:
    """Return whether an output depends on what is done with those who wait at the horizon."""
    if system.extension and name.startswith(("visits", "abandonment")):
        return True
    return name.startswith(("wait", "sojourn"))


def _caution(position: int, system: System, share: float, *, has_visits: bool) -> Caution:
    """Return what to say of a system whose horizon bears on this share of the waiting."""
    if not system.extension:
        remedy = "give customers in place of horizon"
        if has_visits:
            remedy += ", or use mean(visits.wait), which follows everyone to the end"
        text = (
            "the customers who are still there at the horizon are left out of the waits and "
            f"sojourns, which are therefore too low: they make up about {share:.0%} of the waiting "
            f"so far. To count them, {remedy}."
        )
        return Caution(position, text, is_warning=True)

    if leftovers.is_closed_at_horizon(system):
        text = (
            "customers are still waiting when the roster has no servers left at the horizon. They "
            f"stay until its next shift or until they give up, and about {share:.0%} of all the "
            "waiting comes after the horizon. If they are in fact served, keep servers on longer."
        )
        return Caution(position, text, is_warning=True)
    text = (
        f"about {share:.0%} of the waiting comes after the horizon, and is counted. Nobody arrives "
        "then, and the servers go on until everyone has gone."
    )
    return Caution(position, text, is_warning=False)


def _suspicion(system: System) -> tuple[bool, float, float]:
    """Return a key that is highest for the systems that are likeliest to need a warning."""
    would_warn = not system.extension or leftovers.is_closed_at_horizon(system)
    return would_warn, leftovers.highest_load(system), -system.expected_arrivals


def leftovers_at_horizon(
    systems: Mapping[int, System], used: Collection[str] | None, *, has_visits: bool
) -> Iterator[Caution]:
    """Say what becomes of those who wait at the horizon, if it matters to the outputs `used`."""
    suspects = []
    for position, system in systems.items():
        is_used = used is None or any(_is_about_waits(name, system) for name in used)
        if is_used and leftovers.may_matter(system):
            suspects.append(position)
    suspects.sort(key=lambda position: _suspicion(systems[position]), reverse=True)

    cautions = []
    for position in suspects[:_MOST_TRIED]:
        share = leftovers.share_at_horizon(systems[position])
        if share >= leftovers.MATERIAL_SHARE:
            cautions.append(_caution(position, systems[position], share, has_visits=has_visits))
    if cautions:
        yield max(cautions, key=lambda caution: caution.is_warning)
