"""Refuses a study that cannot fit in memory, however modest each of its counts is by itself.

The bytes here are the least that were measured, so a study that could finish is never refused.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass

from distsim.errors import InputError
from distsim.estimators.estimator import Estimator
from distsim.execution.study import Study
from distsim.execution.workers.allowance import usable_memory
from distsim.expressions.statistics.histogram import Histogram

_BYTES_PER_POSITION = 150  # of a curve, a histogram or a statistic by group, in each column
_BYTES_PER_VALUE = 16  # of a row that waits to be merged: as it came, and in its segment
_FEWEST_ROWS_OF_POSITIONS = 50  # that are held at once, unless there are no more
_SURELY_FITS = 100_000_000  # bytes, for which the machine is not even asked


def memory_of_driver(*, free: bool = False) -> int:
    """Return the bytes that this one process may use, which `ulimit -v` may limit further."""
    memory = usable_memory(free=free)
    if sys.platform == "linux":
        import resource

        address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
        if address_space != resource.RLIM_INFINITY:
            return min(memory, address_space)
    return memory


def _memory_with_swap() -> int:
    """Return the bytes of `memory_of_driver`, with the machine's swap if nothing limits it."""
    import psutil

    memory = memory_of_driver()
    if memory < psutil.virtual_memory().total:
        return memory
    return memory + int(psutil.swap_memory().total)


@dataclass(frozen=True)
class Size:
    """The counts whose product decides a study's memory. Those not yet known are at their least."""

    points: int
    policies: int
    metrics: int = 1
    positions: int = 0  # the times, bins and groups of all its metrics together
    parts: int = 1  # the estimates of one metric under one policy
    runs: int = 1  # of the model, in one row
    rows: int = 1  # that a point holds at once
    bytes_per_estimate: int = Estimator.bytes_per_estimate

    @classmethod
    def of_study(cls, study: Study, metrics: int = 1, positions: int = 0) -> Size:
        """Return a study's size, given any counts that its rows have shown."""
        named = study.outputs.metrics or study.outputs.expected
        checkpoints = study.rule.checkpoints(0)
        return cls(
            points=study.scenarios.point_count,
            policies=study.layout.policies,
            metrics=max(len(named), metrics, 1),
            positions=max(_given_bins(study), positions),
            parts=study.layout.parts,
            runs=study.layout.copies,
            rows=min(checkpoints.first, study.estimator.segment or checkpoints.segment),
            bytes_per_estimate=study.estimator.bytes_per_estimate,
        )

    @property
    def _bytes_of_estimates(self) -> int:
        """The bytes of all the points' estimates, with those of the policies' differences."""
        columns = self.policies * self.parts + self.policies - 1
        of_column = self.metrics * self.bytes_per_estimate + self.positions * _BYTES_PER_POSITION
        return self.points * columns * of_column

    @property
    def _bytes_of_rows(self) -> int:
        """The bytes of the rows that one point holds at once."""
        values = self.metrics * self.rows
        values += self.positions * min(self.rows, _FEWEST_ROWS_OF_POSITIONS)
        return self.policies * self.runs * values * _BYTES_PER_VALUE

    @property
    def least_bytes(self) -> int:
        """The memory that the study is sure to take at some moment."""
        return max(self._bytes_of_estimates, self._bytes_of_rows)

    def check(self) -> None:
        """Raise an error that names the counts and the remedies, if the study cannot fit."""
        needed = self.least_bytes
        if needed < _SURELY_FITS or needed <= _memory_with_swap():
            return
        raise InputError(
            f"the study is too large: {self._counts()} would take at least {needed / 1e9:,.1f} GB "
            f"of memory, and the limit here is {_memory_with_swap() / 1e9:,.1f} GB. "
            f"{self._remedies()}"
        )

    def _counts(self) -> str:
        """Return the counts that matter, as in "150,000 points × 1,000 policies"."""
        counts = {
            "points": self.points,
            "policies": self.policies,
            "metrics": self.metrics,
            "factors": self.parts // 2 - 1,  # each has two indices, and so has the noise
        }
        if self._bytes_of_rows > self._bytes_of_estimates:
            counts["rows at once"] = self.rows
        words = " × ".join(f"{count:,} {noun}" for noun, count in counts.items() if count > 1)
        if self.positions:
            words += f", with {self.positions:,} positions, bins or groups in each,"
        return words

    def _remedies(self) -> str:
        """Return a sentence on what would make the study smaller."""
        remedies = []
        if self.points > 1:
            remedies.append("run the sweep in parts with one seed")
        if self.policies > 2:
            remedies.append("compare fewer policies at a time")
        if self.metrics > 1:
            remedies.append("name fewer in metrics")
        if self.parts > 1:
            remedies.append("vary fewer factors")
        if self.positions:
            remedies.append("take a longer step, or fewer bins or groups")
        remedies.append("use a machine with more memory")
        return "; or ".join(remedies).capitalize() + "."


def _given_bins(study: Study) -> int:
    """Return how many bins the study's histograms have been given, together."""
    bins = 0
    for formula in study.estimator.formulas.values():
        if isinstance(formula.root, Histogram) and formula.root.edges is not None:
            bins += len(formula.root.edges) - 1
    return bins
