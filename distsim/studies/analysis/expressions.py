"""Estimates expressions over a file's columns, such as quantiles, ratios and curves."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from distsim.expressions import doubts
from distsim.expressions.formulas import Formula
from distsim.expressions.nodes import Evaluator
from distsim.expressions.values import Ragged, Value
from distsim.results.result import Result
from distsim.stats.batching import CAUSES, Trouble
from distsim.studies.analysis.cells import Cell, Position
from distsim.studies.analysis.file_study import study_of_file
from distsim.studies.analysis.lines import column_values, divide_lines
from distsim.studies.analysis.reading import Contents
from distsim.studies.analysis.request import Method
from distsim.studies.analysis.samples import Sample
from distsim.studies.analysis.times import clocks_by_name
from distsim.util.arrays import Arrays, Floats


def _one_number_a_row(value: Value) -> Floats:
    """Return each row's value or, if it has several, their mean. It is NaN unless it is finite."""
    if isinstance(value, Ragged):
        observed = value.observed()
        with np.errstate(all="ignore"):
            value = observed.reduced(np.add, observed.values, np.nan) / observed.counts
    return np.where(np.isfinite(value), value, np.nan)


class Expressions:
    """The `Estimates` of an analysis whose metrics are expressions. All are computed at once."""

    def __init__(self, contents: Contents, method: Method, *, paired: bool) -> None:
        self._contents = contents
        self._method = method
        self._division = divide_lines(contents, method, paired=paired)
        self._columns = {
            name: column_values(contents, column)
            for name, column in contents.column_of_name.items()
        }
        self._clocks = clocks_by_name(contents)
        outcome = study_of_file(contents, method, self._division, self._columns)
        self._findings = outcome.findings
        self._metadata = outcome.metadata
        self.metrics = self._findings.names
        self.scenario_count = len(self._division.scenarios)
        self.policy_count = len(self._division.policies) or 1

    def _arguments(self, formula: Formula, scenario: int) -> list[Value]:
        """Return, for each statistic in a formula, what it is taken of in a scenario's rows."""
        lines = self._division.scenarios[scenario]
        columns = {name: self._columns[name] for name in formula.root.names}
        evaluator = Evaluator(lines.outputs(columns), lines.row_count, self._clocks)
        return [evaluator.numbers(statistic.argument) for statistic in formula.statistics]

    def samples(self, position: Position) -> list[Sample]:
        """Return the values of each of the formula's arguments, to be examined for doubts."""
        if self._method.series:  # its rows are not meant to be independent, so none is examined
            return []
        formula = self._contents.formulas[self.metrics[position.metric]]
        arguments = self._arguments(formula, position.scenario)
        baselines: list[Floats | None] = [None] * len(arguments)
        if position.baseline is not None:
            of_baseline = self._arguments(formula, position.baseline)
            baselines = [_one_number_a_row(argument) for argument in of_baseline]
        samples = []
        for argument, baseline in zip(arguments, baselines, strict=True):
            is_averaged = formula.is_mean and not isinstance(argument, Ragged)
            samples.append(
                Sample.of(_one_number_a_row(argument), baseline, is_averaged=is_averaged)
            )
        return samples

    def _index(self, position: Position) -> tuple[int, int, int]:
        """Return a position's index in the findings: its metric, its column and its sweep point.

        The columns are the policies, and after them each later policy's difference from the first.
        """
        point, column = divmod(position.scenario, self.policy_count)
        if position.baseline is not None:
            column += self.policy_count - 1
        return position.metric, column, point

    def _complaints(self, position: Position) -> list[str]:
        """Return any warning that a series has not settled, or that there is no interval."""
        estimate = self._findings.shown[self._index(position)]
        has_lines = len(self._division.scenarios[position.scenario].lines) > 0
        if estimate.unsettled > 0:
            return [f"The interval cannot be trusted: {CAUSES[Trouble(int(estimate.unsettled))]}"]
        if has_lines and estimate.n != 1 and math.isnan(estimate.variance):
            return ["There are too few observations for an interval."]
        return []

    def cell(self, position: Position, samples: list[Sample], confidence: float) -> Cell:
        """Return the estimate at one position, which the study's estimator has already made."""
        findings = self._findings
        index = self._index(position)
        metric, _, point = index
        estimate = findings.shown[index]
        complaints = self._complaints(position)
        n = int(estimate.n)
        if n == 0:
            return Cell(n=0, observations=0, confidence=confidence, complaints=complaints)
        # A doubt is recorded for the columns that a target is on, which may be the differences.
        policy = position.scenario % self.policy_count
        is_doubtful = findings.doubtful[metric, max(policy - 1, 0), point]
        cell = Cell(
            n=n,
            observations=n,
            confidence=confidence,
            estimate=float(estimate.value),
            lower=float(estimate.value - estimate.below),
            upper=float(estimate.value + estimate.above),
            half_width=float(estimate.half_width),
            stderr=float(estimate.stderr),
            variance_ratio=float(estimate.variance_ratio),
            is_proportion=bool(findings.proportions[index]),
            is_trusted=not is_doubtful,
            complaints=complaints,
        )
        if not self._method.series:
            return cell
        warmup = findings.more["warmup"][metric, 0, point].item()
        observations = findings.more["observations"][point].item()
        return replace(cell, warmup=warmup, observations=observations)

    def result(self, summary: Arrays, differences: Arrays | None, warnings: list[str]) -> Result:
        """Return the result with these tables, and with the study's curves and warnings."""
        findings = self._findings
        # The findings warn only of what is peculiar to a statistic, such as a quantile's bounds.
        remarks = self._division.remarks
        on_expressions = doubts.warnings(self._contents.formulas, remarks)
        warnings = [*remarks.all_warnings, *warnings, *on_expressions, *findings.warnings]
        metadata = replace(
            self._metadata,
            variables=list(summary),
            work=self._contents.data.row_count,
            unit="rows",
            warnings=warnings,
        )
        details = {name: array for name, (_dimensions, array) in findings.details.items()}
        return Result(metadata, summary, differences, None, details, findings.curves)
