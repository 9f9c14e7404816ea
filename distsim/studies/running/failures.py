"""A failed replication as a `ModelError` that says how to meet it again."""

from __future__ import annotations

import ast
import contextlib

from distsim.errors import ModelError
from distsim.execution.points import Failed, Points
from distsim.execution.study import PILOT, Study
from distsim.rows import Params, Scenario
from distsim.samplers.sampler import Place
from distsim.studies.arguments.labels import label_of
from distsim.studies.arguments.scenario_texts import twin_suffix
from distsim.studies.arguments.setup import Setup
from distsim.util.checks import listing

REPLAY = "To run it again in this process:"
_LONGEST_SOURCE = 2000  # characters


def _as_source(params: Params) -> str:
    """Return the parameters as Python source, or "error.params" if they cannot be written so."""
    plain = {}
    for name, value in params.items():
        is_numpy_scalar = hasattr(value, "dtype") and not value.ndim
        plain[name] = label_of(value) if is_numpy_scalar else value
    with contextlib.suppress(ValueError, SyntaxError):
        text = repr(plain)
        if len(text) < _LONGEST_SOURCE and ast.literal_eval(text) == plain:
            return text
    return "error.params"


def _replay_options(
    place: Place | str, scenario: Scenario, policy: str | None, study: Study
) -> dict[str, object]:
    """Return what `replay` needs to pick out a row, beside its number, parameters and seed."""
    options: dict[str, object] = {}
    if isinstance(place, Place):
        if place.mirrored is not None:
            options["mirrored"] = place.mirrored
        if place.qmc:
            options["qmc"] = True
        if place.observations is not None:
            options["observations"] = place.observations
    if not study.settings.crn:
        options["crn"] = False
    if policy is not None and scenario.scope.endswith(twin_suffix(policy)):
        options["twin"] = policy
    return options


def _replay_call(model: str, replication: int, params: Params, options: Params) -> str:
    """Return the source of the call of `distsim.replay` with these arguments."""
    arguments = [model, str(replication)]
    if params:
        arguments.append(f"params={_as_source(params)}")
    arguments += [f"{name}={value!r}" for name, value in options.items()]
    return f"distsim.replay({', '.join(arguments)})"


def model_error(failed: Failed, setup: Setup, points: Points) -> ModelError:
    """Return the error for a failed row: where it failed, its traceback and how to replay it."""
    study = points.study
    sampler = study.sampler
    index, copy = divmod(failed.scenario, sampler.copies)
    scenario = sampler.copies_of(setup.scenarios.all[index], study.settings.seed)[copy]
    drawn = scenario.drawn.values(failed.row) if scenario.drawn else {}
    added = points.added.get(scenario.point)
    if added:
        scenario = scenario._replace(seed=added.proposal.seed)
    params = {**setup.scenarios.given[index], **drawn}
    seed = study.settings.seed if scenario.seed is None else scenario.seed
    policies = list(study.scenarios.policies)
    policy = policies[index % len(policies)] if policies else None
    place = "the pilot" if study.name == PILOT else sampler.place(scenario.point, copy, failed.row)
    replication = place.replication if isinstance(place, Place) else failed.row
    options = _replay_options(place, scenario, policy, study)

    where = f"replication {replication}" if isinstance(place, Place) else place
    if policy is not None:
        where += f' of the policy "{policy}"'
    message = (
        f"{study.model}({listing(params)}) failed in {where}: {failed.failure.reason}\n\n"
        f"{failed.failure.traceback()}"
    ).rstrip()
    if study.rule.advice_on_failure and not study.skips:
        message += f"\n\n{study.rule.advice_on_failure}"
    if isinstance(place, Place):
        call = _replay_call(setup.adapter.source(), replication, params, {"seed": seed, **options})
        message += f"\n\n{REPLAY}\n    {call}"
    error = ModelError(message)
    error.params = params
    error.replication = replication
    error.seed = seed
    point = study.unfolding.origins.index(scenario.point) if study.unfolding else scenario.point
    error._place = {"point": point, "policy": policy, "drawn": drawn, **options}
    return error
