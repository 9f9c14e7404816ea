"""All that is known once a run is over. The estimator and the rule add to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distsim.estimators.estimate import Estimate, Layout
from distsim.samplers.sampler import Sampler
from distsim.util.arrays import Array, Integers, Mask
from distsim.util.checks import listing, quoted
from distsim.util.grid import Label, labels_of, places_of


@dataclass
class Findings:
    """The estimates, warnings and details from which a result is made.

    Arrays are over (metric, policy or column, point), or over the last of these.
    """

    layout: Layout
    sampler: Sampler
    sweep: Mapping[str, Sequence[Label]]
    names: list[str]  # the metrics that are shown
    hidden: list[str]  # those that only serve the others
    everything: Estimate  # of both
    present: Mask  # whether a point has returned a metric at all
    twins: Mask  # the policies that repeat the first
    rows: Integers
    failed: Integers
    finished: Mask
    work: int
    decides: bool  # whether the answer is a choice, which the intervals only describe
    best: int | None = None
    ranked: list[int] = field(default_factory=list)  # the points nearest to being chosen
    procedure: str = ""  # by which it was decided
    interval: str = ""  # the name of its intervals, unless they are the usual ones of means
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    more: dict[str, Array] = field(default_factory=dict)  # variables of the summary
    # Each with its dimensions after the sweep's. `labels` are their coordinates.
    details: dict[str, tuple[tuple[str, ...], Array]] = field(default_factory=dict)
    labels: dict[str, Sequence[Label]] = field(default_factory=dict)
    # By metric, each variable over (point, column, …, position), and the positions.
    curves: dict[str, dict[str, Array]] = field(default_factory=dict)
    unsampled: list[str] = field(default_factory=list)  # the metrics that no single row has
    search: Mapping[str, Any] = field(default_factory=dict)  # what an optimisation has found
    tables: dict[str, Mapping[str, Sequence[Any]]] = field(default_factory=dict)  # by column
    derived: bool = False  # whether some are expressions, which may be constant by themselves

    def __post_init__(self) -> None:
        self.places = places_of(self.names)  # of each shown metric along the first axis
        self.shown = self.everything[: len(self.names)]
        self.by_policy = self.shown[:, : self.layout.policy_columns]  # no differences
        self.targeted = self.shown[:, self.layout.targeted]
        self.certain = self.targeted.certain(self.twins)
        # Where a warning says why the estimate has not converged, so that the target's need not.
        self.doubtful = self.targeted.unsettled > 0
        # Points that a decision has ruled out or did not need. Their intervals raise no doubts.
        self.spared = np.zeros(len(self.rows), dtype=bool)
        # Where the interval is one for a proportion, and where a warning tells of skewness.
        self.proportions = np.zeros(self.shown.n.shape, dtype=bool)
        self.skewed = np.zeros(self.shown.n.shape, dtype=bool)
        # If points share rows, as a threshold's values do: the findings at the loop's own points,
        # and which of those each point is.
        self.folded: Findings | None = None
        self.origins: Sequence[int] = range(len(self.rows))

    def of_hidden(self, name: str) -> Estimate | None:
        """Return the estimate of a hidden metric over (policy, point), if there is one."""
        if name not in self.hidden:
            return None
        metric = len(self.names) + self.hidden.index(name)
        return self.everything[metric, : self.layout.policies]

    def where(self, points: ArrayLike) -> str:
        """Return the sweep points that a mask marks, as in " at load=0.9 and 2 more points"."""
        if not self.sweep:
            return ""
        first = int(np.argmax(points))
        phrase = f" at {listing(labels_of(first, self.sweep))}"
        others = np.count_nonzero(points) - 1
        if others:
            noun = "points" if others > 1 else "point"
            phrase += f" and {others:,} more {noun}"
        return phrase

    def subject(self, mask: Mask, *, targeted: bool = True) -> str:
        """Return a phrase for the metrics and sweep points that a mask marks.

        If the mask is over the `targeted` columns, and those are differences, it says so.
        """
        mask = np.broadcast_to(mask, (len(self.names), *mask.shape[1:]))
        metrics = np.flatnonzero(mask.any(axis=(1, 2)))
        phrase = quoted(self.names[metric] for metric in metrics)
        if targeted and self.layout.policies > 1:
            phrase = f"the difference in {phrase}"
        return phrase + self.where(mask.any(axis=(0, 1)))

    def no_effect(self, cause: str) -> str:
        """Return the warning that something which should matter has made no difference at all."""
        return (
            f"{cause} changed no sample of {quoted(self.names)}. If it should have, check that the "
            "model reads it, and not a value that was computed from it beforehand."
        )

    def first_count(self, mask: Mask) -> int:
        """Return the work of one policy at the first sweep point that a mask marks."""
        point = mask.any(axis=(0, 1)).argmax()
        return int(self.counts(self.rows)[point])

    def counts(self, rows: Integers) -> Integers:
        """Convert each point's number of rows to the unit of its budget."""
        if self.folded is None:
            return self.sampler.counts(rows)
        _, first_points = np.unique(self.origins, return_index=True)
        return self.sampler.counts(rows[first_points])[self.origins]
