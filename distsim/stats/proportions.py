"""Intervals for the mean of zeros and ones."""

from __future__ import annotations

import math

import numpy as np

from distsim.arrays import Floats, Mask
from distsim.stats.intervals import t_quantile


def is_binary(totals: Floats, origin: Floats) -> Mask:
    """From the power sums about the first value: of whole numbers, only 0 and 1 have x² = x."""
    n, first, second, third = totals
    return (
        (n > 0) & np.isin(origin, (0, 1)) & (first == third) & (first * (1 - 2 * origin) == second)
    )


def wilson_arms(n: Floats, p: Floats, confidence: float | Floats) -> tuple[Floats, Floats]:
    """How far Wilson's interval reaches below and above p.

    For one to three events it alone would cover as little as 0.84, so there the near end is
    Poisson's (the modified Wilson interval).
    """
    from scipy.special import gammaincinv

    z = t_quantile(math.inf, 0.5 + confidence / 2)

    def below(p: Floats) -> Floats:
        events = np.round(n * p)
        lower = (events + z * z / 2 - z * np.sqrt(events * (1 - p) + z * z / 4)) / (n + z * z)
        few = (events > 0) & (events <= np.where(n > 50, 3, 2))
        poisson = gammaincinv(np.clip(events, 1, 3), 1 - confidence) / n
        return np.clip(p - np.where(few, np.minimum(poisson, lower), lower), 0, p)

    with np.errstate(all="ignore"):
        return below(p), below(1 - p)


def paired_arms(
    n: Floats, difference: Floats, variance: Floats, confidence: float | Floats
) -> tuple[Floats, Floats]:
    """For paired proportions, Bonett and Price's: one more discordant pair of each kind."""
    with np.errstate(all="ignore"):
        discordant = np.nan_to_num(variance) * (n - 1) + n * difference**2
        centre = n * difference / (n + 2)
        stderr = np.sqrt(((discordant + 2) / (n + 2) - centre**2) / (n + 2))
    reach = t_quantile(math.inf, 0.5 + confidence / 2) * stderr
    below, above = difference - centre + reach, centre - difference + reach
    return np.clip(below, 0, 1 + difference), np.clip(above, 0, 1 - difference)


def exact_bounds(n: Floats, share: Floats, error: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's, each of which fails with probability `error` at most."""
    from scipy.special import betaincinv

    def lower(hits: Floats) -> Floats:
        return np.where(hits > 0, betaincinv(np.maximum(hits, 1), n - hits + 1, error), 0.0)

    hits = np.round(n * share)
    return lower(hits), 1 - lower(n - hits)
