"""From a file's columns to samples: by scenario, by policy and by metric."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from distsim.datafiles import roles
from distsim.datafiles.data import Data
from distsim.datafiles.doubts import Rows, doubts_about_rows
from distsim.datafiles.names import Labels
from distsim.datafiles.pairing import pair_rows
from distsim.errors import InputError
from distsim.util import checks
from distsim.util.arrays import Array, Floats

Label = str | float | bool | None  # as in any sweep; a file gives only text and numbers

MAX_GROUPS = 10_000
_FEW_GROUPS = 12  # up to which a pass over the rows for each group beats sorting them
_COUNTER_BEGINNINGS = ([0, 1, 2, 3, 4], [1, 2, 3, 4, 5])
_ROWS_AT_ONCE = 1 << 14
_NO_POLICIES = "--paired needs two or more columns of numbers, or groups under --by."
_may_order_a_series = re.compile(r"(?i)n|i|index|customer|column 1").fullmatch  # tests a name


class Arrangement(NamedTuple):
    """A file's numbers as the samples of a study, with notes on how they were arranged."""

    sweep: dict[str, list[Label]]
    policies: list[Label]
    metrics: list[str]
    samples: list[list[Floats]]  # by sweep point and policy, and then by metric
    notes: list[str]
    warnings: list[str]


def _as_number_if_exact(text: str) -> Label:
    """Return the finite number that prints as exactly this text, or else the text."""
    for number_type in (int, float):
        try:
            number = number_type(text)
            if str(number) == text and math.isfinite(number):
                return number
        except (ValueError, OverflowError):
            pass
    return text


def _typed_labels(texts: list[str]) -> list[Label]:
    """Return the labels with numbers as numbers, unless two would be equal, as 1 and 1.0 are."""
    labels = [_as_number_if_exact(text) for text in texts]
    if len(set(labels)) < len(labels):
        return list(texts)
    return labels


def groups_of(by: Mapping[str, Labels]) -> tuple[dict[str, list[Label]], list[Any]]:
    """Return the labels of each column that groups the rows, and the `Rows` of each group.

    There is a group for every combination of labels, and the last column's vary fastest.
    """
    if not by:
        return {}, [slice(None)]
    group_count = math.prod(len(column.distinct) for column in by.values())
    checks.whole("the number of groups", group_count, 1, MAX_GROUPS)
    labels = {name: _typed_labels(column.distinct) for name, column in by.items()}
    group_of_row: Array = np.zeros((), np.int16)  # 16 bits sort in one pass
    for column in by.values():
        codes = column.codes.astype(np.int16, copy=False)
        group_of_row = group_of_row * len(column.distinct) + codes
    if group_count <= _FEW_GROUPS:
        return labels, [np.flatnonzero(group_of_row == group) for group in range(group_count)]
    order = np.argsort(group_of_row, kind="stable")
    later_groups = np.arange(1, group_count, dtype=np.int16)
    starts = group_of_row[order].searchsorted(later_groups)
    return labels, np.split(order, starts)


def take_policies(sweep: dict[str, list[Label]]) -> list[Label]:
    """Take the last axis out of the sweep, and return its labels as the policies to compare."""
    _, policies = sweep.popitem()
    if len(policies) < 2:
        raise InputError(_NO_POLICIES)
    return policies


def _counts_up(column: Floats, rows: Rows) -> bool:
    """Return whether these rows of the column are 0, 1, 2, … or 1, 2, 3, …, and at least five."""
    # For speed, a column is dismissed by its beginning, and otherwise read a piece at a time.
    beginning = column[rows][:5] if isinstance(rows, slice) else column[rows[:5]]
    if beginning.tolist() not in _COUNTER_BEGINNINGS:
        return False
    values = column[rows]
    for start in range(0, len(values), _ROWS_AT_ONCE):
        steps = np.diff(values[start : start + _ROWS_AT_ONCE + 1])
        if not (steps == 1).all():
            return False
    return True


def _only_numbers_rows(name: str, column: Floats, groups: list[Rows]) -> bool:
    """Return whether a column is a counter by name, or counts through the file or each group."""
    if name == "column 1" and np.array_equal(column, np.arange(len(column))):  # as pandas saves
        return True
    if _counts_up(column, slice(None)) or roles.only_identifies(name, column):
        return True
    return all(_counts_up(column, rows) for rows in groups)


