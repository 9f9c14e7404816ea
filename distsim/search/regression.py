"""Bayesian linear regression that finds for itself how far to shrink its coefficients.

The observations come in parts, each with a variance of its own, and the coefficients in groups,
each with a prior variance of its own. MacKay's rule estimates all those variances from the data.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.util.arrays import Floats, Integers

_ROUNDS = 4
_PRIOR_INERTIA = 0.3  # the coefficients that a group's last variance counts for
_NOISE_INERTIA = 0.5  # the observations that a part's last variance counts for
_LEAST_RATIO = 0.025  # of a later part's variance to that of the first


class Part(NamedTuple):
    """The weighted sums of products of some observations."""

    gram: Floats  # of the features with each other
    cross: Floats  # of the features with the output
    squares: float  # of the output
    worth: float  # the observations that they are worth


def coefficients(parts: list[Part], groups: Integers, prior_shares: Floats) -> Floats:
    """Return the posterior mean of the coefficients, which belong to these `groups`.

    `prior_shares` are the first guesses at each group's variance, as shares of the output's.
    """
    total_variance = sum(part.squares for part in parts) / sum(part.worth for part in parts)
    means = np.zeros(len(groups))
    if not total_variance > 0:
        return means
    priors = total_variance * prior_shares
    by_part = np.array([part.squares / max(part.worth, 1e-9) for part in parts])
    variances = 0.3 * by_part.clip(1e-3 * total_variance)
    for _ in range(_ROUNDS):
        precision = np.diag(1 / priors[groups])
        evidence = np.zeros(len(groups))
        for part, variance in zip(parts, variances, strict=True):
            precision += part.gram / variance
            evidence += part.cross / variance
        covariance = np.linalg.inv(precision)
        means = covariance @ evidence

        determined = (1 - np.diag(covariance) / priors[groups]).clip(0)  # by the data, each
        sizes = np.bincount(groups, means**2, len(priors)) + _PRIOR_INERTIA * priors
        priors = sizes / (np.bincount(groups, determined, len(priors)) + _PRIOR_INERTIA)
        for index, part in enumerate(parts):
            residual = part.squares - 2 * means @ part.cross + means @ part.gram @ means
            spent = (covariance * part.gram).sum() / variances[index]
            squares = max(residual, 0) + _NOISE_INERTIA * variances[index]
            variances[index] = squares / (max(part.worth - spent, 0) + _NOISE_INERTIA)
        variances = variances.clip(1e-9 * total_variance)
        variances[1:] = variances[1:].clip(_LEAST_RATIO * variances[0])
    return means
