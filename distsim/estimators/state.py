"""The protocol of an estimator's state at one sweep point."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from distsim.estimators.estimate import Estimate, Layout
from distsim.rows import Bulk, Rows
from distsim.util.arrays import Floats, Integers, Mask

# At which of some checkpoints a point stops. The estimates there are computed only if it asks.
Stops = Callable[[Callable[[], Estimate], Integers], Mask]
# The same for a cohort.
Judge = Callable[[Callable[[], Estimate], Integers], "Judgement"]


class Judgement(NamedTuple):
    """What follows from each of some looks at the members of a cohort."""

    stops: Mask
    goals: Integers  # the checkpoint that is surely needed
    next_looks: Integers  # the count before which a costly estimate is not made again


class State:
    """What an estimator knows of the rows of one sweep point.

    Rows come in segments that are fixed in advance, as values over (metric, policy, copy, row).
    Each segment is reduced by itself, and the parts are merged in order. So the bits do not depend
    on how the rows were divided into blocks. Only `merge` and `estimate` have no default.
    """

    __slots__ = ("layout", "n", "names", "point")

    def __init__(self, point: int, names: list[str], layout: Layout) -> None:
        self.point = point
        self.layout = layout
        self.names = names  # of the metrics; the list grows as new ones appear
        self.n = 0  # the rows that have been merged

    @property
    def sampled(self) -> list[str]:
        """The metrics of its samples."""
        return self.names

    @property
    def counts(self) -> Integers | Sequence[int]:
        """The rows of each point that it stands for."""
        return (self.n,)

    @property
    def positions(self) -> int:
        """The times, bins and groups at which its metrics have estimates so far, together."""
        return 0

    @property
    def costly(self) -> bool:
        """Whether its last estimate took so long that the rule should look less often."""
        return False

    def under(self, layout: Layout) -> Self:
        """Return a view of it, whose estimates have the intervals of another layout."""
        view = copy.copy(self)
        view.layout = layout
        return view

    def attach(self, scenario: int, rows: Rows) -> None:
        """Receive rows that have bulk, before their values. `scenario` counts within the point."""

    def skip_to(self, n: int) -> None:
        """Pass over rows that had none of its metrics."""
        self.n = n

    def samples(self, values: Floats) -> Floats | None:
        """Return what a result keeps of these rows, over (metric, policy, observation)."""
        return self.layout.group.mean(values)

    def reduce(self, values: Floats, ends: Integers) -> Any:
        """Return the parts of the segments that stop at `ends`, in any form that `scan` takes."""
        return np.split(values, ends[:-1], axis=3)

    def basis(self) -> object | None:
        """Return what `Estimator.fold` needs to do `reduce` on a worker, or None if it cannot."""
        return None

    def merge(self, part: Any) -> None:
        """Add the part of one segment, which `n` counts already."""
        raise NotImplementedError

    def estimate(self) -> Estimate:
        """Return the estimates so far, over (metric, column, 1)."""
        raise NotImplementedError

    def scan(self, parts: Any, ends: Integers, looks: Integers, stops: Stops) -> bool:
        """Merge the parts in order until the point stops, and return whether it has.

        It may stop at the end of each segment whose number is in `looks`.
        """
        for segment, part in enumerate(parts):
            self.n = int(ends[segment])
            self.merge(part)
            if segment in looks and stops(self.estimate, ends[segment : segment + 1])[0]:
                return True
        return False

    def close(self) -> Floats | None:
        """No more rows will come. Return any samples that could not be told before."""
        return None


class CohortState(State):
    """One state for consecutive points with the same metrics, which are its members.

    Their estimates must have the bits that single states give. Values are over (metric, policy,
    copy, member, row), and `n` counts the rows of the members that have not stopped.
    """

    __slots__ = ()

    goals: Integers  # by member, the count of rows that it surely needs
    next_looks: Integers  # by member, the count before which it has no look, or 0

    @property
    def has_bulk(self) -> bool:
        """Whether its rows have bulk, which must come for no rows beyond a member's next look."""
        return False

    def add_bulk(self, member: int, scenario: int, rows: Rows) -> None:
        """Merge the bulk of a member's next rows. `scenario` counts within the point."""

    def bulk_of(self, member: int) -> dict[int, dict[str, Bulk]]:
        """Return all the bulk of a member that leaves unfinished, by scenario within the point."""
        return {}

    def advance(
        self, members: Integers, values: Floats, ends: Integers, looks: Integers, judge: Judge
    ) -> Mask:
        """Do `scan` for these members, given all their rows so far. Return which have stopped."""
        raise NotImplementedError

    def part(self, members: range) -> Self:
        """Return the state of some of its members."""
        raise NotImplementedError


def gather(
    states: Sequence[State],
    names: Sequence[str],
    arrays: Iterable[Floats],
    shape: Sequence[int],
    fill: float = np.nan,
) -> Floats:
    """Join each state's array over (its metrics, …) into one over (`names`, `shape`, point).

    An array may have a last axis for the points of its state.
    """
    places = {name: place for place, name in enumerate(names)}
    edges = [0, *itertools.accumulate(len(state.counts) for state in states)]
    gathered = np.full((len(names), *shape, edges[-1]), fill)
    for state, array, (start, stop) in zip(states, arrays, itertools.pairwise(edges), strict=True):
        with_points = array if array.ndim == gathered.ndim else array[..., None]
        for name, of_metric in zip(state.names, with_points, strict=False):
            if name in places:
                gathered[places[name], ..., start:stop] = of_metric
    return gathered
