"""The protocol of formulas that have an estimate at many positions, with curves and histograms."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

from distsim.estimators import histograms, remarks
from distsim.estimators.curves import CurveSums
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups
from distsim.estimators.influence import FormulaEstimate
from distsim.estimators.pool import Pool
from distsim.estimators.profiles import Profile
from distsim.expressions.formulas import Formula
from distsim.expressions.statistics.curve import Curve
from distsim.expressions.statistics.histogram import Histogram
from distsim.expressions.tables import Piece, within
from distsim.util.arrays import Integers

Tables = Mapping[str, Sequence[Piece]]  # by the name of a term, its tables in some rows


class PictureState:
    """What is known of one `Picture` at one sweep point.

    `pool` holds the point's sums and sketches, and `groups` is a grouping of its rows that nothing
    else uses.
    """

    segment: ClassVar[int | None] = None  # the most rows that may wait, if they hold tables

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
        self._sums = CurveSums(formula.root, pool.layout)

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
        del self._sums

    @classmethod
    def add_remarks(cls, findings: Findings, label: str, states: Sequence[Self]) -> None:
        remarks.warn_of_short_rows(findings, label, states[0]._curve)


class HistogramState(PictureState):
    """A histogram. It keeps a pool to the end, as its bins are chosen for all points together."""

    def __init__(self, formula: Formula, pool: Pool, groups: Groups) -> None:
        super().__init__(formula, pool, groups)
        assert isinstance(formula.root, Histogram)
        self._histogram = formula.root
        self._term = formula.terms[0]
        self._pool = pool
        self._extents: list[histograms.Extent] = []  # of the policies, at the latest look
        self._latest: tuple[int, FormulaEstimate] | None = None  # a count of rows, and its estimate
        self._rows = 0

    def add_segments(self, tables: Tables, start: int, ends: Integers) -> None:
        self._rows = int(ends[-1])

    @property
    def is_observed(self) -> bool:
        return bool(self._pool.observed(self._term).any())

    def estimate(self, *, last: bool) -> FormulaEstimate:
        if self._latest is None or self._latest[0] != self._rows:
            by_policy = self._pool.counts(self._term)
            self._extents = [histograms.Extent.of(counts) for counts in by_policy if counts]
            edges = histograms.edges_for(self._histogram, self._extents)
            self.positions = len(edges) - 1
            profile, warmup = histograms.histogram(self._pool, self.formula, edges, band=False)
            self._latest = self._rows, FormulaEstimate(profile.summary, warmup)
        return self._latest[1]

    def close(self) -> None:
        self._pool = histograms.least_pool(self._pool, self.formula, self._extents)

    @classmethod
    def profiles(cls, states: Sequence[Self]) -> list[Profile | None]:
        extents = [extent for state in states for extent in state._extents]
        edges = histograms.edges_for(states[0]._histogram, extents)
        profiles: list[Profile | None] = []
        for state in states:
            profile = None
            if state.is_observed:
                profile, _ = histograms.histogram(state._pool, state.formula, edges, band=True)
            profiles.append(profile)
        return profiles

    @classmethod
    def add_remarks(cls, findings: Findings, label: str, states: Sequence[Self]) -> None:
        remarks.note_values_outside_bins(findings, label)
