"""The regular times at which a curve with a step is read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.util.arrays import Floats

_TICK_DECIMALS = 9  # so that 0.3 is three steps of 0.1
_TICK_ROUNDING = 4 * np.finfo(float).eps  # the same for times far from 0, as a share of them
_STEP_DIGITS = 12  # that a position has beyond the step's first
_FLOAT_DIGITS = 14  # that a float holds beyond its first
_NEAR_ZERO = 100  # steps, within which a curve starts at 0, so that most rows start together
_MARGIN = 2  # steps, since a clock that is put forward may skip one


class Grid(NamedTuple):
    """The multiples of a step. With a time zone they are those of the local clock."""

    step: float
    zone: str | None = None

    def start_for(self, time: float) -> float:
        """Return the time from which to cover a curve whose first value stands at this one."""
        is_near_zero = 0 <= time <= _NEAR_ZERO * self.step
        return 0.0 if is_near_zero else time

    def length(self, first: float, last: float) -> float:
        """Return how many positions cover these times, give or take a change of the clock."""
        first_tick, last_tick = self._ticks(np.array([first, last]))
        return float(np.ceil(last_tick) - np.floor(first_tick) + 1)

    def covering(self, first: float, last: float) -> Floats:
        """Return the positions from the last one up to `first` to the first one from `last` on."""
        if self.zone:
            return self._covering_locally(first, last)
        return self._multiples(first, last)

    def places(self, times: Floats, positions: Floats) -> Floats:
        """Return where the times lie among positions that cover them: 1.5 is after the second."""
        if self.zone:
            return np.interp(self._rounded(times), positions, np.arange(len(positions)))
        return self._ticks(times) - np.rint(positions[0] / self.step)

    def _ticks(self, times: Floats) -> Floats:
        """Return the times as numbers of steps, which are whole where only rounding is amiss."""
        ticks = times / self.step
        whole = np.rint(ticks)
        leeway = np.maximum(0.5 * 10.0**-_TICK_DECIMALS, _TICK_ROUNDING * np.abs(ticks))
        return np.where(np.abs(ticks - whole) <= leeway, whole, ticks)

    def _multiples(self, first: float, last: float) -> Floats:
        first_tick, last_tick = self._ticks(np.array([first, last]))
        return self._rounded(np.arange(np.floor(first_tick), np.ceil(last_tick) + 1) * self.step)

    def _rounded(self, times: Floats) -> Floats:
        """Return times without the noise in their last digits, such as 0.3 for three times 0.1."""
        magnitudes = np.floor(np.log10(np.maximum(np.abs(times), self.step)))
        decimals = np.minimum(_STEP_DIGITS - int(np.log10(self.step)), _FLOAT_DIGITS - magnitudes)
        scale = 10.0 ** np.maximum(decimals, 0)
        return np.rint(times * scale) / scale + 0.0  # which turns -0.0 into 0.0

    def _covering_locally(self, first: float, last: float) -> Floats:
        """Return `covering` for a local clock, on which a day may have 23 hours or 25."""
        earliest = first - _MARGIN * self.step
        latest = last + _MARGIN * self.step
        parts = []
        for offset in np.unique(self._offsets(self._multiples(earliest, latest))):
            times = self._rounded(self._multiples(earliest + offset, latest + offset) - offset)
            parts.append(times[self._offsets(times) == offset])
        positions = np.sort(np.concatenate(parts))
        first, last = self._rounded(np.array([first, last]))
        start = positions.searchsorted(first, side="right") - 1
        return positions[start : positions.searchsorted(last) + 1]

    def _offsets(self, times: Floats) -> Floats:
        """Return by how many seconds the local clock is ahead of UTC at these times."""
        import pandas as pd

        in_utc = np.floor(times).astype(np.int64).astype("datetime64[s]")
        local = pd.DatetimeIndex(in_utc, tz="UTC").tz_convert(self.zone).tz_localize(None)
        offsets: Floats = (local.to_numpy() - in_utc) / np.timedelta64(1, "s")
        return offsets
