"""Draws the distributions that the data leave plausible.

A plain bootstrap is too narrow in small samples, is skewed the wrong way for a scale, and must fit
again for each draw. So the draws come from the posterior under the priors whose intervals have the
right frequentist coverage: a family by its BIC, and then its parameters. All work with the data is
done once, when they are fitted. experiments/coverage/fits.py measures the outcome.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from distsim.inputs.laws import Empirical, Law, Member
from distsim.inputs.likelihood import Likelihood, Space
from distsim.inputs.sample import Sample
from distsim.util.arrays import Array, Floats

_POINTS = 512  # of a cloud
_PROPOSAL_FREEDOM = 5  # the degrees of freedom of the t distribution that the points are laid by
_MOST_ROUNDS = 4
_ENOUGH_EFFECTIVE_SHARE = 0.35
_LEAST_CURVATURE = 0.25
_BLUR = 0.2  # the share of a draw's standard deviation that lies between the cloud's points
_LEAST_WEIGHT = 0.01  # of a family, beside the best one's
# A family's weight falls by e with so much more BIC. Under the usual 2, the intervals of a queue
# from 30 observations were a quarter wider, and covered more often than they should.
_BIC_SCALE = 1.0
# A heavy tail can be given any mean by values that nobody has seen. So a drawn mean may lie only so
# many standard errors above the data's, or else above the fit's, on a logarithmic scale.
_REACH_FROM_DATA = 4.0
_REACH_FROM_FIT = 2.0
_LEAST_VARIATION = 1.0  # the coefficient of variation in those standard errors
_MOST_TRIES = 20  # to draw a distribution whose mean is within reach
# Weights on the data alone know nothing of values that were not seen. They are made as uneven as
# if there were so many fewer observations, which brings the mean's coverage near its level.
_OBSERVATIONS_FORGONE = 10


class Redrawer(Protocol):
    """The source of a fit's redrawn distributions."""

    def draw(self, rng: np.random.Generator) -> Law:
        """Return one of the plausible distributions."""


