"""Groups of rows. How far each moves a statistic tells its error, whatever the statistic is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from distsim.arrays import Floats, Integers, Mask
from distsim.expressions.reduction import GROUPS
from distsim.samplers.stretches import Schedule
from distsim.stats.batching import BATCHES, SEQUENTIAL_WIDENING, Trouble, assess

_FINE = 8 * GROUPS  # sums cost so little that they get more groups than sketches do
# A run stops soonest when its groups happen to agree (experiments/coverage/expressions.py).
_WIDENING = 1.08

# For the groups that are used, how far each of all moves some statistics, over (…, policy, group).
Influences = Callable[[Mask], Sequence[Floats]]


class Selection(NamedTuple):
    used: Mask
    warmup: int = 0  # the observations deleted from each run
    trouble: Trouble = Trouble.NONE


class Groups:
    """Independent rows, dealt out in turn. Antithetic twins stay together."""

    independent = True  # whether each row is a replication of its own

    def __init__(self, widening: float = _WIDENING) -> None:
        self.count, self.widening = 0, widening  # that of the variance, under a target

    def grow(self, rows: int) -> Integers | None:
        """Allow for so many rows. If that changes the groups, return each old one's new number."""
        self.count = min(rows, _FINE)
        return None

    def of(self, rows: Integers, copy: int) -> Integers:
        """Each row's group, or −1 if it is left out."""
        return rows % _FINE

    @property
    def sketched(self) -> int:
        """The groups of a sketch. Each other group counts with its number modulo this."""
        return min(self.count, GROUPS)

    def select(self, influences: Influences, count: int) -> Selection:
        return Selection(np.ones(count, dtype=bool))

    def units(self, influence: Floats, used: Mask) -> Floats:
        """Over (…, independent unit), from the influences over (…, group)."""
        return influence


class RunGroups(Groups):
    """Equal stretches of each long run, less those of its warm-up."""

    independent = False

    def __init__(self, schedule: Schedule, runs: int, cut: str | None) -> None:
        super().__init__(SEQUENTIAL_WIDENING)
        self._schedule, self._runs, self._cut = schedule, runs, cut
        self._first = np.empty(0, np.int64)  # each stretch's first row

    def grow(self, rows: int) -> Integers | None:
        before = self._first
        self._first = self._schedule.edges().searchsorted(self._schedule.stretches(rows))
        self.count = len(self._first) * self._runs
        if np.array_equal(before, self._first[: len(before)]):
            return None
        return (self.of(before, 0)[:, None] + np.arange(self._runs)).ravel()

    def of(self, rows: Integers, copy: int) -> Integers:
        stretch = self._first.searchsorted(rows, side="right") - 1
        return np.where(stretch < 0, -1, stretch * self._runs + copy)

    @property
    def sketched(self) -> int:
        return self.count

    def select(self, influences: Influences, count: int) -> Selection:
        """The warm-up is sought against the statistics of the second half, which it has spared."""
        stretch, found = np.arange(count) // self._runs, []
        for each in influences(stretch >= len(self._first) // 2):
            series = np.nan_to_num(each).reshape(len(each), -1, self._runs).swapaxes(1, 2)
            found.append(assess(series, np.ones(series.shape), self._cut))
        cut = max(each.cut for each in found)
        warmup = int(self._schedule.edges()[self._first[cut]])
        return Selection(stretch >= cut, warmup, max(each.trouble for each in found))

    def units(self, influence: Floats, used: Mask) -> Floats:
        own = influence[..., used]
        if self._runs > 1:
            return own.reshape(*own.shape[:-1], -1, self._runs).sum(axis=-2)
        batches = min(BATCHES, own.shape[-1])
        return np.add.reduceat(own, np.arange(batches) * own.shape[-1] // batches, axis=-1)
