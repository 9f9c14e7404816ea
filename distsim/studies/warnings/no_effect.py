"""Finds the swept parameters and the policies that change no sample of a random model.

On common random numbers such a parameter gives the same bits at each of its values. The estimates
show that without the samples, which a large study does not keep.
"""

from __future__ import annotations

import bisect
import functools
import itertools
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from distsim.estimators.findings import Findings
from distsim.execution.points import Point, Points
from distsim.execution.points.kept_tables import tables_of, used_pieces
from distsim.execution.study import Study
from distsim.expressions.tables import Piece
from distsim.studies.arguments.headers import SCENARIO
from distsim.util.arrays import Floats, Integers, Mask
from distsim.util.checks import quoted

Pairs = tuple[Integers, Integers]  # of sweep points
_GLANCE = 64  # pairs, among which nearly every parameter shows its effect
_MOST_SAMPLED = 1000  # pairs whose samples are compared
_TABLE_ROWS = 8  # replications whose kept tables are compared


def _equal(first: Floats, second: Floats) -> Mask:
    """Return where the two are equal, with NaN equal to NaN."""
    return (first == second) | (np.isnan(first) & np.isnan(second))


def _neighbours(groups: Integers) -> Pairs:
    """Pair each point with the next of its group."""
    order = np.argsort(groups, kind="stable")
    together = groups[order[:-1]] == groups[order[1:]]
    return order[:-1][together], order[1:][together]


def _table_checksums(points: Points, rows: int) -> Integers:
    """Return a checksum of the first rows of each scenario's kept tables."""
    pieces: dict[str, list[Piece]] = {name: list(held) for name, held in points.tables.items()}
    stored_rows = points.stored() if points.stored else ()
    for stored in stored_rows:
        if stored.start < rows:
            for name, piece in tables_of(stored):
                pieces.setdefault(name, []).append(piece)
    scenarios = len(points.study.scenarios.keys) * points.study.layout.copies
    checksums = np.zeros(scenarios, dtype=np.int64)
    for name in sorted(pieces):
        for scenario, _, table in used_pieces(pieces[name], [rows] * scenarios):
            for row in range(len(table.counts)):
                columns = table.cut(row, row + 1, 0).columns
                text = ascii([columns[column].tolist() for column in sorted(columns)])
                checksums[scenario] = zlib.crc32(text.encode(), int(checksums[scenario]))
    return checksums


class _Evidence:
    """Tells whether sweep points gave the same outputs, from whatever the run has kept of them."""

    def __init__(self, findings: Findings, points: Points, in_order: Sequence[Point]) -> None:
        self._findings = findings
        self._points = points
        # By point, whether any of its outputs has varied.
        self.random = np.asarray((findings.by_policy.plain > 0).any(axis=(0, 1)))
        self._in_order = in_order

    @functools.cached_property
    def tables(self) -> Integers:
        """Checksums of the kept tables, by point, policy and copy. They are read only in doubt."""
        layout = self._points.study.layout
        shape = len(self.random), layout.policies, layout.copies
        if not self._points.tables:
            return np.zeros(shape, dtype=np.int64)
        rows = self._findings.rows
        common = int(rows[rows > 1].min(initial=_TABLE_ROWS))
        return _table_checksums(self._points, common).reshape(shape)

    def _same_estimates(self, first: Integers, second: Integers) -> Mask:
        """Return which of these pairs of points have the very same estimates and curves."""
        estimates = self._findings.by_policy
        same = np.ones(len(first), dtype=bool)
        for values in (estimates.n, estimates.value, estimates.variance):
            same &= _equal(values[..., first], values[..., second]).all(axis=(0, 1))
        for curve in self._findings.curves.values():
            values = curve["estimate"].reshape(len(self.random), -1)
            same &= _equal(values[first], values[second]).all(axis=1)
        return same

    def _samples(self, number: int) -> Floats | None:
        """Return a point's samples, or None if they were not kept or its metrics changed."""
        place = bisect.bisect_right(self._in_order, number, key=lambda point: point.number) - 1
        return self._in_order[place].samples_at(number)

    def _same_samples(self, first: int, second: int) -> bool | None:
        """Return whether the replications that both points have are equal; None if not kept."""
        ours = self._samples(first)
        theirs = self._samples(second)
        if ours is None or theirs is None or ours.shape[:-1] != theirs.shape[:-1] or not ours.size:
            return None
        common = min(ours.shape[-1], theirs.shape[-1])
        return bool(_equal(ours[..., :common], theirs[..., :common]).all())

    def all_alike(self, first: Integers, second: Integers) -> bool:
        """Return whether no pair differs, and some pair of random points is seen to be the same."""
        rows = self._findings.rows
        # A decision gives some points more rows than others, and only their samples compare.
        equally_long = rows[first] == rows[second]
        begun = (rows[first] > 1) & (rows[second] > 1)
        compared = np.flatnonzero(equally_long & begun)
        for pairs in (compared[:_GLANCE], compared):
            if not self._same_estimates(first[pairs], second[pairs]).all():
                return False
        seen = bool(self.random[first[compared]].any())
        for pair in np.flatnonzero(begun)[:_MOST_SAMPLED].tolist():
            same = self._same_samples(int(first[pair]), int(second[pair]))
            if same is False:
                return False
            if same and self.random[first[pair]] and not self._findings.unsampled:
                seen = True
        return seen and np.array_equal(self.tables[first[begun]], self.tables[second[begun]])

    def may_repeat(self) -> bool:
        """Return whether any two points could be alike, which is quicker to tell than which."""
        rows = self._findings.rows
        if len(rows) <= _MOST_SAMPLED:
            return True
        totals = np.nansum(self._findings.by_policy.value, axis=(0, 1))[self.random]
        return len(np.unique(totals)) < len(totals)


