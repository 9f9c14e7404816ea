"""The regenerative method: rows of whole cycles, and the estimator of their ratios."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsim import marks
from distsim.arrays import Floats
from distsim.execution.rows import Failure
from distsim.stats.batching import SEQUENTIAL_WIDENING
from distsim.stats.combinations import ratios
from distsim.stats.sums import Moments
from distsim.studies.estimates import Estimates
from distsim.studies.estimator import Point
from distsim.studies.means import MeanPoint, Means
from distsim.studies.outline import Outline
from distsim.studies.steady.sampler import GROUP

_MOST_SPREAD = 0.1  # the standard error of the mean length of a row, relative to it


class _CyclePoint(MeanPoint):
    def __init__(self, estimator: Means, scenarios: range) -> None:
        super().__init__(estimator, scenarios)
        self.rough: dict[str, Floats] = {}  # each metric's first ratio, by policy
        self.hopeless = estimator.outline.method["hopeless"][self.number]
        self.finished = bool(self.hopeless)

    def work(self, rows: int) -> int:
        return GROUP * super().work(rows)

    def _is_fatal(self, failure: Failure) -> bool:
        return super()._is_fatal(failure) or marks.NO_REGENERATION in failure.reason

    def _meet_fault(self) -> None:
        fault = self._fault
        if not fault or marks.NO_REGENERATION not in fault.failure.reason:
            super()._meet_fault()
        elif not self.finished and self.available == fault.row:
            self.finished = True
            self.hopeless = (
                f"{fault.failure.reason}. Either the process has no steady state (an overloaded "
                "queue, a random walk), or it seldom or never regenerates, or it does not mark "
                "that with distsim.REGENERATION. The other methods need no regeneration"
            )


class Regenerative(Means):
    """A column's components are those of `ratios`. Hidden columns are plain means."""

    unit = "observations"
    point = _CyclePoint

    def __init__(self, outline: Outline) -> None:
        self.depth = 3 if outline.arms == 1 else 5
        super().__init__(outline)

    def table(self, point: _CyclePoint, values: Floats) -> tuple[Floats, Floats]:  # type: ignore[override]
        values, arms = values[:, :, 0], self.arms
        samples = values.copy()
        table = np.zeros((self.depth, len(values), self.width, values.shape[2]))
        table[2::2] = 1.0
        lost = np.where(np.isnan(values).all(axis=0), np.nan, 0.0)  # rows that failed
        for i, name in enumerate(point.names):
            if marks.WEIGHT + name not in point.names:
                table[0, i, :arms] = values[i]
                table[0, i, arms:] = values[i, 1:] - values[i, :1]
                continue
            both = values[[i, point.names.index(marks.WEIGHT + name)]]
            sums, weights = np.nan_to_num(both) + lost
            with np.errstate(all="ignore"):
                samples[i] = sums / weights
            rough = point.rough.setdefault(name, np.nan_to_num(samples[i, :, :1]))
            own = np.array([rough + lost, sums - rough * weights, weights])
            table[:3, i, :arms], table[:3, i, arms:] = own, own[:, 1:]
            if arms > 1:
                table[0, i, arms:] -= own[0, :1]
                table[3:, i, arms:] = own[1:, :1]
        return samples, table

    def combine(
        self, totals: Floats, origin: Floats, names: Sequence[str], points: Sequence[Point]
    ) -> Moments:
        sample = ratios(totals, origin)
        variance = sample.variance * (SEQUENTIAL_WIDENING if self.skewed else 1.0)
        return replace(sample, variance=variance, plain=variance)

    def amend(self, estimates: Estimates) -> None:
        def total(name: str) -> Floats:
            if name not in estimates.columns:
                return np.zeros((self.arms, len(self.points)))
            return np.nan_to_num(np.round(estimates.hidden(name).n * estimates.hidden(name).mean))

        observations = total(marks.OBSERVED) + total(marks.DISCARDED)
        estimates.work = int(observations.sum())
        estimates.more["warmup"] = np.round(total(marks.DISCARDED) / np.maximum(estimates.rows, 1))
        estimates.more["observations"] = observations.astype(np.int64)
        estimates.details["cycles"] = ("policy",), total(marks.CYCLES).T.astype(np.int64)
        hopeless = np.array([bool(point.hopeless) for point in self.points])
        for sample in (estimates.means, estimates.targeted):
            sample.mean[..., hopeless] = sample.variance[..., hopeless] = np.nan
        if marks.OBSERVED in estimates.columns:
            lengths = estimates.hidden(marks.OBSERVED)
            wild = (lengths.stderr > _MOST_SPREAD * lengths.mean).any(axis=0) & estimates.finished
            if wild.any():
                estimates.finished &= ~wild
                estimates.warnings.append(
                    f"A few cycles{estimates.where(wild)} are so long that they outweigh the rest, "
                    "so the interval cannot be trusted. There may be no steady state."
                )
