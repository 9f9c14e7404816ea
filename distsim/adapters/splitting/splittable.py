"""A user's splittable model, or a simulation on the event engine, as a RESTART walker."""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.errors import DistsimError
from distsim.events.copying import Snapshot
from distsim.events.simulation import Simulation, advance
from distsim.stats import splitting
from distsim.streams import Stream
from distsim.util.arrays import Floats
from distsim.util.checks import brief

_PLAIN = frozenset({int, float, bool, str, type(None), np.float64, np.int64})
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_CHECKED = 100  # the main trials in which the model is watched for state of its own
METHODS = "start(rng)", "step(state, rng)", "importance(state)", "finished(state)"
_ENGINE_METHODS = "importance()", "finished()"


def stray_state(names: list[str]) -> str:
    return (
        f"The model changes its own attribute {', '.join(names)}, and retrials get copies only of "
        "the state. Unless that is just a log, the estimate is wrong: keep it in the state."
    )


def lacking(model: object, hitting: bool) -> str | None:
    """What a model, or its class, lacks for splitting."""
    engine = issubclass(model if isinstance(model, type) else type(model), Simulation)
    needed = (_ENGINE_METHODS if engine else METHODS)[: None if hitting else -1]
    if missing := [each for each in needed if not hasattr(model, each.partition("(")[0])]:
        return f"the model lacks {', '.join(missing)}. To be split it needs {', '.join(needed)}."
    return None


class _Engine:
    """The simulation is its own state, and a step is one event."""

    def step(self, simulation: Simulation, rng: Stream) -> tuple[Simulation, float]:
        before = simulation.now
        if advance(simulation, lambda: True):
            raise DistsimError("the simulation has no event left, and has not finished.")
        return simulation, simulation.now - before

    def importance(self, simulation: Any) -> Any:
        return simulation.importance()

    def finished(self, simulation: Any) -> Any:
        return simulation.finished()


class PythonWalker:
    """Copies of a state share their generators, so each retrial gets fresh random numbers."""

    paths = 300

    def __init__(self, build: Callable[[], object], rng: Stream, hitting: bool) -> None:
        self._build, self._rng, self._hitting = build, rng, hitting
        self._slots: dict[int, Callable[[], object]] = {}
        self._model: Any = None
        self._state: Any = None
        self._attributes: dict[str, str] | None = None

    def start(self) -> None:
        if self._model is None or isinstance(self._model, _Engine):
            built = self._build()
            if reason := lacking(built, self._hitting):
                raise DistsimError(reason)
            if isinstance(built, Simulation):
                self._model, self._state = _Engine(), built
                return
            self._model = built
        self._state = self._model.start(self._rng)
        if self._attributes is None and self._rng.replication < _CHECKED:
            self._attributes = self._digests()

    def _digests(self) -> dict[str, str]:
        own = getattr(self._model, "__dict__", {})
        return {name: Fingerprinter(thorough=False).digest(each) for name, each in own.items()}

    def changed(self) -> list[str]:
        """The model's own attributes that have changed, and which no retrial has a copy of."""
        if (before := self._attributes) is None:
            return []
        return [name for name, digest in self._digests().items() if before.get(name) != digest]

    def step(self) -> float:
        outcome = self._model.step(self._state, self._rng)
        try:
            self._state, elapsed = outcome
            if 0 <= elapsed < math.inf:
                return elapsed
        except (TypeError, ValueError):
            pass
        raise DistsimError(
            f"step must return (state, elapsed time of 0 or more), not {brief(outcome)}."
        )

    def height(self) -> float:
        height = self._model.importance(self._state)
        try:
            if math.isfinite(height):
                return height
        except TypeError:
            pass
        raise DistsimError(
            f"the importance of the state {brief(self._state)} is {brief(height)}. It must be a "
            "finite number, never NaN."
        )

    def over(self) -> bool:
        return self._model.finished(self._state)

    def save(self, slot: int) -> None:
        state, kind = self._state, type(self._state)
        items = state.values() if kind is dict else state
        flat = kind in (tuple, list, dict) and _PLAIN.issuperset(map(type, items))
        if kind in _PLAIN or (flat and kind is tuple):
            self._slots[slot] = lambda: state
        elif flat or (kind is np.ndarray and not state.dtype.hasobject):
            self._slots[slot] = state.copy().copy
        else:
            self._slots[slot] = Snapshot(state, _GENERATORS).copy

    def load(self, slot: int) -> None:
        self._state = self._slots[slot]()

    def probe(self, *arguments: Any) -> Any:
        return splitting.probe(self, *arguments)

    def wander(self, heights: Floats, durations: Floats) -> None:
        splitting.wander(self, heights, durations)
