"""What a search needs beside its goal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from distsim.rules.searching.history import Entry
from distsim.rules.searching.trials import Costs
from distsim.search.search import Search
from distsim.search.space import Space
from distsim.util.arrays import Floats


class Course(NamedTuple):
    """A search so far, from which another study can go on."""

    search: Search
    entries: Sequence[Entry]
    point: Floats  # that seems best


@dataclass(frozen=True)
class Problem:
    """The space of a search, where it begins, and when it ends."""

    space: Space
    known: Floats  # allowed points, of which the first is any start and the next the middle
    has_start: bool
    costs: Costs | None  # if the objective is a cost
    fewest_rows: int  # from which all the statistics have a value
    budget: int | None  # rows
    indifference: float | None
    started: float  # by the monotonic clock
    max_time: float | None
    course: Course | None = None
