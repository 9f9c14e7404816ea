"""One replication again, in this process."""

from __future__ import annotations

from typing import Any

from distsim import checks, tracing
from distsim.errors import warn
from distsim.execution.model.calling import PythonCaller
from distsim.execution.rows import Job, Model, Params
from distsim.streams import MAX_REPLICATIONS
from distsim.studies.options import mapping, seed_of
from distsim.studies.scenarios import Scenarios, twin_suffix


def replay(
    model: Model,
    replication: int,
    *,
    seed: int,
    params: Params | None = None,
    trace: bool | tracing.Writer = False,
    crn: bool = True,
    twin: str | None = None,
) -> Any:
    """Run one replication of a study again, and return what the model returns.

    `seed`, `params` and `crn` are the study's. An exception is left as it is, for a debugger.
    `trace` prints the events of a built-in or engine model, or passes each line to a function.
    `twin` names a policy that, with `crn=False`, has the same parameters as an earlier one.
    """
    replication = checks.whole("replication", replication, 0, MAX_REPLICATIONS - 1)
    params = mapping("params", {} if params is None else params)
    scenarios = Scenarios(model, params, crn=checks.flag("crn", crn))
    scenarios.check_compiled([])
    scenario = scenarios.all[0]
    if twin is not None and not crn:
        scenario = scenario._replace(scope=scenario.scope + twin_suffix(twin))
    caller = PythonCaller(Job(scenarios.model, [scenario], seed_of("seed", seed)))
    with tracing.switched(trace):
        output = caller.replay(replication)
    for doubt in sorted(caller.doubts):
        warn(doubt)
    return output
