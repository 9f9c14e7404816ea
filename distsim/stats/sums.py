"""Running sums whose bits do not depend on how the rows were divided into blocks."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from distsim.util.arrays import Array, Floats, Integers, Mask

_POWERS = range(4)  # for the count, the mean, the variance and the skewness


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
        """The standard error of the mean."""
        return np.sqrt(self.variance / np.maximum(self.n, 1))

    def __getitem__(self, index: Any) -> Moments:
        """Return the moments with every array indexed alike, by any index that NumPy takes."""
        return Moments(*(field[index] for field in vars(self).values()))

    def reshape(self, *shape: int) -> Moments:
        """Return the moments with every array in this shape."""
        return Moments(*(np.reshape(field, shape) for field in vars(self).values()))


@functools.cache
def terms(components: int) -> list[tuple[int, ...]]:
    """Return the products of up to three components, by their indices: (), (0,), (0, 0), …

    This is the order in which their sums are kept. The empty product sums to the count.
    """
    products: list[tuple[int, ...]] = []
    for degree in _POWERS:
        products.extend(itertools.combinations_with_replacement(range(components), degree))
    return products


def power_terms(components: int) -> list[int]:
    """Return the positions in `terms` of the first component's powers, from 0 to 3."""
    return [terms(components).index((0,) * power) for power in _POWERS]


def _has_several_components(values: Floats, origin: Floats) -> Mask:
    """Return the columns in which some component after the first is not zero."""
    return np.asarray(values[1:].any(axis=(0, 2)) | origin[1:].any(axis=0))


def segment_sums(values: Floats, origin: Floats, ends: Integers) -> Floats:
    """Return the sums (term, column, segment) of `values` (component, column, row) about `origin`.

    The segments are runs of rows, which stop at `ends`. A row with a NaN is left out of its column.
    """
    components, columns, _ = values.shape
    if components == 1:
        return _sums_of_all_terms(values, origin, ends)
    several = _has_several_components(values, origin)
    if several.all():
        return _sums_of_all_terms(values, origin, ends)

    # For speed: columns with one component alone, as those of the controls themselves are, have
    # few sums that are not zero.
    single = ~several
    sums = np.zeros((len(terms(components)), columns, len(ends)))
    powers_of_single = np.ix_(np.array(power_terms(components)), np.flatnonzero(single))
    sums[powers_of_single] = _sums_of_all_terms(values[:1, single], origin[:1, single], ends)
    sums[:, several] = _sums_of_all_terms(values[:, several], origin[:, several], ends)
    return sums


def _sums_of_all_terms(values: Floats, origin: Floats, ends: Integers) -> Floats:
    """Return the sum of every product in `terms`, with the arguments and axes of `segment_sums`."""
    components, columns, _ = values.shape
    starts = np.concatenate([[0], ends[:-1]])
    position = {term: index for index, term in enumerate(terms(components))}
    sums = np.zeros((len(position), columns, len(ends)))
    with np.errstate(over="ignore", invalid="ignore"):
        deviations = np.ascontiguousarray(values - origin[..., None])
        sums[0] = ends - starts
        missing = np.isnan(deviations).any(axis=0)
        if missing.any():
            deviations[:, missing] = 0.0
            sums[0] -= np.add.reduceat(missing, starts, axis=1, dtype=np.int64)
        # The loops are nested so that each product of two is formed once.
        for i in range(components):
            sums[position[i,]] = np.add.reduceat(deviations[i], starts, axis=1)
            for j in range(i, components):
                pair = deviations[i] * deviations[j]
                sums[position[i, j]] = np.add.reduceat(pair, starts, axis=1)
                for k in range(j, components):
                    sums[position[i, j, k]] = np.add.reduceat(pair * deviations[k], starts, axis=1)
    return sums


