"""The estimates in all categories, and the one row that stands for them in the summary."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.estimators.profiles import Profile, summary_of
from distsim.util.arrays import Array, Floats, Mask

_EXACT_IN_FLOAT = 2.0**53
RARE = 0.01  # a category is rare if it is at most this share as common as the commonest


@dataclass(frozen=True, kw_only=True)
class CategoryProfile(Profile):
    """A statistic by group at one sweep point. Its positions are the categories' labels."""

    presence: Floats  # over (column, category): how common each is, on any scale
    rows: Floats  # over (column,): those that observed any category, if that is known
    waits: bool  # whether the run goes on until its intervals are narrow

    @staticmethod
    def coordinate(positions: Array) -> Array:
        """Return the labels, as integers if all are whole numbers."""
        if positions.dtype == object or (np.abs(positions) >= _EXACT_IN_FLOAT).any():
            return positions
        whole = positions.astype(np.int64)
        return whole if (whole == positions).all() else positions

    def without_groups(self) -> Self:
        """Return it with no positions, for a point at which nothing was observed."""
        return replace(
            self,
            positions=self.positions[:0],
            estimate=self.estimate[:, :0],
            extras={name: array[..., :0] for name, array in self.extras.items()},
            presence=self.presence[:, :0],
        )

    @property
    def rare(self) -> Mask:
        """The categories that no target waits for, as ever rarer ones may come without end."""
        presence = np.where(np.isnan(self.estimate.value), 0.0, self.presence)
        return (presence > 0) & (presence <= RARE * presence.max(axis=1, keepdims=True))

    @property
    def counted(self) -> Mask:
        """The categories that the summary is about. An unbounded one counts if the run waits."""
        common = ~np.isnan(self.estimate.value) & ~self.rare
        if self.waits:
            return common
        bounded = common & np.isfinite(self.estimate.half_width)
        return np.where(bounded.any(axis=1, keepdims=True), bounded, common)

    @cached_property
    def summary(self) -> Estimate:
        """Over (column,): the largest estimate that counts, with the widest interval that does."""
        if self.elsewhere and not len(self.positions):
            return self.elsewhere.summary
        counts = self.counted
        counted = Estimate(*(np.where(counts, array, np.nan) for array in self.estimate.arrays()))
        counted = replace(counted, n=np.nan_to_num(counted.n))
        summary = summary_of(counted)
        below, above = _widest_about_largest(counted, summary.half_width)
        n = np.maximum(summary.n, self.rows * (summary.n > 0))
        growth = n / np.maximum(summary.n, 1)
        return replace(
            summary,
            n=n,
            variance=summary.variance * growth,
            plain=summary.plain * growth,
            below=below,
            above=above,
            unsettled=self.estimate.unsettled.max(axis=1),
            exact=np.where(counts, self.estimate.exact, 1.0).min(axis=1) * (summary.n > 0),
        )


def _widest_about_largest(estimate: Estimate, half_width: Floats) -> tuple[Floats, Floats]:
    """Return how far an interval of this half-width reaches below and above the largest estimate.

    It holds that estimate's own interval, and reaches no further than the categories' do together,
    so that a share's stays between 0 and 1.
    """
    places = np.nan_to_num(np.abs(estimate.value), nan=-1).argmax(axis=1)
    largest = estimate[np.arange(len(places)), places]
    with np.errstate(invalid="ignore"):
        most_below = largest.value - np.fmin.reduce(estimate.value - estimate.below, axis=1)
        most_above = np.fmax.reduce(estimate.value + estimate.above, axis=1) - largest.value
        below = largest.below + half_width - largest.half_width
        below = np.clip(below, 2 * half_width - most_above, most_below)
        above = 2 * half_width - below
    is_unbounded = np.isinf(estimate.half_width).any(axis=1)
    return np.where(is_unbounded, most_below, below), np.where(is_unbounded, most_above, above)
