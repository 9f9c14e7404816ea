"""Hears of every generator that is seeded, under whatever name its function was imported.

NumPy's and Python's seeding functions cannot be replaced in every module that holds them. But each
looks up a global of its own module on the way, and that can be.
"""

from __future__ import annotations

import contextlib
import operator
import os
import random
import sys
from collections.abc import Callable, Iterator
from types import FrameType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.random import bit_generator

# The seed, or None for the system's; the global function that took it, if one did; and the frame.
Listener = Callable[[object, str | None, FrameType | None], None]


def _unless_default(original: Any) -> Any:
    """salabim would reseed the global generators with a constant."""

    def seed(seed: Any = None, randomstream: Any = None, **options: Any) -> None:
        if randomstream is not None or seed not in (None, "*"):
            original(seed, randomstream, **options)

    return seed


@contextlib.contextmanager
def _replaced(hooks: list[tuple[dict[str, Any], str, Any]]) -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        for namespace, name, hook in hooks:
            if name in namespace:
                undo.callback(namespace.__setitem__, name, namespace[name])
            else:
                undo.callback(namespace.pop, name, None)
            namespace[name] = hook
        yield


def without_default_seeds() -> contextlib.AbstractContextManager[None]:
    salabim = vars(sys.modules["salabim.salabim"]) if "salabim.salabim" in sys.modules else {}
    names = "_random_seed", "random_seed"
    return _replaced([(salabim, k, _unless_default(salabim.get(k))) for k in names])


def listening(hear: Listener) -> contextlib.AbstractContextManager[None]:
    sequence, urandom = bit_generator.ISeedSequence, os.urandom

    def from_system(size: int) -> bytes:
        hear(None, "urandom", sys._getframe().f_back)
        return urandom(size)

    class Sequences(type):  # every bit generator asks whether its seed is a seed sequence
        def __instancecheck__(cls, seed: object) -> bool:
            hear(seed, None, sys._getframe().f_back)
            return isinstance(seed, sequence)

    def index(seed: Any) -> int:  # `RandomState` asks whether it is an integer
        hear(seed, "numpy.random.seed", sys._getframe().f_back)
        return operator.index(seed)

    def parent(*given: Any) -> Any:  # `Random.seed` calls `super()`
        frame = sys._getframe(1)
        own = frame.f_locals.get("self")
        if frame.f_code.co_name == "seed":
            hear(frame.f_locals.get("a"), "random.seed" if own is random._inst else None, frame)
        return super(*given or (random.Random, own))

    hooks = [
        (vars(os), "urandom", from_system),
        (vars(random), "_urandom", from_system),  # NumPy and `secrets` come here too
        (vars(random), "super", parent),
        (vars(bit_generator), "ISeedSequence", Sequences("ISeedSequence", (), {})),
        (vars(np.random._mt19937), "operator", SimpleNamespace(index=index)),
    ]
    return _replaced(hooks)
