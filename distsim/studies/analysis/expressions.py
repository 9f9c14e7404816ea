"""`analyze` with expressions: a file's lines pass through the estimator that a study uses."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distsim.datafiles.arranging import groups_of, paired_groups
from distsim.datafiles.data import Data
from distsim.datafiles.names import matching
from distsim.errors import InputError
from distsim.estimators.batch_means import BatchMeans
from distsim.estimators.estimator import Estimator
from distsim.estimators.findings import Findings
from distsim.estimators.formulas import Formulas
from distsim.estimators.mean import Mean
from distsim.execution.monitoring.names import unknown_in
from distsim.execution.points import Failed, Points
from distsim.execution.scenario_table import ScenarioTable
from distsim.execution.study import Outputs, Settings, Study
from distsim.expressions.aggregates import Aggregate
from distsim.expressions.formulas import Formula, formula
from distsim.expressions.reduction import Batch, Reduction
from distsim.expressions.values import Ragged, Value
from distsim.results.result import Result
from distsim.rows import Remarks, Rows
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.precision import Precision
from distsim.rules.target import Target
from distsim.samplers.replications import Replications
from distsim.samplers.sampler import Sampler
from distsim.samplers.stretches import Schedule, Stretches
from distsim.stats.transient import CUTS
from distsim.studies.analyze import Analysis
from distsim.studies.running.summary import result_of
from distsim.studies.warnings.warner import FINISHED
from distsim.util import checks
from distsim.util.arrays import Array, Integers, Mask
from distsim.version import VERSION

_STRETCHES = 256


@dataclass(frozen=True, kw_only=True)
class _AllRows(Precision):
    """Each point has the rows that the file gives it."""

    counts: Sequence[int]

    @property
    def sequential(self) -> bool:
        return False

    @property
    def least(self) -> int:
        return 2

    def checkpoints(self, point: int) -> Checkpoints:
        return Checkpoints(np.array([self.counts[point]]))

    def met(self, findings: Findings) -> Mask:
        return super().met(findings) | (not self.target.has_tolerance)

    def warnings(self, findings: Findings) -> Iterator[str]:
        return iter(())


def formulas_of(
    texts: Mapping[str, str], columns: Sequence[str], *, series: bool
) -> tuple[dict[str, Formula], dict[str, str]]:
    """By label; and the column that each name in them stands for."""
    found = {label: formula(text, text in columns) for label, text in texts.items()}
    names = {}
    for each in found.values():
        if series and (node := next(each.by_replication(), None)):
            raise node.error(f"{node.symbol} is for replications, not for --series.")
        for name in each.root.names:
            if (column := matching(name, columns)) is None:
                raise unknown_in(each, name, "the file", columns)
            names[name] = column
    return found, names


def _replications(data: Data, key: str, lines: Integers) -> tuple[Integers, Integers, list[str]]:
    """The lines in order of their replications, how many each has, and their names."""
    names, codes = data.labels[key]
    found, counts = np.unique(codes[lines], return_counts=True)
    return lines[np.argsort(codes[lines], kind="stable")], counts, [names[i] for i in found]


def _divided(
    data: Data, groups: list[Integers], key: str | None, schedules: Sequence[Schedule], arms: int
) -> Iterator[tuple[Integers, Integers | None]]:
    """Each scenario's lines, and how many make each row, unless it is one."""
    if key:
        each = [_replications(data, key, lines) for lines in groups]
        if any(names != each[i - i % arms][2] for i, (*_, names) in enumerate(each)):
            raise InputError(f'the groups do not have the same values of "{key}" to pair them by.')
        yield from (own[:2] for own in each)
    else:
        for i, lines in enumerate(groups):
            yield lines, np.diff(schedules[i // arms].edges()) if schedules else None


def _schedule(lines: Integers, warmup: int | str) -> Schedule:
    deleted = 0 if isinstance(warmup, str) else checks.whole("--warmup", warmup)
    checks.whole("the length of a series, after its warm-up,", len(lines) - deleted, 64)
    return Schedule(_STRETCHES, deleted, len(lines))


def analyze(
    name: str,
    data: Data,
    analysis: Analysis,
    formulas: Mapping[str, Formula],
    columns: Mapping[str, str],
    by: Sequence[str],
    key: str | None,
    *,
    paired: bool,
) -> Result:
    """`key` is the column that says which replication a line belongs to."""
    sweep, groups = groups_of({each: data.labels[each] for each in by})
    lines = np.arange(len(next(iter(data.numbers.values()))))
    groups, notes = [lines[each] for each in groups], list(data.notes)
    if paired and not sweep:
        raise InputError("--paired with --metric needs groups under --by.")
    policies = [*map(str, sweep.popitem()[1])] if paired else []
    if paired and not key:
        column, groups = paired_groups(data.numbers, groups, len(policies))
        notes.append(f"Rows are paired by {checks.quoted([column]) if column else 'their order'}.")
    arms, texts = len(policies) or 1, {label: each.text for label, each in formulas.items()}
    schedules = [_schedule(each, analysis.warmup) for each in groups[::arms] if analysis.series]
    scenarios = list(_divided(data, groups, key, schedules, arms))
    counts = [len(own if sizes is None else sizes) for own, sizes in scenarios]
    sampler: Sampler = Replications()
    inner: Estimator[Any] = Mean()
    if analysis.series:
        cut = isinstance(analysis.warmup, str) and checks.choice("--warmup", analysis.warmup, CUTS)
        inner = BatchMeans(sampler := Stretches(schedules, 1), cut or None)
    literal = [label for label, each in formulas.items() if each.text in each.root.names]
    target = Target(analysis.rtol, None, analysis.confidence)
    study = Study(
        "analyze",
        sampler,
        Formulas(inner, texts, literal, analysis.series),
        _AllRows(target, counts=[max(each, 1) for each in counts[::arms]]),
        model=name,
        built_in=False,
        versions={"distsim": VERSION},
        scenarios=ScenarioTable(
            keys=[*map(str, range(len(groups)))],
            sweep=sweep,
            policies={each: {} for each in policies},
            twins=[False] * (arms - 1),
        ),
        outputs=Outputs(metrics=[*formulas], expected=[*formulas]),
        settings=Settings(seed=None, interval=analysis.interval),  # type: ignore[arg-type]
        own_options={"series": analysis.series, "warmup": analysis.warmup, "by": [*by]},
        notes=notes,
    )
    values = {name: _column(data, column) for name, column in columns.items()}
    points = Points(study)
    try:
        for scenario, ((own, sizes), count) in enumerate(zip(scenarios, counts, strict=True)):
            for rows in _rows(
                study, scenario, count, {k: x[own] for k, x in values.items()}, sizes
            ):
                points.all[scenario // arms].take(rows)
    except Failed as failed:
        raise InputError(failed.failure.reason) from None
    heard = Remarks(warnings=set(_spellings(data, columns.values())))
    if key:
        heard.update(_doubts(data, key, groups, formulas))
    result = result_of(points, heard, FINISHED)
    result.metadata = replace(result.metadata, work=len(lines), unit="rows")
    return result


def _spellings(data: Data, columns: Iterable[str]) -> Iterator[str]:
    for name in data.labels.keys() & columns:
        first: dict[str, str] = {}
        for label in data.labels[name][0]:
            bare = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
            if first.setdefault(bare, label) != label:
                yield f'"{name}" has both "{first[bare]}" and "{label}", which are not equal.'
                break


def _doubts(
    data: Data, key: str, groups: list[Integers], formulas: Mapping[str, Formula]
) -> Remarks:
    remarks = Remarks()
    names, codes = data.labels[key]
    own = [codes[lines] for lines in groups if len(lines)]
    if any(np.count_nonzero(np.diff(each)) >= len(np.unique(each)) for each in own):
        remarks.notes.add(
            f'The rows of one "{key}" are not all together. If the numbers start again for '
            "each scenario, add --by."
        )
    nodes = (node for formula in formulas.values() for node in formula.root.walk())
    counted = any(isinstance(node, Aggregate) and node.is_total for node in nodes)
    if counted and all(map(str.isdecimal, names)):
        numbers = np.array([*map(float, names)])
        if any(np.ptp(numbers[each]) >= len(np.unique(each)) for each in own):
            remarks.warnings.add(
                f'Some values of "{key}" have no rows. If those replications observed nothing, '
                "sum and count are too high, as they are left out."
            )
    return remarks


def _column(data: Data, name: str) -> Array:
    if name in data.numbers:
        return data.numbers[name]
    if name not in data.labels:
        raise InputError(f'the column "{name}" holds no numbers. {" ".join(data.notes)}')
    labels, codes = data.labels[name]
    return np.array([each or np.nan for each in labels], object)[codes]


def _rows(
    study: Study, scenario: int, count: int, values: Mapping[str, Array], sizes: Integers | None
) -> list[Rows]:
    assert study.reducer
    arrays: dict[str, Value] = {
        k: x if sizes is None else Ragged(x, sizes) for k, x in values.items()
    }
    reduction = Reduction(study.reducer, scenario // study.layout.policies)
    if count:
        reduction.add(Rows(scenario, 0, (), np.empty((0, count))), [Batch(count, arrays)])
    return reduction.rows()
