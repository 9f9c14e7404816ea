"""The estimator of batch means, and of replications that lengthen: one long run, or several."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from distsim import marks
from distsim.arrays import Floats
from distsim.execution.lanes import LanePlanner
from distsim.execution.rows import Schedule
from distsim.stats.batching import CAUSES, SEQUENTIAL_WIDENING, Assessment, Trouble, assess
from distsim.stats.stopping import Status, Verdict
from distsim.stats.sums import Moments
from distsim.studies.estimates import Estimates
from distsim.studies.estimator import Estimator, Point
from distsim.studies.outline import Outline
from distsim.studies.steady.rule import FLOOR, LongRule

_CURVE = 300  # points that are kept of the warm-up curves
_LAGS = 20


class LongPoint(Point):
    """Looks at its runs eight times each time that they double in length."""

    estimator: LongRuns

    def __init__(self, estimator: LongRuns, scenarios: range) -> None:
        super().__init__(estimator, scenarios)
        method, runs = estimator.outline.method, estimator.outline.copies
        self.schedule = schedule = Schedule(*method["schedules"][self.number])
        self.edges, self._stride = schedule.edges(), schedule.grain // 8
        self._rows = np.zeros((0, estimator.arms, runs, 0))  # over (metric, policy, run, row)
        self.found: dict[str, Assessment] = {}
        self.ends: Any = ()  # of the stretches in the curves
        self._kept: dict[str, dict[str, Any]] = {}
        self.hopeless = method["hopeless"][self.number]
        self.finished = bool(self.hopeless)
        self.floor = self.limit = len(self.edges) - 1
        if schedule.length is None:
            self.limit = self._checkpoint(estimator.rule.budget / runs, within=True)
            # Ten times as much is kept as is deleted.
            self.floor = min(self._checkpoint(max(FLOOR / runs, 11 * schedule.warmup)), self.limit)
        self.goal = self.forecast = self._next = self.floor
        self._last = self.limit

    def _checkpoint(self, length: float, *, within: bool = False) -> int:
        """The first checkpoint by which each run has this length, or the last that is within it."""
        row = self.edges.searchsorted(length, "right" if within else "left") - within
        strides = (row - self.schedule.skipped) / self._stride
        whole = math.floor(strides) if within else math.ceil(strides)
        return self.schedule.skipped + self._stride * max(whole, 8)

    def work(self, rows: int) -> int:
        return int(self.edges[min(rows, len(self.edges) - 1)]) * len(self.scenarios)

    def _advance(self) -> Iterable[Point]:
        while not self.finished and self.available >= self._next:
            self._look(self._next)
            self._next += self._stride
        self._meet_fault()
        return ()

    def _parts(self, name: str) -> tuple[Floats, Floats]:
        return self._rows[self.names.index(name)], self._rows[self.names.index(marks.WEIGHT + name)]

    def _assess(self, stop: int) -> None:
        self._admit(stop)
        weighted = (marks.WEIGHT + name for name in self.estimator.outline.expected)
        self.names += [name for name in weighted if name not in self.names]
        earlier = np.zeros((len(self.names), *self._rows.shape[1:]))
        earlier[: len(self._rows)] = self._rows
        self._rows = np.concatenate([earlier, np.nan_to_num(self._next_rows(stop)[0])], axis=3)
        self.n, edges = stop, self.edges[self.schedule.skipped : stop + 1]
        starts = edges[:-1]
        if self.schedule.length is None:
            starts = np.arange(edges[0], edges[-1], edges[-1] - edges[-2])
        self._starts = starts
        rows, method = self.edges.searchsorted(starts), self.estimator.outline.method
        widening = SEQUENTIAL_WIDENING if self.estimator.skewed else 1.0
        for name in self.names:
            if not self.estimator.hides(name):
                sums, weights = (np.add.reduceat(each, rows, axis=2) for each in self._parts(name))
                self.found[name] = assess(sums, weights, method["cut"], widening)

    def moments(self) -> Floats:
        """The fields of `Moments`, over (metric, field, column)."""
        table = np.full((len(self.names), len(fields(Moments)), self.estimator.width), np.nan)
        for name, found in self.found.items():
            own, arms = table[self.names.index(name)], self.estimator.arms
            own[:] = [*vars(found.sample).values()]
            own[-1, arms:] = own[-1, 1:arms] + own[-1, 0]
            own[0] *= ~np.isnan(own[1])
        return table

    def _verdict(self) -> Verdict:
        estimator = self.estimator
        sample = estimator.targeted(Moments(*self.moments().swapaxes(0, 1)[..., None]))
        verdict = estimator.judge(sample, self.names, self.twins[:, None])
        troubled = [name in self.found and self.found[name].trouble > 0 for name in self.names]
        holding = np.array(troubled, dtype=bool).repeat(max(estimator.arms - 1, 1))
        if estimator.skewed:  # with no target at all, every metric must settle
            holding &= estimator.targets(self.names).wanted[:, 0]
        verdict.status[holding] = Status.UNSETTLED
        return verdict

    def _look(self, stop: int) -> None:
        estimator, rule, runs = self.estimator, self.estimator.rule, self.estimator.outline.copies
        self._assess(stop)
        verdict, count = self._verdict(), int(self.edges[stop]) * runs
        if estimator.skewed or not self.names:
            done = rule.stops(verdict, estimator.targets(self.names), np.array([count]))[0]
        else:
            done = not verdict.status.any() or count >= rule.patience(Status.UNSETTLED)
        if done or stop >= self._last:
            self.finished = True
            self._sum_up()
            return
        goal, forecast = (self._checkpoint(n / runs) for n in self._outlook(count, verdict, 64))
        self.goal = min(max(min(goal, forecast), stop + self._stride), self._last)
        self.forecast = min(max(forecast, self.goal), self._last)

    def close(self) -> None:
        if not self.finished and self.n:
            self._sum_up()

    def _sum_up(self) -> None:
        """Keep the samples and the curves, and give up the rows."""
        rows = np.unique(np.linspace(0, self.n, _CURVE + 1).astype(int))
        self.ends = self.edges[rows[1:]]
        for name, found in self.found.items():
            over_runs = (each.sum(axis=1) for each in self._parts(name))
            sums, weights = (np.add.reduceat(each, rows[:-1], axis=1) for each in over_runs)
            tails = [np.cumsum(each[:, ::-1], axis=1)[:, ::-1] for each in (sums, weights)]
            with np.errstate(all="ignore"):
                self._kept[name] = {
                    "trouble": [found.trouble],
                    "warmup": [self._starts[found.cut]],
                    "samples": found.observations[: self.estimator.arms],
                    "stretch_mean": sums / weights,
                    "mean_from_stretch": tails[0] / tails[1],
                    "batch_autocorrelation": found.autocorrelation(_LAGS),
                }
        if self.found:
            count = max(each.observations.shape[1] for each in self.found.values())
            self.samples = [self.table("samples", (self.estimator.arms, count))]
        self._rows = np.empty((0, 0, 0, 0))

    def table(self, field: str, shape: Sequence[int], fill: float = np.nan) -> Floats:
        """Something that was kept of each metric, over (metric, `shape`)."""
        table = np.full((len(self.names), *shape), fill)
        for name, kept in self._kept.items():
            index: Any = self.names.index(name), *map(slice, np.shape(kept[field]))
            table[index] = kept[field]
        return table


class LongRuns(Estimator):
    unit = "observations"
    planner = LanePlanner
    points: Sequence[LongPoint]

    def __init__(self, outline: Outline) -> None:
        super().__init__(outline)
        self.rule = LongRule(**asdict(outline.rule), **outline.method["limits"])
        self.points = [LongPoint(self, scenarios) for scenarios in self.ranges()]

    @property
    def skewed(self) -> bool:
        return self.rule.rtol is not None or self.rule.atol is not None

    def final(self, names: Sequence[str]) -> Moments:
        shape = len(fields(Moments)), self.width
        table = self.gather(names, map(LongPoint.moments, self.points), shape)
        return Moments(*table.swapaxes(0, 1))

    def amend(self, estimates: Estimates) -> None:
        def collect(field: str, *shape: int, fill: float = np.nan) -> Any:
            tables = (point.table(field, shape, fill) for point in self.points)
            return self.gather(estimates.columns, tables, shape, fill)[: len(estimates.names)]

        trouble = collect("trouble", 1, fill=0)
        estimates.status = np.where(trouble > 0, Status.UNSETTLED, estimates.status)
        lengths = np.array([each.work(each.n) // self.arms for each in self.points])
        for kind in (Trouble.DRIFTING, Trouble.CORRELATED):
            if (mask := (trouble == kind) & estimates.finished).any():
                estimates.warnings.append(
                    f"No steady state was found for {estimates.subject(mask, targeted=False)} in "
                    f"{lengths[mask.any(axis=(0, 1)).argmax()]:,} observations: {CAUSES[kind]} "
                    "max_observations allows a longer run."
                )
        estimates.more |= {"warmup": collect("warmup", 1, fill=0), "observations": lengths}
        ends = np.full((len(self.points), _CURVE), np.nan)
        for row, point in zip(ends, self.points, strict=True):
            row[: len(point.ends)] = point.ends
        estimates.labels["lag"] = list(range(1, _LAGS + 1))
        estimates.details["stretch_end"] = ("stretch",), ends
        for name, dim, size in (
            ("stretch_mean", "stretch", _CURVE),
            ("mean_from_stretch", "stretch", _CURVE),
            ("batch_autocorrelation", "lag", _LAGS),
        ):
            curves = collect(name, self.arms, size).transpose(3, 1, 0, 2)
            estimates.details[name] = ("policy", "metric", dim), curves
