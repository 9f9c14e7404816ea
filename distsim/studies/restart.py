"""`restart`: the probability of a rare event, by splitting."""

from __future__ import annotations

from collections.abc import Sequence

from distsim.adapters.splitting.main_trials import METRIC
from distsim.execution.study import Study
from distsim.results.result import Result
from distsim.rows import Model, Params
from distsim.rules.precision import rule_for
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
from distsim.studies.arguments.options import FOR_REPLICATIONS
from distsim.studies.arguments.setup import Particulars, Setup
from distsim.studies.arguments.splitting import common_plan, scenario_plans
from distsim.studies.running.driver import Driver
from distsim.studies.running.splitting_pilot import piloted_estimator
from distsim.util import checks
from distsim.util.files import PathLike


@records_options
def restart(
    model: Model,
    *,
    level: float | str,
    measure: str = "hitting",
    thresholds: Sequence[float] | float | str = "auto",
    retrials: Sequence[int] | int | str = "auto",
    hysteresis: float = 0.0,
    station: int | None = None,
    warmup: float | None = None,
    horizon: float | None = None,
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
    """Estimate the probability of a rare event: that a model's importance is at a level or above.

    A path that rises through a threshold is split into several (the RESTART method). A pilot
    chooses whatever is left automatic. The other options are those of `run`, without `keep`,
    `interval` and variance reduction. A replication is one main trial, with all its retrials.

    Parameters
    ----------
    model : callable
        A built-in model, a subclass of `distsim.events.Simulation`, or a class with the methods
        `start`, `step`, `importance` and `finished`.
    level : float or str
        The importance at which the event has happened, or the name of the parameter that holds it.
    measure : {"hitting", "time_fraction"}
        The probability of reaching the level before the trial is finished, or the share of time
        that is spent at or above it in the steady state.
    thresholds : list of float, float or "auto"
        The importances at which paths split, in increasing order.
    retrials : list of int, int or "auto"
        Into how many paths one splits, at each threshold.
    hysteresis : float
        How far below its threshold a retrial must fall to end.
    station : int, optional
        In a built-in model, the station whose customers the importance counts. By default, all.
    warmup : float, optional
        For a time fraction, the time at which a main trial starts to count.
    horizon : float, optional
        For a time fraction, the time at which a main trial ends.

    Returns
    -------
    Result
        Its one metric is `"probability"`.

    Examples
    --------
    A walk that steps up with probability 1/3 gets from 1 to 10 before 0 once in 1,023 times.

    >>> import distsim
    >>> class Walk:
    ...     def start(self, rng):
    ...         return 1
    ...
    ...     def step(self, state, rng):
    ...         change = 1 if rng.random() < 1 / 3 else -1
    ...         return state + change, 1.0  # the new state, and the time that has passed
    ...
    ...     def importance(self, state):
    ...         return state
    ...
    ...     def finished(self, state):
    ...         return state == 0
    >>> result = distsim.restart(Walk, level=10, rtol=0.2, seed=1, workers=0)
    >>> round(result.summary.estimate.item(), 3)
    0.001
    """
    setup = Setup.checked(model, given_options(), "restart", FOR_REPLICATIONS)
    plan = common_plan(
        measure=measure,
        hysteresis=hysteresis,
        warmup=warmup,
        horizon=horizon,
        thresholds=thresholds,
        retrials=retrials,
        station=station,
    )
    for name in [*(setup.metrics or setup.target.named), *setup.texts.values()]:
        checks.choice("metric", name, [METRIC])
    setup.adapter.check_splitting(plan)
    by_scenario = scenario_plans(setup, plan, level)
    recorded_options = {
        "level": level,
        "measure": measure,
        "hysteresis": plan.hysteresis,
        "station": station,
        "thresholds": plan.thresholds or thresholds,
        "retrials": plan.retrials or retrials,
        "warmup": warmup,
        "horizon": horizon,
    }

    def study_after_pilot(driver: Driver) -> Study:
        estimator = piloted_estimator(driver, [scenario.plan for scenario in by_scenario])
        rule = rule_for(setup.target)
        known = setup.known_means([scenario.known for scenario in by_scenario])
        particulars = Particulars(recorded_options, expected=[METRIC], known=known)
        return setup.study("restart", estimator.sampler, estimator, rule, particulars)

    with Driver(setup) as driver:
        return driver.run_planned(study_after_pilot)
