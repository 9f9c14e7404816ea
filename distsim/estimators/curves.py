"""The mean at each position of a curve, with bands and the spread of single replications."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsim.arrays import Floats
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.profiles import SPREAD, Profile
from distsim.expressions.syntax import Node
from distsim.expressions.tables import Piece, agree, index_differs
from distsim.stats.bands import joint_level
from distsim.stats.intervals import arms
from distsim.stats.sums import Moments, Sums, moments, with_differences

FIRST_ROWS = 1000  # which give the spread, and the correlation along the curve
_FIRST_VALUES, _FEWEST = 1_000_000, 100
_WIDER = 1.03  # under a target, which is met soonest where the spread is understated
_AT_ONCE = 1 << 18  # values


class Curve:
    """After its positions comes one more, which stands for those that no row has reached yet."""

    def __init__(self, node: Node, layout: Layout) -> None:
        self.node, self.layout, self.after = node, layout, node.value.get("after")
        self.times, self._sums = np.empty(0), Sums(layout.width)
        self._first = np.empty((layout.policies, layout.copies, 0, 1))

    def _reach(self, times: Floats) -> None:
        if not agree(self.times, times):
            raise index_differs(self.node)
        if (more := len(times) - len(self.times)) > 0:
            width, sums, self.times = self.layout.width, self._sums, times
            sums.origin, sums.totals = (
                np.hstack([each, np.tile(each[:, -width:], more)])
                for each in (sums.origin, sums.totals)
            )
            first = self._first[:, :, : self._room]
            self._first = np.concatenate([first, first[..., -1:].repeat(more, axis=3)], axis=3)

    @property
    def _room(self) -> int:
        return max(min(FIRST_ROWS, _FIRST_VALUES // (len(self.times) or 1)), _FEWEST)

    def _matrix(self, pieces: Sequence[Piece], start: int, stop: int) -> Floats:
        """Over (policy, copy, row, position)."""
        layout, length = self.layout, len(self.times) + 1
        x = np.full((layout.policies * layout.copies, stop - start, length), np.nan)
        for scenario, first, table in pieces:
            a, b = max(start, first), min(stop, first + len(table.counts))
            if a < b and table.columns:
                table = table.cut(a - first, b - first, 0)
                own, values = x[scenario, a - start : b - start], table.columns[""]
                if self.after == "last":
                    own[table.counts > 0] = values[
                        table.counts.cumsum()[table.counts > 0] - 1, None
                    ]
                elif self.after is not None:
                    own[:] = self.after
                own[np.arange(length) < table.counts[:, None]] = values
        return x.reshape(layout.policies, layout.copies, stop - start, length)

    def add(self, pieces: Sequence[Piece], start: int, stop: int) -> None:
        for _, _, table in pieces:
            if table.times is not None:
                self._reach(table.times)
        step = max(_AT_ONCE // self._sums.origin.size, 1)
        for first in range(start, stop, step):
            x = self._matrix(pieces, first, min(first + step, stop))
            if (left := self._room - self._first.shape[2]) > 0:
                self._first = np.concatenate([self._first, x[:, :, :left]], axis=2)
            columns = with_differences(x.mean(axis=1)).transpose(2, 0, 1).reshape(1, -1, x.shape[2])
            self._sums.extend(self._sums.parts(columns, np.array([x.shape[2]])))

    def _moments(self) -> Moments:
        """Over (position, column, 1)."""
        layout = self.layout
        sample = moments(self._sums.totals, self._sums.origin[0]).reshape(-1, layout.width, 1)
        own = sample.variance[:, : layout.policies] * (np.nan if layout.copies > 1 else 1)
        return replace(sample, plain=np.concatenate([own, own[:, 1:] + own[:, :1]], axis=1))

    def profile(self) -> Profile:
        found = Estimate.of(self._moments(), self.layout)
        turned = Estimate(*(each[..., 0].T for each in vars(found).values()))
        return Profile(self.times, turned, open=True)

    def finished(self) -> Profile:
        """With the band and the spread."""
        layout, profile, sample = self.layout, self.profile(), self._moments()
        x = with_differences(self._first.mean(axis=1))
        residuals = np.nan_to_num(x - profile.estimate.value[:, None])
        residuals *= (profile.estimate.variance > 0)[:, None]
        levels = np.array([*map(joint_level, residuals, layout.levels[:, 0])])[:, None]
        below, above = (a[..., 0].T for a in arms(sample, levels, skewed=layout.interval != "t"))
        if layout.sequential:
            below, above = _WIDER * below, _WIDER * above
        # A step that is too rare to have been seen at some position may still move its mean.
        steps = np.array([np.diff(np.unique(each[each == each])).min(initial=np.inf) for each in x])
        with np.errstate(all="ignore"):
            unseen = -np.log((1 - levels) / 2) * np.nan_to_num(steps, posinf=0)[:, None]
            unseen = unseen / profile.estimate.n
        unseen[:, 0] *= profile.estimate.variance[:, 0] > 0  # unless that is the starting state
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of positions that none has reached
            first = self._first[:, 0]
            quantile = np.nanquantile if np.isnan(first[..., :-1]).any() else np.quantile
            spread = quantile(first, SPREAD, axis=1, method="inverted_cdf").swapaxes(0, 1)
        own, value = np.s_[: layout.policies], profile.estimate.value
        below, above = np.maximum(below, unseen), np.maximum(above, unseen)
        if (
            not (self._first < 0).any() and not (value[own] < 0).any()
        ):  # the mean of counts is not negative
            below[own] = np.minimum(below, value)[own]
        return profile.with_band(below, above, spread=spread)
