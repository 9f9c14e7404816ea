"""Rows of Saltelli's design: the model at two independent draws of its inputs, and at mixtures."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from distsim.rows import Params, Rows, Scenario
from distsim.samplers.groups import RunGroup
from distsim.samplers.replications import Replications
from distsim.streams import Family
from distsim.streams.quasi.lanes import BLOCK, ROOT
from distsim.streams.quasi.points import points_of
from distsim.util.arrays import Floats

NOISE = "noise"  # the factor that stands for the model's own random numbers
INDICES = "first", "total"
Inverse = Callable[[Floats], Sequence[Any]]  # from uniforms to a parameter's values
_CHUNK = 512  # rows that are drawn at once
_CHUNKS_AT_HAND = 8
_A, _B = 0, 1  # a row's two draws
UNALTERABLE_TYPES = frozenset({float, int, bool, str})
_OTHER_STREAMS = 1 << 62  # flipped in the seed, for the second draw of the noise


class _Chunk(NamedTuple):
    """One draw of every factor, for some consecutive rows."""

    rows: list[tuple[object, ...]]  # each in the order of the factors
    alterable: set[str]  # the factors whose values a model could alter


class _DrawnValues:
    """The two independent draws of each factor in each row.

    All the copies at all the sweep points read the same ones, so the latest are held only once.
    """

    def __init__(self, inverses: Mapping[str, Inverse], seed: int) -> None:
        self.inverses = inverses
        self._seed = seed
        self._family = Family(seed, "vary")
        self.chunk = functools.lru_cache(_CHUNKS_AT_HAND)(self._draw_chunk)

    def __reduce__(self) -> tuple[object, ...]:
        """Travel without the chunks that are at hand."""
        return type(self), (self.inverses, self._seed)

    def _uniforms(self, name: str, number: int, draw: int) -> Floats:
        """Return a factor's uniforms, strictly between 0 and 1, for the rows of a chunk."""
        key = np.array(self._family.key(name), np.uint64)
        # A step of Philox's counter gives four words, and each row has two, one for each draw.
        generator = np.random.Philox(key=key, counter=number * _CHUNK // 2)
        words = generator.random_raw(2 * _CHUNK)
        top_52_bits = words[draw::2] >> 12
        return (top_52_bits + 0.5) * 2.0**-52

    def _draw_chunk(self, number: int, draw: int) -> _Chunk:
        """Return the chunk of this number, of the draw `_A` or `_B`."""
        columns = []
        alterable = set()
        for name, inverse in self.inverses.items():
            column = inverse(self._uniforms(name, number, draw))
            columns.append(column)
            if not UNALTERABLE_TYPES.issuperset(map(type, column)):
                alterable.add(name)
        return _Chunk(list(zip(*columns, strict=True)), alterable)


class _SpreadValues(_DrawnValues):
    """The two draws of each factor in each row, as the coordinates of scrambled Sobol' points."""

    def _uniforms(self, name: str, number: int, draw: int) -> Floats:
        place = 2 * list(self.inverses).index(name) + draw
        words = np.floor(self._points(number)[:, place] * 2.0**52)
        return (words + 0.5) * 2.0**-52

    @functools.cached_property
    def _points(self) -> Callable[[int], Floats]:
        """The function that gives the points of a chunk, over (row, coordinate)."""
        points = points_of(replace(self._family, listed=(ROOT,)), 0)
        width = math.ceil(2 * len(self.inverses) / BLOCK) * BLOCK
        return functools.lru_cache(1)(
            lambda number: points.uniforms(number * _CHUNK, _CHUNK, width)
        )


class _Draws(NamedTuple):
    """The parameters of each row of one copy."""

    drawn: _DrawnValues
    resolved: Callable[[Params], Params]
    draw: int  # that the factors take
    from_b: int | None = None  # the place of a factor that takes the draw B instead

    def values(self, row: int) -> Params:
        """Return each factor's value in this row. An object is copied, in case it is altered."""
        number, offset = divmod(row, _CHUNK)
        chunk = self.drawn.chunk(number, self.draw)
        in_order = list(chunk.rows[offset])
        alterable = chunk.alterable
        if self.from_b is not None:
            chunk_of_b = self.drawn.chunk(number, _B)
            in_order[self.from_b] = chunk_of_b.rows[offset][self.from_b]
            alterable = alterable | chunk_of_b.alterable
        values = dict(zip(self.drawn.inverses, in_order, strict=True))
        for name in alterable:
            values[name] = copy.deepcopy(values[name])
        return values

    def number(self, row: int) -> int:
        return row

    def alike_until(self, row: int) -> int:
        return row + 1

    def described(self, rows: Rows) -> Rows:
        return rows


_Mixture = tuple[_Draws, int | None]


@dataclass(frozen=True)
class Design(Replications):
    """A row is the model at two draws of its inputs, A and B, and at mixtures of the two.

    Its copies are A, B, for each factor A with that one from B, and last A with B's streams.
    """

    tag = "design"
    counted = "rows"
    _values_class: ClassVar[type[_DrawnValues]] = _DrawnValues

    factors: Mapping[str, str]  # a digest of each one's distribution
    inverses: Mapping[str, Inverse] = field(default_factory=dict, repr=False)
    resolved: Callable[[Params], Params] = field(default=dict, repr=False)  # sets dotted paths

    @property
    def group(self) -> RunGroup:
        return RunGroup(len(self.factors) + 3)

    @property
    def parts(self) -> dict[str, list[str]]:
        """The factors and the two indices. A parameter called "noise" gets an underscore."""
        labels = [f"{name}_" if name.rstrip("_") == NOISE else name for name in self.factors]
        return {"factor": [*labels, NOISE], "index": list(INDICES)}

    def key(self, point: int) -> tuple[object, object]:
        return [], list(self.factors.items())

    def copies_of(self, scenario: Scenario, seed: int) -> list[Scenario]:
        """Return the scenario once for each run of a row, with its own draws and streams."""
        if seed not in self._mixtures_by_seed:
            self._mixtures_by_seed[seed] = self._mixtures(seed)
        return [
            scenario._replace(copy=number, seed=own_seed, drawn=draws)
            for number, (draws, own_seed) in enumerate(self._mixtures_by_seed[seed])
        ]

    @functools.cached_property
    def _mixtures_by_seed(self) -> dict[int, list[_Mixture]]:
        """The mixtures that have been made, which serve every sweep point."""
        return {}

    def _mixtures(self, seed: int) -> list[_Mixture]:
        """Return the draws of each copy, with its seed if it has B's streams."""
        drawn = self._values_class(self.inverses, seed)
        seed_of_b = seed ^ _OTHER_STREAMS
        at_a = _Draws(drawn, self.resolved, _A)
        mixtures = [(at_a, None), (at_a._replace(draw=_B), seed_of_b)]
        mixtures += [(at_a._replace(from_b=place), None) for place in range(len(self.factors))]
        mixtures.append((at_a, seed_of_b))
        return mixtures


@dataclass(frozen=True)
class QuasiDesign(Design):
    """The design with its factors drawn from Sobol' points. The model's own draws stay plain."""

    tag = "quasi design"
    _values_class = _SpreadValues
