"""When to stop a study with uncertain inputs. Its targets count runs, of which a row has two."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.estimators.findings import Findings
from distsim.estimators.uncertain.estimate import UncertainEstimate
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.precision import Precision, Verdict
from distsim.rules.rule import Rule, Standing, Status
from distsim.rules.target import Target
from distsim.samplers.draws import FIRST_DRAWS, Draws
from distsim.util import checks
from distsim.util.arrays import Floats, Integers, Mask

_RUNS_A_ROW = 2
_CHEAP_ROWS = 2400  # up to here the looks are at each doubling, and from here on at each third
_MOVEMENT = 0.2  # of the half-width: the default target
_USUAL_RTOL = 0.05
_DEFAULT_BUDGET = 200_000  # runs, for the default target
_PATIENCE_WITH_TAILS = 500_000  # rows
# The standard errors within which an end is taken to stay: while runs are few, and later.
_STRICT = 1.96
_LENIENT = 1.645


def rows_for(runs: int) -> int:
    """Return the rows that so many runs allow."""
    return max(runs // _RUNS_A_ROW, 1)


def usual_looks(sampler: Draws, last: int, *, between_stages: bool = True) -> list[int]:
    """Return the counts of rows at which a rule may look, before the `last`."""
    counts = []
    for first_row in sampler.schedule.first_rows[1:]:
        counts.append(first_row)
        if between_stages and first_row >= _CHEAP_ROWS:
            counts += [first_row * 4 // 3, first_row * 5 // 3]
    return [count for count in counts if count < last]


def checkpoints_for(sampler: Draws, target: Target, *, between_stages: bool = True) -> Checkpoints:
    """Return the counts of rows at which a point is judged. The first has all the first draws."""
    last = rows_for(target.budget)
    first = FIRST_DRAWS * sampler.first
    if target.replications or target.min_replications:
        first = rows_for(target.floor + 1)
    looks = [first, *usual_looks(sampler, last, between_stages=between_stages)]
    return Checkpoints(np.unique([*(count for count in looks if first <= count < last), last]))


def cuts_for(sampler: Draws, checkpoints: Checkpoints) -> Integers:
    """Return the rows at which a stored sketch must end, so that it can serve any later target."""
    return np.union1d(checkpoints.counts, usual_looks(sampler, checkpoints.last)).astype(np.int64)


@dataclass(frozen=True, kw_only=True)
class DrawPrecision(Precision):
    """Stops when the simulation's part of each interval is small enough, or at a fixed count."""

    sampler: Draws
    judges_alike = False  # a look is too costly, and a state too large, to be sent to workers

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        return checkpoints_for(self.sampler, self.target)

    def cuts_to_store(self, point: int) -> Integers:
        return cuts_for(self.sampler, self._checkpoints)

    def patience(self, status: Status) -> int:
        if status == Status.UNSETTLED and not self.target.max_replications:
            return _PATIENCE_WITH_TAILS
        return rows_for(super().patience(status))

    def judge(self, estimate: Estimate, names: Sequence[str], twins: Mask) -> Verdict:
        assert isinstance(estimate, UncertainEstimate)
        of_simulation = replace(estimate, below=estimate.simulation, above=estimate.simulation)
        return super().judge(of_simulation, names, twins)

    def needed(self, findings: Findings) -> Floats:
        if self.target.replications:
            return Rule.needed(self, findings)
        return super().needed(findings)

    def _stopped_early(self, rows: Integers) -> Mask:
        """The estimator warns of few draws, whatever the rule."""
        return np.zeros(len(rows), bool)

    def early_warning(self, point: Standing, *, slow: bool) -> str | None:
        return None


@dataclass(frozen=True, kw_only=True)
class SteadyEnds(DrawPrecision):
    """Stops when more runs would move the ends of each interval by under a fifth of its half-width.

    Where the inputs matter less than the noise, the whole interval shrinks as the run goes on. It
    then has the usual default target.
    """

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        budget = self.target.max_replications or max(_DEFAULT_BUDGET, self.target.floor)
        return checkpoints_for(self.sampler, replace(self.target, max_replications=budget))

    @cached_property
    def _usual(self) -> Precision:
        return Precision(replace(self.target, rtol=_USUAL_RTOL))

    def judge(self, estimate: Estimate, names: Sequence[str], twins: Mask) -> Verdict:
        assert isinstance(estimate, UncertainEstimate)
        usual = self._usual.judge(estimate, names, twins)
        is_cheap = estimate.n < _RUNS_A_ROW * _CHEAP_ROWS
        strict = _STRICT * np.hypot(estimate.noise_error, estimate.draw_error)
        # The far end of a long tail varies with the draws, but not the share of inputs within it.
        of_draws = np.minimum(estimate.draw_error, estimate.rank_error)
        lenient = np.maximum(_LENIENT * estimate.noise_error, of_draws)
        excess = np.where(is_cheap, strict, lenient) / _MOVEMENT
        is_idle = ~(estimate.effect > estimate.simulation)
        # An effect that the noise may hide is looked for as long as that is cheap.
        may_hide = is_cheap & (estimate.effect == 0) & (estimate.draw_error > 0)
        status = np.where(is_idle, usual.status, Status.WIDE)
        status[may_hide] = Status.WIDE
        status[excess <= 1] = Status.MET
        is_special = np.isin(usual.status, [Status.CONSTANT, Status.UNSETTLED])
        is_special |= estimate.variance == 0
        excess = np.where(is_idle & ~may_hide, np.fmin(excess, usual.excess), excess)
        return Verdict(np.where(is_special, usual.status, status), excess, usual.tolerances)

    def may_stop(self, findings: Findings) -> Mask:
        return findings.rows >= self._checkpoints.first

    def progress(self, point: Standing) -> str:
        if point.worst and point.worst.status == Status.WIDE:
            movement = point.worst.excess * _MOVEMENT
            name = checks.plain(point.worst.metric)
            return f"the ends of {name} may move by {movement:.0%} of ±, target {_MOVEMENT:.0%}"
        return super().progress(point)

    def warnings(self, findings: Findings) -> Iterator[str]:
        for warning in super().warnings(findings):
            yield warning.replace("loosen the target", "set rtol or atol")


def rule_for_draws(sampler: Draws, target: Target) -> Rule:
    """Return the rule for a target, which is the default one if it has no tolerance or count."""
    if target.has_tolerance or target.replications:
        return DrawPrecision(target, sampler=sampler)
    return SteadyEnds(target, sampler=sampler)
