"""The rules of quasi-Monte Carlo, which doubles the points of a fixed number of scramblings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.estimators.findings import Findings
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.precision import Precision, Verdict
from distsim.rules.rule import Rule, Standing, Status
from distsim.rules.target import Target
from distsim.stats.scramblings import FIRST_STAGE
from distsim.streams import MAX_REPLICATIONS
from distsim.streams.quasi.points import SCRAMBLINGS
from distsim.util.arrays import Floats, Integers, Mask

# The counts of runs at which a point may stop. Each scrambling then has a power of two of points,
# or one, two or three quarters more. Those spare a model that gains little from running twice as
# long as it must.
_POINTS = np.union1d([1, 2, 3], np.outer(1 << np.arange(27), [4, 5, 6, 7]))
_COUNTS = SCRAMBLINGS * _POINTS[SCRAMBLINGS * _POINTS <= MAX_REPLICATIONS]
_SEGMENT = 1 << 15  # rows that are merged at once
_SURE_SHARE = 0.4  # of the runs that would be needed if a width fell as 1/n
_LOOKING_POWER = 0.8  # a little below 1, as a width from 16 scramblings is itself unsure
_MOST_GROWTH = 16  # that is forecast beyond what is sure, as the gain may yet grow faster


def _cuts_up_to(budget: int) -> Integers:
    """Return the rows at which a stored sketch must end, so that it can serve any target later."""
    return np.append(_COUNTS[budget > _COUNTS], budget)


def _growth(estimate: Estimate, verdict: Verdict) -> Floats:
    """Return the factor by which the runs must grow for each estimate to meet its target.

    The gain is taken to go on growing as the same power of the points.
    """
    with np.errstate(all="ignore"):
        power = np.log(estimate.variance_ratio) / np.log(np.maximum(estimate.n / SCRAMBLINGS, 2))
        return verdict.excess ** (2 / (1 + np.clip(np.nan_to_num(power), 0, 1)))


def _next_goal(rows: int, excess: float, most: float) -> float:
    """Return the count before which a width so many times its target is not worth another look.

    Near the end no power of two is passed over, since the points are most even there.
    """
    if _SURE_SHARE * excess > 2:
        return min(rows * _SURE_SHARE * excess, most)
    return min(rows * excess**_LOOKING_POWER, 1 << rows.bit_length())


@dataclass(frozen=True)
class FixedPoints(Rule):
    """Runs a fixed count of quasi-random points."""

    def cuts_to_store(self, point: int) -> Integers:
        return _cuts_up_to(self.target.budget)


@dataclass(frozen=True)
class Doubling(Precision):
    """Doubles the points of every scrambling, until each interval has met its tolerance."""

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        counts = _cuts_up_to(self.target.budget)
        floor = self.target.min_replications or min(FIRST_STAGE, self.target.budget)
        return Checkpoints(counts[counts >= floor], _SEGMENT)

    def cuts_to_store(self, point: int) -> Integers:
        return _cuts_up_to(self.target.budget)

    def stops(self, point: Standing, estimate: Callable[[], Estimate], counts: Integers) -> Mask:
        """Do as `Precision` does, but forecast by a width that falls faster than 1/√n."""
        found = estimate()
        verdict = self.judge(found, point.shown, point.twins[:, None])
        stops = self.released(verdict, counts)
        if stops.any():
            return stops
        rows = int(counts[-1])
        goal, forecast = self.outlook(point, verdict, rows, sample_size=rows)
        is_wide = (verdict.status == Status.WIDE) & np.isfinite(verdict.excess)
        if is_wide[..., -1].any():
            last = is_wide & (counts == rows)
            # A relative target is looser than it seems, if the mean is larger than its estimate.
            excess = verdict.excess / (1 + verdict.excess * verdict.tolerances.rtol)
            goal = _next_goal(rows, float(excess[last].max()), goal)
            forecast = rows * _growth(found, verdict)[last].max()
        point.aim(goal, min(forecast, max(goal, _MOST_GROWTH * rows)))
        return stops

    def needed(self, findings: Findings) -> Floats:
        verdict = self.judge(findings.targeted, findings.names, findings.twins)
        forecast = np.ceil(findings.counts(findings.rows) * _growth(findings.targeted, verdict))
        as_if_plain = super().needed(findings)
        return np.where(
            verdict.status == Status.WIDE, np.minimum(forecast, as_if_plain), as_if_plain
        )


def doubling_rule_for(target: Target) -> Rule:
    """Return the rule of quasi-Monte Carlo for a target, or for a fixed count."""
    return Doubling(target) if target.has_tolerance else FixedPoints(target)
