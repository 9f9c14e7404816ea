"""Kim and Nelson's fully sequential procedure, KN, for the least of several means."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from distsim.arrays import Floats


class Elimination:
    """Set up from the first stage, (alternative, replication), of normal observations.

    If the best is `indifference` ahead of all others, it survives with probability `confidence`.
    That also holds when the means are looked at only at some counts that were fixed in advance.
    """

    def __init__(self, first: Floats, indifference: float, confidence: float) -> None:
        count, df = len(first), first.shape[1] - 1
        h_squared = df * ((2 * (1 - confidence) / max(count - 1, 1)) ** (-2 / df) - 1)
        # Differences are formed pair by pair: from covariances, near ties would lose their digits.
        self.variances = np.array([(first - each).var(axis=1, ddof=1) for each in first])
        self._reach = h_squared * self.variances / (2 * indifference)
        self.indifference = indifference

    def survivors(self, alive: NDArray[np.int64], means: Floats, n: int) -> NDArray[np.bool_]:
        """Which of those `alive` stay in the race after `n` replications."""
        allowance = np.maximum(self._reach[np.ix_(alive, alive)] / n - self.indifference / 2, 0)
        lead = means[:, None] - means
        tied = (lead == 0) & (allowance == 0) & (alive[:, None] > alive)  # the earlier one stays
        return ~((lead > allowance) | tied).any(axis=1)
