"""`select_cheapest`: the cheapest sweep point that meets every requirement."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from distsim.adapters.parameters.signature import name_of
from distsim.errors import InputError
from distsim.estimators.mean import Mean
from distsim.expressions import syntax
from distsim.expressions.nodes import Evaluator, Function
from distsim.expressions.operators import Selection
from distsim.expressions.requirements import requirements, separated
from distsim.expressions.values import flat
from distsim.results.result import Result
from distsim.rows import Failure, Model, Params
from distsim.rules.threshold import Threshold
from distsim.studies.arguments.options import Options
from distsim.studies.arguments.scenarios import Scenarios
from distsim.studies.running.decisions import choosing
from distsim.studies.running.driver import run_study
from distsim.studies.running.replications import replications
from distsim.util import checks


def _required(require: Any, tolerance: Any) -> list[tuple[str, float]]:
    """Each comparison, with its tolerance."""
    texts = [require] if isinstance(require, str) or not np.iterable(require) else [*require]
    if not texts or not all(isinstance(each, str) for each in texts):
        raise InputError(
            'require must be one or more texts such as "mean(waits > 10) <= 0.05", '
            f"not {checks.brief(require)}."
        )
    if isinstance(require, Mapping | set | frozenset):
        raise InputError("require must be a list, so that tolerances can go with it in order.")
    pairs = [(text, each) for text in texts for each in separated(text)]
    if isinstance(tolerance, Mapping):
        statistics = [each.statistic for each in requirements(each for _, each in pairs)]
        for key in tolerance:
            checks.choice("key of tolerance", key, dict.fromkeys([*statistics, *texts]))
        both = zip(pairs, statistics, strict=True)
        given = [tolerance.get(text, tolerance.get(name)) for (text, _), name in both]
    elif np.iterable(tolerance) and not isinstance(tolerance, str):
        if len(each := [*tolerance]) != len(texts):
            raise InputError(f"there are {len(texts)} requirements and {len(each)} tolerances.")
        given = [each[texts.index(text)] for text, _ in pairs]
    else:
        given = [tolerance] * len(pairs)
    return [
        (text, checks.positive(f'the tolerance of "{text}"', each))
        for (_, text), each in zip(pairs, given, strict=True)
    ]


def _by_expression(text: str, scenarios: Scenarios) -> list[Any]:
    root, columns = syntax.parse(text), {}
    for node in root.walk():
        if isinstance(node, Function | Selection):
            raise node.error("a cost is arithmetic on the parameters. For more, pass a function.")
    for name, node in root.names.items():
        try:
            values = [scenarios.value(name, each.params) for each in scenarios.all]
            if not all(isinstance(each, str) for each in values):
                own = (x * 1 if isinstance(x, bool) else x for x in values)
                values = [checks.real(f'"{name}"', each) for each in own]
        except InputError as error:
            raise node.error(f"in the cost, {error}") from None
        columns[name] = np.array(values, object if isinstance(values[0], str) else float)
    return flat(Evaluator(columns, len(scenarios.all)).numbers(root)).tolist()


def _by_function(function: Callable[..., Any], scenarios: Scenarios) -> list[Any]:
    """It gets the parameters that it names, or else all of them as one dict."""
    own, defaults = inspect.signature(function).parameters, scenarios.signature.defaults
    paths = sorted(filter(scenarios.signature.root, scenarios.varied))
    takes_all = any(each.kind is each.VAR_KEYWORD for each in own.values())

    def cost(params: Params) -> Any:
        known = (
            {k.rpartition(".")[2]: scenarios.value(k, params) for k in paths}
            | defaults
            | {**params}
        )
        try:
            if len(own) == 1 and not takes_all and not own.keys() & known:
                return function(known)
            return function(**{k: v for k, v in known.items() if takes_all or k in own})
        except Exception as error:
            reason = Failure.of(error, traced=False).reason
            raise InputError(
                f"cost failed: {reason}. It may take {checks.quoted(known)}."
            ) from error

    return scenarios.each(cost)


def _costs(cost: Any, scenarios: Scenarios) -> list[float]:
    if not isinstance(cost, str) and not callable(cost):
        raise InputError(
            'cost must be an expression such as "3 * nurses + beds", or a function of the '
            f"parameters, not {checks.brief(cost)}."
        )
    found = iter((_by_function if callable(cost) else _by_expression)(cost, scenarios))
    return scenarios.each(lambda _: checks.real("cost", next(found)))


def select_cheapest(
    model: Model,
    *,
    require: str | Iterable[str],
    tolerance: float | Iterable[float] | Mapping[str, float],
    cost: str | Callable[..., float] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Find the cheapest sweep point that meets each requirement, as "mean(waits > 10) <= 0.05".

    `Result.best` holds its parameters, or None. With probability `confidence` it misses no limit by
    more than `tolerance`, and no cheaper point beats every limit by more than that. `cost` is an
    expression or a function of the parameters; by default, the order of the sweep. The options are
    those of `run`, without targets.
    """
    setup = choosing("select_cheapest", model, options, "tolerance")
    texts, tolerances = map(list, zip(*_required(require, tolerance), strict=True))
    statistics = [*dict.fromkeys(each.statistic for each in requirements(texts))]
    setup = replace(
        setup,
        metrics=[*dict.fromkeys([*statistics, *(setup.metrics or ())])],
        decisive=statistics,
        keep_samples=bool(options.get("keep_samples")),
    )
    costs = None if cost is None else _costs(cost, setup.scenarios)
    named = f"{name_of(cost)}()" if callable(cost) else cost
    sampler, particulars = replications(
        setup, statistics, require=texts, tolerance=tolerances, cost=named
    )
    if len(statistics) > 1 and not np.iterable(tolerance):
        limits = zip(texts, requirements(texts), strict=True)
        notes = [
            f'The tolerance is large beside the limit of "{text}". A list gives each its own.'
            for text, each in limits
            if 0 < abs(each.limit) < 2 * tolerances[0]
        ]
        particulars = replace(particulars, notes=notes)
    rule = Threshold(setup.target, texts, tolerances, costs)
    return run_study(setup, setup.study("select_cheapest", sampler, Mean(), rule, particulars))
