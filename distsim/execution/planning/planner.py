"""Which rows go out next, and how many to a block. Nothing here can alter a result."""

from __future__ import annotations

import itertools
import math
import time
from collections import OrderedDict
from collections.abc import Iterable

from distsim.execution.planning.ledger import Ledger
from distsim.execution.points import Point, Points
from distsim.execution.workers.executors import Executor
from distsim.rows import Block, Fold, Reply, Rows, Span

# The seconds in a block: long beside a task's overhead, and short beside a person's patience. They
# grow with the time spent, and with the workers, so that the driver sees no more blocks a second.
_SHORTEST, _SHORTEST_A_SLOT = 0.05, 0.008
_LONGEST_ALONE, _LONGEST_AT_FIRST, _LONGEST_A_SLOT, _CEILING = 0.5, 1.0, 0.04, 4.0
_OVERRUN = 1.5  # how much longer than planned a block may take, and yet hold up no end
MOST_A_SECOND = 400  # blocks, which one driver and its scheduler can bear
_WORTH_A_CORE = 20.0  # seconds of work
_MOST_ROWS = 1 << 18
_MOST_SPANS = _FIRST_ROWS = 256
_MOST_BYTES = 1 << 23  # of tables and curves
_FREE = 5e-4  # seconds of rows that cost less than coming back for them


