"""The bounds of a quantile: two order statistics, or Woodruff's under dependence."""

from __future__ import annotations

import functools
import math

import numpy as np

from distsim.expressions.statistics.statistic import Observations
from distsim.expressions.terms import Term
from distsim.stats.intervals import arms, t_quantile
from distsim.stats.quantiles import Distribution, order_statistics
from distsim.stats.sums import Moments
from distsim.util.arrays import Floats

# A run stops soonest when the values about a quantile happen to lie close together. Under a target
# its interval takes so many times the usual standard errors (experiments/coverage/expressions.py).
SEQUENTIAL_FACTOR = 1.06
_WIDE_CONFIDENCE = 0.999  # of the interval over which the quantile function's slope is taken


class QuantileBounds:
    """The p-quantile of a term under each policy. Where nothing was observed, all is NaN."""

    def __init__(self, term: Term, p: float, observations: Observations) -> None:
        self._p = p
        self._observations = observations
        distributions = observations.distributions(term)
        self.is_observed = np.array([found is not None for found in distributions])
        self._observed = [(policy, found) for policy, found in enumerate(distributions) if found]
        self._intervals: dict[float, tuple[Floats, Floats]] = {}  # by confidence
        self.quantiles = np.full(len(distributions), np.nan)
        self._rows = np.zeros(len(distributions))

        # How far each group moves the share up to the quantile, and that below it if it is an atom.
        self._upto = np.full((len(distributions), len(observations.used)), np.nan)
        self._below = self._upto.copy()
        self.on_share = self._upto.copy()  # of the two, that by which it is likelier to move
        for policy, distribution in self._observed:
            self._read(policy, distribution)

    @classmethod
    def of(cls, term: Term, p: float, observations: Observations) -> QuantileBounds:
        """Return the bounds, which are worked out only once for the same observations."""
        key = cls, term.name, p
        if key not in observations.known:
            observations.known[key] = cls(term, p, observations)
        bounds = observations.known[key]
        assert isinstance(bounds, cls)
        return bounds

    def _read(self, policy: int, distribution: Distribution) -> None:
        """Find one policy's quantile, and the influences on the shares at it."""
        p = self._p
        quantile = distribution.value_at_rank(p * distribution.total)
        self.quantiles[policy] = quantile
        self._rows[policy] = distribution.sketch.rows
        share_upto, upto = distribution.share_up_to(quantile)
        self._upto[policy] = self._below[policy] = self.on_share[policy] = upto
        if distribution.is_atom(quantile):
            share_below, below = distribution.share_up_to(math.nextafter(quantile, -math.inf))
            self._below[policy] = below
            lower_is_nearer = p - share_below < share_upto - p or share_upto == 1
            if share_below and lower_is_nearer:
                self.on_share[policy] = below

    @functools.cached_property
    def _shares(self) -> Moments:
        """The samples of the three shares, over (up to, below or likelier; policy)."""
        influences = np.array([self._upto, self._below, self.on_share])
        return self._observations.moments(influences, self._rows, of_shares=True)

    def ranks(self, confidence: float) -> list[tuple[float, float]]:
        """Return the ranks, or masses if there are weights, between which each quantile lies."""
        observations = self._observations
        if observations.sequential:
            from scipy.special import ndtr

            z = t_quantile(math.inf, 0.5 + confidence / 2)
            confidence = float(2 * ndtr(SEQUENTIAL_FACTOR * z) - 1)
        # The share up to an atom bounds one end, and the share below it the other.
        below, above = arms(self._shares[:2], confidence, skewed=observations.skewed)
        low_shares = (self._p - above[1]).tolist()
        high_shares = (self._p + below[0]).tolist()
        ranks = [(math.nan, math.nan)] * len(self.quantiles)
        for policy, distribution in self._observed:
            total = distribution.total
            woodruff = low_shares[policy] * total, high_shares[policy] * total
            ranks[policy] = self._ranks_of(distribution, confidence, *woodruff)
        return ranks

    def _ranks_of(
        self, distribution: Distribution, confidence: float, low: float, high: float
    ) -> tuple[float, float]:
        """Return one policy's ranks, given those that the interval of its share reaches."""
        rank = self._p * distribution.total
        exact_low, exact_high = rank, rank
        if not distribution.sketch.weighted:
            exact_low, exact_high = order_statistics(int(distribution.total), self._p, confidence)
        if self._observations.are_independent(distribution):
            return exact_low, exact_high
        # No dependence is taken to narrow the interval to nothing, or to bound an unbounded one.
        if exact_low <= 0 or low == rank:
            low = min(low, exact_low)
        if exact_high > distribution.total or high == rank:
            high = max(high, exact_high)
        return 0 if math.isnan(low) else low, math.inf if math.isnan(high) else high

    def interval(self, confidence: float) -> tuple[Floats, Floats]:
        """Return each quantile's lower and upper bound, which allow for the sketch's blur too."""
        if confidence not in self._intervals:
            lower = np.full(len(self.quantiles), np.nan)
            upper = lower.copy()
            ranks = self.ranks(confidence)
            for policy, distribution in self._observed:
                low_rank, high_rank = ranks[policy]
                least, most = distribution.interpolation_bounds(self.quantiles.item(policy))
                lower[policy] = min(distribution.value_at_rank(low_rank), least)
                upper[policy] = max(distribution.value_at_rank(high_rank), most)
            self._intervals[confidence] = lower, upper
        return self._intervals[confidence]

    def slopes(self) -> Floats:
        """Return each quantile function's slope at p: its interval's width over the share's."""
        share = self._shares[2]
        usual = self._observations.confidence
        slopes = np.zeros(len(self.quantiles))
        is_settled = np.zeros(len(slopes), dtype=bool)
        # The slope is steadier over a wider interval, if there is one.
        for confidence in (usual, max(usual, _WIDE_CONFIDENCE)):
            lower, upper = self.interval(confidence)
            is_settled |= (upper == lower) | ((slopes != 0) & (upper - lower == math.inf))
            t = t_quantile(np.maximum(share.df, 1), 0.5 + confidence / 2)
            slopes = np.where(is_settled, slopes, (upper - lower) / 2 / (t * share.stderr))
        return slopes
