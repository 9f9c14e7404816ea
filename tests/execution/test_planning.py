"""The planner alone, on a simulated clock."""

import heapq
import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

from distsim.execution.planning import planner as planning
from distsim.rows import Reply, Rows


class Fixed:
    def __init__(self, count):
        self.scenarios, self.finished, self.n = range(1), False, 0
        self.have = [0]
        self.goal = self.forecast = self.limit = count

    def take(self, rows):
        self.n, self.finished = rows.stop, rows.stop == self.limit
        return ()


class InRounds(Fixed):
    """Allows so many rows at a time, and the next when they have all come."""

    def __init__(self, count, each):
        super().__init__(each)
        self.count, self.each = count, each

    def take(self, rows):
        self.n, self.finished = rows.stop, rows.stop == self.count
        if rows.stop == self.limit:
            self.goal = self.forecast = self.limit = self.limit + self.each
        return ()


def work(block, costs):
    """As a worker does: rows until the block's time is up."""
    reply, seconds = Reply(), 0.0
    for span in block.spans:
        spent = np.cumsum(costs[span.start : span.stop])
        count = min(spent.searchsorted(block.seconds - seconds) + 1, len(spent))
        reply.rows.append(Rows(0, span.start, (), np.empty((0, count))))
        reply.timings.append((count, spent[count - 1]))
        if (seconds := seconds + spent[count - 1]) > block.seconds:
            break
    return reply, seconds


@pytest.fixture
def simulate(monkeypatch):
    def simulate(costs, slots, deadline=math.inf, expressions=0, a_round=None):
        """The time taken, the blocks sent, and the rows that came in order."""
        clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
        monkeypatch.setattr(planning, "time", clock)
        point = InRounds(len(costs), a_round) if a_round else Fixed(len(costs))
        study = SimpleNamespace(estimator=SimpleNamespace(formulas=range(expressions)))
        planner = planning.Planner(SimpleNamespace(all=[point], count=1, study=study), stored=True)
        planner.deadline, numbers = deadline, itertools.count()
        executor = SimpleNamespace(slots=slots, queued=True)
        free, flying = [0.0] * slots, []
        while planner.active:
            while block := planner.next_block(executor, len(flying)):
                reply, seconds = work(block, costs)
                for_expressions = 2e-4 * expressions  # however few the rows
                reply.timings[0] = reply.timings[0][0], reply.timings[0][1] + for_expressions
                seconds += for_expressions
                end = max(heapq.heappop(free), clock.now) + seconds
                heapq.heappush(free, end)
                heapq.heappush(flying, (end, next(numbers), block, reply))
            clock.now, _, block, reply = heapq.heappop(flying)
            if clock.now > deadline:
                break
            planner.settle(block, reply)
            for rows in reply.rows:
                planner.add(rows)
        return clock.now, next(numbers), point.n

    return simulate


@pytest.mark.parametrize("slots", [2, 64])
@pytest.mark.parametrize("spread", [1, 100])
def test_workers_stay_busy_on_few_blocks(simulate, slots, spread):
    costs = np.where(np.random.default_rng(1).random(20_000 * slots) < 0.05, spread, 1.0)
    costs *= 1e-3 / costs.mean()
    took, blocks, done = simulate(costs, slots)
    assert done == len(costs) and took < 1.03 * 20
    assert blocks < 45 * slots  # blocks of a quarter of a second would be 80 a slot


@pytest.mark.parametrize("seconds", [0.4, 1, 3])
def test_a_short_run_ends_evenly_on_a_handful_of_blocks(simulate, seconds):
    took, blocks, _ = simulate(np.full(int(2000 * seconds), 1e-3), 2)
    assert took < seconds + planning.SHORTEST
    assert blocks <= 8 + 2 * seconds


@pytest.mark.parametrize("rows", [10, 30, 100])
def test_a_small_round_is_spread_over_a_large_cluster(simulate, rows):
    took, blocks, done = simulate(np.full(20 * rows, 0.05), 64, a_round=rows)
    assert done == 20 * rows
    assert took / 20 < 0.3  # a block that suits 64 busy slots takes 0.5 s
    assert blocks < planning.MOST_A_SECOND * took


def test_blocks_grow_though_thousands_of_expressions_make_each_costly(simulate):
    took, _, done = simulate(np.full(100_000, 1e-3), 2, expressions=10_000)
    assert done == 100_000 and took < 2 * 50


@pytest.mark.parametrize("deadline", [1, 5, 30])
def test_little_is_in_flight_at_a_deadline(simulate, deadline):
    done = simulate(np.full(10**6, 1e-3), 2, deadline)[2]
    assert done * 1e-3 / 2 > deadline - 0.15


@pytest.mark.slow
def test_a_vast_cluster_gets_no_more_blocks_than_a_driver_can_bear(simulate):
    took, blocks, done = simulate(np.full(10_000 * 100, 1.0), 10_000)
    assert done == 10**6 and took < 130 and blocks - 10_000 < planning.MOST_A_SECOND * took
