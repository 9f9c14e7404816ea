"""A cluster that the user has started. It is left as it was, and only told what work there is."""

from __future__ import annotations

import contextlib
import time
import uuid
from typing import TYPE_CHECKING, Any, TypeAlias

from distsim.errors import DistsimError
from distsim.execution.cluster import queues
from distsim.execution.cluster.source import Source
from distsim.execution.cluster.systems import SYSTEMS
from distsim.execution.cluster.systems.system import Job, System

if TYPE_CHECKING:
    from distributed import Client, Future

_JobQueueCluster: TypeAlias = Any  # one of dask-jobqueue's

# An adaptive cluster wants a core for each five seconds of tasks, and takes one for half a second.
_PLACEHOLDERS_PER_CORE = 10
_MOST_PLACEHOLDERS = 20_000
_DEMAND = "distsim-demand"  # the name of those tasks, and of a resource that no worker has

_CHECK_SECONDS = 1.0  # between two checks of the cluster
_IDLE_CHECK_SECONDS = 5.0  # the same while it has no worker, when each check lists its jobs
_GRACE_SECONDS = 25.0  # for which it may have neither a worker nor a job


class UsersCluster(Source):
    """The cluster of the `client` option: a Dask client, a cluster, an address or a file."""

    owned = False

    def __init__(self, target: Any) -> None:
        self._target = target
        is_client = hasattr(target, "submit")
        self._client: Any = target if is_client else None
        self._cleanup = contextlib.ExitStack()
        # Tasks that no worker can run, and that only show an adaptive cluster the demand.
        self._placeholders: list[Future[int]] = []
        self._jobs: dict[str, Job] = {}  # the latest that a dask-jobqueue cluster had, by their ids
        self._explanation = ""  # of why there is no worker
        self._next_check = time.monotonic()
        self._last_hopeful = time.monotonic()  # when it last had a worker, or could expect one

    def client(self) -> Client:
        """Return the user's own client, or else one that is connected here until `close`."""
        if self._client is None:
            from distsim.execution.cluster import clients

            self._client = clients.connect(self._target)
            self._cleanup.callback(clients.disconnect, self._client)
        now = time.monotonic()
        self._next_check = now + _CHECK_SECONDS
        self._last_hopeful = now
        return self._client

    def _show_demand(self, count: int) -> None:
        """Have about `count` placeholder tasks waiting, for which an adaptive cluster scales up.

        Nothing is done while their number is within 20% of that.
        """
        present = len(self._placeholders)
        if count > 1.2 * present:
            keys = [(_DEMAND, uuid.uuid4().hex) for _ in range(count - present)]
            self._placeholders += self._client.map(
                int, range(len(keys)), key=keys, resources={_DEMAND: 1}
            )
        elif count < 0.8 * present:
            for placeholder in self._placeholders[count:]:
                placeholder.release()
            del self._placeholders[count:]

    def _check_jobs(self, slots: int) -> None:
        """If this is a dask-jobqueue cluster without workers, find out why from its batch system.

        Raise `DistsimError` if it has long had no job that is queued or running, although it has
        been scaled up.
        """
        cluster = self._client.cluster
        now = time.monotonic()
        job_class = getattr(cluster, "job_cls", None)
        kind = getattr(job_class, "config_name", None)
        if kind not in SYSTEMS:
            return
        jobs = list(cluster.workers.values())  # a copy, since the cluster's thread changes them
        submitted = {job.job_id: job for job in jobs if job.job_id}
        if submitted:
            self._jobs = submitted
        if slots:
            return
        states = self._job_states(SYSTEMS[kind]())
        if states is None:
            return
        self._explanation = self._explain(cluster, kind, states)
        was_scaled_up = self._jobs or cluster.worker_spec
        if states or not was_scaled_up:
            self._last_hopeful = now
        elif now - self._last_hopeful > _GRACE_SECONDS:
            raise DistsimError(
                "the cluster has no worker, and no job that is queued or running. With cluster= in "
                f"place of client=, distsim replaces jobs that end. {self._explanation}"
            )

    def _job_states(self, system: System) -> dict[str, str] | None:
        """Return the state of each unended job by its number, or None if the listing fails.

        dask-jobqueue takes the first digits that a submission prints for the id. If the ids that
        it has are of no job with its name, then every job with that name may be the cluster's.
        """
        jobs = self._jobs.values()
        for job in jobs:
            system.adopt(job)
        entries = system.entries()
        if entries is None:
            return None
        numbers = set(map(queues.job_number, self._jobs))
        names = {name for job in jobs for name in (job.job_name, str(job.name))}
        named = [entry for entry in entries if entry.name in names]
        numbered = [entry for entry in named or entries if queues.job_number(entry.id) in numbers]
        return {
            queues.job_number(entry.id): entry.describe()
            for entry in numbered or named
            if entry.state not in system.ended
        }

    def _explain(self, cluster: _JobQueueCluster, kind: str, states: dict[str, str]) -> str:
        """Return sentences on why a cluster has no worker, given the states of its unended jobs."""
        summary = f"Jobs: {queues.count_states(states.values())}."
        ended = [job_id for job_id in self._jobs if queues.job_number(job_id) not in states]
        if ended:
            last = ended[-1]
            return f"{summary} {queues.log_of(last, self._jobs[last].log_directory)}"
        if self._jobs:
            return summary
        if not cluster.worker_spec:
            return f"{summary} Call its scale() or adapt()."
        complaint = ""
        if kind == "slurm":
            trial = queues.call(["sbatch", "--test-only"], stdin=cluster.job_script())
            complaint = queues.tail(trial.stderr.splitlines())
        return f"The queue has accepted no job: see cluster.job_script().{complaint}"

    def tend(self, slots: int, wanted: int, blocks: int) -> None:
        """From time to time, show the cluster how many cores are wanted, and check on its jobs."""
        now = time.monotonic()
        if now < self._next_check:
            return
        if slots:
            self._next_check = now + _CHECK_SECONDS
            self._last_hopeful = now
        else:
            self._next_check = now + _IDLE_CHECK_SECONDS
        demand = 0
        if wanted > slots:
            demand = min(_PLACEHOLDERS_PER_CORE * wanted, _MOST_PLACEHOLDERS)
        with contextlib.suppress(OSError):  # the pool reports a lost scheduler
            self._show_demand(demand)
        self._check_jobs(slots)

    def why_no_worker(self) -> str:
        """Return what the batch system says of the jobs, or else that no worker has joined."""
        return self._explanation or f"None has joined {self._client.scheduler.address}."

    def close(self, *, interrupted: bool) -> None:
        """Withdraw the placeholder tasks, and close the client if it is not the user's own."""
        with self._cleanup:
            self._show_demand(0)
