"""`run`: the mean of each metric, from independent replications."""

from __future__ import annotations

from collections.abc import Iterable

from distsim.results.result import Result
from distsim.rows import Model, Params
from distsim.studies.arguments.forms import (
    AbsoluteTolerance,
    Client,
    ClusterOptions,
    Coefficients,
    ControlMeans,
    Files,
    MetricNames,
    RelativeTolerance,
    Sweep,
    Uncertain,
)
from distsim.studies.arguments.given import given_options, records_options
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.replications import estimate_means
from distsim.util.files import PathLike


@records_options
def run(
    model: Model,
    *,
    params: Params | None = None,
    sweep: Sweep = None,
    uncertain: Uncertain = None,
    metrics: MetricNames | None = None,
    keep: Iterable[str] | bool | None = None,
    rtol: RelativeTolerance | None = None,
    atol: AbsoluteTolerance | None = None,
    confidence: float | str = 0.95,
    interval: str = "auto",
    replications: int | None = None,
    min_replications: int | None = None,
    max_replications: int | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    crn: bool = True,
    antithetic: bool = False,
    qmc: bool = False,
    controls: ControlMeans | None = None,
    coefficient: Coefficients = "regression",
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
    """Estimate the mean, or any statistic, of what a model returns, from independent replications.

    Replications are added until each interval is as narrow as the target. The other studies share
    the options below. For any of them, None stands for the default.

    Parameters
    ----------
    model : callable
        Runs one replication, and returns a number or several by name. It gets its parameters by
        keyword, with `rng` or `seed` if it names them.
    params : mapping, optional
        The model's fixed arguments.
    sweep : mapping, list, DataFrame or path, optional
        Values for some parameters, such as `{"servers": [1, 2]}`, which are crossed into a grid. Or
        scenarios, as a list of parameter sets, a DataFrame or a CSV file.
    uncertain : mapping, DataFrame, path or list of those, optional
        Parameters that are not known exactly: for each a fit, a SciPy distribution, a range or a
        list of values; or a table whose rows are joint draws. The intervals are then for the real
        system, and `rtol` and `atol` are about `simulation_half_width`. Without them, a point
        stops when more replications would move the ends by under a fifth of the half-width.
    metrics : list or mapping of str, optional
        Names of outputs, or expressions such as `"quantile(waits, 0.95)"`. A mapping gives them
        labels. By default every number that the model returns is a metric.
    keep : list of str or bool, optional
        The outputs to keep whole, in `Result.tables`. True keeps all.
    rtol : float, str or mapping, optional
        The relative target, as 0.05 or `"5%"`, or one for each of some metrics. A point stops when
        each half-width is at most `max(rtol * abs(estimate), atol)`. It is 0.05 if neither `atol`
        nor `replications` is given.
    atol : float or mapping, optional
        The absolute target, in the metric's own unit.
    confidence : float or str
        The confidence level of the intervals.
    interval : {"auto", "t", "willink"}
        Student's interval, or Willink's, which allows for skewness. `"auto"` takes Willink's in a
        run to a target, and for a fixed count Student's, or Wilson's for a proportion.
    replications : int, optional
        A fixed count at each sweep point, in place of a target.
    min_replications : int, optional
        The fewest at which a point may stop: 80 by default, and 128 with `qmc`.
    max_replications : int, optional
        The most that a point may get: 10⁸ by default.
    max_time : float, optional
        The seconds after which the call ends, and returns the result so far.
    seed : int, optional
        The root of all random streams. By default a fresh one is drawn, which the result records.
    crn : bool
        Whether sweep points and policies share their streams (common random numbers).
    antithetic : bool
        Whether replications come in pairs, of which the second mirrors the first one's draws.
    qmc : bool
        Whether to use quasi-Monte Carlo: the draws from `rng` then come from scrambled Sobol'
        points. A model with few draws needs far fewer replications so.
    controls : mapping, list of str or bool, optional
        Control variates: outputs with their known means. A mean is a number, a parameter's name or
        a function of the parameters. A built-in model also takes True, or names of its controls.
    coefficient : {"regression", "pilot"}, float or mapping
        The multiple of each control that is subtracted: fitted on the run, fitted on a pilot, or
        fixed. It may be given only with `controls`.
    workers : int, optional
        The number of local processes, by default one for each usable core. 0 runs in this one.
    client : Dask client, cluster or address, optional
        A cluster that is already running, in place of local processes.
    cluster : mapping, optional
        A batch queue or SSH hosts, on which distsim starts workers.
    files : list of paths, optional
        The files that the model reads. They are sent to workers, and a store notices a change.
    store : path, optional
        A folder that keeps every replication, so that the same call resumes or extends the run.
    on_error : {"raise", "skip"}
        Whether a failed replication ends the run, or is counted and left out.
    timeout : float, optional
        The seconds after which a replication counts as failed.
    keep_samples : bool, optional
        Whether `Result.samples` holds each replication's values. By default it does, except in a
        vast sweep and in some decisions.
    progress : bool, optional
        Whether to show progress. By default there is a live line in a terminal or a notebook, and
        plain lines in the log of a long run.
    verify : bool
        Whether to check compiled code and stored replications by computing some again.

    Returns
    -------
    Result
        The estimate and the interval of each metric at each sweep point.

    Raises
    ------
    InputError
        If an option is unknown, has a wrong value, or does not fit the model.
    ModelError
        If a replication fails. Its message has the call of `replay` that repeats the failure.

    Examples
    --------
    >>> import distsim
    >>> def repair(rng, mean=2.0):
    ...     return {"hours": rng.exponential(mean)}
    >>> result = distsim.run(repair, sweep={"mean": [2.0, 4.0]}, rtol=0.05, seed=1, workers=0)
    >>> result.summary.estimate.sel(metric="hours").round().values.tolist()
    [2.0, 4.0]
    """
    return estimate_means("run", Setup.checked(model, given_options()))
