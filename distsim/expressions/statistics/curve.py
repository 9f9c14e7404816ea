"""Curves, and the positions of each row's values. `estimators/curves.py` finds their means."""

from __future__ import annotations

import math

import numpy as np

from distsim.errors import InputError
from distsim.expressions.nodes import Option, OptionValue
from distsim.expressions.statistics.statistic import Picture
from distsim.expressions.tables import Table
from distsim.expressions.terms import CURVE, Term
from distsim.expressions.values import Ragged, Value, is_observed
from distsim.util.arrays import Floats
from distsim.util.checks import brief

MAX_POSITIONS = 20_000
VALUES = ""  # the name of the only column in a curve's table
_TICK_DECIMALS = 9  # so that 0.3 is three steps of 0.1
_TIME_DIGITS = 12


def _complaint_about_step(value: OptionValue) -> str | None:
    if isinstance(value, float) and 0 < value < math.inf:
        return None
    return "step must be a number above 0."


def _complaint_about_after(value: OptionValue) -> str | None:
    if value == "last" or (isinstance(value, float) and math.isfinite(value)):
        return None
    return 'after must be a number, or "last".'


class Curve(Picture):
    """`curve(x, step=…, after=…)`: the mean of x at each position or time."""

    symbol = "curve"
    accepts = Option("step", _complaint_about_step), Option("after", _complaint_about_after)
    needs_whole_row = True

    @property
    def after(self) -> OptionValue | None:
        """What follows the end of a row: a number, "last", or None if nothing was said."""
        return self.options.get("after")

    def terms(self) -> list[Term]:
        return [Term(CURVE, self)]

    def table(self, value: Value) -> Table:
        """Return each row's values at the positions that all rows share, up to where it ends."""
        if not isinstance(value, Ragged):
            if is_observed(value).any():
                raise self.error("a curve needs an array or a Series, and this is one number.")
            return Table(np.zeros(len(value), np.int64), {})
        if not len(value.values):
            return Table(value.counts, {VALUES: value.values}, np.empty(0))
        if "step" in self.options:
            return self._at_regular_times(value, self.number("step"))
        return self._at_shared_index(value)

    def index_differs(self) -> InputError:
        """Return the error for rows whose values stand at different times."""
        return self.error(
            "the index of this curve differs between replications. To take the value last seen at "
            "regular times, give a step, as in curve(x, step=0.5)."
        )

    def _at_shared_index(self, arrays: Ragged) -> Table:
        """Return the values as they are. Each row's index must be the start of the longest's."""
        index = self._index(arrays)
        longest = arrays.counts.argmax()
        self._check_length(arrays.counts[longest])
        times = index[arrays.edges[longest] : arrays.edges[longest + 1]].copy()
        if (index != times[_positions(arrays).astype(int)]).any():
            raise self.index_differs()
        return Table(arrays.counts, {VALUES: arrays.values}, times)

    def _at_regular_times(self, arrays: Ragged, step: float) -> Table:
        """Return the value that each row had last seen at every multiple of `step`."""
        ticks = np.round(self._index(arrays) / step, _TICK_DECIMALS)
        self._check_length(np.ceil(ticks.max()) + 1)
        # A last value that is held counts from the next position on.
        round_end = np.ceil if self.after == "last" else np.floor
        ticks_by_row = np.split(ticks, arrays.edges[1:-1])
        values_by_row = np.split(arrays.values, arrays.edges[1:-1])
        rows = []
        for row_ticks, row_values in zip(ticks_by_row, values_by_row, strict=True):
            last_tick = round_end(row_ticks[-1]) if len(row_ticks) else -1
            seen_so_far = row_ticks.searchsorted(np.arange(last_tick + 1), side="right")
            rows.append(np.concatenate([[np.nan], row_values])[seen_so_far])
        counts = np.array([len(row) for row in rows])
        decimals = _TIME_DIGITS - int(np.log10(step))
        times = np.round(np.arange(counts.max()) * step, decimals)
        return Table(counts, {VALUES: np.concatenate(rows)}, times)

    def _index(self, arrays: Ragged) -> Floats:
        """Return each value's time: its checked index, or else its position in its row."""
        if arrays.index is None:
            return _positions(arrays)
        if arrays.index.dtype.kind not in "iuf" or not np.isfinite(arrays.index).all():
            example = brief(arrays.index[:2].tolist())
            raise self.error(f"a curve's index must hold numbers, such as hours, not {example}.")
        index = arrays.index.astype(float)
        row_starts = arrays.edges[:-1][arrays.counts > 0]
        rises = np.delete(np.diff(index, prepend=-np.inf), row_starts)
        if (rises < 0).any():
            raise self.error("the index of this curve must rise. Sort it.")
        if "step" not in self.options and (rises == 0).any():
            raise self.error(
                "the index of this curve repeats. Give a step, as in curve(x, step=0.5)."
            )
        return index

    def _check_length(self, length: float) -> None:
        if length > MAX_POSITIONS:
            raise self.error(
                f"this curve has {length:,.0f} positions; the limit is {MAX_POSITIONS:,}. Give a "
                "larger step, as in curve(x, step=10)."
            )


def _positions(arrays: Ragged) -> Floats:
    """Return each value's position within its row."""
    row_starts = np.repeat(arrays.edges[:-1], arrays.counts)
    return np.arange(len(arrays.values), dtype=float) - row_starts
