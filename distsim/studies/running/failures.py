"""A failed replication as a `ModelError` that says how to meet it again."""

from __future__ import annotations

import ast

from distsim.errors import ModelError
from distsim.execution.points import Failed
from distsim.execution.study import PILOT, Study
from distsim.rows import Params
from distsim.studies.arguments.scenarios import twin_suffix
from distsim.studies.arguments.setup import Setup
from distsim.studies.arguments.sweeps import label_of
from distsim.util.checks import listing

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


def model_error(failed: Failed, setup: Setup, study: Study) -> ModelError:
    number, copy = divmod(failed.scenario, study.sampler.copies)
    scenario = study.sampler.copies_of(setup.scenarios.all[number], study.settings.seed)[copy]
    drawn = scenario.drawn.values(failed.row) if scenario.drawn else {}
    params, scope, point = (
        {**setup.scenarios.given[number], **drawn},
        scenario.scope,
        scenario.point,
    )
    seed = study.settings.seed if scenario.seed is None else scenario.seed
    policy = (
        [*study.scenarios.policies][number % len(study.scenarios.policies)]
        if study.scenarios.policies
        else None
    )
    place = "the pilot" if study.name == PILOT else study.sampler.place(point, copy, failed.row)
    replication, own = failed.row, dict[str, object]()  # what else `replay` needs to pick it out
    if not isinstance(place, str):
        own = {name: each for name, each in place._asdict().items() if each is not None}
        replication = place.replication
        del own["replication"]
    if not study.settings.crn:
        own["crn"] = False
    if policy is not None and scope.endswith(twin_suffix(policy)):
        own["twin"] = policy
    what = place if isinstance(place, str) else f"replication {replication}"
    where = "" if policy is None else f' of the policy "{policy}"'
    story = (
        f"{study.model}({listing(params)}) failed in {what}{where}: {failed.failure.reason}\n\n"
        f"{failed.failure.traceback()}"
    ).rstrip()
    if not isinstance(place, str):
        arguments = [setup.adapter.source(), str(replication)]
        arguments += [f"params={_source(params)}"] if params else []
        arguments += [f"{key}={value!r}" for key, value in {"seed": seed, **own}.items()]
        story += f"\n\n{REPLAY}\n    distsim.replay({', '.join(arguments)})"
    error = ModelError(story)
    error.params, error.replication, error.seed = dict(params), replication, seed
    error._place = {"point": point, "policy": policy, "drawn": drawn, **own}
    return error
