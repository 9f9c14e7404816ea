"""A failed replication as a `ModelError` that says how to meet it again."""

from __future__ import annotations

import ast

from distsim.compiled import CompiledModel
from distsim.errors import ModelError
from distsim.execution.model.command import Command
from distsim.execution.rows import Params
from distsim.studies.means import Failed
from distsim.studies.outline import Outline
from distsim.studies.scenarios import Scenarios, listing, twin_suffix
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


def model_error(failed: Failed, scenarios: Scenarios, outline: Outline) -> ModelError:
    model, (params, scope) = scenarios.model, scenarios.all[failed.scenario]
    policy = list(outline.policies)[failed.scenario % outline.arms] if outline.policies else None
    name = outline.model if outline.model == getattr(model, "__qualname__", None) else "model"
    if isinstance(model, CompiledModel | Command):
        name = repr(model)
    arguments = [
        name if name.isprintable() and name[0] != "<" else "model",
        str(failed.replication),
    ]
    arguments += [f"params={_source(params)}"] * bool(params) + [f"seed={outline.seed}"]
    arguments += ["crn=False"] * (not outline.crn)
    if policy is not None and scope.endswith(twin_suffix(policy)):
        arguments.append(f"twin={policy!r}")
    where = "" if policy is None else f' of the policy "{policy}"'
    error = ModelError(
        f"{outline.model}({listing(params)}) failed in replication {failed.replication}{where}: "
        f"{failed.failure.reason}\n\n{failed.failure.traceback()}".rstrip()
        + f"\n\n{REPLAY}\n    distsim.replay({', '.join(arguments)})"
    )
    error.params, error.replication = dict(params), failed.replication
    error.seed, error.policy, error.point = outline.seed, policy, failed.scenario // outline.arms
    return error
