"""Makes scenarios of the sweep points that a rule proposes, as the user's own were made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from distsim.execution.points import Points
from distsim.execution.scenario_table import KeyedPoint
from distsim.execution.study import PILOT, Study
from distsim.execution.workers.added_points import ScenarioRecipe
from distsim.rules.rule import Proposal
from distsim.studies.arguments.headers import SCENARIO
from distsim.studies.arguments.scenario_texts import key_of
from distsim.studies.arguments.setup import Setup
from distsim.util.grid import with_objects


def keyed_points(setup: Setup, study: Study, proposals: Sequence[Proposal]) -> list[KeyedPoint]:
    """Check proposed points against the model, and return them with their keys and streams."""
    needs_no_look = setup.crn and not (setup.store or setup.scenarios.has_paths or setup.policies)
    if needs_no_look and study.name != PILOT:  # for speed
        return [KeyedPoint(proposal, keys=[""], scopes=[""]) for proposal in proposals]
    sweep = [with_objects(proposal.values, setup.objects) for proposal in proposals]
    scenarios = replace(setup, sweep=sweep, origin=setup).scenarios
    keys_by_point = scenarios.by_point(setup.keys_of_added(study, scenarios))
    suffix = PILOT if study.name == PILOT else ""
    scopes_by_point = scenarios.by_point([scenario.scope + suffix for scenario in scenarios.all])
    points = []
    for proposal, keys, scopes in zip(proposals, keys_by_point, scopes_by_point, strict=True):
        if setup.store and proposal.seed is not None:
            keys = [key_of(f"{key} {proposal.seed}") for key in keys]
        points.append(KeyedPoint(proposal, keys, scopes))
    return points


def recipe_for(setup: Setup, study: Study) -> ScenarioRecipe:
    """Return what a worker needs to make an added point's scenarios."""
    scenarios = setup.scenarios
    return ScenarioRecipe(
        common=scenarios.common,
        policies=list(scenarios.policies.values()) or [{}],
        resolved=scenarios.signature.resolved if scenarios.has_paths else dict,
        sampler=study.sampler,
        seed=study.settings.seed,
        objects=setup.objects,
    )


def with_added_points(setup: Setup, points: Points) -> Setup:
    """Return the setup as if the user had listed the added points too."""
    if not points.added:
        return setup
    listed = setup.scenarios.axes[SCENARIO].params
    added = [with_objects(point.proposal.values, setup.objects) for point in points.added.values()]
    return replace(setup, sweep=[*listed, *added])
