"""The rule of `select_cheapest`: from the cheapest point up, until one meets every limit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsim.estimators.findings import Findings
from distsim.expressions.requirements import requirements
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.precision import PATIENCE
from distsim.rules.rounds import SHOWN, Bounds, Goals, Rounds, first_stage, has_enough_rows, looks
from distsim.rules.rule import Referee, Rule, Standing, Status, Sweep
from distsim.util.arrays import Floats

# The verdicts on a requirement. It is NaN while it is undecided.
FAILS = 0.0
PASSES = 1.0
_ROUNDING = 1e-9


class MovingLimit(NamedTuple):
    """A limit that is made of parameters. Its requirement is about `sign * (metric - limit)`."""

    metric: str
    sign: float
    values: Sequence[float]  # by point


@dataclass(frozen=True)
class Threshold(Rule):
    """Finds the cheapest point that meets every requirement, each to within its tolerance.

    A point may fail from the first stage on, and pass from the target's floor.
    """

    require: Sequence[str]  # one comparison each
    tolerances: Sequence[float]
    costs: Sequence[float] | None  # by point
    limits: Mapping[str, MovingLimit] = field(default_factory=dict)  # by requirement's statistic
    judges_alike = False

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        growing = Checkpoints.growing(first_stage(self.target), self.target.budget)
        return Checkpoints(np.array(looks(growing)))

    def referee(self, sweep: Sweep) -> Referee:
        return ThresholdReferee(self, sweep)


def _bounds_of_difference(
    difference: Bounds, metric: Bounds, limit: MovingLimit, point: int
) -> Bounds:
    """Return the bounds of a metric's difference from its limit, from those of the metric alone.

    Only those allow for a rare event. They do not fit if an output has a parameter's name, and so
    has taken its place in the limit. The `difference` then keeps its own.
    """
    value = limit.values[point]
    shifted = Bounds(*(bound - value for bound in metric)).signed(np.array(limit.sign))
    fits = np.isclose(shifted.value, difference.value, _ROUNDING, _ROUNDING * abs(value))
    return shifted if fits.all() else difference


class ThresholdReferee(Rounds):
    """Tests the points one at a time, from the cheapest up, until one passes.

    Any point may pass wrongly, so all share half of the error. Of wrong failures only that of the
    cheapest good point matters, so failing is cheap.
    """

    def __init__(self, rule: Threshold, sweep: Sweep) -> None:
        point_count = len(sweep.all)
        self.rule = rule
        self.best: int | None = None
        # These run over the requirements, which are signed so that each is an upper limit.
        self._metrics, signs, limits = zip(*requirements(rule.require), strict=True)
        self._signs = np.array(signs)[:, None]
        self._limits = self._signs * np.array(limits)[:, None]
        self._tolerances = np.array(rule.tolerances)[:, None]
        self._verdicts = np.full((len(signs), point_count), np.nan)
        self._undecided = np.zeros(point_count, bool)  # the points whose test began and is open
        # The points that lacked only narrower bounds for a verdict, at their latest look.
        self._lacks_precision = np.zeros(point_count, bool)
        super().__init__(sweep)

    def _excess(self, signed_values: Floats) -> Floats:
        """Return how far values (requirement, point) exceed their limits, in tolerances."""
        return (signed_values - self._limits) / self._tolerances

    def _excess_bounds(self, point: Standing, error: float, look: int) -> Bounds:
        """Return bounds on how far a point exceeds each limit, in units of its tolerance."""
        limited = [limit.metric for limit in self.rule.limits.values()]
        distinct = list(dict.fromkeys([*self._metrics, *limited]))
        bounds = self.bounds([point], distinct, error, look)
        by_metric = dict(zip(distinct, map(Bounds, *bounds), strict=True))
        for statistic, limit in self.rule.limits.items():
            by_metric[statistic] = _bounds_of_difference(
                by_metric[statistic], by_metric[limit.metric], limit, point.number
            )
        in_order = np.array([by_metric[metric] for metric in self._metrics])
        by_requirement = Bounds(*in_order.swapaxes(0, 1))
        return Bounds(*map(self._excess, by_requirement.signed(self._signs)))

    def _judge(self, point: Standing, look: int) -> tuple[Floats, bool]:
        """Return a point's verdict on each requirement, and whether all have been observed.

        It fails if it seems to exceed the limit, and is surely not a whole tolerance within it.
        It passes if it seems to be within the limit, and is surely not a tolerance beyond it.
        """
        error = (1 - self.rule.target.confidence) / 2
        excess = self._excess_bounds(point, error / len(self._metrics), look)
        fails = (excess.value > 0) & (excess.lower > -1)
        verdicts = np.where(fails, FAILS, np.nan)
        seems_within = excess.value <= 0
        if point.n >= self.rule.target.floor and seems_within.any():
            upper = self._excess_bounds(point, error / len(self.points), look).upper
            verdicts[seems_within & (upper <= 1)] = PASSES
        all_observed = not np.isnan(excess.value).any()
        return verdicts[:, 0], all_observed

    def _test(self, number: int, counts: Iterable[int]) -> Iterator[Goals]:
        """Yield rounds for one point, until it fails a requirement, passes all, or is given up."""
        point = self.points[number]
        self._undecided[number] = True
        for look, n in enumerate(counts):
            if n < point.n:  # it shares its rows with a point that has needed more
                continue
            yield {point: n}
            verdicts, all_observed = self._judge(point, look)
            self._verdicts[:, number] = verdicts
            if (verdicts == FAILS).any() or (verdicts == PASSES).all():
                self._undecided[number] = False
                break
            self._lacks_precision[number] = all_observed and n >= self.rule.target.floor
            if n >= PATIENCE[Status.CONSTANT] and not all_observed:
                break
        self.end(point)

    def play(self) -> Iterator[Goals]:
        """Yield the rounds of each point's test, in the order of their costs, until one passes."""
        counts = self.rule.checkpoints(0).counts.tolist()
        order = list(range(len(self.points)))
        if self.rule.costs:
            order = np.argsort(self.rule.costs, kind="stable").tolist()
        started = 0
        for rank, number in enumerate(order):
            # The next few start their first stage, so that other workers need not wait.
            start_until = rank + 4 + rank // 8
            for upcoming in order[started:start_until]:
                self.allow(self.points[upcoming], counts[0])
            started = start_until
            yield from self._test(number, counts)
            if (self._verdicts[:, number] == PASSES).all():
                self.best = number
                break

    def _verdicts_by_metric(self, findings: Findings, metrics: list[int]) -> Floats:
        """Return the verdict on all the requirements of each metric, shaped like its estimates.

        `metrics` gives each requirement's metric, as an index into the findings.
        """
        combined = np.full(findings.by_policy.value.shape, np.nan)
        for metric in set(metrics):
            verdicts = self._verdicts[np.equal(metrics, metric)]
            any_fails = (verdicts == FAILS).any(axis=0)
            combined[metric, 0] = np.where(any_fails, FAILS, verdicts.min(axis=0))
        return combined

    def _ranking(self, findings: Findings, metrics: list[int]) -> list[int]:
        """Return the points that were tested: any that passed, and then by their worst excess."""
        excess = self._excess(self._signs * findings.by_policy.value[metrics, 0])
        passed = (self._verdicts == PASSES).all(axis=0)
        order = np.lexsort([excess.max(axis=0), ~has_enough_rows(findings.rows), ~passed])
        has_verdict = ~np.isnan(self._verdicts).all(axis=0)
        tested = (self._undecided | has_verdict) & (findings.rows > 0)
        return order[tested[order]].tolist()

    def _note_close_call(self, findings: Findings, metrics: list[int]) -> None:
        """Say if the run was cut short at a point that a larger tolerance would help to settle."""
        has_other_doubts = findings.doubtful[metrics].any(axis=(0, 1))
        is_close = self._undecided & self._lacks_precision & ~findings.finished & ~has_other_doubts
        if is_close.any():
            findings.notes.append(
                f"The test{findings.where(is_close)} was still open, as it is too near a limit "
                "for its replications so far. A larger tolerance would end it sooner."
            )

    def amend(self, findings: Findings) -> None:
        """Add the verdicts and the chosen point, and warn of any point that was left undecided."""
        metrics = [findings.names.index(metric) for metric in self._metrics]
        if self.rule.costs:
            findings.more["cost"] = np.array(self.rule.costs)
        findings.more["meets"] = self._verdicts_by_metric(findings, metrics)
        findings.best = self.best
        findings.spared = ~self._undecided & (np.arange(len(self.points)) != self.best)
        findings.ranked = self._ranking(findings, metrics)[:SHOWN]
        findings.procedure = "threshold"
        self._note_close_call(findings, metrics)
        findings.doubtful |= self._undecided
        given_up = self._undecided & findings.finished
        if given_up.any():
            findings.warnings.append(
                f"It could not be told whether the requirements are met{findings.where(given_up)}, "
                "so the decision has no guarantee. Allow more replications or a larger tolerance, "
                "and see that each statistic is observed."
            )
