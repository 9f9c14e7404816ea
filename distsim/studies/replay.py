"""`replay`: one replication again, in this process."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Request
from distsim.adapters.kinds import adapter_for
from distsim.adapters.parameters.signature import SUPPLIED
from distsim.errors import warn
from distsim.expressions.parameters import plain_value
from distsim.rows import Model, Params
from distsim.streams import MAX_REPLICATIONS
from distsim.studies.arguments.headers import Headers
from distsim.studies.arguments.quasi import check_qmc
from distsim.studies.arguments.scenario_texts import twin_suffix
from distsim.studies.arguments.scenarios import Scenarios
from distsim.studies.arguments.thresholds import without
from distsim.studies.arguments.values import checked_mapping, checked_seed
from distsim.util import checks, tracing
from distsim.util.imports import with_whole_imports


def _likely_thresholds(adapter: Adapter, params: Params) -> list[str]:
    """Return the names in a scenario that only its study's expressions can have used.

    Those expressions are not known here. A name like one of the model's is taken for a slip.
    """
    headers = Headers(adapter.signature, {**adapter.bound, **params})
    thresholds = []
    for name, value in params.items():
        is_plain = plain_value(value) is not None
        if is_plain and name not in SUPPLIED and headers.is_no_parameter(name):
            thresholds.append(name)
    return thresholds


@with_whole_imports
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
    qmc: bool = False,
    observations: int | None = None,
) -> Any:
    """Run one replication of a study again, in this process.

    An exception in the model is left as it is, for a debugger. The message of a `ModelError` has
    the call that replays the replication which failed.

    Parameters
    ----------
    model : callable
        The study's model.
    replication : int
        The replication's number, from 0.
    seed : int
        The study's seed.
    params : mapping, optional
        All the parameters of the scenario, including those that a sweep or a policy set. A
        threshold, which only the study's expressions use, is left out with a warning.
    trace : bool or callable
        Whether to print the events of a built-in or engine model; or a function to take each line.
    crn : bool
        As in the study.
    twin : str, optional
        The name of a policy that, with `crn=False`, has the same parameters as an earlier one.
    mirrored : bool, optional
        In an antithetic study, whether to run the second of the pair rather than the first.
    qmc : bool
        As in a study of `run` or `compare`.
    observations : int, optional
        For a process of `steady_state`, how many observations to run it for.

    Returns
    -------
    object
        What the model returns or, with `observations`, the means of what it yields.

    Examples
    --------
    >>> import distsim
    >>> def repair(rng):
    ...     return {"hours": rng.exponential(2.0)}
    >>> result = distsim.run(repair, replications=500, seed=1, workers=0)
    >>> seventh = result.samples["hours"].sel(replication=7).item()
    >>> distsim.replay(repair, 7, seed=1) == {"hours": seventh}
    True
    """
    replication = checks.whole("replication", replication, 0, MAX_REPLICATIONS - 1)
    params = {} if params is None else checked_mapping("params", params)
    adapter = adapter_for(model)
    crn = checks.flag("crn", crn)
    thresholds = _likely_thresholds(adapter, params)
    scenario = Scenarios(adapter, without(params, thresholds), crn=crn).all[0]
    if thresholds:
        warn(
            f"{adapter.signature.name}() does not take {checks.quoted(thresholds)}, so it is "
            "replayed without. That is right for a threshold, which only expressions use."
        )
    for message in sorted(adapter.signature.rebuilder.warnings):
        warn(message)
    scope = scenario.scope
    if twin is not None and not crn:
        scope += twin_suffix(twin)
    scenario = scenario._replace(scope=scope, copy=bool(mirrored))
    if observations is not None:
        observations = checks.whole("observations", observations, 1)
    request = Request([scenario], checked_seed("seed", seed), antithetic=mirrored is not None)
    if checks.flag("qmc", qmc):
        check_qmc(adapter, antithetic=mirrored is not None)
        request = replace(request, listed=adapter.listed_streams())
    with tracing.switched(trace):
        return adapter.replay(request, replication, observations)
