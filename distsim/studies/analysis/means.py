"""Estimates the means of a file's columns, in few passes over each."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from distsim import stats
from distsim.datafiles.arranging import arrange
from distsim.errors import DistsimWarning, InputError
from distsim.results.metadata import Metadata
from distsim.results.result import Result
from distsim.results.wording import interval_name
from distsim.stats.intervals import Interval, interval_of
from distsim.stats.proportions import paired_arms, wilson_arms
from distsim.studies.analysis.cells import Cell, Position
from distsim.studies.analysis.reading import Contents
from distsim.studies.analysis.request import Method
from distsim.studies.analysis.samples import Sample
from distsim.studies.analysis.times import clock_of
from distsim.util.arrays import Arrays
from distsim.version import VERSION

_UNPAIRED = (
    "The difference leaves out the rows whose partner is empty, so it is not that of the two "
    'means. For that, ask for the mean as an expression, as in --metric "mean(wait)".'
)


def _cell_of(interval: Interval, sample: Sample) -> Cell:
    """Return the cell that holds an interval which was made from this sample."""
    return Cell(
        n=interval.n,
        observations=len(sample.values),
        confidence=interval.confidence,
        estimate=interval.estimate,
        lower=interval.lower,
        upper=interval.upper,
        half_width=interval.half_width,
        stderr=interval.stderr,
    )


def _series_cell(sample: Sample, confidence: float, warmup: int | str) -> Cell:
    """Return the steady-state mean of one long run, by batch means."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DistsimWarning)
        interval = stats.batch_means(sample.values, confidence, warmup=warmup)
    return replace(
        _cell_of(interval, sample),
        warmup=interval.warmup,
        is_trusted=interval.settled,
        complaints=[str(warning.message) for warning in caught],
    )


def _proportion_cell(sample: Sample, confidence: float) -> Cell:
    """Return the share of ones among values that are all 0 or 1, or a difference of two such."""
    moments = sample.moments
    cell = _cell_of(interval_of(moments, confidence), sample)
    if sample.arms:
        distances = paired_arms(moments.n, moments.mean, moments.variance, confidence)
    else:
        distances = wilson_arms(moments.n, np.array(cell.estimate), confidence)
    below, above = map(float, distances)
    return replace(
        cell,
        lower=cell.estimate - below,
        upper=cell.estimate + above,
        half_width=(below + above) / 2,
        is_proportion=True,
    )


def _replications_cell(sample: Sample, confidence: float, interval: str) -> Cell:
    """Return the mean of independent replications, with the type of interval that is named."""
    if len(sample.values) == 1:
        return Cell(n=1, observations=1, confidence=confidence, estimate=sample.values[0])
    if interval == "auto" and sample.is_binary():
        cell = _proportion_cell(sample, confidence)
    else:
        skewed = interval == "willink"
        cell = _cell_of(interval_of(sample.moments, confidence, skewed=skewed), sample)
    variance_ratio = math.nan
    if sample.arms:
        variance_ratio = stats.paired_difference(*sample.arms).variance_ratio
    complaints = [_UNPAIRED] if sample.has_unpaired else []
    return replace(cell, variance_ratio=variance_ratio, complaints=complaints)


class ColumnMeans:
    """The `Estimates` of an analysis without expressions, in which each column is a metric."""

    def __init__(self, contents: Contents, method: Method, *, paired: bool) -> None:
        self._contents = contents
        self._method = method
        self._arrangement = arrange(
            contents.data,
            series=method.series,
            paired=paired,
            named=contents.are_columns_named,
            replication=contents.replication,
        )
        self._proportions: dict[str, None] = {}  # the metrics that have had such an interval
        self.metrics = self._arrangement.metrics
        self.scenario_count = len(self._arrangement.samples)
        self.policy_count = len(self._arrangement.policies) or 1

    def samples(self, position: Position) -> list[Sample]:
        by_scenario = self._arrangement.samples
        baseline = None
        if position.baseline is not None:
            baseline = by_scenario[position.baseline][position.metric]
        return [Sample.of(by_scenario[position.scenario][position.metric], baseline)]

    def cell(self, position: Position, samples: list[Sample], confidence: float) -> Cell:
        """Estimate the mean of one sample, as a series or as independent replications."""
        (sample,) = samples
        metric = self.metrics[position.metric]
        if len(sample.values) == 0:
            return Cell(n=0, observations=0, confidence=confidence)
        try:
            if self._method.series:
                cell = _series_cell(sample, confidence, self._method.warmup)
            else:
                cell = _replications_cell(sample, confidence, self._method.interval)
        except InputError as error:
            raise InputError(f'"{metric}": {error}') from None
        if cell.is_proportion:
            self._proportions[metric] = None
        return cell

    def _options(self) -> dict[str, object]:
        """Return the options that the result records, with those that every result must have."""
        return {
            "seed": None,
            "params": {},
            "swept": {},
            "crn": True,
            "atol": None,
            **asdict(self._method),
            "sweep": self._arrangement.sweep,
            "policies": {str(policy): {} for policy in self._arrangement.policies},
            "by": self._contents.by,
        }

    def _unit_notes(self) -> Iterator[str]:
        """Yield a note on the unit of each column that was written as durations."""
        data = self._contents.data
        for name in data.numbers:
            clock = clock_of(data, name)
            if clock:
                yield clock.note(name)

    def result(self, summary: Arrays, differences: Arrays | None, warnings: list[str]) -> Result:
        """Return the result with these tables and warnings."""
        skewed = self._method.series or self._method.interval == "willink"
        metadata = Metadata(
            study="analyze",
            model=self._contents.file_name,
            options=self._options(),
            versions={"distsim": VERSION},
            metrics=self.metrics,
            variables=list(summary),
            interval=interval_name(skewed, self.metrics, self._proportions),
            work=self._contents.data.row_count,
            unit="rows",
            warnings=[*self._arrangement.warnings, *warnings],
            notes=[*self._arrangement.notes, *self._unit_notes()],
        )
        return Result(metadata, summary, differences, None, {})
