"""The protocol of formulas that have an estimate at many positions, with curves and histograms."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import numpy as np

from distsim.estimators import histograms, remarks
from distsim.estimators.curves import CurveSums, ScrambledCurveSums
from distsim.estimators.estimate import Estimate
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups
from distsim.estimators.influence import FormulaEstimate
from distsim.estimators.pool import Pool
from distsim.estimators.profiles import Profile
from distsim.expressions.formulas import Formula
from distsim.expressions.statistics.curve import Curve
from distsim.expressions.statistics.histogram import Histogram
from distsim.expressions.tables import Piece, within
from distsim.stats.sketch import Sketch
from distsim.util.arrays import Integers

Tables = Mapping[str, Sequence[Piece]]  # by the name of a term, its tables in some rows


class PictureState:
    """What is known of one `Picture` at one sweep point.

    `pool` holds the point's sums and sketches, and `groups` is a grouping of its rows that nothing
    else uses.
    """

    segment: ClassVar[int | None] = None  # the most rows that may wait, if they hold tables
    # Whether the pool has all that it reads, so that it can be estimated at many points at once.
    has_cohorts: ClassVar[bool] = False

    def __init__(self, formula: Formula, pool: Pool, groups: Groups) -> None:
        self.formula = formula
        self.profile: Profile | None = None  # from the last look
        self.positions = 0  # the number of them that it is known to have

    def add(self, tables: Tables, start: int, stop: int) -> None:
        """Merge the tables of the rows `start:stop`, which are one segment."""

    def add_segments(self, tables: Tables, start: int, ends: Integers) -> None:
        """Merge the segments from `start`, with the bits that they give one by one."""
        if len(ends) == 1:
            self.add(tables, start, int(ends[0]))
            return
        for first, stop in itertools.pairwise([start, *ends.tolist()]):
            in_segment = {name: within(pieces, first, stop) for name, pieces in tables.items()}
            self.add(in_segment, first, stop)

    @property
    def is_observed(self) -> bool:
        """Whether there is anything to estimate."""
        raise NotImplementedError

    def estimate(self, *, last: bool) -> FormulaEstimate:
        """Return its row of the summary. The `last` look also makes the profile, with its band."""
        raise NotImplementedError

    @classmethod
    def estimate_members(cls, pool: Pool, formula: Formula) -> Estimate:
        """Return the rows of a cohort's summary, over (column, member). All have observations.

        A member that stops is given a state of its own, which is closed at once.
        """
        raise NotImplementedError

    def close(self) -> None:
        """Give up whatever `profiles` does not need."""

    @classmethod
    def profiles(cls, states: Sequence[Self]) -> list[Profile | None]:
        """Return the profile at each sweep point that has one."""
        return [state.profile for state in states]

    @classmethod
    def add_remarks(cls, findings: Findings, label: str, states: Sequence[Self]) -> None:
        """Add its warnings and notes to findings that have its arrays."""
        raise NotImplementedError


class CurveState(PictureState):
    """The running sums of a curve."""

    segment = 256

    def __init__(self, formula: Formula, pool: Pool, groups: Groups) -> None:
        super().__init__(formula, pool, groups)
        assert isinstance(formula.root, Curve)
        self._curve = formula.root
        is_scrambled = not pool.layout.group.are_rows_independent
        self._sums = (ScrambledCurveSums if is_scrambled else CurveSums)(formula.root, pool.layout)
        self._has_short_runs = False  # as is known once it is closed

    def add_segments(self, tables: Tables, start: int, ends: Integers) -> None:
        self._sums.add(tables.get(self.formula.terms[0].name, []), start, ends)
        self.positions = len(self._sums.times)

    @property
    def is_observed(self) -> bool:
        return len(self._sums.times) > 0

    def estimate(self, *, last: bool) -> FormulaEstimate:
        if not last:
            return FormulaEstimate(self._sums.profile().summary)
        self.profile = self._sums.finished()
        return FormulaEstimate(self.profile.summary)

    def close(self) -> None:
        counts = self._sums.run_counts()
        is_short = (counts > 0) & (counts < counts.max(axis=1, keepdims=True))
        self._has_short_runs = bool(is_short.any())
        del self._sums

    @classmethod
    def add_remarks(cls, findings: Findings, label: str, states: Sequence[Self]) -> None:
        points = np.array([state._has_short_runs for state in states])
        remarks.warn_of_short_runs(findings, label, states[0]._curve, points)


class HistogramState(PictureState):
    """A histogram. It keeps sketches to the end, as the bins are chosen for all points together."""

    has_cohorts = True

    def __init__(self, formula: Formula, pool: Pool, groups: Groups) -> None:
        super().__init__(formula, pool, groups)
        assert isinstance(formula.root, Histogram)
        self._histogram = formula.root
        self._pool = pool
        self._layout = pool.layout
        self._latest: tuple[int, FormulaEstimate] | None = None  # a count of rows, and its estimate
        self._rows = 0
        # These stand for the pool once it is closed.
        self._groups = groups
        self._extents: list[histograms.Extent] = []
        self._sketches: list[Sketch | None] = []

    def add_segments(self, tables: Tables, start: int, ends: Integers) -> None:
        self._rows = int(ends[-1])

    @property
    def is_observed(self) -> bool:
        return bool(self._pool.observed(self.formula.terms[0]).any())

    def estimate(self, *, last: bool) -> FormulaEstimate:
        if self._latest is None or self._latest[0] != self._rows:
            (extents,) = histograms.extents_of(self._pool, self.formula)
            edges = histograms.edges_for(self._histogram, extents)
            self.positions = len(edges) - 1
            summary, warmup = histograms.summaries(self._pool, self.formula, [edges])
            self._latest = self._rows, FormulaEstimate(summary[:, 0], warmup)
        return self._latest[1]

    @classmethod
    def estimate_members(cls, pool: Pool, formula: Formula) -> Estimate:
        assert isinstance(formula.root, Histogram)
        extents = histograms.extents_of(pool, formula)
        edges = [histograms.edges_for(formula.root, of_member) for of_member in extents]
        at_once = histograms.members_at_once(pool.layout, max(map(len, edges)) - 1)
        parts = []
        for first in range(0, pool.members, at_once):
            members = np.arange(first, min(first + at_once, pool.members))
            summary, _ = histograms.summaries(
                pool.of_members(members), formula, edges[first : first + at_once]
            )
            parts.append(summary.arrays())
        return Estimate(*np.concatenate(parts, axis=-1))

    def close(self) -> None:
        (self._extents,) = histograms.extents_of(self._pool, self.formula)
        if self._extents:
            self.positions = len(histograms.edges_for(self._histogram, self._extents)) - 1
        self._sketches = histograms.least_sketches(self._pool, self.formula, self._extents)
        self._groups = copy.copy(self._pool.groups)  # as a cohort's go on growing
        del self._pool, self._latest

    @classmethod
    def profiles(cls, states: Sequence[Self]) -> list[Profile | None]:
        extents = [extent for state in states for extent in state._extents]
        edges = histograms.edges_for(states[0]._histogram, extents)
        at_once = histograms.members_at_once(states[0]._layout, len(edges) - 1)
        profiles: list[Profile | None] = [None] * len(states)
        for alike in cls._alike(states):
            for first in range(0, len(alike), at_once):
                points = alike[first : first + at_once]
                pool = cls._joined([states[point] for point in points])
                found = histograms.profiles(pool, states[points[0]].formula, edges)
                for point, profile in zip(points, found, strict=True):
                    profiles[point] = profile
        return profiles

    @classmethod
    def _alike(cls, states: Sequence[Self]) -> list[list[int]]:
        """Return the points that have observed anything, in sets that can be members of one pool.

        A long run is by itself, as it has its own warm-up.
        """
        long_runs = []
        by_likeness: dict[int, list[int]] = {}
        for point, state in enumerate(states):
            if state._extents and state._groups.independent:
                by_likeness.setdefault(state._groups.likeness, []).append(point)
            elif state._extents:
                long_runs.append([point])
        return [*long_runs, *by_likeness.values()]

    @classmethod
    def _joined(cls, states: Sequence[Self]) -> Pool:
        """Return a pool whose members are these points, under the first one's formula."""
        term = states[0].formula.terms[0]
        pool = Pool([term], states[0]._layout, states[0]._groups, len(states))
        for member, state in enumerate(states):
            for policy, sketch in enumerate(state._sketches):
                if sketch:
                    pool.set_sketch(term, policy * len(states) + member, sketch)
        return pool

    @classmethod
    def add_remarks(cls, findings: Findings, label: str, states: Sequence[Self]) -> None:
        remarks.note_values_outside_bins(findings, label)
