"""`steady_state`: long-run means."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Unpack

from distsim.errors import InputError
from distsim.estimators.batch_means import BatchMeans
from distsim.estimators.ratio import Ratio
from distsim.results.result import Result
from distsim.rows import Model, Params
from distsim.rules.precision import rule_for
from distsim.rules.rule import Rule
from distsim.rules.settling import Settling
from distsim.rules.target import Target
from distsim.samplers.cycles import GROUP, Cycles
from distsim.samplers.sampler import Sampler
from distsim.samplers.stretches import Schedule, Stretches
from distsim.stats.transient import CUTS
from distsim.studies.arguments.options import FOR_REPLICATIONS, Options
from distsim.studies.arguments.scenarios import checked_policies
from distsim.studies.arguments.setup import Particulars, Setup
from distsim.studies.running.driver import run_study
from distsim.util import checks

RUNS = 32
MAX_RUNS = 1000
MAX_OBSERVATIONS = 10**11
# Observations at a sweep point, for a model in Python and for a compiled one: how many an estimate
# that has not settled, has not varied or is near zero may take, and how many any may.
PATIENCE = 5_000_000, 1_000_000_000
BUDGET = 1_000_000_000, 100_000_000_000
_METHODS = ("replications", "batch_means", "regenerative")
_FROM_THEORY = ("relaxation", "stationary")
_COUNTS = ("replications", "min_replications", "max_replications")


@dataclass(frozen=True)
class _Own:
    """The options that are this function's alone."""

    method: str
    warmup: int | str
    observations: int | None
    max_observations: int | None

    @classmethod
    def checked(cls, method: object, warmup: object, **lengths: object) -> _Own:
        method = checks.choice("method", method, _METHODS)
        if isinstance(warmup, str):
            warmup = checks.choice("warmup", warmup, [*CUTS, *_FROM_THEORY])
        else:
            warmup = checks.whole("warmup", warmup, 0, MAX_OBSERVATIONS)
        counts = (
            None if count is None else checks.whole(name, count, 64, MAX_OBSERVATIONS)
            for name, count in lengths.items()
        )
        return cls(method, warmup, *counts)


def _from_theory(setup: Setup) -> Particulars:
    """Return the exact means, and which points have no steady state."""
    scenarios, theory = setup.scenarios, setup.adapter.theory
    if not theory:
        return Particulars(expected=setup.target.named)
    extras = setup.extras(theory, setup.target.named, endless=True)
    reasons = scenarios.each(theory.overload)
    if scenarios.policies:
        pairs = zip(reasons, itertools.cycle(scenarios.policies), strict=False)
        reasons = [why and f'under the policy "{policy}" {why}' for why, policy in pairs]
    hopeless = [next(filter(None, each), None) for each in scenarios.by_point(reasons)]
    ended = any(at.params.get("customers") or at.params.get("horizon") for at in scenarios.all)
    unused = "steady_state sets the length of its runs, so customers and horizon are not used."
    return Particulars(
        extras=extras,
        hopeless=[why and f"there is no steady state, since {why}" for why in hopeless],
        order=theory.metrics(scenarios.all[0].params, endless=True),
        known=setup.known(scenarios.each(lambda params: theory.means(params, endless=True))),
        notes=[unused] if ended else [],
    )


