"""The observed periods, set against a model's replications."""

from __future__ import annotations

import numpy as np

from distsim.results.plots.canvas import Canvas
from distsim.results.plots.diagnostics import observations_of
from distsim.results.plots.labels import PLAIN_TEXT, fitted
from distsim.util.arrays import Floats

_BANDS = ((5, 95, 0.15), (25, 75, 0.3))  # percentiles of the replications, and the shade between
_HISTOGRAM_SHARE = 0.22  # of the periods' width
_MOST_BINS = 30
_TICKS = 3
_TICK_WIDTH = 6.5  # ems, which a date takes


def _edges(values: Floats, low: float, high: float) -> Floats:
    """Return the edges of equal bins. Those of whole numbers hold equally many of them."""
    if (values % 1).any():
        return np.linspace(low, high, _MOST_BINS + 1)
    width = np.ceil((high - low + 1) / _MOST_BINS)
    return np.arange(np.floor(low) - 0.5, high + width, width)


def periods(canvas: Canvas) -> None:
    """Draw the periods in their order, over the range of the replications and their histogram."""
    ax = canvas.ax
    replications = observations_of(canvas)
    observed = canvas.detail("observed")
    count = len(observed)
    for low, high, shade in _BANDS:
        band = ax.axhspan(*np.percentile(replications, [low, high]), alpha=shade, lw=0)
        canvas.add_to_legend(band, f"{high - low}% of runs")
    canvas.add_to_legend(ax.axhline(replications.mean(), color="C0", lw=1.2), "model's mean")
    observed_mean = ax.axhline(np.nanmean(observed), color="black", lw=1, ls="--")
    canvas.add_to_legend(observed_mean, "observed mean")
    (dots,) = ax.plot(observed, "o", ms=4 if count <= 100 else 2, color="black")
    canvas.add_to_legend(dots, "observed")

    # The histogram lies on its side, to the right of the periods. Its far tails would squash them.
    ends = np.percentile(replications, [0.5, 99.5])
    if ends[1] > ends[0]:
        heights, edges = np.histogram(replications, _edges(replications, *ends))
        widths = heights / heights.max() * _HISTOGRAM_SHARE * count
        ax.barh(edges[:-1], widths, np.diff(edges), left=count, align="edge", color="C0", alpha=0.7)
    ax.set_xlim(-1, count * (1.02 + _HISTOGRAM_SHARE))
    ax.use_sticky_edges = False
    ax.autoscale_view(scalex=False)
    ticks = np.unique(np.linspace(0.1 * count, count - 1, _TICKS).round().astype(int))
    names = canvas.metadata.labels["period"]
    lines = 12 if canvas.room.can_grow else 4
    ax.set_xticks(
        ticks, [fitted(str(names[tick]), _TICK_WIDTH, lines) for tick in ticks], **PLAIN_TEXT
    )
    canvas.label_axes("period", canvas.quantity)
