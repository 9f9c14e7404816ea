"""Runs an optimisation: its search as one study, and then the confirmation of its point."""

from __future__ import annotations

from dataclasses import replace

from distsim.errors import InputError
from distsim.estimators.mean import Mean
from distsim.execution.monitoring.names import NoBareNumber
from distsim.execution.study import Study
from distsim.results.result import Result
from distsim.rules.searching.confirmation import Confirmation
from distsim.rules.searching.referee import SearchReferee
from distsim.rules.searching.rule import Optimisation
from distsim.studies.arguments.setup import Particulars, Setup
from distsim.studies.arguments.space import ParameterSpace
from distsim.studies.running.driver import Driver
from distsim.studies.running.replications import prepare_replications

STUDY = "optimize"


def _study(setup: Setup, rule: Optimisation | Confirmation, particulars: Particulars) -> Study:
    """Return the study with this rule, which records the options and notes of `particulars`."""
    goal = rule.goal
    options = {**particulars.options, "metric": None if goal.is_cost else goal.objective}
    sampler, prepared = prepare_replications(setup, goal.metrics, **options)
    study = setup.study(STUDY, sampler, Mean(), rule, replace(prepared, notes=particulars.notes))
    if study.unfolding:
        raise InputError(
            "optimize cannot vary a parameter that is an option of a statistic, as p is in "
            "quantile(waits, p). Fix it in params."
        )
    return study


def _planned(
    driver: Driver,
    setup: Setup,
    rule: Optimisation,
    parameters: ParameterSpace,
    particulars: Particulars,
) -> Study:
    """Run the search, and return the study that confirms its point."""
    metrics = rule.goal.metrics
    # The search estimates only what it needs, and keeps nothing of a point but its estimates.
    searching = replace(
        setup, metrics=metrics, decisive=metrics, keep=(), keep_samples=False, origin=setup
    )
    driver.go_on_with(searching)
    referee = driver.sample(_study(searching, rule, particulars)).referee
    assert isinstance(referee, SearchReferee)
    confirmation = referee.sequel()
    shown = setup.metrics and list(dict.fromkeys([*metrics, *setup.metrics]))
    confirming = replace(
        setup,
        params={**(setup.params or {}), **parameters.params(confirmation.outcome.point)},
        sweep=None,
        metrics=shown,
        decisive=metrics,
        target=confirmation.target,
        interval="willink",
        origin=setup,
    )
    driver.go_on_with(confirming)
    return _study(confirming, confirmation, particulars)


def run_search(
    setup: Setup,
    rule: Optimisation,
    parameters: ParameterSpace,
    particulars: Particulars,
    *,
    has_metric: bool,
) -> Result:
    """Run an optimisation, whose setup lists some allowed points, and return its result.

    Unless the user `has_metric` given, the objective may be the model's only output.
    """
    with Driver(setup) as driver:
        try:
            return driver.run_planned(
                lambda driver: _planned(driver, setup, rule, parameters, particulars)
            )
        except NoBareNumber as error:
            if has_metric or setup.metrics or len(error.named) > 1:
                raise InputError(str(error)) from None
            (only_output,) = error.named
        rule = replace(rule, goal=replace(rule.goal, objective=only_output))
        return driver.run_planned(
            lambda driver: _planned(driver, setup, rule, parameters, particulars)
        )
