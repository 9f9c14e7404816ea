"""`steady_state`."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Unpack

from distsim import checks
from distsim.compiled import Recast
from distsim.errors import InputError
from distsim.execution.model.command import Command
from distsim.execution.rows import Model, Params, Schedule
from distsim.models import theory
from distsim.models.offering import QueueingModel
from distsim.models.replications import conditional
from distsim.results.result import Result
from distsim.stats.stopping import Rule
from distsim.stats.transient import CUTS
from distsim.studies.conducting import conduct
from distsim.studies.options import REDUCTIONS, Options, Settings
from distsim.studies.outline import Study
from distsim.studies.scenarios import Scenarios, checked_policies
from distsim.studies.steady.rule import BUDGET, PATIENCE
from distsim.studies.steady.sampler import GROUP, CycleGroups

RUNS = 32
MAX_RUNS = 1000
MAX_OBSERVATIONS = 10**11
_METHODS = ("replications", "batch_means", "regenerative")
_FROM_THEORY = ("relaxation", "stationary")
_COUNTS = ("replications", "min_replications", "max_replications")


def _built_in(study: Study, model: QueueingModel) -> Study:
    """With what theory knows: the exact means, and which points have no steady state."""
    scenarios, settings = study.scenarios, study.settings

    def offer(params: Params) -> Any:
        system = model.endless(params)
        return SimpleNamespace(metrics=system.places, extras=conditional(system, endless=True))

    extras = scenarios.extras(offer, [*(settings.metrics or ()), *settings.rule.named])
    reasons = scenarios.each(lambda params: theory.overload(model.endless(params)))
    if scenarios.policies:
        pairs = zip(reasons, itertools.cycle(scenarios.policies), strict=False)
        reasons = [why and f'under the policy "{policy}" {why}' for why, policy in pairs]
    hopeless = [next(filter(None, each), None) for each in scenarios.by_point(reasons)]
    method = {
        "hopeless": [each and f"there is no steady state, since {each}" for each in hopeless],
        "metrics": [*offer(scenarios.all[0].params).metrics],
    }
    known = scenarios.each(lambda params: {"exact": model.steady_means(params)})
    notes = []
    if any(each.params.get("customers") or each.params.get("horizon") for each in scenarios.all):
        notes = ["steady_state sets the length of its runs, so customers and horizon are not used."]
    return replace(study, method=method, extras=extras, known=known, notes=notes)


def _cycles(study: Study) -> Study:
    options, rule, model = study.options, study.settings.rule, study.scenarios.model
    if options["warmup"] not in ("auto", 0):
        raise InputError("the regenerative method has no warm-up to choose: leave warmup out.")
    if options["observations"]:
        rows = max(options["observations"] // GROUP, 2)
        rule = Rule(confidence=rule.confidence, replications=rows)
    elif options["max_observations"]:
        rule = replace(rule, max_replications=max(options["max_observations"] // GROUP, 2))
    sampler: Any = CycleGroups(model)
    if isinstance(model, QueueingModel):
        sampler = Recast(model, "cycles", (study.extras, GROUP))
        study.scenarios.each(sampler.configure)
    else:
        rule = replace(rule, default_patience=PATIENCE[0] // GROUP)
    settings = replace(study.settings, rule=rule)
    return replace(study, estimator="cycles", settings=settings, sampler=sampler, tag="cycles")


def _runs(method: str, counts: Mapping[str, Any]) -> int:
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


def _long_runs(study: Study, counts: Mapping[str, Any]) -> Study:
    options, scenarios, model = study.options, study.scenarios, study.scenarios.model
    if study.settings.on_error == "skip" or study.settings.timeout:
        raise InputError("a long run cannot skip failures or have a timeout. max_time limits it.")
    runs = _runs(options["method"], counts)
    checks.whole("sweep points × policies × runs", len(scenarios.all) * runs, 1, 1_000_000)
    warmup, length = options["warmup"], options["observations"]
    deleted = [warmup if isinstance(warmup, int) else 0] * len(scenarios.all)
    if warmup == "relaxation" and isinstance(model, QueueingModel):
        times = scenarios.each(lambda params: theory.relaxation(model.endless(params)))
        deleted = [round(10 * each) for each in times]
    built_in, most = isinstance(model, QueueingModel), options["max_observations"]
    grain = max(32, 1 << (256 // runs - 1).bit_length())
    room = length - 64 if length else (most or BUDGET[built_in]) // runs - 5 * grain
    if max(deleted) > room:
        raise InputError(
            f"the length allowed leaves too few observations for each of {runs} run(s), after a "
            f"warm-up of {max(deleted):,}. Raise observations or max_observations."
        )
    schedules = [Schedule(grain, max(each), length) for each in scenarios.by_point(deleted)]
    arms = len(scenarios.all) // len(schedules)
    method = study.method | {
        "schedules": schedules,
        "cut": warmup if warmup in CUTS else None,
        "limits": {"most": most or BUDGET[built_in], "tolerated": most or PATIENCE[built_in]},
    }
    rows = [each._replace(schedule=schedules[i // arms]) for i, each in enumerate(scenarios.all)]
    return replace(study, estimator="long_runs", method=method, rows=rows, tag="long", copies=runs)


def _own_options(method: Any, warmup: Any, **lengths: Any) -> dict[str, Any]:
    own: dict[str, Any] = {"method": checks.choice("method", method, _METHODS)}
    if isinstance(warmup, str):
        own["warmup"] = checks.choice("warmup", warmup, [*CUTS, *_FROM_THEORY])
    else:
        own["warmup"] = checks.whole("warmup", warmup, 0, MAX_OBSERVATIONS)
    for name, count in lengths.items():
        own[name] = None if count is None else checks.whole(name, count, 64, MAX_OBSERVATIONS)
    return own


def _settings(
    model: Model, options: Options, own: Mapping[str, Any]
) -> tuple[Settings, dict[str, Any]]:
    """The settings, and apart from them the options that count long runs."""
    given = {name: each for name, each in options.items() if each is not None}
    targets = given.keys() & {"rtol", "atol"}
    if own["observations"] and (targets or own["max_observations"]):
        raise InputError("observations fixes the length, so a target or a budget cannot apply.")
    counts = {}
    if own["method"] != "regenerative":
        counts = {name: given.pop(name) for name in _COUNTS if name in given}
    settings = Settings.of(given, model, "steady_state", REDUCTIONS)
    if not targets and (own["observations"] or "replications" in counts):
        settings = replace(settings, rule=replace(settings.rule, rtol=None))
    return settings, counts


def _scenarios(model: Model, settings: Settings, policies: Any, warmup: int | str) -> Scenarios:
    policies = None if policies is None else checked_policies(policies)
    scenarios = Scenarios.of(model, settings, policies)
    if isinstance(model, Command):
        raise InputError(
            "a command cannot be continued. Use `distsim analyze --series` on its output."
        )
    if warmup in _FROM_THEORY and not isinstance(scenarios.model, QueueingModel):
        raise InputError(
            f'warmup="{warmup}" needs a built-in model. For your own, give 3 to 10 relaxation '
            "times as a number of observations, or start it from its stationary law and give 0."
        )
    if warmup == "stationary":
        started = replace(settings, params=scenarios.params | {"initial": "stationary"})
        return Scenarios.of(scenarios.model, started, policies)
    return scenarios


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
    own = _own_options(method, warmup, observations=observations, max_observations=max_observations)
    settings, counts = _settings(model, options, own)
    scenarios = _scenarios(model, settings, policies, warmup)
    study = Study("steady_state", scenarios, settings, options=own)
    if isinstance(scenarios.model, QueueingModel):
        study = _built_in(study, scenarios.model)
    else:
        hopeless = [None] * len(scenarios.by_point(scenarios.all))
        study = replace(study, method={"hopeless": hopeless}, expected=settings.rule.named)
    return conduct(_cycles(study) if method == "regenerative" else _long_runs(study, counts))
