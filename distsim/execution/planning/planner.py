"""Which rows go out next, and how many to a block. Nothing here can alter a result."""

from __future__ import annotations

import itertools
import math
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence

from distsim.execution.planning.backlog import Backlog
from distsim.execution.planning.ledger import Ledger
from distsim.execution.points import Point, Points
from distsim.execution.store.states import States
from distsim.execution.workers.executors import Executor
from distsim.rows import AddedPoint, Block, Reply, Rows, Span

# The seconds in a block: long beside a task's overhead, and short beside a person's patience. They
# grow with the time spent, and with the workers, so that the driver sees no more blocks a second.
SHORTEST = 0.05
_SHORTEST_A_SLOT = 0.008
_ROUND_TRIP = 0.025  # about what a worker loses between two blocks
_LONGEST_ALONE = 0.5  # with no cluster
_LONGEST_AT_FIRST = 1.0  # on a cluster, early in the run
_LONGEST_A_SLOT = 0.04
_CEILING = 4.0
OVERRUN = 1.5  # how much longer than planned a block may take, and yet hold up no end
MOST_A_SECOND = 400  # blocks, which one driver and its scheduler can bear
_WORTH_A_CORE = 20.0  # seconds of work
_MOST_ROWS = 1 << 18  # in a block
_EXPRESSIONS_A_ROW = 500
_MOST_FEWEST_ROWS = 10
_SECONDS_AN_EXPRESSION = 1e-3  # that a block may take, of which about a tenth is not for its rows
_MOST_SPANS = 256  # in a block
_FIRST_ROWS = 256  # of a scenario, which the workers share while no cost is known
_MOST_BYTES = 1 << 23  # of tables and curves in a block
_FREE = 5e-4  # seconds of rows that cost less than coming back for them

StoredRows = Callable[[range], Iterable[Rows]]  # gives a store's rows of these sweep points


