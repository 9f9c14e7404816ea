"""`restart`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from distsim import checks
from distsim.errors import InputError
from distsim.execution.rows import Model, Params, Scenario
from distsim.marks import HIDDEN
from distsim.models.offering import QueueingModel
from distsim.models.rare import Walks
from distsim.results.result import Result
from distsim.stats.stopping import Rule
from distsim.stats.thresholds import MAX_RETRIALS, MAX_THRESHOLDS
from distsim.studies.conducting import PILOT, Conductor
from distsim.studies.options import Options, Settings
from distsim.studies.outline import PLAN, Study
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


def _planned(rows: Sequence[Scenario], plans: Sequence[Plan]) -> list[Scenario]:
    both = zip(rows, plans, strict=True)
    return [row._replace(params={**row.params, PLAN: tuple(plan)}) for row, plan in both]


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
    without = dict.fromkeys(("antithetic", "controls", "coefficient"), "it is for replications")
    settings = Settings.of(options, model, "restart", without)
    for name in settings.metrics or settings.rule.named:
        checks.choice("metric", name, [METRIC])
    hitting = checks.choice("measure", measure, ("hitting", "time_fraction")) == "hitting"
    hysteresis = checks.positive("hysteresis", hysteresis, or_zero=True)
    common = hysteresis, *_times(hitting, warmup, horizon), *_splits(thresholds, retrials), station
    scenarios = Scenarios(model, settings.params, settings.sweep, crn=settings.crn)
    model = scenarios.model
    if not isinstance(model, QueueingModel):
        if station is not None:
            raise InputError("station is for built-in models. Yours has its own importance.")
        if isinstance(model, type) and (reason := lacking(model, hitting)):
            raise InputError(reason)

    def plan_for(params: Params) -> tuple[Plan, dict[str, Any]]:
        height = checks.real(
            "level", scenarios.value(level, params) if isinstance(level, str) else level
        )
        plan, exact = Plan(height, *common), None
        if plan.thresholds and plan.thresholds[-1] >= height:
            raise InputError(f"thresholds must be below the level, {height:g}.")
        if isinstance(model, QueueingModel):
            (walks := Walks(model.system(**params), station)).check(height, hitting)
            exact = walks.exact(height, hitting)
        return plan, {} if exact is None else {"exact": {METRIC: exact}}

    plans, known = zip(*scenarios.each(plan_for), strict=True)
    own: dict[str, Any] = {
        "level": level,
        "measure": measure,
        "hysteresis": hysteresis,
        "station": station,
    }
    own |= {
        "thresholds": common[3] or thresholds,
        "retrials": common[4] or retrials,
        "warmup": warmup,
        "horizon": horizon,
    }
    with Conductor(settings) as conductor:
        pilot_steps = [0.0] * len(plans)
        if None in plans[0][:-1]:
            once = replace(
                settings, rule=Rule(replications=1), metrics=None, on_error="raise", timeout=None
            )
            rows = _planned(scenarios.apart(PILOT), plans)
            pilot = Study(PILOT, scenarios, once, sampler=PilotRow(model), rows=rows, tag=PILOT)
            points = conductor.sample(pilot).points
            found = [
                dict(zip(each.names, each.sums.origin[0].tolist(), strict=True)) for each in points
            ]
            plans = tuple(map(after_pilot, plans, found))
            pilot_steps = [each.get(HIDDEN + "steps", 0.0) for each in found]
        sampler = CompiledTrials(model) if isinstance(model, QueueingModel) else MainTrial(model)
        study = Study(
            "restart",
            scenarios,
            settings,
            "restart",
            own,
            {"plans": plans, "pilot_steps": pilot_steps},
            sampler,
        )
        rows = _planned(scenarios.all, plans)
        return conductor.conclude(
            replace(study, rows=rows, tag="restart", expected=[METRIC], known=known)
        )
