"""A user's splittable model, or a simulation on the event engine, as a walker for RESTART."""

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
from distsim.stats.splitting import Goal
from distsim.streams import Stream
from distsim.util.arrays import Floats
from distsim.util.checks import brief

UserObject = Any  # the user's model, simulation or state, with whatever methods it has

_IMMUTABLE_TYPES = frozenset({int, float, bool, str, type(None), np.float64, np.int64})
_GENERATOR_TYPES = (np.random.Generator, np.random.RandomState, random.Random)
_WATCHED_TRIALS = 100  # the first main trials, in which the model may not change its attributes
PROBE_PATHS = 300  # how many paths each probe of the pilot follows at first


def stray_state_warning(names: list[str]) -> str:
    """Return the warning for a model that keeps part of its state in these attributes."""
    return (
        f"The model changes its own attribute {', '.join(names)}, and retrials get copies only of "
        "the state. Unless that is just a log, the estimate is wrong: keep it in the state."
    )


def why_not_splittable(model: object, hitting: bool) -> str | None:
    """Return a message on the methods that a model or its class lacks, or None if it has them all.

    Only a `hitting` probability needs to know when a path has finished.
    """
    model_class = model if isinstance(model, type) else type(model)
    if issubclass(model_class, Simulation):
        needed = ["importance()"]
        finished = "finished()"
    else:
        needed = ["start(rng)", "step(state, rng)", "importance(state)"]
        finished = "finished(state)"
    if hitting:
        needed.append(finished)
    missing = []
    for signature in needed:
        method_name = signature.partition("(")[0]
        if not hasattr(model, method_name):
            missing.append(signature)
    if not missing:
        return None
    return f"the model lacks {', '.join(missing)}. To be split it needs {', '.join(needed)}."


class _SimulationModel:
    """The methods of a splittable model whose state is a whole simulation."""

    def step(self, simulation: Simulation, rng: Stream) -> tuple[Simulation, float]:
        """Run one event, and return the simulation with the time that has passed."""
        time_before = simulation.now
        has_run_out = advance(simulation, lambda: True)
        if has_run_out:
            raise DistsimError("the simulation has no event left, and has not finished.")
        return simulation, simulation.now - time_before

    def importance(self, simulation: UserObject) -> float:
        """Return what the user's own method of this name says of the simulation."""
        return simulation.importance()

    def finished(self, simulation: UserObject) -> bool:
        """Return what the user's own method of this name says of the simulation."""
        return simulation.finished()


class PythonWalker:
    """A model in Python with its present state, as both a `Walker` and the pilot's `Explorer`.

    Copies of a state share their generators, so each retrial gets fresh random numbers.
    """

    paths = PROBE_PATHS

    def __init__(self, call_model: Callable[[], object], rng: Stream, hitting: bool) -> None:
        self._call_model = call_model
        self._rng = rng
        self._hitting = hitting
        self._model: UserObject = None
        self._state: UserObject = None
        self._slots: dict[int, Callable[[], object]] = {}  # each makes copies of one saved state
        self._digests_at_start: dict[str, str] | None = None  # if the model is being watched

    def start(self) -> None:
        """Begin a path at a new first state. A simulation is built anew, any other model once."""
        if self._model is None or isinstance(self._model, _SimulationModel):
            built = self._call_model()
            reason = why_not_splittable(built, self._hitting)
            if reason:
                raise DistsimError(reason)
            if isinstance(built, Simulation):
                self._model = _SimulationModel()
                self._state = built
                return
            self._model = built
        self._state = self._model.start(self._rng)
        if self._digests_at_start is None and self._rng.replication < _WATCHED_TRIALS:
            self._digests_at_start = self._attribute_digests()

    def _attribute_digests(self) -> dict[str, str]:
        """Return a digest of each of the model's own attributes, by name."""
        digests = {}
        for name, value in getattr(self._model, "__dict__", {}).items():
            digests[name] = Fingerprinter(thorough=False).digest(value)
        return digests

    def changed_attributes(self) -> list[str]:
        """Return the model's own attributes that have changed, of which no retrial has a copy.

        There are none in a trial that is not watched.
        """
        before = self._digests_at_start
        if before is None:
            return []
        after = self._attribute_digests()
        return [name for name, digest in after.items() if before.get(name) != digest]

    def step(self) -> float:
        """Move to the model's next state, and return the time that this took."""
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
        """Return the importance of the present state, which must be a finite number."""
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
        """Return whether the model says that the path has finished."""
        return self._model.finished(self._state)

    def save(self, slot: int) -> None:
        """Keep the present state in a slot, as a function that copies it in the cheapest way."""
        state = self._state
        state_type = type(state)
        is_flat = False  # whether a shallow copy is a full one
        if state_type is dict:
            is_flat = _IMMUTABLE_TYPES.issuperset(map(type, state.values()))
        elif state_type is tuple or state_type is list:
            is_flat = _IMMUTABLE_TYPES.issuperset(map(type, state))
        elif state_type is np.ndarray:
            is_flat = not state.dtype.hasobject

        if state_type in _IMMUTABLE_TYPES or (is_flat and state_type is tuple):
            self._slots[slot] = lambda: state
        elif is_flat:
            saved = state.copy()
            self._slots[slot] = saved.copy
        else:
            self._slots[slot] = Snapshot(state, _GENERATOR_TYPES).copy

    def load(self, slot: int) -> None:
        """Go on from a new copy of the state that was saved in a slot."""
        self._state = self._slots[slot]()

    def probe(
        self,
        goal: Goal,
        low: float,
        high: float,
        starts: tuple[int, int],
        room: tuple[int, int],
        peaks: Floats,
    ) -> tuple[int, int, float, int]:
        """Follow paths from the saved states, as `splitting.probe` describes."""
        return splitting.probe(self, goal, low, high, starts, room, peaks)

    def wander(self, heights: Floats, durations: Floats) -> None:
        """Fill the arrays with the importance and the duration of each step of a plain run."""
        splitting.wander(self, heights, durations)
