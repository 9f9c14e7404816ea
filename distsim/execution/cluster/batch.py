"""Workers in batch jobs: as many as the work can use, replaced as they end, none left behind."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from typing import Any

from distsim.errors import DistsimError, InputError
from distsim.execution.cluster import guardian, queues
from distsim.execution.cluster.local import OwnCluster
from distsim.execution.cluster.scripts import Script, safe_folder, scheduler_options
from distsim.execution.cluster.source import Source
from distsim.util import checks

MAX_JOBS = 1000
_STRIKES = 3  # jobs that are refused, or in whose lives no block is finished
_SHORT = 30.0  # seconds
_SUBMITTED = "submitted"


class Batch(Source):
    """A thread of its own talks to the batch system, which may be slow to answer."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self._script, self._options = Script(keys), scheduler_options(keys)
        self._most = checks.whole("jobs", keys.get("jobs", 1), 1, MAX_JOBS)
        shared = str(keys.get("shared_temp_directory", "~/.cache/distsim"))
        self._shared = safe_folder("shared_temp_directory", shared)  # for the key and the logs
        self._own: OwnCluster | None = None
        self._jobs: dict[str, str] = {}  # each one's state, by its id
        self._missing: set[str] = set()
        self._born: dict[str, tuple[int, float]] = {}  # the blocks finished at that time, and when
        self._accepted = self._blind = False  # whether any job was; whether the listing fails
        self._resume = 0.0  # when to submit again
        self._slots = self._wanted = self._blocks = self._strikes = 0
        self._cause, self._fatal, self._names = "", "", itertools.count()
        self._wake, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._manage, name="distsim-jobs", daemon=True)
        self._undo = contextlib.ExitStack()

    def client(self) -> Any:
        if self._own is None:
            try:
                os.makedirs(self._shared, exist_ok=True)
                self._own = OwnCluster(self._options, self._shared)
            except OSError as error:
                raise InputError(
                    f"cannot use {self._shared} as shared_temp_directory: {error.strerror}."
                ) from None
            self._undo.callback(self._own.close)
            self._own.start(0)
            self._guardian = subprocess.Popen(
                [sys.executable, "-I", guardian.__file__, self._own.folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                text=True,
                start_new_session=True,
            )
            self._undo.callback(self._cancel_all)
            self._example = self._job()
            self._thread.start()
            self._undo.callback(self._thread.join)
        return self._own.client

    def _job(self) -> Any:
        assert self._own
        address = self._options.get("contact_address", self._own.address)
        return self._script.job(
            address, f"distsim-{next(self._names)}", self._own.key, self._own.folder
        )

    def _cancelling(self, *jobs: str) -> list[str]:
        return [*shlex.split(self._example.cancel_command), *jobs]

    def _guard(self) -> None:
        with contextlib.suppress(OSError):
            command = self._cancelling(*self._jobs) if self._jobs else []
            print(json.dumps(command), file=self._guardian.stdin, flush=True)

    def _cancel_all(self) -> None:
        """If the queue is slow, the guardian goes on by itself."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._guardian.communicate(timeout=20)

    def _submit(self) -> bool:
        assert self._own
        job, path = self._job(), os.path.join(self._own.folder, "job.sh")
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
            file.write(script := job.job_script())
        command, piped = shlex.split(job.submit_command), getattr(job, "use_stdin", False)
        done = queues.call(command + [path] * (not piped), script * piped)
        with contextlib.suppress(ValueError):
            if not done.returncode:
                name = job._job_id_from_submit_output(done.stdout)
                self._accepted = True
                self._born[name] = self._blocks, time.monotonic()
                self._jobs = self._jobs | {name: _SUBMITTED}
                self._guard()
                return True
        said = queues.tail((done.stdout + done.stderr).splitlines())
        self._cause = f"{command[0]} refused the job:{said}"
        self._strikes += not self._jobs  # beside other jobs, it is likelier a limit on their number
        return False

    def _look(self) -> None:
        """A job has ended when the system twice fails to list it."""
        found = queues.states(self._script.system, self._jobs)
        self._blind = found is None
        if found is None:
            return
        absent = self._jobs.keys() - found
        for job in sorted(absent & self._missing):
            blocks, born = self._born.pop(job)
            if blocks == self._blocks:
                self._strikes += 1
                self._cause = queues.log_of(job, self._example.log_directory)
            if (
                self._slots and time.monotonic() - born < _SHORT
            ):  # a bad node must not flood the queue
                self._resume = time.monotonic() + _SHORT
            queues.call(self._cancelling(job))  # it may be held, or in error
        self._jobs = found | dict.fromkeys(absent - self._missing, "ending")
        self._missing = absent - self._missing
        self._guard()

    def _adjust(self) -> bool:
        """Return whether all that were wanted could be submitted."""
        wanted = min(-(-self._wanted // self._script.cores), self._most)
        waiting = [k for k, x in self._jobs.items() if x.split()[0] in self._script.system.waiting]
        for job in waiting[::-1][: max(len(self._jobs) - 2 * max(wanted, 1), 0)]:
            queues.call(self._cancelling(job))
            self._jobs = {k: x for k, x in self._jobs.items() if k != job}
        return all(self._closing or self._submit() for _ in range(wanted - len(self._jobs)))

    def _manage(self) -> None:
        started, looked = time.monotonic(), 0.0
        try:
            while not self._closing:
                now = time.monotonic()
                pause = 1.0 if self._missing else min(2 + (now - started) / 60, 30.0)
                if self._jobs and now - looked > pause:
                    self._look()
                    looked = now
                if self._strikes < _STRIKES:
                    if now >= self._resume and not self._adjust():
                        self._resume = now + (2 * _SHORT if self._accepted else 1)
                elif not self._slots and {*self._jobs.values()} <= {"ending", _SUBMITTED}:
                    refused = "refused" in self._cause.partition("\n")[0]
                    self._fatal = (
                        "jobs keep ending before they finish any work. " * (not refused)
                        + self._cause
                    )
                    return
                self._wake.wait(0.25)
        except Exception as error:
            self._fatal = f"the jobs could not be managed: {error}"

    def tend(self, slots: int, wanted: int, blocks: int) -> None:
        if blocks != self._blocks:
            self._strikes, self._cause = 0, ""
        self._slots, self._wanted, self._blocks = slots, wanted, blocks
        if self._fatal:
            raise DistsimError(self._fatal)

    def waiting(self) -> str:
        if self._blind:
            return f"{self._script.system.listing[0]} fails, so nothing is known of the jobs."
        return f"{queues.summary(self._jobs.values())} {self._cause}"

    def close(self, *, interrupted: bool) -> None:
        self._closing = True
        self._wake.set()
        self._undo.close()
        # A cancelled job takes a moment to leave the queue.
        deadline, system = time.monotonic() + 15, self._script.system._replace(over=())
        while self._jobs and time.monotonic() < deadline:
            found = queues.states(system, self._jobs) or {}
            if not any(x.split()[0] in ("RUNNING", "COMPLETING") for x in found.values()):
                break
            time.sleep(0.3)
