"""The standard deviation."""

from __future__ import annotations

import numpy as np

from distsim.expressions.linear import Linear
from distsim.expressions.statistics.statistic import Observations, Statistic
from distsim.expressions.terms import SQUARES, SUM, Term


class StandardDeviation(Statistic):
    """`std(x)`."""

    symbol = "std"
    needs_many_rows = True

    def terms(self) -> list[Term]:
        return [Term(SUM, self.argument), Term(SQUARES, self.argument)]

    def linearize(self, observations: Observations) -> Linear:
        """Return each policy's standard deviation, and each group's influence on it.

        The sums are over (policy, group), about an origin that is near the mean.
        """
        sums = observations.sums(self.terms()[0])
        used = observations.used  # the groups past any warm-up
        count = sums.total(sums.count, used)
        mean_from_origin = sums.total(sums.first, used) / count
        # Each group's sum of squared deviations from the mean.
        squares = (
            sums.second
            - 2 * mean_from_origin * sums.first
            + mean_from_origin * mean_from_origin * sums.count
        )
        variance = np.maximum(sums.total(squares, used) / count, 0)
        if observations.independent_rows:
            # Two values deviate equally from their mean, which tells nothing of the error.
            squares = np.where(count > 2, squares, np.nan)
            std = np.sqrt(variance * (count / (count - 1)))
        else:
            std = np.sqrt(variance)
        influence = (squares - variance * sums.count) / (2 * count * std)
        return Linear(std, np.where(std > 0, influence, 0 * std))
