"""The quantiles of Poisson and binomial counts. Compiled code is made of these same functions."""

from __future__ import annotations

import math

from distsim.streams.quasi import quantiles, special

_SMALL_MEAN = 30.0  # up to which adding up the probabilities from zero is the quicker way
_NEGLIGIBLE = 2.0**-60  # a probability that no uniform can tell from zero


def _guess(uniform: float, mean: float, variance: float, asymmetry: float) -> int:
    """Return a count near the quantile, by Cornish and Fisher's expansion.

    `asymmetry` is the third central moment over the variance.
    """
    normal = quantiles.normal_quantile(uniform)
    quantile = mean + math.sqrt(variance) * normal + asymmetry * (normal * normal - 1) / 6
    return max(int(quantile + 0.5), 0)


def poisson(uniform: float, lam: float) -> int:
    """Return the least count up to which a Poisson distribution has more than this probability."""
    if lam <= _SMALL_MEAN:
        count = 0
        mass = math.exp(-lam)
        up_to = mass
    else:
        count = _guess(uniform, lam, lam, 1.0)
        mass = math.exp(count * math.log(lam) - lam - special.gammaln(count + 1.0))
        up_to = special.pdtr(float(count), lam)
        while count > 0 and up_to - mass > uniform and mass > _NEGLIGIBLE:
            up_to -= mass
            mass *= count / lam
            count -= 1
    while up_to <= uniform and mass > _NEGLIGIBLE:
        count += 1
        mass *= lam / count
        up_to += mass
    return count


def binomial(uniform: float, n: int, p: float) -> int:
    """Return the least count up to which a binomial distribution has more than this probability."""
    if p > 0.5:
        return n - _rarer_outcomes(1.0 - 2.0**-53 - uniform, n, 1.0 - p)
    return _rarer_outcomes(uniform, n, p)


def _rarer_outcomes(uniform: float, n: int, p: float) -> int:
    """Do `binomial` for a probability of a half at most."""
    odds = p / (1.0 - p)
    if n * p <= _SMALL_MEAN:
        count = 0
        mass = math.exp(n * math.log1p(-p))
        up_to = mass
    else:
        count = min(_guess(uniform, n * p, n * p * (1.0 - p), 1.0 - 2 * p), n - 1)
        log_ways = -math.log(n + 1.0) - special.betaln(count + 1.0, n - count + 1.0)
        mass = math.exp(log_ways + count * math.log(p) + (n - count) * math.log1p(-p))
        up_to = special.betainc(float(n - count), count + 1.0, 1.0 - p)
        while count > 0 and up_to - mass > uniform and mass > _NEGLIGIBLE:
            up_to -= mass
            mass *= count / ((n - count + 1) * odds)
            count -= 1
    while up_to <= uniform and count < n and (mass > _NEGLIGIBLE or count < n * p):
        mass *= odds * (n - count) / (count + 1)
        count += 1
        up_to += mass
    return count
