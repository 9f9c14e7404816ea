"""The `require` and `tolerance` options of `select_cheapest`."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from distsim.errors import InputError
from distsim.expressions.nodes import Constant, Evaluator, Name, Node
from distsim.expressions.operators import Arithmetic
from distsim.expressions.parameters import plain_value
from distsim.expressions.requirements import requirements, separated, sides
from distsim.expressions.values import flat
from distsim.rules.threshold import MovingLimit
from distsim.studies.arguments.scenarios import Scenarios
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


def statistics_in(require: object) -> list[str]:
    """Return the statistic of each comparison in the `require` option."""
    texts = [text for entry in _entries_of(require) for text in separated(entry)]
    return [requirement.statistic for requirement in requirements(texts)]


def _tolerances_by_name(
    tolerance: Mapping[str, object], comparisons: Sequence[_Comparison], entries: Sequence[str]
) -> list[object]:
    """Return each comparison's tolerance, which is under its entry or else under its statistic."""
    parsed = requirements(comparison.text for comparison in comparisons)
    keys_by_comparison = []
    for comparison, requirement in zip(comparisons, parsed, strict=True):
        of_sides = [side.metric for side in sides(comparison.text)]
        keys_by_comparison.append([comparison.entry, requirement.statistic, *of_sides])
    statistics = [key for keys in keys_by_comparison for key in keys[1:]]
    for key in tolerance:
        checks.choice("key of tolerance", key, dict.fromkeys([*statistics, *entries]))
    return [
        next((tolerance[key] for key in keys if key in tolerance), None)
        for keys in keys_by_comparison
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


def _values_by_point(node: Node, scenarios: Scenarios) -> list[float] | None:
    """Return a side's value at each sweep point, if it is arithmetic on numeric parameters."""
    if not all(isinstance(part, Arithmetic | Constant | Name) for part in node.walk()):
        return None
    columns = {}
    for name in node.names:
        try:
            values = [plain_value(value) for value in scenarios.values_by_point(name)]
        except InputError:  # it is a path to no field
            return None
        if not all(isinstance(value, float) for value in values):
            return None
        columns[name] = np.array(values)
    return flat(Evaluator(columns, scenarios.point_count).numbers(node)).tolist()


def moving_limits(comparisons: Sequence[str], scenarios: Scenarios) -> dict[str, MovingLimit]:
    """Return the limits that are made of parameters, by the statistic of their requirement."""
    limits = {}
    for text, requirement in zip(comparisons, requirements(comparisons), strict=True):
        for estimated, other in itertools.permutations(sides(text), 2):
            values = _values_by_point(other.node, scenarios)
            if values and _values_by_point(estimated.node, scenarios) is None:
                if not np.isfinite(values).all():
                    raise other.node.error("the limit must be a finite number at every point.")
                limit = MovingLimit(estimated.metric, estimated.sign, values)
                limits[requirement.statistic] = limit
    return limits


def notes_on_shared_tolerance(comparisons: Sequence[str], tolerance: float) -> list[str]:
    """Return a note on each comparison whose limit is small beside the tolerance that all share."""
    return [
        f'The tolerance is large beside the limit of "{text}". A list gives each its own.'
        for text, requirement in zip(comparisons, requirements(comparisons), strict=True)
        if 0 < abs(requirement.limit) < 2 * tolerance
    ]
