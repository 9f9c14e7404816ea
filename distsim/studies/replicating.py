"""Studies of independent replications: `run`, `compare` and `select_best`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from distsim import checks
from distsim.errors import InputError
from distsim.execution.model.command import Command
from distsim.execution.rows import Model, Params
from distsim.models.offering import QueueingModel
from distsim.results.result import Result
from distsim.studies import controls, race
from distsim.studies.conducting import Conductor, conduct
from distsim.studies.options import Options, Settings
from distsim.studies.outline import Study
from distsim.studies.scenarios import Scenarios, checked_policies

_NOT_IN_RACE = {
    **dict.fromkeys(("rtol", "atol", "replications"), "indifference sets the precision"),
    **dict.fromkeys(("controls", "coefficient"), "its guarantee is for plain means"),
}


def _replications(
    name: str, scenarios: Scenarios, settings: Settings, more: Sequence[str] = ()
) -> Study:
    """A study whose rows are the model's replications, or antithetic pairs of them."""
    model, named = scenarios.model, [*settings.rule.named, *more]
    scenarios.refuse_processes()
    study = Study(name, scenarios, settings, expected=named)
    if isinstance(model, QueueingModel):
        extras = scenarios.extras(model.configure, [*(settings.metrics or ()), *named])
        known = scenarios.each(model.known_means)
        study = replace(study, expected=more, extras=extras, known=known)
    if settings.antithetic:
        if "rng" not in scenarios.signature.supplied or isinstance(model, Command):
            raise InputError(
                f"{scenarios.signature.name}() cannot be mirrored for antithetic=True: it must "
                "take rng, and draw from that. A seed or a global generator has no mirror image."
            )
        study = replace(study, options={"antithetic": True}, tag="antithetic", copies=2)
    return study


def _controlled(name: str, scenarios: Scenarios, settings: Settings) -> Result:
    known = controls.known_means(settings.controls, scenarios)
    fixed = controls.fixed_coefficients(settings.coefficient, list(known))
    method: dict[str, Any] = {"controls": known, "fixed": fixed}
    study = _replications(name, scenarios, settings, list(known))
    own = study.options | {"controls": list(known), "coefficient": settings.coefficient}
    study = replace(study, estimator="controls", options=own, method=method)
    with Conductor(settings) as conductor:
        if settings.coefficient == "pilot":
            pilot = study.pilot(controls.PILOT_ROWS, keep_samples=False)
            study = replace(study, method=method | {"pilot": conductor.sample(pilot).fitted()})
        return conductor.conclude(study)


def _estimate(
    name: str, model: Model, policies: Mapping[str, Params] | None, options: Options
) -> Result:
    settings = Settings.of(options, model)
    scenarios = Scenarios.of(model, settings, policies)
    if settings.controls is not None:
        return _controlled(name, scenarios, settings)
    return conduct(_replications(name, scenarios, settings))


def _for_race(settings: Settings, metric: str | None) -> tuple[Settings, str]:
    """The settings with a first stage in place of a target, and the metric that decides."""
    kept = settings.metrics
    if metric is None:
        metric = kept[0] if kept and len(kept) == 1 else "value"
    if not isinstance(metric, str):
        raise InputError(f"metric must be the name of one metric, not {checks.brief(metric)}.")
    if settings.sweep is None:
        raise InputError("select_best needs a sweep to choose from.")
    if settings.on_error == "skip":
        raise InputError("select_best cannot skip failures: its guarantee needs every replication.")
    first = settings.rule.min_replications or min(race.FIRST_STAGE, settings.rule.budget)
    rule = replace(settings.rule, rtol=None, min_replications=first)
    return replace(settings, rule=rule, metrics=kept and [*dict.fromkeys([*kept, metric])]), metric


def run(model: Model, **options: Unpack[Options]) -> Result:
    """Estimate the mean of each metric that `model` returns, from independent replications.

    The model gets its parameters by keyword, with `rng` or `seed` if it names them. The options:

    params, sweep         fixed arguments; name → values crossed into a grid, or a list of scenarios
    metrics               which outputs to keep (all)
    rtol, atol            stop at half-width ≤ max(rtol·|estimate|, atol) (rtol=0.05)
    confidence            of the intervals (0.95)
    replications          a fixed count, in place of a target
    min_replications, max_replications, max_time     the floor (80) and the budgets
    seed, crn             the root seed (a fresh one); whether sweep points share streams (True)
    antithetic, controls, coefficient                variance reduction
    workers, client       local processes (all cores; 0 for this one), or a Dask cluster
    store                 a folder that makes the run resumable
    on_error, timeout     "raise" or "skip"; seconds allowed to a replication
    keep_samples, progress
    """
    return _estimate("run", model, None, options)


def compare(model: Model, policies: Mapping[str, Params], **options: Unpack[Options]) -> Result:
    """Estimate each policy's difference from the first, on common random numbers.

    `policies` maps a name to the parameters that it sets. The options are those of `run`, and the
    targets apply to `Result.differences`.
    """
    return _estimate("compare", model, checked_policies(policies), options)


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
    settings, metric = _for_race(Settings.of(options, model, "select_best", _NOT_IN_RACE), metric)
    own = {
        "indifference": checks.positive("indifference", indifference),
        "minimize": checks.flag("minimize", minimize),
        "metric": metric,
    }
    scenarios = Scenarios.of(model, settings)
    checks.whole("the number of sweep points", len(scenarios.all), 1, race.MAX_ALTERNATIVES)
    study = _replications("select_best", scenarios, settings, [metric])
    return conduct(replace(study, estimator="race", options=study.options | own))
