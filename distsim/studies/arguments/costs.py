"""The `cost` option of `select_cheapest`: an expression, or a function, of the parameters."""

from __future__ import annotations

import inspect
from collections.abc import Callable

import numpy as np

from distsim.errors import InputError
from distsim.expressions import syntax
from distsim.expressions.aggregates import Aggregate
from distsim.expressions.nodes import Evaluator, Function
from distsim.expressions.operators import Selection
from distsim.expressions.values import Ragged, Value
from distsim.rows import Failure, Params
from distsim.studies.arguments.scenarios import Scenarios
from distsim.util import checks


def _parameter_column(name: str, scenarios: Scenarios) -> Value:
    """Return a parameter's value in each scenario: all strings, all lists, or else numbers."""
    values = [scenarios.value(name, scenario.params) for scenario in scenarios.all]
    if all(isinstance(value, list | tuple | np.ndarray) for value in values):
        entries = [checks.real(f'each of "{name}"', entry) for value in values for entry in value]
        return Ragged(np.array(entries, float), np.array([len(value) for value in values]))
    if all(isinstance(value, str) for value in values):
        return np.array(values, object)
    numbers = []
    for value in values:
        number = int(value) if isinstance(value, bool) else value
        numbers.append(checks.real(f'"{name}"', number))
    return np.array(numbers, float)


def _costs_by_expression(text: str, scenarios: Scenarios) -> list[object]:
    """Return the value in each scenario of an expression such as "3 * nurses + beds"."""
    root = syntax.parse(text)
    for node in root.walk():
        if isinstance(node, Function | Selection) and not isinstance(node, Aggregate):
            raise node.error("a cost is arithmetic on the parameters. For more, pass a function.")
    columns = {}
    for name, node in root.names.items():
        try:
            columns[name] = _parameter_column(name, scenarios)
        except InputError as error:
            raise node.error(f"in the cost, {error}") from None
    evaluator = Evaluator(columns, len(scenarios.all))
    for node in root.walk():
        if isinstance(node, Aggregate) and not isinstance(evaluator.numbers(node.argument), Ragged):
            raise node.error(f"in a cost, {node.symbol} is for a parameter that is a list.")
    costs = evaluator.numbers(root)
    if isinstance(costs, Ragged):
        raise root.error("a cost is one number, and this is a list. Add it up with sum(…).")
    return costs.tolist()


def _costs_by_function(function: Callable[..., object], scenarios: Scenarios) -> list[object]:
    """Return the value of the user's cost function in each scenario.

    It gets the parameters that it names. A sole argument that names none gets a dict of them all.
    """
    declared = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in declared.values())
    dotted_paths = sorted(filter(scenarios.signature.root, scenarios.varied))

    def cost_at(params: Params) -> object:
        """Call the cost function with the parameters that it names, or with a dict of all."""
        # A path such as "config.beds" is offered under its last part, unless that name is taken.
        offered = {path.rpartition(".")[2]: scenarios.value(path, params) for path in dotted_paths}
        offered.update(scenarios.signature.defaults)
        offered.update(params)
        named = {name: value for name, value in offered.items() if takes_any or name in declared}
        wants_dict = len(declared) == 1 and not takes_any and not named
        try:
            return function(offered) if wants_dict else function(**named)
        except Exception as error:
            reason = Failure.of(error, traced=False).reason
            raise InputError(
                f"cost failed: {reason}. It may take {checks.quoted(offered)}."
            ) from error

    return scenarios.evaluate(cost_at)


def checked_costs(cost: object, scenarios: Scenarios) -> list[float]:
    """Return the cost of each scenario, which must be a finite number."""
    if callable(cost):
        costs = _costs_by_function(cost, scenarios)
    elif isinstance(cost, str):
        costs = _costs_by_expression(cost, scenarios)
    else:
        raise InputError(
            'cost must be an expression such as "3 * nurses + beds", or a function of the '
            f"parameters, not {checks.brief(cost)}."
        )
    # They are checked by scenario, so that an error says in which.
    unchecked = iter(costs)
    return scenarios.evaluate(lambda _params: checks.real("cost", next(unchecked)))
