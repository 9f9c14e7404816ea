"""What Python calls: a block of rows of each kind, and the walks of RESTART's pilot."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from distsim import marks
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.codegen.objects import Plain
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import Value, class_of, named
from distsim.compiler.library import memory
from distsim.compiler.library.dicts import for_each
from distsim.compiler.library.inputs import arguments, call_model, make_root, rng, root
from distsim.compiler.library.memory import STATE, poll, words
from distsim.compiler.library.outputs import end_row, put
from distsim.compiler.library.texts import filled
from distsim.compiler.runtime.layout import (
    DONE,
    EACH,
    LATE,
    LEAVES,
    PARAMETERS,
    REPLICATION,
    SEEN_VALUES,
    SEEN_WEIGHTS,
    STAMP,
    VALUES,
)
from distsim.errors import DistsimError
from distsim.events.simulation import Simulation
from distsim.stats import splitting
from distsim.stats.thresholds import TROUBLES

_MOST_WORDS = 1 << 18  # of output, after which Python takes it
_NEVER = marks.never_regenerates(marks.LONGEST_CYCLE)
_ENDLESS, _MULTIPLYING = TROUBLES[splitting.ENDLESS], TROUBLES[splitting.MULTIPLYING]


def _begin(replication: int) -> None:
    poll()
    STATE[STAMP] += 1
    STATE[REPLICATION] = replication


def _clear() -> None:
    memory.clear()
    make_root()


def _build() -> Any:
    _clear()
    return call_model()


def _finish() -> bool:
    """Return whether there is time and room for another row."""
    end_row()
    STATE[DONE] += 1
    return not STATE[LATE] and STATE[LEAVES + 1] + STATE[VALUES + 1] < _MOST_WORDS


def replications() -> None:
    first, count = arguments("replications")
    for replication in range(first, first + count):
        if STATE[EACH]:
            STATE[PARAMETERS] = words(STATE[EACH])[replication - first]
            if not STATE[PARAMETERS]:
                break
        _begin(replication)
        put("value", _build(), "")
        if not _finish():
            break


# Long runs.


@macro
def _simulation(e: Emitter, built: Value) -> Value:
    if not issubclass(class_of(built.kind) or object, Simulation):
        raise CompileError(
            f"The model returns {named(built.kind)}.",
            "For steady_state it must give a distsim.events.Simulation that has not been run.",
        )
    return built


def _unwatch(name: str, measure: Any) -> None:
    if measure.watched:
        measure.forget()
        measure._noted = -math.inf


def _tell(name: str, measure: Any, observed: int, shown: bool) -> None:
    """What the measure has added since it last told."""
    if measure.watched:
        measure.note()
    (total, weight), measure.told = measure.told, (measure.total, measure.duration)
    total, weight = measure.total - total, measure.duration - weight
    if not abs(total + weight) < math.inf:
        raise DistsimError(f'"{name}" is not finite by observation {observed:,}.')
    if shown:
        put(name, total)
        put(marks.WEIGHT + name, weight)
    if shown and measure.watched:
        put(SEEN_VALUES + name, measure.values)
        put(SEEN_WEIGHTS + name, measure.weights)
    if measure.watched:
        measure.forget()


class _Process(Plain):
    """An observation is one event."""

    _lasting = _one_shape = True

    def __init__(self, built: Any) -> None:
        self.simulation = _simulation(built)
        self.observed = self.cycles = 0
        for_each(built._measures, _unwatch)

    def _counted(self) -> bool:
        self.observed += 1
        self.done = self.observed >= self.goal
        return self.done

    def _regenerated(self) -> bool:
        self.observed += 1
        if self.simulation._regenerations > self.cycles:
            self.cycles, self.done = self.simulation._regenerations, self.observed >= self.goal
        elif self.observed > self.goal + marks.LONGEST_CYCLE:
            raise DistsimError(_NEVER)
        return self.done

    def until(self, goal: int, whole_cycles: bool, shown: bool) -> None:
        self.goal, self.done = goal, not whole_cycles and self.observed >= goal
        if not self.done:
            self.simulation._advance(None, self._regenerated if whole_cycles else self._counted)
        if not self.done:
            raise DistsimError(filled(marks.ENDED, self.observed))
        for_each(self.simulation._measures, _tell, self.observed, shown)


def cycles() -> None:
    first, count, least = arguments("cycles")
    for replication in range(first, first + count):
        _begin(replication)
        process = _Process(_build())
        process.until(0, True, False)
        discarded, begun = process.observed, process.cycles
        process.until(discarded + least, True, True)
        put(marks.CYCLES, process.cycles - begun)
        put(marks.DISCARDED, discarded)
        put(marks.OBSERVED, process.observed - discarded)
        if not _finish():
            break


def start_run() -> None:
    _begin(arguments("start_run")[0])
    process = _Process(_build())
    root().process = process


def stretch() -> None:
    root().process.until(arguments("stretch")[0], False, True)
    _finish()


# RESTART.


class _Walker(NamedTuple):
    """Its state is the whole heap. Streams lie outside that, so each retrial gets fresh numbers."""

    slots: Any  # the last holds a splittable model as it was built

    def start(self) -> None:
        if hasattr(root(), "model"):
            memory.load(self.slots[-1])
        elif isinstance(built := _build(), Simulation):
            root().simulation = built
        else:
            root().model = built
            memory.save(self.slots[-1])
        if hasattr(root(), "model"):
            root().state = root().model.start(rng())

    def step(self) -> float:
        poll()
        own = root()
        if hasattr(own, "model"):
            own.state, elapsed = own.model.step(own.state, rng())
            if not 0 <= elapsed < math.inf:
                raise DistsimError(
                    f"step must return (state, elapsed time of 0 or more), not {elapsed}."
                )
            return float(elapsed)
        before = own.simulation.now
        if own.simulation._advance(None, _always):
            raise DistsimError("the simulation has no event left, and has not finished.")
        return own.simulation.now - before

    def height(self) -> float:
        own = root()
        height = (
            own.model.importance(own.state)
            if hasattr(own, "model")
            else own.simulation.importance()
        )
        if not abs(height) < math.inf:
            raise DistsimError(
                f"the importance is {height}. It must be a finite number, never NaN."
            )
        return float(height)

    def over(self) -> bool:
        own = root()
        if hasattr(own, "model") and hasattr(own.model, "finished"):
            return bool(own.model.finished(own.state))
        if hasattr(own, "simulation") and hasattr(own.simulation, "finished"):
            return bool(own.simulation.finished())
        raise DistsimError("the model lacks finished(), which a hitting probability needs.")

    def save(self, slot: int) -> None:
        memory.save(self.slots[slot])

    def load(self, slot: int) -> None:
        memory.load(self.slots[slot])


def _always() -> bool:
    return True


def trials() -> None:
    first, slots, goal, thresholds, retrials, frames, out = arguments("trials")
    for row in range(len(out)):
        _begin(first + row)
        _clear()
        end = splitting.main_trial(_Walker(slots), goal, thresholds, retrials, frames, out[row])
        if end == splitting.ENDLESS:
            raise DistsimError(filled(_ENDLESS, goal.most_steps))
        if end:
            raise DistsimError(filled(_MULTIPLYING, goal.most_steps))
        if not _finish():
            break


def start_pilot() -> None:
    _begin(arguments("start_pilot")[0])
    _clear()


def probe() -> None:
    slots, goal, low, high, starts, room, peaks, out = arguments("probe")
    out[0], out[1], out[2], out[3] = splitting.probe(
        _Walker(slots), goal, low, high, starts, room, peaks
    )


def wander() -> None:
    slots, heights, durations = arguments("wander")
    splitting.wander(_Walker(slots), heights, durations)