class Planner:
    """Hands out blocks of rows, and passes the rows that come back to their points in order."""

    _shortest = SHORTEST

    def __init__(self, points: Points, *, stored: bool = False) -> None:
        self._points = points
        self._is_stored = stored
        self.started = time.monotonic()
        self.deadline = math.inf
        self.stored_rows: StoredRows = lambda numbers: ()  # for points that the rule adds
        self.unseen_names: Callable[[], Sequence[str]] = tuple  # which may yet prove mistyped
        # These are all by scenario.
        self.point_of: dict[int, Point] = {}
        self.ledgers: dict[int, Ledger] = {}
        self.active: dict[int, Ledger] = {}  # those whose points have not finished
        # Those that may have rows to claim, in turn. A plain dict is slow to give up its first.
        self._claimable: OrderedDict[int, Ledger] = OrderedDict()
        self._usual_cost: float | None = None  # seconds a row, for scenarios not yet measured
        self._most_rows = _MOST_ROWS
        # Each expression adds to the cost of a block, however few its rows. With thousands, a row
        # would seem to fill a block, and so pay that cost alone. A slow model still stops on time.
        expressions = len(points.study.estimator.formulas)
        self._fewest_rows = min(1 + expressions // _EXPRESSIONS_A_ROW, _MOST_FEWEST_ROWS)
        self._seconds_for_expressions = expressions * _SECONDS_AN_EXPRESSION
        self._backlog = Backlog()
        self._counted_work = 0.0
        self._next_count = 0.0  # by the clock
        self._known_points = points.count
        for point in points.all:
            self._admit(point)

    def _admit(self, point: Point) -> None:
        """Open a ledger for each of a point's scenarios."""
        for scenario, row_count in zip(point.scenarios, point.have, strict=True):
            ledger = Ledger(scenario, done=row_count)
            self.point_of[scenario] = point
            self.ledgers[scenario] = ledger
            if not point.finished:
                self.active[scenario] = ledger
                self._claimable[scenario] = ledger

    def _open(self, points: Iterable[Point], known_rows: Iterable[Rows]) -> None:
        """Begin to plan for more points, of which some rows may be known already."""
        points = list(points)
        for point in points:
            self._admit(point)
        self._take_known(points, known_rows)

    def _take_known(self, points: Iterable[Point], known_rows: Iterable[Rows]) -> None:
        """Give points that have just been opened some rows, and plan for only the others."""
        for rows in known_rows:
            self.add(rows)
        for point in points:
            for scenario in point.scenarios:
                self.ledgers[scenario].resume()

    def _open_added_points(self) -> None:
        """Begin to plan for the points that the rule has added. Stored rows may lead to more."""
        while self._known_points < self._points.count:
            numbers = range(self._known_points, self._points.count)
            self._known_points = numbers.stop
            self._open(self._points.all[numbers.start :], self.stored_rows(numbers))

    @property
    def busy(self) -> bool:
        """Whether any point still needs rows."""
        return bool(self.active)

    def cost(self, ledger: Ledger) -> float:
        """Return the seconds that one of a scenario's rows takes, or infinity if none is known."""
        return ledger.cost or self._usual_cost or math.inf

    # What comes back.

    def restore(self, stored: Iterable[Rows]) -> None:
        """Pass rows of an earlier run through the rule, as if they had just been computed."""
        for rows in stored:
            self.add(rows)
        for ledger in self.active.values():
            ledger.resume()
        self._open_added_points()

    def restore_runs(self, saved: States) -> None:
        """Take the saved state of each unfinished long run. Other rows have no state."""

    def receive(self, computed: Iterable[Rows]) -> None:
        """Pass newly computed rows through the rule."""
        for rows in computed:
            self.add(rows)
        self._open_added_points()

    def add(self, rows: Rows) -> None:
        """Give a point whatever these rows add to the unbroken beginning of their scenario."""
        point = self.point_of.get(rows.scenario)
        if point is None or point.finished:
            return
        changed = {point: None}  # an ordered set
        for next_rows in self.ledgers[rows.scenario].add(rows):
            if point.finished:
                continue
            for other in point.take(next_rows):
                if other.number < self._known_points:
                    changed[self._points.all[other.number]] = None
        for point in changed:
            self._review(point)

    def _review(self, point: Point) -> None:
        """Stop planning for a point that has finished, or give one that has not its turn."""
        for scenario in point.scenarios:
            if point.finished:
                self.active.pop(scenario, None)
                self._claimable.pop(scenario, None)
            else:
                self._claimable.setdefault(scenario, self.ledgers[scenario])

    def settle(self, block: Block, reply: Reply) -> None:
        """Learn a block's costs, and take back what it left undone."""
        self._backlog.remove(block)
        self._learn_size(reply)
        timings = itertools.chain(reply.timings, itertools.repeat((0, 0.0)))
        for span, (count, seconds) in zip(block.spans, timings, strict=False):
            ledger = self.ledgers[span.scenario]
            ledger.give_back(span.start + count, span.stop)
            if count:
                self._usual_cost = ledger.measure(count, seconds)
            if span.scenario in self.active:
                self._claimable.setdefault(span.scenario, ledger)

    def _learn_size(self, reply: Reply) -> None:
        """Limit the rows of later blocks by the bytes that this reply's rows took."""
        size = sum(part.nbytes for rows in reply.rows for part in rows.bulk.values())
        if size:
            row_count = sum(count for count, _ in reply.timings)
            rows_that_fit = _MOST_BYTES * row_count // size
            self._most_rows = min(max(rows_that_fit, 1), _MOST_ROWS)
        elif reply.rows and all(rows.bulk and not rows.names for rows in reply.rows):
            self._most_rows = 4 * _MOST_ROWS  # only sketches, each of which costs much the same

    # How long a block is.

    def _goal(self, ledger: Ledger, slack: float = 0.0) -> int:
        """Return the rows that a scenario surely needs, and those that `slack` seconds add."""
        point = self.point_of[ledger.scenario]
        cheap_rows = int((_FREE + slack) / self.cost(ledger))
        return min(point.limit, point.goal + cheap_rows)

    def _longest(self, executor: Executor) -> float:
        """Return the most seconds that a block should take now."""
        now = time.monotonic()
        seconds = _LONGEST_ALONE
        if executor.queued:
            seconds = max((now - self.started) / 3, _LONGEST_AT_FIRST)
        seconds = min(max(seconds, _LONGEST_A_SLOT * executor.slots), _CEILING)
        seconds = max(seconds, executor.slots / MOST_A_SECOND, self._seconds_for_expressions)
        # Blocks that are in flight at the deadline are lost.
        return min(seconds, max((self.deadline - now) / 4, SHORTEST))

    def _count_work(self, enough_seconds: float, enough_scenarios: float) -> float:
        """Return the seconds of rows that have yet to go out, or infinity if there are enough."""
        seconds = 0.0
        for count, ledger in enumerate(self._claimable.values()):
            point = self.point_of[ledger.scenario]
            wanted = max(self._goal(ledger), min(point.forecast, point.limit))
            rows = ledger.unclaimed(wanted)
            if rows:
                seconds += rows * self.cost(ledger)
            if seconds > enough_seconds or count > enough_scenarios:
                return math.inf
        return seconds

    def _work_left(self, enough_seconds: float, enough_scenarios: float) -> float:
        """Do `_count_work`, but in a large sweep for at most a twentieth of the time."""
        started = time.monotonic()
        if started >= self._next_count:
            self._counted_work = self._count_work(enough_seconds, enough_scenarios)
            self._next_count = started
            if len(self._claimable) > _MOST_SPANS:
                self._next_count += 20 * (time.monotonic() - started)
        return self._counted_work

    def _work_in_flight(self) -> float:
        """Return the seconds of rows that have gone out, and have yet to be computed."""
        return self._backlog.seconds_left(time.monotonic())

    def _shortest_for(self, work: float, slots: int) -> float:
        """Return the fewest seconds for a block, when so many seconds of rows have yet to go out.

        Shorter blocks spread the rows over more workers, but give the driver more to handle. The
        square root is where these balance. So the end of a round is not left to a few workers.
        """
        for_driver = _SHORTEST_A_SLOT * min(slots, math.sqrt(work / _SHORTEST_A_SLOT))
        return max(self._shortest, for_driver, self._seconds_for_expressions / 4)

    def _seconds(self, executor: Executor) -> float:
        """Return a block's seconds: long while there is much to do, then short to end evenly.

        Even if it overruns, a block is back by the time that all the workers should be done.
        """
        slots = max(executor.slots, 1)
        longest = self._longest(executor)
        if not executor.queued:  # there is nobody to end evenly with
            return longest
        shares = OVERRUN * slots
        work = self._work_left(longest * shares, _MOST_SPANS * shares)
        until_done = (work + max(self._work_in_flight(), 0)) / slots
        shortest = self._shortest_for(work, slots)
        seconds = until_done / OVERRUN
        if until_done < seconds + shortest:  # what it would leave is not worth another block
            seconds = until_done + (self._usual_cost or 0.0)  # since its rows are rounded down
        seconds = max(seconds, shortest)
        if work < seconds + _ROUND_TRIP:  # so that the last block leaves no crumb
            seconds += _ROUND_TRIP
        return min(seconds, longest)

    def _rows_in(self, seconds: float, ledger: Ledger) -> int:
        """Return how many of a scenario's rows a block of so many seconds can hold."""
        return min(max(self._fewest_rows, int(seconds / self.cost(ledger))), self._most_rows)

    # What goes out.

    def next_block(self, executor: Executor, flying: int) -> Block | None:
        """Return a block to submit now, if any, given how many are in flight."""
        slots = max(executor.slots, 1)
        if flying < slots:
            return self._block(executor, ahead=True)
        if flying < 2 * slots and executor.queued and self._may_wait(executor):
            return self._block(executor, ahead=False)
        return None

    def with_added_points(self, block: Block) -> Block:
        """Return the block with those of its points that the workers' job does not list."""
        if not self._points.added:
            return block
        numbers = {self.point_of[span.scenario].number for span in block.spans}
        return block._replace(added=self.added_points(numbers & self._points.added.keys()))

    def added_points(self, numbers: Iterable[int]) -> list[AddedPoint]:
        """Return what a worker must know of these points, which the rule has added."""
        study = self._points.study
        added = []
        for number in numbers:
            proposal, _, scopes = self._points.added[number]
            cuts = study.checkpoints(number).counts
            if self._is_stored:
                cuts = study.cuts_to_store(number)
            added.append(AddedPoint(number, proposal.values, scopes, cuts, proposal.seed))
        return added

    def _may_wait(self, executor: Executor) -> bool:
        """Return whether a block had best wait at a worker, to hide the round trip.

        That pays only if rows are so quick that a block is full long before its time. The scheduler
        may put any other behind a long one, while another worker falls idle.
        """
        cost = self._usual_cost
        if not cost or _LONGEST_A_SLOT * executor.slots >= 0.5:
            return False
        return 2 * cost * self._most_rows <= self._seconds(executor)  # it, and the one before it

    def _block(self, executor: Executor, *, ahead: bool) -> Block | None:
        """Return a block of needed rows or, failing that and with `ahead`, of likely ones."""
        slots = max(executor.slots, 1)
        seconds = self._seconds(executor) if self._usual_cost else SHORTEST
        if executor.queued:
            slack = SHORTEST / max(len(self.active), 1)
            spans = self._needed_spans(seconds, slack, shares=slots)
        else:
            spans = self._needed_spans(seconds, slack=0.0, shares=0)
        if not spans and ahead:
            spans = self._spans_ahead(seconds, slots)
        if not spans:
            return None
        if not self._is_stored:
            spans = [self._economical(span) for span in spans]
        block = Block(spans, OVERRUN * seconds)
        self._backlog.add(block, time.monotonic() + self._planned_seconds(block))
        return block

    def _planned_seconds(self, block: Block) -> float:
        """Return how long a block's spans should take, which is all its time if that is unknown."""
        seconds = 0.0
        for span in block.spans:
            seconds += (span.stop - span.start) * self.cost(self.ledgers[span.scenario])
        return min(seconds, block.seconds)

    def _economical(self, span: Span) -> Span:
        """Return the span with word of what its point can do without, though a store could not."""
        point = self.point_of[span.scenario]
        if self._points.study.reducer:
            return span._replace(next_look=point.next_look)
        return span._replace(fold=point.fold(span.start, span.stop))

    def _needed_spans(self, seconds: float, slack: float, shares: int) -> list[Span]:
        """Claim rows that are almost surely needed, and up to `slack` seconds more to fill a block.

        While costs are unknown, a block gets one of so many `shares`, and does what time allows.
        """
        spans: list[Span] = []
        room = self._most_rows
        while self._claimable and room > 0 and len(spans) < _MOST_SPANS:
            ledger = next(iter(self._claimable.values()))
            if spans and self.cost(ledger) > seconds:
                break
            del self._claimable[ledger.scenario]
            goal = self._goal(ledger)
            if not ledger.unclaimed(goal):
                continue
            if shares and not self._usual_cost:
                most = max(min(goal, _FIRST_ROWS) // shares, 1)
            else:
                most = min(self._rows_in(seconds, ledger), room)
            span = ledger.claim(most, self._goal(ledger, slack))
            spans.append(span)
            seconds -= (span.stop - span.start) * self.cost(ledger)
            room -= span.stop - span.start
            self._claimable[ledger.scenario] = ledger  # its next turn comes after the others'
        return spans

    def _spans_ahead(self, seconds: float, slots: int) -> list[Span]:
        """Claim rows that may never be needed, for a worker that would otherwise idle."""

        def reach(ledger: Ledger) -> int:
            """Return how far ahead a scenario's rows may be computed."""
            point = self.point_of[ledger.scenario]
            likely = min(max(point.forecast, 2 * point.goal), 4 * point.goal)
            return min(point.limit, likely + slots)

        def lead(ledger: Ledger) -> float:
            """Return the share of a scenario's forecast that has been claimed."""
            claimed = reach(ledger) - ledger.unclaimed(reach(ledger))
            return claimed / max(self.point_of[ledger.scenario].forecast, 1)

        first_ledgers = itertools.islice(self.active.values(), _MOST_SPANS)
        candidates = [ledger for ledger in first_ledgers if ledger.unclaimed(reach(ledger))]
        if not candidates:
            return []
        ledger = min(candidates, key=lead)
        return [ledger.claim(self._rows_in(seconds, ledger), reach(ledger))]

    # What is left.

    def _rows_to_come(self, ledger: Ledger) -> int:
        """Return how many more rows a scenario likely needs, which may be negative."""
        return self.point_of[ledger.scenario].forecast - ledger.done

    def rows_left(self) -> float:
        """Return about how many rows the run still needs."""
        return sum(max(self._rows_to_come(ledger), 1) for ledger in self.active.values())

    def cores_wanted(self) -> int:
        """Return how many cores the work left can use: one for each row, until costs are known."""
        worthwhile = max(self.seconds_left(1) / _WORTH_A_CORE, 1)
        return math.ceil(min(self.rows_left(), worthwhile))

    def seconds_left(self, slots: int) -> float:
        """Return how long the work left takes on so many cores, or infinity if it is unknown."""
        seconds = 0.0
        for ledger in self.active.values():
            rows = self._rows_to_come(ledger)
            if rows > 0:
                seconds += rows * self.cost(ledger)
        return seconds / max(slots, 1)
