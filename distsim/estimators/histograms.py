"""The share of the observations in each bin."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from distsim.arrays import Floats
from distsim.estimators.estimate import Estimate
from distsim.estimators.influence import analysis_of
from distsim.estimators.pool import Pool
from distsim.estimators.profiles import Profile
from distsim.expressions.formulas import Formula
from distsim.expressions.syntax import MAX_BINS
from distsim.stats.bands import joint_level
from distsim.stats.intervals import arms
from distsim.stats.proportions import wilson_arms
from distsim.stats.quantiles import Distribution
from distsim.stats.sketch import Sketch
from distsim.stats.sums import with_differences

_BINS = 40  # at most, unless they are given or the values are whole


def edges_for(formula: Formula, sketches: Iterable[Sketch | None]) -> Floats:
    """Unless they are given, multiples of a power of two, which no bucket straddles."""
    if given := formula.root.value.get("bins"):
        return np.array(given)
    own = [each for each in sketches if each]
    low, high = min(x.low.min() for x in own), max(x.high.max() for x in own)
    width = 1.0
    if high - low >= MAX_BINS or not all(each.whole for each in own):
        widest = max((each.high - each.low).max() for each in own)
        width = 2.0 ** math.ceil(
            math.log2(max((high - low) / (_BINS - 1), widest) or abs(high) / 64)
        )
    return np.arange(low // width, high // width + 2) * width


def _shares(x: Distribution | None, bins: Floats, groups: int) -> tuple[Floats, Floats]:
    """Of each bin, and the influences over (bin, group)."""
    if x is None:
        return np.full(len(bins) - 1, np.nan), np.full((len(bins) - 1, groups), np.nan)
    place = bins.searchsorted(x.low, side="right")[x.sketch.bucket]
    counts = np.bincount(place * groups + x.group, x.sketch.count, (len(bins) + 1) * groups)
    counts = counts.reshape(-1, groups)[1:-1]
    share = counts[:, x.used].sum(axis=1) / x.total
    return share, (counts - share[:, None] * x.sizes) / x.total


def histogram(pool: Pool, formula: Formula, edges: Floats, *, band: bool) -> tuple[Profile, int]:
    """With the warm-up that is deleted."""
    with np.errstate(all="ignore"):
        analysis, warmup, trouble = analysis_of(pool, formula)
        layout, own = pool.layout, analysis.distributions(formula.root)
        bins = np.arange(len(edges), dtype=float) if formula.root.value else edges
        pairs = zip(*(_shares(x, bins, len(analysis.used)) for x in own), strict=True)
        share, influence = (with_differences(np.array(each)) for each in pairs)
        rows = np.concatenate([analysis.rows, np.minimum(analysis.rows[1:], analysis.rows[0])])
        sample, first = analysis.moments(influence, rows[:, None]), np.s_[: layout.policies]
        # Wilson's interval, for as many independent observations as would vary so much.
        most = np.array([[np.inf if not x or x.sketch.weighted else x.total] for x in own])
        count = np.minimum(share[first] * (1 - share[first]) / sample.stderr[first] ** 2, most)
        varies = sample.variance[first] > 0  # an empty bin is no surer than the least sure other
        fewest = np.where(varies, count, np.inf).min(axis=1, keepdims=True)
        count = np.where(varies, count, np.where(fewest < np.inf, fewest, rows[first, None]))
        single = np.array([[bool(x and analysis.are_independent(x))] for x in own])
        count = np.where(single, most, count)

        def reach(levels: Floats) -> tuple[Floats, Floats]:
            below, above = arms(sample, levels, skewed=layout.interval != "t")
            own = wilson_arms(count, share[first], levels[first])
            for usual, wilson in zip((below, above), own, strict=True):
                usual[first] = np.where(single, wilson, np.maximum(usual[first], wilson))
            below[first] = np.minimum(below, share)[first]
            above[first] = np.minimum(above, 1 - share)[first]
            return below, above

        n = (rows[:, None] if pool.groups.independent else sample.n) + np.zeros(share.shape)
        variance = sample.stderr**2 * n
        plain = np.concatenate([variance[first], variance[first][1:] + variance[:1]])
        found = Estimate(
            n, share, *reach(layout.levels), variance, plain, 0 * n, 0 * n + trouble, 0 * n
        )
        profile = Profile(edges[:-1], found, ends=edges[1:])
        if band:
            units = np.nan_to_num(pool.groups.units(influence, analysis.used)).swapaxes(1, 2)
            levels = np.array([*map(joint_level, units, layout.levels[:, 0])])
            profile.with_band(*reach(levels[:, None]))
    return profile, warmup
