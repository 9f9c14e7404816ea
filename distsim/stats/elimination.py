"""Kim and Nelson's fully sequential procedure, KN, for the least of several means."""

from __future__ import annotations

import numpy as np

from distsim.util.arrays import Floats, Integers, Mask


class Elimination:
    """Decides which alternatives stay in the race for the least mean.

    It is set up from a first stage of normal observations, over (alternative, replication).
    If the best is `indifference` ahead of all others, it survives with probability `confidence`.
    That also holds when the means are looked at only at some counts that were fixed in advance.
    """

    def __init__(self, first_stage: Floats, indifference: float, confidence: float) -> None:
        alternatives, replications = first_stage.shape
        df = replications - 1
        rivals = max(alternatives - 1, 1)
        h_squared = df * ((2 * (1 - confidence) / rivals) ** (-2 / df) - 1)  # KN's constant h²
        # Differences are formed pair by pair: from covariances, near ties would lose their digits.
        self.variances = np.array(
            [(first_stage - alternative).var(axis=1, ddof=1) for alternative in first_stage]
        )
        # How far one sum may trail another at the start. It shrinks with each replication.
        self._initial_allowance = h_squared * self.variances / (2 * indifference)
        self.indifference = indifference

    def survivors(self, alive: Integers, means: Floats, n: int) -> Mask:
        """Return which of those `alive` stay in the race, given their means of `n` replications."""
        initial_allowance = self._initial_allowance[np.ix_(alive, alive)]
        allowance = np.maximum(initial_allowance / n - self.indifference / 2, 0)
        behind_by = means[:, None] - means
        beaten = behind_by > allowance
        tied = (behind_by == 0) & (allowance == 0)
        loses_tie = tied & (alive[:, None] > alive)  # the earlier one stays
        return ~(beaten | loses_tie).any(axis=1)
