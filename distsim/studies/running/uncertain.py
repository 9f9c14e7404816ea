"""What the studies share when their inputs are uncertain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from distsim.estimators.uncertain.estimator import RealSystem
from distsim.execution.study import Study
from distsim.results.result import Result
from distsim.rules.rule import Rule
from distsim.samplers.draws import Draws
from distsim.studies.arguments.setup import Particulars, Setup
from distsim.studies.arguments.uncertain import Inputs, sampler_for
from distsim.studies.running.driver import Driver


def study_with_draws(
    name: str,
    setup: Setup,
    inputs: Inputs,
    particulars: Particulars,
    rule_for: Callable[[Draws], Rule],
) -> Study:
    """Return the study of this name on draws of its inputs, with a rule for their sampler."""
    sampler = sampler_for(setup, inputs)
    options = {
        **particulars.options,
        "uncertain": {name: factor.label for name, factor in inputs.factors.items()},
        "estimate_at": "fitted inputs" if inputs.are_fitted else "mean over inputs",
    }
    notes = [*particulars.notes, *inputs.notes]
    # Theory knows the means only for inputs that are exact.
    particulars = replace(particulars, options=options, known={}, notes=notes)
    estimator = RealSystem(sampler, at_centre=inputs.are_fitted)
    return setup.study(name, sampler, estimator, rule_for(sampler), particulars)


def run_with_draws(
    name: str,
    setup: Setup,
    inputs: Inputs,
    particulars: Particulars,
    rule_for: Callable[[Draws], Rule],
) -> Result:
    """Run the study that `study_with_draws` makes, and return its result."""
    study = study_with_draws(name, setup, inputs, particulars, rule_for)
    with Driver(setup) as driver:
        for warning in inputs.warnings:
            driver.warnings.say(warning)
        return driver.run(study)
