"""How well a fitted distribution agrees with the data."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from distsim.inputs.laws import Law
from distsim.inputs.likelihood import Space
from distsim.inputs.sample import Sample
from distsim.util.arrays import Floats

_DEGREE = 7  # of the highest polynomial, which four of Gauss's nodes integrate exactly
_NODES, _WEIGHTS = legendre.leggauss(4)
_NORMS = np.sqrt(2 * np.arange(1, _DEGREE + 1) + 1)
_DIFFERENCE = 1e-4  # the step along each axis, for finite differences
_PRIOR_OBSERVATIONS = 30  # the weight of the covariance that exact data would have
_TAIL_PROBABILITIES = [0.95, 0.98, 0.99, 0.999]
_TAIL_SHARE = 0.1  # of the level
_FEWEST_AT_RISK = 10  # with fewer, an estimate under censoring says little


def _polynomials(lower: Floats, upper: Floats) -> Floats:
    """Return the mean of each orthonormal polynomial over some intervals of probability."""
    points = (lower + upper - 1)[..., None] + (upper - lower)[..., None] * _NODES
    values = legendre.legvander(points, _DEGREE)[..., 1:]
    return np.einsum("...np,n->...p", values, _WEIGHTS / 2) * _NORMS


def p_value(space: Space, point: Floats, sample: Sample) -> float:
    """Return the p-value of a fit, from a test of its whole shape and one of its upper tail.

    The two share the level, so that the whole is a valid test.
    """
    of_shape = -np.expm1(np.log1p(-_smooth_p_value(space, point, sample)) / (1 - _TAIL_SHARE))
    of_tail = _tail_p_value(space.member(point), sample) / _TAIL_SHARE
    return float(np.minimum(of_shape, of_tail))


def _tail_p_value(law: Law, sample: Sample) -> float:
    """Return the p-value of how many observations lie beyond some of their high quantiles.

    A few percent of far longer cases hardly move a polynomial, and they make a queue.
    """
    cumulative = sample.empirical.cumulative
    places = np.searchsorted(cumulative, _TAIL_PROBABILITIES)
    places = places[(places > 0) & (places < len(cumulative))]
    if not len(places):
        return 1.0
    lower, upper = sample.bounds()
    reaching = sample.at_risk[places]
    count = reaching / (1 - cumulative[places - 1])  # as many as are worth the same, uncensored
    exceeding = count * (1 - cumulative[places])
    # A value may stand for all between its neighbours, so those give the cautious chances.
    most_chance = law.sf(upper[places - 1])
    least_chance = law.sf(np.append(lower, np.inf)[places + 1])
    too_many = special.betainc(reaching, count - reaching + 1, most_chance)
    too_few = special.betainc(count - exceeding, exceeding + 1, 1 - least_chance)
    return 2 * len(places) * min(too_many.min(), too_few.min())


def _smooth_p_value(space: Space, point: Floats, sample: Sample) -> float:
    """Return the p-value of Neyman's smooth test, in the form that allows for fitted parameters.

    Under the true distribution the data's probabilities are uniform, so polynomials of them have a
    mean of zero. A rounded or censored value gives an interval of probability, and the polynomials
    are averaged over that. What a change of the parameters could explain is taken out.
    """
    family = space.family
    dimensions = len(point)
    moves = np.eye(dimensions + 1, dimensions, -1)  # none at first, and then one along each axis
    parameters = space.parameters(point + _DIFFERENCE * moves)
    lower, upper = sample.bounds()
    limits, limit_counts = sample.censored
    if sample.are_ties_open:  # half are taken to have outlasted their step, as in a life table
        reach = np.minimum(sample.step / 2, np.inf if sample.is_signed else limits)
        limits = np.append(limits - reach, limits + reach)
        limit_counts = np.tile(limit_counts / 2, 2)
    passed = family.cdf(limits, *parameters)
    from_below = family.cdf(lower, *parameters)
    from_above = family.cdf(upper, *parameters) if sample.step or sample.has_zeros else from_below
    scores = _polynomials(  # over (point, value, polynomial)
        np.hstack([from_below, passed]), np.hstack([from_above, np.ones_like(passed)])
    )
    counts = np.append(sample.observed.counts, limit_counts)
    sums = np.einsum("kvp,v->kp", scores, counts)
    if not np.isfinite(sums).all():
        return np.nan

    count = counts.sum()
    squares = (scores[0].T * counts) @ scores[0] + _PRIOR_OBSERVATIONS * np.eye(_DEGREE)
    root = np.linalg.cholesky(squares * count / (count + _PRIOR_OBSERVATIONS))
    whitened = np.linalg.solve(root, sums.T)
    misfit = whitened[:, 0]
    effects = whitened[:, 1:] - misfit[:, None]  # of moving along each axis
    basis, _ = np.linalg.qr(effects)
    unexplained = misfit - basis @ (misfit @ basis)
    return float(special.chdtrc(_DEGREE - dimensions, unexplained @ unexplained))


def distance(law: Law, sample: Sample) -> float:
    """Return the greatest gap between a distribution function and the data's (Kolmogorov's)."""
    lower, upper = sample.bounds()
    after = sample.empirical.cumulative
    before = np.append(0.0, after[:-1])
    gaps_after = np.abs(1 - law.sf(upper) - after)
    gaps_before = np.abs(1 - law.sf(lower) - before)
    gaps = np.maximum(gaps_after, gaps_before)
    if len(sample.censored.values):
        gaps = gaps[sample.at_risk >= min(_FEWEST_AT_RISK, sample.at_risk[0])]
    return float(gaps.max())
