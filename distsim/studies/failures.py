"""A failed replication as a `ModelError` that says how to meet it again."""

from __future__ import annotations

import ast
from typing import Any

from distsim.compiled import CompiledModel
from distsim.errors import ModelError
from distsim.execution.model.command import Command
from distsim.execution.rows import Params
from distsim.studies.estimator import Failed
from distsim.studies.outline import Outline, Study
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


def model_error(failed: Failed, study: Study, outline: Outline) -> ModelError:
    number, copy = divmod(failed.scenario, outline.copies)
    model, (params, scope, *_) = study.scenarios.model, study.scenarios.all[number]
    policy = outline.policies[number % outline.arms] if outline.policies else None
    replication, own = failed.row, dict[str, Any]()
    if study.options.get("antithetic"):
        own = {"mirrored": bool(copy)}
    if schedule := study.rows and study.rows[number].schedule:
        replication, own = copy, {"observations": int(schedule.edges()[failed.row + 1])}
    elif outline.estimator == "cycles":
        own = {"observations": GROUP + 2 * LONGEST_CYCLE}
    if not outline.options["crn"]:
        own["crn"] = False
    if policy is not None and scope.endswith(twin_suffix(policy)):
        own["twin"] = policy
    name = outline.model if outline.model == getattr(model, "__qualname__", None) else "model"
    name = repr(model) if isinstance(model, CompiledModel | Command) else name
    arguments = ["model" if name[0] == "<" else name, str(replication)]
    arguments += [f"params={_source(params)}"] * bool(params) + [f"seed={outline.seed}"]
    arguments += [f"{key}={value!r}" for key, value in own.items()]
    what = {"pilot": "the pilot", "restart": f"main trial {replication}"}.get(study.name)
    where = "" if policy is None else f' of the policy "{policy}"'
    error = ModelError(
        f"{outline.model}({listing(params)}) failed in "
        f"{what or f'replication {replication}'}{where}: "
        f"{failed.failure.reason}\n\n{failed.failure.traceback()}".rstrip()
        + f"\n\n{REPLAY}\n    distsim.replay({', '.join(arguments)})" * (not what)
    )
    error.params, error.replication, error.seed = dict(params), replication, outline.seed
    error._place = {"point": number // outline.arms, "policy": policy, **own}
    return error
