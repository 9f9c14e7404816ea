"""The protocol of rules. The base class is the rule of a fixed count."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.estimators.findings import Findings
from distsim.rows import Failure, Rows
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.target import FLOOR, Target
from distsim.stats.draws.bounds import UnderDraws
from distsim.util.arrays import Floats, Integers, Mask
from distsim.util.grid import Label


class Proposal(NamedTuple):
    """A sweep point that a rule adds."""

    values: Mapping[str, Label]  # of the swept parameters
    seed: int | None = None  # in place of the study's, to give it other streams
    counts: Sequence[int] = ()  # its checkpoints, if they are not the rule's
    remarks: Mapping[str, Any] = {}  # plain values, which a store logs for its readers


class Status(IntEnum):
    """Where one estimate stands against its target."""

    MET = 0  # or it has no target
    WIDE = 1
    NEAR_ZERO = 2  # the interval holds zero and the target is relative
    CONSTANT = 3  # no two observations differ
    UNSETTLED = 4  # a long run shows no steady state yet


class Worst(NamedTuple):
    """The estimate that does most to keep a point running."""

    metric: str
    status: Status
    excess: float  # half-width ÷ target


class Look(NamedTuple):
    """What a rule says at each of some checkpoints, which may be those of several points."""

    stops: Mask
    goals: Floats  # the count that is surely needed, if the point goes on


class FailedRow(Protocol):
    """A row that has failed."""

    failure: Failure


class Standing(Protocol):
    """What a rule may know of a sweep point, and do to it. It sees estimates, never states."""

    number: int  # its index in the sweep
    checkpoints: Checkpoints
    finished: bool
    goal: int  # the rows that it surely needs
    worst: Worst | None

    @property
    def n(self) -> int:
        """The number of rows that have been used."""

    @property
    def available(self) -> int:
        """The number of rows that have come, used or not."""

    @property
    def shown(self) -> list[str]:
        """The names of the metrics that it estimates."""

    @property
    def sampled(self) -> list[str]:
        """The names of the metrics in the samples that `use` returns."""

    @property
    def twins(self) -> Mask:
        """Which of the later policies only repeat the first."""

    @property
    def failed(self) -> Sequence[int]:
        """The rows that have failed and were skipped, by policy."""

    @property
    def first_failure(self) -> FailedRow | None:
        """The first of those."""

    def work(self, rows: int) -> int:
        """Return what so many of its rows amount to, in the sampler's unit."""

    def aim(self, goal: float, forecast: float, most: int | None = None) -> None:
        """Say how many rows it surely needs, likely needs and may get. This only steers blocks."""

    def use(self, stop: int) -> list[Floats]:
        """Merge the rows up to a checkpoint, and return their samples."""

    def wait(self) -> None:
        """Say that it needs rows beyond those that have come."""

    def finish(self) -> None:
        """End its run at the rows that have been used."""


class Sweep(Protocol):
    """What a referee may know of all the points of a run, and how it adds to them."""

    @property
    def all(self) -> Sequence[Standing]:
        """The points so far, in the order of their numbers. The list grows as points are added."""

    @property
    def seed(self) -> int:
        """The study's seed."""

    def estimate(
        self, points: Sequence[Standing], names: Sequence[str], confidence: float | None
    ) -> Estimate:
        """Return estimates over (metric, column, point), at this confidence or the study's."""

    def under_draws(self, point: Standing, name: str) -> UnderDraws | None:
        """Return what the latest estimate of a metric has found under each draw of the inputs."""

    def values(self, point: Standing) -> Mapping[str, object]:
        """Return the swept parameters of a point in a list of scenarios."""

    def add(self, proposals: Sequence[Proposal]) -> Sequence[Standing]:
        """Add points with these parameters, and return them.

        What is proposed may depend only on rows that have been used, or the result would depend on
        the order in which rows arrive, and a resumed run would not come to the same points.
        """

    def logged(self) -> Sequence[Proposal]:
        """Return the points that earlier runs have added, if a store is being read."""


