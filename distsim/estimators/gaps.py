"""Means of a metric that only some of a row's runs have observed.

A row's twins and policies share their luck, so whether all of them have a value goes with the
values themselves. A mean over only the complete rows would be biased. So each policy's mean is the
total of all its values over their count, a difference is that of two such means, and the errors
come from the delta method.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsim.estimators.estimate import Estimate, Layout
from distsim.stats.combinations import power_sums
from distsim.stats.sums import Moments, segment_sums, terms
from distsim.util.arrays import Floats, Integers, Mask

# A column's components are the total and the count of its policy's values in a row. A difference
# then has those of the first policy.
_COMPONENTS = 4
_TERMS = terms(_COMPONENTS)
_ROUNDING = 1e-12  # a variance below this share of the plain one is only rounding
_Powers = tuple[Floats, Floats]  # the sums of some squares, and of the cubes


def partly_observed(values: Floats, axes: int | tuple[int, ...]) -> Mask:
    """Return where some values along these axes are missing, but not all."""
    is_missing = np.isnan(values)
    return np.asarray(is_missing.any(axis=axes) & ~is_missing.all(axis=axes))


class Gaps:
    """The running sums of the rows that a column leaves out, though they have some values."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        # Totals are taken about a first value, over (metric, policy), to keep their precision.
        self._centres = np.empty((0, layout.policies))
        self.totals = np.zeros((len(_TERMS), 0, layout.width))  # over (term, metric, column)

    def widen(self, metric_count: int) -> None:
        """Make room for the metrics that have appeared."""
        added = metric_count - len(self._centres)
        if added:
            self._centres = np.pad(self._centres, [(0, added), (0, 0)], constant_values=np.nan)
            self.totals = np.pad(self.totals, [(0, 0), (0, added), (0, 0)])

    def add_positions(self, earlier: int, later: int) -> None:
        """Where the metrics are a curve's positions, put blank ones before and copy the last."""
        added = (earlier, later)
        self._centres = np.pad(self._centres, [added, (0, 0)], "edge")
        self._centres[:earlier] = np.nan
        self.totals = np.pad(self.totals, [(0, 0), added, (0, 0)], "edge")
        self.totals[:, :earlier] = 0.0

    @property
    def counts(self) -> Floats:
        """How many values the rows with gaps have had, over (metric, policy)."""
        counts: Floats = self.totals[2, :, : self._layout.policies]
        return counts

    def parts(self, values: Floats, ends: Integers) -> Floats:
        """Turn values (metric, policy, copy, row) into sums (term, metric, column, segment)."""
        self.widen(len(values))
        parts = np.zeros((*self.totals.shape, len(ends)))
        is_partial = partly_observed(values, (1, 2))
        metrics = np.flatnonzero(is_partial.any(axis=1))
        if len(metrics):
            partial_rows = np.where(is_partial[metrics, None, None], values[metrics], np.nan)
            components = self._components(metrics, partial_rows)
            by_column = components.reshape(_COMPONENTS, -1, values.shape[3])
            sums = segment_sums(by_column, np.zeros(by_column.shape[:2]), ends)
            parts[:, metrics] = sums.reshape(len(sums), len(metrics), -1, len(ends))
        return parts

    def _centres_of(self, metrics: Integers, values: Floats) -> Floats:
        """Return these metrics' centres. One that is still unknown becomes its first value."""
        centres = self._centres[metrics]
        if np.isnan(centres).any():
            in_order = values.swapaxes(2, 3).reshape(*centres.shape, -1)
            first_places = np.isnan(in_order).argmin(axis=2, keepdims=True)
            firsts = np.take_along_axis(in_order, first_places, axis=2)[..., 0]
            centres = np.where(np.isnan(centres), firsts, centres)
            self._centres[metrics] = centres
        return centres

    def _components(self, metrics: Integers, values: Floats) -> Floats:
        """Turn these metrics' values into (component, metric, column, row), NaN if no gap."""
        _, policies, copies, rows = values.shape
        centres = self._centres_of(metrics, values)
        totals = np.nansum(values - centres[..., None, None], axis=2)
        counts = np.count_nonzero(~np.isnan(values), axis=2)

        components = np.zeros((_COMPONENTS, len(metrics), self._layout.width, rows))
        components[:2, :, :policies] = totals, counts
        components[:2, :, policies:] = totals[:, 1:], counts[:, 1:]
        components[2:, :, policies:] = totals[:, :1], counts[:, :1]
        observed = components[1] + components[3]
        expected = np.where(np.arange(self._layout.width) < policies, copies, 2 * copies)
        has_gap = (observed > 0) & (observed < expected[:, None])
        return np.where(has_gap, components, np.nan)

    def extend(self, parts: Floats) -> Floats:
        """Add the sums of segments in order, and return the totals at the end of each."""
        parts[..., 0] += self.totals
        history = parts.cumsum(axis=-1)
        self.totals = history[..., -1].copy()
        return history

    def mend(self, estimate: Estimate, of_complete_rows: Estimate, totals: Floats) -> Estimate:
        """Return the `estimate`, with the columns that have gaps made anew from all their values.

        `of_complete_rows` has the plain means, and `totals` are over (term, metric, column, look).
        """
        with np.errstate(all="ignore"):
            mended = Estimate.of(self.moments(of_complete_rows, totals), self._layout)
        has_gaps = totals[0] > 0
        fields = zip(mended.arrays(), estimate.arrays(), strict=True)
        return Estimate(*(np.where(has_gaps, new, old) for new, old in fields))

    def moments(self, of_complete_rows: Estimate, totals: Floats) -> Moments:
        """Return the moments of every column from all its values, with the arguments of `mend`."""
        layout = self._layout
        policies = slice(layout.policies)
        differences = slice(layout.policies, None)
        centres = np.nan_to_num(self._centres)[..., None]
        with np.errstate(all="ignore"):
            means = _means(of_complete_rows[:, policies], totals[:, :, policies], centres, layout)
            compared = _differences(
                means, of_complete_rows[:, differences], totals[:, :, differences]
            )
            joined = zip(means.influence, compared, strict=True)
            influence = _Influence(*(np.concatenate(pair, axis=1) for pair in joined))
            return influence.moments()


