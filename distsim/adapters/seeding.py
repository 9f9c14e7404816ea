"""Generators that a model uses without asking for them: the global ones, and any that it holds."""

from __future__ import annotations

import ctypes
import functools
import pickle
import random
import re
import sys
from collections.abc import Callable, Container, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from distsim.adapters.fingerprint import Fingerprinter, instructions
from distsim.streams import Family

# Importing these makes or reseeds a global generator, so it must not happen within a replication.
IMPORT_FIRST = ("ciw", "numba", "salabim")
# Code that uses only these packages, and none of these names, cannot read a global generator and
# leave it where it was, as copying it does.
_TRANSPARENT = """_bisect _collections _functools _heapq _operator _random _thread abc bisect
    builtins cmath collections copyreg dataclasses decimal distsim enum fractions functools heapq
    itertools math numbers numpy operator random reprlib simpy statistics time types typing"""
_READS_STATE = re.compile(
    r"'([gs]et_?state|get_bit_generator|mtrand|_inst|__self__|__import__|eval|exec|globals)'"
)


def must_move(reached: Fingerprinter) -> bool:
    """Whether this code is sure to move any generator whose state it depends on."""
    if reached.generators or not reached.packages.issubset(_TRANSPARENT.split()):
        return False
    steps = (step for each in reached.functions for step in instructions(each.__code__)[0])
    return not any(map(_READS_STATE.search, steps))


def global_generator(name: str) -> Any:
    """A global generator by name. Pickles refer to them so: a copy would escape reseeding."""
    return random._inst if name == "random" else np.random.mtrand._rand


class _Control(NamedTuple):
    get: Callable[[], Any]
    set: Callable[[Any], object]
    seed: Callable[[bytes], object]
    peek: Callable[[], object] | None = None  # enough to tell a change by, if quicker than `get`


def _twister(address: int) -> Callable[[], bytes]:
    """Reads a Mersenne Twister's 624 words and its position, in a hundredth of the usual time."""
    return functools.partial(ctypes.string_at, address, 625 * 4)


def _control(generator: Any) -> _Control:
    if isinstance(generator, random.Random):
        seed = functools.partial(_integer_seeder, generator.seed)
        return _Control(generator.getstate, generator.setstate, seed, generator.getstate)
    if isinstance(generator, np.random.RandomState):
        bits = generator._bit_generator

        def seed_legacy(entropy: bytes) -> None:
            if isinstance(bits, np.random.MT19937):
                generator.seed(np.frombuffer(entropy, "<u4"))
            else:
                generator.set_state(_integer_seeder(type(bits), entropy).state)

        get = functools.partial(generator.get_state, legacy=False)
        peek = _twister(bits.ctypes.state_address) if isinstance(bits, np.random.MT19937) else None
        return _Control(get, generator.set_state, seed_legacy, peek)
    # With the seed sequence, from which `spawn` makes children.
    get, put, kind = generator.__getstate__, generator.__setstate__, type(generator)
    return _Control(get, put, lambda entropy: put(_integer_seeder(kind, entropy).__getstate__()))


def _integer_seeder(seed: Callable[[int], Any], entropy: bytes) -> Any:
    return seed(int.from_bytes(entropy, "little"))


def _globals() -> Iterator[tuple[str, _Control]]:
    for name in ("random", "numpy"):
        yield name, _control(global_generator(name))
    if hasattr(ciw := sys.modules.get("ciw"), "rng"):
        put = functools.partial(setattr, ciw, "rng")

        def restore(was: Any) -> None:
            put(was[0])
            was[0].bit_generator.state = was[1]

        # Ciw replaces its generator when it is seeded, so the object is part of the state.
        yield (
            "ciw",
            _Control(
                lambda: (ciw.rng, ciw.rng.bit_generator.state),  # type: ignore[union-attr]
                restore,
                lambda entropy: put(_integer_seeder(np.random.default_rng, entropy)),
                lambda: repr(ciw.rng.bit_generator.state),  # type: ignore[union-attr]
            ),
        )
    if hasattr(numba := sys.modules.get("numba._helperlib"), "rnd_seed"):
        for name in ("py", "np"):  # jitted code has its own `random` and `numpy.random`
            state = getattr(numba, f"rnd_get_{name}_state_ptr")()
            verbs = (getattr(numba, f"rnd_{verb}") for verb in ("get_state", "set_state", "seed"))
            read, write, seed = (functools.partial(verb, state) for verb in verbs)
            yield f"numba/{name}", _Control(read, write, seed, _twister(state))


class Generators:
    """Seeds the generators for a replication, and puts them back as they were on leaving."""

    def __init__(self, held: Iterable[Any] = ()) -> None:
        self._controls = dict(_globals())
        shared = global_generator("random"), global_generator("numpy")
        own = (each for each in held if each is not shared[0] and each is not shared[1])
        self._controls.update((f"held/{i}", _control(each)) for i, each in enumerate(own))

    def get(self) -> list[Any]:
        return [control.get() for control in self._controls.values()]

    def set(self, states: list[Any]) -> None:
        for control, state in zip(self._controls.values(), states, strict=False):
            control.set(state)

    def __enter__(self) -> Generators:
        self._found = self.get()
        return self

    def __exit__(self, *error: object) -> None:
        self.set(self._found)

    @property
    def names(self) -> Iterable[str]:
        return self._controls.keys()

    def seed(self, family: Family, replication: int, only: Container[str] | None = None) -> None:
        for name, control in self._controls.items():
            if only is None or name in only:
                control.seed(family.entropy(name, replication))

    def snapshot(self) -> dict[str, Any]:
        return {
            name: each.peek() if each.peek else pickle.dumps(each.get())
            for name, each in self._controls.items()
        }

    def changed_since(self, snapshot: dict[str, object]) -> Iterable[str]:
        return [name for name, state in self.snapshot().items() if state != snapshot[name]]
