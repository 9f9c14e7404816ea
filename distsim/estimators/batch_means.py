"""Steady-state means of one long run, by its batches, or of several, with the warm-up deleted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from distsim import marks
from distsim.arrays import Floats
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.estimator import Estimator
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups, RunGroups
from distsim.estimators.state import State, gather
from distsim.samplers.stretches import Stretches
from distsim.stats.batching import CAUSES, SEQUENTIAL_WIDENING, Assessment, Trouble, assess
from distsim.stats.sums import Moments

_CURVE = 300  # points that are kept of the warm-up curves
_LAGS = 20


class BatchState(State):
    """Every stretch so far. They are few, as they double in length."""

    def __init__(self, estimator: BatchMeans, point: int, names: list[str], layout: Layout) -> None:
        super().__init__(point, names, layout)
        self.cut, self.schedule = estimator.cut, estimator.sampler.schedules[point]
        self._rows = np.zeros((0, layout.policies, layout.copies, 0))
        self._found: dict[str, Assessment] = {}
        self._kept: dict[str, dict[str, ArrayLike]] = {}
        self.ends = np.empty(0, dtype=np.int64)  # of the stretches in the curves

    def samples(self, values: Floats) -> None:
        """The batches are known only at the end."""

    def skip_to(self, n: int) -> None:
        self._rows = np.pad(self._rows, [(0, 0)] * 3 + [(0, n - self._rows.shape[3])])
        self.n = n

    def _parts(self, name: str) -> tuple[Floats, Floats]:
        """A metric's sums and weights. One that has a target may not have been yielded yet."""
        sums, weight = self._rows[self.names.index(name)], marks.WEIGHT + name
        return sums, self._rows[self.names.index(weight)] if weight in self.names else 0 * sums

    def merge(self, part: Floats) -> None:
        earlier = np.zeros((len(part), *self._rows.shape[1:]))
        earlier[: len(self._rows)] = self._rows
        self._rows = np.concatenate([earlier, np.nan_to_num(part)], axis=3)
        self._starts = self.schedule.stretches(self.n)
        rows = self.schedule.edges().searchsorted(self._starts)
        widening = SEQUENTIAL_WIDENING if self.layout.sequential else 1.0
        for name in self.names:
            if not name.startswith(marks.HIDDEN):
                sums, weights = (np.add.reduceat(each, rows, axis=2) for each in self._parts(name))
                self._found[name] = assess(sums, weights, self.cut, widening)

    def estimate(self) -> Estimate:
        policies, shape = self.layout.policies, (len(self.names), self.layout.width, 1)
        table, trouble = np.full((len(fields(Moments)), *shape), np.nan), np.zeros(shape)
        for name, found in self._found.items():
            table[:, self.names.index(name), :, 0] = [*vars(found.sample).values()]
            trouble[self.names.index(name)] = found.trouble
        sample = Moments(*table)
        sample.plain[:, policies:] = sample.plain[:, 1:policies] + sample.plain[:, :1]
        sample.n[np.isnan(sample.mean)] = 0
        estimate = Estimate.of(sample, self.layout)
        estimate.unsettled[:] = trouble
        return estimate

    def close(self) -> Floats | None:
        """Keep the curves, and give up the rows."""
        rows = np.unique(np.linspace(0, self.n, _CURVE + 1).astype(int))
        self.ends, policies = self.schedule.edges()[rows[1:]], self.layout.policies
        for name, found in self._found.items():
            over_runs = (each.sum(axis=1) for each in self._parts(name))
            sums, weights = (np.add.reduceat(each, rows[:-1], axis=1) for each in over_runs)
            tails = [np.cumsum(each[:, ::-1], axis=1)[:, ::-1] for each in (sums, weights)]
            with np.errstate(all="ignore"):
                self._kept[name] = {
                    "warmup": [self._starts[found.cut]],
                    "samples": found.observations[:policies],
                    "stretch_mean": sums / weights,
                    "mean_from_stretch": tails[0] / tails[1],
                    "batch_autocorrelation": found.autocorrelation(_LAGS),
                }
        self._rows = np.empty((0, 0, 0, 0))
        counts = [each.observations.shape[1] for each in self._found.values()]
        return self.kept("samples", (policies, max(counts))) if counts else None

    def kept(self, field: str, shape: Sequence[int], fill: float = np.nan) -> Floats:
        """Over (metric, `shape`)."""
        table = np.full((len(self.names), *shape), fill)
        for name, kept in self._kept.items():
            table[self.names.index(name)][*map(slice, np.shape(kept[field]))] = kept[field]
        return table


@dataclass(frozen=True)
class BatchMeans(Estimator[BatchState]):
    sampler: Stretches
    cut: str | None  # the rule that finds the warm-up, unless it is fixed

    def state(self, point: int, names: list[str], layout: Layout) -> BatchState:
        return BatchState(self, point, names, layout)

    def groups(self, point: int) -> Groups:
        return RunGroups(self.sampler.schedules[point], self.sampler.runs, self.cut)

    def amend(self, findings: Findings, states: Sequence[BatchState]) -> None:
        def collect(field: str, *shape: int, fill: float = np.nan) -> Floats:
            tables = (state.kept(field, shape, fill) for state in states)
            return gather(states, findings.names, tables, shape, fill)

        for kind in (Trouble.DRIFTING, Trouble.CORRELATED):
            if (mask := (findings.targeted.unsettled == kind) & findings.finished).any():
                findings.warnings.append(
                    f"No steady state was found for {findings.subject(mask, targeted=False)} in "
                    f"{findings.first_count(mask):,} observations: {CAUSES[kind]} "
                    "max_observations allows a longer run."
                )
        lengths = np.array([self.sampler.work(each.point, each.n) for each in states])
        findings.more |= {"warmup": collect("warmup", 1, fill=0), "observations": lengths}
        ends = np.full((len(states), _CURVE), np.nan)
        for row, state in zip(ends, states, strict=True):
            row[: len(state.ends)] = state.ends
        findings.labels["lag"] = list(range(1, _LAGS + 1))
        findings.details["stretch_end"] = ("stretch",), ends
        for name, dim, size in (
            ("stretch_mean", "stretch", _CURVE),
            ("mean_from_stretch", "stretch", _CURVE),
            ("batch_autocorrelation", "lag", _LAGS),
        ):
            curves = collect(name, findings.layout.policies, size).transpose(3, 1, 0, 2)
            findings.details[name] = ("policy", "metric", dim), curves