def _cycles(setup: Setup, own: _Own) -> tuple[Cycles, Ratio, Rule]:
    target = setup.target
    if own.warmup not in ("auto", 0):
        raise InputError("the regenerative method has no warm-up to choose: leave warmup out.")
    if own.observations:
        rows = max(own.observations // GROUP, 2)
        target = Target(confidence=target.confidence, replications=rows)
    elif own.max_observations:
        target = replace(target, max_replications=max(own.max_observations // GROUP, 2))
    if theory := setup.adapter.theory:
        setup.scenarios.each(theory.check_cycles)
    tolerated = None if setup.adapter.compiled else PATIENCE[0] // GROUP
    return Cycles(), Ratio(), rule_for(target, tolerated)


def _runs(method: str, counts: Mapping[str, object]) -> int:
    if method == "batch_means":
        if counts:
            name = min(counts)
            raise InputError(f"batch means has one run, so {name} cannot apply. See observations.")
        return 1
    given = {
        name: checks.whole(name, count, 2, None if name == "max_replications" else MAX_RUNS)
        for name, count in counts.items()
    }
    usual = max(RUNS, given.get("min_replications", 0))
    return given.get("replications", min(usual, given.get("max_replications", MAX_RUNS)))


def _long_runs(
    setup: Setup, own: _Own, counts: Mapping[str, object]
) -> tuple[Stretches, BatchMeans, Rule]:
    scenarios, compiled, warmup = setup.scenarios, setup.adapter.compiled, own.warmup
    if setup.on_error == "skip" or setup.timeout:
        raise InputError("a long run cannot skip failures or have a timeout. max_time limits it.")
    runs = _runs(own.method, counts)
    checks.whole("sweep points × policies × runs", len(scenarios.all) * runs, 1, 1_000_000)
    deleted = [warmup if isinstance(warmup, int) else 0] * len(scenarios.all)
    if warmup == "relaxation" and (theory := setup.adapter.theory):
        deleted = [round(10 * each) for each in scenarios.each(theory.relaxation)]
    length, most = own.observations, own.max_observations or BUDGET[compiled]
    grain = max(32, 1 << (256 // runs - 1).bit_length())
    if max(deleted) > (length - 64 if length else most // runs - 5 * grain):
        raise InputError(
            f"the length allowed leaves too few observations for each of {runs} run(s), after a "
            f"warm-up of {max(deleted):,}. Raise observations or max_observations."
        )
    schedules = [Schedule(grain, max(each), length) for each in scenarios.by_point(deleted)]
    sampler, tolerated = Stretches(schedules, runs), own.max_observations or PATIENCE[compiled]
    rule = Settling(setup.target, sampler=sampler, most=most, tolerated=tolerated)
    return sampler, BatchMeans(sampler, str(warmup) if warmup in CUTS else None), rule


def _setup(
    model: Model, options: Options, own: _Own, policies: object
) -> tuple[Setup, dict[str, object]]:
    """And apart from it, the options that count long runs."""
    given = {name: each for name, each in options.items() if each is not None}
    targets = given.keys() & {"rtol", "atol"}
    if own.observations and (targets or own.max_observations):
        raise InputError("observations fixes the length, so a target or a budget cannot apply.")
    counts = {}
    if own.method != "regenerative":
        counts = {name: given.pop(name) for name in _COUNTS if name in given}
    setup = replace(Setup.checked(model, given, "steady_state", FOR_REPLICATIONS), endless=True)
    if not targets and (own.observations or "replications" in counts):
        setup = replace(setup, target=replace(setup.target, rtol=None))
    setup = replace(setup, policies=None if policies is None else checked_policies(policies))
    setup.adapter.check_long_runs()
    if own.warmup in _FROM_THEORY and not setup.adapter.theory:
        raise InputError(
            f'warmup="{own.warmup}" needs a built-in model. For your own, give 3 to 10 relaxation '
            "times as a number of observations, or start it from its stationary law and give 0."
        )
    if own.warmup == "stationary":
        setup = replace(setup, params={**(setup.params or {}), "initial": "stationary"})
    return setup, counts


def steady_state(
    model: Model,
    *,
    method: str = "replications",
    warmup: int | str = "auto",
    policies: Mapping[str, Params] | None = None,
    observations: int | None = None,
    max_observations: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Estimate the long-run mean of each metric of a process.

    The model is built in, or a generator function that yields observations without end, or it
    returns a `distsim.events.Simulation`. Beside the options of `run`:

    method            "replications" (32 runs that lengthen), "batch_means" or "regenerative"
    warmup            "auto", "mser", "welch", "deletion", or the observations to delete from each
                      run; for a built-in model also "relaxation" or "stationary"
    policies          as in `compare`
    observations      a fixed length of each run, in place of a target
    max_observations  the budget at each sweep point
    """
    own = _Own.checked(method, warmup, observations=observations, max_observations=max_observations)
    setup, counts = _setup(model, options, own, policies)
    particulars = replace(_from_theory(setup), options=asdict(own))
    parts: tuple[Sampler, Ratio | BatchMeans, Rule]
    if method == "regenerative":
        parts = _cycles(setup, own)
    else:
        parts = _long_runs(setup, own, counts)
    sampler, estimator, rule = parts
    return run_study(setup, setup.study("steady_state", sampler, estimator, rule, particulars))
