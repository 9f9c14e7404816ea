"""The precision that the user asks for, and the counts that bound the run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

FLOOR = 80  # an outcome of probability 5% has then appeared in 98% of runs
BUDGET = 100_000_000

Tolerance = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Target:
    """A fixed count of `replications`, or tolerances with a floor and a budget."""

    rtol: Tolerance = None
    atol: Tolerance = None
    confidence: float = 0.95
    replications: int | None = None
    min_replications: int | None = None
    max_replications: int | None = None

    @property
    def has_tolerance(self) -> bool:
        return self.rtol is not None or self.atol is not None

    @property
    def budget(self) -> int:
        return self.replications or self.max_replications or max(BUDGET, self.min_replications or 0)

    @property
    def floor(self) -> int:
        return self.replications or self.min_replications or min(FLOOR, self.budget)

    @property
    def named(self) -> list[str]:
        """The metrics that have a tolerance of their own."""
        mappings = [each for each in (self.rtol, self.atol) if isinstance(each, Mapping)]
        return list(dict.fromkeys(name for mapping in mappings for name in mapping))

    def of(self, metric: str) -> tuple[float, float]:
        """Its rtol and atol, each 0 if it has none."""

        def one(tolerance: Tolerance) -> float:
            return (
                tolerance.get(metric, 0.0) if isinstance(tolerance, Mapping) else tolerance or 0.0
            )

        return one(self.rtol), one(self.atol)
