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

NOISE, INDICES = "noise", ("first", "total")
Inverse = Callable[[Floats], Sequence[Any]]  # from uniforms to a parameter's values
_CHUNK = 512  # rows that are drawn at once


class _Draws:
    """The parameters of each row of one copy. Those in `second` come from the second draw."""

    def __init__(self, design: Design, seed: int, second: Sequence[str]) -> None:
        self._inverses, self._family, self._second = design.inverses, Family(seed, "vary"), second
        self.resolved, self._chunk, self._columns = design.resolved, -1, dict[str, Sequence[Any]]()

    def _uniforms(self, name: str) -> Floats:
        key = np.array(self._family.key(name), np.uint64)
        words = np.random.Philox(key=key, counter=self._chunk * _CHUNK // 2).random_raw(2 * _CHUNK)
        return ((words[name in self._second :: 2] >> 12) + 0.5) * 2.0**-52

    def values(self, row: int) -> Params:
        chunk, place = divmod(row, _CHUNK)
        if chunk != self._chunk:
            self._chunk = chunk
            self._columns = {k: inverse(self._uniforms(k)) for k, inverse in self._inverses.items()}
        return {
            name: value if type(value := each[place]) is float else copy.deepcopy(value)
            for name, each in self._columns.items()
        }


@dataclass(frozen=True)
class Design(Replications):
    """Its copies are A, B, and for each factor A with that one from B. The last is the streams."""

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
        own = [name + "_" * (name.rstrip("_") == NOISE) for name in self.factors]
        return {"factor": [*own, NOISE], "index": [*INDICES]}

    def key(self, point: int) -> tuple[object, object]:
        return [], [*self.factors.items()]

    def copies_of(self, scenario: Scenario, seed: int) -> list[Scenario]:
        seconds = [], [*self.factors], *([name] for name in self.factors), []
        other = dict.fromkeys((1, self.copies - 1), seed ^ 1 << 62)
        return [
            scenario._replace(copy=i, seed=other.get(i), drawn=_Draws(self, seed, each))
            for i, each in enumerate(seconds)
        ]
