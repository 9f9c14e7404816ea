"""Workers in batch jobs: as many as the work can use, replaced as they end, none left behind."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import os
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from distsim.errors import DistsimError, InputError
from distsim.execution.cluster import guardian, queues
from distsim.execution.cluster.local import OwnCluster
from distsim.execution.cluster.scripts import Job, Script, safe_folder, scheduler_options
from distsim.execution.cluster.source import Source
from distsim.util import checks

if TYPE_CHECKING:
    from distributed import Client

MAX_JOBS = 1000
_MOST_FAILURES = 3  # jobs in a row that are refused, or in whose lives no block is finished
_SHORT_LIFE_SECONDS = 30.0  # a job that ends sooner is replaced only after as long again
_QUEUE_FULL_SECONDS = 60.0  # the pause after a refusal, if earlier jobs were accepted
_TICK_SECONDS = 0.25
_GUARDIAN_SECONDS = 20  # the longest wait for the jobs to be cancelled
_LEAVING_SECONDS = 15  # the longest wait for cancelled jobs to stop

# distsim's own states, for jobs that the batch system does not list.
_SUBMITTED = "submitted"  # not yet
_ENDING = "ending"  # no longer, as of one listing


class _Submission(NamedTuple):
    """When a job was submitted."""

    time: float  # by the monotonic clock
    blocks: int  # the number that the study had finished by then


class _Failure(NamedTuple):
    """The latest job that was refused, or that ended before any block was finished."""

    message: str = ""
    was_refused: bool = False


class Batch(Source):
    """A scheduler on this machine, with workers in the jobs of a batch system such as SLURM.

    A thread of its own, the manager, talks to the batch system, which may be slow to answer. The
    driver's thread tells it by `tend` how much work there is. A guardian process cancels the jobs
    at the end, even if the driver is killed.
    """

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self._script = Script(keys)
        self._scheduler_options = scheduler_options(keys)
        self._most_jobs = checks.whole("jobs", keys.get("jobs", 1), 1, MAX_JOBS)
        # The cluster's key and the jobs' logs go within this folder, which all nodes must see.
        shared_folder = str(keys.get("shared_temp_directory", "~/.cache/distsim"))
        self._shared_folder = safe_folder("shared_temp_directory", shared_folder)
        self._cluster: OwnCluster | None = None
        self._cleanup = contextlib.ExitStack()

        # What `tend` was last told.
        self._slots = 0
        self._wanted_slots = 0
        self._blocks = 0

        # The state of each job, by its id. Both threads read it, so it is replaced, never changed.
        self._jobs: dict[str, str] = {}
        self._submissions: dict[str, _Submission] = {}  # by the jobs' ids
        self._missing_once: set[str] = set()  # the jobs that the last listing was the first to lack
        self._job_numbers = itertools.count()
        self._any_accepted = False
        self._listing_fails = False
        self._next_submission = 0.0  # the time before which no job is submitted
        self._failure_count = 0  # since the last block was finished
        self._last_failure = _Failure()
        self._fatal_message = ""  # for `tend` to raise, once the manager has given up

        self._closing = threading.Event()
        self._manager = threading.Thread(target=self._manage, name="distsim-jobs", daemon=True)

    def client(self) -> Client:
        """Return a client of the scheduler. The first call starts it, and the managing of jobs."""
        if self._cluster is None:
            try:
                os.makedirs(self._shared_folder, exist_ok=True)
                self._cluster = OwnCluster(self._scheduler_options, self._shared_folder)
            except OSError as error:
                raise InputError(
                    f"cannot use {self._shared_folder} as shared_temp_directory: {error.strerror}."
                ) from None
            self._cleanup.callback(self._cluster.close)
            self._cluster.start(0)
            self._guardian = _start_guardian(self._cluster.folder)
            self._cleanup.callback(self._cancel_all)
            self._example_job = self._new_job()  # which tells how to cancel, and where logs go
            self._manager.start()
            self._cleanup.callback(self._manager.join)
        assert self._cluster.client
        return self._cluster.client

    def _new_job(self) -> Job:
        """Return a job with a new name, not yet submitted, whose workers will join the cluster."""
        assert self._cluster
        address = self._scheduler_options.get("contact_address", self._cluster.address)
        name = f"distsim-{next(self._job_numbers)}"
        return self._script.job(address, name, self._cluster.key, self._cluster.folder)

    def _cancel_command(self, *job_ids: str) -> list[str]:
        """Return the batch system's command that cancels these jobs."""
        return [*shlex.split(self._example_job.cancel_command), *job_ids]

    def _update_guardian(self) -> None:
        """Send the guardian the command that cancels the present jobs, to run when we end."""
        command = self._cancel_command(*self._jobs) if self._jobs else []
        with contextlib.suppress(OSError):
            print(json.dumps(command), file=self._guardian.stdin, flush=True)

    def _cancel_all(self) -> None:
        """Close the guardian's input, upon which it cancels all jobs, and wait a while for that.

        If the batch system is slow, the guardian goes on by itself.
        """
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._guardian.communicate(timeout=_GUARDIAN_SECONDS)

    def _submit_job(self) -> bool:
        """Submit one job, and return whether the batch system accepted it."""
        assert self._cluster
        job = self._new_job()
        answer = _run_submit_command(job, self._cluster.folder)
        job_id = _submitted_id(job, answer)
        if job_id is None:
            program = shlex.split(job.submit_command)[0]
            output = queues.tail((answer.stdout + answer.stderr).splitlines())
            self._last_failure = _Failure(f"{program} refused the job:{output}", was_refused=True)
            if not self._jobs:  # beside other jobs, it is likelier a limit on their number
                self._failure_count += 1
            return False
        self._any_accepted = True
        self._submissions[job_id] = _Submission(time.monotonic(), self._blocks)
        self._jobs = self._jobs | {job_id: _SUBMITTED}
        self._update_guardian()
        return True

    def _refresh_states(self) -> None:
        """Ask the batch system for the jobs' states. A job has ended when two listings lack it."""
        listed = queues.states(self._script.system, self._jobs)
        self._listing_fails = listed is None
        if listed is None:
            return
        missing = self._jobs.keys() - listed.keys()
        for job_id in sorted(missing & self._missing_once):
            self._note_end(job_id)
        newly_missing = missing - self._missing_once
        self._jobs = listed | dict.fromkeys(newly_missing, _ENDING)
        self._missing_once = newly_missing
        self._update_guardian()

    def _note_end(self, job_id: str) -> None:
        """Take note that a job has ended, which is a failure if no block was finished meanwhile."""
        submission = self._submissions.pop(job_id)
        if submission.blocks == self._blocks:
            self._failure_count += 1
            self._last_failure = _Failure(queues.log_of(job_id, self._example_job.log_directory))
        was_short = time.monotonic() - submission.time < _SHORT_LIFE_SECONDS
        # While other jobs give workers, this one's node may be bad, and must not flood the queue.
        if self._slots > 0 and was_short:
            self._next_submission = time.monotonic() + _SHORT_LIFE_SECONDS
        queues.call(self._cancel_command(job_id))  # it may only be held, or in error

    def _cancel_waiting_jobs(self, most: int) -> None:
        """Cancel up to so many of the jobs that have yet to start, the latest first."""
        waiting_states = self._script.system.waiting
        waiting = [
            job_id
            for job_id, state in reversed(self._jobs.items())
            if queues.without_reason(state) in waiting_states
        ]
        for job_id in waiting[:most]:
            queues.call(self._cancel_command(job_id))
            remaining = dict(self._jobs)
            del remaining[job_id]
            self._jobs = remaining

    def _match_demand(self) -> bool:
        """Submit or cancel jobs to suit the work, and return False if one is refused.

        Waiting jobs are cancelled only if there are more than twice as many jobs as are wanted.
        """
        wanted = min(math.ceil(self._wanted_slots / self._script.cores), self._most_jobs)
        surplus = len(self._jobs) - 2 * max(wanted, 1)
        if surplus > 0:
            self._cancel_waiting_jobs(surplus)
        shortfall = wanted - len(self._jobs)
        for _ in range(shortfall):
            if self._closing.is_set():
                break
            if not self._submit_job():
                return False
        return True

    def _listing_interval(self, running_seconds: float) -> float:
        """Return the seconds between two listings, which grow with the time that we have run."""
        if self._missing_once:
            return 1.0  # so that a job's end is soon confirmed
        running_minutes = running_seconds / 60
        return min(2 + running_minutes, 30.0)

    def _may_get_workers(self) -> bool:
        """Return whether there is a worker, or a job that the batch system lists as not ended."""
        if self._slots:
            return True
        return any(state not in (_ENDING, _SUBMITTED) for state in self._jobs.values())

    def _give_up(self) -> None:
        """Leave a message for `tend` to raise, which tells of the last job that failed."""
        failure = self._last_failure
        if failure.was_refused:
            self._fatal_message = failure.message
        else:
            self._fatal_message = f"jobs keep ending before they finish any work. {failure.message}"

    def _manage(self) -> None:
        """Follow, submit and cancel jobs until the cluster is closed, or too many have failed.

        This is the manager's thread.
        """
        started = time.monotonic()
        last_listing = 0.0
        try:
            while not self._closing.is_set():
                now = time.monotonic()
                if self._jobs and now - last_listing > self._listing_interval(now - started):
                    self._refresh_states()
                    last_listing = now
                if self._failure_count >= _MOST_FAILURES:
                    if not self._may_get_workers():
                        self._give_up()
                        return
                elif now >= self._next_submission:
                    all_accepted = self._match_demand()
                    if not all_accepted:
                        pause = _QUEUE_FULL_SECONDS if self._any_accepted else 1
                        self._next_submission = now + pause
                self._closing.wait(_TICK_SECONDS)
        except Exception as error:
            self._fatal_message = f"the jobs could not be managed: {error}"

    def tend(self, slots: int, wanted: int, blocks: int) -> None:
        """Pass the study's progress on to the manager, and raise if that has given up."""
        if blocks != self._blocks:  # a finished block shows that jobs can work
            self._failure_count = 0
            self._last_failure = _Failure()
        self._slots = slots
        self._wanted_slots = wanted
        self._blocks = blocks
        if self._fatal_message:
            raise DistsimError(self._fatal_message)

    def why_no_worker(self) -> str:
        """Return a count of the jobs in each state, and the latest failure if there is one."""
        if self._listing_fails:
            return f"{self._script.system.listing[0]} fails, so nothing is known of the jobs."
        return f"{queues.summary(self._jobs.values())} {self._last_failure.message}"

    def close(self, *, interrupted: bool) -> None:
        """Stop the manager, cancel all jobs, and end the scheduler."""
        self._closing.set()
        self._cleanup.close()
        if self._jobs:
            self._wait_for_jobs_to_stop()

    def _wait_for_jobs_to_stop(self) -> None:
        """Wait a while until no cancelled job is running, since each takes a moment to leave."""
        deadline = time.monotonic() + _LEAVING_SECONDS
        system = self._script.system._replace(ended=())  # so that completing jobs are listed too
        while time.monotonic() < deadline:
            listed = queues.states(system, self._jobs) or {}
            states = {queues.without_reason(state) for state in listed.values()}
            if states.isdisjoint(("RUNNING", "COMPLETING")):
                return
            time.sleep(0.3)


def _start_guardian(folder: str) -> subprocess.Popen[str]:
    """Start the process that will cancel the jobs and remove this folder once its input ends."""
    return subprocess.Popen(
        [sys.executable, "-I", guardian.__file__, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    )


def _run_submit_command(job: Job, folder: str) -> subprocess.CompletedProcess[str]:
    """Write a job's script to a private file in a folder, and hand it to the batch system."""
    script = job.job_script()
    path = os.path.join(folder, "job.sh")
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
    with open(descriptor, "w") as file:
        file.write(script)
    command = shlex.split(job.submit_command)
    if getattr(job, "use_stdin", False):  # as LSF may want it
        return queues.call(command, stdin=script)
    return queues.call([*command, path])


def _submitted_id(job: Job, answer: subprocess.CompletedProcess[str]) -> str | None:
    """Return the id that the submit command gave a job, or None if it failed or printed none."""
    if answer.returncode:
        return None
    try:
        return job._job_id_from_submit_output(answer.stdout)
    except ValueError:
        return None