class Sums:
    """Counts and power sums up to the third of several columns, rows with NaN left out.

    A column has one component, or `depth` of them, of which an estimator takes a linear
    combination. Powers are taken about the first observation, the `origin`. An offset of 10⁹ thus
    costs the variance no digits, and a constant column sums to exactly zero.
    """

    __slots__ = ("origin", "totals")

    def __init__(self, columns: int = 0, depth: int = 1) -> None:
        self.origin = np.full((depth, columns), np.nan)  # over (component, column)
        self.totals = np.zeros((len(terms(depth)), columns))  # over (term, column)

    @classmethod
    def of(cls, *components: Floats) -> Sums:
        """Return the sums of one column, given the observations of each of its components."""
        sums = cls(columns=1, depth=len(components))
        values = np.array(components)[:, None]
        one_segment = np.array([len(components[0])])
        sums.extend(sums.parts(values, one_segment))
        return sums

    def widen(self, columns: int) -> None:
        """Append columns in which nothing has been observed yet, until there are so many."""
        depth, present = self.origin.shape
        if columns != present:
            empty = Sums(columns - present, depth)
            self.origin = np.concatenate([self.origin, empty.origin], axis=1)
            self.totals = np.concatenate([self.totals, empty.totals], axis=1)

    def parts(self, values: Floats, ends: Integers) -> Floats:
        """Return the sums of each segment of `values` (component, column, row), for `extend`.

        A column that has no origin yet takes its first complete row as one.
        """
        has_no_origin = np.isnan(self.origin).any(axis=0)
        if has_no_origin.any():
            first_complete_row = np.isnan(values).any(axis=0).argmin(axis=1)
            columns = np.arange(len(first_complete_row))
            first_values = values[:, columns, first_complete_row]
            self.origin = np.where(has_no_origin, first_values, self.origin)
        return segment_sums(values, self.origin, ends)

    def extend(self, parts: Floats) -> Floats:
        """Add the sums of segments in order, and return the totals at the end of each.

        Both arrays are over (term, column, segment). The first segment of `parts` is overwritten.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            parts[:, :, 0] += self.totals
            history = parts.cumsum(axis=2)
        self.totals = history[:, :, -1].copy()
        return history


def moments(totals: Iterable[Any], origin: Floats | float) -> Moments:
    """Return the moments of one component, from the sums of its powers 0 to 3 about `origin`."""
    n, deviations, squares, cubes = totals
    with np.errstate(all="ignore"):
        shift = deviations / n  # from the origin to the mean
        central_squares = np.maximum(squares - deviations * shift, 0.0)
        central_cubes = cubes - shift * (3 * squares - 2 * deviations * shift)
        df = n - 1
        variance = np.where(n > 1, central_squares / df, np.nan)
        skewness = n * central_cubes / (df * (n - 2) * variance * np.sqrt(variance))
    skewness = np.where(np.isfinite(skewness), skewness, 0.0)
    return Moments(n, origin + shift, variance, skewness, df, plain=variance)


def moments_of(values: Floats) -> Moments:
    """Return the moments of the values along their last axis."""
    deviations = values - values[..., :1]
    squares = deviations * deviations
    totals = [
        np.full(values.shape[:-1], float(values.shape[-1])),
        deviations.sum(axis=-1),
        squares.sum(axis=-1),
        (squares * deviations).sum(axis=-1),
    ]
    return moments(totals, origin=values[..., 0])


def against_first(combine: np.ufunc, by_policy: Array, members: int = 1) -> Array:
    """Return each policy's values, and then those of each later one combined with the first's.

    Along the first axis each policy has so many `members`, which are taken each by itself.
    """
    if len(by_policy) == members:
        return by_policy.copy(order="K")
    policies = by_policy.reshape(-1, members, *by_policy.shape[1:]) if members > 1 else by_policy
    combined = combine(policies[1:], policies[:1])
    return np.concatenate([by_policy, combined.reshape(-1, *by_policy.shape[1:])])


def with_differences(by_policy: Floats, members: int = 1) -> Floats:
    """Return each policy's values, and then those of each later one less the first's."""
    return against_first(np.subtract, by_policy, members)
