"""The jobs of one cluster: which of them live, and whether another may be submitted.

Each submission, even a refused one, is paid for from an allowance. Only a job whose workers reached
the scheduler adds to that, so nothing that a batch system prints can make it last longer.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from distsim.execution.cluster.systems.system import Entry, System

_LEAST_SPARES = 10  # submissions that may come to nothing; there are more if there are more jobs
_EARNED_BY_WORK = 2  # submissions: one to replace the job, and one to spare
_MISSES_TO_END = 2  # listings in a row that lack a job
_UNLISTED_SECONDS = 30.0  # for which a new job may be neither listed nor heard from

# distsim's own states, for jobs that the batch system does not list.
_SUBMITTED = "submitted"  # not yet
_ENDING = "ending"  # no longer, as of one listing
_CONNECTED = "connected"  # though its workers are heard from


@dataclass
class Record:
    """What is known of one job."""

    name: str
    submitted: float  # by the monotonic clock
    blocks: int  # the number that the study had finished by then
    state: str = _SUBMITTED
    entry: Entry | None = None  # from the last listing that had it
    has_joined: bool = False  # whether a worker of its has reached the scheduler
    misses: int = 0


class Roster:
    """Keeps the records of a cluster's jobs. It runs no command, and reads no clock."""

    def __init__(self, system: System, stem: str, most_jobs: int) -> None:
        self._system = system
        self.stem = stem  # with which the names of all its jobs begin
        self._most_jobs = most_jobs
        self._full_allowance = most_jobs + max(most_jobs, _LEAST_SPARES)
        self.allowance = self._full_allowance
        self._submissions = 0
        self.records: dict[str, Record] = {}  # of the jobs that may live, by their names
        self.strays: set[str] = set()  # the names of jobs that were given up, and are still listed

    def vacancies(self, wanted_jobs: int) -> int:
        """Return how many jobs may be submitted now, if so many are wanted in all."""
        room = min(wanted_jobs - len(self.records), self.allowance)
        return min(room, self._most_jobs - len(self.records) - len(self.strays))

    def enrol(self, now: float, blocks: int) -> Record:
        """Return the record of a job that is about to be submitted."""
        record = Record(f"{self.stem}{self._submissions}", now, blocks)
        self._submissions += 1
        self.allowance -= 1
        self.records[record.name] = record
        return record

    def withdraw_waiting(self, most: int) -> list[str]:
        """Give up at most so many jobs that have yet to start, and return their names."""
        waiting = [
            record.name
            for record in reversed(self.records.values())
            if record.entry and record.entry.state in self._system.waiting and not record.has_joined
        ]
        for name in waiting[:most]:
            del self.records[name]
            self._earn(1)
        return waiting[:most]

    def _earn(self, submissions: int) -> None:
        """Add to the allowance, which is never more than at first."""
        self.allowance = min(self.allowance + submissions, self._full_allowance)

    def hear(self, worker_names: Collection[str]) -> set[str]:
        """Take the names of the workers that the scheduler hears from, and return their jobs'."""
        job_name = re.compile(rf"{re.escape(self.stem)}\d+")
        matches = map(job_name.match, worker_names)
        heard = {match[0] for match in matches if match} & self.records.keys()
        for name in heard:
            self.records[name].has_joined = True
        return heard

    def update(
        self, listed: Mapping[str, Entry] | None, heard: Collection[str], now: float, blocks: int
    ) -> list[Record]:
        """Take a listing, or None for one that failed, and return the jobs that have ended.

        A job in `heard` lives, whatever is listed.
        """
        ended = []
        for record in self.records.values():
            if record.name in heard:
                record.misses = 0
                record.entry = (listed or {}).get(record.name)
                record.state = record.entry.describe() if record.entry else _CONNECTED
            elif self._has_ended(record, listed, now):
                ended.append(record)
        if listed is not None:
            live = {name for name, entry in listed.items() if entry.state not in self._system.ended}
            self.strays = live - self.records.keys()
        for record in ended:
            del self.records[record.name]
            if record.has_joined and record.blocks != blocks:
                self._earn(_EARNED_BY_WORK)
        return ended

    def _has_ended(self, record: Record, listed: Mapping[str, Entry] | None, now: float) -> bool:
        """Update the record of a job that is not heard from, and return whether it is over."""
        if listed is None:
            return record.has_joined
        entry = listed.get(record.name)
        if entry:
            record.entry = entry
            record.state = entry.describe()
            record.misses = 0
            return entry.state in self._system.ended
        if record.state == _SUBMITTED and not record.has_joined:
            return now - record.submitted > _UNLISTED_SECONDS
        record.state = _ENDING
        record.misses += 1
        return record.misses >= _MISSES_TO_END

    @property
    def has_missing_job(self) -> bool:
        """Whether the last listing was the first to lack some job."""
        return any(record.misses for record in self.records.values())

    @property
    def has_listed_job(self) -> bool:
        """Whether some job was live when it was last looked for."""
        return any(record.state not in (_ENDING, _SUBMITTED) for record in self.records.values())