def _is_only_a_key(name: str, columns: Mapping[str, Floats]) -> bool:
    """Return whether the column that pairs the rows is no measurement that the policies share."""
    if name not in columns or roles.names_a_counter(name):
        return True
    steps = np.diff(np.unique(columns[name]))
    return bool((steps == 1).all())


def _drop_clocks(columns: dict[str, Floats], groups: list[Rows], notes: list[str]) -> None:
    """Remove, with a note, each column that is named like a time and never falls within a group."""
    for name in list(columns):
        is_named_so = roles.names_a_clock(name) or _may_order_a_series(name)
        if not is_named_so or len(columns) == 1:
            continue
        if all((np.diff(columns[name][rows]) >= 0).all() for rows in groups):
            notes.append(f'"{name}" only orders the rows, and is left out. They count equally.')
            del columns[name]


def _counters(columns: dict[str, Floats], groups: list[Rows], *, has_text: bool) -> list[str]:
    """Return the columns that only number the rows.

    If there is no other, and no text to be numbered, then 1, 2, 3, … is what the file is for,
    unless its name says that it measures nothing.
    """
    counters = [name for name in columns if _only_numbers_rows(name, columns[name], groups)]
    if len(counters) < len(columns) or has_text:
        return counters
    return [name for name in columns if roles.only_identifies(name, columns[name])]


def _nothing_to_average(counters: list[str], data: Data) -> InputError:
    complaint = (
        f"it has nothing to average: the numbers in {checks.quoted(counters)} only identify the "
        "rows. If they are measurements, name them with --column."
    )
    return InputError(" ".join([complaint, *data.notes]))


def _columns_as_policies(
    columns: dict[str, Floats], notes: list[str], warnings: list[str]
) -> Arrangement:
    """Arrange ungrouped columns as policies, which are compared row by row on one metric."""
    counters = [
        name
        for name, column in columns.items()
        if roles.names_a_counter(name) or _only_numbers_rows(name, column, [slice(None)])
    ]
    compared = [name for name in columns if name not in counters]
    if len(compared) < 2:
        raise InputError(_NO_POLICIES)
    if counters:
        notes.append(f"Not compared: {checks.quoted(counters)}.")
    samples = [[columns[name]] for name in compared]
    return Arrangement({}, list(compared), ["value"], samples, notes, warnings)


def arrange(
    data: Data, *, series: bool, paired: bool, named: bool, replication: str = ""
) -> Arrangement:
    """Divide the data into samples, with a sweep point for each group of rows.

    With `paired`, the last grouping, or if there is none the columns, are policies, whose rows the
    column `replication` may pair. With `series`, the rows are in the order of time, and a column
    that tells the time is left out. `named` says whether the user chose the columns.
    """
    sweep, groups = groups_of(data.labels)
    columns = dict(data.numbers)
    notes = list(data.notes)
    warnings = list(data.warnings)
    if series:
        _drop_clocks(columns, groups, notes)
    else:
        warnings += doubts_about_rows(data, groups)
    if paired and not sweep:
        return _columns_as_policies(columns, notes, warnings)

    policies: list[Label] = []
    arranging = list(data.labels)  # the columns that say where a row belongs
    if paired:
        policies = take_policies(sweep)
        measured = list(columns) if named or len(columns) == 1 else []
        pairing = pair_rows(
            data, groups, policies, chosen=replication, measured=measured, guess=not series
        )
        groups = pairing.groups
        notes.append(pairing.note)
        warnings += pairing.warnings
        arranging.append(pairing.column)
        if pairing.column == replication or _is_only_a_key(pairing.column, columns):
            columns.pop(pairing.column, None)
        if not columns:
            raise InputError(_NO_POLICIES)
    if not named:
        has_text = any(name not in columns and name not in arranging for name in data.headings)
        counters = _counters(columns, groups, has_text=has_text)
        if len(counters) == len(columns):
            raise _nothing_to_average(counters, data)
        if counters:
            notes.append(f"Not averaged, for only numbering the rows: {checks.quoted(counters)}.")
        columns = {name: column for name, column in columns.items() if name not in counters}
    samples = []
    for rows in groups:
        samples.append([column[rows] for column in columns.values()])
    return Arrangement(sweep, policies, list(columns), samples, notes, warnings)
