"""Running sums whose bits do not depend on how the rows were divided into blocks."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from distsim.arrays import Floats, Integers, Mask


@dataclass(frozen=True)
class Moments:
    """Sample moments, in arrays of one shape. What has too few observations is NaN."""

    n: Floats
    mean: Floats
    variance: Floats  # n times that of the mean
    skewness: Floats
    df: Floats  # the degrees of freedom of the variance
    plain: Floats  # the variance of plain simulation, for the same work

    @property
    def stderr(self) -> Floats:
        return np.sqrt(self.variance / np.maximum(self.n, 1))

    def __getitem__(self, index: Any) -> Moments:
        return Moments(*(field[index] for field in vars(self).values()))

    def reshape(self, *shape: int) -> Moments:
        return Moments(*(np.reshape(field, shape) for field in vars(self).values()))


@functools.cache
def terms(depth: int) -> list[tuple[int, ...]]:
    """The products of up to three of `depth` components, by their indices: (), (0,), (0, 0), …"""
    choose = itertools.combinations_with_replacement
    return [term for degree in range(4) for term in choose(range(depth), degree)]


def _has_later(values: Floats, origin: Floats) -> Mask:
    """The columns in which some component after the first is not zero."""
    return np.asarray(values[1:].any(axis=(0, 2)) | origin[1:].any(axis=0))


def segment_sums(values: Floats, origin: Floats, ends: Integers) -> Floats:
    """The sums (term, column, segment) of `values` (component, column, row) about `origin`."""
    starts = np.concatenate([[0], ends[:-1]])
    place = {term: i for i, term in enumerate(terms(len(values)))}
    parts = np.zeros((len(place), values.shape[1], len(ends)))
    if len(values) > 1 and not (more := _has_later(values, origin)).all():
        # Columns with one component alone, as controls' own are, have few sums that are not zero.
        own = np.array([[place[(0,) * power]] for power in range(4)]), np.flatnonzero(~more)
        parts[own] = segment_sums(values[:1, ~more], origin[:1, ~more], ends)
        parts[:, more] = segment_sums(values[:, more], origin[:, more], ends)
        return parts
    with np.errstate(over="ignore", invalid="ignore"):
        x = np.ascontiguousarray(values - origin[..., None])
        parts[0] = ends - starts
        if (missing := np.isnan(x).any(axis=0)).any():
            x[:, missing] = 0.0
            parts[0] -= np.add.reduceat(missing, starts, axis=1, dtype=np.int64)
        for i in range(len(x)):
            parts[place[i,]] = np.add.reduceat(x[i], starts, axis=1)
            for j in range(i, len(x)):
                pair = x[i] * x[j]
                parts[place[i, j]] = np.add.reduceat(pair, starts, axis=1)
                for k in range(j, len(x)):
                    parts[place[i, j, k]] = np.add.reduceat(pair * x[k], starts, axis=1)
    return parts


class Sums:
    """Counts and power sums up to the third of several columns, rows with NaN left out.

    A column has one component, or several of which an estimator takes a linear combination. Powers
    are taken about the first observation. An offset of 10⁹ thus costs the variance no digits, and
    a constant column sums to exactly zero.
    """

    __slots__ = ("origin", "totals")

    def __init__(self, columns: int = 0, depth: int = 1) -> None:
        self.origin = np.full((depth, columns), np.nan)
        self.totals = np.zeros((len(terms(depth)), columns))

    @classmethod
    def of(cls, *components: Floats) -> Sums:
        """The sums of one column."""
        sums = cls(1, len(components))
        sums.extend(sums.parts(np.array(components)[:, None], np.array([len(components[0])])))
        return sums

    def widen(self, columns: int) -> None:
        """Append columns in which nothing has been observed yet."""
        if more := columns - self.origin.shape[1]:
            new = Sums(more, len(self.origin))
            self.origin = np.concatenate([self.origin, new.origin], axis=1)
            self.totals = np.concatenate([self.totals, new.totals], axis=1)

    def parts(self, values: Floats, ends: Integers) -> Floats:
        """The sums of each segment of `values` (component, column, row), to be added next."""
        if (unset := np.isnan(self.origin).any(axis=0)).any():
            first = np.isnan(values).any(axis=0).argmin(axis=1)
            self.origin = np.where(unset, values[:, np.arange(len(first)), first], self.origin)
        return segment_sums(values, self.origin, ends)

    def extend(self, parts: Floats) -> Floats:
        """Add segments in order, and return the totals at the end of each."""
        with np.errstate(over="ignore", invalid="ignore"):
            parts[:, :, 0] += self.totals
            history = parts.cumsum(axis=2)
        self.totals = history[:, :, -1].copy()
        return history


def moments(totals: Any, origin: Floats) -> Moments:
    """The moments of one component, from its four totals and its origin."""
    n, first, second, third = totals
    with np.errstate(all="ignore"):
        shift = first / n
        squares = np.maximum(second - first * shift, 0.0)
        cubes = third - shift * (3 * second - 2 * first * shift)
        variance = np.where(n > 1, squares / (n - 1), np.nan)
        skewness = n * cubes / ((n - 1) * (n - 2) * variance * np.sqrt(variance))
    skewness = np.where(np.isfinite(skewness), skewness, 0.0)
    return Moments(n, origin + shift, variance, skewness, n - 1, variance)


def moments_of(x: Floats) -> Moments:
    """The moments along the last axis."""
    deviations = x - x[..., :1]
    squares = deviations * deviations
    count = np.full(x.shape[:-1], float(x.shape[-1]))
    powers = (each.sum(axis=-1) for each in (deviations, squares, squares * deviations))
    return moments([count, *powers], x[..., 0])


def with_differences(x: Floats) -> Floats:
    """Each policy's values, and then those of each later one less the first's."""
    return np.concatenate([x, x[1:] - x[:1]])
