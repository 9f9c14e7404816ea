"""From a file's columns to samples: by scenario, by policy and by metric."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from distsim import checks
from distsim.arrays import Floats
from distsim.errors import InputError
from distsim.tables.counters import counts_rows
from distsim.tables.data import Data

MAX_GROUPS, _FEW_GROUPS = 10_000, 12
_BEGINNINGS, _PIECE = ([0, 1, 2, 3, 4], [1, 2, 3, 4, 5]), 1 << 14
is_counter = re.compile(
    r"(?i)(rep(lication)?|run|trial|seed|index|id|pair)[ _]?(id|no|number|#)?|#"
).fullmatch
_is_clock = re.compile(r"(?i)t|time|clock|step|n|i|index|customer|column 1").fullmatch


class Arrangement(NamedTuple):
    sweep: dict[str, list[Any]]
    policies: list[Any]
    metrics: list[str]
    samples: list[list[Any]]  # by sweep point and policy, and then by metric
    notes: list[str]


def _label(text: str) -> Any:
    for kind in (int, float):
        try:
            if str(kind(text)) == text and math.isfinite(kind(text)):
                return kind(text)
        except (ValueError, OverflowError):
            pass
    return text


def groups_of(by: Mapping[str, tuple[list[str], Any]]) -> tuple[dict[str, list[Any]], list[Any]]:
    """The labels of each column that groups the rows, and the rows of each cell of their grid."""
    shape = [len(labels) for labels, _ in by.values()]
    if not shape:
        return {}, [slice(None)]
    checks.whole("the number of groups", math.prod(shape), 1, MAX_GROUPS)
    cells: Any = 0  # in 16 bits, which sort in one pass
    for size, (_, codes) in zip(shape, by.values(), strict=True):
        cells = cells * size + codes.astype(np.int16, copy=False)
    labels = {name: [*map(_label, each)] for name, (each, _) in by.items()}
    labels = {
        name: each if len({*each}) == len(each) else by[name][0] for name, each in labels.items()
    }
    if (count := math.prod(shape)) <= _FEW_GROUPS:
        return labels, [np.flatnonzero(cells == each) for each in range(count)]
    order = np.argsort(cells, kind="stable")
    return labels, np.split(order, cells[order].searchsorted(np.arange(1, count, dtype=np.int16)))


def paired_groups(
    columns: Mapping[str, Any], groups: list[Any], arms: int
) -> tuple[str, list[Any]]:
    """The column that pairs the rows, if there is one, and the groups with their rows aligned."""
    for name in filter(is_counter, columns):
        ordered = [rows[np.argsort(columns[name][rows], kind="stable")] for rows in groups]
        keys = [columns[name][rows] for rows in ordered]
        if any(len(np.unique(each)) < len(each) for each in keys):
            raise InputError(
                f'"{name}" repeats within a group, so it cannot pair the rows. Add a --by.'
            )
        pairs = [(each, keys[i - i % arms]) for i, each in enumerate(keys) if i % arms]
        if all(np.array_equal(*pair) for pair in pairs):
            return name, ordered
        if any(np.isin(*pair).any() for pair in pairs):
            raise InputError(
                f'the groups do not have the same values of "{name}", so they cannot be paired.'
            )
    for i, rows in enumerate(groups):
        if len(rows) != len(first := groups[i - i % arms]):
            raise InputError(f"groups of {len(first):,} and {len(rows):,} rows cannot be paired.")
    return "", groups


def _counts(name: str, x: Floats, groups: list[Any]) -> bool:
    """Under any name, 0, 1, 2, … or 1, 2, 3, … through the file or through each group."""

    def rises(rows: Any) -> bool:
        if x[rows if isinstance(rows, slice) else rows[:5]][:5].tolist() not in _BEGINNINGS:
            return False
        own = x[rows]
        return all(
            (np.diff(own[i : i + _PIECE + 1]) == 1).all() for i in range(0, len(own), _PIECE)
        )

    return rises(slice(None)) or counts_rows(name, x) or all(map(rises, groups))


def arrange(data: Data, *, series: bool, paired: bool) -> Arrangement:
    """With `paired`, the last grouping, or if there is none the columns, are policies."""
    (sweep, groups), columns, notes = groups_of(data.labels), dict(data.numbers), list(data.notes)
    for clock in filter(_is_clock, data.numbers if series else ()):
        if len(columns) > 1 and all((np.diff(columns[clock][rows]) >= 0).all() for rows in groups):
            notes.append(f'"{clock}" only orders the rows, and is left out. They count equally.')
            del columns[clock]
    if paired and not sweep:
        counters = [k for k, x in columns.items() if is_counter(k) or _counts(k, x, groups)]
        policies = [name for name in columns if name not in counters]
        if counters:
            notes.append(f"Not compared: {checks.quoted(counters)}.")
        metrics, samples = ["value"], [[columns[name]] for name in policies]
    else:
        if policies := sweep.popitem()[1] if paired else []:
            key, groups = paired_groups(columns, groups, len(policies))
            columns.pop(key, None)
            way = f'"{key}"' if key else "their order within each group"
            notes.append(f"Rows are paired by {way}.")
        counters = [name for name, x in columns.items() if _counts(name, x, groups)]
        if 0 < len(counters) < len(columns) and not data.named:
            notes.append(f"Not averaged, for only numbering the rows: {checks.quoted(counters)}.")
            columns = {name: x for name, x in columns.items() if name not in counters}
        metrics, samples = [*columns], [[x[rows] for x in columns.values()] for rows in groups]
    if paired and (len(policies) < 2 or not metrics):
        raise InputError("--paired needs two or more columns of numbers, or groups under --by.")
    return Arrangement(sweep, policies, metrics, samples, notes)
