"""Ratios of a metric's sum to its weight, over groups of regeneration cycles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distsim import marks
from distsim.estimators.estimate import Layout
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups
from distsim.estimators.mean import Mean, MeanState
from distsim.estimators.state import State
from distsim.stats.batching import SEQUENTIAL_WIDENING
from distsim.stats.combinations import ratios
from distsim.stats.sums import Moments
from distsim.util.arrays import Floats
from distsim.util.grid import places_of

_MOST_SPREAD = 0.1  # the standard error of the mean length of a row, relative to it


class _RatioState(MeanState):
    """A column's components are those of `ratios`. A metric with no weight is a plain mean."""

    __slots__ = ("first_ratios",)

    def __init__(self, estimator: Mean, point: int, names: list[str], layout: Layout) -> None:
        super().__init__(estimator, point, names, layout)
        # By metric, over (policy, 1). Sums are taken about them, so that they keep their precision.
        self.first_ratios: dict[int, Floats] = {}

    def _weighted(self, values: Floats) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield the place, the sums and the weights of each metric that has weights."""
        nan_if_failed = np.where(np.isnan(values).all(axis=0), np.nan, 0.0)
        places = places_of(self.names)
        for name, metric in places.items():
            weight_name = marks.WEIGHT + name
            if weight_name in places:
                sums = np.nan_to_num(values[metric]) + nan_if_failed
                weights = np.nan_to_num(values[places[weight_name]]) + nan_if_failed
                yield metric, sums, weights

    def samples(self, values: Floats) -> Floats:
        samples = values[:, :, 0].copy()
        with np.errstate(all="ignore"):
            for metric, sums, weights in self._weighted(values[:, :, 0]):
                samples[metric] = sums / weights
        return samples

    def table(self, values: Floats) -> Floats:
        """Return an offset, a numerator and a denominator for each column.

        A difference has the first policy's numerator and denominator after those of its own.
        """
        plain = super().table(values)[0]
        policies = self.layout.policies
        table = np.zeros((len(self.sums.origin), *plain.shape))
        table[0] = plain
        table[2::2] = 1.0  # the denominators
        for metric, sums, weights in self._weighted(values[:, :, 0]):
            if metric not in self.first_ratios:
                with np.errstate(all="ignore"):
                    self.first_ratios[metric] = np.nan_to_num(sums[:, :1] / weights[:, :1])
            first_ratio = self.first_ratios[metric]
            offset = first_ratio + 0 * weights  # NaN in the rows that failed
            components = np.array([offset, sums - first_ratio * weights, weights])
            table[:3, metric, :policies] = components
            if policies > 1:
                table[:3, metric, policies:] = components[:, 1:]
                table[0, metric, policies:] -= components[0, :1]
                table[3:, metric, policies:] = components[1:, :1]
        return table


@dataclass(frozen=True)
class Ratio(Mean):
    """Estimates steady-state means by the regenerative method."""

    mends_gaps = False

    def state(self, point: int, names: list[str], layout: Layout) -> MeanState:
        return _RatioState(self, point, names, layout)

    def groups(self, point: int) -> Groups:
        return Groups(SEQUENTIAL_WIDENING)

    def depth(self, layout: Layout) -> int:
        return 3 if layout.policies == 1 else 5

    def combine(
        self, totals: Floats, origin: Floats, names: Sequence[str], states: Sequence[State]
    ) -> Moments:
        sample = ratios(totals, origin)
        variance = sample.variance
        if states[0].layout.sequential:
            variance = variance * SEQUENTIAL_WIDENING
        return replace(sample, variance=variance, plain=variance)

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        """Add the counts of observations and cycles, and warn of cycles that are too long."""
        discarded = _hidden_total(findings, marks.DISCARDED)
        observations = _hidden_total(findings, marks.OBSERVED) + discarded
        cycles = _hidden_total(findings, marks.CYCLES)
        findings.work = int(observations.sum())
        findings.more["warmup"] = np.round(discarded / np.maximum(findings.rows, 1))
        findings.more["observations"] = observations.astype(np.int64)
        findings.details["cycles"] = ("policy",), cycles.T.astype(np.int64)
        _check_cycle_lengths(findings)


def _hidden_total(findings: Findings, name: str) -> Floats:
    """Return the sum of a hidden count over all the rows, over (policy, point)."""
    estimate = findings.of_hidden(name)
    if estimate is None:
        return np.zeros(findings.failed.shape)
    return np.nan_to_num(np.round(estimate.n * estimate.value))


def _check_cycle_lengths(findings: Findings) -> None:
    """Warn of the points at which the rows' mean length is too uncertain, and unfinish them."""
    lengths = findings.of_hidden(marks.OBSERVED)
    if lengths is None:
        return
    uncertain = (lengths.stderr > _MOST_SPREAD * lengths.value).any(axis=0)
    points = uncertain & findings.finished
    if points.any():
        findings.finished &= ~points
        findings.warnings.append(
            f"A few cycles{findings.where(points)} are so long that they outweigh the rest, "
            "so the interval cannot be trusted. There may be no steady state."
        )
