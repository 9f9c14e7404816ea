"""What the studies of independent replications share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from distsim.errors import InputError
from distsim.estimators.controls import Controls
from distsim.estimators.mean import Mean
from distsim.estimators.scramblings import ScrambledMean
from distsim.execution.study import PILOT, Study
from distsim.results.result import Result
from distsim.rules.doubling import doubling_rule_for
from distsim.rules.draws import rule_for_draws
from distsim.rules.precision import rule_for
from distsim.rules.rule import Rule
from distsim.rules.target import Target
from distsim.samplers.quasi import QuasiReplications
from distsim.samplers.replications import AntitheticPairs, Replications
from distsim.samplers.sampler import Sampler
from distsim.studies.arguments.controls import fixed_coefficients, known_means
from distsim.studies.arguments.quasi import check_qmc
from distsim.studies.arguments.setup import Particulars, Setup
from distsim.studies.arguments.uncertain import with_uncertain_inputs
from distsim.studies.running.driver import Driver, run_study
from distsim.studies.running.uncertain import run_with_draws
from distsim.util.grid import MOST_POINTS, MOST_SEPARATE_POINTS

PILOT_ROWS = 200


def prepare_replications(
    setup: Setup, needed: Sequence[str] = (), **own_options: object
) -> tuple[Sampler, Particulars]:
    """Return the sampler of a study of replications, and what is known before it runs.

    The study's method cannot do without the `needed` metrics.
    """
    scenarios = setup.scenarios
    adapter = setup.adapter
    theory = adapter.theory
    named = [*setup.target.named, *needed]
    adapter.check_replications()
    particulars = Particulars(own_options, expected=named)
    if theory:
        extras = setup.extra_metrics(theory, named, endless=False)
        particulars = Particulars(own_options, expected=needed, extras=extras)
        if (
            scenarios.point_count <= MOST_SEPARATE_POINTS
        ):  # or else the formulas would take longer than the run
            means = scenarios.evaluate(lambda params: theory.means(params, endless=False))
            particulars = replace(particulars, known=setup.known_means(means))
    if not setup.antithetic:
        return Replications(), particulars
    if not adapter.draws_from_rng:
        raise InputError(
            f"{adapter.signature.name}() cannot be mirrored for antithetic=True: it must "
            "take rng, and draw from that. A seed or a global generator has no mirror image."
        )
    return AntitheticPairs(), replace(particulars, options={"antithetic": True, **own_options})


def estimate_means(name: str, setup: Setup) -> Result:
    """Run the study of `run` or `compare`, whose name this is, and return its result."""
    if setup.uncertain is not None:
        setup, inputs = with_uncertain_inputs(setup)
        _, particulars = prepare_replications(setup)
        rule_for_sampler = partial(rule_for_draws, target=setup.target)
        return run_with_draws(name, setup, inputs, particulars, rule_for_sampler)
    if setup.qmc:
        return _estimate_with_qmc(name, setup)
    if setup.controls is not None:
        return _estimate_with_controls(name, setup)
    rule = rule_for(setup.target)
    if not (setup.metric_entries.expressions or setup.keep or setup.timeout):
        setup = replace(setup, most_points=MOST_POINTS)
    sampler, particulars = prepare_replications(setup)
    return run_study(setup, setup.study(name, sampler, Mean(), rule, particulars))


def _estimate_with_qmc(name: str, setup: Setup) -> Result:
    """Do `estimate_means` by quasi-Monte Carlo."""
    check_qmc(setup.adapter, antithetic=setup.antithetic, controls=setup.controls is not None)
    _, particulars = prepare_replications(setup, qmc=True)
    sampler = QuasiReplications(list(setup.adapter.listed_streams()))
    rule = doubling_rule_for(setup.target)
    return run_study(setup, setup.study(name, sampler, ScrambledMean(), rule, particulars))


def _estimate_with_controls(name: str, setup: Setup) -> Result:
    """Do `estimate_means` with control variates, whose coefficients a pilot may fit first."""
    rule = rule_for(setup.target)
    control_means = known_means(setup)
    control_names = list(control_means)
    asked = [*(setup.metrics or ()), *setup.target.named]
    why_plain = "controls are for the mean of one number a replication."
    setup = replace(setup, plain=dict.fromkeys(asked, why_plain))
    controls = Controls(control_means, asked, fixed_coefficients(setup.coefficient, control_names))
    sampler, particulars = prepare_replications(
        setup, control_names, controls=control_names, coefficient=setup.coefficient
    )

    def planned(driver: Driver) -> Study:
        estimator = controls
        if setup.coefficient == "pilot":
            fixed_count = Rule(Target(replications=PILOT_ROWS))
            pilot = setup.study(PILOT, sampler, controls, fixed_count, particulars)
            pilot = replace(pilot, settings=replace(pilot.settings, keep_samples=False))
            states = [getattr(state, "inner", state) for state in driver.sample(pilot).states]
            estimator = replace(controls, pilot=controls.fitted(states))
        return setup.study(name, sampler, estimator, rule, particulars)

    with Driver(setup) as driver:
        return driver.run_planned(planned)
