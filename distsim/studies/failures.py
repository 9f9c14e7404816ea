"""A failed replication as a `ModelError` that says how to meet it again."""

from __future__ import annotations

import ast
from typing import Any

from distsim.compiled import CompiledModel
from distsim.errors import ModelError
from distsim.execution.model.command import Command
from distsim.execution.model.signature import name_of
from distsim.execution.rows import Model, Params
from distsim.studies.estimator import Failed
from distsim.studies.outline import PILOT, Outline, Study
from distsim.studies.scenarios import listing, twin_suffix
from distsim.studies.steady.sampler import GROUP, LONGEST_CYCLE
from distsim.studies.sweeps import label_of

REPLAY = "To run it again in this process:"


def _source(params: Params) -> str:
    """The parameters as Python source, if they can be written so."""
    plain = {k: label_of(v) if hasattr(v, "dtype") and not v.ndim else v for k, v in params.items()}
    try:
        if len(text := repr(plain)) < 2000 and ast.literal_eval(text) == plain:
            return text
    except (ValueError, SyntaxError):
        pass
    return "error.params"


def _place(failed: Failed, study: Study, policy: str | None) -> tuple[int, dict[str, Any]]:
    """The replication, and what else `replay` needs to pick it out."""
    number, copy = divmod(failed.scenario, study.copies)
    replication, own = failed.row, dict[str, Any]()
    if study.options.get("antithetic"):
        own["mirrored"] = bool(copy)
    if schedule := study.rows and study.rows[number].schedule:
        replication, own["observations"] = copy, int(schedule.edges()[failed.row + 1])
    elif study.estimator == "cycles":
        own["observations"] = GROUP + 2 * LONGEST_CYCLE
    if not study.settings.crn:
        own["crn"] = False
    if policy is not None and study.scenarios.all[number].scope.endswith(twin_suffix(policy)):
        own["twin"] = policy
    return replication, own


def _call(model: Model, replication: int, params: Params, options: dict[str, Any]) -> str:
    """The call of `replay`, as the user would write it."""
    name = name_of(model)
    if isinstance(model, CompiledModel | Command):
        name = repr(model)
    elif not name.isidentifier() or name != getattr(model, "__qualname__", None):
        name = "model"
    arguments = [name, str(replication), *([f"params={_source(params)}"] if params else [])]
    arguments += [f"{key}={value!r}" for key, value in options.items()]
    return f"distsim.replay({', '.join(arguments)})"


def model_error(failed: Failed, study: Study, outline: Outline) -> ModelError:
    point, arm = divmod(number := failed.scenario // study.copies, outline.arms)
    params = study.scenarios.all[number].params
    policy = outline.policies[arm] if outline.policies else None
    replication, own = _place(failed, study, policy)
    what = {PILOT: "the pilot", "restart": f"main trial {replication}"}.get(study.name)
    where = "" if policy is None else f' of the policy "{policy}"'
    story = (
        f"{outline.model}({listing(params)}) failed in {what or f'replication {replication}'}"
        f"{where}: {failed.failure.reason}\n\n{failed.failure.traceback()}"
    ).rstrip()
    if not what:
        call = _call(study.scenarios.model, replication, params, {"seed": outline.seed, **own})
        story += f"\n\n{REPLAY}\n    {call}"
    error = ModelError(story)
    error.params, error.replication, error.seed = dict(params), replication, outline.seed
    error._place = {"point": point, "policy": policy, **own}
    return error
