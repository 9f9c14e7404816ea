"""`select_best`: the sweep point with the best mean, or other statistic."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from distsim.errors import InputError
from distsim.estimators.mean import Mean
from distsim.execution.monitoring.names import NoBareNumber
from distsim.execution.study import Study
from distsim.results.result import Result
from distsim.rows import Model, Params
from distsim.rules.race import MOST_PAIRED, Race
from distsim.rules.rounds import first_stage
from distsim.studies.arguments.allowed_points import within
from distsim.studies.arguments.conditions import SubjectTo
from distsim.studies.arguments.costs import checked_costs, recorded_cost
from distsim.studies.arguments.forms import Client, ClusterOptions, Files, MetricNames, Sweep
from distsim.studies.arguments.given import given_options, records_options
from distsim.studies.arguments.metrics import deciding_metric
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.decisions import decision_setup
from distsim.studies.running.driver import Driver
from distsim.studies.running.replications import prepare_replications
from distsim.util import checks
from distsim.util.files import PathLike


@records_options
def select_best(
    model: Model,
    *,
    indifference: float,
    metric: str | None = None,
    minimize: bool = True,
    subject_to: SubjectTo = None,
    cost: str | Callable[..., float] | None = None,
    params: Params | None = None,
    sweep: Sweep = None,
    metrics: MetricNames | None = None,
    keep: Iterable[str] | bool | None = None,
    confidence: float | str = 0.95,
    min_replications: int | None = None,
    max_replications: int | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    crn: bool = True,
    antithetic: bool = False,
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
    """Find the sweep point with the best value of a metric.

    With probability `confidence` the point chosen is the best, whenever that is `indifference`
    ahead of the rest. Points are dropped as they fall behind. The other options are those of `run`,
    without targets and controls. There must be a `sweep`, and failures cannot be skipped.

    Parameters
    ----------
    model : callable
        As in `run`.
    indifference : float
        The smallest difference in the metric that matters.
    metric : str, optional
        The output or the expression to decide on. It may be left out if `metrics` has one entry, or
        if the model returns a single number, with a name or without.
    minimize : bool
        Whether the lowest value is the best.
    subject_to : str, callable or list, optional
        Conditions on the parameters, such as `"2 * nurses + 5 * doctors <= 30"`, or functions of
        them that return True or False. The sweep becomes the list of the points that meet them.
    cost : str or callable, optional
        An expression or a function of the parameters, as in `select_cheapest`. It is shown beside
        each point, and plays no part in the choice.

    Returns
    -------
    Result
        Its `best` holds the parameters of the point that was chosen.

    Examples
    --------
    >>> import distsim
    >>> def loss(rng, stock):
    ...     return abs(rng.poisson(10) - stock)
    >>> sweep = {"stock": [5, 10, 15]}
    >>> distsim.select_best(loss, sweep=sweep, indifference=0.5, seed=1, workers=0).best
    {'stock': 10}
    """
    options = given_options()
    if "maximize" in options:
        raise InputError('unknown option "maximize". Write minimize=False.')
    setup = decision_setup("select_best", model, options, "indifference")
    deciding = deciding_metric(metric, setup.metrics)
    indifference = checks.positive("indifference", indifference)
    minimize = checks.flag("minimize", minimize)

    target = replace(setup.target, min_replications=first_stage(setup.target))
    setup = replace(setup, decisive=[deciding], cost=cost if isinstance(cost, str) else None)
    if setup.metrics and deciding not in setup.metrics:
        setup = replace(setup, metrics=[*setup.metrics, deciding])
    setup, more_options = within(setup, subject_to)
    costs = None
    if cost is not None:
        costs = checked_costs(cost, setup.whole_sweep)
        more_options["cost"] = recorded_cost(cost)
    race = Race(target, deciding, minimize, indifference, costs)
    study = _study(setup, race, more_options)
    with Driver(setup) as driver:
        try:
            return driver.run(study)
        except NoBareNumber as error:
            if metric is not None or setup.metrics or len(error.named) > 1:
                raise InputError(str(error)) from None
            (only_output,) = error.named
        # Only its first rows could tell the name of the model's one output.
        return driver.run(_study(setup, replace(race, metric=only_output), more_options))


def _study(setup: Setup, race: Race, more_options: Mapping[str, object]) -> Study:
    """Return the study that runs this race, and records these further options."""
    sampler, particulars = prepare_replications(
        setup,
        [race.metric],
        indifference=race.indifference,
        minimize=race.minimize,
        metric=race.metric,
        **more_options,
    )
    study = setup.study("select_best", sampler, Mean(), race, particulars)
    if setup.whole_sweep.point_count > MOST_PAIRED:
        # Samples are kept only on request, as every point's would be as long as the longest.
        settings = replace(study.settings, keep_samples=bool(setup.keep_samples))
        study = replace(study, settings=settings)
    return study
