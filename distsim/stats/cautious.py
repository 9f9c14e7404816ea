"""Intervals for many estimates at once, of which some may rest on few and skewed observations.

A band over many categories needs each one's far tail, where Student's and Willink's intervals fail:
a small sample that has missed the large values shows too little of both their spread and their
skewness. So each side allows for more skewness than was seen, and for that of the other categories.
The constants were set by experiments/coverage/groups.py.
"""

from __future__ import annotations

import math

import numpy as np

from distsim.stats.intervals import t_quantile
from distsim.util.arrays import Floats

FEWEST_ROWS = 5  # with an observation, from which an interval has bounds
_UNDERSTATED = 1.4  # the factor on the skewness that was seen
_UNSEEN_SKEWNESS = 1.2  # the most that is added to a sample's
_FADING = 8.0  # what is added is at most this, over the root of the rows
_OF_FRAGILE = 2.0  # what is added besides, if the estimate is fragile
_SPARSE = 0.5  # an estimate this skewed owes its variance to a few rare events
_ROUNDING = 1e-14  # a standard error below this share of the value is only rounding


class Errors:
    """The errors of estimates over (…, category), from the influences of independent units.

    `rows` is how many rows had an observation. `sizes` is each estimate's effective number of
    units, which is less than their count if they are uneven. `widening` is a factor on the
    variance, and `least_spread` a floor on the sum of the squared influences. An estimate
    `is_fragile` if it rests on the few largest values, as a spread does.
    """

    def __init__(
        self,
        value: Floats,
        units: Floats,
        rows: Floats,
        sizes: Floats,
        *,
        widening: float,
        least_spread: Floats | float = 0.0,
        is_fragile: bool = False,
    ) -> None:
        self.rows = rows
        self.sizes = sizes
        self._is_fragile = is_fragile
        self._df = np.maximum(sizes - 1, 0.5)
        squares = units * units
        spread = np.maximum(squares.sum(axis=-1), least_spread)
        spread[np.sqrt(spread) <= _ROUNDING * np.abs(value)] = 0.0
        self._varies = spread > 0
        self.stderr: Floats = np.sqrt(spread * widening * sizes / self._df)
        self._is_bounded = (rows >= FEWEST_ROWS) & np.isfinite(spread)

        # The skewness of each estimate, which is that of one row over the root of their number.
        skewness = (squares * units).sum(axis=-1) / spread**1.5
        self._skewness = np.where(self._varies & self._is_bounded, skewness, 0.0)
        of_rows = self._skewness * np.sqrt(rows)
        self._usual_skewness = self._usual(np.where(self._is_bounded, of_rows, np.nan)) / np.sqrt(
            rows
        )
        self._usual_step = self._usual((squares * np.abs(units)).sum(axis=-1) / spread * rows)

    def _usual(self, quantity: Floats) -> Floats:
        """Return the median over the categories that vary, or 0 if none does, over (…, 1)."""
        counts = self._varies & np.isfinite(quantity)
        ordered = np.sort(np.where(counts, quantity, np.inf), axis=-1)
        middle = np.take_along_axis(ordered, counts.sum(axis=-1, keepdims=True) // 2, axis=-1)
        return np.where(np.isfinite(middle), middle, 0.0)

    def multiplier(self, confidence: float) -> Floats:
        """Return Student's quantile for each estimate."""
        return t_quantile(np.round(self._df, 1), 0.5 + confidence / 2)

    def arms(self, confidence: float, *, skewed: bool) -> tuple[Floats, Floats]:
        """Return how far the intervals reach below and above. Unless `skewed`, it is Student's."""
        half_width = self.multiplier(confidence) * self.stderr
        below, above = half_width, half_width
        if skewed:
            below = self._arm(half_width, confidence, -1.0)
            above = self._arm(half_width, confidence, 1.0)
        return np.where(self._is_bounded, below, np.inf), np.where(self._is_bounded, above, np.inf)

    def _arm(self, half_width: Floats, confidence: float, side: float) -> Floats:
        """Return how far the intervals reach on the side of this sign."""
        root = np.sqrt(self.rows)
        seen = side * np.stack(np.broadcast_arrays(self._skewness, self._usual_skewness))
        unseen = np.minimum(_UNSEEN_SKEWNESS, _FADING / root) / root
        if self._is_fragile:
            unseen = unseen + _OF_FRAGILE / root
        skewness = np.maximum(_UNDERSTATED * seen.max(axis=0) + unseen, 0)
        # To the first order this is Edgeworth's correction, which falls short in the far tail.
        z = t_quantile(math.inf, 0.5 + confidence / 2)
        arm = half_width * np.exp(skewness * (2 * z * z + 1) / (6 * z))

        # Where few events or none were seen, others of the usual size may have been missed.
        is_sparse = ~self._varies | (side * self._skewness > _SPARSE)
        most_expected = -math.log((1 - confidence) / 2)  # Poisson's bound, where none was seen
        missed = most_expected * self._usual_step / self.rows
        return np.where(is_sparse, np.maximum(arm, missed), arm)

    def share_arms(
        self, share: Floats, observations: Floats, confidence: float, *, skewed: bool
    ) -> tuple[Floats, Floats]:
        """Return how far the intervals reach, if the estimates are shares of so many observations.

        They are Clopper and Pearson's, for as many independent trials as would vary as much (Korn
        and Graubard's method). Dependent observations may need the wider ones of `arms`.
        """
        from scipy.special import betaincinv

        is_independent = observations == self.rows
        z = t_quantile(math.inf, 0.5 + confidence / 2)
        trials = share * (1 - share) * (z / self.multiplier(confidence) / self.stderr) ** 2
        trials = np.where(self._varies, np.minimum(trials, observations), self.rows)
        trials = np.where(is_independent, observations, trials)

        def reach_below(part: Floats) -> Floats:
            bound = betaincinv(trials * part, trials * (1 - part) + 1, (1 - confidence) / 2)
            return np.where(part > 0, part - bound, 0.0)

        below, above = self.arms(confidence, skewed=skewed)
        is_binomial = is_independent | ~self._varies
        below = np.fmax(np.where(is_binomial, 0.0, below), reach_below(share))
        above = np.fmax(np.where(is_binomial, 0.0, above), reach_below(1 - share))
        return np.minimum(below, share), np.minimum(above, 1 - share)
