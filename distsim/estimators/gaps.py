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

    def parts(self, values: Floats, ends: Integers) -> Floats:
        """Turn values (metric, policy, copy, row) into sums (term, metric, column, segment)."""
        self.widen(len(values))
        parts = np.zeros((*self.totals.shape, len(ends)))
        origin = np.zeros((_COMPONENTS, self._layout.width))
        is_partial = partly_observed(values, (1, 2))
        for metric in np.flatnonzero(is_partial.any(axis=1)).tolist():
            partial_rows = np.where(is_partial[metric], values[metric], np.nan)
            parts[:, metric] = segment_sums(self._components(metric, partial_rows), origin, ends)
        return parts

    def _components(self, metric: int, values: Floats) -> Floats:
        """Turn values over (policy, copy, row) into (component, column, row), NaN if no gap."""
        policies, copies, rows = values.shape
        centres = self._centres[metric]
        for policy in np.flatnonzero(np.isnan(centres)):
            in_order = values[policy].T.ravel()
            centres[policy] = in_order[np.isnan(in_order).argmin()]
        totals = np.nansum(values - centres[:, None, None], axis=1)
        counts = np.count_nonzero(~np.isnan(values), axis=1)

        components = np.zeros((_COMPONENTS, self._layout.width, rows))
        components[:2, :policies] = totals, counts
        components[:2, policies:] = totals[1:], counts[1:]
        components[2:, policies:] = totals[:1], counts[:1]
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
            mended = Estimate.of(influence.moments(), layout)
        has_gaps = totals[0] > 0
        fields = zip(mended.arrays(), estimate.arrays(), strict=True)
        return Estimate(*(np.where(has_gaps, new, old) for new, old in fields))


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
    cubes = (u * v) ** 1.5 * paired_cubes + gap_cubes
    cubes += (1 - (v / u) ** 1.5) * (later.cubes - later_cubes)
    cubes += (1 - (u / v) ** 1.5) * (-first.cubes - first_cubes)
    rows = np.minimum(later.rows, first.rows)
    return _Influence(rows, difference, squares, cubes, later.plain + first.plain)


def _powers_about(centre: Floats, sample: Estimate) -> tuple[Floats, Floats]:
    """Return the sums of the squares and of the cubes of a sample's distances from a centre."""
    n = sample.n
    variance = np.where(n > 1, sample.variance, 0.0)
    squares = (n - 1) * variance
    cubes = np.where(n > 2, sample.skewness * (n - 1) * (n - 2) * variance**1.5 / n, 0.0)
    shift = np.where(n > 0, sample.value - centre, 0.0)
    return squares + n * shift**2, cubes + 3 * shift * squares + n * shift**3


def _powers_of_sum(totals: Floats, weights: Sequence[Floats | float]) -> tuple[Floats, Floats]:
    """Return the sums of the squares and of the cubes of the components' weighted sum."""
    _, _, squares, cubes = power_sums(totals, weights)
    return squares, cubes
