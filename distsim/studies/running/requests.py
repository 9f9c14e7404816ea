"""What a study asks of its model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from distsim.adapters.caller import Request
from distsim.adapters.outputs.counting import HoldingCounter
from distsim.execution.study import PILOT, Study
from distsim.execution.workers.added_points import OpenPoints
from distsim.expressions.reduction import Reducer
from distsim.rows import Scenario
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.proposals import recipe_for


def _scenarios(setup: Setup, study: Study) -> Sequence[Scenario]:
    """Return each copy of each scenario. A pilot's have streams of their own."""
    scenarios = setup.scenarios.all
    if study.name == PILOT:
        scenarios = [scenario._replace(scope=scenario.scope + PILOT) for scenario in scenarios]
    if study.sampler.group.is_single:
        return scenarios
    return study.sampler.copied(scenarios, study.settings.seed)


def _reducer(setup: Setup, study: Study) -> Reducer | None:
    """Return the study's reducer, with the further cuts that a store needs."""
    if study.reducer is None or not setup.store:
        return study.reducer
    points = range(study.scenarios.point_count)
    return replace(study.reducer, cuts=[study.cuts_to_store(point) for point in points])


def _metrics(setup: Setup, study: Study) -> list[str] | None:
    """Return the outputs that the model must compute, or None for all."""
    outputs = study.outputs
    if setup.store and setup.adapter.compiled:
        return None  # a store gets every metric, so that a later call may ask for any
    if not outputs.metrics:
        return None
    formulas = study.estimator.formulas
    wanted = [name for name in (*outputs.metrics, *outputs.expected) if name not in formulas]
    if study.reducer:
        wanted += study.reducer.names
        wanted += [formula.text for formula in formulas.values()]
    return study.sampler.metrics_to_compute(wanted)


def request_for(setup: Setup, study: Study) -> Request:
    """Return which rows the study wants of the model."""
    copies = study.sampler.copies
    typical: list[int] = []
    for index in setup.scenarios.typical:
        typical += range(index * copies, (index + 1) * copies)
    return Request(
        _scenarios(setup, study),
        study.settings.seed,
        metrics=_metrics(setup, study),
        extras=study.outputs.extras,
        skip_failures=study.skips,
        fold=type(study.estimator).fold,
        reducer=_reducer(setup, study),
        holding=HoldingCounter,
        timeout=study.settings.timeout,
        typical=typical,
    )


def opened(request: Request, setup: Setup, study: Study) -> tuple[Request, OpenPoints]:
    """Return the request with lists that can learn of added points, and what teaches them."""
    reducer = request.reducer
    cuts = reducer.cuts if reducer else ()
    open_points = OpenPoints(request.scenarios, cuts, recipe_for(setup, study))
    if reducer:
        reducer = replace(reducer, cuts=open_points.cuts)
    return replace(request, scenarios=open_points.scenarios, reducer=reducer), open_points
