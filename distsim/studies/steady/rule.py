"""The stopping rule of a steady-state study, which must also allow for there being none."""

from __future__ import annotations

from dataclasses import dataclass

from distsim.stats.stopping import Rule, Status

# Observations at a sweep point, for a model in Python and for a built-in one: how many an estimate
# that has not settled, has not varied or is near zero may take, and how many any may.
PATIENCE = 5_000_000, 1_000_000_000
BUDGET = 1_000_000_000, 100_000_000_000
FLOOR = 10_240


@dataclass(frozen=True)
class LongRule(Rule):
    """Its counts are observations."""

    most: int = 0
    tolerated: int = 0

    @property
    def budget(self) -> int:
        return self.most

    @property
    def least(self) -> int:
        return 2

    def patience(self, status: Status) -> int:
        return self.most if status == Status.WIDE else self.tolerated
