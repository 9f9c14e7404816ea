"""`select_cheapest`: the cheapest sweep point that meets every requirement."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from distsim.estimators.mean import Mean
from distsim.expressions.requirements import requirements
from distsim.results.result import Result
from distsim.rows import Model, Params
from distsim.rules.assurance import Assurance
from distsim.rules.threshold import Threshold
from distsim.samplers.draws import Draws
from distsim.studies.arguments.allowed_points import within
from distsim.studies.arguments.conditions import SubjectTo
from distsim.studies.arguments.costs import checked_costs, recorded_cost
from distsim.studies.arguments.forms import (
    Client,
    ClusterOptions,
    Files,
    MetricNames,
    Sweep,
    Uncertain,
)
from distsim.studies.arguments.given import given_options, records_options
from distsim.studies.arguments.requirements import (
    checked_requirements,
    moving_limits,
    notes_on_shared_tolerance,
)
from distsim.studies.arguments.uncertain import (
    checked_assurance,
    refuse_uncertain_cost,
    with_uncertain_inputs,
)
from distsim.studies.running.decisions import decision_setup
from distsim.studies.running.driver import run_study
from distsim.studies.running.replications import prepare_replications
from distsim.studies.running.uncertain import run_with_draws
from distsim.util.files import PathLike


@records_options
def select_cheapest(
    model: Model,
    *,
    require: str | Iterable[str],
    tolerance: float | Iterable[float] | Mapping[str, float],
    cost: str | Callable[..., float] | None = None,
    subject_to: SubjectTo = None,
    assurance: float | str | None = None,
    params: Params | None = None,
    sweep: Sweep = None,
    uncertain: Uncertain = None,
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
    """Find the cheapest sweep point that meets every requirement.

    With probability `confidence` the point chosen misses no limit by more than its `tolerance`, and
    no cheaper point beats every limit by more than that. The other options are those of `run`,
    without targets and controls. There must be a `sweep`, and failures cannot be skipped.

    Parameters
    ----------
    model : callable
        As in `run`.
    require : str or list of str
        Comparisons of a statistic with a limit, such as `"mean(waits > 10) <= 0.05"`. Either side
        may name parameters.
    tolerance : float, list or mapping
        How near to its limit a statistic may be for either verdict to do. Give one for all, a list
        in the order of `require`, or a mapping from requirements or their statistics.
    cost : str or callable, optional
        An expression such as `"3 * nurses + beds"`, or a function of the parameters. By default
        the earlier point of the sweep is the cheaper.
    subject_to : str, callable or list, optional
        As in `select_best`.
    assurance : float or str, optional
        With `uncertain`, the share of the inputs under which the point must meet all requirements:
        0.9 by default. Each point's share is `summary.p_meets`.

    Returns
    -------
    Result
        Its `best` holds the parameters of the point that was chosen, or None if no point will do.

    Examples
    --------
    >>> import distsim
    >>> def day(rng, stock):
    ...     return {"sold_out": rng.poisson(10) > stock}
    >>> result = distsim.select_cheapest(
    ...     day,
    ...     sweep={"stock": [8, 11, 14, 17]},
    ...     require="mean(sold_out) <= 0.2",
    ...     tolerance=0.05,
    ...     seed=1,
    ...     workers=0,
    ... )
    >>> result.best
    {'stock': 14}
    """
    setup = decision_setup("select_cheapest", model, given_options(), "tolerance")
    comparisons, tolerances = checked_requirements(require, tolerance)
    assured = checked_assurance(assurance, is_uncertain=setup.uncertain is not None)
    compared = [requirement.statistic for requirement in requirements(comparisons)]
    statistics = list(dict.fromkeys(compared))
    setup = replace(
        setup,
        metrics=list(dict.fromkeys([*statistics, *(setup.metrics or ())])),
        decisive=statistics,
        cost=cost if isinstance(cost, str) else None,
        keep_samples=bool(setup.keep_samples),  # only on request
    )
    setup, recorded_constraints = within(setup, subject_to)
    inputs = None
    if setup.uncertain is not None:
        setup, inputs = with_uncertain_inputs(setup)
        if setup.cost:
            refuse_uncertain_cost(setup.cost, inputs.factors)
    costs = None if cost is None else checked_costs(cost, setup.whole_sweep)
    limits = moving_limits(comparisons, setup.whole_sweep)
    if limits:
        limited = [limit.metric for limit in limits.values()]
        setup = replace(
            setup,
            sweep=setup.whole_sweep.sweep,  # as it was read, since it may have been an iterator
            metrics=list(dict.fromkeys([*statistics, *limited, *(setup.metrics or ())])),
            decisive=[*statistics, *limited],
        )
    sampler, particulars = prepare_replications(
        setup,
        statistics,
        require=comparisons,
        tolerance=tolerances,
        cost=recorded_cost(cost),
        **recorded_constraints,
    )
    if len(statistics) > 1 and not np.iterable(tolerance):
        notes = notes_on_shared_tolerance(comparisons, tolerances[0])
        particulars = replace(particulars, notes=notes)
    if inputs:
        particulars = replace(particulars, options={**particulars.options, "assurance": assured})

        def rule_for(draws: Draws) -> Assurance:
            return Assurance(
                setup.target, comparisons, tolerances, costs, sampler=draws, assurance=assured
            )

        return run_with_draws("select_cheapest", setup, inputs, particulars, rule_for)
    rule = Threshold(setup.target, comparisons, tolerances, costs, limits)
    return run_study(setup, setup.study("select_cheapest", sampler, Mean(), rule, particulars))
