"""The pilot of `restart`, which chooses what the user left automatic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from distsim.adapters.splitting.main_trials import PILOT_STEPS, Plan
from distsim.estimators.mean import Mean
from distsim.estimators.rare_event import RareEvent
from distsim.execution.study import PILOT
from distsim.rules.rule import Rule
from distsim.rules.target import Target
from distsim.samplers.trials import MainTrials, PilotTrials
from distsim.studies.running.driver import Driver


def _pilot_rows(driver: Driver, plans: Sequence[Plan]) -> list[dict[str, float]]:
    """Run the pilot, and return its one row for each sweep point, by the names of its columns."""
    one_row = Rule(Target(replications=1))
    pilot = driver.setup.study(PILOT, PilotTrials(plans), Mean(), one_row)
    # The user's choice of metrics, timeout and skipping is meant for the main trials.
    pilot = replace(
        pilot,
        outputs=replace(pilot.outputs, metrics=None),
        settings=replace(pilot.settings, on_error="raise", timeout=None),
    )
    rows = []
    for state in driver.sample(pilot).states:
        values = state.estimate().value.ravel().tolist()
        rows.append(dict(zip(state.names, values, strict=True)))
    return rows


def piloted_estimator(driver: Driver, plans: Sequence[Plan]) -> RareEvent:
    """Return the estimator for each sweep point's plan, after a pilot has filled any gaps."""
    if not plans[0].has_gaps:
        return RareEvent(MainTrials(plans), [0.0] * len(plans))
    rows = _pilot_rows(driver, plans)
    filled = [plan.filled(row) for plan, row in zip(plans, rows, strict=True)]
    pilot_steps = [row.get(PILOT_STEPS, 0.0) for row in rows]
    return RareEvent(MainTrials(filled), pilot_steps)