class Planner:
    def __init__(self, points: Points, *, stored: bool = False) -> None:
        self._folding = not stored and not points.study.reducer
        self.states: dict[int, tuple[int, bytes]] = {}  # of long runs: at which row, and what
        self.started, self.deadline = time.monotonic(), math.inf
        self.point_of: dict[int, Point] = {}  # these are by scenario
        self.ledgers: dict[int, Ledger] = {}
        self.active: dict[int, Ledger] = {}
        # Those that may have rows to claim, in turn. A plain dict is slow to give up its first.
        self._short: OrderedDict[int, Ledger] = OrderedDict()
        self._cost: float | None = None  # for scenarios not yet measured
        self._most_rows, self._counted, self._recount = _MOST_ROWS, 0.0, 0.0
        for point in points.all:
            self._admit(point)

    def _admit(self, point: Point) -> None:
        for scenario in point.scenarios:
            self.point_of[scenario], self.ledgers[scenario] = point, (ledger := Ledger(scenario))
            if not point.finished:
                self.active[scenario] = self._short[scenario] = ledger

    @property
    def busy(self) -> bool:
        return bool(self.active)

    def restore(self, stored: Iterable[Rows]) -> None:
        """Pass rows of an earlier run through the rule, as if they had just been computed."""
        for rows in stored:
            self.add(rows)
        for ledger in self.active.values():
            ledger.resume()

    def cost(self, ledger: Ledger) -> float:
        return ledger.cost or self._cost or math.inf

    def add(self, rows: Rows) -> None:
        point = self.point_of.get(rows.scenario)
        if point is None or point.finished:
            return
        changed = {point: None}
        for prefix in self.ledgers[rows.scenario].add(rows):
            if not point.finished:
                changed.update(dict.fromkeys(point.take(prefix)))
        for point in changed:
            for scenario in point.scenarios:
                if point.finished:
                    self.active.pop(scenario, None)
                    self._short.pop(scenario, None)
                else:
                    self._short.setdefault(scenario, self.ledgers[scenario])

    def settle(self, block: Block, reply: Reply) -> None:
        """Learn a block's costs, and take back what it left undone."""
        if size := sum(each.nbytes for rows in reply.rows for each in rows.bulk.values()):
            done = sum(count for count, _ in reply.timings)
            self._most_rows = min(max(_MOST_BYTES * done // size, 1), _MOST_ROWS)
        elif reply.rows and all(rows.bulk and not rows.names for rows in reply.rows):
            self._most_rows = 4 * _MOST_ROWS  # only sketches, each of which costs much the same
        timings = itertools.chain(reply.timings, itertools.repeat((0, 0.0)))
        for span, (count, seconds) in zip(block.spans, timings, strict=False):
            ledger = self.ledgers[span.scenario]
            ledger.give_back(span.start + count, span.stop)
            if count:
                self._cost = ledger.measure(count, seconds)
            if span.scenario in self.active:
                self._short.setdefault(span.scenario, ledger)

    def _goal(self, ledger: Ledger, slack: float = 0.0) -> int:
        point = self.point_of[ledger.scenario]
        return min(point.limit, point.goal + int((_FREE + slack) / self.cost(ledger)))

    def _longest(self, executor: Executor) -> float:
        now, seconds = time.monotonic(), _LONGEST_ALONE
        if executor.queued:
            seconds = max((now - self.started) / 3, _LONGEST_AT_FIRST)
        seconds = min(max(seconds, _LONGEST_A_SLOT * executor.slots), _CEILING)
        seconds = max(seconds, executor.slots / MOST_A_SECOND)
        # Blocks that are in flight at the deadline are lost.
        return min(seconds, max((self.deadline - now) / 4, _SHORTEST))

    def _work(self, enough: float, most: float) -> float:
        """The seconds of rows that have yet to go out, which in a large sweep are slow to count."""
        if (started := time.monotonic()) >= self._recount:
            self._counted = 0.0
            for count, ledger in enumerate(self._short.values()):
                point = self.point_of[ledger.scenario]
                if rows := ledger.unclaimed(
                    max(self._goal(ledger), min(point.forecast, point.limit))
                ):
                    self._counted += rows * self.cost(ledger)
                if self._counted > enough or count > most:
                    self._counted = math.inf
                    break
            self._recount = started + 20 * (time.monotonic() - started) * (
                len(self._short) > _MOST_SPANS
            )
        return self._counted

    def _seconds(self, executor: Executor) -> float:
        """Long blocks while there is much to do; shorter ones to share out the end evenly."""
        slots, longest = max(executor.slots, 1), self._longest(executor)
        shares = _OVERRUN * slots
        work = self._work(longest * shares, _MOST_SPANS * shares)
        return min(max(work / shares, _SHORTEST, _SHORTEST_A_SLOT * slots), longest)

    def _rows_in(self, seconds: float, ledger: Ledger) -> int:
        return min(max(1, int(seconds / self.cost(ledger))), self._most_rows)

    def next_block(self, executor: Executor, flying: int) -> Block | None:
        """A block to submit now, if any, given how many are in flight."""
        slots = max(executor.slots, 1)
        if flying < slots:
            return self._block(executor, ahead=True)
        if flying < 2 * slots and executor.queued and self._may_wait(executor):
            return self._block(executor, ahead=False)
        return None

    def _may_wait(self, executor: Executor) -> bool:
        """Whether a block had best wait at a worker, to hide the round trip.

        Not while some other worker may fall idle, nor near the end, where each reply changes plans.
        """
        if not self._cost or self._cost >= 1 or _LONGEST_A_SLOT * executor.slots >= 0.5:
            return False
        return self._seconds(executor) >= min(self._longest(executor), self._cost * self._most_rows)

    def _block(self, executor: Executor, *, ahead: bool) -> Block | None:
        slots = max(executor.slots, 1)
        seconds = self._seconds(executor) if self._cost else _SHORTEST
        slack = _SHORTEST / max(len(self.active), 1) if executor.queued else 0.0
        spans = self._needed(seconds, slack, slots if executor.queued else 0)
        if not spans and ahead:
            spans = self._ahead(seconds, slots)
        if self._folding:
            spans = [span._replace(fold=self._fold(span)) for span in spans]
        return Block(spans, _OVERRUN * seconds) if spans else None

    def _fold(self, span: Span) -> Fold | None:
        return self.point_of[span.scenario].fold(span.start, span.stop)

    def _needed(self, seconds: float, slack: float, shares: int) -> list[Span]:
        """Rows that are almost surely needed, and up to `slack` seconds more to fill a block.

        While costs are unknown, a block gets one of so many `shares`, and does what time allows.
        """
        spans: list[Span] = []
        room = self._most_rows
        while self._short and room > 0 and len(spans) < _MOST_SPANS:
            ledger = next(iter(self._short.values()))
            if spans and self.cost(ledger) > seconds:
                break
            del self._short[ledger.scenario]
            if ledger.unclaimed(self._goal(ledger)):
                most = min(self._rows_in(seconds, ledger), room)
                if shares and not self._cost:
                    most = max(min(self._goal(ledger), _FIRST_ROWS) // shares, 1)
                spans.append(span := ledger.claim(most, self._goal(ledger, slack)))
                seconds -= (span.stop - span.start) * self.cost(ledger)
                room -= span.stop - span.start
                self._short[ledger.scenario] = ledger
        return spans

    def _ahead(self, seconds: float, slots: int) -> list[Span]:
        """Rows that may never be needed, for a worker that would otherwise idle."""

        def reach(ledger: Ledger) -> int:
            point = self.point_of[ledger.scenario]
            likely = min(max(point.forecast, 2 * point.goal), 4 * point.goal)
            return min(point.limit, likely + slots)

        def lead(ledger: Ledger) -> float:
            claimed = reach(ledger) - ledger.unclaimed(reach(ledger))
            return claimed / max(self.point_of[ledger.scenario].forecast, 1)

        ledgers = itertools.islice(self.active.values(), _MOST_SPANS)
        ledger = min(
            (each for each in ledgers if each.unclaimed(reach(each))), key=lead, default=None
        )
        return (
            [] if ledger is None else [ledger.claim(self._rows_in(seconds, ledger), reach(ledger))]
        )

    def rows_left(self) -> float:
        return sum(max(self.point_of[i].forecast - x.done, 1) for i, x in self.active.items())

    def cores_wanted(self) -> int:
        """As many as the work that is left can use: one for each row, until their cost is known."""
        return math.ceil(min(self.rows_left(), max(self.seconds_left(1) / _WORTH_A_CORE, 1)))

    def seconds_left(self, slots: int) -> float:
        """Infinite while costs are unknown."""
        rows = (
            (self.point_of[i].forecast - ledger.done, ledger) for i, ledger in self.active.items()
        )
        return sum(count * self.cost(ledger) for count, ledger in rows if count > 0) / max(slots, 1)
