"""Confidence intervals for a proportion: the mean of zeros and ones."""

from __future__ import annotations

import math

import numpy as np

from distsim.stats.intervals import t_quantile
from distsim.util.arrays import Floats, Mask


def is_binary(totals: Floats, origin: Floats) -> Mask:
    """Return which columns hold only zeros and ones, from their power sums about the first value.

    Of whole numbers, only 0 and 1 have x² = x. About a first value of 1 they are −1 and 0, which
    have x² = −x.
    """
    n, sums, squares, cubes = totals
    starts_binary = (n > 0) & np.isin(origin, (0, 1))
    sign = 1 - 2 * origin
    return starts_binary & (sums == cubes) & (sums * sign == squares)


def wilson_arms(n: Floats, p: Floats, confidence: float | Floats) -> tuple[Floats, Floats]:
    """Return how far Wilson's interval reaches below and above a proportion p of n trials.

    For one to three events it alone would cover as little as 0.84, so there the near end is
    Poisson's (the modified Wilson interval).
    """
    from scipy.special import gammaincinv

    z = t_quantile(math.inf, 0.5 + confidence / 2)
    # The lower bounds on the expected count of events, if one, two or three have been seen.
    of_one, of_two, of_three = (gammaincinv(events, 1 - confidence) for events in (1.0, 2.0, 3.0))

    def reach_below(share: Floats) -> Floats:
        events = np.round(n * share)
        centre = events + z * z / 2
        spread = z * np.sqrt(events * (1 - share) + z * z / 4)
        wilson_end = (centre - spread) / (n + z * z)
        poisson_end = np.where(events == 1, of_one, np.where(events == 2, of_two, of_three)) / n
        few_events = (events > 0) & (events <= np.where(n > 50, 3, 2))
        lower_end = np.where(few_events, np.minimum(poisson_end, wilson_end), wilson_end)
        return np.clip(share - lower_end, 0, share)

    with np.errstate(all="ignore"):
        return reach_below(p), reach_below(1 - p)


def paired_arms(
    n: Floats, difference: Floats, variance: Floats, confidence: float | Floats
) -> tuple[Floats, Floats]:
    """Return how far the interval reaches below and above a difference of paired proportions.

    It is Bonett and Price's, which adds one discordant pair of each kind to the n pairs.
    """
    with np.errstate(all="ignore"):
        discordant = np.nan_to_num(variance) * (n - 1) + n * difference**2
        adjusted_n = n + 2
        centre = n * difference / adjusted_n
        adjusted_variance = (discordant + 2) / adjusted_n - centre**2
        stderr = np.sqrt(adjusted_variance / adjusted_n)
    half_width = t_quantile(math.inf, 0.5 + confidence / 2) * stderr
    below = np.clip(difference - centre + half_width, 0, 1 + difference)
    above = np.clip(centre - difference + half_width, 0, 1 - difference)
    return below, above


def exact_bounds(n: Floats, share: Floats, error: float) -> tuple[Floats, Floats]:
    """Return Clopper and Pearson's lower and upper bounds for a `share` of n trials.

    Each fails with probability `error` at most.
    """
    from scipy.special import betaincinv

    def lower_bound(events: Floats) -> Floats:
        bound = betaincinv(np.maximum(events, 1), n - events + 1, error)
        return np.where(events > 0, bound, 0.0)

    successes = np.round(n * share)
    failures = n - successes
    return lower_bound(successes), 1 - lower_bound(failures)
