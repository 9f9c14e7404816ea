"""Divides a file's lines into scenarios, and those into the rows that expressions are over."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsim.datafiles.arranging import Label, groups_of, take_policies
from distsim.datafiles.data import Data
from distsim.datafiles.doubts import doubts_about_rows
from distsim.datafiles.pairing import pair_rows
from distsim.errors import InputError
from distsim.expressions.aggregates import Item
from distsim.expressions.clocks import Clock
from distsim.expressions.statistics.curve import Curve
from distsim.expressions.values import Ragged, Value
from distsim.rows import Remarks
from distsim.samplers.stretches import Schedule
from distsim.stats.series import SHORTEST
from distsim.studies.analysis.reading import Contents, needs_whole_runs
from distsim.studies.analysis.replications import (
    Runs,
    find_run_column,
    missing_run_column,
    replication_remarks,
)
from distsim.studies.analysis.request import Method
from distsim.studies.analysis.timeline import find_time_column, in_time_order
from distsim.studies.analysis.times import clock_of, time_difference_remarks, zone_notes
from distsim.util import checks
from distsim.util.arrays import Array, Floats, Integers

_SERIES_GRAIN = 512  # which gives up to 1,024 stretches, as `stats.batch_means` has for a column
_BY_POSITION = "A curve's time is the position of a row in its replication, from 0."
_is_plain_number = re.compile(r"-?[0-9]+(\.[0-9]+)?").fullmatch


class ScenarioLines(NamedTuple):
    """The lines of one scenario. A row is one line, one replication, or one stretch of a series."""

    lines: Integers  # their indices in the file, in the order of the rows
    row_lengths: Integers | None = None  # how many lines each row has, unless each has one
    times: Floats | None = None  # at which those lines stand, if a column tells
    clock: Clock | None = None  # of those times, if they are dates or durations

    @property
    def row_count(self) -> int:
        return len(self.lines if self.row_lengths is None else self.row_lengths)

    def outputs(self, columns: Mapping[str, Array]) -> dict[str, Value]:
        """Return the scenario's part of each column, as if a model had returned it row by row."""
        outputs: dict[str, Value] = {}
        for name, column in columns.items():
            values = column[self.lines]
            if self.row_lengths is None:
                outputs[name] = values
            else:
                outputs[name] = Ragged(values, self.row_lengths, self.times, index_clock=self.clock)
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


def column_values(contents: Contents, name: str) -> Array:
    """Return a column as floats or, if it was read as text, as strings. An empty cell is NaN."""
    data = contents.data
    if name in data.numbers:
        return data.numbers[name]
    if name not in data.labels:
        raise InputError(f'the column "{name}" holds no numbers. {" ".join(data.notes)}')
    column = data.labels[name]
    if name not in contents.words and all(map(_is_plain_number, column.distinct)):
        return np.array(column.distinct, float)[column.codes]  # it also groups the rows
    distinct = np.array([label or np.nan for label in column.distinct], object)
    return distinct[column.codes]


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


