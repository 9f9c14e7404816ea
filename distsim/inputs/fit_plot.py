"""The picture of a fit: its body over a histogram of the data, and its tail."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from distsim.errors import InputError
from distsim.inputs import printout
from distsim.inputs.evidence import Evidence
from distsim.inputs.laws import EMPIRICAL, Law
from distsim.inputs.quantile_table import QuantileTable
from distsim.util.arrays import Floats

_FIGURE_SIZE = (10.0, 3.9)
_PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_DATA_COLOUR = "0.72"
_TITLE_WIDTH = 48
_BODY_SHARE = 0.99  # of the data, which the histogram shows
_MOST_BINS = 40
_CURVE_POINTS = 300
_BAND_DRAWS = 200
_WIDE_RANGE = 50  # the greatest value over the median, from which the tail's axis is logarithmic


class _Picture:
    """Draws one fit."""

    def __init__(self, law: Law, evidence: Evidence, *, is_counts: bool) -> None:
        self._law = law
        self._evidence = evidence
        self._data = evidence.data
        self._is_counts = is_counts
        self._step = 1.0 if is_counts else evidence.step

    def _data_quantile(self, share: float) -> float:
        """Return the value below which a share of the uncensored data lie."""
        cumulative = self._data.cumulative
        return float(self._data.values[np.searchsorted(cumulative, share * cumulative[-1])])

    def _bin_edges(self) -> Floats:
        """Return edges of which each bin holds equally many of the values that rounding leaves."""
        lowest = self._data.values[0]
        low = lowest if lowest >= 0 else self._data_quantile(1 - _BODY_SHARE)
        high = max(self._data_quantile(_BODY_SHARE), self._data.values[1])
        observed = self._evidence.count - self._evidence.censored_count
        bin_count = min(np.ceil(2.5 * np.cbrt(observed)), _MOST_BINS)
        width = (high - low) / (bin_count - 0.5)  # which puts `high` within the last bin
        if self._step:
            width = self._step * max(round(width / self._step), 1)
            low -= self._step / 2
        return low + width * np.arange((high - low) // width + 2)

    def _label_values(self, ax: Any) -> None:
        evidence = self._evidence
        name = evidence.source or ("count" if self._is_counts else "value")
        text = f"{name} ({evidence.unit})" if evidence.unit else name
        ax.set_xlabel(textwrap.shorten(text, 70, placeholder="…"), **_PLAIN_TEXT)
        if self._is_counts and ax.get_xscale() == "linear":
            ax.xaxis.get_major_locator().set_params(integer=True)

    def body(self, ax: Any) -> None:
        """Draw the shares of the data in some bins, and the shares that the fit gives those."""
        edges = self._bin_edges()
        cuts = np.append(np.nextafter(edges[0], -np.inf), edges[1:])  # the first has the least
        shares = -np.diff(self._data.sf(cuts))
        ax.stairs(shares, edges, fill=True, color=_DATA_COLOUR, label=self._data_label())
        if self._law.name != EMPIRICAL:
            centres = (edges[1:] + edges[:-1]) / 2
            ax.plot(centres, -np.diff(self._law.sf(cuts)), "o-", markersize=3, label="fit")
        title = printout.label(self._law, self._evidence)
        ax.set_title(textwrap.fill(title, _TITLE_WIDTH), **_PLAIN_TEXT)
        ax.set_ylabel("share in each bin")
        self._label_values(ax)
        ax.legend(frameon=False)

    def _data_label(self) -> str:
        return "data (Kaplan–Meier)" if self._evidence.censored_count else "data"

    def tail(self, ax: Any) -> None:
        """Draw the share of values above each, on a scale that shows the rarest."""
        values = self._data.values
        least_share = 0.3 / self._evidence.count
        quantiles = QuantileTable.of_pieces(self._law.pieces())
        fitted_end = quantiles(np.array([1 - 3 * least_share])).item()
        median = self._data_quantile(0.5)
        furthest_end = values[-1] + 2 * (values[-1] - median)
        end = max(values[-1], min(fitted_end, furthest_end))
        grid = np.linspace(values[0], end, _CURVE_POINTS)
        if end > _WIDE_RANGE * median > 0:
            ax.set_xscale("log")
            grid = np.geomspace(median / 5, end, _CURVE_POINTS)
        if self._is_counts:
            grid = np.union1d(np.ceil(grid), np.ceil(grid) - 1e-6)

        rng = np.random.default_rng(0)
        redrawn = [self._evidence.redrawer.draw(rng).sf(grid) for _ in range(_BAND_DRAWS)]
        lower, upper = np.quantile(redrawn, [0.025, 0.975], axis=0)
        ax.fill_between(grid, lower, upper, alpha=0.2, linewidth=0, label="95% of redrawn fits")
        ax.plot(grid, self._law.sf(grid), label="fit")
        # Each value stands halfway down its own step, so that the greatest can be shown too.
        shares = 1 - self._data.cumulative + self._data.masses / 2
        shown = values >= grid[0]
        ax.plot(values[shown], shares[shown], ".", color="0.25", ms=4, label=self._data_label())
        ax.set_yscale("log")
        lowest_shown = min(shares[-1], self._law.sf(grid[-1:]).item()) / 2
        ax.set_ylim(max(lowest_shown, least_share), 1.3)
        ax.set_title("the tail")
        ax.set_ylabel("share above")
        self._label_values(ax)
        ax.legend(frameon=False)


def plot(law: Law, evidence: Evidence, ax: Any, *, is_counts: bool) -> Any:
    """Draw a fit on one or two axes, or on a new figure, and return an array of the axes."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(1, 2, figsize=_FIGURE_SIZE, layout="constrained")
    axes = np.ravel(ax)
    if len(axes) not in (1, 2) or not all(hasattr(item, "stairs") for item in axes):
        raise InputError("ax must be one of matplotlib's axes, or a pair of them.")
    picture = _Picture(law, evidence, is_counts=is_counts)
    picture.body(axes[0])
    if len(axes) == 2:
        picture.tail(axes[1])
    return axes
