"""Runs an optimisation: its search as one study, and then the confirmation of its point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from distsim.errors import InputError
from distsim.estimators.mean import Mean
from distsim.execution.monitoring.names import NoBareNumber
from distsim.execution.study import Study
from distsim.results.result import Result
from distsim.rules.searching.confirmation import Confirmation
from distsim.rules.searching.problem import Problem
from distsim.rules.searching.referee import SearchReferee
from distsim.rules.searching.rule import Optimisation
from distsim.samplers.sampler import Sampler
from distsim.studies.arguments.setup import Particulars, Setup
from distsim.studies.arguments.space import ParameterSpace
from distsim.studies.running.driver import Driver
from distsim.studies.running.replications import prepare_replications

STUDY = "optimize"


@dataclass(frozen=True)
class Plan:
    """The studies of one call of `optimize`. Its setup lists some allowed points."""

    setup: Setup
    rule: Optimisation
    parameters: ParameterSpace
    particulars: Particulars  # with the options and the notes that each study records

    @property
    def problem(self) -> Problem:
        assert self.rule.problem
        return self.rule.problem

    @property
    def searching(self) -> Setup:
        """The setup that estimates only what the goal needs, and keeps nothing else of a point."""
        setup = self.setup
        metrics = self.rule.goal.metrics
        return replace(
            setup, metrics=metrics, decisive=metrics, keep=(), keep_samples=False, origin=setup
        )

    def confirming(self, confirmation: Confirmation) -> Setup:
        """Return the setup for the final estimate."""
        setup = self.setup
        metrics = self.rule.goal.metrics
        return replace(
            setup,
            params={**(setup.params or {}), **self.parameters.params(confirmation.outcome.point)},
            sweep=None,
            metrics=setup.metrics and list(dict.fromkeys([*metrics, *setup.metrics])),
            decisive=metrics,
            target=confirmation.target,
            interval="willink",
            origin=setup,
        )

    def rows_for_search(self, budget: int) -> int:
        """Return the rows that its first search may plan with, out of so many in all."""
        return budget

    def prepared(self, setup: Setup) -> tuple[Sampler, Particulars]:
        """Return the sampler of plain rows for a setup, and what its study records."""
        goal = self.rule.goal
        options = {**self.particulars.options, "metric": None if goal.is_cost else goal.objective}
        sampler, particulars = prepare_replications(setup, goal.metrics, **options)
        return sampler, replace(particulars, notes=self.particulars.notes)

    def _study(self, setup: Setup, rule: Optimisation | Confirmation) -> Study:
        sampler, particulars = self.prepared(setup)
        study = setup.study(STUDY, sampler, Mean(), rule, particulars)
        if study.unfolding:
            raise InputError(
                "optimize cannot vary a parameter that is an option of a statistic, as p is in "
                "quantile(waits, p). Fix it in params."
            )
        return study

    def search(self, driver: Driver, rule: Optimisation) -> SearchReferee:
        """Run a search, and return its referee."""
        setup = self.searching
        driver.go_on_with(setup)
        referee = driver.sample(self._study(setup, rule)).referee
        assert isinstance(referee, SearchReferee)
        return referee

    def last_study(self, driver: Driver) -> Study:
        """Run the search, and return the study that confirms its point."""
        confirmation = self.search(driver, self.rule).sequel()
        setup = self.confirming(confirmation)
        driver.go_on_with(setup)
        return self._study(setup, confirmation)


def run_search(plan: Plan, warnings: Sequence[str], *, has_metric: bool) -> Result:
    """Run an optimisation after some warnings, and return its result.

    Unless the user `has_metric` given, the objective may be the model's only output.
    """
    with Driver(plan.setup) as driver:
        for warning in warnings:
            driver.warnings.say(warning)
        try:
            return driver.run_planned(plan.last_study)
        except NoBareNumber as error:
            if has_metric or plan.setup.metrics or len(error.named) > 1:
                raise InputError(str(error)) from None
            (only_output,) = error.named
        rule = replace(plan.rule, goal=replace(plan.rule.goal, objective=only_output))
        return driver.run_planned(replace(plan, rule=rule).last_study)
