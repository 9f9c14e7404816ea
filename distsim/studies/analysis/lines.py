"""Divides a file's lines into scenarios, and those into the rows that expressions are over."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsim.datafiles.arranging import Label, groups_of, pair_policies
from distsim.datafiles.data import Data
from distsim.datafiles.names import Labels
from distsim.errors import InputError
from distsim.expressions.aggregates import Aggregate
from distsim.expressions.formulas import Formula
from distsim.expressions.values import Ragged, Value
from distsim.rows import Remarks
from distsim.samplers.stretches import Schedule
from distsim.stats.series import SHORTEST
from distsim.studies.analysis.reading import Contents
from distsim.studies.analysis.request import Method
from distsim.util import checks
from distsim.util.arrays import Array, Integers

_SERIES_GRAIN = 512  # which gives up to 1,024 stretches, as `stats.batch_means` has for a column


class ScenarioLines(NamedTuple):
    """The lines of one scenario. A row is one line, one replication, or one stretch of a series."""

    lines: Integers  # their indices in the file, in the order of the rows
    row_lengths: Integers | None = None  # how many lines each row has, unless each has one

    @property
    def row_count(self) -> int:
        return len(self.lines if self.row_lengths is None else self.row_lengths)

    def outputs(self, columns: Mapping[str, Array]) -> dict[str, Value]:
        """Return the scenario's part of each column, as if a model had returned it row by row."""
        outputs: dict[str, Value] = {}
        for name, column in columns.items():
            values = column[self.lines]
            outputs[name] = values if self.row_lengths is None else Ragged(values, self.row_lengths)
        return outputs


@dataclass(frozen=True)
class Division:
    """A file's lines by sweep point and policy, with remarks on how they were divided."""

    sweep: dict[str, list[Label]]
    policies: list[str]
    scenarios: list[ScenarioLines]
    schedules: list[Schedule]  # by sweep point, if each scenario is a series
    notes: list[str]
    remarks: Remarks


def column_values(data: Data, name: str) -> Array:
    """Return a column as floats or, if it was read as text, as strings. An empty cell is NaN."""
    if name in data.numbers:
        return data.numbers[name]
    if name not in data.labels:
        raise InputError(f'the column "{name}" holds no numbers. {" ".join(data.notes)}')
    column = data.labels[name]
    distinct = np.array([label or np.nan for label in column.distinct], object)
    return distinct[column.codes]


def _by_replication(
    name: str, column: Labels, groups: list[Integers], policy_count: int
) -> list[ScenarioLines]:
    """Make one row of the lines in each group that share a value in the column called `name`.

    The policies at one sweep point must have the same values, by which their rows are paired.
    """
    scenarios = []
    replications_by_scenario = []
    for lines in groups:
        codes = column.codes[lines]
        replications, lengths = np.unique(codes, return_counts=True)
        replications_by_scenario.append(replications)
        scenarios.append(ScenarioLines(lines[np.argsort(codes, kind="stable")], lengths))
    for scenario, replications in enumerate(replications_by_scenario):
        baseline = scenario - scenario % policy_count
        if not np.array_equal(replications, replications_by_scenario[baseline]):
            raise InputError(f'the groups do not have the same values of "{name}" to pair them by.')
    return scenarios


def _schedule(line_count: int, warmup: int | str) -> Schedule:
    """Return how a series of so many lines is cut into its warm-up and stretches."""
    deleted = 0 if isinstance(warmup, str) else checks.whole("--warmup", warmup)
    if line_count == 0:  # a combination of labels that the file does not have, which gets no rows
        return Schedule(_SERIES_GRAIN, 0, SHORTEST)
    what = "the length of a series, after its warm-up,"
    checks.whole(what, line_count - deleted, SHORTEST)
    return Schedule(_SERIES_GRAIN, deleted, line_count)


def _by_stretch(lines: Integers, schedule: Schedule) -> ScenarioLines:
    """Make one row of each stretch of a series."""
    if len(lines) == 0:
        return ScenarioLines(lines)
    return ScenarioLines(lines, np.diff(schedule.edges()))


def _spelling_warnings(data: Data, columns: Iterable[str]) -> Iterator[str]:
    """Yield a warning for each of these columns that has two spellings of what may be one word."""
    for name in data.labels.keys() & columns:
        first_spellings: dict[str, str] = {}
        for label in data.labels[name].distinct:
            word = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
            first = first_spellings.setdefault(word, label)
            if first != label:
                yield f'"{name}" has both "{first}" and "{label}", which are not equal.'
                break


def _is_scattered(codes: Integers) -> bool:
    """Return whether some replication's lines are not all together, given each line's code."""
    changes = np.count_nonzero(np.diff(codes))
    return bool(changes >= len(np.unique(codes)))


def _has_gaps(column: Labels, codes_by_group: list[Integers]) -> bool:
    """Return whether the replications are numbered, and some group skips a number."""
    if not all(label.isdecimal() for label in column.distinct):
        return False
    numbers = np.array([float(label) for label in column.distinct])
    return any(np.ptp(numbers[codes]) >= len(np.unique(codes)) for codes in codes_by_group)


def _takes_totals(formulas: Iterable[Formula]) -> bool:
    """Return whether any formula has a sum or a count, which is zero where there is no line."""
    for formula in formulas:
        if any(isinstance(node, Aggregate) and node.is_total for node in formula.root.walk()):
            return True
    return False


def _replication_remarks(contents: Contents, groups: list[Integers]) -> Remarks:
    """Return the doubts that the values in the column of replications raise."""
    remarks = Remarks()
    name = contents.replication
    column = contents.data.labels[name]
    codes_by_group = [column.codes[lines] for lines in groups if len(lines)]
    if any(_is_scattered(codes) for codes in codes_by_group):
        remarks.notes.add(
            f'The rows of one "{name}" are not all together. If the numbers start again for '
            "each scenario, add --by."
        )
    if _takes_totals(contents.formulas.values()) and _has_gaps(column, codes_by_group):
        remarks.warnings.add(
            f'Some values of "{name}" have no rows. If those replications observed nothing, '
            "sum and count are too high, as they are left out."
        )
    return remarks


def divide_lines(contents: Contents, method: Method, *, paired: bool) -> Division:
    """Group and pair a file's lines, and gather each group's into replications or stretches."""
    data = contents.data
    replication = contents.replication
    sweep, selections = groups_of({name: data.labels[name] for name in contents.by})
    all_lines = np.arange(contents.line_count)
    groups = [all_lines[selection] for selection in selections]
    notes = list(data.notes)
    policies = []
    if paired:
        if not sweep:
            raise InputError("--paired with --metric needs groups under --by.")
        pairing = pair_policies(sweep, groups, data.numbers, notes, replication)
        policies = [str(policy) for policy in pairing.policies]
        groups = pairing.groups
    policy_count = len(policies) or 1

    remarks = Remarks(warnings=set(_spelling_warnings(data, contents.column_of_name.values())))
    schedules = []
    if replication:
        scenarios = _by_replication(replication, data.labels[replication], groups, policy_count)
        remarks.update(_replication_remarks(contents, groups))
    elif method.series:
        schedules = [_schedule(len(lines), method.warmup) for lines in groups[::policy_count]]
        scenarios = []
        for scenario, lines in enumerate(groups):
            scenarios.append(_by_stretch(lines, schedules[scenario // policy_count]))
    else:
        scenarios = [ScenarioLines(lines) for lines in groups]
    return Division(sweep, policies, scenarios, schedules, notes, remarks)
