"""From the sums of every sweep point to a `Result`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from distsim.results.record import Record
from distsim.results.result import Result
from distsim.stats.intervals import arms
from distsim.stats.stopping import Status
from distsim.stats.sums import Floats, Moments, moments
from distsim.studies.means import Estimator


class Estimates:
    """Every figure of a study, in arrays over (metric, policy, point)."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator, self.outline, self.points = estimator, estimator.outline, estimator.points
        for point in self.points:
            point.close()
        self.names = self._names()
        self._place = {name: i for i, name in enumerate(self.names)}
        shape = len(self.names), estimator.width, len(self.points)
        totals, origin = np.zeros((4, *shape)), np.full(shape, np.nan)
        self.present = np.zeros((len(self.names), 1, len(self.points)), dtype=bool)
        for p, point in enumerate(self.points):
            rows = [self._place[name] for name in point.names]
            totals[..., p][:, rows] = point.sums.totals.reshape(4, -1, estimator.width)
            origin[rows, :, p] = point.sums.origin.reshape(-1, estimator.width)
            self.present[rows, 0, p] = True
        both = moments(totals, origin)
        self.means, self.targeted = both[:, : estimator.arms], estimator.targeted(both)
        self.twins = np.array([point.twins for point in self.points], dtype=bool).T
        verdict = estimator.judge(self.targeted, self.names, self.twins)
        self.status = verdict.status.reshape(self.targeted.n.shape) * self.present
        self.finished = np.array([point.finished for point in self.points])
        self.rows = np.array([point.n for point in self.points])
        self.failed = np.array([point.failed for point in self.points]).T
        self.converged = (self.status == Status.MET) & self.finished
        self.converged &= (self.failed < self.rows).all(axis=0)

    def _names(self) -> list[str]:
        """In the order asked for, or else in that of their first appearance."""
        found: dict[str, None] = {}
        for point in self.points:
            order = sorted(point.names, key=lambda name: point.first.get(name, (math.inf,)))
            found.update(dict.fromkeys(order))
        return self.outline.metrics or list(found)

    @property
    def variance_ratio(self) -> Floats:
        with np.errstate(all="ignore"):
            apart = self.means.variance[:, :1] + self.means.variance[:, 1:]
            return apart / self.targeted.variance

    def _intervals(self, sample: Moments, confidence: float, converged: Any) -> dict[str, Any]:
        below, above = arms(sample, confidence, skewed=self.outline.rule.sequential)
        return {
            "estimate": sample.mean,
            "lower": sample.mean - below,
            "upper": sample.mean + above,
            "half_width": (below + above) / 2,
            "stderr": sample.stderr,
            "n": sample.n.astype(np.int64),
            "converged": np.broadcast_to(converged, sample.n.shape),
        }

    def _known(self) -> dict[str, Floats]:
        nothing = [None] * len(self.outline.keys)
        return {
            heading: np.array([means.get(name, nothing) for name in self.names], dtype=float)
            .reshape(len(self.names), len(self.points), self.outline.arms)
            .swapaxes(1, 2)
            for heading, means in self.outline.known.items()
        }

    def _tables(self) -> tuple[dict[str, Any], dict[str, Any] | None]:
        converged = self.converged.all(axis=1, keepdims=True)
        summary = self._intervals(self.means, self.outline.rule.confidence, converged)
        if self.outline.on_error == "skip":
            summary["failed"] = np.broadcast_to(self.failed, self.means.n.shape)
        known = self._known()
        if not self.outline.policies:
            return summary | known, None
        differences = self._intervals(self.targeted, self.estimator.confidence, self.converged)
        differences["variance_ratio"] = self.variance_ratio
        differences |= {heading: each[:, 1:] - each[:, :1] for heading, each in known.items()}
        return summary | known, differences

    def _samples(self) -> Floats | None:
        """Over (metric, point, policy, replication). The points' own pieces are given up."""
        if not self.estimator.keep_samples:
            return None
        shape = len(self.names), len(self.points), self.outline.arms, self.rows.max()
        samples = np.full(shape, np.nan)
        for p, point in enumerate(self.points):
            rows, stop = [self._place[name] for name in point.names], point.n
            while point.samples:
                piece = point.samples.pop()
                samples[:, p][rows[: len(piece)], :, stop - piece.shape[2] : stop] = piece
                stop -= piece.shape[2]
        return samples

    def result(
        self, warnings: Sequence[str], notes: Sequence[str], ended: str, seconds: float | None
    ) -> Result:
        outline = self.outline
        record = Record(
            study=outline.study,
            model=outline.model,
            options=outline.options,
            versions=outline.versions,
            metrics=self.names,
            interval="Willink" if outline.rule.sequential else "Student's t",
            replications=int(self.rows.sum()) * outline.arms,
            ended=ended,
            seconds=seconds,
            warnings=list(warnings),
            notes=list(notes),
        )
        summary, differences = (
            table and {name: each.transpose(2, 1, 0) for name, each in table.items()}
            for table in self._tables()
        )
        return Result(record, summary or {}, differences, self._samples())
