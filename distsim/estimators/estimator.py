"""The protocol of estimators."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar, Generic, TypeVar

import numpy as np

from distsim.arrays import Floats, Integers
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups
from distsim.estimators.state import CohortState, State, gather
from distsim.expressions.formulas import Formula
from distsim.marks import HIDDEN
from distsim.rows import Rows

S = TypeVar("S", bound=State)


@dataclass(frozen=True)
class Estimator(Generic[S]):
    """Its fields are plain values, which a store can hold. Only `state` has no default."""

    reduction: ClassVar[tuple[str, str] | None] = None  # of variance: its name, and how to gain
    segment: ClassVar[int | None] = None  # the most rows that may wait, if they are large

    def state(self, point: int, names: list[str], layout: Layout) -> S:
        raise NotImplementedError

    @property
    def has_cohorts(self) -> bool:
        return False

    def cohort(self, points: range, names: list[str], layout: Layout) -> CohortState:
        """If it has them, `estimate` and `amend` take such states among the others."""
        raise NotImplementedError

    def estimate(self, states: Sequence[S], names: Sequence[str]) -> Estimate:
        """Over (metric, column, state)."""
        tables = (np.hstack([*vars(state.estimate()).values()])[..., 0] for state in states)
        shape = len(fields(Estimate)), states[0].layout.width
        whole = gather(states, names, tables, [shape[0] * shape[1]])
        n, *others = whole.reshape(len(names), *shape, len(states)).swapaxes(0, 1)
        return Estimate(np.nan_to_num(n), *others)

    @staticmethod
    def fold(basis: object, values: Floats, ends: Integers) -> object:
        """`State.reduce` on a worker, for values over (metric, row), if the state gave a basis."""
        raise NotImplementedError

    def hides(self, name: str) -> bool:
        """Whether a metric only serves the others, and so has no target and is not shown."""
        return name.startswith(HIDDEN)

    @property
    def formulas(self) -> Mapping[str, Formula]:
        """The metrics that are expressions, by label."""
        return {}

    def groups(self, point: int) -> Groups:
        """How its rows are grouped, for the error of a statistic that is no mean."""
        return Groups()

    def named(self, rows: Rows) -> Rows:
        """The rows, with its own names for their metrics."""
        return rows

    def screen(self, rows: Rows, returned: Collection[str]) -> Rows:
        """The rows, with failures in place of those that it cannot use."""
        return rows

    def amend(self, findings: Findings, states: Sequence[S]) -> None:
        """Add whatever this method has to say."""

    def constants(self, findings: Findings) -> Iterator[str]:
        """The warnings about estimates that have no variance, or none that is known."""
        plain, variance = findings.own.plain, findings.targeted.variance
        looked, subject = findings.present & findings.finished, findings.subject
        if (few := looked & np.isnan(variance)).any():
            yield f"There is no interval for {subject(few)}: it has too few observations."
        outputs = findings.sampler.replicates and not findings.derived
        if outputs and (plain == 0).any() and not (plain > 0).any():
            yield (
                "Every replication gave the same output. The model probably seeds itself with a "
                "constant: remove that, and use the rng or seed argument. If the output marks a "
                "rare event, it has not happened yet."
            )
        elif (constant := looked & (variance == 0) & ~findings.certain).any():
            bare = constant & ~findings.proportions[:, findings.layout.targeted]
            so = ", so ± 0 is no evidence" if bare.any() else ""
            yield (
                f"No variation was seen in {subject(constant)}{so}: a rare "
                "event may not have happened yet. If it is a constant, leave it out of metrics. "
                f"If not, name it in a target and raise {findings.sampler.budget}."
            )
