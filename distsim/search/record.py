"""What has been seen of each point that a search has come back to.

Whole values soon repeat. Where an output is steep between them, their own estimates then say more
than a smooth surface does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distsim.search.batches import Measured
from distsim.util.arrays import Floats, Integers

_FEWEST_ROUNDS = 3
_FEWEST_ROWS = 40


def front(objectives: Floats, excesses: Floats) -> Integers:
    """Return the points that no other beats in both, from the best objective to the safest."""
    order = np.lexsort([excesses, objectives])
    least_before = np.minimum.accumulate([np.inf, *excesses[order]])[:-1]
    return order[excesses[order] < least_before]


@dataclass
class _Visits:
    point: Floats
    totals: Floats  # of each output, over all the rows
    rows: int = 0
    rounds: int = 0


class Record:
    """Pools each point's estimates over the rounds."""

    def __init__(self) -> None:
        self._visits: dict[bytes, _Visits] = {}

    def see(self, measured: Measured) -> None:
        """Add one round. A point that stands in it twice has had the same streams both times."""
        valid = measured.part(measured.valid)
        longest = {valid.points[index].tobytes(): index for index in valid.rows.argsort()}
        for key, index in longest.items():
            nothing = np.zeros(valid.values.shape[1])
            visits = self._visits.setdefault(key, _Visits(valid.points[index], nothing))
            visits.totals += valid.rows[index] * valid.values[index]
            visits.rows += int(valid.rows[index])
            visits.rounds += 1

    def tighten(self, margins: Floats) -> None:
        """Add these margins to every excess that it has seen."""
        for visits in self._visits.values():
            visits.totals[1:] += visits.rows * margins

    def best_within(self, tolerances: Floats, count: int) -> list[Floats]:
        """Return up to so many well-known points that seem to meet the requirements.

        The first has the best objective, and each later one is further within the limits.
        """
        known = [
            visits
            for visits in self._visits.values()
            if visits.rounds >= _FEWEST_ROUNDS and visits.rows >= _FEWEST_ROWS
        ]
        if not known:
            return []
        outputs = np.array([visits.totals / visits.rows for visits in known])
        excesses = (outputs[:, 1:] / tolerances).max(axis=1)
        within = [index for index in front(outputs[:, 0], excesses) if excesses[index] <= 1]
        return [known[index].point for index in within[:count]]
