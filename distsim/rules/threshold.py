"""The rule of `select_cheapest`: from the cheapest point up, until one meets every limit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsim.arrays import Floats
from distsim.estimators.findings import Findings
from distsim.expressions.requirements import requirements
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.precision import PATIENCE
from distsim.rules.rounds import SHOWN, Bounds, Goals, Rounds, first_stage, looks
from distsim.rules.rule import Estimates, Referee, Rule, Standing, Status


@dataclass(frozen=True)
class Threshold(Rule):
    """A point may fail from the first stage on, and pass from the target's floor."""

    require: Sequence[str]  # one comparison each
    tolerances: Sequence[float]
    costs: Sequence[float] | None  # by point
    judges_alike = False

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        first = first_stage(self.target)
        return Checkpoints(np.array(looks(Checkpoints.growing(first, self.target.budget))))

    def referee(self, points: Sequence[Standing], estimates: Estimates) -> Referee:
        return _Referee(self, points, estimates)


class _Referee(Rounds):
    """Any point may pass wrongly, so all share half of the error.

    Of wrong failures only that of the cheapest good point matters, so failing is cheap.
    """

    def __init__(self, rule: Threshold, points: Sequence[Standing], estimates: Estimates) -> None:
        self.rule = rule
        self.best: int | None = None
        self._names, signs, limits = zip(*requirements(rule.require), strict=True)
        self._signs = np.array(signs)[:, None]
        self._limits = self._signs * np.array(limits)[:, None]
        self._tolerances = np.array(rule.tolerances)[:, None]
        self._verdicts = np.full((len(signs), len(points)), np.nan)
        self._undecided = np.zeros(len(points), bool)
        super().__init__(points, estimates)

    def _excess(self, point: Standing, error: float, look: int) -> Bounds:
        """Over each limit, in units of its tolerance."""
        names = [*dict.fromkeys(self._names)]
        found = self.bounds([point], names, error, look)
        found = Bounds(*(each[[*map(names.index, self._names)]] for each in found))
        return Bounds(*((x - self._limits) / self._tolerances for x in found.signed(self._signs)))

    def _judge(self, point: Standing, look: int) -> tuple[Floats, bool]:
        """1, 0 or NaN for each requirement, and whether each statistic has been observed."""
        error = (1 - self.rule.target.confidence) / 2
        value, lower, _ = self._excess(point, error / len(self._names), look)
        verdicts = np.where((value > 0) & (lower > -1), 0.0, np.nan)
        if point.n >= self.rule.target.floor and (value <= 0).any():
            upper = self._excess(point, error / len(self.points), look).upper
            verdicts[(value <= 0) & (upper <= 1)] = 1.0
        return verdicts[:, 0], not np.isnan(value).any()

    def play(self) -> Iterator[Goals]:
        counts, opened = self.rule.checkpoints(0).counts.tolist(), 0
        order = np.argsort(self.rule.costs or np.zeros(len(self.points)), kind="stable").tolist()
        for rank, number in enumerate(order):
            # The next few start their first stage, so that other workers need not wait.
            for each in order[opened : (opened := rank + 4 + rank // 8)]:
                self.allow(self.points[each], counts[0])
            point, self._undecided[number] = self.points[number], True
            for look, n in enumerate(counts):
                yield {point: n}
                verdicts, observed = self._judge(point, look)
                self._verdicts[:, number] = verdicts
                if (verdicts == 0).any() or (verdicts == 1).all():
                    self._undecided[number] = False
                if not self._undecided[number] or (n >= PATIENCE[Status.CONSTANT] and not observed):
                    break
            self.end(point)
            if (verdicts == 1).all():
                self.best = number
                break

    def amend(self, findings: Findings) -> None:
        rows = [*map(findings.names.index, self._names)]
        meets = np.full(findings.own.value.shape, np.nan)
        for row in {*rows}:
            own = self._verdicts[np.equal(rows, row)]
            meets[row, 0] = np.where((own == 0).any(axis=0), 0.0, own.min(axis=0))
        if self.rule.costs:
            findings.more["cost"] = np.array(self.rule.costs)
        findings.more["meets"], findings.best = meets, self.best
        findings.spared = ~self._undecided & (np.arange(len(self.points)) != self.best)
        excess = (self._signs * findings.own.value[rows, 0] - self._limits) / self._tolerances
        order = np.lexsort([excess.max(axis=0), ~(self._verdicts == 1).all(axis=0)])
        tried = (self._undecided | ~np.isnan(self._verdicts).all(axis=0)) & (findings.rows > 0)
        findings.ranked = order[tried[order]][:SHOWN].tolist()
        findings.procedure = "threshold"
        findings.doubtful |= self._undecided
        if (given_up := self._undecided & findings.finished).any():
            findings.warnings.append(
                f"It could not be told whether the requirements are met{findings.where(given_up)}, "
                "so the decision has no guarantee. Allow more replications or a larger tolerance, "
                "and see that each statistic is observed."
            )
