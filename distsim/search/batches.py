"""What a search asks for in one round, and what it is told."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.util.arrays import Floats, Integers, Mask

_FARTHEST = 4.0  # mean deviations above the median, beyond which an objective is cut off
_ROUNDING = 1e-13
_TINY = 1e-100  # a smaller difference has no square
_LEAST_SHARE = 0.25  # of its rows, with which a last round is still run
VIOLATION_WEIGHT = 20.0  # of a requirement that is missed, against the objective


class Batch(NamedTuple):
    """Points to simulate on the same streams, and the rows that each gets."""

    points: Floats
    rows: Integers

    def within(self, most_rows: int, fewest_a_point: int) -> Batch | None:
        """Return the batch with as many of its rows as fit, or None if that is too few."""
        total = int(self.rows.sum())
        if total <= most_rows:
            return self
        rows = self.rows * max(most_rows, 0) // total
        is_worthwhile = most_rows >= _LEAST_SHARE * total
        has_enough = (rows[self.rows > 0] >= fewest_a_point).all()
        return Batch(self.points, rows) if is_worthwhile and has_enough else None


class Measured(NamedTuple):
    """The estimates at a batch's points, over (point, output).

    The first output is the objective, signed so that less is better. Each other is the excess over
    a requirement's limit. All are NaN at a point that has failed, or was not simulated.
    """

    points: Floats
    rows: Integers
    values: Floats
    noise: Floats  # a draw of the estimates' errors, or NaN where a single row cannot give one

    @property
    def valid(self) -> Mask:
        """Which points have an estimate of every output."""
        return np.asarray(np.isfinite(self.values).all(axis=1))

    def part(self, selection: slice | Mask) -> Measured:
        """Return what was measured at some of the points."""
        points, rows, values, noise = self
        return Measured(points[selection], rows[selection], values[selection], noise[selection])

    def joined(self, more: Measured) -> Measured:
        """Return what was measured at these points, and then at more."""
        return Measured(*(np.concatenate(arrays) for arrays in zip(self, more, strict=True)))

    def tightened(self, margins: Floats) -> Measured:
        """Return what would have been measured, had each limit been tighter by its margin."""
        return self._replace(values=self.values + np.concatenate([[0], margins]))

    @property
    def varies(self) -> Mask:
        """Which outputs differ among the valid points, by more than rounding."""
        values = self.values[self.valid]
        varies: Mask = np.ptp(values, axis=0) > _ROUNDING * np.abs(values).max(axis=0) + _TINY
        return varies

    def scales(self, earlier: Floats | None = None) -> Floats:
        """Return how much each output varies among the points or, where it does not, earlier."""
        values = self.values[self.valid]
        if earlier is None:
            sizes = np.abs(values).max(axis=0)
            earlier = np.where(sizes > _TINY, sizes, 1.0)
        return np.where(self.varies, values.std(axis=0), earlier)

    def without_cliffs(self) -> Measured:
        """Return it with the worst objectives cut off, since a few would else decide any fit."""
        objectives = self.values[self.valid, 0]
        median = np.median(objectives)
        highest = median + _FARTHEST * np.abs(objectives - median).mean()
        is_cut = self.values[:, 0] > highest
        values = self.values.copy()
        noise = self.noise.copy()
        values[is_cut, 0] = highest
        noise[is_cut, 0] *= 0  # which leaves NaN as it is
        return self._replace(values=values, noise=noise)


def merits(values: Floats, scales: Floats) -> Floats:
    """Return one number for each point's outputs, in which a missed requirement weighs heavily."""
    scaled = values / scales
    combined = scaled[:, 0] + VIOLATION_WEIGHT * scaled[:, 1:].clip(0).sum(axis=1)
    return np.where(np.isnan(combined), np.inf, combined)
