"""From a file's columns to samples: by scenario, by policy and by metric."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from distsim.datafiles.counters import counts_rows
from distsim.datafiles.data import Data
from distsim.datafiles.names import Labels
from distsim.errors import InputError
from distsim.util import checks
from distsim.util.arrays import Array, Floats, Integers

Label = str | float | bool | None  # as in any sweep; a file gives only text and numbers
Rows = Integers | slice  # those of one group; a slice of them all spares a copy

MAX_GROUPS = 10_000
_FEW_GROUPS = 12  # up to which a pass over the rows for each group beats sorting them
_COUNTER_BEGINNINGS = ([0, 1, 2, 3, 4], [1, 2, 3, 4, 5])
_ROWS_AT_ONCE = 1 << 14
_NO_POLICIES = "--paired needs two or more columns of numbers, or groups under --by."
# Each of these tests a column's name.
is_counter = re.compile(
    r"(?i)(rep(lication)?|run|trial|seed|index|id|pair)[ _]?(id|no|number|#)?|#"
).fullmatch
_is_clock = re.compile(r"(?i)t|time|clock|step|n|i|index|customer|column 1").fullmatch


class Arrangement(NamedTuple):
    """A file's numbers as the samples of a study, with notes on how they were arranged."""

    sweep: dict[str, list[Label]]
    policies: list[Label]
    metrics: list[str]
    samples: list[list[Floats]]  # by sweep point and policy, and then by metric
    notes: list[str]


class Pairing(NamedTuple):
    """Policies whose groups of rows are aligned, so that rows in the same place are a pair."""

    policies: list[Label]
    groups: list[Integers]  # by sweep point and policy
    column: str  # which pairs the rows, or "" if their order does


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


def _with_first_policy(groups: list[Array], policies: int) -> list[tuple[Array, Array]]:
    """Pair the group of each later policy with that of the first policy at the same sweep point."""
    pairs = []
    for first in range(0, len(groups), policies):
        for group in groups[first + 1 : first + policies]:
            pairs.append((group, groups[first]))
    return pairs


def _aligned_by(
    name: str, counter: Floats, groups: list[Integers], policies: int
) -> list[Integers] | None:
    """Return each group's rows in the order of a counter, if the policies share all its values.

    Return None if they share none, as when it numbers the whole file. Anything else is an error.
    """
    ordered = [rows[np.argsort(counter[rows], kind="stable")] for rows in groups]
    keys_by_group = [counter[rows] for rows in ordered]
    if any(len(np.unique(keys)) < len(keys) for keys in keys_by_group):
        raise InputError(
            f'"{name}" repeats within a group, so it cannot pair the rows. Add a --by.'
        )
    pairs = _with_first_policy(keys_by_group, policies)
    if all(np.array_equal(keys, first_keys) for keys, first_keys in pairs):
        return ordered
    if any(np.isin(keys, first_keys).any() for keys, first_keys in pairs):
        raise InputError(
            f'the groups do not have the same values of "{name}", so they cannot be paired.'
        )
    return None


def _paired_groups(
    columns: Mapping[str, Floats], groups: list[Integers], policies: int
) -> tuple[str, list[Integers]]:
    """Return the name of the column that pairs the rows, and the groups with their rows aligned.

    Each sweep point has a group for each of its `policies`. If no column pairs the rows, the name
    is "" and they are paired by their order.
    """
    for name in filter(is_counter, columns):
        aligned = _aligned_by(name, columns[name], groups, policies)
        if aligned is not None:
            return name, aligned
    for rows, first_rows in _with_first_policy(groups, policies):
        if len(rows) != len(first_rows):
            raise InputError(
                f"groups of {len(first_rows):,} and {len(rows):,} rows cannot be paired."
            )
    return "", groups


def pair_policies(
    sweep: dict[str, list[Label]],
    groups: list[Integers],
    columns: Mapping[str, Floats],
    notes: list[str],
    replication: str = "",
) -> Pairing:
    """Take the last axis out of the sweep for the policies, pair their rows, and note how.

    If a column of `replication`s is named, it pairs them, and the groups are left to the caller.
    """
    _, policies = sweep.popitem()
    column = replication
    if not replication:
        column, groups = _paired_groups(columns, groups, len(policies))
    if len(policies) < 2:
        raise InputError(_NO_POLICIES)
    paired_by = f'"{column}"' if column else "their order within each group"
    notes.append(f"Rows are paired by {paired_by}.")
    return Pairing(policies, groups, column)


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
    if _counts_up(column, slice(None)) or counts_rows(name, column):
        return True
    return all(_counts_up(column, rows) for rows in groups)


def _drop_clocks(columns: dict[str, Floats], groups: list[Rows], notes: list[str]) -> None:
    """Remove, with a note, each column that is named like a time and never falls within a group."""
    for name in list(columns):
        if not _is_clock(name) or len(columns) == 1:
            continue
        if all((np.diff(columns[name][rows]) >= 0).all() for rows in groups):
            notes.append(f'"{name}" only orders the rows, and is left out. They count equally.')
            del columns[name]


def _drop_counters(columns: dict[str, Floats], groups: list[Rows], notes: list[str]) -> None:
    """Remove, with a note, the columns that only number the rows, unless no other is left."""
    counters = [name for name in columns if _only_numbers_rows(name, columns[name], groups)]
    if 0 < len(counters) < len(columns):
        notes.append(f"Not averaged, for only numbering the rows: {checks.quoted(counters)}.")
        for name in counters:
            del columns[name]


def _columns_as_policies(columns: dict[str, Floats], notes: list[str]) -> Arrangement:
    """Arrange ungrouped columns as policies, which are compared row by row on one metric."""
    counters = [
        name
        for name, column in columns.items()
        if is_counter(name) or _only_numbers_rows(name, column, [slice(None)])
    ]
    compared = [name for name in columns if name not in counters]
    if len(compared) < 2:
        raise InputError(_NO_POLICIES)
    if counters:
        notes.append(f"Not compared: {checks.quoted(counters)}.")
    samples = [[columns[name]] for name in compared]
    return Arrangement({}, list(compared), ["value"], samples, notes)


def arrange(data: Data, *, series: bool, paired: bool) -> Arrangement:
    """Divide the data into samples, with a sweep point for each group of rows.

    With `paired`, the last grouping, or if there is none the columns, are policies. With `series`,
    the rows are in the order of time, and a column that tells the time is left out.
    """
    sweep, groups = groups_of(data.labels)
    columns = dict(data.numbers)
    notes = list(data.notes)
    if series:
        _drop_clocks(columns, groups, notes)
    if paired and not sweep:
        return _columns_as_policies(columns, notes)

    policies: list[Label] = []
    if paired:
        policies, groups, pairing_column = pair_policies(sweep, groups, columns, notes)
        columns.pop(pairing_column, None)
        if not columns:
            raise InputError(_NO_POLICIES)
    if not data.named:
        _drop_counters(columns, groups, notes)
    samples = []
    for rows in groups:
        samples.append([column[rows] for column in columns.values()])
    return Arrangement(sweep, policies, list(columns), samples, notes)
