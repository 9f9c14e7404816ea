"""`run`: the mean of each metric, from independent replications."""

from __future__ import annotations

from typing import Unpack

from distsim.results.result import Result
from distsim.rows import Model
from distsim.studies.arguments.options import Options
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.replications import estimate_means


def run(model: Model, **options: Unpack[Options]) -> Result:
    """Estimate the mean, or any statistic, of what `model` returns, from independent replications.

    The model gets its parameters by keyword, with `rng` or `seed` if it names them. The options:

    params, sweep         fixed arguments; name → values crossed into a grid, or a list of scenarios
    metrics               names (all), or expressions such as "quantile(waits, 0.95)"; or by label
    keep                  outputs to keep whole, in `Result.tables`
    rtol, atol            stop at half-width ≤ max(rtol·|estimate|, atol) (rtol=0.05)
    confidence, interval  of the intervals (0.95); "auto", "t" or "willink"
    replications          a fixed count, in place of a target
    min_replications, max_replications, max_time     the floor (80) and the budgets
    seed, crn             the root seed (a fresh one); whether sweep points share streams (True)
    antithetic, controls, coefficient                variance reduction
    workers, client       local processes (all cores; 0 for this one), or a Dask cluster
    cluster, files        a batch queue or SSH hosts to start workers on; what the model reads
    store                 a folder that makes the run resumable
    on_error, timeout     "raise" or "skip"; seconds allowed to a replication
    verify                check compiled code and stored rows by computing some again (True)
    keep_samples, progress
    """
    return estimate_means("run", Setup.checked(model, options))
