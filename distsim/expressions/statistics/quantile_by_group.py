"""A quantile in each of many categories at once, between two order statistics."""

from __future__ import annotations

import math

import numpy as np

from distsim.expressions.linear import Linear
from distsim.expressions.statistics.statistic import CategoryObservations
from distsim.expressions.terms import Term
from distsim.stats.intervals import t_quantile
from distsim.util.arrays import Floats

_MOST_TRIALS = 2.0**40


class Quantiles:
    """The p-quantile of a term in each category.

    Dependent observations count as so many independent ones as would make the share below the
    quantile vary as much. The binomial law then gives the ranks of the bounds.
    """

    def __init__(self, term: Term, p: float, observations: CategoryObservations) -> None:
        self._p = p
        self._observations = observations
        self._distributions = observations.all_distributions(term)
        # The last is how far each group of rows moves the share up to the quantile.
        self.value, self._share, self.on_share = self._distributions.quantiles(p)
        self._errors = observations.errors(self._share, self.on_share)

    def arms(self) -> tuple[Floats, Floats]:
        """Return how far the intervals reach below and above."""
        confidence = self._observations.confidence
        error = (1 - confidence) / 2
        share_below, share_above = self._errors.arms(confidence, skewed=self._observations.skewed)
        # If the share up to the estimate is truly less, the quantile is greater.
        lower_share = _least_share(self._trials(share_above), self._p, error)
        upper_share = 1 - _least_share(self._trials(share_below), 1 - self._p, error)
        lower = self._distributions.bound_at_share(lower_share, upper=False)
        upper = self._distributions.bound_at_share(upper_share, upper=True)
        return np.maximum(self.value - lower, 0), np.maximum(upper - self.value, 0)

    def _trials(self, arm: Floats) -> Floats:
        """Return how many independent values would make the share's interval reach so far."""
        rows, counts = self._observations.rows, self._observations.counts
        z = t_quantile(math.inf, 0.5 + self._observations.confidence / 2)
        trials = self._share * (1 - self._share) * (z / arm) ** 2
        # At worst the values of each independent unit are all the same.
        trials = np.clip(trials, self._errors.sizes, counts)
        is_binomial = (counts == rows) | ~(self._errors.stderr > 0)
        return np.clip(np.nan_to_num(np.where(is_binomial, rows, trials)), 0, _MOST_TRIALS)

    def linear(self) -> Linear:
        """Return the quantiles, with influences that make intervals as wide as those of `arms`."""
        below, above = self.arms()
        width = (below + above) / 2
        of_share = self._errors.multiplier(self._observations.confidence) * self._errors.stderr
        slope = np.where(width == 0, 0.0, width / of_share)
        return Linear(self.value[:, None], -self.on_share * slope[:, None])


def _least_share(trials: Floats, p: float, error: float) -> Floats:
    """Return the share of so many independent values that surely lie below the p-quantile.

    That is k / trials, for the greatest k for which fewer do with probability `error` at most.
    """
    from scipy.special import betainc

    low = np.zeros(len(trials))
    high = np.floor(trials) + 1
    while (high - low > 1).any():
        middle = np.maximum((low + high) // 2, 1)
        is_sure = betainc(trials - middle + 1, middle, 1 - p) <= error
        low = np.where(is_sure, middle, low)
        high = np.where(is_sure, high, middle)
    return low / np.maximum(trials, 1)
