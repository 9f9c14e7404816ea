"""Steady-state means of one long run, by its batches, or of several, with the warm-up deleted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from distsim import marks
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.estimator import Estimator
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups, RunGroups
from distsim.estimators.state import State, gather
from distsim.samplers.stretches import Stretches
from distsim.stats.batching import CAUSES, SEQUENTIAL_WIDENING, Assessment, Trouble, assess
from distsim.stats.sums import Moments
from distsim.util.arrays import Array, Floats, Integers
from distsim.util.grid import places_of

_CURVE_POINTS = 300  # that are kept of the warm-up curves
_LAGS = 20


class RunRecord(NamedTuple):
    """What is kept of one metric once its runs have ended."""

    warmup: Integers  # over (1,): the observations deleted from each run
    samples: Floats  # over (policy, batch or run)
    stretch_mean: Floats  # over (policy, stretch)
    mean_from_stretch: Floats  # over (policy, stretch): the mean if all before it is deleted
    batch_autocorrelation: Floats  # over (policy, lag)


RecordField = Callable[[RunRecord], Array]


class BatchState(State):
    """Every stretch so far. They are few, as they double in length."""

    def __init__(self, estimator: BatchMeans, point: int, names: list[str], layout: Layout) -> None:
        super().__init__(point, names, layout)
        self.cut = estimator.cut
        self.schedule = estimator.sampler.schedules[point]
        self._rows = np.zeros((0, layout.policies, layout.copies, 0))  # over (metric, …, row)
        self._places: dict[str, int] = {}  # of the metrics along the first axis of the rows
        self._assessments: dict[str, Assessment] = {}
        self._records: dict[str, RunRecord] = {}
        self.ends = np.empty(0, dtype=np.int64)  # of the stretches in the curves

    def samples(self, values: Floats) -> None:
        """Return nothing, as the batches are known only at the end."""

    def skip_to(self, n: int) -> None:
        skipped = n - self._rows.shape[3]
        self._rows = np.pad(self._rows, [(0, 0), (0, 0), (0, 0), (0, skipped)])
        self.n = n

    def _sums_and_weights(self, name: str) -> tuple[Floats, Floats]:
        """Return a metric's sums and weights, over (policy, run, row)."""
        sums = self._rows[self._places[name]]
        weight_name = marks.WEIGHT + name
        if weight_name not in self._places:  # a metric with a target may not be yielded yet
            return sums, 0 * sums
        return sums, self._rows[self._places[weight_name]]

    def merge(self, part: Floats) -> None:
        """Append the rows, and assess each metric anew in stretches of equal length."""
        earlier = np.zeros((len(part), *self._rows.shape[1:]))  # with room for new metrics
        earlier[: len(self._rows)] = self._rows
        self._rows = np.concatenate([earlier, np.nan_to_num(part)], axis=3)
        self._places = places_of(self.names)
        self._stretch_starts = self.schedule.stretches(self.n)
        first_rows = self.schedule.edges().searchsorted(self._stretch_starts)
        widening = SEQUENTIAL_WIDENING if self.layout.sequential else 1.0
        for name in self.names:
            if name.startswith(marks.HIDDEN):
                continue
            sums, weights = self._sums_and_weights(name)
            sums = np.add.reduceat(sums, first_rows, axis=2)
            weights = np.add.reduceat(weights, first_rows, axis=2)
            self._assessments[name] = assess(sums, weights, self.cut, widening)

    def estimate(self) -> Estimate:
        """Return each metric's estimate from its latest assessment, or NaN if it has none."""
        shape = len(self.names), self.layout.width, 1
        table = np.full((len(fields(Moments)), *shape), np.nan)
        trouble = np.zeros(shape)
        for name, assessment in self._assessments.items():
            metric = self._places[name]
            table[:, metric, :, 0] = list(vars(assessment.sample).values())
            trouble[metric] = assessment.trouble
        sample = Moments(*table)
        policies = self.layout.policies
        sample.plain[:, policies:] = sample.plain[:, 1:policies] + sample.plain[:, :1]
        sample.n[np.isnan(sample.mean)] = 0
        estimate = Estimate.of(sample, self.layout)
        estimate.unsettled[:] = trouble
        return estimate

    def close(self) -> Floats | None:
        """Keep the curves, give up the rows, and return the batches as samples."""
        row_edges = np.unique(np.linspace(0, self.n, _CURVE_POINTS + 1).astype(int))
        self.ends = self.schedule.edges()[row_edges[1:]]
        for name in self._assessments:
            self._records[name] = self._record(name, row_edges[:-1])
        self._rows = np.empty((0, 0, 0, 0))
        if not self._records:
            return None
        most_samples = max(record.samples.shape[1] for record in self._records.values())
        return self.recorded(lambda record: record.samples, (self.layout.policies, most_samples))

    def _record(self, name: str, first_rows: Integers) -> RunRecord:
        """Return what is kept of a metric. The stretches of its curves start at `first_rows`."""
        assessment = self._assessments[name]
        sums, weights = self._sums_and_weights(name)
        sums = np.add.reduceat(sums.sum(axis=1), first_rows, axis=1)
        weights = np.add.reduceat(weights.sum(axis=1), first_rows, axis=1)
        with np.errstate(all="ignore"):
            return RunRecord(
                warmup=np.array([self._stretch_starts[assessment.cut]]),
                samples=assessment.observations[: self.layout.policies],
                stretch_mean=sums / weights,
                mean_from_stretch=_sums_to_end(sums) / _sums_to_end(weights),
                batch_autocorrelation=assessment.autocorrelation(_LAGS),
            )

    def recorded(self, field: RecordField, shape: Sequence[int], fill: float = np.nan) -> Floats:
        """Return one field of each metric's record, padded with `fill`, over (metric, `shape`)."""
        table = np.full((len(self.names), *shape), fill)
        for name, record in self._records.items():
            array = field(record)
            corner = tuple(slice(length) for length in array.shape)
            table[self._places[name]][corner] = array
        return table


