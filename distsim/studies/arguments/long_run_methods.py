"""The sampler, the estimator and the rule that each `method` of `steady_state` stands for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from distsim.errors import InputError
from distsim.estimators.batch_means import BatchMeans
from distsim.estimators.ratio import Ratio
from distsim.rules.precision import rule_for
from distsim.rules.rule import Rule
from distsim.rules.settling import Settling
from distsim.rules.target import Target
from distsim.samplers.cycles import GROUP, Cycles
from distsim.samplers.sampler import Sampler
from distsim.samplers.stretches import Schedule, Stretches
from distsim.stats.transient import CUTS
from distsim.studies.arguments.long_runs import MIN_OBSERVATIONS, LongRunOptions
from distsim.studies.arguments.setup import Setup
from distsim.util import checks

DEFAULT_RUNS = 32
MAX_RUNS = 1000  # at one sweep point
MAX_RUNS_IN_STUDY = 1_000_000
_RELAXATION_TIMES_DELETED = 10
# A run is cut into stretches. It has at least this many at first, and all the runs together have
# at least the second number.
_LEAST_STRETCHES_OF_RUN = 32
_LEAST_STRETCHES_OF_POINT = 256
_LEAST_PERIODS = 16  # in a run of a fixed length that follows a calendar


class Limits(NamedTuple):
    """How many observations a sweep point may take, unless `max_observations` says otherwise."""

    patience: int  # for an estimate that has not settled, has not varied or is near zero
    budget: int  # for any estimate


PYTHON_LIMITS = Limits(patience=5_000_000, budget=1_000_000_000)
COMPILED_LIMITS = Limits(patience=1_000_000_000, budget=100_000_000_000)


class Parts(NamedTuple):
    """The three parts of a study that its method decides."""

    sampler: Sampler
    estimator: Ratio | BatchMeans
    rule: Rule


def regenerative_parts(setup: Setup, long_run: LongRunOptions) -> Parts:
    """Return the parts of the regenerative method, whose rows are groups of whole cycles."""
    if long_run.warmup not in ("auto", 0):
        raise InputError("the regenerative method has no warm-up to choose: leave warmup out.")
    target = setup.target
    if long_run.observations:
        rows = max(long_run.observations // GROUP, 2)
        target = Target(confidence=target.confidence, replications=rows)
    elif long_run.max_observations:
        most_rows = max(long_run.max_observations // GROUP, 2)
        target = replace(target, max_replications=most_rows)
    theory = setup.adapter.theory
    if theory:
        setup.scenarios.evaluate(theory.check_cycles)
    tolerated = None if setup.adapter.compiled else PYTHON_LIMITS.patience // GROUP
    return Parts(Cycles(), Ratio(), rule_for(target, tolerated))


def _run_count(method: str, counts: Mapping[str, object]) -> int:
    """Return how many long runs each scenario has, given the options that count replications."""
    if method == "batch_means":
        if counts:
            name = min(counts)
            raise InputError(f"batch means has one run, so {name} cannot apply. See observations.")
        return 1
    checked = {}
    for name, count in counts.items():
        most = None if name == "max_replications" else MAX_RUNS
        checked[name] = checks.whole(name, count, 2, most)
    if "replications" in checked:
        return checked["replications"]
    runs = max(DEFAULT_RUNS, checked.get("min_replications", 0))
    return min(runs, checked.get("max_replications", MAX_RUNS))


def _fixed_warmups(setup: Setup, warmup: int | str) -> list[int]:
    """Return the observations to delete in each scenario, or zeros if a rule finds the warm-up."""
    scenarios = setup.scenarios
    theory = setup.adapter.theory
    if warmup == "relaxation" and theory:
        relaxation_times = scenarios.evaluate(theory.relaxation)
        return [round(_RELAXATION_TIMES_DELETED * time) for time in relaxation_times]
    deleted = warmup if isinstance(warmup, int) else 0
    return [deleted] * len(scenarios.all)


def _periods(setup: Setup) -> list[int]:
    """Return for each sweep point the observations in a period of its calendar, or 1 for none."""
    scenarios = setup.scenarios
    theory = setup.adapter.theory
    if not theory:
        return [1] * scenarios.point_count
    periods = scenarios.by_point(scenarios.evaluate(theory.period))
    return [max(math.ceil(round(max(at_point), 6)), 1) for at_point in periods]


def _check_length(schedule: Schedule, runs: int, budget: int) -> None:
    """Raise an error if the runs may not be long enough for an estimate after their warm-up."""
    if schedule.length:
        allowed = schedule.length
        needed = max(MIN_OBSERVATIONS, _LEAST_PERIODS * schedule.period)
    else:
        allowed = budget // runs
        needed = schedule.first_stretch * schedule.grain
    if allowed - schedule.warmup >= needed:
        return
    why = ""
    if schedule.period > 1:
        why = f" Each needs {needed:,}, as it runs whole cycles of about {schedule.period:,}."
    raise InputError(
        f"the length allowed leaves too few observations for each of {runs} run(s), after a "
        f"warm-up of {schedule.warmup:,}.{why} Raise observations or max_observations."
    )


def _grain(runs: int) -> int:
    """Return the fewest stretches that each of so many runs is cut into: a power of two."""
    share = _LEAST_STRETCHES_OF_POINT // runs
    power_of_two = 1 << (share - 1).bit_length()
    return max(_LEAST_STRETCHES_OF_RUN, power_of_two)


def batch_means_parts(
    setup: Setup, long_run: LongRunOptions, counts: Mapping[str, object]
) -> Parts:
    """Return the parts of a study of one or more long runs, which lengthen until the target is met.

    `counts` has the options, such as `replications`, that say how many runs there are.
    """
    scenarios = setup.scenarios
    if setup.on_error == "skip" or setup.timeout:
        raise InputError("a long run cannot skip failures or have a timeout. max_time limits it.")
    runs = _run_count(long_run.method, counts)
    checks.whole("sweep points × policies × runs", len(scenarios.all) * runs, 1, MAX_RUNS_IN_STUDY)
    warmups = _fixed_warmups(setup, long_run.warmup)
    limits = COMPILED_LIMITS if setup.adapter.compiled else PYTHON_LIMITS
    budget = long_run.max_observations or limits.budget
    grain = _grain(runs)

    schedules = []
    for at_point, period in zip(scenarios.by_point(warmups), _periods(setup), strict=True):
        warmup = math.ceil(max(at_point) / period) * period
        schedule = Schedule(grain, warmup, long_run.observations, period)
        _check_length(schedule, runs, budget)
        schedules.append(schedule)
    sampler = Stretches(schedules, runs)
    warmup_rule = str(long_run.warmup) if long_run.warmup in CUTS else None
    tolerated = long_run.max_observations or limits.patience
    rule = Settling(setup.target, sampler=sampler, most=budget, tolerated=tolerated)
    return Parts(sampler, BatchMeans(sampler, warmup_rule), rule)
