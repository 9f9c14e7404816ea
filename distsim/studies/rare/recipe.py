"""`restart`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from distsim import checks
from distsim.errors import InputError
from distsim.execution.rows import Model, Params
from distsim.marks import HIDDEN
from distsim.models.offering import QueueingModel
from distsim.models.rare import Walks
from distsim.results.result import Result
from distsim.stats.thresholds import MAX_RETRIALS, MAX_THRESHOLDS
from distsim.studies.conducting import Conductor
from distsim.studies.options import REDUCTIONS, Options, Settings
from distsim.studies.outline import PILOT, PLAN, Study
from distsim.studies.rare.samplers import (
    METRIC,
    CompiledTrials,
    MainTrial,
    PilotRow,
    Plan,
    after_pilot,
)
from distsim.studies.rare.walking import lacking
from distsim.studies.scenarios import Scenarios


def _listed(what: str, given: Any) -> list[Any] | None:
    if isinstance(given, str):
        checks.choice(what, given, ["auto"])
        return None
    values = list(itertools.islice(given, MAX_THRESHOLDS + 1)) if np.iterable(given) else [given]
    checks.whole(f"the number of {what}", len(values), 0, MAX_THRESHOLDS)
    return values


def _splits(thresholds: Any, retrials: Any) -> tuple[Any, Any]:
    heights, counts = _listed("thresholds", thresholds), _listed("retrials", retrials)
    if heights is None:
        if counts is not None:
            raise InputError("retrials go with thresholds: give both, or leave them automatic.")
        return None, None
    heights = [checks.real("a threshold", each) for each in heights]
    for low, high in itertools.pairwise(heights):
        if high <= low:
            raise InputError(
                f"thresholds must be in increasing order, and {high:g} follows {low:g}."
            )
    if counts is None:
        return tuple(heights), None if heights else ()
    counts = counts if np.iterable(retrials) else counts * len(heights)
    if len(counts) != len(heights):
        raise InputError(
            f"there are {len(heights)} thresholds and {len(counts)} counts of retrials."
        )
    return tuple(heights), tuple(checks.whole("retrials", each, 1, MAX_RETRIALS) for each in counts)


def _times(hitting: bool, warmup: Any, horizon: Any) -> tuple[float | None, float | None]:
    if hitting:
        if warmup is not None or horizon is not None:
            raise InputError('warmup and horizon are for measure="time_fraction".')
        return 0.0, math.inf
    warmup = None if warmup is None else checks.positive("warmup", warmup, or_zero=True)
    horizon = None if horizon is None else checks.positive("horizon", horizon)
    if (warmup or 0) >= (horizon or math.inf):
        raise InputError("warmup must be before horizon.")
    return warmup, horizon


def _scenarios(model: Model, settings: Settings, given: Plan) -> Scenarios:
    for name in settings.metrics or settings.rule.named:
        checks.choice("metric", name, [METRIC])
    scenarios = Scenarios.of(model, settings)
    if not isinstance(model := scenarios.model, QueueingModel):
        if given.station is not None:
            raise InputError("station is for built-in models. Yours has its own importance.")
        if isinstance(model, type) and (reason := lacking(model, given.hitting)):
            raise InputError(reason)
    return scenarios


def _plan(scenarios: Scenarios, given: Plan, params: Params) -> tuple[Plan, dict[str, Any]]:
    """One scenario's plan, and what theory knows of its answer."""
    level = scenarios.value(given.level, params) if isinstance(given.level, str) else given.level
    level = checks.real("level", level)
    if given.thresholds and given.thresholds[-1] >= level:
        raise InputError(f"thresholds must be below the level, {level:g}.")
    exact = None
    if isinstance(scenarios.model, QueueingModel):
        walks = Walks(scenarios.model.system(**params), given.station)
        walks.check(level, given.hitting)
        exact = walks.exact(level, given.hitting)
    return given._replace(level=level), {} if exact is None else {"exact": {METRIC: exact}}


def _planned(study: Study, plans: Sequence[Plan], **changes: Any) -> Study:
    both = zip(study.scenarios.all, plans, strict=True)
    rows = [row._replace(params={**row.params, PLAN: tuple(plan)}) for row, plan in both]
    return replace(study, rows=rows, **changes)


def _main_trials(conductor: Conductor, study: Study, plans: Sequence[Plan]) -> Study:
    """The study with its plans, whose gaps a pilot fills."""
    model, steps = study.scenarios.model, [0.0] * len(plans)
    if plans[0].has_gaps:
        pilot = _planned(
            Study(PILOT, study.scenarios, study.settings), plans, sampler=PilotRow(model)
        )
        pilot = pilot.pilot(1, metrics=None, on_error="raise", timeout=None)
        rows = [point.first_row() for point in conductor.sample(pilot).points]
        plans = [*map(after_pilot, plans, rows)]
        steps = [row.get(HIDDEN + "steps", 0.0) for row in rows]
    sampler = CompiledTrials(model) if isinstance(model, QueueingModel) else MainTrial(model)
    method = {"plans": plans, "pilot_steps": steps}
    return _planned(study, plans, sampler=sampler, method=method, expected=[METRIC], tag="restart")


def restart(
    model: Model,
    *,
    level: float | str,
    measure: str = "hitting",
    thresholds: Sequence[float] | float | str = "auto",
    retrials: Sequence[int] | int | str = "auto",
    hysteresis: float = 0.0,
    station: int | None = None,
    warmup: float | None = None,
    horizon: float | None = None,
    **options: Unpack[Options],
) -> Result:
    """Estimate the probability of a rare event: that the importance is at `level` or above.

    The model is built in, or derives from `distsim.events.Simulation`, or is a class with `start`,
    `step`, `importance` and `finished`. Beside the options of `run`:

    level             a number, or the name of the parameter that holds it
    measure           "hitting": before the trial is finished; "time_fraction": in steady state
    thresholds        where paths split, in increasing order
    retrials          into how many, at each threshold
    hysteresis        how far below its threshold a retrial must fall to end
    station           of a built-in model: whose customers the importance counts (all)
    warmup, horizon   of a time fraction: when a main trial starts to count, and when it ends
    """
    settings = Settings.of(options, model, "restart", REDUCTIONS)
    hitting = checks.choice("measure", measure, ("hitting", "time_fraction")) == "hitting"
    hysteresis = checks.positive("hysteresis", hysteresis, or_zero=True)
    times, splits = _times(hitting, warmup, horizon), _splits(thresholds, retrials)
    given = Plan(level, hysteresis, *times, *splits, station)
    scenarios = _scenarios(model, settings, given)
    plans, known = zip(*scenarios.each(partial(_plan, scenarios, given)), strict=True)
    own = {
        "level": level,
        "measure": measure,
        "hysteresis": hysteresis,
        "station": station,
        "thresholds": given.thresholds or thresholds,
        "retrials": given.retrials or retrials,
        "warmup": warmup,
        "horizon": horizon,
    }
    study = Study("restart", scenarios, settings, "restart", own, known=known)
    with Conductor(settings) as conductor:
        return conductor.conclude(_main_trials(conductor, study, plans))
