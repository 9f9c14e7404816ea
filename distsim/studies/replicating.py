"""Studies of independent replications: `run` and `compare`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Unpack

from distsim.execution.model.signature import Signature
from distsim.execution.rows import Model, Params
from distsim.results.result import Result
from distsim.studies.conducting import conduct
from distsim.studies.options import Options, Settings
from distsim.studies.scenarios import Scenarios, checked_policies


def run(model: Model, **options: Unpack[Options]) -> Result:
    """Estimate the mean of each metric that `model` returns, from independent replications.

    The model gets its parameters by keyword, with `rng` or `seed` if it names them. The options:

    params, sweep         fixed arguments; name → values, crossed into a grid
    metrics               which outputs to keep (all)
    rtol, atol            stop at half-width ≤ max(rtol·|estimate|, atol) (rtol=0.05)
    confidence            of the intervals (0.95)
    replications          a fixed count, in place of a target
    min_replications, max_replications, max_time     the floor (80) and the budgets
    seed, crn             the root seed (a fresh one); whether sweep points share streams (True)
    workers, client       local processes (all cores; 0 for this one), or a Dask cluster
    store                 a folder that makes the run resumable
    on_error, timeout     "raise" or "skip"; seconds allowed to a replication
    keep_samples, progress
    """
    settings = Settings.of(options, Signature(model).parameters)
    return conduct(Scenarios(model, settings.params, settings.sweep, crn=settings.crn), settings)


def compare(model: Model, policies: Mapping[str, Params], **options: Unpack[Options]) -> Result:
    """Estimate each policy's difference from the first, on common random numbers.

    `policies` maps a name to the parameters that it sets. The options are those of `run`, and the
    targets apply to `Result.differences`.
    """
    settings = Settings.of(options, Signature(model).parameters)
    arms = checked_policies(policies)
    scenarios = Scenarios(model, settings.params, settings.sweep, arms, crn=settings.crn)
    return conduct(scenarios, settings)
