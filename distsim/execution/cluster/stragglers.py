"""Decides which workers hold a run up, and which of their blocks others should compute.

A worker that does not answer is stopped, whatever the model, since that runs in another process.
One that answers and is late may only have a slow replication, so it is doubted far more sparingly.
"""

from __future__ import annotations

import math
import statistics
from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field

from distsim.rows import Block, Reply

_LONGEST_TICK = 2.0  # seconds; a longer one means that the driver itself was stopped
_GRACE_SECONDS = 1.0  # past a block's planned time, before it is late

_SILENCE_SECONDS = 8.0  # for which a worker may leave a question unanswered
_LONGEST_SILENCE = 120.0  # that is borne for the sake of work that would have to be repeated
_QUESTION_SECONDS = 4.0  # between a worker's answer and its next question
_MOST_NEW_QUESTIONS = 20  # at one time, since each costs the scheduler a connection
_MOST_OPEN_QUESTIONS = 200

_OVERDUE_FACTOR = 4  # times the usual seconds of a scenario's blocks
_OVERDUE_SECONDS = 10.0  # at least
_UNKNOWN_FACTOR = 10  # times the longest of all blocks, for a scenario with none finished
_UNKNOWN_SECONDS = 60.0  # at least
_REMEMBERED_BLOCKS = 5  # of each scenario
_SLOTS_PER_DOUBT = 8  # for each copy that may run only because a block is overdue
_TRIAL_SHARE = 0.5  # of the block's age: the time that such a copy gets to finish
_RETRIAL_FACTOR = 8  # by which the block's age must grow before it is copied again
_REST_SECONDS = 60.0  # for which a worker that proved slow gets no block


@dataclass(eq=False)
class Flight:
    """A block that has been submitted, with its attempts. The first to finish gives the reply."""

    block: Block
    attempts: list[Attempt] = field(default_factory=list)
    is_doubted: bool = False  # whether it was copied though its worker answers
    doubted_at: float = 0.0  # its age in seconds when that was last done
    is_delivered: bool = False


@dataclass(eq=False)
class Attempt:
    """One task that computes a block. Its time is by the clock of `Stragglers`."""

    flight: Flight
    allowed: Collection[str]  # the workers that it is meant for, or none if any may run it
    since: float  # when it was sent, or was first seen on its worker
    worker: str | None = None  # which is looked up only once it is late


def _scenarios(block: Block) -> list[Hashable]:
    """Return the scenarios of a block's spans, or else its whole points, which are all new."""
    return [span.scenario for span in block.spans] or [block.whole and block.whole.points]


