"""From the options of `restart` to the plan of each scenario's trials."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from distsim.adapters.adapter import Means
from distsim.adapters.splitting.main_trials import Plan
from distsim.errors import InputError
from distsim.rows import Params
from distsim.stats.thresholds import MAX_RETRIALS, MAX_THRESHOLDS
from distsim.studies.arguments.setup import Setup
from distsim.util import checks


class ScenarioPlan(NamedTuple):
    """One scenario's plan, and what theory knows of its answer."""

    plan: Plan
    known: Means


def _list_unless_auto(what: str, given: Any) -> list[object] | None:
    """Return one value, or a collection of them, as a list; and None for "auto"."""
    if isinstance(given, str):
        checks.choice(what, given, ["auto"])
        return None
    if not np.iterable(given):
        return [given]
    values = list(itertools.islice(given, MAX_THRESHOLDS + 1))  # it may have no end
    checks.whole(f"the number of {what}", len(values), 0, MAX_THRESHOLDS)
    return values


def _increasing_thresholds(values: list[object]) -> tuple[float, ...]:
    """Return the thresholds as floats. Each must be above the one before."""
    thresholds = tuple(checks.real("a threshold", value) for value in values)
    for earlier, later in itertools.pairwise(thresholds):
        if later <= earlier:
            raise InputError(
                f"thresholds must be in increasing order, and {later:g} follows {earlier:g}."
            )
    return thresholds


def _checked_splits(
    thresholds: object, retrials: object
) -> tuple[tuple[float, ...] | None, tuple[int, ...] | None]:
    """Return the thresholds, and the count of retrials at each. None leaves one to the pilot."""
    given_thresholds = _list_unless_auto("thresholds", thresholds)
    counts = _list_unless_auto("retrials", retrials)
    if given_thresholds is None:
        if counts is not None:
            raise InputError("retrials go with thresholds: give both, or leave them automatic.")
        return None, None
    heights = _increasing_thresholds(given_thresholds)
    if counts is None:
        return heights, (None if heights else ())  # with no threshold there is nothing to choose
    if not np.iterable(retrials):  # one count serves all the thresholds
        counts = counts * len(heights)
    if len(counts) != len(heights):
        raise InputError(
            f"there are {len(heights)} thresholds and {len(counts)} counts of retrials."
        )
    return heights, tuple(checks.whole("retrials", count, 1, MAX_RETRIALS) for count in counts)


def _checked_times(
    measure: str, warmup: float | None, horizon: float | None
) -> tuple[float | None, float | None]:
    """Return when a main trial starts to count, and when it ends. None leaves one to the pilot."""
    if measure == "hitting":
        if warmup is not None or horizon is not None:
            raise InputError('warmup and horizon are for measure="time_fraction".')
        return 0.0, math.inf
    if warmup is not None:
        warmup = checks.positive("warmup", warmup, or_zero=True)
    if horizon is not None:
        horizon = checks.positive("horizon", horizon)
    if warmup is not None and horizon is not None and warmup >= horizon:
        raise InputError("warmup must be before horizon.")
    return warmup, horizon


def common_plan(
    *,
    measure: str,
    hysteresis: float,
    warmup: float | None,
    horizon: float | None,
    thresholds: object,
    retrials: object,
    station: int | None,
) -> Plan:
    """Check the options of `restart`, and return the plan that they give. It has no level yet."""
    measure = checks.choice("measure", measure, ("hitting", "time_fraction"))
    hysteresis = checks.positive("hysteresis", hysteresis, or_zero=True)
    warmup, horizon = _checked_times(measure, warmup, horizon)
    heights, counts = _checked_splits(thresholds, retrials)
    return Plan(
        level=math.nan,
        hysteresis=hysteresis,
        warmup=warmup,
        horizon=horizon,
        thresholds=heights,
        retrials=counts,
        station=station,
    )


def scenario_plans(setup: Setup, common: Plan, level: object) -> list[ScenarioPlan]:
    """Give the common plan each scenario's level, which is a number or a parameter's name."""
    scenarios = setup.scenarios
    theory = setup.adapter.theory

    def plan_at(params: Params) -> ScenarioPlan:
        value = scenarios.value(level, params) if isinstance(level, str) else level
        plan = common._replace(level=checks.real("level", value))
        if plan.thresholds and plan.thresholds[-1] >= plan.level:
            raise InputError(f"thresholds must be below the level, {plan.level:g}.")
        known = theory.rare_event(params, plan) if theory else {}
        return ScenarioPlan(plan, known)

    return scenarios.evaluate(plan_at)
