"""What the studies of independent replications share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from distsim.errors import InputError
from distsim.estimators.controls import Controls
from distsim.estimators.mean import Mean
from distsim.execution.study import PILOT, Study
from distsim.results.result import Result
from distsim.rules.precision import rule_for
from distsim.rules.rule import Rule
from distsim.rules.target import Target
from distsim.samplers.replications import AntitheticPairs, Replications
from distsim.studies.arguments.controls import fixed_coefficients, known_means
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.driver import Driver, run_study
from distsim.util.grid import MOST, MOST_APART

PILOT_ROWS = 200


def replications(setup: Setup, needed: Sequence[str] = (), **own: object) -> dict[str, Any]:
    """A study's sampler, and what goes with it. Its method cannot do without `needed` metrics."""
    scenarios, adapter, named = setup.scenarios, setup.adapter, [*setup.target.named, *needed]
    adapter.check_replications()
    fields: dict[str, Any] = {"sampler": Replications(), "expected": named, "own": own}
    if theory := adapter.theory:
        fields |= {"expected": needed, "extras": setup.extras(theory, named, endless=False)}
        if scenarios.points <= MOST_APART:  # or else the formulas would take longer than the run
            means = scenarios.each(lambda at: theory.means(at, endless=False))
            fields["known"] = setup.known(means)
    if setup.antithetic:
        if not adapter.mirrors:
            raise InputError(
                f"{adapter.signature.name}() cannot be mirrored for antithetic=True: it must "
                "take rng, and draw from that. A seed or a global generator has no mirror image."
            )
        fields |= {"sampler": AntitheticPairs(), "own": {"antithetic": True, **own}}
    return fields


def estimate_means(name: str, setup: Setup) -> Result:
    rule = rule_for(setup.target)
    if setup.controls is None:
        if not (setup.entries.expressions or setup.keep or setup.timeout):
            setup = replace(setup, most_points=MOST)
        study = setup.study(name, estimator=Mean(), rule=rule, **replications(setup))
        return run_study(setup, study)
    known, asked = known_means(setup), [*(setup.metrics or ()), *setup.target.named]
    setup = replace(
        setup, plain=dict.fromkeys(asked, "controls are for the mean of one number a replication.")
    )
    controls = Controls(known, asked, fixed_coefficients(setup.coefficient, [*known]))
    fields = replications(setup, [*known], controls=[*known], coefficient=setup.coefficient)

    def planned(driver: Driver) -> Study:
        estimator = controls
        if setup.coefficient == "pilot":
            count = Rule(Target(replications=PILOT_ROWS))
            pilot = setup.study(PILOT, estimator=controls, rule=count, keep_samples=False, **fields)
            states = [getattr(each, "inner", each) for each in driver.sample(pilot).states]
            estimator = replace(controls, pilot=controls.fitted(states))
        return setup.study(name, estimator=estimator, rule=rule, **fields)

    with Driver(setup) as driver:
        return driver.run_planned(planned)
