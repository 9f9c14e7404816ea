"""Rows for uncertain inputs: the model at a draw of its inputs, and at their central values.

The two runs of a row share their streams, and each draw gets several rows.
"""

from __future__ import annotations

import bisect
import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from distsim.marks import HIDDEN
from distsim.rows import Params, Rows, Scenario
from distsim.samplers.groups import RunGroup
from distsim.samplers.replications import Replications
from distsim.samplers.sources import Draw, Source
from distsim.streams import MAX_REPLICATIONS
from distsim.util.arrays import Integers

FEATURE = HIDDEN + "feature "  # starts the name of a column that describes a row's draw
FIRST_DRAWS = 300
FIRST_ROWS = 2  # of each draw: one for each half
DEPTH = 16
_DEEP_ENOUGH = 64  # rows of a draw, from which the draws grow faster than their rows
_DRAWS_AT_HAND = 2400


class _Stage(NamedTuple):
    """Rows that are dealt to consecutive draws, so many to each."""

    first_row: int
    first_draw: int
    rows_a_draw: int


class Schedule:
    """Says which draw each row belongs to. It is fixed in advance, so any rows can be extended.

    The first draws get `first` rows each, and then twice as many, until they have `depth`. From
    there on the draws double `widenings` times, or twice once they are deep, for each time that
    their rows do.
    """

    def __init__(self, first: int, depth: int, widenings: int = 1) -> None:
        self._stages = [_Stage(0, 0, first)]
        draws = FIRST_DRAWS
        rows_a_draw = first
        widenings_due = 0
        while draws * rows_a_draw < MAX_REPLICATIONS:
            if rows_a_draw == depth and draws == FIRST_DRAWS:
                widenings_due = widenings
            if widenings_due:
                self._stages.append(_Stage(draws * rows_a_draw, draws, rows_a_draw))
                draws *= 2
                widenings_due -= 1
            else:
                self._stages.append(_Stage(draws * rows_a_draw, 0, rows_a_draw))
                rows_a_draw *= 2
                if draws > FIRST_DRAWS:
                    widenings_due = 2 if rows_a_draw >= _DEEP_ENOUGH else widenings
        self.first_rows = [stage.first_row for stage in self._stages]

    def _stage_of(self, row: int) -> int:
        return bisect.bisect_right(self.first_rows, row) - 1

    def visit(self, row: int) -> tuple[int, int]:
        """Return a row's draw, and the next row that belongs to another."""
        stage = self._stages[self._stage_of(row)]
        earlier = (row - stage.first_row) // stage.rows_a_draw
        return stage.first_draw + earlier, stage.first_row + (earlier + 1) * stage.rows_a_draw

    def draws_of(self, rows: Integers) -> Integers:
        """Return the draw of each row."""
        stages = np.array(self._stages)[np.searchsorted(self.first_rows, rows, side="right") - 1]
        first_row, first_draw, rows_a_draw = stages.T
        return np.asarray(first_draw + (rows - first_row) // rows_a_draw)

    def draws_in(self, rows: int) -> int:
        """Return how many draws the first so many rows belong to."""
        if not rows:
            return 0
        lasts = [start - 1 for start in self.first_rows[1 : self._stage_of(rows - 1) + 1]]
        return 1 + max(self.visit(row)[0] for row in [*lasts, rows - 1])


class _DrawnInputs:
    """The inputs of each row. All the scenarios read the same ones, so the latest are held once."""

    def __init__(
        self,
        sources: Sequence[Source],
        schedule: Schedule,
        seed: int,
        resolved: Callable[[Params], Params],
    ) -> None:
        self.resolved = resolved
        self._sources = sources
        self._schedule = schedule
        self._seed = seed
        self._draw = functools.lru_cache(_DRAWS_AT_HAND)(self._new_draw)

    def __reduce__(self) -> tuple[object, ...]:
        """Travel without the draws that are at hand."""
        return _DrawnInputs, (self._sources, self._schedule, self._seed, self.resolved)

    def _new_draw(self, number: int) -> Draw:
        return Draw.joined([source.draw(self._seed, number) for source in self._sources])

    def values(self, row: int) -> Params:
        """Return the inputs of this row. An object is copied, in case it is altered."""
        draw = self._draw(self.number(row))
        return copy.deepcopy(draw.values) if draw.is_alterable else draw.values

    def number(self, row: int) -> int:
        """Return the number of a row's draw."""
        return self._schedule.visit(row)[0]

    def alike_until(self, row: int) -> int:
        """Return the next row that has other inputs."""
        return self._schedule.visit(row)[1]

    def described(self, rows: Rows) -> Rows:
        """Return the rows with hidden columns of their draws' features.

        So a store holds all that its result rests on, and can be read without the inputs.
        """
        if not rows.names and not rows.bulk:
            return rows
        numbers = self._schedule.draws_of(np.arange(rows.start, rows.stop))
        distinct, places = np.unique(numbers, return_inverse=True)
        by_draw = [self._draw(number).features for number in distinct.tolist()]
        names = []
        columns = []
        for name in by_draw[0]:
            of_input = np.array([features[name] for features in by_draw], float).T
            names += [feature_name(name, rank) for rank in range(len(of_input))]
            columns += list(of_input[:, places])
        largest = np.finfo(float).max  # an infinite value would count as a failure of the model
        values = np.vstack([rows.values, *np.clip(columns, -largest, largest)])
        return replace(rows, names=(*rows.names, *names), values=values)


def feature_name(name: str, rank: int) -> str:
    """Return the name of the column that holds one of an input's features."""
    return f"{FEATURE}{rank} of {name}"


@dataclass(frozen=True)
class DrawnAndCentral(RunGroup):
    """A run at a draw of the inputs, and one at their central values."""

    size: int = 2
    column = "central"


@dataclass(frozen=True)
class Draws(Replications):
    """A row is the model at a draw of its inputs, and on the same streams at their central values.

    Its counts are of runs of the model, which are twice the rows.
    """

    tag = "draws"
    rows_noun = "pairs of replications"
    sketch_period = 1 << 31  # so each row stays apart, and can be counted with its draw

    inputs: Sequence[str]
    first: int = FIRST_ROWS
    depth: int = DEPTH
    widenings: int = 1
    sources: Sequence[Source] = field(default=(), repr=False)
    resolved: Callable[[Params], Params] = field(default=dict, repr=False)  # sets dotted paths

    @functools.cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.first, self.depth, self.widenings)

    @property
    def group(self) -> RunGroup:
        return DrawnAndCentral()

    def key(self, point: int) -> tuple[object, object]:
        return [], (FIRST_DRAWS, self.first, self.depth, self.widenings)

    def counts(self, rows: Integers) -> Integers:
        return rows * self.copies

    def copies_of(self, scenario: Scenario, seed: int) -> list[Scenario]:
        """Return the scenario with drawn inputs, and as it is, which is with the central ones."""
        if seed not in self._drawn_by_seed:
            drawn = _DrawnInputs(self.sources, self.schedule, seed, self.resolved)
            self._drawn_by_seed[seed] = drawn
        return [scenario._replace(drawn=self._drawn_by_seed[seed]), scenario._replace(copy=1)]

    @functools.cached_property
    def _drawn_by_seed(self) -> dict[int, _DrawnInputs]:
        return {}
