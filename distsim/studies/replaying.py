"""One replication again, in this process."""

from __future__ import annotations

import functools
import math
from typing import Any

from distsim import checks, marks, tracing
from distsim.errors import warn
from distsim.execution.model.calling import PythonCaller
from distsim.execution.model.observing import process_of
from distsim.execution.rows import Job, Model, Params
from distsim.models.offering import QueueingModel
from distsim.streams import MAX_REPLICATIONS
from distsim.studies.options import mapping, seed_of
from distsim.studies.scenarios import Scenarios, twin_suffix


def _means(observations: int, output: Any) -> dict[str, float]:
    row = process_of(output).until(observations)
    weights = {name: row[marks.WEIGHT + name] for name in row if marks.WEIGHT + name in row}
    return {name: row[name] / weight if weight else math.nan for name, weight in weights.items()}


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
    scenarios = Scenarios(model, params, crn=checks.flag("crn", crn))
    model, scenario = scenarios.model, scenarios.all[0]._replace(copy=bool(mirrored))
    if twin is not None and not crn:
        scenario = scenario._replace(scope=scenario.scope + twin_suffix(twin))
    finish = None
    if observations is not None:
        observations = checks.whole("observations", observations, 1)
        if isinstance(model, QueueingModel):
            length = {"customers": observations, "horizon": None}
            scenario = scenario._replace(params={**scenario.params, **length})
        else:
            finish = functools.partial(_means, observations)
    if isinstance(model, QueueingModel):
        model.configure(scenario.params)
    job = Job(model, [scenario], seed_of("seed", seed), antithetic=mirrored is not None)
    caller = PythonCaller(job)
    with tracing.switched(trace):
        output = caller.replay(replication, finish)
    for doubt in sorted(caller.doubts):
        warn(doubt)
    return output
