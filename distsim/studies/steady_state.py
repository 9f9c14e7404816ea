"""`steady_state`: long-run means."""

from __future__ import annotations

from collections.abc import Mapping

from distsim.results.result import Result
from distsim.rows import Model, Params
from distsim.studies.arguments.forms import (
    AbsoluteTolerance,
    Client,
    ClusterOptions,
    Files,
    MetricNames,
    RelativeTolerance,
    Sweep,
)
from distsim.studies.arguments.given import given_options, records_options
from distsim.studies.arguments.long_run_methods import batch_means_parts, regenerative_parts
from distsim.studies.arguments.long_runs import (
    LongRunOptions,
    long_run_particulars,
    long_run_setup,
    run_counts,
)
from distsim.studies.running.driver import run_study
from distsim.util.files import PathLike


@records_options
def steady_state(
    model: Model,
    *,
    method: str = "replications",
    warmup: int | str = "auto",
    policies: Mapping[str, Params] | None = None,
    observations: int | None = None,
    max_observations: int | None = None,
    params: Params | None = None,
    sweep: Sweep = None,
    metrics: MetricNames | None = None,
    rtol: RelativeTolerance | None = None,
    atol: AbsoluteTolerance | None = None,
    confidence: float | str = 0.95,
    replications: int | None = None,
    min_replications: int | None = None,
    max_replications: int | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    crn: bool = True,
    workers: int | None = None,
    client: Client = None,
    cluster: ClusterOptions | None = None,
    files: Files | None = None,
    store: PathLike | None = None,
    on_error: str = "raise",
    timeout: float | None = None,
    keep_samples: bool | None = None,
    progress: bool | None = None,
    verify: bool = True,
) -> Result:
    """Estimate the long-run mean of each metric of a process.

    The other options are those of `run`, without `keep`, `interval` and variance reduction. Under
    the default method, `replications` and its limits count the long runs.

    Parameters
    ----------
    model : callable
        A built-in model, a generator function that yields observations without end, or a function
        that returns a `distsim.events.Simulation`.
    method : {"replications", "batch_means", "regenerative"}
        32 independent runs that lengthen, one run that is cut into batches, or independent cycles.
    warmup : int or str
        How many observations to delete from each run, or the rule that decides it: `"auto"`,
        `"mser"`, `"welch"` or `"deletion"`. A built-in model also takes `"relaxation"` and
        `"stationary"`.
    policies : mapping, optional
        As in `compare`.
    observations : int, optional
        A fixed length of each run, in place of a target.
    max_observations : int, optional
        The most observations that a sweep point may take.

    Returns
    -------
    Result
        The estimate and the interval of each metric. A warning says if it has not settled.

    Examples
    --------
    >>> import distsim
    >>> def backlog(rng):
    ...     level = 0.0
    ...     while True:
    ...         level = level / 2 + rng.exponential()
    ...         yield level
    >>> result = distsim.steady_state(backlog, rtol=0.02, seed=1, workers=0)
    >>> round(result.summary.estimate.item(), 1)
    2.0
    """
    options = given_options()
    long_run = LongRunOptions.checked(method, warmup, observations, max_observations)
    setup = long_run_setup(model, options, long_run, policies)
    particulars = long_run_particulars(setup, long_run)
    if method == "regenerative":
        parts = regenerative_parts(setup, long_run)
    else:
        parts = batch_means_parts(setup, long_run, run_counts(options, method))
    study = setup.study("steady_state", parts.sampler, parts.estimator, parts.rule, particulars)
    return run_study(setup, study)
