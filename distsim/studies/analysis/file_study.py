"""Passes a file's rows through the estimator of a study, as if a model had returned them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from distsim.adapters.outputs.counting import with_values_quickly
from distsim.errors import InputError
from distsim.estimators.batch_means import BatchMeans, BatchState
from distsim.estimators.estimator import Estimator
from distsim.estimators.findings import Findings
from distsim.estimators.formulas import Formulas
from distsim.estimators.mean import Mean, MeanState
from distsim.execution.points import Failed, Points
from distsim.execution.scenario_table import ScenarioTable
from distsim.execution.study import Outputs, Settings, Study
from distsim.expressions import doubts
from distsim.expressions.clocks import Clock
from distsim.expressions.reduction import Batch, Reduction
from distsim.results.metadata import Metadata
from distsim.rows import Rows
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.rule import Rule
from distsim.rules.target import Target
from distsim.samplers.replications import Replications
from distsim.samplers.sampler import Sampler
from distsim.samplers.stretches import Stretches
from distsim.stats.transient import CUTS
from distsim.studies.analysis.lines import Division
from distsim.studies.analysis.reading import Contents
from distsim.studies.analysis.request import Method
from distsim.studies.analysis.times import clocks_by_name
from distsim.studies.running.summary import result_of
from distsim.studies.warnings.warner import FINISHED
from distsim.util import checks
from distsim.util.arrays import Array
from distsim.version import VERSION


class Outcome(NamedTuple):
    """The estimates of a study of a file, and how its result describes them."""

    findings: Findings
    metadata: Metadata


class _QuietMean(Mean):
    """Estimates means, and leaves it to `Diagnostics` to warn of skewness and heavy tails."""

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        earlier_warnings = list(findings.warnings)
        super().amend(findings, states)
        findings.warnings = earlier_warnings


class _QuietBatchMeans(BatchMeans):
    """Estimates long-run means, and leaves it to `Diagnostics` to warn of an unsettled series."""

    def amend(self, findings: Findings, states: Sequence[BatchState]) -> None:
        earlier_warnings = list(findings.warnings)
        super().amend(findings, states)
        findings.warnings = earlier_warnings


@dataclass(frozen=True, kw_only=True)
class _AllRows(Rule):
    """Gives each sweep point all the rows that the file has for it, and judges nothing.

    It keeps the final findings, which `analyze` judges as it does the means of plain columns.
    """

    row_counts: Sequence[int]  # by sweep point
    final: list[Findings] = field(default_factory=list)

    judges_alike: ClassVar[bool] = False

    @property
    def sequential(self) -> bool:
        return False

    def checkpoints(self, point: int) -> Checkpoints:
        at_least_one = max(self.row_counts[point], 1)
        return Checkpoints(np.array([at_least_one]))

    def warnings(self, findings: Findings) -> Iterator[str]:
        self.final.append(findings)
        return iter(())


def _sampler_and_estimator(method: Method, division: Division) -> tuple[Sampler, Estimator[Any]]:
    """Return the type of row that the file's lines make, and its estimator of plain means."""
    if not method.series:
        return Replications(), _QuietMean()
    warmup_rule = None
    if isinstance(method.warmup, str):
        warmup_rule = checks.choice("--warmup", method.warmup, CUTS)
    stretches = Stretches(division.schedules, 1)
    return stretches, _QuietBatchMeans(stretches, warmup_rule)


def _study(contents: Contents, method: Method, division: Division, rule: Rule) -> Study:
    """Return the study that has the file for its model and the expressions for its metrics."""
    sampler, inner = _sampler_and_estimator(method, division)
    texts = {}
    literal = []  # the labels whose text is only a column's name
    for label, formula in contents.formulas.items():
        texts[label] = formula.text
        if formula.text in formula.root.names:
            literal.append(label)
    interval = "willink" if method.series else method.interval  # as in `stats.batch_means`
    scenarios = ScenarioTable(
        keys=[str(scenario) for scenario in range(len(division.scenarios))],
        sweep=division.sweep,
        policies={policy: {} for policy in division.policies},
        twins=[False for _ in division.policies[1:]],
    )
    return Study(
        "analyze",
        sampler,
        Formulas(inner, texts, literal, method.series, with_values=with_values_quickly),
        rule,
        model=contents.file_name,
        built_in=False,
        versions={"distsim": VERSION},
        scenarios=scenarios,
        outputs=Outputs(metrics=list(texts), expected=list(texts)),
        settings=Settings(seed=None, interval=interval),  # type: ignore[arg-type]
        own_options={"series": method.series, "warmup": method.warmup, "by": contents.by},
        notes=division.notes,
    )


def _take_rows(
    points: Points, division: Division, columns: Mapping[str, Array], clocks: Mapping[str, Clock]
) -> None:
    """Reduce each scenario's lines to the terms of the expressions, and give those to its point."""
    study = points.study
    assert study.reducer
    for index, scenario in enumerate(division.scenarios):
        point = index // study.layout.policies
        reduction = Reduction(study.reducer, point, remarks=division.remarks)
        count = scenario.row_count
        if count:
            no_numbers = Rows(index, 0, (), np.empty((0, count)))
            reduction.add(no_numbers, [Batch(count, scenario.outputs(columns), clocks=clocks)])
        for rows in reduction.rows():
            points.all[point].take(rows)


def study_of_file(
    contents: Contents, method: Method, division: Division, columns: Mapping[str, Array]
) -> Outcome:
    """Estimate the expressions in each scenario. `columns` has the values of each name in them."""
    first_policies = division.scenarios[:: len(division.policies) or 1]
    rule = _AllRows(
        Target(method.rtol, None, method.confidence),
        row_counts=[scenario.row_count for scenario in first_policies],
    )
    points = Points(_study(contents, method, division, rule))
    try:
        _take_rows(points, division, columns, clocks_by_name(contents))
    except Failed as failed:
        raise InputError(failed.failure.reason) from None
    doubts.refuse_tables_of_agents(contents.formulas, division.remarks)
    result = result_of(points, division.remarks, FINISHED)
    return Outcome(rule.final[-1], result.metadata)
