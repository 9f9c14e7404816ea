"""The arrivals in each step of each period, and the rates and the dispersion that they show."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.util.arrays import Floats

_SURPRISE = 0.05  # periods vary more than Poisson's law allows if it gives this chance or less


class Counts(NamedTuple):
    """Both arrays are over (period, step).

    `exposure` is how much of the step the log covers: usually 1, but 0 where the log has a gap or
    the clock skips, and 2 where the clock is put back.
    """

    arrivals: Floats
    exposure: Floats

    def means(self, weights: Floats, fallback: Floats | float = 0.0) -> Floats:
        """Return the mean count in each step, if each period is taken `weights` times.

        A step that none of them covers has its `fallback`.
        """
        # A matrix product would be quicker, but its last bits depend on the processor.
        arrivals = (weights[:, None] * self.arrivals).sum(axis=0)
        exposure = (weights[:, None] * self.exposure).sum(axis=0)
        means = np.zeros(len(arrivals)) + fallback
        return np.divide(arrivals, exposure, out=means, where=exposure > 0)

    def expected(self, means: Floats) -> Floats:
        """Return the arrivals that are expected in the part of each period that the log covers."""
        return (self.exposure * means).sum(axis=1)

    def spread(self, weights: Floats, means: Floats) -> Spread:
        """Return how the periods' totals vary, if each period is taken `weights` times."""
        expected = self.expected(means)
        used = (expected > 0) & (weights > 0)
        if weights[used].sum() < 2:
            return Spread(pearson=0.0, degrees=0.0, slope=0.0)
        totals = self.arrivals.sum(axis=1)[used]
        expected = expected[used]
        weights = weights[used]
        pearson = (weights * (totals - expected) ** 2 / expected).sum()
        all_expected = (weights * expected).sum()
        slope = all_expected - (weights * expected**2).sum() / all_expected
        return Spread(float(pearson), float(weights.sum() - 1), float(slope))


class Spread(NamedTuple):
    """Pearson's statistic of the periods' totals. Its mean is `degrees` + `slope` × dispersion."""

    pearson: float
    degrees: float
    slope: float

    @property
    def dispersion(self) -> float:
        """The variance of a factor on each period's rates that would explain it."""
        if self.slope <= 0:
            return 0.0
        return max((self.pearson - self.degrees) / self.slope, 0.0)

    @property
    def is_beyond_poisson(self) -> bool:
        """Whether chance alone would hardly make the periods differ so much."""
        from scipy.special import chdtrc  # only now, so that workers need not import SciPy

        return self.degrees > 0 and bool(chdtrc(self.degrees, self.pearson) < _SURPRISE)
