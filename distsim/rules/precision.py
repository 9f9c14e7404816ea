"""The sequential stopping rule: go on until each interval is as narrow as its target."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsim import checks
from distsim.arrays import Floats, Integers, Mask
from distsim.estimators.estimate import Estimate
from distsim.estimators.findings import Findings
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.rule import Rule, Standing, Status, Worst
from distsim.rules.target import FLOOR, Target

PATIENCE = {Status.CONSTANT: 10_000, Status.NEAR_ZERO: 100_000}
_EARLY_ROWS = 1000


class Tolerances(NamedTuple):
    """Over (metric, 1, 1)."""

    rtol: Floats
    atol: Floats
    wanted: Mask  # whether it has either
    named: Mask  # whether the target names it


class Verdict(NamedTuple):
    """Over (metric, column, checkpoint or point)."""

    status: Integers
    excess: Floats  # half-width ÷ target; NaN where that means nothing
    tolerances: Tolerances


@dataclass(frozen=True)
class Precision(Rule):
    tolerated: int | None = None  # in place of the usual patience

    def patience(self, status: Status) -> int:
        """How long an estimate in this state may hold the run."""
        if self.target.max_replications or status not in PATIENCE:
            return self.target.budget
        return self.tolerated or PATIENCE[status]

    @property
    def least(self) -> int:
        """A metric that is mostly NaN must reach the floor in observations, not only in rows."""
        return min(self.target.floor, FLOOR)

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        ends = map(self.patience, PATIENCE)
        return Checkpoints.growing(self.target.floor, self.target.budget, ends)

    @cached_property
    def _known(self) -> dict[tuple[str, ...], Tolerances]:
        return {}

    def _tolerances(self, names: tuple[str, ...]) -> Tolerances:
        if names not in self._known:
            rtol, atol = np.array([*map(self.target.of, names)]).T.reshape(2, -1, 1, 1)
            named = np.array([name in self.target.named for name in names], dtype=bool).reshape(
                -1, 1, 1
            )
            self._known[names] = Tolerances(rtol, atol, (rtol > 0) | (atol > 0), named)
        return self._known[names]

    def judge(self, found: Estimate, names: Sequence[str], twins: Mask) -> Verdict:
        rtol, atol, wanted, _ = tolerances = self._tolerances(tuple(names))
        half_width, varies = found.half_width, found.variance > 0
        target = np.maximum(rtol * np.abs(found.value), atol)
        met = (half_width <= target) & (found.n >= self.least)
        holds_zero = (found.value <= found.below) & (-found.value <= found.above) & (atol == 0)
        status = np.where(met, Status.MET, np.where(holds_zero, Status.NEAR_ZERO, Status.WIDE))
        status = np.where(varies, status, Status.CONSTANT)
        status[found.certain(twins)] = Status.MET
        status[found.unsettled > 0] = Status.UNSETTLED
        with np.errstate(all="ignore"):
            excess = np.where(wanted & varies, half_width / target, np.nan)
        return Verdict(status * wanted, excess, tolerances)

    def released(self, verdict: Verdict, counts: Integers) -> Mask:
        """At which of these counts no estimate holds the run any longer."""
        status, _, (_, _, wanted, named) = verdict
        constant = status == Status.CONSTANT
        nothing_varies = (constant | ~wanted).all(axis=(0, 1))
        holding = (status != Status.MET) & (~constant | named | nothing_varies)
        waiting = nothing_varies & ~wanted.any()  # no metric has been returned yet
        for each in (Status.CONSTANT, Status.NEAR_ZERO, Status.UNSETTLED):
            holding &= (status != each) | (counts < self.patience(each))
        waiting &= counts < self.patience(Status.CONSTANT)
        return ~(holding.any(axis=(0, 1)) | waiting)

    def stops(self, point: Standing, estimate: Callable[[], Estimate], counts: Integers) -> Mask:
        verdict = self.judge(estimate(), point.shown, point.twins[:, None])
        if not (stops := self.released(verdict, counts)).any():
            point.aim(*self.outlook(point, verdict, int(counts[-1]), int(counts[-1])))
        return stops

    def outlook(
        self, point: Standing, verdict: Verdict, n: int, observations: int
    ) -> tuple[float, float]:
        """How far `n` must surely and will likely grow."""
        status = verdict.status[..., -1]
        if not status.any():
            return 1.2 * n, self.patience(Status.CONSTANT)
        # An estimate that is merely wide comes first: the others end at their own budgets.
        excess = np.nan_to_num(verdict.excess[..., -1], posinf=1e9)
        rank = np.where(status == Status.WIDE, 9 + excess, np.array([0, 0, 2, 1, 3])[status])
        at = divmod(int(rank.argmax()), rank.shape[1])
        point.worst = worst = Worst(point.shown[at[0]], Status(status[at]), float(excess[at]))
        if worst.status != Status.WIDE:
            return 1.2 * n, 2 * n if worst.status == Status.UNSETTLED else self.patience(
                worst.status
            )
        forecast = n * min(worst.excess, 1e6) ** 2
        rtol = self.target.of(worst.metric)[0]
        doubt = (1 + worst.excess * rtol) ** 2  # the mean may be larger than it seems
        return min(forecast * max(0.3, 1 - 6 / observations**0.5) / doubt, 200 * n), forecast

    def _status(self, findings: Findings) -> Integers:
        status = self.judge(findings.targeted, findings.names, findings.twins).status
        return np.where(findings.doubtful, Status.UNSETTLED, status * findings.present)

    def met(self, findings: Findings) -> Mask:
        return self._status(findings) == Status.MET

    def may_stop(self, findings: Findings) -> Mask:
        return (findings.rows >= self._floors(findings)) & self.target.has_tolerance

    def _floors(self, findings: Findings) -> Integers:
        points = range(1 if self.judges_alike else len(findings.rows))
        return np.full(len(findings.rows), [self.checkpoints(point).first for point in points])

    def needed(self, findings: Findings) -> Floats:
        status, excess, _ = self.judge(findings.targeted, findings.names, findings.twins)
        done, floors = findings.counts(findings.rows), findings.counts(self._floors(findings))
        known = (status <= Status.WIDE) & ~findings.doubtful
        with np.errstate(all="ignore"):
            return np.where(known, np.fmax(np.ceil(done * excess**2), floors), np.nan)

    def warnings(self, findings: Findings) -> Iterator[str]:
        status, finished, sampler = self._status(findings), findings.finished, findings.sampler
        if (near := (status == Status.NEAR_ZERO) & finished).any():
            yield (
                f"The mean of {findings.subject(near)} cannot be told from zero, so rtol is not "
                "met. Set atol to the half-width that is good enough, or for a rare event raise "
                f"{sampler.budget}."
            )
        if (wide := (status == Status.WIDE) & finished).any():
            yield (
                f"The target for {findings.subject(wide)} was not met within "
                f"{findings.first_count(wide):,} {sampler.counted or sampler.unit}. Raise "
                f"{sampler.budget}, or loosen the target."
            )
        early = (status == Status.MET) & finished & (findings.rows < FLOOR)
        if early.any() and not sampler.continues:
            yield (
                f"The run stopped before {FLOOR} replications. A rule that may stop so early "
                "covers less often than it says, unless the output is close to normal."
            )

    def progress(self, point: Standing) -> str:
        if point.worst is None:
            return ""
        metric, status, excess = point.worst
        name, (rtol, atol) = checks.plain(metric), self.target.of(metric)
        if status != Status.WIDE:
            states = {Status.NEAR_ZERO: "is near zero", Status.UNSETTLED: "has not settled"}
            return f"{name} {states.get(status, 'has not varied')}"
        if excess >= 1e9:
            return f"{name} has no bound yet"
        if rtol and atol:
            return f"{name} at {excess:.2f} × its target"
        goal, unit = (100 * rtol, "%") if rtol else (atol, "")
        return f"{name} ±{excess * goal:.3g}{unit}, target ±{goal:g}{unit}"

    def early_warning(self, point: Standing, *, slow: bool) -> str | None:
        if point.n < max(point.checkpoints.first, FLOOR):
            return None
        name, status, _ = point.worst or ("", Status.CONSTANT, 0)
        if status == Status.NEAR_ZERO and (slow or point.n >= _EARLY_ROWS):
            what = "difference" if len(point.twins) else "mean"
            trouble = (
                f'the {what} of "{name}" cannot be told from zero, and may never meet rtol: '
                "consider atol"
            )
        elif status == Status.CONSTANT and slow:
            trouble = (
                "nothing that has a target has varied: does the model seed itself, or return "
                "nothing?"
            )
        else:
            return None
        most = self.patience(status)
        return f"After {point.n:,} replications {trouble} (going on, up to {most:,})."


def rule_for(target: Target, tolerated: int | None = None) -> Rule:
    return Precision(target, tolerated) if target.has_tolerance else Rule(target)
