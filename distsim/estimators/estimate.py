"""Estimates with their intervals, in arrays over (metric, column, checkpoint or sweep point)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from distsim.arrays import Floats, Mask
from distsim.stats.intervals import arms
from distsim.stats.sums import Moments


@dataclass(frozen=True)
class Layout:
    """Each metric has a column for each policy, and then one for each difference from the first."""

    policies: int
    copies: int  # of each policy's rows: antithetic twins, or long runs
    confidence: float
    sequential: bool  # the run stops on its intervals, which must allow for that
    interval: str = "auto"
    parts: int = 1  # the columns of a single policy, such as its sensitivity indices

    @property
    def skewed(self) -> bool:
        """Whether the intervals are Willink's."""
        return self.sequential if self.interval == "auto" else self.interval == "willink"

    @property
    def own(self) -> int:
        """The columns that are no differences."""
        return self.policies * self.parts

    @property
    def width(self) -> int:
        return self.own + self.policies - 1

    @property
    def targeted(self) -> slice:
        """The columns that targets are about: the differences, if there are any."""
        return slice(self.policies if self.policies > 1 else 0, self.width)

    @cached_property
    def levels(self) -> Floats:
        """Each column's confidence. By Bonferroni's inequality the differences hold jointly."""
        joint = 1 - (1 - self.confidence) / max(self.policies - 1, 1)
        return np.array([[self.confidence]] * self.own + [[joint]] * (self.policies - 1))


@dataclass(frozen=True)
class Estimate:
    """What has too few observations is NaN."""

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
        cancelled = sample.variance <= 1e-20 * sample.plain  # all but rounding errors
        cancelled[:, : layout.targeted.start] = False
        sample = replace(sample, variance=np.where(cancelled, 0.0, sample.variance))
        below, above = arms(sample, layout.levels, skewed=layout.skewed)
        spread = sample.variance, sample.plain, sample.skewness
        return cls(sample.n, sample.mean, below, above, *spread, *np.zeros((2, *below.shape)))

    def arrays(self) -> list[Floats]:
        """Return its fields in their order."""
        return list(vars(self).values())

    def __getitem__(self, index: Any) -> Estimate:
        return Estimate(*(field[index] for field in vars(self).values()))

    @property
    def half_width(self) -> Floats:
        return (self.below + self.above) / 2

    @property
    def stderr(self) -> Floats:
        return np.sqrt(self.variance / np.maximum(self.n, 1))

    @property
    def variance_ratio(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.plain / self.variance

    def certain(self, twins: Mask) -> Mask:
        """Of targeted columns: where no variance is no rare event that has yet to happen.

        That is so in `twins`, the policies that repeat the first, or where it is all cancelled.
        """
        return (self.variance == 0) & ((twins if len(twins) else self.plain > 0) | (self.exact > 0))

    def drop_intervals(self, points: Mask) -> None:
        for field in (self.variance, self.below, self.above):
            field[..., points] = np.nan
