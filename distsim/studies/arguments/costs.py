"""A cost: an expression, or a function, of the parameters."""

from __future__ import annotations

from collections.abc import Callable

from distsim.adapters.parameters.signature import name_of
from distsim.errors import InputError
from distsim.studies.arguments.of_parameters import ParameterTable, read_arithmetic
from distsim.studies.arguments.scenarios import Scenarios
from distsim.util import checks

Cost = str | Callable[..., object]


def recorded_cost(cost: Cost | None) -> str | None:
    """Return a cost as a result records it."""
    return f"{name_of(cost)}()" if callable(cost) else cost


def costs_in(table: ParameterTable, cost: object) -> list[object]:
    """Return the cost of each point of a table, unchecked."""
    if callable(cost):
        return table.results(cost, "cost")
    if isinstance(cost, str):
        return table.numbers(read_arithmetic(cost, "a cost"), "the cost").tolist()
    raise InputError(
        'cost must be an expression such as "3 * nurses + beds", or a function of the '
        f"parameters, not {checks.brief(cost)}."
    )


def checked_costs(cost: object, scenarios: Scenarios) -> list[float]:
    """Return the cost of each scenario, which must be a finite number."""
    columns = {name: scenarios.values_by_point(name) for name in sorted(scenarios.varied)}
    table = ParameterTable(scenarios.signature, scenarios.common, columns, scenarios.point_count)
    # They are checked by scenario, so that an error says in which.
    unchecked = iter(costs_in(table, cost))
    return scenarios.evaluate(lambda _params: checks.real("cost", next(unchecked)))
