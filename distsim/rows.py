"""What travels between the loop and the workers."""

from __future__ import annotations

import os
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from distsim.errors import DistsimError
from distsim.util.arrays import Floats, Integers, Mask
from distsim.util.package import PACKAGE_FOLDER

Model = Callable[..., Any]
Params = Mapping[str, Any]
# Among a reply's warnings, these begin a note, and the name of an output that is no number: one
# that was not used, and any that an expression could use.
NOTE, LEFT_OUT, OFFERED = "note: ", "not a number: ", "offered: "
PROCESSOR = "processor: "  # and this the one that a kernel was compiled for
QUIET = NOTE, LEFT_OUT, OFFERED, PROCESSOR
# These begin the reason of a failure that the model did not raise. A store keeps only the reason.
ENDED, TIMED_OUT, OUTGREW = "its process ", "it ran past the timeout ", "it outgrew "
_KILLED = ENDED + "was killed by signal 9 "  # which the system sends when memory runs out


class Drawn(Protocol):
    """Parameters that differ from row to row."""

    resolved: Callable[[Params], Params]  # sets any dotted paths

    def values(self, row: int) -> Params: ...


class Scenario(NamedTuple):
    """One set of parameters. Its rows are numbered from 0, and `scope` selects their streams.

    `copy` tells the twins of an antithetic pair apart, or several long runs.
    """

    params: Params
    scope: str
    point: int = 0
    copy: int = 0
    seed: int | None = None  # in place of the study's
    drawn: Drawn | None = None

    def at(self, row: int) -> Params:
        """The model's arguments."""
        own = self.drawn
        return own.resolved({**self.params, **own.values(row)}) if own else self.params


class Fold(NamedTuple):
    """Asks a worker to reduce the rows of each segment between `edges`, and to send only that."""

    names: tuple[str, ...]
    edges: Integers
    basis: object  # what the estimator needs for it


class Span(NamedTuple):
    scenario: int
    start: int
    stop: int
    fold: Fold | None = None
    state: bytes | None = None  # of a long run before `start`; b"" if there is one to ask for


class WholePoints(NamedTuple):
    """Asks a worker to take whole sweep points to their ends, and says what else to send."""

    points: range
    samples: bool
    rows: bool


class Block(NamedTuple):
    """One task. After `seconds` it returns the rows that it has, and the rest go out again.

    The blocks of a `lane` all go to one process, which keeps the long runs that are still `live`.
    """

    spans: Sequence[Span]
    seconds: float
    lane: int | None = None
    live: Sequence[int] = ()
    whole: WholePoints | None = None  # in place of spans
    again: bool = False  # whether its rows are stored, and are computed only to check them


@dataclass(frozen=True)
class Failure:
    """Why a replication has no result."""

    reason: str
    # Frames travel without their source lines, which a remote worker may not have.
    chain: Sequence[tuple[Sequence[tuple[str, int, str, None]], str]] = ()
    misuse: bool = False  # the study asks what this output cannot give, so it is never skipped

    @classmethod
    def of(cls, error: BaseException, *, traced: bool = True) -> Failure:
        package = PACKAGE_FOLDER + os.sep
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

    @property
    def is_limit(self) -> bool:
        """Whether the row ran out of time or memory, which it may not do another time."""
        return self.reason.startswith((TIMED_OUT, OUTGREW, _KILLED))

    @property
    def is_crash(self) -> bool:
        """Whether the row ended the process that ran it."""
        return self.reason.startswith(ENDED) and not self.is_limit

    def traceback(self) -> str:
        return "\nwhich led to:\n\n".join(
            "Traceback (most recent call last):\n" + "".join(traceback.format_list(frames)) + text
            for frames, text in self.chain
            if frames
        )


