"""What `optimize` seeks, and how much it may spend: `metric`, `require`, `budget` and the like."""

from __future__ import annotations

import bisect
import contextlib
import re
from collections.abc import Callable, Sequence

from distsim.adapters.parameters.signature import Signature
from distsim.errors import InputError
from distsim.expressions import syntax
from distsim.rules.searching.budget import Shares
from distsim.rules.searching.goal import Goal
from distsim.streams import MAX_REPLICATIONS
from distsim.studies.arguments.costs import recorded_cost
from distsim.studies.arguments.metrics import deciding_metric
from distsim.studies.arguments.of_parameters import is_arithmetic
from distsim.studies.arguments.requirements import Required, checked_requirements
from distsim.studies.arguments.setup import Setup
from distsim.util import checks


def _is_cost(
    metric: object, signature: Signature, fixed: Sequence[str], varied: Sequence[str]
) -> bool:
    """Return whether `metric` is a function, or arithmetic on parameters of which some vary."""
    if not isinstance(metric, str):
        return callable(metric)
    with contextlib.suppress(InputError):  # then it is an output with an odd name
        root = syntax.parse(metric)
        arguments = {signature.root(name) or name for name in root.names}
        moves = not arguments.isdisjoint(signature.root(name) or name for name in varied)
        are_parameters = arguments <= {*signature.parameters, *fixed, *varied}
        return moves and are_parameters and all(map(is_arithmetic, root.walk()))
    return False


def check_varied_names(setup: Setup, varied: Sequence[str], expressions: object) -> None:
    """Refuse a varied name that the model does not take, though the `expressions` may use it."""
    signature = setup.adapter.signature

    def is_taken(name: str) -> bool:
        return signature.takes_any_keyword or (signature.root(name) or name) in signature.parameters

    for name in varied:
        if not is_taken(name) and re.search(rf"\b{re.escape(str(name))}\b", str(expressions)):
            raise InputError(
                f'{signature.name}() does not take "{name}", and optimize varies only what the '
                "model takes. Give it a parameter of that name, even if it ignores that."
            )
    fixed = [*setup.adapter.bound, *(setup.params or ())]
    signature.check([*filter(is_taken, fixed), *varied])


def checked_goal(
    setup: Setup,
    varied: Sequence[str],
    metric: object,
    minimize: object,
    require: object,
    tolerance: object,
) -> Goal:
    """Return the goal that the options of these names set, for a search over `varied`."""
    required = Required([], [])
    if require is not None:
        if tolerance is None:
            raise InputError(
                "require needs a tolerance: how near to its limit a statistic may be for either "
                "verdict to do."
            )
        required = checked_requirements(require, tolerance)
    elif tolerance is not None:
        raise InputError("tolerance goes with require. For the objective there is indifference.")
    for comparison in required.comparisons:
        if _is_cost(comparison, setup.adapter.signature, list(setup.params or ()), varied):
            raise InputError(
                f'"{comparison}" is about parameters alone, so it belongs in subject_to. If the '
                "model returns an output of that name, write mean(…) around it."
            )
    is_cost = _is_cost(metric, setup.adapter.signature, list(setup.params or ()), varied)
    if is_cost and require is None:
        raise InputError(
            f"the metric {checks.brief(recorded_cost(metric))} is made of parameters alone, and "  # type: ignore[arg-type]
            "there is no require, so nothing needs to be simulated. If the model returns an "
            "output of that name, write mean(…) around it."
        )
    objective = recorded_cost(metric) if is_cost else deciding_metric(metric, setup.metrics)  # type: ignore[arg-type]
    return Goal(str(objective), is_cost, checks.flag("minimize", minimize), *required)


def check_budget(
    rows: int, for_search: Callable[[int], int], least_for_search: int, goal: Goal, copies: int
) -> None:
    """Refuse a budget of so many rows, if what it leaves `for_search` is too little to begin."""

    def suffices(rows: int) -> bool:
        return Shares.of(for_search(rows), goal).search >= least_for_search

    if suffices(rows):
        return
    least = bisect.bisect_left(range(MAX_REPLICATIONS), True, rows, key=suffices)
    raise InputError(
        f"a budget of {rows * copies:,} replications is too small for this search. It takes "
        f"{least * copies:,} at least, and several times that to do well."
    )
