"""`select_best`: the sweep point with the best mean."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from distsim import checks
from distsim.errors import InputError
from distsim.estimators.mean import Mean
from distsim.results.result import Result
from distsim.rows import Model
from distsim.rules.race import Race
from distsim.studies.driver import run_study
from distsim.studies.options import Options
from distsim.studies.replications import replications
from distsim.studies.setup import Setup

FIRST_STAGE = 20
MAX_ALTERNATIVES = 3000
_NOT_IN_RACE = {
    **dict.fromkeys(("rtol", "atol", "replications"), "indifference sets the precision"),
    **dict.fromkeys(("controls", "coefficient"), "its guarantee is for plain means"),
    "interval": "its guarantee rests on no interval",
}


def _metric(setup: Setup, metric: object) -> str:
    if metric is None:
        return setup.metrics[0] if setup.metrics and len(setup.metrics) == 1 else "value"
    if not isinstance(metric, str):
        raise InputError(f"metric must be the name of one metric, not {checks.brief(metric)}.")
    return metric


def select_best(
    model: Model,
    *,
    indifference: float,
    metric: str | None = None,
    minimize: bool = True,
    **options: Unpack[Options],
) -> Result:
    """Find the sweep point with the best mean of `metric`; `Result.best` holds its parameters.

    With probability `confidence` it is the best, whenever that is `indifference` ahead of the
    rest. Points are dropped as they fall behind. The options are those of `run`, without targets.
    """
    setup = Setup.checked(model, options, "select_best", _NOT_IN_RACE)
    metric = _metric(setup, metric)
    if setup.sweep is None:
        raise InputError("select_best needs a sweep to choose from.")
    if setup.on_error == "skip":
        raise InputError("select_best cannot skip failures: its guarantee needs every replication.")
    indifference = checks.positive("indifference", indifference)
    minimize = checks.flag("minimize", minimize)
    first = setup.target.min_replications or min(FIRST_STAGE, setup.target.budget)
    race = Race(
        replace(setup.target, rtol=None, min_replications=first), metric, minimize, indifference
    )
    setup = replace(setup, metrics=setup.metrics and [*dict.fromkeys([*setup.metrics, metric])])
    setup = replace(
        setup, plain={metric: "select_best needs the mean of one number a replication."}
    )
    checks.whole("the number of sweep points", len(setup.scenarios.all), 1, MAX_ALTERNATIVES)
    fields = replications(
        setup, [metric], indifference=indifference, minimize=minimize, metric=metric
    )
    return run_study(setup, setup.study("select_best", estimator=Mean(), rule=race, **fields))