class Bulk(Protocol):
    """What rows hold that is not one number each: a table, or a sketch of a distribution."""

    divisible: ClassVar[bool]  # whether it can be told apart by row

    @property
    def nbytes(self) -> int:
        """As far as they grow with the rows."""

    def fits(self, other: Any) -> bool: ...

    def cut(self, start: int, stop: int, length: int) -> Self | None: ...

    @classmethod
    def joined(cls, parts: Sequence[Any]) -> Self: ...


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of one scenario, as `values` (metric, row), NaN where one failed.

    The model has returned each of `names` in the first row or before it.
    """

    scenario: int
    start: int
    names: tuple[str, ...]
    values: Floats
    failures: Mapping[int, Failure] = field(default_factory=dict)
    bulk: Mapping[str, Bulk] = field(default_factory=dict)

    @classmethod
    def failed(cls, scenario: int, index: int, failure: Failure) -> Rows:
        return cls(scenario, index, (), np.empty((0, 1)), {index: failure})

    @property
    def stop(self) -> int:
        return self.start + self.values.shape[1]

    @property
    def is_misused(self) -> bool:
        return any(each.misuse for each in self.failures.values())

    def fits(self, other: Rows) -> bool:
        """Whether the two can be joined."""
        alike = self.names == other.names and self.bulk.keys() == other.bulk.keys()
        return alike and all(each.fits(other.bulk[name]) for name, each in self.bulk.items())

    def failing(self, wrong: Mask, reason: str) -> Rows:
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

    def requiring(self, names: Sequence[str], reason: str) -> Rows:
        """With failures where one of these metrics is NaN or missing."""
        absent = [name for name in names if name not in self.names]
        values = np.vstack([self.values, np.full((len(absent), self.stop - self.start), np.nan)])
        rows = replace(self, names=(*self.names, *absent), values=values)
        required = np.array([name in names for name in rows.names])[:, None]
        return rows.failing(np.isnan(values) & required, reason)

    def cut(self, start: int, stop: int) -> Rows:
        failures = {index: why for index, why in self.failures.items() if start <= index < stop}
        a, b, length = start - self.start, stop - self.start, self.stop - self.start
        bulk = {k: part for k, each in self.bulk.items() if (part := each.cut(a, b, length))}
        return Rows(self.scenario, start, self.names, self.values[:, a:b], failures, bulk)


@dataclass(frozen=True, kw_only=True)
class Folded(Rows):
    """Rows of which only the estimator's `parts` have come back, one for each segment."""

    parts: object
    ends: Integers

    @property
    def stop(self) -> int:
        return int(self.ends[-1])


class Stack(NamedTuple):
    """The same rows of many scenarios, as `values` (metric, scenario, row).

    Those that are `odd`, by their places, have a failure, other metrics or too few rows.
    """

    names: tuple[str, ...]
    values: Floats
    odd: Mapping[int, list[Rows]]

    @classmethod
    def of(cls, pieces: Iterable[Rows], scenarios: Sequence[int], start: int, stop: int) -> Stack:
        """From pieces that do not overlap, and lie between `start` and `stop`."""
        own: dict[int, list[Rows]] = {each: [] for each in scenarios}
        for rows in pieces:
            own[rows.scenario].append(rows)
        names = next((each[0].names for each in own.values() if each and each[0].names), ())
        values, odd = np.zeros((len(names), len(own), stop - start)), {}
        for place, each in enumerate(own.values()):
            count = 0
            for rows in each:
                if rows.names == names and not rows.failures:
                    values[:, place, rows.start - start : rows.stop - start] = rows.values
                    count += rows.stop - rows.start
            if count != stop - start:
                odd[place] = each
        return cls(names, values, odd)


@dataclass
class Reply:
    """A block's outcome: the first rows of its spans, in order, and the time that each took."""

    rows: list[Rows] = field(default_factory=list)
    timings: list[tuple[int, float]] = field(default_factory=list)  # rows and seconds
    warnings: list[str] = field(default_factory=list)
    states: dict[int, tuple[int, bytes]] = field(default_factory=dict)  # of long runs, at a row
    notable: list[Rows] = field(default_factory=list)  # single compiled rows with extreme outputs
    # Of whole points: the points that have ended, and those that must go on by themselves.
    cohorts: list[Any] = field(default_factory=list)
    singles: list[int] = field(default_factory=list)
