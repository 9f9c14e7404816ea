"""A compiled model as RESTART sees it: a state that can be stepped, saved and loaded."""

from __future__ import annotations

import math
from typing import NamedTuple

from distsim.compiler.library.aliases import Container
from distsim.compiler.library.inputs import model_rng, root
from distsim.compiler.library.memory import STATE, WORD_BYTES, ask, bits, move_bytes, poll
from distsim.compiler.library.rows import call_model_afresh
from distsim.compiler.runtime.protocol import BASE, HEAP_WORDS, MEMORY, TOP
from distsim.errors import DistsimError
from distsim.events.simulation import Simulation

# A slot has two words, which describe a piece of Python's memory outside the heap.
_ADDRESS = 0
_CAPACITY = 1  # in bytes
_HEADER_BYTES = WORD_BYTES * HEAP_WORDS  # the words of `STATE` that describe the heap


def _save_heap(slot: Container) -> None:
    """Copy the words that describe the heap, and then the heap, to a slot that grows to fit."""
    heap_bytes = STATE[TOP] - STATE[BASE]
    needed = _HEADER_BYTES + heap_bytes
    if needed > slot[_CAPACITY]:
        slot[_ADDRESS] = ask(MEMORY, 2 * needed)
        slot[_CAPACITY] = 2 * needed
    move_bytes(slot[_ADDRESS], bits(STATE), _HEADER_BYTES)
    move_bytes(slot[_ADDRESS] + _HEADER_BYTES, STATE[BASE], heap_bytes)


def _load_heap(slot: Container) -> None:
    """Put the heap back as it was when it was saved to this slot."""
    move_bytes(bits(STATE), slot[_ADDRESS], _HEADER_BYTES)
    heap_bytes = STATE[TOP] - STATE[BASE]  # as they have just been restored
    move_bytes(STATE[BASE], slot[_ADDRESS] + _HEADER_BYTES, heap_bytes)


def _stop_after_one_event() -> bool:
    return True


class HeapWalker(NamedTuple):
    """The `splitting.Walker` of a compiled model, whose state is the whole heap.

    Streams lie outside the heap, so each retrial gets fresh numbers. The row's root object holds
    either a `simulation`, or a splittable `model` and its `state`.
    """

    slots: Container  # for copies of the heap. The last holds a splittable model as it was built.

    def start(self) -> None:
        """Go to a new initial state. A simulation is built anew, a splittable model only once."""
        if hasattr(root(), "model"):
            _load_heap(self.slots[-1])
        else:
            built = call_model_afresh()
            if isinstance(built, Simulation):
                root().simulation = built
            else:
                root().model = built
                _save_heap(self.slots[-1])
        if hasattr(root(), "model"):
            root().state = root().model.start(model_rng())

    def step(self) -> float:
        """Take one step of a splittable model, or one event. Return the time that has passed."""
        poll()
        row = root()
        if hasattr(row, "model"):
            row.state, elapsed = row.model.step(row.state, model_rng())
            if not 0 <= elapsed < math.inf:
                raise DistsimError(
                    f"step must return (state, elapsed time of 0 or more), not {elapsed}."
                )
            return float(elapsed)

        time_before = row.simulation.now
        ran_out_of_events = row.simulation._advance(None, _stop_after_one_event)
        if ran_out_of_events:
            raise DistsimError("the simulation has no event left, and has not finished.")
        return row.simulation.now - time_before

    def height(self) -> float:
        """Return the model's importance of the present state, which must be finite."""
        row = root()
        if hasattr(row, "model"):
            importance = row.model.importance(row.state)
        else:
            importance = row.simulation.importance()
        if not abs(importance) < math.inf:
            raise DistsimError(
                f"the importance is {importance}. It must be a finite number, never NaN."
            )
        return float(importance)

    def over(self) -> bool:
        """Tell whether the model says that it has `finished`."""
        row = root()
        if hasattr(row, "model") and hasattr(row.model, "finished"):
            return bool(row.model.finished(row.state))
        if hasattr(row, "simulation") and hasattr(row.simulation, "finished"):
            return bool(row.simulation.finished())
        raise DistsimError("the model lacks finished(), which a hitting probability needs.")

    def save(self, slot: int) -> None:
        """Copy the present state to the slot of this number."""
        _save_heap(self.slots[slot])

    def load(self, slot: int) -> None:
        """Go back to the state in the slot of this number."""
        _load_heap(self.slots[slot])
