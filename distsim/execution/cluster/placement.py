"""Chooses the workers that a task is meant for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from distsim.execution.cluster.stragglers import Attempt, Flight, Stragglers

_MOST_NAMED_WORKERS = 64  # for one task, since the scheduler looks each of them up


class Placement:
    """Knows a cluster's workers, keeps each lane on one, and steers tasks past the stalled ones.

    An empty list of workers leaves the choice to the scheduler.
    """

    def __init__(self, stragglers: Stragglers) -> None:
        self._stragglers = stragglers
        self.threads: dict[str, int] = {}  # of each worker; the client's thread replaces the dict
        self._lane_workers: dict[int, str] = {}

    @property
    def stalled_slots(self) -> int:
        """The threads of the workers that do not answer, or have proved far too slow."""
        return sum(self.threads.get(worker, 0) for worker in self._stragglers.stalled)

    def sound_workers(self) -> list[str]:
        """Return the addresses of the workers that are not stalled."""
        stalled = self._stragglers.stalled
        return [worker for worker in self.threads if worker not in stalled]

    def for_lane(self, lane: int | None) -> str | None:
        """Return the address of the worker that runs a lane's blocks, or None if any may.

        A lane is one long run, whose state is in a worker's process, so it stays on that worker for
        as long as it can. A new lane goes to the worker with the fewest lanes for each thread.
        """
        threads = self.threads
        if lane is None or not threads:
            return None
        worker = self._lane_workers.get(lane)
        if worker is None or worker not in threads:
            stalled = self._stragglers.stalled
            lanes = Counter(self._lane_workers.copy().values())
            worker = min(threads, key=lambda name: (name in stalled, lanes[name] / threads[name]))
            self._lane_workers[lane] = worker
        return worker

    def unpin(self, lane: int) -> None:
        """Let a lane's next block go to another worker."""
        self._lane_workers.pop(lane, None)

    def for_new_blocks(self) -> list[str]:
        """Return the workers for blocks that have no lane.

        To the scheduler a stalled worker looks idle. Among very many it is not worth avoiding.
        """
        if not self._stragglers.stalled:
            return []
        workers = self.sound_workers()
        return workers if len(workers) <= _MOST_NAMED_WORKERS else []

    def for_parcel(self) -> list[str]:
        """Return the workers that may be the first to hold the parcel."""
        return self.sound_workers()[:_MOST_NAMED_WORKERS] if self._stragglers.stalled else []

    def for_copy(self, flight: Flight, under_way: Iterable[Attempt]) -> list[str]:
        """Return the least busy of the workers that have yet to attempt a block, if any has."""
        tried = {attempt.worker for attempt in flight.attempts}
        workers = [worker for worker in self.sound_workers() if worker not in tried]
        load = Counter(attempt.worker for attempt in under_way)
        workers.sort(key=lambda worker: load[worker])
        return workers[:_MOST_NAMED_WORKERS]
