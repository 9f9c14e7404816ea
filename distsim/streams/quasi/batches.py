"""The standard values of a lane for Python, made for many runs at once."""

from __future__ import annotations

import numpy as np

from distsim.streams.quasi import laws, quantiles
from distsim.streams.quasi.lanes import BLOCK
from distsim.streams.quasi.points import SCRAMBLINGS, Points
from distsim.util.arrays import Floats

_VALUES_AT_ONCE = 1 << 14  # which NumPy works through within the processor's cache
_FIRST_VALUES = 1 << 9  # as a replay, or a check, wants only one run
_FROM_UNIFORMS = {
    laws.Standard.NORMAL: quantiles.normal_quantiles,
    laws.Standard.EXPONENTIAL: quantiles.exponential_quantiles,
}


class RunBatch:
    """The first draws of some consecutive runs: as many draws as any run has taken so far."""

    def __init__(self, points: Points) -> None:
        self._points = points
        self._runs = range(0)
        self._width = 0
        self._size = _FIRST_VALUES  # grows while the runs are asked for in turn
        self._values: dict[laws.Standard, Floats] = {}  # over (run, draw)

    def row(self, standard: laws.Standard, run: int, wanted: int) -> Floats:
        """Return at least the first `wanted` standard values of a run, as a view."""
        if wanted > self._width or run not in self._runs:
            self._refill(run, wanted)
        if standard not in self._values:
            self._values[standard] = _FROM_UNIFORMS[standard](self._values[laws.Standard.UNIFORM])
        row: Floats = self._values[standard][run - self._runs.start]
        return row

    def _refill(self, run: int, wanted: int) -> None:
        """Make the uniforms of this run and of some beside it."""
        if wanted > self._width:
            blocks = int(np.ceil(max(wanted, 1.5 * self._width) / BLOCK))
            self._width = min(blocks * BLOCK, self._points.length)
        elif run == self._runs.stop:
            self._size = min(4 * self._size, _VALUES_AT_ONCE)
        first_run = run - run % SCRAMBLINGS
        run_count = max(self._size // self._width // SCRAMBLINGS, 1) * SCRAMBLINGS
        self._runs = range(first_run, first_run + run_count)
        uniforms = self._points.uniforms(first_run, run_count, self._width)
        self._values = {laws.Standard.UNIFORM: uniforms}
