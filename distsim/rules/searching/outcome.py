"""What a search has found. A result and a store hold it, so its fields are plain values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from distsim.util.grid import Label

# The verdicts on the point.
FOUND = "found"  # it won the race, and met any requirements there
UNPROVEN = "unproven"  # it seems to meet the requirements, but that could not be shown
REFUTED = "refuted"  # it passed in the race, and its final estimate shows that to be wrong
MISSES = "misses"  # no point seems to meet them, and it comes nearest
FLAT = "flat"  # no point differed from any other
NO_VALUE = "no value"  # no point gave an estimate
UNFINISHED = "unfinished"  # it is the best so far

HISTORY = "history"  # the name of the result's table
# The stages of the history.
SEARCH = "search"
RACE = "race"
CHECK = "check"  # a comparison of the best point with earlier ones, or with the start
CONFIRM = "confirm"


@dataclass(frozen=True)
class Outcome:
    """The point that a search has come to, and all that is known of it but its final estimate.

    Differences in the objective are in its own units, and positive where the point is the better.
    """

    verdict: str
    point: Mapping[str, Label]
    spent: int = 0  # replications
    tried: int = 0  # distinct points
    cost: float | None = None  # if the objective is one
    finalists: int = 0
    # By how much another finalist may be better, at most. It is None if that is not known.
    shortfall: float | None = None
    gain: Sequence[float] | None = None  # on the start: the estimate, and its two bounds
    late_gain: float | None = None  # in the second half of the search, if that is sure and large
    # By how much a finalist is better that may meet the requirements, but was not shown to.
    forgone: float | None = None
    forgone_point: Mapping[str, Label] = field(default_factory=dict)  # that finalist
    is_settled: bool = False  # whether the search ended because it had stopped improving
    on_bounds: Mapping[str, str] = field(default_factory=dict)  # "lower" or "upper", by parameter
    is_complete: bool = False  # whether it has all the guarantees that were asked for
    warnings: Sequence[str] = ()
    profiled: str = ""  # the objective or, if that is a cost, the tightest requirement's statistic
    # By parameter: its `values` near the point with the fitted `changes` in that statistic, and
    # the values `tried` there with the changes `seen`.
    profiles: Mapping[str, Mapping[str, Sequence[Any]]] = field(default_factory=dict)

    def meets(self, indifference: float) -> bool:
        """Return whether the search has settled, and no finalist is better by more than this."""
        return self.is_settled and self.shortfall is not None and self.shortfall <= indifference

    @property
    def is_chosen(self) -> bool:
        """Whether the point is put forward as the best, whatever else is guaranteed of it."""
        return self.verdict in (FOUND, FLAT, UNFINISHED)
