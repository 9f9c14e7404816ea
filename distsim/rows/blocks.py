"""A task for a worker, and its reply."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from distsim.rows.remarks import FileRead, Remarks
from distsim.rows.scenarios import AddedPoint
from distsim.rows.values import Rows
from distsim.util.arrays import Integers


class Fold(NamedTuple):
    """Asks a worker to reduce the rows of each segment between `edges`, and to send only that."""

    names: tuple[str, ...]
    edges: Integers
    basis: object  # what the estimator needs for it


class Span(NamedTuple):
    """Asks for the rows `start:stop` of the scenario with this index."""

    scenario: int
    start: int
    stop: int
    fold: Fold | None = None
    state: bytes | None = None  # of a long run before `start`; b"" if there is one to ask for
    next_look: int = 0  # the rule looks at no fewer rows, so no sketch need end before that
    stays: bool = False  # whether its rows are used in the process that computes them


class WholePoints(NamedTuple):
    """Asks a worker to take whole sweep points to their ends, and says what else to send."""

    points: range
    samples: bool
    rows: bool
    patience: float = math.inf  # the seconds after which a point is sent back unfinished
    # If the points are offered on trial, the outputs that the user has named and no row has had.
    # The worker then goes on only while it sees all of them, and takes every point to its end.
    awaited: Sequence[str] | None = None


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
    added: Sequence[AddedPoint] = ()  # those of its points that the job does not list


@dataclass
class Reply:
    """A block's outcome: the first rows of its spans, in order, and the time that each took."""

    rows: list[Rows] = field(default_factory=list)
    timings: list[tuple[int, float]] = field(default_factory=list)  # by span: rows and seconds
    remarks: Remarks = field(default_factory=Remarks)  # a store keeps them with the rows
    files_read: list[FileRead] = field(default_factory=list)
    states: dict[int, tuple[int, bytes]] = field(default_factory=dict)  # of long runs, at a row
    notable: list[Rows] = field(default_factory=list)  # single compiled rows with extreme outputs
    # Of whole points, whose one timing is for all their rows.
    begun: int = 0  # how many were begun; the others go out again
    cohorts: list[Any] = field(default_factory=list)  # the outcomes of those that ended together
    points: bytes = b""  # those that have a state each, pickled so that only the driver loads them
    # Those that go on from their `rows`, each with the count before which it has had its looks.
    singles: dict[int, int] = field(default_factory=dict)
    returned: list[str] = field(default_factory=list)  # the names in the rows that stayed behind
