"""Groups of whole regeneration cycles."""

from __future__ import annotations

from dataclasses import dataclass

from distsim import marks
from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.rows import Failure
from distsim.samplers.sampler import Place, Sampler

GROUP = 1000  # the fewest observations in a row: single cycles would be too many, and too skewed


@dataclass(frozen=True)
class Cycles(Sampler):
    """A row is as many whole cycles of a process as hold `GROUP` observations or more."""

    tag = "cycles"
    unit = "observations"
    budget = "max_observations"

    def caller(self, adapter: Adapter, request: Request) -> Caller:
        return adapter.cycles(request, GROUP)

    def work(self, point: int, rows: int) -> int:
        """Return the fewest observations that so many rows can hold."""
        return GROUP * rows

    def place(self, point: int, copy: int, row: int) -> Place:
        """Return the row's replication, with enough observations to reach the row's end."""
        return Place(row, observations=GROUP + 2 * marks.LONGEST_CYCLE)

    def gives_up(self, failure: Failure) -> str | None:
        """Return the reason and the advice, if the process failed to regenerate."""
        if marks.NO_REGENERATION not in failure.reason:
            return None
        return (
            f"{failure.reason}. Either the process has no steady state (an overloaded "
            "queue, a random walk), or it seldom or never regenerates, or it does not mark "
            "that with distsim.REGENERATION. The other methods need no regeneration"
        )
