"""Ratios of a metric's sum to its weight, over groups of regeneration cycles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distsim import marks
from distsim.arrays import Floats
from distsim.estimators.estimate import Layout
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups
from distsim.estimators.mean import Mean, MeanState
from distsim.estimators.state import State
from distsim.stats.batching import SEQUENTIAL_WIDENING
from distsim.stats.combinations import ratios
from distsim.stats.sums import Moments

_MOST_SPREAD = 0.1  # the standard error of the mean length of a row, relative to it


class _State(MeanState):
    """A column's components are those of `ratios`. A metric with no weight is a plain mean."""

    __slots__ = ("rough",)

    def __init__(self, estimator: Mean, point: int, names: list[str], layout: Layout) -> None:
        super().__init__(estimator, point, names, layout)
        self.rough: dict[int, Floats] = {}  # each metric's first ratio, by policy

    def _weighted(self, values: Floats) -> Iterator[tuple[int, Floats, Floats]]:
        """The place, the sums and the weights of each metric that has any."""
        lost = np.where(np.isnan(values).all(axis=0), np.nan, 0.0)  # rows that failed
        for i, name in enumerate(self.names):
            if marks.WEIGHT + name in self.names:
                both = values[[i, self.names.index(marks.WEIGHT + name)]]
                sums, weights = np.nan_to_num(both) + lost
                yield i, sums, weights

    def samples(self, values: Floats) -> Floats:
        samples = values[:, :, 0].copy()
        with np.errstate(all="ignore"):
            for i, sums, weights in self._weighted(values[:, :, 0]):
                samples[i] = sums / weights
        return samples

    def table(self, values: Floats) -> Floats:
        plain, policies = super().table(values)[0], self.layout.policies
        table = np.zeros((len(self.sums.origin), *plain.shape))
        table[0], table[2::2] = plain, 1.0
        for i, sums, weights in self._weighted(values[:, :, 0]):
            with np.errstate(all="ignore"):
                rough = self.rough.setdefault(i, np.nan_to_num(sums[:, :1] / weights[:, :1]))
            own = np.array([rough + 0 * weights, sums - rough * weights, weights])
            table[:3, i, :policies], table[:3, i, policies:] = own, own[:, 1:]
            if policies > 1:
                table[0, i, policies:] -= own[0, :1]
                table[3:, i, policies:] = own[1:, :1]
        return table


@dataclass(frozen=True)
class Ratio(Mean):
    def state(self, point: int, names: list[str], layout: Layout) -> MeanState:
        return _State(self, point, names, layout)

    def groups(self, point: int) -> Groups:
        return Groups(SEQUENTIAL_WIDENING)

    def depth(self, layout: Layout) -> int:
        return 3 if layout.policies == 1 else 5

    def combine(
        self, totals: Floats, origin: Floats, names: Sequence[str], states: Sequence[State]
    ) -> Moments:
        sample = ratios(totals, origin)
        variance = sample.variance * (SEQUENTIAL_WIDENING if states[0].layout.sequential else 1.0)
        return replace(sample, variance=variance, plain=variance)

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        def total(name: str) -> Floats:
            if (found := findings.of_hidden(name)) is None:
                return np.zeros(findings.failed.shape)
            return np.nan_to_num(np.round(found.n * found.value))

        observations = total(marks.OBSERVED) + total(marks.DISCARDED)
        findings.work = int(observations.sum())
        findings.more["warmup"] = np.round(total(marks.DISCARDED) / np.maximum(findings.rows, 1))
        findings.more["observations"] = observations.astype(np.int64)
        findings.details["cycles"] = ("policy",), total(marks.CYCLES).T.astype(np.int64)
        if lengths := findings.of_hidden(marks.OBSERVED):
            wild = (lengths.stderr > _MOST_SPREAD * lengths.value).any(axis=0) & findings.finished
            if wild.any():
                findings.finished &= ~wild
                findings.warnings.append(
                    f"A few cycles{findings.where(wild)} are so long that they outweigh the rest, "
                    "so the interval cannot be trusted. There may be no steady state."
                )
