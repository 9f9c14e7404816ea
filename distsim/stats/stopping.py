"""The sequential stopping rule: where it looks, and what it concludes there."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from distsim.arrays import Floats, Integers
from distsim.stats.intervals import arms
from distsim.stats.sums import Moments

FLOOR = 80  # an outcome of probability 5% has then appeared in 98% of runs
BUDGET = 100_000_000
CONSTANT_BUDGET = 10_000
NEAR_ZERO_BUDGET = 100_000
_SEGMENT = 8192  # the most rows that wait to be summed

Tolerance = float | Mapping[str, float] | None


class Status(IntEnum):
    """Where one estimate stands against its target."""

    MET = 0  # or it has no target
    WIDE = 1
    NEAR_ZERO = 2  # the interval holds zero and the target is relative
    CONSTANT = 3  # no two observations differ
    UNSETTLED = 4  # a long run shows no steady state yet


@dataclass(frozen=True)
class Targets:
    """The tolerances of several estimates, as columns that broadcast over checkpoints."""

    rtol: Floats
    atol: Floats
    named: NDArray[np.bool_]

    @property
    def wanted(self) -> NDArray[np.bool_]:
        return (self.rtol > 0) | (self.atol > 0)


@dataclass(frozen=True)
class Verdict:
    """The rule's view of estimates (rows) at checkpoints (columns)."""

    status: Integers
    excess: Floats  # half-width ÷ target; NaN where that means nothing
    half_width: Floats


@dataclass(frozen=True)
class Rule:
    """A fixed count of `replications`, or targets with a floor and a budget."""

    rtol: Tolerance = None
    atol: Tolerance = None
    confidence: float = 0.95
    replications: int | None = None
    min_replications: int | None = None
    max_replications: int | None = None
    default_patience: int | None = None  # in place of the two usual ones

    @property
    def sequential(self) -> bool:
        return self.replications is None

    @property
    def budget(self) -> int:
        return self.replications or self.max_replications or max(BUDGET, self.min_replications or 0)

    @property
    def floor(self) -> int:
        return self.replications or self.min_replications or min(FLOOR, self.budget)

    @property
    def least(self) -> int:
        """A metric that is mostly NaN must reach the floor in observations, not only in rows."""
        return min(self.floor, FLOOR)

    @cached_property
    def checkpoints(self) -> Integers:
        """The counts at which the rule may stop: the floor, steps of 5%, and the budget."""
        counts = [self.floor]
        while counts[-1] < self.budget:
            counts.append(counts[-1] + max(4, counts[-1] // 20))
        budgets = [self.budget]
        if self.sequential and self.max_replications is None:
            ends = map(self.patience, (Status.CONSTANT, Status.NEAR_ZERO))
            budgets += [n for n in ends if n > self.floor]
        return np.union1d(np.array(counts[:-1], dtype=np.int64), budgets)

    def patience(self, status: Status) -> int:
        """How long an estimate in this state may hold the run."""
        budgets = {Status.CONSTANT: CONSTANT_BUDGET, Status.NEAR_ZERO: NEAR_ZERO_BUDGET}
        usual = (self.default_patience or budgets[status]) if status in budgets else self.budget
        return self.max_replications or usual

    def checkpoint_from(self, n: float) -> int:
        """The first checkpoint at or after `n`, or the last of all."""
        return int(self.checkpoints[self.checkpoints.searchsorted(min(n, self.budget))])

    def segments(self, start: int, stop: int) -> tuple[Integers, Integers]:
        """The ends of the whole segments of rows in (start, stop], and which are checkpoints."""
        first, last = self.checkpoints.searchsorted([start, stop], side="right")
        checkpoints = self.checkpoints[first:last]
        if start // _SEGMENT == stop // _SEGMENT:
            return checkpoints, np.arange(len(checkpoints))
        regular = np.arange((start // _SEGMENT + 1) * _SEGMENT, stop + 1, _SEGMENT)
        ends = np.union1d(checkpoints, regular)
        return ends, ends.searchsorted(checkpoints)

    @cached_property
    def named(self) -> list[str]:
        """The metrics that a target mapping names."""
        mappings = [each for each in (self.rtol, self.atol) if isinstance(each, Mapping)]
        return list(dict.fromkeys(name for mapping in mappings for name in mapping))

    def targets(self, metrics: Sequence[str], exempt: Container[str] = ()) -> Targets:
        def column(tolerance: Tolerance) -> Floats:
            if isinstance(tolerance, Mapping):
                return np.array([tolerance.get(name, 0.0) for name in metrics]).reshape(-1, 1)
            return np.full((len(metrics), 1), tolerance or 0.0)

        named = np.array([name in self.named for name in metrics], dtype=bool).reshape(-1, 1)
        subject = np.array([name not in exempt for name in metrics]).reshape(-1, 1)
        return Targets(column(self.rtol) * subject, column(self.atol) * subject, named)

    def judge(self, sample: Moments, targets: Targets, confidence: float) -> Verdict:
        below, above = arms(sample, confidence, skewed=True)
        half_width = (below + above) / 2
        target = np.maximum(targets.rtol * np.abs(sample.mean), targets.atol)
        met = (half_width <= target) & (sample.n >= self.least)
        holds_zero = (sample.mean <= below) & (-sample.mean <= above) & (targets.atol == 0)
        status = np.where(met, Status.MET, np.where(holds_zero, Status.NEAR_ZERO, Status.WIDE))
        status = np.where(sample.variance > 0, status, Status.CONSTANT) * targets.wanted
        with np.errstate(all="ignore"):
            excess = np.where(targets.wanted & (sample.variance > 0), half_width / target, np.nan)
        return Verdict(status, excess, half_width)

    def stops(self, verdict: Verdict, targets: Targets, counts: Integers) -> NDArray[np.bool_]:
        """At which of the checkpoints `counts` no estimate holds the run any longer."""
        constant = verdict.status == Status.CONSTANT
        nothing_varies = (constant | ~targets.wanted).all(axis=0)
        holding = (verdict.status != Status.MET) & (~constant | targets.named | nothing_varies)
        waiting = nothing_varies & ~targets.wanted.any()  # no metric has been returned yet
        for status in (Status.CONSTANT, Status.NEAR_ZERO, Status.UNSETTLED):
            holding &= (verdict.status != status) | (counts < self.patience(status))
        waiting &= counts < self.patience(Status.CONSTANT)
        return ~(holding.any(axis=0) | waiting) | (counts >= self.budget)
