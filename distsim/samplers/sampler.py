"""The protocol of samplers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.rows import Failure, Scenario
from distsim.util.grid import MOST_APART, Lazy


class Place(NamedTuple):
    """The arguments by which `replay` finds a row."""

    replication: int
    mirrored: bool | None = None
    observations: int | None = None


@dataclass(frozen=True)
class Sampler:
    """A row is a pure function of the seed, the parameters and its index."""

    tag: ClassVar[str] = ""  # keeps its rows apart from other kinds in a store
    unit: ClassVar[str] = "replications"  # of `work`
    counted: ClassVar[str] = ""  # what `n` and the budget count, if not those
    budget: ClassVar[str] = "max_replications"  # the option that allows more of it
    metrics: ClassVar[tuple[str, ...]] = ()  # if they are its own, and not the model's
    replicates: ClassVar[bool] = False  # whether a row is what the model returns
    continues: ClassVar[bool] = False  # whether a row goes on from the one before
    reduction: ClassVar[tuple[str, str] | None] = None  # of variance: its name, and how to gain

    def caller(self, adapter: Adapter, request: Request) -> Caller:
        raise NotImplementedError

    @property
    def copies(self) -> int:
        """How often each scenario is run."""
        return 1

    def copies_of(self, scenario: Scenario, seed: int) -> list[Scenario]:
        return [scenario._replace(copy=i) for i in range(self.copies)]

    def copied(self, scenarios: Sequence[Scenario], seed: int) -> Sequence[Scenario]:
        """The copies of each, one after another."""
        if len(scenarios) <= MOST_APART:
            return [own for each in scenarios for own in self.copies_of(each, seed)]
        return Lazy(len(scenarios) * self.copies, partial(self._copy, scenarios, seed))

    def _copy(self, scenarios: Sequence[Scenario], seed: int, place: int) -> Scenario:
        return self.copies_of(scenarios[place // self.copies], seed)[place % self.copies]

    @property
    def parts(self) -> dict[str, list[str]]:
        """The dimensions that each metric's estimates have, with their labels."""
        return {}

    def key(self, point: int) -> tuple[object, object]:
        """What else a point's rows depend on. Stores hold a digest of its `repr`."""
        return [], None

    def work(self, point: int, rows: int) -> int:
        """What so many rows of one policy amount to."""
        return rows * self.copies

    def place(self, point: int, copy: int, row: int) -> Place | str:
        """Or the row's name, if it cannot be replayed."""
        return Place(row)

    def gives_up(self, failure: Failure) -> str | None:
        """Why a failure shows that its point has no answer, if it does."""
        return None
