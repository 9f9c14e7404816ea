"""What a search is for, in plain values that a store can hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsim.expressions.requirements import requirements
from distsim.util.arrays import Floats


@dataclass(frozen=True)
class Goal:
    """An objective, and any requirements.

    Its *outputs* are the objective, signed so that less is better, and then the excess over each
    requirement's limit.
    """

    objective: str  # a metric, or what a cost is called
    is_cost: bool  # whether the objective is known from the parameters alone
    minimize: bool
    require: Sequence[str]  # one comparison each
    tolerances: Sequence[float]
    margins: Sequence[float] = ()  # by which to keep within each limit, if at all

    @cached_property
    def required(self) -> list[str]:
        """The statistic of each requirement."""
        return [requirement.statistic for requirement in requirements(self.require)]

    @cached_property
    def metrics(self) -> list[str]:
        """The metrics that must be estimated, each once."""
        objective = [] if self.is_cost else [self.objective]
        return list(dict.fromkeys([*objective, *self.required]))

    @cached_property
    def signs(self) -> Floats:
        """The factor that turns each output's statistic round, if more of it is better."""
        of_requirements = [requirement.sign for requirement in requirements(self.require)]
        return np.array([1.0 if self.minimize else -1.0, *of_requirements])

    @cached_property
    def limits(self) -> Floats:
        """What is taken from each output's statistic."""
        return np.array([0.0, *(requirement.limit for requirement in requirements(self.require))])

    def statistics(self, estimates: Floats, costs: Floats) -> Floats:
        """Return each output's statistic over (point, output), given the `metrics` by point."""
        by_metric = dict(zip(self.metrics, estimates, strict=True))
        objective = costs if self.is_cost else by_metric[self.objective]
        return np.column_stack([objective, *(by_metric[name] for name in self.required)])

    def outputs(self, statistics: Floats) -> Floats:
        """Return the outputs, given their statistics along the last axis."""
        margins = [0.0, *self.margins] if self.margins else 0.0
        return self.signs * (statistics - self.limits) + margins
