"""Submits, follows and cancels the jobs of a batch cluster, to suit the work that there is."""

from __future__ import annotations

import math
import os
import shlex
import sys
import time
from collections.abc import Callable, Collection
from typing import NamedTuple

from distsim.errors import DistsimError
from distsim.execution.cluster import queues
from distsim.execution.cluster.guardian import Charge, Guardian
from distsim.execution.cluster.roster import Record, Roster
from distsim.execution.cluster.scripts import Script
from distsim.execution.cluster.systems.system import Job

_MOST_FAILURES = 3  # jobs in a row that are refused, or in whose lives no block is finished
_SHORT_LIFE_SECONDS = 30.0  # a job that ends sooner is replaced only after a pause
_FIRST_PAUSE_SECONDS = 30.0  # after such a job or a refusal; it doubles until a new job works
_HEARING_SECONDS = 1.0  # between two questions to the scheduler


class Demand(NamedTuple):
    """How the study stands."""

    slots: int = 0
    wanted_slots: int = 0
    blocks: int = 0  # the number that it has finished


class _Failure(NamedTuple):
    """The latest job that was refused, or that ended before any block was finished."""

    message: str = ""
    was_refused: bool = False


class Manager:
    """Talks to the batch system, which may be slow. Other threads may only read its descriptions.

    `new_job` makes the job of a name, and `worker_names` asks the scheduler whom it hears from.
    """

    def __init__(
        self,
        script: Script,
        most_jobs: int,
        folder: str,
        guardian: Guardian,
        new_job: Callable[[str], Job],
        worker_names: Callable[[], Collection[str]],
    ) -> None:
        self._system = script.system
        self._job_cores = script.cores
        self._most_jobs = most_jobs
        self._folder = folder  # for the jobs' scripts
        self._guardian = guardian
        self._new_job = new_job
        self._worker_names = worker_names
        self._roster = Roster(script.system, script.stem, most_jobs)
        self._demand = Demand()
        self._heard: set[str] = set()  # the jobs whose workers the scheduler hears from
        self._maybe_live: set[str] = set()  # jobs that were given up, but perhaps not cancelled
        self._log_folder: str | None = None
        self._listing_fails = False
        self._any_accepted = False
        self._failure_count = 0  # since the last block was finished
        self._last_failure = _Failure()
        self._pause = _FIRST_PAUSE_SECONDS
        # Times by the clock.
        self._started = time.monotonic()
        self._next_hearing = 0.0
        self._next_listing = 0.0
        self._next_submission = 0.0

    def turn(self, demand: Demand, is_closing: Callable[[], bool]) -> None:
        """Do whatever is due, and raise `DistsimError` if no worker will come."""
        if demand.blocks != self._demand.blocks:  # a finished block shows that jobs can work
            self._failure_count = 0
            self._last_failure = _Failure()
        self._demand = demand
        roster = self._roster
        now = time.monotonic()
        if roster.records and now >= self._next_hearing:
            self._hear_workers()
        if (roster.records or roster.strays) and now >= self._next_listing:
            self._refresh()
        if self._failure_count >= _MOST_FAILURES:
            if not demand.slots and not roster.has_listed_job:
                raise self._reason_to_give_up()
        elif not roster.allowance and not roster.records:
            raise self._reason_to_give_up()
        else:
            self._match_demand(is_closing)

    def _reason_to_give_up(self) -> DistsimError:
        """Return an error that tells of the last job that failed."""
        failure = self._last_failure
        if failure.was_refused:
            return DistsimError(failure.message)
        return DistsimError(f"jobs keep ending before they finish any work. {failure.message}")

    def _tell_guardian(self, in_submission: str | None = None) -> None:
        """Tell the guardian of every job that may live."""
        roster = self._roster
        names = {*roster.records, *roster.strays, *self._maybe_live}
        self._guardian.tell(Charge(self._system, roster.stem, names, in_submission))

    # Following jobs.

    def _hear_workers(self) -> None:
        """Ask the scheduler which jobs have workers. A new one shows that more are worth trying."""
        heard = self._roster.hear(self._worker_names())
        if heard - self._heard:
            self._pause = _FIRST_PAUSE_SECONDS
        self._heard = heard
        self._next_hearing = time.monotonic() + _HEARING_SECONDS

    def _refresh(self) -> None:
        """List the jobs, and cancel those that have ended or were given up."""
        roster = self._roster
        listed = self._system.entries_by_name(roster.stem)
        self._listing_fails = listed is None
        now = time.monotonic()
        ended = roster.update(listed, self._heard, now, self._demand.blocks)
        for record in ended:
            self._note_end(record)
        # One that seems to have ended may only be held, in error, or missing from the listing.
        self._cancel({*roster.strays, *(record.name for record in ended)})
        running_minutes = (now - self._started) / 60
        interval = 1.0 if roster.has_missing_job else min(2 + running_minutes, 30.0)
        self._next_listing = time.monotonic() + interval

    def _note_end(self, record: Record) -> None:
        """Take note that a job has ended, which is a failure if no block was finished meanwhile."""
        is_fruitless = record.blocks == self._demand.blocks
        self._failure_count += is_fruitless
        if is_fruitless or not record.has_joined:
            self._last_failure = _Failure(self._explain_end(record))
        is_short = time.monotonic() - record.submitted < _SHORT_LIFE_SECONDS
        if record.has_joined and not is_short:
            self._next_submission = 0.0
        elif is_short and self._demand.slots:  # its node may be bad, and must not flood the queue
            self._wait_before_submitting()

    def _explain_end(self, record: Record) -> str:
        """Return what is known of why a job ended, as sentences."""
        job_id = record.entry.id if record.entry else None
        log = queues.log_of(job_id, self._log_folder, record.name)
        if record.entry or record.has_joined:
            return log
        return f"{self._system.listing_command[0]} never listed the job {record.name}. {log}"

    def _wait_before_submitting(self) -> None:
        """Submit nothing for a while, which is twice as long as the last time."""
        now = time.monotonic()
        if now >= self._next_submission:
            self._next_submission = now + self._pause
            self._pause *= 2

    # Submitting and cancelling.

    def _cancel(self, names: Collection[str]) -> None:
        """Cancel jobs that the roster has given up."""
        if names:
            self._maybe_live = self._maybe_live.difference(names) | self._system.cancel(names)
        self._tell_guardian()

    def _match_demand(self, is_closing: Callable[[], bool]) -> None:
        """Submit or cancel jobs to suit the work.

        Waiting jobs are cancelled only if there are more than twice as many jobs as are wanted.
        """
        roster = self._roster
        wanted = min(math.ceil(self._demand.wanted_slots / self._job_cores), self._most_jobs)
        surplus = len(roster.records) - 2 * max(wanted, 1)
        withdrawn = roster.withdraw_waiting(surplus) if surplus > 0 else []
        if withdrawn:
            self._cancel(withdrawn)
        while roster.vacancies(wanted) > 0 and time.monotonic() >= self._next_submission:
            if is_closing():
                return
            self._submit()
            self._next_listing = 0.0  # a job that fails at once is listed only for a moment
            if not roster.allowance:
                message = "Too many jobs have come to nothing, so no more are submitted for now."
                print(message, self._last_failure.message, file=sys.stderr, flush=True)

    def _submit(self) -> None:
        """Submit one job. Even if the command fails, it counts as accepted if it is then listed."""
        roster = self._roster
        record = roster.enrol(time.monotonic(), self._demand.blocks)
        job = self._new_job(record.name)
        self._log_folder = job.log_directory
        path = _write_script(job, os.path.join(self._folder, f"job-{record.name}.sh"))
        self._tell_guardian(in_submission=record.name)
        answer = self._system.submit(job, path)
        self._tell_guardian()
        if not answer.returncode or record.name in (
            self._system.entries_by_name(roster.stem) or ()
        ):
            self._any_accepted = True
            return
        del roster.records[record.name]
        self._cancel([record.name])
        program = shlex.split(job.submit_command)[0]
        output = queues.tail([*answer.stdout.splitlines(), *answer.stderr.splitlines()])
        self._last_failure = _Failure(f"{program} refused the job:{output}", was_refused=True)
        if not roster.records:  # beside other jobs, it is likelier a limit on their number
            self._failure_count += 1
        if self._any_accepted:
            self._wait_before_submitting()
        else:
            self._next_submission = time.monotonic() + 1

    # For any thread.

    def describe_jobs(self) -> str:
        """Return a count of the jobs in each state, such as "2 RUNNING, 1 SUSPENDED"."""
        return queues.count_states(record.state for record in self._roster.records.copy().values())

    def why_no_worker(self) -> str:
        """Return a count of the jobs in each state, and the latest failure if there is one."""
        if self._listing_fails:
            return f"{self._system.listing_command[0]} fails, so nothing is known of the jobs."
        return f"Jobs: {self.describe_jobs()}. {self._last_failure.message}"


def _write_script(job: Job, path: str) -> str:
    """Write a job's script to a private file, and return its path."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o700)
    with open(descriptor, "w", encoding="utf-8") as file:
        file.write(job.job_script())
    return path