def _idle_axes(study: Study, evidence: _Evidence) -> Iterator[str]:
    """Yield the axes of a grid along which all neighbouring points are alike."""
    shape = [len(labels) for labels in study.scenarios.sweep.values()]
    numbers = np.arange(len(evidence.random)).reshape(shape)
    for dimension, name in enumerate(study.scenarios.sweep):
        along = np.moveaxis(numbers, dimension, -1)
        if evidence.all_alike(along[..., :-1].ravel(), along[..., 1:].ravel()):
            yield name


def _codes(values: Sequence[object]) -> Integers:
    """Return a number for each value, which is equal where the values are."""
    codes: dict[str, int] = {}
    return np.array([codes.setdefault(repr(value), len(codes)) for value in values])


def _idle_columns(study: Study, evidence: _Evidence) -> Iterator[str]:
    """Yield the parameters of a list of scenarios that have no effect.

    The evidence is the scenarios that differ in that one parameter alone.
    """
    if not evidence.may_repeat():
        return
    columns = {name: _codes(values) for name, values in study.scenarios.swept.items()}
    columns = {name: codes for name, codes in columns.items() if codes.any()}  # those that vary
    everywhere = np.zeros(len(evidence.random), dtype=np.int64)
    if evidence.all_alike(*_neighbours(everywhere)):
        yield from columns
        return
    for name, codes in columns.items():
        groups = everywhere
        for other in columns.keys() - {name}:
            combined = groups * len(codes) + columns[other]
            _, groups = np.unique(combined, return_inverse=True)
        first, second = _neighbours(groups)
        differing = codes[first] != codes[second]
        if evidence.all_alike(first[differing], second[differing]):
            yield name


def _idle_policies(study: Study, findings: Findings, evidence: _Evidence) -> Iterator[str]:
    """Yield the policies that gave just what the first gave, unless they repeat it on purpose."""
    means = findings.by_policy.value
    differences = findings.targeted
    for place, name in enumerate(itertools.islice(study.scenarios.policies, 1, None)):
        if study.scenarios.twins[place] or not evidence.random.any():
            continue
        same_means = _equal(means[:, 0], means[:, place + 1]).all()
        curves = (curve["estimate"] for curve in findings.curves.values())
        same_curves = all(_equal(curve[:, 0], curve[:, place + 1]).all() for curve in curves)
        if not same_means or not same_curves or (differences.variance[:, place] > 0).any():
            continue
        if np.array_equal(evidence.tables[:, 0], evidence.tables[:, place + 1]):
            yield name


def warnings(findings: Findings, points: Points, in_order: Sequence[Point]) -> Iterator[str]:
    """Yield one warning for all the parameters that had no effect, and one for each such policy."""
    study = points.study
    scenarios = study.scenarios
    if not study.settings.crn or not (scenarios.sweep or scenarios.policies):
        return
    evidence = _Evidence(findings, points, in_order)
    is_list = list(scenarios.sweep) == [SCENARIO] and SCENARIO not in scenarios.swept
    if is_list and scenarios.swept:
        idle = list(_idle_columns(study, evidence))
    else:
        idle = list(_idle_axes(study, evidence))
    if idle:
        yield findings.no_effect(f"Sweeping {quoted(idle)}")
    for name in _idle_policies(study, findings, evidence):
        yield findings.no_effect(f'The policy "{name}"')
