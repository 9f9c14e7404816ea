"""The `require` and `tolerance` options of `select_cheapest`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from distsim.errors import InputError
from distsim.expressions.requirements import requirements, separated
from distsim.util import checks


class Required(NamedTuple):
    """Single comparisons, such as "mean(waits) <= 5", and the tolerance of each."""

    comparisons: list[str]
    tolerances: list[float]


class _Comparison(NamedTuple):
    """A single comparison, and the entry of `require` that it is, or is a part of."""

    text: str
    entry: str


def _entries_of(require: Any) -> list[str]:
    """Return the `require` option as a list of one or more texts."""
    is_single = isinstance(require, str) or not np.iterable(require)
    entries = [require] if is_single else list(require)
    if not entries or not all(isinstance(entry, str) for entry in entries):
        raise InputError(
            'require must be one or more texts such as "mean(waits > 10) <= 0.05", '
            f"not {checks.brief(require)}."
        )
    if isinstance(require, Mapping | set | frozenset):
        raise InputError("require must be a list, so that tolerances can go with it in order.")
    return entries


def _tolerances_by_name(
    tolerance: Mapping[str, object], comparisons: Sequence[_Comparison], entries: Sequence[str]
) -> list[object]:
    """Return each comparison's tolerance, which is under its entry or else under its statistic."""
    parsed = requirements(comparison.text for comparison in comparisons)
    statistics = [requirement.statistic for requirement in parsed]
    for key in tolerance:
        checks.choice("key of tolerance", key, dict.fromkeys([*statistics, *entries]))
    return [
        tolerance.get(comparison.entry, tolerance.get(statistic))
        for comparison, statistic in zip(comparisons, statistics, strict=True)
    ]


def _given_tolerances(
    tolerance: Any, comparisons: Sequence[_Comparison], entries: Sequence[str]
) -> list[object]:
    """Return each comparison's tolerance, unchecked, from a mapping, a list or one for all."""
    if isinstance(tolerance, Mapping):
        return _tolerances_by_name(tolerance, comparisons, entries)
    if isinstance(tolerance, str) or not np.iterable(tolerance):
        return [tolerance] * len(comparisons)
    by_entry = list(tolerance)
    if len(by_entry) != len(entries):
        raise InputError(f"there are {len(entries)} requirements and {len(by_entry)} tolerances.")
    return [by_entry[entries.index(comparison.entry)] for comparison in comparisons]


def checked_requirements(require: object, tolerance: object) -> Required:
    """Check the two options, and split any entry that has several comparisons."""
    entries = _entries_of(require)
    comparisons = []
    for entry in entries:
        comparisons += [_Comparison(text, entry) for text in separated(entry)]
    texts = [comparison.text for comparison in comparisons]
    given = _given_tolerances(tolerance, comparisons, entries)
    tolerances = [
        checks.positive(f'the tolerance of "{text}"', value)
        for text, value in zip(texts, given, strict=True)
    ]
    return Required(texts, tolerances)


def notes_on_shared_tolerance(comparisons: Sequence[str], tolerance: float) -> list[str]:
    """Return a note on each comparison whose limit is small beside the tolerance that all share."""
    return [
        f'The tolerance is large beside the limit of "{text}". A list gives each its own.'
        for text, requirement in zip(comparisons, requirements(comparisons), strict=True)
        if 0 < abs(requirement.limit) < 2 * tolerance
    ]
