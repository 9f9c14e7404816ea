"""Whether the parameters have been seen to matter to the objective at all."""

from __future__ import annotations

import math

import numpy as np

from distsim.search.batches import Measured

_SURE = 2.0  # standard errors
_ENOUGH_POINTS = 60  # with a measure of their noise, before a lack of signal is told of
_MOST_REMEMBERED = 2


class Effects:
    """Gathers the evidence of all rounds.

    If the parameters matter, the two halves of a round's rows tend to rank its points alike.
    """

    def __init__(self) -> None:
        self.has_differed = False  # whether the objective ever did, among points on one stream
        self._points: set[bytes] = set()  # a few of the valid ones
        self._agreement = 0.0  # the sum of the rounds' correlations, each by its freedom
        self._freedom = 0

    @property
    def valid_points(self) -> int:
        """How many different points have been valid: 0, 1, or 2 for more."""
        return min(len(self._points), _MOST_REMEMBERED)

    @property
    def is_all_noise(self) -> bool:
        """Whether the halves have agreed no more than by chance, over many points."""
        is_telling = self._freedom >= _ENOUGH_POINTS
        return is_telling and self._agreement < _SURE * math.sqrt(self._freedom)

    def see(self, measured: Measured) -> None:
        """Add the evidence of one round."""
        valid = measured.part(measured.valid)
        if len(self._points) < _MOST_REMEMBERED:
            self._points.update(point.tobytes() for point in valid.points)
        if not len(valid.points):
            return
        # Points that are drawn twice, or have other counts of rows, would agree for that alone.
        _, firsts = np.unique(valid.points, axis=0, return_index=True)
        counts, frequencies = np.unique(valid.rows[firsts], return_counts=True)
        alike = firsts[valid.rows[firsts] == counts[frequencies.argmax()]]
        values, noise = valid.values[alike, 0], valid.noise[alike, 0]
        self.has_differed |= bool(np.ptp(values))
        if not np.isfinite(noise).all() or not (np.ptp(values + noise) and np.ptp(values - noise)):
            return
        freedom = len(alike) - 1
        self._agreement += freedom * np.corrcoef(values + noise, values - noise)[0, 1]
        self._freedom += freedom
