"""Workers on given hosts, which `ssh.py` reaches over SSH, and `allocation.py` through SLURM.

Dask's `SSHCluster` would put the key on a command line, where every user of the host can read it.
Here each process gets its key through a pipe, and ends when that closes.
"""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import IO, TYPE_CHECKING, NamedTuple

from distsim.errors import DistsimError
from distsim.execution.cluster import queues
from distsim.execution.cluster.keys import key_file, new_key
from distsim.execution.cluster.messages import READY, DaskOptions, Order
from distsim.execution.cluster.source import Source
from distsim.util import checks

if TYPE_CHECKING:
    from distributed import Client

_MOST_FAILURES = 3  # of one worker in a row, after which it is not started again
_SCHEDULER_START_SECONDS = 50
_WORKER_START_SECONDS = 100
_RESTART_SECONDS = 60  # between two starts of a worker, for each time that it has failed
_EXIT_SECONDS = 3  # for a process to end by itself, before it is killed
_KEPT_LINES = 50  # of a process's output


class RemoteProcess:
    """A process on a host, run through a command such as ssh. It ends when its input is closed.

    It is sent its order as a line of JSON, and prints its address once it has started.
    """

    def __init__(self, host: str, command: Sequence[str], order: Order) -> None:
        self.host = host
        self.address = ""  # until it has printed one
        self.started = time.monotonic()
        self._output: deque[str] = deque(maxlen=_KEPT_LINES)
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,
        )
        self._reader = threading.Thread(
            target=self._read_output, args=[self._process.stdout], daemon=True
        )
        self._reader.start()
        with contextlib.suppress(OSError):  # if it has ended already, `dead` tells
            print(json.dumps(order), file=self._process.stdin, flush=True)

    def _read_output(self, pipe: IO[str]) -> None:
        """Read the process's output to its end, and keep its address and its last other lines."""
        with pipe:
            for line in pipe:
                if line.startswith(READY):
                    self.address = line.removeprefix(READY).strip()
                else:
                    self._output.append(line)

    @property
    def dead(self) -> bool:
        """Whether it has ended, or has taken too long to print its address."""
        if not self.address and time.monotonic() > self.started + _WORKER_START_SECONDS:
            return True
        return self._process.poll() is not None

    def last_output(self) -> str:
        """Return a sentence with the host's name and the last lines that the process printed."""
        self._reader.join(0.5)  # some may still be in the pipe
        lines = queues.tail(self._output.copy())
        return f"{checks.plain(self.host)} said:{lines or ' nothing.'}"

    def hang_up(self) -> None:
        """Close the process's input, which tells it to end."""
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.close()

    def close(self) -> None:
        """Tell the process to end, and kill its command here if that takes long."""
        self.hang_up()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)
        self._process.kill()
        self._process.wait()


class WorkerPlan(NamedTuple):
    """Where a worker is to run, and with which options."""

    host: str
    options: DaskOptions


