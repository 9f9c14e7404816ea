"""Rows of Saltelli's design: the model at two independent draws of its inputs, and at mixtures."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distsim.rows import Params, Scenario
from distsim.samplers.groups import RunGroup
from distsim.samplers.replications import Replications
from distsim.streams import Family
from distsim.util.arrays import Floats

NOISE = "noise"  # the factor that stands for the model's own random numbers
INDICES = "first", "total"
Inverse = Callable[[Floats], Sequence[Any]]  # from uniforms to a parameter's values
_CHUNK = 512  # rows that are drawn at once
_OTHER_STREAMS = 1 << 62  # flipped in the seed, for the second draw of the noise


class _Draws:
    """The parameters of each row of one copy.

    Each row has two independent draws of each factor. The `redrawn` factors take the second.
    """

    def __init__(self, design: Design, seed: int, redrawn: Sequence[str]) -> None:
        self.resolved = design.resolved
        self._inverses = design.inverses
        self._family = Family(seed, "vary")
        self._redrawn = redrawn
        self._chunk = -1  # whose values are at hand
        self._columns: dict[str, Sequence[Any]] = {}  # by factor

    def _uniforms(self, name: str) -> Floats:
        """Return a factor's uniforms, strictly between 0 and 1, for the rows of the chunk."""
        key = np.array(self._family.key(name), np.uint64)
        # A step of Philox's counter gives four words, and each row has two, one for each draw.
        generator = np.random.Philox(key=key, counter=self._chunk * _CHUNK // 2)
        words = generator.random_raw(2 * _CHUNK)
        offset = 1 if name in self._redrawn else 0
        top_52_bits = words[offset::2] >> 12
        return (top_52_bits + 0.5) * 2.0**-52

    def values(self, row: int) -> Params:
        """Return each factor's value in this row. An object is copied, in case it is altered."""
        chunk, offset = divmod(row, _CHUNK)
        if chunk != self._chunk:
            self._chunk = chunk
            self._columns = {
                name: inverse(self._uniforms(name)) for name, inverse in self._inverses.items()
            }
        values = {}
        for name, column in self._columns.items():
            value = column[offset]
            values[name] = value if type(value) is float else copy.deepcopy(value)
        return values


@dataclass(frozen=True)
class Design(Replications):
    """A row is the model at two draws of its inputs, A and B, and at mixtures of the two.

    Its copies are A, B, for each factor A with that one from B, and last A with B's streams.
    """

    tag = "design"
    counted = "rows"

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
        seed_of_b = seed ^ _OTHER_STREAMS
        # Of each copy: the factors that it takes from B, and its seed if that is B's too.
        mixtures: list[tuple[list[str], int | None]] = [([], None), (list(self.factors), seed_of_b)]
        mixtures += [([name], None) for name in self.factors]
        mixtures.append(([], seed_of_b))
        copies = []
        for number, (redrawn, own_seed) in enumerate(mixtures):
            draws = _Draws(self, seed, redrawn)
            copies.append(scenario._replace(copy=number, seed=own_seed, drawn=draws))
        return copies