class _Influence(NamedTuple):
    """Estimates, and the sums of the squares and cubes of how far each row moves them."""

    rows: Floats
    value: Floats
    squares: Floats
    cubes: Floats
    plain: Floats  # the variance that the estimate would have from independent runs

    def moments(self) -> Moments:
        """Return a sample with the standard error and the skewness that they imply."""
        n = self.rows
        variance = np.where(n > 1, n**2 * self.squares / (n - 1), np.nan)
        variance[variance <= _ROUNDING * n * self.plain] = 0.0
        skewness = n**4 * self.cubes / ((n - 1) * (n - 2) * variance**1.5)
        skewness = np.where(np.isfinite(skewness), skewness, 0.0)
        return Moments(n, self.value, variance, skewness, n - 1, n * self.plain)


class _Means(NamedTuple):
    """Each policy's mean, with how a row's values weigh in it."""

    influence: _Influence
    of_complete_row: Floats  # the weight of a complete row's mean
    of_total: Floats  # and those of the two components of any other row
    of_count: Floats


def _means(complete: Estimate, totals: Floats, centres: Floats, layout: Layout) -> _Means:
    """Return the mean of all of each policy's values."""
    gap_rows, gap_total, gap_count = totals[:3]
    complete_count = layout.copies * complete.n
    count = complete_count + gap_count
    base = np.where(complete.n > 0, complete.value, centres)
    mean = base + (gap_total + gap_count * (centres - base)) / count

    weight = layout.copies / count
    of_total = 1 / count
    of_count = (centres - mean) / count
    squares, cubes = _powers_about(mean, complete)
    gap_squares, gap_cubes = _powers_of_sum(totals, [of_total, of_count, 0.0, 0.0])
    of_one_run = layout.copies * np.nan_to_num(complete.plain) + (base - mean) ** 2
    influence = _Influence(
        rows=complete.n + gap_rows,
        value=mean,
        squares=weight**2 * squares + gap_squares,
        cubes=weight**3 * cubes + gap_cubes,
        plain=complete_count * of_one_run / count**2 + gap_squares,
    )
    return _Means(influence, weight, of_total, of_count)


