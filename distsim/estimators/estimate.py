"""Estimates with their intervals, in arrays over (metric, column, checkpoint or sweep point)."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import EllipsisType
from typing import Self

import numpy as np

from distsim.samplers.groups import RunGroup
from distsim.stats.intervals import arms
from distsim.stats.sums import Moments
from distsim.util.arrays import Array, Floats, Mask

_AxisIndex = int | slice | list[int] | Array | EllipsisType | None
_CANCELLED = 1e-20  # a variance below this share of the plain one is only rounding


@dataclass(frozen=True)
class Layout:
    """Each metric has a column for each policy, and then one for each difference from the first."""

    policies: int
    group: RunGroup  # the runs that make one row of each policy
    confidence: float
    sequential: bool  # the run stops on its intervals, which must allow for that
    interval: str = "auto"
    parts: int = 1  # the columns of a single policy, such as its sensitivity indices

    @property
    def copies(self) -> int:
        """The number of runs in one row of each policy."""
        return self.group.size

    @property
    def scenarios(self) -> int:
        """The number of scenarios at one sweep point: each copy under each policy."""
        return self.policies * self.group.size

    @property
    def skewed(self) -> bool:
        """Whether the intervals are Willink's, which allow for skewness."""
        if self.interval == "auto":
            return self.sequential
        return self.interval == "willink"

    @property
    def policy_columns(self) -> int:
        """The number of columns that are no differences."""
        return self.policies * self.parts

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.policy_columns + self.policies - 1

    @property
    def targeted(self) -> slice:
        """The columns that targets are about: the differences, if there are any."""
        first = self.policies if self.policies > 1 else 0
        return slice(first, self.width)

    @cached_property
    def levels(self) -> Floats:
        """Each column's confidence. By Bonferroni's inequality the differences hold jointly."""
        differences = self.policies - 1
        joint = 1 - (1 - self.confidence) / max(differences, 1)
        return np.array([[self.confidence]] * self.policy_columns + [[joint]] * differences)


@dataclass(frozen=True)
class Estimate:
    """Estimates and their intervals, as arrays of one shape. Too few observations give NaN."""

    n: Floats
    value: Floats
    below: Floats  # how far the interval reaches on each side
    above: Floats
    variance: Floats  # n times that of the value
    plain: Floats  # what that would be without variance reduction, for the same work
    skewness: Floats
    unsettled: Floats  # above zero where the interval cannot be trusted yet, however narrow
    exact: Floats  # above zero where an interval of no width is a true one, as on an atom

    @classmethod
    def of(cls, sample: Moments, layout: Layout) -> Estimate:
        """Return the means of samples over (metric, column, …), with their intervals."""
        cancelled = sample.variance <= _CANCELLED * sample.plain
        cancelled[:, : layout.targeted.start] = False
        sample = replace(sample, variance=np.where(cancelled, 0.0, sample.variance))
        below, above = arms(sample, layout.levels, skewed=layout.skewed)
        return cls(
            n=sample.n,
            value=sample.mean,
            below=below,
            above=above,
            variance=sample.variance,
            plain=sample.plain,
            skewness=sample.skewness,
            unsettled=np.zeros(below.shape),
            exact=np.zeros(below.shape),
        )

    def arrays(self) -> list[Floats]:
        """Return its fields in their order."""
        return list(vars(self).values())

    def __getitem__(self, index: _AxisIndex | tuple[_AxisIndex, ...]) -> Self:
        return type(self)(*(array[index] for array in self.arrays()))

    def variables(self, *, compared: bool) -> dict[str, Array]:
        """Return what a subclass adds to the summary or, if `compared`, to the differences."""
        return {}

    @property
    def half_width(self) -> Floats:
        return (self.below + self.above) / 2

    @property
    def stderr(self) -> Floats:
        return np.sqrt(self.variance / np.maximum(self.n, 1))

    @property
    def variance_ratio(self) -> Floats:
        """The factor that variance reduction has gained."""
        with np.errstate(all="ignore"):
            return self.plain / self.variance

    def certain(self, twins: Mask) -> Mask:
        """Return where targeted columns truly have no variance, and hide no rare event.

        That is so in `twins`, the policies that repeat the first; with one policy, where variance
        reduction has cancelled it all; and wherever the estimate is exact.
        """
        explained = twins if len(twins) else self.plain > 0
        return (self.variance == 0) & (explained | (self.exact > 0))

    def drop_intervals(self, points: Mask) -> None:
        """Mark the intervals at these points as unknown."""
        for array in (self.variance, self.below, self.above):
            array[..., points] = np.nan


def blank_fields(metrics: int, columns: int, count: int) -> Floats:
    """Return the fields of estimates that have no observation, over (field, metric, column, …)."""
    table = np.full((len(fields(Estimate)), metrics, columns, count), np.nan)
    table[0] = 0  # the counts
    return table
