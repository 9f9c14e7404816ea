"""What a search needs beside its goal, and how it divides what it may spend."""

from __future__ import annotations

from dataclasses import dataclass

from distsim.rules.searching.trials import Costs
from distsim.rules.target import FLOOR
from distsim.search.space import Space
from distsim.util.arrays import Floats

_RACE = 0.05  # of a budget
_RACE_WITH_REQUIREMENTS = 0.27
_CHECK = 0.015  # for each point that the winner is compared with, and for the winner
_FEWEST_CHECKED = 4
_CHECKED_POINTS = 3
_CONFIRMATION = 0.06
_MOST_FOR_FLOOR = 0.12  # the share that a small budget gives up, to confirm with `FLOOR` rows
_FEWEST_RACED = 10


@dataclass(frozen=True)
class Shares:
    """The rows of a budget that are set aside for what follows the search."""

    race: int
    check: int  # for each point
    confirmation: int
    search: int

    @classmethod
    def of(cls, rows: float, *, has_requirements: bool, is_cost: bool) -> Shares:
        """Divide a budget of so many rows. A cost is exact, and so needs no check."""
        race = max(
            int(rows * (_RACE_WITH_REQUIREMENTS if has_requirements else _RACE)), _FEWEST_RACED
        )
        check = 0 if is_cost else max(int(rows * _CHECK), _FEWEST_CHECKED)
        confirmation = int(max(rows * _CONFIRMATION, min(FLOOR, rows * _MOST_FOR_FLOOR)))
        search = int(rows) - race - _CHECKED_POINTS * check - confirmation
        return cls(race, check, confirmation, search)


@dataclass(frozen=True)
class Problem:
    """The space of a search, where it begins, and when it ends."""

    space: Space
    known: Floats  # allowed points, of which the first is any start and the next the middle
    has_start: bool
    costs: Costs | None  # if the objective is a cost
    fewest_rows: int  # from which all the statistics have a value
    budget: int  # rows
    has_budget: bool  # whether the user gave it
    indifference: float | None
    started: float  # by the monotonic clock
    max_time: float | None
