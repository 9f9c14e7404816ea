"""What travels between the loop and the workers."""

from __future__ import annotations

import functools
import itertools
import os
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from distsim.errors import DistsimError

Model = Callable[..., Any]
Params = Mapping[str, Any]
LEFT_OUT = "not a number: "  # begins a doubt that only names a field of the model's output


class Schedule(NamedTuple):
    """How a long run is cut into rows: the `warmup`, and then stretches that double in length.

    So rows stay few, and at any point the run can be regrouped into `grain` to 2·`grain` equal
    stretches. A fixed `length` is cut evenly.
    """

    grain: int
    warmup: int = 0
    length: int | None = None

    @property
    def skipped(self) -> int:
        """The rows of the warm-up."""
        return min(self.warmup, self.grain)

    @functools.lru_cache(256)  # noqa: B019
    def edges(self) -> Any:
        """The observations before each row."""
        if self.length is None:
            sizes = np.repeat(5 << np.array([0, *range(36)]), self.grain)
            rest = np.cumsum(sizes)
        else:
            count = min(2 * self.grain, self.length - self.warmup)
            rest = np.arange(1, count + 1) * (self.length - self.warmup) // count
        start = np.arange(self.skipped + 1) * self.warmup // max(self.skipped, 1)
        return np.concatenate([start, self.warmup + rest])


class Scenario(NamedTuple):
    """One set of parameters. Its rows are numbered from 0, and `scope` selects their streams.

    `copy` tells the twins of an antithetic pair apart. With a `schedule`, the rows are stretches of
    one long run, which has the streams of replication `copy`.
    """

    params: Params
    scope: str
    copy: int = 0
    schedule: Schedule | None = None


@dataclass(frozen=True)
class Job:
    """All that a worker needs in order to compute any row of a study."""

    model: Any
    scenarios: Sequence[Scenario]
    seed: int
    metrics: Sequence[str] | None = None  # a compiled model need compute no others
    skip_failures: bool = False
    extras: Sequence[str] = ()  # the metrics that a compiled model offers only on request
    antithetic: bool = False


class Fold(NamedTuple):
    """Asks for sums about `origin`, over the segments between `edges`, in place of rows."""

    names: tuple[str, ...]
    origin: Any
    edges: Any


class Span(NamedTuple):
    scenario: int
    start: int
    stop: int
    fold: Fold | None = None


class Block(NamedTuple):
    """One task. After `seconds` it returns the rows that it has, and the rest go out again.

    The blocks of a `lane` all go to one process, which keeps the long runs that are still `live`.
    """

    spans: Sequence[Span]
    seconds: float
    lane: int | None = None
    live: Sequence[int] = ()


@dataclass(frozen=True)
class Failure:
    """Why a replication has no result."""

    reason: str
    # Frames travel without their source lines, which a remote worker may not have.
    chain: Sequence[tuple[Sequence[tuple[str, int, str, None]], str]] = ()

    @classmethod
    def of(cls, error: BaseException, *, traced: bool = True) -> Failure:
        package = os.path.dirname(os.path.dirname(__file__)) + os.sep
        chain, seen = [], set()
        link: BaseException | None = error
        while traced and link is not None and id(link) not in seen:
            seen.add(id(link))
            frames = [
                (frame.f_code.co_filename, line, frame.f_code.co_name, None)
                for frame, line in traceback.walk_tb(link.__traceback__)
                if not frame.f_code.co_filename.startswith(package)
            ]
            chain.append((frames, "".join(traceback.format_exception_only(link))))
            link = link.__cause__ or (None if link.__suppress_context__ else link.__context__)
        own = isinstance(error, DistsimError)
        reason = str(error) if own else traceback.format_exception_only(error)[-1].strip()
        return cls(reason, chain[::-1])

    def traceback(self) -> str:
        return "\nwhich led to:\n\n".join(
            "Traceback (most recent call last):\n" + "".join(traceback.format_list(frames)) + text
            for frames, text in self.chain
            if frames
        )


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of one scenario, as `values` (metric, row), NaN where one failed.

    The model has returned each of `names` in the first row or before it.
    """

    scenario: int
    start: int
    names: tuple[str, ...]
    values: Any
    failures: Mapping[int, Failure] = field(default_factory=dict)

    @classmethod
    def failed(cls, scenario: int, index: int, failure: Failure) -> Rows:
        return cls(scenario, index, (), np.empty((0, 1)), {index: failure})

    @staticmethod
    def joined(pieces: Sequence[Rows]) -> list[Rows]:
        """Consecutive pieces without failures, as few as their names allow."""
        groups = (list(group) for _, group in itertools.groupby(pieces, lambda each: each.names))
        return [replace(g[0], values=np.hstack([each.values for each in g])) for g in groups]

    @property
    def stop(self) -> int:
        return self.start + self.values.shape[1]

    def failing(self, wrong: Any, reason: str) -> Rows:
        """With failures where a mask over (metric, row) says so; `reason` names the metric."""
        if not wrong.any():
            return self
        columns = wrong.any(axis=0)
        failures = {
            self.start + i: Failure(reason.format(self.names[wrong[:, i].argmax()]))
            for i in np.flatnonzero(columns).tolist()
        }
        values = np.where(columns, np.nan, self.values)
        return replace(self, values=values, failures=failures | dict(self.failures))

    def cut(self, start: int, stop: int) -> Rows:
        failures = {index: why for index, why in self.failures.items() if start <= index < stop}
        values = self.values[:, start - self.start : stop - self.start]
        return replace(self, start=start, values=values, failures=failures)


@dataclass(frozen=True)
class Folded(Rows):
    """Rows of which only the sums have come back: `values` is over (term, metric, segment)."""

    ends: Any = None

    @property
    def stop(self) -> int:
        return int(self.ends[-1])


@dataclass
class Reply:
    """A block's outcome: the first rows of its spans, in order, and the time that each took."""

    rows: list[Rows] = field(default_factory=list)
    timings: list[tuple[int, float]] = field(default_factory=list)  # rows and seconds
    doubts: list[str] = field(default_factory=list)
