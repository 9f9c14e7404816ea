"""Many sweep points that a worker has taken to their ends together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsim.estimators.state import CohortState
from distsim.execution.points.intake import Intake
from distsim.execution.points.point import Point
from distsim.util import grid
from distsim.util.arrays import Floats


class Outcome(NamedTuple):
    """What is left of consecutive sweep points that have ended together."""

    state: CohortState
    returned: Sequence[str] = ()  # every metric that the model returned there
    counters: Sequence[str] = ()  # those that only number the replications
    samples: Floats | None = None  # over (metric, point, policy, observation)


class Cohort(Point):
    """Stands for all the points of an outcome. Its `n` is the largest of theirs."""

    def __init__(self, intake: Intake, outcome: Outcome) -> None:
        super().__init__(intake, outcome.state.point)
        self.state = outcome.state
        self.names = outcome.state.names
        self.counters = outcome.counters
        self.size = len(self.state.counts)
        self._used = int(np.sum(self.state.counts))
        self.finished = self._used > 0
        self.first_seen = {name: (0, 0, column) for column, name in enumerate(outcome.returned)}
        if outcome.samples is not None and intake.keep_samples:
            self.samples = [outcome.samples]
        intake.returned.update(dict.fromkeys(outcome.returned))

    @property
    def used(self) -> int:
        """The rows that all its points together have used."""
        return self._used

    def samples_at(self, number: int) -> Floats | None:
        """Return the samples of one of its points, or None if they were not kept."""
        if not self.samples:
            return None
        offset = number - self.number
        return self.samples[0][:, offset, :, : self.state.counts[offset]]

    def finished_rows(self, most: int) -> dict[int, int]:
        """Return how many rows each scenario has, for at most so many, spread over its points."""
        per_point = len(self.scenarios)
        counts = {}
        for offset in grid.spread(self.size * per_point, most):
            counts[self.scenarios.start + offset] = int(self.state.counts[offset // per_point])
        return counts
