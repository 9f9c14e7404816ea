"""The protocol of estimators."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups
from distsim.estimators.state import CohortState, State, gather
from distsim.expressions.formulas import Formula
from distsim.marks import HIDDEN
from distsim.rows import Rows
from distsim.stats.draws.bounds import UnderDraws
from distsim.util.arrays import Arrays, Floats, Integers

StateT = TypeVar("StateT", bound=State)


class Contrast(NamedTuple):
    """The differences of a study's estimates from something that was not simulated."""

    differences: Arrays  # over (point, policy, metric)
    warnings: list[str]


@dataclass(frozen=True)
class Estimator(Generic[StateT]):
    """A method of estimation. It makes a `State` for each sweep point, and reads the results.

    Its fields are plain values, which a store can hold. Only `state` has no default.
    """

    # The name of its variance reduction, if it has one, and advice on how to gain from it.
    reduction: ClassVar[tuple[str, str] | None] = None
    segment: ClassVar[int | None] = None  # the most rows that may wait, if they are large
    # The least memory that one metric takes in one column at one point, by the end of a run.
    bytes_per_estimate: ClassVar[int] = 200
    # The subclass of `FormulaState` that estimates expressions beside it, if not that class itself.
    formula_state: ClassVar[type | None] = None

    def state(self, point: int, names: list[str], layout: Layout) -> StateT:
        """Return the state of a point that has no rows yet. `names` are those of its metrics."""
        raise NotImplementedError

    @property
    def has_sample_per_row(self) -> bool:
        """Whether each row adds a sample, so that a point can be cut short after any row."""
        return True

    @property
    def needs_samples(self) -> bool:
        """Whether its answer takes all the samples, so that they must be kept at any cost."""
        return False

    @property
    def has_cohorts(self) -> bool:
        """Whether one of its states can stand for many points."""
        return False

    def cohort(self, points: range, names: list[str], layout: Layout) -> CohortState:
        """Return one state for many points. `estimate` and `amend` take it among the others."""
        raise NotImplementedError

    def estimate(self, states: Sequence[StateT], names: Sequence[str]) -> Estimate:
        """Return the estimates of these metrics, over (metric, column, state)."""
        first = states[0].estimate()
        field_count = len(fields(first))
        width = states[0].layout.width
        estimates = itertools.chain([first], (state.estimate() for state in states[1:]))
        tables = (np.hstack(estimate.arrays()) for estimate in estimates)
        gathered = gather(states, names, tables, [field_count * width])
        gathered = gathered.reshape(len(names), field_count, width, -1)
        n, *other_fields = gathered.swapaxes(0, 1)
        return type(first)(np.nan_to_num(n), *other_fields)

    def under_draws(self, state: StateT, name: str) -> UnderDraws | None:
        """Return what the latest estimate of a metric has found under each draw of the inputs."""
        return None

    @staticmethod
    def fold(basis: object, values: Floats, ends: Integers) -> object:
        """Do `State.reduce` on a worker, for values over (metric, row), with the state's basis."""
        raise NotImplementedError

    def hides(self, name: str) -> bool:
        """Return whether a metric only serves the others, and so has no target and is hidden."""
        return name.startswith(HIDDEN)

    @property
    def formulas(self) -> Mapping[str, Formula]:
        """The metrics that are expressions, by label."""
        return {}

    @property
    def formulas_by_point(self) -> Sequence[Sequence[Formula]]:
        """Those that each sweep point wants, or nothing if all want the same."""
        return ()

    def groups(self, point: int) -> Groups:
        """Return how its rows are grouped, for the error of a statistic that is no mean."""
        return Groups()

    def named(self, rows: Rows) -> Rows:
        """Return the rows, with its own names for their metrics."""
        return rows

    def screen(self, rows: Rows, returned: Collection[str]) -> Rows:
        """Return the rows, with failures in place of those that it cannot use."""
        return rows

    def add_warmups(self, findings: Findings, label: str, warmups: Sequence[float]) -> None:
        """Record the warm-up that was found for a formula at each point, if runs have one."""

    def amend(self, findings: Findings, states: Sequence[StateT]) -> None:
        """Add whatever this method has to say."""

    def amend_formulas(self, findings: Findings, states: Sequence[StateT]) -> None:
        """Add what it has to say of expressions, after any thresholds and any decision."""

    def contrast(self, findings: Findings, samples: Floats) -> Contrast | None:
        """Return differences that take all the samples, over (metric, point, policy, row)."""
        return None

    def constants(self, findings: Findings) -> Iterator[str]:
        """Yield the warnings about estimates that have no variance, or none that is known."""
        variance = findings.targeted.variance
        examined = findings.present & findings.finished
        # Where a formula has no value, a warning of its own gives the cause.
        has_other_cause = findings.doubtful & np.isnan(findings.targeted.value)
        unknown = examined & np.isnan(variance) & ~(has_other_cause & (findings.targeted.n > 1))
        # A sweep with one replication at each point is run for its values, and expects no interval.
        is_run_once = len(findings.rows) > 1 and findings.rows.max() == 1 and not findings.decides
        if unknown.any() and not is_run_once:
            subject = findings.subject(unknown)
            yield f"There is no interval for {subject}: it has too few observations."
        constant = examined & (variance == 0) & ~findings.certain
        if _all_replications_agree(findings):
            yield (
                "Every replication gave the same output. The model probably seeds itself with a "
                "constant: remove that, and use the rng or seed argument. If the output marks a "
                "rare event, it has not happened yet."
            )
        elif constant.any():
            # A proportion's interval has a width even then.
            no_width = constant & ~findings.proportions[:, findings.layout.targeted]
            consequence = ", so ± 0 is no evidence" if no_width.any() else ""
            yield (
                f"No variation was seen in {findings.subject(constant)}{consequence}: a rare "
                f"event may not have happened yet. {_remedy_for_constants(findings)}"
            )


def _remedy_for_constants(findings: Findings) -> str:
    """Return what to do about a metric that has not varied, with options that the study takes."""
    if findings.decides or findings.search:
        return "Unless it is a constant, estimate it by a longer run at that point."
    remedy = "If it is a constant, leave it out of metrics. If not,"
    if findings.layout.sequential:
        return f"{remedy} name it in a target and raise {findings.sampler.budget}."
    return f"{remedy} make the run longer."


def _all_replications_agree(findings: Findings) -> bool:
    """Return whether the metrics are plain outputs of replications, none of which has varied."""
    if not findings.sampler.rows_are_outputs or findings.derived:
        return False
    if findings.search and not findings.by_policy.value.any():  # it has chosen a point that is safe
        return False
    variance = findings.by_policy.plain
    return bool((variance == 0).any() and not (variance > 0).any())
