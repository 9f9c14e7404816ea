"""From the state of every sweep point to the figures of a `Result`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distsim.arrays import Floats
from distsim.checks import quoted
from distsim.results.metadata import labels_of
from distsim.stats.intervals import arms
from distsim.stats.stopping import Status
from distsim.stats.sums import Moments
from distsim.studies.estimator import Details, Estimator
from distsim.studies.scenarios import listing


class Estimates:
    """Every figure of a study, in arrays over (metric, policy, point).

    `everything` also has the hidden columns, `columns`; the estimator's `amend` may use them.
    """

    def __init__(self, estimator: Estimator) -> None:
        self.estimator, self.outline, self.points = estimator, estimator.outline, estimator.points
        for point in self.points:
            point.close()
        self.names, self.columns = self._names()
        self.everything = estimator.final(self.columns)
        shown = self.everything[: len(self.names)]
        self.means, self.targeted = shown[:, : estimator.arms], estimator.targeted(shown)
        marks = (np.ones((len(point.names), 1)) for point in self.points)
        self.present = estimator.gather(self.columns, marks, (1,), 0)[: len(self.names)] > 0
        twins = np.array([point.twins for point in self.points]).T
        self.certain = estimator.certain(self.targeted, twins)
        verdict = estimator.judge(self.targeted, self.names, twins)
        self.status = verdict.status.reshape(self.targeted.n.shape) * self.present
        self.rows = np.array([point.n for point in self.points])
        self.failed = np.array([point.failed for point in self.points]).T
        self.finished = np.array([point.finished and not point.hopeless for point in self.points])
        self.finished &= (self.failed < self.rows).all(axis=0)
        self.warnings: list[str] = []
        self.notes = list(self.outline.notes)
        self.more: dict[str, Any] = {}  # variables of the summary
        self.details: Details = {}
        self.labels: dict[str, Any] = {}  # the coordinates of the details' own dimensions
        self.best: int | None = None
        self.work = sum(point.work(point.n) for point in self.points)
        if self.outline.skips:
            self.more["failed"] = self.failed
        if self.outline.options.get("antithetic") or self.outline.options.get("controls"):
            self.more["variance_ratio"] = gain(self.targeted if estimator.arms == 1 else self.means)
        estimator.amend(self)

    def _names(self) -> tuple[list[str], list[str]]:
        """In the order asked for, or else in that of their first appearance."""
        found = dict.fromkeys(self.outline.metrics or self.outline.method.get("metrics", ()))
        for point in self.points:
            order = sorted(point.names, key=lambda name: point.first.get(name, (math.inf,)))
            found.update(dict.fromkeys(order))
        shown = [name for name in found if not self.estimator.hides(name)] or ["value"]
        return shown, [*shown, *filter(self.estimator.hides, found)]

    def hidden(self, name: str) -> Moments:
        """Over (policy, point)."""
        return self.everything[self.columns.index(name), : self.outline.arms]

    def where(self, points: Any) -> str:
        """The sweep points that a mask marks, as the end of a phrase."""
        if not self.outline.sweep:
            return ""
        first, *others = np.flatnonzero(points).tolist()
        more = f" and {len(others):,} more point{'s' * (len(others) > 1)}" * bool(others)
        return f" at {listing(labels_of(first, self.outline.sweep))}{more}"

    def subject(self, mask: Any, *, targeted: bool = True) -> str:
        """The metrics and sweep points that a mask over (metric, policy, point) marks."""
        mask = np.broadcast_to(mask, (len(self.names), *mask.shape[1:]))
        text = quoted(self.names[i] for i in np.flatnonzero(mask.any(axis=(1, 2))))
        text = f"the difference in {text}" if targeted and self.outline.policies else text
        return text + self.where(mask.any(axis=(0, 1)))

    def _intervals(self, sample: Moments, confidence: float, converged: Any) -> dict[str, Any]:
        below, above = arms(sample, confidence, skewed=self.estimator.skewed)
        return {
            "estimate": sample.mean,
            "lower": sample.mean - below,
            "upper": sample.mean + above,
            "half_width": (below + above) / 2,
            "stderr": sample.stderr,
            "n": np.nan_to_num(sample.n).astype(np.int64),
            "converged": converged,
        }

    def _known(self) -> dict[str, Floats]:
        nothing, shape = [None] * len(self.outline.keys), (len(self.points), self.outline.arms)
        return {
            heading: np.array([means.get(name, nothing) for name in self.names], dtype=float)
            .reshape(len(self.names), *shape)
            .swapaxes(1, 2)
            for heading, means in self.outline.known.items()
            if means.keys() & self.names
        }

    def tables(self) -> tuple[dict[str, Any], dict[str, Any] | None]:
        """The summary and the differences, over (point, policy, metric)."""

        def turned(table: dict[str, Any]) -> dict[str, Any]:
            return {k: np.broadcast_to(v, table["n"].shape).transpose() for k, v in table.items()}

        converged, known = (self.status == Status.MET) & self.finished, self._known()
        own = self.means if self.outline.policies else self.targeted
        all_met = converged.all(axis=1, keepdims=True)
        summary = self._intervals(own, self.outline.rule.confidence, all_met)
        if not self.outline.policies:
            return turned(summary | self.more | known), None
        differences = self._intervals(self.targeted, self.estimator.confidence, converged)
        differences["variance_ratio"] = gain(self.targeted)
        differences |= {heading: each[:, 1:] - each[:, :1] for heading, each in known.items()}
        return turned(summary | self.more | known), turned(differences)

    def samples(self) -> Floats | None:
        """Over (metric, point, policy, replication). The points' own pieces are given up."""
        if not self.estimator.keep_samples:
            return None
        counts = [sum(piece.shape[2] for piece in point.samples) for point in self.points]
        samples = np.full((len(self.names), len(counts), self.outline.arms, max(counts)), np.nan)
        place = {name: i for i, name in enumerate(self.names)}
        for p, (point, stop) in enumerate(zip(self.points, counts, strict=True)):
            while point.samples:
                piece = point.samples.pop()
                start = stop - piece.shape[2]
                for name, values in zip(point.names, piece, strict=False):
                    if name in place:
                        samples[place[name], p, :, start:stop] = values
                stop = start
        return samples


def gain(sample: Moments) -> Floats:
    with np.errstate(all="ignore"):
        return sample.plain / sample.variance
