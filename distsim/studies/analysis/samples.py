"""The values from which one interval is made, and what a single pass over them tells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsim.stats.sums import Moments, moments
from distsim.stats.tails import Extremes, beyond
from distsim.util.arrays import Floats

_PIECE_LENGTH = 1 << 14
_FEWEST_FOR_CORRELATION = 10
_CORRELATION_STANDARD_ERRORS = 3.3  # independent values exceed it once in a thousand samples
_SMALLEST_HARMFUL_CORRELATION = 0.03
_CLIPPED_SHARE = 0.01  # at each end


def _pieces(values: Floats) -> list[Floats]:
    """Cut values into pieces small enough for the work on one to stay in the processor's cache."""
    return [values[start : start + _PIECE_LENGTH] for start in range(0, len(values), _PIECE_LENGTH)]


@dataclass(frozen=True)
class Sample:
    """One number for each replication or observation, in the file's order and with none missing."""

    values: Floats
    arms: tuple[Floats, Floats] | None = None  # of a difference: the policy, and the baseline
    is_averaged: bool = True  # whether the estimate is their mean, and no other statistic
    has_unpaired: bool = False  # whether a difference leaves out values whose partner is missing

    @classmethod
    def of(cls, values: Floats, baseline: Floats | None, *, is_averaged: bool = True) -> Sample:
        """Return the sample of the values, or of their differences from a baseline, without NaN."""
        if baseline is None:
            observed = ~np.isnan(values)
            return cls(values if observed.all() else values[observed], None, is_averaged)
        observed = ~np.isnan(values - baseline)
        has_unpaired = bool((np.isnan(values) != np.isnan(baseline)).any())
        values = values[observed]
        baseline = baseline[observed]
        return cls(values - baseline, (values, baseline), is_averaged, has_unpaired)

    @cached_property
    def _origin(self) -> float:
        """The value about which the sums are taken. If all are equal it is exactly that."""
        return self.values.mean() if np.ptp(self.values) else self.values[0]

    @cached_property
    def _sums(self) -> Floats:
        """The sums of the deviations, their squares, their cubes and their neighbours' products."""
        sums = np.zeros(4)
        previous = 0.0  # the last deviation of the piece before
        for piece in _pieces(self.values):
            deviations = piece - self._origin
            squares = deviations * deviations
            lagged = (deviations[1:] * deviations[:-1]).sum() + previous * deviations[0]
            sums += deviations.sum(), squares.sum(), (squares * deviations).sum(), lagged
            previous = deviations[-1]
        return sums

    @cached_property
    def moments(self) -> Moments:
        """The count, the mean, the variance and the skewness. There must be a value."""
        count = np.float64(len(self.values))
        return moments([count, *self._sums[:3]], self._origin)

    def is_correlated(self) -> bool:
        """Return whether successive values are plainly correlated. A counter's are not."""
        count = len(self.values)
        if count < _FEWEST_FOR_CORRELATION:
            return False
        _, squares, _, lagged = self._sums
        by_chance = _CORRELATION_STANDARD_ERRORS / count**0.5
        if abs(lagged) > max(by_chance, _SMALLEST_HARMFUL_CORRELATION) * squares:
            return bool(np.ptp(np.diff(self.values)))  # a counter's steps are all equal
        return False

    def is_binary(self) -> bool:
        """Return whether every value is 0 or 1; or, for a difference, every value of both arms."""
        for values in self.arms or [self.values]:
            for piece in _pieces(values):
                if not np.isin(piece, (0, 1)).all():
                    return False
        return True

    def tail_evidence(self) -> Floats:
        """Return how strongly the most extreme values speak for a tail with no finite variance."""
        extremes = Extremes()
        for piece in _pieces(self.values):
            _, candidates = beyond(piece[None], extremes.bounds)
            extremes.add(candidates)
        return extremes.evidence(self.moments.n[None])

    def clipped(self) -> Sample:
        """Return the sample with its highest and lowest hundredth drawn in to the rest."""
        shares = [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE]
        low, high = np.quantile(self.values, shares, method="nearest")
        return Sample(self.values.clip(low, high), None, self.is_averaged)
