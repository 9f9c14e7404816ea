"""One long run of a compiled `Simulation`, for `steady_state`. An observation is one event."""

from __future__ import annotations

import math

from distsim import marks
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.codegen.objects import Plain
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import Value, class_of, describe_type
from distsim.compiler.library.aliases import Object
from distsim.compiler.library.dicts import for_each
from distsim.compiler.library.outputs import put_output
from distsim.compiler.library.strings import fill_template
from distsim.compiler.runtime.protocol import SEEN_VALUES, SEEN_WEIGHTS
from distsim.errors import DistsimError
from distsim.events.simulation import Simulation

_NEVER_REGENERATES = marks.never_regenerates(marks.LONGEST_CYCLE)


@macro
def _require_simulation(emitter: Emitter, built: Value) -> Value:
    """Return what the model has built, but refuse to compile unless it is a `Simulation`."""
    if not issubclass(class_of(built.type) or object, Simulation):
        raise CompileError(
            f"The model returns {describe_type(built.type)}.",
            "For steady_state it must give a distsim.events.Simulation that has not been run.",
        )
    return built


def _forget_observations(name: str, measure: Object) -> None:
    """Drop the single values that a watched measure has recorded while the model was built."""
    if measure.watched:
        measure.forget()
        measure._noted = -math.inf


def _report_measure(name: str, measure: Object, observed: int, is_output: bool) -> None:
    """Put out what a measure has gained since its last report. Unless `is_output`, drop it.

    The gain is a total and a weight. A watched measure also has its single values and their
    weights. `observed` is the run's count of observations, for the message of an error.
    """
    if measure.watched:
        measure.note()
    last_total, last_duration = measure.told
    measure.told = (measure.total, measure.duration)
    total = measure.total - last_total
    weight = measure.duration - last_duration
    if not abs(total + weight) < math.inf:
        raise DistsimError(f'"{name}" is not finite by observation {observed:,}.')

    if is_output:
        put_output(name, total)
        put_output(marks.WEIGHT + name, weight)
        if measure.watched:
            put_output(SEEN_VALUES + name, measure.values)
            put_output(SEEN_WEIGHTS + name, measure.weights)
    if measure.watched:
        measure.forget()


class LongRun(Plain):
    """A simulation that is advanced in stretches, with its counts of observations and cycles."""

    _lasting = True  # it lives as long as the heap, so its references need no counting
    _one_type = True  # all its objects have one type, wherever they are made

    def __init__(self, built: Object) -> None:
        self.simulation = _require_simulation(built)
        self.observed = 0
        self.cycles = 0
        for_each(built._measures, _forget_observations)

    def _stop_at_goal(self) -> bool:
        """Count the event that has just happened, and tell whether the goal is reached."""
        self.observed += 1
        self.done = self.observed >= self.goal
        return self.done

    def _stop_at_cycle_end(self) -> bool:
        """Count the event that has just happened. Tell whether it ends a cycle, with the goal met.

        Fail if the run has gone far beyond its goal without regenerating.
        """
        self.observed += 1
        if self.simulation._regenerations > self.cycles:
            self.cycles = self.simulation._regenerations
            self.done = self.observed >= self.goal
        elif self.observed > self.goal + marks.LONGEST_CYCLE:
            raise DistsimError(_NEVER_REGENERATES)
        return self.done

    def advance(self, goal: int, whole_cycles: bool, is_output: bool) -> None:
        """Run until there have been `goal` observations in all, and report the measures' gains.

        With `whole_cycles` it goes on to the next regeneration. Unless `is_output`, the gains are
        dropped, as those of a warm-up are.
        """
        self.goal = goal
        self.done = not whole_cycles and self.observed >= goal
        if not self.done:
            should_stop = self._stop_at_cycle_end if whole_cycles else self._stop_at_goal
            self.simulation._advance(None, should_stop)
        if not self.done:  # the simulation has run out of events
            raise DistsimError(fill_template(marks.ENDED, self.observed))
        for_each(self.simulation._measures, _report_measure, self.observed, is_output)
