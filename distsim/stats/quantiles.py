"""The distribution that a sketch describes: its quantiles, and their intervals."""

from __future__ import annotations

import math

import numpy as np

from distsim.arrays import Array, Floats, Mask
from distsim.stats.sketch import Sketch, is_round


def order_statistics(n: int, p: float, confidence: float) -> tuple[int, int]:
    """The ranks that bound a quantile of n independent values. 0 and n + 1 mean no bound."""
    from scipy.special import betainc

    def rank(p: float) -> int:
        low, high = 0, n + 1  # the greatest k for which P(fewer than k lie below) is small enough
        while high - low > 1:
            k = (low + high) // 2
            small = betainc(n - k + 1, k, 1 - p) <= (1 - confidence) / 2
            low, high = (k, high) if small else (low, k)
        return low

    return rank(p), n + 1 - rank(1 - p)


class Distribution:
    """Of the groups that are `used`. A bucket's values are taken to be evenly spaced."""

    def __init__(self, sketch: Sketch, used: Mask) -> None:
        self.sketch, self.low, self.high = sketch, sketch.low, sketch.high
        self.group, self._bucket = sketch.group, sketch.bucket.astype(np.intp)
        self._starts = np.flatnonzero(np.concatenate([[True], self.group[1:] != self.group[:-1]]))
        self._count, self.used = sketch.count.astype(float), used
        self.sizes = self._by_group(self._count)
        lengths = np.diff(self._starts, append=len(self.group))
        counted = self._count * np.repeat(used[self.group[self._starts]], lengths)
        self.mass = np.bincount(self._bucket, counted, len(self.low))
        self.total, self.whole = float(self.mass.sum()), sketch.whole
        unit = 0.0 if sketch.weighted else np.minimum(self.mass, 1)
        self._first = np.where(self.low == self.high, self.mass, unit)  # the mass at `low` itself
        self._families = np.split(np.arange(len(self.low)), [int(np.sum(~is_round(self.low)))])
        self._shares: dict[float, tuple[float, Floats]] = {}
        self._knots = np.union1d(self.low, self.high)
        self._upto, self._before = np.zeros((2, len(self._knots)))
        for own in filter(len, self._families):
            i = self.low[own].searchsorted(self._knots, side="right") - 1
            earlier, at = np.cumsum(self.mass[own]) - self.mass[own], own[i]
            upto = np.where(i < 0, 0, earlier[i] + self._inside(self._knots, at))
            self._upto += upto
            self._before += upto - self._first[at] * (self._knots == self.low[at])

    def _inside(self, x: Floats | float, at: Array) -> Floats:
        """The mass of these buckets at or below x."""
        low, width = self.low[at], self.high[at] - self.low[at]
        with np.errstate(all="ignore"):
            share = np.where(width > 0, np.clip((x - low) / width, 0, 1), 0.0)
        return np.where(x >= low, self._first[at] + (self.mass[at] - self._first[at]) * share, 0.0)

    def at(self, rank: float) -> float:
        """The least value that has so much mass at or below it. Beyond the data it is infinite."""
        if not self.sketch.weighted and math.isfinite(rank):
            rank = math.ceil(rank * (1 - 1e-15))
        if not 0 < rank <= self.total:
            return math.inf if rank > 0 else -math.inf
        i = min(int(self._upto.searchsorted(rank)), len(self._knots) - 1)
        value = self._knots[i]
        if i and rank < self._before[i]:
            short = (self._before[i] - rank) / (self._before[i] - self._upto[i - 1])
            value -= short * (value - self._knots[i - 1])
        return float(np.rint(value) if self.whole else value)

    def influence(self, values: Floats) -> tuple[float, Floats]:
        """The mean of what has a value for each bucket, and how far each group moves it."""
        mean = float((values * self.mass).sum() / self.total)
        sums = self._by_group(self._count * values[self._bucket])
        return mean, (sums - mean * self.sizes) / self.total

    def _by_group(self, cells: Floats) -> Floats:
        sums = np.zeros(len(self.used))
        sums[self.group[self._starts]] = np.add.reduceat(cells, self._starts)
        return sums

    def upto(self, x: float) -> tuple[float, Floats]:
        """The share at or below x, and how far each group moves it."""
        if x not in self._shares:
            with np.errstate(all="ignore"):
                share = self._inside(x, np.arange(len(self.low))) / self.mass
            self._shares[x] = self.influence(np.where(self.mass > 0, share, self.low <= x))
        return self._shares[x]

    def is_atom(self, x: float) -> bool:
        return bool(((self.low == x) & (self.high == x) & (self.mass > 1)).any())

    def excess(self, x: float) -> Floats:
        """How far each bucket's values exceed x, on average."""
        low, high = np.maximum(self.low, x), np.maximum(self.high, x)
        with np.errstate(all="ignore"):
            above = np.where(self.high > self.low, (high - low) / (self.high - self.low), 1.0)
        return above * ((low + high) / 2 - x)

    def blur(self, x: float) -> tuple[float, float]:
        """The values that x may stand for, where its bucket is unlike those beside it."""
        least = most = x
        for own in self._families:
            i = int(self.low[own].searchsorted(x, side="right")) - 1
            if i < 0 or x > self.high[at := own[i]] or self.low[at] == self.high[at]:
                continue
            width, mass = self.high[at] - self.low[at], self.mass[at]
            beside = [own[j] for j in (i - 1, i + 1) if 0 <= j < len(own)]
            spans = np.maximum(self.high[beside] - self.low[beside], width)
            unlike = np.abs(mass - self.mass[beside] * width / spans).min(initial=mass)
            noise = 0.5 * mass if self.sketch.weighted else 3 * math.sqrt(mass)
            if (odd := unlike - noise) > 0:
                # An even slope errs by an eighth of the step between buckets, and a spike by all.
                reach = width * (odd / mass / 8 + (odd / mass) ** 2)
                least = min(least, max(x - reach, self.low[at]))
                most = max(most, min(x + reach, self.high[at]))
        return least, most
