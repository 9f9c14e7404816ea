"""The sampler, the estimator and the rule that each `method` of `steady_state` stands for."""

from __future__ import annotations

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
_FIRST_STRETCH_LENGTH = 5  # observations, as in `Schedule`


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

    length = long_run.observations
    if length:
        longest_warmup = length - MIN_OBSERVATIONS
    else:
        longest_warmup = budget // runs - _FIRST_STRETCH_LENGTH * grain
    if max(warmups) > longest_warmup:
        raise InputError(
            f"the length allowed leaves too few observations for each of {runs} run(s), after a "
            f"warm-up of {max(warmups):,}. Raise observations or max_observations."
        )
    schedules = [Schedule(grain, max(at_point), length) for at_point in scenarios.by_point(warmups)]
    sampler = Stretches(schedules, runs)
    warmup_rule = str(long_run.warmup) if long_run.warmup in CUTS else None
    tolerated = long_run.max_observations or limits.patience
    rule = Settling(setup.target, sampler=sampler, most=budget, tolerated=tolerated)
    return Parts(sampler, BatchMeans(sampler, warmup_rule), rule)
