"""Workers on given hosts: over SSH, or on the nodes of a SLURM allocation.

Dask's `SSHCluster` would put the key on a command line, where every user of the host can read it.
Here each process gets its key through a pipe, and ends when that closes.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import IO, Any

from distsim.errors import DistsimError, InputError
from distsim.execution.cluster import queues
from distsim.execution.cluster.keys import key_file, new_key
from distsim.execution.cluster.scripts import scheduler_options
from distsim.execution.cluster.source import READY, Source
from distsim.util import checks

_NODE = "distsim.execution.cluster.node"
_STRIKES, _START_SECONDS, _PAUSE = 3, 50, 60
_KEYS = (
    "kind hosts jobs cores memory remote_python connect_options scheduler_options worker_options"
)
_WORKER = "nthreads", "n_workers", "memory_limit", "host", "interface", "local_directory"
_SSH = {"port": "Port", "username": "User", "known_hosts": "UserKnownHostsFile"}


class _Node:
    def __init__(self, host: str, command: Sequence[str], order: Mapping[str, Any]) -> None:
        self.host, self.address, self.started = host, "", time.monotonic()
        self._said: deque[str] = deque(maxlen=50)
        pipes: dict[str, Any] = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
        }
        self.process = subprocess.Popen(
            command, text=True, errors="replace", start_new_session=True, **pipes
        )
        self._reader = threading.Thread(target=self._read, args=[self.process.stdout], daemon=True)
        self._reader.start()
        with contextlib.suppress(OSError):
            print(json.dumps(order), file=self.process.stdin, flush=True)

    def _read(self, pipe: IO[str]) -> None:
        with pipe:
            for line in pipe:
                if line.startswith(READY):
                    self.address = line.removeprefix(READY).strip()
                else:
                    self._said.append(line)

    @property
    def dead(self) -> bool:
        late = not self.address and time.monotonic() > self.started + 2 * _START_SECONDS
        return late or self.process.poll() is not None

    def story(self) -> str:
        self._reader.join(0.5)
        return f"{checks.plain(self.host)} said:{queues.tail(self._said.copy()) or ' nothing.'}"

    def hang_up(self) -> None:
        with contextlib.suppress(OSError):
            self.process.stdin.close()  # type: ignore[union-attr]

    def close(self) -> None:
        self.hang_up()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(3)
        self.process.kill()
        self.process.wait()


class Hosts(Source):
    """The scheduler runs on the first, and a worker on each. One that ends is started again."""

    def __init__(
        self, workers: Sequence[tuple[str, dict[str, Any]]], options: dict[str, Any]
    ) -> None:
        self._workers, self._options = workers, options
        self._alone = len({host for host, _ in workers}) == 1 and not options
        self._nodes: list[_Node] = []
        self._client: Any = None
        self._strikes, self._cause, self._blocks = [0] * len(workers), "", 0
        self._undo = contextlib.ExitStack()

    def _command(self, host: str, cores: int | None) -> list[str]:
        raise NotImplementedError

    def _reach(self, host: str, address: str) -> str:
        """The scheduler's address from here."""
        return address

    def _start(self, host: str, options: dict[str, Any], scheduler: str | None) -> _Node:
        alone = self._alone and not options.keys() & {"host", "interface"}
        order = {"key": self._key, "scheduler": scheduler, "options": options, "alone": alone}
        return _Node(host, self._command(host, options.get("nthreads")), order)

    def client(self) -> Any:
        if self._client is None:
            self._key, first = new_key(), self._workers[0][0]
            folder = self._undo.enter_context(tempfile.TemporaryDirectory(prefix="distsim-"))
            self._undo.callback((scheduler := self._start(first, self._options, None)).close)
            from distsim.execution.cluster import clients

            while not scheduler.address:
                if scheduler.dead or time.monotonic() > scheduler.started + _START_SECONDS:
                    raise DistsimError(f"the scheduler did not start. {scheduler.story()}")
                time.sleep(0.05)
            self._address = scheduler.address
            self._nodes = [self._start(*each, self._address) for each in self._workers]
            self._client = clients.connect(
                self._reach(first, self._address), key_file(folder, self._key)
            )
            self._undo.callback(clients.disconnect, self._client)
        return self._client

    def tend(self, slots: int, wanted: int, blocks: int) -> None:
        progress, self._blocks = blocks != self._blocks, blocks
        for place, node in enumerate(self._nodes):
            if not node.dead and node.address and progress:
                self._strikes[place] = 0
            elif node.dead and self._strikes[place] < _STRIKES:
                # Once work has been done, a host that fails again may only be restarting.
                if blocks and time.monotonic() < node.started + _PAUSE * self._strikes[place]:
                    continue
                self._strikes[place], self._cause = self._strikes[place] + 1, node.story()
                node.close()
                if self._strikes[place] < _STRIKES:
                    self._nodes[place] = self._start(*self._workers[place], self._address)
                elif min(self._strikes) < _STRIKES:
                    print(
                        f"A host is given up, as its worker keeps ending. {self._cause}",
                        file=sys.stderr,
                    )
        if min(self._strikes) >= _STRIKES:
            raise DistsimError(
                f"the workers keep ending before they finish any work. {self._cause}"
            )

    def waiting(self) -> str:
        return self._cause or "They have been started, and have yet to join."

    def close(self, *, interrupted: bool) -> None:
        for node in self._nodes:
            node.hang_up()
        with self._undo:
            for node in self._nodes:
                node.close()


