"""The counts of rows at which finalists are read: 1 to 8, and then four to each doubling."""

from __future__ import annotations

import numpy as np

from distsim.util.arrays import Integers

_DOUBLINGS = 29  # so that the last is below the most replications that a seed has streams for

COUNTS: Integers = np.concatenate(
    [np.arange(1, 4), np.outer(2 ** np.arange(_DOUBLINGS + 1), np.arange(4, 8)).ravel()]
)


def count_within(rows: float) -> int:
    """Return the largest count that is not above `rows`, or 0."""
    index = COUNTS.searchsorted(rows, side="right")
    return int(COUNTS[index - 1]) if index else 0
