"""Rows of regeneration cycles from a user's process."""

from __future__ import annotations

from typing import Any

from distsim import marks
from distsim.execution.model.observing import process_of
from distsim.execution.model.wrapping import Wrapper
from distsim.streams import Stream

GROUP = 1000  # the fewest observations in a row: single cycles would be too many, and too skewed
LONGEST_CYCLE = 1_000_000


class CycleGroups(Wrapper):
    def __call__(self, rng: Stream, seed: int, **params: Any) -> dict[str, Any]:
        process = process_of(self.build(rng, seed, params))
        process.until(0, LONGEST_CYCLE)
        discarded, begun = process.observed, process.cycles
        row: dict[str, Any] = process.until(discarded + GROUP, LONGEST_CYCLE)
        row[marks.CYCLES], row[marks.DISCARDED] = process.cycles - begun, discarded
        row[marks.OBSERVED] = process.observed - discarded
        return row | dict.fromkeys(process.left_out, "")
