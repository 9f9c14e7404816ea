"""`optimize`: the best settings, when there are too many to list."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distsim.errors import InputError
from distsim.results.result import Result
from distsim.rows import Model, Params
from distsim.rules.searching.goal import Goal
from distsim.rules.searching.problem import Problem
from distsim.rules.searching.rule import Optimisation
from distsim.search.search import least_rows
from distsim.streams import MAX_REPLICATIONS
from distsim.studies.arguments.conditions import Constraints, SubjectTo
from distsim.studies.arguments.costs import costs_in
from distsim.studies.arguments.forms import Client, ClusterOptions, Files, MetricNames, Uncertain
from distsim.studies.arguments.given import given_options, records_options
from distsim.studies.arguments.objective import check_budget, check_varied_names, checked_goal
from distsim.studies.arguments.setup import Particulars, Setup
from distsim.studies.arguments.space import ParameterSpace, Varied
from distsim.studies.arguments.uncertain import Inputs, checked_assurance, with_uncertain_inputs
from distsim.studies.running.decisions import not_for_decisions
from distsim.studies.running.search import STUDY, Plan, run_search
from distsim.studies.running.uncertain_search import AssuredPlan, UncertainPlan
from distsim.util import checks
from distsim.util.arrays import Floats
from distsim.util.files import PathLike
from distsim.util.grid import with_objects

_NOT_TAKEN = {
    **not_for_decisions("budget or indifference"),
    "sweep": "it chooses its own points, from the ranges in vary",
    "max_replications": "its limit is budget, which counts the replications of all points",
}
# What other optimisers call an option, and what to write here.
_CALLED_ELSEWHERE = {
    "maximize": "minimize=False",
    "constraints": "subject_to= for parameters, and require= for outputs",
    "bounds": "vary=",
    "objective": "metric=",
    "cost": "the cost as metric=",
    "x0": "start=",
    "n_trials": "budget=, in replications",
}
_ROWS_FOR_STATISTICS = 2  # at a point, if any metric is more than a mean


@records_options
def optimize(
    model: Model,
    *,
    vary: Mapping[str, Any],
    metric: str | Callable[..., float] | None = None,
    minimize: bool = True,
    subject_to: SubjectTo = None,
    require: str | Iterable[str] | None = None,
    tolerance: float | Iterable[float] | Mapping[str, float] | None = None,
    uncertain: Uncertain = None,
    assurance: float | str | None = None,
    start: Params | None = None,
    budget: int | None = None,
    indifference: float | None = None,
    params: Params | None = None,
    metrics: MetricNames | None = None,
    keep: Iterable[str] | bool | None = None,
    confidence: float | str = 0.95,
    min_replications: int | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    crn: bool = True,
    antithetic: bool = False,
    workers: int | None = None,
    client: Client = None,
    cluster: ClusterOptions | None = None,
    files: Files | None = None,
    store: PathLike | None = None,
    on_error: str = "raise",
    timeout: float | None = None,
    keep_samples: bool | None = None,
    progress: bool | None = None,
    verify: bool = True,
) -> Result:
    """Search for the parameters with the best value of a metric.

    The best few points of the search race on new random numbers, and the winner is then estimated
    on yet others, so its interval is honest. No search can guarantee that no untried point is
    better. Give `budget`, `indifference` or `max_time`. The other options are those of `run`,
    without targets, controls and `sweep`.

    Parameters
    ----------
    model : callable
        As in `run`.
    vary : mapping
        For each of up to 50 parameters, `(low, high)` or a list of values. A range has whole
        numbers only if its ends are whole, and so is the parameter's default or annotation.
    metric : str or callable, optional
        The output or the expression to improve, as in `select_best`. It may instead be a cost: an
        expression or a function of the parameters alone.
    minimize : bool
        Whether the lowest value is the best.
    subject_to : str, callable or list, optional
        Conditions on the parameters, such as `"2 * nurses + 5 * doctors <= 30"`, or functions of
        them that return True or False. No other point is ever simulated.
    require : str or list of str, optional
        Limits on statistics, as in `select_cheapest`.
    tolerance : float, list or mapping, optional
        How far beyond its limit each required statistic may be, as in `select_cheapest`.
    uncertain : mapping or table, optional
        As in `run`. The search takes the inputs at their central values, and the intervals are
        for the real system.
    assurance : float or str, optional
        With `uncertain`, the share of the inputs under which the point must meet all requirements:
        0.9 by default.
    start : mapping, optional
        A point to begin with, and to compare the best with, such as today's settings.
    budget : int, optional
        The most replications, of all points together.
    indifference : float, optional
        The smallest difference in the metric that matters. The search stops once it gains less.

    Returns
    -------
    Result
        Its `best` holds the parameters, or None if no point was shown to meet the requirements.
        Its `summary` is of that point, and its `history` has a row for each point that was tried.

    Examples
    --------
    >>> import distsim
    >>> def loss(rng, stock=0):
    ...     return abs(rng.poisson(10) - stock)
    >>> distsim.optimize(loss, vary={"stock": (0, 50)}, budget=5000, seed=1, workers=0).best
    {'stock': 10}
    """
    options = given_options()
    for name in options:
        if name in _CALLED_ELSEWHERE:
            raise InputError(f'unknown option "{name}". Write {_CALLED_ELSEWHERE[name]}.')
    setup = Setup.checked(model, options, STUDY, _NOT_TAKEN)
    if budget is None and indifference is None and setup.max_time is None:
        raise InputError(
            "optimize must know when to stop. Give budget (the replications in all), indifference "
            "(the smallest difference that matters) or max_time (seconds)."
        )
    if budget is not None:
        budget = checks.whole("budget", budget, 1, MAX_REPLICATIONS)
    if indifference is not None:
        indifference = checks.positive("indifference", indifference)

    signature = setup.adapter.signature
    varied = Varied.checked(vary, signature, setup.params or {})
    names = [axis.name for axis in varied.axes]
    assured = checked_assurance(assurance, is_uncertain=uncertain is not None)
    if assurance is not None and require is None:
        raise InputError("assurance goes with require: it says how surely the limits must be met.")
    inputs = None
    if uncertain is not None:
        setup, inputs = _with_inputs(setup, varied, has_requirements=require is not None)
    check_varied_names(setup, names, [metric, require])
    goal = checked_goal(setup, names, metric, minimize, require, tolerance)
    constraints = None if subject_to is None else Constraints.checked(subject_to)
    fixed = {**setup.adapter.bound, **(setup.params or {})}
    parameters = ParameterSpace(varied, constraints, signature, fixed)
    known = parameters.known_points(start)
    setup = replace(
        setup,
        sweep=parameters.params_at(known),
        objects=varied.objects,
        decisive=goal.metrics,
        target=replace(setup.target, rtol=None),
    )

    copies = 2 if setup.antithetic else 1
    problem = Problem(
        space=parameters.space,
        known=known,
        has_start=start is not None,
        costs=functools.partial(_costs, parameters, metric) if goal.is_cost else None,
        fewest_rows=_fewest_rows(setup, goal),
        budget=budget // copies if budget else None,
        indifference=indifference,
        started=setup.started,
        max_time=setup.max_time,
    )
    if problem.costs:
        problem.costs(known)  # so that a fault in it shows before any work
    recorded = {
        "vary": varied.recorded,
        "minimize": goal.minimize,
        "cost": goal.objective if goal.is_cost else None,
        "subject_to": constraints.recorded if constraints else [],
        "require": goal.require,
        "tolerance": goal.tolerances,
        "start": None if start is None else parameters.params_at(known[:1])[0],
        "budget": budget,
        "indifference": indifference,
    }
    if inputs and goal.require:
        recorded["assurance"] = assured
    rule = Optimisation(setup.target, goal, names, problem)
    particulars = Particulars(recorded, notes=[*varied.notes, *varied.warnings])
    plan = Plan(setup, rule, parameters, particulars)
    if inputs:
        plan_class = AssuredPlan if goal.require else UncertainPlan
        plan = plan_class(setup, rule, parameters, particulars, inputs, assured)
    if budget is not None:
        least = least_rows(problem.space, problem.fewest_rows)
        check_budget(budget // copies, plan.rows_for_search, least, goal, copies)
    result = run_search(plan, inputs.warnings if inputs else (), has_metric=metric is not None)
    if result.best is not None:
        result.best = parameters.params(result.best)
    return result


def _with_inputs(setup: Setup, varied: Varied, *, has_requirements: bool) -> tuple[Setup, Inputs]:
    """Return the setup with its uncertain inputs at their central values, and those inputs."""
    if has_requirements and setup.on_error == "skip":
        raise InputError(
            "optimize cannot skip failures under uncertain and require: the inputs under which "
            "the model fails may be the worst ones. Rule those points out with subject_to."
        )
    for axis in varied.axes:
        if isinstance(setup.uncertain, Mapping) and axis.name in setup.uncertain:
            raise InputError(f'"{axis.name}" is both in vary and in uncertain. Keep one of them.')
    # The inputs are checked against the model, which may need a value for each varied parameter.
    first_values = {axis.name: axis.labels_at(np.zeros(1))[0] for axis in varied.axes}
    sweep = {name: [value] for name, value in with_objects(first_values, varied.objects).items()}
    return with_uncertain_inputs(replace(setup, sweep=sweep))


def _fewest_rows(setup: Setup, goal: Goal) -> int:
    """Return the rows that a point needs for every statistic of the goal to have a value."""
    templates = setup.metric_entries.templates
    formulas = [templates[metric] for metric in goal.metrics if metric in templates]
    return 1 if all(formula.is_mean for formula in formulas) else _ROWS_FOR_STATISTICS


def _costs(parameters: ParameterSpace, cost: object, points: Floats) -> Floats:
    """Return the cost of each point, which must be a finite number."""
    costs = costs_in(parameters.table(points), cost)
    for point, value in zip(points, costs, strict=True):
        if type(value) is not float or not math.isfinite(value):
            checks.real(f"the cost at {checks.listing(parameters.space.labels_of(point))}", value)
    return np.array(costs, float)
