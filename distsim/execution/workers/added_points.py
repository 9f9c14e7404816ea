"""Lets a packed job learn of the sweep points that a rule adds during the run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from distsim.adapters.caller import Caller
from distsim.rows import AddedPoint, Block, Params, Reply, Rows, Scenario
from distsim.samplers.sampler import Sampler
from distsim.util.arrays import Integers
from distsim.util.grid import Objects, with_objects

T = TypeVar("T")


class OpenList(Sequence[T]):
    """A list whose later items are learnt one by one, in any order, and so may have gaps."""

    def __init__(self, first: Sequence[T]) -> None:
        self._first = first
        self.later: dict[int, T] = {}  # by index

    def __len__(self) -> int:
        return len(self._first) + len(self.later)

    def __getitem__(self, index: Any) -> T:  # type: ignore[override]
        if index in self.later:
            return self.later[index]
        return self._first[index]


class ScenarioRecipe(NamedTuple):
    """All that makes a sweep point's scenarios, but for its own values."""

    common: Params  # what the point's values and each policy are laid over
    policies: Sequence[Params]
    resolved: Callable[[Params], Params]  # sets any dotted paths
    sampler: Sampler
    seed: int
    objects: Objects  # what the labels among a point's values stand for

    def scenarios(self, point: AddedPoint) -> Sequence[Scenario]:
        """Return each copy of the point's scenario under each policy."""
        values = with_objects(point.values, self.objects)
        scenarios = []
        for policy, scope in zip(self.policies, point.scopes, strict=True):
            params = self.resolved({**self.common, **values, **policy})
            scenarios.append(Scenario(params, scope, point.number, seed=point.seed))
        return self.sampler.copied(scenarios, self.seed)


class OpenPoints:
    """The lists by scenario and by point that a request holds, when points may be added to them."""

    def __init__(
        self, scenarios: Sequence[Scenario], cuts: Sequence[Integers], recipe: ScenarioRecipe
    ) -> None:
        self.scenarios = OpenList(scenarios)
        self.cuts = OpenList(cuts)
        self._recipe = recipe

    @property
    def learnt(self) -> int:
        """The number of added points that this process knows."""
        return len(self.cuts.later)

    def learn(self, points: Iterable[AddedPoint]) -> None:
        """Add those of these points that are new to this process."""
        for point in points:
            if point.number not in self.cuts.later:
                scenarios = self._recipe.scenarios(point)
                first_index = point.number * len(scenarios)
                self.scenarios.later.update(enumerate(scenarios, first_index))
                self.cuts.later[point.number] = point.cuts


class LearningCaller(Caller):
    """Learns the points that come with a block, and then passes the block on."""

    def __init__(self, caller: Caller, open_points: OpenPoints) -> None:
        self._caller = caller
        self._open_points = open_points
        self.request = caller.request
        self.remarks = caller.remarks

    def run(self, block: Block) -> Reply:
        self._open_points.learn(block.added)
        return self._caller.run(block)

    def notable(self) -> list[Rows]:
        return self._caller.notable()

    def cancel(self) -> None:
        self._caller.cancel()
