"""A study: its parts, and all else that turns rows into a result. A store holds it whole."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from distsim.estimators.estimate import Layout
from distsim.estimators.estimator import Estimator
from distsim.estimators.unfolding import Unfolding
from distsim.execution.scenario_table import ScenarioTable
from distsim.expressions.reduction import Reducer
from distsim.rules.candidates import Candidates
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.rule import Referee, Rule, Sweep
from distsim.samplers.sampler import Sampler
from distsim.util.arrays import Integers

PILOT = "pilot"  # the name of a study that prepares another, on other streams


@dataclass(frozen=True)
class Settings:
    """The options, shared by all kinds of study, that say how rows are computed and kept."""

    seed: int
    crn: bool = True
    on_error: str = "raise"
    timeout: float | None = None
    max_time: float | None = None
    keep_samples: bool = False
    interval: str = "auto"


@dataclass(frozen=True)
class Outputs:
    """Which of the model's outputs a study wants."""

    metrics: list[str] | None = None  # those that the user asked for, or None for all
    expected: Sequence[str] = ()  # metrics that count from the start, returned or not
    order: Sequence[str] = ()  # metrics that are shown first, even with no row
    extras: Sequence[str] = ()  # metrics that the model computes only on request
    keep: Sequence[str] | bool = ()  # the outputs that are kept whole, or True for all


@dataclass(frozen=True)
class Study:
    """All that decides a result, given the rows.

    Of the model and its parameters it has only names and labels, so a store can be read without
    them.
    """

    name: str  # of the function that made it
    sampler: Sampler
    estimator: Estimator[Any]
    rule: Rule
    model: str
    built_in: bool
    versions: dict[str, str]
    scenarios: ScenarioTable
    outputs: Outputs
    settings: Settings
    own_options: Mapping[str, object] = field(default_factory=dict)  # of that function, as given
    notes: Sequence[str] = ()
    unfolding: Unfolding | None = None  # if the user's sweep has more points than the model's
    warnings: Sequence[str] = ()  # that are known before it runs

    @cached_property
    def layout(self) -> Layout:
        """The shape of each sweep point's estimates."""
        return Layout(
            policies=self.scenarios.policy_count,
            group=self.sampler.group,
            confidence=self.rule.target.confidence,
            sequential=self.rule.sequential,
            interval=self.settings.interval,
            parts=math.prod(len(labels) for labels in self.sampler.parts.values()),
        )

    @cached_property
    def reducer(self) -> Reducer | None:
        """What is wanted of the model's arrays and tables, or None if only its numbers are."""
        formulas = list(self.estimator.formulas.values())
        if not formulas and not self.outputs.keep:
            return None
        points = range(self.scenarios.point_count)
        cuts = [self.checkpoints(point).counts for point in points]
        by_point = self.estimator.formulas_by_point
        return Reducer(formulas, self.outputs.keep, cuts, self.sampler.sketch_period, by_point)

    def checkpoints(self, point: int) -> Checkpoints:
        """Return the counts of rows at which a sweep point is judged."""
        counts = self.scenarios.counts.get(point)
        return Checkpoints(np.array(counts)) if counts else self.rule.checkpoints(point)

    def cuts_to_store(self, point: int) -> Integers:
        """Return the rows at which a stored sketch of a sweep point must end."""
        counts = self.scenarios.counts.get(point)
        return np.array(counts) if counts else self.rule.cuts_to_store(point)

    def referee(self, sweep: Sweep) -> Referee | None:
        """Return the rule's referee, if it has one. It chooses among the user's sweep points."""
        if self.unfolding:
            return Candidates.referee_of(self.rule, sweep, self.unfolding)
        return self.rule.referee(sweep)

    @property
    def suits_whole_points(self) -> bool:
        """Whether a worker can take a sweep point to its end, with no word from the driver."""
        if self.outputs.keep or self.settings.timeout or not self.sampler.rows_are_outputs:
            return False
        return self.rule.judges_alike and not self.rule.proposes_points

    def of_one_point(self) -> Study:
        """Return the study with only its first point, which is enough to judge any of them."""
        return replace(self, scenarios=self.scenarios.first_point(), unfolding=None)

    @property
    def skips(self) -> bool:
        """Whether a failed replication is left out, rather than ending the run."""
        return self.settings.on_error == "skip"

    def row_keys(self, first_point: int = 0, stop_point: int | None = None) -> list[str]:
        """Return the store's key of each copy of each scenario, at all or some of the points."""
        policies = self.layout.policies
        stop = None if stop_point is None else stop_point * policies
        suffixes = ["", *(f".{copy}" for copy in range(1, self.sampler.copies))]
        keys = self.scenarios.keys[first_point * policies : stop]
        return [key + suffix for key in keys for suffix in suffixes]

    def _metrics_as_given(self) -> list[str] | dict[str, str] | None:
        """Return the names of the metrics, or their texts by label if any has a label."""
        texts = {label: formula.text for label, formula in self.estimator.formulas.items()}
        if all(label == text for label, text in texts.items()):
            return self.outputs.metrics
        return {label: texts.get(label, label) for label in self.outputs.metrics or ()}

    @property
    def options(self) -> dict[str, object]:
        """The options of the call, as `Result.options` gives them."""
        settings = self.settings
        options: dict[str, object] = {
            "seed": settings.seed,
            "built_in": self.built_in,
            "params": self.scenarios.params,
            "sweep": self.scenarios.sweep,
            "swept": self.scenarios.swept,
            "policies": self.scenarios.policies,
            **asdict(self.rule.target),
            "metrics": self._metrics_as_given(),
            "crn": settings.crn,
            "on_error": settings.on_error,
            "timeout": settings.timeout,
            "max_time": settings.max_time,
            "keep_samples": settings.keep_samples,
        }
        if settings.interval != "auto":
            options["interval"] = settings.interval
        if self.outputs.keep:
            options["keep"] = self.outputs.keep
        if self.scenarios.fitted:
            options["fitted"] = self.scenarios.fitted
        options.update(self.own_options)
        return options
