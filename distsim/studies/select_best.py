"""`select_best`: the sweep point with the best mean, or other statistic."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from distsim.errors import InputError
from distsim.estimators.mean import Mean
from distsim.results.result import Result
from distsim.rows import Model
from distsim.rules.race import MOST_PAIRED, Race
from distsim.rules.rounds import first_stage
from distsim.studies.arguments.options import Options
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.decisions import choosing
from distsim.studies.running.driver import run_study
from distsim.studies.running.replications import replications
from distsim.util import checks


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
    """Find the sweep point with the best `metric`; `Result.best` holds its parameters.

    With probability `confidence` it is the best, whenever that is `indifference` ahead of the
    rest. Points are dropped as they fall behind. The options are those of `run`, without targets.
    """
    if "maximize" in options:
        raise InputError('unknown option "maximize". Write minimize=False.')
    setup = choosing("select_best", model, options, "indifference")
    metric = _metric(setup, metric)
    indifference = checks.positive("indifference", indifference)
    minimize = checks.flag("minimize", minimize)
    first = first_stage(setup.target)
    race = Race(replace(setup.target, min_replications=first), metric, minimize, indifference)
    metrics = setup.metrics and [*dict.fromkeys([*setup.metrics, metric])]
    setup = replace(setup, metrics=metrics, decisive=[metric])
    sampler, particulars = replications(
        setup, [metric], indifference=indifference, minimize=minimize, metric=metric
    )
    study = setup.study("select_best", sampler, Mean(), race, particulars)
    if len(setup.scenarios.all) > MOST_PAIRED:  # every point's samples are as long as the longest
        settings = replace(study.settings, keep_samples=bool(setup.keep_samples))
        study = replace(study, settings=settings)
    return run_study(setup, study)
