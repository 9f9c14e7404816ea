"""Curves, and the positions of each row's values. `estimators/curves.py` finds their means."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsim.errors import InputError
from distsim.expressions import ties
from distsim.expressions.clocks import seconds_in_duration
from distsim.expressions.grids import Grid
from distsim.expressions.nodes import Evaluator, Node, Option, OptionValue
from distsim.expressions.operators import Selection, aligned
from distsim.expressions.statistics.statistic import Picture
from distsim.expressions.tables import Table, times_agree
from distsim.expressions.terms import CURVE, Term
from distsim.expressions.values import Ragged, flat, is_observed
from distsim.rows import Remarks
from distsim.util.arrays import Floats, Integers
from distsim.util.checks import brief

MAX_POSITIONS = 20_000
VALUES = ""  # the name of the only column in a curve's table


def _complaint_about_step(value: OptionValue) -> str | None:
    step = seconds_in_duration(value) if isinstance(value, str) else value
    if isinstance(step, float) and 0 < step < math.inf:
        return None
    return 'step must be a number above 0, or a fixed duration such as "15min", "1h" or "7d".'


def _complaint_about_after(value: OptionValue) -> str | None:
    if value == "last" or (isinstance(value, float) and math.isfinite(value)):
        return None
    return 'after must be a number, or "last".'


def _complaint_about_ties(value: OptionValue) -> str | None:
    if value in (ties.LAST, ties.MEAN):
        return None
    return f'ties must be "{ties.LAST}" or "{ties.MEAN}".'


class Curve(Picture):
    """`curve(x, step=…, after=…, ties=…, at=…)`: the mean of x at each position or time."""

    symbol = "curve"
    dimension = "time"
    accepts = (
        Option("step", _complaint_about_step),
        Option("after", _complaint_about_after),
        Option("ties", _complaint_about_ties),
    )
    accepts_expressions = ("at",)
    needs_whole_row = True

    @property
    def after(self) -> float | str | None:
        """What follows the end of a row: a number, "last", or None if nothing was said."""
        after = self.options.get("after")
        return after if isinstance(after, float | str) else None

    @property
    def step(self) -> float | None:
        """The step, if one was given. A duration is in seconds."""
        step = self.options.get("step")
        if isinstance(step, str):
            return seconds_in_duration(step)
        return None if step is None else self.number("step")

    def terms(self) -> list[Term]:
        return [Term(CURVE, self)]

    # From the arrays of some rows to a table.

    def table(self, evaluator: Evaluator, remarks: Remarks) -> Table:
        """Return each row's values at the positions that all rows share, up to where it ends."""
        value = evaluator.numbers(self.argument)
        if not isinstance(value, Ragged):
            if is_observed(value).any():
                raise self.error("a curve needs an array or a Series, and this is one number.")
            return Table(np.zeros(len(value), np.int64), {})
        at = self.expression("at")
        arrays = self._at_given_times(value, at, evaluator) if at else value
        if not len(arrays.values):
            return Table(arrays.counts, {VALUES: arrays.values}, np.empty(0))
        arrays = self._with_one_value_a_time(self._with_checked_index(arrays), remarks)
        clock = arrays.index_clock
        if clock and not clock.tells_dates:
            remarks.notes.add(f"The times of {self.source} are durations, in seconds.")
        zone = clock.zone if clock else None
        if self.step is None:
            return replace(self._at_shared_index(arrays), zone=zone)
        if isinstance(self.options["step"], str) and not clock:
            raise self.error(
                "the times of this curve are plain numbers, whose unit is not known. Give the step "
                "as a number in that unit."
            )
        return self._at_regular_times(arrays, Grid(self.step, zone))

    def _at_given_times(self, arrays: Ragged, at: Node, evaluator: Evaluator) -> Ragged:
        """Return the values in the order of their times `at`, less those that have none."""
        if isinstance(self.argument, Selection) and not isinstance(at, Selection):
            at = self._selected_alike(at, self.argument, evaluator)
        times = evaluator.numbers(at)
        if not isinstance(times, Ragged) and is_observed(times).any():
            raise at.error("at needs a time for each value, and this is one number.")
        _, (_, index) = aligned(self, [arrays, times])
        timed = replace(arrays, index=index, index_clock=at.clock(evaluator.clocks))
        timed = timed.where(is_observed(index))
        assert timed.index is not None
        row_of_value = np.repeat(np.arange(len(timed.counts)), timed.counts)
        order = np.lexsort((timed.index, row_of_value))  # which keeps the order within a time
        return replace(timed, values=timed.values[order], index=timed.index[order])

    def _selected_alike(self, at: Node, selection: Selection, evaluator: Evaluator) -> Node:
        """Return `t[condition]` for `curve(x[condition], at=t)`, if t is as long as x."""
        condition = selection.args[1]
        if len(flat(evaluator.numbers(at))) != len(flat(evaluator.numbers(condition))):
            return at
        return Selection(at.place, (at, condition))

    def _with_checked_index(self, arrays: Ragged) -> Ragged:
        """Return the arrays with times as floats, which are the positions if they have no index."""
        index = arrays.index
        if index is None:
            return replace(arrays, index=_positions(arrays.counts).astype(float))
        if isinstance(index[0], tuple):
            raise self.error(
                "the index of this curve has several levels. Name the one that is the time, as in "
                "curve(table.x, at=table.step). A Series must be returned as a DataFrame for that."
            )
        is_time = np.isfinite(index) if index.dtype.kind in "iuf" else np.zeros(len(index), bool)
        if not is_time.all():
            example = brief(index[~is_time][:2].tolist())
            raise self.error(f"a curve's times must be numbers, dates or durations, not {example}.")
        times = index.astype(float)
        row_starts = arrays.edges[:-1][arrays.counts > 0]
        rises = np.delete(np.diff(times, prepend=-np.inf), row_starts)
        if (rises < 0).any():
            raise self.error(
                "the index of this curve must rise. Sort it, or name the times, as in "
                "curve(x, at=t)."
            )
        return replace(arrays, index=times)

    def _with_one_value_a_time(self, arrays: Ragged, remarks: Remarks) -> Ragged:
        """Return the arrays without ties. If the user has not said how, remark on their signs."""
        how = self.options.get("ties")
        if how is None and self.step is not None:
            remarks.ties.update((self.key, sign.value) for sign in ties.signs_in(arrays))
            return arrays  # of which the value last seen is taken anyway
        if ties.opens_a_time(arrays).all():
            return arrays
        if how is None:
            raise self.error(f"a time of this curve repeats. {ties.CHOICE}")
        return ties.untied(arrays, str(how))

    def _at_shared_index(self, arrays: Ragged) -> Table:
        """Return the values as they are. Each row's index must be the start of the longest's."""
        assert arrays.index is not None
        longest = arrays.counts.argmax()
        self._check_length(arrays.counts[longest])
        times = arrays.index[arrays.edges[longest] : arrays.edges[longest + 1]].copy()
        if (arrays.index != times[_positions(arrays.counts)]).any():
            raise self._index_differs()
        return Table(arrays.counts, {VALUES: arrays.values}, times)

    def _at_regular_times(self, arrays: Ragged, grid: Grid) -> Table:
        """Return the value that each row had last seen at every position of the grid."""
        assert arrays.index is not None
        times = self._covering(grid, arrays.index.min(), arrays.index.max())
        ticks = grid.places(arrays.index, times)
        # A last value that is held counts from the next position on.
        round_end = np.ceil if self.after == "last" else np.floor
        counts = round_end(arrays.reduced(np.maximum, ticks, -1)).astype(np.int64) + 1
        # The rows' grids are laid end to end, so that one search serves them all.
        grid_starts = np.arange(len(counts)) * len(times)
        seen_from = np.repeat(grid_starts, arrays.counts) + np.ceil(ticks).astype(np.int64)
        wanted = np.repeat(grid_starts, counts) + _positions(counts)
        last_seen = seen_from.searchsorted(wanted, side="right") - 1
        is_of_same_row = last_seen >= np.repeat(arrays.edges[:-1], counts)
        values = np.where(is_of_same_row, arrays.values[last_seen], np.nan)
        return Table(counts, {VALUES: values}, times[: counts.max()], grid.zone)

    def _covering(self, grid: Grid, first: float, last: float) -> Floats:
        """Return the grid's positions for values at these times, unless they are too many."""
        start = grid.start_for(first)
        self._check_length(grid.length(start, last), grid.zone)
        return grid.covering(start, last)

    def _check_length(self, length: float, zone: str | None = None) -> None:
        if not length <= MAX_POSITIONS:
            example = "10" if zone is None else '"1h"'
            raise self.error(
                f"this curve has {length:,.0f} positions; the limit is {MAX_POSITIONS:,}. Give a "
                f"larger step, as in curve(x, step={example})."
            )

    def _index_differs(self) -> InputError:
        """Return the error for rows whose values stand at different times."""
        return self.error(
            "the index of this curve differs between replications. To take the value last seen at "
            "regular times, give a step, as in curve(x, step=0.5)."
        )

    # From the tables of many rows to one set of positions.

    def shared_times(self, times: Floats, tables: Sequence[Table]) -> Floats:
        """Return positions that take in these `times` and those of the tables."""
        for table in tables:
            if table.times is None or not len(table.times):
                continue
            if self.step is None:
                if not times_agree(times, table.times):
                    raise self._index_differs()
                times = max(times, table.times, key=len)
            elif not len(times) or table.times[0] < times[0] or table.times[-1] > times[-1]:
                ends = [table.times[_first_reached(table)], table.times[-1]]
                ends += [*times[:1], *times[-1:]]
                times = self._covering(Grid(self.step, table.zone), min(ends), max(ends))
        return times

    def starting_with(self, times: Floats, table: Table) -> Table:
        """Return a table whose rows start at the first of the `shared_times`."""
        if table.times is None or not len(table.times) or table.times[0] == times[0]:
            return table
        last = int(np.abs(times - table.times[-1]).argmin())
        shift = last + 1 - len(table.times)
        counts = np.where(table.counts > 0, table.counts + shift, 0)
        values = np.full(counts.sum(), np.nan)
        remains = _positions(table.counts) + shift >= 0
        values[_positions(counts) >= shift] = table.columns[VALUES][remains]
        return Table(counts, {VALUES: values}, times[: last + 1], table.zone)


def _first_reached(table: Table) -> int:
    """Return the first position at which any row has a value, or ends."""
    is_reached = is_observed(table.columns[VALUES])
    is_reached[table.counts.cumsum()[table.counts > 0] - 1] = True
    return int(_positions(table.counts)[is_reached].min())


def _positions(counts: Integers) -> Integers:
    """Return each value's position within its row, given how many values each row has."""
    row_starts = np.repeat(counts.cumsum() - counts, counts)
    return np.arange(len(row_starts)) - row_starts
