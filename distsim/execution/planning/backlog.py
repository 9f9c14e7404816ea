"""How much work is left in the blocks that are in flight."""

from __future__ import annotations

from collections.abc import Hashable

from distsim.rows import Block


def _name_of(block: Block) -> Hashable:
    """Return what tells a block from all others in flight: its points, or else its first row."""
    if block.whole:
        return block.whole.points
    return block.spans[0].scenario, block.spans[0].start


class Backlog:
    """Knows when the blocks in flight should end. Times are readings of the planner's clock."""

    def __init__(self) -> None:
        self._ends: dict[Hashable, float] = {}
        self._sum_of_ends = 0.0  # so that no question takes longer on a large cluster

    def add(self, block: Block, end: float) -> None:
        """Note that a block has gone out, and should end at this time."""
        self._ends[_name_of(block)] = end
        self._sum_of_ends += end

    def remove(self, block: Block) -> None:
        """Note that a block has come back."""
        self._sum_of_ends -= self._ends.pop(_name_of(block), 0.0)

    def seconds_left(self, now: float) -> float:
        """Return the seconds that they all need yet. One that is overdue counts as negative."""
        return self._sum_of_ends - now * len(self._ends)
