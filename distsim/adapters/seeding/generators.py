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

from distsim.adapters.fingerprints.bytecode import dotted_names, instructions
from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.adapters.seeding import interference
from distsim.streams import Family

# Importing these makes or reseeds a global generator, so it must not happen within a replication.
IMPORT_FIRST = ("ciw", "numba", "salabim")
# Code that uses only these packages, and none of these names, cannot read a global generator and
# leave it where it was, as copying it does.
_TRANSPARENT = """_bisect _collections _functools _heapq _operator _random _thread abc bisect
    builtins cmath collections copyreg dataclasses decimal distsim enum fractions functools heapq
    itertools math numbers numpy operator random reprlib simpy statistics time types typing"""
_APART = {"default_rng", "Generator", "RandomState", "SeedSequence", "PCG64", "Philox"}
_READS_STATE = re.compile(
    r"'([gs]et_?state|get_bit_generator|mtrand|_inst|__self__|__import__|eval|exec|globals)'"
)


def must_move(reached: Fingerprinter) -> bool:
    """Whether this code is sure to move any generator whose state it depends on."""
    if reached.generators or not reached.packages.issubset(_TRANSPARENT.split()):
        return False
    steps = (step for each in reached.functions for step in instructions(each.__code__)[0])
    return not any(map(_READS_STATE.search, steps))


def may_use_globals(value: Any) -> bool:
    """Whether this model, or these parameters, may draw from a generator that threads share."""
    reached = Fingerprinter(thorough=False, narrow=True)
    reached.digest(value)
    shared = global_generator("random"), global_generator("numpy")
    if any(generator is other for generator in reached.generators for other in shared):
        return True
    if not reached.packages.issubset(_TRANSPARENT.split()):
        return True
    if reached.imported & {"random", "numpy"}:
        return True
    if any(met is random or met is np.random for met in reached.objects().values()):
        return True
    for function in reached.functions:
        if any(map(_READS_STATE.search, instructions(function.__code__)[0])):
            return True
        for root, *names in dotted_names(function.__code__):
            is_numpy = function.__globals__.get(root) is np or root in function.__code__.co_freevars
            if is_numpy and names[0] == "random" and _APART.isdisjoint(names[1:2]):
                return True
    return False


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


def copy_state(source: Any, target: Any) -> None:
    """Make one generator go on as another of its type would."""
    if source is not target:
        _control(target).set(_control(source).get())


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
        self._shared = [name for name in self._controls if not name.startswith("numba")]
        self._watch = interference.current.get()
        self._left: dict[str, object] = {}  # the states of the shared ones, as they were set
        shared = global_generator("random"), global_generator("numpy")
        own = (each for each in held if each is not shared[0] and each is not shared[1])
        self._controls.update((f"held/{i}", _control(each)) for i, each in enumerate(own))

    def get(self) -> list[Any]:
        return [control.get() for control in self._controls.values()]

    def set(self, states: list[Any]) -> None:
        self._look()
        for control, state in zip(self._controls.values(), states, strict=False):
            control.set(state)
        self._mark()

    def _mark(self) -> None:
        if self._watch and not self._watch.moved:
            self._left = self.snapshot(self._shared)

    def _look(self) -> None:
        """Tell whoever watches if a generator that threads share has moved since it was set."""
        if self._watch and not self._watch.moved and self._left:
            self._watch.moved = self.snapshot(self._shared) != self._left

    def __enter__(self) -> Generators:
        self._found = self.get()
        self._mark()
        return self

    def __exit__(self, *error: object) -> None:
        self.set(self._found)

    @property
    def names(self) -> Iterable[str]:
        return self._controls.keys()

    def seed(self, family: Family, replication: int, only: Container[str] | None = None) -> None:
        self._look()
        for name, control in self._controls.items():
            if only is None or name in only:
                control.seed(family.entropy(name, replication))
        self._mark()

    def snapshot(self, only: Container[str] | None = None) -> dict[str, Any]:
        return {
            name: each.peek() if each.peek else pickle.dumps(each.get())
            for name, each in self._controls.items()
            if only is None or name in only
        }

    def changed_since(self, snapshot: dict[str, object]) -> Iterable[str]:
        return [name for name, state in self.snapshot().items() if state != snapshot[name]]
