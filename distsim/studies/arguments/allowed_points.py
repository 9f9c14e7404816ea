"""Cuts a sweep down to the points that meet `subject_to`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsim.errors import InputError
from distsim.rows import Params
from distsim.studies.arguments.conditions import Constraints
from distsim.studies.arguments.headers import SCENARIO, Headers
from distsim.studies.arguments.of_parameters import ParameterTable
from distsim.studies.arguments.setup import Setup
from distsim.studies.arguments.sweeps import Axes, Axis, axes_of
from distsim.util.arrays import Array
from distsim.util.grid import MOST_SEPARATE_POINTS, Label, crossed

MOST_BEFORE_CONDITIONS = 20_000_000  # points of a grid
_CHUNK = 100_000  # points that are judged at once


def _columns_along(axis: Axis, usual: ParameterTable) -> dict[str, Array]:
    """Return the values of each parameter that an axis sets, at each of its positions."""
    columns = {}
    for name in dict.fromkeys(name for params in axis.params for name in params):
        values = [
            params[name] if name in params else usual.fixed_value(name) for params in axis.params
        ]
        columns[name] = np.fromiter(values, object, len(values))
    return columns


def _allowed_numbers(
    axes: Mapping[str, Axis], constraints: Constraints, usual: ParameterTable
) -> list[int]:
    """Return the numbers of the sweep points that meet the constraints. There must be some."""
    shape = [len(axis.labels) for axis in axes.values()]
    by_axis = [_columns_along(axis, usual) for axis in axes.values()]
    point_count = math.prod(shape)
    allowed: list[int] = []
    for start in range(0, point_count, _CHUNK):
        numbers = np.arange(start, min(start + _CHUNK, point_count))
        columns: dict[str, Array] = {}
        for along_axis, indices in zip(by_axis, np.unravel_index(numbers, shape), strict=True):
            columns |= {name: values[indices] for name, values in along_axis.items()}
        table = replace(usual, columns=columns, count=len(numbers))
        allowed += numbers[constraints.allow(table)].tolist()
        if len(allowed) > MOST_SEPARATE_POINTS:
            raise InputError(
                f"more than {MOST_SEPARATE_POINTS:,} points of the sweep meet subject_to, which is "
                "the limit. distsim.optimize searches among any number."
            )
    if not allowed:
        conditions = " and ".join(constraints.recorded)
        raise InputError(f"none of the sweep's {point_count:,} points has {conditions}.")
    return allowed


def within(setup: Setup, subject_to: object) -> tuple[Setup, dict[str, object]]:
    """Return the setup with only the points that meet `subject_to`, and the option to record.

    A grid becomes a list of scenarios, and a list keeps the names of those that are left.
    """
    if subject_to is None:
        return setup, {}
    constraints = Constraints.checked(subject_to)
    signature = setup.adapter.signature
    fixed: Params = {**setup.adapter.bound, **(setup.params or {})}
    headers = Headers(signature, fixed, setup.names_in_expressions)
    axes = axes_of(setup.sweep, headers, MOST_BEFORE_CONDITIONS)
    numbers = _allowed_numbers(axes, constraints, ParameterTable(signature, fixed, {}, 0))
    params = crossed({}, [axis.params for axis in axes.values()])
    labels: list[Label] = list(range(len(numbers)))
    if SCENARIO in axes:
        labels = [axes[SCENARIO].labels[number] for number in numbers]
    listed = Axis(labels, [params[number] for number in numbers])
    sweep = Axes({SCENARIO: listed}, headers.notes)
    return replace(setup, sweep=sweep), {"subject_to": constraints.recorded}
