"""Adds up the measures of a simulation on the event engine."""

from __future__ import annotations

from collections.abc import Iterable

from distsim import marks
from distsim.adapters.long_runs.process import Process, Total, Totals
from distsim.errors import DistsimError
from distsim.events.simulation import Simulation, advance, flush, regenerations, totals, watch


class SimulationProcess(Process):
    """A simulation as a process, in which each event counts as one observation."""

    def __init__(self, simulation: Simulation, watched: Iterable[str]) -> None:
        super().__init__(watched)
        watch(simulation, self._seen)
        self.simulation = simulation
        self._reported: dict[str, tuple[float, float]] = {}  # each metric's sum and weight so far

    def _consume(self, goal: int, longest_cycle: float | None) -> Totals:
        """Run events as far as `until` describes, and return what the measures have gained."""
        is_already_there = longest_cycle is None and self.observed >= goal
        if not is_already_there:
            self._run_events(goal, longest_cycle)
        flush(self.simulation)
        gains = {}
        for name, (sum_now, weight_now) in totals(self.simulation).items():
            sum_before, weight_before = self._reported.get(name, (0.0, 0.0))
            gains[name] = Total(sum_now - sum_before, weight_now - weight_before)
            self._reported[name] = sum_now, weight_now
        return gains

    def _run_events(self, goal: int, longest_cycle: float | None) -> None:
        """Run events until `goal` have run in all, and with a `longest_cycle`, to a regeneration.

        Raise `DistsimError` if the simulation ends before that, or if the cycle is too long.
        """
        simulation = self.simulation
        is_done = False

        def count_event() -> bool:
            """Count the event that has just run, and return whether to stop."""
            nonlocal is_done
            self.observed += 1
            if longest_cycle is None:
                is_done = self.observed >= goal
            elif regenerations(simulation) > self.cycles:
                self.cycles = regenerations(simulation)
                is_done = self.observed >= goal
            elif self.observed > goal + longest_cycle:
                raise DistsimError(marks.never_regenerates(int(longest_cycle)))
            return is_done

        advance(simulation, count_event)
        if not is_done:
            raise self._ended_error()
