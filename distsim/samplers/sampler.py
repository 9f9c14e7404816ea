"""The protocol of samplers, which say what one row of a study is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.expressions.reduction import GROUPS
from distsim.rows import Failure, Scenario
from distsim.samplers.groups import RunGroup
from distsim.util.arrays import Floats, Integers
from distsim.util.grid import MOST_SEPARATE_POINTS, Lazy


class Place(NamedTuple):
    """The arguments by which `replay` finds a row."""

    replication: int
    mirrored: bool | None = None
    observations: int | None = None
    qmc: bool = False


@dataclass(frozen=True)
class Sampler:
    """Says what one row is. A row is a pure function of the seed, the parameters and its index.

    The fields are plain values, which a store can hold. Only `caller` has no default.
    """

    tag: ClassVar[str] = ""  # keeps its rows apart from other kinds in a store
    unit: ClassVar[str] = "replications"  # of `work`
    counted: ClassVar[str] = ""  # what `n` and the budget count, if not the same unit
    rows_noun: ClassVar[str] = ""  # what its rows are called, if they are not what is counted
    budget: ClassVar[str] = "max_replications"  # the option that allows more of it
    metrics: ClassVar[tuple[str, ...]] = ()  # if they are the sampler's, and not the model's
    # Whether a row holds just what the model returned, so that advice about outputs applies.
    rows_are_outputs: ClassVar[bool] = False
    # Whether a row goes on from the one before, so that it can only be computed after that one.
    continues: ClassVar[bool] = False
    # Sketches keep rows apart by their index modulo this, which gives them their intervals.
    sketch_period: ClassVar[int] = GROUPS
    # The name of its variance reduction, if it has one, and advice on how to gain from it.
    reduction: ClassVar[tuple[str, str] | None] = None

    def caller(self, adapter: Adapter, request: Request) -> Caller:
        """Return what computes this kind of row from the adapter's model."""
        raise NotImplementedError

    def metrics_to_compute(self, wanted: list[str] | None) -> list[str] | None:
        """Return the metrics that the model must compute for the wanted ones, or None for all."""
        return None

    # The runs of one row.

    @property
    def group(self) -> RunGroup:
        """The runs of the model that make one row, and how they combine."""
        return RunGroup()

    @property
    def copies(self) -> int:
        """The number of times that each scenario is run for one row."""
        return self.group.size

    def copies_of(self, scenario: Scenario, seed: int) -> list[Scenario]:
        """Return a scenario for each run of the group."""
        return [scenario._replace(copy=copy) for copy in range(self.copies)]

    def copied(self, scenarios: Sequence[Scenario], seed: int) -> Sequence[Scenario]:
        """Return the copies of all these scenarios, those of one scenario next to each other."""
        if len(scenarios) > MOST_SEPARATE_POINTS:
            return Lazy(len(scenarios) * self.copies, partial(self._copy_at, scenarios, seed))
        copies = []
        for scenario in scenarios:
            copies += self.copies_of(scenario, seed)
        return copies

    def _copy_at(self, scenarios: Sequence[Scenario], seed: int, index: int) -> Scenario:
        """Return one item of what `copied` gives, without making the others."""
        original, copy = divmod(index, self.copies)
        return self.copies_of(scenarios[original], seed)[copy]

    @property
    def parts(self) -> dict[str, list[str]]:
        """The dimensions that each metric's estimates have, with their labels."""
        return {}

    def key(self, point: int) -> tuple[object, object]:
        """Return what else a point's rows depend on. Stores hold a digest of its `repr`."""
        return [], None

    # Counting rows.

    def work(self, point: int, rows: int) -> int:
        """Return what so many rows of one policy amount to, in the sampler's `unit`."""
        return rows * self.copies

    def counts(self, rows: Integers) -> Integers:
        """Convert each sweep point's number of rows to what its budget counts."""
        return np.array([self.work(point, count) for point, count in enumerate(rows.tolist())])

    def fixed_count(self, replications: int | None) -> int | None:
        """Return the count that the option `replications` stands for, if the user can be told."""
        return None

    def counters(self, names: Sequence[str], first_rows: Floats) -> list[str]:
        """Return the metrics that only number the rows, given values over (metric, row)."""
        return []

    # Naming a row to the user.

    def place(self, point: int, copy: int, row: int) -> Place | str:
        """Return how `replay` finds a row, or the row's name if it cannot be replayed."""
        return Place(row)

    def name_of_row(self, point: int, copy: int, row: int) -> str:
        """Return words such as "replication 7"."""
        place = self.place(point, copy, row)
        if isinstance(place, str):
            return place
        return f"mirrored replication {row}" if place.mirrored else f"replication {row}"

    def misuse(self, row: int, reason: str) -> str:
        """Return the error for a row that cannot give what the study asks of it."""
        return reason

    def gives_up(self, failure: Failure) -> str | None:
        """Return why a failure shows that its point has no answer, if it does."""
        return None
