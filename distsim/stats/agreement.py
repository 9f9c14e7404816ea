"""Intervals for a model's means minus those of a few observed periods, which hold jointly.

Daily figures are skewed and the days are few, so Student's t is wrong for them, most of all far out
in the tails that joint intervals need. But if the model is right, its replications are like days.
So the law of the t statistic is found by drawing sets of as many replications as there are days.
The data's own spread still sets the width, which keeps the intervals true when the model is wrong.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distsim.stats.intervals import t_quantile
from distsim.util.arrays import Floats

_SETS = 10_000  # of replications that stand in for the data
# A larger set would give much the same law, since its t statistic is nearly normal.
_LARGEST_SET = 400
_ROUNDING = 1e-12  # the share of a mean below which a spread or a difference is none
_SEED = 0  # the sets are the same in every study, so that a result depends on its rows alone


class Agreement(NamedTuple):
    """The model minus the data. Each field has a value for each metric."""

    difference: Floats
    below: Floats  # how far the interval reaches on each side
    above: Floats
    stderr: Floats
    spread_ratio: Floats  # the data's standard deviation over the model's
    spread_chance: Floats  # that a right model gives a ratio so far from 1


class _Pivots(NamedTuple):
    """What sets of replications give in the place of one metric's data, in rising order."""

    ranks: Floats  # of each set's t statistic, as the share of the sets in its nearer tail
    statistics: Floats
    spreads: Floats  # each set's standard deviation over the model's


def _spread(values: Floats, axis: int | None = None) -> Floats:
    """Return the standard deviation, or 0 where it is only rounding."""
    spread = values.std(axis=axis, ddof=1)
    return np.where(spread > _ROUNDING * np.abs(values.mean(axis=axis)), spread, 0.0)


def _stderr(data_spread: Floats, periods: int, model_spread: float, replications: int) -> Floats:
    """Return the standard error of a difference. Data that never vary borrow the model's spread."""
    spread = np.where(data_spread > 0, data_spread, model_spread)
    return np.sqrt(spread**2 / periods + model_spread**2 / replications)


def _pivots(replications: Floats, uniforms: Floats, scores: Floats) -> _Pivots:
    """Draw sets of a varying metric's replications, by uniforms over (period, set).

    The normal `scores` stand for the error of the model's own mean in each set.
    """
    periods, sets = uniforms.shape
    count = len(replications)
    model_spread = float(_spread(replications))
    model_means = replications.mean() + scores * model_spread / math.sqrt(count)
    drawn = replications[(uniforms * count).astype(np.int64)]
    means = drawn.mean(axis=0)
    spreads = _spread(drawn, axis=0)
    statistics = (model_means - means) / _stderr(spreads, periods, model_spread, count)
    order = statistics.argsort()
    ranks = np.empty(sets)
    ranks[order] = np.minimum(np.arange(sets), np.arange(sets)[::-1])
    return _Pivots((ranks + 1) / sets, statistics[order], np.sort(spreads) / model_spread)


def _tail_share(pivots: list[_Pivots], constants: int, confidence: float) -> float:
    """Return the share that each interval may miss on each side, if all are to hold at once.

    The metrics that are `constants` in the model have no pivots, and take Bonferroni's share.
    """
    risk = 1 - confidence
    bonferroni = risk / (2 * max(len(pivots) + constants, 1))
    if not pivots:
        return bonferroni
    most_extreme = np.min([pivot.ranks for pivot in pivots], axis=0)
    return max(float(np.quantile(most_extreme, 2 * bonferroni * len(pivots))), bonferroni)


def _multipliers(pivots: _Pivots, tail: float, student: float) -> tuple[float, float]:
    """Return how many standard errors an interval reaches below and above the difference."""
    statistics = pivots.statistics
    beyond = max(round(tail * len(statistics)) - 1, 0)
    below = max(statistics[-1 - beyond], 0.0)
    above = max(-statistics[beyond], 0.0)
    # A rare event that the data have not seen hides on the side of the long tail, and the sets,
    # being mostly without it too, cannot show how far. So that side is never short of Student's.
    if statistics[len(statistics) // 2] > 0:
        return max(below, student), above
    return below, max(above, student)


def _room_for_the_unseen(replications: Floats, periods: Floats, tail: float) -> list[float]:
    """Return how far an interval must reach below and above, if the periods are all alike.

    They may have missed a rare event, whose size the replications show.
    """
    chance = 1 - tail ** (1 / len(periods))
    excesses = replications - periods[0]
    by_side = [excesses[excesses > 0], -excesses[excesses < 0]]
    return [chance * float(sizes.mean()) if len(sizes) else 0.0 for sizes in by_side]


def _chance_of_spread(pivots: _Pivots, ratio: float) -> float:
    """Return the two-sided chance that a set's spread is as far from the model's as the data's."""
    at_most = pivots.spreads.searchsorted(ratio, side="right")
    at_least = len(pivots.spreads) - pivots.spreads.searchsorted(ratio, side="left")
    return min(2 * (min(at_most, at_least) + 1) / len(pivots.spreads), 1.0)


def agreement(model: Floats, data: Floats, confidence: float) -> Agreement:
    """Compare replications with periods, both over (metric, observation). NaN is left out.

    A metric that has under two values on either side gets NaN.
    """
    replications = [values[~np.isnan(values)] for values in model]
    periods = [values[~np.isnan(values)] for values in data]
    usable = [
        metric
        for metric in range(len(model))
        if min(len(replications[metric]), len(periods[metric])) >= 2
    ]
    # Every metric draws the same replications, which keeps their dependence.
    rng = np.random.Generator(np.random.Philox(_SEED))
    scores = rng.standard_normal(_SETS)
    uniforms = rng.random((min(data.shape[1], _LARGEST_SET), _SETS))
    pivots = {
        metric: _pivots(replications[metric], uniforms[: len(periods[metric])], scores)
        for metric in usable
        if _spread(replications[metric]) > 0
    }
    table = np.full((len(Agreement._fields), len(model)), np.nan)
    tail = _tail_share(list(pivots.values()), len(usable) - len(pivots), confidence)
    for metric in usable:
        table[:, metric] = _compared(
            replications[metric], periods[metric], pivots.get(metric), tail
        )
    return Agreement(*table)


def _compared(
    replications: Floats, periods: Floats, pivots: _Pivots | None, tail: float
) -> tuple[float, ...]:
    """Return the fields of `Agreement` for one metric. A constant model has no pivots."""
    difference = float(replications.mean() - periods.mean())
    if abs(difference) <= _ROUNDING * abs(periods.mean()):
        difference = 0.0
    model_spread = float(_spread(replications))
    data_spread = _spread(periods)
    stderr = float(_stderr(data_spread, len(periods), model_spread, len(replications)))
    student = float(t_quantile(len(periods) - 1, 1 - tail))
    if pivots is None:
        return difference, student * stderr, student * stderr, stderr, math.nan, math.nan
    arms = np.multiply(_multipliers(pivots, tail, student), stderr)
    if data_spread == 0:
        arms = np.maximum(arms, _room_for_the_unseen(replications, periods, tail))
    ratio = float(data_spread) / model_spread
    return difference, *arms, stderr, ratio, _chance_of_spread(pivots, ratio)
