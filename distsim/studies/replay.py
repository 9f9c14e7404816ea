"""`replay`: one replication again, in this process."""

from __future__ import annotations

from typing import Any

from distsim.adapters.caller import Request
from distsim.adapters.kinds import adapter_for
from distsim.errors import warn
from distsim.rows import Model, Params
from distsim.streams import MAX_REPLICATIONS
from distsim.studies.arguments.options import mapping, seed_of
from distsim.studies.arguments.scenarios import Scenarios, twin_suffix
from distsim.util import checks, tracing


def replay(
    model: Model,
    replication: int,
    *,
    seed: int,
    params: Params | None = None,
    trace: bool | tracing.Writer = False,
    crn: bool = True,
    twin: str | None = None,
    mirrored: bool | None = None,
    observations: int | None = None,
) -> Any:
    """Run one replication of a study again, and return what the model returns.

    `seed`, `params` and `crn` are the study's. An exception is left as it is, for a debugger.
    `trace` prints the events of a built-in or engine model, or passes each line to a function.
    `twin` names a policy that, with `crn=False`, has the same parameters as an earlier one.
    `mirrored` picks the second or the first of an antithetic pair. With `observations`, a process
    of `steady_state` runs for so many, and its means are returned.
    """
    replication = checks.whole("replication", replication, 0, MAX_REPLICATIONS - 1)
    params = mapping("params", {} if params is None else params)
    adapter = adapter_for(model)
    scenario = Scenarios(adapter, params, crn=checks.flag("crn", crn)).all[0]
    for message in sorted(adapter.signature.rebuilder.warnings):
        warn(message)
    suffix = "" if twin is None or crn else twin_suffix(twin)
    scenario = scenario._replace(scope=scenario.scope + suffix, copy=bool(mirrored))
    if observations is not None:
        observations = checks.whole("observations", observations, 1)
    request = Request([scenario], seed_of("seed", seed), antithetic=mirrored is not None)
    with tracing.switched(trace):
        return adapter.replay(request, replication, observations)
