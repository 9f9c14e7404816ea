"""The sequential stopping rule: go on until each interval is as narrow as its target."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.estimators.findings import Findings
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.rule import Look, Rule, Standing, Status, Worst
from distsim.rules.target import FLOOR, Target
from distsim.util import checks
from distsim.util.arrays import Floats, Integers, Mask

# The rows for which an estimate that may never meet its target keeps a run going.
PATIENCE = {Status.CONSTANT: 10_000, Status.NEAR_ZERO: 100_000}
_EARLY_WARNING_ROWS = 1000
_UNBOUNDED_EXCESS = 1e9  # stands for an infinite interval
_MOST_FORECAST_EXCESS = 1e6
_BLIND_GROWTH = 1.2  # of a run whose length cannot be forecast
_MOST_GROWTH = 200  # on the strength of one forecast
# How much an estimate does to keep a run going, indexed by its status. One that is merely wide
# comes first, since the others end at their own budgets.
_PRIORITY = np.array([0, 9, 2, 1, 3])
# NumPy is slow to take an enum's member for an int, and each look would pay for that many times.
_MET, _WIDE, _NEAR_ZERO, _CONSTANT, _UNSETTLED = map(int, Status)


class Tolerances(NamedTuple):
    """What the target asks of each metric, in arrays over (metric, 1, 1)."""

    rtol: Floats
    atol: Floats
    wanted: Mask  # whether it has either
    named: Mask  # whether the target names it


class Verdict(NamedTuple):
    """How estimates stand against their targets, over (metric, column, checkpoint or point)."""

    status: Integers
    excess: Floats  # half-width ÷ target; NaN where that means nothing
    tolerances: Tolerances


class Outlook(NamedTuple):
    """How far a run must go on, and the estimate that decides that, at each of some counts."""

    goal: Floats  # the count that it surely needs
    forecast: Floats  # that which it likely needs
    metric: Integers
    status: Integers
    excess: Floats


@dataclass(frozen=True)
class Precision(Rule):
    """Stops a point at the first checkpoint at which each interval has met its tolerance.

    An estimate that may never meet it, such as one near zero, is waited for with limited patience.
    """

    tolerated: int | None = None  # in place of the usual patience

    def patience(self, status: Status) -> int:
        """Return for how many rows an estimate in this state may keep the run going."""
        if self.target.max_replications or status not in PATIENCE:
            return self.target.budget
        return self.tolerated or PATIENCE[status]

    @property
    def fewest_observations(self) -> int:
        """The fewest observations from which an estimate may meet its target.

        A metric that is mostly NaN must reach the floor in observations, not only in rows.
        """
        return min(self.target.floor, FLOOR)

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        ends_of_patience = [self.patience(status) for status in PATIENCE]
        return Checkpoints.growing(self.target.floor, self.target.budget, ends_of_patience)

    @cached_property
    def _cached_tolerances(self) -> dict[tuple[str, ...], Tolerances]:
        return {}

    def _tolerances(self, names: tuple[str, ...]) -> Tolerances:
        """Return the tolerances of these metrics. They are cached, as every look needs them."""
        if names not in self._cached_tolerances:
            pairs = np.array([self.target.of(name) for name in names])
            rtol, atol = pairs.T.reshape(2, -1, 1, 1)
            wanted = (rtol > 0) | (atol > 0)
            in_target = set(self.target.named)
            named = np.array([name in in_target for name in names], dtype=bool)
            self._cached_tolerances[names] = Tolerances(rtol, atol, wanted, named.reshape(-1, 1, 1))
        return self._cached_tolerances[names]

    def judge(self, estimate: Estimate, names: Sequence[str], twins: Mask) -> Verdict:
        """Return how the estimates of the metrics `names` stand against their targets.

        `twins` marks the policies that only repeat the first, whose differences are certain.
        """
        tolerances = self._tolerances(tuple(names))
        value = estimate.value
        half_width = estimate.half_width
        allowed = np.maximum(tolerances.rtol * np.abs(value), tolerances.atol)
        met = (half_width <= allowed) & (estimate.n >= self.fewest_observations)
        holds_zero = (value <= estimate.below) & (-value <= estimate.above)
        near_zero = holds_zero & (tolerances.atol == 0)
        varies = estimate.variance > 0

        # Each line overrules those before it.
        status = np.where(near_zero, _NEAR_ZERO, _WIDE)
        status[met] = _MET
        status[~varies] = _CONSTANT
        status[estimate.certain(twins)] = _MET
        status[estimate.unsettled > 0] = _UNSETTLED
        status = np.where(tolerances.wanted, status, _MET)
        with np.errstate(all="ignore"):
            excess = np.where(tolerances.wanted & varies, half_width / allowed, np.nan)
        return Verdict(status, excess, tolerances)

    def released(self, verdict: Verdict, counts: Integers) -> Mask:
        """Return at which of these counts no estimate keeps the run going any longer."""
        status = verdict.status
        wanted = verdict.tolerances.wanted
        constant = status == _CONSTANT
        nothing_varies = (constant | ~wanted).all(axis=(0, 1))
        # A constant is waited for only if the user named it, or if there is nothing else.
        matters = ~constant | verdict.tolerances.named | nothing_varies
        has_patience = (status == _WIDE) | (counts < self._patience_by_status[status])
        holding = (status != _MET) & matters & has_patience
        no_metric_yet = nothing_varies & ~wanted.any()
        waiting = no_metric_yet & (counts < self.patience(Status.CONSTANT))
        return ~(holding.any(axis=(0, 1)) | waiting)

    def look(self, point: Standing, estimate: Callable[[], Estimate], counts: Integers) -> Look:
        verdict = self.judge(estimate(), point.shown, point.twins[:, None])
        outlook = self._outlooks(verdict, counts, counts)
        return Look(self.released(verdict, counts), np.minimum(outlook.goal, outlook.forecast))

    def stops(self, point: Standing, estimate: Callable[[], Estimate], counts: Integers) -> Mask:
        """Return at which of these checkpoints the point may stop; if at none, aim it further."""
        verdict = self.judge(estimate(), point.shown, point.twins[:, None])
        stops = self.released(verdict, counts)
        if not stops.any():
            rows = int(counts[-1])
            goal, forecast = self.outlook(point, verdict, rows, sample_size=rows)
            point.aim(goal, forecast)
        return stops

    def outlook(
        self, point: Standing, verdict: Verdict, n: int, sample_size: int
    ) -> tuple[float, float]:
        """Return how far the count `n` must surely grow, and how far it will likely grow.

        The verdict's variances come from `sample_size` observations. This also sets `point.worst`.
        """
        last = verdict._replace(status=verdict.status[..., -1:], excess=verdict.excess[..., -1:])
        outlook = self._outlooks(last, np.array([n]), np.array([sample_size]))
        if outlook.status[0] != _MET:
            metric = point.shown[outlook.metric[0]]
            point.worst = Worst(metric, Status(outlook.status[0]), float(outlook.excess[0]))
        return float(outlook.goal[0]), float(outlook.forecast[0])

    @cached_property
    def _patience_by_status(self) -> Floats:
        """The `patience` for each status. A run in which nothing has a target has a constant's."""
        statuses = [Status.CONSTANT if status == Status.MET else status for status in Status]
        return np.array([self.patience(status) for status in statuses], dtype=float)

    def _outlooks(self, verdict: Verdict, n: Integers, sample_sizes: Integers) -> Outlook:
        """Do `outlook` at each of the verdict's counts."""
        if not verdict.status.size:  # there is no metric yet
            none = np.zeros(len(n), int)
            goal = np.multiply(_BLIND_GROWTH, n)
            return Outlook(goal, self._patience_by_status[none], none, none, np.zeros(len(n)))
        metric, status, excess = _worst_estimates(verdict)
        # A width falls as 1/√n. The variance may be less than it seems, and the mean larger.
        forecast = n * np.minimum(excess, _MOST_FORECAST_EXCESS) ** 2
        sure_share = np.maximum(0.3, 1 - 6 / np.sqrt(sample_sizes))
        doubt = (1 + excess * verdict.tolerances.rtol[metric, 0, 0]) ** 2
        goal = np.minimum(forecast * sure_share / doubt, _MOST_GROWTH * n)

        is_wide = status == _WIDE
        goal = np.where(is_wide, goal, _BLIND_GROWTH * n)
        otherwise = np.where(status == _UNSETTLED, 2 * n, self._patience_by_status[status])
        return Outlook(goal, np.where(is_wide, forecast, otherwise), metric, status, excess)

    def _final_status(self, findings: Findings) -> Integers:
        """Return the status of each targeted estimate at the end of the run."""
        status = self.judge(findings.targeted, findings.names, findings.twins).status
        status = np.where(findings.present, status, Status.MET)
        return np.where(findings.doubtful, Status.UNSETTLED, status)

    def met(self, findings: Findings) -> Mask:
        return self._final_status(findings) == Status.MET

    def may_stop(self, findings: Findings) -> Mask:
        return (findings.rows >= self._floors(findings)) & self.target.has_tolerance

    def _floors(self, findings: Findings) -> Integers:
        """Return the first checkpoint of each sweep point."""
        if self.judges_alike:
            return np.full(len(findings.rows), self.checkpoints(0).first)
        return np.array([self.checkpoints(point).first for point in findings.origins])

    def needed(self, findings: Findings) -> Floats:
        """Return about what count each targeted estimate needs in all, as a width falls by 1/√n."""
        verdict = self.judge(findings.targeted, findings.names, findings.twins)
        done = findings.counts(findings.rows)
        floors = findings.counts(self._floors(findings))
        predictable = (verdict.status <= Status.WIDE) & ~findings.doubtful
        with np.errstate(all="ignore"):
            forecast = np.ceil(done * verdict.excess**2)
            return np.where(predictable, np.fmax(forecast, floors), np.nan)

    def warnings(self, findings: Findings) -> Iterator[str]:
        """Yield warnings of targets that were not met, and of a run that stopped very early."""
        status = self._final_status(findings)
        sampler = findings.sampler
        near_zero = (status == Status.NEAR_ZERO) & findings.finished
        if near_zero.any():
            yield (
                f"The mean of {findings.subject(near_zero)} cannot be told from zero, so rtol is "
                "not met. Set atol to the half-width that is good enough, or for a rare event "
                f"raise {sampler.budget}."
            )
        wide = (status == Status.WIDE) & findings.finished
        if wide.any():
            yield (
                f"The target for {findings.subject(wide)} was not met within "
                f"{findings.first_count(wide):,} {sampler.counted or sampler.unit}. Raise "
                f"{sampler.budget}, or loosen the target."
            )
        early = (status == Status.MET) & findings.finished & self._stopped_early(findings.rows)
        if early.any():
            yield (
                f"The run stopped before {FLOOR} replications. A rule that may stop so early "
                "covers less often than it says, unless the output is close to normal."
            )

    def _stopped_early(self, rows: Integers) -> Mask:
        """Return which points, with these counts of rows, have too few for full coverage."""
        return rows < FLOOR

    def progress(self, point: Standing) -> str:
        """Return how far the point's worst estimate is from its target, in a few words."""
        if point.worst is None:
            return ""
        metric, status, excess = point.worst
        name = checks.plain(metric)
        if status == Status.NEAR_ZERO:
            return f"{name} is near zero"
        if status == Status.UNSETTLED:
            return f"{name} has not settled"
        if status != Status.WIDE:
            return f"{name} has not varied"
        if excess >= _UNBOUNDED_EXCESS:
            return f"{name} has no bound yet"
        rtol, atol = self.target.of(metric)
        if rtol and atol:
            return f"{name} at {excess:.2f} × its target"
        if rtol:
            percent = 100 * rtol
            return f"{name} ±{excess * percent:.3g}%, target ±{percent:g}%"
        return f"{name} ±{excess * atol:.3g}, target ±{atol:g}"

    def early_warning(self, point: Standing, *, slow: bool) -> str | None:
        """Return a warning if the point waits on an estimate that may never meet its target.

        The user of a `slow` run is told sooner.
        """
        if point.n < max(point.checkpoints.first, FLOOR):
            return None
        worst = point.worst
        if worst is None:
            worst = Worst(metric="", status=Status.CONSTANT, excess=0)
        if worst.status == Status.NEAR_ZERO and (slow or point.n >= _EARLY_WARNING_ROWS):
            quantity = "difference" if len(point.twins) else "mean"
            trouble = (
                f'the {quantity} of "{worst.metric}" cannot be told from zero, and may never meet '
                "rtol: consider atol"
            )
        elif worst.status == Status.CONSTANT and slow:
            trouble = (
                "nothing that has a target has varied: does the model seed itself, or return "
                "nothing?"
            )
        else:
            return None
        most_rows = self.patience(worst.status)
        return f"After {point.n:,} replications {trouble} (going on, up to {most_rows:,})."


def _worst_estimates(verdict: Verdict) -> tuple[Integers, Integers, Floats]:
    """Return the metric, status and excess that do most to keep the run going, at each count."""
    _, columns, counts = verdict.status.shape
    status = verdict.status.reshape(-1, counts)
    excess = np.fmax(verdict.excess.reshape(-1, counts), 0.0)
    excess[excess == np.inf] = _UNBOUNDED_EXCESS
    priority = _PRIORITY[status] + np.where(status == _WIDE, excess, 0)
    worst = priority.argmax(axis=0)
    places = worst, np.arange(counts)
    return worst // columns, status[places], excess[places]


def rule_for(target: Target, tolerated: int | None = None) -> Rule:
    """Return the sequential rule if the target has a tolerance, and else that of a fixed count."""
    return Precision(target, tolerated) if target.has_tolerance else Rule(target)