class Referee(Protocol):
    """Decides for all the points of one run together, and so says when each uses its rows."""

    def arrived(self, point: Standing) -> Iterable[Standing]:
        """A point has more rows. Return the other points that this has changed."""

    def amend(self, findings: Findings) -> None:
        """Add the decision to the findings, at the end of the run."""


@runtime_checkable
class Preparing(Protocol):
    """A referee whose run only prepares a study of one point, which is then the result."""

    def sequel(self) -> Rule:
        """Return the rule of that study, as far as the rows so far have settled it."""

    def progress(self, rows: int) -> tuple[float, str]:
        """Return the share of both studies that so many rows are, or NaN, and what it is doing."""


def _with_usual_checkpoints(checkpoints: Checkpoints) -> Integers:
    """Return these counts, and among them those of a rule with the default floor."""
    return _union_with_usual(checkpoints.counts.astype(np.int64, copy=False).tobytes())


@lru_cache(16)  # so that the points of a large sweep share one array
def _union_with_usual(packed_counts: bytes) -> Integers:
    counts = np.frombuffer(packed_counts, np.int64)
    return np.union1d(counts, Checkpoints.growing(FLOOR, int(counts[-1])).counts)


@dataclass(frozen=True)
class Rule:
    """A point runs to its last checkpoint, unless `stops` or a `referee` ends it before.

    The fields are plain values, which a store can hold.
    """

    target: Target
    # Whether `stops` judges each checkpoint by itself, and alike at any point, with no referee.
    judges_alike: ClassVar[bool] = True
    proposes_points: ClassVar[bool] = False  # whether its referee may add points to the sweep
    advice_on_failure: ClassVar[str] = ""  # for the error with which a failed row ends the run

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        return Checkpoints.growing(self.target.floor, self.target.budget)

    @property
    def sequential(self) -> bool:
        """Whether it stops on the intervals, which must allow for that."""
        return self.target.has_tolerance

    def checkpoints(self, point: int) -> Checkpoints:
        """Return the counts of rows at which the sweep point with this index is judged."""
        return self._checkpoints

    def cuts_to_store(self, point: int) -> Integers:
        """Return the rows at which a stored sketch of this point must end.

        Beside its own checkpoints they are the usual ones, so that it can serve any target later.
        """
        return _with_usual_checkpoints(self.checkpoints(point))

    def stops(self, point: Standing, estimate: Callable[[], Estimate], counts: Integers) -> Mask:
        """Return at which of the checkpoints `counts` the point may stop.

        `estimate()` gives the estimates there, of the columns that the target applies to.
        """
        return np.zeros(len(counts), dtype=bool)

    def look(self, point: Standing, estimate: Callable[[], Estimate], counts: Integers) -> Look:
        """Do `stops` for the members of a cohort, each of which must have its own goal."""
        return Look(self.stops(point, estimate, counts), np.zeros(len(counts)))

    def referee(self, sweep: Sweep) -> Referee | None:
        """Return what decides for all the points together, or None if each stops by itself."""
        return None

    def screen(self, rows: Rows, returned: Collection[str]) -> Rows:
        """Return the rows, with failures in place of those that the rule cannot use."""
        return rows

    def amend(self, findings: Findings) -> None:
        """Add to the findings whatever it knew before the run."""

    def met(self, findings: Findings) -> Mask:
        """Return which of the targeted estimates have met their targets."""
        return np.ones(findings.doubtful.shape, dtype=bool)

    def may_stop(self, findings: Findings) -> Mask:
        """Return at which points of a run that was cut short `met` has a meaning."""
        return np.zeros(len(findings.rows), dtype=bool)

    def needed(self, findings: Findings) -> Floats:
        """Return about what count each targeted estimate needs in all; NaN if it is unknown."""
        count = findings.sampler.fixed_count(self.target.replications)
        return np.full(findings.doubtful.shape, count or np.nan)

    def warnings(self, findings: Findings) -> Iterator[str]:
        """Yield what the user should know about how the run stopped."""
        return iter(())

    def progress(self, point: Standing) -> str:
        """Return how far a point is from its target, in a few words."""
        return ""

    def early_warning(self, point: Standing, *, slow: bool) -> str | None:
        """Return a warning, if one is due, of a target that the run may chase up to its budget."""
        return None
