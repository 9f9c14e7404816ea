"""Groups of rows. How far each moves a statistic tells its error, whatever the statistic is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from distsim.expressions.reduction import GROUPS
from distsim.samplers.stretches import Schedule
from distsim.stats import scramblings
from distsim.stats.batching import BATCHES, SEQUENTIAL_WIDENING, Trouble, assess
from distsim.stats.sums import Moments, moments_of
from distsim.streams.quasi.points import SCRAMBLINGS
from distsim.util.arrays import Floats, Integers, Mask

_SUM_GROUPS = 8 * GROUPS  # sums cost so little that they get more groups than sketches do
# A run stops soonest when its groups happen to agree (experiments/coverage/expressions.py).
_WIDENING = 1.08

# For the groups that are used, how far each of all moves some statistics, over (…, policy, group).
Influences = Callable[[Mask], Sequence[Floats]]


class Selection(NamedTuple):
    """The groups that count for an estimate, and what the search for a warm-up found."""

    used: Mask
    warmup: int = 0  # the observations deleted from each run
    trouble: Trouble = Trouble.NONE


class Groups:
    """Independent rows, dealt out in turn. Antithetic twins stay together."""

    independent = True  # whether each row is a replication of its own
    distinct_in_turn = _SUM_GROUPS  # so many consecutive rows are all in different groups

    def __init__(self, widening: float = _WIDENING) -> None:
        self.count = 0
        self.widening = widening  # the factor on the variance, under a target

    def grow(self, rows: int) -> Integers | None:
        """Allow for so many rows. If that changes the groups, return each old one's new number."""
        self.count = min(rows, _SUM_GROUPS)
        return None

    def of(self, rows: Integers, copy: int) -> Integers:
        """Return each row's group, or −1 if it is left out."""
        return rows % _SUM_GROUPS

    @property
    def sketched(self) -> int:
        """The number of a sketch's groups. A group of sums counts with its number modulo this."""
        return min(self.count, GROUPS)

    @property
    def likeness(self) -> int:
        """A number that is the same for the groups of points that can be estimated in one pool."""
        return self.sketched

    def select(self, influences: Influences, count: int) -> Selection:
        """Return which of `count` groups are used for the statistics that have these influences."""
        return Selection(np.ones(count, dtype=bool))

    def units(self, influence: Floats, used: Mask) -> Floats:
        """Return the influences over (…, independent unit), from those over (…, group)."""
        return influence

    def sample(self, influence: Floats, used: Mask, step: Floats | float = 0.0) -> Moments:
        """Return a sample with the standard error that influences over (…, group) imply.

        For a share, `step` is how far one row can move it.
        """
        units = self.units(influence, used)
        return moments_of(units * units.shape[-1])

    def least_spread(self, influence: Floats, step: Floats | float = 0.0) -> Floats | float:
        """Return the least that the sum of the units' squared influences is taken to be."""
        return 0.0


class ScrambledGroups(Groups):
    """The runs of quasi-Monte Carlo, by stage and by their place among each `GROUPS` runs.

    The scramblings are the independent units. Each has eight groups, which are random samples of
    its points, and so vary as groups of plain runs would.
    """

    distinct_in_turn = 0

    def __init__(self) -> None:
        super().__init__(scramblings.WIDENING)
        self._rows = 0

    def grow(self, rows: int) -> Integers | None:
        self._rows = rows
        self.count = rows if rows < GROUPS else GROUPS * scramblings.stage_count(rows)
        return None

    def of(self, rows: Integers, copy: int) -> Integers:
        return GROUPS * scramblings.stage_of(rows) + rows % GROUPS

    @property
    def likeness(self) -> int:
        return self._rows  # on which the least variance depends

    def units(self, influence: Floats, used: Mask) -> Floats:
        return scramblings.by_scrambling(influence, 0)[..., : influence.shape[-1]]

    def _by_stage(self, influence: Floats) -> Floats:
        """Return influences over (…, stage, group). A sketch's are all in one stage."""
        return influence.reshape(*influence.shape[:-1], -1, min(influence.shape[-1], GROUPS))

    def plain_variance(self, influence: Floats) -> Floats:
        """Return the variance that a statistic would have, from as many plain runs."""
        by_group = self._by_stage(influence).sum(axis=-2)
        return moments_of(by_group).variance * by_group.shape[-1]

    def _least_variance(self, influence: Floats, step: Floats | float) -> Floats:
        by_stage = scramblings.by_scrambling(self._by_stage(influence), 0)
        of_one_run = self.plain_variance(influence) / self._rows
        least = scramblings.least_variance(by_stage, of_one_run, self._rows)
        return np.where(least > 0, np.maximum(least, np.square(step) / 4), least)

    def sample(self, influence: Floats, used: Mask, step: Floats | float = 0.0) -> Moments:
        least = self._least_variance(influence, step)
        units = self.units(influence, used)
        sample = scramblings.sample_of(units, least, self.plain_variance(influence))
        is_share = np.any(step)
        return scramblings.tamed(sample) if is_share else sample

    def least_spread(self, influence: Floats, step: Floats | float = 0.0) -> Floats:
        return self._least_variance(influence, step) * (min(self._rows, SCRAMBLINGS) - 1)


class RunGroups(Groups):
    """Equal stretches of each long run, less those of its warm-up."""

    independent = False
    distinct_in_turn = 0

    def __init__(self, schedule: Schedule, runs: int, cut: str | None) -> None:
        super().__init__(SEQUENTIAL_WIDENING)
        self._schedule = schedule
        self._runs = runs
        self._cut = cut  # the rule that finds the warm-up, unless it is fixed
        self._first_rows = np.empty(0, np.int64)  # of each stretch

    def grow(self, rows: int) -> Integers | None:
        before = self._first_rows
        self._first_rows = self._schedule.edges().searchsorted(self._schedule.stretches(rows))
        self.count = len(self._first_rows) * self._runs
        if np.array_equal(before, self._first_rows[: len(before)]):
            return None
        in_first_run = self.of(before, 0)
        return (in_first_run[:, None] + np.arange(self._runs)).ravel()

    def of(self, rows: Integers, copy: int) -> Integers:
        stretch = self._first_rows.searchsorted(rows, side="right") - 1
        return np.where(stretch < 0, -1, stretch * self._runs + copy)

    @property
    def sketched(self) -> int:
        return self.count

    def select(self, influences: Influences, count: int) -> Selection:
        """The warm-up is sought against the statistics of the second half, which it has spared."""
        stretch_of_group = np.arange(count) // self._runs
        second_half = stretch_of_group >= len(self._first_rows) // 2
        assessments = []
        for influence in influences(second_half):
            by_stretch = np.nan_to_num(influence).reshape(len(influence), -1, self._runs)
            series = by_stretch.swapaxes(1, 2)
            assessments.append(assess(series, np.ones(series.shape), self._cut))
        first_used = max(assessment.cut for assessment in assessments)
        trouble = max(assessment.trouble for assessment in assessments)
        warmup = int(self._schedule.edges()[self._first_rows[first_used]])
        return Selection(stretch_of_group >= first_used, warmup, trouble)

    def units(self, influence: Floats, used: Mask) -> Floats:
        """Return the influences of whole runs if there are several, and else those of batches."""
        kept = influence[..., used]
        if self._runs > 1:
            return kept.reshape(*kept.shape[:-1], -1, self._runs).sum(axis=-2)
        stretches = kept.shape[-1]
        batches = min(BATCHES, stretches)
        batch_starts = np.arange(batches) * stretches // batches
        return np.add.reduceat(kept, batch_starts, axis=-1)
