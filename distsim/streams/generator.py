"""The `rng` that a model receives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence, ISpawnableSeedSequence

from distsim.streams.derivation import Family, path_of

_KEPT_STREAMS = 1024  # a model that names a stream per customer must not fill the memory


class _Spawner(ISpawnableSeedSequence):
    """The seed sequence of one replication's stream, for libraries that seed or spawn from it."""

    spawn_key = ()

    def __init__(self, family: Family, name: str) -> None:
        self.family, self.name = family, name
        self.replication = self.spawned = 0

    def _entropy(self, use: str) -> int:
        return int.from_bytes(self.family.entropy(f"{use}/{self.name}", self.replication), "little")

    @property
    def entropy(self) -> int:
        return self._entropy("state")

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.random.SeedSequence(self.entropy).generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        root, first, self.spawned = self._entropy("spawn"), self.spawned, self.spawned + n_children
        return [np.random.SeedSequence(root, spawn_key=(i,)) for i in range(first, self.spawned)]


class _Zeros(ISeedSequence):
    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.zeros(n_words, dtype)


class Philox(np.random.Philox):
    """NumPy's jumps add to the word of the counter that holds the replication. These go above it.

    It has NumPy's name, because a state names its class.
    """

    @classmethod
    def unkeyed(cls, spawner: _Spawner) -> Philox:
        bits = cls(_Zeros())  # type: ignore[arg-type]
        bits.__setstate__((bits.state, spawner))  # type: ignore[attr-defined]
        return bits

    def advance(self, delta: int) -> Any:
        jumps = (int(delta) + 2**127) >> 128
        return super().advance(int(delta) - (jumps << 128) + (jumps << 160))

    def jumped(self, jumps: int = 1) -> Any:
        if not isinstance(own := self.seed_seq, _Spawner):
            return super().jumped(jumps)
        spawner = _Spawner(own.family, f"{own.name}%{jumps}")
        spawner.replication = own.replication
        bits = self.unkeyed(spawner)
        bits.state = self.state
        return bits.advance(int(jumps) << 128)

    def spawn(self, n_children: int) -> Any:
        return [np.random.Philox(each) for each in self.seed_seq.spawn(n_children)]  # type: ignore[attr-defined]


class Stream(np.random.Generator):
    """A `numpy.random.Generator` at the start of one replication's part of a stream."""

    # `_rewind` runs for every replication, and slots halve its cost.
    __slots__ = (
        "_bits",
        "_counter",
        "_family",
        "_known",
        "_name",
        "_open",
        "_spawner",
        "_start",
        "replication",
    )

    def __init__(self, family: Family, replication: int = 0, name: str = "") -> None:
        self._spawner = _Spawner(family, name)
        self._bits = Philox.unkeyed(self._spawner)
        super().__init__(self._bits)
        self._family, self._name = family, name
        self._counter = [0, 0, 0, 0]
        self._start: Any = {
            "bit_generator": "Philox",
            "state": {"counter": self._counter, "key": family.key(name)},
            "buffer": (0, 0, 0, 0),
            "buffer_pos": 4,
            "has_uint32": 0,
            "uinteger": 0,
        }
        self._known: dict[str, Stream] = {}
        self._open: dict[str, Stream] = {}
        self._rewind(replication)

    def _rewind(self, replication: int) -> None:
        """Move to a replication's start, which costs a tenth of building a new generator."""
        self.replication = self._counter[2] = self._spawner.replication = replication
        self._spawner.spawned = 0
        self._bits.state = self._start
        if self._open:
            self._open = {}

    def stream(self, name: str | int) -> Stream:
        """The generator for one source of randomness, such as "arrivals".

        It is independent of this one and of every other name. Within a replication, asking again
        returns the same generator, where it left off.
        """
        if not isinstance(name, str):
            if not isinstance(name, int | np.integer):
                raise TypeError(f"a stream's name is text or an integer, not {name!r}")
            name = str(name)
        stream = self._open.get(name)
        if stream is None:
            stream = self._known.get(name)
            if stream is None:
                stream = type(self)(self._family, self.replication, path_of(self._name, name))
                if len(self._known) < _KEPT_STREAMS:
                    self._known[name] = stream
            else:
                stream._rewind(self.replication)
            self._open[name] = stream
        return stream

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        return [np.random.Generator(bits) for bits in self._bits.spawn(n_children)]

    def __reduce__(self) -> tuple[Any, ...]:
        position = (self._bits.state, self._spawner.spawned, self._open)
        return type(self), (self._family, self.replication, self._name), position

    def __setstate__(self, position: Any) -> None:
        self._bits.state, self._spawner.spawned, self._open = position

    def __repr__(self) -> str:
        return f"Stream({self._name or '/'!r}, replication={self.replication})"


# Users see a stream's methods, so what only distsim needs is in functions.


def rewinder(rng: Stream) -> Callable[[int], None]:
    """The function that moves a stream to the start of a replication."""
    return rng._rewind


def key_of(rng: Stream, name: str) -> tuple[int, int, int]:
    """The key of `rng.stream(name)` and the bits to flip, for a kernel's uniforms."""
    return *rng._family.key(path_of(rng._name, name)), (2**64 - 1) * rng._family.mirrored