class Stragglers:
    """Is told what the workers and their blocks do, and says which blocks to send elsewhere."""

    def __init__(self) -> None:
        self.now = 0.0  # the seconds for which the driver has been watching
        self._asked: dict[str, float] = {}  # when each worker got a question that is still open
        self._answered: dict[str, float] = {}
        self._resting: dict[str, float] = {}  # until when, for each worker that proved slow
        self._recent_seconds: dict[Hashable, tuple[float, ...]] = {}  # of blocks, by scenario
        self._longest_block: float | None = None
        self._lane_seconds: dict[int, float] = {}  # of all the rows that each lane has computed
        self._caution = 1  # which doubles whenever a copy proves needless
        # These two are replaced and never changed, so that another thread may read them.
        self.silent: frozenset[str] = frozenset()
        self.slow: frozenset[str] = frozenset()

    @property
    def stalled(self) -> frozenset[str]:
        """The workers that should get no block."""
        return self.silent | self.slow

    def advance(self, seconds: float, workers: Collection[str]) -> None:
        """Let so much time pass, and judge anew which of these workers are stalled."""
        self.now += min(seconds, _LONGEST_TICK)
        silent = [worker for worker in self._asked if self._silence(worker) > _SILENCE_SECONDS]
        self.silent = frozenset(silent).intersection(workers)
        slow = [worker for worker, until in self._resting.items() if self.now < until]
        self.slow = frozenset(slow).intersection(workers) - self.silent

    def is_late(self, attempt: Attempt) -> bool:
        """Return whether an attempt is worth looking into."""
        is_past_plan = self.now - attempt.since > attempt.flight.block.seconds + _GRACE_SECONDS
        return is_past_plan or attempt.worker is not None or bool(self.silent)

    def place(self, attempt: Attempt, worker: str | None) -> None:
        """Take note of the worker that has an attempt now, if any has."""
        if worker and worker != attempt.worker:
            attempt.since = self.now
        attempt.worker = worker

    # Whether workers answer.

    def choose_workers_to_ask(self, suspects: Collection[str]) -> list[str]:
        """Return those of the suspects that should be asked now. Each is silent until `hear`."""
        due = [
            worker
            for worker in suspects
            if worker not in self._asked
            and self.now - self._answered.get(worker, -math.inf) >= _QUESTION_SECONDS
        ]
        due.sort(key=lambda worker: self._answered.get(worker, -math.inf))
        chosen = due[: min(_MOST_NEW_QUESTIONS, _MOST_OPEN_QUESTIONS - len(self._asked))]
        self._asked |= dict.fromkeys(chosen, self.now)
        return chosen

    def hear(self, worker: str) -> None:
        """Take note that a worker has answered, or has left the cluster."""
        del self._asked[worker]
        self._answered[worker] = self.now

    def _silence(self, worker: str) -> float:
        """Return the seconds for which a worker has owed an answer."""
        return self.now - self._asked.get(worker, self.now)

    # How long blocks take.

    def learn(self, winner: Attempt, reply: Reply) -> None:
        """Take note of the attempt that was the first to finish its block."""
        flight = winner.flight
        block = flight.block
        if block.lane is not None:
            row_seconds = sum(seconds for _, seconds in reply.timings)
            self._lane_seconds[block.lane] = self._lane_seconds.get(block.lane, 0.0) + row_seconds
            return
        seconds = self.now - winner.since
        scenario = _scenarios(block)[0]
        recent = (*self._recent_seconds.get(scenario, ()), seconds)
        self._recent_seconds[scenario] = recent[-_REMEMBERED_BLOCKS:]
        self._longest_block = max(self._longest_block or 0.0, seconds)
        if not flight.is_doubted:
            return
        original = flight.attempts[0]
        if winner is original:
            self._caution *= 2
        elif original.worker:
            self._resting[original.worker] = self.now + _REST_SECONDS
            self.slow = (self.slow | {original.worker}) - self.silent

    def _patience(self, block: Block) -> float:
        """Return the seconds after which a block is overdue on a worker that answers.

        A lane's never is: its rows grow, and another worker might have to repeat them all.
        """
        if block.lane is not None or self._longest_block is None:
            return math.inf
        usual_seconds = block.seconds
        for scenario in _scenarios(block):
            if scenario not in self._recent_seconds:
                return self._caution * max(_UNKNOWN_FACTOR * self._longest_block, _UNKNOWN_SECONDS)
            usual_seconds = max(usual_seconds, statistics.median(self._recent_seconds[scenario]))
        return self._caution * max(_OVERDUE_FACTOR * usual_seconds, _OVERDUE_SECONDS)

    def _is_past_hope(self, attempt: Attempt) -> bool:
        """Return whether a silent worker has been awaited for half of what a move would repeat."""
        assert attempt.worker
        silence = self._silence(attempt.worker)
        lane = attempt.flight.block.lane
        if lane is None:
            at_stake = self.now - attempt.since - silence
        else:
            at_stake = self._lane_seconds.get(lane, 0.0)
        return silence > min(at_stake / 2, _LONGEST_SILENCE)

    # What to do.

    def choose_flights_to_move(
        self, flights: Collection[Flight], threads: Mapping[str, int]
    ) -> list[Flight]:
        """Return the flights that another worker should take on, given each worker's threads."""
        stalled = self.stalled
        slots = sum(count for worker, count in threads.items() if worker not in stalled)
        if not slots:
            return []
        load = Counter(attempt.worker for flight in flights for attempt in flight.attempts)
        idle_slots = slots - sum(count for worker, count in load.items() if worker not in stalled)
        doubts = sum(flight.is_doubted for flight in flights)
        doubts_left = max(slots // _SLOTS_PER_DOUBT, 1) - doubts
        chosen = []
        for flight in flights:
            if not flight.attempts:  # it is about to be sent
                continue
            if all(attempt.worker in self.silent for attempt in flight.attempts):
                costs_nothing = idle_slots > 0 and flight.block.lane is None
                if not costs_nothing and not all(map(self._is_past_hope, flight.attempts)):
                    continue
            elif idle_slots > 0 and doubts_left > 0 and self._is_overdue(flight):
                flight.is_doubted = True
                flight.doubted_at = self.now - flight.attempts[-1].since
                doubts_left -= 1
            else:
                continue
            idle_slots -= 1
            chosen.append(flight)
        return chosen

    def _is_overdue(self, flight: Flight) -> bool:
        """Return whether a block has taken far longer than such blocks do, and has no copy yet."""
        patience = max(self._patience(flight.block), _RETRIAL_FACTOR * flight.doubted_at)
        for attempt in flight.attempts:
            if attempt.worker in self.silent:
                continue
            if attempt.worker is None or self.now - attempt.since <= patience:
                return False
            has_answered = self._answered.get(attempt.worker, -math.inf) >= attempt.since
            if attempt.worker in self._asked or not has_answered:  # it may yet prove to be silent
                return False
        return not flight.is_doubted

    def choose_copies_to_end(self, flights: Collection[Flight]) -> list[Attempt]:
        """Return the copies that prove no quicker than their originals: the blocks are slow."""
        chosen = []
        for flight in flights:
            answering = [
                attempt for attempt in flight.attempts if attempt.worker not in self.silent
            ]
            if not flight.is_doubted or len(answering) < 2:
                continue
            copy = answering[-1]
            if copy.worker and self.now - copy.since > _TRIAL_SHARE * flight.doubted_at:
                self._caution *= 2
                chosen.append(copy)
        return chosen
