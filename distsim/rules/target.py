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
        """The most replications that a point may get."""
        if self.replications:
            return self.replications
        if self.max_replications:
            return self.max_replications
        return max(BUDGET, self.min_replications or 0)

    @property
    def floor(self) -> int:
        """The fewest replications at which a point may stop."""
        if self.replications:
            return self.replications
        if self.min_replications:
            return self.min_replications
        return min(FLOOR, self.budget)

    @property
    def named(self) -> list[str]:
        """The metrics that have a tolerance of their own."""
        names: list[str] = []
        for tolerance in (self.rtol, self.atol):
            if isinstance(tolerance, Mapping):
                names.extend(tolerance)
        return list(dict.fromkeys(names))

    def of(self, metric: str) -> tuple[float, float]:
        """Return a metric's rtol and atol, each 0 if it has none."""
        return _tolerance_of(metric, self.rtol), _tolerance_of(metric, self.atol)


def _tolerance_of(metric: str, tolerance: Tolerance) -> float:
    """Return a metric's tolerance, or 0, from one for all metrics or a mapping by name."""
    if isinstance(tolerance, Mapping):
        return tolerance.get(metric, 0.0)
    return tolerance or 0.0
