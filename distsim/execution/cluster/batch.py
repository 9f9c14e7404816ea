"""Workers in batch jobs: as many as the work can use, replaced as they end, none left behind."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from distsim.errors import DistsimError, InputError
from distsim.execution.cluster.guardian import Guardian
from distsim.execution.cluster.local import OwnCluster
from distsim.execution.cluster.manager import Demand, Manager
from distsim.execution.cluster.scripts import Script, safe_folder, scheduler_options
from distsim.execution.cluster.source import Source
from distsim.execution.cluster.systems.system import Job
from distsim.util import checks

if TYPE_CHECKING:
    from distributed import Client

MAX_JOBS = 1000
_TICK_SECONDS = 0.25
_SCHEDULER_SECONDS = 10  # the longest wait for its answer
_LEAVING_SECONDS = 15  # the longest wait for cancelled jobs to stop


class Batch(Source):
    """A scheduler on this machine, with workers in the jobs of a batch system such as SLURM.

    A thread of its own runs the `Manager`, since the batch system may be slow to answer. The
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
        self._manager: Manager | None = None
        self._cleanup = contextlib.ExitStack()
        self._demand = Demand()  # as `tend` was last told
        self._last_worker_names: list[str] = []
        self._fatal_message = ""  # for `tend` to raise, once the manager has given up
        self._closing = threading.Event()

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
            self._start_manager(self._cluster.folder)
        assert self._cluster.client
        return self._cluster.client

    def _start_manager(self, folder: str) -> None:
        """Start the guardian's process, and then the manager's thread."""
        guardian = Guardian(folder)
        self._cleanup.callback(guardian.close)
        self._manager = Manager(
            self._script, self._most_jobs, folder, guardian, self._new_job, self._worker_names
        )
        thread = threading.Thread(
            target=self._manage, args=[self._manager], name="distsim-jobs", daemon=True
        )
        thread.start()
        self._cleanup.callback(thread.join)

    def _new_job(self, name: str) -> Job:
        """Return a job of this name, not yet submitted, whose workers will join the cluster."""
        assert self._cluster
        address = self._scheduler_options.get("contact_address", self._cluster.address)
        return self._script.job(address, name, self._cluster.key, self._cluster.folder)

    def _worker_names(self) -> list[str]:
        """Return the names of the workers that the scheduler hears from, or last did."""
        from distsim.execution.cluster.node import recent_worker_names

        client = self.client()

        async def ask() -> list[str]:
            return await client.run_on_scheduler(recent_worker_names)

        with contextlib.suppress(Exception):  # the pool reports a lost scheduler
            self._last_worker_names = client.sync(ask, callback_timeout=_SCHEDULER_SECONDS)
        return self._last_worker_names

    def _manage(self, manager: Manager) -> None:
        """On the manager's thread: give it turns, until the cluster is closed or it gives up."""
        try:
            while not self._closing.is_set():
                manager.turn(self._demand, self._closing.is_set)
                self._closing.wait(_TICK_SECONDS)
        except DistsimError as error:
            self._fatal_message = str(error)
        except Exception as error:
            self._fatal_message = f"the jobs could not be managed: {error}"

    def tend(self, slots: int, wanted: int, blocks: int) -> None:
        """Pass the study's progress on to the manager, and raise if that has given up."""
        self._demand = Demand(slots, wanted, blocks)
        if self._fatal_message:
            raise DistsimError(self._fatal_message)

    def why_no_worker(self) -> str:
        return self._manager.why_no_worker() if self._manager else ""

    def describe_jobs(self) -> str:
        return self._manager.describe_jobs() if self._manager else ""

    def close(self, *, interrupted: bool) -> None:
        """Stop the manager, cancel all jobs, and end the scheduler."""
        self._closing.set()
        self._cleanup.close()
        if self._manager and self._script.system.stopping:
            self._wait_for_jobs_to_stop()

    def _wait_for_jobs_to_stop(self) -> None:
        """Wait a while until no cancelled job is running, since each takes a moment to leave."""
        deadline = time.monotonic() + _LEAVING_SECONDS
        system = self._script.system
        while time.monotonic() < deadline:
            listed = system.entries_by_name(self._script.stem) or {}
            if not any(entry.state in system.stopping for entry in listed.values()):
                return
            time.sleep(0.3)