class Hosts(Source):
    """A worker for each plan, and a scheduler on the first one's host.

    A worker that ends is started again. A subclass says how a process is started on a host.
    """

    def __init__(self, plans: Sequence[WorkerPlan], scheduler_options: DaskOptions) -> None:
        self._plans = plans
        self._scheduler_options = scheduler_options
        hosts = {plan.host for plan in plans}
        self._may_use_loopback = len(hosts) == 1 and not scheduler_options
        self._workers: list[RemoteProcess] = []  # one for each plan, once they have been started
        self._failure_counts = [0] * len(plans)  # since each was last up while a block was finished
        self._last_failure = ""
        self._blocks = 0  # as `tend` was last told
        self._client: Client | None = None
        self._cleanup = contextlib.ExitStack()

    def _command(self, host: str, cores: int | None) -> list[str]:
        """Return the command that runs `node.py` on a host, with so many cores if that is known."""
        raise NotImplementedError

    def _route_to(self, host: str, address: str) -> str:
        """Return the address at which this machine reaches the scheduler on a host."""
        return address

    def _start_process(
        self, host: str, options: DaskOptions, scheduler_address: str | None
    ) -> RemoteProcess:
        """Start on a host a worker of the scheduler at this address or, with None, a scheduler."""
        names_a_network = "host" in options or "interface" in options
        order = Order(
            key=self._key,
            scheduler=scheduler_address,
            options=options,
            alone=self._may_use_loopback and not names_a_network,
        )
        command = self._command(host, options.get("nthreads"))
        return RemoteProcess(host, command, order)

    def _start_worker(self, plan: WorkerPlan) -> RemoteProcess:
        """Start a worker that joins this cluster's scheduler."""
        return self._start_process(plan.host, plan.options, self._scheduler_address)

    def client(self) -> Client:
        """Return a client of the cluster. The first call starts the scheduler and the workers."""
        if self._client is not None:
            return self._client
        self._key = new_key()
        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="distsim-"))
        first_host = self._plans[0].host
        scheduler = self._start_process(first_host, self._scheduler_options, None)
        self._cleanup.callback(scheduler.close)
        from distsim.execution.cluster import clients  # while the scheduler imports Dask too

        self._scheduler_address = _wait_for_address(scheduler)
        self._workers = [self._start_worker(plan) for plan in self._plans]
        address = self._route_to(first_host, self._scheduler_address)
        self._client = clients.connect(address, key_file(folder, self._key))
        self._cleanup.callback(clients.disconnect, self._client)
        return self._client

    def tend(self, slots: int, wanted: int, blocks: int) -> None:
        """Start again the workers that have ended, and raise if all have been given up."""
        has_progressed = blocks != self._blocks
        self._blocks = blocks
        for index, worker in enumerate(self._workers):
            if not worker.dead:
                if worker.address and has_progressed:
                    self._failure_counts[index] = 0
            elif self._failure_counts[index] < _MOST_FAILURES:
                self._replace_worker(index)
        if self._all_given_up():
            raise DistsimError(
                f"the workers keep ending before they finish any work. {self._last_failure}"
            )

    def _all_given_up(self) -> bool:
        """Return whether every worker has failed too often to be started again."""
        return min(self._failure_counts) >= _MOST_FAILURES

    def _replace_worker(self, index: int) -> None:
        """Count a dead worker's failure, and start it again unless it has failed too often.

        Once the study has finished a block, a host that fails again may only be restarting. Then
        nothing is done until a pause has passed, which grows with each failure.
        """
        worker = self._workers[index]
        pause = _RESTART_SECONDS * self._failure_counts[index]
        if self._blocks and time.monotonic() < worker.started + pause:
            return
        self._failure_counts[index] += 1
        self._last_failure = worker.last_output()
        worker.close()
        if self._failure_counts[index] < _MOST_FAILURES:
            self._workers[index] = self._start_worker(self._plans[index])
        elif not self._all_given_up():
            message = f"A host is given up, as its worker keeps ending. {self._last_failure}"
            print(message, file=sys.stderr)

    def why_no_worker(self) -> str:
        """Return what the last worker to fail printed, or else that they are on their way."""
        return self._last_failure or "They have been started, and have yet to join."

    def close(self, *, interrupted: bool) -> None:
        """End the workers, and then the client and the scheduler."""
        for worker in self._workers:  # all at once, so that their waits overlap
            worker.hang_up()
        with self._cleanup:
            for worker in self._workers:
                worker.close()


def _wait_for_address(scheduler: RemoteProcess) -> str:
    """Return a scheduler's address once it has printed that. Raise if it ends or takes too long."""
    deadline = scheduler.started + _SCHEDULER_START_SECONDS
    while not scheduler.address:
        if scheduler.dead or time.monotonic() > deadline:
            raise DistsimError(f"the scheduler did not start. {scheduler.last_output()}")
        time.sleep(0.05)
    return scheduler.address
