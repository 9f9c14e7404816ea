"""The mean at each position of a curve, with bands and the spread of single replications."""

from __future__ import annotations

import bisect
import itertools
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.gaps import Gaps, partly_observed
from distsim.estimators.profiles import SPREAD, Profile
from distsim.expressions.statistics.curve import VALUES, Curve
from distsim.expressions.tables import Piece, Table, within
from distsim.stats import scramblings
from distsim.stats.bands import joint_levels
from distsim.stats.intervals import arms
from distsim.stats.sums import Moments, Sums, moments, with_differences
from distsim.streams.quasi.points import SCRAMBLINGS
from distsim.util.arrays import Floats, Integers

# The first rows are kept. They give the spread, and the correlation along the curve.
_MOST_KEPT_ROWS = 1000
_FEWEST_KEPT_ROWS = 100
_MOST_KEPT_VALUES = 1_000_000
_SEQUENTIAL_FACTOR = 1.03  # under a target, which is met soonest where the spread is understated
_VALUES_AT_ONCE = 1 << 18  # that are summed by themselves, which decides the sums' last bits
_IN_CACHE = 8  # short segments go together until they have so many times fewer


class CurveSums:
    """The running sums at each position of a curve, and its first rows.

    After its positions comes one more, which stands for those that no row has reached yet.
    """

    def __init__(self, curve: Curve, layout: Layout) -> None:
        self.times = np.empty(0)
        self.zone: str | None = None  # of the times, if they are dates
        self._curve = curve
        self._layout = layout
        self._sums = Sums(layout.width)  # the columns of each position stand together
        # There are none until only some of a row's twins and policies have a value at a position.
        self._gaps: Gaps | None = None
        # Over (policy, copy, row, position).
        self._first_rows = np.empty((layout.policies, layout.copies, 0, 1))

    def add(self, pieces: Sequence[Piece], start: int, ends: Integers) -> None:
        """Add the segments from `start`, which stop at `ends`. Their values are in the pieces."""
        tables = [table for _, _, table in pieces]
        times = self._curve.shared_times(self.times, tables)
        edges = [start, *ends.tolist()]
        if len(ends) > 1 and len(times) > len(self.times):
            # What is done with a segment depends on the positions that have been seen by its end.
            for first, stop in itertools.pairwise(edges):
                self.add(within(pieces, first, stop), first, np.array([stop]))
            return
        self._extend_to(times)
        self.zone = next((table.zone for table in tables if table.zone is not None), self.zone)
        pieces = [
            (scenario, first_row, self._curve.starting_with(self.times, table))
            for scenario, first_row, table in pieces
        ]
        rows_at_once = max(_VALUES_AT_ONCE // self._sums.origin.size, 1)
        starts = [range(first, stop, rows_at_once) for first, stop in itertools.pairwise(edges)]
        edges = [*itertools.chain(*starts), edges[-1]]
        while len(edges) > 1:
            count = max(bisect.bisect_right(edges, edges[0] + rows_at_once // _IN_CACHE), 2)
            self._add_rows(pieces, edges[:count])
            edges = edges[count - 1 :]

    def _add_rows(self, pieces: Sequence[Piece], edges: Sequence[int]) -> None:
        """Add the rows between these edges. Those between each two are summed by themselves."""
        values = self._matrix(pieces, edges[0], edges[-1])
        room = self._rows_to_keep - self._first_rows.shape[2]
        if room > 0:
            self._first_rows = np.concatenate([self._first_rows, values[:, :, :room]], axis=2)
        self._take_rows(values, edges)

    def _take_rows(self, values: Floats, edges: Sequence[int]) -> None:
        """Sum the values of the rows between these edges, over (policy, copy, row, position)."""
        ends = np.array(edges[1:]) - edges[0]
        self._sums.extend(self._sums.parts(_table_of(values), ends))
        if self._layout.scenarios > 1:
            self._take_gaps(values, ends)

    def _take_gaps(self, values: Floats, ends: Integers) -> None:
        """Sum the values that a twin or another policy lacks, which the plain sums leave out."""
        if not self._gaps and partly_observed(values, (0, 1)).any():
            self._gaps = Gaps(self._layout)
        if self._gaps:
            self._gaps.extend(self._gaps.parts(np.moveaxis(values, 3, 0), ends))

    @property
    def _rows_to_keep(self) -> int:
        affordable = _MOST_KEPT_VALUES // max(len(self.times), 1)
        return max(min(_MOST_KEPT_ROWS, affordable), _FEWEST_KEPT_ROWS)

    def _extend_to(self, times: Floats) -> None:
        """Add any new positions. A later one is a copy of the one that stood for them all."""
        added = len(times) - len(self.times)
        if added <= 0:
            return
        earlier = int(times.searchsorted(self.times[0])) if len(self.times) else 0
        self.times = times
        self._add_positions(earlier, added - earlier)

    def _add_positions(self, earlier: int, later: int) -> None:
        """Make room for so many positions before the present ones, and after them."""
        sums = self._sums
        sums.origin = _with_positions(sums.origin, earlier, later, np.nan, self._layout)
        sums.totals = _with_positions(sums.totals, earlier, later, 0.0, self._layout)
        if self._gaps:
            self._gaps.add_positions(earlier, later)
        kept = self._first_rows[:, :, : self._rows_to_keep]
        unobserved = np.full((*kept.shape[:3], earlier), np.nan)
        self._first_rows = np.concatenate([unobserved, kept, kept[..., -1:].repeat(later, 3)], 3)

    def _matrix(self, pieces: Sequence[Piece], start: int, stop: int) -> Floats:
        """Return the values of the rows `start:stop`, over (policy, copy, row, position)."""
        policies, copies = self._layout.policies, self._layout.copies
        shape = stop - start, len(self.times) + 1
        matrix = np.full((policies * copies, *shape), np.nan)
        for scenario, first_row, table in within(pieces, start, stop):
            if table.columns:
                offset = first_row - start
                self._fill(matrix[scenario, offset : offset + len(table.counts)], table)
        return matrix.reshape(policies, copies, *shape)

    def _fill(self, matrix: Floats, table: Table) -> None:
        """Write each row's values, and what follows its end, into a matrix over (row, position)."""
        values = table.columns[VALUES]
        if self._curve.after == "last":
            has_values = table.counts > 0
            last_lines = table.counts.cumsum()[has_values] - 1
            matrix[has_values] = values[last_lines, None]
        elif self._curve.after is not None:
            matrix[:] = self._curve.after
        reached = np.arange(matrix.shape[1]) < table.counts[:, None]
        matrix[reached] = values

    def _moments(self) -> Moments:
        """Return the moments over (position, column, 1)."""
        layout = self._layout
        sample = moments(self._sums.totals, self._sums.origin[0]).reshape(-1, layout.width, 1)
        plain = sample.variance[:, : layout.policies]
        if not layout.group.is_single:  # what single runs give is unknown
            plain = np.full_like(plain, np.nan)
        of_differences = plain[:, 1:] + plain[:, :1]
        sample = replace(sample, plain=np.concatenate([plain, of_differences], axis=1))
        return _with_gaps(sample, self._gaps, layout) if self._gaps else sample

    def run_counts(self) -> Floats:
        """Return how many runs of the model have had a value, over (policy, position)."""
        layout = self._layout
        complete_rows = self._sums.totals[0].reshape(-1, layout.width)[:, : layout.policies]
        in_gaps = self._gaps.counts if self._gaps else 0
        return np.transpose(layout.copies * complete_rows + in_gaps)

    def profile(self) -> Profile:
        """Return the estimate and its interval at each position."""
        by_position = Estimate.of(self._moments(), self._layout)
        by_column = Estimate(*(array[..., 0].T for array in by_position.arrays()))
        return Profile(self.times, by_column, open=True, zone=self.zone)

    def finished(self) -> Profile:
        """Return the profile with its band, which holds at all positions at once, and spread."""
        profile = self.profile()
        below, above = self._band(profile.estimate)
        return profile.with_band(below, above, spread=self.spread())

    def _residuals(self, first_rows: Floats, estimate: Estimate) -> Floats:
        """Return what tells the correlation along the curve, over (column, unit, position)."""
        if not self._gaps:
            return np.nan_to_num(first_rows - estimate.value[:, None])
        means = estimate.value[: self._layout.policies, None, None]
        counts = np.maximum(self.run_counts(), 1)[:, None]
        return with_differences(np.nansum(self._first_rows - means, axis=1) / counts)

    def _band(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """Return how far the band reaches below and above, over (column, position)."""
        layout = self._layout
        first_rows = with_differences(self._first_rows.mean(axis=1))
        residuals = self._residuals(first_rows, estimate)
        residuals *= (estimate.variance > 0)[:, None]  # a constant position has only rounding
        levels = joint_levels(residuals, layout.levels[:, 0])[:, None]
        below, above = arms(self._moments(), levels, skewed=layout.interval != "t")
        below, above = below[..., 0].T, above[..., 0].T
        if layout.sequential:
            below, above = _SEQUENTIAL_FACTOR * below, _SEQUENTIAL_FACTOR * above
        least = _reach_of_unseen_steps(first_rows, estimate, levels)
        below, above = np.maximum(below, least), np.maximum(above, least)
        policies = slice(layout.policies)
        means = estimate.value[policies]
        if not (self._first_rows < 0).any() and not (means < 0).any():
            below[policies] = np.minimum(below[policies], means)  # a mean count is not negative
        return below, above

    def spread(self) -> Floats:
        """Return the quantiles of single replications, over (policy, quantile, position)."""
        rows = self._first_rows[:, 0]
        if np.isnan(rows[..., :-1]).any():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # of positions that none reached
                return np.nanquantile(rows, SPREAD, axis=1, method="inverted_cdf").swapaxes(0, 1)
        # For speed: without gaps, the quantiles have the same ranks at every position.
        ranks = np.quantile(np.arange(rows.shape[1]), SPREAD, method="inverted_cdf").astype(int)
        in_order = np.sort(np.ascontiguousarray(rows.swapaxes(1, 2)))
        spread = np.where(np.isnan(in_order[..., -1:]), np.nan, in_order[..., ranks])
        return spread.swapaxes(1, 2)


def _with_gaps(complete: Moments, gaps: Gaps, layout: Layout) -> Moments:
    """Return the moments of all the values, given those of the `complete` rows."""
    totals = gaps.totals[..., None]
    mended = gaps.moments(Estimate.of(complete, layout), totals)
    if not layout.group.is_single:
        mended = replace(mended, plain=complete.plain)  # which is unknown
    fields = zip(vars(mended).values(), vars(complete).values(), strict=True)
    return Moments(*(np.where(totals[0] > 0, new, old) for new, old in fields))


def _reach_of_unseen_steps(first_rows: Floats, estimate: Estimate, levels: Floats) -> Floats:
    """Return how far a step that was too rare to be seen at a position may still move its mean.

    A column's step is the least gap between its values in `first_rows`.
    """
    steps = []
    for column in first_rows:
        gaps = np.diff(np.sort(column, axis=None))
        steps.append(gaps.min(initial=np.inf, where=gaps > 0))
    with np.errstate(all="ignore"):
        most_expected = -np.log((1 - levels) / 2)  # Poisson's bound, where none was seen
        reach: Floats = most_expected * np.nan_to_num(steps, posinf=0)[:, None] / estimate.n
        # A first position that never varies is the start.
        reach[:, 0] *= estimate.variance[:, 0] > 0
    return reach


class ScrambledCurveSums(CurveSums):
    """The sums of a curve under quasi-Monte Carlo, whose errors are told by the scramblings."""

    def __init__(self, curve: Curve, layout: Layout) -> None:
        super().__init__(curve, layout)
        self._rows = 0
        # The counts, and the totals about the origin, over (…, scrambling, position and column).
        self._by_scrambling = np.zeros((2, SCRAMBLINGS, layout.width))

    def _take_rows(self, values: Floats, edges: Sequence[int]) -> None:
        super()._take_rows(values, edges)
        deviations = _table_of(values)[0] - self._sums.origin[0][:, None]
        is_observed = ~np.isnan(deviations)
        terms = np.array([is_observed, np.where(is_observed, deviations, 0.0)])
        for first, stop in itertools.pairwise(edges):
            segment = terms[..., first - edges[0] : stop - edges[0]]
            self._by_scrambling += scramblings.by_scrambling(segment, first).swapaxes(1, 2)
        self._rows = edges[-1]

    def _add_positions(self, earlier: int, later: int) -> None:
        super()._add_positions(earlier, later)
        self._by_scrambling = _with_positions(
            self._by_scrambling, earlier, later, 0.0, self._layout
        )

    def _total_influences(self, runs: Moments) -> Floats:
        """Return each scrambling's, over (position, column, 1, scrambling)."""
        in_use = self._by_scrambling[:, : max(self._rows, 2)]
        counts, deviations = in_use.swapaxes(1, 2).reshape(2, *runs.n.shape, -1)
        shift = runs.mean - self._sums.origin.reshape(runs.n.shape)
        influences: Floats = (deviations - shift[..., None] * counts) / runs.n[..., None]
        if self._gaps:  # a difference that has any is that of two means over different runs
            by_policy = influences[:, : self._layout.policies].swapaxes(0, 1)
            has_gaps = self._gaps.totals[0] > 0
            influences[has_gaps] = with_differences(by_policy).swapaxes(0, 1)[has_gaps]
        return influences

    def _moments(self) -> Moments:
        layout = self._layout
        runs = super()._moments()
        with np.errstate(all="ignore"):
            # Earlier stages are not kept. For an output with two values, this stands in for them:
            # it is a quarter of the square of its step.
            least = runs.variance * (1 + runs.skewness**2 / 4) / runs.n**2
            least = np.maximum(
                least, runs.stderr**2 / runs.n * scramblings.least_runs_worth(runs.n)
            )
            sample = scramblings.sample_of(self._total_influences(runs), least, runs.stderr**2)
            widening = scramblings.WIDENING if layout.sequential else 1.0
            variance = np.where(runs.variance > 0, sample.stderr**2 * runs.n, runs.variance)
            gain = sample.plain / sample.variance * runs.plain / runs.variance
        return replace(
            runs,
            variance=variance * widening,
            skewness=scramblings.tamed(sample).skewness * np.sqrt(runs.n / sample.n),
            df=np.minimum(sample.df, runs.df),
            plain=np.where(variance > 0, variance * widening * gain, runs.plain),
        )

    def _residuals(self, first_rows: Floats, estimate: Estimate) -> Floats:
        with np.errstate(all="ignore"):
            influences = self._total_influences(super()._moments())
        return np.nan_to_num(influences[:, :, 0].transpose(1, 2, 0))


def _table_of(values: Floats) -> Floats:
    """Turn values over (policy, copy, row, position) into (1, position and column, row)."""
    by_position = with_differences(values.mean(axis=1)).transpose(2, 0, 1)
    return by_position.reshape(1, -1, values.shape[2])


def _with_positions(sums: Floats, earlier: int, later: int, blank: float, layout: Layout) -> Floats:
    """Return sums with so many blank positions before them, and copies of their last after."""
    before = np.full((*sums.shape[:-1], earlier * layout.width), blank)
    return np.concatenate([before, sums, np.tile(sums[..., -layout.width :], later)], axis=-1)
