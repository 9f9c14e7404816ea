"""The distribution that a sketch describes: its quantiles, and their intervals."""

from __future__ import annotations

import math

import numpy as np

from distsim.stats.sketch import Sketch, is_round
from distsim.util.arrays import Array, Floats, Mask


def _lower_rank(n: int, p: float, error: float) -> int:
    """Return the greatest k for which P(fewer than k of n values lie below the p-quantile) ≤ error.

    It is found by bisection.
    """
    from scipy.special import betainc

    low = 0
    high = n + 1
    while high - low > 1:
        k = (low + high) // 2
        if betainc(n - k + 1, k, 1 - p) <= error:
            low = k
        else:
            high = k
    return low


def order_statistics(n: int, p: float, confidence: float) -> tuple[int, int]:
    """Return the ranks that bound the p-quantile of n independent values.

    The ranks 0 and n + 1 mean that there is no bound.
    """
    error = (1 - confidence) / 2
    lower = _lower_rank(n, p, error)
    upper = n + 1 - _lower_rank(n, 1 - p, error)
    return lower, upper


class Distribution:
    """The empirical distribution of those groups of a sketch that are `used`.

    A bucket's values are taken to be evenly spaced. Its mass is their count, or their weight.
    """

    def __init__(self, sketch: Sketch, used: Mask) -> None:
        self.sketch = sketch
        self.used = used
        self.low = sketch.low
        self.high = sketch.high
        self.whole = sketch.whole

        # These run over the sketch's cells, which are in the order of their groups.
        self.group = sketch.group
        self._cell_bucket = sketch.bucket.astype(np.intp)
        self._cell_mass = sketch.count.astype(float)
        starts_group = np.concatenate([[True], self.group[1:] != self.group[:-1]])
        self._group_starts = np.flatnonzero(starts_group)

        self.sizes = self._sum_by_group(self._cell_mass)
        self.mass = self._used_mass_by_bucket()
        self.total = float(self.mass.sum())
        one_observation = 0.0 if sketch.weighted else np.minimum(self.mass, 1)
        self._mass_at_low = np.where(self.low == self.high, self.mass, one_observation)

        # The buckets of round values come after the others. Each series is in order, but the two
        # overlap.
        first_round = int(np.sum(~is_round(self.low)))
        self._bucket_series = np.split(np.arange(len(self.low)), [first_round])
        # The distribution function is linear between these knots, and may jump at them.
        self._knots = np.union1d(self.low, self.high)
        self._mass_upto, self._mass_below = self._cumulative_mass()
        self._known_shares: dict[float, tuple[float, Floats]] = {}

    def _sum_by_group(self, cell_values: Floats) -> Floats:
        """Return the sum over each group's cells, which is zero for a group without any."""
        sums = np.zeros(len(self.used))
        occupied = self.group[self._group_starts]
        sums[occupied] = np.add.reduceat(cell_values, self._group_starts)
        return sums

    def _used_mass_by_bucket(self) -> Array:
        """Return the mass of each bucket, counting only the groups that are used."""
        cells_per_group = np.diff(self._group_starts, append=len(self.group))
        occupied = self.group[self._group_starts]
        cell_is_used = np.repeat(self.used[occupied], cells_per_group)
        return np.bincount(self._cell_bucket, self._cell_mass * cell_is_used, len(self.low))

    def _cumulative_mass(self) -> tuple[Floats, Floats]:
        """Return the mass at or below each knot, and the mass strictly below it."""
        knots = self._knots
        mass_upto = np.zeros(len(knots))
        mass_below = np.zeros(len(knots))
        for series in self._bucket_series:
            if len(series) == 0:
                continue
            # For each knot, the last bucket that begins at or below it; −1 if none does.
            position = self.low[series].searchsorted(knots, side="right") - 1
            buckets = series[position]
            earlier_mass = np.cumsum(self.mass[series]) - self.mass[series]
            upto = earlier_mass[position] + self._bucket_mass_upto(knots, buckets)
            upto = np.where(position < 0, 0, upto)
            jump = self._mass_at_low[buckets] * (knots == self.low[buckets])
            mass_upto += upto
            mass_below += upto - jump
        return mass_upto, mass_below

    def _bucket_mass_upto(self, value: Floats | float, buckets: Array) -> Floats:
        """Return the mass that each of these buckets has at or below the value."""
        low = self.low[buckets]
        width = self.high[buckets] - low
        with np.errstate(all="ignore"):
            share = np.clip((value - low) / width, 0, 1)
        share = np.where(width > 0, share, 0.0)
        mass_at_low = self._mass_at_low[buckets]
        spread_mass = self.mass[buckets] - mass_at_low
        return np.where(value >= low, mass_at_low + spread_mass * share, 0.0)

    def value_at_rank(self, rank: float) -> float:
        """Return the least value with mass `rank` at or below it, or ±∞ beyond the data."""
        if not self.sketch.weighted and math.isfinite(rank):
            rank = math.ceil(rank * (1 - 1e-15))  # a rounding error must not add a whole rank
        if not 0 < rank <= self.total:
            return math.inf if rank > 0 else -math.inf
        knot = int(self._mass_upto.searchsorted(rank))
        knot = min(knot, len(self._knots) - 1)
        value = self._knots[knot]
        mass_below = self._mass_below[knot]
        if knot > 0 and rank < mass_below:
            # The rank is reached before the knot, so interpolate back toward the previous one.
            mass_between = mass_below - self._mass_upto[knot - 1]
            share_back = (mass_below - rank) / mass_between
            value -= share_back * (value - self._knots[knot - 1])
        if self.whole:
            value = np.rint(value)
        return float(value)

    def influence(self, bucket_values: Floats) -> tuple[float, Floats]:
        """Return the mean of a quantity given for each bucket, and how far each group moves it."""
        mean = float((bucket_values * self.mass).sum() / self.total)
        cell_sums = self._cell_mass * bucket_values[self._cell_bucket]
        group_sums = self._sum_by_group(cell_sums)
        return mean, (group_sums - mean * self.sizes) / self.total

    def share_up_to(self, value: float) -> tuple[float, Floats]:
        """Return the share of the mass at or below the value, and how far each group moves it."""
        if value not in self._known_shares:
            all_buckets = np.arange(len(self.low))
            with np.errstate(all="ignore"):
                shares = self._bucket_mass_upto(value, all_buckets) / self.mass
            shares = np.where(self.mass > 0, shares, self.low <= value)
            self._known_shares[value] = self.influence(shares)
        return self._known_shares[value]

    def is_atom(self, value: float) -> bool:
        """Return whether a bucket holds this value alone, with a mass above 1."""
        holds_only_it = (self.low == value) & (self.high == value)
        return bool((holds_only_it & (self.mass > 1)).any())

    def excess(self, threshold: float) -> Floats:
        """Return the mean of max(value − threshold, 0) within each bucket."""
        low = np.maximum(self.low, threshold)
        high = np.maximum(self.high, threshold)
        with np.errstate(all="ignore"):
            share_above = (high - low) / (self.high - self.low)
        share_above = np.where(self.high > self.low, share_above, 1.0)
        return share_above * ((low + high) / 2 - threshold)

    def interpolation_bounds(self, quantile: float) -> tuple[float, float]:
        """Return the least and the greatest value that an interpolated quantile may stand for.

        They differ from it where its bucket is unlike those beside it, and so not evenly filled.
        """
        least = quantile
        greatest = quantile
        for series in self._bucket_series:
            position = int(self.low[series].searchsorted(quantile, side="right")) - 1
            if position < 0:
                continue
            bucket = series[position]
            low = self.low[bucket]
            high = self.high[bucket]
            if quantile > high or low == high:
                continue
            unevenness = self._unevenness(series, position)
            if unevenness > 0:
                share = unevenness / self.mass[bucket]
                # An even slope errs by an eighth of the step between buckets, and a spike by all.
                reach = (high - low) * (share / 8 + share**2)
                least = min(least, max(quantile - reach, low))
                greatest = max(greatest, min(quantile + reach, high))
        return least, greatest

    def _unevenness(self, series: Array, position: int) -> float:
        """Return by how much more than noise a bucket's mass differs from its likest neighbour's.

        The bucket is `series[position]`. A wider neighbour's mass is scaled down to its width.
        """
        bucket = series[position]
        width = self.high[bucket] - self.low[bucket]
        mass = self.mass[bucket]
        beside = (position - 1, position + 1)
        neighbours = [series[index] for index in beside if 0 <= index < len(series)]
        neighbour_widths = np.maximum(self.high[neighbours] - self.low[neighbours], width)
        expected_mass = self.mass[neighbours] * width / neighbour_widths
        difference = np.abs(mass - expected_mass).min(initial=mass)
        noise = 0.5 * mass if self.sketch.weighted else 3 * math.sqrt(mass)
        return difference - noise
