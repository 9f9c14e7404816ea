"""Where the draws of uncertain inputs come from. A draw depends only on the seed and its number."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsim.inputs.fitted import FittedInput
from distsim.samplers.design import UNALTERABLE_TYPES, Inverse
from distsim.streams import Family, Stream
from distsim.util.arrays import Floats

STRATUM = 100  # so many consecutive draws are spread evenly over each input: a Latin hypercube
_SCOPE = "uncertain"
_STRATA_AT_HAND = 32


class Draw(NamedTuple):
    """One draw of some inputs, by their names."""

    values: dict[str, object]
    features: dict[str, Sequence[float]]  # numbers that tell it from other draws, the chief first
    is_alterable: bool = False  # whether a model could alter any of the values

    @classmethod
    def joined(cls, draws: Sequence[Draw]) -> Draw:
        """Return the draws of different inputs as one."""
        values: dict[str, object] = {}
        features: dict[str, Sequence[float]] = {}
        for draw in draws:
            values |= draw.values
            features |= draw.features
        return cls(values, features, any(draw.is_alterable for draw in draws))


class Source:
    """Draws one input, or several that go together."""

    def draw(self, seed: int, number: int) -> Draw:
        """Return the draw of this number."""
        raise NotImplementedError


@functools.lru_cache(16)
def _family(seed: int) -> Family:
    return Family(seed, _SCOPE)


@dataclass(frozen=True)
class Refits(Source):
    """An input as it might have been fitted to other data."""

    name: str
    fitted: FittedInput

    def draw(self, seed: int, number: int) -> Draw:
        redrawn = self.fitted.redrawn(Stream(_family(seed), number, self.name))
        return Draw({self.name: redrawn}, {self.name: redrawn._features()})


class Inversion(Source):
    """Inputs that are functions of one uniform number: a distribution, or the columns of a table.

    `choices` lists the values of each input that is no number, so that they can be told apart.
    """

    def __init__(
        self, inverses: Mapping[str, Inverse], choices: Mapping[str, Sequence[object]]
    ) -> None:
        self._inverses = inverses
        self._choices = choices
        self._stratum = functools.lru_cache(_STRATA_AT_HAND)(self._draw_stratum)

    def __reduce__(self) -> tuple[object, ...]:
        """Travel without the draws that are at hand."""
        return Inversion, (self._inverses, self._choices)

    def draw(self, seed: int, number: int) -> Draw:
        stratum, place = divmod(number, STRATUM)
        return self._stratum(seed, stratum)[place]

    def _uniforms(self, seed: int, stratum: int) -> Floats:
        """Return one uniform from each of `STRATUM` equal parts, in random order, never 0 or 1."""
        bits = Stream(_family(seed), stratum, min(self._inverses)).bit_generator
        order, within = bits.random_raw(2 * STRATUM).reshape(2, STRATUM)
        parts = order.argsort(kind="stable")
        shares_of_part = ((within >> 24) + 0.5) / 2**40
        return np.asarray((parts + shares_of_part) / STRATUM)

    def _feature(self, name: str, value: object) -> float:
        """Return a number itself, and for any other value its place among the choices."""
        if name not in self._choices:
            assert isinstance(value, numbers.Real)
            return float(value)
        for place, choice in enumerate(self._choices[name]):
            if choice is value or (isinstance(value, str) and choice == value):
                return place
        return np.nan

    def _draw_stratum(self, seed: int, stratum: int) -> list[Draw]:
        uniforms = self._uniforms(seed, stratum)
        columns = [inverse(uniforms) for inverse in self._inverses.values()]
        draws = []
        for row in zip(*columns, strict=True):
            values = dict(zip(self._inverses, row, strict=True))
            features: dict[str, Sequence[float]] = {
                name: [self._feature(name, value)] for name, value in values.items()
            }
            is_alterable = not UNALTERABLE_TYPES.issuperset(map(type, row))
            draws.append(Draw(values, features, is_alterable))
        return draws