def _ssh_options(given: object) -> list[str]:
    """From the names that `SSHCluster` takes."""
    if not isinstance(given, Mapping):
        raise InputError(
            "connect_options must map names to values. For each host, use ~/.ssh/config."
        )
    words = []
    for name, value in given.items():
        checks.choice("key of connect_options", name, [*_SSH, "client_keys", "config"])
        each = value if isinstance(value, list | tuple) else [value]
        if name in ("client_keys", "config"):
            words += [word for x in each for word in ("-F" if name == "config" else "-i", str(x))]
        elif name == "known_hosts" and not value:
            words += [
                "-oStrictHostKeyChecking=no",
                f"-o{_SSH[name]}={os.devnull}",
                "-oLogLevel=ERROR",
            ]
        else:
            words.append(f'-o{_SSH[name]}="{each[0]}"')
    return words


class Ssh(Hosts):
    def __init__(self, keys: Mapping[str, Any]) -> None:
        for key in keys:
            checks.choice("key of an ssh cluster", key, _KEYS.split())
        hosts = keys.get("hosts")
        if not (isinstance(hosts, list | tuple) and hosts):
            raise InputError('an ssh cluster needs hosts, such as hosts = ["node1", "node2"].')
        for host in hosts:
            if not isinstance(host, str) or not re.fullmatch(r"\w[\w.@:-]*", host):
                raise InputError(f"{checks.brief(host)} is not a host's name.")
        own = dict(keys.get("worker_options", {}))
        own = {checks.choice("key of worker_options", k, _WORKER): x for k, x in own.items()}
        count = checks.whole("n_workers", own.pop("n_workers", 1), 1, 512)
        if "cores" in keys:
            own["nthreads"] = max(checks.whole("cores", keys["cores"], 1, 4096) // count, 1)
        own |= {"memory_limit": keys["memory"]} if "memory" in keys else {}
        used = [*dict.fromkeys(hosts)][: checks.whole("jobs", keys.get("jobs", len(hosts)), 1)]
        super().__init__(
            [(host, own) for host in used for _ in range(count)], scheduler_options(keys)
        )
        usual = ["-oBatchMode=yes", "-oConnectTimeout=20", "-oServerAliveInterval=30"]
        self._ssh = ["ssh", "-T", *_ssh_options(keys.get("connect_options", {})), *usual]
        home, python = re.match(
            r"(~/)?(.*)", str(keys.get("remote_python", sys.executable)), re.S
        ).groups("")  # type: ignore[union-attr]
        self._python = home + shlex.quote(python)
        if not shutil.which("ssh"):
            raise InputError("ssh is not on the PATH. Install OpenSSH's client.")

    def _command(self, host: str, cores: int | None) -> list[str]:
        return [*self._ssh, host, f"{self._python} -P -m {_NODE}"]

    def _reach(self, host: str, address: str) -> str:
        """Through a tunnel, so that only SSH need be open to this machine."""
        with socket.create_server(("127.0.0.1", 0)) as free:
            here = f"127.0.0.1:{free.getsockname()[1]}"
        forward = ["-oExitOnForwardFailure=yes", "-L", f"{here}:{address.removeprefix('tls://')}"]
        self._undo.callback(_Node(host, [*self._ssh, *forward, host, "cat >/dev/null"], {}).close)
        return f"tls://{here}"


class Allocation(Hosts):
    """The nodes of the SLURM job that this process runs in."""

    @staticmethod
    def is_here() -> bool:
        several = os.environ.get("SLURM_JOB_NUM_NODES", "1") != "1"
        return several and "SLURM_STEP_ID" not in os.environ and bool(shutil.which("srun"))

    def __init__(self) -> None:
        listed = queues.call(["scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]])
        given = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_JOB_CPUS_PER_NODE"])
        cores = [int(count) for count, times in given for _ in range(int(times or 1))]
        if len(hosts := listed.stdout.split()) != len(cores):
            raise DistsimError(f"cannot list the nodes of this job: {listed.stderr.strip()}")
        super().__init__([(x, {"nthreads": n}) for x, n in zip(hosts, cores, strict=True)], {})

    def _command(self, host: str, cores: int | None) -> list[str]:
        step = [
            "--overlap",
            "--nodes=1",
            "--ntasks=1",
            "--ntasks-per-node=1",
            f"--cpus-per-task={cores or 1}",
        ]
        return [
            "srun",
            *step,
            f"--nodelist={host}",
            "--unbuffered",
            sys.executable,
            "-P",
            "-m",
            _NODE,
        ]