@functools.cache
def _proposal(dimensions: int) -> tuple[Floats, Floats]:
    """Return evenly spread points with heavier tails than the normal, and their log densities."""
    ratio = 2.0  # becomes the golden ratio's counterpart in so many dimensions
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    strides = ratio ** -np.arange(1.0, dimensions + 1)
    uniforms = (0.5 + np.outer(np.arange(1, _POINTS // 2 + 1), strides)) % 1
    half = special.stdtrit(_PROPOSAL_FREEDOM, uniforms)
    points = np.vstack([np.zeros(dimensions), half[:-1], -half])  # the likelihood wants it first
    log_densities = -(_PROPOSAL_FREEDOM + 1) / 2 * np.log1p(points**2 / _PROPOSAL_FREEDOM)
    return points, log_densities.sum(axis=1)


@dataclass(frozen=True)
class _Cloud:
    """The posterior of one family's parameters, as weighted points that are a little blurred."""

    space: Space
    centre: Floats
    offsets: Array  # of the points. These and their weights are in single precision, to be small.
    cumulative: Array
    blur: Floats  # turns standard normal numbers into a further offset

    @classmethod
    def of(cls, likelihood: Likelihood, start: Floats) -> _Cloud:
        """Return the cloud by importance sampling, laid anew until it covers the posterior well."""
        centre, curvatures, directions = likelihood.summit(likelihood.posterior, start)
        root = directions / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))
        standard, log_densities = _proposal(len(centre))
        for _ in range(_MOST_ROUNDS):
            points = centre + standard @ root.T
            weights = special.softmax(likelihood.posterior(points) - log_densities)
            centre = weights @ points
            offsets = points - centre
            effective_count = 1 / (weights**2).sum()
            # The old spread counts as one more point, lest a few heavy ones shrink it to nothing.
            covariance = (offsets.T * weights) @ offsets
            variances, directions = np.linalg.eigh(covariance + root @ root.T / effective_count**2)
            root = directions * np.sqrt(np.maximum(variances, 0.0))
            if effective_count > _ENOUGH_EFFECTIVE_SHARE * _POINTS:
                break
        shrunk = offsets * math.sqrt(1 - _BLUR**2)
        cumulative = np.cumsum(weights).astype(np.float32)
        return cls(likelihood.space, centre, shrunk.astype(np.float32), cumulative, _BLUR * root)

    def draw(self, rng: np.random.Generator) -> Member:
        index = np.searchsorted(self.cumulative, rng.random() * float(self.cumulative[-1]))
        blur = (self.blur * rng.standard_normal(len(self.centre))).sum(axis=1)
        return self.space.member(self.centre + self.offsets[index] + blur)


class Contender(NamedTuple):
    """A family that was fitted."""

    space: Space
    point: Floats  # at which it fits best
    score: float  # its BIC and its handicap


def _most_mean(chosen: Member, sample: Sample) -> float:
    """Return the greatest mean that a drawn distribution may have."""
    if not math.isfinite(chosen.mean):
        return math.inf
    if sample.is_signed or len(sample.censored.values):
        return sys.float_info.max
    values, counts = sample.observed
    mean = np.average(values, weights=counts)
    deviation = math.sqrt(np.cov(values, fweights=counts.astype(int)))
    # A few observations may well vary less than their distribution does.
    variation = max(deviation / mean, _LEAST_VARIATION)
    error = variation / math.sqrt(sample.observed.total)
    from_data = mean * math.exp(_REACH_FROM_DATA * error)
    return max(from_data, chosen.mean * math.exp(_REACH_FROM_FIT * error))


@dataclass(frozen=True)
class Posterior:
    """Draws a family by its weight, and then its parameters."""

    clouds: Sequence[_Cloud]
    cumulative: Floats  # their weights
    most_mean: float

    @classmethod
    def of(cls, contenders: Sequence[Contender], sample: Sample) -> Posterior:
        """Return the posterior over some families, of which the first was chosen."""
        chosen = contenders[0]
        clouds = []
        weights = []
        for space, point, score in contenders:
            weight = math.exp((chosen.score - score) / _BIC_SCALE)
            is_alike = space.family.is_discrete == chosen.space.family.is_discrete
            if is_alike and weight >= _LEAST_WEIGHT:
                clouds.append(_Cloud.of(Likelihood(space, sample), point))
                weights.append(weight)
        most_mean = _most_mean(chosen.space.member(chosen.point), sample)
        return cls(clouds, np.cumsum(weights), most_mean)

    def draw(self, rng: np.random.Generator) -> Law:
        for _ in range(_MOST_TRIES):
            index = np.searchsorted(self.cumulative, rng.random() * self.cumulative[-1])
            member = self.clouds[index].draw(rng)
            if member.mean <= self.most_mean:
                break
        return member


@dataclass(frozen=True)
class Reweighting:
    """Draws new weights for the data's values: the Bayesian bootstrap, which allows for censoring.

    Each value's hazard has a beta distribution of its own.
    """

    values: Floats  # with one more at the end, for those that were censored after all the others
    counts: Floats
    survivors: Floats  # how many are known to be above each value

    @classmethod
    def of(cls, law: Empirical, sample: Sample) -> Reweighting:
        count = sample.observed.total
        kept_share = count / (count + _OBSERVATIONS_FORGONE)
        counts = sample.observed.counts
        return cls(law.values, kept_share * counts, kept_share * (sample.at_risk - counts))

    def draw(self, rng: np.random.Generator) -> Law:
        ending = rng.standard_gamma(self.counts)
        surviving = rng.standard_gamma(self.survivors)
        cumulative = np.ones(len(self.values))
        cumulative[: len(ending)] -= np.cumprod(surviving / (surviving + ending))
        cumulative[-1] = 1.0
        return Empirical(self.values, cumulative)
