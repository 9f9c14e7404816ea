"""The `rng` that a model receives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence, ISpawnableSeedSequence
from numpy.typing import DTypeLike

from distsim.streams.derivation import Family, path_of
from distsim.util.arrays import Array

_KEPT_STREAMS = 1024  # a model that names a stream per customer must not fill the memory
# Philox counts in four words of 64 bits: (position, 0, replication, 0).
_REPLICATION_WORD = 2
_NUMPY_JUMP_BIT = 128  # NumPy's jump adds 2**128, which would move to the next replication
_OUR_JUMP_BIT = 160  # above the 32 bits of the replication


class _Spawner(ISpawnableSeedSequence):
    """The seed sequence of one replication's stream, for libraries that seed or spawn from it."""

    spawn_key = ()

    def __init__(self, family: Family, name: str) -> None:
        self.family = family
        self.name = name
        self.replication = 0
        self.spawned = 0  # the children so far in this replication

    def _entropy(self, use: str) -> int:
        """Return a 128-bit integer for one use of this stream in this replication."""
        entropy = self.family.entropy(f"{use}/{self.name}", self.replication)
        return int.from_bytes(entropy, "little")

    @property
    def entropy(self) -> int:
        return self._entropy("state")

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        """Return words with which to seed another generator."""
        return np.random.SeedSequence(self.entropy).generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        """Return NumPy seed sequences, independent of all that this replication has spawned."""
        root = self._entropy("spawn")
        first_child = self.spawned
        self.spawned = first_child + n_children
        children = range(first_child, self.spawned)
        return [np.random.SeedSequence(root, spawn_key=(child,)) for child in children]


class _Zeros(ISeedSequence):
    """A seed sequence that costs nothing, for a generator whose state is about to be set."""

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> Array:
        return np.zeros(n_words, dtype)


class Philox(np.random.Philox):
    """NumPy's Philox, with jumps that cannot land in another replication.

    NumPy's jumps add to the word of the counter that holds the replication. These go above it.
    The class has NumPy's name, because a state names its class.
    """

    @classmethod
    def unkeyed(cls, spawner: _Spawner) -> Philox:
        """Return a bit generator with this seed sequence, whose state is yet to be set."""
        bits = cls(_Zeros())  # type: ignore[arg-type]
        bits.__setstate__((bits.state, spawner))  # type: ignore[attr-defined]
        return bits

    def advance(self, delta: int) -> Any:
        """Move the counter on by `delta`, in which each multiple of 2**128 counts as a jump."""
        delta = int(delta)
        half_jump = 1 << (_NUMPY_JUMP_BIT - 1)
        jumps = (delta + half_jump) >> _NUMPY_JUMP_BIT  # the nearest whole number of them
        remainder = delta - (jumps << _NUMPY_JUMP_BIT)
        return super().advance(remainder + (jumps << _OUR_JUMP_BIT))

    def jumped(self, jumps: int = 1) -> Any:
        """Return a copy that has jumped ahead, and that spawns other children than this one."""
        parent = self.seed_seq
        if not isinstance(parent, _Spawner):
            return super().jumped(jumps)
        spawner = _Spawner(parent.family, f"{parent.name}%{jumps}")
        spawner.replication = parent.replication
        bits = self.unkeyed(spawner)
        bits.state = self.state
        return bits.advance(int(jumps) << _NUMPY_JUMP_BIT)

    def spawn(self, n_children: int) -> Any:
        """Return independent bit generators, which are NumPy's own."""
        seeds = self.seed_seq.spawn(n_children)  # type: ignore[attr-defined]
        return [np.random.Philox(seed) for seed in seeds]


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
        self._family = family
        self._name = name
        self._counter = [0, 0, 0, 0]
        # The state at a replication's start, in NumPy's format. `_rewind` alters only its counter.
        self._start: Any = {
            "bit_generator": "Philox",
            "state": {"counter": self._counter, "key": family.key(name)},
            "buffer": (0, 0, 0, 0),
            "buffer_pos": 4,
            "has_uint32": 0,
            "uinteger": 0,
        }
        self._known: dict[str, Stream] = {}  # named streams, kept to be rewound and used again
        self._open: dict[str, Stream] = {}  # those that this replication has asked for
        self._rewind(replication)

    def _rewind(self, replication: int) -> None:
        """Move to a replication's start, which costs a tenth of building a new generator."""
        self.replication = replication
        self._counter[_REPLICATION_WORD] = replication
        self._spawner.replication = replication
        self._spawner.spawned = 0
        self._bits.state = self._start
        if self._open:
            self._open = {}

    def stream(self, name: str | int) -> Stream:
        """Return the generator for one source of randomness, such as "arrivals".

        Parameters
        ----------
        name : str or int
            The name of the source.

        Returns
        -------
        Stream
            A generator that is independent of this one and of every other name. Within a
            replication, asking again returns the same generator, where it left off.

        Examples
        --------
        >>> from distsim.streams import Family, Stream
        >>> rng = Stream(Family(seed=1))  # a model is given its rng
        >>> arrivals = rng.stream("arrivals")
        >>> arrivals
        Stream('/arrivals', replication=0)
        >>> rng.stream("arrivals") is arrivals
        True
        """
        if not isinstance(name, str):
            if not isinstance(name, int | np.integer):
                raise TypeError(f"a stream's name is text or an integer, not {name!r}")
            name = str(name)
        stream = self._open.get(name)
        if stream is not None:
            return stream
        stream = self._known.get(name)
        if stream is None:
            path = path_of(self._name, name)
            stream = type(self)(self._family, self.replication, path)
            if len(self._known) < _KEPT_STREAMS:
                self._known[name] = stream
        else:
            stream._rewind(self.replication)
        self._open[name] = stream
        if self._family.listed is not None:
            self._opened(stream)
        return stream

    def _opened(self, stream: Stream) -> None:
        """Under quasi-Monte Carlo, give a lane to a named stream that has just been opened."""

    def _lane_words(self, name: str) -> tuple[int, ...]:
        """Return the words by which a kernel reads a named stream's points. It has none here."""
        return 0, 0, 0, 0

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        """Return independent NumPy generators, which the seed and the replication determine."""
        return [np.random.Generator(bits) for bits in self._bits.spawn(n_children)]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it with its position, and with the named streams that it has opened."""
        arguments = (self._family, self.replication, self._name)
        position = (self._bits.state, self._spawner.spawned, self._open)
        return type(self), arguments, position

    def __setstate__(self, position: Any) -> None:
        self._bits.state, self._spawner.spawned, self._open = position

    def __repr__(self) -> str:
        return f"Stream({self._name or '/'!r}, replication={self.replication})"


# Users see a stream's methods, so what only distsim needs is in functions.


def rewinder(rng: Stream) -> Callable[[int], None]:
    """Return the function that moves a stream to the start of a replication."""
    return rng._rewind


def key_of(rng: Stream, name: str) -> tuple[int, ...]:
    """Return the words from which a kernel makes the uniforms of `rng.stream(name)`.

    They are the two of its key; the bits to flip in each draw, as the twin in an antithetic pair
    does with all; and those of any Sobol' points, which last as long as `rng` does.
    """
    first_word, second_word = rng._family.key(path_of(rng._name, name))
    flipped_bits = 2**64 - 1 if rng._family.mirrored else 0
    return first_word, second_word, flipped_bits, *rng._lane_words(name)
