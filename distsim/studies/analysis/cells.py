"""The cells of an analysis's tables, and what fills them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from distsim.results.result import Result
from distsim.studies.analysis.samples import Sample
from distsim.util.arrays import Arrays


class Position(NamedTuple):
    """Which estimate a cell holds: a metric in a scenario, or its difference from a baseline."""

    metric: int
    scenario: int  # the scenarios of one sweep point lie together, one for each policy
    baseline: int | None = None  # the scenario of the first policy at the same point


@dataclass(frozen=True)
class Cell:
    """One estimate with its interval. What the data do not give is NaN."""

    n: int  # the replications, or the batches of a series
    observations: int  # the values that it rests on, with a series' warm-up
    confidence: float
    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    half_width: float = math.nan
    stderr: float = math.nan
    warmup: float = math.nan
    variance_ratio: float = math.nan  # of a difference: what pairing has gained
    is_proportion: bool = False  # whether the interval is one for values that are all 0 or 1
    is_trusted: bool = True  # False if, say, a series has not settled
    complaints: Sequence[str] = ()  # warnings that arose in making the interval


class Estimates(Protocol):
    """Estimates a file's metrics: the means of its columns, or expressions over them."""

    metrics: list[str]
    scenario_count: int
    policy_count: int  # 1 if nothing is compared

    def samples(self, position: Position) -> list[Sample]:
        """Return the values that a position's estimate rests on: a sample for each statistic."""

    def cell(self, position: Position, samples: list[Sample], confidence: float) -> Cell:
        """Return the estimate at a position, given its samples."""

    def result(self, summary: Arrays, differences: Arrays | None, warnings: list[str]) -> Result:
        """Return the result that has these finished tables and warnings."""
