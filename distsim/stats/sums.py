"""Running sums whose bits do not depend on how the rows were divided into blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Moments:
    """Sample moments, in arrays of one shape. What has too few observations is NaN."""

    n: Floats
    mean: Floats
    variance: Floats
    skewness: Floats

    @property
    def stderr(self) -> Floats:
        return np.sqrt(self.variance / np.maximum(self.n, 1))

    def __getitem__(self, index: object) -> Moments:
        return Moments(*(field[index] for field in vars(self).values()))

    def reshape(self, *shape: int) -> Moments:
        return Moments(*(field.reshape(shape) for field in vars(self).values()))


class Sums:
    """Counts and the first three power sums of several columns, NaN left out.

    Powers are taken about each column's first observation. An offset of 10⁹ thus costs the variance
    no digits, and a constant column sums to exactly zero.
    """

    __slots__ = ("origin", "totals")

    def __init__(self, columns: int = 0) -> None:
        self.origin = np.full(columns, np.nan)
        self.totals = np.zeros((4, columns))

    def widen(self, columns: int) -> None:
        """Append columns in which nothing has been observed yet."""
        if more := columns - len(self.origin):
            self.origin = np.concatenate([self.origin, np.full(more, np.nan)])
            self.totals = np.concatenate([self.totals, np.zeros((4, more))], axis=1)

    def add(self, values: Floats, ends: Integers) -> Floats:
        """Add `values` (column, row) in segments; return the totals at each segment's end.

        Each segment is summed by itself and the segments in order, so the same `ends` give the
        same bits whether they come in one call or in many.
        """
        missing = np.isnan(values)
        if np.isnan(self.origin).any():
            first = values[np.arange(len(values)), missing.argmin(axis=1)]
            self.origin = np.where(np.isnan(self.origin), first, self.origin)
        starts = np.concatenate([[0], ends[:-1]])
        parts = np.empty((*self.totals.shape, len(ends)))
        with np.errstate(over="ignore", invalid="ignore"):
            deviations = np.ascontiguousarray(values - self.origin[:, None])
            parts[0] = ends - starts
            if missing.any():
                deviations[missing] = 0.0
                parts[0] -= np.add.reduceat(missing, starts, axis=1, dtype=np.int64)
            power = deviations * deviations
            parts[1] = np.add.reduceat(deviations, starts, axis=1)
            parts[2] = np.add.reduceat(power, starts, axis=1)
            power *= deviations
            parts[3] = np.add.reduceat(power, starts, axis=1)
            parts[:, :, 0] += self.totals
            history = parts.cumsum(axis=2)
        self.totals = history[:, :, -1].copy()
        return history


def moments(totals: Floats, origin: Floats) -> Moments:
    """The moments that `Sums.totals` describe; `origin` broadcasts against each of the four."""
    n, first, second, third = totals
    with np.errstate(all="ignore"):
        shift = first / n
        squares = np.maximum(second - first * shift, 0.0)
        cubes = third - shift * (3 * second - 2 * first * shift)
        variance = np.where(n > 1, squares / (n - 1), np.nan)
        skewness = n * cubes / ((n - 1) * (n - 2) * variance * np.sqrt(variance))
    return Moments(n, origin + shift, variance, np.where(np.isfinite(skewness), skewness, 0.0))
