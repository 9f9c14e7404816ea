"""The distribution that a sketch describes: its quantiles, and their intervals."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from distsim.stats.sketch import Counts, count_not_round
from distsim.util.arrays import Floats, Integers, Mask

_FAR = 10.0  # standard deviations, in place of infinitely many
_NEAR = 3  # buckets on each side, among which a rank is surely reached


def _lower_rank(n: int, p: float, error: float) -> int:
    """Return the greatest k for which P(fewer than k of n values lie below the p-quantile) ≤ error.

    It is found by bisection, between ranks on either side of the normal approximation's.
    """
    from scipy.special import betainc, ndtri

    def is_low_enough(k: int) -> bool:
        return k <= 0 or (k <= n and bool(betainc(n - k + 1, k, 1 - p) <= error))

    guess = round(n * p + max(ndtri(error), -_FAR) * math.sqrt(n * p * (1 - p)))
    low = guess if is_low_enough(guess) else guess - 1
    high = low + 1
    step = 1
    while not is_low_enough(low):
        low, high = low - step, low
        step *= 2
    while is_low_enough(high):
        low, high = high, high + step
        step *= 2
    while high - low > 1:
        k = (low + high) // 2
        if is_low_enough(k):
            low = k
        else:
            high = k
    return low


@functools.lru_cache(1024)  # since the points of a sweep come to the same counts
def order_statistics(n: int, p: float, confidence: float) -> tuple[int, int]:
    """Return the ranks that bound the p-quantile of n independent values.

    The ranks 0 and n + 1 mean that there is no bound.
    """
    error = (1 - confidence) / 2
    lower = _lower_rank(n, p, error)
    upper = n + 1 - _lower_rank(n, 1 - p, error)
    return lower, upper


class _Series(NamedTuple):
    """Consecutive buckets that are in order, and so do not overlap."""

    start: int
    stop: int
    mass_upto: Floats  # of each bucket and those before it in the series


class Distribution:
    """The empirical distribution of those groups of a sketch that are `used`.

    A bucket's values are taken to be evenly spaced. Its mass is their count, or their weight. So
    the distribution function is linear between its knots, the buckets' ends, and may jump at them.
    """

    def __init__(self, sketch: Counts, used: Mask) -> None:
        self.sketch = sketch
        self.used = used
        self.low = sketch.low
        self.high = sketch.high
        self._lows = cast(Sequence[float], self.low.data)  # whose items are quicker to get
        self.whole = sketch.whole
        self.sizes = sketch.sizes(len(used))
        self.mass = sketch.mass(used)
        self.total = float(self.mass.sum())
        self._known_masses: dict[float, tuple[float, float]] = {}
        self._known_values: dict[float, float] = {}
        self._known_shares: dict[float, tuple[float, Floats]] = {}

    @functools.cached_property
    def _series(self) -> list[_Series]:
        """The buckets of values that are not round, and those of round ones. The two overlap."""
        first_round = count_not_round(self.low)
        series = []
        for start, stop in (0, first_round), (first_round, len(self.low)):
            if start < stop:
                series.append(_Series(start, stop, self.mass[start:stop].cumsum()))
        return series

    @functools.cached_property
    def _in_order(self) -> tuple[Integers, Floats]:
        """All the buckets in the order of their least values, and the mass up to each."""
        order = np.argsort(self.low, kind="stable")
        return order, self.mass[order].cumsum()

    def _last_begun(self, series: _Series, value: float) -> int:
        """Return the series' last bucket that begins at or below the value, or one before it."""
        return bisect.bisect_right(self._lows, value, series.start, series.stop) - 1

    def _mass_at_low(self, bucket: int) -> float:
        """Return the mass that a bucket has at its least value: all of it, or one observation."""
        mass = self.mass.item(bucket)
        if self.low.item(bucket) == self.high.item(bucket):
            return mass
        return 0.0 if self.sketch.weighted else min(mass, 1.0)

    def _bucket_mass_upto(self, value: float, bucket: int) -> float:
        """Return a bucket's mass at or below a value, which is not below the bucket."""
        low = self.low.item(bucket)
        width = self.high.item(bucket) - low
        share = min((value - low) / width, 1.0) if width > 0 else 0.0
        mass_at_low = self._mass_at_low(bucket)
        return mass_at_low + (self.mass.item(bucket) - mass_at_low) * share

    def _mass_at_knot(self, knot: float) -> tuple[float, float]:
        """Return the mass at or below a knot, and the mass strictly below it."""
        if knot in self._known_masses:
            return self._known_masses[knot]
        mass_upto = 0.0
        mass_below = 0.0
        for series in self._series:
            bucket = self._last_begun(series, knot)
            if bucket < series.start:
                continue
            earlier_mass = series.mass_upto.item(bucket - series.start) - self.mass.item(bucket)
            upto = earlier_mass + self._bucket_mass_upto(knot, bucket)
            jump = self._mass_at_low(bucket) if knot == self.low.item(bucket) else 0.0
            mass_upto += upto
            mass_below += upto - jump
        self._known_masses[knot] = mass_upto, mass_below
        return mass_upto, mass_below

    def _knots_near(self, place: int) -> list[float]:
        """Return the knots of the buckets about a place in their order, in order themselves.

        Both series have their buckets on one grid, so a bucket overlaps at most one other.
        """
        order, _ = self._in_order
        near = order[max(place - _NEAR, 0) : place + _NEAR]
        return sorted({*self.low[near].tolist(), *self.high[near].tolist()})

    def value_at_rank(self, rank: float) -> float:
        """Return the least value with mass `rank` at or below it, or ±∞ beyond the data."""
        if not self.sketch.weighted and math.isfinite(rank):
            rank = math.ceil(rank * (1 - 1e-15))  # a rounding error must not add a whole rank
        if not 0 < rank <= self.total:
            return math.inf if rank > 0 else -math.inf
        if rank not in self._known_values:
            self._known_values[rank] = self._interpolated(rank)
        return self._known_values[rank]

    def _interpolated(self, rank: float) -> float:
        """Return the value at a rank that lies within the data."""
        order, mass_upto = self._in_order
        place = min(int(mass_upto.searchsorted(rank)), len(order) - 1)
        if self.sketch.weighted or self._overlaps_another(place):
            value = self._between_knots(rank, self._knots_near(place))
        else:
            value = self._within_bucket(order.item(place), mass_upto.item(place) - rank)
        return float(np.rint(value)) if self.whole else float(value)

    def _overlaps_another(self, place: int) -> bool:
        """Return whether the bucket at a place in their order overlaps one beside it."""
        order, _ = self._in_order
        pairs = itertools.pairwise(order[max(place - 1, 0) : place + 2].tolist())
        return any(self.high.item(lower) >= self.low.item(upper) for lower, upper in pairs)

    def _within_bucket(self, bucket: int, count_above: float) -> float:
        """Return the value that has so many of its bucket's above it.

        This is the usual case of `_between_knots`, and gives the same bits far sooner.
        """
        low = self.low.item(bucket)
        high = self.high.item(bucket)
        steps = self.mass.item(bucket) - 1
        if count_above == steps:
            return low
        return high - count_above / steps * (high - low)

    def _between_knots(self, rank: float, knots: list[float]) -> float:
        """Return the value at a rank, given the first knot to reach it and those about that."""
        knot = bisect.bisect_left(knots, rank, key=lambda value: self._mass_at_knot(value)[0])
        knot = min(knot, len(knots) - 1)
        value = knots[knot]
        _, mass_below = self._mass_at_knot(value)
        if knot > 0 and rank < mass_below:
            # The rank is reached before the knot, so interpolate back toward the previous one.
            previous = knots[knot - 1]
            mass_between = mass_below - self._mass_at_knot(previous)[0]
            share_back = (mass_below - rank) / mass_between
            value -= share_back * (value - previous)
        return value

    def influence(self, bucket_values: Floats) -> tuple[float, Floats]:
        """Return the mean of a quantity given for each bucket, and how far each group moves it."""
        mean = float((bucket_values * self.mass).sum() / self.total)
        group_sums = self.sketch.sum_by_group(bucket_values, len(self.used))
        return mean, (group_sums - mean * self.sizes) / self.total

    def share_up_to(self, value: float) -> tuple[float, Floats]:
        """Return the share of the mass at or below the value, and how far each group moves it."""
        if value not in self._known_shares:
            shares = (self.low <= value).astype(float)
            for series in self._series:
                bucket = self._last_begun(series, value)
                if bucket >= series.start and self.mass[bucket] > 0:
                    shares[bucket] = self._bucket_mass_upto(value, bucket) / self.mass[bucket]
            self._known_shares[value] = self.influence(shares)
        return self._known_shares[value]

    def is_atom(self, value: float) -> bool:
        """Return whether a bucket holds this value alone, with a mass above 1."""
        for series in self._series:
            bucket = self._last_begun(series, value)
            holds_only_it = self.low[bucket] == value == self.high[bucket]
            if bucket >= series.start and holds_only_it and self.mass[bucket] > 1:
                return True
        return False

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
        for series in self._series:
            bucket = self._last_begun(series, quantile)
            if bucket < series.start:
                continue
            low = self.low[bucket]
            high = self.high[bucket]
            if quantile > high or low == high:
                continue
            unevenness = self._unevenness(series, bucket)
            if unevenness > 0:
                share = unevenness / self.mass[bucket]
                # An even slope errs by an eighth of the step between buckets, and a spike by all.
                reach = (high - low) * (share / 8 + share**2)
                least = min(least, max(quantile - reach, low))
                greatest = max(greatest, min(quantile + reach, high))
        return least, greatest

    def _unevenness(self, series: _Series, bucket: int) -> float:
        """Return by how much more than noise a bucket's mass differs from its likest neighbour's.

        A wider neighbour's mass is scaled down to the bucket's width.
        """
        width = self.high.item(bucket) - self.low.item(bucket)
        mass = self.mass.item(bucket)
        difference = mass
        for neighbour in bucket - 1, bucket + 1:
            if series.start <= neighbour < series.stop:
                neighbour_width = max(self.high.item(neighbour) - self.low.item(neighbour), width)
                expected_mass = self.mass.item(neighbour) * width / neighbour_width
                difference = min(difference, abs(mass - expected_mass))
        noise = 0.5 * mass if self.sketch.weighted else 3 * math.sqrt(mass)
        return difference - noise