def _differences(means: _Means, complete: Estimate, totals: Floats) -> _Influence:
    """Return each later policy's mean less the first's."""
    later = _Influence(*(array[:, 1:] for array in means.influence))
    first = _Influence(*(array[:, :1] for array in means.influence))
    difference = later.value - first.value
    later_weights = [means.of_total[:, 1:], means.of_count[:, 1:]]
    first_weights = [-means.of_total[:, :1], -means.of_count[:, :1]]
    gap_squares, gap_cubes = _powers_of_sum(totals, [*later_weights, *first_weights])

    # A complete row moves the difference by u·a − v·b, where a and b are its distances from the two
    # means. The sums of a − b, of a and of b give its square exactly, and its cube nearly.
    u = means.of_complete_row[:, 1:]
    v = means.of_complete_row[:, :1]
    paired_squares, paired_cubes = _powers_about(difference, complete)
    later_squares, later_cubes = _powers_of_sum(totals, [*later_weights, 0.0, 0.0])
    first_squares, first_cubes = _powers_of_sum(totals, [0.0, 0.0, *first_weights])
    squares = u * v * paired_squares + gap_squares
    squares += (1 - v / u) * (later.squares - later_squares)
    squares += (1 - u / v) * (first.squares - first_squares)
    of_later = (later.squares - later_squares) / u**2, (later.cubes - later_cubes) / u**3
    of_first = (first.squares - first_squares) / v**2, (first.cubes + first_cubes) / v**3
    aab, abb = _mixed_cubes(of_later, of_first, (paired_squares, paired_cubes))
    cubes = u**3 * of_later[1] - 3 * u * v * (u * aab - v * abb) - v**3 * of_first[1] + gap_cubes
    rows = np.minimum(later.rows, first.rows)
    return _Influence(rows, difference, squares, cubes, later.plain + first.plain)


def _mixed_cubes(of_a: _Powers, of_b: _Powers, of_difference: _Powers) -> tuple[Floats, Floats]:
    """Return the sums of a²b and of ab², from the powers of a, of b and of a − b.

    Their difference is exact. Their sum takes each of a and b to follow the other along a line,
    which is so if they are independent, and if they move as one.
    """
    (aa, aaa), (bb, bbb) = of_a, of_b
    ab = (aa + bb - of_difference[0]) / 2
    total = np.where(aa > 0, ab / aa * aaa, 0.0) + np.where(bb > 0, ab / bb * bbb, 0.0)
    difference = (aaa - bbb - of_difference[1]) / 3
    return (total + difference) / 2, (total - difference) / 2


def _powers_about(centre: Floats, sample: Estimate) -> _Powers:
    """Return the sums of the squares and of the cubes of a sample's distances from a centre."""
    n = sample.n
    variance = np.where(n > 1, sample.variance, 0.0)
    squares = (n - 1) * variance
    cubes = np.where(n > 2, sample.skewness * (n - 1) * (n - 2) * variance**1.5 / n, 0.0)
    shift = np.where(n > 0, sample.value - centre, 0.0)
    return squares + n * shift**2, cubes + 3 * shift * squares + n * shift**3


def _powers_of_sum(totals: Floats, weights: Sequence[Floats | float]) -> _Powers:
    """Return the sums of the squares and of the cubes of the components' weighted sum."""
    _, _, squares, cubes = power_sums(totals, weights)
    return squares, cubes
