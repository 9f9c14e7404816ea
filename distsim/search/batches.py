"""What a search asks for in one round, and what it is told."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.util.arrays import Floats, Integers, Mask

_FARTHEST = 4.0  # mean deviations above the median, beyond which an objective is cut off
VIOLATION_WEIGHT = 20.0  # of a requirement that is missed, against the objective


class Batch(NamedTuple):
    """Points to simulate on the same streams, and the rows that each gets."""

    points: Floats
    rows: Integers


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
        valid: Mask = np.isfinite(self.values).all(axis=1)
        return valid

    def part(self, selection: slice | Mask) -> Measured:
        """Return what was measured at some of the points."""
        return Measured(*(array[selection] for array in self))

    def scales(self) -> Floats:
        """Return how much each output varies among the points, or a stand-in where it does not."""
        values = self.values[self.valid]
        spreads = values.std(axis=0)
        stand_ins = np.abs(values).max(axis=0) * 1e-6 + 1e-150
        return np.where(np.ptp(values, axis=0) > 0, spreads, stand_ins)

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
