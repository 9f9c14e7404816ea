"""The one list of a study's sweep points and policies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from distsim.errors import InputError
from distsim.rules.rule import Proposal
from distsim.util import checks
from distsim.util.grid import Label

# True means, by the heading of their column in the result's table, by metric and by scenario.
KnownMeans = Mapping[str, Mapping[str, Sequence[float | None]]]


class KeyedPoint(NamedTuple):
    """A proposed sweep point, with what identifies its rows under each policy."""

    proposal: Proposal
    keys: Sequence[str]
    scopes: Sequence[str]


@dataclass(frozen=True)
class ScenarioTable:
    """Each sweep point under each policy, by their labels. A point's scenarios lie together."""

    keys: Sequence[str]  # by scenario; with a store, they are equal only where the rows are
    params: dict[str, object] = field(default_factory=dict)  # those that all scenarios share
    sweep: dict[str, list[Label]] = field(default_factory=dict)  # the labels along each axis
    swept: dict[str, list[object]] = field(default_factory=dict)  # values that labels do not tell
    policies: dict[str, object] = field(default_factory=dict)
    twins: Sequence[bool] = ()  # whether each policy after the first repeats it
    hopeless: Sequence[str | None] = ()  # by sweep point: why it is known to have no answer
    known: KnownMeans = field(default_factory=dict)
    fitted: dict[str, str] = field(default_factory=dict)  # what each fitted parameter was
    # The checkpoints of the added points that have their own. A store logs them with the points.
    counts: Mapping[int, Sequence[int]] = field(default_factory=dict, repr=False)

    @property
    def policy_count(self) -> int:
        """The number of policies, which is 1 in a study that compares none."""
        return len(self.policies) or 1

    @property
    def point_count(self) -> int:
        """The number of sweep points, which is 1 in a study with no sweep."""
        return len(self.keys) // self.policy_count

    def first_point(self) -> ScenarioTable:
        """Return a table with the first point's keys, and without what is long in a large sweep."""
        keys = self.keys[: self.policy_count]
        return replace(self, keys=keys, params={}, sweep={}, swept={}, known={})

    # Adding points. The sweep must be a list of scenarios, as a grid has no room for one more.

    def values_at(self, point: int) -> dict[str, object]:
        """Return the swept parameters of one point in a list of scenarios."""
        return {name: column[point] for name, column in self.swept.items()}

    def check_proposal(self, values: Mapping[str, Label]) -> None:
        """Refuse a point that this table, a store or a block could not hold."""
        if len(self.sweep) != 1 or not self.swept or self.swept.keys() & self.sweep.keys():
            raise InputError("points can be added only to a sweep that is a list of scenarios.")
        if values.keys() != self.swept.keys():
            raise InputError(
                f"a proposed point must set {checks.quoted(self.swept)}, as the first points do, "
                f"and one sets {checks.quoted(values) or 'nothing'}."
            )
        for name, value in values.items():
            if value is not None and type(value) not in (bool, int, float, str):
                raise InputError(
                    f'a proposed value must be a plain number or text, and "{name}" is '
                    f"{checks.brief(value)}."
                )

    def extended(self, points: Sequence[KeyedPoint]) -> ScenarioTable:
        """Return the table with more points at its end, each labelled by its index."""
        ((axis, labels),) = self.sweep.items()
        numbers = range(len(labels), len(labels) + len(points))
        new_labels: list[Label] = list(numbers)
        if not isinstance(labels[0], int):
            new_labels = [str(number) for number in numbers]
        swept = {}
        for name, column in self.swept.items():
            swept[name] = [*column, *(point.proposal.values[name] for point in points)]
        keys = [key for point in points for key in point.keys]
        by_number = zip(numbers, points, strict=True)
        counts = {number: point.proposal.counts for number, point in by_number}
        unknown = [None] * len(keys)
        known = {}
        for heading, by_metric in self.known.items():
            known[heading] = {metric: [*means, *unknown] for metric, means in by_metric.items()}
        return replace(
            self,
            keys=[*self.keys, *keys],
            sweep={axis: [*labels, *new_labels]},
            swept=swept,
            hopeless=[*self.hopeless, *[None] * len(points)] if self.hopeless else (),
            known=known,
            counts={**self.counts, **counts},
        )