def _sums_to_end(values: Floats) -> Floats:
    """Return the sum from each stretch to the last, for values over (policy, stretch)."""
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


@dataclass(frozen=True)
class BatchMeans(Estimator[BatchState]):
    """Estimates steady-state means from the stretches of long runs."""

    bytes_per_estimate = 8 * _CURVE_POINTS  # for the curves among its details

    sampler: Stretches
    cut: str | None  # the rule that finds the warm-up, unless it is fixed

    def state(self, point: int, names: list[str], layout: Layout) -> BatchState:
        return BatchState(self, point, names, layout)

    @property
    def has_sample_per_row(self) -> bool:
        """False: its samples are batches of many rows, which are whole only at a checkpoint."""
        return False

    def add_warmups(self, findings: Findings, label: str, warmups: Sequence[float]) -> None:
        findings.more["warmup"][findings.places[label]] = warmups

    def groups(self, point: int) -> Groups:
        return RunGroups(self.sampler.schedules[point], self.sampler.runs, self.cut)

    def amend(self, findings: Findings, states: Sequence[BatchState]) -> None:
        """Warn where no steady state was found, and add the warm-ups and their curves."""
        _warn_of_trouble(findings, has_fixed_length=bool(self.sampler.schedules[0].length))
        warmups = (state.recorded(lambda record: record.warmup, [1], 0) for state in states)
        findings.more["warmup"] = gather(states, findings.names, warmups, [1], 0)
        lengths = [self.sampler.work(state.point, state.n) for state in states]
        findings.more["observations"] = np.array(lengths)
        _add_curves(findings, states)


def _warn_of_trouble(findings: Findings, *, has_fixed_length: bool) -> None:
    """Warn of the finished runs that still drift, or whose batches are still correlated."""
    option = "observations" if has_fixed_length else "max_observations"
    for trouble in (Trouble.DRIFTING, Trouble.CORRELATED):
        affected = (findings.targeted.unsettled == trouble) & findings.finished
        if affected.any():
            findings.warnings.append(
                f"No steady state was found for {findings.subject(affected, targeted=False)} in "
                f"{findings.first_count(affected):,} observations: {CAUSES[trouble]} "
                f"Raise {option} for a longer run."
            )


def _add_curves(findings: Findings, states: Sequence[BatchState]) -> None:
    """Add the details by which a user can judge the warm-up and the batches."""

    def add(name: str, field: RecordField, dimension: str, length: int) -> None:
        shape = findings.layout.policies, length
        tables = (state.recorded(field, shape) for state in states)
        by_point = gather(states, findings.names, tables, shape).transpose(3, 1, 0, 2)
        findings.details[name] = ("policy", "metric", dimension), by_point

    ends = np.full((len(states), _CURVE_POINTS), np.nan)
    for point, state in enumerate(states):
        ends[point, : len(state.ends)] = state.ends
    findings.labels["lag"] = list(range(1, _LAGS + 1))
    findings.details["stretch_end"] = ("stretch",), ends
    add("stretch_mean", lambda record: record.stretch_mean, "stretch", _CURVE_POINTS)
    add("mean_from_stretch", lambda record: record.mean_from_stretch, "stretch", _CURVE_POINTS)
    add("batch_autocorrelation", lambda record: record.batch_autocorrelation, "lag", _LAGS)
