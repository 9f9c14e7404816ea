"""The protocol of an estimator's state at one sweep point."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np

from distsim.arrays import Floats, Integers, Mask
from distsim.estimators.estimate import Estimate, Layout
from distsim.rows import Rows

# At which of some checkpoints a point stops. The estimates there are computed only if it asks.
Stops = Callable[[Callable[[], Estimate], Integers], Mask]


class State:
    """Rows come in segments that are fixed in advance, as values over (metric, policy, copy, row).

    Each segment is reduced by itself, and the parts are merged in order. So the bits do not depend
    on how the rows were divided into blocks. Only `merge` and `estimate` have no default.
    """

    __slots__ = ("layout", "n", "names", "point")

    def __init__(self, point: int, names: list[str], layout: Layout) -> None:
        self.point, self.layout = point, layout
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
    def costly(self) -> bool:
        """Whether its last estimate took so long that the rule should look less often."""
        return False

    def under(self, layout: Layout) -> Self:
        """A view of it, whose estimates have other intervals."""
        (view := copy.copy(self)).layout = layout
        return view

    def attach(self, scenario: int, rows: Rows) -> None:
        """Receive rows that have bulk, before their values. `scenario` counts within the point."""

    def skip_to(self, n: int) -> None:
        """Pass over rows that had none of its metrics."""
        self.n = n

    def samples(self, values: Floats) -> Floats | None:
        """What a result keeps of these rows, over (metric, policy, observation)."""
        return values[:, :, 0] if values.shape[2] == 1 else values.mean(axis=2)

    def reduce(self, values: Floats, ends: Integers) -> Any:
        """A part for each segment."""
        return np.split(values, ends[:-1], axis=3)

    def basis(self) -> object | None:
        """With this, a worker can do what `reduce` does: see `Estimator.fold`."""
        return None

    def merge(self, part: Any) -> None:
        raise NotImplementedError

    def estimate(self) -> Estimate:
        """Over (metric, column, 1)."""
        raise NotImplementedError

    def scan(self, parts: Any, ends: Integers, looks: Integers, stops: Stops) -> bool:
        """Merge parts until the point stops at the end of one of those in `looks`, if it does."""
        for i, part in enumerate(parts):
            self.n = int(ends[i])
            self.merge(part)
            if i in looks and stops(self.estimate, ends[i : i + 1])[0]:
                return True
        return False

    def close(self) -> Floats | None:
        """No more rows will come. Return any samples that could not be told before."""
        return None


class CohortState(State):
    """That of consecutive points with the same metrics. Their estimates must keep their bits.

    Values are over (metric, policy, copy, member, row). `n` is that of those that go on.
    """

    __slots__ = ()

    def advance(
        self, members: Integers, values: Floats, ends: Integers, looks: Integers, stops: Stops
    ) -> Mask:
        """As `scan` does for each, given all their rows so far. Return those that have stopped."""
        raise NotImplementedError

    def part(self, members: range) -> Self:
        raise NotImplementedError


def gather(
    states: Sequence[State],
    names: Sequence[str],
    arrays: Iterable[Floats],
    shape: Sequence[int],
    fill: float = np.nan,
) -> Floats:
    """Each state's array over (its metrics, …) in one over (these metrics, `shape`, point).

    An array may have a last axis for the points of its state.
    """
    place = {name: i for i, name in enumerate(names)}
    edges = [0, *itertools.accumulate(len(state.counts) for state in states)]
    whole = np.full((len(names), *shape, edges[-1]), fill)
    for state, array, (start, stop) in zip(states, arrays, itertools.pairwise(edges), strict=True):
        own = array if array.ndim == whole.ndim else array[..., None]
        for name, each in zip(state.names, own, strict=False):
            if name in place:
                whole[place[name], ..., start:stop] = each
    return whole