class _Divider:
    """Divides a file's lines step by step, and gathers what is to be said about each step."""

    def __init__(self, contents: Contents, method: Method, policies: list[str]) -> None:
        self._contents = contents
        self._data = contents.data
        self._method = method
        self._policies = policies
        self._policy_count = len(policies) or 1
        self.notes = [*contents.data.notes, *zone_notes(contents)]
        self.remarks = time_difference_remarks(contents)
        self.remarks.warnings.update(self._data.warnings)
        self.remarks.warnings.update(
            _spelling_warnings(self._data, contents.column_of_name.values())
        )
        self.schedules: list[Schedule] = []

    def scenarios(self, groups: list[Integers]) -> list[ScenarioLines]:
        """Return each group's lines as its rows, which are paired if there are policies."""
        run_column = self._run_column(groups)
        if run_column:
            return self._by_replication(run_column, groups)
        if not self._method.series:
            self.remarks.warnings.update(doubts_about_rows(self._data, groups))
        if self._policy_count > 1:
            groups = self._paired(groups)
        if not self._method.series:
            return [ScenarioLines(lines) for lines in groups]
        first_policies = groups[:: self._policy_count]
        self.schedules = [_schedule(len(lines), self._method.warmup) for lines in first_policies]
        scenarios = []
        for scenario, lines in enumerate(groups):
            scenarios.append(_by_stretch(lines, self.schedules[scenario // self._policy_count]))
        return scenarios

    def _run_column(self, groups: list[Integers]) -> str:
        """Return the column that gathers lines into replications, or "" if each line is one."""
        formulas = self._contents.formulas.values()
        if self._contents.replication or not needs_whole_runs(formulas):
            return self._contents.replication
        name = find_run_column(self._data, groups)
        if not name:
            raise missing_run_column(formulas)
        self.notes.append(f'The rows that share a value of "{name}" are one replication.')
        return name

    def _paired(self, groups: list[Integers], run_column: str = "") -> list[Integers]:
        pairing = pair_rows(
            self._data,
            groups,
            self._policies,
            chosen=run_column,
            measured=self._contents.column_of_name.values(),
            guess=not self._method.series and not run_column,
        )
        self.notes.append(pairing.note)
        self.remarks.warnings.update(pairing.warnings)
        return pairing.groups

    def _by_replication(self, name: str, groups: list[Integers]) -> list[ScenarioLines]:
        """Make one row of the lines in each group that share a value in the column `name`."""
        key = self._data.keys[name]
        self.remarks.update(
            replication_remarks(name, key, groups, self._contents.formulas.values())
        )
        by_group = [Runs.of(key, lines) for lines in groups]
        if self._policy_count > 1:
            aligned = self._paired([runs.first_lines for runs in by_group], name)
            by_group = [
                runs.in_order_of(lines) for runs, lines in zip(by_group, aligned, strict=True)
            ]
        time_column = self._time_column(by_group)
        if not time_column:
            return [ScenarioLines(runs.lines, runs.lengths) for runs in by_group]
        times = self._data.keys[time_column].values
        by_group = [in_time_order(runs, times) for runs in by_group]
        clock = clock_of(self._data, time_column)
        return [
            ScenarioLines(runs.lines, runs.lengths, times[runs.lines], clock) for runs in by_group
        ]

    def _time_column(self, by_group: list[Runs]) -> str:
        """Return the column that orders a replication's lines, or "" if none does or need do."""
        contents = self._contents
        nodes = [
            node for formula in contents.formulas.values() for node in formula.by_replication()
        ]
        curves = [node for node in nodes if isinstance(node, Curve) and not node.expression("at")]
        if not curves and not any(isinstance(node, Item) for node in nodes):
            return ""
        plotted = [contents.column_of_name[name] for curve in curves for name in curve.names]
        name, suspects = find_time_column(self._data, by_group, plotted)
        if name:
            self.notes.append(f'The time of each row is its "{name}".')
        elif curves and suspects:
            self.remarks.warnings.add(
                f"{_BY_POSITION} If {checks.quoted(suspects[:1])} tells the time, write "
                f"curve(x, at=`{suspects[0]}`)."
            )
        elif curves:
            self.notes.append(f"{_BY_POSITION} To name a column, write curve(x, at=column).")
        return name


def divide_lines(contents: Contents, method: Method, *, paired: bool) -> Division:
    """Group and pair a file's lines, and gather each group's into replications or stretches."""
    data = contents.data
    sweep, selections = groups_of({name: data.labels[name] for name in contents.by})
    all_lines = np.arange(data.row_count)
    policies = []
    if paired:
        if not sweep:
            raise InputError("--paired with --metric needs groups under --by.")
        policies = [str(policy) for policy in take_policies(sweep)]
    divider = _Divider(contents, method, policies)
    scenarios = divider.scenarios([all_lines[selection] for selection in selections])
    return Division(sweep, policies, scenarios, divider.schedules, divider.notes, divider.remarks)
