"""`restart`: the probability of a rare event, by splitting."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from distsim.adapters.adapter import Means
from distsim.adapters.splitting.main_trials import METRIC, PILOT_STEPS, Plan
from distsim.errors import InputError
from distsim.estimators.mean import Mean
from distsim.estimators.rare_event import RareEvent
from distsim.execution.study import PILOT, Study
from distsim.results.result import Result
from distsim.rows import Model, Params
from distsim.rules.precision import rule_for
from distsim.rules.rule import Rule
from distsim.rules.target import Target
from distsim.samplers.trials import MainTrials, PilotTrials
from distsim.stats.thresholds import MAX_RETRIALS, MAX_THRESHOLDS
from distsim.studies.arguments.options import FOR_REPLICATIONS, Options
from distsim.studies.arguments.setup import Particulars, Setup
from distsim.studies.running.driver import Driver
from distsim.util import checks


def _listed(what: str, given: Any) -> list[Any] | None:
    if isinstance(given, str):
        checks.choice(what, given, ["auto"])
        return None
    values = list(itertools.islice(given, MAX_THRESHOLDS + 1)) if np.iterable(given) else [given]
    checks.whole(f"the number of {what}", len(values), 0, MAX_THRESHOLDS)
    return values


def _splits(
    thresholds: object, retrials: object
) -> tuple[tuple[float, ...] | None, tuple[int, ...] | None]:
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


def _times(
    hitting: bool, warmup: float | None, horizon: float | None
) -> tuple[float | None, float | None]:
    if hitting:
        if warmup is not None or horizon is not None:
            raise InputError('warmup and horizon are for measure="time_fraction".')
        return 0.0, math.inf
    warmup = None if warmup is None else checks.positive("warmup", warmup, or_zero=True)
    horizon = None if horizon is None else checks.positive("horizon", horizon)
    if (warmup or 0) >= (horizon or math.inf):
        raise InputError("warmup must be before horizon.")
    return warmup, horizon


def _plan(setup: Setup, given: Plan, level: object, params: Params) -> tuple[Plan, Means]:
    """One scenario's plan, and what theory knows of its answer."""
    level = setup.scenarios.value(level, params) if isinstance(level, str) else level
    plan, theory = given._replace(level=checks.real("level", level)), setup.adapter.theory
    if plan.thresholds and plan.thresholds[-1] >= plan.level:
        raise InputError(f"thresholds must be below the level, {plan.level:g}.")
    return plan, theory.rare_event(params, plan) if theory else {}


def _piloted(driver: Driver, plans: Sequence[Plan]) -> RareEvent:
    """With the plans, whose gaps a pilot fills."""
    rows: list[dict[str, float]] = [{}] * len(plans)
    if plans[0].has_gaps:
        parts = PilotTrials(plans), Mean(), Rule(Target(replications=1))
        pilot = driver.setup.study(PILOT, *parts)
        pilot = replace(
            pilot,
            outputs=replace(pilot.outputs, metrics=None),
            settings=replace(pilot.settings, on_error="raise", timeout=None),
        )
        rows = [
            dict(zip(state.names, state.estimate().value.ravel().tolist(), strict=True))
            for state in driver.sample(pilot).states
        ]
        plans = [*map(Plan.filled, plans, rows)]
    return RareEvent(MainTrials(plans), [row.get(PILOT_STEPS, 0.0) for row in rows])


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
    setup = Setup.checked(model, options, "restart", FOR_REPLICATIONS)
    hitting = checks.choice("measure", measure, ("hitting", "time_fraction")) == "hitting"
    hysteresis = checks.positive("hysteresis", hysteresis, or_zero=True)
    times, splits = _times(hitting, warmup, horizon), _splits(thresholds, retrials)
    given = Plan(math.nan, hysteresis, *times, *splits, station)
    for name in [*(setup.metrics or setup.target.named), *setup.texts.values()]:
        checks.choice("metric", name, [METRIC])
    setup.adapter.check_splitting(given)
    plans, exact = zip(*setup.scenarios.each(partial(_plan, setup, given, level)), strict=True)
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

    def planned(driver: Driver) -> Study:
        estimator = _piloted(driver, plans)
        parts = estimator.sampler, estimator, rule_for(setup.target)
        particulars = Particulars(own, expected=[METRIC], known=setup.known(exact))
        return setup.study("restart", *parts, particulars)

    with Driver(setup) as driver:
        return driver.run_planned(planned)
