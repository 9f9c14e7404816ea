"""Intervals for the real system, from the values that a statistic has under the draws."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from distsim.stats.draws.denoising import Plausible
from distsim.stats.intervals import t_quantile
from distsim.util.arrays import Floats

# An interval's variance is raised by this much of the squared relative error of the inputs' part.
# Student's t would take twice that, but no part of the variance is ever taken to be below zero.
_STUDENT = 0.6
# How far an end may be off, in half-widths, if none of the variance has a known shape. A skewed or
# two-valued statistic is off by about so much when it is taken for a normal one.
_SHAPE_DOUBT = 0.3
# A quantile errs by about so many times as much as the standard deviation makes it, since the noise
# also bends the regression, and a run stops soonest when the variance seems large.
_OF_QUANTILE = 1.6
_MOST_TAIL = 0.45


def _normal_quantile(probability: Floats | float) -> Floats:
    return t_quantile(math.inf, probability)


class UnderDraws:
    """Quantiles of the plausible values, and how well they are known. Arrays are over (column,).

    `levels` holds each column's confidence.
    """

    def __init__(self, plausible: Plausible, levels: Floats) -> None:
        self.plausible = plausible
        self._levels = levels
        self._tail = (1 - levels) / 2
        self._in_order = np.sort(plausible.values, axis=1)  # which leaves NaN at the end
        self.draws: Floats = np.isfinite(plausible.values).sum(axis=1).astype(float)
        self.multiplier = t_quantile(np.maximum(self.draws - 1, 1), 1 - self._tail)

    def _at_rank(self, rank: Floats) -> Floats:
        """Return the values at ranks that count from 1, and that may lie between two."""
        last = np.maximum(self.draws - 1, 0)
        place = np.clip(rank - 1, 0, last)
        columns = np.arange(len(place))
        below = self._in_order[columns, np.floor(place).astype(np.int64)]
        above = self._in_order[columns, np.ceil(place).astype(np.int64)]
        return np.asarray(below + (above - below) * (place % 1))

    @cached_property
    def median(self) -> Floats:
        return self._at_rank((self.draws + 1) / 2)

    def _stretch(self, tail: Floats) -> Floats:
        """Return how much further out than the most extreme draw a tail begins, if it is so thin.

        That is reckoned as for normal values.
        """
        draws = np.maximum(self.draws, 2)
        wanted = t_quantile(draws - 1, tail) * np.sqrt(1 + 1 / draws)
        return np.where(tail * (draws + 1) < 1, wanted / _normal_quantile(1 / (draws + 1)), 1.0)

    def _reach(self, tail: Floats) -> tuple[Floats, Floats]:
        """Return how far below and above the median the two tails of this probability begin.

        A further draw falls below the k-th least of n with probability k / (n + 1), whatever their
        distribution. So these ranks allow for the draws being few.
        """
        rank = tail * (self.draws + 1)
        stretch = self._stretch(tail) * np.sqrt(1 + _STUDENT * self.plausible.relative_error**2)
        below = self.median - self._at_rank(rank)
        above = self._at_rank(self.draws + 1 - rank) - self.median
        return below * stretch, above * stretch

    @cached_property
    def blur(self) -> Floats:
        """The standard deviation that the simulation's error adds to each plausible value."""
        plausible = self.plausible
        # The noise may hide an effect, unless the variance is well above its own error.
        hidden = np.maximum(plausible.variance_error - plausible.variance / 2, 0.0)
        return np.sqrt(plausible.level_error**2 + _STUDENT * hidden)

    @cached_property
    def _arms(self) -> tuple[Floats, Floats]:
        """How far the interval reaches below and above the median."""
        below, above = self._reach(self._tail)
        of_simulation = self.multiplier * self.blur
        return np.hypot(below, of_simulation), np.hypot(above, of_simulation)

    def _ends(self, below: Floats, above: Floats, stretch: Floats) -> tuple[Floats, Floats]:
        """Return the ends so far from the median, kept to what the estimates themselves allow."""
        plausible = self.plausible
        least = np.minimum(plausible.least, self.median)
        greatest = np.maximum(plausible.greatest, self.median)
        floor = least - (stretch - 1) * (self.median - least)
        ceiling = greatest + (stretch - 1) * (greatest - self.median)
        floor = np.where(least >= 0, np.maximum(floor, 0.0), floor)
        is_like_share = (least >= 0) & (greatest <= 1) & (greatest > 0.5)
        ceiling = np.where(is_like_share, np.minimum(ceiling, 1.0), ceiling)
        return np.maximum(self.median - below, floor), np.minimum(self.median + above, ceiling)

    def interval(self) -> tuple[Floats, Floats]:
        """Return the lower and the upper end."""
        return self._ends(*self._arms, self._stretch(self._tail))

    def band(self, positions: int) -> tuple[Floats, Floats]:
        """Return the ends that hold together, for curves of so many consecutive columns each.

        The intervals are stretched until they hold the whole of enough draws. The simulation's
        errors are shared out by Bonferroni's inequality.
        """
        below, above = self._reach(self._tail)
        deviations = self.plausible.values - self.median[:, None]
        excess = np.fmax(deviations / above[:, None], -deviations / below[:, None])
        excess = np.where(np.isfinite(excess), excess, 0.0)
        draws = excess.shape[1]
        greatest = excess.reshape(-1, positions, draws).max(axis=1)  # over (curve, draw)
        greatest.sort(axis=1)
        ranks = np.ceil(self._levels[::positions] * (draws + 1))
        ranks = np.minimum(ranks, draws).astype(np.int64)
        at_rank = greatest[np.arange(len(ranks)), ranks - 1]
        factor = np.maximum(at_rank, 1.0).repeat(positions)
        joint_tail = self._tail / positions
        of_simulation = t_quantile(np.maximum(self.draws - 1, 1), 1 - joint_tail) * self.blur
        below = np.hypot(factor * below, of_simulation)
        above = np.hypot(factor * above, of_simulation)
        return self._ends(below, above, self._stretch(joint_tail))

    def spread_error(self, distance: Floats) -> Floats:
        """Return the standard error that the noise gives to a quantile's distance from the rest."""
        plausible = self.plausible
        of_deviation = plausible.relative_error / 2
        return distance * np.hypot(_OF_QUANTILE * of_deviation, _SHAPE_DOUBT * plausible.shapeless)

    def errors_of_ends(self) -> tuple[Floats, Floats]:
        """Return an end's chief standard error from the noise, and that from the few draws."""
        below, above = self._arms
        of_spread = self.spread_error((below + above) / 2)
        of_noise = np.maximum(self.plausible.level_error, of_spread)
        # The density at each end is read from a wide stretch, since the draws near it are few.
        outer_tail = self._tail / 2
        inner_tail = np.minimum(4 * self._tail, _MOST_TAIL + self._tail / 10)
        gaps = np.subtract(self._reach(outer_tail), self._reach(inner_tail))
        slope = np.sqrt((gaps * gaps).mean(axis=0))
        slope /= _normal_quantile(inner_tail) - _normal_quantile(outer_tail)
        return of_noise, slope * self.rank_error * -_normal_quantile(self._tail)

    @cached_property
    def rank_error(self) -> Floats:
        """The standard error that so few draws leave in an end of normal values, in half-widths."""
        score = -_normal_quantile(self._tail)
        density = np.exp(-score * score / 2) / math.sqrt(2 * math.pi)
        return np.asarray(np.sqrt(self._tail * (1 - self._tail) / self.draws) / density / score)

    def share_below_zero(self) -> Floats:
        """Return the share of the inputs under which the true value is negative."""
        from scipy.special import ndtr

        values = self.plausible.values
        blur = self.blur[:, None]
        chances = np.where(blur > 0, ndtr(-values / blur), values < 0)
        return np.asarray(np.nansum(chances, axis=1) / self.draws)

    def mean(self, stratum: int) -> tuple[Floats, Floats]:
        """Return the mean over the inputs, and the half-width of the simulation's error in it.

        Each set of `stratum` draws is spread evenly over the inputs, so the means of whole sets may
        show that the error is less than independent draws would leave. Where a few wild draws carry
        the mean out of the interval, the median takes its place.
        """
        plausible = self.plausible
        values = plausible.values
        mean = np.nansum(values, axis=1) / self.draws
        variance = np.nansum((values - mean[:, None]) ** 2, axis=1) / self.draws
        is_constant = plausible.variance == 0
        of_draws = np.where(is_constant, 0.0, self.multiplier * np.sqrt(variance / self.draws))
        set_count, left_over = divmod(values.shape[1], stratum)
        if set_count >= 3 and not left_over:
            means = values.reshape(len(values), set_count, stratum).mean(axis=2)
            error = means.std(axis=1, ddof=1) / math.sqrt(set_count)
            of_draws = np.fmin(of_draws, t_quantile(set_count - 1, 1 - self._tail) * error)
        half_width = np.hypot(self.multiplier * plausible.level_error, of_draws)
        lower, upper = self.interval()
        is_swamped = (mean < lower) | (mean > upper)
        of_median = self.multiplier * np.sqrt(math.pi / 2 * plausible.variance / self.draws)
        half_width[is_swamped] = np.hypot(self.multiplier * self.blur, of_median)[is_swamped]
        takes_median = is_swamped | (is_constant & (half_width == 0))
        return np.where(takes_median, self.median, mean), half_width
