"""A cluster that the user has started. It is left as it was, and only told what work there is."""

from __future__ import annotations

import contextlib
import time
import uuid
from typing import Any

from distsim.errors import DistsimError
from distsim.execution.cluster import queues
from distsim.execution.cluster.source import Source

# An adaptive cluster wants a core for each five seconds of tasks, and takes one for half a second.
_A_CORE, _MOST_TOKENS = 10, 20_000
_LOOK_SECONDS, _GRACE = 5.0, 25.0


class Theirs(Source):
    owned = False

    def __init__(self, target: Any) -> None:
        self._target = target
        self._client: Any = target if hasattr(target, "submit") else None
        self._tokens: list[Any] = []  # tasks that no worker can run, and that only show the demand
        self._jobs: dict[str, Any] = {}  # the latest that a dask-jobqueue cluster had
        self._undo, self._story = contextlib.ExitStack(), ""
        self._due = self._alive = time.monotonic()

    def client(self) -> Any:
        if self._client is None:
            from distsim.execution.cluster import clients

            self._client = clients.connect(self._target)
            self._undo.callback(clients.disconnect, self._client)
        self._due, self._alive = time.monotonic() + 1, time.monotonic()
        return self._client

    def _show(self, count: int) -> None:
        if count > 1.2 * len(self._tokens):
            keys = [("distsim-demand", uuid.uuid4().hex) for _ in range(count - len(self._tokens))]
            self._tokens += self._client.map(
                int, range(len(keys)), key=keys, resources={"distsim-demand": 1}
            )
        elif count < 0.8 * len(self._tokens):
            for each in self._tokens[count:]:
                each.release()
            del self._tokens[count:]

    def _look(self, slots: int) -> None:
        """At the jobs of a dask-jobqueue cluster."""
        cluster, now = self._client.cluster, time.monotonic()
        kind = getattr(getattr(cluster, "job_cls", None), "config_name", None)
        if kind not in queues.SYSTEMS:
            return
        own = {x.job_id: x for x in [*cluster.workers.values()] if x.job_id}
        self._jobs = jobs = own or self._jobs
        if slots:
            return
        if (found := queues.states(queues.SYSTEMS[kind], jobs)) is None:
            return
        self._story = queues.summary(found.values())
        if ended := [job for job in jobs if job not in found]:
            self._story += f" {queues.log_of(ended[-1], jobs[ended[-1]].log_directory)}"
        elif not jobs and cluster.worker_spec:
            trial = kind == "slurm" and queues.call(["sbatch", "--test-only"], cluster.job_script())
            said = queues.tail(trial.stderr.splitlines()) if trial else ""
            self._story = f"The queue has accepted no job: see cluster.job_script().{said}"
        elif not jobs:
            self._story += " Call its scale() or adapt()."
        if found or not (jobs or cluster.worker_spec):
            self._alive = now
        elif now - self._alive > _GRACE:
            raise DistsimError(
                "the cluster has no worker, and no job that is queued or running. With cluster= in "
                f"place of client=, distsim replaces jobs that end. {self._story}"
            )

    def tend(self, slots: int, wanted: int, blocks: int) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + (1 if slots else _LOOK_SECONDS)
        with contextlib.suppress(OSError):  # the pool reports a lost scheduler
            self._show(min(_A_CORE * wanted, _MOST_TOKENS) if wanted > slots else 0)
        self._alive = now if slots else self._alive
        self._look(slots)

    def waiting(self) -> str:
        return self._story or f"None has joined {self._client.scheduler.address}."

    def close(self, *, interrupted: bool) -> None:
        with self._undo:
            self._show(0)
