"""The differences of a comparison, and how much each of them may be said to show."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from distsim.results.data import ResultData
from distsim.results.readings import Reading, Readings
from distsim.results.units import Unit
from distsim.util.arrays import Array, Arrays, Floats, Integers

# An interval may rest on a few groups of runs, or scramblings, however large its n. To suppose so
# few degrees of freedom errs towards calling too little clear.
_MOST_FREEDOM = 15
_FEWEST_ALIKE = 10  # replications, which could all have one difference only by a rare chance


class Evidence(enum.IntEnum):
    """How strongly the intervals show that a difference is not zero."""

    NONE = 0  # its interval holds zero, or it has none
    WEAK = 1  # its own interval does not, but that could be chance among so many differences
    CLEAR = 2


@dataclass(frozen=True)
class Change:
    """One metric under the baseline and under another policy, at one sweep point."""

    metric: str
    point: int
    policy: int  # among the differences, which lack the baseline
    before: Reading
    after: Reading
    difference: Reading
    evidence: Evidence

    def levels(self, unit: Unit) -> tuple[str, str]:
        """Return the values before and after, with just the digits that the change needs."""
        values = [self.before.estimate * unit.scale, self.after.estimate * unit.scale]
        size = abs(self.difference.estimate) * unit.scale
        error = self.difference.half_width * unit.scale
        # `digits` rounds to the second digit of a half-width, so this one keeps two of the change.
        coarsest = max(size, error) if math.isfinite(error) else size
        largest = max(map(abs, values))
        if coarsest == 0:
            coarsest = 10 * self.before.half_width * unit.scale
        if coarsest > 10:  # no digit before the point is dropped, unless three are left
            coarsest = min(coarsest, max(10, largest / 10))
        before, after = (_with_a_digit(value, coarsest, unit) for value in values)
        return before, after


def _with_a_digit(value: float, half_width: float, unit: Unit) -> str:
    """Return a scaled value, rounded as for that half-width but never to zero."""
    if not 0 < half_width < math.inf:
        return unit.rough(value / unit.scale)
    if value and math.isfinite(value):
        half_width = min(half_width, 10 * abs(value))
    return unit.amount(value / unit.scale, half_width / unit.scale)


def _widening(result: ResultData, n: Array, families: int) -> Floats:
    """Return by how much intervals must widen to hold in so many families at once.

    A family is one metric at one point, whose intervals hold for all policies already.
    """
    tail = (1 - result.options["confidence"]) / 2 / max(result.metadata.policy_count - 1, 1)
    counts, inverse = np.unique(n, return_inverse=True)
    freedom = np.clip(counts - 1, 1, _MOST_FREEDOM)
    ratios = stdtrit(freedom, tail / families) / stdtrit(freedom, tail)
    return ratios[inverse].reshape(n.shape)


class Changes:
    """One metric's differences, over (point, policy), each with the evidence that it is real.

    `families` counts the metrics and points among which one of them might stand out by chance.
    """

    def __init__(self, result: ResultData, differences: Readings, families: int) -> None:
        self.metric = differences.metric
        self.differences = differences
        self.known = differences.known
        self._levels = Readings(result, self.metric)
        self._has_policies = bool(result.metadata.policies)
        self._widening = _widening(result, differences.cells["n"], families)
        self.evidence = _evidence(differences.cells, self._widening, differences.cells["n"])

    def count(self, evidence: Evidence, sign: int) -> int:
        """Return how many of the differences have this evidence, and go this way."""
        goes_so = np.sign(self.differences.estimates) == sign
        return int((self.known & goes_so & (self.evidence == evidence)).sum())

    def _ways(self, points: Integers, policy: int) -> tuple[int, int, int]:
        """Return how many of a policy's differences at some points are clearly lower and higher.

        The third number counts them all. Each position of a curve counts as one.
        """
        figures = self.differences.curve or self.differences.cells
        figures = {name: figures[name][points, policy] for name in ("estimate", "lower", "upper")}
        widening = self._widening[points, policy]
        n = self.differences.cells["n"][points, policy]
        if self.differences.curve:
            widening = widening[:, None]
            n = n[:, None]
        is_clear = _evidence(figures, widening, n) == Evidence.CLEAR
        estimates = figures["estimate"]
        lower = int((is_clear & (estimates < 0)).sum())
        higher = int((is_clear & (estimates > 0)).sum())
        return lower, higher, int((~np.isnan(estimates)).sum())

    def along_curve(self, point: int, policy: int) -> tuple[int, int, int]:
        """Return at how many positions a curve is clearly lower and higher, and how many it has."""
        return self._ways(np.array([point]), policy)

    def of_policy(self, policy: int) -> tuple[int, int, int]:
        """Return in how many cases a policy is clearly lower and higher, and how many there are."""
        return self._ways(np.flatnonzero(self.known[:, policy]), policy)

    def at(self, point: int, policy: int) -> Change:
        """Return one of the changes. In a validation it leads from the data to the model."""
        difference = self.differences.at(point, policy)
        if self._has_policies:
            before = self._levels.at(point, 0, difference.place)
            after = self._levels.at(point, policy + 1, difference.place)
        else:
            observed = float(self.differences.cells["observed"][point, policy])
            before = Reading(observed, math.nan, math.nan, difference.n, converged=True)
            after = self._levels.at(point)
        evidence = Evidence(self.evidence[point, policy])
        return Change(self.metric, point, policy, before, after, difference, evidence)

    def strongest_first(self, most: int) -> list[Change]:
        """Return up to so many changes: the clear ones first, and among equals the largest."""
        points, policies = np.nonzero(self.known)
        sizes = np.abs(self.differences.estimates[self.known])
        order = np.lexsort([-sizes, -self.evidence[self.known]])[:most]
        return [self.at(int(points[index]), int(policies[index])) for index in order]


def _evidence(figures: Arrays, widening: Floats, n: Array) -> Array:
    """Return the evidence of each difference, given its estimate and the ends of its interval."""
    estimate, lower, upper = figures["estimate"], figures["lower"], figures["upper"]
    with np.errstate(invalid="ignore"):
        wide_lower = estimate - widening * (estimate - lower)
        wide_upper = estimate + widening * (upper - estimate)
    stands_out = (lower > 0) | (upper < 0)
    is_clear = stands_out & ((wide_lower > 0) | (wide_upper < 0))
    is_clear &= (upper > lower) | (n >= _FEWEST_ALIKE)
    return np.select([is_clear, stands_out], [Evidence.CLEAR, Evidence.WEAK], Evidence.NONE)


def all_changes(result: ResultData) -> list[Changes]:
    """Return the changes of each metric that has any."""
    by_metric = [Readings(result, metric, compared=True) for metric in result.metadata.metrics]
    counts = [int(differences.known.any(axis=1).sum()) for differences in by_metric]
    # The intervals of a validation hold for all metrics at once, and each point is judged alone.
    families = sum(counts) if result.metadata.policies else 1
    return [
        Changes(result, differences, families)
        for differences, count in zip(by_metric, counts, strict=True)
        if count
    ]
