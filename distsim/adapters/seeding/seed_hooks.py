"""Hooks that report every generator that is seeded, under whatever name its function was imported.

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
from typing import Any, NamedTuple

import numpy as np
from numpy.random import bit_generator

# It gets the seed, or None for the system's randomness; the name of the global function that took
# it, if one did; and the frame that was running, which is None in a thread of compiled code.
Listener = Callable[[object, str | None, FrameType | None], None]
URANDOM = "urandom"  # the function's name when the system's randomness is read

Namespace = dict[str, Any]  # the globals of a module


class _Hook(NamedTuple):
    """A value that is to stand in for one global of a module."""

    namespace: Namespace
    name: str
    replacement: object


@contextlib.contextmanager
def _installed(hooks: list[_Hook]) -> Iterator[None]:
    """Put the hooks in place, and afterwards leave each namespace as it was."""
    with contextlib.ExitStack() as undo:
        for namespace, name, replacement in hooks:
            if name in namespace:
                undo.callback(namespace.__setitem__, name, namespace[name])
            else:
                undo.callback(namespace.pop, name, None)
            namespace[name] = replacement
        yield


def without_default_seeds() -> contextlib.AbstractContextManager[None]:
    """Return a context in which salabim does not reseed the global generators by default.

    It would do so with a constant, and make all replications alike.
    """
    salabim = sys.modules.get("salabim.salabim")
    hooks = []
    if salabim is not None:
        namespace = vars(salabim)
        for name in ("_random_seed", "random_seed"):
            hooks.append(_Hook(namespace, name, _only_if_explicit(namespace.get(name))))
    return _installed(hooks)


def _only_if_explicit(salabim_seed: Any) -> Callable[..., None]:
    """Wrap salabim's seeding function, so that it does nothing unless given a seed or a stream."""

    def seed(seed: object = None, randomstream: object = None, **options: object) -> None:
        if randomstream is not None or seed not in (None, "*"):
            salabim_seed(seed, randomstream, **options)

    return seed


def listening(listener: Listener) -> contextlib.AbstractContextManager[None]:
    """Return a context in which the listener is told whenever a generator is seeded.

    Each hook does the work of what it replaces, and passes on the frame that called it.
    """
    real_seed_sequence = bit_generator.ISeedSequence
    real_urandom = os.urandom

    def urandom(size: int) -> bytes:
        listener(None, URANDOM, sys._getframe().f_back)
        return real_urandom(size)

    class ListeningMetaclass(type):
        """Every bit generator of NumPy's asks whether its seed is an `ISeedSequence`."""

        def __instancecheck__(cls, seed: object) -> bool:
            listener(seed, None, sys._getframe().f_back)
            return isinstance(seed, real_seed_sequence)

    def index(seed: Any) -> int:
        """Stand in for `operator.index`, by which `RandomState` asks if a seed is an integer."""
        listener(seed, "numpy.random.seed", sys._getframe().f_back)
        return operator.index(seed)

    def super_in_random(*arguments: Any) -> object:
        """Stand in for `super` in the module `random`, where `Random.seed` calls it."""
        frame = sys._getframe(1)
        generator = frame.f_locals.get("self")
        if frame.f_code.co_name == "seed":
            seed = frame.f_locals.get("a")  # as `Random.seed` calls its parameter
            function = "random.seed" if generator is random._inst else None
            listener(seed, function, frame)
        if arguments:
            return super(*arguments)
        return super(random.Random, generator)

    hooks = [
        _Hook(vars(os), "urandom", urandom),
        _Hook(vars(random), "_urandom", urandom),  # NumPy and `secrets` come here too
        _Hook(vars(random), "super", super_in_random),
        _Hook(vars(bit_generator), "ISeedSequence", ListeningMetaclass("ISeedSequence", (), {})),
        _Hook(vars(np.random._mt19937), "operator", SimpleNamespace(index=index)),
    ]
    return _installed(hooks)
