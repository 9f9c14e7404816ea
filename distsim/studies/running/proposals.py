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
from distsim.studies.arguments.setup import Setup


def keyed_points(setup: Setup, study: Study, proposals: Sequence[Proposal]) -> list[KeyedPoint]:
    """Check proposed points against the model, and return them with their keys and streams."""
    scenarios = replace(setup, sweep=[dict(values) for values in proposals]).scenarios
    keys = setup.keys_of_added(study, scenarios)
    suffix = PILOT if study.name == PILOT else ""
    scopes = [scenario.scope + suffix for scenario in scenarios.all]
    by_point = zip(proposals, scenarios.by_point(keys), scenarios.by_point(scopes), strict=True)
    return [KeyedPoint(dict(values), keys, scopes) for values, keys, scopes in by_point]


def recipe_for(setup: Setup, study: Study) -> ScenarioRecipe:
    """Return what a worker needs to make an added point's scenarios."""
    scenarios = setup.scenarios
    return ScenarioRecipe(
        common=scenarios.common,
        policies=list(scenarios.policies.values()) or [{}],
        resolved=scenarios.signature.resolved if scenarios.has_paths else dict,
        sampler=study.sampler,
        seed=study.settings.seed,
    )


def with_added_points(setup: Setup, points: Points) -> Setup:
    """Return the setup as if the user had listed the added points too."""
    if not points.added:
        return setup
    listed = setup.scenarios.axes[SCENARIO].params
    added = [point.values for point in points.added.values()]
    return replace(setup, sweep=[*listed, *added])
